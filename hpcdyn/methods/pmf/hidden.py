"""Checks on the colvars that no bias acts on, where a slow one can spoil a profile unseen."""

from functools import partial

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.colvars.states import State
from hpcdyn.engines.base import Engine
from hpcdyn.engines.setup import Setup
from hpcdyn.estimators.histograms import Grid, cells_of, shape_of
from hpcdyn.estimators.mixing import MixingSums, features_of, memory
from hpcdyn.methods.pmf.lattice import (
    FINE_WINDOWS,
    lay_windows,
    spacings_of,
    steered,
    stiffest_springs,
)
from hpcdyn.results import Diagnostic
from hpcdyn.sampling.annealing import Annealed, BasinSearch, SpareWalkers
from hpcdyn.sampling.session import Session

REGIONS = 12, 6  # along each of one colvar, or two
THINNING = 4  # frames to each one that is looked at
MEMORY = 0.2  # at which the samples span seven relaxation times
RIVAL = 3.0  # kT of potential energy above the twin, within which another basin counts


class HiddenColvars:
    """Two checks, for any sampler, on the job's other colvars and a model's other coordinates.

    Memory. If a walker's mean of one over the first part of the run foretells its mean over the
    second, the run is too short for that colvar, and the start has not been forgotten.

    Other basins. If the spare walkers of a BasinSearch settle where the sampler's walkers had not
    been by halfway, and not far higher in energy, a basin was missed.
    """

    def __init__(
        self, numbers: tuple[int, ...], grid: Grid, setup: Setup, within: State | None = None
    ) -> None:
        spans = np.array([axis.high - axis.low for axis in grid])
        self._search = BasinSearch("pmf", numbers, spans, setup, within)
        is_checked = setup.revision > 1 and setup.given_dynamics
        self.biased = numbers
        self.numbers = self._search.watched if is_checked else ()
        self.periods = self._search.periods if is_checked else []
        self.regions = lay_windows(None, grid, REGIONS)
        self.lattice = lay_windows(None, grid, FINE_WINDOWS)

    def sums(
        self, values: Floats, strata: Integers | None = None, counted: Flags | None = None
    ) -> MixingSums:
        """``values`` are [colvar][frame][walker]: the biased colvars, and then these."""
        biased, hidden = np.split(values[:, ::THINNING], [len(self.biased)])
        regions, features = cells_of(self.regions, biased), features_of(hidden, self.periods)
        strata = regions if strata is None else strata[::THINNING]
        if counted is not None:  # the other frames are all alike, in a stratum of their own
            kept = counted[::THINNING]
            regions, strata = np.where(kept, [regions, strata], -1)
            features = features * kept
        return MixingSums.of(features, strata, regions, int(np.prod(shape_of(self.regions))))

    def anneal(self, session: Session) -> Annealed | None:
        if not self.numbers:
            return None
        return self._search.run(session, partial(self._spare, session.engine))

    def slow(
        self, halves: list[MixingSums], annealed: Annealed | None, strict: bool = False
    ) -> list[str]:
        """The colvars that walkers remember. The ``strict`` test is that for running longer."""
        noise = halves[0].excess.shape[1] ** -0.5
        limit = max(MEMORY / 2, 2.5 * noise) if strict else max(MEMORY + 2 * noise, 4 * noise)
        remembered = memory(*halves) > limit
        if annealed:
            differ = annealed.differ
            remembered &= (differ.sum(axis=1) < 2) | (differ & annealed.matter).any(axis=1)
        return self._search.named(remembered)

    def warnings(
        self, halves: list[MixingSums], annealed: Annealed | None, advice: str
    ) -> list[Diagnostic]:
        """``advice`` says how to run for longer."""
        if names := self.slow(halves, annealed):
            message = (
                f"Walkers had not forgotten their values of {' and '.join(names)}, so the profile "
                f"may be off by more than its errors. Add {names[0]} to pmf.colvars, or {advice}."
            )
            return [Diagnostic("slow-mixing", message)]
        if annealed and (names := self._missed(halves[0], annealed)):
            message = (
                f"Heated and cooled, spare walkers found a basin in {' and '.join(names)} that the "
                "run did not reach in time, and that is low enough to count. The profile leaves it "
                f"out. Add {names[0]} to pmf.colvars, or widen pmf.range to where it can change."
            )
            return [Diagnostic("missed-basin", message)]
        return []

    def _missed(self, seen: MixingSums, annealed: Annealed) -> list[str]:
        return self._search.named(annealed.missed(seen.lowest, seen.highest, RIVAL))

    def _spare(self, engine: Engine, block: int, count: int) -> SpareWalkers:
        random = np.random.default_rng([engine.setup.stream("pmf annealing places"), block])
        places = np.array([random.uniform(a.low, a.high, count) for a in self.lattice])
        cold = steered(engine, self.biased, self.lattice, places, "pmf annealing", block * count)
        stiffest = stiffest_springs(engine, cold, self.biased)
        springs = np.minimum(8 / spacings_of(self.lattice) ** 2, stiffest / 2)
        return SpareWalkers(cold, springs, places, cells_of(self.regions, places))
