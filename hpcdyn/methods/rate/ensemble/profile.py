"""The free energy, the committor and the intermediates along a fitted coordinate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcdyn.arrays import Flags, Floats
from hpcdyn.estimators.channels import forward_committor
from hpcdyn.estimators.flows import INSIDE, LABEL, SteadyState
from hpcdyn.estimators.jackknife import jackknife_error
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows
from hpcdyn.methods.rate.ensemble.population import RoundSample

MARGIN = 0.15  # of the progress, beyond the middle of each state
SHALLOWEST = 3.0  # kT that an intermediate lies below the barriers on both sides, plus two errors
ROUGHEST_RETURN = 0.5  # the relative error of the reverse rate, past which its walkers are unused
FARTHEST = 0.95  # the committor up to which the way forth alone says anything


@dataclass(frozen=True, eq=False)
class ProgressHistogram:
    """Weights over that of the reactant's label. The first and last bins have no outer bound."""

    labelled: Floats  # [label][bin]
    passing: Floats  # in a round, at each edge

    @property
    def weights(self) -> Floats:
        return np.asarray(self.labelled.sum(axis=0))

    @property
    def reactive(self) -> Floats:
        """p q (1 - q), the weight of the transition paths."""
        return np.asarray(self.labelled.prod(axis=0) / np.maximum(self.weights, 1e-300))


@dataclass(frozen=True)
class Intermediate:
    bins: slice

    def measure(self, histogram: ProgressHistogram) -> Floats:
        """Its committor, its share of the time on transition paths, and its free energy in kT.

        That is counted from all that was last in the reactant.
        """
        weight = histogram.weights[self.bins].sum()
        committor = histogram.labelled[1, self.bins].sum() / weight
        share = histogram.reactive[self.bins].sum() / histogram.reactive.sum()
        return np.array([committor, share, -np.log(weight)])


class ProgressProfile:
    """A sample of rounds, in which each key is given its steady weight of the whole measurement.

    The two labels together are the equilibrium, and the share with the product's label is the
    committor, since the dynamics is reversible. Where the way back is too thinly sampled, the
    product's label is given q / (1 - q) times the reactant's weight, with the cells' own q.
    """

    def __init__(self, samples: list[RoundSample], progress: Floats, pooled: PooledFlows) -> None:
        """``samples`` are by population, and ``progress`` is [before or after][round] of all."""
        self.progress, self.pooled = progress, pooled
        self.is_two_way = bool(pooled.errors[1] < ROUGHEST_RETURN)
        self.starts = np.concatenate([sample.keys[0] for sample in samples])
        self._drawn = np.concatenate([sample.weights for sample in samples])
        self._owners = np.repeat(np.arange(len(samples)), [len(s.weights) for s in samples])
        self._keys, self._places = np.unique(self.starts, return_inverse=True)
        count = int(np.clip(np.sqrt(len(self.starts)) / 4, 16, 78))
        self.edges = np.linspace(-MARGIN, 1 + MARGIN, count + 1)
        self.bins = np.searchsorted(self.edges, progress)
        self._spans = self.bins.min(axis=0) * (count + 2) + self.bins.max(axis=0)
        labelled = self._labelled(pooled.whole, -1)
        self.weights, self.whole = labelled.sum(axis=0), self._histogram(labelled)
        self._replicates = [
            self._histogram(self._labelled(steady, number))
            for number, steady in enumerate(pooled.replicates)
        ]

    def estimate(self, measure: Callable[[ProgressHistogram], Floats]) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return measure(self.whole), spread([measure(part) for part in self._replicates])

    def mean(self, values: Floats) -> Floats:
        """In each bin, of a value for each round."""
        sums = np.bincount(self.bins[0], self.weights * values, len(self.edges) + 1)
        return np.asarray(sums / np.maximum(self.whole.weights, 1e-300))

    def free_energy(self) -> tuple[Floats, Floats]:
        """In kT, between the edges. It is 0 at its lowest on the reactant's side."""
        values, errors = self.estimate(lambda found: -np.log(found.weights[1:-1]))
        committor = self.committor()[0]
        is_known = np.isfinite(values + errors + committor)
        values, errors = (np.where(is_known, part, np.nan) for part in (values, errors))
        near = values[is_known & (committor < 0.5)]
        return values - (near.min() if len(near) else 0), errors

    def committor(self) -> tuple[Floats, Floats]:
        values, errors = self.estimate(lambda found: found.labelled[1] / found.weights)
        values, errors = np.where(self._is_reached, [values, errors], np.nan)[:, 1:-1]
        return values, errors

    def logits(self) -> tuple[Floats, Floats, Floats]:
        """The mean progress, the committor's logit and its error, in bins that have both labels."""
        values, errors = self.estimate(lambda found: np.log(found.labelled[1] / found.labelled[0]))
        kept = np.isfinite(values + errors) & self._is_reached
        return self.mean(self.progress[0])[kept], values[kept], errors[kept]

    @cached_property
    def intermediates(self) -> list[Intermediate]:
        """Deep minima of -log of the weight that passes each edge in a round.

        Unlike the free energy, that does not depend on how the coordinate is stretched (Krivov and
        Karplus 2006). A round's move blurs it, so that a depth is if anything too small.
        """
        heights, errors = self.estimate(lambda found: -np.log(found.passing))
        is_between = (np.abs(self.edges - 0.5) < 0.5) & self._is_reached[:-1]
        edges = np.flatnonzero(np.isfinite(heights + errors) & is_between)
        inside = self.mean((self.starts & INSIDE > 0).astype(float))
        heights, errors, bottoms = heights[edges], errors[edges], list[int]()
        for place in np.flatnonzero(inside[edges] < 0.5).tolist():
            tops = [_top(heights, place, way) for way in (-1, 1)]
            depths = heights[tops] - heights[place] - 2 * np.hypot(errors[tops], errors[place])
            if depths.min() > SHALLOWEST:
                bottoms.append(place)
        bounds = zip([0, *bottoms], [*bottoms, len(edges)], strict=True) if bottoms else ()
        walls = [edges[low + heights[low:high].argmax()] + 1 for low, high in bounds]
        return [Intermediate(slice(low, high)) for low, high in pairwise(walls)]

    def weights_in(self, basin: Intermediate) -> Floats:
        """Of each round, or 0 if it starts elsewhere."""
        is_within = (self.bins[0] >= basin.bins.start) & (self.bins[0] < basin.bins.stop)
        return np.asarray(self.weights * is_within)

    @property
    def _is_reached(self) -> Flags:
        """For each bin, whether the walkers that are used can speak for it."""
        is_far = self.whole.labelled[1] > FARTHEST * self.whole.weights
        return np.asarray(self.is_two_way | ~np.logical_or.accumulate(is_far))

    def _labelled(self, steady: SteadyState, left_out: int) -> Floats:
        """[label][round]."""
        flows, keys = steady.flows, self._keys
        drawn = self._drawn * (self._owners != left_out)
        held = np.maximum(np.bincount(self._places, drawn), 1e-300)
        scales = flows.leaving(keys, steady.scales * flows.weights) / steady.times[0] / held
        shares = np.array([keys & LABEL == 0, keys & LABEL == 1], float)
        if not self.is_two_way:
            committor = np.minimum(np.nan_to_num(forward_committor(steady, keys)), 0.99)
            shares[1] = shares[0] * committor / (1 - committor)
        return np.asarray((shares * scales)[:, self._places] * drawn)

    def _histogram(self, labelled: Floats) -> ProgressHistogram:
        size = len(self.edges) + 1
        spans = np.bincount(self._spans, labelled.sum(axis=0), size**2).reshape(size, size)
        passing = [spans[:bin, bin:].sum() for bin in range(1, size)]
        return ProgressHistogram(
            np.array([np.bincount(self.bins[0], row, size) for row in labelled]), np.array(passing)
        )


def spread(replicates: list[Floats]) -> Floats:
    """The jackknife's error, widened to the spread of Student's t."""
    count = len(replicates)
    return np.asarray(jackknife_error(np.array(replicates)) * np.sqrt((count - 1) / (count - 3)))


def _top(heights: Floats, place: int, way: int) -> int:
    """The highest place on one side, before any that is lower than this one."""
    top, at = place, place + way
    while 0 <= at < len(heights) and (heights[at], at) > (heights[place], place):
        top, at = (at if heights[at] > heights[top] else top), at + way
    return top
