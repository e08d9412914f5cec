"""The chance of reaching the product before the reactant, by shooting."""

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.committors import contours, pooled, separatrix_normal
from hpcdyn.estimators.histograms import Axis, Grid, cells_of, shape_of
from hpcdyn.estimators.moments import mean_and_spread, moment_sums
from hpcdyn.estimators.transitions import PRODUCT, REACTANT
from hpcdyn.inputs.configurations import doubts_about
from hpcdyn.inputs.grids import (
    axes_of,
    centres_of,
    find_colvars,
    grid_within,
    read_bins,
    read_bounds,
    read_point,
)
from hpcdyn.inputs.states import find_state_pair
from hpcdyn.inputs.times import ShotLimits
from hpcdyn.io.frames import write_trajectories
from hpcdyn.methods.base import Method
from hpcdyn.methods.committor.settings import CommittorTable
from hpcdyn.methods.committor.sources import AtPoints, Configurations, from_files
from hpcdyn.results import Diagnostic, Estimate, Outcome, per_colvar
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.shooting import ShootingQueue
from hpcdyn.sampling.sizing import COMMITTOR_WIDTH, StepRange
from hpcdyn.systems.system import Molecule

DEFAULT_BINS = 10
MOST_POINTS = 10**5
MOST_CONFIGURATIONS = 10**6
WIDE = 0.15  # the spread of true committors at one point, past which the colvars are poor
LOST = 0.01  # of the shots


class Committor(Method):
    """The committor p_B(x): the chance that a trajectory from x reaches `to` before `from`.

    It is estimated as n_B / (n_A + n_B), where n_A and n_B count the shots with Maxwell momenta
    that end in each state (Ma, Nag and Dinner 2006). Shots that reach neither are counted and left
    out. At a point in colvars, it is averaged over configurations that are sampled under a
    restraint there.
    """

    settings = CommittorTable

    def __init__(self, table: CommittorTable, setup: Setup) -> None:
        self.doubts = doubts_about("committor.configurations", table.configurations, setup.system)
        self.table, self.states = table, find_state_pair("committor", table, setup)
        self.limits = ShotLimits.of("committor", table.interval, table.max_length, setup)
        self.numbers, self.colvars = find_colvars("committor.colvars", table.colvars or [], setup)
        gridded = table.range is not None or table.bins is not None
        if bool(table.points) == bool(table.configurations or gridded):
            raise InputError(
                "[committor] needs one source: `configurations`, `points`, or a grid by `range` "
                "and `bins`."
            )
        if (table.points or gridded) and not table.colvars:
            raise InputError("committor.colvars is missing. Name those of the points or the grid.")
        self.grid: Grid | None = None
        if gridded:
            bins = read_bins(
                "committor.bins", table.bins or [DEFAULT_BINS], len(self.colvars), MOST_POINTS
            )
            bounds = read_bounds("committor.range", table.range, self.colvars)
            self.grid = grid_within("committor.range", bounds, bins, self.colvars)
        self.source = None
        if not table.configurations:
            given = [read_point("committor.points", p, self.colvars) for p in table.points or []]
            points = centres_of(self.grid) if self.grid else np.array(given)
            self.source = AtPoints(table, self.numbers, points, setup)
            if len(points) * self.source.samples > MOST_CONFIGURATIONS:
                raise InputError(
                    f"That is over {MOST_CONFIGURATIONS:,} configurations. Lower committor.samples."
                )
        # A block is this many lanes, each of which takes so many shots in turn.
        self.lanes = COMMITTOR_WIDTH.of(setup)
        self.turns = 32 if isinstance(setup.system, Molecule) else 8

    def step_range(self) -> StepRange:
        table, source = self.table, self.source
        longest = table.shots * self.limits.interval * self.limits.max_frames
        advice = "lower committor.shots or committor.max_length"
        if not source:
            return StepRange(table.shots * self.limits.interval, table.count * longest, advice)
        fewest = len(source.points) * source.samples * source.steps
        return StepRange(fewest, fewest + len(source.points) * longest, advice)

    def run(self, session: Session) -> Outcome:
        driver, engine, outcome = session.driver, session.engine, Outcome()
        if self.source:
            sampled = self.source.sample(session, outcome)
        else:
            sampled = from_files(session, self.table, self.states, outcome)
        positions, each = sampled.positions, -(-self.table.shots // sampled.samples)
        inside = engine.geometry.classify(positions, self.states)
        self.states.check_apart(inside)
        counts = np.zeros((positions.shape[1], 4))  # by end state, and then the frames until it
        counts[np.flatnonzero(inside), inside[inside > 0]] = each
        outside, size = np.flatnonzero(inside == 0), self.lanes * self.turns

        def work(block: int) -> tuple[int, Floats]:
            owners = np.arange(block * size, min((block + 1) * size, each * len(outside))) // each
            return int(owners[0]), self._shoot(engine, positions, outside, owners, block)

        def so_far(part: tuple[int, Floats] | None) -> Outcome:
            first, seen = part or (0, counts[:0])
            early = counts.copy()
            early[outside[first : first + len(seen)]] = seen
            hits, shots = early[:, PRODUCT], early[:, PRODUCT] + early[:, REACTANT]
            value, error, _ = pooled(*(row.reshape(-1, sampled.samples) for row in (hits, shots)))
            return Outcome(
                {"committor": Estimate(value, error), "shots": Estimate(int(shots.sum()))}
            )

        session.set_interim_estimate(so_far)
        if len(outside):
            blocks = -(-each * len(outside) // size)
            driver.stages.begin("Shooting", calls=1)
            counts[outside] = driver.reduce("committor.shoot", blocks, work, _joined)[1]
        return driver.on_root(lambda: self._conclude(session, sampled, counts, outcome))

    def _shoot(
        self, engine: Engine, positions: Floats, outside: Integers, owners: Integers, block: int
    ) -> Floats:
        stream = engine.setup.stream("committor")
        queue = ShootingQueue(
            engine, self.states, self.limits.interval, self.lanes, stream, block * self.lanes
        )
        counts, launched = np.zeros((owners[-1] - owners[0] + 1, 4)), 0
        while launched < len(owners) or not queue.is_idle:
            if len(tags := owners[launched : launched + queue.free]):
                shots = queue.thermal(positions.take(outside[tags], axis=1))
                queue.launch(shots, tags - owners[0], self.limits.max_frames)
                launched += len(tags)
            batch = queue.advance()
            np.add.at(counts, (batch.tags[batch.ended], batch.end_states[batch.ended]), 1)
            np.add.at(counts[:, 3], batch.tags[batch.ended], batch.lengths[batch.ended])
        return counts

    def _conclude(
        self, session: Session, sampled: Configurations, counts: Floats, outcome: Outcome
    ) -> Outcome:
        engine, store, results = session.engine, session.store, outcome.results
        hits, shots = counts[:, PRODUCT], counts[:, PRODUCT] + counts[:, REACTANT]
        store.put("configurations", sampled.positions.T, engine.system.unit("nm"))
        frames = [sampled.positions.T]
        outcome.notes += write_trajectories(store, engine.system, frames, 0, "The configurations")
        store.put("hits", hits, "")
        store.put("shots", shots, "")
        hits, shots = hits.reshape(-1, sampled.samples), shots.reshape(-1, sampled.samples)
        committor, error, spread = pooled(hits, shots)
        points = (
            self.source.points
            if self.source
            else engine.geometry.measure(sampled.positions, self.numbers).T
        )
        labels = tuple(f"at {', '.join(f'{value:.4g}' for value in point)}" for point in points)
        results["committor"] = Estimate(committor, error, "", labels if self.table.points else ())
        total, lost = int(counts[:, :3].sum()), int(counts[:, 0].sum())
        spacing = self.limits.interval * engine.setup.dynamics.timestep
        results["shots"], results["uncommitted"] = Estimate(total), Estimate(lost)
        results["commitment_time"] = Estimate(
            spacing * counts[:, 3].sum() / total, None, engine.system.unit("ps")
        )
        if lost > LOST * total or (counts[:, 0] > 0.2 * counts[:, :3].sum(axis=1)).mean() > LOST:
            longest = f"{self.limits.max_frames * spacing:g} {engine.system.unit('ps')}".rstrip()
            message = (
                f"{lost:,} of {total:,} shots reached neither state in {longest}. They are left "
                "out, which may bias the committor. Raise committor.max_length, or look for a "
                "third basin."
            )
            outcome.warnings.append(Diagnostic("uncommitted", message))
        self._test_histograms(hits, shots, committor, spread, outcome)
        if self.colvars:
            results["points"] = per_colvar(points, None, self.colvars)
            self._map(points, hits.sum(axis=1), shots.sum(axis=1), outcome)
        return outcome

    def _test_histograms(
        self, hits: Floats, shots: Floats, committor: Floats, spread: Floats, outcome: Outcome
    ) -> None:
        """Over each point's configurations, or over all that were read."""
        if not self.source:
            hits, shots = hits.reshape(1, -1), shots.reshape(1, -1)
            committor, _, spread = pooled(hits, shots)
        if hits.shape[1] < 2:
            return
        rows = [
            np.bincount(
                np.minimum(10 * mine[some > 0] // some[some > 0], 9).astype(int), minlength=10
            )
            for mine, some in zip(hits, shots, strict=True)
        ]
        outcome.results["histogram"] = Estimate(np.array(rows))
        labels = outcome.results["committor"].labels
        outcome.results["spread"] = Estimate(spread, None, "", labels)
        middling = spread[(np.abs(committor - 0.5) < 0.25) & np.isfinite(spread)]
        if self.source and len(middling) and (typical := np.median(middling)) > WIDE:
            message = (
                f"Where the committor is near 1/2, it varies by {typical:.2f} between "
                f"configurations with the same {' and '.join(self.table.colvars or [])}. So "
                "another coordinate matters; [select] can find it from this result."
            )
            outcome.warnings.append(Diagnostic("poor-colvars", message))

    def _map(self, points: Floats, hits: Floats, shots: Floats, outcome: Outcome) -> None:
        """Averages on a grid, the isocommittors through it, and the normal of the middle one."""
        results, near = outcome.results, points.copy()
        for column, colvar in zip(near.T, self.colvars, strict=True):
            middle = mean_and_spread(
                moment_sums(column[None], 0.0, colvar.period), 0.0, colvar.period
            )[0][0]
            column[:] = middle + colvar.difference(column, middle)
        with np.errstate(invalid="ignore"):
            if len(self.colvars) > 1 and (normal := separatrix_normal(near, hits / shots)):
                results["normal"] = Estimate(*normal, "", tuple(self.table.colvars or ()))
        grid = self.grid
        if not self.source and not grid and len(self.colvars) <= 2 and np.ptp(near, axis=0).all():
            bounds = zip(*np.quantile(near, [0.01, 0.99], axis=0), self.colvars, strict=True)
            grid = tuple(Axis(a, b + 1e-9, DEFAULT_BINS, c.period) for a, b, c in bounds)
        if not grid:
            return
        cells, shape = cells_of(grid, points.T), shape_of(grid)
        sums = [np.bincount(cells + 1, part, np.prod(shape) + 1)[1:] for part in (hits, shots)]
        table = (sums[0] / np.where(sums[1] > 0, sums[1], np.nan)).reshape(shape)
        results["axes"], results["map"] = axes_of(grid, self.colvars), Estimate(table)
        if len(grid) == 2:
            lines = contours(grid[0].centres, grid[1].centres, table)
            units = "", *(colvar.unit for colvar in self.colvars)
            results["isocommittors"] = Estimate(
                lines, None, units, ("committor", *(self.table.colvars or ()))
            )


def _joined(left: tuple[int, Floats], right: tuple[int, Floats]) -> tuple[int, Floats]:
    """Counts from a first configuration on. Neighbouring blocks may share one."""
    offset = right[0] - left[0]
    counts = np.zeros((offset + len(right[1]), 4))
    counts[: len(left[1])] = left[1]
    counts[offset:] += right[1]
    return left[0], counts
