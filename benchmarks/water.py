"""Explicit water on one core, beside GROMACS with the same cutoff and time step.

`python benchmarks/water.py [FOLDER]` takes two minutes, and keeps its inputs in the folder if one
is given. GROMACS runs its fastest dynamics, leapfrog with velocity rescaling, and hpcdyn runs
Langevin dynamics. Neither is charged for its set-up. The errors are the rms differences of the
forces from those of GROMACS's own PME on a fine mesh, over the rms force. The drift is that of the
total energy over 10 ps with no thermostat.
"""

import timing  # isort: skip

import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from water_peer import SYSTEMS, THERMOSTAT, TIMESTEP, engine_of, gmx, grompp, job_in, mdrun, solvate

from hpcdyn.engines import Record

ATOM_STEPS = 4_000_000  # of each timed run
SHORT = 100  # steps of a short segment
FREE = 5000  # steps at constant energy
CONVERGED = {"fourierspacing": 0.05, "pme-order": 6, "ewald-rtol": 1e-6}


def gromacs_forces(folder: Path, parameters: dict) -> np.ndarray:
    grompp(folder, "forces", "start", {"continuation": "yes", "nstfout": 1} | parameters)
    gmx(folder, "mdrun -nt 1 -deffnm forces -rerun start.gro")
    with TRRFile(str(folder / "forces.trr")) as file:
        return file.read().f.astype(float).ravel()


def row(folder: Path) -> list[object]:
    engine = engine_of(job_in(folder, friction="1/ps"))
    atoms, start = engine.system.size // 3, engine.system.copies(1)
    steps = SHORT * max(2, ATOM_STEPS // (atoms * SHORT))
    walkers = engine.walkers(engine.geometry.constrained(start), 1, 0)
    grompp(folder, "timed", "start", THERMOSTAT | {"continuation": "yes"})

    def ours(length: int) -> float:
        started = time.process_time()
        for _ in range(steps // length):
            engine.run(walkers, length)
        return (time.process_time() - started) / steps

    def theirs(length: int) -> float:
        return gmx(folder, f"mdrun -nt 1 -s timed.tpr -noconfout -nsteps {length}")

    times = [[theirs(0), theirs(steps), ours(steps), ours(SHORT)] for _ in range(timing.PASSES)]
    idle, busy, long, short = 1000 * np.min(times, axis=0)
    peer, exact = (busy - idle) / steps, gromacs_forces(folder, CONVERGED)
    forces = gromacs_forces(folder, {}), engine.evaluate(start)[1][:, 0]
    errors = [f"{np.linalg.norm(each - exact) / np.linalg.norm(exact):.1e}" for each in forces]
    return [atoms, peer, long, peer / long, short, *errors]


def drifts(folder: Path) -> list[str]:
    """GROMACS's and ours, in kJ/mol/ps for each atom."""
    mdrun(folder, "free", "start", {"nsteps": FREE, "continuation": "yes"})
    theirs = re.search(r"drift: (\S+)", (folder / "free.log").read_text())[1]
    engine = engine_of(job_in(folder, integrator="verlet"))
    walkers = engine.walkers(engine.geometry.constrained(engine.system.copies(1)), 1, 0)
    frames = engine.run(walkers, FREE, record=Record(100, velocities=True, energies=True))
    totals = frames.energies[:, 0, 0] + engine.system.masses @ frames.velocities[..., 0].T ** 2 / 2
    slope = np.polyfit(100 * TIMESTEP * np.arange(len(totals)), totals, 1)[0]
    return [f"{float(theirs):.1e}", f"{3 * slope / engine.system.size:.1e}"]


def main(folder: Path) -> None:
    timing.print_machine()
    timing.print_header(
        *("system", "atoms", "GROMACS, ms per step", "hpcdyn", "ratio"),
        *(f"hpcdyn in segments of {SHORT} steps", "GROMACS's force error", "hpcdyn's"),
    )
    for name, (solute, box, steps) in SYSTEMS.items():
        if solute is None or solute.exists():
            solvate(folder / name, solute, box, steps)
            timing.print_row(name, *row(folder / name))
    timing.print_header("system", "GROMACS's drift, kJ/mol/ps for each atom", "hpcdyn's")
    timing.print_row("dipeptide", *drifts(folder / "dipeptide"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve())
