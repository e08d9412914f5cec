"""How long a window the two short-time estimators need, in units of the velocity's memory."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.diffusion import Reading, oscillator_peaks

LAGS = 64
GROUPS = 32
GROWING = 1.12  # between the two windows; free diffusion gives 1.06


@dataclass(frozen=True, eq=False)
class DiffusionSums:
    """``sums`` is [position][group][time][...], as the estimators read it.

    ``speeds`` are the colvars' mean square speeds, over the shortest lag.
    """

    sums: Floats
    times: Floats
    speeds: Floats


@dataclass(frozen=True)
class LagRules:
    """Rules for the longest lag t, in terms of the reduced lag t <v^2> / D(t).

    In free diffusion it equals ``reduced_lag`` at three relaxation times of the velocity. The lags
    for a barrier and for a well are multiples of that time. A peak at a reduced lag under
    ``damped`` reads less than about 80% of D.
    """

    reduced_lag: float
    barrier: float
    well: float
    damped: float


LAG_RULES = {"maximum": LagRules(3.15, 1, 2.7, 3.2), "im-roux": LagRules(4.4, 3.3, 8.3, 11)}


def choose_window(estimator: str, reading: Reading, times: Floats, speeds: Floats) -> float | None:
    """From a longer trial. With None, that was not long enough.

    On a barrier the curve never stops growing, so the window ends where free diffusion has
    nearly reached D.
    """
    wanted, windows = LAG_RULES[estimator], []
    for curve, speed in zip(np.diagonal(reading.curve, axis1=1, axis2=2).T, speeds, strict=True):
        highest = np.maximum.accumulate(np.nan_to_num(curve))
        old = times[times * speed >= wanted.reduced_lag * highest]
        if not len(old) or wanted.well * old[0] > times[-1]:
            return None
        early, late = wanted.barrier * old[0], wanted.well * old[0]
        before, after = np.interp([early, late], times, highest)
        windows.append(early if after > GROWING * before else late)
    return float(max(windows))


def peak_lags(reading: Reading, found: DiffusionSums) -> Floats:
    """The reduced lag at which each colvar's curve peaks; infinite if no inertia is in sight.

    The mean square speed is then only that of the first step. Noise sets the highest point of a
    flat top, so the peak is taken as the middle of what lies within an error of it.
    """
    peaks, places = np.diagonal(reading.tensor), np.diagonal(reading.taken).astype(int)
    curves, errors = (
        np.diagonal(c, axis1=1, axis2=2) for c in (reading.curve, reading.curve_error)
    )
    top = curves >= peaks - errors[places, np.arange(len(places))]
    with np.errstate(divide="ignore", invalid="ignore"):
        lags = found.times @ top / top.sum(axis=0) * found.speeds / peaks
    return np.where((curves[0] < 0.7 * peaks) & np.isfinite(lags), lags, np.inf)


def with_shortfall(estimator: str, reading: Reading, found: DiffusionSums) -> Reading:
    """Widens the errors by what the estimator misses in an oscillator that peaks at the same lag.

    Noise raises the highest point of a curve, and so works against that miss. The error is
    therefore the larger of the two, and not their sum in quadrature.

    All positions and elements are shifted alike in a replicate, so no average hides this error.
    """
    lags, shares = oscillator_peaks(estimator)
    missed = np.interp(peak_lags(reading, found), lags, 1 / shares - 1, right=0)
    noise = np.diagonal(reading.error) / np.abs(np.diagonal(reading.tensor))
    missed = np.sqrt(np.fmax(missed**2 - noise**2, 0))
    groups = len(reading.replicates)
    signs = (-1.0) ** np.arange(groups)[:, None, None] / np.sqrt(groups - 1)
    shifts = signs * reading.tensor * (missed[:, None] + missed) / 2
    return replace(reading, replicates=reading.replicates + shifts)
