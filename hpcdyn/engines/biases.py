"""What may be added to a system's own forces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.kernels.splines import SplineTable


@dataclass(frozen=True, eq=False)
class Restraint:
    """spring/2 (colvar - centre - speed t)^2, with t counted from the start of the segment."""

    colvar: int
    spring: float
    centres: Floats | float
    speed: Floats | float = 0.0


@dataclass(frozen=True)
class TableBias:
    """An energy tabulated over one or two colvars."""

    colvars: tuple[int, ...]
    table: SplineTable


@dataclass(frozen=True)
class PotentialFloor:
    """The puddle of MacFadyen and Andricioaei (2005): the potential V becomes max(V, energy).

    It acts on V alone, wherever it stands among the biases. Recorded energies remain those of V.
    """

    energy: float


@dataclass(frozen=True)
class Push:
    """A force along a colvar's gradient: the table's slope at colvar + lookahead x its speed.

    It has no energy. It acts through the noise of Langevin or Brownian dynamics, so that each path
    has an exact Onsager-Machlup weight, which is added to the walker's ``log_weights``.
    """

    colvar: int
    table: SplineTable
    lookahead: float


Bias = Restraint | TableBias | PotentialFloor | Push


def floor_of(biases: Sequence[Bias]) -> float | None:
    return next((bias.energy for bias in biases if isinstance(bias, PotentialFloor)), None)


def for_column(biases: Sequence[Bias], column: int) -> list[Bias]:
    """The biases on one trajectory of a batch."""

    def own(value: Floats | float) -> float:
        return (
            float(value[column]) if isinstance(value, np.ndarray) and value.ndim else float(value)
        )

    return [
        replace(b, centres=own(b.centres), speed=own(b.speed)) if isinstance(b, Restraint) else b
        for b in biases
    ]


def moved_on(biases: Sequence[Bias], elapsed: float) -> list[Bias]:
    """The biases of a segment that starts so much time later."""
    return [
        replace(b, centres=b.centres + b.speed * elapsed) if isinstance(b, Restraint) else b
        for b in biases
    ]
