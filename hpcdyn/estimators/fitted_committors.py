"""A committor as a smooth function of some colvars."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.estimators.basis import Basis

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


def colvar_shares(fitted: FittedCommittor, values: Floats, weights: Floats) -> Floats:
    """The part of the committor's rise along transition paths that is due to each colvar.

    ``values`` are [before or after][colvar][step], and the steps have equilibrium ``weights``.
    A step changes q by dq, and the reactive flux is the sum of w dq^2 / 2. The share of colvar i
    is the sum of w dq^2 ds_i / ds over that of w dq^2, where ds_i is what the change of that colvar
    alone does to the progress. Colvars that move together split their share between them.
    """
    basis, (before, after) = fitted.basis, values.astype(float)
    first, last = basis.expand(before), basis.expand(after)
    plain = len(basis.owners)
    parts = np.zeros(before.shape)
    np.add.at(parts, basis.owners, fitted.direction[:plain, None] * (last - first)[:plain])
    for colvar in np.unique(basis.owners[basis.local]):
        moved = before.copy()
        moved[colvar] = after[colvar]
        parts[colvar] += fitted.direction[plain:] @ (basis.expand(moved) - first)[plain:]
    start, end = (fitted.offset + fitted.direction @ terms for terms in (first, last))
    rises = fitted.committor(end) - fitted.committor(start)
    totals = parts @ (weights * rises**2 / np.where(end == start, 1, end - start))
    return np.asarray(totals / totals.sum())
