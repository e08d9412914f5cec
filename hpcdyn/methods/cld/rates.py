"""The states on the coordinate, and rates between them: counted, simulated and harmonic."""

from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.engines import Setup
from hpcdyn.engines.generalized_langevin import LangevinModel
from hpcdyn.errors import InputError
from hpcdyn.estimators.counting import Counter, poisson_interval
from hpcdyn.estimators.densities import FreeEnergy
from hpcdyn.estimators.friction import Exponentials, grote_hynes_factor
from hpcdyn.inputs.states import StatePairTable, find_state_pair
from hpcdyn.methods.cld.correlations import group_edges
from hpcdyn.methods.cld.settings import CldTable
from hpcdyn.results import Diagnostic, Estimate, Outcome

FAR = 1e300
FEW, FEW_EACH_WAY = 10, 3  # transitions
PARABOLA = 0.5  # kT, within which curvatures are fitted
LIMITS = "lower", "upper"


def given_boxes(table: CldTable, number: int, setup: Setup) -> Floats | None:
    """Each state's low end, high end and centre; or None, to leave them to the free energy."""
    if table.reactant is None and table.product is None:
        return None
    if table.reactant is None or table.product is None:
        raise InputError("cld.from and cld.to go together. Give both, or neither.")
    named = StatePairTable.model_construct(reactant=table.reactant, product=table.product)
    rows = []
    for state in find_state_pair("cld", named, setup):
        if [part.colvar for part in state.ranges] != [number]:
            raise InputError(
                f"states.{state.name} should be a range of {table.coordinate} alone, which is all "
                "that the model has."
            )
        low, high = np.clip([state.ranges[0].low, state.ranges[0].high], -FAR, FAR)
        rows.append([low, high, (low + high) / 2])
    return np.array(rows)


def boxes_at_minima(profile: FreeEnergy) -> Floats:
    """From each of the two wells outwards; on a circle, a quarter of the shorter way each side."""
    if (wells := profile.two_wells()) is None:
        return np.zeros((0, 3))
    if not profile.period:
        return np.array([[-FAR, wells[0], 0], [wells[1], FAR, 0]])
    reach = abs(wrapped(np.diff(wells), profile.period)[0]) / 4
    return np.array([[well - reach, well + reach, well] for well in wells])


def committor(profile: FreeEnergy, counter: Counter) -> Floats:
    """To the second state, at the profile's places, by diffusion: it rises as exp(W) sums up."""
    margins = profile.spacing / 2 * np.array([-1, 1, 0])  # so that a narrow state has a point
    visits = replace(counter, boxes=counter.boxes + margins).visits(profile.places)
    inside, resistances = np.flatnonzero(visits), np.exp(profile.energies)
    if not profile.period:
        resistances[: inside[0]] = 0
    resistances[inside] = 1  # the walls' would swamp the sum
    sums = np.cumsum(resistances) - resistances / 2
    turn = resistances.sum() if profile.period else None
    return np.asarray(np.interp(sums, sums[inside], visits[inside] == 2, period=turn))


def counted(counter: Counter, series: list[Floats], spacing: float, groups: int) -> Floats:
    """[group][the time in each state, then the transitions out of each]."""
    totals = np.zeros((groups, 4))
    for rows, cuts in zip(series, group_edges(series, groups), strict=True):
        counts, frames = np.zeros((5, 1)), rows[:1, :: counter.stride]
        edges = -(-cuts // counter.stride)
        for group in np.flatnonzero(np.diff(edges)):
            counts[1:] = 0
            counter.add(counts, frames[:, max(edges[group] - counter.margin, 0) : edges[group + 1]])
            totals[group] += counts[1:, 0]
    totals[:, :2] *= counter.stride * spacing
    return totals


def poisson_rates(name: str, totals: Floats, unit: str) -> dict[str, Estimate]:
    """``name`` is the forward rate's. With no transition there is only the interval."""
    results = {}
    for way, key in enumerate((name, name.replace("rate", "reverse_rate"))):
        time, count = map(float, totals[way::2])
        results[key] = (
            Estimate(count / time, np.sqrt(count) / time, unit)
            if count
            else Estimate(None, None, unit)
        )
        if time:
            results[f"{key}_interval"] = Estimate(
                poisson_interval(count) / time, None, unit, LIMITS
            )
    return results


def describe_counts(totals: Floats, unit: str, outcome: Outcome) -> None:
    outcome.results |= poisson_rates("observed_rate", totals, unit)
    outcome.results["observed_transitions"] = Estimate(int(totals[2]))
    if not totals[:2].all():
        message = (
            "The data never visit one of the states, so the model only guesses its free "
            "energy. Check the states."
        )
        outcome.warnings.append(Diagnostic("empty-state", message))
    elif totals[2:].sum() < FEW or totals[2:].min() < FEW_EACH_WAY:
        message = (
            f"The data have only {totals[2]:.0f} forward and {totals[3]:.0f} backward "
            "transitions, so the barrier and the errors are unsure. Give more data, with runs "
            "that start in each state."
        )
        outcome.warnings.append(Diagnostic("few-transitions", message))


def with_spread(estimate: Estimate, copies: Floats, way: int) -> Estimate:
    """Adds the variance between the bootstrap's models, less that of their own counts."""
    times, counts = copies[copies[:, way] > 0][:, way::2].T
    if estimate.value is None or len(times) < 2:
        return estimate
    excess = (counts / times).var(ddof=1) - (counts / times**2).mean()
    return replace(estimate, error=float(np.sqrt(estimate.error**2 + max(excess, 0))))


def memoryless(model: LangevinModel) -> LangevinModel:
    return replace(model, kernel=Exponentials(model.kernel.friction))


def harmonic_rates(model: LangevinModel, boxes: Floats) -> Floats:
    """Kramers' and Grote and Hynes's (Lange 2006, Eqs. 23 and 24); NaN with no barrier.

    The reactant's well is the lowest point on its side of the tops.
    """
    profile, total = model.profile, np.zeros(2)
    start, stop = (
        profile.places[
            (
                profile.energies + 1e6 * np.abs(near - np.clip(near, low, high)) / profile.spacing
            ).argmin()
        ]
        for low, high, centre in boxes
        for near in [
            centre + wrapped(profile.places - centre, profile.period)
            if profile.period
            else profile.places
        ]
    )
    ends = (
        [stop]
        if not profile.period
        else [start + (stop - start) % profile.period - turn for turn in (0, profile.period)]
    )
    ways = [np.linspace(start, end, 400) for end in ends]
    tops = [int(profile.at(way).argmax()) for way in ways]
    side = np.concatenate([way[: top + 1] for way, top in zip(ways, tops, strict=True)])
    well = side[profile.at(side).argmin()]
    for way, top in zip(ways, tops, strict=True):
        if top in (0, len(way) - 1):
            return np.full(2, np.nan)
        stiffness, bend = _curvature(profile, well), -_curvature(profile, way[top])
        if min(stiffness, bend) <= 0:
            return np.full(2, np.nan)
        barrier = np.diff(profile.at(np.array([well, way[top]])))[0]
        crossing = np.sqrt(model.thermal * stiffness) / (2 * np.pi) * np.exp(-barrier)
        frequency = np.sqrt(model.thermal * bend)
        total += [
            crossing * grote_hynes_factor(m.kernel, frequency) for m in (memoryless(model), model)
        ]
    return total


def _curvature(profile: FreeEnergy, place: float) -> float:
    """Of a quartic through the stretch that stays within PARABOLA of a point."""
    steps = profile.spacing * np.arange(len(profile.places) // 4)
    sides = profile.at(place + np.array([steps, -steps]))
    count = max(
        int(np.logical_and.accumulate(np.abs(sides - sides[0, 0]).max(axis=0) < PARABOLA).sum()), 4
    )
    offsets = np.append(steps[:count], -steps[:count]) / steps[count - 1]
    return float(2 * np.polyfit(offsets, sides[:, :count].ravel(), 4)[2] / steps[count - 1] ** 2)
