"""The weighted ensemble's estimators, on Markov chains whose answers are exact."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcdyn.colvars.states import State, StatePair
from hpcdyn.estimators.coordinates import Steps, refined, slowest_across
from hpcdyn.estimators.flows import INSIDE, KINDS, LABEL, Flows, SteadyState, Summed
from hpcdyn.estimators.landscapes import Landscape, steady_weights
from hpcdyn.estimators.markov_chains import hitting, mean_visits, stationary
from hpcdyn.methods.rate.ensemble.labels import follow
from hpcdyn.methods.rate.ensemble.resampling import Allocation, resample

STATES = StatePair(State("A", ()), State("B", ()))
seeds = st.integers(0, 2**32 - 1)


def metropolis(energies):
    up, down = (np.minimum(1, np.exp(-sign * np.diff(energies))) / 3 for sign in (1, -1))
    moves = np.diag(up, 1) + np.diag(down, -1)
    return moves + np.diag(1 - moves.sum(axis=1))


@given(seeds, st.integers(1, 20))
def test_the_mean_visits_are_the_inverse(seed, size):
    chances = np.random.default_rng(seed).dirichlet(np.ones(size + 1), size)
    moves, exits = chances[:, 1:], chances[:, 0]
    assert mean_visits(moves, exits) == pytest.approx(np.linalg.inv(np.eye(size) - moves), rel=1e-7)


def test_probabilities_of_1e_minus_60_keep_their_digits():
    energies = 140 * np.sin(np.linspace(0, np.pi, 90)) ** 2
    moves, ends = metropolis(energies), np.arange(90)
    boltzmann = np.exp(-energies) / np.exp(-energies).sum()
    assert stationary(moves) / boltzmann == pytest.approx(1, rel=1e-11)
    resistances = np.cumsum(1 / (boltzmann[:-1] * np.diag(moves, 1)))
    committor = hitting(moves, ends == 0, ends == 89)[1]
    assert committor[1:] / (resistances / resistances[-1]) == pytest.approx(1, rel=1e-11)


def exact_flows(energies, cells):
    """The steady flows of a chain from its first site to its last, and its rates and path
    length."""
    moves, size = metropolis(energies), len(energies)
    weights = np.exp(-energies) / np.exp(-energies).sum()
    inner = np.linalg.inv(np.eye(size - 2) - moves[1:-1, 1:-1])
    q = np.array([0, *inner @ moves[1:-1, -1], 1])
    flux, rows = weights[0] * moves[0] @ q, []
    for label, share in enumerate([1 - q, q]):
        ages = np.array([0, *(weights * share)[1:-1] @ inner, 0])
        for i, j in np.argwhere(moves * share[:, None] > 0):
            kind = {0: INSIDE, size - 1: INSIDE + 1}
            weight, age = weights[i] * share[i] * moves[i, j], ages[i] * moves[i, j]
            away, turns = j not in kind, kind.get(j, label) & LABEL != label
            sums = weight, 0, age, age * away, age * turns, weight * away, weight * turns, 0
            rows.append(
                (
                    KINDS * cells[i] + kind.get(i, label),
                    KINDS * cells[j] + kind.get(j, label),
                    *sums,
                )
            )
    table = np.array(rows).T
    flows = Flows.total([Flows(table[0].astype(int), table[1].astype(int), table[2:])])
    rates = flux / np.array([weights @ (1 - q), weights @ q])
    return flows, rates, 1 + weights @ (q * (1 - q)) / flux


@given(seeds)
def test_steady_flows_give_the_exact_rates_and_path_length_in_any_cells(seed):
    random = np.random.default_rng(seed)
    flows, rates, length = exact_flows(random.normal(0, 1.5, 12), random.integers(0, 4, 12))
    steady = SteadyState(flows)
    assert steady.rates == pytest.approx(rates, rel=1e-7)
    assert steady.transition_time == pytest.approx(length, rel=1e-7)


@given(seeds)
def test_wrong_weights_of_cells_that_have_no_memory_change_nothing(seed):
    random = np.random.default_rng(seed)
    flows, rates, _ = exact_flows(energies := random.normal(0, 2, 9), np.arange(9))
    wrong = Flows(flows.starts, flows.ends, flows.sums * random.lognormal(0, 5, 36)[flows.starts])
    assert SteadyState(wrong).rates == pytest.approx(rates, rel=1e-7)
    assert Landscape(wrong).weights == pytest.approx(np.exp(-energies) / np.exp(-energies).sum())


def test_a_label_that_only_ever_turned_keeps_its_weight():
    sums = np.zeros((Summed.SHOT, 2))
    sums[Summed.WEIGHT] = 0.9, 0.1
    keys, corrections, _ = steady_weights(Flows(np.array([0, 1]), np.array([0, INSIDE]), sums), 1)
    assert list(keys) == [0, 1]
    assert corrections == pytest.approx(1)


@given(seeds, st.integers(1, 9))
def test_labels_and_ages_are_those_of_a_walk_through_each_check(seed, checks):
    random = np.random.default_rng(seed)
    visits = random.choice(3, (checks, 40), p=[0.7, 0.15, 0.15]).astype(np.uint8)
    kinds, ages = random.integers(0, 2, 40), random.uniform(0, 3, 40)
    new_kinds, new_ages, sums = follow(visits, kinds, ages, STATES)
    for walker in range(40):
        label, age, lengths = kinds[walker], ages[walker], []
        for visit in visits[:, walker]:
            age += 1 / checks
            if visit:
                lengths += [age] * int(visit - 1 != label)
                label, age = visit - 1, 0
        assert new_kinds[walker] == label + INSIDE * (visits[-1, walker] > 0)
        assert new_ages[walker] == pytest.approx(age)
        assert sums[Summed.ROUND_TRIPS, walker] == len(lengths) // 2
        assert sums[[Summed.AGE_ARRIVED, Summed.TRANSIT], walker].sum() == pytest.approx(
            sum(lengths)
        )


@given(seeds, st.integers(1, 60), st.integers(1, 60))
def test_resampling_keeps_the_weight_of_each_bin(seed, before, after):
    random = np.random.default_rng(seed)
    weights, keys = random.lognormal(0, 30, before), random.integers(0, 20, before)
    steady = random.lognormal(0, 30, 10) if seed % 2 else None
    allocation = Allocation(np.arange(20) // 2, random.lognormal(0, 2, 10), steady=steady)
    parents, new = resample(weights, keys, allocation, after, random)
    assert len(parents) == max(after, len(set(keys // 2)))
    kept, held = np.bincount(keys[parents] // 2, new), np.bincount(keys // 2, weights)
    assert kept == pytest.approx(held, rel=1e-12, abs=0)


def test_each_walkers_children_have_its_weight_on_average():
    random, draws = np.random.default_rng(1), 4000
    weights, keys = random.uniform(0.05, 1, 9), np.arange(9)
    allocation = Allocation(keys // 3, np.array([1.0, 3, 0.2]))
    runs = np.array(
        [np.bincount(*resample(weights, keys, allocation, 8, random), 9) for _ in range(draws)]
    )
    assert np.all(np.abs(runs.mean(axis=0) - weights) < 4 * runs.std(axis=0) / draws**0.5)


def test_a_bin_that_holds_more_than_its_steady_weight_gets_more_walkers():
    allocation = Allocation(np.arange(3), np.ones(3), steady=np.array([1, 1e-3, 1e-6]))
    weights = np.array([1, 8e-3, 1e-6])
    parents, _ = resample(weights, np.arange(3), allocation, 103, np.random.default_rng(1))
    assert np.bincount(parents).tolist() == [18, 67, 18]  # 1 each, 10 each, and 70 as 1 : 8 : 1


def test_a_label_that_is_rare_in_a_basin_is_not_trapped_there():
    """A walker from B has fallen into A's basin, and has not met A yet. A light one went back."""
    a, basin, top, b = INSIDE, KINDS, 2 * KINDS, 3 * KINDS + INSIDE + 1
    moves = {  # their weight, and the walkers that made them
        **dict.fromkeys([(a, a), (a, basin), (basin, a), (basin, basin), (b, b)], (0.2, 1000)),
        **dict.fromkeys([(basin, top), (top, b), (b, top + 1), (top + 1, basin + 1)], (1e-6, 100)),
        (basin + 1, basin + 1): (1e-6, 10),
        **dict.fromkeys([(basin + 1, top + 1), (top + 1, a)], (1e-18, 1)),
    }
    weights, counts = np.array(list(moves.values())).T
    sums = np.zeros((Summed.SHOT, len(moves)))
    sums[Summed.WEIGHT], sums[Summed.SQUARE] = weights, weights**2 / counts
    flows = Flows(*np.array(list(moves)).T, sums)
    assert SteadyState(flows).weights(np.array([basin + 1]))[0] > 0.9
    keys, _, steady = steady_weights(flows, 1)
    assert steady[keys == basin + 1] < 1e-3


def test_plain_walkers_are_never_copied():
    random = np.random.default_rng(2)
    for count in 7, 48, 1024:
        keys = random.integers(0, 9, count)
        parents, _ = resample(np.full(count, 1 / count), keys, Allocation.plain(9), count, random)
        assert sorted(parents) == list(range(count))


def test_a_fit_finds_a_barrier_that_lies_across_a_slower_coordinate():
    """In a double well along z, with y wide and slow. The fit starts from z + y, and has x = z +
    y."""
    random, count, dt = np.random.default_rng(3), 30_000, 0.002
    z, y = random.uniform(-1.3, 1.3, count), random.normal(0, 1, count)
    moved = z - 24 * z * (z**2 - 1) * dt, y - y * dt
    later = moved + random.normal(0, (2 * dt) ** 0.5, (2, count))
    kinds = np.where(np.abs([z, later[0]]) > 1, INSIDE + (np.array([z, later[0]]) > 0), 0)
    mixing = np.array([[1, 0.4], [0, 1]])
    steps = Steps(mixing @ [z, y], mixing @ later, np.exp(-6 * (z**2 - 1) ** 2), kinds)
    direction = refined(np.array([1.0, 0]), steps)
    along_z, along_y = direction @ mixing
    assert abs(along_y / along_z) < 0.05
    along_z, along_y = slowest_across(direction, steps, 1)[0] @ mixing
    assert abs(along_z / along_y) < 0.1
