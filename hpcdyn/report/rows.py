"""A result's numbers as rows of text, for the terminal and the page alike."""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from hpcdyn.results import Estimate, Result

MOST_ENTRIES = 24  # of one result that are listed
_SYMMETRIC = "tensor", "hessian"


class Row(NamedTuple):
    name: str
    value: str
    unit: str


def rows_of(result: Result) -> list[Row]:
    """Curves and tables are left out: they have figures."""
    return [row for name, estimate in result.results.items() for row in _rows(name, estimate)]


def left_out(result: Result) -> list[str]:
    return [
        name
        for name, estimate in result.results.items()
        if (isinstance(estimate.value, list) or np.size(estimate.value))
        and not any(_rows(name, estimate))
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


def with_error(value: Any, error: Any = None) -> str:
    """The error to two digits, and the value to the same place."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if value is None or not math.isfinite(value):
        return "unknown"
    if error is None or not math.isfinite(error) or error <= 1e-12 * abs(value):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value + 0:.6g}"
    place = math.floor(math.log10(error)) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if -3 <= power <= 5:
        return f"{value:.{max(-place, 0)}f} ± {error:.{max(-place, 0)}f}"
    digits, scale = power - place, 10.0**power
    return f"({value / scale:.{digits}f} ± {error / scale:.{digits}f})e{power}"


def _row(name: str, value: Any, error: Any, unit: str) -> Row:
    if unit == "rad" and value is not None:
        unit = f"rad  ({with_error(np.degrees(value), error and np.degrees(error))} deg)"
    return Row(name, with_error(value, error), unit)


def _rows(name: str, estimate: Estimate) -> Iterator[Row]:
    value, error = estimate.value, estimate.error
    if isinstance(value, list):
        return
    if np.ndim(value) == 0:
        yield _row(name, value, error, estimate.unit_of(0))
    elif value.dtype.kind == "U":
        for place, text in enumerate(value[: 2 * MOST_ENTRIES]):
            period = f"  (period {estimate.period_of(place):.6g})" * bool(estimate.period_of(place))
            yield Row(f"{name} {place + 1}", str(text), estimate.unit_of(place) + period)
    elif np.ndim(value) == 1 and estimate.labels:
        for place, label in enumerate(estimate.labels[:MOST_ENTRIES]):
            spread = None if error is None else error[place]
            yield _row(f"{name} {label}", value[place], spread, estimate.unit_of(place))
        if (more := len(estimate.labels) - MOST_ENTRIES) > 0:
            yield Row(name, f"and {more:,} more", "")
    elif name in _SYMMETRIC and len(estimate.labels) ** 2 <= 2 * MOST_ENTRIES:
        for i, j in combinations_with_replacement(range(len(value)), 2):
            text = with_error(value[i, j], None if error is None else error[i, j])
            units = dict.fromkeys([estimate.unit_of(i), estimate.unit_of(j)])
            unit = f"sqrt({' x '.join(units)})" if len(units) > 1 else estimate.unit_of(i)
            yield Row(f"{name} {estimate.labels[i]} {estimate.labels[j]}", text, unit)
    elif name == "fit":
        yield Row(name, " to ".join(map(with_error, value)), estimate.unit_of(0))
