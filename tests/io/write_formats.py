"""Stores a result and a checkpoint of each method under formats/vN, unless they are there already.

Beside each is what it holds, as JSON, for test_formats.py to compare with.
"""

import json
import os
import sys
from contextlib import chdir
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from small_jobs import JOBS
from support import COUPLED, changed, contents, stop_at, typed, whole

import hpcdyn
from hpcdyn.checkpoint.folder import load_latest
from hpcdyn.io.store import FORMAT_VERSION

ENDS = {"from": "A", "to": "B"}
SMALL = {
    "sample": typed("x^2", {"x": 0}, sample={"trajectories": 150, "duration": 8, "interval": 2}),
    "rate": changed(JOBS["reactive-flux"], {"rate.trajectories": 2000, "rate.interval": 0.25}),
    "ensemble": changed(JOBS["ensemble"], {"rate.populations": 4, "rate.walkers": 40}),
    "ensemble-shots": JOBS["ensemble-shots"],
    "study": typed(
        "3*(x^2 - 1)^2 + 0.3*x",
        {"x": -1},
        dynamics={"integrator": "brownian", "timestep": 0.002, "diffusion": 1},
        states={"A": {"x": [-9, -0.9]}, "B": {"x": [0.9, 9]}},
        study=ENDS
        | {
            "precision": 0.5,
            "skip": ["flux", "path"],
            "stages": {
                "rate": {"populations": 4, "walkers": 40},
                "surface": {"windows": 5, "bins": 12, "walkers": 8},
            },
        },
    ),
    "string": typed(
        "(x^2 - 1)^2 + (y - x^2)^2 + z^2",
        {"x": -1, "y": 1, "z": 0},
        string={
            "colvars": ["x", "y"],
            "through": [[-1, 1], [1, 1]],
            "images": 5,
            "walkers": 4,
            "iterations": 3,
        },
    ),
    "pmf": changed(JOBS["umbrellas"], {"pmf.windows": 4, "pmf.bins": 6}),
    "pull": changed(JOBS["pull"], {"pull.trajectories": 200, "pull.bins": 5}),
    "paths": changed(
        COUPLED, {"paths": ENDS | {"chains": 4, "moves": 8, "keep": 1, "interval": 0.02}}
    ),
    "committor": changed(
        JOBS["committor"],
        {"committor.points": [-0.2, 0, 0.2], "committor.shots": 800, "committor.samples": 20},
    ),
    "select": changed(COUPLED, {"select.committor": "committor.h5"}),
    "diffusion": typed(
        "x^4", {"x": 0}, diffusion={"colvars": "x", "at": 0, "window": 8, "precision": 0.1}
    ),
    "kramers": changed(COUPLED, {"kramers": ENDS | {"colvars": ["x", "y"], "diffusion": 0.5}}),
    "cld": changed(JOBS["cld"], {"cld.precision": 0.1}),
}

LATE = "ensemble-shots", "study"  # stopped among the biased walkers, and in a later stage


def describe(result, name):
    Path(name).write_text(json.dumps(contents(result)) + "\n")


def write(name, job):
    stopped = Path(f"{name}-stopped.h5")
    stop_at(stopped, job, whole(job)[1] * (3 if name in LATE else 2) // 4)
    describe(load_latest(stopped), f"{name}-stopped.json")
    describe(hpcdyn.run(job, f"{name}.h5"), f"{name}.json")


if __name__ == "__main__":
    os.environ["HPCDYN_SIMD"] = "baseline"  # so that any processor can resume them
    folder = Path(__file__).parent / "formats" / f"v{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with chdir(folder):
        for name, job in SMALL.items():
            if not Path(f"{name}.h5").exists():
                write(name, job)
