"""Whether the chains of [paths] have forgotten their first paths."""

import numpy as np
from scipy.special import chdtri, stdtrit

from hpcdyn.arrays import Floats
from hpcdyn.engines.setup import Setup
from hpcdyn.estimators.autocorrelation import correlation_time
from hpcdyn.results import Diagnostic, Outcome
from hpcdyn.sampling.checks import monitored_colvars

SLOW = 0.4  # of the moves, between independent paths
SOUND = 0.25  # of the moves: chains that forget so soon are not to warn by chance
MOST_APART = 3  # chains, and one in twenty at most
CHANCE = 0.002  # that noise alone makes settled chains fail a test


class Mixing:
    """From ``lengths``, as [move][chain], and colvars at mid-path, as [move][colvar][chain].

    Chains rarely change channel, so the first paths set the channels' shares. If k of N chains lie
    in a rare channel, whose paths are longer by d, they add k d / N to the mean and sqrt(k) d / N
    to its error. For k up to 3, a share that is wrong by all of itself then moves the mean by under
    two errors. So that many chains may stay apart without a warning.

    The measured decorrelation is in effect the variance of N chains' means, so it scatters as
    chi^2 / (N - 1). With few chains its limit is raised to what SOUND ones reach only by CHANCE.
    """

    def __init__(self, lengths: Floats, middles: Floats, setup: Setup) -> None:
        self._lengths, self._series = lengths, {"the duration": [lengths]}
        rows = np.nan_to_num(middles).transpose(1, 0, 2)
        for number, values in zip(monitored_colvars(setup), rows, strict=True):
            colvar = setup.colvars[number]
            turns = 2 * np.pi * values / (colvar.period or 1)
            forms = [np.cos(turns), np.sin(turns)] if colvar.period else [values]
            self._series[f"{colvar.name} at mid-path"] = forms
        self.decorrelation, self._slowest = self._longest(0)

    def check(self, outcome: Outcome) -> None:
        moves, chains = self._lengths.shape
        spared = min(MOST_APART, chains // 20)
        usual, slowest = self._longest(spared)
        limit = moves * np.clip(SOUND * chdtri(chains - 1, CHANCE) / (chains - 1), SLOW, 1)
        if usual > limit:
            message = (
                f"The chains take {usual:.0f} moves or more to forget {slowest}, "
                "so they still reflect their first paths. If they lie in different channels, their "
                "shares are only rough. Raise paths.moves, or pick one channel with the states."
            )
            outcome.warnings.append(Diagnostic("slow-mixing", message))
        elif drift := self._drift():
            message = (
                f"The duration changes by {drift:+.1%} between the halves of the chains, so they "
                "still reflect their first paths. Raise paths.moves."
            )
            outcome.warnings.append(Diagnostic("slow-mixing", message))
        elif self.decorrelation > limit:
            outcome.notes.append(
                f"No more than {spared} of the {chains} chains stay apart in {self._slowest}, as "
                "in a rare channel. Its share is only rough, which the errors allow for. The "
                f"others forget their paths in {usual:.0f} moves."
            )

    def _longest(self, spared: int) -> tuple[float, str]:
        """The most moves between independent values, and of what, without the outermost chains."""

        def moves(values: Floats) -> float:
            means = values.mean(axis=0)
            order = np.argsort(np.abs(means - np.median(means)))
            return 2 * correlation_time(values.take(np.sort(order[: len(order) - spared]), axis=1))

        return max((max(map(moves, forms)), name) for name, forms in self._series.items())

    def _drift(self) -> float:
        """The relative change in length between the halves of the run; 0 if it is only noise."""
        half = len(self._lengths) // 2
        changes = self._lengths[-half:].mean(axis=0) - self._lengths[:half].mean(axis=0)
        noise = changes.std(ddof=1) / np.sqrt(len(changes))
        significant = abs(changes.mean()) > noise * stdtrit(len(changes) - 1, 1 - CHANCE / 2)
        return float(changes.mean() / self._lengths.mean()) if significant else 0.0
