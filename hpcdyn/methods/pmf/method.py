"""Lays out the bins, and hands them to a sampler."""

from dataclasses import replace

from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.histograms import Axis
from hpcdyn.inputs.grids import find_colvars, grid_within, read_bins, read_bounds
from hpcdyn.methods.base import Method, job_kind, refuse_keys
from hpcdyn.methods.pmf.recorded import Histogram
from hpcdyn.methods.pmf.replica_exchange import ReplicaExchange
from hpcdyn.methods.pmf.settings import FOR_SYSTEMS, FOR_UMBRELLAS, FOR_WANG_LANDAU, PmfTable
from hpcdyn.methods.pmf.stated_windows import with_window_files
from hpcdyn.methods.pmf.surface import conclude
from hpcdyn.methods.pmf.umbrellas import Umbrellas
from hpcdyn.methods.pmf.wang_landau import WangLandau
from hpcdyn.results import Outcome
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, StepRange
from hpcdyn.systems.recorded import DataSource

MOST_STATES = 8
MOST_BINS = 250_000
WINDOWS_IN_A_BOX = 8  # along one colvar
PREPARING = (
    3000  # steps for each walker, roughly: its way into its window, and its share of the pilot
)


class Pmf(Method):
    """The free energy over one or two colvars q: F(q) = -kT ln p(q), with its lowest bin at 0.

    p is the equilibrium probability of a bin, and F is in kJ/mol or a model's unit. A state's free
    energy is -kT ln of its probability over the first state's. Each sampler gives a weighted
    histogram for each of several independent groups, and the errors are from a jackknife over
    those.
    """

    settings = PmfTable
    revision = 3  # 1 had plain windows alone, and no checks on hidden colvars; 2 had no pools
    reads_data = True
    data_with_defaults = staticmethod(with_window_files)

    def __init__(self, table: PmfTable, setup: Setup) -> None:
        on_data = isinstance(setup.system, DataSource)
        refuse_keys("pmf", table, FOR_SYSTEMS if on_data else ("bias",), job_kind(on_data))
        self.numbers, colvars = find_colvars("pmf.colvars", table.colvars, setup)
        if len(setup.states) > (most := MOST_STATES - (table.within is not None)):
            raise InputError(f"[pmf] takes {most} states at most. Remove some.")
        bins = read_bins("pmf.bins", table.bins, len(colvars), MOST_BINS)
        bounds = read_bounds("pmf.range", table.range, colvars, setup.system)
        self.notes: list[str] = []
        self.sampler: Histogram | ReplicaExchange | Umbrellas | WangLandau
        if on_data:
            self.sampler = Histogram(table, bounds, bins, self.numbers, setup)
            return

        self.grid = grid_within("pmf.range", bounds, bins, colvars)
        self.in_box = setup.box is not None
        exchanges = table.sampler == "umbrella" and table.exchange
        if self.in_box and exchanges and len(colvars) == 1 and setup.revision > 2:
            table = table.model_copy(update={"windows": table.windows or WINDOWS_IN_A_BOX})
        arguments = table, tuple(map(_from_first_period, self.grid)), self.numbers, setup
        others: tuple[str, ...] = FOR_WANG_LANDAU
        name = f'the sampler "{table.sampler}"'
        if table.within is not None and (table.sampler != "umbrella" or not table.exchange):
            raise InputError(
                "pmf.within needs umbrella windows with exchange. Remove it, or leave out "
                "pmf.sampler and pmf.exchange."
            )
        if table.sampler == "wang-landau":
            self.sampler, others = WangLandau(*arguments), (*FOR_UMBRELLAS, "windows")
        elif table.exchange and setup.revision > 1:
            self.sampler = ReplicaExchange(*arguments)
            # With a duration, to add a precision would move the ends of the stages.
            self.extensible = table.duration is None  # type: ignore[misc]
        elif table.precision is None:
            self.sampler = Umbrellas(*arguments)
        else:
            raise InputError("pmf.precision needs exchange. Remove it, or pmf.exchange = false.")
        self.notes = [
            f"pmf.{key} has no effect on {name}." for key in others if key in table.model_fields_set
        ]

    def expected_steps(self) -> float | None:
        if (limits := self.step_range()) and self.in_box:
            return limits.most  # in a solvent, the default precision is seldom met before the cap
        return None if isinstance(self.sampler, Histogram) else self.sampler.expected_steps()

    def step_range(self) -> StepRange | None:
        if not isinstance(sampler := self.sampler, ReplicaExchange):
            return None
        walkers, ends = len(sampler.places) * sampler.groups, sampler.ends
        fewest, most = (walkers * (end + PREPARING) for end in (ends[sampler.kept], ends[-1]))
        return StepRange(fewest, most, "set pmf.duration")

    def parallel_blocks(self, engine: Engine) -> Blocks:
        sampler = self.sampler
        return Blocks(1) if isinstance(sampler, Histogram) else sampler.parallel_blocks(engine)

    def check(self, engine: Engine) -> Outcome:
        return self.sampler.check(engine) if isinstance(self.sampler, Histogram) else Outcome()

    def run(self, session: Session) -> Outcome:
        outcome = Outcome(notes=list(self.notes))
        sampler = self.sampler
        setup = session.engine.setup
        sampled = None if isinstance(sampler, Histogram) else sampler.sample(session, outcome)

        def finish() -> Outcome:
            whole = sampled or sampler.sample(session, outcome)
            assert whole
            grid = sampler.grid if isinstance(sampler, Histogram) else self.grid
            replicates = conclude(whole, grid, self.numbers, setup, outcome)
            session.store.put("replicates", replicates, setup.system.unit("kJ/mol"))
            return outcome

        return session.driver.on_root(finish)


def _from_first_period(axis: Axis) -> Axis:
    """The same bins, with their low end among the colvar's own values, as the kernels need."""
    turns = axis.period * ((axis.low / axis.period + 0.5 + 1e-9) // 1) if axis.period else 0
    return replace(axis, low=axis.low - turns, high=axis.high - turns)
