"""Wang-Landau Monte Carlo, and then a reweighted run under the bias that it has built.

In a round, each block of walkers adds to its own copy of the table at every step. The copies
are then averaged, which no number of blocks can make overshoot.
"""

from dataclasses import replace
from operator import add
from typing import Any, cast

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.colvars.states import Range, State
from hpcdyn.engines import NOTHING, Engine, Record, Setup, Walkers, capabilities_of
from hpcdyn.engines.montecarlo import ATOM_STEP, Bins, MonteCarloEngine, moves_of
from hpcdyn.errors import InputError, RunError
from hpcdyn.estimators.histograms import (
    Grid,
    SparseSums,
    cells_of,
    dense_histogram,
    shape_of,
    weighted_histogram,
)
from hpcdyn.estimators.mixing import MixingSums
from hpcdyn.inputs.grids import axes_of
from hpcdyn.methods.pmf.hidden import HiddenColvars
from hpcdyn.methods.pmf.settings import PmfTable
from hpcdyn.methods.pmf.surface import SampledHistogram
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, blocks_of
from hpcdyn.sampling.steering import enter_state
from hpcdyn.systems.system import Molecule

ROUND = 200_000  # steps of all walkers together
LEARNING = 0.35  # the share of the steps that builds the bias, on the 1/t schedule
STEPS_PER_BIN = {"molecule": 100_000, "model": 20_000}
FEWEST_STEPS = {"molecule": 40_000_000, "model": 20_000_000}
MOST_ROUNDS = 20_000  # on the flatness schedule
INTERVAL = 10
GROUPS = 16
_MODEL_BLOCK = 64


class WangLandau:
    def __init__(self, table: PmfTable, grid: Grid, numbers: list[int], setup: Setup) -> None:
        system = setup.system
        if not capabilities_of(setup).monte_carlo:
            raise InputError(
                'pmf.sampler = "wang-landau" needs the lanes engine, and no box. Use "umbrella".'
            )
        if system.degrees_of_freedom < system.size:
            raise InputError(
                'Monte Carlo moves keep no constraints. Set system.constraints = "none".'
            )
        kind = "molecule" if isinstance(system, Molecule) else "model"
        self.table, self.grid, self.numbers = table, grid, tuple(numbers)
        self.bins = int(np.prod(shape_of(grid)))
        self.walkers = table.walkers or {"molecule": 128, "model": 256}[kind]
        self.length = max(ROUND // self.walkers // INTERVAL, 20) * INTERVAL  # of a round
        steps = table.steps or max(STEPS_PER_BIN[kind] * self.bins, FEWEST_STEPS[kind])
        self.rounds = max(4, steps // (self.length * self.walkers))
        self.tunes = kind == "model" and table.displacement is None
        step = table.displacement or (grid[0].width if self.tunes else ATOM_STEP)
        self.moves = moves_of(system, step)
        self.hidden = HiddenColvars(self.numbers, grid, setup)

    def expected_steps(self) -> float:
        return self.rounds * self.length * self.walkers

    def blocks(self, engine: Engine) -> list[range]:
        molecular = isinstance(engine.system, Molecule)
        return blocks_of(self.walkers, engine.width if molecular else _MODEL_BLOCK)

    def parallel_blocks(self, engine: Engine) -> Blocks:
        return Blocks(len(self.blocks(engine)), "pmf.walkers")

    def sample(self, session: Session, outcome: Outcome) -> SampledHistogram:
        session.driver.stages.plan("Preparing the walkers", "Building the bias", "Sampling")
        session.driver.stages.begin("Preparing the walkers")
        annealed = self.hidden.anneal(session)
        run = _Run(self, session)
        system, shape = session.engine.system, shape_of(self.grid)
        axes = axes_of(self.grid, [session.engine.setup.colvars[n] for n in self.numbers])

        def so_far(_: object) -> Outcome:
            profile = np.where(run.seen, -system.kT * run.bias, np.nan).reshape(shape)
            return Outcome(
                {
                    "sampled_bins": Estimate(int(run.seen.sum())),
                    "axes": axes,
                    "profile": Estimate(profile, None, system.unit("kJ/mol")),
                }
            )

        session.set_interim_estimate(so_far)
        learning = int(LEARNING * self.rounds)
        bias = run.flatten() if self.table.schedule == "flatness" else run.learn(learning)
        session.driver.stages.begin("Sampling", calls=1)
        counted, halves = run.produce(bias, self.rounds - learning)
        if halves:
            outcome.warnings += self.hidden.warnings(halves, annealed, "raise pmf.steps")
        groups = min(GROUPS, self.walkers)
        counts = dense_histogram(counted, groups, self.bins)
        wanted = run.seen & (bias > bias.max() - self.table.ceiling)
        if (
            rare := np.count_nonzero((counts[:, wanted] > 0).mean(axis=0) < 0.5)
        ) > 0.05 * wanted.sum():
            message = (
                f"Most walkers never reached {rare:,} of {wanted.sum():,} bins, so they have not "
                "mixed and the errors are too small. Raise pmf.steps."
            )
            outcome.warnings.append(Diagnostic("not-flat", message))
        turns = self.moves.axes[:, 0] >= 0
        kinds = {"shifts": ~turns} | ({"turns": turns} if turns.any() else {})
        rates = [run.accepted[kind].sum() / run.tried[kind].sum() for kind in kinds.values()]
        outcome.results["acceptance"] = Estimate(np.array(rates), None, "", tuple(kinds))
        outcome.notes.append(
            f"{self.walkers} walkers built the bias in {run.turn:,} rounds, down to an increment "
            f"of {run.increment:.2g} kT, and then sampled under it."
        )
        return SampledHistogram(self.grid, counted, groups, np.exp(bias - bias.max())[None])


class _Run:
    """Every rank holds the table. A block of walkers stays on its rank."""

    def __init__(self, plan: WangLandau, session: Session) -> None:
        self._walk = cast(MonteCarloEngine, session.engine).walk
        self._plan, self._driver, self._engine = plan, session.driver, session.engine
        self._moves = plan.moves
        self._blocks = plan.blocks(self._engine)
        self._walkers: dict[int, Walkers] = session.driver.block_states
        self._ranges = np.array(
            [[axis.low, axis.high - axis.low, axis.period] for axis in plan.grid]
        )
        self.turn, self.increment = 0, plan.table.increment
        self.bias, self.seen = np.zeros(plan.bins), np.zeros(plan.bins, bool)
        self.accepted, self.tried = np.zeros((2, len(plan.moves.sizes)))
        self._driver.gather("wang-landau.enter", len(self._blocks), self._enter, stateful=True)

    def learn(self, rounds: int) -> Floats:
        """Halve the increment whenever every bin has been visited, until it meets bins / t
        (Belardinelli and Pereyra). A stage that drags on is ended anyway."""
        bias, counts = np.zeros((2, self._plan.bins))
        longest, began = max(2, rounds // 25), 0
        self._driver.stages.begin("Building the bias", calls=rounds)
        for turn in range(rounds):
            bias, visits = self._round(bias)
            counts += visits
            if counts[self._wanted(bias)].all() or turn - began >= longest:
                self.increment, counts, began = self.increment / 2, 0 * counts, turn
            visits_so_far = self.turn * self._plan.length * len(self._blocks[0])
            self.increment = max(
                self.increment,
                min(self._wanted(bias).sum() / visits_so_far, self._plan.table.increment),
            )
        return bias

    def flatten(self) -> Floats:
        """The paper's schedule: halve the increment whenever the histogram is flat."""
        table = self._plan.table
        bias, counts = np.zeros((2, self._plan.bins))
        self._driver.stages.begin("Building the bias")
        for _ in range(MOST_ROUNDS):
            bias, visits = self._round(bias)
            counts += visits
            wanted = counts[self._wanted(bias)]
            if wanted.std() < table.flatness * wanted.mean():
                self.increment, counts = self.increment / 2, 0 * counts
            if self.increment < table.final_increment:
                return bias
        raise RunError(
            f"The increment is still {self.increment:.2g} kT after {MOST_ROUNDS:,} rounds. Raise "
            'pmf.flatness, or use pmf.schedule = "1/t".'
        )

    def produce(self, bias: Floats, rounds: int) -> tuple[SparseSums, list[MixingSums]]:
        """The histogram, and for each half of the run what any hidden colvars did."""
        plan, states = self._plan, tuple(self._engine.setup.states.values())
        record = Record(INTERVAL, plan.numbers + plan.hidden.numbers, states)

        def work(block: int) -> Any:
            groups = np.array(self._blocks[block]) % GROUPS
            start: tuple[Any, ...] = self.turn, self._walkers[block], []
            first, walkers, parts, *halves = self._driver.restart() or start
            for turn in range(first, self.turn + rounds):
                bins = Bins(plan.numbers, shape_of(plan.grid), self._ranges, bias, 0 * bias, 0.0)
                frames, _ = self._walk(walkers, self._moves, self._order(turn), bins, record)
                masks = frames.state_mask[:, 0] if states else np.zeros(1, np.uint8)
                values = frames.values.transpose(1, 0, 2)
                cells = cells_of(plan.grid, values[: len(plan.numbers)])
                parts.append(weighted_histogram(cells, groups, masks, 1.0))
                if plan.hidden.numbers:
                    begins = turn - self.turn in (0, rounds // 2)
                    sums = plan.hidden.sums(values)
                    halves.append(sums if begins else halves.pop() + sums)
                if len(parts) == 50:
                    parts = [SparseSums.total(parts)]
                    self._driver.save_restart((turn + 1, walkers, parts, *halves))
            return (SparseSums.total(parts), halves) if halves else SparseSums.total(parts)

        def merge(a: Any, b: Any) -> Any:
            return a[0] + b[0], list(map(MixingSums.beside, a[1], b[1]))

        found = self._driver.reduce(
            "wang-landau.sample",
            len(self._blocks),
            work,
            merge if plan.hidden.numbers else add,
            steps=rounds * plan.length * plan.walkers,
            stateful=True,
        )
        return found if plan.hidden.numbers else (found, [])

    def _round(self, bias: Floats) -> tuple[Floats, Floats]:
        plan, order = self._plan, self._order(self.turn)

        def work(block: int) -> Floats:
            bins = Bins(
                plan.numbers,
                shape_of(plan.grid),
                self._ranges,
                bias.copy(),
                0 * bias,
                self.increment,
            )
            _, accepted = self._walk(self._walkers[block], self._moves, order, bins, NOTHING)
            return np.concatenate([bins.counts, accepted])

        visits, accepted = np.split(
            self._driver.reduce("wang-landau.round", len(self._blocks), work, stateful=True),
            [plan.bins],
        )
        tried = plan.walkers * np.bincount(order, minlength=len(accepted))
        self.accepted, self.tried = 0.9 * self.accepted + accepted, 0.9 * self.tried + tried
        if plan.tunes:  # towards an acceptance of 0.4
            gain = np.where(tried > 0, 0.6 + accepted / np.maximum(tried, 1), 1)
            self._moves = replace(self._moves, sizes=self._moves.sizes * gain)
        self.turn += 1
        self.seen |= visits > 0
        bias = bias + self.increment * visits / len(self._blocks)
        self.bias = np.maximum(bias - bias.max(), -plan.table.ceiling)
        return self.bias, visits

    def _wanted(self, bias: Floats) -> Flags:
        """The bins that have been seen, and lie under the ceiling."""
        return np.asarray(self.seen & (bias > bias.max() - self._plan.table.ceiling))

    def _order(self, turn: int) -> Integers:
        rng = np.random.default_rng([self._engine.setup.stream("moves"), turn])
        return rng.choice(len(self._moves.chances), self._plan.length, p=self._moves.chances)

    def _enter(self, block: int) -> None:
        plan, members, stream = self._plan, self._blocks[block], self._engine.setup.stream("walk")
        ranges = tuple(
            Range(n, a.low, a.high, a.period) for n, a in zip(plan.numbers, plan.grid, strict=True)
        )
        found = enter_state(
            self._engine, State("range", ranges), len(members), stream ^ 1, members[0]
        )
        if not found.shape[1]:
            raise RunError("No walker could be steered into pmf.range. Start the system inside it.")
        positions = found.take(np.arange(len(members)) % found.shape[1], axis=1)
        self._walkers[block] = self._engine.walkers(positions, stream, members[0], 0, 0 * positions)
