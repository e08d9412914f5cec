import json
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from MDAnalysis.lib.distances import calc_dihedrals
from molecules import amber, with_system
from scipy.optimize import minimize
from scipy.special import logsumexp
from support import DIPEPTIDE, JOBS, assert_agrees, changed, codes, engine_for, refusal, typed

import hpcdyn
from hpcdyn.arrays import wrapped
from hpcdyn.estimators.mean_forces import MeanForceAndMetric
from hpcdyn.methods import find_method
from hpcdyn.methods.string.minimiser import Minimiser
from hpcdyn.methods.string.settings import StringTable
from hpcdyn.report.page import render

# Minimised by other code, as finely resolved curves. The last is the minimum energy path.
REFERENCES = json.loads(Path(__file__).with_name("reference_paths.json").read_text())
LOWER = REFERENCES["three-hole-1.67"]

# The lower three-hole channel in curved colvars, with a hidden coordinate.
CURVED = {
    "seed": 1,
    "system": {
        "potential": LOWER["potential"] + " + 2*(z - x*y)^2",
        "start": {"x": -1.04805, "y": -0.04209, "z": 0},
        "beta": 1.67,
    },
    "dynamics": {"integrator": "langevin", "timestep": 0.004, "friction": 5},
    "colvars": {"u": "sinh(x)", "v": "exp(y + 0.3*x^2)"},
    "string": {
        "colvars": ["u", "v"],
        "through": [[-1.25073, 1.333], [1.25073, 1.333]],
        "images": 21,
        "width": 0.025,
        "sampling": 8,
    },
}
SHORT = DIPEPTIDE | {
    "string": {
        "colvars": ["phi", "psi"],
        "through": [["-78 deg", "55 deg"], ["-145 deg", "-170 deg"]],
        "images": 8,
        "walkers": 8,
        "sampling": "1 ps",
    }
}


def exact_job(case, **string):
    system = {"potential": case["potential"], "start": dict(zip("xy", case["start"], strict=True))}
    table = {"colvars": ["x", "y"], "through": case["initial"], "images": 41}
    kind = {"kind": "mftp" if case["beta"] else "mfep"}
    return {"system": system | {"beta": case["beta"] or 1}, "string": table | kind | string}


def furthest(points, curve):
    """The largest distance of a point from a polygon."""
    starts, steps = np.array(curve)[:-1], np.diff(curve, axis=0)
    along = np.clip(np.vecdot(points[:, None] - starts, steps) / np.vecdot(steps, steps), 0, 1)
    return np.linalg.norm(points[:, None] - starts - along[..., None] * steps, axis=2).min(1).max()


def uncurved(path):
    x = np.arcsinh(path[:, 0])
    return np.column_stack([x, np.log(path[:, 1]) - 0.3 * x**2])


@pytest.mark.parametrize("name", REFERENCES)
def test_exact_paths_and_resistances(name):
    case = REFERENCES[name]
    result = hpcdyn.run(exact_job(case))
    assert result["converged"].value is True
    assert furthest(result["path"].value, case["path"]) < 0.005
    if case["beta"]:
        assert result["log_resistance"].value == pytest.approx(case["log_functional"], abs=0.002)
    assert codes(result) == []


@pytest.mark.parametrize("scheme", ["upwind", "simplified"])
def test_the_other_schemes_converge_to_first_order(scheme):
    case = REFERENCES["mueller-0.1"]
    results = [hpcdyn.run(exact_job(case, scheme=scheme, images=n)) for n in (21, 81)]
    coarse, fine = (furthest(result["path"].value, case["path"]) for result in results)
    assert all(result["converged"].value for result in results)
    assert fine < min(0.02, 0.6 * coarse)


def test_relaxed_ends_the_barrier_and_the_intermediate_of_mueller_brown():
    job = exact_job(REFERENCES["mueller-mep"], through=[[-0.4, 1.6], [0.8, 0.1]], ends="relax")
    result = hpcdyn.run(job)
    ends = np.array([[-0.55822, 1.44173], [0.6235, 0.02804]])
    assert result["path"].value[[0, -1]] == pytest.approx(ends, abs=1e-4)
    assert result["bottleneck"].value == pytest.approx([-0.822, 0.624], abs=0.01)
    assert result["barrier"].value == pytest.approx(146.700 - 40.665, abs=0.05)
    assert result["difference"].value == pytest.approx(146.700 - 108.167, abs=0.01)
    assert result["intermediates"].value == pytest.approx(np.array([[-0.05, 0.467]]), abs=0.02)


@pytest.mark.parametrize("kind", ["mftp", "mrp"])
def test_with_unequal_masses_each_path_minimises_its_own_integral(kind):
    job = changed(exact_job(LOWER, kind=kind), {"system.masses": {"x": 1.8, "y": 1}})
    engine, x = engine_for(job), np.linspace(-1.04805, 1.04805, 81)

    def log_integral(inner):
        points = np.array([x, [-0.04209, *inner, -0.04209]])
        steps = np.diff(points)
        squares = np.array([1.8, 1]) @ steps**2
        lengths = np.sqrt(squares) if kind == "mftp" else squares / np.linalg.norm(steps, axis=0)
        return logsumexp(1.67 * engine.evaluate((points[:, 1:] + points[:, :-1]) / 2)[0], b=lengths)

    best = minimize(log_integral, np.full(79, -0.2))
    result = hpcdyn.run(
        changed(
            job,
            {"string.colvars": ["y", "x"], "string.through": [p[::-1] for p in LOWER["initial"]]},
        )
    )
    assert furthest(result["path"].value[1:-1, ::-1], np.array([x[1:-1], best.x]).T) < 0.003
    if kind == "mftp":
        assert result["log_resistance"].value == pytest.approx(
            best.fun + np.log(1.8) / 2, abs=0.002
        )


def test_a_minimum_resistance_path_says_when_it_has_no_smooth_minimum():
    job = changed(exact_job(LOWER, kind="mrp", iterations=50), {"system.masses": {"x": 5}})
    assert "no-smooth-minimum" in codes(hpcdyn.run(job))


@pytest.fixture(
    scope="module", params=["langevin", pytest.param("nose-hoover", marks=pytest.mark.slow)]
)
def curved(request):
    return hpcdyn.run(changed(CURVED, {"dynamics.integrator": request.param}))


def test_the_path_is_the_same_in_curved_colvars(curved):
    assert curved["converged"].value
    assert furthest(uncurved(curved["path"].value), LOWER["path"]) < 0.03
    assert 0 < curved["path"].error[1:-1].max() < 0.03
    assert_agrees(curved["difference"], 0)


def test_sampled_gradients_and_metrics_are_the_exact_ones(curved):
    """F is V + kT log(cosh(x) v). The blur of the restraint is allowed for in the slack."""
    engine = engine_for(exact_job(LOWER))

    def exact(path):
        (x, y), v = uncurved(path).T, path[:, 1]
        jacobian = np.moveaxis([[np.cosh(x), 0 * x], [0.6 * x * v, v]], 2, 0)
        energy = engine.evaluate(np.array([x, y]))[0] + np.log(np.cosh(x) * v) / 1.67
        return energy, np.linalg.inv(jacobian @ jacobian.transpose(0, 2, 1))

    path = curved["path"].value
    ahead, behind = ([exact(path + sign * step) for step in 1e-5 * np.eye(2)] for sign in (1, -1))
    slopes = [
        np.stack([a[n] - b[n] for a, b in zip(ahead, behind, strict=True)], 1) / 2e-5
        for n in (0, 1)
    ]
    energy, metric = exact(path)
    expected = {
        "gradient": slopes[0],
        "metric": metric,
        "metric_slopes": slopes[1],
        "profile": energy - energy[0],
    }
    for name, value in expected.items():
        slack = 0.015 * np.abs(value).max()
        assert np.all(np.abs(curved[name].value - value) < 4.5 * curved[name].error + slack), name
    assert_agrees(curved["log_resistance"], LOWER["log_functional"] - 1.67 * energy[0], 0.01)


def test_the_reference_path_is_on_its_images_with_the_least_resistance(curved):
    frames = curved.arrays["reference_path"]
    assert frames[:, :2] == pytest.approx(uncurved(curved["path"].value), abs=1e-6)
    engine = engine_for(CURVED)

    def log_integral(inner):
        points = np.vstack([frames[:, :2].T, [frames[0, 2], *inner, frames[-1, 2]]])
        middles = engine.evaluate((points[:, 1:] + points[:, :-1]) / 2)[0]
        return logsumexp(1.67 * middles, b=np.linalg.norm(np.diff(points), axis=0))

    best = minimize(log_integral, np.zeros(len(frames) - 2)).x
    valley = frames[1:-1, 0] * frames[1:-1, 1]
    assert np.abs(frames[1:-1, 2] - best).max() < 0.25 * np.abs(valley - best).max()


def test_noise_cannot_pass_off_a_frozen_string_as_converged():
    """Noise hides the residual of each iteration, and the first step is far too short."""
    rng, flat = np.random.default_rng(0), np.broadcast_to(np.eye(2), (21, 2, 2))
    engine = engine_for(exact_job(LOWER))
    straight = np.linspace(*np.array(LOWER["initial"])[[0, -1]], 21)
    minimiser = Minimiser(StringTable.model_construct(colvars=["x", "y"]), straight, noisy=True)
    while not minimiser.converged and len(minimiser.residuals) < 600:
        slopes = -1.67 * engine.evaluate(minimiser.path.T)[1].T + rng.normal(0, 4, (8, 21, 2))
        means = [slopes.mean(axis=0), *(np.delete(slopes, n, 0).mean(axis=0) for n in range(8))]
        lands = [MeanForceAndMetric(mean, flat, np.zeros((21, 2, 2, 2))) for mean in means]
        minimiser.update(lands[0], lands[1:])
        if len(minimiser.residuals) == 1:
            minimiser._step_sizes = [1e-5]
    assert minimiser.converged
    assert furthest(minimiser.answer()[0], LOWER["path"]) < 0.5 * furthest(straight, LOWER["path"])


def test_an_unfinished_string_says_so_and_restarts_with_more_images(here):
    first = hpcdyn.run(exact_job(LOWER, iterations=3, images=11), "first.h5")
    assert (first["converged"].value, codes(first)) == (False, ["not-converged"])
    second = hpcdyn.run(exact_job(LOWER, through=None, start="first.h5"))
    assert second["path"].value.shape == (41, 2)
    assert furthest(second["path"].value, LOWER["path"]) < 0.005


def test_a_molecule_s_path_ignores_where_the_seam_is_and_plays_as_a_movie(here):
    across = hpcdyn.run(SHORT, "across.h5")
    moved = changed(
        SHORT, {"colvars.turned": "psi - pi", "string.colvars": ["phi", "turned"], "seed": 2}
    )
    moved["string"]["through"] = [["-78 deg", "-125 deg"], ["-145 deg", "10 deg"]]
    inside = hpcdyn.run(moved)
    assert across["converged"].value
    assert across["path"].value[-1, 1] < 0 < across["path"].value[-2, 1]
    gaps = wrapped(across["path"].value - inside["path"].value - [0, np.pi], np.full(2, 2 * np.pi))
    assert np.all(np.abs(gaps) <= 4 * np.hypot(across["path"].error, inside["path"].error) + 1e-3)
    assert_agrees(across["difference"], inside["difference"].value, inside["difference"].error)

    universe = MDAnalysis.Universe("across.frames/path.pdb")
    frames = np.array([frame.positions.copy() for frame in universe.trajectory])
    psi = calc_dihedrals(*(frames[:, atom] for atom in (6, 8, 14, 16)))
    assert np.cos(psi - across["path"].value[:, 1]).min() > np.cos(0.005)
    assert np.linalg.norm(np.diff(frames, axis=0), axis=2).max() < 1.0  # angstrom
    restarted = hpcdyn.run(
        changed(
            SHORT, {"string.through": None, "string.start": "across.h5", "string.iterations": 0}
        )
    )
    assert restarted["path"].value == pytest.approx(across["path"].value)
    assert_agrees(restarted["difference"], across["difference"].value, across["difference"].error)


@pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
@pytest.mark.slow
def test_two_structures_start_a_string_on_either_engine(here):
    hpcdyn.run(changed(SHORT, {"string.iterations": 0}), "line.h5")
    universe = MDAnalysis.Universe("line.frames/path.pdb")
    universe.trajectory[3]
    universe.atoms.write("end.pdb")
    table = {
        "structures": [JOBS / "alanine-dipeptide.pdb", "end.pdb"],
        "through": None,
        "images": 4,
    }
    job = changed(SHORT, {f"string.{key}": value for key, value in table.items()})
    changes = {"string.iterations": 0, "string.sampling": "0.25 ps", "system.constraints": "hbonds"}
    ours, theirs = (
        hpcdyn.run(changed(job, changes | {"system.engine": name})) for name in ("lanes", "openmm")
    )
    assert ours["path"].value[-1] == pytest.approx(
        hpcdyn.load("line.h5")["path"].value[3], abs=0.01
    )
    for name in "gradient", "metric":
        assert_agrees(theirs[name], ours[name].value, ours[name].error, errors=5)  # 7 freedoms each


def test_a_path_serves_as_a_colvar(here):
    path = hpcdyn.run(exact_job(LOWER), "path.h5")["path"].value
    colvars = {
        "s": {"path": "path.h5"},
        "off": {"path": "path.h5", "measure": "deviation"},
        "twice": "2*s",
    }
    job = typed(LOWER["potential"], {"x": -1, "y": 0}) | {"colvars": colvars}
    engine = engine_for(job)
    on_path = engine.geometry.measure(path.T, [2, 3])
    assert on_path == pytest.approx(np.array([np.linspace(0, 1, 41), np.zeros(41)]), abs=1e-3)
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    assert engine.geometry.measure(path[[20]].T - [[0], [0.1]], [3])[0, 0] == pytest.approx(
        (0.1 / length) ** 2, rel=0.05
    )
    points = np.random.default_rng(0).uniform(-1, 1, (2, 50))
    for number in 2, 3, 4:
        slopes = [
            engine.geometry.measure(points + s[:, None], [number])[0]
            - engine.geometry.measure(points - s[:, None], [number])[0]
            for s in 1e-6 * np.eye(2)
        ]
        assert engine.geometry.gradient(points, number) == pytest.approx(
            np.array(slopes) / 2e-6, abs=1e-6
        )
    assert "is a path in y" in refusal(typed("x^2", {"x": 0}) | {"colvars": colvars})


def test_results_overlay_on_one_page(curved):
    results = {
        "lower": hpcdyn.run(exact_job(LOWER)),
        "upper": hpcdyn.run(exact_job(REFERENCES["three-hole-6.67"])),
    }
    line = changed(
        CURVED, {"string": {"colvars": "x", "through": [-1, 1], "sampling": 0.6, "images": 6}}
    )
    assert render(results, find_method("string").charts(results)).count("<img") == 3
    results |= {"curved": curved, "line": hpcdyn.run(line)}
    assert render(results, find_method("string").charts(results)).count("<img") == 9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"colvars.v": "3*u + 1"}, "u and v are redundant"),
        ({"string.colvars": ["u", "u"]}, "redundant"),
        ({"string.colvars": ["u", "w"]}, '"w" is not a colvar'),
        ({"string.through": [[0, 1], [1, 1], [0, 1]]}, "two ends are the same"),
        ({"string.through": [[0, 1], [1, 1, 1]]}, "of length 3"),
        ({"string.through": [[0, 1]]}, "needs a path to start from"),
        ({"string.width": 0.001}, "too stiff for dynamics.timestep"),
        ({"string.width": [0.1]}, "one for each colvar"),
        ({"dynamics.integrator": "verlet"}, '"nose-hoover"'),
        ({"string.kind": "mep"}, 'Did you mean "mfep"'),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    assert message in refusal(changed(CURVED, changes))


def test_what_goes_wrong_later_is_named():
    with pytest.raises(hpcdyn.RunError, match="same minimum"):
        hpcdyn.run(exact_job(LOWER, through=[[-1.5, 0], [-0.6, 0.1]], ends="relax"))
    with pytest.raises(hpcdyn.RunError, match="cannot be held on image"):
        hpcdyn.run(changed(CURVED, {"string.through": [[-1.25, 1.3], [-1.2, -0.6]]}))
    with pytest.raises(hpcdyn.InputError, match="too stiff"):
        hpcdyn.run(changed(CURVED, {"string.through": [[-1.25, 1.3], [-1.2, 30]]}))


@pytest.mark.slow
def test_alanine_dipeptide_against_an_umbrella_surface():
    """The reference is WHAM on 576 OpenMM windows, good to 0.5 kJ/mol at each point."""
    through = [["-75 deg", "80 deg"], ["-50 deg", "-30 deg"], ["62 deg", "-66 deg"]]
    string = {"colvars": ["phi", "psi"], "through": through, "ends": "relax", "width": "1 deg"}
    result = hpcdyn.run(
        changed(with_system(amber()), {"string": string, "dynamics.friction": "10/ps"})
    )
    assert codes(result) == []
    assert_agrees(result["barrier"], 32.4, 0.5, errors=3)
    assert_agrees(result["difference"], 8.8, 0.5, errors=3)
    assert np.degrees(result["bottleneck"].value) == pytest.approx([-7.5, -64.5], abs=6)


@pytest.mark.slow
def test_sampled_errors_are_calibrated():
    changes = {"string.images": 11, "string.sampling": 4}
    results = [hpcdyn.run(changed(CURVED, changes | {"seed": seed})) for seed in range(24)]
    assert not any(codes(result) for result in results)
    # Three errors of a spread from 24 seeds: 3 / sqrt(2 x 23) for one number, and half of that for
    # the path, whose nine inner images move as four independent ones or more.
    for name, low, high in ("barrier", 0.6, 1.44), ("path", 0.78, 1.22):
        values, errors = (
            np.array([getattr(r[name], part) for r in results]) for part in ("value", "error")
        )
        assert (
            low
            < np.sqrt(values.var(axis=0, ddof=1).sum() / np.square(errors).mean(axis=0).sum())
            < high
        )
