"""The rates from independent populations, with errors from leaving out each in turn."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.flows import Equilibrium, Flows, SteadyState, Summed
from hpcdyn.estimators.jackknife import jackknife_error
from hpcdyn.methods.rate.ensemble.cells import Grid


class PooledFlows:
    """``epochs`` are [epoch][population, or group of them]. All count towards one matrix."""

    def __init__(
        self, epochs: Sequence[Sequence[Flows]], grid: Grid, is_biased: bool = False
    ) -> None:
        self.epochs, self.grid, self.is_biased = epochs, grid, is_biased
        self._solved = Equilibrium if is_biased else SteadyState
        self.populations = [Flows.total(parts) for parts in zip(*epochs, strict=True)]
        self.whole = self._solved(Flows.total(self.populations))

    @cached_property
    def replicates(self) -> list[SteadyState]:
        every = self.populations
        return [self._solved(Flows.total(every[:n] + every[n + 1 :])) for n in range(len(every))]

    @cached_property
    def coarse(self) -> SteadyState:
        return self._solved(self.whole.flows.lumped(self.grid.coarser))

    def estimate(self, measure: Callable[[SteadyState], Floats]) -> tuple[Floats, Floats]:
        """A value, with the sampling error and the cells' bias in quadrature."""
        replicates = np.array([measure(state) for state in self.replicates])
        count = len(replicates)  # Student's t has this much more spread than its own error shows
        sampling = jackknife_error(replicates) * np.sqrt((count - 1) / (count - 3))
        return measure(self.whole), np.hypot(sampling, self.bias(measure))

    def bias(self, measure: Callable[[SteadyState], Floats]) -> Floats:
        """What is left of a start that was not steady.

        In the steady state all cells give the same answer. Away from it they are off, by between
        their width and its square, so cells twice as wide differ by one to three times that bias.
        For biased walkers it is the change from the early epochs to the late, beyond its noise.
        """
        if self.is_biased and len(self.epochs) > 1:
            early, late = ([measure(s) for s in (h.whole, *h.replicates)] for h in self.halves)
            changes = np.subtract(late, early)
            beyond = changes[0] ** 2 - 2 * jackknife_error(changes[1:]) ** 2
            return np.asarray(np.sqrt(np.fmax(beyond, 0)))
        return np.asarray(np.abs(measure(self.coarse) - measure(self.whole)) / 2)

    @cached_property
    def halves(self) -> "tuple[PooledFlows, PooledFlows]":
        """Of the earlier epochs, and of the later."""
        middle, alike = len(self.epochs) // 2, (self.grid, self.is_biased)
        return PooledFlows(self.epochs[:middle], *alike), PooledFlows(self.epochs[middle:], *alike)

    @property
    def effective_shots(self) -> float:
        """Kish's number of those from biased walkers, by their parts of the flux."""
        totals = self.whole.totals
        return float(totals[Summed.SHOT_FLUX] ** 2 / max(totals[Summed.SQUARE], 1e-300))

    @property
    def round_trips(self) -> float:
        """Those of one biased walker, on average."""
        return float(self.whole.totals[Summed.ROUND_TRIPS])

    @cached_property
    def log_rates(self) -> Floats:
        """[population left out][forth or back]."""
        return np.array([log_rates(state) for state in self.replicates])

    @cached_property
    def errors(self) -> Floats:
        """Relative, of both rates. It is infinite for one that rests on a single population."""
        return np.nan_to_num(self.estimate(log_rates)[1], nan=np.inf, posinf=np.inf)


def log_rates(steady: SteadyState) -> Floats:
    return np.log(steady.rates)
