"""A study of alanine dipeptide in vacuum over seeds, beside the references, with its time.

The job is for the Amber files and the states C7eq and C7ax of docs/theory/validation.md. Runs are
kept in a folder, and go on from their checkpoints. A miss is given in combined standard errors.
"""

import timing  # isort: skip

import argparse
import hashlib
from pathlib import Path

import numpy as np

import hpcdyn
from hpcdyn.results import Estimate

RATE = 3.2e-6, 0.2e-6  # 1/ps, counting every arrival
FREE_ENERGY = 11.76, 0.13  # kJ/mol
BARRIER = 32.4, 0.5  # kJ/mol
POINTS = np.array([[-75.5, 76.5], [-7.5, -64.5], [62.5, -68.5]])  # C7eq, the saddle and C7ax


def beside(estimate: Estimate | None, reference: tuple[float, float]) -> str:
    if estimate is None or estimate.value is None:
        return "none"
    miss = (estimate.value - reference[0]) / np.hypot(estimate.error, reference[1])
    return f"{estimate.value:.4g} ± {estimate.error:.2g} ({miss:+.1f})"


def offsets(result: hpcdyn.Result) -> str:
    """Of the path's start, top and end from the reference points, in degrees."""
    path = result["path"]
    if not {"phi", "psi"} <= set(path.labels):
        return "none"
    places = [path.labels.index(name) for name in ("phi", "psi")]
    found = np.array([path.value[0], result["bottleneck"].value, path.value[-1]])[:, places]
    gaps = (np.degrees(found) - POINTS + 180) % 360 - 180
    return ", ".join(f"{gap:.0f}" for gap in np.linalg.norm(gaps, axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=timing.ROOT / "build" / "study")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    key = hashlib.sha256(f"{options.job.read_text()}{options.ranks}".encode()).hexdigest()[:8]
    timing.print_machine()
    timing.print_header(
        *"seed,rate,free energy,barrier,start / top / end off by (deg),seconds".split(","),
        *("seconds by stage", "other rates / sampled", "warnings"),
    )
    for seed in range(options.first, options.first + options.seeds):
        output = f"{options.job.stem}-{key}-{seed}.h5"
        arguments = "-o", output, "-n", options.ranks, "--resume", f"--set=seed={seed}"
        timing.command("run", options.job.resolve(), *arguments, folder=str(options.folder))
        result = hpcdyn.load(options.folder / output)
        rates = result["rates"]
        ratios = zip(rates.labels[1:], rates.value[1:] / rates.value[0], strict=True)
        timing.print_row(
            seed,
            beside(result["rate"], RATE),
            beside(result["free_energy"], FREE_ENERGY),
            beside(result.results.get("barrier"), BARRIER),
            offsets(result),
            result.run["seconds"],
            ", ".join(f"{name} {each.run['seconds']:.0f}" for name, each in result.stages.items()),
            ", ".join(f"{label} {ratio:.2f}" for label, ratio in ratios),
            " ".join(warning.code for warning in result.warnings),
        )


if __name__ == "__main__":
    main()
