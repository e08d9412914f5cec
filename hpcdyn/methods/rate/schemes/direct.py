"""C(t) from long plain runs or users' series, with sliding time origins (Ma 2006, Eq. 10).

    C(t) = sum over origins s of h_A(s) h_B(s + t) / sum over s of h_A(s)

h_A and h_B are 1 in the reactant and in the product. Only origins that have a whole duration
after them are used, so every t has the same ones.
"""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Bytes, Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.colvars.states import StatePair
from hpcdyn.engines import Engine, Record, Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.crossings import events, from_origins
from hpcdyn.estimators.transitions import REACTANT, TransitionSums
from hpcdyn.inputs.series import read_time_series
from hpcdyn.methods.rate.analysis import RateAnalysis
from hpcdyn.methods.rate.schedule import Schedule
from hpcdyn.methods.rate.schemes.base import RateProblem, RateSums, Scheme
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.parallel.records import BlockLayout
from hpcdyn.results import Outcome
from hpcdyn.sampling.equilibration import EquilibriumSample
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import LONG_RUN_WIDTH, steps_between_saves
from hpcdyn.sampling.starting_points import GeneratedStarts

GROUPS = 32
_CHUNK = 2**18  # frames


@stored("sliding-sums")
@dataclass(eq=False)
class SlidingSums:
    """Sums over windows of ``frames`` points that are ``every`` rows apart.

    Each origin weighs 1 / rows in a window, so that the weights count whole trajectories.
    """

    every: int
    rows: int
    weights: Floats
    changes: Floats
    transitions: float = 0.0
    seen: int = 0

    @staticmethod
    def of(frames: int, every: int, groups: int) -> "SlidingSums":
        return SlidingSums(
            every, (frames - 1) * every, np.zeros(groups), np.zeros((3, groups, frames))
        )

    def add(self, visits: Bytes, group: int) -> None:
        """Every origin of one series that has a whole window after it."""
        for start in range(0, len(visits) - self.rows, _CHUNK):
            piece = visits[None, start : start + _CHUNK + self.rows]
            origins = (piece == REACTANT) * (np.arange(piece.shape[1]) < piece.shape[1] - self.rows)
            self.weights[group] += origins.sum() / self.rows
            if origins.any() and (kinds := events(piece)).any():
                lagged = from_origins(origins.astype(float), kinds)[:, 0, 1 : self.rows + 1].round()
                self.changes[:, group, 1:] += (
                    lagged.reshape(3, -1, self.every).sum(axis=2) / self.rows
                )
                self.transitions += lagged[1].sum() / self.rows
                self.seen += int(kinds[1, 0, self.rows :].sum())

    def total(self) -> TransitionSums:
        count = max(round(self.weights.sum()), 1)
        nothing = np.zeros((len(self.weights), 0, self.changes.shape[2]))
        shares = np.full(max(self.seen, 1), self.transitions / max(self.seen, 1))
        return TransitionSums.of_crossings(count, self.weights, self.changes, nothing, shares)


class LongRuns(Scheme):
    """``cap`` runs of ``steps`` each, from points in the reactant."""

    def __init__(
        self,
        problem: RateProblem,
        equilibrium: EquilibriumSample,
        steps: int,
        runs: int | None,
        setup: Setup,
    ) -> None:
        self.problem, self.starts, self.steps = problem, GeneratedStarts(equilibrium, 1), steps
        self.width = LONG_RUN_WIDTH.of(setup)
        self.cap = runs or 10**6
        self.blocks = -(-self.cap // self.width)
        self.first_round = max(GROUPS // self.width, 2)

    def sample(self, session: Session, blocks: range, label: str) -> RateSums:
        runs = min(blocks.stop * self.width, self.cap) - blocks.start * self.width
        return session.driver.reduce(
            "rate.long-runs",
            len(blocks),
            lambda n: self._block(session, blocks[n]),
            label=label,
            steps=runs * self.steps,
            layout=BlockLayout(blocks.start, self.width, runs),
        )

    def _block(self, session: Session, block: int) -> RateSums:
        engine, driver = session.engine, session.driver
        problem, schedule = self.problem, self.problem.schedule
        members = range(block * self.width, min((block + 1) * self.width, self.cap))
        record = Record(schedule.interval, states=problem.states)
        if (kept := driver.restart()) is None:
            points, groups = next(self.starts.points(engine, members, 1, None))
            walkers = engine.walkers(points, engine.setup.stream("long runs"), members[0])
            tail = np.full((1, len(members)), REACTANT, np.uint8)
            kept = (
                0,
                walkers,
                groups,
                SlidingSums.of(schedule.frames, 1, self.starts.groups),
                tail,
                np.zeros(len(members)),
            )
        first, walkers, groups, sliding, tail, energy_change = kept
        most = max(
            min(_CHUNK // 16, steps_between_saves(engine.setup) // schedule.interval),
            schedule.frames,
        )
        for done in range(first, self.steps // schedule.interval, most):
            count = min(most, self.steps // schedule.interval - done)
            frames = engine.run(walkers, count * schedule.interval, record=record)
            problem.states.check_apart(frames.state_mask)
            visits = np.vstack([tail, frames.state_mask[:, 0]])
            energy_change = energy_change + frames.energy_change
            for series, group in zip(visits.T, groups, strict=True):
                sliding.add(series, group)
            tail = visits[-sliding.rows :]
            driver.save_restart((done + most, walkers, groups, sliding, tail, energy_change))
        counted = sliding.total()
        return RateSums(counted, float(np.square(energy_change).mean()) * counted.count)


def from_data(engine: Engine, table: RateTable, states: StatePair) -> tuple[RateAnalysis, Outcome]:
    """The origins are cut into stretches of equal length, which are the groups."""
    data = read_time_series(engine, [], states)
    assert table.duration
    if table.duration < 2 * data.timestep * (1 - 1e-6) or (
        table.interval or np.inf
    ) < data.timestep * (1 - 1e-6):
        raise InputError(
            f"The data are sampled too coarsely: rows are {data.timestep:g} apart. Lengthen "
            "rate.duration or rate.interval, or record more often."
        )
    schedule = Schedule.of(table, data.timestep)
    sliding = SlidingSums.of(schedule.frames, schedule.interval, GROUPS)
    total, before = sum(max(len(visits) - sliding.rows, 0) for visits in data.visits), 0
    for visits in (visits for visits in data.visits if len(visits) > sliding.rows):
        states.check_apart(visits)
        origins = len(visits) - sliding.rows
        edges = np.clip(np.arange(GROUPS + 1) * total // GROUPS - before, 0, origins)
        for group in np.flatnonzero(np.diff(edges)):
            sliding.add(visits[edges[group] : edges[group + 1] + sliding.rows], int(group))
        before += origins
    counted = sliding.total()
    if not counted.weights.any():
        raise InputError(
            f"No row in states.{states.reactant.name} has rate.duration of data after it. Shorten "
            "that, or check the state."
        )
    outcome = Outcome(warnings=data.warnings, notes=data.notes)
    return RateAnalysis(counted, schedule.spacing, schedule.window), outcome
