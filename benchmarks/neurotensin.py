"""Lange and Grubmueller's Table II: each model's rates beside the counted ones, per ns.

`python benchmarks/neurotensin.py FOLDER` first runs sample-neurotensin.toml there, unless it has.
"""

import timing  # isort: skip

import sys

MODELS = {
    "running integral": [],
    "FIT": ["cld.method=fit", "cld.potential_term=false"],
    "DIR": ["cld.method=dir", "cld.potential_term=false"],
}
RATES = "rate", "reverse_rate", "memoryless_rate", "kramers_rate"


def cell(estimate: dict, scale: float = 1000) -> str:
    if estimate["value"] is None:
        return "-"
    return f"{scale * estimate['value']:.2g} ± {scale * (estimate.get('error') or 0):.1g}"


def main(folder: str) -> None:
    jobs, ranks = timing.ROOT / "jobs", ("-n", len(timing.CORES))
    timing.command("run", jobs / "sample-neurotensin.toml", "--resume", *ranks, folder=folder)
    timing.print_header("model", "friction, per ps", "A to B", "B to A", "no memory", "Kramers")
    for name, changes in MODELS.items():
        settings = [
            f"--set={change}" for change in ["data.file=sample-neurotensin.frames/*.trr", *changes]
        ]
        output = f"--output=neurotensin-{name.split()[-1].lower()}.h5"
        words = "run", jobs / "cld-neurotensin.toml", *settings, output, "--force", *ranks
        results = timing.command(*words, folder=folder)["results"]
        timing.print_row(name, cell(results["friction"], 1), *(cell(results[r]) for r in RATES))
    limits = [results[f"observed_{rate}_interval"]["value"] for rate in RATES[:2]]
    timing.print_row(
        "counted, 95%", "", *(f"{1000 * a:.2g} to {1000 * b:.2g}" for a, b in limits), "", ""
    )


if __name__ == "__main__":
    main(sys.argv[1])
