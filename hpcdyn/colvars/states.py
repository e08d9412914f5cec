"""States: boxes over colvars."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from hpcdyn.arrays import Bytes, Flags, Floats, wrapped
from hpcdyn.colvars.colvar import Colvar, Colvars, Coordinate, Internal
from hpcdyn.errors import InputError, RunError, suggest
from hpcdyn.estimators.transitions import PRODUCT, REACTANT
from hpcdyn.schema.fields import keyed
from hpcdyn.schema.units import convert, display

_ROUNDING = 1e-9  # of a period


@dataclass(frozen=True)
class Range:
    """From ``low`` up to, but without, ``high``. One that wraps has a period added to ``high``."""

    colvar: int
    low: float
    high: float
    period: float

    def overlaps(self, other: "Range") -> bool:
        if not self.period:
            return max(self.low, other.low) < min(self.high, other.high)
        slack = _ROUNDING * self.period
        return any(
            (b.low - a.low + slack) % self.period < a.high - a.low
            for a, b in ((self, other), (other, self))
        )

    def holds(self, values: Floats) -> Flags:
        if self.period:
            return np.asarray((values - self.low) % self.period < self.high - self.low)
        return (self.low <= values) & (values < self.high)

    def way_in(self, values: Floats) -> Floats:
        """The shortest move that brings each value into the range."""
        if self.period:
            middle = (self.low + self.high) / 2
            values = middle + wrapped(values - middle, self.period)
        return np.asarray(np.clip(values, self.low, self.high) - values)


@dataclass(frozen=True)
class State:
    name: str
    ranges: tuple[Range, ...]


class StatePair(NamedTuple):
    """In a state mask they own the bits REACTANT and PRODUCT."""

    reactant: State
    product: State

    def check_apart(self, visits: Bytes) -> None:
        if (visits == REACTANT | PRODUCT).any():
            raise InputError(
                f"states.{self.reactant.name} and states.{self.product.name} overlap: a "
                "trajectory was in both at once. Narrow one."
            )

    def unjoined(self, reason: str) -> RunError:
        return RunError(
            f"No sampled path joins states.{self.reactant.name} to states.{self.product.name}. "
            + reason
        )


def build_states(written: Any, colvars: Colvars) -> dict[str, State]:
    if not isinstance(written, Mapping):
        raise InputError(f"states = {display(written)} should be a table.")
    states = {
        name: State(name, build_box(f"states.{name}", box, colvars))
        for name, box in written.items()
    }
    for first, second in combinations(states.values(), 2):
        if _surely_overlap(first, second, colvars):
            raise InputError(
                f"states.{first.name} and states.{second.name} overlap. Narrow one, so that "
                "their ranges of some colvar do not meet."
            )
    return states


def find_state(key: str, name: str, states: Mapping[str, State]) -> State:
    if name not in states:
        raise InputError(f'{key} = "{name}" is not in [states]. {suggest(name, states)}')
    return states[name]


def build_box(key: str, box: Any, colvars: Colvars) -> tuple[Range, ...]:
    if not isinstance(box, Mapping) or not box:
        raise InputError(f"{key} should give a range for some colvars, as in {{ x = [0, 1] }}.")
    ranges = []
    for colvar, bounds in box.items():
        number = colvars.find(key, colvar)
        ranges.append(build_range(f"{key}.{colvar}", bounds, number, colvars[number]))
    return tuple(ranges)


def build_range(key: str, bounds: Any, number: int, colvar: Colvar) -> Range:
    if not isinstance(bounds, list) or len(bounds) != 2:
        raise InputError(f"{key} = {display(bounds)} should be a range, [low, high].")
    low, high = (keyed(key, bound, lambda value: convert(value, colvar.unit)) for bound in bounds)
    if period := colvar.period:
        low, high = (math.copysign(period / 2, x) if math.isinf(x) else x for x in (low, high))
        if high - low > period * (1 + 1e-4):
            raise InputError(
                f"{key} = {display(bounds)} is wider than the period, {period:.5g} "
                f"{colvar.unit}".rstrip()
                + ". Check its unit."
            )
        high += period * (high < low)
    if high - low <= _ROUNDING * period or low == high:
        raise InputError(f"{key} = {display(bounds)} is empty. Write the lower bound first.")
    return Range(number, low, high, period)


def _surely_overlap(first: State, second: State, colvars: Colvars) -> bool:
    """Boxes on different colvars may still be apart, as two small RMSDs are. A run checks those."""
    mine, theirs = ({part.colvar: part for part in state.ranges} for state in (first, second))
    if not all(mine[number].overlaps(theirs[number]) for number in mine.keys() & theirs.keys()):
        return False
    definitions = [colvars[number].definition for number in mine.keys() | theirs.keys()]
    independent = all(
        isinstance(d, Coordinate) or (isinstance(d, Internal) and len(d.groups) == 4)
        for d in definitions
    )
    return independent or mine.keys() == theirs.keys()
