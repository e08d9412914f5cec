"""Makes a one-dimensional model with memory, runs it, and sets it beside its data."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.engines import Setup
from hpcdyn.engines.generalized_langevin import LangevinModel
from hpcdyn.errors import InputError
from hpcdyn.estimators.counting import Counter
from hpcdyn.estimators.densities import FreeEnergy
from hpcdyn.estimators.friction import Exponentials
from hpcdyn.inputs.series import TimeSeries, read_time_series
from hpcdyn.methods.base import Method, job_kind, refuse_keys
from hpcdyn.methods.cld import rates, summary
from hpcdyn.methods.cld.balance import balance
from hpcdyn.methods.cld.correlations import GROUPS, axis_for, correlate
from hpcdyn.methods.cld.inference import Inference, Inferred
from hpcdyn.methods.cld.mobility import Mobility, add_mobility_error
from hpcdyn.methods.cld.settings import FOR_DATA, FOR_TRAJECTORIES, FOR_TYPED, CldTable
from hpcdyn.methods.cld.simulation import ModelSimulation
from hpcdyn.methods.cld.typed import typed_kernel, typed_model
from hpcdyn.results import Diagnostic, Estimate, Outcome, per_colvar
from hpcdyn.sampling.session import Session
from hpcdyn.schema.fields import in_unit
from hpcdyn.systems.recorded import DataSource

BUDGET = {"embedding": 1e10, "convolution": 1e9}  # steps
COARSER = 4  # the precision of a bootstrap copy or a part of the data, over that of the whole


@dataclass(frozen=True, eq=False)
class ModelSet:
    """What the root hands to every rank. ``inferred`` is None for a typed model."""

    models: list[LangevinModel]
    inferred: Inferred | None
    counter: Counter
    spacing: float
    outcome: Outcome
    mobility: Mobility | None  # the data's, if they cross
    shift: float  # kT, by which the data's states were out of balance


class Cld(Method):
    """Collective Langevin dynamics (Lange and Grubmueller 2006): a model of one coordinate c,

        m c'' = -W'(c) - m integral of K(t - s) c'(s) ds + R(t),    <R(0) R(t)> = m kT K(t).

    The mass m, the free energy W and the memory kernel K (in 1/time^2) are inferred from a series,
    and rates are counted in long runs of the model. The paper leaves the force of W out of its
    equation for K, which overstates the friction. We keep it.
    """

    settings = CldTable
    extensible = True
    reads_data = True
    revision = 2  # at 1, the free energy is the histogram's, even if the data are out of balance

    def __init__(self, table: CldTable, setup: Setup) -> None:
        self.table, system = table, setup.system
        self.on_data = isinstance(system, DataSource)
        refuse_keys("cld", table, FOR_TYPED if self.on_data else FOR_DATA, job_kind(self.on_data))
        if not self.on_data and (system.size != 1 or table.kernel is None):
            raise InputError(
                "[cld] needs [data]; or a system.potential of one coordinate, and a cld.kernel."
            )
        self.number = setup.colvars.find("cld.coordinate", table.coordinate)
        if not self.on_data and self.number:
            raise InputError(
                f'cld.coordinate should be the potential\'s own, "{setup.colvars[0].name}".'
            )
        self.colvar, self.numbers = setup.colvars[self.number], [self.number]
        self.boxes = rates.given_boxes(table, self.number, setup)
        self.kernel = typed_kernel(table.kernel) if table.kernel else None
        tabulated = table.method == "dir" or not isinstance(self.kernel, Exponentials | None)
        self.integrator = table.integrator or ("convolution" if tabulated else "embedding")
        if tabulated and self.integrator == "embedding":
            raise InputError(
                'cld.integrator = "embedding" needs a sum of exponentials. Use "convolution".'
            )
        self.bandwidth = None
        if table.bandwidth is not None:
            self.bandwidth = in_unit(
                "cld.bandwidth", table.bandwidth, self.colvar.unit, sign="positive"
            )
        self.projection = None
        if isinstance(system, DataSource) and system.data.topology:
            from hpcdyn.methods.cld.trajectories import Projection

            self.projection = Projection(table, setup)
            return
        for key in sorted(table.model_fields_set & set(FOR_TRAJECTORIES)):
            raise InputError(
                f"cld.{key} needs a trajectory of atoms. Add data.topology, or remove it."
            )
        if table.velocity:
            self.numbers.append(setup.colvars.find("cld.velocity", table.velocity))
        elif (
            table.velocity is None
            and (own := f"velocities.{table.coordinate}") in setup.colvars.numbers
        ):
            self.numbers.append(setup.colvars.numbers[own])

    def run(self, session: Session) -> Outcome:
        driver, first = session.driver, Outcome()
        reading = ["Finding the components", "Projecting"] * bool(self.projection)
        driver.stages.plan(*reading, "Building the model", "Running the models")
        data = self.projection.read(session, first) if self.projection else None
        driver.stages.begin("Building the model")
        built = driver.on_root(lambda: self._build(session, data, first))
        outcome, unit = built.outcome, session.engine.system.unit("1/ps")
        names = "rate", "observed_rate", "memoryless_rate"
        outcome.results = {name: Estimate(None, None, unit) for name in names} | outcome.results
        session.set_interim_estimate(lambda _: outcome)
        if not built.models:
            return outcome
        simulation = ModelSimulation(
            session,
            built.counter,
            built.spacing,
            self.table.timestep,
            self.integrator == "convolution",
        )
        driver.stages.begin("Running the models")
        if len(built.counter.boxes):
            self._predict(simulation, built, unit)
        correlations, mobility = driver.on_root(lambda: self._sample_model(simulation, built))
        outcome.results |= correlations
        if built.inferred:
            outcome.warnings += summary.check_model(outcome.results, built.shift)
        if built.mobility and mobility:
            add_mobility_error(built.mobility, mobility, outcome)
        return outcome

    def _build(self, session: Session, data: TimeSeries | None, outcome: Outcome) -> ModelSet:
        engine, table, results = session.engine, self.table, outcome.results
        system, inferred, totals, shift = engine.system, None, None, 0.0
        if self.kernel:
            models = [typed_model(engine, self.kernel)]
            spacing = table.interval or table.timestep or models[0].longest_step()
            profiles, thermals = [models[0].profile], [models[0].thermal]
            cutoff = self.kernel.reach or 1 / self.kernel.friction
            counter = self._counter(profiles[0], spacing)
        else:
            data = data or read_time_series(engine, self.numbers)
            seed = engine.setup.stream("bootstrap")
            inferred = Inference(table, self.bandwidth, self.colvar.period, seed).run(data)
            spacing, cutoff = data.timestep, inferred.lags * inferred.correlations.spacing
            counter = self._counter(inferred.profiles[0], spacing)
            if len(counter.boxes):
                groups = rates.counted(counter, data.values, spacing, inferred.weights.shape[1])
                totals = groups.sum(axis=0)
                if totals[2:].sum() >= rates.FEW and engine.setup.revision > 1:
                    shift = balance(inferred, counter, groups)
            models, profiles, thermals = inferred.models, inferred.profiles, inferred.thermals
            outcome.notes += data.notes + inferred.notes
            outcome.warnings += data.warnings + inferred.warnings
            results |= summary.describe_correlations("", inferred.correlations, system)
        results |= summary.describe_profile(profiles, thermals, self.colvar, system)
        results |= summary.describe_kernel(models, cutoff, system)
        if inferred and inferred.integrals is not None and models:
            times = inferred.correlations.spacing * (np.arange(inferred.lags) + 0.5)
            session.store.put(
                "measured_integral",
                np.array([times, inferred.integrals[0], inferred.integrals[1:].std(axis=0)]),
                "",
            )
        if inferred and inferred.l_curve:
            results["regularization"] = Estimate(inferred.l_curve[1])
            session.store.put("l_curve", inferred.l_curve[0], "")

        self._describe_states(counter.boxes, outcome)
        if totals is not None:
            rates.describe_counts(totals, system.unit("1/ps"), outcome)
        mobility = None
        if data and inferred and models and totals is not None and totals[2:].any():
            thinned = [rows[:1, :: inferred.thinning] for rows in data.values]
            mobility = Mobility.of(thinned, inferred.correlations.spacing, models[0], counter)
        return ModelSet(models, inferred, counter, spacing, outcome, mobility, shift)

    def _counter(self, profile: FreeEnergy, spacing: float) -> Counter:
        boxes = rates.boxes_at_minima(profile) if self.boxes is None else self.boxes
        sigma = (self.table.smoothing or 0) / spacing
        stride = max(int(sigma / 4), 1)
        return Counter(boxes, self.colvar.period, stride, sigma / stride)

    def _describe_states(self, boxes: Floats, outcome: Outcome) -> None:
        if not len(boxes):
            outcome.notes.append(
                "The free energy has one well, so there is no rate. Name cld.from and cld.to for "
                "one."
            )
            return
        ends = np.where(np.abs(boxes[:, :2]) < rates.FAR, boxes[:, :2], np.nan)
        outcome.results["states"] = per_colvar(ends[..., None], None, [self.colvar])
        if self.boxes is None:
            words = [
                f"{low:.3g} to {high:.3g}"
                for low, high in np.where(np.isnan(ends), [-np.inf, np.inf], ends)
            ]
            outcome.notes.append(
                f"The states lie at the two wells: {self.colvar.name} from {words[0]}, and from "
                f"{words[1]}."
            )

    def _predict(self, simulation: ModelSimulation, built: ModelSet, unit: str) -> None:
        (main, *copies), outcome, precision = built.models, built.outcome, self.table.precision
        parts = built.inferred.parts if built.inferred else []
        # A copy's own count need only be small beside the spread between the copies.
        models = [main, rates.memoryless(main), *copies, *(part.model for part in parts)]
        precisions = [precision] * 2 + [min(COARSER * precision, 0.3)] * (len(models) - 2)
        totals = simulation.count(
            models, precisions, self.table.steps or BUDGET[self.integrator], "counting"
        )
        found, results = rates.poisson_rates("rate", totals[0], unit), outcome.results
        results |= found
        for way, name in enumerate(("rate", "reverse_rate")):
            results[name] = rates.with_spread(found[name], totals[2 : 2 + len(copies)], way)
        plain = rates.poisson_rates("rate", totals[1], unit)["rate"]
        if plain.value and results["rate"].value:  # it shares the model's uncertainty
            shared = (results["rate"].error ** 2 - found["rate"].error ** 2) / found[
                "rate"
            ].value ** 2
            plain = replace(plain, error=float(np.sqrt(plain.error**2 + shared * plain.value**2)))
        results["memoryless_rate"] = plain
        harmonic = np.array(
            [rates.harmonic_rates(model, built.counter.boxes) for model in built.models]
        )
        for name, column in zip(("kramers_rate", "grote_hynes_rate"), harmonic.T, strict=True):
            results[name] = summary.with_error(column, unit)
        if parts:
            times, counts = totals[2 + len(copies) :, ::2].T
            times = np.where(times > 0, times, np.nan)
            spans = np.array([part.span for part in parts])
            results["data_used"] = Estimate(spans, None, unit.removeprefix("1/"))
            results["rate_by_data"] = Estimate(counts / times, np.sqrt(counts) / times, unit)
        if totals[0, 2] < 0.25 / precision**2 and (totals[0, 2] < 100 or not copies):
            message = (
                f"The model crossed {totals[0, 2]:,.0f} times within its cap on steps. Raise "
                "cld.steps."
            )
            outcome.warnings.append(Diagnostic("precision-not-met", message))

    def _sample_model(
        self, simulation: ModelSimulation, built: ModelSet
    ) -> tuple[dict[str, Estimate], Mobility | None]:
        """Stores a run of the model, and measures it as the data were measured."""
        session, name = simulation.session, self.colvar.name
        system, inferred = session.engine.system, built.inferred
        thinning, lags = (
            (inferred.thinning, len(inferred.correlations.times)) if inferred else (1, None)
        )
        kept = self.table.keep // GROUPS
        series = simulation.series(built.models[0], GROUPS, max(kept, 16 * (lags or 0)), thinning)
        spacing, speed = thinning * built.spacing, system.unit(f"{self.colvar.unit or 1}/ps")
        session.store.put("time", spacing * np.arange(kept, dtype=float), system.unit("ps"))
        session.store.put(
            f"series/{name}", wrapped(series[:, 0, :kept], self.colvar.period), self.colvar.unit
        )
        session.store.put(f"velocities/{name}", series[:, 1, :kept], speed)
        runs = list(series[:, :1] if inferred and inferred.correlations.differences else series)
        sums = correlate(runs, spacing, axis_for(runs, self.colvar.period), lags)
        mobility = built.mobility and Mobility.of(runs, spacing, built.models[0], built.counter)
        return summary.describe_correlations("model_", sums, system), mobility
