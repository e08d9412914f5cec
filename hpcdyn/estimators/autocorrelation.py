"""How long a series remembers."""

import numpy as np

from hpcdyn.arrays import Floats


def correlation_time(series: Floats) -> float:
    """The integrated autocorrelation time, in frames, of copies shaped [frame][copy].

    It is 1/2 for independent frames. Deviations are from the mean of all copies, so copies
    that are stuck apart give a long time. The sum stops where two neighbouring terms add to
    less than zero (Geyer, Statistical Science 7, 473, 1992).
    """
    frames = len(series)
    deviations = series - series.mean()
    if np.abs(deviations).max() <= 1e-12 * np.abs(series).max():
        return 0.5
    power = np.abs(np.fft.rfft(deviations, 2 * frames, axis=0)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:frames] / np.arange(frames, 0, -1)
    pairs = covariance[: frames // 2 * 2].reshape(-1, 2).sum(axis=1) / covariance[0]
    positive = np.logical_and.accumulate(pairs > 0)
    return max(float(pairs[positive].sum()) - 0.5, 0.5)


def retention(runs: list[Floats]) -> float:
    """The share of a move that is left a row later: 0 for independent rows, and 1 for diffusion.

    It is read from the signs of successive moves, so that rare jumps between wells do not count.
    """
    signs = [np.sign(np.diff(run)) for run in runs]
    agreement = sum(s[1:] @ s[:-1] for s in signs) / max(sum(len(s[1:]) for s in signs), 1)
    return float(1 + 2 * np.sin(np.pi / 2 * agreement))
