"""The pilot of [rate], and the schemes among which it picks."""

import numpy as np
import pytest
from agreement import assert_measures
from calibration_exact import euler_rate
from scipy.integrate import quad
from scipy.linalg import expm
from support import (
    COUPLED,
    EXACT_RATE,
    MODEL,
    assert_mean,
    changed,
    codes,
    refusal,
    typed,
)

import hpcdyn

AUTO = changed(MODEL, {"rate.bias": None, "rate.trajectories": None, "rate.precision": 0.03})
ENDS = {"A": {"x": [-np.inf, -1]}, "B": {"x": [1, np.inf]}}
CORNERS = {
    "A": {"x": [-np.inf, -0.7], "y": [-np.inf, -0.7]},
    "B": {"x": [0.7, np.inf], "y": [0.7, np.inf]},
}


def langevin(potential, start, friction, duration, **changes):
    dynamics = {"integrator": "langevin", "timestep": 0.01, "friction": friction}
    rate = {"from": "A", "to": "B", "duration": duration, "fit": [duration / 2, duration]}
    job = typed(potential, start, dynamics=dynamics, states=ENDS, rate=rate | {"precision": 0.03})
    return changed(job, changes)


def run(job, changes=None):
    return hpcdyn.run(changed(job, changes or {}))


@pytest.mark.parametrize("n", [1, 9])
@pytest.mark.parametrize("beta", [8, 12, 20, 30])
def test_the_default_gives_the_exact_rate_at_any_barrier(beta, n):
    result = run(AUTO, {"system.beta": beta, "system.parameters.n": n})
    assert_measures(result["rate"], EXACT_RATE[beta])
    assert_measures(result["tst_rate"], EXACT_RATE[beta])
    assert_measures(result["transmission"], 1)
    assert result["rate"].error <= 0.03 * result["rate"].value
    assert result["scheme"].value == "slow-mode"
    assert "keeps its energy" in " ".join(result.notes)
    assert result["gain"].value > 1e-3 / EXACT_RATE[beta]
    assert codes(result) == []


@pytest.mark.parametrize(
    "changes",
    [{"rate.bias": "reactive-flux"}, {"dynamics.integrator": "nose-hoover"}, {"rate.fit": None}],
    ids=str,
)
def test_other_ways_over_a_barrier_of_30_kt(changes):
    assert_measures(run(AUTO, {"system.beta": 30} | changes)["rate"], EXACT_RATE[30])


def test_the_two_schemes_give_the_same_curve():
    slow, flux = (
        run(AUTO, {"rate.bias": bias, "rate.precision": 0.02})["correlation"]
        for bias in ("slow-mode", "reactive-flux")
    )
    assert_measures(slow, flux.value, flux.error + 1e-12)


@pytest.mark.parametrize(
    ("potential", "start", "friction", "counted", "error"),
    [
        ("4*(x^2 - 1)^2 + 10*(x - 0.5*y)^2", {"x": -1, "y": -2}, 5, 0.00301217, 2.2e-5),
        ("4*(x^2 - 1)^2", {"x": -1}, 25, 0.0022644, 2e-5),
    ],
)
def test_langevin_rates_match_counted_ones(potential, start, friction, counted, error):
    result = run(langevin(potential, start, friction, 20))
    assert result["scheme"].value == "reactive-flux"
    assert_measures(result["basin_rate"], counted, error)
    place = result["surfaces"].value.item()
    well = quad(lambda x: np.exp(-4 * (x**2 - 1) ** 2), -3, place)[0]
    tst = np.exp(-4 * (place**2 - 1) ** 2) / well / np.sqrt(2 * np.pi)
    assert_measures(result["tst_rate"], tst)
    assert_measures(result["transmission"], counted / tst, error / tst)


@pytest.mark.parametrize(("way", "exact"), [("AB", 0.00499905), ("BA", 0.0106948)])
def test_brownian_rates_match_the_smoluchowski_equation(way, exact):
    rate = {"from": way[0], "to": way[1], "duration": 3, "fit": [1.5, 3], "precision": 0.04}
    result = run(COUPLED, {"rate": rate, "dynamics.timestep": 0.002})
    assert_measures(result["basin_rate"], exact)
    assert result["tst_rate"].value is None


def test_both_ways_round_a_circle_are_cut():
    """On a ring with no friction, each channel's share is that of transition state theory."""

    def energy(angle):
        return -3 * np.cos(2 * angle) + 0.5 * np.sin(angle)

    potential = "200*(sqrt(x^2 + y^2) - 1)^2 - 3*(x^2 - y^2)/(x^2 + y^2) + 0.5*y/sqrt(x^2 + y^2)"
    job = langevin(potential, {"x": 1, "y": 0}, 0.5, 3, colvars={"a": "atan2(y, x)"})
    result = run(job, {"states": {"A": {"a": [-1, 1]}, "B": {"a": [2.1, -2.1]}}})
    places = result["surfaces"].value[:, 0]
    assert np.abs(places) == pytest.approx([np.pi / 2] * 2, abs=0.2)
    fluxes = np.exp(-energy(places))
    assert_measures(result["channel_share"], fluxes / fluxes.sum(), 0.01)
    well = quad(lambda angle: np.exp(-energy(angle)), *sorted(places))[0]
    assert_measures(result["tst_rate"], fluxes.sum() / well / np.sqrt(2 * np.pi))


def test_channels_through_one_surface_are_told_apart():
    def across(y):
        return np.exp(-3 * (2 * (y**2 - 1) ** 2 + 0.25 * y) - y**2 / 2)

    potential = "8*(x^2 - 1)^2 + 3*(2*(y^2 - 1)^2 + 0.25*y)*exp(-x^2/0.3) + y^2/2"
    shares = run(langevin(potential, {"x": -1, "y": 0}, 2, 6))["channel_share"]
    lower = quad(across, -3, 0)[0] / quad(across, -3, 3)[0]
    assert_measures(shares, [lower, 1 - lower], 0.02)  # their transmissions differ a little
    assert "y near -" in shares.labels[0]


@pytest.mark.slow
def test_a_line_a_colvar_and_a_path_give_the_same_rate(here):
    potential = "10*((x + y)^2/4 - 1)^2 + 0.3*(x - y)^2"
    job = langevin(potential, {"x": -1, "y": -1}, 2, 12, states=CORNERS, colvars={"s": "x + y"})
    string = {"colvars": ["x", "y"], "through": [[-1, -1], [1, 1]], "images": 12}
    hpcdyn.run(changed(job, {"rate": None, "string": string}), "path.h5")
    given = run(job, {"rate.bias": {"coordinate": "s"}})["basin_rate"]
    for bias in "auto", {"coordinate": "path.h5"}:
        result = run(job, {"rate.bias": bias})
        assert_measures(result["basin_rate"], given.value, given.error)
        assert result["transmission"].value > 0.5


@pytest.mark.parametrize(
    ("potential", "code", "advice"),
    [
        ("6*((x + y)^2/4 - 1)^2 + 0.3*(x - y)^2", "low-transmission", "[string]"),
        pytest.param(
            "7*(y^2 - 1)^2 + 3*(x^2 - 1)^2 + (x - y)^2/4",
            "hidden-variable",
            "includes",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_poor_coordinate_is_flagged(potential, code, advice):
    job = langevin(potential, {"x": -1, "y": -1}, 2, 2, states=CORNERS)
    result = run(job, {"rate.bias": {"coordinate": "x"}, "rate.precision": 0.2})
    assert advice in {warning.code: warning.message for warning in result.warnings}[code]


def test_a_channel_that_the_coordinate_misses_is_flagged():
    potential = "200*(sqrt(x^2 + y^2) - 1)^2 - 4*(x^2 - y^2)/(x^2 + y^2)"
    colvars = {"a": "atan2(y, x)", "cut": {"expression": "atan2(x - y, -x - y)", "period": False}}
    job = langevin(potential, {"x": 1, "y": 0}, 2, 3, colvars=colvars)
    states = {"A": {"a": [-1, 1]}, "B": {"a": [2.1, -2.1]}}
    result = run(job, {"states": states, "rate.bias": {"coordinate": "cut"}, "rate.precision": 0.1})
    assert "uncut-channel" in codes(result)


def test_a_low_barrier_is_left_to_plain_trajectories():
    result = run(AUTO, {"system.beta": 1, "rate.duration": 0.3, "rate.fit": None})
    assert result["scheme"].value == "none"
    assert "under 2 kT" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("potential", "changes", "reason"),
    [
        ("4*(x^2 - 1)^2 + 500*exp(-x^2/0.1)", {}, "could not climb"),
        ("8*(x^2 - 1)^2", {"rate.duration": 0.1, "rate.fit": None}, "Lengthen rate.duration"),
        (
            "8*(x^2 - 1)^2",
            {"colvars": {"s": "sin(x)"}, "states": {"A": {"s": [-1, -0.5]}, "B": {"s": [2, 3]}}},
            "could be steered",
        ),
    ],
)
def test_states_that_no_path_joins_give_an_error(potential, changes, reason):
    with pytest.raises(hpcdyn.RunError, match=f"No sampled path joins states.A to.*{reason}"):
        run(langevin(potential, {"x": -1}, 5, 4), changes)


@pytest.mark.parametrize("integrator", ["langevin", "brownian"])
def test_pushed_trajectories_give_the_same_rate_from_far_fewer(integrator):
    job = langevin("10*(x^2 - 1)^2", {"x": -1}, 10, 4)
    job["dynamics"] |= {"integrator": integrator, "timestep": 0.01}
    flux = run(job)["basin_rate"]
    pushed = run(job, {"rate.bias": "onsager-machlup", "rate.precision": 0.05})
    assert_measures(pushed["basin_rate"], flux.value, flux.error)
    assert pushed["effective_reactive"].value > 30 * pushed["trajectories"].value * 4 * flux.value


def test_a_push_that_leaves_no_likely_path_gives_no_upper_bound():
    job = langevin("6*(x^2 - 1)^2", {"x": -1}, 2, 4)
    result = run(job, {"rate.bias": {"push": 8}, "rate.trajectories": 2000})
    assert "Lower rate.bias.push" in {w.code: w.message for w in result.warnings}["heavy-tail"]
    assert result["effective_samples"].value < 30
    assert result["rate"].value or result["upper_bound"].value is None


@pytest.mark.parametrize(
    "bias", ["none", {"skew": 2, "direction": "x"}, "reactive-flux", {"push": 0.3}], ids=str
)
def test_observables_of_an_oscillator(bias):
    """y is a damped oscillator that knows nothing of the barrier in x."""
    job = langevin("4*(x^2 - 1)^2 + 2*(y - 1)^2", {"x": -1, "y": 1}, 2, 2)
    changes = {"rate.observables": ["y"], "rate.precision": None, "rate.trajectories": 30_000}
    result = run(job, changes | {"rate.bias": bias})
    drift = np.array([[0, 1], [-4, -2]])
    exact = [[1 + expm(drift * time)[0, 0] / 4] for time in result["time"].value]
    assert_measures(result["observable_correlation"], exact)
    assert_measures(result["observable_mean"], 1)
    assert result["observable_correlation"].error.max() < 0.03


def test_an_observable_that_the_rare_paths_carry():
    """In B, the colvar "inside" is 1, so its mean is C(t)."""
    changes = {"colvars": {"inside": "(1 + tanh(2000*(y - 1)))/2"}, "system.beta": 12}
    for bias in "slow-mode", "reactive-flux":
        result = run(AUTO, changes | {"rate.bias": bias, "rate.observables": "inside"})
        mean, curve = result["observable_mean"].value[20:, 0], result["correlation"].value[20:]
        assert mean == pytest.approx(curve, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate.bias": "onsager-machlup"}, "has none"),
        ({"rate.bias": {"scheme": "auto", "skew": 2}}, "does not apply"),
        ({"rate.bias": {"coordinate": "z"}}, "is not a colvar"),
        ({"rate.bias": {"coordinate": "missing.h5"}}, "is not a file"),
        ({"rate.observables": [["y"]]}, "pairs"),
        ({"rate.observables": ["y", "z"]}, "is not a colvar"),
        (
            {"rate.bias": "slow-mode", "dynamics.integrator": "brownian", "dynamics.diffusion": 1},
            "no momenta",
        ),
    ],
)
def test_a_bad_bias_is_refused(changes, message):
    assert message in refusal(changed(AUTO, changes))


def test_a_coordinate_that_does_not_part_the_states_is_refused():
    job = langevin("4*(x^2 - 1)^2 + y^2", {"x": -1, "y": 0}, 2, 2)
    with pytest.raises(hpcdyn.InputError, match="same values"):
        run(job, {"rate.bias": {"coordinate": "y"}})


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["slow-mode", "reactive-flux", "onsager-machlup"])
def test_errors_are_calibrated(scheme):
    job, name, exact = changed(AUTO, {"system.beta": 20}), "rate", EXACT_RATE[20]
    changes = {"rate.bias": scheme, "rate.precision": None, "rate.trajectories": 6000}
    if scheme == "onsager-machlup":
        job, name = langevin("8*(x^2 - 1)^2", {"x": -1}, 4, 4), "basin_rate"
        exact = euler_rate(8, 0.001, 10) / 0.004
        changes |= {"dynamics.integrator": "brownian", "dynamics.timestep": 0.004}
        changes |= {"rate.bias": {"push": 0.7}}
    found = [run(job, changes | {"seed": seed})[name] for seed in range(160)]
    scores = np.array([(estimate.value - exact) / estimate.error for estimate in found])
    assert 0.9 <= np.mean(np.abs(scores) < 2) <= 0.99
    assert_mean(np.array([estimate.value for estimate in found]), exact, slack=0.004)
