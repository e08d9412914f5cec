"""TIP3P water's properties on hpcdyn and on GROMACS, in a box of about 220 molecules.

`python benchmarks/liquid.py FOLDER [ROUNDS]` adds rounds to those in the folder until it has that
many, 8 by default, so it can be stopped and started again. In a round each program runs 100 ps at
300 K and 1 bar, for the density and the compressibility. It then runs 40 ps at constant energy and
volume, for g(r) of the oxygens and the diffusion coefficient, which is that of this small box.
Such a run keeps the energy that it starts with, so its temperature is several kelvin off, and that
moves the diffusion by 1.3% for each kelvin. So a line through the rounds brings it to 300 K.
A round takes a minute. Errors are from the scatter of the rounds, each of which has its own seed.
"""

import timing  # isort: skip

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from MDAnalysis.lib.distances import self_distance_array
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from water_peer import BAROSTAT, THERMOSTAT, TIMESTEP, engine_of, job_in, mdrun, solvate

from hpcdyn.engines import Dynamics, Record
from hpcdyn.engines.dynamics import BAR

SETTLING, LENGTHS, INTERVAL = 5000, (50_000, 20_000), 100  # steps
CUTOFF = 0.8  # nm, which leaves this box room to breathe
EDGES = np.arange(0.24, 0.8, 0.01)  # nm, of g(r)
GRAMS, WATER, KT = 1.66054e-3, 18.0154, 0.008314462618 * 300


def on_hpcdyn(folder: Path, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The volumes at constant pressure; and the positions and temperature at constant energy.

    The temperature is that of the molecules' centres, which the time step hardly biases.
    """
    job = job_in(folder, friction="1/ps", pressure="1 bar")
    job["system"]["cutoff"] = f"{CUTOFF} nm"
    engine = engine_of(job)
    start = engine.geometry.constrained(engine.system.copies(1))
    walkers = engine.walkers(start, seed, 0)
    engine.run(walkers, SETTLING, dynamics=replace(engine.setup.dynamics, pressure=None))
    free, record = walkers.take([0]), Record(INTERVAL, positions=True, velocities=True)
    frames = engine.run(free, LENGTHS[1], dynamics=Dynamics("verlet", TIMESTEP), record=record)
    boxes = engine.run(walkers, LENGTHS[0], record=Record(INTERVAL)).boxes[..., 0]
    count = len(frames.values)
    momenta = (
        (frames.velocities[..., 0] * engine.system.masses).reshape(count, -1, 3, 3).sum(axis=2)
    )
    temperature = 300 * momenta.var(axis=1, ddof=1).mean() / (WATER * KT)
    volumes = np.linalg.det(boxes.reshape(-1, 3, 3))
    return volumes, frames.positions.reshape(count, -1, 3), temperature


def on_gromacs(folder: Path, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    common = {"rcoulomb": CUTOFF, "rvdw": CUTOFF, "nstxout": INTERVAL, "ld-seed": seed}
    fresh = {"gen-vel": "yes", "gen-seed": seed, "nsteps": SETTLING, "tau-t": 0.2}
    mdrun(folder, f"settled{seed}", "start", common | THERMOSTAT | fresh)
    runs = []
    for name, steps, more in zip(("npt", "nve"), LENGTHS, (THERMOSTAT | BAROSTAT, {}), strict=True):
        mdrun(folder, f"{name}{seed}", f"settled{seed}", common | more | {"nsteps": steps})
        with TRRFile(str(folder / f"{name}{seed}.trr")) as file:
            runs.append([(np.linalg.det(frame.box), frame.x.copy()) for frame in file][1:])
    averages = (folder / f"nve{seed}.log").read_text().partition("A V E R A G E S")[2]
    names, values = re.search(r"(.*Temperature.*)\n(.*)", averages).groups()
    temperature = float(values.split()[names.index("Temperature") // 15])  # columns are 15 wide
    return np.array([v for v, _ in runs[0]]), np.array([x for _, x in runs[1]]), temperature


def properties(
    volumes: np.ndarray, positions: np.ndarray, temperature: float, edge: float
) -> np.ndarray:
    oxygens, volumes = positions[:, ::3], volumes[len(volumes) // 20 :]
    count, cell = oxygens.shape[1], np.array([*[edge] * 3, 90, 90, 90])
    pairs = sum(np.histogram(self_distance_array(x, cell), EDGES)[0] for x in oxygens)
    shells = 4 * np.pi / 3 * np.diff(EDGES**3) / edge**3 * count * (count - 1) / 2 * len(oxygens)
    moves = np.diff(oxygens, axis=0)
    moves -= edge * np.round(moves / edge)
    paths = np.cumsum(moves - moves.mean(axis=1, keepdims=True), axis=0)
    early, late = (np.mean((paths[lag:] - paths[:-lag]) ** 2) for lag in (5, 25))
    g = pairs / shells
    return np.array(
        [
            GRAMS * WATER * count * np.mean(1 / volumes),
            1e6 * BAR * volumes.var() / (KT * volumes.mean()),
            1e3 * (late - early) / (2 * 20 * INTERVAL * TIMESTEP),
            temperature,
            *g[[3, 11, 21, 44]],
        ]
    )


def diffusion_at_300(rows: np.ndarray) -> np.ndarray:
    """[program][value or error], from lines of one slope. ``rows`` is
    [program][round][property]."""
    programs = np.eye(2).repeat(rows.shape[1], axis=0)
    design = np.column_stack([programs, rows[..., 3].ravel() - 300])
    fit, (misses,), *_ = np.linalg.lstsq(design, rows[..., 2].ravel())
    variances = misses / (len(design) - 3) * np.diag(np.linalg.inv(design.T @ design))
    return np.column_stack([fit, np.sqrt(variances)])[:2]


def main(folder: Path, rounds: int) -> None:
    solvate(folder, None, "-box 1.876", 2000, rcoulomb=CUTOFF, rvdw=CUTOFF, rlist=CUTOFF)
    edge = float((folder / "start.gro").read_text().split()[-1])
    means, tables = [], []
    for program in on_hpcdyn, on_gromacs:
        rows = []
        for seed in range(1, rounds + 1):
            if not (path := folder / f"{program.__name__}{seed}.npy").exists():
                np.save(path, properties(*program(folder, seed), edge))
            rows.append(np.load(path))
        tables.append(rows)
        means.append((np.mean(rows, axis=0), np.std(rows, axis=0, ddof=1) / np.sqrt(rounds)))
    names = ["density, g/cm^3", "compressibility, 1e-6/bar", "diffusion, 1e-5 cm^2/s"]
    names.append("temperature at constant energy, K")
    names += [f"g({EDGES[n] + 0.005:.3f} nm)" for n in (3, 11, 21, 44)]
    timing.print_header("property", "hpcdyn", "GROMACS")
    for n, name in enumerate(names):
        timing.print_row(name, *(f"{mean[n]:.4g} +- {error[n]:.1g}" for mean, error in means))
    cells = (f"{value:.3g} +- {error:.2g}" for value, error in diffusion_at_300(np.array(tables)))
    timing.print_row("diffusion at 300 K", *cells)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), int(sys.argv[2]) if sys.argv[2:] else 8)
