"""The job of each stage, from the results of those before it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.colvars.colvar import Compound
from hpcdyn.colvars.internal import atoms_of
from hpcdyn.colvars.states import StatePair
from hpcdyn.engines import Engine, capabilities_of
from hpcdyn.job.study.basins import DAMPING
from hpcdyn.job.study.flooding import DEPTH, UmbrellaSurface
from hpcdyn.job.study.route import CHANGING, Route
from hpcdyn.job.study.settings import StudyTable
from hpcdyn.job.study.stages import STAGES, DoesNotApply
from hpcdyn.report.account import known
from hpcdyn.results import Result
from hpcdyn.sampling.sizing import Size, string_walkers
from hpcdyn.schema.units import spelled
from hpcdyn.systems.system import Model, Molecule

Tables = dict[str, Any]

SMALL_MOLECULE = 50  # atoms, up to which a surface in two colvars is affordable
BINS = 72, 48  # along each of one colvar, or two
STRING_STEPS = Size(8000, 2000, 2000)  # of a walker in an iteration
UMBRELLA_GROUPS, UMBRELLA_STEPS = 8, Size(200_000, 100_000, 30_000)
CROSSINGS, LONGEST_SHOT = 10, 20_000  # a short trajectory in transition times, and its most steps
DIFFUSION_STEPS = Size(4 * 10**8, 2 * 10**7, 2 * 10**6)
SERIES_RUNS, SERIES_STEPS, SERIES_INTERVAL = Size(32, 32, 4), Size(10**7, 10**7, 2 * 10**6), 5
_KINDS = {2: "distance", 3: "angle", 4: "dihedral"}


class StageJobs:
    """On the root. ``shared`` are the study's tables other than its own, and ``results`` fills as
    the stages finish."""

    def __init__(
        self,
        table: StudyTable,
        shared: Tables,
        engine: Engine,
        states: StatePair,
        given: list[int] | None,
    ) -> None:
        self.table, self.shared, self.engine, self.states = table, shared, engine, states
        self.setup, self.system, self._given = engine.setup, engine.system, given
        self.results: dict[str, Result] = {}
        self._ends = {"from": table.reactant, "to": table.product}

    def job(self, stage: str) -> Tables:
        make: Callable[[], Tables] = getattr(self, f"_{stage.replace('-', '_')}")
        return make()

    @cached_property
    def route(self) -> Route:
        return Route(self.engine, self.states, self.results.get("rate"), self._given)

    @cached_property
    def landscape(self) -> UmbrellaSurface:
        surface, route = self._needed("surface"), self.route
        numbers = self.numbers_of(surface["axes"].labels)
        basins = [rows[:, numbers] for rows in route.whole.basins]
        return UmbrellaSurface.of(surface, basins, self.system.kT)

    def numbers_of(self, names: Iterable[str]) -> list[int]:
        """A stage that the user has changed may be in colvars that the study does not have."""
        numbers = {colvar.name: number for number, colvar in enumerate(self.route.colvars)}
        for name in set(names) - numbers.keys():
            raise DoesNotApply(f"an earlier stage is in {name}, which is not in [colvars]")
        return [numbers[name] for name in names]

    def _rate(self) -> Tables:
        cap = {"steps": self.table.steps} if self.table.steps else {}
        return self._with([], rate={**self._ends, "precision": self.table.precision, **cap})

    def _path(self, place: int = 0) -> Tables:
        route, dynamics = self.route, self.setup.dynamics
        channel = route.channels[place]
        points = channel.waypoints(route.numbers, route.periods)
        table = {
            "colvars": self._names(route.numbers),
            "through": [self._point(route.numbers, point) for point in points],
            "ends": "relax" if channel.has_wells else "fixed",
        }
        if route.is_exact:
            table["images"] = 48
        else:
            table["walkers"] = min(string_walkers(self.setup), 16 if self._is_cheap else 8)
            table["sampling"] = self._time(
                STRING_STEPS.of(self.setup) * min(self._effort, 1) ** 0.5
            )
        job, system = self._with(route.numbers, string=table), self.system
        if isinstance(system, Model) and (tensor := dynamics.diffusion) is not None:
            # The path's metric is that of the masses, and should be that of the diffusion.
            diagonal = tensor if tensor.ndim == 1 else np.diag(tensor)
            system = replace(system, masses=diagonal.max() / diagonal)
            masses = dict(zip(system.coordinates, system.masses.tolist(), strict=True))
            job["system"] = job["system"] | {"masses": masses}
        return job | {"dynamics": self._mixing(dynamics.inertial_timestep(system))}

    def _other_path(self) -> Tables:
        self._needed("path")
        if len(self.route.channels) < 2:
            raise DoesNotApply("the reactive trajectories show no second channel")
        return self._path(1)

    def _surface(self) -> Tables:
        route, setup = self.route, self.setup
        numbers = sorted(route.ranked[:2])
        if isinstance(self.system, Molecule):
            # A rectangle in two distances has corners that no structure can reach.
            numbers = sorted([n for n in route.ranked if route.periods[n]][:2])
            is_plane = len(numbers) == 2 and route.separations[numbers].max() > CHANGING
            numbers = numbers if is_plane and self._is_cheap else [self._coordinate]
        extents = {number: route.extent(number) for number in numbers}
        table = {
            "colvars": self._names(numbers),
            "bins": BINS[len(numbers) - 1],
            "range": {
                route.colvars[n].name: self._point([n, n], ends)
                for n, ends in extents.items()
                if ends
            },
            "walkers": UMBRELLA_GROUPS * (3 - len(numbers) if self._is_cheap else 1),
            "precision": self.table.precision,
            "duration": self._time(UMBRELLA_STEPS.of(setup) * (3 - len(numbers))),
        }
        return self._with(numbers, pmf={key: value for key, value in table.items() if value})

    def _flux(self) -> Tables:
        rate = self._needed("rate")
        crossing, found = known(rate, "transition_time"), known(rate, "rate")
        if not (crossing and found):
            raise DoesNotApply("the stage rate did not find how long a crossing takes")
        steps = max(CROSSINGS * crossing.value / self.setup.dynamics.timestep, 100)
        if steps > LONGEST_SHOT or CROSSINGS * crossing.value * found.value > 0.1:
            raise DoesNotApply("a crossing takes too long for short trajectories")
        table = {
            **self._ends,
            "duration": self._time(float(f"{steps:.2g}")),
            "precision": self.table.precision,
            "trajectories": 1000 * max(round(rate.run["steps"] / steps / 2000), 2),
            "bias": {"coordinate": self._names([self._coordinate])[0]},
        }
        return self._with([self._coordinate], rate=table)

    def _diffusion(self) -> Tables:
        if self.route.is_exact and (path := self.results.get("path")):
            paths = [path, self.results.get("other-path", path)]
            top = min(paths, key=lambda each: each["profile"].value.max())["bottleneck"]
            numbers, at = self.numbers_of(top.labels), top.value
        else:
            numbers = self.numbers_of(self._needed("surface")["axes"].labels)
            at = self._with_barrier().saddle
        table = {
            "colvars": self._names(numbers),
            "at": self._point(numbers, at),
            "precision": self.table.precision,
            "steps": round(DIFFUSION_STEPS.of(self.setup) * self._effort),
        }
        scheme = known(self.results["rate"], "scheme") if "rate" in self.results else None
        if scheme and scheme.value == "shots":  # at low friction the integral has no plateau
            table["estimator"] = "maximum"
        return self._with(numbers, diffusion=table)

    def _kramers(self) -> Tables:
        numbers = self.numbers_of(self._needed("diffusion")["at"].labels)
        table = {**self._ends, "colvars": self._names(numbers)}
        table["diffusion"] = STAGES["diffusion"].output
        if not (self.route.is_exact and len(numbers) == self.system.size):
            self._needed("surface")
            table["pmf"] = STAGES["surface"].output
        return self._with(numbers, kramers=table) | {"states": self._states_in(numbers)}

    def _series(self) -> Tables:
        if self.setup.dynamics.integrator == "brownian":
            raise DoesNotApply("Brownian dynamics has no velocities, which a memory kernel needs")
        landscape, runs = self._with_barrier(), SERIES_RUNS.of(self.setup)
        numbers = self.numbers_of(self.results["surface"]["axes"].labels)
        steps = SERIES_STEPS.of(self.setup) * self._effort
        table: Tables = {
            "duration": self._time(round(steps / runs, -3)),
            "trajectories": runs,
            "interval": self._time(SERIES_INTERVAL),
        }
        if landscape.height - landscape.energies.min() > DEPTH + 1:
            ranges, bias = landscape.flooding()
            unit, kT = self.system.unit("kJ/mol"), self.system.kT
            spell = np.frompyfunc(lambda value: spelled(round(value, 3) * kT, unit, 4), 1, 1)
            table["table"] = {
                "colvars": self._names(numbers),
                "ranges": [self._point([n, n], r, 9) for n, r in zip(numbers, ranges, strict=True)],
                "energies": spell(bias).tolist(),
            }
        used = [self._coordinate, *numbers]
        job = self._with(used, sample=table)
        del job["states"]
        if not any(isinstance(self.route.colvars[n].definition, Compound) for n in used):
            # Every colvar is recorded, and the series are long.
            job["colvars"] = {n: v for n, v in job["colvars"].items() if n in self._names(used)}
        return job

    def _memory(self) -> Tables:
        self._needed("series")
        system, (name,) = self.shared["system"], self._names([self._coordinate])
        return {
            "seed": self.setup.seed,
            "system": {key: system[key] for key in ("beta", "temperature") if key in system},
            "data": {"file": STAGES["series"].output},
            "states": self._states_in([self._coordinate]),
            "cld": {"coordinate": name, **self._ends, "precision": self.table.precision / 2},
        }

    @property
    def _effort(self) -> float:
        """The lengths of fixed runs, over those at the default precision."""
        return min(max((0.1 / self.table.precision) ** 2, 0.25), 2)

    @property
    def _is_cheap(self) -> bool:
        is_small = not isinstance(self.system, Molecule) or len(self.system.atoms) <= SMALL_MOLECULE
        return is_small and capabilities_of(self.setup).batched

    def _needed(self, stage: str) -> Result:
        if stage not in self.results:
            raise DoesNotApply(f"it needs the stage {stage}")
        return self.results[stage]

    def _with_barrier(self) -> UmbrellaSurface:
        if not self.landscape.has_barrier:
            raise DoesNotApply("the stage surface shows no sampled barrier between the basins")
        return self.landscape

    @property
    def _coordinate(self) -> int:
        if self.route.coordinate is None:
            raise DoesNotApply("no single colvar separates the two basins")
        return self.route.coordinate

    def _with(self, numbers: Iterable[int], **method: Tables) -> Tables:
        """The shared tables with the two states alone, and any candidates among the colvars."""
        colvars = dict(self.shared.get("colvars", {}))
        for number in (number for number in numbers if number >= len(self.setup.colvars)):
            colvar = self.route.colvars[number]
            atoms = [atom + 1 for atom in atoms_of(colvar)]
            colvars[colvar.name] = {_KINDS[len(atoms)]: atoms}
        states = {name: self.shared["states"][name] for name in self._ends.values()}
        return self.shared | {"colvars": colvars, "states": states} | method

    def _mixing(self, timestep: float) -> Tables:
        """Dynamics for averages that do not depend on it, with a friction that samples well."""
        kept = {key: v for key, v in self.shared["dynamics"].items() if key == "pressure"}
        friction = spelled(1 / (DAMPING * timestep), self.system.unit("1/ps"), 3)
        return {"timestep": spelled(timestep, self.system.unit("ps")), "friction": friction, **kept}

    def _states_in(self, numbers: list[int]) -> Mapping[str, Any]:
        """The job's states if they are ranges of these colvars, or else boxes in the basins."""
        if all(part.colvar in numbers for state in self.states for part in state.ranges):
            return {name: self.shared["states"][name] for name in self._ends.values()}
        route = self.route
        centres, widths = route.basins[:, :, numbers]
        gaps = wrapped(centres[1] - centres[0], route.periods[numbers])
        leading = route.separations[numbers].argmax()
        widths[:, leading] = np.minimum(widths[:, leading], abs(gaps[leading]) / 4)
        boxes = np.stack([centres - widths, centres + widths], axis=2)
        if len(numbers) == 1 and not route.periods[numbers[0]]:
            lower = int(gaps[0] < 0)
            boxes[lower, 0, 0], boxes[1 - lower, 0, 1] = -math.inf, math.inf
        return {
            name: {
                route.colvars[n].name: self._point([n, n], ends)
                for n, ends in zip(numbers, box, strict=True)
            }
            for name, box in zip(self._ends.values(), boxes, strict=True)
        }

    def _names(self, numbers: Iterable[int]) -> list[str]:
        return [self.route.colvars[number].name for number in numbers]

    def _point(
        self, numbers: list[int], values: Floats | Sequence[float], digits: int = 5
    ) -> list[str | float]:
        pairs = zip(numbers, values, strict=True)
        return [spelled(value, self.route.colvars[n].unit, digits) for n, value in pairs]

    def _time(self, steps: float) -> str | float:
        return spelled(steps * self.setup.dynamics.timestep, self.system.unit("ps"), 9)
