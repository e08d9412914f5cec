"""New trajectories for a diffusion tensor: held at each position, or released from it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import Engine, Record, Setup
from hpcdyn.errors import RunError
from hpcdyn.estimators.diffusion import block_sums, padded, read
from hpcdyn.estimators.transitions import by_group
from hpcdyn.inputs.grids import read_point
from hpcdyn.inputs.times import equilibration_steps
from hpcdyn.methods.diffusion.lags import GROUPS, LAGS, DiffusionSums, choose_window
from hpcdyn.methods.diffusion.settings import DiffusionTable
from hpcdyn.parallel.records import BlockLayout
from hpcdyn.results import Diagnostic, Outcome
from hpcdyn.sampling.restrained import REACHED, RestrainedWalkers, sample_restrained
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import DIFFUSION_STEPS, DIFFUSION_WIDTH, StepRange
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Molecule

SLACK = 2.0  # a restraint's width, over the tightest
FINER = 16  # Euler's step biases the restrained estimator by 6%, and this part of it by 0.4%
LONGEST_WINDOW = 2**13  # frames
_CHUNK, _FOLD = 1024, 32  # frames


class SimulatedDiffusion:
    """A block is ``width`` new walkers at one position. Blocks are added to meet a precision."""

    def __init__(
        self,
        table: DiffusionTable,
        estimator: str,
        numbers: list[int],
        places: Floats,
        setup: Setup,
    ) -> None:
        self.estimator, self.numbers, self.places = estimator, tuple(numbers), places
        self.colvars = [setup.colvars[number] for number in numbers]
        self.dynamics, molecular = setup.dynamics, isinstance(setup.system, Molecule)
        self.width = DIFFUSION_WIDTH.of(setup)
        self.budget = table.steps or DIFFUSION_STEPS.of(setup)
        self.first_round = max(GROUPS // self.width, 2 if len(places) == 1 else 1)
        self.precision = table.precision or (0.01 if len(places) == 1 else 0.03)
        self.settling = equilibration_steps("diffusion", table.equilibration, setup)
        self.widths = None
        if table.width is not None:
            self.widths = read_point("diffusion.width", table.width, self.colvars, "positive")
        self.window = 0  # steps
        if table.max_lag:
            self.window = count_steps(
                "diffusion.max_lag", table.max_lag, self.dynamics.timestep, least=2
            )
        self.interval = 2
        if estimator == "autocorrelation" and (tensor := self.dynamics.diffusion) is not None:
            roots = setup.system.root_masses
            rates = (
                tensor * roots[:, 0] ** 2
                if tensor.ndim == 1
                else np.linalg.eigvalsh(roots * tensor * roots.T)
            )
            finer = FINER * min(rates.max() / rates[rates > 0].min(), 20)
            self.dynamics = replace(self.dynamics, timestep=self.dynamics.timestep / finer)
            self.interval = 2 * FINER
        self.shots = 32 if molecular else 64

    def step_range(self) -> StepRange:
        """The first round is run whatever the cap."""
        fewest = len(self.places) * self.first_round * self.width * (self.settling + self.window)
        advice = "lower diffusion.steps or diffusion.equilibration"
        return StepRange(fewest, max(fewest, self.budget), advice)

    def sample(
        self, session: Session, outcome: Outcome, report: Callable[[DiffusionSums], None]
    ) -> DiffusionSums:
        """``report`` hears of the sums after each round."""
        session.driver.stages.plan(*["Choosing the longest lag"] * (not self.window), "Sampling")
        window = self.window or self._choose_window(session)
        session.driver.stages.begin("Sampling")
        found, done = None, np.zeros(len(self.places), int)
        goals = np.full(len(self.places), self.first_round)
        while (goals > done).any():
            before = session.driver.steps
            blocks = [(p, b) for p in range(len(done)) for b in range(done[p], goals[p])]
            part = self._run(session, blocks, window)
            found = part if found is None else replace(found, sums=found.sums + part.sums)
            report(found)
            cost, done = (session.driver.steps - before) / len(blocks), goals
            needs = np.array(
                [read(self.estimator, sums, found.times).precision for sums in found.sums]
            )
            growth = np.clip(1.1 * (np.minimum(needs, 1) / self.precision) ** 2, 1.2, 4)
            wanted = np.where(needs > self.precision, np.ceil(done * growth) - done, 0)
            affordable = (self.budget - session.driver.steps) / cost / max(wanted.sum(), 1)
            goals = done + (wanted * np.clip(affordable, 0, 1)).astype(int)
        if needs.max() > self.precision:
            message = (
                f"The run stopped at its cap of {self.budget:,.0f} steps, short of a precision of "
                f"{self.precision:g}. Raise diffusion.steps."
            )
            outcome.warnings.append(Diagnostic("precision-not-met", message))
        assert found
        return found

    def _choose_window(self, session: Session) -> int:
        """Lengthen a trial at the middle position until the estimator has all that it needs."""
        session.driver.stages.begin("Choosing the longest lag")
        restrained = self.estimator == "autocorrelation"
        window, first = 128 * self.interval if restrained else 8, 2**20
        while window < LONGEST_WINDOW * self.interval and session.driver.steps < self.budget / 32:
            blocks = [(len(self.places) // 2, first + b) for b in range(self.first_round)]
            trial = self._run(session, blocks, window)
            reading = read(self.estimator, trial.sums[len(self.places) // 2], trial.times)
            if restrained and reading.settled:
                return max(window, 4 * self.interval * 2 ** int(reading.taken.max()))
            if not restrained and (
                time := choose_window(self.estimator, reading, trial.times, trial.speeds)
            ):
                return max(round(time / self.dynamics.timestep), 8)
            window, first = 4 * window, first + self.first_round
        return window

    def _run(self, session: Session, blocks: list[tuple[int, int]], window: int) -> DiffusionSums:
        def work(number: int) -> tuple[dict[int, Floats], Floats, Floats]:
            place, block = blocks[number]
            first = (block * len(self.places) + place) * self.width
            held = self._held(session.engine, place, first)
            measure = self._restrained if self.estimator == "autocorrelation" else self._released
            sums, times, speeds = measure(session.engine, held, self.places[place], window)
            groups = (block * self.width + np.arange(self.width)) % GROUPS
            return {place: by_group(groups, GROUPS, sums)}, times, speeds / len(blocks)

        def merge(
            a: tuple[dict[int, Floats], Floats, Floats], b: tuple[dict[int, Floats], Floats, Floats]
        ) -> tuple[dict[int, Floats], Floats, Floats]:
            return a[0] | {p: sums + a[0].get(p, 0) for p, sums in b[0].items()}, a[1], a[2] + b[2]

        parts, times, speeds = session.driver.reduce(
            "diffusion.sample",
            len(blocks),
            work,
            merge,
            layout=BlockLayout((blocks, window)),
        )
        nothing = 0 * next(iter(parts.values()))
        return DiffusionSums(
            np.array([parts.get(p, nothing) for p in range(len(self.places))]), times, speeds
        )

    def _held(self, engine: Engine, place: int, first: int) -> RestrainedWalkers:
        centres = np.repeat(self.places[place][:, None], self.width, axis=1)
        held = sample_restrained(
            engine, self.numbers, centres, self.settling, first, self.widths, SLACK
        )
        if held.misses.max() > 2 * REACHED:
            point = ", ".join(f"{value:.4g}" for value in self.places[place])
            raise RunError(
                f"The restraint could not hold the system at ({point}). Choose a position that it "
                "can reach, or narrow diffusion.width."
            )
        return held

    def _offsets(self, values: Floats, origin: Floats) -> Floats:
        """From [frame][colvar][walker] to [colvar][walker][frame], running through any seam."""
        rows = zip(self.colvars, values.transpose(1, 2, 0), origin, strict=True)
        offsets = [(colvar.period, colvar.difference(row, at)) for colvar, row, at in rows]
        return np.array(
            [np.unwrap(row, period=period) if period else row for period, row in offsets]
        )

    def _restrained(
        self, engine: Engine, held: RestrainedWalkers, place: Floats, window: int
    ) -> tuple[Floats, Floats, Floats]:
        """The cut-offs run up to four windows, in a run of sixteen."""
        levels = int(np.log2(max(window // self.interval, 4))) + 4
        record, chunk = Record(self.interval, self.numbers), min(2**levels, _CHUNK)

        def run(frames: int) -> Floats:
            steps, biases = frames * self.interval, held.biases
            return engine.run(
                held.walkers, steps, dynamics=self.dynamics, biases=biases, record=record
            ).values

        for _ in range(-(-(2**levels) // (16 * chunk))):
            run(min(chunk, 2**levels // 16))
        # Short spans are summed as the run goes, and long ones from its means over _FOLD frames.
        folds, short, means = _FOLD.bit_length() - 1, [], []
        for _ in range(2**levels // chunk):
            offsets = self._offsets(run(chunk), place)
            short.append(block_sums(offsets, folds + 1))
            means.append(offsets.reshape(*offsets.shape[:2], -1, _FOLD).mean(axis=3))
        long = block_sums(np.concatenate(means, axis=2), levels - folds)
        sums = np.concatenate([np.sum(short, axis=0), long[:, 1:]], axis=1)
        times = self.interval * self.dynamics.timestep * 2.0 ** np.arange(levels - 1)
        return sums, times, np.zeros(len(place))

    def _released(
        self, engine: Engine, held: RestrainedWalkers, place: Floats, window: int
    ) -> tuple[Floats, Floats, Floats]:
        """Im and Roux's segments start at the position. The others have it as their middle."""
        setup, two_way = engine.setup, self.estimator == "maximum"
        reach = -(-window // 2) if two_way else window
        interval = -(-reach // LAGS)
        record = Record(interval, self.numbers, start=True)
        steps, walkers = reach // interval * interval, held.walkers
        spacing = interval * self.dynamics.timestep
        thermostat = setup.dynamics.thermostatted(setup.system, 50)
        sums, speeds = np.zeros(()), np.zeros(len(place))
        for shot in range(self.shots):
            engine.run(walkers, 25, dynamics=thermostat, biases=held.biases)
            step = shot * (steps + 1)
            ahead = engine.walkers(walkers.positions, setup.stream("ahead"), walkers.first, step)
            engine.start_thermostat(ahead, setup.dynamics)
            behind = ahead.reversed(setup.stream("behind"))
            future = self._offsets(engine.run(ahead, steps, record=record).values, place)
            speeds += (
                np.square((future[..., 1] - future[..., 0]) / spacing).mean(axis=1) / self.shots
            )
            if two_way:  # C(t) is half the slope of the mean square displacement
                moves = future - self._offsets(
                    engine.run(behind, steps, record=record).values, place
                )
                left = padded((moves[..., 1:] - moves[..., :-1]) / (2 * spacing))
                right = padded((moves[..., 1:] + moves[..., :-1]) / 2)
            else:
                origins = np.broadcast_to(future[..., :1], future[..., 1:].shape)
                left = right = padded(np.vstack([origins, future[..., 1:] - origins]))
            sums = sums + np.einsum("iwt,jwt->wtij", left, right)
        lags = np.arange(1.0, steps // interval + 1)
        return sums, spacing * (2 * lags - 1 if two_way else lags), speeds
