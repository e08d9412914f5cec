"""The equilibrium over a weighted ensemble's cells, without regard to labels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.estimators.flows import INSIDE, KINDS, LABEL, Flows, SteadyState, Summed, locate
from hpcdyn.estimators.markov_chains import components, hitting, stationary


def unlabelled(keys: Integers) -> Integers:
    """A key that is inside a state keeps its label, which says which state that is."""
    return np.where(keys & INSIDE, keys, keys & ~LABEL)


class Landscape:
    """A Markov chain on the cells that can all reach one another, and that join the states if any
    do.

    A state may be far wider than the bottom of its basin. So progress is measured by the committor
    between the two cores, which are the heaviest cell of each state.
    """

    def __init__(self, flows: Flows) -> None:
        flows = replace(flows, starts=unlabelled(flows.starts), ends=unlabelled(flows.ends))
        keys = np.unique(flows.starts)
        moves = flows.matrix(keys, flows.weights)
        parts, totals = components(moves), flows.leaving(keys, flows.weights)
        joins = np.intersect1d(*(parts[keys % KINDS == INSIDE + label] for label in (0, 1)))
        heavy = np.bincount(parts, totals)
        self.is_joined = len(joins) > 0
        kept = parts == (joins[heavy[joins].argmax()] if self.is_joined else heavy.argmax())
        self.keys, self.moves = keys[kept], moves[np.ix_(kept, kept)] / totals[kept, None]
        self.weights = stationary(self.moves)

    def at(self, keys: Integers, values: Floats, missing: float = 0.0) -> Floats:
        """``values``, one for each of its cells, at any keys."""
        places, known = locate(self.keys, unlabelled(keys))
        return np.where(known, values[places], missing)

    def inside(self, label: int) -> Flags:
        return np.asarray(self.keys % KINDS == INSIDE + label)

    @cached_property
    def _between_cores(self) -> tuple[Floats, Floats, Floats]:
        cores = [(self.weights * self.inside(label)).argmax() for label in (0, 1)]
        first, second = (np.arange(len(self.keys)) == core for core in cores)
        return hitting(self.moves, first, second)

    @property
    def progress(self) -> Floats:
        """The logit of the committor between the cores."""
        back, forth, _ = self._between_cores
        return np.asarray(np.log(forth + 1e-300) - np.log(back + 1e-300))

    @cached_property
    def flux(self) -> float:
        """Transitions from one core to the other in a round."""
        back, forth, waits = self._between_cores
        return float((self.weights * back * (waits == 0)) @ self.moves @ forth)

    @cached_property
    def outlook(self) -> Floats:
        """What a walker's cell says of the rates: [cell][q, 1 - q, its wait for a core].

        The wait is in units of the time between transitions from that side.
        """
        back, forth, waits = self._between_cores
        rates = self.flux * (back / (self.weights @ back) + forth / (self.weights @ forth))
        return np.column_stack([forth, back, waits * rates])

    @cached_property
    def importance(self) -> Floats:
        """The rms change of the outlook in a round (Aristoff et al. 2023, their v)."""
        rows, columns = np.nonzero(self.moves)
        squares = outlook_distance(self.outlook[rows], self.outlook[columns])
        return np.sqrt(np.bincount(rows, self.moves[rows, columns] * squares, len(self.keys)))


def outlook_distance(first: Floats, second: Floats) -> Floats:
    """Squared. Of q and 1 - q it takes the smaller, which has the digits."""
    change = first - second
    committor = np.where(first[..., 0] < 0.5, change[..., 0], change[..., 1])
    return np.asarray(committor**2 + change[..., 2] ** 2)


def regularized(flows: Flows) -> Flows:
    """The weights, with one more walker of each label in each cell, which moves as all there do.

    A label that is rare in a basin may never be seen to leave it, except by going back uphill. And
    where one heavy walker stayed, the light ones that left do not count. Either makes a false trap,
    which a reset would fill with all the weight. The change falls as one over the effective number
    of walkers. It is still a bias, so it may steer a run, but enters no measurement.
    """
    weights, squares = flows.weights, flows.sums[Summed.SQUARE]
    counts = weights**2 / np.maximum(squares, 1e-300) * (weights > 0) + 1e-9
    moves = Flows.total([Flows(unlabelled(flows.starts), unlabelled(flows.ends), counts[None])])
    rows, keys = np.unique(moves.starts, return_inverse=True)[1], np.unique(flows.starts)
    chances = moves.weights / np.bincount(rows, moves.weights)[rows]
    usual = flows.leaving(keys, squares) / np.maximum(flows.leaving(keys, weights), 1e-300)
    parts = [Flows(flows.starts, flows.ends, weights[None])]
    for label in 0, 1:
        starts, ends = (np.where(k & INSIDE, k, k | label) for k in (moves.starts, moves.ends))
        places, known = locate(keys, starts)
        added = chances * np.maximum(usual[places] * known, 1e-250)
        parts.append(Flows(starts, ends, added[None]).only(starts & LABEL == label))
    return Flows.total(parts)


def steady_weights(flows: Flows, duration: float) -> tuple[Integers, Floats, Floats]:
    """The keys that walkers left, what turns a sum at each into its steady weight, and that weight.

    ``duration`` is the rounds of all populations. A label that has never turned is given the
    equilibrium of its own cells. A key about which the flows say nothing keeps its mean weight.
    """
    keys, smooth = np.unique(flows.starts), regularized(flows)
    steady = SteadyState(replace(smooth, sums=smooth.padded(Summed.SHOT)))
    held, found = flows.leaving(keys, flows.weights), np.zeros(len(keys))
    totals = np.bincount(keys & LABEL, held, 2) / duration
    if steady.is_whole:
        totals = steady.times / steady.times.sum()
    for label, passage in enumerate(steady.passages):
        own = keys & LABEL == label
        if passage:
            places, known = locate(keys, passage.keys)
            found[places[known]] = totals[label] * passage.stays[known] / steady.times[label]
        elif (staying := ((flows.starts & LABEL) + (flows.ends & LABEL)) == 2 * label).any():
            alone = Landscape(flows.only(staying))
            found[own] = totals[label] * alone.at(keys[own], alone.weights)
    corrections = np.where(found > 0, found / held, 1 / duration)
    return keys, corrections, corrections * held
