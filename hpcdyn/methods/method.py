"""What a method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

from hpcdyn.colvars.colvar import Colvar
from hpcdyn.engines import start_engine
from hpcdyn.engines.engine import Engine
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.io.store import Store
from hpcdyn.parallel.driver import Driver
from hpcdyn.results import Caveat, Estimate, Result
from hpcdyn.schema.fields import Table

if TYPE_CHECKING:
    from hpcdyn.report.charts import Chart


@dataclass(frozen=True)
class Session:
    """One rank's means of running a job."""

    driver: Driver
    engine: Engine
    root_store: Store | None

    @staticmethod
    def start(driver: Driver, setup: Setup, store: Store | None) -> "Session":
        engine = driver.on_all(lambda: start_engine(setup, driver.world.rank_on_node))
        engine.pulse = driver.pulse
        return Session(driver, engine, store)

    def so_far(self, estimate: "Callable[[Any], Outcome | None]") -> None:
        """Say what a checkpoint is to show from now on.

        ``estimate`` gets the merged blocks that the call under way has finished, or None.
        """
        self.driver.estimate = estimate

    @property
    def store(self) -> Store:
        """For code that the driver runs on the root."""
        assert self.root_store is not None
        return self.root_store

    def with_colvars(self, *added: Colvar) -> "Session":
        """With more colvars, after the others."""
        setup = self.engine.setup
        colvars = replace(setup.colvars, members=(*setup.colvars, *added))
        return Session.start(self.driver, replace(setup, colvars=colvars), self.root_store)


@dataclass
class Outcome:
    results: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Caveat] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Method(ABC):
    """The root makes one from a validated table, and sends it to every rank to run.

    Making it raises an InputError for whatever in the table does not fit the setup.
    """

    settings: ClassVar[type[Table]]
    reads_data: ClassVar[bool] = False  # whether it can work on [data] in place of a system

    @abstractmethod
    def __init__(self, table: Any, setup: Setup) -> None: ...

    @abstractmethod
    def expected_steps(self) -> float | None:
        """Roughly how many trajectory-steps the run takes, if that is known beforehand."""

    @abstractmethod
    def run(self, session: Session) -> Outcome: ...

    @staticmethod
    @abstractmethod
    def charts(results: Mapping[str, Result]) -> "list[Chart]":
        """The figures of one or more results, keyed by their labels."""


def stint(engine: Engine) -> int:
    """The steps of a long trajectory between two calls of Driver.keep(): some seconds' worth."""
    size = engine.system.size
    return 2000 if engine.setup.engine == "openmm" else max(min(2**30 // size**2, 2**22), 100)


def refuse_keys(name: str, table: Table, keys: Iterable[str], on_data: bool) -> None:
    """Those of a table's keys that belong to the other kind of job: on a system, or on data."""
    for key in keys:
        if key in table.model_fields_set:
            place = "a job on [data]" if on_data else "a job without [data]"
            raise InputError(f"{name}.{key} does not apply to {place}. Remove it.")
