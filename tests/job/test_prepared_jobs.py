"""system.prepare and `hpcdyn prepare`: one structure, made once and kept beside the result."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from raw_entries import peptide, write_pdb_entry
from run_examples import BLOCK, with_fresh_output
from support import (
    ROOT,
    changed,
    codes,
    command,
    data,
    plan_for,
    refusal,
    stop_at,
    whole,
    write_job,
)

import hpcdyn
from hpcdyn import InputError
from hpcdyn.job.checking import check
from hpcdyn.systems.preparation import steps

GUIDE = next((ROOT / "docs").rglob("your-own-protein.md"))


@pytest.fixture
def job(here):
    path = write_pdb_entry(here / "raw.pdb", peptide("ALA LYS GLY", first=7))
    system = {"topology": str(path), "forcefield": ["amber99sbildn.xml"], "temperature": "300 K"}
    return {
        "system": system | {"prepare": True},
        "dynamics": {"timestep": "1 fs", "friction": "5/ps"},
        "colvars": {"ends": {"distance": ["resid 7 and name CA", "resid 9 and name CA"]}},
        "sample": {"trajectories": 64, "duration": "0.2 ps", "equilibration": "0.1 ps"},
    }


def test_a_job_prepares_once_and_resumes_with_the_same_bits(job, monkeypatch):
    result, polls = whole(job)
    assert any(note.startswith("Added 23 hydrogens") for note in result.notes)
    stop_at(Path("job.h5"), job, polls // 2)
    with monkeypatch.context() as patch:
        patch.setattr(steps, "repair", None)
        assert hpcdyn.run(job, "job.h5", resume=True).results == result.results
        assert result.notes[0] in check(write_job(job)).notes
    plain = changed(job, {"system.prepare": False, "system.topology": "job.prepared.pdb"})
    assert hpcdyn.run(plain).results == result.results

    stored = Path("job.prepared.pdb")
    stored.write_text(stored.read_text().replace("  1.00", "  0.50"))
    Path("job.h5").unlink()
    with pytest.raises(InputError, match=r"job\.prepared\.pdb exists"):
        hpcdyn.run(job, "job.h5")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system.prepare": False}, "system.prepare = true"),
        ({"system.prepare": "yes"}, "should be true, or a table"),
        ({"system.prepare.pH": 7}, 'Did you mean "ph"'),
        ({"system.prepare.ph": 15}, "from 0 to 14"),
        ({"system.prepare.padding": "1 nm"}, "needs a box of water"),
        ({"system.prepare.solvate": True, "system.solvent": "obc2"}, "Remove one"),
        ({"system.solvent": "explicit"}, "no parameters for water"),
        ({"system.positions": "raw.pdb"}, "no system.positions"),
        ({"system.prepare.protonation": {"A:8": "HIP"}}, "gives LYS A:8 the state HIP"),
    ],
)
def test_a_wrong_request_is_refused_with_its_fix(job, changes, words):
    assert words in refusal(changed(job, changes))


@pytest.mark.slow
@pytest.mark.parametrize("water", ["tip3p", "tip4pew"])
def test_explicit_solvent_gets_a_neutral_box_of_water(job, water):
    import openmm

    files = ["amber14/protein.ff14SB.xml", f"amber14/{water}.xml"]
    asked = {"solvent": "explicit", "forcefield": files, "prepare": {"ions": "0.5 mol/L"}}
    setup = plan_for(job | {"system": job["system"] | asked}).setup
    system, names = setup.system, setup.system.atoms.residue_names
    built = openmm.XmlSerializer.deserialize(system.serialized)
    forces = built.getForces()
    force = next(force for force in forces if isinstance(force, openmm.NonbondedForce))
    charges = [force.getParticleParameters(n)[0]._value for n in range(len(system.atoms))]
    assert sum(charges) == pytest.approx(0, abs=1e-3)
    assert names.count("CL") - 1 == names.count("NA") == round(0.5 * names.count("HOH") / 55.4)
    assert 1.66054e-3 * system.atom_masses.sum() / np.linalg.det(system.box) > 0.9
    assert codes(setup) == []


@pytest.mark.slow
def test_the_command_writes_the_same_bits_in_any_process(job):
    words = "prepare", "raw.pdb", "--caps", "--forcefield", "amber99sbildn.xml", "--json"
    first = command(*words, PYTHONHASHSEED="1")
    assert "ACE A:6 and NME A:10" in " ".join(json.loads(first.stdout)["notes"])
    assert "--force" in command(*words).stderr
    assert "--chains names" in command(*words, "--force", "--chains", "Z").stderr
    text = plan_for(changed(job, {"system.prepare": {"caps": True}})).prepared.text
    assert Path("raw.prepared.pdb").read_text().split("\n")[1:] == text.split("\n")[1:]


@pytest.mark.slow
def test_two_ranks_share_one_prepared_structure(job):
    done = command("run", write_job(job), "-n", 2, "-o", "two.h5")
    assert done.returncode == 0, done.stderr
    alone, shared = hpcdyn.run(job, "one.h5"), hpcdyn.load("two.h5")
    assert shared.run["ranks"] == 2
    assert shared.results == alone.results
    assert Path("two.prepared.pdb").read_text() == Path("one.prepared.pdb").read_text()


def in_words(text):
    """Without the measured numbers, which hang on the processor's last bits."""
    return re.sub(r"\d+\.\d+", "#", text).split()


@pytest.mark.slow
def test_the_guide_gives_what_it_says(here):
    page = GUIDE.read_text()
    shown, fresh = (BLOCK.findall(text) for text in (page, with_fresh_output(page, here)))
    for (language, old), (_, new) in zip(shown, fresh, strict=True):
        if language == "console" and "hpcdyn run" not in old:
            assert in_words(old) == in_words(new)
        elif language == "python":
            exec(old, names := {})
            assert (len(names["universe"].atoms), len(names["universe"].trajectory)) == (582, 21)
    result = hpcdyn.load("villin.h5")
    for place, name in enumerate(result["mean"].labels):
        value, error = map(float, re.search(rf"Mean of {name} +(\S+) ± (\S+)", page).groups())
        spread = np.hypot(error, result["mean"].error[place])
        assert result["mean"].value[place] == pytest.approx(value, abs=4 * spread)


@pytest.mark.slow
def test_the_guide_s_crystal_structure_gives_what_it_says(here):
    shutil.copy(data("molecules/cdk2/1hcl.pdb"), here)
    (shown,) = (body for kind, body in BLOCK.findall(GUIDE.read_text()) if kind == "text")
    assert in_words(command("prepare", "1hcl.pdb").stdout) == in_words(shown)
