"""Umbrella windows that exchange their walkers, run in stages until they have converged."""

from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.states import State, build_box
from hpcdyn.engines.base import Engine
from hpcdyn.engines.recording import Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.errors import RunError
from hpcdyn.estimators.histograms import Grid, cells_of, weighted_histogram
from hpcdyn.inputs.grids import centres_of
from hpcdyn.methods.pmf.convergence import read_precision
from hpcdyn.methods.pmf.exchange_analysis import ExchangeAnalysis, ExchangeSums
from hpcdyn.methods.pmf.flattening import flatten, unbiasing_factors
from hpcdyn.methods.pmf.hidden import HiddenColvars
from hpcdyn.methods.pmf.lattice import (
    DEFAULT_STEPS,
    FINE_WINDOWS,
    INTERVAL,
    LEAST_WARM_UP,
    lay_windows,
    read_lengths,
    spacings_of,
    steered,
)
from hpcdyn.methods.pmf.settings import PmfTable
from hpcdyn.methods.pmf.surface import SampledHistogram
from hpcdyn.methods.pmf.windows import cells_for
from hpcdyn.results import Outcome
from hpcdyn.sampling.exchange import Exchange, Replicas
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import MOST_APART, POOLS, Blocks, Size, blocks_of, steps_between_saves

DEFAULT_WINDOWS = 16, 12  # along each of one colvar, or two
SPREAD = 0.8  # of a window on a flat surface, in spacings
GROUPS = Size(64, 16, 8)
BLOCK_WIDTH = Size(512, 64, 1)  # walkers, unless one group has more
FEWEST_BLOCKS = 2
SHORTEST_ROUND, LONGEST_ROUND = Size(20, 20, 100), 250  # steps
PILOT_STEPS = 1200
MOST_STEPS = Size(400_000, 200_000, 30_000), Size(100_000, 70_000, 30_000)  # one colvar, or two
GROWTH = 3**0.25  # of the run in a stage, so that the last four stages are two thirds of it
_MOST_FRAMES = 2**19  # of all a block's walkers, that are held at once


class ReplicaExchange:
    """Wide umbrella windows on a flattened surface, between which walkers are exchanged.

    A pilot builds a bias V(q) that roughly cancels the free energy. Window i then holds

        U_i(q) = V(q) + kT sum over colvars of (q - c_i)^2 / 2 (SPREAD x spacing)^2.

    WHAM removes the springs, and each cell is weighted by exp(V / kT). A group is one walker in
    each window. Groups share V and nothing else: each is steered and equilibrated by itself.
    With ``within``, a sample outside that box is treated like one outside the range. WHAM then
    gives the probability of q on the condition that the system is in the box.

    Unless its duration is fixed, the run grows in stages, and its first third is always dropped.
    It ends when it is precise enough, its walkers mix and its estimate has stopped drifting.
    """

    def __init__(self, table: PmfTable, grid: Grid, numbers: list[int], setup: Setup) -> None:
        self.warm_up, self.steps = read_lengths(table, setup)
        self.grid, self.numbers = grid, tuple(numbers)
        self.lattice = lay_windows(table.windows, grid, DEFAULT_WINDOWS)
        finest, finer = FINE_WINDOWS[len(grid) - 1], 4 - len(grid)
        self.fine = tuple(
            replace(axis, bins=max(axis.bins, min(finer * axis.bins, finest)))
            for axis in self.lattice
        )
        self.places = centres_of(self.lattice)
        self.cells = cells_for(grid, spacings_of(self.fine) / 2)
        self.groups = table.walkers or GROUPS.of(setup)
        each = min(BLOCK_WIDTH.of(setup) // len(self.places), self.groups // FEWEST_BLOCKS)
        self.blocks = blocks_of(self.groups, max(each, 1))
        self.states, self.within = (*setup.states.values(),), None
        if table.within is not None:
            self.within = State("within", build_box("pmf.within", table.within, setup.colvars))
            self.states += (self.within,)
        self.hidden = HiddenColvars(self.numbers, grid, setup, self.within)
        self.precision = read_precision(table.precision, setup)
        self.is_asked = table.precision is not None
        self.ends, self.kept = self._schedule(table, setup)

    def _schedule(self, table: PmfTable, setup: Setup) -> tuple[list[float], int]:
        """The steps at which stages end, and how many of the last stages are kept."""
        if table.duration and not self.is_asked:
            return [self.warm_up + half * self.steps / 2 for half in range(3)], 2
        most = MOST_STEPS[len(self.grid) - 1].of(setup) * (9 if self.is_asked else 1)
        most = self.steps if table.duration else most
        least = max(DEFAULT_STEPS.of(setup) / 2, self.warm_up if table.equilibration else 0)
        ends = [most / 2 * GROWTH**stage for stage in range(-100, 5)]
        first = min(len(ends) - 5, int(np.searchsorted(ends, least)))
        late = max((self.warm_up if table.equilibration else LEAST_WARM_UP) - ends[first], 0)
        return [end + late for end in ends[first:]], 4

    def expected_steps(self) -> float:
        """A run that chooses its own length is taken to end halfway through its stages."""
        end = self.ends[(self.kept + len(self.ends)) // 2]
        return len(self.places) * self.groups * (end + 3000)

    def parallel_blocks(self, engine: Engine) -> Blocks:
        return Blocks(len(self.blocks), "pmf.walkers")

    def sample(self, session: Session, outcome: Outcome) -> SampledHistogram | None:
        """The histogram is large, so the root alone gets it."""
        driver, setup = session.driver, session.engine.setup
        driver.stages.plan("Preparing the windows", "Sampling the windows")
        driver.stages.begin("Preparing the windows")
        annealed = self.hidden.anneal(session)
        exchange, factors = self._prepare(session)
        analysis = ExchangeAnalysis(
            setup,
            self.grid,
            self.cells,
            factors,
            exchange,
            self.groups,
            self.hidden,
            annealed,
            self.precision,
            self.is_asked,
        )
        rounds = [0]
        for end in self.ends:
            rounds.append(max(round(end / exchange.steps), rounds[-1] + 1))

        is_fixed = len(self.ends) == self.kept + 1
        driver.stages.begin("Sampling the windows", len(self.ends) if is_fixed else None)
        stages: list[ExchangeSums] = []
        sampled = None

        def analyse(is_last: bool) -> bool:
            nonlocal sampled
            if self.within and not any(part.counts.any() for part in stages):
                raise RunError(
                    "No sample lies in both pmf.range and pmf.within. Start from a structure that "
                    "does, or widen them."
                )
            sampled, found, is_done = analysis.of(stages, is_last)
            session.set_interim_estimate(lambda _: Outcome(found.results))
            if is_done:
                outcome.results |= {n: found.results[n] for n in ("round_trips", "acceptance")}
                outcome.warnings += found.warnings
            return is_done

        for stage, (start, stop) in enumerate(pairwise(rounds)):
            sums = driver.reduce(
                "pmf.exchange",
                len(self.blocks),
                partial(self._stage, session, exchange, range(start, stop)),
                ExchangeSums.beside,
                label=f"Up to step {stop * exchange.steps:,} of each walker",
                steps=(stop - start) * exchange.steps * len(self.places) * self.groups,
                stateful=True,
                to_all=False,
            )
            stages = [*stages, sums][-self.kept :]
            if stage >= self.kept and driver.on_root(partial(analyse, stop == rounds[-1])):
                break

        dropped = rounds[stage + 1 - self.kept] * exchange.steps
        outcome.notes += [
            f"{self.groups} independent groups have a walker in each of {len(self.places):,} "
            f"windows, and try exchanges every {exchange.steps} steps. Each walker took "
            f"{stop * exchange.steps:,} steps, of which the first {dropped:,} were dropped.",
        ]
        return sampled

    def _prepare(self, session: Session) -> tuple[Exchange, Floats]:
        """Also returns the weight that removes the shared bias from each cell."""
        setup = session.engine.setup
        flat = flatten(session, self.numbers, self.fine, min(PILOT_STEPS, self.warm_up))
        springs = np.minimum((SPREAD * spacings_of(self.lattice)) ** -2.0, flat.stiffest)
        crossing = 2 * np.sqrt(flat.stiffest / springs).min()  # steps over a spread, in free flight
        steps = min(np.clip(crossing, SHORTEST_ROUND.of(setup), LONGEST_ROUND), self.steps / 4)
        record = Record(INTERVAL, self.numbers + self.hidden.numbers, self.states)
        exchange = Exchange(
            self.lattice, springs, [flat.bias], record, int(steps / INTERVAL) * INTERVAL
        )
        return exchange, unbiasing_factors(flat.bias, self.cells, setup.system.kT)

    def _stage(
        self, session: Session, exchange: Exchange, rounds: range, block: int
    ) -> ExchangeSums:
        driver, engine, count = session.driver, session.engine, len(self.places)
        replicas: Replicas
        sums: ExchangeSums | None
        start, replicas, sums = driver.restart() or (
            rounds.start,
            driver.block_states[block] if rounds.start else self._enter(engine, block),
            None,
        )
        walkers = len(replicas.walkers)
        groups = np.repeat(self.blocks[block], count)
        if self.groups > MOST_APART and engine.setup.revision > 2:
            groups = groups * POOLS // self.groups  # so that a rank's histogram has few of them
        groups %= POOLS
        steps = min(_MOST_FRAMES * INTERVAL, 16 * steps_between_saves(engine.setup)) // walkers
        for first in range(start, rounds.stop, length := max(steps // exchange.steps, 1)):
            driver.save_restart((first, replicas, sums))
            random = np.random.default_rng([engine.setup.stream("exchanges"), block, first])
            run = exchange.run(engine, replicas, min(length, rounds.stop - first), random)
            cells = cells_of(self.cells, run.values[: len(self.numbers)])
            counted = None
            if self.within:
                counted = run.state_mask >> (len(self.states) - 1) > 0
                cells = np.where(counted, cells, -1)
            slots = (run.windows * POOLS + groups)[cells >= 0]
            part = ExchangeSums(
                weighted_histogram(cells, groups, run.state_mask, 1.0),
                np.bincount(slots, minlength=count * POOLS).reshape(count, -1).astype(float),
                run.passages,
                run.swaps,
                self.hidden.sums(run.values, run.windows, counted),
            )
            sums = sums + part if sums else part
        driver.block_states[block] = replicas
        assert sums
        return sums

    def _enter(self, engine: Engine, block: int) -> Replicas:
        count, groups = len(self.places), self.blocks[block]
        each = [
            steered(engine, self.numbers, self.fine, self.places.T, "pmf steering", group * count)
            for group in groups
        ]
        walkers = replace(
            reduce(Walkers.join, each), stream=engine.setup.stream("replicas"), step=0
        )
        return Replicas.in_order(walkers, len(self.numbers))
