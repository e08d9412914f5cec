"""Sets up a scheme for C(t), runs it, and draws the conclusions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.methods.drift import check_drift
from hpcdyn.methods.ends import find_ends, given_coordinate
from hpcdyn.methods.equilibrium import equilibrate
from hpcdyn.methods.method import Method, Outcome, Session, refuse_keys
from hpcdyn.methods.rate.direct import LongRuns, from_data
from hpcdyn.methods.rate.forward import Forward
from hpcdyn.methods.rate.observables import Observables
from hpcdyn.methods.rate.schedule import Schedule
from hpcdyn.methods.rate.scheme import Question, Scheme
from hpcdyn.methods.rate.settings import FOR_SYSTEMS, RateTable
from hpcdyn.methods.rate.skews import build_directions
from hpcdyn.methods.shooting import Layout
from hpcdyn.methods.starts import Generated, Starts, Supplied, pacing
from hpcdyn.methods.stirring import Ensemble
from hpcdyn.results import Caveat, Estimate, Result
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.recorded import Recorded

if TYPE_CHECKING:
    from hpcdyn.report.charts import Chart

DEFAULT_PRECISION = 0.05
DEFAULT_AVERAGING = 100  # steps


class Rate(Method):
    settings = RateTable
    reads_data = True

    def __init__(self, table: RateTable, setup: Setup) -> None:
        self.table, self.ends = table, find_ends("rate", table, setup)
        self.on_data = isinstance(setup.system, Recorded)
        if self.on_data:
            refuse_keys("rate", table, FOR_SYSTEMS, on_data=True)
            return
        timestep = setup.dynamics.timestep
        schedule = Schedule.of(table, timestep)
        observables = Observables.of(table.observables, setup.colvars)
        self.question = Question(*self.ends.states, schedule, observables)
        self.piloted = _is_piloted(table, setup)
        self.coordinate = given_coordinate("rate.bias.coordinate", table.bias.coordinate, setup)
        self.directions = build_directions(table.bias, setup)
        self.layout = Layout.of(setup, table.trajectories, len(observables) * schedule.frames // 4)
        self.precision = table.precision or (None if table.trajectories else DEFAULT_PRECISION)
        self.equilibration, self.spacing = pacing("rate", table, timestep)
        self.length = 0
        if table.length:
            self.length = count_steps(
                "rate.length", table.length, timestep, least=2 * schedule.steps
            )
            for key in sorted(
                table.model_fields_set & {"bias", "observables", "spacing", "starts"}
            ):
                raise InputError(
                    f"rate.{key} does not apply to the plain runs of rate.length. Remove it."
                )
        given = {"bias.puddle": table.bias.puddle, "equilibration": table.equilibration}
        for key, value in (given | {"spacing": table.spacing}).items():
            if table.starts and value is not None:
                raise InputError(
                    f"rate.{key} shapes the starting points, which rate.starts gives. Remove one."
                )

    def expected_steps(self) -> float | None:
        if self.on_data or self.precision:
            return None
        if self.length:
            return self.layout.cap * self.length
        steps = self.question.schedule.steps
        if self.piloted:  # two-way shots, and as much again for their starting points
            return 4 * steps * self.layout.cap
        return self.layout.cap * (steps + (0 if self.table.starts else self.spacing or steps / 2))

    def run(self, session: Session) -> Outcome:
        if self.on_data:
            analysis, outcome = session.driver.on_root(
                lambda: from_data(session.engine, self.table, self.ends)
            )
            analysis.conclude(outcome, session.engine.system, self.ends.product.name)
            return outcome
        setup, question, outcome = session.engine.setup, self.question, Outcome()
        scheme: Scheme
        if self.piloted:
            from hpcdyn.methods.rate.pilot import Pilot

            ensemble = Ensemble(question.reactant.name, question.reactant)
            count = Layout.of(setup, None).groups
            home = equilibrate(session, ensemble, count, self.equilibration)
            pilot = Pilot(session, self.table, question, self.layout, home, self.spacing)
            scheme = pilot.choose(self.coordinate)
            sums, analysis = scheme.run(pilot.session, self.precision)
            pilot.review(sums, analysis)
            found = pilot.outcome
        else:
            found = Outcome()
            scheme = (self._long_runs if self.length else self._as_given)(session, found)
            sums, analysis = scheme.run(session, self.precision)

        outcome.notes += found.notes
        outcome.warnings += found.warnings
        remedy = 'Use rate.bias = "reactive-flux".' * self.piloted
        analysis.conclude(outcome, setup.system, question.product.name, remedy)
        outcome.results["gain"] = Estimate(
            analysis.gain(session.driver.steps * setup.dynamics.timestep)
        )
        outcome.results |= found.results | question.observables.results(sums.tally)
        outcome.warnings += check_drift(setup, sums.squared_heat / sums.tally.count)
        if self.precision and analysis.growth_needed(self.precision) > 1:
            message = (
                f"The run stopped at its cap of {scheme.cap:,} trajectories, short of a precision "
                f"of {self.precision:g}. Raise rate.trajectories."
            )
            outcome.warnings.append(Caveat("precision-not-met", message))
        return outcome

    @staticmethod
    def charts(results: Mapping[str, Result]) -> "list[Chart]":
        from hpcdyn.methods.rate.figures import charts

        return charts(results)

    def _long_runs(self, session: Session, outcome: Outcome) -> LongRuns:
        reactant, setup = self.ends.reactant, session.engine.setup
        ensemble = Ensemble(reactant.name, reactant)
        pool = equilibrate(session, ensemble, self.layout.groups, self.equilibration)
        outcome.warnings += pool.warnings
        return LongRuns(self.question, pool, self.length, self.table.trajectories, setup)

    def _as_given(self, session: Session, outcome: Outcome) -> Forward:
        starts, preparation, averaging = self._starts(session, outcome)
        shared = any(not m.per_point and m.vector is None for m in self.directions.members)
        sample = starts.sample(session) if shared else np.zeros((0, 0))
        directions = session.driver.on_root(
            lambda: self.directions.fitted(session.engine, sample, averaging)
        )
        probes = sum(m.per_point and m.source == "momentum-average" for m in directions.members)
        preparation += probes * (directions.averaging or 0)
        puddle = self.table.bias.puddle
        return Forward(self.question, self.layout, starts, directions, preparation, puddle)

    def _starts(self, session: Session, outcome: Outcome) -> tuple[Starts, int, int]:
        """Also the steps that each point costs, and a time for averaging momenta."""
        reactant = self.question.reactant
        if self.table.starts:
            supplied = Supplied(session, self.table.starts, reactant)
            outcome.notes.append(
                f"Trajectories start from {supplied.count:,} frames in {reactant.name}, of "
                f"{supplied.read:,} that were read. They must be in equilibrium at the job's "
                "temperature." + " No bias is chosen for them." * (self.table.bias.scheme == "auto")
            )
            return supplied, 0, DEFAULT_AVERAGING
        ensemble = Ensemble(reactant.name, reactant, self.table.bias.puddle)
        pool = equilibrate(session, ensemble, self.layout.groups, self.equilibration)
        generated = Generated.spaced(pool, self.spacing, self.question.schedule.steps)
        outcome.warnings += pool.warnings
        outcome.notes.append(generated.describe())
        return generated, generated.steps_apart, min(pool.stirrer.length, DEFAULT_AVERAGING)


def _is_piloted(table: RateTable, setup: Setup) -> bool:
    """Whether the pilot runs. Keys of rate.bias that do not fit its scheme are refused."""
    bias, dynamics = table.bias, setup.dynamics
    given = bias.model_fields_set - {"scheme"}
    allowed = {"none": given - {"coordinate", "push"}, "onsager-machlup": {"coordinate", "push"}}
    for key in sorted(given - allowed.get(bias.scheme, {"coordinate"})):
        raise InputError(
            f'rate.bias.{key} does not apply to the scheme "{bias.scheme}". Remove it.'
        )
    if table.starts and bias.scheme != "none" and (given or bias.scheme != "auto"):
        raise InputError(
            "rate.bias makes its own starting points, and rate.starts gives some. Remove one."
        )
    if bias.scheme == "slow-mode" and dynamics.integrator == "brownian":
        raise InputError('rate.bias: Brownian dynamics has no momenta to skew. Use "auto".')
    if bias.scheme == "onsager-machlup":
        if dynamics.conserves_energy or dynamics.integrator == "nose-hoover":
            raise InputError(
                'rate.bias = "onsager-machlup" pushes through the noise of Langevin or Brownian '
                'dynamics, and this job has none. Add friction, or use "auto".'
            )
        if setup.engine != "lanes":
            raise InputError('rate.bias = "onsager-machlup" needs the lanes engine. Use "auto".')
    return bias.scheme != "none" and not (table.starts or table.length)
