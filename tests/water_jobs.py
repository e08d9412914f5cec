"""A brief job for each method, in a tiny box of water at 1 bar.

As a script under MPI, this stops each job that is named partway, and resumes it.
"""

import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

import numpy as np
from solvated import solvated

import hpcdyn
from hpcdyn.engines import Engine
from hpcdyn.errors import Paused
from hpcdyn.job.running import Request, execute
from hpcdyn.sampling import equilibration, volume
from hpcdyn.sampling.coordinate import flatten, scan

PAIR = {"from": "A", "to": "B"}
BRIEF = {"equilibration": "0.1 ps", "duration": "0.1 ps"}
SPAN = {"colvars": "d", "range": ["0.3 nm", "0.4 nm"], "bins": 3, "windows": 3, "walkers": 2}
METHODS = {
    "sample": {"sample": {"trajectories": 7, "equilibration": "0.1 ps", "duration": "0.5 ps"}},
    "pull": {
        "pull": {"colvar": "d", "start": "0.35 nm", "displacement": "0.05 nm", "trajectories": 9}
        | {"spring": "5000 kJ/mol/nm^2", **BRIEF}
    },
    "plain windows": {
        "pmf": SPAN | {"exchange": False, "equilibration": "0.6 ps", "duration": "3 ps"}
    },
    "exchange": {"pmf": SPAN | {"windows": 2, "equilibration": "0.6 ps", "duration": "2 ps"}},
    "counted rate": {"rate": PAIR | BRIEF | {"trajectories": 4, "run_length": "0.4 ps"}},
    "skewed rate": {
        "rate": PAIR | BRIEF | {"trajectories": 4, "bias": {"skew": 2, "direction": "d"}}
    },
    "flux": {
        "rate": PAIR | BRIEF | {"duration": "0.6 ps", "trajectories": 24, "bias": "reactive-flux"}
    },
    "ensemble": {"rate": PAIR | {"populations": 4, "walkers": 16, "steps": 10_000}},
    "string": {
        "string": {"colvars": "d", "through": [["0.3 nm"], ["0.4 nm"]], "images": 4, "walkers": 2}
        | {"iterations": 1, "sampling": "0.6 ps"}
    },
    "committor": {
        "committor": PAIR
        | {"colvars": "d", "points": [["0.35 nm"]], "shots": 34, "samples": 2}
        | {"equilibration": "0.1 ps"}
    },
    "paths": {"paths": PAIR | {"chains": 3, "moves": 4}},
    "diffusion": {
        "diffusion": {"colvars": "d", "at": ["0.35 nm"], "max_lag": "0.02 ps", "steps": 1}
        | {"equilibration": "0.1 ps"}
    },
}


def water_job(name):
    states = {"A": {"d": ["0 nm", "0.32 nm"]}, "B": {"d": ["0.42 nm", "3 nm"]}}
    dynamics = {"timestep": "4 fs", "friction": "1/ps", "pressure": "1 bar"}
    job = solvated(shape="tiny", nonbondedCutoff=0.5)
    oxygens = np.array(job["system"]["positions"]._value)[::3]
    misses = np.abs(np.linalg.norm(oxygens - oxygens[0], axis=1) - 0.35)
    colvars = {"d": {"distance": [1, 1 + 3 * int(misses.argmin())]}}
    return job | {"colvars": colvars, "states": states, "dynamics": dynamics} | METHODS[name]


@contextmanager
def brief_pilots():
    """No job key shortens these."""
    with (
        mock.patch.multiple(volume, MOST_ROUNDS=1, MOVES=10),
        mock.patch.multiple(equilibration, LENGTHS=(16,), _WARM_UP=(1, 32)),
        mock.patch.dict(equilibration._MOST_SEGMENTS, molecule=16),
        mock.patch.multiple(flatten, ROUNDS=(4,), LENGTHS=(32,) * 3, SHORTEST=32),
        mock.patch.object(scan, "DWELL", 1),
        mock.patch.dict(scan.CELLS, line=8),
    ):
        yield


def run_in_two_parts(job, output, after):
    """The first part ends once a rank has taken so many steps."""
    taken, run = [0], Engine.run

    def counted(engine, walkers, steps, **options):
        frames = run(engine, walkers, steps, **options)
        taken[0] += steps * len(walkers)
        return frames

    with mock.patch.object(Engine, "run", counted), suppress(Paused):
        execute(Request(job, output, must_stop=lambda: taken[0] > after))
    hpcdyn.run(job, output, resume=True)


if __name__ == "__main__":
    for name, after in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        with brief_pilots():
            run_in_two_parts(water_job(name), Path(f"{name}.h5"), int(after))
