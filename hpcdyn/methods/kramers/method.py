"""The rate and the reaction coordinate, from a free energy surface and a diffusion tensor."""

from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.colvars.colvar import Coordinate
from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError, about
from hpcdyn.estimators.jackknife import jackknife_error
from hpcdyn.estimators.kramers import harmonic_rate, unstable_mode
from hpcdyn.inputs.earlier_results import load_earlier, order_in
from hpcdyn.inputs.grids import find_colvars
from hpcdyn.inputs.states import find_state_pair
from hpcdyn.methods.base import Method
from hpcdyn.methods.kramers.checks import Omissions, diagnostics
from hpcdyn.methods.kramers.exact import ExactSurface
from hpcdyn.methods.kramers.lines import line_rate, profile_along, rate_on
from hpcdyn.methods.kramers.settings import KramersTable
from hpcdyn.methods.kramers.surface import Crossing, Surface
from hpcdyn.methods.kramers.tabulated import TabulatedSurface
from hpcdyn.methods.kramers.tensors import read_tensors
from hpcdyn.results import Estimate, Outcome, per_colvar
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks
from hpcdyn.schema.fields import keyed, numbers
from hpcdyn.systems.recorded import DataSource

PATCH = 41  # points along each side of the figure's plane


class Kramers(Method):
    """The rate of diffusion over a saddle of the free energy (Ma, Nag and Dinner 2006, Eq. 3).

        k = sqrt(det V_R / |det V|) (e D e) / |e V^-1 e| exp(-barrier / kT) / (2 pi)

    V and V_R are the Hessians of F / kT at the saddle and at the reactant's minimum. D is the
    diffusion tensor, and e, the reaction coordinate, is the eigenvector of V D with a negative
    eigenvalue. In one colvar we use their Eq. 1 instead, which needs no quadratic: 1 / k is the
    well's integral of exp(-F / kT) times the barrier's integral of exp(F / kT) / D.
    """

    settings = KramersTable
    reads_data = True  # for its colvars alone

    def __init__(self, table: KramersTable, setup: Setup) -> None:
        self.table, self.states = table, find_state_pair("kramers", table, setup)
        self.numbers, self.colvars = find_colvars("kramers.colvars", table.colvars, setup)
        self.tensors = read_tensors(table.diffusion, self.colvars, setup)
        self.tabulated = None
        if table.pmf:
            with about("kramers.pmf"):
                self.tabulated = TabulatedSurface(
                    table.pmf, self.numbers, self.states, table.fit_energy, setup
                )
        elif (
            len(self.numbers) != setup.system.size
            or isinstance(setup.system, DataSource)
            or not all(isinstance(colvar.definition, Coordinate) for colvar in self.colvars)
        ):
            raise InputError(
                "kramers.pmf is missing. Add a [pmf] result over kramers.colvars, since those are "
                "not all the coordinates of a model."
            )
        self.along = np.zeros((0, len(self.numbers)))
        if table.along:
            given = np.atleast_2d(keyed("kramers.along", table.along, numbers))
            if given.shape[1:] != (len(self.numbers),) or not given.any(axis=1).all():
                raise InputError(
                    "kramers.along should list directions, each with a number for every colvar."
                )
            self.along = given / np.linalg.norm(given, axis=1, keepdims=True)
        self.isocommittors, self.normal = self._read_committors(setup)

    def expected_steps(self) -> float:
        return 0

    def parallel_blocks(self, engine: Engine) -> Blocks:
        return Blocks(1)

    def run(self, session: Session) -> Outcome:
        return session.driver.on_root(lambda: self._run(session))

    def _read_committors(self, setup: Setup) -> tuple[Floats | None, Estimate | None]:
        if not (path := self.table.committor):
            return None, None
        with about("kramers.committor"):
            result = load_earlier(path, "committor", setup)
            if "points" not in result.results:
                raise InputError(f"{path} has no colvars. Run it with committor.colvars.")
            order = order_in(path, result, result["points"], self.colvars, setup)
        lines, normal = result.results.get("isocommittors"), result.results.get("normal")
        return (
            lines.value[:, [0, *(1 + k for k in order)]] if lines else None,
            Estimate(normal.value[order], normal.error[order]) if normal else None,
        )

    def _run(self, session: Session) -> Outcome:
        setup, system, outcome = session.engine.setup, session.engine.system, Outcome()
        surface = self.tabulated or ExactSurface(
            session.engine, self.numbers, self.states, self.table.fit_energy
        )
        crossing = surface.crossing()
        values = self._estimate(surface, crossing, None, None)
        families = [
            [
                self._estimate(surface, surface.crossing(k), k, None)
                for k in range(surface.replicates)
            ],
            [self._estimate(surface, crossing, None, k) for k in range(len(self.tensors.noises))],
        ]

        def result(
            name: str, unit: str = "", labels: tuple[str, ...] = (), scale: float = 1
        ) -> Estimate:
            parts = [
                jackknife_error(np.array([one[name] for one in family])) ** 2
                for family in families
                if family
            ]
            value, error = scale * values[name], scale * np.sqrt(np.sum(parts, axis=0))
            if np.ndim(value):
                return Estimate(value, error if parts else None, unit, labels)
            return Estimate(
                float(value) if np.isfinite(value) else None, float(error) if parts else None, unit
            )

        names = tuple(self.table.colvars)
        per_time = system.unit("1/ps")
        energy = system.unit("kJ/mol")
        results = outcome.results
        rate, omitted = result("rate", per_time), Omissions.of(crossing, values, setup)
        error = rate.value and float(np.hypot(rate.error or 0, omitted.total * rate.value))
        results["rate"] = replace(rate, error=error)
        results["direction"] = result("direction", "", names)
        for name in "saddle", "minimum":
            found = result(name)
            results[name] = per_colvar(
                wrapped(found.value, self.tensors.periods), found.error, self.colvars
            )
        results["barrier"] = result("barrier", energy, scale=system.kT)
        results["eigenvalue"] = result("eigenvalue", per_time)
        results["hessian_direction"] = result("hessian_direction", "", names)
        results["hessian"] = result("hessian", "", names)
        results["well_hessian"] = result("well_hessian", "", names)
        residuals = np.array([crossing.saddle.residual, crossing.well.residual])
        results["residual"] = Estimate(system.kT * residuals, None, energy, ("saddle", "well"))
        results["harmonic_rate"] = result("harmonic_rate", per_time)
        directions = ("e", *(", ".join(f"{x:.3g}" for x in way) for way in self.along))
        if len(self.along):
            results["rate_along"] = result("rate_along", per_time, directions[1:])
        results["profile_rate"] = result("profile_rate", per_time, directions)
        results["coordinate"] = Estimate(values["coordinate"], None, "", directions)
        results["profile"] = result("profile", energy, directions, system.kT)
        if self.normal:
            found, angle = result("deviation"), np.linalg.norm(self.normal.error)
            results["deviation"] = Estimate(
                found.value, float(np.hypot(found.error or 0, angle)), "rad"
            )
        if len(names) > 1:
            self._store_plane(session, surface, crossing)
        outcome.notes.append(
            "The rate assumes high friction. harmonic_rate also assumes that the well and the "
            "barrier are quadratic."
            if len(names) == 1
            else "This is a harmonic, high-friction approximation. [rate] makes neither assumption."
        )
        outcome.notes.append(omitted.describe())
        outcome.warnings += diagnostics(crossing, self.tensors, omitted)
        return outcome

    def _estimate(
        self, surface: Surface, crossing: Crossing, without: int | None, noise: int | None
    ) -> dict[str, Floats]:
        """From one replicate of the surface, and one of the tensor."""
        well, saddle = crossing.well, crossing.saddle
        tensor = self.tensors.at(saddle.place, noise)
        downhill = unstable_mode(saddle.hessian, crossing.towards)[1]
        eigenvalue, direction = unstable_mode(saddle.hessian @ tensor, downhill)
        rates = [harmonic_rate(well, saddle, tensor, way) for way in (direction, *self.along)]
        ways = [direction, *(way * np.copysign(1, way @ downhill) for way in self.along)]
        profiles = [
            profile_along(surface, crossing, way, self.tensors.periods, without) for way in ways
        ]
        distances, energies = np.array(profiles).transpose(1, 2, 0)
        found = {
            "rate": line_rate(surface, self.tensors, (without, noise))
            if len(direction) == 1
            else rates[0],
            "harmonic_rate": rates[0],
            "rate_along": rates[1:],
            "profile_rate": [
                rate_on(*line, crossing, way, way @ tensor @ way)
                for line, way in zip(profiles, ways, strict=True)
            ],
            "direction": direction,
            "hessian_direction": downhill,
            "eigenvalue": eigenvalue,
            "saddle": saddle.place,
            "minimum": well.place,
            "barrier": saddle.energy - well.energy,
            "hessian": saddle.hessian,
            "well_hessian": well.hessian,
            "coordinate": distances,
            "profile": np.where(np.isfinite(energies), energies, np.nan) - energies.min(axis=0),
            "deviation": np.arccos(np.clip(direction @ self.normal.value, -1, 1))
            if self.normal
            else 0,
        }
        return {name: np.asarray(value, float) for name, value in found.items()}

    def _store_plane(self, session: Session, surface: Surface, crossing: Crossing) -> None:
        """The surface round the saddle in the first two colvars, out to about 2 kT."""
        saddle, periods = crossing.saddle, self.tensors.periods
        values, vectors = np.linalg.eigh(saddle.hessian)
        reach = 2 * np.sqrt(np.square(vectors) @ (1 / np.abs(values)))[:2]
        rows = saddle.place[:2, None] + reach[:, None] * np.linspace(-1, 1, PATCH)
        points = np.tile(saddle.place, (PATCH, PATCH, 1))
        points[..., 0], points[..., 1] = rows[0][:, None], rows[1]
        energies = surface.energies(points.reshape(PATCH**2, -1)) - saddle.energy
        shift = (wrapped(saddle.place, periods) - saddle.place)[:2]
        session.store.put("plane/axes", rows + shift[:, None], "")
        session.store.put("plane/energies", energies.reshape(PATCH, PATCH), "kT")
        if self.isocommittors is not None:
            lines, middle = self.isocommittors.copy(), saddle.place + shift
            lines[:, 1:] = middle + wrapped(lines[:, 1:] - middle, periods)
            session.store.put("plane/isocommittors", lines, "")
