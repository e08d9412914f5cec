"""[paths], [committor] and [select], which each read the one before."""

import numpy as np
import pytest
from agreement import assert_measures
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr
from support import COUPLED, DIPEPTIDE, changed, codes, refusal, typed

import hpcdyn
from hpcdyn.estimators.committors import pooled

ENDS = {"from": "A", "to": "B"}
POINTS = changed(
    COUPLED,
    {"committor": ENDS | {"colvars": ["x", "y"], "points": [[0, 0], [0.2, 0], [0, 0.4]]}},
)
HELIX = changed(
    DIPEPTIDE,
    {
        "system.constraints": "hbonds",
        "system.temperature": "400 K",
        "dynamics.timestep": "2 fs",
        "states": {"A": {"psi": ["40 deg", "-160 deg"]}, "B": {"psi": ["-100 deg", "-20 deg"]}},
    },
)


def run(job, changes, output=None):
    return hpcdyn.run(changed(job, changes), output)


def test_committors_match_the_backward_equation():
    result = run(POINTS, {"committor.shots": 20_000})
    exact = np.array([0.458541, 0.790113, 0.26891])
    assert_measures(result["committor"], exact)
    assert result["committor"].error == pytest.approx(
        np.sqrt(exact * (1 - exact) / 20_000), rel=0.03
    )
    assert (result["shots"].value, result["uncommitted"].value, codes(result)) == (60_000, 0, [])


def test_lanes_are_refilled():
    """Shots that each held a lane until the slowest ended would take several times the steps."""
    result = run(POINTS, {"committor.shots": 20_000})
    needed = result["shots"].value * result["commitment_time"].value / 0.0005
    assert needed < result.run["steps"] < 1.2 * needed


def test_a_grid_gives_isocommittors_normal_to_kramers_eigenvector():
    grid = {"range": [[-0.3, 0.3], [-0.4, 0.4]], "bins": [7, 5], "points": None, "shots": 2000}
    result = run(POINTS, {f"committor.{key}": value for key, value in grid.items()})
    assert_measures(result["normal"], [0.965775, -0.259381], 0.01)
    half = result["isocommittors"].value[result["isocommittors"].value[:, 0] == 0.5, 1:]
    assert len(half) >= 5
    assert (half - [0.02, 0.004]) @ [0.965775, -0.259381] == pytest.approx(0, abs=0.025)


@pytest.mark.parametrize(("coupling", "warned"), [(0.0, False), (0.78, True)])
def test_the_histogram_test_sees_a_hidden_coordinate(coupling, warned):
    """Near a parabolic saddle the committor is Phi(e.q / width), and y is Gaussian at each x."""
    tensor, hessian = np.array([[0.7, coupling], [coupling, 1.0]]), np.diag([-40.0, 20])
    values, vectors = np.linalg.eig(hessian @ tensor)
    e = vectors[:, values.argmin()]
    width = np.sqrt(-e @ np.linalg.solve(hessian, e))
    exact = ndtr(e[1] * np.random.default_rng(0).normal(0, 20**-0.5, 10**6) / width).std()
    job = changed(COUPLED, {"system.potential": "10*(x^2 - 1)^2 + 10*y^2"})
    job["colvars"], job["dynamics"]["diffusion"] = {"s": "2*x"}, tensor.tolist()
    result = run(job, {"committor": ENDS | {"colvars": "s", "points": [0], "shots": 8000}})
    assert_measures(result["committor"], 0.5)
    assert result["spread"].value[0] == pytest.approx(exact, abs=0.02 if warned else 0.06)
    assert ("poor-colvars" in codes(result)) == warned
    assert result["histogram"].value.sum() == 800


def test_the_spread_leaves_out_the_binomial_noise():
    random = np.random.default_rng(1)
    true = random.beta(4, 4, (1, 40_000))
    _, error, spread = pooled(random.binomial(5, true).astype(float), np.full(true.shape, 5.0))
    assert spread == pytest.approx(1 / 6, abs=0.004)
    assert error == pytest.approx(np.sqrt((1 / 36 + (1 / 4 - 1 / 36) / 5) / 40_000), rel=0.02)


def test_shots_that_never_commit_are_counted():
    result = run(POINTS, {"committor.longest": 0.3, "committor.points": [[0, 0], [-2, 0], [2, 0]]})
    assert 100 < result["uncommitted"].value < 200
    assert result["committor"].value[1:].tolist() == [0, 1]
    assert "uncommitted" in codes(result)


def test_path_durations_match_the_exact_mean():
    """Looks that are a step apart miss a boundary by 0.5826 of a step's spread (Siegmund)."""
    job = typed("4*(x^2 - 1)^2", {"x": -1}, paths=ENDS | {"moves": 200})
    job["dynamics"] = {"integrator": "brownian", "timestep": 0.001, "diffusion": 1}
    result = run(job, {"states": {"A": {"x": [-np.inf, -0.7]}, "B": {"x": [0.7, np.inf]}}})
    x = np.linspace(-1, 1, 2001) * (0.7 + 0.5826 * np.sqrt(0.002))
    resistance = cumulative_trapezoid(np.exp(4 * (x**2 - 1) ** 2), x, initial=0)
    q = resistance / resistance[-1]
    exact = resistance[-1] * np.trapezoid(np.exp(-4 * (x**2 - 1) ** 2) * q * (1 - q), x)
    assert_measures(result["duration"], exact, 0.001)
    assert result["duration"].error < 0.015 * exact
    assert 0.1 < result["acceptance"].value < 0.5
    paths = np.split(result.arrays["series/x"], np.cumsum(result.arrays["lengths"][:-1], dtype=int))
    assert len(paths) == 512
    assert all(path[0] < -0.5 and path[-1] > 0.5 and np.abs(path).max() < 0.7 for path in paths)


@pytest.mark.parametrize("integrator", ["langevin", "nose-hoover"])
def test_path_durations_match_those_of_a_long_run(integrator):
    states = {"A": {"x": [-np.inf, -0.8]}, "B": {"x": [0.8, np.inf]}}
    job = typed("2*(x^2 - 1)^2", {"x": -1}, states=states, **{"dynamics.integrator": integrator})
    sample = {"trajectories": 64, "duration": 1000, "interval": 0.02}
    means = []
    for x in run(job, {"sample": sample}).arrays["series/x"]:
        inside = np.flatnonzero(np.abs(x) >= 0.8)
        means.append(0.02 * (np.diff(inside) - 1)[np.diff(np.sign(x[inside])) != 0].mean())
    assert_measures(run(job, {"paths": ENDS})["duration"], np.mean(means), np.std(means) / 8)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"paths.moves": 8}, "slow-mixing"),
        ({"paths.longest": 0.5, "paths.moves": 20}, "uncommitted"),
        (
            {
                "paths.interval": 0.1,
                "states.A.x": [-9, -0.3],
                "states.B.x": [0.3, 9],
                "paths.moves": 20,
            },
            "coarse-paths",
        ),
    ],
)
def test_each_check_of_paths_fires(changes, code):
    assert code in codes(run(COUPLED | {"paths": ENDS}, changes))


def test_states_that_no_shot_joins_give_an_error():
    with pytest.raises(hpcdyn.RunError, match="No sampled path joins"):
        run(COUPLED, {"paths": ENDS | {"longest": 0.01, "chains": 2}})


@pytest.mark.slow
def test_select_finds_the_true_pair_among_decoys(here):
    """The committor depends on x and y alone. Sixteen oscillators and their mixtures are decoys."""
    bath = [f"z{n}" for n in range(16)]
    potential = "5*(x^2 - 1)^2 + 3*y^2 + " + " + ".join(f"{name}^2" for name in bath)
    tensor = np.eye(18)
    tensor[0, 1] = tensor[1, 0] = 0.8
    job = changed(COUPLED, {"dynamics.timestep": 0.002, "dynamics.diffusion": tensor.tolist()})
    job["system"] |= {"potential": potential, "start": {"x": -1, "y": 0} | dict.fromkeys(bath, 0)}
    job["colvars"] = {
        f"d{n}": f"{'xy'[n % 2]} + z{n}*z{(n + 1) % 16} + z{n - 3 * (n > 2)}" for n in range(16)
    }
    run(job, {"paths": ENDS | {"moves": 40}}, "paths.h5")
    run(job, {"committor": ENDS | {"configurations": "paths.h5", "count": 500}}, "committor.h5")
    result = run(
        job, {"select": {"committor": "committor.h5", "most": 3, "population": 12}}, "select.h5"
    )
    assert result["candidates"].value == 34
    assert hpcdyn.load("select.h5")["colvars"].value.tolist() == ["x", "y"]
    assert_measures(result["rms_error"], result["noise_floor"].value)
    assert codes(result) == []
    poor = run(job, {"select": {"committor": "committor.h5", "candidates": ["z0", "z1"]}})
    assert codes(poor) == ["poor-colvars"]
    assert "is at system.beta" in refusal(
        changed(job, {"select.committor": "committor.h5", "system.beta": 2})
    )
    assert "Give one of [committor]" in refusal(changed(job, {"select.committor": "paths.h5"}))


def test_a_molecule_goes_through_all_three(here):
    run(HELIX, {"paths": ENDS | {"chains": 16, "moves": 8, "coordinate": "psi"}}, "paths.h5")
    table = ENDS | {"configurations": "paths.h5", "count": 100, "shots": 12, "colvars": "psi"}
    result = run(HELIX, {"committor": table}, "committor.h5")
    psi, committor = result["points"].value[:, 0], result["committor"].value
    assert np.corrcoef(psi[psi > -1], committor[psi > -1])[0, 1] < -0.5
    select = {"committor": "committor.h5", "most": 1, "propose": "dihedrals"}
    chosen = run(HELIX, {"select": select})["colvars"].value[0]
    assert chosen == "psi" or "_9_15_" in chosen  # a turn about the same bond


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"committor.points": None}, "needs one source"),
        ({"committor.bins": 4}, "needs one source"),
        ({"committor.colvars": None}, "committor.colvars is missing"),
        ({"committor.points": [[0]]}, "a value for every colvar"),
        ({"committor.colvars": ["x", "x"]}, "twice"),
        ({"committor.to": "A"}, "same state"),
        ({"committor.shots": 0}, "must be from 1"),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    assert message in refusal(changed(POINTS, changes))
