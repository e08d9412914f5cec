"""The scripts of `hpcdyn slurm`: as text, and under a real SLURM of one node on loopback."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentTypeError
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_slurm import ThisMachine, call, start_slurm, until
from support import COUPLED, JOBS, MODEL, ROOT, changed, command, write_job

import hpcdyn
from hpcdyn.cli.stopping import seconds, wall_time
from hpcdyn.job import slurm as scripts
from hpcdyn.parallel.launcher import launch_command

ODD = """a job's "$(touch hacked)" `name` x"""
TEMPLATES = {
    "nodes.sbatch": lambda: scripts.script(
        Path("rate-alanine-vacuum.toml"),
        ["rate.precision=0.005"],
        [],
        scripts.Site(ranks=256, nodes=4, time=4 * 3600),
    ),
    "array.sbatch": lambda: scripts.script(
        Path("rate-model.toml"),
        [],
        scripts.sweep_of("system.beta=[4, 6, 8]"),
        scripts.Site(ranks=8),
    ),
    "gpu.sbatch": lambda: scripts.script(
        Path("rate-alanine.toml"), [], [], scripts.Site(ranks=4, nodes=1, gpus=4, time=12 * 3600)
    ),
    "sample-memory.sbatch": lambda: scripts.script(
        Path("sample-memory.toml"), [], [], scripts.Site(ranks=2)
    ),
    "cld-model.sbatch": lambda: scripts.script(
        Path("cld-model.toml"), [], [], scripts.Site(ranks=2)
    ),
    "chain.sh": lambda: scripts.chain(
        [Path("sample-memory.sbatch"), Path("cld-model.sbatch")], None
    ),
}


@pytest.mark.parametrize("name", TEMPLATES)
def test_the_templates_are_what_the_command_writes(name):
    assert (JOBS / "slurm" / name).read_text() == TEMPLATES[name]()


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="shellcheck is not installed")
def test_shellcheck_passes(here):
    for name in ODD, "second":
        write_job(MODEL, f"{name}.toml")
    options = "--set", f"states.A.y={ODD}", "--module", "my mpi/1.0", "--launcher", "mpiexec"
    assert command("slurm", f"{ODD}.toml", "second.toml", *options).returncode == 0
    assert (
        command("slurm", f"{ODD}.toml", "--array", "seed=1,2", "-o", "array.sbatch").returncode == 0
    )
    scripts = [*here.glob("*.sbatch"), here / "chain.sh", *(JOBS / "slurm").iterdir()]
    scripts.append(ROOT / "benchmarks/scaling.sbatch")
    assert subprocess.run(["shellcheck", *scripts]).returncode == 0


@given(st.text(st.characters(min_codepoint=32, codec="utf-8"), max_size=12))
def test_any_text_reaches_the_program_as_it_is(text):
    site = scripts.Site(launcher="mpiexec", program=("printf", "%s\\n"))
    script = scripts.script(Path("job.toml"), [text], [], site)
    printed = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    assert f"--set={text}".encode() in printed.split(b"\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "a\nrm -r x"], "cannot be an #SBATCH line"),
        (["--array", "seed"], "a key and its values"),
        (["-n", "0"], "1 or more"),
        (["-t", "1:2:3:4"], "is not a time"),
        (["-o", "job.toml", "--force"], "named like a job"),
        (["missing.toml"], "cannot be read"),
    ],
)
def test_bad_options_are_refused(arguments, message, here):
    done = command("slurm", write_job(MODEL), *arguments)
    assert (done.returncode, message in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "90": 90,
        "1.5h": 5400,
        "30m": 1800,
        "02:30": 150,
        "1:00:00": 3600,
        "1:5:0": 3900,
        "1-12": 129_600,
        "0-05:30": 19_800,
        "1-12:00:00": 129_600,
    }.items(),
)
def test_times(text, expected):
    assert seconds(text) == wall_time(text) == expected


@given(st.text("0123456789-:.hm ", max_size=10))
def test_a_time_is_positive_or_refused(text):
    with suppress(ArgumentTypeError):
        assert 0 < seconds(text) == wall_time(text) < float("inf")


@pytest.mark.parametrize(
    ("written", "asked", "warns"),
    [("120", "0:02:00", True), ("1-12", "36:00:00", False), ("0", "UNLIMITED", False)],
)
def test_only_a_bare_wall_time_brings_a_warning(written, asked, warns, here):
    done = command("slurm", write_job(MODEL), "-t", written)
    assert f"--time={asked}\n" in Path("job.sbatch").read_text()
    assert ("120 minutes to sbatch" in done.stderr) == bool(done.stderr) == warns


@pytest.fixture
def slurm(monkeypatch):
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)
        machine = ThisMachine(stack)
        monkeypatch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        start_slurm(home, machine, [machine], cpus=4)
        yield
        call("scancel", "--partition=all")
        until(lambda: not call("squeue", "-h").stdout, 60)


@pytest.mark.slow
def test_a_real_slurm_signals_requeues_and_finishes_jobs(slurm, here, monkeypatch):
    (here / ODD).mkdir()
    monkeypatch.chdir(here / ODD)
    job = changed(MODEL, {"rate.bias": {"skew": 3}, "rate.trajectories": 12_000_000})
    unbroken = hpcdyn.run(job)
    for launcher in "srun", "mpiexec":
        name = f"it's by {launcher}"
        command("slurm", write_job(job, f"{name}.toml"), "-n", 2, "--launcher", launcher)
        number = call("sbatch", "--parsable", f"{name}.sbatch").stdout.strip()
        until(lambda folder=Path(f"{name}.h5.checkpoint"): any(folder.glob("*.part")))
        time.sleep(1)
        assert call("scancel", "--batch", "--signal=USR1", number).returncode == 0
        until(lambda: not call("squeue", "-h").stdout)
        assert "Restarts=1" in call("scontrol", "show", "job", number).stdout
        resumed = hpcdyn.load(f"{name}.h5")
        assert (resumed.results, resumed.run["ranks"]) == (unbroken.results, 2)
        assert 0 < resumed.run["resumed_steps"] < resumed.run["steps"]

    small = write_job(changed(job, {"rate.trajectories": 50_000}), "small.toml")
    command("slurm", small, "--array", "system.beta=[3, 4]")
    call("sbatch", "small.sbatch")
    ends = {"from": "A", "to": "B"}
    write_job(COUPLED | {"paths": ends | {"moves": 4}}, "first.toml")
    write_job(
        COUPLED | {"committor": ends | {"configurations": "first.h5", "count": 9}}, "next.toml"
    )
    command("slurm", "first.toml", "next.toml")
    assert call("bash", "chain.sh").returncode == 0
    until(lambda: not call("squeue", "-h").stdout)
    assert [hpcdyn.load(f"small-{n}.h5").job["system"]["beta"] for n in (0, 1)] == [3, 4]
    assert len(hpcdyn.load("next.h5")["committor"].value) == 9

    copies = command("run", small, before=("srun", "--mpi=none", "-n", "2"))
    assert (copies.returncode, copies.stderr.count("separate copies")) == (2, 1)
    assert not [*Path().glob("small.h5*"), *here.rglob("hacked")]


HPCDYN = shlex.join([sys.executable, "-m", "hpcdyn"])


def typed_into(shell, lines):
    """Run the lines in an interactive shell that SLURM starts on a terminal."""
    keyboard, terminal = os.openpty()
    words = [*shell.split(), "--pty", "bash", "--norc", "+o", "history"]
    words = ["setsid", "--ctty", "timeout", "--foreground", "--signal=KILL", "90", *words]
    with subprocess.Popen(words, stdin=terminal, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends
            while b"bash" not in shown:  # the prompt
                shown += os.read(keyboard, 4096)
            os.write(keyboard, f"{' && '.join(lines)}; exit\n".encode())
            while piece := os.read(keyboard, 4096):
                shown += piece
    os.close(keyboard)
    assert process.returncode == 0, shown.decode(errors="replace")


@pytest.mark.slow
def test_a_job_from_an_interactive_shell_runs_on_the_ranks_that_it_asks_for(slurm, here):
    job = write_job(changed(MODEL, {"rate.trajectories": 5000}))
    command("slurm", job, "-n", 2)
    run = f"{HPCDYN} run {job} -o"
    python = f'import hpcdyn; assert hpcdyn.run("{job}").run["ranks"] == 1'
    typed_into(
        "srun --mpi=pmi2 -n2",
        [
            f"echo $({run} typed.h5)",
            "sbatch job.sbatch",
            f"sbatch -n2 --wrap '{run} serial.h5'",
            f"sbatch -n2 --wrap 'srun --mpi=pmi2 {run} own.h5'",
        ],
    )
    until(lambda: not call("squeue", "-h").stdout)
    typed_into(
        "salloc -n2 srun --interactive --preserve-env",
        [
            f"srun --mpi=pmi2 sh -c '{run} wrapped.h5; :'",
            f"{run} launched.h5 -n 2",
            f"srun --overlap --mpi=pmi2 --pty {run} terminal.h5",
            f"srun --overlap --mpi=pmi2 --pty {sys.executable} -c '{python}'",
        ],
    )
    ranks = {path.stem: hpcdyn.load(path).run["ranks"] for path in here.glob("*.h5")}
    on_two = dict.fromkeys(["job", "own", "wrapped", "launched", "terminal"], 2)
    assert ranks == {"typed": 1, "serial": 1} | on_two


def process_of_rank(rank, folder):
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            is_ours = (process / "cwd").resolve() == folder.resolve()
            if is_ours and b"hpcdyn\0run" in (process / "cmdline").read_bytes():
                variables = (process / "environ").read_bytes().split(b"\0")
                if f"PMI_RANK={rank}".encode() in variables:
                    return int(process.name)
    raise LookupError(rank)


@pytest.mark.slow
@pytest.mark.parametrize(("script", "rank"), [("srun", 1), ("mpiexec", 1), ("own", 0)])
def test_a_dead_rank_ends_the_job_and_its_checkpoint_is_kept(script, rank, slurm, here):
    job = write_job(changed(MODEL, {"rate.bias": {"skew": 3}, "rate.trajectories": 10**10}))
    if script == "own":
        line = f"srun --mpi=pmi2 {HPCDYN} run {job} --checkpoint-every 0.5"
        Path("job.sbatch").write_text(f"#!/bin/sh\n#SBATCH -n 2\n#SBATCH -o job-%j.log\n{line}\n")
    else:
        command("slurm", job, "-n", 2, "--launcher", script)
    number = call("sbatch", "--parsable", "job.sbatch").stdout.strip()
    until(Path("job.h5.checkpoint/latest.h5").exists)
    os.kill(process_of_rank(rank, here), signal.SIGKILL)
    until(lambda: not call("squeue", "-h").stdout, 60)
    state = call("scontrol", "show", "job", number).stdout
    assert ("JobState=FAILED" in state, "Restarts=0" in state) == (True, True), state
    assert script == "mpiexec" or f"Rank {rank} has died" in Path(f"job-{number}.log").read_text()
    assert hpcdyn.load("job.h5.checkpoint/latest.h5").run["steps"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["srun", "mpiexec"])
def test_a_signal_to_ranks_that_are_only_starting_requeues_the_job(launcher, slurm, here):
    starting = "touch started; exec sleep 60"
    program = {"srun": (), "mpiexec": tuple(launch_command(2))}[launcher]
    site = scripts.Site(ranks=2, launcher=launcher, program=(*program, "sh", "-c", starting))
    Path("job.sbatch").write_text(scripts.script(Path("job.toml"), [], [], site))
    number = call("sbatch", "--parsable", "job.sbatch").stdout.strip()
    until(Path("started").exists)
    call("scancel", "--batch", "--signal=USR1", number)
    until(lambda: "Restarts=1" in call("scontrol", "show", "job", number).stdout, 50)
