"""Splits and merges the walkers within each bin, keeping the bin's weight."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.flows import LABEL

EVEN_SHARE = 0.3  # of the walkers, which all bins share alike in case the estimates are off


@stored("ensemble-allocation")
@dataclass(frozen=True, eq=False)
class Allocation:
    """The bin of each key, and each bin's share of the walkers.

    Bins that hold less than ``floor`` of their label's weight count as one. With ``steady``, the
    bins' steady weights, a bin that holds more than its own gets more walkers in proportion, and
    one that holds less gets fewer. So a heavy walker is split at once, and a drained bin costs
    little.
    """

    bins: Integers
    shares: Floats
    floor: float = 0.0
    steady: Floats | None = None

    @staticmethod
    def plain(keys: int) -> "Allocation":
        """One bin. Walkers of equal weight are then never split or merged."""
        return Allocation(np.zeros(keys, int), np.ones(1))

    @property
    def is_plain(self) -> bool:
        return len(self.shares) == 1

    def totals(self, keys: Integers, weights: Floats) -> Floats:
        return np.bincount(self.bins[keys], weights, len(self.shares)).astype(float)

    def shares_at(self, bins: Integers, weights: Floats) -> Floats:
        """Of the occupied bins, which hold these weights."""
        if self.steady is None:
            return np.asarray(self.shares[bins])
        wanted = self.shares[bins] * np.minimum(weights / self.steady[bins], 1e3)
        return np.asarray((1 - EVEN_SHARE) * wanted / wanted.sum() + EVEN_SHARE / len(bins))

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
    shares = np.cumsum(allocation.shares_at(bins[firsts], totals))
    spare = max(count - len(firsts), 0)
    ends = np.rint(spare * shares / shares[-1]).astype(int) + np.arange(1, len(firsts) + 1)
    sizes = np.diff(ends, prepend=0)
    reach = np.cumsum(weights * np.repeat(sizes / totals, members))
    # The margin keeps rounding errors from splitting a walker that has just the right weight.
    reach += np.repeat(random.uniform(1e-9, 1 - 1e-9, len(firsts)), members)
    reached = np.minimum(reach.astype(int), np.repeat(ends, members))
    reached[lasts] = ends
    return np.repeat(order, np.diff(reached, prepend=0)), np.repeat(totals / sizes, sizes)
