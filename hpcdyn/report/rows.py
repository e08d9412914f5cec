"""A result's numbers as rows of text, for the terminal and the page alike."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from hpcdyn.report.scales import readable, spoken
from hpcdyn.results import Estimate, Result

MOST_ENTRIES = 24  # of one result that are listed
_SYMMETRIC = "tensor", "hessian"


class Row(NamedTuple):
    """``name`` is the result's name in the JSON, and ``part`` the label of one of its entries."""

    name: str
    part: str
    value: str
    unit: str

    def title(self, labels: Mapping[str, str]) -> str:
        return f"{labels.get(self.name, self.name)} {self.part}".rstrip()


def rows_of(result: Result, *, scaled: bool = False) -> list[Row]:
    """In readable units if ``scaled``. Curves and tables are left out: they have figures."""
    rows = _Rows(scaled)
    return [row for name, estimate in result.results.items() for row in rows.of(name, estimate)]


def left_out(result: Result) -> list[str]:
    listed = {row.name for row in rows_of(result)}
    return [
        name
        for name, estimate in result.results.items()
        if (isinstance(estimate.value, list) or np.size(estimate.value)) and name not in listed
    ]


def shortlist(notes: tuple[str, ...]) -> list[str]:
    more = len(notes) - MOST_ENTRIES
    return [*notes[:MOST_ENTRIES], *[f"--json gives {more:,} more notes."] * (more > 0)]


def describe_run(result: Result) -> str:
    run = result.run
    if not run.get("steps"):
        return f"{run['seconds']:.3g} s" if run else ""
    engine = f"{run['engine']} engine ({run.get('platform') or run['instruction_set']})"
    ranks = f"{run['ranks']} rank{'s' * (run['ranks'] != 1)}"
    return (
        f"{run['steps']:,} trajectory-steps in {run['seconds']:.3g} s on {ranks}, {engine}, "
        f"seed {run['seed']}"
    )


def with_error(value: Any, error: Any = None, digits: int = 6) -> str:
    """The error to two digits, and the value to the same place. With no error it has ``digits``."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if value is None or not math.isfinite(value):
        return "unknown"
    if error is None or not math.isfinite(error) or error <= 1e-12 * abs(value):
        return (
            f"{value:,.0f}"
            if 10 ** (digits - 1) <= abs(value) < 1e12
            else f"{value + 0:.{digits}g}"
        )
    place = math.floor(math.log10(error)) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if -3 <= power <= 5:
        return f"{value:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    decimals, scale = power - place, 10.0**power
    return f"({value / scale:.{decimals}f} ± {error / scale:.{decimals}f})e{power}"


class _Rows:
    def __init__(self, scaled: bool) -> None:
        self._scaled = scaled
        self._used: list[str] = []

    def of(self, name: str, estimate: Estimate) -> Iterator[Row]:
        value, error, labels = estimate.value, estimate.error, estimate.labels
        if isinstance(value, list):
            return
        if np.ndim(value) == 0:
            yield Row(name, "", *self._cells(value, error, estimate.unit_of(0)))
        elif value.dtype.kind == "U":
            for place, text in enumerate(value[: 2 * MOST_ENTRIES]):
                period = estimate.period_of(place)
                unit = estimate.unit_of(place) + f"  (period {period:.6g})" * bool(period)
                yield Row(name, str(place + 1), str(text), unit)
        elif np.ndim(value) == 1 and labels:
            for place, label in enumerate(labels[:MOST_ENTRIES]):
                spread = None if error is None else error[place]
                yield Row(name, label, *self._cells(value[place], spread, estimate.unit_of(place)))
            if (more := len(labels) - MOST_ENTRIES) > 0:
                yield Row(name, "", f"and {more:,} more", "")
        elif name in _SYMMETRIC and len(labels) ** 2 <= 2 * MOST_ENTRIES:
            for i, j in combinations_with_replacement(range(len(value)), 2):
                units = dict.fromkeys([estimate.unit_of(i), estimate.unit_of(j)])
                unit = f"sqrt({' x '.join(units)})" if len(units) > 1 else estimate.unit_of(i)
                spread = None if error is None else error[i, j]
                yield Row(name, f"{labels[i]} {labels[j]}", *self._cells(value[i, j], spread, unit))
        elif name == "fit":
            unit, factor = self._unit(estimate.unit_of(0), value[-1])
            yield Row(name, "", " to ".join(map(with_error, factor * value)), unit)

    def _cells(self, value: Any, error: Any, unit: str) -> tuple[str, str]:
        if not isinstance(value, float):
            return with_error(value, error), unit
        if unit == "rad" and not self._scaled:
            unit = f"rad  ({with_error(np.degrees(value), error and np.degrees(error))} deg)"
        unit, factor = self._unit(unit, value)
        digits = 4 if self._scaled else 6
        return with_error(factor * value, error and factor * error, digits), unit

    def _unit(self, unit: str, size: float) -> tuple[str, float]:
        if not self._scaled:
            return unit, 1.0
        name, factor = readable(unit, size, self._used)
        self._used.append(name)
        return spoken(name), factor
