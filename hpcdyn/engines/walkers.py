"""The state of a batch of trajectories. The last axis of every array is the trajectory."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored


@stored("walkers")
@dataclass(eq=False)
class Walkers:
    """Trajectories that an engine advances in place.

    Their random numbers are keyed by ``stream``, by their places in the batch counted from
    ``first``, and by ``step``, which the engine moves on. So a walker that is copied to another
    place gets new noise there.
    """

    positions: Floats  # [coordinate][trajectory]
    velocities: Floats
    stream: int
    first: int
    step: int = 0
    thermostat_state: Floats | None = None  # the velocities of the Nose-Hoover chains' links
    log_weights: Floats | None = None  # of the paths so far, under a Push
    boxes: Floats | None = None  # [edge][axis][trajectory], in a periodic system

    def __len__(self) -> int:
        return int(self.positions.shape[1])

    def take(self, members: Integers) -> "Walkers":
        """Copies of some walkers, in any order and as often as they are named."""
        return replace(self, **{n: a.take(members, -1) for n, a in self._arrays().items()})  # type: ignore[arg-type]

    def put(self, place: int, one: "Walkers") -> None:
        """Overwrite a walker with the only one of another batch."""
        for name, part in one._arrays().items():
            getattr(self, name)[..., place] = part[..., 0]

    def join(self, other: "Walkers") -> "Walkers":
        """These walkers and then the others, all with the random numbers of these."""
        mine, theirs = self._arrays(), other._arrays()
        both = {n: np.concatenate([mine[n], a], -1) if len(self) else a for n, a in theirs.items()}
        return replace(self, **both)  # type: ignore[arg-type]

    def reversed(self, stream: int) -> "Walkers":
        """Copies that run backward in time, with another stream of random numbers."""
        back = replace(self.take(np.arange(len(self))), stream=stream)
        for odd in back.velocities, back.thermostat_state:
            if odd is not None:
                odd *= -1
        return back

    def _arrays(self) -> dict[str, Floats]:
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}
