"""The files that releases stored. write_formats.py makes them, and they are never changed."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, assert_agrees, contents

import hpcdyn
from hpcdyn.checkpoint.folder import load_latest
from hpcdyn.io.store import FORMAT_VERSION
from hpcdyn.job.reporting import page_of
from hpcdyn.methods import METHODS

FORMATS = ROOT / "tests/io/formats"
VERSIONS = [FORMATS / f"v{version}" for version in range(1, FORMAT_VERSION + 1)]
each_stored = pytest.mark.parametrize(
    ("folder", "name"),
    [(folder, name) for folder in VERSIONS for name in METHODS if name != "study"]
    + [(FORMATS / "v2", name) for name in ("ensemble", "ensemble-shots", "study")],
    ids=lambda part: getattr(part, "name", part),
)
HEADLINES = {
    "sample": "std",
    "rate": "rate",
    "string": "barrier",
    "pmf": "profile",
    "pull": "free_energy",
    "paths": "duration",
    "committor": "committor",
    "select": "rms_error",
    "diffusion": "tensor",
    "kramers": "rate",
    "cld": "rate",
    "ensemble": "rate",
    "ensemble-shots": "rate",
    "study": "rate",
}


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("*/*.json")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_results_and_checkpoints_of_every_version_open_whole(path, here):
    shutil.copytree(path.parent, here, ignore=shutil.ignore_patterns("late"), dirs_exist_ok=True)
    assert contents(load_latest(here / f"{path.stem}.h5")) == json.loads(path.read_text())


@each_stored
def test_a_stored_result_is_still_drawn(name, folder):
    assert "data:image/png" in page_of({name: hpcdyn.load(folder / f"{name}.h5")})


@each_stored
def test_a_stored_checkpoint_resumes(name, folder, here):
    shutil.copytree(folder, here, ignore=shutil.ignore_patterns("late"), dirs_exist_ok=True)
    unbroken = hpcdyn.load(f"{name}.h5")
    resumed = hpcdyn.run(unbroken.job, f"{name}-stopped.h5", resume=True)
    assert resumed.run["resumed_steps"] > 0 or name in ("select", "kramers")  # which take no steps
    found, stored = resumed[HEADLINES[name]], unbroken[HEADLINES[name]]
    if name == "ensemble":  # stored with an error of 50%; this is from plain trajectories
        assert_agrees(found, 0.02367, 0.00032)
    elif np.any(stored.error):
        assert_agrees(found, stored.value)
    else:
        assert found.value == pytest.approx(stored.value, rel=1e-6)
