"""Linear algebra of Markov chains that keeps the digits of very small probabilities."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hpcdyn.arrays import Flags, Floats, Integers

_SMALL = 32  # states


def mean_visits(moves: Floats, exits: Floats) -> Floats:
    """N = (I - Q)^-1, whose element ij is the mean number of steps in j for a start in i.

    ``moves`` is Q, and ``exits`` the chance to leave the chain from each state. The diagonal of Q
    is never read: it is whatever the rest leaves over. So nothing is subtracted, and each element
    has full relative precision. This is the elimination of Grassmann, Taksar and Heyman (1985),
    done by halves so that it runs as products of matrices. Every state must lead to an exit.
    """
    if len(exits) <= _SMALL:
        return _eliminated(moves, exits)
    a, b = slice(None, len(exits) // 2), slice(len(exits) // 2, None)
    first = mean_visits(moves[a, a], exits[a] + moves[a, b].sum(axis=1))
    onward, back = first @ moves[a, b], moves[b, a] @ first
    whole = np.empty(moves.shape)
    whole[b, b] = mean_visits(moves[b, b] + moves[b, a] @ onward, exits[b] + back @ exits[a])
    whole[a, b], whole[b, a] = onward @ whole[b, b], whole[b, b] @ back
    whole[a, a] = first + whole[a, b] @ back
    return whole


def _eliminated(moves: Floats, exits: Floats) -> Floats:
    """As mean_visits(), one state at a time."""
    size = len(exits)
    rows = np.hstack([moves, exits[:, None], np.eye(size)])
    for state in range(size):
        later = rows[:, state + 1 :]
        pivot = later[state] / later[state, : size - state].sum()
        later += rows[:, state, None] * pivot
        later[state] = pivot
    return rows[:, size + 1 :]


def stationary(moves: Floats) -> Floats:
    """The stationary distribution of an irreducible chain, from the visits between returns to 0."""
    weights = np.append(1, moves[0, 1:] @ mean_visits(moves[1:, 1:], moves[1:, 0]))
    return np.asarray(weights / weights.sum())


def hitting(moves: Floats, first: Flags, second: Flags) -> tuple[Floats, Floats, Floats]:
    """The chances to reach ``first`` before ``second`` and the reverse, and the steps to either."""
    free = ~(first | second)
    into = [moves[np.ix_(free, ends)].sum(axis=1) for ends in (first, second)]
    found = np.array([first, second, np.zeros(len(free))], float)
    visits = mean_visits(moves[np.ix_(free, free)], into[0] + into[1])
    found[:, free] = visits @ into[0], visits @ into[1], visits.sum(axis=1)
    return found[0], found[1], found[2]


def leading_to(moves: Floats, ends: Flags) -> Flags:
    """The states from which some of ``ends`` can be reached."""
    if not ends.any():
        return ends
    steps = dijkstra(csr_array(moves.T > 0), indices=np.flatnonzero(ends), min_only=True)
    return np.asarray(np.isfinite(steps))


def components(moves: Floats) -> Integers:
    """A number for each state, which is shared by states that can reach one another."""
    links: Any = csr_array(moves > 0)
    return np.asarray(connected_components(links, connection="strong")[1], int)
