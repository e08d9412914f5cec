"""Replica exchange, and what each sampler does about a slow coordinate that it does not bias."""

import numpy as np
import pytest
from molecules import amber, with_system
from scipy.signal import lfilter
from scipy.special import erfc
from support import (
    DIPEPTIDE,
    KT,
    assert_agrees,
    changed,
    codes,
    engine_for,
    plan_for,
    refusal,
    stop_at,
    typed,
    whole,
)

import hpcdyn
from hpcdyn.checkpoint.folder import load_latest
from hpcdyn.engines.recording import Record
from hpcdyn.errors import RunError
from hpcdyn.estimators.histograms import Axis, cells_of, weighted_histogram
from hpcdyn.estimators.mixing import MixingSums, memory
from hpcdyn.kernels.splines import interpolate
from hpcdyn.methods.pmf import replica_exchange, umbrellas
from hpcdyn.methods.pmf.flattening import integrated
from hpcdyn.methods.pmf.windows import UmbrellaWindow, join, trapped
from hpcdyn.sampling.exchange import Exchange, Replicas

SAMPLERS = {
    "exchange": {"pmf.walkers": 16, "pmf.duration": 100},
    "plain": {"pmf.exchange": False, "pmf.walkers": 16, "pmf.windows": 24, "pmf.duration": 60},
    "wang-landau": {"pmf.sampler": "wang-landau", "pmf.steps": 4e6},
}
# Formulas that NumPy reads too. Every walker starts in the valley at y = -1.
GATE_AT_AN_END = "5*(x**2 - 1)**2 + (1 + 11/(1 + exp(-6*(x + 0.6))))*(y**2 - 1)**2 - y*(1 + x)"
GATE_ON_THE_BARRIER = "5*(x**2 - 1)**2 + (14 - 11*exp(-8*x**2))*(y**2 - 1)**2 - 1.5*x*y"
NO_GATE = "5*(x**2 - 1)**2 + 22*(y**2 - 1)**2 - y*(1 + x)"
SLOW_EVERYWHERE = "5*(x**2 - 1)**2 + 8*(y**2 - 1)**2 - y*(1 + x)"
UNCOUPLED = "5*(x**2 - 1)**2 + x + 8*(y**2 - 1)**2"
FAR_ABOVE = "5*(x**2 - 1)**2 + 25*(y**2 - 1)**2 + y*(7 + x)"


def two_valleys(potential, changes=None):
    states = {"left": {"x": [-1.4, -0.5]}, "right": {"x": [0.5, 1.4]}}
    pmf = {"colvars": "x", "range": [-1.4, 1.4], "bins": 28}
    job = typed(potential.replace("**", "^"), {"x": 1, "y": -1}, states=states, pmf=pmf)
    return changed(job, {"dynamics.timestep": 0.01, "dynamics.friction": 5} | (changes or {}))


def by_quadrature(potential, highest=3):
    across = np.linspace(-3, highest, 601)
    x, y = np.meshgrid((np.arange(560) + 0.5) / 200 - 1.4, across, indexing="ij")
    density = np.exp(-eval(potential, {"x": x, "y": y, "exp": np.exp})).sum(axis=1)
    return [0, -np.log(density[380:].sum() / density[:180].sum())]


@pytest.mark.parametrize(("count", "period"), [(4, 0.0), (5, 2 * np.pi), (4, 2 * np.pi)])
def test_swaps_keep_each_window_s_equilibrium(count, period):
    """On a flat surface that is a Gaussian round the centre, and neighbours swap as erfc says."""
    job = typed("0*x", {"x": 0}, colvars={"q": {"expression": "x", "period": period or False}})
    engine, axis = engine_for(job), Axis(-np.pi, np.pi, count, period)
    spread = 0.5 * axis.width
    exchange = Exchange((axis,), np.array([spread**-2]), [], Record(20, (1,)), 20)
    walkers = engine.walkers(np.tile(axis.centres, 500)[None], 1, 0)
    replicas, random = Replicas.in_order(walkers, 1), np.random.default_rng(0)
    exchange.run(engine, replicas, 30, random)
    run = exchange.run(engine, replicas, 100, random)
    gaps = axis.gaps(run.values[0], axis.centres[run.windows])
    for window in range(count):
        assert gaps[run.windows == window].mean() == pytest.approx(0, abs=0.05 * spread)
        assert gaps[run.windows == window].std() == pytest.approx(spread, rel=0.03)
    assert run.swaps[0, 0] / run.swaps[1, 0] == pytest.approx(erfc(1), rel=0.05)
    assert run.swaps[1, 0] == 100 * 500 * (count - (not period))
    assert (replicas.holders // count == np.arange(len(walkers)) // count).all()


def test_memory_is_that_of_an_exponential_decay():
    kept, white = np.exp(-1 / 20), np.random.default_rng(0).normal(size=(1, 300, 8000))
    series = lfilter([1], [1, -kept], white, axis=1)[:, 100:]
    same = np.zeros((100, 8000), int)
    halves = [MixingSums.of(half, same, same, 1) for half in np.split(series, 2, axis=1)]
    assert memory(*halves) == pytest.approx(20 / (2 * (100 - 20)), abs=4 / np.sqrt(8000))


def test_slopes_are_integrated_and_tabulated_over_a_closed_and_an_open_axis():
    nodes = Axis(0, 2 * np.pi, 48, 2 * np.pi), Axis(-1, 1, 10)
    a, b = np.meshgrid(*(axis.centres for axis in nodes), indexing="ij")
    surface = integrated(nodes, np.array([b * np.cos(a), np.sin(a) + 2 * b]).reshape(2, -1))
    exact = b * np.sin(a) + b**2
    assert surface - surface.mean() == pytest.approx(exact - exact.mean(), abs=0.005)
    table = interpolate(exact, [a[0, 0], b[0, 0]], [2 * np.pi, 1.8], [True, False])
    at = [np.array([-2.0, 0.01, 9.0]), np.array([-0.5, 0.77])]
    assert table.on_grid(at) == pytest.approx(np.outer(np.sin(at[0]), at[1]) + at[1] ** 2, abs=1e-4)


def test_exchange_carries_walkers_to_where_the_hidden_coordinate_changes():
    result = hpcdyn.run(two_valleys(GATE_AT_AN_END, {"pmf.walkers": 16, "pmf.precision": 0.06}))
    assert_agrees(result["state_free_energy"], by_quadrature(GATE_AT_AN_END))
    assert result["state_free_energy"].error[1] <= 0.06
    assert result["round_trips"].value[0] > 1
    assert codes(result) == []


@pytest.mark.parametrize(
    "sampler",
    ["plain", *(pytest.param(s, marks=pytest.mark.slow) for s in ("exchange", "wang-landau"))],
)
@pytest.mark.parametrize(
    ("potential", "expected"),
    [
        (NO_GATE, ["missed-basin"]),
        (SLOW_EVERYWHERE, ["slow-mixing"]),
        (UNCOUPLED, []),
        (FAR_ABOVE, []),
    ],
    ids=["no gate", "slow", "uncoupled", "far above"],
)
def test_a_second_valley_warns_only_if_it_matters(sampler, potential, expected):
    result = hpcdyn.run(two_valleys(potential, SAMPLERS[sampler]))
    assert codes(result) == expected
    if expected:
        assert "Add y to pmf.colvars" in result.warnings[0].message
    else:
        assert_agrees(result["state_free_energy"], by_quadrature(potential))


@pytest.mark.parametrize("potential", [NO_GATE, SLOW_EVERYWHERE], ids=["no gate", "slow"])
def test_a_profile_within_one_valley_is_right_and_does_not_warn(potential):
    changes = SAMPLERS["exchange"] | {"pmf.within": {"y": [-np.inf, 0]}}
    result = hpcdyn.run(two_valleys(potential, changes))
    energies, exact = result["state_free_energy"], by_quadrature(potential, highest=0)[1]
    assert abs(energies.value[1] - exact) < 3.3 * energies.error[1] < 0.3
    assert codes(result) == []


def test_ranges_to_count_within_must_be_well_formed_reached_and_sampled_with_exchange():
    job = two_valleys(NO_GATE, {"pmf.within": {"y": [5, 6]}})
    for bad in "left", {}, {"w": [0, 1]}, {"y": [1, 0]}, {"y": 1}:
        assert "pmf.within" in refusal(changed(job, {"pmf.within": bad}))
    for other in {"pmf.exchange": False}, {"pmf.sampler": "wang-landau"}:
        assert "needs umbrella windows with exchange" in refusal(changed(job, other))
    with pytest.raises(RunError, match=r"No sample lies in both pmf\.range and pmf\.within"):
        hpcdyn.run(changed(job, {"pmf.walkers": 2, "pmf.duration": 4}))


def test_plain_windows_warn_behind_a_gate():
    assert "slow-mixing" in codes(hpcdyn.run(two_valleys(GATE_AT_AN_END, SAMPLERS["plain"])))


def test_walls_of_hundreds_of_kT_are_flattened_and_trap_plain_windows():
    pmf = {"colvars": "x", "range": [-3, 3], "bins": 30, "walkers": 16, "duration": 60}
    job = changed(typed("12*(x^2 - 1)^2", {"x": 0}, pmf=pmf), {"dynamics.timestep": 0.01})
    x = (np.arange(1000, 5000) + 0.5) / 1000 - 3
    exact = -np.log(np.exp(-12 * (x**2 - 1) ** 2).reshape(20, -1).sum(axis=1))
    assert hpcdyn.run(job)["profile"].value[5:25] == pytest.approx(exact - exact.min(), abs=0.4)
    assert codes(hpcdyn.run(changed(job, {"pmf.exchange": False}))) == ["trapped-windows"]


def test_an_estimate_that_is_still_moving_warns():
    changes = {"pmf.duration": 100, "pmf.equilibration": 2, "pmf.walkers": 32}
    assert "not-stationary" in codes(hpcdyn.run(two_valleys(GATE_AT_AN_END, changes)))


def test_walkers_that_never_cross_and_a_precision_that_is_not_met_warn():
    pmf = {"colvars": "x", "range": [-3, 3], "walkers": 8, "duration": 20, "precision": 0.001}
    job = changed(typed("x^2/2", {"x": 0}, pmf=pmf), {"dynamics.friction": 20})
    result = hpcdyn.run(job)
    assert {"slow-mixing", "precision-not-met"} <= set(codes(result))
    assert "round trips along x" in result.warnings[0].message


def test_a_window_that_is_stuck_away_from_its_equilibrium_is_named():
    cells, random = (Axis(-3, 3, 300),), np.random.default_rng(0)

    def window(centre, mean):
        places = cells_of(cells, random.normal(mean, 0.25, (1, 4000)))
        counted = weighted_histogram(places, np.arange(4000) % 4, np.zeros(1, np.uint8), 1.0)
        return UmbrellaWindow(f"{centre:g}", np.array([centre]), np.array([16.0]), False, counted)

    sound = [window(centre, centre) for centre in np.arange(-3, 3.1, 0.25)]
    for windows, names in (sound, []), ([*sound, window(0.9, 0.2)], ["0.9"]):
        assert trapped(windows, join(windows, cells, 4, RuntimeError, ("", ""))) == names


def test_a_precision_is_a_fraction_of_kT_or_an_energy():
    for written, fraction in (0.1, 0.1), ("0.05 kcal/mol", 0.2092 / KT):
        plan = plan_for(DIPEPTIDE | {"pmf": {"colvars": "phi", "precision": written}})
        assert plan.method.sampler.precision == pytest.approx(fraction)
    assert "fraction of kT" in refusal(two_valleys(NO_GATE, {"pmf.precision": 2}))
    plain = {"pmf.precision": 0.1, "pmf.exchange": False}
    assert "needs exchange" in refusal(two_valleys(NO_GATE, plain))


@pytest.mark.parametrize("exchange", [True, False])
def test_a_run_keeps_its_place_within_a_block(exchange, here, monkeypatch):
    monkeypatch.setattr(replica_exchange, "_MOST_FRAMES", 400)
    monkeypatch.setattr(umbrellas, "_CHUNK", 50)
    pmf = {"colvars": "x", "range": [-1, 1], "windows": 2, "walkers": 4, "duration": 200}
    job = typed("x^2 + (y - x)^2", {"x": 0, "y": 0}, pmf=pmf | {"exchange": exchange})
    unbroken, polls = whole(job)
    stop_at(here / "out.h5", job, polls - 15)
    assert load_latest(here / "out.h5").run["steps"] < unbroken.run["steps"]
    resumed = hpcdyn.run(job, "out.h5", resume=True)
    assert resumed.results == unbroken.results
    assert resumed.run["steps"] == unbroken.run["steps"]
    assert resumed.run["steps"] - resumed.run["resumed_steps"] < 40_000  # the least block


@pytest.mark.slow
def test_errors_hold_behind_a_gate_on_the_barrier():
    """The rms of ten unit normals lies outside these bounds once in 200 times."""
    exact, scores = by_quadrature(GATE_ON_THE_BARRIER)[1], []
    for seed in range(10):
        changes = {"seed": seed, "pmf.walkers": 16, "pmf.precision": 0.06}
        result = hpcdyn.run(two_valleys(GATE_ON_THE_BARRIER, changes))
        energies = result["state_free_energy"]
        scores.append((energies.value[1] - exact) / energies.error[1])
    assert 0.42 < np.sqrt(np.mean(np.square(scores))) < 1.75


@pytest.mark.slow
def test_the_dipeptide_along_phi_alone():
    """The reference is WHAM on 576 OpenMM windows over phi and psi."""
    states = {"C7eq": {"phi": ["150 deg", "-20 deg"]}, "C7ax": {"phi": ["20 deg", "110 deg"]}}
    changes = {"states": states, "pmf.colvars": "phi", "dynamics.friction": "1/ps"}
    result = hpcdyn.run(changed(with_system(amber()), changes))
    assert_agrees(result["state_free_energy"], [0, 11.76], 0.13, errors=3)
    assert codes(result) == []
