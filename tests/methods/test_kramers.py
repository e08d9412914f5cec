"""[kramers], and the direct rate that is set beside it."""

import numpy as np
import pytest
from agreement import assert_measures
from scipy.integrate import quad
from support import COUPLED, changed, codes, command, typed

import hpcdyn

ENDS = {"from": "A", "to": "B"}
TENSOR = COUPLED["dynamics"]["diffusion"]
JOB = changed(COUPLED, {"kramers": ENDS | {"colvars": ["x", "y"], "diffusion": TENSOR}})
RATE, DIRECTION, SADDLE = 0.00561912, [0.965775, -0.259381], [0.020008, 0.0040016]
EXACT = 0.00499905  # the rate with no harmonic approximation, from the Smoluchowski equation


def run(changes, job=JOB, output=None):
    return hpcdyn.run(changed(job, changes), output)


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """A surface, a tensor and committors of the same model."""
    folder = tmp_path_factory.mktemp("chain")
    langevin = {"integrator": "langevin", "timestep": 0.01, "friction": 5}
    pmf = {"colvars": ["y", "x"], "range": [[-0.9, 0.9], [-1.5, 1.5]], "bins": [18, 50]}
    run(
        {"pmf": pmf | {"windows": [6, 16], "duration": 60}, "dynamics": langevin},
        COUPLED,
        folder / "pmf.h5",
    )
    run(
        {"diffusion": {"colvars": ["y", "x"], "at": [0, 0], "precision": 0.02}},
        COUPLED,
        folder / "d.h5",
    )
    grid = {"colvars": ["x", "y"], "range": [[-0.4, 0.4], [-0.4, 0.4]], "bins": 6, "shots": 500}
    run({"committor": ENDS | grid}, COUPLED, folder / "c.h5")
    files = {"pmf": "pmf.h5", "diffusion": "d.h5", "committor": "c.h5"}
    return {f"kramers.{key}": str(folder / name) for key, name in files.items()}


def test_the_rate_and_direction_are_the_analytic_ones():
    result = run({"kramers.along": [[1, 0], [0, 1]], "dynamics": None})
    assert result["rate"].value == pytest.approx(RATE, rel=1e-5)
    assert result["direction"].value == pytest.approx(DIRECTION, abs=1e-5)
    assert result["saddle"].value == pytest.approx(SADDLE, abs=1e-5)
    assert result["hessian_direction"].value == pytest.approx([0.994932, 0.100548], abs=1e-5)
    assert result["rate_along"].value == pytest.approx([0.00696871, np.nan], rel=1e-5, nan_ok=True)
    assert result["profile_rate"].value[0] == pytest.approx(EXACT, rel=0.01)
    assert result["rate"].error == pytest.approx(RATE - EXACT, rel=0.1)
    assert "harmonic, high-friction" in " ".join(result.notes)
    assert codes(result) == []


def test_the_way_back_from_a_minimum_outside_its_box():
    result = run(
        {
            "kramers.from": "B",
            "kramers.to": "A",
            "kramers.colvars": ["y", "x"],
            "kramers.diffusion": [[0.65, 0.3], [0.3, 0.34]],
        }
    )
    assert result["rate"].value == pytest.approx(0.0121352, rel=1e-5)
    assert result["minimum"].value == pytest.approx([0.197969, 0.989846], abs=1e-5)
    assert result["direction"].value == pytest.approx([0.259381, -0.965775], abs=1e-5)


def test_a_third_coordinate_enters_by_its_entropy():
    potential = JOB["system"]["potential"] + " + (3 + x^2)*z^2"
    tensor = np.pad(TENSOR, (0, 1)) + np.diag([0, 0, 1])
    changes = {
        "system.potential": potential,
        "system.start.z": 0,
        "dynamics": None,
        "kramers.diffusion": tensor.tolist(),
    }
    result = run(changes | {"kramers.colvars": ["x", "y", "z"]})
    assert result["rate"].value == pytest.approx(
        RATE * np.sqrt((3 + 1.00985**2) / (3 + 0.020008**2)), rel=1e-4
    )
    assert result["profile_rate"].value[0] == pytest.approx(result["rate"].value, rel=0.2)


def test_the_lower_of_two_saddles_is_found_and_the_other_flagged():
    potential = "8*(x^2 - 1)^2 + 3*(2*(y^2 - 1)^2 + 0.2*y)*exp(-x^2/0.3) + y^2/2"
    result = run({"system.potential": potential})
    assert result["saddle"].value == pytest.approx([0, -1], abs=0.05)
    assert "second-saddle" in codes(result)


def test_one_dimension_with_a_tensor_by_position(here):
    """Eq. 1 does not change with the coordinate, so q = x + x^2 / 6 has the rate of x."""
    job = typed("5*(x^2 - 1)^2", {"x": -1}, states=COUPLED["states"], colvars={"q": "x + x^2/6"})
    job["dynamics"] = {"integrator": "brownian", "timestep": 0.001, "diffusion": 0.5}
    well = quad(lambda x: np.exp(-5 * (x**2 - 1) ** 2), -3, 0)[0]
    exact = 0.5 / well / quad(lambda x: np.exp(5 * (x**2 - 1) ** 2), -1, 1)[0]
    direct = run({"kramers": ENDS | {"colvars": "x", "diffusion": 0.5}}, job)
    assert direct["rate"].value == pytest.approx(exact, rel=1e-3)
    job["states"] = {"A": {"q": [-2, -0.8]}, "B": {"q": [1.1, 2]}}
    run({"diffusion": {"colvars": "q", "range": [-0.9, 1.2], "bins": 5}}, job, "d.h5")
    langevin = {"integrator": "langevin", "timestep": 0.01, "friction": 3}
    run(
        {"pmf": {"colvars": "q", "range": [-1.15, 1.9], "bins": 80}, "dynamics": langevin},
        job,
        "w.h5",
    )
    result = run({"kramers": ENDS | {"colvars": "q", "diffusion": "d.h5", "pmf": "w.h5"}}, job)
    assert_measures(result["rate"], exact)
    assert result["rate"].error < 0.05 * exact


def test_both_ways_round_a_circle_add_up(here):
    angles = np.linspace(-np.pi, np.pi, 2001)
    density = np.exp(2.5 * np.cos(2 * angles - 0.6))
    draws = np.random.default_rng(0).choice(angles, 10**6, p=density / density.sum())
    np.save("a.npy", draws + np.random.default_rng(1).uniform(-0.0015, 0.0015, len(draws)))
    data = {"file": "a.npy", "time": False, "columns": {"a": {"column": 1, "period": 2 * np.pi}}}
    job = {
        "system": {"beta": 1},
        "data": data,
        "states": {"A": {"a": [0, 1]}, "B": {"a": [3, -2.5]}},
    }
    run({"pmf": {"colvars": "a", "bins": 72}}, job, "w.h5")
    result = run({"kramers": ENDS | {"colvars": "a", "diffusion": 1, "pmf": "w.h5"}}, job)
    assert_measures(result["rate"], 2 / (np.trapezoid(density, angles) / 2) ** 2, 0.0002)


@pytest.mark.slow
def test_measured_inputs_carry_their_errors(chain, here):
    result = run(chain | {"kramers.window": 0.5}, output="k.h5")
    harmonic = result["harmonic_rate"]
    assert_measures(harmonic, RATE, 0.02 * RATE)  # a fit sees a little of the quartic term
    assert_measures(result["rate"], EXACT, share=0.2, scale=harmonic.value)
    assert_measures(result["direction"], DIRECTION)
    assert_measures(result["saddle"], SADDLE, scale=0.2)  # its thermal width
    assert_measures(result["deviation"], 0, scale=1)
    assert 0.01 < harmonic.error / RATE < 0.08
    typed_in = run(chain | {"kramers.window": 0.5, "kramers.diffusion": TENSOR})
    assert result["rate"].error > harmonic.error > typed_in["harmonic_rate"].error
    assert command("report", "k.h5", *chain.values()).returncode == 0
    assert (here / "report.html").read_text().count("<img") == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kramers.colvars": ["x", "s"], "colvars": {"s": "2*y"}}, "Use the same colvars"),
        ({"system.beta": 2}, "Make them alike"),
        ({"states.B": {"x": [-0.9, -0.8]}}, "both lie in one basin"),
    ],
)
def test_results_that_do_not_fit_are_refused(chain, changes, message):
    with pytest.raises(hpcdyn.InputError, match=message):
        run(chain | changes)


def test_a_colvar_that_is_defined_otherwise_is_refused(here):
    job = changed(COUPLED, {"colvars": {"s": "x + y"}})
    run(
        {"diffusion": {"colvars": "s", "at": 0, "estimator": "maximum", "precision": 0.2}},
        job,
        "d.h5",
    )
    with pytest.raises(hpcdyn.InputError, match='defines s as "x \\+ y"'):
        run({"colvars.s": "x - y", "kramers": ENDS | {"colvars": "s", "diffusion": "d.h5"}}, job)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system.potential": "x^2 + y^2"}, "no saddle.*one basin"),
        ({"system.potential": "x^2 - y^2"}, "no saddle.*without end"),
        ({"system.potential": "5*(x^2 - 1)^2"}, "no saddle.*quadratic"),
        ({"kramers.diffusion": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"kramers.diffusion": [[1, 0.2], [0, 1]]}, "not symmetric"),
        ({"kramers.diffusion": [1, 2, 3]}, "should be 2 x 2"),
        ({"kramers.colvars": "x", "kramers.diffusion": 1}, r"kramers\.pmf is missing"),
        ({"kramers.along": [[0, 0]]}, "should list directions"),
    ],
)
def test_a_bad_job_is_refused(changes, message):
    with pytest.raises(hpcdyn.InputError, match=message):
        run(changes)


def test_a_low_or_rough_barrier_is_flagged():
    assert "low-barrier" in codes(run({"system.beta": 0.3}))
    assert "not-quadratic" in codes(run({"kramers.window": 8}))


@pytest.mark.parametrize(("friction", "warned"), [(25, False), (3, True)])
def test_inertia_is_in_the_error_or_flagged(friction, warned):
    """The barrier's frequency is 4, so Kramers' finite friction lowers the rate by this factor."""
    factor = (np.sqrt(friction**2 / 4 + 16) - friction / 2) * friction / 16
    job = typed("4*(x^2 - 1)^2", {"x": -1}, states=COUPLED["states"])
    table = ENDS | {"colvars": "x", "diffusion": 1 / friction}
    result = run({"dynamics.friction": friction, "kramers": table}, job)
    share = result["rate"].error / result["rate"].value
    assert share == pytest.approx(np.hypot(1 - factor, np.exp(-4)), rel=1e-3)
    assert codes(result) == ["low-friction"] * warned


def test_the_direct_rate_from_long_runs_and_from_their_series(here):
    job, rate = (
        changed(COUPLED, {"dynamics.timestep": 0.002}),
        ENDS | {"duration": 3, "fit": [1.5, 3]},
    )
    long = run({"rate": rate | {"length": 400, "trajectories": 512}}, job)
    run({"sample": {"trajectories": 256, "duration": 1000, "interval": 0.1}}, job, "s.h5")
    data = {"system": {"beta": 1}, "data": {"file": "s.h5"}, "states": job["states"]}
    series = run({"rate": rate}, data)
    for result in long, series:
        assert_measures(result["basin_rate"], EXACT)
        assert result["basin_rate"].error < 0.0003
    x = hpcdyn.load("s.h5").arrays["series/x"]
    origins = x[:, :-30] < -1
    assert series["correlation"].value[20] == pytest.approx((x[:, 20:-10] >= 1)[origins].mean())
    with pytest.raises(hpcdyn.InputError, match="too coarsely"):
        run({"rate": ENDS | {"duration": 0.1}}, data)
