"""[rate] with no duration on molecules: both rates over seeds, and the time that they take.

Give job files, such as one for chignolin's unfolding. With --plain each is also run on plain
trajectories, which is the independent check at a temperature where those are affordable. Runs are
kept in a folder, and go on from their checkpoints. With --efficiency, one seed is run on one rank
as well.
"""

import timing  # isort: skip

import argparse
import hashlib
from pathlib import Path
from typing import Any


def run(job: Path, changes: list[str], ranks: int, folder: Path) -> dict[str, Any]:
    key = hashlib.sha256(repr((job.read_text(), changes, ranks)).encode()).hexdigest()[:12]
    options = [f"--set={change}" for change in changes]
    output = f"{job.stem}-{key}.h5"
    return timing.command(
        "run", job, "-o", output, "-n", ranks, "--resume", *options, folder=str(folder)
    )


def with_error(entry: dict[str, Any]) -> str:
    return "none" if entry["value"] is None else f"{entry['value']:.3g} ± {entry['error']:.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--efficiency", action="store_true")
    parser.add_argument("--folder", type=Path, default=timing.ROOT / "build" / "two-states")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    cases = [([f"seed={seed}"], 2) for seed in range(1, options.seeds + 1)]
    cases += [(["seed=1", "rate.resampling=false"], 2)] * options.plain
    cases += [(["seed=1"], 1)] * options.efficiency
    timing.print_machine()
    timing.print_header(
        "job", "changes", "ranks", "rate", "reverse rate", "steps", "seconds", "warnings"
    )
    for job in options.jobs:
        for changes, ranks in cases:
            found = run(job.resolve(), options.set + changes, ranks, options.folder)
            rates = (with_error(found["results"][name]) for name in ("rate", "reverse_rate"))
            cost = float(found["run"]["steps"]), found["run"]["seconds"]
            codes = " ".join(warning["code"] for warning in found["warnings"])
            timing.print_row(job.stem, " ".join(changes), ranks, *rates, *cost, codes)


if __name__ == "__main__":
    main()
