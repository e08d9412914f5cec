"""The estimate from windows that exchange walkers, and whether it can be trusted yet."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import RunError
from hpcdyn.estimators.histograms import Grid, SparseSums
from hpcdyn.estimators.mixing import MixingSums
from hpcdyn.methods.pmf.convergence import drift_chance, largest_error
from hpcdyn.methods.pmf.hidden import HiddenColvars
from hpcdyn.methods.pmf.lattice import (
    window_name,
)
from hpcdyn.methods.pmf.surface import SampledHistogram, conclude
from hpcdyn.methods.pmf.windows import solve
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.sampling.annealing import Annealed
from hpcdyn.sampling.exchange import Exchange
from hpcdyn.systems.system import Molecule

FEWEST_TRIPS = 0.5  # of a walker, under which there is a warning
WAIT_FOR_TRIPS = 2.5  # so that the third of the run that is dropped holds about one
DRIFTING, WAIT_FOR_DRIFT = 0.005, 0.05  # chances
LONGER = "set a longer pmf.duration"


@stored("exchange-sums")
@dataclass(frozen=True, eq=False)
class ExchangeSums:
    """What some walkers saw over a stretch of time. Adding joins two stretches."""

    histogram: SparseSums
    counts: Floats  # [window][group]: the samples within the range
    passages: Floats  # [colvar][walker]
    swaps: Floats  # [accepted or tried][colvar]
    mixing: MixingSums

    def __add__(self, later: "ExchangeSums") -> "ExchangeSums":
        return ExchangeSums(*map(add, vars(self).values(), vars(later).values()))

    def beside(self, others: "ExchangeSums") -> "ExchangeSums":
        """With more walkers, over the same stretch."""
        return ExchangeSums(
            self.histogram + others.histogram,
            self.counts + others.counts,
            np.hstack([self.passages, others.passages]),
            self.swaps + others.swaps,
            self.mixing.beside(others.mixing),
        )


@dataclass(frozen=True, eq=False)
class ExchangeAnalysis:
    """``factors`` remove the shared bias from each of ``cells``. ``precision`` is in kT."""

    setup: Setup
    grid: Grid
    cells: Grid
    factors: Floats
    exchange: Exchange
    groups: int
    hidden: HiddenColvars
    annealed: Annealed | None
    precision: float
    is_asked: bool  # whether the job sets the precision

    def of(
        self, stages: list[ExchangeSums], is_last: bool
    ) -> tuple[SampledHistogram, Outcome, bool]:
        """The estimate; its results, and warnings of its own; and whether the run is to end."""
        middle, found = len(stages) // 2, Outcome()
        halves = [reduce(add, stages[:middle]), reduce(add, stages[middle:])]
        whole, mixing = halves[0] + halves[1], [half.mixing for half in halves]
        flat = self._solved(whole)
        sampled = replace(flat, factors=flat.factors * self.factors)
        conclude(sampled, self.grid, self.hidden.biased, self.setup, found)
        results = found.results | self._traffic(whole)

        error = largest_error(results, self.setup.system.kT)
        must_wait = (
            error > self.precision
            or results["round_trips"].value.min() < WAIT_FOR_TRIPS
            or self.hidden.slow(mixing, self.annealed, strict=True)
        )
        chance = 0.0 if must_wait and not is_last else self._drift_chance(halves)
        if chance < WAIT_FOR_DRIFT and not is_last:
            return sampled, Outcome(results), False

        warnings = self.hidden.warnings(mixing, self.annealed, LONGER)
        warnings = warnings or self._check_trips(results["round_trips"])
        if chance < DRIFTING:
            message = (
                "The early and the late samples give free energies that differ by more than their "
                f"errors. Lengthen pmf.equilibration, or {LONGER}."
            )
            warnings.append(Diagnostic("not-stationary", message))
        if error > self.precision and self.is_asked:
            message = (
                f"The run stopped at its cap with an error of {error:.2g} kT, short of a precision "
                f"of {self.precision:.2g}. Raise pmf.walkers, or {LONGER}."
            )
            warnings.append(Diagnostic("precision-not-met", message))
        return sampled, Outcome(results, warnings), True

    def _traffic(self, sums: ExchangeSums) -> dict[str, Estimate]:
        names = tuple(self.setup.colvars[number].name for number in self.hidden.biased)
        trips = sums.passages.reshape(len(names), self.groups, -1).mean(axis=2) / 2
        errors = trips.std(axis=1, ddof=1) / np.sqrt(self.groups)
        return {
            "round_trips": Estimate(trips.mean(axis=1), errors, "", names),
            "acceptance": Estimate(sums.swaps[0] / sums.swaps[1], None, "", names),
        }

    def _check_trips(self, trips: Estimate) -> list[Diagnostic]:
        """Where every coordinate is watched, it is enough that each group makes one."""
        system, watched = self.setup.system, len(self.exchange.record.colvars)
        is_watched = not isinstance(system, Molecule) and len(self.setup.colvars) <= watched
        if trips.value.min() >= (
            1 / self.exchange.centres.shape[1] if is_watched else FEWEST_TRIPS
        ):
            return []
        message = (
            f"A walker made only {trips.value.min():.2g} round trips along "
            f"{trips.labels[trips.value.argmin()]}, so a slow coordinate may hold the profile off "
            f"by more than its errors. Add that coordinate to pmf.colvars, or {LONGER}."
        )
        return [Diagnostic("slow-mixing", message)]

    def _drift_chance(self, halves: list[ExchangeSums]) -> float:
        try:
            parts = [self._solved(half) for half in halves]
        except RunError:  # half of the samples are too few to join
            return 0.0
        return drift_chance(parts, self.factors, len(self.setup.states))

    def _solved(self, sums: ExchangeSums) -> SampledHistogram:
        """The flattened surface."""
        places = self.exchange.centres.T
        return solve(
            [window_name(*entry) for entry in enumerate(places)],
            places,
            np.broadcast_to(self.exchange.springs, places.shape),
            sums.counts[:, : self.groups],
            sums.histogram,
            self.cells,
            RunError,
            "Raise pmf.windows, or narrow pmf.range to where the system can go.",
        )
