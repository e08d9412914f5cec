"""What every method offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError
from hpcdyn.results import Diagnostic, Outcome, Result
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, StepRange
from hpcdyn.schema.fields import Context, Table

if TYPE_CHECKING:
    from hpcdyn.report.charts import Chart


class Method(ABC):
    """The root makes one from a validated table, and sends it to every rank to run.

    Making it raises an InputError for whatever in the table does not fit the setup.

    Raise ``revision`` when the method's journalled calls change their order or their meaning. A
    run that is resumed has its checkpoint's revision in ``setup.revision``, and must then make
    the calls of that revision, so that its work is kept.
    """

    settings: ClassVar[type[Table]]
    revision: ClassVar[int] = 1
    reads_data: ClassVar[bool] = False  # whether it can work on [data] in place of a system
    extensible: ClassVar[bool] = False  # whether a resumed job may ask for more work
    doubts: Sequence[Diagnostic] = ()  # warnings about its files, which `check` gives too

    @abstractmethod
    def __init__(self, table: Any, setup: Setup) -> None: ...

    @abstractmethod
    def run(self, session: Session) -> Outcome: ...

    def holds_pressure(self, setup: Setup) -> bool:
        """If not, a job with a pressure is equilibrated there, and the method is then made anew
        with a setup whose volume is fixed."""
        return False

    def expected_steps(self) -> float | None:
        """Roughly how many trajectory-steps the run takes, if that is known beforehand."""
        return None

    def step_range(self) -> StepRange | None:
        """For a run that chooses its own length. It need hold only for a molecule."""
        return None

    def parallel_blocks(self, engine: Engine) -> Blocks | None:
        """About how many ranks the run can keep busy, if that is known beforehand."""
        return None

    @staticmethod
    def data_with_defaults(data: Any, table: Any, context: Context) -> Any:
        """[data] as written, with what the method's own table, as written, can supply."""
        return data

    def check(self, engine: Engine) -> Outcome:
        """What `hpcdyn check` has to say of a job on data, beyond its files."""
        return Outcome()

    @classmethod
    def charts(cls, results: Mapping[str, Result]) -> "list[Chart]":
        """The figures of some results, keyed by their labels, from figures.py in its folder."""
        figures = import_module(f"{cls.__module__.rpartition('.')[0]}.figures")
        return list(figures.charts(results))


def refuse_keys(name: str, table: Table, keys: Iterable[str], where: str) -> None:
    """``keys`` are those of a table that do not apply ``where``, as in "a job on [data]"."""
    for key in keys:
        if key in table.model_fields_set:
            raise InputError(f"{name}.{key} does not apply to {where}. Remove it.")


def job_kind(on_data: bool) -> str:
    return "a job on [data]" if on_data else "a job without [data]"
