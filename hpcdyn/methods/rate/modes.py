"""The four sources of C(t): a user's data, long plain runs, a given bias, and a pilot's choice."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hpcdyn.engines import PotentialFloor, Setup, capabilities_of
from hpcdyn.errors import InputError
from hpcdyn.inputs.configurations import read_starts
from hpcdyn.inputs.states import find_state_pair, given_coordinate
from hpcdyn.inputs.times import optional_steps
from hpcdyn.methods.base import refuse_keys
from hpcdyn.methods.rate.analysis import RateAnalysis
from hpcdyn.methods.rate.observables import Observables
from hpcdyn.methods.rate.schedule import Schedule
from hpcdyn.methods.rate.schemes.base import RateProblem, RateSums, Scheme
from hpcdyn.methods.rate.schemes.direct import LongRuns, from_data
from hpcdyn.methods.rate.schemes.forward import ForwardShooting
from hpcdyn.methods.rate.settings import RateBias, RateTable
from hpcdyn.methods.rate.skews import build_directions
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.sampling.batches import BatchLayout
from hpcdyn.sampling.checks import check_drift
from hpcdyn.sampling.equilibration import EquilibriumSample, equilibrate, equilibration_range
from hpcdyn.sampling.markov import Ensemble
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import LONG_RUN_WIDTH, Blocks, StepRange
from hpcdyn.sampling.starting_points import GeneratedStarts, Starts, SuppliedStarts
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Molecule

DEFAULT_PRECISION = 0.05
DEFAULT_AVERAGING = 100  # steps
PER_PILOT_WALKER = 512  # trajectories, beside which a pilot costs a few percent
MOST_COPIES, MOST_COORDINATES = 128, 2**22  # of a pilot, whose walkers every rank holds


class Mode(ABC):
    """``accepts`` are the keys of [rate] that it takes, besides those that every mode does."""

    description: ClassVar[str]
    accepts: ClassVar[tuple[str, ...]] = ()

    def __init__(self, table: RateTable, setup: Setup) -> None:
        self.table, self.states = table, find_state_pair("rate", table, setup)

    def expected_steps(self) -> float | None:
        return None

    def step_range(self) -> StepRange | None:
        return None

    def parallel_blocks(self) -> Blocks | None:
        return None

    @abstractmethod
    def run(self, session: Session) -> Outcome: ...


class FromData(Mode):
    """Every row of a user's series that lies in the reactant is a time origin."""

    description = "a job on [data]"

    def parallel_blocks(self) -> Blocks:
        return Blocks(1)

    def run(self, session: Session) -> Outcome:
        engine, states = session.engine, self.states
        analysis, outcome = session.driver.on_root(lambda: from_data(engine, self.table, states))
        analysis.conclude(outcome, engine.system, states.product.name)
        return outcome


class Simulated(Mode):
    """What the modes that run trajectories share."""

    description = "short trajectories"
    accepts: ClassVar[tuple[str, ...]] = (
        *("trajectories", "precision", "equilibration"),
        *("bias", "observables", "spacing", "starts"),
    )

    def __init__(self, table: RateTable, setup: Setup) -> None:
        super().__init__(table, setup)
        schedule = Schedule.of(table, setup.dynamics.timestep)
        observables = Observables.of(table.observables, setup.colvars)
        self.problem = RateProblem(self.states, schedule, observables)
        recorded = len(observables) * schedule.frames // 4
        self.layout = BatchLayout.of(setup, table.trajectories, recorded)
        self.precision = table.precision or (None if table.trajectories else DEFAULT_PRECISION)
        self.equilibration, self.spacing = optional_steps("rate", table, setup.dynamics.timestep)
        self.copies = self._pilot_copies(setup)
        self.block_size = self.layout.size

    def expected_steps(self) -> float | None:
        return None if self.precision else self.layout.cap * self._steps_of_one()

    def step_range(self) -> StepRange:
        fewest, most = self._pilot_range()
        shots = self.layout.cap * self._steps_of_one()
        advice = "set rate.equilibration and a lower rate.trajectories"
        return StepRange(fewest + (0 if self.precision else shots), most + shots, advice)

    def _pilot_range(self) -> tuple[int, int]:
        walkers = 0 if self.table.starts else self.layout.groups * self.copies
        return equilibration_range(walkers, self.equilibration)

    def parallel_blocks(self) -> Blocks:
        blocks = -(-self.layout.cap // self.block_size)
        if self.table.trajectories:
            return Blocks(blocks, "rate.trajectories")
        return Blocks(self.layout.first_round * self.copies, grows=True)

    def _pilot_copies(self, setup: Setup) -> int:
        """By what factor a molecule's pilot grows with the job.

        Every trajectory descends from one of its walkers, so too few of those would limit the
        precision. A relative error e takes some 16 / e^2 trajectories or more.
        """
        if not isinstance(setup.system, Molecule):
            return 1
        size = min(self.layout.cap, 16 / self.precision**2) if self.precision else self.layout.cap
        most = min(MOST_COPIES, MOST_COORDINATES // (self.layout.groups * setup.system.size))
        return max(min(int(size / (PER_PILOT_WALKER * self.layout.groups)), most), 1)

    @abstractmethod
    def _steps_of_one(self) -> float:
        """What one trajectory costs, with its starting point."""

    def _equilibrate(self, session: Session, groups: int, *between: str) -> EquilibriumSample:
        """``between`` are the stages that come after this one and before the shots."""
        puddle, reactant = self.table.bias.puddle, self.states.reactant
        biases = () if puddle is None else (PotentialFloor(puddle),)
        ensemble = Ensemble(reactant.name, reactant, biases)
        session.driver.stages.plan("Equilibrating", *between, "Shooting")
        session.driver.stages.begin("Equilibrating")
        setup, copies = session.engine.setup, 1
        if setup.revision > 1 and isinstance(setup.system, Molecule):
            # From the journal, a job that is resumed to ask for more gets its first pilot's size.
            copies = session.driver.reduce("rate.pilot-size", 1, lambda _: self.copies)
        return equilibrate(session, ensemble, groups, self.equilibration, copies=copies)

    def _shoot(self, session: Session, scheme: Scheme) -> tuple[RateSums, RateAnalysis]:
        calls = None if self.precision else scheme.calls(session)
        session.driver.stages.begin("Shooting", calls)
        return scheme.run(session, self.precision)

    def _conclude(
        self,
        session: Session,
        scheme: Scheme,
        sampled: tuple[RateSums, RateAnalysis],
        found: Outcome,
        remedy: str = "",
    ) -> Outcome:
        """``found`` is what the mode has to say of its own."""
        (sums, analysis), setup = sampled, session.engine.setup
        outcome = Outcome({}, found.warnings, found.notes)
        analysis.conclude(outcome, setup.system, self.states.product.name, remedy)
        gain = analysis.gain(session.driver.steps * setup.dynamics.timestep)
        outcome.results["gain"] = Estimate(gain)
        outcome.results |= found.results | self.problem.observables.results(sums.transitions)
        outcome.warnings += check_drift(setup, sums.squared_drift / sums.transitions.count)
        if self.precision and analysis.growth_needed(self.precision) > 1:
            message = (
                f"The run stopped at its cap of {scheme.cap:,} trajectories, short of a precision "
                f"of {self.precision:g}. Raise rate.trajectories."
            )
            outcome.warnings.append(Diagnostic("precision-not-met", message))
        return outcome


class FromLongRuns(Simulated):
    """Plain runs that are much longer than ``duration``, with sliding time origins."""

    description = "the plain runs of rate.run_length"
    accepts = "trajectories", "precision", "equilibration", "run_length"

    def __init__(self, table: RateTable, setup: Setup) -> None:
        super().__init__(table, setup)
        assert table.run_length
        least, timestep = 2 * self.problem.schedule.steps, setup.dynamics.timestep
        self.steps = count_steps("rate.run_length", table.run_length, timestep, least=least)
        self.copies, self.block_size = 1, LONG_RUN_WIDTH.of(setup)

    def run(self, session: Session) -> Outcome:
        starts, setup = self._equilibrate(session, self.layout.groups), session.engine.setup
        scheme = LongRuns(self.problem, starts, self.steps, self.table.trajectories, setup)
        found = Outcome(warnings=list(starts.warnings))
        return self._conclude(session, scheme, self._shoot(session, scheme), found)

    def _steps_of_one(self) -> float:
        return self.steps


class ByHand(Simulated):
    """Short trajectories with the job's own skew, puddle or starting points, or with none."""

    def __init__(self, table: RateTable, setup: Setup) -> None:
        super().__init__(table, setup)
        bias = table.bias
        if bias.scheme != "none" and (bias.model_fields_set - {"scheme"} or bias.scheme != "auto"):
            raise InputError(
                "rate.bias makes its own starting points, and rate.starts gives some. Remove one."
            )
        refuse_keys("rate.bias", bias, ("coordinate", "push"), 'the scheme "none"')
        if table.starts:
            where = "the starting points that rate.starts gives"
            refuse_keys("rate.bias", bias, ["puddle"], where)
            refuse_keys("rate", table, ["equilibration", "spacing"], where)
        self.directions = build_directions(bias, setup)

    def run(self, session: Session) -> Outcome:
        found = Outcome()
        starts, preparation, averaging = self._starts(session, found)
        shared = any(not m.per_point and m.vector is None for m in self.directions.members)
        sample = starts.sample(session) if shared else np.zeros((0, 0))
        directions = session.driver.on_root(
            lambda: self.directions.fitted(session.engine, sample, averaging)
        )
        probes = sum(m.per_point and m.source == "momentum-average" for m in directions.members)
        preparation += probes * (directions.averaging or 0)
        puddle = self.table.bias.puddle
        scheme = ForwardShooting(self.problem, self.layout, starts, directions, preparation, puddle)
        return self._conclude(session, scheme, self._shoot(session, scheme), found)

    def _steps_of_one(self) -> float:
        steps = self.problem.schedule.steps
        return steps + (0 if self.table.starts else self.spacing or steps / 2)

    def _starts(self, session: Session, outcome: Outcome) -> tuple[Starts, int, int]:
        """Also the steps that each point costs, and a time for averaging momenta."""
        reactant = self.states.reactant
        if paths := self.table.starts:
            supplied = SuppliedStarts(session, lambda: read_starts(paths, session.engine, reactant))
            outcome.notes.append(
                f"Trajectories start from {supplied.count:,} frames in {reactant.name}, of "
                f"{supplied.read:,} that were read. They must be in equilibrium at the job's "
                "temperature." + " No bias is chosen for them." * (self.table.bias.scheme == "auto")
            )
            return supplied, 0, DEFAULT_AVERAGING
        equilibrium = self._equilibrate(session, self.layout.groups)
        generated = GeneratedStarts.spaced(equilibrium, self.spacing, self.problem.schedule.steps)
        outcome.warnings += equilibrium.warnings
        outcome.notes.append(generated.describe())
        return generated, generated.steps_apart, min(equilibrium.sampler.length, DEFAULT_AVERAGING)


class Piloted(Simulated):
    """A pilot run finds the slow coordinate and its barrier, and chooses a scheme."""

    def __init__(self, table: RateTable, setup: Setup) -> None:
        super().__init__(table, setup)
        bias, dynamics = table.bias, setup.dynamics
        pushes = bias.scheme == "onsager-machlup"
        others = set(RateBias.model_fields) - {"scheme", "coordinate", *["push"] * pushes}
        refuse_keys("rate.bias", bias, sorted(others), f'the scheme "{bias.scheme}"')
        if bias.scheme == "slow-mode" and dynamics.integrator == "brownian":
            raise InputError('rate.bias: Brownian dynamics has no momenta to skew. Use "auto".')
        if pushes and (dynamics.conserves_energy or dynamics.integrator == "nose-hoover"):
            raise InputError(
                'rate.bias = "onsager-machlup" pushes through the noise of Langevin or Brownian '
                'dynamics, and this job has none. Add friction, or use "auto".'
            )
        if pushes and not capabilities_of(setup).push:
            raise InputError('rate.bias = "onsager-machlup" needs the lanes engine. Use "auto".')
        self.coordinate = given_coordinate("rate.bias.coordinate", bias.coordinate, setup)
        # It loads SciPy, which other modes are spared, and the classes that its checkpoints hold.
        from hpcdyn.methods.rate.schemes.selection import SchemeSelector

        self.selector, self.groups = SchemeSelector, BatchLayout.of(setup, None).groups
        # Those of reactive flux, roughly. The pilot decides both the scheme and its blocks.
        tiles = -(-8192 // self.problem.schedule.steps)
        molecular = isinstance(setup.system, Molecule)
        self.block_size = min(self.block_size, self.layout.width * tiles if molecular else 8192)

    def run(self, session: Session) -> Outcome:
        reactant = self._equilibrate(session, self.groups, "Finding the barrier")
        session.driver.stages.begin("Finding the barrier")
        pilot = self.selector(
            session, self.table, self.problem, self.layout, reactant, self.spacing
        )
        scheme = pilot.choose(self.coordinate)
        sampled = self._shoot(pilot.session, scheme)
        pilot.diagnose(*sampled)
        remedy = 'Use rate.bias = "reactive-flux".'
        return self._conclude(session, scheme, sampled, pilot.outcome, remedy)

    def _steps_of_one(self) -> float:
        return 4 * self.problem.schedule.steps  # a two-way shot, and as much for its starting point

    def _pilot_range(self) -> tuple[int, int]:
        from hpcdyn.sampling.coordinate.flatten import flattening_range

        walkers = self.groups * self.copies
        early, late = equilibration_range(walkers, self.equilibration), flattening_range(walkers)
        return early[0] + late[0], early[1] + late[1]
