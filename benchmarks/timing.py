"""What the benchmarks share. Import it first: it holds every library to one core."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

CORES = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, CORES[-1:])
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OPENMM_CPU_THREADS="1")

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("HPCDYN_DATA", ROOT.parent / "shared" / "data"))
REPEATS = 3  # the best is reported, for hpcdyn and its peers alike
PASSES = 2


def best_of(work: Callable[[], object]) -> float:
    """Seconds, after one untimed call that lets a peer compile."""
    work()
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def least(rows: Callable[[], Iterable[tuple[Any, list[float]]]]) -> dict[Any, list[float]]:
    """Each time's least over passes through a whole table, since a machine has slow minutes."""
    passes = [dict(rows()) for _ in range(PASSES)]
    return {name: list(map(min, *(one[name] for one in passes))) for name in passes[0]}


def pace(job: dict[str, Any], instruction_set: str = "") -> float:
    """Seconds per trajectory-step of a whole job, as its result reports them."""
    import hpcdyn

    with mock.patch.dict(os.environ, {"HPCDYN_SIMD": instruction_set} if instruction_set else {}):
        runs = [hpcdyn.run(job).run for _ in range(REPEATS)]
    return min(run["seconds"] / run["steps"] for run in runs)


def command(*arguments: object, folder: str, before: Sequence[str] = ()) -> dict[str, Any]:
    """The JSON of an hpcdyn command that may use every core."""
    done = subprocess.run(
        [*before, sys.executable, "-m", "hpcdyn", *map(str, arguments), "--json"],
        cwd=folder,
        stdout=subprocess.PIPE,
        check=True,
        preexec_fn=lambda: os.sched_setaffinity(0, CORES),
    )
    return json.loads(done.stdout)


def print_machine() -> None:
    from hpcdyn import kernels

    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(":")[1] for line in lines if "model name" in line), platform.machine())
    print(f"{name.strip()}, {kernels.preferred()} kernels")


def print_row(*cells: object) -> None:
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|" + "---|" * len(names))
