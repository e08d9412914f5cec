import json

import h5py
import numpy as np
import pytest
from support import ROOT, changed, typed

import hpcdyn

JOB = typed("x^2", {"x": 0}, sample={"trajectories": 9, "duration": 1})


def test_load_gives_back_what_run_returned(here):
    result = hpcdyn.run(JOB, "out.h5")
    loaded = hpcdyn.load("out.h5")
    assert loaded == result
    assert loaded.job == JOB
    assert loaded.versions["hpcdyn"] == hpcdyn.__version__
    assert np.array_equal(loaded.arrays["series/x"], hpcdyn.run(JOB).arrays["series/x"])
    assert [path.name for path in here.iterdir()] == ["out.h5"]


def test_a_result_is_replaced_only_by_force_and_only_by_a_finished_run(here):
    first = hpcdyn.run(JOB, "out.h5")
    with pytest.raises(hpcdyn.InputError, match="--force"):
        hpcdyn.run(JOB, "out.h5")
    unstable = changed(JOB, {"dynamics.timestep": 5, "sample.duration": 5000})
    with pytest.raises(hpcdyn.RunError):
        hpcdyn.run(unstable, "out.h5", force=True)
    assert hpcdyn.load("out.h5") == first
    assert [path.name for path in here.iterdir()] == ["out.h5"]
    assert hpcdyn.run(JOB | {"seed": 2}, "out.h5", force=True) != first


def test_what_is_no_result_is_refused(here):
    hpcdyn.run(JOB, "out.h5")
    (here / "cut.h5").write_bytes((here / "out.h5").read_bytes()[:3000])
    h5py.File("other.h5", "w").close()
    with h5py.File("out.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for name, message in (
        ("cut", "damaged"),
        ("other", "not a result"),
        ("out", "Upgrade"),
        ("no", "no such"),
    ):
        with pytest.raises(hpcdyn.InputError, match=message):
            hpcdyn.load(f"{name}.h5")
    with pytest.raises(hpcdyn.InputError, match="cannot be written"):
        hpcdyn.run(JOB, "missing/out.h5")


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/io/formats/*.h5")), ids=lambda p: p.stem)
def test_files_of_every_format_version_still_open(path):
    assert hpcdyn.load(path).as_json() == json.loads(path.with_suffix(".json").read_text())
