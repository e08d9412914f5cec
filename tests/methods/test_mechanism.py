"""The mechanism that [rate] gives with no duration, against quadrature and symmetry."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support import DIPEPTIDE, assert_agrees, changed, codes

import hpcdyn
from hpcdyn.job.reporting import account_of, page_of
from hpcdyn.methods.rate.ensemble import profile
from hpcdyn.methods.rate.ensemble.mechanism import Mechanism
from hpcdyn.report.account import element
from hpcdyn.report.rows import rows_of


def job(potential, start, **rate):
    return {
        "seed": 3,
        "system": {"potential": potential, "start": start, "beta": 1},
        "dynamics": {"integrator": "brownian", "timestep": 0.0005, "diffusion": 1},
        "states": {"A": {"x": [-np.inf, -1]}, "B": {"x": [1, np.inf]}},
        "rate": {"from": "A", "to": "B", "populations": 6, "walkers": 512, "precision": 0.2} | rate,
    }


STEPPED = job("7*exp(-20*(x+0.5)^2) + 6*exp(-20*(x-0.5)^2) + 2*exp(-4*x^2) + x^4/2", {"x": -1.1})
X = np.linspace(-3, 3, 6001)
V = 7 * np.exp(-20 * (X + 0.5) ** 2) + 6 * np.exp(-20 * (X - 0.5) ** 2)
V += 2 * np.exp(-4 * X**2) + X**4 / 2
Q = cumulative_trapezoid(np.exp(V) * (np.abs(X) < 1), X, initial=0)
Q /= Q[-1]


@pytest.fixture(scope="module")
def stepped(tmp_path_factory):
    """The result, its file, and what its mechanism was made from."""
    file = tmp_path_factory.mktemp("mechanism") / "rate.h5"
    with patch.object(Mechanism, "of", wraps=Mechanism.of) as made:
        return hpcdyn.run(STEPPED, output=file), file, made.call_args.args


def x_at(result, progress):
    slope, start = np.polyfit(result.arrays["path_progress"], result.arrays["series/x"], 1)
    return start + slope * progress


def misses(result):
    """Of the profile and the committor, in errors, from their exact means over each bin."""
    centres = x_at(result, result["progress"].value)
    half = (centres[1] - centres[0]) / 2
    weights = np.exp(-V) * (np.abs(X - centres[:, None]) < half)
    found, committor = result["profile"], result["committor"]
    gaps = found.value + np.log(weights.sum(axis=1))
    gaps -= np.nanmean(gaps[centres < -0.8])
    exact = weights @ Q / weights.sum(axis=1)
    return gaps / np.hypot(found.error, 0.05), (committor.value - exact) / np.hypot(
        committor.error, 0.005
    )


def test_the_profile_and_the_committor_are_the_exact_ones(stepped):
    for gaps in misses(stepped[0]):
        assert np.isfinite(gaps).mean() > 0.9
        assert np.nanmax(np.abs(gaps)) < 4


def test_an_intermediate_is_found_with_a_transition_state_on_each_side(stepped):
    result, basin = stepped[0], np.exp(-V) * (np.abs(X) < 0.5)
    assert result["intermediates"].value == 1
    assert result["channel_share"].value == pytest.approx([1])
    assert_agrees(element(result["intermediate_committor"], 0), basin @ Q / basin.sum())
    depth = -np.log(basin.sum() / (np.exp(-V) @ (1 - Q)))
    assert_agrees(element(result["intermediate_free_energy"], 0), depth)
    barriers = result.arrays["transition_states/barrier"]
    assert set(barriers) == {1, 2}
    assert result.arrays["transition_states/series/x"] == pytest.approx(barriers - 1.5, abs=0.08)


def test_each_trajectory_joins_the_states_with_no_jump(stepped):
    arrays = stepped[0].arrays
    starts = np.cumsum(arrays["lengths"]).astype(int)[:-1]
    paths, clocks = (np.split(arrays[name], starts) for name in ("series/x", "times"))
    assert set(arrays["origins"]) == {0, 1}
    for x, times, origin in zip(paths, clocks, arrays["origins"], strict=True):
        onward = x * (1 - 2 * origin)
        assert onward[0] < -1
        assert onward[-1] >= 1
        assert times[0] == 0
        assert (np.abs(np.diff(x)) < 6 * np.sqrt(2 * np.diff(times)) + 25 * np.diff(times)).all()


def test_the_report_has_words_and_figures_for_it(stepped):
    result = stepped[0]
    account, page = account_of(result), page_of({"rate": result})
    assert {row.name for row in rows_of(result)} <= account.labels.keys()
    assert "through an intermediate" in account.answer
    assert "6 independent populations of 512 walkers" in account.paragraph
    assert "The populations agree." in account.passed
    assert "Free energy along the committor" in page
    assert "Reactive trajectories" in page
    assert not account_of(replace(result, results={"rate": result["rate"]})).passed


def test_a_later_job_has_the_committor_as_a_colvar(stepped):
    later = changed(STEPPED, {"rate": None, "colvars": {"q": {"committor": str(stepped[1])}}})
    later["sample"] = {"trajectories": 64, "duration": 0.1, "equilibration": 0.001}
    arrays = hpcdyn.run(changed(later, {"system.start": {"x": -0.5}})).arrays
    x, q = (arrays[f"series/{name}"].ravel() for name in "xq")
    slack = 4 * stepped[0]["intermediate_committor"].error[0]
    assert np.ptp(q) > 0.5
    assert q == pytest.approx(np.interp(x, X, Q), abs=slack)


@pytest.mark.slow
def test_a_later_job_biases_the_progress_or_cuts_cells_along_it(stepped):
    result, file, _ = stepped
    colvars = {"s": {"committor": str(file), "measure": "progress"}}
    table = {"colvars": "s", "range": [-0.2, 1.2], "bins": 40}
    surface = hpcdyn.run(changed(STEPPED, {"rate": None, "colvars": colvars, "pmf": table}))
    ends = x_at(result, np.array([-0.2, 1.2]))
    boxes = [
        np.exp(-V)[(low < X) & (high > X)].sum() for low, high in [(ends[0], -1), (1, ends[1])]
    ]
    assert_agrees(element(surface["state_free_energy"], 1), np.log(boxes[0] / boxes[1]), 0.02)
    again = hpcdyn.run(changed(STEPPED, {"rate.coordinate": str(file)}))
    resistance = np.exp(V)[np.abs(X) < 1].sum() * (X[1] - X[0]) ** 2
    assert_agrees(again["rate"], 1 / (resistance * (np.exp(-V) @ (1 - Q))))


def test_the_way_forth_alone_gives_the_profile_up_to_the_barrier(stepped, monkeypatch):
    monkeypatch.setattr(profile, "ROUGHEST_RETURN", 0)
    result = replace(stepped[0], results=Mechanism.of(*stepped[2]).results())
    known = np.isfinite(result["profile"].value)
    assert 0.3 < x_at(result, result["progress"].value[known].max()) < 0.7
    assert np.nanmax(np.abs(misses(result)[0])) < 4


def test_plain_trajectories_over_ripples_show_no_intermediate():
    result = hpcdyn.run(
        job("3*(x^2-1)^2 + 0.7*cos(14*x)", {"x": -1}, resampling=False, walkers=128)
    )
    assert (result["scheme"].value, result["intermediates"].value) == ("plain", 0)
    assert_agrees(element(result["channel_share"], 0), 1, 1e-9)


@pytest.mark.slow
def test_mirrored_channels_share_alike(tmp_path):
    potential = "6*(x^2-1)^2 + 2*(y^2-1)^2 + 3*exp(-6*y^2 - 3*x^2)"
    result = hpcdyn.run(job(potential, {"x": -1, "y": 1}), output=tmp_path / "rate.h5")
    shares, ranked = result["channel_share"], result["colvar_share"]
    assert len(shares.labels) == 2
    assert sum("y = -" in label for label in shares.labels) == 1
    assert_agrees(element(shares, 0), 0.5)
    assert ranked.labels[0] == "x"
    assert ranked.value[0] > 0.9
    assert set(np.sign(result.arrays["transition_states/series/y"])) == {-1, 1}
    assert np.abs(result.arrays["transition_states/series/x"]).max() < 0.12  # q within 0.2 of 1/2
    assert not any("is poor" in note for note in result.notes)
    assert "The ways across" in page_of({"rate": result})


@pytest.mark.slow
def test_a_molecule_gets_files_pictures_and_names_of_atoms(tmp_path):
    from MDAnalysis import Universe

    states = {"A": {"phi": ["-100 deg", "-50 deg"]}, "B": {"phi": ["-175 deg", "-135 deg"]}}
    table = {"from": "A", "to": "B", "populations": 4, "walkers": 128, "precision": 0.5}
    molecule = changed(DIPEPTIDE, {"states": states, "rate": table, "colvars.psi": None})
    result = hpcdyn.run(molecule, output=tmp_path / "rate.h5")
    assert "states-not-joined" not in codes(result)
    assert any("ALA2:" in label for label in result["colvar_share"].labels)
    assert 0.8 < result["colvar_share"].value.sum() < 1.03
    folder, length = tmp_path / "rate.frames", int(result.arrays["lengths"][0])
    frames = Universe(folder / "topology.pdb", folder / "trajectory-0001.trr").trajectory
    assert [frame.time for frame in frames] == pytest.approx(result.arrays["times"][:length])
    models = (folder / "transition-states.pdb").read_text().count("ENDMDL")
    assert models == len(result.arrays["transition_states/positions"])
    assert "One reactive trajectory" in page_of({"rate": result})


@pytest.mark.slow
def test_at_low_friction_the_committor_is_said_to_be_the_damped_one():
    rate = job("7*(x^2-1)^2", {"x": -1}, resampling=True)
    result = hpcdyn.run(changed(rate, {"dynamics": {"timestep": 0.01, "friction": 0.3}}))
    assert result["scheme"].value == "shots"
    assert any("under a higher friction. The free" in note for note in result.notes)
    x = x_at(result, result["progress"].value)
    gaps, errors = result["profile"].value - 7 * (x**2 - 1) ** 2, result["profile"].error
    assert (np.abs(gaps) < 0.15 + 4 * errors)[np.abs(x) < 1.1].all()
    assert "pairs of unbiased shots" in account_of(result).paragraph
