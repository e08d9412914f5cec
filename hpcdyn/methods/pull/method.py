"""Gathers forward and reverse pulls, from a system or from data."""

from hpcdyn.engines import Engine, Setup, start_engine
from hpcdyn.errors import InputError
from hpcdyn.methods.base import Method, job_kind, refuse_keys
from hpcdyn.methods.pull.analysis import PullAnalysis
from hpcdyn.methods.pull.recorded import course_of, read_pulls
from hpcdyn.methods.pull.settings import FOR_DATA, FOR_SYSTEMS, PullProtocol, PullTable
from hpcdyn.methods.pull.simulated import Pulls, PullSimulation
from hpcdyn.results import Outcome
from hpcdyn.sampling.equilibration import LENGTHS, equilibration_range
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, StepRange
from hpcdyn.sampling.starting_points import BURN_IN
from hpcdyn.sampling.steering import stiffest_spring
from hpcdyn.schema.fields import in_unit
from hpcdyn.schema.units import ratio, unit_in
from hpcdyn.systems.recorded import DataSource

STIFFEST = 10  # times the spring that swings once in twelve steps


class Pull(Method):
    """Free energies from the work W of a spring that moves at constant speed along a colvar.

        exp(-(F_end - F_start) / kT) = <w exp(-W / kT)>

    is Jarzynski's equality, with w the weight of a skewed starting momentum (MacFadyen and
    Andricioaei 2005, section V). F is the free energy with the spring in place, in kJ/mol or a
    model's unit. The profile without the spring is Hummer and Szabo's (their Eq. 24). With reverse
    pulls we add Bennett's acceptance ratio. Errors are from a bootstrap over independent groups of
    pulls.
    """

    settings = PullTable
    extensible = True
    reads_data = True

    def __init__(self, table: PullTable, setup: Setup) -> None:
        self.table, self.simulation = table, None
        on_data = isinstance(setup.system, DataSource)
        refuse_keys("pull", table, FOR_SYSTEMS if on_data else FOR_DATA, job_kind(on_data))
        if table.reverse and (table.reverse is True) == on_data:
            fix = "name the files of the reverse pulls" if on_data else "write true or false"
            raise InputError(f"pull.reverse does not fit this job: {fix}.")
        self.columns = {
            role: setup.colvars.find(f"pull.{role}", name)
            for role in ("colvar", *FOR_DATA)
            if (name := getattr(table, role)) is not None
        }
        if not self.columns.keys() - {"centre"}:
            raise InputError(f"pull.colvar is missing. Add it{', or `force` or `work`' * on_data}.")
        self.protocol = self._read_protocol(setup)
        if on_data:
            self._check_columns(setup)
            return
        number, engine = self.columns["colvar"], start_engine(setup)
        self.simulation = PullSimulation(table, self.protocol, number, setup)
        timestep = setup.dynamics.inertial_timestep(setup.system)
        if (self.protocol.spring or 0) > STIFFEST * stiffest_spring(
            engine, setup.system.copies(1), number, timestep
        ):
            raise InputError("pull.spring is too stiff for dynamics.timestep. Lower one of them.")

    def expected_steps(self) -> float | None:
        if not self.simulation:
            return None
        return 1.3 * self.simulation.steps * self.table.trajectories * (1 + self.table.reverse)  # type: ignore[no-any-return]

    def step_range(self) -> StepRange | None:
        if not (pulls := self.simulation):
            return None
        fewest, most = equilibration_range(pulls.layout.groups, pulls.equilibration)
        fewest += self.table.trajectories * (pulls.steps + (pulls.spacing or 0))
        apart = (pulls.spacing or max(pulls.steps, LENGTHS[-1])) * (
            1 + BURN_IN["narrow"] / pulls.layout.depth
        )
        most += round(self.table.trajectories * (pulls.steps + apart))
        ways = 1 + self.table.reverse
        advice = "lower pull.trajectories, or set pull.equilibration"
        return StepRange(ways * fewest, ways * most, advice)

    def parallel_blocks(self, engine: Engine) -> Blocks:
        if not self.simulation:
            return Blocks(1)
        return Blocks(self.simulation.layout.blocks, "pull.trajectories")

    def run(self, session: Session) -> Outcome:
        outcome, protocol, table = Outcome(), self.protocol, self.table
        setup = session.engine.setup
        analysis = PullAnalysis(setup.system, protocol, table.bins, setup.stream("bootstrap"))
        directions = [("the pulls", protocol, ())]
        if table.reverse:
            directions.append(("the reverse pulls", protocol.reversed(), table.reverse))
        simulated: list[Pulls] = []

        def so_far(pulls: Pulls) -> Outcome:
            early = Outcome()
            analysis.conclude(simulated[0] if simulated else pulls, None, early)
            return early

        stages = "Equilibrating for", "Running"
        session.driver.stages.plan(*(f"{s} {label}" for label, _, _ in directions for s in stages))
        for label, way, _ in directions if self.simulation else ():
            assert self.simulation
            simulated.append(self.simulation.run(session, way, label, outcome, so_far))

        def conclude() -> Outcome:
            pulls = simulated or [
                read_pulls(session.engine, self.columns, files, way, table.bins, outcome)
                for _, way, files in directions
            ]
            analysis.conclude(pulls[0], pulls[1] if table.reverse else None, outcome)
            return outcome

        return session.driver.on_root(conclude)

    def _read_protocol(self, setup: Setup) -> PullProtocol:
        table, system = self.table, setup.system
        lead = self.columns.get("colvar", self.columns.get("centre"))
        unit, period = system.unit(unit_in(table.displacement)), 0.0
        if lead is not None:
            colvar = setup.colvars[lead]
            name, unit, period = colvar.name, colvar.unit, colvar.period
            if (
                isinstance(system, DataSource)
                and system.has_units
                and not unit
                and unit_in(table.displacement)
            ):
                raise InputError(f'"{name}" has no unit. Give it one in data.columns.')
        found = [None, None]
        if "centre" in self.columns and None in (table.start, table.displacement):
            found = list(course_of(start_engine(setup), self.columns["centre"]))  # type: ignore[arg-type]
        course = []
        for key, default in zip(("start", "displacement"), found, strict=True):
            if (written := getattr(table, key)) is None and default is None:
                raise InputError(f"pull.{key} is missing. Add it.")
            wanted = unit or system.unit("nm" if lead is None else "")
            course.append(default if written is None else in_unit(f"pull.{key}", written, wanted))
        start, displacement = (float(value or 0) for value in course)
        if not displacement:
            raise InputError(
                "pull.displacement is zero. Give the signed distance that the spring moves."
            )
        spring = None
        if table.spring is not None:
            stiffness = ratio(system.unit("kJ/mol"), unit, 2)
            spring = in_unit("pull.spring", table.spring, stiffness, sign="positive")
        return PullProtocol(start, displacement, spring, unit, period)

    def _check_columns(self, setup: Setup) -> None:
        energy = setup.system.unit("kJ/mol")
        for role, unit in ("force", ratio(energy, self.protocol.unit)), ("work", energy):
            if role in self.columns and (colvar := setup.colvars[self.columns[role]]).unit != unit:
                raise InputError(
                    f'pull.{role}: "{colvar.name}" is in {colvar.unit or "no stated unit"}. '
                    f"Give it a unit like {unit} in data.columns."
                )
        if self.protocol.spring is None and not self.columns.keys() & {"force", "work"}:
            raise InputError("pull.spring is missing, and the work follows from it. Add it.")
