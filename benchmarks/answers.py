"""Seconds to a rate, a path and a surface of alanine dipeptide, on one core, from the ready jobs.

The OpenMM engine would take hours over each. Its time is therefore projected: the job's steps, at
the pace of a short run on that engine with the same dynamics and restraints.
"""

import timing  # isort: skip

import subprocess
import sys
import tomllib

from molecules import SPRINGS

import hpcdyn

JOBS = timing.ROOT / "jobs"
ANSWERS = {
    "rate-alanine": ("a rate to 5% in OBC2", {}),
    "rate-alanine-vacuum": ("a rate to 5% over 14 kT, in vacuum", {}),
    "string-alanine": ("a converged path", SPRINGS),
    "pmf-alanine": ("the surface", SPRINGS),
}


def openmm_pace(name: str, restraints: dict) -> float:
    job = tomllib.loads((JOBS / f"{name}.toml").read_text())
    system = job["system"] | {"topology": JOBS / job["system"]["topology"], "engine": "openmm"}
    sample = {"trajectories": 2, "duration": "10 ps", "interval": "1 ps", "restraints": restraints}
    kept = {key: job[key] for key in ("dynamics", "colvars")}
    return timing.pace(kept | {"system": system, "sample": sample})


def main() -> None:
    timing.print_machine()
    timing.print_header("job", "answer", "steps", "seconds", "on OpenMM, projected", "gain")
    for name, (answer, restraints) in ANSWERS.items():
        run = hpcdyn.run(JOBS / f"{name}.toml").run
        seconds, theirs = run["seconds"], run["steps"] * openmm_pace(name, restraints)
        timing.print_row(name, answer, float(run["steps"]), seconds, theirs, theirs / seconds)
    helping = [sys.executable, "-m", "hpcdyn", "--help"]
    seconds = timing.best_of(lambda: subprocess.check_output(helping))
    print(f"\n`hpcdyn --help` takes {seconds:.2f} s.")


if __name__ == "__main__":
    main()
