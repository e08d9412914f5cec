"""Values with units. Molecules are stored in kJ/mol, nm, ps, rad and amu; models have none."""

import json
import math
import re
from contextlib import suppress
from functools import cache
from typing import Any

from hpcdyn.errors import suggest

GAS_CONSTANT = 0.008314462618153  # kJ/mol/K

# Unlike in pint's own registry, an angle and a mole are dimensions. So neither can be left out.
_DEFINITIONS = """
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u- = µ- = μ-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
meter = [length] = m = metre
second = [time] = s = sec
joule = [energy] = J
mole = [substance] = mol
kelvin = [temperature] = K
radian = [angle] = rad
degree = 0.017453292519943295 * radian = deg
angstrom = 1e-10 * meter = Å = Å = A = Angstrom = ang
calorie = 4.184 * joule = cal
electronvolt = 96485.33212331 * joule / mole = eV
newton = 6.02214076e23 * joule / mole / meter = N
liter = 1e-3 * meter ** 3 = L = l = litre
molar = mole / liter = M
bar = 6.02214076e28 * joule / mole / meter ** 3
pascal = 1e-5 * bar = Pa
atmosphere = 1.01325 * bar = atm
dalton = 1e-3 * joule * second ** 2 / meter ** 2 / mole = Da = amu
"""
_STORED = (
    "nm rad ps K kJ/mol kJ/mol/nm kJ/mol/rad kJ/mol/nm**2 kJ/mol/rad**2 nm/ps rad/ps nm**2 nm**3"
).split()
_EXAMPLES = {"rad": "deg", "ps": "ps", "1/ps": "/ps"}
_COMMON = ("fs ps ns nm angstrom deg rad K kJ kcal mol pN eV amu bar atm").split()

_NUMBER = re.compile(r"\s*([-+]?(?:inf(?:inity)?\b|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))", re.I)
_NAME = r"[^\W\d]{1,20}"
_POWER = r"(?:\s*(?:\*\*|\^)\s*-?\d(?:\.\d+)?)?"
_PRODUCT = rf"{_NAME}{_POWER}(?:(?:\s*[*/]\s*|\s+){_NAME}{_POWER})*"
_FACTOR = rf"(?:{_NAME}|\(\s*{_PRODUCT}\s*\)){_POWER}"
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR})*")


def convert(written: Any, unit: str, example: str = "") -> float:
    """The value in ``unit``. It must be a bare number if, and only if, ``unit`` is empty.

    A ValueError's message completes a sentence that starts with the key and its value.
    """
    if isinstance(written, bool) or not isinstance(written, int | float | str):
        raise ValueError(f"is not a {'number with a unit' if unit else 'number'}.")
    if isinstance(written, str):
        value, given = _split(written, unit)
    else:
        value, given = float(written) if abs(written) < 1e308 else written * math.inf, ""
    if math.isnan(value):
        raise ValueError("is not a number.")
    if not unit and given:
        raise ValueError(f"has a unit, where a plain number belongs. Write it as {value:g}.")
    if not unit or (math.isinf(value) and not given):
        return value
    advice = f'Write it as "{_spell(value, example or _EXAMPLES.get(unit, unit))}"'
    if not given:
        raise ValueError(f"has no unit. {advice}.")
    try:
        return value * factor(given, unit)
    except TypeError:
        raise ValueError(f"has the wrong kind of unit. {advice}, or in a like unit.") from None


@cache
def factor(given: str, unit: str) -> float:
    """How many of ``unit`` make one of ``given``. A TypeError says that their kinds differ."""
    import pint

    try:
        return float(_quantity(given).to(_quantity(unit).units).magnitude)
    except pint.UndefinedUnitError as error:
        name = next(iter(error.unit_names))
        raise ValueError(f'has an unknown unit, "{name}". {suggest(name, _COMMON)}') from None
    except (OverflowError, pint.PintError):
        raise TypeError(given) from None


def canonical(given: str) -> tuple[str, float]:
    """The unit in which results hold a quantity of this kind, and the factor to it."""
    if not is_unit(given):
        raise ValueError('is not a unit, such as "angstrom" or "kcal/mol".')
    for unit in _STORED:
        with suppress(TypeError):
            return unit, factor(given, unit)
    raise ValueError(f"is of no kind that results can hold: {', '.join(_STORED)}.")


def unit_in(written: Any) -> str:
    """The unit in which results hold a value that is written so, or nothing."""
    try:
        return canonical(_split(written, "")[1])[0] if isinstance(written, str) else ""
    except ValueError:
        return ""


def is_unit(text: str) -> bool:
    return len(text) <= 60 and _UNIT.fullmatch(text) is not None


def ratio(top: str, bottom: str, power: int = 1) -> str:
    """The unit top / bottom**power."""
    if not bottom:
        return top
    below = bottom if bottom.isalpha() else f"({bottom})"
    return f"{top or 1}/{below}" + (f"**{power}" if power != 1 else "")


def display(written: Any) -> str:
    """A job's value much as the user wrote it, for a message."""
    if isinstance(written, float):
        return repr(written)
    text = json.dumps(written, ensure_ascii=False, default=str, skipkeys=True)
    return text if len(text) <= 70 else text[:67] + "..."


def spelled(value: float, unit: str, digits: int = 6) -> str | float:
    """A value in a stored unit, as a job must write it. Angles are given in degrees."""
    if unit == "rad":
        value, unit = math.degrees(value), "deg"
    text = f"{value:.{digits}g}"
    if not unit or math.isinf(value):
        return float(text)
    return text + (unit[1:] if unit.startswith("1/") else f" {unit}")


def _split(text: str, unit: str) -> tuple[float, str]:
    for fancy, plain in ("\u2212", "-"), ("°", " deg"), ("²", "**2"), ("⁻¹", "**-1"):
        text = text.replace(fancy, plain)
    if number := _NUMBER.match(text):
        rest = text[number.end() :].strip()
        if not rest or is_unit(rest):
            return float(number[1]), rest
    form = f'a number and a unit, such as "{_spell(1.5, _EXAMPLES.get(unit, unit))}"'
    raise ValueError(f"is not {form if unit else 'a number'}.")


def _spell(value: float, unit: str) -> str:
    return f"{value:g}{unit}" if unit.startswith("/") else f"{value:g} {unit}"


def _quantity(unit: str) -> Any:
    return _registry().Quantity(1.0, "1" + unit if unit.startswith("/") else unit)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry
