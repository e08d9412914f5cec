"""The jobs that `hpcdyn new` writes."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.special import xlogy
from support import JOBS, KT, data, engine_for, plan_for

from hpcdyn.cli import build_parser
from hpcdyn.engines import Restraint
from hpcdyn.errors import InputError
from hpcdyn.io.frames import write_structure
from hpcdyn.job.new.balance import BARRIER, WEIGHTS, levelled
from hpcdyn.sampling.steering import steer_to


def new(*arguments):
    options = build_parser().parse_args(["new", *map(str, arguments)])
    options.command(options)


def test_the_offset_and_the_mixing_level_a_linear_gap():
    """For G = 400 - 700 w, F is symmetric at an offset of -50, with its top at w = 1/2."""
    offset, mixing = levelled(400 - 700 * WEIGHTS, 600, KT)
    w = np.linspace(0, 0.5, 2001)
    energies = 350 * w * (1 - w) + mixing * (xlogy(w, w) + xlogy(1 - w, 1 - w))
    assert offset == pytest.approx(-50, abs=0.01)
    assert BARRIER < (energies[-1] - energies.min()) / KT < BARRIER + 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.pdb"], "missing.pdb: there is no such file"),
        (["a.pdb", "-o", "a.pdb"], "ends in .toml"),
        (["a.pdb", "-o", "old.toml"], "old.toml exists"),
        (["a.pdb", "--model", "go"], "needs two structures"),
        (["a.pdb", "--solvent", "obc3"], 'Did you mean "obc'),
        (["old.toml"], "old.toml"),
    ],
)
def test_a_slip_is_refused_and_writes_nothing(here, arguments, words):
    Path("a.pdb").write_text((JOBS / "alanine-dipeptide.pdb").read_text())
    Path("old.toml").write_text("seed = 1\n")
    with pytest.raises(InputError, match=words):
        new(*arguments)
    assert sorted(path.name for path in here.iterdir()) == ["a.pdb", "old.toml"]


def written(capsys, *arguments):
    Path("jobs").mkdir()
    new(*arguments, "-o", "jobs/study.toml", "--json")
    said = json.loads(capsys.readouterr().out)
    assert said["notes"][-1].startswith("A step costs")
    return tomllib.loads(Path("jobs/study.toml").read_text()), engine_for("jobs/study.toml")


@pytest.mark.slow
def test_two_rotamers_get_their_dihedral_and_a_state_each(here, capsys):
    engine = engine_for(JOBS / "study-alanine.toml")
    walkers = engine.walkers(engine.geometry.constrained(engine.system.copies(1)), 1, 0)
    write_structure(Path("eq.pdb"), engine.system)
    target = np.radians([[60.0], [-40.0]])
    steer_to(engine, walkers, [0, 1], target, np.full(2, 0.02))
    engine.run(walkers, 500, biases=[Restraint(n, 500.0, target[n]) for n in (0, 1)])
    write_structure(Path("ax.pdb"), engine.system, walkers.positions.T)
    job, made = written(capsys, "eq.pdb", "ax.pdb", "--solvent", "vacuum")
    assert (job["system"]["topology"], job["study"]["to"]) == ("../eq.pdb", "ax")
    phi = made.geometry.measure(made.system.copies(1), [made.setup.colvars.numbers["phi_2"]])
    assert np.degrees(phi.item()) == pytest.approx(-77, abs=15)
    assert made.geometry.classify(made.system.copies(1), list(made.setup.states.values())) == 1


@pytest.mark.slow
def test_adenylate_kinase_gets_a_go_model_with_its_two_moving_domains(here, capsys):
    files = [data(f"molecules/adk/{name}_A.pdb") for name in ("4ake", "1ake")]
    job, engine = written(capsys, *files)
    parts = [name.split("_")[1:] for name in job["colvars"] if name.startswith("part_")]
    # The NMP domain is residues 30 to 67, and the lid 118 to 160.
    assert np.array(parts, int) == pytest.approx(np.array([[30, 67], [118, 160]]), abs=8)
    ends = np.column_stack([x.ravel() for x in engine.system.structures.values()])
    assert engine.geometry.classify(ends, list(engine.setup.states.values())).tolist() == [1, 2]
    assert plan_for("jobs/study.toml").setup.warnings == ()


@pytest.mark.slow
def test_one_structure_is_set_to_unfold(here, capsys):
    job, engine = written(capsys, data("molecules/chignolin/1uao.pdb"))
    assert (job["study"]["from"], job["study"]["to"]) == ("folded", "unfolded")
    assert 0.6 < job["states"]["folded"]["q"][0] < 1
    assert (
        engine.geometry.classify(engine.system.copies(1), list(engine.setup.states.values())) == 1
    )
