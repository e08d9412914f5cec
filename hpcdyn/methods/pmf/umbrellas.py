"""Umbrella windows on an even lattice. Each tunes its own spring and centre before it samples."""

from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines.base import Engine
from hpcdyn.engines.recording import Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.errors import RunError
from hpcdyn.estimators.histograms import Grid, SparseSums, cells_of, weighted_histogram
from hpcdyn.estimators.mixing import MixingSums
from hpcdyn.estimators.wham import listing
from hpcdyn.inputs.grids import centres_of
from hpcdyn.methods.pmf.hidden import HiddenColvars
from hpcdyn.methods.pmf.lattice import (
    FINE_WINDOWS,
    INTERVAL,
    gaps_from,
    lay_windows,
    read_lengths,
    restraints,
    spacings_of,
    steered,
    stiffest_springs,
    window_name,
)
from hpcdyn.methods.pmf.settings import PmfTable
from hpcdyn.methods.pmf.surface import SampledHistogram
from hpcdyn.methods.pmf.windows import UmbrellaWindow, cells_for, join, trapped
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.sampling.annealing import Annealed
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import UMBRELLA_WALKERS, Blocks, blocks_of, steps_between_saves

SPREAD = 0.5  # the standard deviation that a window aims at, in spacings
FURTHEST = 4.0  # spacings that a centre may move from its place, to offset a slope
TUNINGS = 5
ATTEMPTS = 4
APART = 3.0  # the spread between walkers over that within one, past which they do not mix
GROUPS = 16
_CHUNK = 4000  # frames


@stored("window-progress")
@dataclass(eq=False)
class _Progress:
    """A window that has been tuned, and what its present attempt has gathered."""

    walkers: Walkers
    centres: Floats
    springs: Floats
    attempt: int = 0
    histograms: list[SparseSums] = field(default_factory=list)  # one for each chunk of frames
    mixing: list[MixingSums] = field(default_factory=list)  # likewise
    moments: list[Floats] = field(default_factory=list)  # likewise: [power][colvar][walker]


class Umbrellas:
    """Plain umbrella windows: a walker stays in its window for good.

    Window i holds U_i(q) = sum over colvars of k_i (q - c_i)^2 / 2, and WHAM joins them. A
    window's walkers share its tuned k and c, so a slow coordinate can bias them all alike.
    """

    def __init__(self, table: PmfTable, grid: Grid, numbers: list[int], setup: Setup) -> None:
        self.warm_up, self.steps = read_lengths(table, setup)
        self.numbers = tuple(numbers)
        self.lattice = lay_windows(table.windows, grid, FINE_WINDOWS)
        self.spacings = spacings_of(self.lattice)
        self.places = centres_of(self.lattice)
        self.cells = cells_for(grid, SPREAD * self.spacings)
        self.walkers = table.walkers or UMBRELLA_WALKERS.of(setup)
        self.hidden = HiddenColvars(self.numbers, grid, setup)
        self.chunk = _CHUNK
        if setup.revision > 1:
            self.chunk = min(_CHUNK, steps_between_saves(setup) // INTERVAL)

    def expected_steps(self) -> float:
        return len(self.places) * self.walkers * (self.steps + self.warm_up + 1000)

    def parallel_blocks(self, engine: Engine) -> Blocks:
        return Blocks(len(self.places), "pmf.windows")

    def sample(self, session: Session, outcome: Outcome) -> SampledHistogram:
        driver, annealed = session.driver, self.hidden.anneal(session)
        done: dict[int, UmbrellaWindow] = {}

        def work(number: int) -> None:
            driver.send_to_root({number: self._window(session, number)})

        session.set_interim_estimate(lambda _: Outcome({"windows_done": Estimate(len(done))}))
        driver.stages.begin("Sampling the windows", calls=1)
        driver.reduce(
            "pmf.windows",
            len(self.places),
            work,
            lambda *_: None,
            steps=self.expected_steps(),
            on_receive=done.update,
        )
        windows = [done[number] for number in sorted(done)]
        outcome.notes.append(
            f"{len(self.places):,} umbrella windows have {self.walkers} walkers each."
        )
        advice = (
            "Lengthen pmf.equilibration, or raise pmf.windows.",
            "Raise pmf.windows, or narrow pmf.range to where the system can go.",
        )

        def finish() -> tuple[SampledHistogram, list[Diagnostic]]:
            sampled = join(windows, self.cells, min(GROUPS, self.walkers), RunError, advice)
            is_checked = session.engine.setup.revision > 1
            return sampled, self._warnings(windows, sampled, annealed) if is_checked else []

        sampled, warnings = driver.on_root(finish)
        outcome.warnings += warnings
        return sampled

    def _warnings(
        self, windows: list[UmbrellaWindow], sampled: SampledHistogram, annealed: Annealed | None
    ) -> list[Diagnostic]:
        halves = [
            reduce(MixingSums.beside, [w.mixing[half] for w in windows if w.mixing])
            for half in range(2)
        ]
        warnings = self.hidden.warnings(halves, annealed, "remove pmf.exchange = false")
        if names := trapped(windows, sampled):
            message = (
                "These windows are stuck away from where the others say that they should be, which "
                f"biases the whole profile: {listing(names)}. Remove pmf.exchange = false."
            )
            warnings.append(Diagnostic("trapped-windows", message))
        return warnings

    def _window(self, session: Session, number: int) -> UmbrellaWindow:
        engine, place = session.engine, self.places[number]
        state: _Progress | None = session.driver.restart()
        if state is None:
            places, first = np.repeat(place[:, None], self.walkers, axis=1), number * self.walkers
            walkers = steered(engine, self.numbers, self.lattice, places, "umbrellas", first)
            state = _Progress(walkers, *self._tuned(engine, walkers, place))
        while (drifting := self._produce(session, state, place)) and state.attempt + 1 < ATTEMPTS:
            state = _Progress(state.walkers, state.centres, state.springs, state.attempt + 1)
        half = len(state.mixing) // 2
        return UmbrellaWindow(
            window_name(number, place),
            state.centres,
            state.springs,
            drifting,
            SparseSums.total(state.histograms),
            [reduce(add, state.mixing[:half]), reduce(add, state.mixing[half:])],
        )

    def _produce(self, session: Session, state: _Progress, place: Floats) -> bool:
        """Finish an attempt. Returns whether its two halves, or its walkers, disagree."""
        engine, states = session.engine, tuple(session.engine.setup.states.values())
        record = Record(INTERVAL, self.numbers + self.hidden.numbers, states)
        biases = restraints(engine, self.numbers, state.springs, state.centres)
        groups = np.arange(self.walkers) % GROUPS
        half = self.steps // INTERVAL // 2
        for chunk in (2 * blocks_of(half, self.chunk))[len(state.moments) :]:
            session.driver.save_restart(state)
            frames = engine.run(state.walkers, len(chunk) * INTERVAL, biases=biases, record=record)
            values = frames.values.transpose(1, 0, 2)
            biased = values[: len(place)]
            masks = frames.state_mask[:, 0] if states else np.zeros(1, np.uint8)
            cells, gaps = cells_of(self.cells, biased), gaps_from(self.lattice, biased, place)
            state.histograms.append(weighted_histogram(cells, groups, masks, 1.0))
            state.mixing.append(self.hidden.sums(values, np.zeros(cells.shape, int)))
            state.moments.append(np.array([gaps.sum(axis=1), np.square(gaps).sum(axis=1)]) / half)

        middle = len(state.moments) // 2
        # [half][power][colvar][walker]
        sums = np.array([sum(state.moments[:middle]), sum(state.moments[middle:])])
        shifts = sums[1, 0] - sums[0, 0]
        spread = np.sqrt(
            np.maximum(sums[:, 1].mean(axis=2) - sums[:, 0].mean(axis=2) ** 2, 0).mean(axis=0)
        )
        noise = shifts.std(axis=1, ddof=1) / np.sqrt(self.walkers)
        drifting = np.abs(shifts.mean(axis=1)) > np.maximum(spread, 5 * noise)
        means, squares = sums.mean(axis=0)
        apart = means.var(axis=1) > APART**2 * (squares - means**2).mean(axis=1)
        return bool((drifting | apart).any())

    def _tuned(self, engine: Engine, walkers: Walkers, place: Floats) -> tuple[Floats, Floats]:
        """Offset the free energy's slope by the centre, and its curvature by the spring (in kT)."""
        system, dynamics = engine.system, engine.setup.dynamics
        wanted = (SPREAD * self.spacings) ** -2.0
        stiffest = stiffest_springs(engine, walkers, self.numbers)
        furthest = np.array([min(FURTHEST * a.width, a.period / 4 or np.inf) for a in self.lattice])
        centres, springs = place, np.minimum(2 * wanted, stiffest)
        steps = self.warm_up // (TUNINGS + 1)
        quick = dynamics.thermostatted(system)
        for _ in range(TUNINGS):
            biases = restraints(engine, self.numbers, springs, centres)
            frames = engine.run(
                walkers, steps, dynamics=quick, biases=biases, record=Record(INTERVAL, self.numbers)
            )
            gaps = gaps_from(
                self.lattice, frames.values[len(frames.values) // 3 :].transpose(1, 0, 2), place
            )
            mean, variance = gaps.mean(axis=(1, 2)), gaps.var(axis=(1, 2))
            slope = springs * (centres - place - mean)
            curvature = 1 / variance - springs
            springs = np.clip(wanted - curvature, np.maximum(springs / 2, wanted / 2), 2 * springs)
            slope -= np.clip(curvature, 0, 4 * wanted) * mean
            springs = np.minimum(
                np.maximum(springs, np.minimum(np.abs(slope) / furthest, 8 * wanted)), stiffest
            )
            centres = place + np.clip(slope / springs, -furthest, furthest)
        engine.run(
            walkers,
            steps,
            dynamics=quick,
            biases=restraints(engine, self.numbers, springs, centres),
        )
        return centres, springs
