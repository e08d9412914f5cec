"""What goes into an engine and what comes out. The last axis of an array is the trajectory."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Bytes, Floats
from hpcdyn.colvars.states import State
from hpcdyn.kernels.splines import Patches


@dataclass(eq=False)
class Walkers:
    """Trajectories that an engine advances in place.

    Their random numbers are keyed by ``stream``, by their numbers from ``first`` on, and by
    ``step``, which the engine moves on.
    """

    positions: Floats  # [coordinate][trajectory]
    velocities: Floats
    stream: int
    first: int
    step: int = 0
    chains: Floats | None = None  # the links' velocities, under Nose-Hoover dynamics
    log_weights: Floats | None = None  # of the paths so far, under a Push

    def __len__(self) -> int:
        return int(self.positions.shape[1])


@dataclass(frozen=True, eq=False)
class Restraint:
    """spring/2 (colvar - centre - speed t)^2, with t counted from the start of the call."""

    colvar: int
    spring: float
    centres: Floats | float
    speed: Floats | float = 0.0


@dataclass(frozen=True)
class TableBias:
    """An energy tabulated over one or two colvars."""

    colvars: tuple[int, ...]
    patches: Patches


Bias = Restraint | TableBias


@dataclass(frozen=True)
class Push:
    """A force along a colvar's gradient: the table's slope at colvar + lookahead x its speed.

    Unlike a bias it acts through the noise, so that each path has an exact weight.
    """

    colvar: int
    patches: Patches
    lookahead: float


@dataclass(frozen=True)
class Record:
    """What to note after every ``interval`` steps, and perhaps at the ``start``.

    Positions are kept at the last of every ``thinning`` frames.
    """

    interval: int = 2**62
    colvars: tuple[int, ...] = ()
    states: tuple[State, ...] = ()
    positions: bool = False
    velocities: bool = False
    energies: bool = False
    start: bool = False
    thinning: int = 1


NOTHING = Record()
_HEAT = np.array([-1.0, -1, 1, -1, 1, 1, -1, 1])  # the sign of each of Frames.ends


@dataclass(frozen=True, eq=False)
class Frames:
    """Arrays shaped [frame][row][trajectory]. What was not asked for has no rows."""

    values: Floats
    visits: Bytes  # one row, in which state s owns bit s
    positions: Floats
    velocities: Floats
    energies: Floats  # potential, bias, and work so far
    ends: Floats  # [start or end][potential, bias, work, kinetic][trajectory]

    @staticmethod
    def empty(record: Record, frames: int, size: int, count: int) -> "Frames":
        return Frames(
            values=np.empty((frames, len(record.colvars), count)),
            visits=np.empty((frames, int(bool(record.states)), count), np.uint8),
            positions=np.empty((frames // record.thinning, size * record.positions, count)),
            velocities=np.empty((frames, size * record.velocities, count)),
            energies=np.empty((frames, 3 * record.energies, count)),
            ends=np.zeros((2, 4, count)),
        )

    def from_frame(self, first: int) -> "Frames":
        """A view of the later frames."""
        names = "values", "visits", "positions", "velocities", "energies"
        return replace(self, **{name: getattr(self, name)[first:] for name in names})

    @property
    def work(self) -> Floats:
        return np.asarray(self.ends[1, 2])

    @cached_property
    def heat(self) -> Floats:
        """The gain in energy that is not work: under Verlet dynamics, the integrator's error."""
        return np.asarray(_HEAT @ self.ends.reshape(8, -1))
