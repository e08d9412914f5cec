"""How long a window the two short-time estimators need, in units of the velocity's memory."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.diffusion import Reading

LAGS = 64
GROUPS = 32
GROWING = 1.12  # between the two windows; free diffusion gives 1.06


@dataclass(frozen=True, eq=False)
class Sums:
    """``sums`` is [position][group][time][...], as the estimators read it.

    ``speeds`` are the colvars' mean square speeds, over the shortest lag.
    """

    sums: Floats
    times: Floats
    speeds: Floats


@dataclass(frozen=True)
class Memories:
    """A curve's age at t is t <v^2> / curve. In free diffusion it is ``age`` at three memories.

    The windows on a barrier and in a well are multiples of that time. A peak at an age under
    ``damped`` reads less than about 80% of D.
    """

    age: float
    barrier: float
    well: float
    damped: float


MEMORIES = {"maximum": Memories(3.15, 1, 2.7, 3.2), "im-roux": Memories(4.4, 3.3, 8.3, 11)}


def choose_window(estimator: str, reading: Reading, times: Floats, speeds: Floats) -> float | None:
    """From a longer trial. With None, that was not long enough.

    On a barrier the curve never stops growing, so the window ends where free diffusion has
    nearly reached D.
    """
    wanted, windows = MEMORIES[estimator], []
    for curve, speed in zip(np.diagonal(reading.curve, axis1=1, axis2=2).T, speeds, strict=True):
        highest = np.maximum.accumulate(np.nan_to_num(curve))
        old = times[times * speed >= wanted.age * highest]
        if not len(old) or wanted.well * old[0] > times[-1]:
            return None
        early, late = wanted.barrier * old[0], wanted.well * old[0]
        before, after = np.interp([early, late], times, highest)
        windows.append(early if after > GROWING * before else late)
    return float(max(windows))
