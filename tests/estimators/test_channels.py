"""Channels on a lattice, whose transition path theory can be solved directly."""

import numpy as np
import pytest

from hpcdyn.estimators.channels import Channels, forward_committor
from hpcdyn.estimators.flows import INSIDE, KINDS, Flows, SteadyState, Summed

X, Y = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 12), np.linspace(-1.5, 1.5, 14)))
STATES = np.select([X == -1, X == 1], [0, 1], -1)


def metropolis(energies):
    neighbours = np.isclose(np.hypot((X[:, None] - X) * 11 / 2, (Y[:, None] - Y) * 13 / 3), 1)
    moves = neighbours * np.minimum(1, np.exp(energies[:, None] - energies)) / 4
    return moves + np.diag(1 - moves.sum(axis=1))


def steady_state(moves):
    """From flows in which every key has the same weight, far from the steady one."""
    rows = []
    for start, end in zip(*np.nonzero(moves), strict=True):
        for label in [STATES[start]] if STATES[start] >= 0 else [0, 1]:
            before = label + INSIDE * (STATES[start] >= 0)
            after = STATES[end] + INSIDE if STATES[end] >= 0 else label
            rows.append((KINDS * start + before, KINDS * end + after, moves[start, end]))
    starts, ends, weights = map(np.array, zip(*rows, strict=True))
    sums = np.zeros((Summed.SHOT, len(rows)))
    sums[Summed.WEIGHT] = weights
    return SteadyState(Flows(starts, ends, sums))


def exact_committor(moves):
    free = STATES < 0
    return np.linalg.solve(np.eye(len(X)) - moves * free[:, None], 1.0 * (STATES == 1))


def landscape(hill):
    return 8 * (X**2 - 1) ** 2 + np.exp(-3 * X**2) * (hill * (Y**2 - 1) ** 2 + 0.6 * Y)


def test_the_committor_of_the_way_forth_is_the_chain_s():
    moves = metropolis(landscape(3))
    free = np.flatnonzero(STATES < 0)
    found = forward_committor(steady_state(moves), KINDS * free)
    assert found == pytest.approx(exact_committor(moves)[free], rel=1e-9)


def test_two_channels_have_the_shares_of_the_reactive_current():
    energies = landscape(6)
    moves, steady = metropolis(energies), steady_state(metropolis(energies))
    committor = exact_committor(moves)
    current = np.exp(-energies)[:, None] * moves * (committor - committor[:, None])
    across = current[:, X > 0].sum(axis=1) * (X < 0)
    shares = np.sort(Channels(steady).shares(steady))[::-1]
    assert shares[:2] == pytest.approx(np.bincount(Y > 0, across) / across.sum(), abs=2e-3)
    assert shares[1] > 0.2


@pytest.mark.parametrize("hill", [0, 1])
def test_a_broad_or_dented_pass_is_one_channel(hill):
    steady = steady_state(metropolis(landscape(hill)))
    assert Channels(steady).shares(steady) == pytest.approx([1])
