"""Strong and weak scaling of a rate and a string, as measured. projection.py goes further.

`python benchmarks/scaling.py [--ranks 1 2 4] [--launcher "srun --mpi=pmi2"]` writes scaling.png.
scaling.sbatch runs it on a cluster.
"""

import timing  # isort: skip

import argparse
import shlex
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

# Each job, the key that sets its size, the size for a rank, and other changes.
JOBS = {
    "rate": (
        "rate-alanine",
        "rate.trajectories",
        3072,
        ["rate={from='extended', to='helix', duration='3 ps', bias='none'}"],
    ),
    "string": ("string-alanine", "string.walkers", 32, ["string.iterations=24"]),
}


def changes_for(name: str, scale: int) -> tuple[Path, list[str]]:
    job, key, size, others = JOBS[name]
    return timing.ROOT / "jobs" / f"{job}.toml", [*others, f"{key}={size * scale}"]


def measure(name: str, scale: int, ranks: int, launcher: str | None) -> dict:
    job, changes = changes_for(name, scale)
    start = {"before": [*shlex.split(launcher), "-n", str(ranks)]} if launcher else {}
    words = (
        "run",
        job,
        *(f"--set={change}" for change in changes),
        *([] if launcher else ["-n", ranks]),
    )
    with tempfile.TemporaryDirectory(dir=".") as folder:  # which every node can see
        return timing.command(*words, folder=folder, **start)


def fastest(name: str, cases: list[tuple[int, int]], launcher: str | None) -> list[dict]:
    """Of each scale and rank count. They take turns, since a machine has slow minutes."""
    passes = [[measure(name, *case, launcher) for case in cases] for _ in range(timing.REPEATS)]
    return [min(runs, key=lambda run: run["run"]["seconds"]) for runs in zip(*passes, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--launcher")
    parser.add_argument("--output", default="scaling.png")
    options = parser.parse_args()
    counts = sorted(options.ranks)
    figure = Figure((9, 3.4), layout="constrained")
    timing.print_machine()
    timing.print_header(
        "job", "ranks", "strong, s", "efficiency", "weak, s", "efficiency", "same bits"
    )
    for name, axes in zip(JOBS, figure.subplots(1, 2), strict=True):
        cases = [(counts[-1], n) for n in counts] + [(n, n) for n in counts[:-1]]
        best = fastest(name, cases, options.launcher)
        strong, weak = best[: len(counts)], [*best[len(counts) :], best[len(counts) - 1]]
        seconds = np.array([[run["run"]["seconds"] for run in runs] for runs in (strong, weak)])
        paces = (
            np.array([[run["run"]["steps"] for run in runs] for runs in (strong, weak)])
            / seconds
            / counts
        )
        shares = paces / paces[:, :1]
        for k, ranks in enumerate(counts):
            same = "yes" if strong[k]["results"] == strong[0]["results"] else "no"
            timing.print_row(
                name, ranks, seconds[0, k], shares[0, k], seconds[1, k], shares[1, k], same
            )
        axes.plot(counts, shares[0], "o-", label="strong, measured")
        axes.plot(counts, shares[1], "s-", fillstyle="none", label="weak, measured")
        axes.set(title=name, xscale="log", xlabel="ranks", ylabel="efficiency", ylim=(0, 1.1))
        axes.legend(frameon=False, loc="lower left")
    figure.savefig(options.output, dpi=110)


if __name__ == "__main__":
    main()
