"""[cld] on data that are out of equilibrium, or whose friction varies. Quadrature is the
reference."""

import numpy as np
import pytest
from support import assert_agrees, codes, typed

import hpcdyn
from hpcdyn.estimators.counting import Counter
from hpcdyn.estimators.densities import FreeEnergy
from hpcdyn.methods.cld.balance import balanced
from hpcdyn.methods.cld.rates import counted

STATES = {"A": {"x": [-np.inf, -1]}, "B": {"x": [1, np.inf]}}
TABLE = {"coordinate": "x", "from": "A", "to": "B", "precision": 0.05, "bootstrap": 12}
X = np.linspace(-2, 2, 4001)
WEIGHTS = np.exp(-4 * (X**2 - 1) ** 2)


def exact_rate(diffusion):
    """Of diffusion between the two symmetric wells, by transition path theory."""
    return (
        2
        / np.trapezoid(WEIGHTS, X)
        / np.trapezoid(1 / (diffusion * WEIGHTS)[1000:3001], X[1000:3001])
    )


def modelled(series, seed=1):
    job = {"seed": seed, "system": {"beta": 1}, "data": series, "states": STATES, "cld": TABLE}
    return hpcdyn.run(job)


def from_one_well(seed):
    """The runs last under half the time in which the two wells' populations relax."""
    sample = {"trajectories": 1024, "equilibration": 5, "duration": 80, "interval": 0.1}
    dynamics = {"integrator": "langevin", "timestep": 0.01, "friction": 25}
    job = typed("4*(x^2 - 1)^2", {"x": -1}, dynamics=dynamics, sample=sample)
    hpcdyn.run(job | {"seed": seed}, "sample.h5", force=True)
    return modelled({"file": "sample.h5"}, seed)


def with_a_fast_barrier(seed, gain):
    """Euler steps of diffusion with D = (1 + gain exp(-4 x^2)) / 25."""
    random = np.random.default_rng(seed)
    x, rows = random.choice(X, 512, p=WEIGHTS / WEIGHTS.sum()), []
    for _ in range(20_000):
        bump = gain * np.exp(-4 * x**2)
        step = 0.02 * (1 + bump) / 25
        x = x - step * 16 * x * (x**2 - 1) - 0.02 * 8 * x * bump / 25
        x += np.sqrt(2 * step) * random.standard_normal(len(x))
        rows.append(x)
    np.save("x.npy", rows[::5])
    columns = {"x": {"column": list(range(1, 513))}}
    return modelled({"file": "x.npy", "time": False, "timestep": 0.1, "columns": columns}, seed)


def test_runs_that_all_start_in_one_well_give_the_equilibrium_rates_and_profile(here):
    result = from_one_well(1)
    for name in "rate", "reverse_rate":
        assert_agrees(result[name], 0.0022644, 2e-5)
        assert result[name].error < 0.5 * result[name].value  # about ten transitions go back
    x, profile = result["coordinate"].value[:, 0], result["profile"]
    assert abs(np.diff(np.interp([-1, 1], x, profile.value))) < 1  # the histogram's is 2.5
    assert any("To balance them" in note for note in result.notes)
    assert not any("On the barrier" in note for note in result.notes)
    assert codes(result) == []


def test_a_barrier_with_less_friction_than_the_wells_is_in_the_error(here):
    result = with_a_fast_barrier(1, 0.5)
    rate, exact = result["rate"], exact_rate((1 + 0.5 * np.exp(-4 * X**2)) / 25)
    assert rate.value < 0.85 * exact
    assert 0.5 < (exact - rate.value) / rate.error < 2
    assert any("On the barrier" in note for note in result.notes)


@pytest.mark.parametrize("period", [0, 2 * np.pi])
def test_a_steady_flux_is_taken_out_of_a_profile_exactly(period):
    """Its density is that of equilibrium, times a factor that is linear in the committor."""
    x = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
    energies = 2 * np.cos(2 * x) + np.cos(x)
    ways = np.abs(x) < 1.5, np.abs(x) > 1.7
    sums = np.cumsum(np.exp(energies) * ways[0])
    committor = sums / sums[-1]
    if period:
        back = np.roll(np.cumsum(np.roll(np.exp(energies) * ways[1], 1000)), -1000)
        committor = np.where(ways[1], 1 - back / back.max(), committor)
    profile = FreeEnergy(x, energies - np.log(1 - 0.8 * committor) + 3, period)
    counter = Counter(np.array([[-1.7, -1.5, -1.6], [1.5, 1.7, 1.6]]), period)
    found = balanced(profile, counter, np.log(0.2)).energies
    assert np.ptp(found - energies) < 0.01


@pytest.mark.parametrize(("stride", "smoothing"), [(1, 0), (3, 4.0)])
def test_the_groups_counts_add_up_to_the_whole(stride, smoothing):
    random = np.random.default_rng(1)
    series = [np.sin(random.normal(0, 0.1, (1, n)).cumsum(axis=1)) for n in (3000, 7, 1001)]
    counter = Counter(np.array([[-9, -0.3, 0], [0.3, 9, 0]]), 0.0, stride, smoothing)
    whole, groups = (counted(counter, series, 1.0, n).sum(axis=0) for n in (1, 64))
    assert whole[2] > 0
    assert groups.tolist() == whole.tolist()


def test_data_that_cross_one_way_only_are_flagged(here):
    ramp = np.linspace(-1.5, 1.5, 20)[:, None] + np.zeros(12)
    np.save("x.npy", ramp)
    columns = {"x": {"column": list(range(1, 13))}}
    result = modelled({"file": "x.npy", "time": False, "timestep": 1, "columns": columns})
    assert result["observed_transitions"].value == 12
    assert "few-transitions" in codes(result)
