"""The [rate] method: it picks the mode that the job's keys ask for."""

from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError
from hpcdyn.inputs.configurations import doubts_about
from hpcdyn.methods.base import Method, refuse_keys
from hpcdyn.methods.rate.modes import ByHand, FromData, FromLongRuns, Mode, Piloted, Simulated
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.results import Outcome
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, StepRange
from hpcdyn.systems.recorded import DataSource


class Rate(Method):
    """The rate of a transition, from the slope of a time correlation function.

        C(t) = <h_A(0) h_B(t)> / <h_A>,    rate = dC/dt on its plateau,

    where h_A and h_B are 1 inside the states `from` and `to`, and 0 outside. The rate is in 1/ps,
    or per unit of a model's time. MacFadyen and Andricioaei (2005) estimate the average from short
    trajectories whose starting points are biased and then reweighted. We add schemes that do not
    fail at high barriers, and a pilot run that chooses among them. We also give ``basin_rate``,
    the transitions per time since a trajectory was last in A, which is what counting gives.
    A job with no duration gets that rate both ways from a weighted ensemble (see ensemble/mode.py).
    """

    settings = RateTable
    revision = 2  # at 1, a pilot does not grow with the job
    reads_data = extensible = True

    def __init__(self, table: RateTable, setup: Setup) -> None:
        self.doubts = doubts_about("rate.starts", table.starts, setup.system)
        kind = _mode_for(table, setup)
        accepted = {"reactant", "product", "duration", "fit", "interval", *kind.accepts}
        refused = (key for key in RateTable.model_fields if key not in accepted)
        refuse_keys("rate", table, refused, kind.description)
        self.mode = kind(table, setup)

    def expected_steps(self) -> float | None:
        return self.mode.expected_steps()

    def step_range(self) -> StepRange | None:
        return self.mode.step_range()

    def parallel_blocks(self, engine: Engine) -> Blocks | None:
        return self.mode.parallel_blocks()

    def run(self, session: Session) -> Outcome:
        return self.mode.run(session)


def _mode_for(table: RateTable, setup: Setup) -> type[Mode]:
    is_on_data = isinstance(setup.system, DataSource)
    if table.duration is None:
        needing = [key for key in ("fit", *Simulated.accepts, "run_length") if key != "precision"]
        for key in ["[data]"] * is_on_data + [
            f"rate.{k}" for k in needing if k in table.model_fields_set
        ]:
            raise InputError(f"rate.duration is missing, and {key} needs it. Add it.")
        # It loads SciPy, which other modes are spared, and the classes that its checkpoints hold.
        from hpcdyn.methods.rate.ensemble.mode import WeightedEnsemble

        return WeightedEnsemble
    if is_on_data:
        return FromData
    if table.run_length:
        return FromLongRuns
    return ByHand if table.starts or table.bias.scheme == "none" else Piloted
