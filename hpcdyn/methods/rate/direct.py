"""C(t) from long plain runs or users' series, with sliding time origins (Ma 2006, Eq. 10)."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Bytes, Floats
from hpcdyn.engines.batches import Record
from hpcdyn.engines.engine import Engine
from hpcdyn.engines.recordings import read_stretches
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.crossings import events, from_origins
from hpcdyn.estimators.transitions import REACTANT, Tally
from hpcdyn.methods.ends import Ends
from hpcdyn.methods.equilibrium import Pool
from hpcdyn.methods.method import Outcome, Session, stint
from hpcdyn.methods.rate.analysis import Analysis
from hpcdyn.methods.rate.schedule import Schedule
from hpcdyn.methods.rate.scheme import Question, Scheme, Sums
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.methods.starts import Generated
from hpcdyn.parallel.progress import Lot
from hpcdyn.systems.system import Molecule

GROUPS = 32
_CHUNK = 2**18  # frames


@dataclass(eq=False)
class Sliding:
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
    def of(frames: int, every: int, groups: int) -> "Sliding":
        return Sliding(every, (frames - 1) * every, np.zeros(groups), np.zeros((3, groups, frames)))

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

    def tally(self) -> Tally:
        count = max(round(self.weights.sum()), 1)
        nothing = np.zeros((len(self.weights), 0, self.changes.shape[2]))
        shares = np.full(max(self.seen, 1), self.transitions / max(self.seen, 1))
        return Tally.of_crossings(count, self.weights, self.changes, nothing, shares)


class LongRuns(Scheme):
    """``cap`` runs of ``steps`` each, from points in the reactant."""

    def __init__(
        self, question: Question, pool: Pool, steps: int, runs: int | None, setup: Setup
    ) -> None:
        self.question, self.starts, self.steps = question, Generated(pool, 1), steps
        self.width = (
            1 if setup.engine == "openmm" else 16 if isinstance(setup.system, Molecule) else 64
        )
        self.cap = runs or 10**6
        self.blocks = -(-self.cap // self.width)
        self.first_round = max(GROUPS // self.width, 2)

    def sample(self, session: Session, blocks: range, label: str) -> Sums:
        runs = min(blocks.stop * self.width, self.cap) - blocks.start * self.width
        return session.driver.reduce(
            len(blocks),
            lambda n: self._block(session, blocks[n]),
            Sums.__add__,
            label=label,
            steps=runs * self.steps,
            lot=Lot(blocks.start, self.width, runs),
        )

    def _block(self, session: Session, block: int) -> Sums:
        engine, driver = session.engine, session.driver
        question, schedule = self.question, self.question.schedule
        members = range(block * self.width, min((block + 1) * self.width, self.cap))
        record = Record(schedule.interval, states=question.states)
        if (kept := driver.kept()) is None:
            points, groups = next(self.starts.points(engine, members, 1, None))
            walkers = engine.walkers(points, engine.setup.stream("long runs"), members[0])
            tail = np.full((1, len(members)), REACTANT, np.uint8)
            kept = (
                0,
                walkers,
                groups,
                Sliding.of(schedule.frames, 1, self.starts.groups),
                tail,
                np.zeros(len(members)),
            )
        first, walkers, groups, sliding, tail, heat = kept
        most = max(min(_CHUNK // 16, stint(engine) // schedule.interval), schedule.frames)
        for done in range(first, self.steps // schedule.interval, most):
            count = min(most, self.steps // schedule.interval - done)
            frames = engine.run(walkers, count * schedule.interval, record=record)
            question.check_apart(frames.visits)
            visits, heat = np.vstack([tail, frames.visits[:, 0]]), heat + frames.heat
            for series, group in zip(visits.T, groups, strict=True):
                sliding.add(series, group)
            tail = visits[-sliding.rows :]
            driver.keep((done + most, walkers, groups, sliding, tail, heat))
        counted = sliding.tally()
        return Sums(counted, float(np.square(heat).mean()) * counted.count)


def from_data(engine: Engine, table: RateTable, ends: Ends) -> tuple[Analysis, Outcome]:
    """The origins are cut into stretches of equal length, which are the groups."""
    data = read_stretches(engine, [], ends.states)
    if table.duration < 2 * data.timestep * (1 - 1e-6) or (
        table.interval or np.inf
    ) < data.timestep * (1 - 1e-6):
        raise InputError(
            f"The data are sampled too coarsely: rows are {data.timestep:g} apart. Lengthen "
            "rate.duration or rate.interval, or record more often."
        )
    schedule = Schedule.of(table, data.timestep)
    sliding = Sliding.of(schedule.frames, schedule.interval, GROUPS)
    total, before = sum(max(len(visits) - sliding.rows, 0) for visits in data.visits), 0
    for visits in (visits for visits in data.visits if len(visits) > sliding.rows):
        ends.check_apart(visits)
        origins = len(visits) - sliding.rows
        edges = np.clip(np.arange(GROUPS + 1) * total // GROUPS - before, 0, origins)
        for group in np.flatnonzero(np.diff(edges)):
            sliding.add(visits[edges[group] : edges[group + 1] + sliding.rows], int(group))
        before += origins
    counted = sliding.tally()
    if not counted.weights.any():
        raise InputError(
            f"No row in states.{ends.reactant.name} has rate.duration of data after it. Shorten "
            "that, or check the state."
        )
    outcome = Outcome(warnings=data.warnings, notes=data.notes)
    return Analysis(counted, schedule.spacing, schedule.window), outcome
