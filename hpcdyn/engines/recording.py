"""What an engine is asked to record, and the frames that it gives back."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Bytes, Floats
from hpcdyn.colvars.states import State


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
_SIGNS = np.array([-1.0, -1, 1, -1, 1, 1, -1, 1])  # the sign of each of Frames.boundary_energies


@dataclass(frozen=True, eq=False)
class Frames:
    """Arrays shaped [frame][row][trajectory]. What was not asked for has no rows."""

    values: Floats
    state_mask: Bytes  # one row, in which state s owns bit s
    positions: Floats
    velocities: Floats
    energies: Floats  # potential, bias, and work so far
    boundary_energies: Floats  # [start or end][potential, bias, work, kinetic][trajectory]
    boxes: Floats  # the three edges in turn, at constant pressure

    @staticmethod
    def empty(record: Record, frames: int, size: int, count: int, boxes: bool = False) -> "Frames":
        return Frames(
            values=np.empty((frames, len(record.colvars), count)),
            state_mask=np.empty((frames, int(bool(record.states)), count), np.uint8),
            positions=np.empty((frames // record.thinning, size * record.positions, count)),
            velocities=np.empty((frames, size * record.velocities, count)),
            energies=np.empty((frames, 3 * record.energies, count)),
            boundary_energies=np.zeros((2, 4, count)),
            boxes=np.empty((frames, 9 * boxes, count)),
        )

    def from_frame(self, first: int) -> "Frames":
        """A view of the later frames."""
        names = "values", "state_mask", "positions", "velocities", "energies", "boxes"
        return replace(self, **{name: getattr(self, name)[first:] for name in names})

    def put(self, place: int, one: "Frames") -> None:
        """Fill a trajectory's column from frames that have only one."""
        for field in fields(self):
            getattr(self, field.name)[..., place] = getattr(one, field.name)[..., 0]

    @property
    def work(self) -> Floats:
        return np.asarray(self.boundary_energies[1, 2])

    @cached_property
    def energy_change(self) -> Floats:
        """The gain in energy that is not work: under Verlet dynamics, the integrator's error."""
        return np.asarray(_SIGNS @ self.boundary_energies.reshape(8, -1))
