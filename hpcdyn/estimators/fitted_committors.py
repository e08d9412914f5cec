"""A committor as a smooth function of some colvars."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.estimators.basis import Basis

MOST_RANKED = 10  # colvars
_FAVOUR = 1.25
_LEAST_SLOPE = 0.01  # of the mean, so that the logit rises even across an intermediate
_CLOSE = 0.04  # in the logit, which is 0.01 in a committor of 1/2


@dataclass(frozen=True, eq=False)
class FittedCommittor:
    """q = 1 / (1 + exp(-L(s))), where the progress is s = offset + direction . basis.

    s is 0 in the middle of the reactant and 1 in that of the product. The logit L follows the
    straight lines through ``logits`` at the ``knots``, and goes on straight beyond them. Each
    corner is rounded, with h log(1 + exp((s - knot) / h)) in place of max(s - knot, 0).
    """

    basis: Basis
    direction: Floats
    offset: float
    knots: Floats
    logits: Floats

    @property
    def slopes(self) -> Floats:
        return np.asarray(np.diff(self.logits) / np.diff(self.knots))

    @property
    def rounding(self) -> float:
        """h."""
        return float(np.diff(self.knots).min()) / 4

    def progress(self, values: Floats) -> Floats:
        """From [colvar][point]."""
        return np.asarray(self.offset + self.direction @ self.basis.expand(values))

    def logit(self, progress: Floats) -> Floats:
        bends = np.logaddexp(0, (progress[:, None] - self.knots[1:-1]) / self.rounding)
        line = self.logits[0] + self.slopes[0] * (progress - self.knots[0])
        return np.asarray(line + self.rounding * bends @ np.diff(self.slopes))

    def committor(self, progress: Floats) -> Floats:
        return np.asarray(np.exp(-np.logaddexp(0, -self.logit(progress))))


def rising(places: Floats, logits: Floats, weights: Floats) -> Floats:
    """The nearest logits, by weighted least squares, that rise all along the sorted ``places``."""
    from scipy.optimize import isotonic_regression

    least = _LEAST_SLOPE * max(np.ptp(logits), 1) * places / np.ptp(places)
    return np.asarray(isotonic_regression(logits - least, weights=weights).x + least)


def corners(places: Floats, logits: Floats) -> Integers:
    """A few of the points, through which straight lines miss no other by much.

    Each costs the kernels an exponential and a logarithm. Far from 0, a logit matters less.
    """
    kept = np.array([0, len(places) - 1])
    while True:
        misses = np.abs(np.interp(places, places[kept], logits[kept]) - logits) / (
            1 + np.abs(logits)
        )
        if misses.max() < _CLOSE:
            return kept
        kept = np.union1d(kept, misses.argmax())


def colvar_shares(
    fitted: FittedCommittor, values: Floats, weights: Floats, favoured: Flags
) -> Floats:
    """The part of the committor's motion on transition paths that each colvar accounts for.

    ``values`` are [before or after][colvar][step], and the steps have equilibrium ``weights``. A
    step changes q by dq, and the reactive flux is the sum of w dq^2 / 2. Colvars are taken one at a
    time, each the one whose changes explain most of what is left of that sum, by least squares. So
    of colvars that move together, the first has the whole share; it is a ``favoured`` one if that
    is nearly as good.
    """
    changes, owners, moves = _changes(fitted, values.astype(float))
    start = fitted.progress(values[0])
    rises = fitted.committor(start + moves) - fitted.committor(start)
    rows = np.vstack([changes, moves]) * np.sqrt(weights) * rises / np.where(moves, moves, 1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    products, shares = rows @ rows.T, np.zeros(len(favoured))
    members = [np.flatnonzero(owners == colvar) for colvar in range(len(favoured))]

    def explained(own: Integers, by: slice) -> Floats:
        within, across = products[np.ix_(own, own)] + 1e-6 * np.eye(len(own)), products[own, by]
        return np.asarray(across.T @ np.linalg.solve(within, across))

    for _ in range(MOST_RANKED):
        gains = np.array([explained(own, slice(-1, None)).item() for own in members]) * (
            shares == 0
        )
        best = (gains * np.where(favoured, _FAVOUR, 1)).argmax()
        shares[best] += gains[best]
        products = products - explained(members[best], slice(None))
    return shares


def _changes(fitted: FittedCommittor, values: Floats) -> tuple[Floats, Integers, Floats]:
    """In each step: the changes of the terms, where the bumps are one term for each colvar that
    moves them; the colvar of each of those; and the change of the progress."""
    basis, (before, after) = fitted.basis, values
    first, last = basis.expand(before), basis.expand(after)
    plain, local = len(basis.owners), np.unique(basis.owners[basis.local])
    changes = [(last - first)[:plain]]
    for colvar in local:
        moved = before.copy()
        moved[colvar] = after[colvar]
        changes.append(fitted.direction[plain:] @ (basis.expand(moved) - first)[plain:])
    return np.vstack(changes), np.append(basis.owners, local), fitted.direction @ (last - first)
