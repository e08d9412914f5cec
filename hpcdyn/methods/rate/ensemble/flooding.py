"""A bias that fills the basins up to the barrier, along the first two axes of the cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter1d

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.colvars.colvar import Colvar
from hpcdyn.colvars.committors import along_direction
from hpcdyn.engines import Setup
from hpcdyn.engines.biases import TableBias
from hpcdyn.estimators.flows import KINDS
from hpcdyn.estimators.landscapes import Landscape
from hpcdyn.kernels.splines import interpolate
from hpcdyn.methods.rate.ensemble.cells import Grid

POINTS = 96, 48  # of the table along each axis, if there is one and if there are two
_RIM = 1.5  # with 1, shots would start evenly from all biased frames
_MARGIN = 0.1  # of the sampled range, at each end
_SMOOTHING = 0.6  # points


@stored("ensemble-flooding")
@dataclass(frozen=True, eq=False)
class Flooding:
    """The bias is max(F_barrier - F, 0), in kT, where F is the walkers' free energy.

    Beyond what they have sampled it stays level, so the system's own walls still hold there. Any
    bias gives the right averages, once each frame is weighted by exp(bias).
    """

    grid: Grid
    starts: Floats
    widths: Floats
    heights: Floats  # at the table's points
    is_seen: Flags  # whether walkers have been at each
    returning: Floats  # the share of each cell's weight that has the product's label, or NaN

    @staticmethod
    def of(
        grid: Grid, landscape: Landscape, values: Floats, keys: Integers, weights: Floats
    ) -> "Flooding":
        """From a sample of the equilibrium: its features, its keys on the grid, and its weights."""
        places = np.array(grid.places(values)[:2], float)
        periods = np.array([grid.period(axis.along) for axis in grid.axes[:2]])
        spans = np.ptp(places, axis=1) + 1e-30
        starts = np.where(periods, -periods / 2, places.min(axis=1) - _MARGIN * spans)
        widths = np.where(periods, periods, (1 + 2 * _MARGIN) * spans)
        cells, size = keys // KINDS, grid.keys // KINDS
        with np.errstate(invalid="ignore"):
            shares = np.bincount(cells, weights * (keys % 2), size) / np.bincount(
                cells, weights, size
            )
        level = np.zeros((POINTS[len(places) - 1],) * len(places))
        table = Flooding(grid, starts, widths, level, level > 0, shares)
        points = table.points(list(places))
        held = np.bincount(points, weights, level.size)
        barrier = np.quantile(
            held[points],
            0.5,
            weights=weights * landscape.at(keys, landscape.importance) ** 2,
            method="inverted_cdf",
        )
        held = held.reshape(level.shape)
        return table._filled(np.log(np.maximum(held, 1e-300) / barrier), held > 0)

    @cached_property
    def _is_periodic(self) -> list[bool]:
        return [self.grid.period(axis.along) > 0 for axis in self.grid.axes[:2]]

    def points(self, places: list[Floats]) -> Integers:
        """The nearest point of the table, from the places along all of the grid's axes."""
        count, wraps = len(self.heights), np.array(self._is_periodic)[:, None]
        steps = (
            (np.array(places[:2]) - self.starts[:, None])
            / self.widths[:, None]
            * (count - 1 + wraps)
        )
        nearest = np.rint(steps).astype(int)
        nearest = np.where(wraps, nearest % count, np.clip(nearest, 0, count - 1))
        return np.asarray(np.ravel_multi_index(tuple(nearest), self.heights.shape))

    def height_at(self, places: list[Floats]) -> Floats:
        """That of the nearest point, from the places along all of the grid's axes."""
        return np.asarray(self.heights.ravel()[self.points(places)])

    def corrected(self, visits: Integers) -> "Flooding":
        """So that the biased walkers' ``visits`` to its points would have been even.

        That fills the basins which the weighted walkers missed, and reaches further up each wall.
        """
        visits = visits.reshape(self.heights.shape)
        usual = np.quantile(visits, 0.5, weights=visits, method="inverted_cdf")
        usual = np.median(visits[visits >= usual / 20])
        return self._filled(self.heights + np.log(np.maximum(visits, 1) / usual), visits > 0)

    def rim_aim(self, places: list[Floats]) -> Floats:
        """An aim at the rims of all basins, whose mean in equilibrium is about 1.

        Every channel crosses a rim, even one that the weighted walkers never found.
        """
        return np.asarray(self._rim_scale * np.exp(-_RIM * self.height_at(places)))

    @cached_property
    def _rim_scale(self) -> float:
        heights = self.heights[self.is_seen]
        return float(np.exp(heights).sum() / np.exp((1 - _RIM) * heights).sum())

    def added_colvars(self, features: tuple[int, ...]) -> list[Colvar]:
        """Those of its axes that are no colvars yet. They go after all the others."""
        return [
            along_direction(self.grid.basis, axis.along, features)
            for axis in self.grid.axes[:2]
            if not isinstance(axis.along, int)
        ]

    def bias(self, features: tuple[int, ...], setup: Setup) -> TableBias:
        """For a setup that ends with its added colvars."""
        axes = [axis.along for axis in self.grid.axes[:2]]
        later = iter(range(len(setup.colvars) - sum(not isinstance(a, int) for a in axes), 2**31))
        numbers = tuple(features[a] if isinstance(a, int) else next(later) for a in axes)
        energies, ranges = (
            setup.system.kT * self.heights,
            (self.starts.tolist(), self.widths.tolist()),
        )
        return TableBias(numbers, interpolate(energies, *ranges, self._is_periodic))

    def _filled(self, depths: Floats, is_seen: Flags) -> "Flooding":
        """``depths`` below the barrier are known at the points that were seen."""
        nearest = distance_transform_edt(~is_seen, return_distances=False, return_indices=True)
        heights = np.maximum(depths[tuple(nearest)], 0)
        for axis, wraps in enumerate(self._is_periodic):
            heights = gaussian_filter1d(
                heights, _SMOOTHING, axis, mode="wrap" if wraps else "nearest"
            )
        return replace(self, heights=heights, is_seen=is_seen)
