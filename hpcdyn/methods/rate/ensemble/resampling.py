"""Splits and merges the walkers within each bin, keeping the bin's weight."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.flows import LABEL


@stored("ensemble-allocation")
@dataclass(frozen=True, eq=False)
class Allocation:
    """The bin of each key, and each bin's share of the walkers.

    Bins that hold less than ``floor`` of their label's weight count as one.
    """

    bins: Integers
    shares: Floats
    floor: float = 0.0

    @staticmethod
    def plain(keys: int) -> "Allocation":
        """One bin. Walkers of equal weight are then never split or merged."""
        return Allocation(np.zeros(keys, int), np.ones(1))

    @property
    def is_plain(self) -> bool:
        return len(self.shares) == 1

    def totals(self, keys: Integers, weights: Floats) -> Floats:
        return np.bincount(self.bins[keys], weights, len(self.shares)).astype(float)

    def bins_of(self, keys: Integers, weights: Floats) -> Integers:
        bins = self.bins[keys]
        if self.floor:
            labels = keys & LABEL
            light = (
                np.bincount(bins, weights)[bins] < self.floor * np.bincount(labels, weights)[labels]
            )
            for own in light & (labels == 0), light & (labels == 1):
                bins[own] = bins[own.argmax()]
        return bins


def resample(
    weights: Floats,
    keys: Integers,
    allocation: Allocation,
    count: int,
    random: np.random.Generator,
) -> tuple[Integers, Floats]:
    """The parent of each new walker, and its weight. There are ``count``, or one to a bin.

    Each occupied bin gets one walker, and the rest go by the bins' shares. Within a bin, walkers
    are drawn systematically by weight, in the order of their keys. So each walker's children have
    its weight on average, and each bin's have the bin's weight exactly.
    """
    bins = allocation.bins_of(keys, weights)
    order = np.argsort(bins * len(allocation.bins) + keys, kind="stable")
    bins, weights = bins[order], weights[order]
    firsts = np.flatnonzero(np.append(True, bins[1:] != bins[:-1]))
    lasts = np.append(firsts[1:], len(bins)) - 1
    totals, members = np.add.reduceat(weights, firsts), lasts - firsts + 1
    shares = np.cumsum(allocation.shares[bins[firsts]])
    spare = max(count - len(firsts), 0)
    ends = np.rint(spare * shares / shares[-1]).astype(int) + np.arange(1, len(firsts) + 1)
    sizes = np.diff(ends, prepend=0)
    reach = np.cumsum(weights * np.repeat(sizes / totals, members))
    # The margin keeps rounding errors from splitting a walker that has just the right weight.
    reach += np.repeat(random.uniform(1e-9, 1 - 1e-9, len(firsts)), members)
    reached = np.minimum(reach.astype(int), np.repeat(ends, members))
    reached[lasts] = ends
    return np.repeat(order, np.diff(reached, prepend=0)), np.repeat(totals / sizes, sizes)
