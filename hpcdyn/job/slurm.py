"""The text of SLURM scripts. Whatever the user wrote is quoted, or else checked to be one word."""

import json
import math
import re
import shlex
import sys
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpcdyn.errors import InputError
from hpcdyn.parallel.launcher import library_name
from hpcdyn.parallel.slurm import REQUEUE

_WORD = r"[\w.,:=@%+/&|\[\]-]+"

_LINGER = 30  # seconds, for which srun lets the other ranks outlive the first to end

_START = """\
# SLURM sends USR1 shortly before the wall time. The run writes a checkpoint, and exits with 75.
again=no
trap 'again=yes' USR1
"""

_FORGET_SHELL = """\
# A job that is sent from an interactive shell inherits the settings of that shell's step.
[ -z "${SLURM_PTY_PORT-}" ] || unset "${!SLURM_PTY_@}" "${!SLURM_CPU_BIND@}"
"""

_WAIT = """\
run=$!

trap 'again=yes; kill -USR1 "$run"' USR1
trap 'again=no; kill -USR1 "$run"' TERM
if [ "$again" = yes ]; then
    sleep 1 && kill -USR1 "$run"
fi
while kill -0 "$run" 2>/dev/null; do
    wait "$run" # which a trap cuts short
done
wait "$run"
status=$?
# USR1 ends a run that is only starting, with 138 or, from MPICH's mpiexec, 10. No work is lost.
case "$again $status" in
"yes 75" | "yes 138" | "yes 10") scontrol requeue {task} ;;
esac
exit "$status"
"""


@dataclass(frozen=True, kw_only=True)
class Site:
    """What to ask of SLURM, and how hpcdyn is started there. Times are in seconds."""

    ranks: int = 1
    nodes: int | None = None
    time: float = 3600
    margin: float = 120
    partition: str | None = None
    account: str | None = None
    gpus: int | None = None
    launcher: str = "srun"
    plugin: str | None = "pmi2"
    modules: Sequence[str] = ()
    extras: Sequence[str] = ()
    program: Sequence[str] = ("hpcdyn",)
    folder: Path | None = None

    @staticmethod
    def here(**asked: Any) -> "Site":
        """With this very installation, and the current folder."""
        site = Site(**asked, program=(sys.executable, "-P", "-m", "hpcdyn"), folder=Path.cwd())
        usual = "pmix" if "Open MPI" in (library_name() or "") else "pmi2"
        return replace(site, plugin=site.plugin or usual)


def sweep_of(written: str) -> list[str]:
    """From KEY=[a, b] or KEY=a,b, a change for --set with each value."""
    key, _, text = written.partition("=")
    try:
        values = (
            [as_toml(value) for value in tomllib.loads(f"values = {text}")["values"]]
            if text.strip().startswith("[")
            else [part.strip() for part in text.split(",")]
        )
    except ValueError:
        values = []
    if not key or not values or not all(values):
        raise InputError(
            f"\"{written}\" should be a key and its values, as in 'system.beta=[8, 12]'."
        )
    return [f"{key}={value}" for value in values]


def script(job: Path, changes: Sequence[str], sweep: Sequence[str], site: Site) -> str:
    """An array's task N writes the job's name with -N."""
    name = re.sub(r"[^A-Za-z0-9_.-]", "_", job.stem)[:60]
    asked = {
        "job-name": name,
        "output": f"{name}-%A_%a.log" if sweep else f"{name}-%j.log",
        "open-mode": "append",
        "array": f"0-{len(sweep) - 1}" if sweep else None,
        "partition": site.partition,
        "account": site.account,
        "nodes": site.nodes,
        "ntasks": site.ranks,
        "cpus-per-task": 1,
        "gpus-per-node": site.gpus,
        "time": _wall_time(site.time),
        "signal": f"B:USR1@{min(math.ceil(site.margin), 65_535)}",
    }
    options = [f"--{key}={value}" for key, value in asked.items() if value is not None]
    options += ["--requeue", *site.extras]
    for option in options:
        if not re.fullmatch(f"-{_WORD}", option):
            raise InputError(
                f"{json.dumps(option)} cannot be an #SBATCH line. Give one word, such as --mem=4G."
            )
    lines = ["#!/bin/bash", *(f"#SBATCH {option}" for option in options), "", _START]
    lines += [_FORGET_SHELL] * (site.launcher == "srun")
    lines += [f"module load {_quoted(module)} || exit 1" for module in site.modules]
    lines += [f"cd {_quoted(site.folder)} || exit 1"] if site.folder else []
    changes = [*changes, *["system.engine=openmm"] * bool(site.gpus)]
    words = [*map(_quoted, site.program), "run", "--resume"]
    if site.launcher == "srun":
        # To kill on a bad exit would cut the root short when another rank ends with 75.
        words.insert(0, f"srun --mpi={_quoted(site.plugin)} --kill-on-bad-exit=0 --wait={_LINGER}")
    else:
        words.append('-n "$SLURM_NTASKS"')
    words += [f"--set={_quoted(change)}" for change in changes]
    if sweep:
        lines.append(f"stem={_quoted(job.stem)}")
        lines.append(f"changes=({' '.join(map(_quoted, sweep))})")
        words.append('--set="${changes[SLURM_ARRAY_TASK_ID]}"')
        words.append('--output="$stem-$SLURM_ARRAY_TASK_ID.h5"')
    task = '"${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"' if sweep else '"$SLURM_JOB_ID"'
    if site.ranks > 1:
        lines.append(f"export {REQUEUE}={task} # which the run requeues if it loses a node")
    lines.append(" ".join([*words, "--", _quoted(job), "&"]))
    return "\n".join([*lines, _WAIT.replace("{task}", task)])


def chain(scripts: Sequence[Path], folder: Path | None) -> str:
    lines = [
        "#!/bin/bash",
        "# Submits each job to start when the one before has succeeded.",
        "set -eu",
    ]
    lines += [f"cd {_quoted(folder)}"] if folder else []
    for place, path in enumerate(scripts):
        after = ' --dependency="afterok:${last%%;*}" --kill-on-invalid-dep=yes' * bool(place)
        lines += [f"last=$(sbatch --parsable{after} ./{_quoted(path)})", 'echo "Submitted $last"']
    return "\n".join(lines) + "\n"


def _wall_time(seconds: float) -> str:
    if math.isinf(seconds):
        return "UNLIMITED"
    minutes = math.ceil(seconds / 60)
    return f"{minutes // 60}:{minutes % 60:02d}:00"


def _quoted(text: object) -> str:
    """sbatch refuses a carriage return, and shellcheck doubts a $ or ` within single quotes."""
    if re.search(r"[\x00-\x1f]", str(text)):
        raise InputError(f"{json.dumps(str(text))} has a control character. Remove it.")
    if re.search(r"[$`\\]", str(text)):
        return '"' + re.sub(r'([$`\\"])', r"\\\1", str(text)) + '"'
    return shlex.quote(str(text))


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items())
            + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False, default=str)
    )
