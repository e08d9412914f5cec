"""Even grids over one or two colvars, and sparse sums over their cells."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Bytes, Floats, Integers, wrapped
from hpcdyn.checkpoint.codec import stored


@dataclass(frozen=True)
class Axis:
    """On a periodic colvar, ``high`` may lie past the seam."""

    low: float
    high: float
    bins: int
    period: float = 0.0

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.bins

    @property
    def centres(self) -> Floats:
        return self.low + self.width * (np.arange(self.bins, dtype=np.float64) + 0.5)

    @property
    def is_closed(self) -> bool:
        """Whether it runs all the way round its period."""
        return bool(self.period) and self.high - self.low > 0.999 * self.period

    def divided(self, parts: int) -> "Axis":
        return replace(self, bins=self.bins * parts)

    def places(self, values: Floats) -> Integers:
        """Each value's bin, or -1."""
        gaps = (values - self.low) % self.period if self.period else values - self.low
        places = np.floor(np.clip(np.nan_to_num(gaps / self.width, nan=-1), -1, self.bins))
        return np.where(places < self.bins, places, -1).astype(np.int64)

    def gaps(self, values: Floats, origin: Floats | float) -> Floats:
        """The shortest way from ``origin`` to ``values``."""
        return wrapped(values - origin, self.period)


Grid = tuple[Axis, ...]


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.bins for axis in grid)


def cells_of(grid: Grid, values: Floats) -> Integers:
    """The flat cell of each point, or -1. ``values`` has the colvar as its first axis."""
    places = [axis.places(row) for axis, row in zip(grid, values, strict=True)]
    flat = np.ravel_multi_index(tuple(places), shape_of(grid), mode="clip")
    return np.where(np.min(places, axis=0) >= 0, flat, -1)


@stored("sparse-sums")
@dataclass(frozen=True, eq=False)
class SparseSums:
    """Sums, [row][entry], under distinct sorted keys."""

    keys: Integers
    sums: Floats

    @property
    def cells(self) -> Integers:
        """Each entry's cell, if the keys are those of weighted_histogram()."""
        return self.keys >> 16

    @property
    def groups(self) -> Integers:
        return self.keys >> 8 & 255

    @staticmethod
    def of(keys: Integers, values: Floats) -> "SparseSums":
        distinct, places = np.unique(keys, return_inverse=True)
        sums = [np.bincount(places, row, len(distinct)) for row in values]
        return SparseSums(distinct, np.array(sums, float))

    @staticmethod
    def of_sorted(keys: Integers, values: Floats) -> "SparseSums":
        starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
        return SparseSums(keys[starts], np.add.reduceat(values, starts, axis=1))

    @staticmethod
    def total(parts: "list[SparseSums]") -> "SparseSums":
        keys = np.concatenate([part.keys for part in parts])
        return SparseSums.of(keys, np.hstack([part.sums for part in parts]))

    def __add__(self, other: "SparseSums") -> "SparseSums":
        """A stable sort merges two sorted runs in linear time."""
        keys = np.concatenate([self.keys, other.keys])
        order = np.argsort(keys, kind="stable")
        return SparseSums.of_sorted(keys[order], np.hstack([self.sums, other.sums]).take(order, 1))


def weighted_histogram(
    cells: Integers, groups: Integers, visits: Bytes, weights: Floats | float
) -> SparseSums:
    """The weight in each cell, by independent group (of up to 256) and by the states it is in."""
    keys, each = np.broadcast_arrays((cells * 256 + groups) * 256 + visits, weights)
    return SparseSums.of(keys[cells >= 0], each[cells >= 0][None])


def dense_histogram(
    counted: SparseSums, groups: int, cells: int, state: int | None = None
) -> Floats:
    """A weighted histogram as [group][cell]: all of it, or what lies in one state."""
    keys, weights = counted.keys, counted.sums[0]
    if state is not None:
        weights = weights * (keys >> state & 1)
    places = counted.groups * cells + counted.cells
    return np.bincount(places, weights, groups * cells).reshape(groups, cells).astype(float)
