"""Rates from the correlation function C(t) = <h_B(t)>, over trajectories that start in A.

h_B is 1 in the product state B and 0 elsewhere. After the time of a crossing, and while few have
reacted, C(t) grows linearly, and its slope is the rate in 1/time (MacFadyen and Andricioaei 2005;
Ma, Nag and Dinner 2006, Eq. 10). With weights w, C(t) = sum of w h_B(t) / sum of w.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.jackknife import jackknife
from hpcdyn.estimators.transitions import TransitionSums

# C(t) grows linearly only while few have reacted. Past this, windows are not chosen.
SATURATED = 0.1
# A fit window starts too early if the rate is low by this share, and by this many errors.
EARLY_SHARE, EARLY_ERRORS = 0.05, 1.5
MOST_MISSING = 0.5  # of the rate, past which a window tells too little to say more
ITERATIONS = 20
PROMPT = 0.06  # C(m / 4) / k m, at twice what exponential durations give
ROUGH = 0.2  # a relative error at which a window is not worth moving


@dataclass(frozen=True)
class FitWindow:
    """The frames from ``first`` to ``last``, both included."""

    first: int
    last: int

    def parts(self, count: int) -> list["FitWindow"]:
        edges = np.unique(np.linspace(self.first, self.last, count + 1).round().astype(int))
        return [FitWindow(int(a), int(b)) for a, b in pairwise(edges)]


@dataclass(frozen=True)
class Lag:
    """How long arrivals take to set in, and the share of the rate that a fit window misses by it.

    If transition paths last a time tau, the slope of C(t) is k P(tau < t). The line k (t - m) that
    C(t) tends to then has for m the ``mean`` of tau, and C(m) / k is the mean of max(tau - m, 0).
    We give tau a Gumbel distribution, whose tail is exponential, with the scale s = 2.04 C(m) / k:

        P(tau > t) = 1 - exp(-exp(-0.577 - (t - m) / s)),

    whose mean over the window, as the fit weighs it, is the share that is ``missing``. Both are 0
    unless m is over four of its errors. They are 0 too if C(t) rises from the very start, since
    it is then only noise, as from uneven weights, that has moved the line.
    """

    mean: float
    missing: float


def _time_left(times: Floats) -> Floats:
    """The mean of max(tau - t, 0), for a Gumbel tau of mean 0 and scale 1."""
    grid = np.linspace(-5, 25, 1501)
    under_way = -np.expm1(-np.exp(-np.euler_gamma - (grid + 0.01)))
    left = 0.02 * under_way[::-1].cumsum()[::-1]
    return np.asarray(np.interp(times, grid, left) + np.maximum(grid[0] - times, 0))


class CorrelationCurve:
    """C(t) and what follows from it. Each method gives a value and its standard error.

    Errors come from a jackknife over independent groups of trajectories, which carries the
    correlation along t and among the starting points of a group.
    """

    def __init__(self, sums: TransitionSums, interval: float) -> None:
        self.used = used = (sums.weights > 0) | sums.changes.any(axis=(0, 2))
        self.times = interval * np.arange(sums.changes.shape[2])
        self._weights = sums.weights[used, None]
        self._inside, self._forward, self._backward = sums.changes[:, used].cumsum(axis=2)

    @property
    def groups(self) -> int:
        return len(self._weights)

    def correlation(self) -> tuple[Floats, Floats]:
        value, error = jackknife(np.divide, self._inside, self._weights)
        return np.maximum(value, 0), error

    def slope(self, window: FitWindow) -> tuple[float, float]:
        """The slope of the least-squares line through C(t) in the window, with a free intercept."""
        return self._linear(self._slope_weights(window))

    def bend(self, window: FitWindow) -> tuple[float, float]:
        """The slope over the window's second half, less that over its first."""
        halves = window.parts(2)
        return self._linear(self._slope_weights(halves[-1]) - self._slope_weights(halves[0]))

    def basin_rate(self, window: FitWindow) -> tuple[float, float]:
        """Transitions per time spent with the reactant as the last state visited."""
        value, error = jackknife(np.divide, *self.basin_sums(window))
        return float(value), float(error)

    def transitions(self) -> float:
        """Per trajectory, in the whole run."""
        return float(self._forward[:, -1].sum() / self._weights.sum())

    def basin_sums(self, window: FitWindow) -> tuple[Floats, Floats]:
        """Each group's transitions, and its time spent waiting for them."""
        span = slice(window.first, window.last + 1)
        unreacted = self._weights - self._forward + self._backward
        exposure = np.trapezoid(unreacted[:, span], self.times[span])
        transitions = self._forward[:, window.last] - self._forward[:, window.first]
        return transitions, np.asarray(exposure)

    def lag(self, window: FitWindow, basin: bool = False) -> Lag:
        """Of C(t); or for the ``basin`` rate, of the count of transitions."""
        sums = self._forward if basin else self._inside
        span, slopes = slice(window.first, window.last + 1), self._slope_weights(window)
        middle, levels, rises = self.times[span].mean(), sums[:, span].mean(axis=1), sums @ slopes
        mean, error = map(float, jackknife(lambda c, k: middle - c / k, levels, rises))
        rise, level, curve = rises.sum(), levels.sum(), sums.sum(axis=0)
        is_delayed = np.interp(mean / 4, self.times, curve) < PROMPT * rise * mean
        if not (rise > 0 and mean > 4 * error and is_delayed):
            return Lag(0.0, 0.0)
        rate = rise
        for _ in range(ITERATIONS):  # the window's own line is too shallow, and starts too soon
            ahead = np.interp(mean, self.times, curve) / rate
            scale = np.clip(ahead / _time_left(np.zeros(1))[0], 1e-6 * mean, mean)
            above = scale * _time_left((self.times - mean) / scale)  # C / k, less its line
            rate = rise / max(1 + above @ slopes, 1 - MOST_MISSING)
            mean = float(min(middle - level / rate + above[span].mean(), self.times[window.last]))
        missing = -above @ slopes
        if basin:
            missing = (above[window.first] - above[window.last]) / np.ptp(self.times[span])
        return Lag(mean, float(min(missing, MOST_MISSING)))

    def starts_early(self, window: FitWindow) -> bool:
        """Whether paths that are still under way lower either rate by enough to matter."""
        rates = self.slope(window), self.basin_rate(window)
        shares = self.lag(window).missing, self.lag(window, basin=True).missing
        return any(
            share > EARLY_SHARE and share * rate > EARLY_ERRORS * error
            for share, (rate, error) in zip(shares, rates, strict=True)
        )

    def choose_window(self) -> tuple[FitWindow, bool]:
        """The longest straight stretch before saturation, and whether it ends in the later half.

        A stretch is straight if the slope of each third is within 2.5 errors, or 2%, of the
        whole's. An early one may look so only because it is short and noisy. The choice goes by
        length and never by the size of the slope, which would bias the rate. A stretch that starts
        too early is cut to its last two thirds.
        """
        unsaturated = np.logical_and.accumulate(self.correlation()[0] <= SATURATED)
        end = min(max(int(unsaturated.sum()) - 1, 8), len(self.times) - 1)
        last = end
        while last >= 8:
            for window in FitWindow(last // 4, last), FitWindow(last // 2, last):
                if self._is_straight(window):
                    rate, error = self.basin_rate(window)
                    is_early = error < ROUGH * rate and self.starts_early(window)
                    return FitWindow(last // 2, last) if is_early else window, last >= end // 2
            last = 3 * last // 4
        return FitWindow(end // 2, end), end < 8

    def _is_straight(self, window: FitWindow) -> bool:
        whole = self._slope_weights(window)
        slope = self._linear(whole)[0]
        gaps = [self._linear(self._slope_weights(part) - whole) for part in window.parts(3)]
        return slope > 0 and all(abs(gap) < max(2.5 * error, 0.02 * slope) for gap, error in gaps)

    def _slope_weights(self, window: FitWindow) -> Floats:
        span = slice(window.first, window.last + 1)
        offsets = self.times[span] - self.times[span].mean()
        weights = np.zeros(len(self.times))
        weights[span] = offsets / np.square(offsets).sum()
        return weights

    def _linear(self, weights: Floats) -> tuple[float, float]:
        sums = (self._inside * weights).sum(axis=1)
        value, error = jackknife(np.divide, sums, self._weights[:, 0])
        return float(value), float(error)
