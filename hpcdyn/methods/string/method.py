"""Iterates a string on exact or sampled gradients."""

from pathlib import Path

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import Engine, Setup, start_engine
from hpcdyn.errors import InputError
from hpcdyn.estimators.mean_forces import MeanForceAndMetric, RestrainedAverages
from hpcdyn.io.frames import write_structure
from hpcdyn.io.store import Store
from hpcdyn.methods.base import Method
from hpcdyn.methods.string.analysis import StringAnalysis
from hpcdyn.methods.string.basins import check_basins
from hpcdyn.methods.string.cartesian import ReferencePath
from hpcdyn.methods.string.drift import ProfileDrift
from hpcdyn.methods.string.hysteresis import drag_across, suspect_segments
from hpcdyn.methods.string.minimiser import WINDOW, Minimiser
from hpcdyn.methods.string.sampler import STRIDE, ImageSampler, walker_blocks
from hpcdyn.methods.string.settings import StringTable
from hpcdyn.methods.string.springs import build_springs, check_independence, starting_mobility
from hpcdyn.methods.string.starting import build_start
from hpcdyn.results import Estimate, Outcome, per_colvar
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, string_walkers
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Model, Molecule

DEFAULT_ITERATIONS = {"exact": 5000, "sampled": 200}
DEFAULT_SAMPLING = {"molecule": 2000, "model": 8000}  # steps
FINAL_SAMPLING = 4  # times an iteration's, for the profile
NOISE_GROUPS = 8
SURFACE_POINTS = 121


class String(Method):
    """The maximum flux transition path Z(s) in a few colvars (Zhao, Shen and Skeel 2010).

    It minimises the resistance

        I = integral of exp(F(Z) / kT) sqrt(det M(Z)) sqrt(Z'^T M(Z) Z') ds,

    where F is the free energy, and the metric M is the inverse of D = <J m^-1 J^T> at Z. J is the
    colvars' Jacobian, and m holds the atoms' masses. Restrained walkers on each image give the
    gradient of F, and D with its slopes. Skeel's slides have the power -1/2 on det M. We use +1/2,
    with which the path is the same in any colvars that span the same space. The minimum free energy
    path and the minimum resistance path use the same iteration.

    Errors are from a jackknife over walkers, which cannot see what all the walkers of an image
    share. So the iteration goes on while the profile drifts (drift.py), and the roughest segments
    are tested for hysteresis and for the error of the quadrature (hysteresis.py). Spare walkers
    are heated and cooled, to find a basin that no walker has reached (basins.py).
    """

    settings = StringTable
    revision = 3  # at 1, a drifting profile does not prolong the iteration; below 3, no pools

    def __init__(self, table: StringTable, setup: Setup) -> None:
        self.table, system = table, setup.system
        self.numbers = [setup.colvars.find("string.colvars", name) for name in table.colvars]
        self.exact = isinstance(system, Model) and sorted(self.numbers) == [*range(system.size)]
        engine = start_engine(setup)
        mobility = starting_mobility(engine, self.numbers)
        self.start = build_start(table, engine, self.numbers, mobility)
        self.doubts = self.start.doubts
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
        self.walkers = table.walkers or string_walkers(setup)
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

    def parallel_blocks(self, engine: Engine) -> Blocks:
        if self.exact:
            return Blocks(1)
        blocks = walker_blocks(engine, self.walkers * len(self.start.path))
        return Blocks(len(blocks), "string.walkers")

    def run(self, session: Session) -> Outcome:
        if self.exact:
            return session.driver.on_root(lambda: self._solve_exactly(session))
        driver = session.driver
        folders = driver.on_root(lambda: self._frame_folders(session))
        sampler = ImageSampler(session, self.springs, len(self.start.path), self.walkers)
        driver.stages.plan("Steering to the images", "Moving the path", "Sampling the profile")
        driver.stages.begin("Steering to the images", calls=1)
        seams = sampler.steer(self.start.path, self.start.origins)
        minimiser = Minimiser(self.table, self.start.path, noisy=True)  # only the root's moves
        drift = ProfileDrift()

        def decide(averages: RestrainedAverages) -> tuple[Floats, int, bool]:
            mean_force = averages.mean_force()
            check_independence(mean_force.mobility, self.table.colvars)
            self.springs.check_stiffness(mean_force.mobility, session.engine)
            if not minimiser.level:
                drift.add(minimiser.path, averages)
            minimiser.update(mean_force, averages.replicates(NOISE_GROUPS))
            if not drift.is_settled and session.engine.setup.revision > 1:
                minimiser.converged = False
            return minimiser.path, minimiser.level, minimiser.converged

        def so_far(_: object) -> Outcome:
            colvars = [session.engine.setup.colvars[number] for number in self.numbers]
            counted = Estimate(len(minimiser.residuals))
            return Outcome(
                {"path": per_colvar(minimiser.path, None, colvars), "iterations": counted}
            )

        session.set_interim_estimate(so_far)
        path, level = minimiser.path, minimiser.level
        driver.stages.begin("Moving the path")
        for iteration in range(self.iterations):
            label = f"Iteration {iteration + 1} of at most {self.iterations}"
            path, level, converged = sampler.sample(path, self.sampling >> level, label, decide)
            if converged:
                break
        path = driver.on_root(lambda: minimiser.answer()[0])
        driver.stages.begin("Sampling the profile", calls=1)
        steps = FINAL_SAMPLING * self.sampling
        averages = sampler.sample(path, steps, "Sampling the profile", lambda found: found)
        walkers, missed, tests = sampler.positions(16), [], []
        if driver.on_root(lambda: len(minimiser.residuals) >= WINDOW):  # or else it is a draft
            missed = check_basins(session, self.springs, path, walkers)
            driver.stages.activity = "Testing for hysteresis"
            segments = driver.on_root(lambda: suspect_segments(averages, seams))
            tests = drag_across(session, self.springs, path, averages, walkers, segments, steps)

        def finish() -> Outcome:
            replicates = list(averages.replicates(32))
            analysis = StringAnalysis(
                minimiser, averages.mean_force(), replicates, None, tests, drift.is_settled
            )
            outcome = self._finish(session, analysis, walkers, folders)
            outcome.warnings += missed
            return outcome

        return driver.on_root(finish)

    def _solve_exactly(self, session: Session) -> Outcome:
        engine = session.engine
        minimiser = Minimiser(self.table, self.start.path, noisy=False)
        while len(minimiser.residuals) < self.iterations and not minimiser.converged:
            minimiser.update(self._exact_mean_force(engine, minimiser.path)[0])
        mean_force, energies = self._exact_mean_force(engine, minimiser.path)
        outcome = self._conclude(engine, StringAnalysis(minimiser, mean_force, [], energies))
        outcome.notes.insert(0, "The colvars are all the coordinates, so nothing is sampled.")
        session.store.put("reference_path", self._positions(minimiser.path).T, "")
        if len(self.numbers) == 2:
            self._store_surface(engine, minimiser.path, session.store)
        return outcome

    def _positions(self, path: Floats) -> Floats:
        return np.ascontiguousarray(path.T[np.argsort(self.numbers)])

    def _exact_mean_force(self, engine: Engine, path: Floats) -> tuple[MeanForceAndMetric, Floats]:
        """Also the energies, in kT."""
        system, (images, n) = engine.system, path.shape
        energies, forces = engine.evaluate(self._positions(path))
        engine.report_steps(images)
        mobility = np.broadcast_to(np.diag(1 / system.masses[self.numbers]), (images, n, n))
        mean_force = MeanForceAndMetric(
            -forces[self.numbers].T / system.kT, mobility, np.zeros((images, n, n, n))
        )
        return mean_force, energies / system.kT

    def _store_surface(self, engine: Engine, path: Floats, store: Store) -> None:
        low, high = path.min(axis=0), path.max(axis=0)
        margin = 0.25 * (high - low) + 0.2 * np.max(high - low)
        axes = np.linspace(low - margin, high + margin, SURFACE_POINTS).T
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        energies = engine.evaluate(self._positions(grid))[0]
        store.put("surface/axes", axes, "")
        store.put("surface/energy", energies.reshape(SURFACE_POINTS, -1), "")

    def _frame_folders(self, session: Session) -> tuple[Path, Path] | None:
        wanted = isinstance(session.engine.system, Molecule) and session.store.is_on_disk
        return session.store.side_folder(".frames") if wanted else None

    def _conclude(self, engine: Engine, analysis: StringAnalysis) -> Outcome:
        return analysis.conclude(engine.system, [engine.setup.colvars[n] for n in self.numbers])

    def _finish(
        self,
        session: Session,
        analysis: StringAnalysis,
        walkers: Floats,
        folders: tuple[Path, Path] | None,
    ) -> Outcome:
        engine, system = session.engine, session.engine.system
        outcome = self._conclude(engine, analysis)
        frames, relaxed = ReferencePath(engine, self.springs, analysis.path).find(walkers)
        session.store.put("walkers", walkers[:, 0], system.unit("nm"))
        session.store.put("reference_path", frames.T, system.unit("nm"))
        if folders:
            assert isinstance(system, Molecule)
            write_structure(folders[0] / "path.pdb", system, frames.T)
            outcome.notes.append(
                f"The reference path, one model to an image, is {folders[1]}/path.pdb."
            )
        if not relaxed:
            outcome.notes.append("The reference path is on its images, but is not fully relaxed.")
        return outcome
