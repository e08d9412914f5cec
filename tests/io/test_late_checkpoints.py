"""Checkpoints that a release wrote late in each small job. They are never changed."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from stored_runs import PDB, arithmetic, numbers_of, run_listing_calls
from support import JOBS, ROOT, assert_agrees

import hpcdyn
from hpcdyn.checkpoint.folder import load_latest
from hpcdyn.methods import find_method

STORED = sorted((ROOT / "tests/io/formats").glob("*/late/*.json"))
# Errors that now include what an early fit window misses. The values keep their bits.
WIDENED = {"direct-within": ("rate", "basin_rate")}
each_stored = pytest.mark.parametrize(
    "path", STORED, ids=lambda path: f"{path.parents[1].name}-{path.stem}"
)


@pytest.fixture
def stored(path, here, monkeypatch):
    monkeypatch.setenv("HPCDYN_SIMD", "baseline")
    shutil.copy(JOBS / PDB, PDB)
    shutil.copytree(path.with_suffix(".h5.checkpoint"), "out.h5.checkpoint")
    return json.loads(path.read_text())


@each_stored
def test_a_checkpoint_resumes_to_the_bits_of_its_release(stored, path):
    """Under another compiler or NumPy the last bits differ, and only the errors can judge."""
    done = load_latest(Path("out.h5")).run["steps"]
    resumed = hpcdyn.run(stored["job"], "out.h5", resume=True)
    assert resumed.run["resumed_steps"] > 0.9 * done  # the root repeats its own few steps
    if arithmetic() == stored["arithmetic"]:
        found = numbers_of(resumed)
        assert found["steps"] == stored["steps"]
        for name in WIDENED.get(path.stem, ()):
            assert resumed[name].error > stored["small"][name]["error"]
            found["sums"][name][1] = stored["sums"][name][1]
        for kind in "arrays", "sums":  # a later release may store more
            assert {name: found[kind][name] for name in stored[kind]} == stored[kind]
        return
    for name, entry in stored["small"].items():
        if entry.get("error") and np.all(np.array(entry["error"], float) > 0):
            assert_agrees(resumed[name], entry["value"], entry["error"])


@pytest.mark.slow
@each_stored
def test_a_job_makes_the_calls_that_its_release_journalled(stored, monkeypatch):
    method = find_method(load_latest(Path("out.h5")).method)
    with h5py.File("out.h5.checkpoint/latest.h5") as file:  # as a resumed run has it
        monkeypatch.setattr(method, "revision", int(file["checkpoint"].attrs.get("revision", 1)))
    calls = run_listing_calls(stored["job"])[1]
    if isinstance(stored["calls"][0], int):  # format version 1 had no keys
        calls = [blocks for _, blocks in calls]
    if arithmetic() == stored["arithmetic"]:
        assert calls == stored["calls"]
    else:  # what adapts may take another number of rounds
        assert calls[0] == stored["calls"][0]
