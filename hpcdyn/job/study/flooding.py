"""A bias that fills the wells and leaves the barrier, and the factor by which it speeds a rate.

Plain runs never cross a high barrier, and a model with memory needs runs that do. So they are made
under the bias V = max(F* - DEPTH - F, 0), with its corner rounded, where F* is the free energy of
the lowest pass. V is zero on the barrier, so the equilibrium flux over it stays as it was, while
the reactant's population falls by <exp(V / kT)>, averaged over the biased runs while they were last
in the reactant. A rate under the bias is divided by that. This is exact in transition state theory
and at high friction. At low friction it is not, since a shallower well sends more trajectories
back.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hpcdyn.arrays import Flags, Floats, wrapped
from hpcdyn.colvars.states import Range
from hpcdyn.estimators.crossings import last_visited
from hpcdyn.estimators.jackknife import jackknife
from hpcdyn.inputs.grids import centres_in
from hpcdyn.results import Estimate, Result

DEPTH = 3.0  # kT
ROUNDING = 0.5  # kT
_UNSAMPLED = 1e3  # kT


@dataclass(frozen=True, eq=False)
class UmbrellaSurface:
    """A [pmf] result in kT, and the colvars of frames in each basin."""

    energies: Floats
    axes: list[Floats]
    periods: Floats
    basins: list[Floats]

    @staticmethod
    def of(surface: Result, basins: list[Floats], kT: float) -> "UmbrellaSurface":
        axes = surface["axes"]
        periods = np.array([axes.period_of(place) for place in range(len(axes.labels))])
        energies = np.nan_to_num(surface["profile"].value / kT, nan=_UNSAMPLED)
        return UmbrellaSurface(energies, centres_in(axes), periods, basins)

    @cached_property
    def wells(self) -> list[tuple[int, ...]]:
        """For each basin, the lowest bin that its frames visit."""
        found = []
        for rows in self.basins:
            sides = zip(rows.T, self.axes, self.periods, strict=True)
            cells = [np.abs(wrapped(x[:, None] - axis, p)).argmin(axis=1) for x, axis, p in sides]
            lowest = self.energies[tuple(cells)].argmin()
            found.append(tuple(int(cell[lowest]) for cell in cells))
        return found

    @cached_property
    def height(self) -> float:
        """Of the lowest pass: the level to which one well must fill to spill into the other."""
        levels, before = np.full_like(self.energies, np.inf), self.energies
        levels[self.wells[0]] = self.energies[self.wells[0]]
        while not np.array_equal(levels, before):
            before = nearby = levels
            for axis, is_closed in enumerate(self._closed):
                count = levels.shape[axis]
                sides = np.arange(count) + np.array([[-1], [0], [1]])
                nearby = nearby.take(sides, axis, mode="wrap" if is_closed else "clip").min(axis)
            levels = np.maximum(nearby, self.energies)
        return float(levels[self.wells[1]])

    @property
    def has_barrier(self) -> bool:
        return max(self.energies[well] for well in self.wells) < self.height < _UNSAMPLED

    @property
    def saddle(self) -> Floats:
        cell = np.unravel_index(np.abs(self.energies - self.height).argmin(), self.energies.shape)
        return np.array([axis[k] for axis, k in zip(self.axes, cell, strict=True)])

    @property
    def lost(self) -> float:
        """Roughly the share of a basin that lies beyond the bins: that of their outermost."""
        shares = [0.0]
        for axis in np.flatnonzero(~self._closed):
            others = tuple(set(range(self.energies.ndim)) - {axis})
            weights = np.exp(-self.energies).sum(axis=others)
            low, high = sorted(well[axis] for well in self.wells)
            top = low + int(weights[low : high + 1].argmin())
            shares += [weights[0] / weights[: top + 1].sum(), weights[-1] / weights[top:].sum()]
        return float(np.nanmax(shares))

    def flooding(self) -> tuple[list[tuple[float, float]], Floats]:
        """The ranges and the energies, in kT, of a [sample] table."""
        bias = ROUNDING * np.logaddexp(0, (self.height - DEPTH - self.energies) / ROUNDING)
        ranges = []
        for place, (axis, period) in enumerate(zip(self.axes, self.periods, strict=True)):
            ranges.append((axis[0], axis[0] + period if period else axis[-1]))
            if period:  # a table spans the whole of it
                count = round(period / (axis[1] - axis[0]))
                nodes = axis[0] + period * np.arange(count) / count
                bias = np.apply_along_axis(
                    partial(np.interp, nodes, axis, period=period), place, bias
                )
        return ranges, bias

    @property
    def _closed(self) -> Flags:
        spans = np.array([len(axis) * (axis[1] - axis[0]) for axis in self.axes])
        return np.asarray(np.isclose(spans, self.periods, rtol=1e-3))


def boost(series: Result, name: str, ends: list[Range], kT: float) -> Estimate:
    """<exp(V / kT)> while last in the first of two ranges of a colvar, from a [sample] result."""
    if "bias" not in series.arrays:
        return Estimate(1.0, 0.0)
    values = series.arrays[f"series/{name}"]
    labels = ends[0].holds(values) + 2 * ends[1].holds(values)
    counted = last_visited(labels.astype(np.uint8)) == 1
    sums = (np.exp(series.arrays["bias"] / kT) * counted).sum(axis=1)
    value, error = jackknife(np.divide, sums, counted.sum(axis=1).astype(float))
    return Estimate(float(value), float(error))
