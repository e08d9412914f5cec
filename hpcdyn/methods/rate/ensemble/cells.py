"""The cells between which weight is counted: a grid over a few coordinates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats, Integers, wrapped
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.basis import Basis
from hpcdyn.estimators.flows import KINDS

FEWEST = 6  # cells along an axis
_KNOTS = 16
_GENTLE, _MOST_STRETCH = 0.5, 5  # kT in a move; and the most that cells on a wall are finer


@stored("ensemble-axis")
@dataclass(frozen=True, eq=False)
class GridAxis:
    """One of the features, by its place among them; or a direction in the basis."""

    along: int | Floats
    edges: Floats


@stored("ensemble-grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """With no axis it is a single cell. Its outermost cells have no bounds.

    The last axes are its ``sides``: they lie across the way between the states, and are coarse.
    """

    basis: Basis
    axes: tuple[GridAxis, ...] = ()
    sides: int = 0
    is_learned: bool = False  # whether the first axis was fitted to the committor

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.edges) + 1 for axis in self.axes)

    @property
    def keys(self) -> int:
        return KINDS * math.prod(self.shape)

    def places(self, values: Floats) -> list[Floats]:
        """From the features, [feature][point], to the place along each axis."""
        is_plain = all(isinstance(axis.along, int) for axis in self.axes)
        terms = values if is_plain else self.basis.expand(values)
        return [
            values[axis.along] if isinstance(axis.along, int) else axis.along @ terms
            for axis in self.axes
        ]

    def cells(self, values: Floats) -> Integers:
        return self.cells_at(self.places(values), values.shape[1])

    def cells_at(self, places: list[Floats], count: int) -> Integers:
        cells = np.zeros(count, int)
        for axis, place in zip(self.axes, places, strict=True):
            cells = cells * (len(axis.edges) + 1) + np.searchsorted(axis.edges, place)
        return cells

    @property
    def coarser(self) -> Integers:
        """Each cell's number in a grid whose cells are twice as wide."""
        places = np.indices(self.shape).reshape(len(self.shape), self.keys // KINDS)
        return np.atleast_1d(
            np.ravel_multi_index(tuple(places // 2), self.shape) if self.axes else 0
        )

    def period(self, along: int | Floats) -> float:
        return float(self.basis.periods[along]) if isinstance(along, int) else 0.0

    def along(self, *directions: int | Floats) -> "Grid":
        """With other axes, which have no edges yet."""
        return replace(self, axes=tuple(GridAxis(along, np.zeros(0)) for along in directions))


class Ruler:
    """Measures an axis in units of the distance that a walker moves there in a round."""

    def __init__(self, before: Floats, after: Floats, period: float) -> None:
        low, high = np.quantile(before, [0.001, 0.999])
        self.knots = np.linspace(low, max(high, low + 1e-6 * (abs(low) + 1e-6)), _KNOTS + 1)
        parts = np.searchsorted(self.knots[1:-1], before)
        squares = wrapped(after - before, period).astype(float) ** 2
        usual = max(squares.mean(), 1e-30)
        local = (np.bincount(parts, squares, _KNOTS) + 20 * usual) / (
            np.bincount(parts, minlength=_KNOTS) + 20
        )
        self.marks = np.append(0, np.cumsum(np.diff(self.knots) / np.sqrt(local)))
        self.length = float(self.marks[-1])

    def stretch_walls(self, places: Floats, weights: Floats) -> None:
        """Count a move as more than one unit where the free energy of a sample is steep.

        Ground that the sample has not reached counts as a wall too.
        """
        knots = np.linspace(self.knots[0], self.knots[-1], 3 * _KNOTS + 1)
        moves = np.diff(np.interp(knots, self.knots, self.marks))
        held = np.bincount(np.searchsorted(knots, places), weights, len(knots) + 1)
        rises = np.abs(np.diff(np.log(held + 1e-300)))
        slopes = np.maximum(rises[1:], rises[:-1]) / moves
        self.knots = knots
        self.marks = np.append(0, np.cumsum(moves * np.clip(slopes / _GENTLE, 1, _MOST_STRETCH)))
        self.length = float(self.marks[-1])

    def edges(self, fineness: float, most: int, has_margins: bool) -> Floats:
        """For ``fineness`` cells to a unit. The margins reach half as far again on each side."""
        count = int(np.clip(round(fineness * self.length), FEWEST, most))
        edges = np.interp(np.linspace(0, self.length, count + 1), self.marks, self.knots)
        if not has_margins:
            return edges[1:-1]
        beyond = np.arange(1, count // 2 + 1)
        below = edges[0] - beyond[::-1] * (edges[1] - edges[0])
        return np.concatenate([below, edges, edges[-1] + beyond * (edges[-1] - edges[-2])])
