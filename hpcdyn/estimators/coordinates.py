"""Reaction coordinates that are linear in a basis, fitted to many short steps of dynamics."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, solve

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.estimators.flows import INSIDE, KINDS

LEVELS = 24
SIGNIFICANCE = 2.0  # standard errors, below which a residual is taken for noise
_ITERATIONS = 8
_SLOWEST = 0.05  # the least relaxation in one step that a correction may count on


@dataclass(frozen=True, eq=False)
class Steps:
    """The basis before and after each step, [term][step], with equilibrium weights.

    ``kinds`` are the keys of estimators/flows.py, [before or after][step].
    """

    before: Floats
    after: Floats
    weights: Floats
    kinds: Integers

    def inside(self, label: int) -> Flags:
        return np.asarray(self.kinds % KINDS == INSIDE + label)


class Resistance:
    """The committor along a coordinate s, if the dynamics along it had no memory.

    Its slope is in proportion to 1 / (density of w (s' - s)^2), and the integral of that between
    the states is 2 / flux. Of two coordinates, the one with the greater integral is the better.
    """

    def __init__(self, before: Floats, after: Floats, steps: Steps) -> None:
        ends = [_median(before, steps.weights * steps.inside(label)[0]) for label in (0, 1)]
        middles = (before + after) / 2
        between = middles[(middles > ends[0]) & (middles < ends[1])]
        self.total = 0.0
        if len(between) < 10 * LEVELS:
            return
        edges = np.unique(np.quantile(between, np.linspace(0, 1, LEVELS + 1)))
        levels = np.searchsorted(edges, middles)
        conductance = np.bincount(levels, steps.weights * (after - before) ** 2, len(edges) + 1)
        logs = np.log(np.diff(edges) / np.maximum(conductance[1:-1], 1e-300))
        self.places = np.linspace(*ends, 400)
        slopes = np.exp(np.interp(self.places, (edges[1:] + edges[:-1]) / 2, logs))
        rises = np.append(0, np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(self.places)))
        self.total, self.values, self.slopes = rises[-1], rises / rises[-1], slopes / rises[-1]

    def committor(self, places: Floats) -> Floats:
        return np.interp(places, self.places, self.values)

    def slope(self, places: Floats) -> Floats:
        return np.interp(places, self.places, self.slopes, 0, 0)


def regression(terms: Floats, targets: Floats, weights: Floats, penalties: Floats) -> Floats:
    """Weighted least squares, with a ridge on each standardised term."""
    weights = weights / weights.sum()
    centred = terms - (terms @ weights)[:, None]
    products = (centred * weights) @ centred.T
    ridge = np.diag(penalties * np.diag(products) + 1e-12 * np.trace(products))
    return np.asarray(solve(products + ridge, centred @ (weights * targets), assume_a="sym"))


def refined(direction: Floats, steps: Steps) -> Floats:
    """A direction in the basis along which the committor is more nearly a function of s alone.

    The committor q does not change on average in a step, wherever that starts. So we seek
    q = g(s), for s = direction . basis, such that q' - q has no correlation with any term. This is
    the Galerkin condition of Thiede et al. (2019), with g from Resistance. It is solved by damped
    Newton steps. The residuals are martingale differences, so their errors are simple even though
    the walkers are relatives; a correction that is not significant is left out.
    """
    found = Resistance(direction @ steps.before, direction @ steps.after, steps)
    for _ in range(_ITERATIONS * (found.total > 0)):
        change = _correction(direction, found, steps)
        for share in (1, 0.3) if change.any() else ():
            trial = direction + share * change
            tried = Resistance(trial @ steps.before, trial @ steps.after, steps)
            if tried.total > 0.7 * found.total:
                direction, found = trial, tried
                break
        else:
            break
    return direction


def slowest_across(places: tuple[Floats, Floats], steps: Steps, count: int) -> Floats:
    """The directions, [direction][term], that vary most at one s beside their change in a step.

    ``places`` are s before and after. This is slow feature analysis of what s leaves over.
    """
    knots = np.quantile(places[0], np.linspace(0, 1, 8))
    before, after, _ = _less_trend(steps.before, steps.after, places, knots)
    directions = _slow_modes(before, after)[:count]
    centred = places[0] - places[0].mean()
    along = regression(steps.before, places[0], np.ones(len(centred)), np.full(len(before), 1e-6))
    slopes = directions @ steps.before @ centred / (centred @ centred)
    return np.asarray(directions - slopes[:, None] * along)


def _correction(direction: Floats, along: Resistance, steps: Steps) -> Floats:
    start, end = direction @ steps.before, direction @ steps.after
    peak = along.slopes.max()
    near = (along.slope(start) > 0.003 * peak) & ~steps.inside(0)[0] & ~steps.inside(1)[0]
    if near.sum() < 5 * len(direction):
        return np.zeros(len(direction))
    start, end = start[near], end[near]
    knots = np.quantile(start, np.linspace(0, 1, 8))
    before, after, trend = _less_trend(
        steps.before[:, near], steps.after[:, near], (start, end), knots
    )
    modes = _slow_modes(before, after)
    before, after = modes @ before, modes @ after
    # A lower barrier has a smaller slope. This tempering gives it more say.
    slopes, tempering = along.slope(start), (along.slope(start) + 0.03 * peak) ** -0.5
    tested = before * tempering
    residuals = along.committor(end) - along.committor(start)
    residuals -= _hats(start, knots).T @ np.linalg.lstsq(_hats(start, knots).T, residuals)[0]
    sums, variances = tested @ residuals, tested**2 @ residuals**2
    kept = np.maximum(1 - SIGNIFICANCE**2 * variances / np.maximum(sums**2, 1e-300), 0)
    sizes = (tested * before) @ slopes
    relaxed = sizes - (tested * after) @ along.slope(end)
    moves = kept * sums / np.maximum(relaxed, _SLOWEST * sizes + 1e-300)
    change = moves @ modes
    # What is a function of s alone changes no level set, and could fold s back on itself.
    change -= direction * np.polyfit(start, change @ trend, 1, w=np.sqrt(slopes))[0]
    # No step may shift the barrier by more than its width, nor the basins by much of their gap.
    gap = along.places[-1] - along.places[0]
    shifts = np.std(moves @ before) * peak / 0.5, np.std(change @ steps.before) / (0.25 * gap)
    return np.asarray(change / max(1, *shifts))


def _less_trend(
    before: Floats, after: Floats, places: tuple[Floats, Floats], knots: Floats
) -> tuple[Floats, Floats, Floats]:
    """The terms less their mean at each s, and that mean before the steps."""
    first, second = _hats(places[0], knots), _hats(places[1], knots)
    means = np.linalg.lstsq(first @ first.T, first @ before.T)[0].T
    trend = means @ first
    return before - trend, after - means @ second, trend


def _slow_modes(before: Floats, after: Floats) -> Floats:
    """Directions, the slowest first, that are uncorrelated both in value and in change."""
    spread, moves = before @ before.T, (after - before) @ (after - before).T
    sizes = np.diag(spread) + np.diag(moves)
    _, vectors = eigh(spread, moves + np.diag(1e-4 * sizes + 1e-9 * sizes.max() + 1e-300))
    return np.asarray(vectors.T[::-1])


def _hats(places: Floats, knots: Floats) -> Floats:
    """Piecewise linear functions, [knot][place], which go on straight beyond the ends."""
    lefts = np.clip(np.searchsorted(knots, places) - 1, 0, len(knots) - 2)
    shares = (places - knots[lefts]) / np.maximum(np.diff(knots), 1e-300)[lefts]
    hats, columns = np.zeros((len(knots), len(places))), np.arange(len(places))
    hats[lefts, columns], hats[lefts + 1, columns] = 1 - shares, shares
    return hats


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    sums = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])
