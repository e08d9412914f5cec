"""The units in which results are shown. They are stored in kJ/mol, nm, ps and rad."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hpcdyn.errors import InputError, suggest
from hpcdyn.results import Estimate, Result

ENERGY_UNITS = "kJ/mol", "kcal/mol"
KILOJOULES = 4.184  # in a kcal
_PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "µs": 1e6, "ms": 1e9, "s": 1e12}
# For a stored unit: those in which it may be shown, from the smallest, and the factor to each.
_LADDERS = {
    "ps": {name: 1 / size for name, size in _PICOSECONDS.items()},
    "1/ps": {f"1/{name}": size for name, size in reversed(_PICOSECONDS.items()) if size >= 1},
    "rad": {"deg": 180 / math.pi},
}


def readable(unit: str, size: float | None = None, used: Iterable[str] = ()) -> tuple[str, float]:
    """The unit that brings a value of this ``size`` between 0.1 and 100, and the factor to it.

    A unit that is ``used`` already has a wider range, so that like numbers can be compared.
    """
    ladder = _LADDERS.get(unit, {})
    if len(ladder) == 1:
        return next(iter(ladder.items()))
    if not (ladder and size and math.isfinite(size)):
        return unit.replace("**2", "²").replace("**3", "³").replace("*", " "), 1.0
    fitting = [name for name in used if 0.01 <= abs(size) * ladder.get(name, 0) < 1000]
    fitting += [name for name, factor in ladder.items() if abs(size) * factor < 100]
    name = fitting[0] if fitting else list(ladder)[-1]
    return name, ladder[name]


def spoken(unit: str) -> str:
    """As it follows a number, where "1/ns" would be taken for another digit."""
    return f"per {unit[2:]}" if unit.startswith("1/") else unit


def in_energy_unit(result: Result, unit: str) -> Result:
    """A copy for showing. Colvars keep their units, which the result's arrays share."""
    if unit not in ENERGY_UNITS:
        raise InputError(f'The energy unit "{unit}" is not known. {suggest(unit, ENERGY_UNITS)}')
    if unit == "kJ/mol":
        return result
    data: Mapping[str, Mapping[str, object]] = result.job.get("data", {})
    colvars = {*result.job.get("colvars", {}), *data.get("columns", {})}
    converted = {
        name: estimate if colvars.intersection(estimate.labels) else _in_kilocalories(estimate)
        for name, estimate in result.results.items()
    }
    stages = {name: in_energy_unit(stage, unit) for name, stage in result.stages.items()}
    return replace(result, results=converted, stages=stages)


def _in_kilocalories(estimate: Estimate) -> Estimate:
    factors = {"kJ/mol": 1 / KILOJOULES, "mol/kJ": KILOJOULES}
    unit = estimate.unit
    if not isinstance(unit, str) or unit not in factors or isinstance(estimate.value, list):
        return estimate
    value, error = (
        None if part is None else np.multiply(part, factors[unit])
        for part in (estimate.value, estimate.error)
    )
    return replace(estimate, value=value, error=error, unit=unit.replace("kJ", "kcal"))
