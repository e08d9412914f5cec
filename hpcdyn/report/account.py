"""What a method says of a result in words, and the phrases from which it builds that."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcdyn.report.rows import with_error
from hpcdyn.report.scales import readable, spoken
from hpcdyn.results import Estimate, Result
from hpcdyn.schema.aliases import with_main_names
from hpcdyn.schema.units import convert

ROUGH = 1 / 3  # a rate's relative error, past which that of its inverse would mislead
_DECIMALS = 9  # so that what rounding leaves of a zero is not read out


@dataclass(frozen=True)
class Account:
    """``labels`` are by the names of results, and ``passed`` says what each passed check found.

    In the ``paragraph`` on the methods, "[1]" cites the first of the ``sources``.
    """

    answer: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    passed: tuple[str, ...] = ()
    paragraph: str = ""
    sources: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()  # how approximate theories fared


def known(result: Result, name: str) -> Estimate | None:
    """The estimate, unless it is absent, as from an unfinished run, or unknown."""
    estimate = result.results.get(name)
    if estimate is None or estimate.value is None:
        return None
    is_lost = isinstance(estimate.value, float) and not math.isfinite(estimate.value)
    return None if is_lost else estimate


def table_of(result: Result) -> dict[str, Any]:
    """The method's own table as it was written, but with each key's main name."""
    return dict(with_main_names(dict(result.job)).get(result.method, {}))


def ends_of(result: Result) -> tuple[str, str]:
    table = table_of(result)
    return table.get("from", "the first state"), table.get("to", "the second state")


def has_warning(result: Result, code: str) -> bool:
    return any(warning.code == code for warning in result.warnings)


def integrator_of(result: Result) -> str:
    """Its first word in lower case, or nothing if the job has no dynamics."""
    if "data" in result.job or "dynamics" not in result.job:
        return ""
    name = str(result.job["dynamics"].get("integrator", "langevin")).strip().lower()
    return "nose" if name.startswith("nos") else name


def drift_check(result: Result) -> dict[str, str]:
    """For a method that calls `check_drift`."""
    return {"energy-drift": "The energy is conserved."} if integrator_of(result) == "verlet" else {}


def element(estimate: Estimate, index: Any) -> Estimate:
    """One number of an array whose last axis has the labels."""
    error = None if estimate.error is None else float(estimate.error[index])
    return Estimate(float(estimate.value[index]), error, estimate.unit_of(np.ravel(index)[-1]))


def amount(estimate: Estimate, digits: int = 3) -> str:
    """As in "0.310 ± 0.030 µs". The ``digits`` are those of a number with no error."""
    unit, factor = readable(estimate.unit_of(0), estimate.value)
    value, error = factor * estimate.value, factor * (estimate.error or 0)
    text = with_error(value if error > 1e-12 * abs(value) else float(f"{value:.{digits}g}"), error)
    if 100 <= error < 1e6 and abs(value) < 1e6:  # which would end in digits that mean nothing
        decimals = 1 - math.floor(math.log10(error))
        text = f"{round(value, decimals):,.0f} ± {round(error, decimals):,.0f}"
    return f"{text} {spoken(unit)}".rstrip()


def energy(result: Result, estimate: Estimate, digits: int = 3) -> str:
    """A model's is in kT, since its own unit has no name."""
    if estimate.unit:
        return amount(estimate, digits)
    beta = convert(result.job.get("system", {}).get("beta", 1), "")
    return amount(Estimate(beta * estimate.value, beta * (estimate.error or 0), "kT"), digits)


def above(result: Result, estimate: Estimate) -> str:
    """A difference of energies, as in "3.1 ± 0.2 kJ/mol below". If unsure, it keeps its sign."""
    value = round(estimate.value, _DECIMALS)
    is_below = value < -3 * (estimate.error or 0)
    size = energy(result, Estimate(-value if is_below else value, estimate.error, estimate.unit))
    return f"{size} {'below' if is_below else 'above'}"


def time_span(estimate: Estimate, digits: int = 3) -> str:
    return amount(estimate, digits) + " time units" * (not estimate.unit)


def waiting_time(rate: Estimate) -> str:
    """One over a rate."""
    time, share = 1 / rate.value, (rate.error or 0) / rate.value
    unit = rate.unit_of(0).removeprefix("1/")
    if share <= ROUGH:
        return time_span(Estimate(time, share * time, unit))
    doubt = f"an error of {share:.0%}" if math.isfinite(share) else "an unknown error"
    return f"roughly {time_span(Estimate(time, None, unit), 2)} (the rate has {doubt})"


def place(estimate: Estimate) -> str:
    """A point in colvars, as in "phi = -3.1 deg and psi = 52 deg". Past three, some are left
    out."""
    values = np.round(estimate.value, _DECIMALS)
    words = [
        f"{name} = {amount(Estimate(values[number], None, estimate.unit_of(number)))}"
        for number, name in enumerate(estimate.labels)
    ]
    return listed(words) if len(words) <= 3 else f"{', '.join(words[:2])} and so on"


def listed(words: Iterable[object], most: int = 8) -> str:
    texts = [str(word) for word in words]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
