import tomllib

import numpy as np
import pytest
from scipy.stats import norm
from support import (
    DIPEPTIDE,
    JOBS,
    assert_agrees,
    assert_mean,
    changed,
    codes,
    data,
    refusal,
    typed,
)

import hpcdyn
from hpcdyn.estimators.weights import log_unsampled_weight
from hpcdyn.job.inspecting import inspect
from hpcdyn.methods import find_method
from hpcdyn.report.page import render

# Springs of 2 and 18 in series: the guided free energy is 0.9 c^2, and the work is Gaussian.
HARMONIC = typed(
    "x^2",
    {"x": 0},
    pull={
        "colvar": "x",
        "start": 0.5,
        "by": 1,
        "spring": 18,
        "duration": 2,
        "trajectories": 20_000,
    },
)
PAPER = typed(
    "x^2*(x - 4)^2 + x",
    {"x": 0},
    dynamics={"integrator": "langevin", "timestep": 0.001, "friction": 0.2},
    pull={"colvar": "x", "start": 0, "by": 4, "duration": 1, "spring": 100, "trajectories": 10_000},
)


def assert_same_shape(profile, exact, slack):
    gaps = profile.value - exact
    gaps -= np.average(gaps, weights=profile.error**-2)
    assert np.all(np.abs(gaps) < 4.5 * profile.error + slack)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"pull.skew": 3},
        {"dynamics": {"integrator": "verlet", "timestep": 0.01}},
        {"dynamics": {"integrator": "brownian", "timestep": 0.001, "diffusion": 1}},
        {"pull.duration": 2.14},
    ],
    ids=str,
)
def test_every_estimator_is_exact_for_a_harmonic_well(changes):
    result = hpcdyn.run(changed(HARMONIC, changes | {"pull.reverse": True, "pull.bins": 21}))
    for name in "free_energy", "second_cumulant", "bennett":
        assert_agrees(result[name], 1.8, 0.002)
    assert_agrees(result["reverse_free_energy"], -1.8, 0.002)
    assert result["coordinate"].value == pytest.approx(np.linspace(0.5, 1.5, 21))
    assert_same_shape(result["profile"], result["coordinate"].value ** 2, 0.01)
    assert codes(result) == []


def test_fast_pulls_warn_of_their_bias_and_skewing_lessens_it():
    plain = hpcdyn.run(PAPER)
    assert_agrees(plain["mean_work"], 19.24, 0.025)
    assert "heavy-tail" in codes(plain)
    skewed = hpcdyn.run(changed(PAPER, {"pull.skew": 16, "pull.trajectories": 100_000}))
    assert_agrees(skewed["free_energy"], 3.99724)
    assert abs(skewed["free_energy"].value - 3.99724) < abs(plain["free_energy"].value - 3.99724)


def test_a_profile_is_warned_of_where_its_end_alone_is_sound(here):
    rng, bump = np.random.default_rng(0), np.sin(np.linspace(0, np.pi, 21))
    np.savetxt("work.dat", np.outer(bump, rng.normal(50, 10, 200)))
    table = {"file": "work.dat", "columns": {"w": list(range(1, 201))}}
    job = {"system": {"beta": 1}, "data": table, "pull": {"work": "w", "start": 0, "by": 1}}
    result = hpcdyn.run(job)
    assert codes(result) == ["rough-profile"]
    assert np.isnan(result["profile"].value[10:-10]).all()
    assert result["profile"].value[[0, -1]] == pytest.approx(0, abs=1e-9)


def test_a_profile_is_null_where_it_is_not_known_and_right_elsewhere(here):
    """Gaussian work whose mean is half its variance has a free energy of 0 all the way."""
    spread = 6 * np.sin(np.linspace(0, np.pi, 21)) ** 6
    normals = np.random.default_rng(0).normal(size=1000)
    np.save("work.npy", np.outer(spread, normals) + spread[:, None] ** 2 / 2)
    table = {"file": "work.npy", "time": False, "timestep": 1, "columns": {"w": [*range(1, 1001)]}}
    pull = {"work": "w", "start": 0, "by": 1, "bins": 21}
    result = hpcdyn.run({"system": {"beta": 1}, "data": table, "pull": pull})
    profile = result["profile"]
    known = np.isfinite(profile.value)
    assert known[spread < 1.5].all()
    assert not known[spread > 3.5].any()
    assert (np.abs(profile.value) < 3 * profile.error + 1e-9)[known].all()
    assert any("The profile is null" in note for note in result.notes)
    assert codes(result) == []


@pytest.mark.parametrize("spread", [1, 2, 3])
def test_the_weight_that_a_sample_lacks_is_that_of_a_log_normal_tail(spread):
    logs = np.sort(np.random.default_rng(0).normal(0, spread, (100, 5000)))[:, -100:]
    exact = np.log(5000) + spread**2 / 2 + norm.logsf(norm.isf(0.625 / 5000) - spread)
    assert_mean(log_unsampled_weight(logs, 5000), exact, slack=0.03)


def test_the_ready_job_gives_its_whole_profile_with_no_warning():
    result = hpcdyn.run(JOBS / "pull-model.toml")
    x = result["coordinate"].value
    for name in "free_energy", "bennett":
        assert_agrees(result[name], 3.99724)
    assert_same_shape(result["profile"], x**2 * (x - 4) ** 2 + x, 0.01)
    assert codes(result) == []


def test_bennett_joins_pulls_that_fail_alone_or_says_that_it_cannot():
    result = hpcdyn.run(changed(PAPER, {"pull.reverse": True, "pull.trajectories": 30_000}))
    assert_agrees(result["bennett"], 3.99724)
    assert "poor-overlap" in codes(
        hpcdyn.run(changed(PAPER, {"pull.reverse": True, "pull.trajectories": 50}))
    )
    assert render({"a": result}, find_method("pull").charts({"a": result})).count("<img") == 2


@pytest.mark.slow
def test_a_molecule_pulled_across_the_seam_matches_its_umbrella_profile():
    pull = {"colvar": "psi", "start": "150 deg", "by": "50 deg", "spring": "600 kJ/mol/rad**2"}
    pull |= {"duration": "2 ps", "trajectories": 600, "bins": 6, "skew": 2}
    result = hpcdyn.run(DIPEPTIDE | {"pull": pull})
    assert np.degrees(result["coordinate"].value[[0, -1]]) == pytest.approx([150, -160])
    pmf = {
        "colvars": "psi",
        "range": ["145 deg", "-155 deg"],
        "bins": 6,
        "windows": 6,
        "duration": "20 ps",
    }
    other = hpcdyn.run(DIPEPTIDE | {"pmf": pmf})["profile"]
    assert_same_shape(result["profile"], other.value, 0.3 + 3 * other.error)


RECORDED = {
    "system": {"beta": 1},
    "data": {"file": "out.h5"},
    "pull": {"start": 0.5, "by": 1, "spring": 18, "bins": 11},
}


def record(count):
    """Pulls of HARMONIC, as out.h5 and back.h5."""
    for name, at, by in ("out", 0.5, 1), ("back", 1.5, -1):
        sample = {"trajectories": count, "duration": 2, "interval": 0.02, "equilibration": 10}
        restraints = {"restraints": {"x": {"at": at, "spring": 18, "by": by}}}
        hpcdyn.run(changed(HARMONIC, {"pull": None, "sample": sample | restraints}), f"{name}.h5")


@pytest.fixture
def written(here):
    """A few such pulls, with a text file for each too."""
    record(20)
    for name, at, by in ("out", 0.5, 1), ("back", 1.5, -1):
        arrays = hpcdyn.load(f"{name}.h5").arrays
        centres = at + by * arrays["time"] / 2
        for n, (x, work) in enumerate(zip(arrays["series/x"], arrays["work"], strict=True)):
            table = np.column_stack([arrays["time"], x, 18 * (centres - x), work, centres])
            np.savetxt(f"{name}{n}.dat", table, header="time x f w c")
    return changed(RECORDED, {"data.file": "out*.dat"})


def test_recorded_pulls_give_the_exact_free_energy_and_profile(here):
    record(300)
    result = hpcdyn.run(changed(RECORDED, {"pull.colvar": "x", "pull.reverse": "back.h5"}))
    assert_agrees(result["free_energy"], 1.8)
    assert_agrees(result["bennett"], 1.8)
    assert_same_shape(result["profile"], result["coordinate"].value ** 2, 0.02)


def test_a_colvar_a_force_and_the_work_give_one_answer(written):
    stored = hpcdyn.run(changed(RECORDED, {"pull.colvar": "x", "pull.reverse": "back.h5"}))
    assert np.isfinite(stored["profile"].value).sum() > 5
    for changes in [
        {"pull.work": "w"},
        {"pull.colvar": "x"},
        {"pull.force": "f"},
        {"pull.colvar": "x", "pull.centre": "c", "pull.start": None, "pull.by": None},
    ]:
        result = hpcdyn.run(changed(written, changes | {"pull.reverse": "back*.dat"}))
        for name in ["free_energy", "bennett"] + ["profile"] * ("pull.work" not in changes):
            assert result[name].value == pytest.approx(stored[name].value, abs=1e-9, nan_ok=True)


def test_a_pull_that_stops_short_is_named(written, here):
    lines = (here / "out7.dat").read_text().splitlines(keepends=True)
    (here / "out7.dat").write_text("".join(lines[:-1]))
    assert "short-pull" in codes(hpcdyn.run(changed(written, {"pull.force": "f"})))
    (here / "out7.dat").write_text("".join(lines[:50]))
    with pytest.raises(hpcdyn.InputError, match=r"out7\.dat: a pull lasts"):
        hpcdyn.run(changed(written, {"pull.force": "f"}))


def on_data(file, columns, **pull):
    folder, _, name = file.rpartition("/")
    table = {"file": data(f"pulls/{folder}") / name, "columns": columns}
    return hpcdyn.run({"system": {"temperature": "300 K"}, "data": table, "pull": pull})


def test_ten_deca_alanine_pulls_in_columns():
    force = {"column": list(range(2, 12)), "unit": "kcal/mol/angstrom"}
    course = {"start": "13 angstrom", "by": "20 angstrom", "spring": "7.2 kcal/mol/angstrom**2"}
    result = on_data("deca-alanine-namd/work.dat", {"force": force}, force="force", **course)
    found = [result[name].value for name in ("mean_work", "free_energy", "second_cumulant")]
    assert found == pytest.approx([99.97, 93.95, 86.68], abs=0.01)
    assert codes(result) == ["heavy-tail"]
    assert 1.35 < result["coordinate"].value[np.nanargmin(result["profile"].value)] < 1.65


def test_constraint_pulls_and_amber_s_steered_runs_give_profiles():
    force = {"force": {"column": 2, "unit": "kJ/mol/nm"}}
    constrained = on_data("dctmd-gromacs/*.xvg", force, force="force", start="0 nm", by="2 nm")
    assert (constrained["pulls"].value, constrained["mean_work"].value) == (
        18,
        pytest.approx(93.3, abs=0.1),
    )
    centre = {"centre": {"column": "handle_position.1", "unit": "angstrom"}}
    steered = on_data("amber-smd/*.dat", centre, work="work", centre="centre")
    totals = [np.loadtxt(path)[-1, -1] for path in data("pulls/amber-smd").glob("*.dat")]
    assert steered["mean_work"].value == pytest.approx(4.184 * np.mean(totals))
    for result in constrained, steered:
        assert np.isfinite(result["profile"].value).all()


def test_single_pulls_give_the_work_that_their_programs_wrote():
    columns = {name: {"unit": "angstrom"} for name in ("centre", "value")}
    jar = on_data(
        "amber-jar-methanol/05_Pull_dist.dat",
        columns,
        colvar="value",
        centre="centre",
        spring="2.2 kcal/mol/angstrom**2",
    )
    # Amber sums every step. The rows are 16,000 samples of a force with a spread of 1.15.
    noise = 1.15 * 0.002 * np.sqrt(16_000)
    assert jar["mean_work"].value / 4.184 == pytest.approx(-0.47127, abs=3 * noise)
    assert np.isnan(jar["mean_work"].error)
    log = data("pulls/namd-smd-ubiquitin/ubq_ww_pcv.log")
    columns = tomllib.loads(inspect(log)[1])["data"]["columns"]
    namd = on_data(
        "namd-smd-ubiquitin/ubq_ww_pcv.log", columns, force="force", start="0 nm", by="100 angstrom"
    )
    forces = np.array(
        [line.split()[5:] for line in log.read_text().splitlines() if line.startswith("SMD ")],
        float,
    )
    assert namd["mean_work"].value == pytest.approx(
        0.602214 * np.trapezoid(forces @ [0.352418, 0.402121, 0.845044], dx=0.005), rel=1e-4
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pull.by": 0}, "pull.by is zero"),
        ({"pull.spring": None}, "pull.spring is missing"),
        ({"pull.duration": None}, "pull.duration is missing"),
        ({"pull.colvar": None}, "pull.colvar is missing"),
        ({"pull.spring": 1e5}, "too stiff for dynamics.timestep"),
        ({"pull.force": "x"}, "does not apply to a job without [data]"),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    assert message in refusal(changed(HARMONIC, changes))


@pytest.mark.slow
def test_errors_are_calibrated():
    changes = {"pull.trajectories": 3000, "pull.skew": 2, "pull.reverse": True}
    results = [hpcdyn.run(changed(HARMONIC, changes | {"seed": seed})) for seed in range(80)]
    for name in "free_energy", "bennett", "second_cumulant":
        assert 0.75 < np.std([(r[name].value - 1.8) / r[name].error for r in results]) < 1.3
