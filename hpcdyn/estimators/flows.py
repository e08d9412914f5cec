"""The weight that moves between cells in a weighted ensemble, and the steady state that it implies.

A walker's key is 4 x its cell, plus 2 if it is inside a state, plus its label. The label is 0 if
the walker was last in the reactant, and 1 if in the product. Times are counted in rounds.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.markov_chains import leading_to, mean_visits

LABEL, INSIDE, KINDS = 1, 2, 4


class Summed(IntEnum):
    """The rows of Flows.sums. Each is summed over walkers, times the weight w of each.

    A walker's age is the time since it was last inside a state.
    """

    WEIGHT = 0  # 1
    SQUARE = 1  # w; a shot adds the square of its flux
    AGE = 2  # its age at the start of the round
    AGE_KEPT = 3  # the same, if it touched no state
    AGE_ARRIVED = 4  # the same, if the first state that it touched was the other one
    AGE_GAINED = 5  # the part of its last age that lies within the round
    TRANSIT = 6  # the part of its finished transitions that lies within the round
    ROUND_TRIPS = 7  # pairs of transitions within the round, which its label does not show
    # These come only with shots (see methods/rate/ensemble/shots.py).
    SHOT = 8  # the aim, if it was shot from
    SHOT_LOST = 9  # the same, if a leg reached no state
    SHOT_FLUX = 10  # its part of the transitions in a round, under the dynamics of the shots
    SHOT_TIME = 11  # the same, times the length of its path


@stored("flows")
@dataclass(frozen=True, eq=False)
class Flows:
    """Sums over the walkers that went from one key to another in a round, [Summed][pair]."""

    starts: Integers
    ends: Integers
    sums: Floats

    @staticmethod
    def total(parts: Iterable["Flows"]) -> "Flows":
        """With each pair once."""
        every = list(parts)
        pairs = np.concatenate([part.starts << 32 | part.ends for part in every])
        found, places = np.unique(pairs, return_inverse=True)
        height = max(len(part.sums) for part in every)
        rows = np.hstack([part.padded(height) for part in every])
        sums = np.array([np.bincount(places, row, len(found)) for row in rows], float)
        return Flows(found >> 32, found & 0xFFFFFFFF, sums)

    @property
    def weights(self) -> Floats:
        return np.asarray(self.sums[Summed.WEIGHT])

    def padded(self, rows: int) -> Floats:
        missing = rows - len(self.sums)
        return np.pad(self.sums, ((0, missing), (0, 0))) if missing else self.sums

    def only(self, pairs: Flags) -> "Flows":
        return Flows(self.starts[pairs], self.ends[pairs], self.sums[:, pairs])

    def lumped(self, cells: Integers) -> "Flows":
        """Between larger cells; ``cells`` says which of those each of the present ones lies in."""
        starts, ends = (
            KINDS * cells[keys // KINDS] + keys % KINDS for keys in (self.starts, self.ends)
        )
        return Flows.total([Flows(starts, ends, self.sums)])

    def matrix(self, keys: Integers, values: Floats) -> Floats:
        """``values`` summed over the pairs within the sorted ``keys``, [start][end]."""
        (rows, has_row), (columns, has_column) = locate(keys, self.starts), locate(keys, self.ends)
        both, size = has_row & has_column, len(keys)
        sums = np.bincount((rows * size + columns)[both], values[both], size**2)
        return np.asarray(sums, float).reshape(size, size)

    def leaving(self, keys: Integers, values: Floats) -> Floats:
        return _by_key(keys, self.starts, values)

    def arriving(self, keys: Integers, values: Floats) -> Floats:
        return _by_key(keys, self.ends, values)


@dataclass(frozen=True, eq=False)
class Passage:
    """The rounds that a trajectory spends at each key of one label, before its label turns.

    They solve stays = entries + stays Q, where Q is the summed weight that moved from one key to
    another over all that left the first. That holds exactly in the steady state, whatever the
    cells. Away from it, it corrects the weights of the cells, though not the walkers within them.
    """

    keys: Integers
    stays: Floats
    scales: Floats  # for each pair of the flows: turns its sums into those of one passage

    @staticmethod
    def of(flows: Flows, label: int) -> "Passage | None":
        """None if no walker's label turned. Keys that lead to no turn are left out."""
        keys = np.unique(flows.starts[flows.starts & LABEL == label])
        turning = flows.weights * ((flows.starts ^ flows.ends) & LABEL)
        moves, exits = flows.matrix(keys, flows.weights), flows.leaving(keys, turning)
        alive = leading_to(moves, exits > 0)
        keys, moves, exits = keys[alive], moves[np.ix_(alive, alive)], exits[alive]
        totals = flows.leaving(keys, flows.weights)
        entries = flows.arriving(keys, turning)
        if not entries.any():
            entries = totals * (keys & INSIDE > 0)
        if not entries.any():
            return None
        stays = entries / entries.sum() @ mean_visits(moves / totals[:, None], exits / totals)
        places, known = locate(keys, flows.starts)
        return Passage(keys, stays, (stays / totals)[places] * known)

    def transit(self, flows: Flows) -> float:
        """The rounds that one passage spends on transition paths.

        Age is treated as a weight of its own: it is gained between the states, moves with the
        walkers, and counts if it arrives. This too is exact in the steady state.
        """
        keys, sums = self.keys, flows.sums
        ages = flows.leaving(keys, sums[Summed.AGE])
        ended = flows.leaving(keys, sums[Summed.AGE] - sums[Summed.AGE_KEPT])
        ages, ended = np.where(ages > 0, ages, 1), np.where(ages > 0, ended, 1)
        moves = flows.matrix(keys, sums[Summed.AGE_KEPT]) / ages[:, None]
        gained = flows.arriving(keys, self.scales * sums[Summed.AGE_GAINED])
        arrives = flows.leaving(keys, sums[Summed.AGE_ARRIVED]) / ages
        earlier = gained @ mean_visits(moves, ended / ages) @ arrives
        return float(earlier + self.scales @ sums[Summed.TRANSIT])


class SteadyState:
    """Both passages, which make one round trip. Whatever needs one that is missing is NaN.

    ``trips`` are the round trips that are made in that time: a little over one, since some hide
    within a round. With shots, they are those that the dynamics of the shots would make.
    """

    def __init__(self, flows: Flows) -> None:
        self.flows, self.passages = flows, [Passage.of(flows, label) for label in (0, 1)]
        found = [passage for passage in self.passages if passage]
        self.is_whole = len(found) == 2
        self.scales = sum((passage.scales for passage in found), np.zeros(len(flows.starts)))
        self.times = np.array([p.stays.sum() if p else np.nan for p in self.passages])
        self.totals = flows.sums @ self.scales
        self.has_shots = len(self.totals) > Summed.SHOT
        self.trips = 1 + float(self.totals[Summed.ROUND_TRIPS])
        if self.has_shots:
            self.trips = float(self.totals[Summed.SHOT_FLUX]) * self.is_whole or np.nan

    @property
    def rates(self) -> Floats:
        """Forward and back: transitions per round spent with the label that they end."""
        return np.asarray(self.trips / self.times)

    @property
    def transition_time(self) -> float:
        """The mean over both directions, which are alike in equilibrium."""
        return float(self.totals[Summed.SHOT_TIME] / self.trips) if self.has_shots else self.transit

    @property
    def transit(self) -> float:
        """The length of a transition path of the walkers themselves."""
        transits = [passage.transit(self.flows) for passage in self.passages if passage]
        return (
            sum(transits) / (len(transits) + 2 * float(self.totals[Summed.ROUND_TRIPS]))
            if transits
            else np.nan
        )

    def weights(self, keys: Integers) -> Floats:
        """The share of the time that is spent at each of the sorted ``keys``."""
        return self.flows.leaving(keys, self.scales * self.flows.weights) / float(self.times.sum())


class Equilibrium(SteadyState):
    """Sums with shots over a sample that has its equilibrium weights already, as one from biased
    dynamics has after reweighting. Each pair of keys is one key twice, and nothing is solved."""

    def __init__(self, flows: Flows) -> None:
        self.flows, self.passages, self.scales = flows, [None, None], np.ones(len(flows.starts))
        self.times = np.bincount(flows.starts & LABEL, flows.weights, 2).astype(float)
        self.times[self.times == 0] = np.nan
        self.totals = flows.sums.sum(axis=1)
        self.is_whole = self.has_shots = True
        self.trips = float(self.totals[Summed.SHOT_FLUX]) or np.nan


def locate(keys: Integers, wanted: Integers) -> tuple[Integers, Flags]:
    """The places of ``wanted`` among the sorted ``keys``, and whether each is there at all."""
    if not len(keys):
        return np.zeros(len(wanted), int), np.zeros(len(wanted), bool)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return places, keys[places] == wanted


def _by_key(keys: Integers, wanted: Integers, values: Floats) -> Floats:
    places, known = locate(keys, wanted)
    return np.asarray(np.bincount(places[known], values[known], len(keys)), float)
