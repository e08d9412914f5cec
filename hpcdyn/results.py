"""What a job gives back."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcdyn.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# It knows the methods, which know this module. So it is loaded only when a result shows itself.
_REPORTING = "hpcdyn.job.reporting"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number or an array, with one standard error of the same shape where one applies.

    An unknown number is None, and an unknown element of an array is NaN. A result that runs
    over colvars or states has ``labels``, and a unit for each if they differ. If some are
    periodic it has ``periods``, with 0 for the others.
    """

    value: Any
    error: Any = None
    unit: str | tuple[str, ...] = ""
    labels: tuple[str, ...] = ()
    periods: tuple[float, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self.as_json() == other.as_json()

    def as_json(self) -> dict[str, Any]:
        entry = {"value": _plain(self.value)}
        if self.error is not None:
            entry["error"] = _plain(self.error)
        entry["unit"] = self.unit if isinstance(self.unit, str) else list(self.unit)
        if self.labels:
            entry["labels"] = list(self.labels)
        if self.periods:
            entry["periods"] = list(self.periods)
        return entry

    def unit_of(self, place: int) -> str:
        return self.unit if isinstance(self.unit, str) else self.unit[place]

    def period_of(self, place: int) -> float:
        return self.periods[place] if self.periods else 0.0


@dataclass(frozen=True)
class Diagnostic:
    """A check that failed. ``code`` is fixed; ``message`` says what to change."""

    code: str
    message: str


@dataclass(frozen=True)
class Result:
    """A finished job. ``result["rate"]`` is short for ``result.results["rate"]``.

    ``arrays`` holds bulk data such as time series, each read when it is asked for.
    ``run`` says how the job ran, and ``notes`` what was chosen for the user. A study has the
    results of its ``stages``, by name.
    """

    method: str
    results: Mapping[str, Estimate]
    warnings: tuple[Diagnostic, ...] = ()
    notes: tuple[str, ...] = ()
    run: Mapping[str, Any] = field(default_factory=dict)
    job: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    versions: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    arrays: Mapping[str, Floats] = field(default_factory=dict, repr=False, compare=False)
    stages: Mapping[str, "Result"] = field(default_factory=dict, repr=False, compare=False)

    def __getitem__(self, name: str) -> Estimate:
        return self.results[name]

    def as_json(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        return {
            "method": self.method,
            "results": {name: estimate.as_json() for name, estimate in self.results.items()},
            "warnings": [asdict(warning) for warning in self.warnings],
            "notes": list(self.notes),
            "run": dict(self.run),
        }

    def plot(
        self, title: str = "", *, ax: "Axes | None" = None, energy_unit: str = "kJ/mol"
    ) -> "Axes":
        """Draw the first of the report's figures that has ``title`` in its own, and return the
        axes.

        They are ``ax``, or else those of a new pyplot figure. ``energy_unit`` may be "kcal/mol".
        """
        axes: Axes = import_module(_REPORTING).plot(self, title, ax, energy_unit)
        return axes

    def _repr_html_(self) -> str:
        """The report, which a notebook displays."""
        return str(import_module(_REPORTING).page_of({"Result": self}, whole=False))


@dataclass
class Outcome:
    """What a method has found, and what it has to say."""

    results: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Named(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def unit(self) -> str: ...

    @property
    def period(self) -> float: ...


def per_colvar(
    value: Floats | list[Floats], error: Floats | None, colvars: Iterable[Named]
) -> Estimate:
    """An estimate whose last axis runs over these colvars, or a list with an array for each."""
    members = list(colvars)
    units = tuple(colvar.unit for colvar in members)
    unit = units if len(set(units)) > 1 else "".join(units[:1])
    periods = tuple(colvar.period for colvar in members)
    labels = tuple(colvar.name for colvar in members)
    return Estimate(value, error, unit, labels, periods if any(periods) else ())


def _plain(value: ArrayLike | None) -> Any:
    """Nested lists of Python numbers, with None for what JSON cannot hold."""
    if value is None:
        return None
    if isinstance(value, list):
        return [_plain(row) for row in value]
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
