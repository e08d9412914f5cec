"""Groups cells into bins, and shares out the walkers so that the rates' variance is least."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from hpcdyn.arrays import Floats, Integers
from hpcdyn.estimators.flows import KINDS, LABEL
from hpcdyn.estimators.landscapes import Landscape, outlook_distance
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.resampling import Allocation


def even_allocation(grid: Grid, floor: float) -> Allocation:
    """For exploring: each cell and label is a bin, and all bins are alike."""
    keys = np.arange(grid.keys)
    return Allocation(keys // KINDS * 2 + (keys & LABEL), np.ones(grid.keys // 2), floor)


def best_allocation(
    grid: Grid,
    landscape: Landscape,
    keys: Integers,
    weights: Floats,
    most: int,
    sides: bool,
    back: float,
) -> Allocation:
    """At most ``most`` bins, from the steady ``weights`` of some keys.

    A bin of weight p and n walkers adds about (p v)^2 / n to the variance in each round, where v^2
    is the variance of a walker's outlook: over a round, and over the bin. So n goes as p v
    (Aristoff et al. 2023). Neighbours in progress are merged where that adds least to the sum of
    p v. Labels are never merged, nor cells on different ``sides`` of the grid's second axis.
    The product's label counts ``back`` times as much as the reactant's.
    """
    places = landscape.at(keys, np.arange(len(landscape.keys), dtype=float), -1).astype(int)
    keys, weights, places = keys[places >= 0], weights[places >= 0], places[places >= 0]
    side = np.unravel_index(keys // KINDS, grid.shape)[1] if sides else 0
    families, outlook = 2 * side + (keys & LABEL), landscape.outlook[places]
    progress = landscape.progress[places]
    order = np.lexsort((np.sign(progress) * outlook[:, 2], progress, families))
    variances = landscape.importance[places] ** 2
    wanted = weights * np.where(keys & LABEL, back, 1)
    groups, costs = _merged(wanted[order], outlook[order], variances[order], families[order], most)
    bins = np.full(grid.keys, -1)
    bins[keys[order]] = groups
    steady = np.bincount(groups, weights[order]).astype(float)
    shares, steady = np.append(costs, costs.mean()) / costs.sum(), np.append(steady, steady.min())
    return Allocation(_filled(bins, grid, len(costs)), shares + 1e-12, steady=steady)


def _merged(
    weights: Floats, means: Floats, variances: Floats, families: Integers, most: int
) -> tuple[Integers, Floats]:
    """The group of each row, and the p v of each group."""
    firsts = np.arange(len(weights))
    count = len(firsts)
    while len(firsts) > most and (alike := families[1:] == families[:-1]).any():
        both = weights[:-1] + weights[1:]
        left, right = weights[:-1] / both, weights[1:] / both
        apart = outlook_distance(means[:-1], means[1:])
        joint = left * variances[:-1] + right * variances[1:] + left * right * apart
        costs = weights * np.sqrt(variances)
        at = np.where(alike, both * np.sqrt(joint) - costs[:-1] - costs[1:], np.inf).argmin()
        means[at] = left[at] * means[at] + right[at] * means[at + 1]
        weights[at], variances[at] = both[at], joint[at]
        kept = np.arange(len(firsts)) != at + 1
        firsts, families = firsts[kept], families[kept]
        weights, means, variances = weights[kept], means[kept], variances[kept]
    return np.searchsorted(firsts, np.arange(count), "right") - 1, weights * np.sqrt(variances)


def _filled(bins: Integers, grid: Grid, spare: int) -> Integers:
    """A key with no bin takes that of the nearest with its label, or else the ``spare`` one."""
    table = bins.reshape(*grid.shape, 2, 2).copy()
    for label in 0, 1:
        part = table[..., label]
        if (part < 0).all():
            part[...] = spare
            continue
        spacing = [1.0] * len(grid.shape) + [0.1]
        nearest = distance_transform_edt(
            part < 0, spacing, return_distances=False, return_indices=True
        )
        part[...] = part[tuple(nearest)]
    return table.ravel()
