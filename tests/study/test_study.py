"""Whole studies of models, against quadrature."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from support import (
    assert_agrees,
    changed,
    codes,
    command,
    refusal,
    stop_at,
    typed,
    whole,
    write_job,
)

import hpcdyn
from hpcdyn.checkpoint.folder import load_latest
from hpcdyn.job.reporting import account_of, page_of
from hpcdyn.job.study.stages import STAGES
from hpcdyn.report.account import element

EDGE = 0.6
TILTED = typed(
    "5*(x^2 - 1)^2 + 0.5*x",
    {"x": -1},
    dynamics={"integrator": "brownian", "timestep": 0.001, "diffusion": 1},
    states={"A": {"x": [-np.inf, -EDGE]}, "B": {"x": [EDGE, np.inf]}},
    study={"from": "A", "to": "B", "precision": 0.2, "stages": {"rate": {"populations": 8}}},
)
TILTED["study"]["stages"]["rate"]["walkers"] = 128


def exact():
    """The rate and the free energy of TILTED, by transition path theory."""
    x, step = np.linspace(-2.5, 2.5, 50_001, retstep=True)
    energy = 5 * (x**2 - 1) ** 2 + 0.5 * x
    resistance = np.cumsum(np.exp(energy) * (np.abs(x) < EDGE)) * step
    committor = resistance / resistance[-1]
    first, second = (np.exp(-energy) @ share * step for share in (1 - committor, committor))
    return 1 / (resistance[-1] * first), np.log(first / second)


def rate_by(result, label):
    return element(result["rates"], result["rates"].labels.index(label))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, *whole(TILTED, folder / "out.h5")


@pytest.fixture
def copied(finished, here):
    shutil.copytree(finished[0], here, dirs_exist_ok=True)
    return finished[1]


def test_every_route_finds_the_exact_answer(finished):
    result, (rate, free_energy) = finished[1], exact()
    assert codes(result) == []
    assert_agrees(result["rate"], rate)
    assert_agrees(result["free_energy"], free_energy)
    assert result["free_energy"].error < 0.1
    for label in "short trajectories", "Kramers theory":
        assert_agrees(rate_by(result, label), rate)
    x = result["path"].value[:, 0]
    energy = 5 * (x**2 - 1) ** 2 + 0.5 * x
    assert result["profile"].value == pytest.approx(energy - energy[0], abs=1e-6)
    assert x[[0, -1]] == pytest.approx([-1.012, 0.987], abs=0.002)
    assert result["coordinate"].value[[0, -1]].tolist() == [0, 1]


def test_a_stage_that_does_not_apply_says_why(finished):
    result = finished[1]
    assert list(result.stages) == ["rate", "path", "surface", "flux", "diffusion", "kramers"]
    assert any("series and memory do not apply, since Brownian" in note for note in result.notes)


def test_the_report_answers_first_and_holds_the_stages(finished):
    account, page = account_of(finished[1]), page_of({"out": finished[1]})
    assert account.answer.startswith("A turns into B once in")
    assert "over a barrier of 5.5" in account.answer
    assert any(text.startswith("Kramers theory agrees") for text in account.findings)
    assert all(name in account.paragraph for name in ("weighted ensemble", "string", "Kramers"))
    assert page.index(account.answer) < page.index("The rate by each route") < page.index('stage"')
    assert page.count('<details class="stage">') == 6


def test_a_stage_runs_alone_to_the_same_bits(copied, monkeypatch):
    monkeypatch.chdir("out.stages")
    assert hpcdyn.run("7-kramers.toml").results == copied.stages["kramers"].results


def test_a_stopped_study_resumes_to_the_same_bits(finished, here):
    _, unbroken, polls = finished
    Path("6-diffusion.h5").write_text("A file of the user's, which no stage may take for its own.")
    stop_at(Path("out.h5"), TILTED, polls * 3 // 4)
    so_far = load_latest(Path("out.h5"))
    assert (codes(so_far), so_far["rate"]) == (["unfinished"], unbroken["rate"])
    with pytest.raises(hpcdyn.InputError, match="seed was 1, and is now 2"):
        hpcdyn.run(changed(TILTED, {"seed": 2}), "out.h5", resume=True)
    resumed = hpcdyn.run(TILTED, "out.h5", resume=True)
    assert resumed.results == unbroken.results
    assert resumed.run["resumed_steps"] > unbroken.stages["rate"].run["steps"]


@pytest.mark.parametrize(
    ("stage", "change", "code"),
    [
        ("surface", {"system.potential": "5*(x^2 - 1)^2 - x"}, "free-energies-disagree"),
        ("flux", {"system.potential": "8*(x^2 - 1)^2 + 0.5*x"}, "rates-disagree"),
    ],
)
def test_exact_routes_that_disagree_warn(copied, stage, change, code):
    stem = f"out.stages/{STAGES[stage].stem}"
    job = changed(tomllib.loads(Path(f"{stem}.toml").read_text()), change)
    hpcdyn.run(job, f"{stem}.h5", force=True)
    result = hpcdyn.run(TILTED, "out.h5", resume=True)
    assert codes(result) == [code]
    assert result["rate"] == copied["rate"]


def test_a_failed_stage_loses_no_other(copied):
    for name in "out.stages/2-path.h5", "out.stages/6-diffusion.h5", "out.stages/7-kramers.h5":
        Path(name).unlink()
    job = Path("out.stages/2-path.toml")
    job.write_text(job.read_text().replace("images = 48", "images = 1"))
    result = hpcdyn.run(changed(TILTED, {"study.skip": "diffusion"}), "out.h5", resume=True)
    assert codes(result) == ["stage-failed"]
    assert "string.images = 1 must be" in result.warnings[0].message
    assert (result["rate"], result["path"].value) == (copied["rate"], None)
    assert result["profile"] == copied.stages["rate"]["profile"]


def test_the_path_needs_neither_the_rate_nor_an_output(here):
    skipped = ["rate", "surface", "diffusion"]
    result = hpcdyn.run(changed(TILTED, {"study.skip": skipped}))
    assert (list(result.stages), result["rate"].value, codes(result)) == (["path"], None, [])
    assert result["barrier"].value == pytest.approx(5.509, abs=0.005)
    assert result.stages["path"].arrays["reference_path"].shape == (48, 1)
    assert list(here.iterdir()) == []


def test_earlier_stages_are_not_replaced_unasked(copied):
    Path("out.h5").unlink()
    with pytest.raises(hpcdyn.InputError, match=r"out\.stages exists"):
        hpcdyn.run(TILTED, "out.h5", resume=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"study.to": "C"}, 'study.to = "C" is not in [states]'),
        ({"study.skip": ["kramer"]}, 'Did you mean "kramers"?'),
        ({"study.skip": ["rate", "path", "surface"]}, "leaves nothing to run"),
        ({"study.colvars": ["y"]}, "study.colvars"),
        ({"study.stages.pth": {}}, 'Did you mean "path"?'),
        ({"study.stages.path.imags": 9}, 'Did you mean "images"?'),
        ({"dynamics": {"integrator": "verlet", "timestep": 0.01}}, "only under noise"),
    ],
)
def test_a_slip_is_refused_before_any_stage_runs(change, words):
    assert words in refusal(changed(TILTED, change))


@pytest.mark.slow
def test_two_ranks_give_the_same_bits(finished, here):
    done = command("run", write_job(TILTED), "-n", 2)
    assert done.returncode == 0, done.stderr
    assert hpcdyn.load("job.h5").results == finished[1].results
