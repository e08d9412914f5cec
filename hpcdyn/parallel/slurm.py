"""What a process can tell of the SLURM step that it runs in, and how it ends that step."""

import atexit
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

REQUEUE = "HPCDYN_REQUEUE"

# It waits for a line from its rank. If the pipe closes without one, the rank has died.
_WATCH = """\
trap '' HUP INT TERM USR1 PIPE
read -r _ && exit
sleep 1
echo "$3" >&2
exec "$1" --signal=KILL "$2" 2>/dev/null
"""


def is_task() -> bool:
    """Whether srun started this process, or a script that wraps it, as a task of a step.

    A step's variables cannot tell. A shell from `srun --pty` has them, and passes them to all
    that is typed into it, and to any batch script that is sent from it.
    """
    try:
        task = int(os.environ["SLURM_TASK_PID"])
        words = _command(task)
        status = Path(f"/proc/{task}/stat").read_bytes().rpartition(b")")[2].split()
        parent, terminal = int(status[1]), int(status[4])
        output = Path(f"/proc/{task}/fd/1").readlink()
    except (KeyError, ValueError, OSError):
        return False
    with suppress(OSError):  # a site may hide other users' processes
        if b".batch]" in b" ".join(_command(parent)):
            return False
    if any(word.endswith(b"/slurm_script") for word in words):
        return False
    # Under --pty, task 0 has a terminal and the others' output is thrown away. Any program but
    # hpcdyn itself may then be an interactive one, whose other copies have long since ended.
    is_hpcdyn = task == os.getpid() and b"hpcdyn" in [word.rpartition(b"/")[2] for word in words]
    return is_hpcdyn or not (terminal or output == Path(os.devnull))


def end_step_if_killed(rank: int) -> None:
    """By default srun lets a step outlive a task, and the other ranks would wait for good.

    A killed process can do nothing, so a small one beside it cancels the step.
    """
    job, step = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_STEP_ID")
    scancel = shutil.which("scancel")
    if not (job and step and scancel):
        return
    message = (
        f"Rank {rank} has died, so the run ends. If it was killed for its memory, ask for more. "
        "Any checkpoint is kept: add --resume to go on."
    )
    with suppress(OSError):
        watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, "sh", scancel, f"{job}.{step}", message],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        atexit.register(watcher.communicate, b"\n")


def requeue() -> None:
    """The job that a written script has named, if SLURM can be reached from here."""
    if job := os.environ.get(REQUEUE):
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(["scontrol", "requeue", job], capture_output=True, timeout=10)


def _command(process: int) -> list[bytes]:
    return Path(f"/proc/{process}/cmdline").read_bytes().rstrip(b"\0").split(b"\0")
