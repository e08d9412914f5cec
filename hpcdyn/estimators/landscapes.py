"""The equilibrium over a weighted ensemble's cells, without regard to labels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.estimators.flows import INSIDE, KINDS, LABEL, Flows, SteadyState, locate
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


def steady_weights(steady: SteadyState, duration: float) -> tuple[Integers, Floats, Floats]:
    """The keys that walkers left, what turns a sum at each into its steady weight, and that weight.

    ``duration`` is the rounds of all populations. A label that has never turned is given the
    equilibrium of its own cells. A key about which the flows say nothing keeps its mean weight.
    """
    flows, keys = steady.flows, np.unique(steady.flows.starts)
    held, found = flows.leaving(keys, flows.weights), np.zeros(len(keys))
    totals = np.bincount(keys & LABEL, held, 2) / duration
    if steady.is_whole:
        totals = steady.times / steady.times.sum()
    elif (landscape := Landscape(flows)).is_joined:
        totals = landscape.weights @ landscape.outlook[:, 1::-1]
    for label, passage in enumerate(steady.passages):
        own = keys & LABEL == label
        if passage:
            found[locate(keys, passage.keys)[0]] = (
                totals[label] * passage.stays / steady.times[label]
            )
        elif (staying := ((flows.starts & LABEL) + (flows.ends & LABEL)) == 2 * label).any():
            alone = Landscape(flows.only(staying))
            found[own] = totals[label] * alone.at(keys[own], alone.weights)
    corrections = np.where(found > 0, found / held, 1 / duration)
    return keys, corrections, corrections * held
