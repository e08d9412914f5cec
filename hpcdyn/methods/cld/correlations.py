"""Sums over a coordinate's series, by independent group, from which a model is made."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.estimators.densities import mean_force
from hpcdyn.estimators.histograms import Axis
from hpcdyn.estimators.memory import lagged, tail_sums

GROUPS = 32
BINS = 512
MOST_LAGS = 2048


@dataclass(frozen=True, eq=False)
class Correlations:
    """``sums`` is [group][velocity, potential, position][sum or count][lag].

    ``counts`` is [group][bin]. Methods take ``weights``: how often each group counts.
    """

    axis: Axis
    spacing: float
    differences: bool  # whether velocities are
    counts: Floats
    sums: Floats

    @property
    def times(self) -> Floats:
        return self.spacing * np.arange(self.sums.shape[3], dtype=float)

    def means(self, weights: Floats) -> Floats:
        totals = np.tensordot(weights, self.sums, 1)
        return np.asarray(totals[:, 0] / np.maximum(totals[:, 1], 1e-300))

    def curves(self, weights: Floats) -> Floats:
        """Psi, U, and the position's normalised autocorrelation."""
        velocity, potential, position = self.means(weights)
        return np.array([velocity / velocity[0], 1 - potential, position / position[0]])


def axis_for(series: list[Floats], period: float) -> Axis:
    if period:
        return Axis(-period / 2, period / 2, BINS, period)
    low, high = min(rows[0].min() for rows in series), max(rows[0].max() for rows in series)
    return Axis(low - 1e-6 * (high - low), high + 1e-6 * (high - low), BINS)


def group_edges(series: list[Floats], groups: int) -> Integers:
    """[run][edge]: the rows at which runs are cut, so as to fall into equal groups, in order."""
    lengths = np.array([rows.shape[1] for rows in series])[:, None]
    before = np.cumsum(lengths, axis=0) - lengths
    return np.asarray(np.clip(np.arange(groups + 1) * lengths.sum() // groups - before, 0, lengths))


def correlate(
    series: list[Floats], spacing: float, axis: Axis, lags: int | None = None
) -> Correlations:
    """Each series is [position, and any velocity][row]. They are cut into groups, in order."""
    lengths = np.array([rows.shape[1] for rows in series])
    total = int(lengths.sum())
    groups = int(np.clip(total // 25, 2, GROUPS))
    usual = int(np.median(np.repeat(lengths, np.maximum(lengths * 100 // total, 1))))
    lags = lags or int(np.clip(min(usual // 3, total // groups // 2), 4, MOST_LAGS))
    pieces = []
    for rows, edges in zip(series, group_edges(series, groups), strict=True):
        pieces += [
            (group, rows[:, edges[group] : edges[group + 1]])
            for group in np.flatnonzero(np.diff(edges) > 1)
        ]
    counts, sums = np.zeros((groups, axis.bins)), np.zeros((groups, 3, 2, lags))
    for group, rows in pieces:
        counts[group] += np.bincount(axis.places(rows[0]) + 1, minlength=axis.bins + 1)[1:]
    whole, turns = counts.sum(axis=0), 2 * np.pi / (axis.period or np.inf)
    forces = mean_force(whole, axis)
    shapes = (np.cos, np.sin) if axis.period else (np.positive,)
    means = [np.average(shape(axis.centres * (turns or 1)), weights=whole) for shape in shapes]
    for group, rows in pieces:
        velocities = rows[1] if len(rows) > 1 else np.diff(rows[0]) / spacing
        force = np.interp(rows[0], axis.centres, forces, period=axis.period or None)
        moved = rows[0] - rows[0].mean()
        parts = [
            shape(rows[0] * (turns or 1)) - mean for shape, mean in zip(shapes, means, strict=True)
        ]
        sums[group, 0, 0] += lagged(velocities, velocities, lags)
        sums[group, 1, 0] += tail_sums(moved * force, lags) - lagged(moved, force, lags)
        sums[group, 2, 0] += np.sum([lagged(part, part, lags) for part in parts], axis=0)
        sums[group, :, 1] += np.maximum(
            np.array([len(velocities), len(force), len(force)])[:, None] - np.arange(lags), 0
        )
    return Correlations(axis, spacing, len(series[0]) == 1, counts, sums)
