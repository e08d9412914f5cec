"""Transition path sampling: finds first paths, runs the chains, and stores some of their paths."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError
from hpcdyn.inputs.states import find_state_pair, given_coordinate
from hpcdyn.inputs.times import ShotLimits
from hpcdyn.io.frames import write_trajectories
from hpcdyn.io.store import Store
from hpcdyn.methods.base import Method
from hpcdyn.methods.paths.chains import PathChains, ShootingPoints
from hpcdyn.methods.paths.mixing import Mixing
from hpcdyn.methods.paths.settings import PathsTable
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.sampling.checks import monitored_colvars
from hpcdyn.sampling.coordinate.search import find_coordinate, points_in
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import PATH_WIDTH, Blocks
from hpcdyn.systems.system import Molecule

BURN_IN = 0.25  # of the moves, run beforehand
MOST_KEPT = 1024  # paths, by default


@stored("path-history")
@dataclass(frozen=True, eq=False)
class PathHistory:
    """``series`` is [move][accepted, length, then the monitored colvars at mid-path][chain]."""

    series: Floats
    too_long: int

    def __add__(self, other: "PathHistory") -> "PathHistory":
        series = np.concatenate([self.series, other.series], axis=2)
        return PathHistory(series, self.too_long + other.too_long)


class Paths(Method):
    """Transition path sampling, as Ma, Nag and Dinner (2006) use it to harvest configurations.

    A move shoots both ways, with fresh momenta, from one of the n frames of a path. A new path of m
    frames that joins the two states is accepted with the chance min(1, n / m). Unlike the paper's,
    our paths have a free length. ``duration`` is their mean length in time, and its error is from
    the spread between independent chains.
    """

    settings = PathsTable

    def __init__(self, table: PathsTable, setup: Setup) -> None:
        self.table, self.states = table, find_state_pair("paths", table, setup)
        self.limits = ShotLimits.of("paths", table.interval, table.max_length, setup)
        self.coordinate = given_coordinate("paths.coordinate", table.coordinate, setup)
        molecular = isinstance(setup.system, Molecule)
        self.width = PATH_WIDTH.of(setup)
        self.count = table.chains or self.width * (4 if molecular else 2)
        self.burn_in = int(BURN_IN * table.moves)
        self.keep = min(table.keep, table.moves)
        if "keep" not in table.model_fields_set:
            self.keep = min(self.keep, max(MOST_KEPT // self.count, 1))

    def parallel_blocks(self, engine: Engine) -> Blocks:
        return Blocks(-(-self.count // self.width), "paths.chains")

    def run(self, session: Session) -> Outcome:
        driver, engine, moves = session.driver, session.engine, self.table.moves
        driver.stages.plan("Finding the barrier", "Shooting paths")
        driver.stages.begin("Finding the barrier")
        first_points, name = self._first_points(session)
        keep = {self.burn_in + (k + 1) * moves // self.keep - 1 for k in range(self.keep)}
        kept: dict[int, list[Floats]] = {}

        def work(block: int) -> PathHistory:
            members = range(block * self.width, min((block + 1) * self.width, self.count))
            chains = PathChains(engine, self.states, self.limits, first_points, members)
            if not chains.run(self.burn_in + moves, keep):
                raise self.states.unjoined(
                    f"No shot from the barrier along {name} reached both. Raise paths.max_length, "
                    "shorten paths.interval, or name another paths.coordinate."
                )
            driver.send_to_root({block: [path for chain in chains.members for path in chain.kept]})
            return self._history(engine, chains)

        blocks = -(-self.count // self.width)
        session.set_interim_estimate(lambda part: part and self._conclude(part, engine.setup))
        driver.stages.begin("Shooting paths", calls=1)
        history = driver.reduce("paths.shoot", blocks, work, on_receive=kept.update)
        paths = [path for block in sorted(kept) for path in kept[block]]
        driver.on_root(lambda: self._store(session.store, engine, paths))
        outcome = self._conclude(history, engine.setup)
        outcome.notes.append(f"The first paths were shot from the barrier along {name}.")
        spacing = self.limits.interval * engine.setup.dynamics.timestep
        outcome.notes += driver.on_root(
            lambda: write_trajectories(session.store, engine.system, paths, spacing, "The paths")
        )
        return outcome

    def _first_points(self, session: Session) -> tuple[ShootingPoints, str]:
        """Points near each channel's top, in proportion to its flux; and the coordinate's name."""
        in_reactant = points_in(session, self.states, self.states.reactant, self.width)
        found = find_coordinate(
            session, self.states, in_reactant, "paths.coordinate", self.coordinate
        )
        if found is None:
            raise InputError(
                "The two states overlap in each of their colvars, so none can serve as a "
                "reaction coordinate. Add paths.coordinate."
            )
        engine, profile = found.session.engine, found.profile
        points = found.points[:, engine.geometry.classify(found.points, self.states) == 0]
        if not points.size:
            raise InputError(
                f"states.{self.states.reactant.name} and states.{self.states.product.name} leave "
                "no room for a path between them. Narrow them."
            )
        values = engine.geometry.measure(points, [profile.number])[0]
        chances = np.zeros(len(values))
        for top in profile.channels:
            offsets = profile.colvar.difference(values, top.place) / max(top.width, profile.spacing)
            near = (1 + offsets**2) ** -2.0  # its tails serve where the coordinate is poor
            chances += np.exp(profile.barrier - top.height) * near / near.sum()
        return ShootingPoints(
            np.ascontiguousarray(points), chances / chances.sum()
        ), profile.colvar.name

    def _history(self, engine: Engine, chains: PathChains) -> PathHistory:
        columns = []
        for chain in chains.members:
            middles = engine.geometry.measure(
                np.array(chain.middles).T, monitored_colvars(engine.setup)
            )
            columns.append(np.vstack([chain.accepted, chain.lengths, middles]).T[self.burn_in :])
        return PathHistory(
            np.stack(columns, axis=2), sum(chain.too_long for chain in chains.members)
        )

    def _store(self, store: Store, engine: Engine, paths: list[Floats]) -> None:
        if not paths:
            return
        frames, colvars = np.concatenate(paths), engine.setup.colvars
        store.put("configurations", frames, engine.system.unit("nm"))
        store.put("lengths", np.array([len(path) for path in paths], float), "")
        for colvar, row in zip(
            colvars, engine.geometry.measure(frames.T, range(len(colvars))), strict=True
        ):
            store.put(f"series/{colvar.name}", row, colvar.unit)

    def _conclude(self, history: PathHistory, setup: Setup) -> Outcome:
        moves, unit = self.table.moves, setup.system.unit("ps")
        spacing = self.limits.interval * setup.dynamics.timestep
        accepted, lengths = history.series[:, 0], history.series[:, 1]
        mixing = Mixing(lengths, history.series[:, 2:], setup)

        def mean(values: Floats, unit: str = "") -> Estimate:
            means = values.mean(axis=0)
            return Estimate(float(means.mean()), float(means.std(ddof=1) / len(means) ** 0.5), unit)

        outcome = Outcome()
        outcome.results = {
            "acceptance": mean(accepted),
            "duration": mean(spacing * lengths, unit),
            "decorrelation": Estimate(mixing.decorrelation),
            "chains": Estimate(lengths.shape[1]),
            "moves": Estimate(moves),
            "interval": Estimate(spacing, None, unit),
        }
        mixing.check(outcome)
        if history.too_long > 0.01 * accepted.size:
            message = (
                f"{history.too_long:,} shots reached no state in time, so long paths are missing. "
                "Raise paths.max_length, or look for a third basin between the states."
            )
            outcome.warnings.append(Diagnostic("uncommitted", message))
        if lengths.mean() < 5:
            message = f"A path has only {lengths.mean():.1f} frames. Shorten paths.interval."
            outcome.warnings.append(Diagnostic("coarse-paths", message))
        return outcome
