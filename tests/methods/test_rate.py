import numpy as np
import pytest
from agreement import assert_measures
from scipy.integrate import quad
from support import (
    DIPEPTIDE,
    EXACT_RATE,
    KT,
    MODEL,
    assert_mean,
    changed,
    codes,
    engine_for,
    plan_for,
    refusal,
    thermal,
    typed,
)

import hpcdyn

# A hot dipeptide, whose psi leaves its state within a picosecond often enough to count.
QUICK = changed(
    DIPEPTIDE,
    {
        "system.temperature": "500 K",
        "system.constraints": "hbonds",
        "dynamics.timestep": "2 fs",
        "states": {"A": {"psi": ["40 deg", "120 deg"]}, "B": {"psi": ["-90 deg", "0 deg"]}},
        "rate": {"from": "A", "to": "B", "duration": "0.3 ps", "fit": ["0.1 ps", "0.3 ps"]},
        "rate.bias": "none",
    },
)


def run(changes, job=MODEL):
    return hpcdyn.run(changed(job, changes))


@pytest.mark.parametrize(
    "bias",
    [
        "none",
        {"skew": 2},
        {"skew": 2, "per_point": True, "averaging": 0.3},
        {"skew": 2, "direction": "normal-mode"},
        {"skew": 2, "direction": "quasiharmonic"},
        {"skew": 2, "direction": "y"},
        {"skew": 2, "direction": [0.02, 0.02, 1]},
        {"skew": [3, 0.8], "direction": ["y", "x1"]},
        {"skew": [3, 0.8], "direction": "normal-mode"},
        {"puddle": 0.4},
        {"puddle": 0.4, "skew": 3},
    ],
    ids=str,
)
def test_every_ensemble_gives_the_exact_rate(bias):
    count = 700_001 if "skew" in bias else 1_000_001 if bias == "none" else 2_000_001
    result = run({"rate.bias": bias, "system.parameters.n": 2, "rate.trajectories": count})
    for name in "rate", "basin_rate":
        assert_measures(result[name], EXACT_RATE[8], share=0.12 if bias == "none" else 0.08)
    assert result["trajectories"].value == count
    assert codes(result) == []


def test_a_rate_with_masses_and_a_typed_potential():
    job = typed("500*(x - y/50)^2 + y^2*(y - 2)^2", {"x": 0, "y": 0})
    system = job["system"] | {"beta": 8, "masses": {"x": 3, "y": 4}}
    rate = {"rate.duration": 4, "rate.fit": [1, 4], "rate.bias": {"skew": 3, "direction": "y"}}
    assert_measures(run({"system": system} | rate)["rate"], EXACT_RATE[8] / 2)


def test_a_brownian_basin_rate_is_the_inverse_first_passage_time():
    def energy(x):
        return 4 * (x**2 - 1) ** 2

    def behind(x):
        return quad(lambda s: np.exp(-energy(s)), -3, x)[0]

    exact = 1 / quad(lambda x: np.exp(energy(x)) * behind(x), -0.8, 0.8)[0]
    job = typed("4*(x^2 - 1)^2", {"x": -1}) | {
        "dynamics": {"integrator": "brownian", "timestep": 2e-4, "diffusion": 1},
        "states": {"A": {"x": [-np.inf, -0.8]}, "B": {"x": [0.8, np.inf]}},
        "rate": {
            "from": "A",
            "to": "B",
            "duration": 1.5,
            "fit": [0.7, 1.5],
            "trajectories": 30_000,
            "bias": "none",
        },
    }
    assert_measures(hpcdyn.run(job)["basin_rate"], exact)


def test_a_start_outside_the_state_is_steered_in():
    backward = {
        "rate.from": "B",
        "rate.to": "A",
        "system.beta": 20,
        "rate.bias": {"puddle": 0.9, "skew": 10},
    }
    assert_measures(run(backward)["rate"], EXACT_RATE[20])
    with pytest.raises(hpcdyn.RunError, match=r"steered into states\.A"):
        run({"colvars": {"s": "sin(y)"}, "states": {"A": {"s": [2, 3]}, "B": {"s": [0, 1]}}})


def test_the_window_is_chosen_when_none_is_given():
    result = run({"rate.fit": None, "rate.bias": {"skew": 3}})
    assert_measures(result["rate"], EXACT_RATE[8])
    assert 0 < result["fit"].value[0] < result["fit"].value[1] <= 2


def test_a_run_stops_at_its_precision_or_says_that_it_did_not():
    met = run({"rate.precision": 0.04, "rate.trajectories": 10**8, "rate.bias": {"skew": 3}})
    assert 0.02 < met["rate"].error / met["rate"].value <= 0.04
    assert codes(met) == []
    capped = run({"rate.precision": 0.001, "rate.trajectories": 300_007})
    assert capped["trajectories"].value == 300_007
    assert "precision-not-met" in codes(capped)


@pytest.mark.parametrize("count", [1, 5, 20_000])
def test_no_transition_gives_a_bound_and_no_rate(count):
    result = run({"system.beta": 30, "rate.trajectories": count})
    assert result["rate"].value is None
    assert result["basin_rate"].value is None
    assert result["upper_bound"].value == pytest.approx(-np.log(0.05) / count / 1.5)
    assert "no-transition" in codes(result)


@pytest.mark.parametrize("skew", [2, 8, 40])
def test_a_skew_alone_at_a_high_barrier_is_never_silently_wrong(skew):
    for seed in range(5):
        changes = {"seed": seed, "system.beta": 20, "rate.trajectories": 200_000}
        result = run(changes | {"rate.bias": {"skew": skew, "direction": "y"}})
        assert {"heavy-tail", "few-reactive", "no-transition"} & set(codes(result))


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"rate.trajectories": 50_000}, "few-reactive"),
        ({"rate.bias": {"skew": 0.1, "direction": "y"}}, "heavy-tail"),
        ({"rate.duration": 8, "rate.fit": [0.5, 8], "rate.bias": {"skew": 3}}, "no-plateau"),
        ({"system.beta": 0.5, "rate.trajectories": 5000}, "no-plateau"),
        ({"dynamics.timestep": 0.05}, "energy-drift"),
        ({"rate.equilibration": 0.05}, "not-equilibrated"),
        (
            {"system.beta": 3, "states.B.y": [1.9, 2.1], "rate.trajectories": 100_000},
            "rates-differ",
        ),
    ],
)
def test_each_check_fires(changes, code):
    assert code in codes(run(changes))


def test_states_on_different_colvars_are_checked_for_overlap_as_the_run_goes():
    with pytest.raises(hpcdyn.InputError, match="overlap"):
        run({"colvars": {"s": "y + x1"}, "states.B": {"s": [0.2, 5]}})


@pytest.mark.parametrize("kind", ["h5", "txt", "npy"])
def test_starting_points_from_a_file(kind, here):
    langevin = {"integrator": "langevin", "timestep": 0.01, "friction": 3}
    sample = {"trajectories": 1000, "equilibration": 5, "duration": 100, "interval": 1}
    arrays = hpcdyn.run(
        changed(MODEL, {"rate": None, "sample": sample, "dynamics": langevin}), "s.h5"
    ).arrays
    rows = np.column_stack([arrays["series/x1"].ravel(), arrays["series/y"].ravel()])
    np.save("s.npy", rows)
    np.savetxt("s.txt", rows, header="x1 y")
    result = run({"rate.starts": f"s.{kind}", "rate.bias": {"skew": 3}})
    assert_measures(result["rate"], EXACT_RATE[8], share=0.15)
    assert f"from {np.sum(rows[:, 1] < 1):,} frames" in result.notes[0]


def test_a_molecule_starts_from_its_own_trajectories(here):
    sample = {"trajectories": 32, "duration": "20 ps", "interval": "0.2 ps", "positions": True}
    hpcdyn.run(changed(QUICK, {"rate": None, "sample": sample}), "s.h5")
    files = sorted(here.rglob("*"))
    supplied = run({"rate.starts": "s.frames/*.trr", "rate.trajectories": 4000}, QUICK)["rate"]
    generated = run({"rate.trajectories": 4000}, QUICK)["rate"]
    assert_measures(supplied, generated.value, generated.error, share=0.25)
    assert sorted(here.rglob("*")) == files
    with pytest.raises(hpcdyn.InputError, match="none of the 1 frames"):
        run(
            {"rate.starts": DIPEPTIDE["system"]["topology"], "rate.from": "B", "rate.to": "A"},
            QUICK,
        )


@pytest.mark.parametrize(
    "bias",
    [
        {"direction": ["psi", "phi"], "skew": [4, 0.8]},
        {"direction": "psi", "skew": 4, "per_point": False},
        {"direction": "momentum-average", "skew": 4},
        {"direction": "momentum-average", "skew": 4, "per_point": False},
        {"direction": "normal-mode", "skew": [4, 2]},
        {"direction": "normal-mode", "skew": 4, "per_point": True},
        {"direction": "quasiharmonic", "skew": 4},
        {"direction": np.random.default_rng(0).normal(size=(22, 3)).tolist(), "skew": 4},
    ],
    ids=lambda bias: str(bias)[:60],
)
def test_skewed_momenta_of_a_constrained_molecule(bias):
    """They keep the constraints, add no rigid motion, and reweight to the thermal energy."""
    plan = plan_for(changed(QUICK, {"rate.bias": bias}))
    engine = engine_for(QUICK)
    positions = np.tile(thermal(engine, 32).positions, 20 if bias.get("per_point") else 200)
    directions = plan.method.mode.directions.fitted(engine, positions[:, :32], 20)
    plain = engine.geometry.thermal_momenta(positions, 3, 0)
    momenta = plain.copy()
    weights = np.exp(directions.skew(engine, positions, momenta, 0))
    added = ((momenta - plain) * engine.system.root_masses).reshape(22, 3, -1)
    assert (
        np.abs(engine.geometry.project_onto_constraints(positions, momenta) - momenta).max() < 1e-3
    )
    assert np.abs(added.sum(axis=0)).max() < 1e-2
    assert np.abs(np.cross(positions.reshape(22, 3, -1), added, axis=1).sum(axis=0)).max() < 1e-2
    squares = np.square(momenta).sum(axis=0) / (KT * 5 / 3)
    assert_mean(squares, 54 + np.sum(np.array(bias["skew"]) - 1))
    assert_mean(np.array([weights, weights * (squares - 54)]), np.array([1, 0]))


@pytest.mark.slow
def test_a_molecule_s_rate_is_the_same_plain_and_skewed():
    plain = run({"rate.trajectories": 8000}, QUICK)["rate"]
    skewed = run({"rate.trajectories": 8000, "rate.bias": {"skew": 3, "direction": "psi"}}, QUICK)
    assert_measures(skewed["rate"], plain.value, plain.error, share=0.15)
    assert plain.error < 0.15 * plain.value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate.fit": [0.5, 3]}, "rate.fit = [0.5, 3] is not a window within the run"),
        ({"rate.fit": [1.001, 1.002]}, "under two points"),
        ({"rate.fit": [1]}, "wrong number of entries"),
        ({"rate.to": "C"}, 'rate.to = "C" is not in [states]'),
        ({"rate.to": "A"}, "same state"),
        ({"rate.duration": 0.001}, "shorter than"),
        ({"rate.trajectories": 0}, "must be from 1"),
        ({"rate.precision": 5}, "0.05 for 5%"),
        ({"rate.bias": "strong"}, "{ skew = 2 }"),
        ({"rate.bias": {"skew": -1}}, "above zero"),
        ({"rate.bias": {"skw": 2}}, 'Did you mean "skew"'),
        ({"rate.bias": {"direction": "y"}}, "skew is missing"),
        ({"rate.bias": {"skew": 2, "direction": "normal-modes"}}, 'Did you mean "normal-mode"'),
        ({"rate.bias": {"skew": 2, "direction": [1, 2, 3]}}, "has 3 numbers"),
        ({"rate.bias": {"skew": [2, 2, 2]}}, "more directions"),
        ({"rate.starts": "missing*.dcd"}, "is not a file"),
        ({"states.B.y": [0.5, 3]}, "states.A and states.B overlap"),
        ({"dynamics": None}, "[dynamics] is missing"),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    assert message in refusal(changed(MODEL, changes))


@pytest.mark.slow
@pytest.mark.parametrize("bias", ["none", {"skew": 2}, {"skew": 3, "puddle": 0.5}], ids=str)
def test_errors_are_calibrated(bias):
    results = [run({"seed": seed, "rate.bias": bias}) for seed in range(100)]
    scores = np.array([(r["rate"].value - EXACT_RATE[8]) / r["rate"].error for r in results])
    assert np.mean(np.abs(scores) < 2) >= 0.88  # 0.95, less 3 binomial errors
    assert 0.78 < scores.std() < 1.25
    assert sum(bool(r.warnings) for r in results) <= 2
    # The slope and transition state theory agree to 0.4%.
    assert_mean(np.array([r["rate"].value for r in results]), EXACT_RATE[8], slack=0.004)


@pytest.mark.slow
def test_both_engines_give_the_same_rate():
    bias = {"rate.bias": {"skew": 3, "direction": "psi"}}
    ours = run(bias | {"rate.trajectories": 50_000}, QUICK)["rate"]
    theirs = run(bias | {"rate.trajectories": 5000, "system.engine": "openmm"}, QUICK)["rate"]
    assert_measures(theirs, ours.value, ours.error, share=0.15, scale=theirs.value)
