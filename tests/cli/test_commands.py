import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import JOBS, command

from hpcdyn.parallel.launcher import find_launcher

MODEL = JOBS / "rate-model.toml"
SMALL = "--set", "rate.trajectories=200001"


def test_run_show_and_report(here):
    ran = command("run", MODEL, *SMALL, "--json")
    printed = json.loads(ran.stdout)
    assert ran.returncode == 0
    assert set(printed["results"]) >= {
        "rate",
        "basin_rate",
        "time",
        "correlation",
        "effective_samples",
    }
    assert printed["run"].keys() >= {"ranks", "engine", "steps", "seconds"}
    assert json.loads(command("show", "rate-model.h5", "--json").stdout) == printed
    assert "±" in command("show", "rate-model.h5").stdout
    assert command("report", "rate-model.h5").returncode == 0
    assert "data:image/png" in (here / "rate-model.html").read_text()
    assert command("report", "rate-model.h5", "-o", "rate-model.h5").returncode == 2
    again = command("run", MODEL, *SMALL)
    assert (again.returncode, "--force" in again.stderr) == (2, True)

    on_three = json.loads(
        command("run", MODEL, *SMALL, "-n", 3, "--force", "--json", PATH="").stdout
    )
    assert on_three["run"]["ranks"] == 3
    assert on_three["results"] == printed["results"]


def test_check_gives_the_start_and_the_cost(here):
    results = json.loads(command("check", JOBS / "sample-alanine.toml", "--json").stdout)["results"]
    assert np.shape(results["forces"]["value"]) == (22, 3)
    assert results["energy"]["unit"] == "kJ/mol"
    assert results["colvars"]["labels"] == ["phi", "psi"]
    assert results["expected_steps"]["value"] == 32 * 120_000
    assert not list(here.iterdir())


def test_check_says_why_a_job_with_no_method_has_no_cost(here):
    (here / "job.toml").write_text((JOBS / "rate-model.toml").read_text().split("[rate]")[0])
    printed = command("check", "job.toml").stdout
    assert "expected_core_seconds  unknown\n" in printed
    assert "no method table" in printed


def test_an_example_is_written_with_its_inputs_and_spares_edits(here):
    assert "rate-alanine" in command("example").stdout
    assert command("example", "rate-alanine").returncode == 0
    assert command("check", "rate-alanine.toml").returncode == 0
    (here / "rate-alanine.toml").write_text("mine")
    assert command("example", "rate-alanine").returncode == 2
    assert (here / "rate-alanine.toml").read_text() == "mine"
    assert 'Did you mean "rate-model"' in command("example", "rate-modle").stderr


def test_info_follows_the_override():
    facts = json.loads(command("info", "--json", HPCDYN_SIMD="baseline").stdout)
    assert facts["instruction_set"] == "baseline"
    assert facts["engines"] == ["lanes", "openmm"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ((MODEL, "--set", "rate.trajectores=5"), 2, 'Did you mean "trajectories"'),
        (("missing.toml",), 2, "missing.toml: cannot be read"),
        ((MODEL, "--bogus"), 2, "--bogus"),
        ((MODEL, "--set", "dynamics.timestep=0.1"), 1, "dynamics.timestep"),
    ],
)
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_failure_is_one_line_on_any_number_of_ranks(here, arguments, status, message, ranks):
    launcher = (find_launcher(), "-n", str(ranks)) if ranks > 1 else ()
    done = command("run", *arguments, "--json", before=launcher)
    assert (done.returncode, done.stdout) == (status, "")
    assert len(done.stderr.splitlines()) == 1
    assert message in done.stderr
    assert not list(here.iterdir())


def test_one_process_runs_with_no_mpi_library(here):
    missing = {"MPI4PY_LIBMPI": str(here / "libmpi.so")}
    assert command("run", MODEL, *SMALL, **missing).returncode == 0
    refused = command("run", MODEL, "-n", 2, "--force", **missing)
    assert (refused.returncode, "pip install mpich" in refused.stderr) == (2, True)


def test_a_run_has_one_thread(here):
    endless = [sys.executable, "-m", "hpcdyn", "run", MODEL, "--set", "rate.trajectories=1e10"]
    with subprocess.Popen(endless, stderr=subprocess.PIPE, text=True) as process:
        while not list(here.iterdir()) and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        threads = len(os.listdir(f"/proc/{process.pid}/task"))  # noqa: PTH208
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert (threads, process.returncode) == (1, 75)


def test_help_and_a_model_job_import_nothing_heavy(here):
    def imported(*arguments):
        log = command(*arguments, PYTHONPROFILEIMPORTTIME="1").stderr
        return {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}

    assert not imported("--help") & {"numpy", "pydantic", "rich", "h5py"}
    heavy = {"openmm", "MDAnalysis", "sympy", "pint", "matplotlib", "mpi4py", "scipy"}
    assert not imported("run", MODEL, *SMALL) & heavy
