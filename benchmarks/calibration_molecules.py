"""The calibration's rows on alanine dipeptide.

Rows on Amber's own files of it, which are in the folder that HPCDYN_DATA names, are held to
separate OpenMM runs, or at 1000 K to long plain runs. Rows on the system of the ready jobs
kramers-1 to kramers-7 are held to plain dynamics, whose series are analysed here.
"""

from typing import Any

import numpy as np
from calibration_runs import Earlier, Job, Reference, Row, Runs, ready
from timing import DATA

SEEDS = 6


def amber(solvent: str, states: Job, kelvin: int = 300) -> Job:
    folder = DATA / "molecules" / "ala2-amber"
    files = {"topology": str(folder / "ala2.prmtop"), "positions": str(folder / "ala2.crd")}
    return {
        "system": files | {"solvent": solvent, "temperature": f"{kelvin} K"},
        "dynamics": {"integrator": "langevin", "timestep": "1 fs", "friction": "1/ps"},
        "colvars": {"phi": {"dihedral": [5, 7, 9, 15]}, "psi": {"dihedral": [7, 9, 15, 17]}},
        "states": states,
    }


BY_PHI = {"A": {"phi": ["150 deg", "-20 deg"]}, "B": {"phi": ["20 deg", "110 deg"]}}
BY_PSI = {
    "A": {"phi": ["-180 deg", "0 deg"], "psi": ["60 deg", "180 deg"]},
    "B": {"phi": ["-180 deg", "0 deg"], "psi": ["-110 deg", "0 deg"]},
}
VACUUM = amber("vacuum", BY_PHI)


def rate(job: Job, duration: float, **keys: Any) -> Job:
    times = {"duration": f"{duration} ps", "fit": [f"{duration / 2} ps", f"{duration} ps"]}
    return job | {"rate": {"from": "A", "to": "B"} | times | keys}


def in_solvent(name: str, seeds: int, **keys: Any) -> Row:
    slope = 0.00837, 0.00028  # from 112 ns
    return Row(f"rate, {name}", rate(amber("obc2", BY_PSI), 5, **keys), "rate", slope, seeds)


def when_hot(name: str, **keys: Any) -> Row:
    """Weights on a molecule soon grow heavy tails, so the barrier is made low."""
    hot = amber("vacuum", BY_PHI, 1000)
    hot["dynamics"]["friction"] = "10/ps"

    def counted(runs: Runs) -> Reference:
        found = runs.result(rate(hot, 3, run_length="500 ps", trajectories=128), 0)["rate"]
        return found.value, found.error

    return Row(f"rate, {name}", rate(hot, 3, **keys), "rate", counted, SEEDS)


RATE_ROWS = [
    # From 7,203 two-way shots, weighted by an umbrella surface.
    Row("rate, reactive flux", rate(VACUUM, 4, precision=0.15), "rate", (2.8e-6, 2e-7), SEEDS),
    in_solvent("plain trajectories", SEEDS, bias="none", trajectories=1500, spacing="0.5 ps"),
    in_solvent("long runs", 2 * SEEDS, run_length="120 ps", trajectories=64),
    when_hot("slow mode", bias="slow-mode", trajectories=4000),
    when_hot("Onsager-Machlup push", bias={"push": 0.1}, trajectories=12_000),
]

PATHS = ready("kramers-1-paths", chains=20)
STUDY = {key: table for key, table in PATHS.items() if key != "paths"}
ENDS = {"from": "alphaR", "to": "C7eq"}
FRAME = 0.02  # ps
PLAIN = STUDY | {
    "sample": {
        "trajectories": 64,
        "equilibration": "300 ps",
        "duration": "1.2 ns",
        "interval": "20 fs",
    }
}


def plain_ratio(runs: Runs, quantity: str, any_phi: bool = False) -> Reference:
    """A ratio of sums over the plain runs, with its error from their spread."""
    arrays, sums = runs.result(PLAIN, 0).arrays, []
    for phi, psi in np.degrees(np.stack([arrays["series/phi"], arrays["series/psi"]], axis=1)):
        states = ((psi > -110) & (psi < 0)) + 2 * ((psi > 130) | (psi < -160))
        states *= any_phi | (phi < 0)
        visits = np.flatnonzero(states)
        frames = np.arange(visits[0], visits[-1])
        passed = np.searchsorted(visits, frames, side="right")
        last, coming = states[visits[passed - 1]], states[visits[passed]]
        leaves, near = (states[frames] > 0) & (last != coming), np.abs(psi[frames] - 80) < 2
        ratios = {
            "rate": ((leaves & (last == 1)).sum(), FRAME * (last == 1).sum()),
            "duration": (FRAME * ((last != coming) & ~leaves).sum(), leaves.sum()),
            # A path reversed is as likely, so the state before counts as well as the state after.
            "committor": ((last + coming - 2)[near].sum(), 2 * near.sum()),
        }
        sums.append(ratios[quantity])
    top, bottom = np.array(sums, float).T
    ratio = top.sum() / bottom.sum()
    return ratio, (top - ratio * bottom).std(ddof=1) / bottom.mean() / np.sqrt(len(top))


def plain_mean(runs: Runs) -> Reference:
    mean = runs.result(PLAIN, 0)["mean"]
    return mean.value[0], mean.error[0]


SHOTS = STUDY | {"committor": ENDS | {"configurations": Earlier(PATHS), "count": 128, "shots": 8}}
TENSOR = ready("kramers-5-diffusion", precision=0.1)
SURFACE = ready("kramers-4-pmf", windows=[16, 2], walkers=8, duration="24 ps")
FILES = {"pmf": Earlier(SURFACE), "diffusion": Earlier(TENSOR)}
SHORT_RUNS = {"trajectories": 32, "equilibration": "100 ps", "duration": "300 ps"}
CLD = {
    "system": {"temperature": "300 K"},
    "data": {"file": Earlier(STUDY | {"sample": SHORT_RUNS | {"interval": "0.1 ps"}})},
    "states": {name: {"psi": state["psi"]} for name, state in STUDY["states"].items()},
    "cld": ENDS | {"coordinate": "psi", "precision": 0.1, "bootstrap": 12},
}
STUDY_ROWS = [
    Row("paths", PATHS, "duration", lambda runs: plain_ratio(runs, "duration"), SEEDS),
    Row(
        "committor, at psi = 80 deg",
        STUDY | {"committor": ENDS | {"colvars": "psi", "points": ["80 deg"], "shots": 320}},
        "committor",
        lambda runs: plain_ratio(runs, "committor"),
        6 * SEEDS,
        0,
        remarks=("poor-colvars",),
    ),
    Row(
        "select, rms error of psi alone",
        STUDY | {"select": {"committor": Earlier(SHOTS), "candidates": ["psi"]}},
        "rms_error",
        None,
        SEEDS,
    ),
    Row("diffusion, of psi", TENSOR, "tensor", None, SEEDS, (0, 0)),
    Row(
        "kramers",
        STUDY | {"kramers": ENDS | {"colvars": ["psi", "theta"]} | FILES},
        "rate",
        lambda runs: plain_ratio(runs, "rate"),
        SEEDS,
        approximate=True,
    ),
    Row(
        "cld, rate along psi",
        CLD,
        "rate",
        lambda runs: plain_ratio(runs, "rate", True),
        SEEDS,
        approximate=True,
    ),
    Row(
        "sample, mean of phi",
        STUDY | {"sample": {"trajectories": 16, "equilibration": "100 ps", "duration": "50 ps"}},
        "mean",
        plain_mean,
        SEEDS,
        0,
    ),
]


def pmf_row(name: str, seeds: int, **keys: Any) -> Row:
    job = VACUUM | {"pmf": {"colvars": "phi", "bins": 72} | keys}
    reference = 11.76, 0.13  # C7ax less C7eq, from 576 windows of 70 ps in phi and psi
    return Row(f"pmf, {name}", job, "state_free_energy", reference, seeds, 1)


PMF_ROWS = [
    pmf_row("replica exchange", SEEDS, precision=0.1),
    pmf_row("plain windows", 10, exchange=False, walkers=8),
    pmf_row("Wang-Landau", SEEDS, sampler="wang-landau"),
]

STRING = ready("string-alanine", images=12, walkers=8, sampling="0.5 ps")
PULL = {"colvar": "psi", "start": "60 deg", "displacement": "100 deg", "duration": "2 ps"}
PULL |= {"spring": "1000 kJ/mol/rad**2", "trajectories": 128, "reverse": True}
OTHER_ROWS = [
    Row("string, barrier", STRING, "barrier", None, 4 * SEEDS),
    Row("pull, of psi", VACUUM | {"pull": PULL}, "free_energy", None, SEEDS),
]

MOLECULE_ROWS = [*RATE_ROWS, *STUDY_ROWS, *PMF_ROWS, *OTHER_ROWS]
