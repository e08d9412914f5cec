"""Functions of some colvars, whose weighted sums can stand for a committor."""

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored


@stored("basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """The terms are each colvar, or its cosine and sine if it has a period; and bumps.

    A bump is exp(-|u - centre|^2), where u are the terms ``local`` over their ``widths``. The bumps
    let a coordinate bend in a few colvars, while it stays linear in all the others.
    """

    periods: Floats
    local: Integers = field(default_factory=lambda: np.zeros(0, int))  # terms
    widths: Floats = field(default_factory=lambda: np.zeros(0))
    centres: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # [bump][local term]

    @property
    def owners(self) -> Integers:
        """The colvar of each term before the bumps."""
        plain, angles = np.flatnonzero(self.periods == 0), np.flatnonzero(self.periods)
        return np.concatenate([plain, angles, angles])

    def expand(self, values: Floats) -> Floats:
        """From [colvar][point] to [term][point], in the precision of ``values``."""
        turning = self.periods > 0
        angles = values[turning] * (math.tau / self.periods[turning, None]).astype(values.dtype)
        parts = values[~turning], np.cos(angles), np.sin(angles)
        terms = np.concatenate(parts)
        if not len(self.centres):
            return terms
        places = (terms[self.local] / self.widths[:, None]).astype(values.dtype)
        squares = np.zeros((len(self.centres), terms.shape[1]), values.dtype)
        for place, centre in zip(places, self.centres.T.astype(values.dtype), strict=True):
            squares += (place - centre[:, None]) ** 2
        return np.concatenate([terms, np.exp(-np.minimum(squares, 50))])

    def with_bumps(self, colvars: Integers, values: Floats, scales: Floats, count: int) -> "Basis":
        """With ``count`` bumps that cover some points in ``colvars``, whose own scales are
        given."""
        from scipy.cluster.vq import kmeans2

        local = np.flatnonzero(np.isin(self.owners, colvars))
        periods = self.periods[self.owners[local]]
        widths = scales[self.owners[local]] * math.tau / np.where(periods, periods, math.tau)
        points = self.expand(values.astype(float))[local].T / widths
        with warnings.catch_warnings(action="ignore"):  # of a cluster that ends up empty
            centres = np.unique(kmeans2(points, count, minit="++", seed=0)[0], axis=0)
        gaps = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)
        width = 1.5 * np.median(gaps[:, min(2, len(centres) - 1)]) or 1.0
        return replace(self, local=local, widths=widths * width, centres=centres / width)
