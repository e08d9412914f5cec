"""Real processes, with signals, kills, full disks and wrong launchers."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from small_jobs import JOBS
from support import JOBS as READY
from support import command, write_job

import hpcdyn

MODEL = READY / "rate-model.toml"
ENDLESS = MODEL, "--set", "rate.trajectories=1e10"
CHECKPOINT = Path("rate-model.h5.checkpoint/latest.h5")


def start(*arguments, **options):
    words = [sys.executable, "-m", "hpcdyn", "run", *map(str, arguments)]
    return subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for(path, process):
    while not path.exists() and process.poll() is None:
        time.sleep(0.005)


def descendants(pid):
    found = []
    with suppress(OSError):
        for child in map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()):
            found += [child, *descendants(child)]
    return found


@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGINT, 1), (signal.SIGUSR1, 1), (signal.SIGUSR1, 2), (signal.SIGTERM, 2)],
)
def test_a_signal_ends_a_run_with_a_checkpoint(number, ranks, here):
    with start(*ENDLESS, "-n", ranks, "--checkpoint-every", 0.3) as process:
        wait_for(CHECKPOINT, process)
        assert "unfinished" in command("show", "rate-model.h5").stdout
        assert "Another run" in command("run", *ENDLESS, "--force").stderr
        process.send_signal(number)
        assert "Add --resume" in process.communicate(timeout=60)[1]
    assert process.returncode == 75
    assert not Path("rate-model.h5").exists()


def test_a_time_limit_does_too(here):
    assert command("run", *ENDLESS, "-n", 2, "--time-limit", "0:01").returncode == 75
    assert CHECKPOINT.exists()
    assert "is not a time" in command("run", MODEL, "--time-limit", "soon").stderr


@pytest.mark.parametrize(
    ("job", "arguments"),
    [
        (MODEL, ["--set", "rate.trajectories=3e6", "--checkpoint-every", 0.05]),
        (READY / "sample-memory.toml", ["--set", "sample.duration=1000"]),
    ],
)
def test_a_full_disk_is_named_and_costs_no_earlier_result(job, arguments, here):
    assert command("run", MODEL, "--set", "rate.trajectories=1000", "-o", "out.h5").returncode == 0
    before = Path("out.h5").read_bytes()

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    with start(job, *arguments, "-o", "out.h5", "--force", preexec_fn=limit) as process:
        message = process.communicate(timeout=120)[1].splitlines()[-1]
    assert process.returncode == 1
    assert "could not be written: File too large" in message
    assert Path("out.h5").read_bytes() == before


def test_an_unwritable_folder_is_found_before_the_run():
    done = command("run", *ENDLESS, "-o", "/proc/out.h5")
    assert (done.returncode, "cannot be written" in done.stderr) == (2, True)


def test_separate_copies_stop_with_advice_before_writing(here):
    step = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    first, second = (command("run", MODEL, **step, SLURM_PROCID=rank) for rank in "01")
    assert (first.returncode, second.returncode, second.stderr) == (2, 2, "")
    assert "srun --mpi=pmi2" in first.stderr
    assert not list(here.iterdir())


@pytest.mark.skipif(not shutil.which("mpiexec.openmpi"), reason="Open MPI is not installed")
def test_so_do_those_of_another_library_s_launcher(here):
    launcher = "mpiexec.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "2"
    done = command("run", MODEL, before=launcher)
    assert (done.returncode, done.stderr.count("separate copies")) == (2, 1)
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "8", "SLURM_PROCID": "0", "SLURM_JOB_ID": "1"},
        {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1", "PMI_RANK": "0", "PMI_SIZE": "8"},
        {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3", "HPCDYN_ALONE": "1"},
    ],
)
def test_a_serial_run_inside_an_allocation_just_works(environment, here):
    done = command("run", MODEL, "--set", "rate.trajectories=1000", **environment)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slow-mode", "string", "committor"])
def test_sixteen_ranks_give_the_same_bits_and_a_warning(name, here):
    done = command("run", write_job(JOBS[name]), "-n", 16, "--json")
    assert json.loads(done.stdout)["results"] == hpcdyn.run(JOBS[name]).as_json()["results"]
    assert ("oversubscribed" in done.stderr) == (len(os.sched_getaffinity(0)) < 16)


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_run_that_is_killed_at_random_resumes_on_other_ranks(name, here):
    """First one of three ranks is killed, then both of two, and one rank finishes."""
    unbroken, random = hpcdyn.run(JOBS[name]), np.random.default_rng(list(name.encode()))
    arguments = write_job(JOBS[name]), "--resume", "--checkpoint-every", 0.01
    newest = Path("job.h5.checkpoint/latest.h5")
    for ranks in 3, 2:
        if newest.exists():
            newest.with_name("previous.h5").unlink(missing_ok=True)
        with start(*arguments, "-n", ranks) as process:
            wait_for(newest.with_name("previous.h5"), process)  # so this run has saved
            time.sleep(random.uniform(0, 0.3) * unbroken.run["seconds"])
            workers = descendants(process.pid)[-ranks:]
            for pid in workers if ranks == 2 else workers[random.integers(3) :][:1]:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            process.communicate(timeout=60)
    resumed = hpcdyn.run("job.toml", "job.h5", resume=True)
    assert resumed.results == unbroken.results
    assert all(np.array_equal(resumed.arrays[n], unbroken.arrays[n], True) for n in unbroken.arrays)
