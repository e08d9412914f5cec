"""The channels of a transition, by transition path theory on a weighted ensemble's cells."""

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.estimators.flows import INSIDE, LABEL, SteadyState, Summed, locate
from hpcdyn.estimators.markov_chains import mean_visits

BARRIER = 0.4  # the cells whose committor is within this of 1/2 are on it
COVERED = 0.65  # of the flux of shots, which is counted on the barrier if no channel is missing
MIXED = 0.1  # of the traffic along the lesser of two groups: as much between them makes them one


def forward_committor(steady: SteadyState, keys: Integers) -> Floats:
    """The chance to reach the product first, for walkers with the reactant's label at these keys.

    It is that of the Markov chain on their cells, so it needs no walker on the way back. It is 1
    for a key with the product's label, and NaN for one that leads nowhere.
    """
    flows, passage = steady.flows, steady.passages[0]
    if passage is None:
        return np.full(len(keys), np.nan)
    known, free = passage.keys, passage.keys & INSIDE == 0
    totals = flows.leaving(known, flows.weights)
    moves = (flows.matrix(known, flows.weights) / totals[:, None])[free]
    arrivals = (flows.leaving(known, flows.weights * (flows.ends & LABEL)) / totals)[free]
    chances = np.zeros(len(known))
    if free.any():
        exits = arrivals + moves[:, ~free].sum(axis=1)
        chances[free] = mean_visits(moves[:, free], exits) @ arrivals
    places, found = locate(known, keys)
    return np.asarray(np.where(keys & LABEL, 1, np.where(found, chances[places], np.nan)))


class Channels:
    """Groups of cells on the barrier, between which transition paths seldom switch.

    The reactive flux from one cell to another is the steady flux of the reactant's label, times the
    committor of the second (Metzner, Schütte and Vanden-Eijnden 2009). Cells are merged, the most
    closely tied first, until little of it passes between two groups, beside what crosses a typical
    level of the committor within the lesser. Both count recrossings, so the length of a round drops
    out. A cell that holds two channels merges them, so there may be more than are found.
    """

    def __init__(self, steady: SteadyState) -> None:
        flows = steady.flows
        self.keys = np.union1d(flows.starts, flows.ends)
        self.committor = forward_committor(steady, self.keys)
        starts, ends, fluxes = self._moves(steady)
        is_high = np.abs(self.committor - 0.5) < BARRIER
        is_high[self._crossings(steady)[0]] = True
        cells = np.flatnonzero(is_high & (self.keys & (INSIDE | LABEL) == 0))
        size, rises = len(self.keys), self.committor[ends] - self.committor[starts]
        halves = fluxes * self.committor[ends] * np.abs(rises) / 2
        carried = (np.bincount(starts, halves, size) + np.bincount(ends, halves, size))[cells]
        onward = np.nan_to_num(self.committor[locate(self.keys, flows.ends)[0]])
        exchange = flows.matrix(self.keys[cells], steady.scales * flows.weights * onward)
        self.groups = np.full(size, -1)
        self.groups[cells] = _merged(exchange + exchange.T, carried.astype(float))
        self.count = int(self.groups.max()) + 1

    def of(self, keys: Integers) -> Integers:
        """The channel of each key's cell, or -1."""
        places, known = locate(self.keys, keys & ~LABEL)
        return np.where(known, self.groups[places], -1)

    def shares(self, steady: SteadyState) -> Floats:
        """Of the net flux of the reactant's label past a committor of 1/2, in some of the flows.

        That flux is exact in the steady state, however poor the cells' committor is. With shots,
        they are the shares of those shots' flux that is counted in a channel. If much of it is in
        none, a channel is missing, and the shares add up to less than 1.
        """
        if steady.has_shots:
            flows = steady.flows
            fluxes = steady.scales * flows.sums[Summed.SHOT_FLUX]
            totals = np.bincount(self.of(flows.starts) + 1, fluxes, self.count + 1)[1:]
            whole = totals.sum() if totals.sum() > COVERED * fluxes.sum() else fluxes.sum()
            return np.asarray(totals / (whole or np.nan))
        owners, fluxes = self._crossings(steady)
        totals = np.bincount(self.groups[owners] + 1, fluxes, self.count + 1)
        return np.asarray(totals[1:] / (totals.sum() or np.nan))

    def _moves(self, steady: SteadyState) -> tuple[Integers, Integers, Floats]:
        """The places of the keys that walkers with the reactant's label moved between, and their
        flux in one transition."""
        flows = steady.flows
        starts, ends = (locate(self.keys, keys)[0] for keys in (flows.starts, flows.ends))
        kept = (flows.starts & LABEL == 0) & np.isfinite(
            self.committor[starts] + self.committor[ends]
        )
        return starts[kept], ends[kept], (steady.scales * flows.weights)[kept]

    def _crossings(self, steady: SteadyState) -> tuple[Integers, Floats]:
        """Of each move past 1/2: the end that is nearer to it, and the flux with its sign."""
        starts, ends, fluxes = self._moves(steady)
        before, after = self.committor[starts] - 0.5, self.committor[ends] - 0.5
        signs = (after >= 0).astype(int) - (before >= 0)
        owners = np.where(np.abs(before) < np.abs(after), starts, ends)
        return owners[signs != 0], (signs * fluxes)[signs != 0]


def _merged(exchange: Floats, carried: Floats) -> Integers:
    """The group of each cell, counted from 0."""
    groups = np.arange(len(carried))
    np.fill_diagonal(exchange, 0)
    for _ in range(len(carried) - 1):
        ties = exchange / (np.minimum.outer(carried, carried) + 1e-30)
        kept, gone = np.unravel_index(ties.argmax(), ties.shape)
        if ties[kept, gone] < MIXED:
            break
        exchange[kept] += exchange[gone]
        exchange[:, kept] = exchange[kept]
        exchange[gone] = exchange[:, gone] = exchange[kept, kept] = 0
        carried[kept] += carried[gone]
        groups[groups == gone] = kept
    return np.asarray(np.unique(groups, return_inverse=True)[1])
