"""Iterates a string on exact or sampled gradients."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import start_engine
from hpcdyn.engines.engine import Engine
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.landscapes import Landscape, Survey
from hpcdyn.io.atoms import write_pdb
from hpcdyn.io.store import Store
from hpcdyn.methods.method import Method, Outcome, Session
from hpcdyn.methods.string.analysis import Analysis
from hpcdyn.methods.string.cartesian import ReferencePath
from hpcdyn.methods.string.minimiser import WINDOW, Minimiser
from hpcdyn.methods.string.sampler import STRIDE, Sampler
from hpcdyn.methods.string.settings import StringTable
from hpcdyn.methods.string.springs import build_springs, check_independence, starting_mobility
from hpcdyn.methods.string.starting import build_start
from hpcdyn.results import Estimate, Result, per_colvar
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Model, Molecule

if TYPE_CHECKING:
    from hpcdyn.report.charts import Chart

DEFAULT_ITERATIONS = {"exact": 5000, "sampled": 200}
DEFAULT_SAMPLING = {"molecule": 2000, "model": 8000}  # steps
FINAL_SAMPLING = 4  # times an iteration's, for the profile
NOISE_GROUPS = 8
SURFACE_POINTS = 121


class String(Method):
    settings = StringTable

    def __init__(self, table: StringTable, setup: Setup) -> None:
        self.table, system = table, setup.system
        self.numbers = [setup.colvars.find("string.colvars", name) for name in table.colvars]
        self.exact = isinstance(system, Model) and sorted(self.numbers) == [*range(system.size)]
        engine = start_engine(setup)
        mobility = starting_mobility(engine, self.numbers)
        self.start = build_start(table, engine, self.numbers, mobility)
        default = DEFAULT_ITERATIONS["exact" if self.exact else "sampled"]
        self.iterations = default if table.iterations is None else table.iterations
        if self.exact:
            return

        dynamics = setup.dynamics
        if dynamics.integrator == "brownian" or dynamics.conserves_energy:
            raise InputError(
                '[string] samples with dynamics.integrator = "langevin", at a friction above '
                'zero, or "nose-hoover". Choose one.'
            )
        self.springs = build_springs(table.width, engine, self.numbers, mobility)
        few = 4 if setup.engine == "openmm" else 16
        self.walkers = table.walkers or (
            32 if setup.engine == "lanes" and system.size < 200 else few
        )
        self.sampling = DEFAULT_SAMPLING["model" if isinstance(system, Model) else "molecule"]
        if table.sampling:
            least = 4 * STRIDE
            self.sampling = count_steps(
                "string.sampling", table.sampling, dynamics.timestep, least=least
            )

    def expected_steps(self) -> float | None:
        if self.exact:
            return None
        rounds = min(self.iterations, 3 * WINDOW) + FINAL_SAMPLING
        return 1.2 * rounds * self.sampling * self.walkers * len(self.start.path)

    def run(self, session: Session) -> Outcome:
        if self.exact:
            return session.driver.on_root(lambda: self._solve_exactly(session))
        driver = session.driver
        folders = driver.on_root(lambda: self._make_room(session))
        sampler = Sampler(session, self.springs, len(self.start.path), self.walkers)
        sampler.steer(self.start.path, self.start.origins)
        minimiser = Minimiser(self.table, self.start.path, noisy=True)  # only the root's moves

        def decide(survey: Survey) -> tuple[Floats, int, bool]:
            land = survey.landscape()
            check_independence(land.mobility, self.table.colvars)
            self.springs.check_stiffness(land.mobility, session.engine)
            minimiser.update(land, survey.replicates(NOISE_GROUPS))
            return minimiser.path, minimiser.level, minimiser.converged

        def so_far(_: object) -> Outcome:
            colvars = [session.engine.setup.colvars[number] for number in self.numbers]
            counted = Estimate(len(minimiser.residuals))
            return Outcome(
                {"path": per_colvar(minimiser.path, None, colvars), "iterations": counted}
            )

        session.so_far(so_far)
        path, level = minimiser.path, minimiser.level
        for iteration in range(self.iterations):
            survey = sampler.survey(path, self.sampling >> level, f"Iteration {iteration + 1}")
            path, level, converged = driver.on_root(partial(decide, survey))
            if converged:
                break
        path = driver.on_root(lambda: minimiser.answer()[0])
        survey = sampler.survey(path, FINAL_SAMPLING * self.sampling, "Sampling the profile")
        walkers = sampler.positions(16)
        return driver.on_root(lambda: self._finish(session, minimiser, survey, walkers, folders))

    @staticmethod
    def charts(results: Mapping[str, Result]) -> "list[Chart]":
        from hpcdyn.methods.string.figures import charts

        return charts(results)

    def _solve_exactly(self, session: Session) -> Outcome:
        engine = session.engine
        minimiser = Minimiser(self.table, self.start.path, noisy=False)
        while len(minimiser.residuals) < self.iterations and not minimiser.converged:
            minimiser.update(self._exact_landscape(engine, minimiser.path)[0])
        land, energies = self._exact_landscape(engine, minimiser.path)
        outcome = self._conclude(engine, Analysis(minimiser, land, [], energies))
        outcome.notes.insert(0, "The colvars are all the coordinates, so nothing is sampled.")
        session.store.put("reference_path", self._positions(minimiser.path).T, "")
        if len(self.numbers) == 2:
            self._store_surface(engine, minimiser.path, session.store)
        return outcome

    def _positions(self, path: Floats) -> Floats:
        return np.ascontiguousarray(path.T[np.argsort(self.numbers)])

    def _exact_landscape(self, engine: Engine, path: Floats) -> tuple[Landscape, Floats]:
        """Also the energies, in kT."""
        system, (images, n) = engine.system, path.shape
        energies, forces = engine.evaluate(self._positions(path))
        engine.pulse(images)
        mobility = np.broadcast_to(np.diag(1 / system.masses[self.numbers]), (images, n, n))
        land = Landscape(-forces[self.numbers].T / system.kT, mobility, np.zeros((images, n, n, n)))
        return land, energies / system.kT

    def _store_surface(self, engine: Engine, path: Floats, store: Store) -> None:
        low, high = path.min(axis=0), path.max(axis=0)
        margin = 0.25 * (high - low) + 0.2 * np.max(high - low)
        axes = np.linspace(low - margin, high + margin, SURFACE_POINTS).T
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        energies = engine.evaluate(self._positions(grid))[0]
        store.put("surface/axes", axes, "")
        store.put("surface/energy", energies.reshape(SURFACE_POINTS, -1), "")

    def _make_room(self, session: Session) -> tuple[Path, Path] | None:
        wanted = isinstance(session.engine.system, Molecule) and session.store.is_on_disk
        return session.store.side_folder(".frames") if wanted else None

    def _conclude(self, engine: Engine, analysis: Analysis) -> Outcome:
        return analysis.conclude(engine.system, [engine.setup.colvars[n] for n in self.numbers])

    def _finish(
        self,
        session: Session,
        minimiser: Minimiser,
        survey: Survey,
        walkers: Floats,
        folders: tuple[Path, Path] | None,
    ) -> Outcome:
        engine, system = session.engine, session.engine.system
        analysis = Analysis(minimiser, survey.landscape(), list(survey.replicates(32)), None)
        outcome = self._conclude(engine, analysis)
        frames, relaxed = ReferencePath(engine, self.springs, analysis.path).find(walkers)
        session.store.put("walkers", walkers[:, 0], system.unit("nm"))
        session.store.put("reference_path", frames.T, system.unit("nm"))
        if folders:
            assert isinstance(system, Molecule)
            universe = system.atoms.universe(system.start, system.atom_masses, system.box)
            write_pdb(universe, folders[0] / "path.pdb", frames.T)
            outcome.notes.append(
                f"The reference path, one model to an image, is {folders[1]}/path.pdb."
            )
        if not relaxed:
            outcome.notes.append("The reference path is on its images, but is not fully relaxed.")
        return outcome
