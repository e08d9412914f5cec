"""Reaction coordinates that are linear in a basis, fitted to many short steps of dynamics."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigh, solve
from scipy.ndimage import gaussian_filter1d

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.estimators.flows import INSIDE, KINDS

_POINTS = 400  # at which a committor is tabulated
_ITERATIONS = 12
_RIDGES = 0.001, 0.01, 0.1, 1.0
_SHORTEST = 0.7  # of its first length: a fit to the barrier must not blur the way up to it
_LEAST_GAIN = 0.02  # of the flux, below which a step is not worth its noise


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


class ProjectedCommittor:
    """The committor g(s) along a coordinate, if the dynamics along it had no memory.

    Its slope is in proportion to 1 / c(s), where c is the sum of w |s' - s| over the steps that
    pass s (Krivov 2013). It rises from the middle of one state to that of the other.
    """

    def __init__(self, direction: Floats, steps: Steps) -> None:
        self.steps = steps
        self.points = np.array([direction @ steps.before, direction @ steps.after])
        ends = [_median(self.points[0], steps.weights * steps.inside(label)[0]) for label in (0, 1)]
        self.is_known = ends[0] < ends[1]
        if not self.is_known:
            return
        self.places, spacing = np.linspace(ends[0], ends[1], _POINTS, retstep=True)
        lows, highs = np.searchsorted(self.places, np.sort(self.points, axis=0))
        moves = np.abs(self.points[1] - self.points[0])
        spans = np.bincount(lows * (_POINTS + 1) + highs, steps.weights * moves, (_POINTS + 1) ** 2)
        # Summed without subtracting, since c spans many powers of ten.
        beyond = np.cumsum(spans.reshape(_POINTS + 1, -1)[:, ::-1], axis=1)[:, ::-1]
        passing = np.diagonal(np.cumsum(beyond, axis=0), 1)
        known = np.flatnonzero(passing)
        if not len(known):
            self.is_known = False
            return
        logs = np.interp(np.arange(_POINTS), known, -np.log(passing[known]))
        logs = gaussian_filter1d(logs, np.clip(moves.mean() / spacing, 1, 20), mode="nearest")
        slopes = np.exp(logs - logs.max())
        rises = cumulative_trapezoid(slopes, self.places, initial=0)
        self.values, self.slopes = rises / rises[-1], slopes / rises[-1]

    def changes(self, points: Floats) -> Floats:
        """q' - q for each step, if its ends were at these ``points``."""
        values = np.interp(points, self.places, self.values)
        values[self.steps.inside(0)], values[self.steps.inside(1)] = 0, 1
        return np.asarray(values[1] - values[0])

    def slopes_of_steps(self) -> Floats:
        is_between = self.steps.kinds & INSIDE == 0
        return np.asarray(np.interp(self.points, self.places, self.slopes, 0, 0) * is_between)


def regression(terms: Floats, targets: Floats, weights: Floats, penalty: float) -> Floats:
    """Weighted least squares, with a ridge on each standardised term."""
    weights = weights / weights.sum()
    centred = terms - (terms @ weights)[:, None]
    products = (centred * weights) @ centred.T
    ridge = np.diag(penalty * np.diag(products) + 1e-12 * np.trace(products))
    return np.asarray(solve(products + ridge, centred @ (weights * targets), assume_a="sym"))


def refined(direction: Floats, steps: Steps) -> Floats:
    """A direction in the basis along which the committor is more nearly a function of s alone.

    Of all functions that are 0 in one state and 1 in the other, the committor has the least mean
    of (q' - q)^2 in equilibrium, which is twice the flux. We lower that mean for q = g(s), where
    s = direction . basis, by Gauss-Newton steps. The steps of dynamics come in order of population,
    and their two halves test each other's fits. That chooses each ridge, and says when to stop.
    """
    shortest = _SHORTEST * _length(direction, steps)
    for _ in range(_ITERATIONS):
        along = ProjectedCommittor(direction, steps)
        if not along.is_known or (change := _correction(direction, along)) is None:
            break
        if _length(direction + change, steps) < shortest:
            break
        direction = direction + change
    return direction


def slowest_across(direction: Floats, steps: Steps, count: int) -> Floats:
    """The directions, [direction][term], that vary most at one s beside their change in a step.

    This is slow feature analysis of what s = direction . basis leaves over.
    """
    start, end = direction @ steps.before, direction @ steps.after
    knots = np.quantile(start, np.linspace(0, 1, 8))
    first, second = _hats(start, knots), _hats(end, knots)
    means = np.linalg.lstsq(first @ first.T, first @ steps.before.T)[0].T
    before = steps.before - means @ first
    moves = steps.after - means @ second - before
    spread, speed = before @ before.T, moves @ moves.T
    sizes = steps.before.var(axis=1) * len(start)
    _, vectors = eigh(spread, speed + np.diag(1e-5 * sizes + 1e-10 * sizes.max()))
    directions, centred = vectors.T[::-1][:count], start - start.mean()
    trends = directions @ steps.before @ centred / (centred @ centred)
    return np.asarray(directions - np.outer(trends, direction))


def _correction(direction: Floats, along: ProjectedCommittor) -> Floats | None:
    steps, points, slopes = along.steps, along.points, along.slopes_of_steps()
    weights, changes = steps.weights, along.changes(points)
    shares = weights * changes**2
    # What grows with s on the barrier changes no level set there, so it is taken out.
    line = np.array([points.mean(axis=0), np.ones(len(shares))])
    moments = (line * shares) @ (steps.before + steps.after).T / 2
    trend = np.linalg.lstsq((line * shares) @ line.T, moments)[0].T
    before, after = (
        terms - np.outer(trend[:, 0], places) - trend[:, 1:]
        for terms, places in zip((steps.before, steps.after), points, strict=True)
    )
    spread = before @ before.T / len(shares)
    spread += np.diag(1e-6 * steps.before.var(axis=1) + 1e-12 * spread.max())
    spread *= shares.sum() * along.slopes.max() ** 2
    halves, normals = np.array_split(np.arange(len(shares)), 2), []
    for half in halves:
        near = half[slopes[:, half].any(axis=0)]
        jacobian = slopes[1, near] * after[:, near] - slopes[0, near] * before[:, near]
        weighted = jacobian * weights[near]
        normals.append(np.column_stack([weighted @ jacobian.T, -weighted @ changes[near]]))

    def fitted(normal: Floats, ridge: float) -> Floats:
        return np.asarray(np.linalg.solve(normal[:, :-1] + ridge * spread, normal[:, -1]))

    def tested(ridge: float) -> float:
        total = 0.0
        for normal, half in zip(normals, halves[::-1], strict=True):
            move = fitted(normal, ridge / 2)
            shifted = along.changes(points + np.array([move @ before, move @ after]))
            total += float(weights[half] @ shifted[half] ** 2)
        return total / float(shares.sum())

    flux, ridge = min((tested(ridge), ridge) for ridge in _RIDGES)
    if not flux < 1 - _LEAST_GAIN:
        return None
    move = fitted(normals[0] + normals[1], ridge)
    return np.asarray(move - direction * (move @ trend[:, 0]))


def _length(direction: Floats, steps: Steps) -> float:
    """The distance between the states, over the rms move in a step."""
    before, after = direction @ steps.before, direction @ steps.after
    ends = [_median(before, steps.weights * steps.inside(label)[0]) for label in (0, 1)]
    return float((ends[1] - ends[0]) / (np.std(after - before) + 1e-300))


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
