"""Transition path sampling: finds first paths, runs the chains, and stores some of their paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.engine import Engine
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.autocorrelation import correlation_time
from hpcdyn.io.store import Store
from hpcdyn.methods.barriers.coordinates import find_coordinate, points_in
from hpcdyn.methods.ends import find_ends, given_coordinate
from hpcdyn.methods.equilibrium import watched
from hpcdyn.methods.method import Method, Outcome, Session
from hpcdyn.methods.paths.chains import Chains, Seeds
from hpcdyn.methods.paths.settings import PathsTable
from hpcdyn.methods.relay import Pace
from hpcdyn.results import Caveat, Estimate, Result
from hpcdyn.systems.system import Molecule

if TYPE_CHECKING:
    from hpcdyn.report.charts import Chart

BURN_IN = 0.25  # of the moves, run beforehand
MOST_KEPT = 1024  # paths, by default


@dataclass(frozen=True, eq=False)
class History:
    """``series`` is [move][accepted, length, then the watched colvars at mid-path][chain]."""

    series: Floats
    too_long: int

    def __add__(self, other: "History") -> "History":
        series = np.concatenate([self.series, other.series], axis=2)
        return History(series, self.too_long + other.too_long)


class Paths(Method):
    settings = PathsTable

    def __init__(self, table: PathsTable, setup: Setup) -> None:
        self.table, self.ends = table, find_ends("paths", table, setup)
        self.pace = Pace.of("paths", table.interval, table.longest, setup)
        self.coordinate = given_coordinate("paths.coordinate", table.coordinate, setup)
        molecular = isinstance(setup.system, Molecule)
        self.width = 2 if setup.engine == "openmm" else 16 if molecular else 64
        self.count = table.chains or self.width * (4 if molecular else 2)
        self.burn_in = int(BURN_IN * table.moves)
        self.keep = min(table.keep, table.moves)
        if "keep" not in table.model_fields_set:
            self.keep = min(self.keep, max(MOST_KEPT // self.count, 1))

    def expected_steps(self) -> None:
        return None

    def run(self, session: Session) -> Outcome:
        driver, engine, moves = session.driver, session.engine, self.table.moves
        seeds, name = self._seeds(session)
        keep = {self.burn_in + (k + 1) * moves // self.keep - 1 for k in range(self.keep)}
        kept: dict[int, list[Floats]] = {}

        def work(block: int) -> History:
            members = range(block * self.width, min((block + 1) * self.width, self.count))
            chains = Chains(engine, self.ends, self.pace, seeds, members)
            if not chains.run(self.burn_in + moves, keep):
                raise self.ends.unjoined(
                    f"No shot from the barrier along {name} reached both. Raise paths.longest, "
                    "shorten paths.interval, or name another paths.coordinate."
                )
            driver.deliver({block: [path for chain in chains.members for path in chain.kept]})
            return self._history(engine, chains)

        blocks = -(-self.count // self.width)
        session.so_far(lambda part: part and self._conclude(part, engine.setup))
        history = driver.reduce(
            blocks, work, History.__add__, label="Shooting paths", consume=kept.update
        )
        paths = [path for block in sorted(kept) for path in kept[block]]
        driver.on_root(lambda: self._store(session.store, engine, paths))
        outcome = self._conclude(history, engine.setup)
        outcome.notes.append(f"The first paths were shot from the barrier along {name}.")
        return outcome

    @staticmethod
    def charts(results: Mapping[str, Result]) -> "list[Chart]":
        from hpcdyn.methods.paths.figures import charts

        return charts(results)

    def _seeds(self, session: Session) -> tuple[Seeds, str]:
        """Points near each channel's top, in proportion to its flux; and the coordinate's name."""
        home = points_in(session, self.ends, self.ends.reactant, self.width)
        found = find_coordinate(session, self.ends, home, "paths.coordinate", self.coordinate)
        if found is None:
            raise InputError("No colvar of the states parts them. Add paths.coordinate.")
        engine, profile = found.session.engine, found.profile
        points = found.points[:, engine.classify(found.points, self.ends.states) == 0]
        if not points.size:
            raise InputError(
                f"states.{self.ends.reactant.name} and states.{self.ends.product.name} leave no "
                "room for a path between them. Narrow them."
            )
        values = engine.measure(points, [profile.number])[0]
        chances = np.zeros(len(values))
        for top in profile.channels:
            offsets = profile.colvar.difference(values, top.place) / max(top.width, profile.spacing)
            near = (1 + offsets**2) ** -2.0  # its tails serve where the coordinate is poor
            chances += np.exp(profile.barrier - top.height) * near / near.sum()
        return Seeds(np.ascontiguousarray(points), chances / chances.sum()), profile.colvar.name

    def _history(self, engine: Engine, chains: Chains) -> History:
        columns = []
        for chain in chains.members:
            middles = engine.measure(np.array(chain.middles).T, watched(engine.setup))
            columns.append(np.vstack([chain.accepted, chain.lengths, middles]).T[self.burn_in :])
        return History(np.stack(columns, axis=2), sum(chain.too_long for chain in chains.members))

    def _store(self, store: Store, engine: Engine, paths: list[Floats]) -> None:
        if not paths:
            return
        frames, colvars = np.concatenate(paths), engine.setup.colvars
        store.put("configurations", frames, engine.system.unit("nm"))
        store.put("lengths", np.array([len(path) for path in paths], float), "")
        for colvar, row in zip(colvars, engine.measure(frames.T, range(len(colvars))), strict=True):
            store.put(f"series/{colvar.name}", row, colvar.unit)

    def _conclude(self, history: History, setup: Setup) -> Outcome:
        moves, unit = self.table.moves, setup.system.unit("ps")
        spacing = self.pace.interval * setup.dynamics.timestep
        accepted, lengths = history.series[:, 0], history.series[:, 1]
        memories = {"the duration": correlation_time(lengths)}
        for number, values in zip(
            watched(setup), history.series.transpose(1, 0, 2)[2:], strict=True
        ):
            colvar, values = setup.colvars[number], np.nan_to_num(values)
            turns = 2 * np.pi * values / (colvar.period or 1)
            forms = [np.cos(turns), np.sin(turns)] if colvar.period else [values]
            memories[f"{colvar.name} at mid-path"] = max(map(correlation_time, forms))
        slowest = max(memories, key=memories.__getitem__)

        def mean(values: Floats, unit: str = "") -> Estimate:
            means = values.mean(axis=0)
            return Estimate(float(means.mean()), float(means.std(ddof=1) / len(means) ** 0.5), unit)

        outcome = Outcome()
        outcome.results = {
            "acceptance": mean(accepted),
            "duration": mean(spacing * lengths, unit),
            "decorrelation": Estimate(2 * memories[slowest]),
            "chains": Estimate(lengths.shape[1]),
            "moves": Estimate(moves),
            "interval": Estimate(spacing, None, unit),
        }
        if memories[slowest] > moves / 5:
            message = (
                f"The chains take {2 * memories[slowest]:.0f} moves or more to forget {slowest}, "
                "so they still reflect their first paths. If they lie in different channels, their "
                "shares are only rough. Raise paths.moves, or pick one channel with the states."
            )
            outcome.warnings.append(Caveat("slow-mixing", message))
        if history.too_long > 0.01 * accepted.size:
            message = (
                f"{history.too_long:,} shots reached no state in time, so long paths are missing. "
                "Raise paths.longest, or look for a third basin between the states."
            )
            outcome.warnings.append(Caveat("uncommitted", message))
        if lengths.mean() < 5:
            message = f"A path has only {lengths.mean():.1f} frames. Shorten paths.interval."
            outcome.warnings.append(Caveat("coarse-paths", message))
        return outcome
