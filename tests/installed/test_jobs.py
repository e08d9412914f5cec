"""The ready jobs, from an installed wheel with no compiler in reach. `make test-wheel` runs
these."""

import json
import re
import shutil
import sys
import tomllib
from contextlib import chdir
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
from support import EXACT_RATE, JOBS, assert_agrees, changed, codes, command, data, write_job

import hpcdyn
from hpcdyn.checkpoint.folder import load_latest
from hpcdyn.cli import build_parser
from hpcdyn.errors import Paused
from hpcdyn.job.reporting import page_of
from hpcdyn.job.running import Request, execute
from hpcdyn.parallel.driver import Driver

# These run as they stand, and must not warn of anything but the compiler.
WHOLE = ["rate-model", "sample-alanine", "string-mueller-brown", "string-three-hole"]
FASTER = "dynamics.friction=5/ps"
# These run to their end with less sampling, of which they may warn.
SHORTENED = {
    "cld-model": ["cld.precision=0.2", "cld.bootstrap=6"],
    "cld-neurotensin": ["cld.smoothing=0.1 ps", "cld.steps=1", "cld.bootstrap=6"],
    "kramers-1-paths": ["paths.chains=8", "paths.moves=4", FASTER],
    "kramers-2-committor": ["committor.count=60", "committor.shots=4", FASTER],
    "kramers-3-select": ["select.max_colvars=1", "select.propose=[]", FASTER],
    "kramers-4-pmf": ["pmf.duration=8 ps", "pmf.walkers=2"],
    "kramers-5-diffusion": ["diffusion.steps=1e6", FASTER],
    "kramers-6-rate": [FASTER],
    "pull-model": ["pull.trajectories=1000"],
    "rate-alanine": ["rate.trajectories=64", "rate.equilibration=2 ps"],
    "rate-puddle": ["rate.precision=0.05"],
    "sample-memory": ["sample.equilibration=100", "sample.duration=300"],
    "sample-neurotensin": [
        "colvars.ends={distance=[1, 100]}",
        "sample.trajectories=8",
        "sample.equilibration=0.2 ps",
        "sample.duration=4 ps",
        "sample.interval=40 fs",
    ],
    "sample-three-hole": ["sample.equilibration=3", "sample.duration=10"],
    "string-alanine": ["string.images=8", "string.iterations=2", "string.sampling=0.2 ps"],
}
# The others take minutes or hours. They are paused after so many steps.
STEPS = 500


@pytest.fixture(autouse=True, scope="module")
def folder(tmp_path_factory):
    """All the jobs share it, since some read the results of others."""
    with pytest.MonkeyPatch.context() as variables, chdir(tmp_path_factory.mktemp("jobs")):
        variables.setenv("PATH", str(Path(sys.executable).parent))
        variables.setenv("HPCDYN_CACHE", str(Path("cache").resolve()))
        variables.delenv("CC", raising=False)
        yield


@cache
def result_of(name):
    options = build_parser().parse_args(["example", name])
    options.command(options)
    job, output = Path(f"{name}.toml"), Path(f"{name}.h5")
    for earlier in re.findall(r'= "([\w-]+)\.(?:h5|frames)', job.read_text()):
        result_of(earlier)
    if name == "string-cdk2":  # whose two structures the user downloads
        for entry in "1hcl.pdb", "1fin.pdb":
            shutil.copy(data(f"molecules/cdk2/{entry}"), entry)
    if name in WHOLE or name in SHORTENED:
        return execute(Request(job, output, changes=SHORTENED.get(name, ())))
    taken, report_steps = [], Driver.report_steps

    def counted(driver, steps):
        taken.append(steps)
        report_steps(driver, steps)

    with patch.object(Driver, "report_steps", counted), pytest.raises(Paused):
        execute(Request(job, output, must_stop=lambda: sum(taken) >= STEPS))
    return load_latest(output)


def test_it_is_the_installed_package_and_finds_no_compiler():
    assert Path(hpcdyn.__file__).is_relative_to(sys.prefix)
    facts = json.loads(command("info", "--json").stdout)
    assert (facts["compiler"], facts["engines"]) == (None, ["lanes", "openmm"])


@pytest.mark.parametrize("name", sorted(path.stem for path in JOBS.glob("*.toml")))
def test_a_ready_job_runs(name):
    result = result_of(name)
    if name in WHOLE:
        assert set(codes(result)) <= {"no-compiler"}
    if name in WHOLE or name in SHORTENED:
        assert "data:image/png" in page_of({name: hpcdyn.load(f"{name}.h5")})
    else:
        assert "unfinished" in codes(result)


def test_an_interpreted_formula_gives_the_exact_rate_and_the_same_bits_on_two_ranks():
    alone = result_of("rate-puddle")
    assert_agrees(alone["rate"], EXACT_RATE[20])
    assert codes(alone) == ["no-compiler"]
    shortened = "--set", *SHORTENED["rate-puddle"]
    done = command("run", "rate-puddle.toml", *shortened, "-n", 2, "-o", "two.h5")
    assert done.returncode == 0, done.stderr
    assert hpcdyn.load("two.h5").results == alone.results


def test_the_dipeptide_s_study_runs_every_stage():
    """It is hot, so that the barrier is low, and each stage samples little."""
    job = tomllib.loads((JOBS / "rate-alanine-vacuum.toml").read_text())
    job["system"] |= {"topology": str(JOBS / "alanine-dipeptide.pdb"), "temperature": "700 K"}
    stages = {
        "path": {"images": 6, "walkers": 4, "iterations": 2, "sampling": "0.3 ps"},
        "surface": {"bins": 24, "windows": 8, "walkers": 2, "duration": "10 ps"},
        "flux": {"trajectories": 200},
        "diffusion": {"steps": 500_000},
        "series": {"duration": "20 ps"},
        "memory": {"steps": 1e6, "bootstrap": 6},
    }
    study = {"from": "C7eq", "to": "C7ax", "precision": 0.5, "steps": 5e7, "stages": stages}
    write_job(changed(job, {"rate": None, "study": study | {"skip": "other-path"}}), "study.toml")
    done = command("run", "study.toml")
    assert done.returncode == 0, done.stderr
    result = hpcdyn.load("study.h5")
    assert result.stages.keys() == {"rate", "kramers", *stages}
    shot = result.stages["flux"]["basin_rate"]
    assert_agrees(result["rate"], shot.value, shot.error)
    assert command("report", "study.h5").returncode == 0
