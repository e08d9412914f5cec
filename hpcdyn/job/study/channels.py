"""Reactive trajectories, sorted by the way that they take, and the first guess of a path."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.estimators.polylines import unwrapped
from hpcdyn.job.study.basins import densest, mean_and_width
from hpcdyn.results import Result

WAYPOINTS = 8
APART = 2.0  # widths of the basins, by which two channels must differ


@dataclass(frozen=True, eq=False)
class ReactiveTrajectory:
    """From the reactant to the product. ``values`` are [frame][colvar]."""

    positions: Floats  # a batch
    values: Floats
    progress: Floats
    middle: int  # the frame whose committor is nearest to 1/2


@dataclass(frozen=True, eq=False)
class Channel:
    """``basins`` are the colvars, [frame][colvar], of runs that went on from its two ends."""

    transitions: list[ReactiveTrajectory]
    basins: tuple[Floats, Floats]
    has_wells: bool  # whether those runs stayed away from the other state

    def separations(self, periods: Floats) -> Floats:
        """For each colvar, the distance between the basins over the sum of their widths."""
        (first, narrow), (last, wide) = (mean_and_width(rows, periods) for rows in self.basins)
        return np.asarray(np.abs(wrapped(last - first, periods)) / (narrow + wide + 1e-300))

    def waypoints(self, numbers: list[int], periods: Floats) -> Floats:
        """From the middle of one basin, along the mean of the trajectories, to the other's."""
        periods = periods[numbers]
        first, last = (densest(rows[:, numbers], periods) for rows in self.basins)
        between = []
        if self.transitions:
            values = np.vstack([each.values[:, numbers] for each in self.transitions])
            progress = np.concatenate([each.progress for each in self.transitions])
            shares = (progress - progress.min()) / (np.ptp(progress) or 1)
            bins = np.minimum(shares * WAYPOINTS, WAYPOINTS - 1).astype(int)
            between = [mean_and_width(values[bins == n], periods)[0] for n in np.unique(bins)]
        return np.array([first, *between, last])


def read_transitions(rate: Result, values: Floats) -> list[ReactiveTrajectory]:
    """``values`` are those of all the result's ``configurations``."""
    arrays, found = rate.arrays, []
    frames, origins = arrays["configurations"], arrays["origins"]
    ends = np.cumsum(arrays["lengths"]).astype(int)
    for rows, origin in zip(np.split(np.arange(len(frames)), ends[:-1]), origins, strict=True):
        rows = rows[::-1] if origin else rows
        even = np.linspace(0, 1, len(rows))
        progress, committor = (
            arrays[name][rows] if name in arrays else even
            for name in ("path_progress", "path_committor")
        )
        middle = int(np.abs(committor - 0.5).argmin())
        found.append(ReactiveTrajectory(frames[rows].T, values[rows], progress, middle))
    return found


def by_direction(transitions: list[ReactiveTrajectory], number: int, period: float) -> list[bool]:
    """Whether each goes up a periodic colvar that separates the states, or down."""
    ways = (unwrapped(each.values[:, [number]], np.array([period])) for each in transitions)
    return [bool(way[-1, 0] > way[0, 0]) for way in ways]


def by_crossing(
    transitions: list[ReactiveTrajectory], numbers: list[int], periods: Floats, widths: Floats
) -> list[bool]:
    """Which of the two furthest apart each crosses the barrier nearer to, if those are apart."""
    points = np.array([each.values[each.middle] for each in transitions])
    offsets = wrapped(points[:, None] - points, periods) / widths
    gaps = np.linalg.norm(offsets[..., numbers], axis=2)
    one, other = np.unravel_index(gaps.argmax(), gaps.shape)
    return [bool(side) for side in (gaps[one] < gaps[other]) & (gaps.max() > APART)]
