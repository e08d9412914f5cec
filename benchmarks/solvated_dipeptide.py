"""Alanine dipeptide in water: its profile along psi and its rates, beside plain runs of GROMACS.

`python benchmarks/solvated_dipeptide.py FOLDER` takes about 25 minutes. It keeps all runs in the
folder, so it can be stopped and started again, or given more seeds.

Both programs read one topology, of Amber ff99SB-ILDN with 222 TIP3P waters in a truncated
octahedron of fixed volume. Both run Langevin dynamics at 350 K and 1/ps, with a cutoff of 0.8 nm,
hydrogens of 3 amu on the peptide, and steps of 4 fs. The box is small and hot so that plain runs
see enough transitions, so these are not the values of a dilute solution at room temperature.

Each program runs plain stretches of 0.5 ns. The rates are the transitions over the time since last
in a state, and errors are from a jackknife over halves of stretches. hpcdyn also runs [pmf].
"""

import timing  # isort: skip

import argparse
from pathlib import Path

import numpy as np
from MDAnalysis.lib.distances import calc_dihedrals
from MDAnalysis.lib.formats.libmdaxdr import XTCFile
from MDAnalysis.lib.mdamath import triclinic_box
from water_peer import BAROSTAT, THERMOSTAT, job_in, mdrun, solvate

import hpcdyn
from hpcdyn.estimators.jackknife import jackknife

TIMESTEP, STEPS, INTERVAL = 0.004, 125_000, 10  # ps; of a stretch; between its frames
CUTOFFS = {"rcoulomb": 0.8, "rvdw": 0.8}
TEMPERATURE = 350  # K
LONG_STEPS = CUTOFFS | {"dt": TIMESTEP, "nstcalcenergy": 1000, "nstcomm": 1000}
KT = 0.008314462618 * TEMPERATURE
BINS = 12
STATES = {"beta": (100, 200), "alpha_R": (-70, 10)}  # psi, in degrees
PSI = [7, 9, 15, 17]  # its atoms
METHODS = {
    "pmf": {"colvars": "psi", "bins": BINS, "windows": 6, "duration": "60 ps"},
    "sample": {"trajectories": 1, "equilibration": "20 ps"}
    | {"duration": f"{STEPS * TIMESTEP} ps", "interval": f"{INTERVAL * TIMESTEP} ps"},
}
MOVED = 2.016  # amu, to each hydrogen of the peptide from its heavy atom


def repartition_masses(topology: Path) -> None:
    """pdb2gmx lists each hydrogen after its heavy atom. The water is in another file."""
    head, start, rest = topology.read_text().partition("[ atoms ]\n")
    table, end, tail = rest.partition("[ bonds ]\n")
    rows = [row for line in table.splitlines() if (row := line.partition(";")[0].split())]
    masses, heavy = [float(row[7]) for row in rows], 0
    for atom, mass in enumerate(masses):
        if mass < 2:
            masses[atom] += MOVED
            masses[heavy] -= MOVED
        else:
            heavy = atom
    lines = [f"{' '.join(row[:7])} {mass:.3f}\n" for row, mass in zip(rows, masses, strict=True)]
    topology.write_text(head + start + "".join(lines) + end + tail)


def build(folder: Path) -> None:
    """Leaves relaxed.gro, whose box is the last of 100 ps at 1 bar."""
    solute = timing.ROOT / "jobs/alanine-dipeptide.pdb"
    solvate(folder, solute, "-bt octahedron -box 2.1", 2000, rlist=0.8, **CUTOFFS)
    repartition_masses(folder / "topol.top")
    relaxing = THERMOSTAT | BAROSTAT | {"nsteps": 25_000, "ld-seed": 1}
    mdrun(folder, "relaxed", "start", LONG_STEPS | relaxing)


def psi_on_gromacs(folder: Path, seed: int) -> np.ndarray:
    """In degrees. Each stretch starts where the one before it ended."""
    langevin = {"integrator": "sd", "tc-grps": "system", "tau-t": 1, "ref-t": TEMPERATURE}
    output = {
        "nstxout-compressed": INTERVAL,
        "compressed-x-grps": "protein",
        "compressed-x-precision": 10_000,
    }
    parameters = LONG_STEPS | langevin | output | {"nsteps": STEPS, "ld-seed": seed}
    start = f"plain{seed - 1}" if seed > 1 else "relaxed"
    mdrun(folder, f"plain{seed}", start, parameters, "-nstlist 15")
    with XTCFile(str(folder / f"plain{seed}.xtc")) as file:
        frames = [(frame.x[np.array(PSI) - 1], frame.box) for frame in file][1:]
    atoms = np.array([x for x, _ in frames]).transpose(1, 0, 2)
    return np.degrees(calc_dihedrals(*atoms, triclinic_box(*frames[0][1])))


def counted(psi: np.ndarray) -> np.ndarray:
    """From [stretch][frame]: [value or error][rate, reverse rate, alpha-R less beta, each bin]."""
    inside = np.array([(psi - low) % 360 < high - low for low, high in STATES.values()])
    visits = np.where(inside.any(axis=0), np.arange(psi.shape[1]), 0)
    since = np.take_along_axis(inside, np.maximum.accumulate(visits, axis=1)[None], axis=2)
    leaves = since & np.pad(since[::-1, :, 1:], [(0, 0), (0, 0), (0, 1)])
    bins = np.arange(BINS)[:, None, None] == (psi + 180) * BINS // 360 % BINS

    def estimate(left, stayed, seen, histogram):
        rates = left / (stayed * INTERVAL * TIMESTEP)
        shares = np.column_stack([seen[:, 1] / seen[:, 0], histogram / histogram.sum(1)[:, None]])
        return np.column_stack([rates, -KT * np.log(shares)])

    print(f"{psi.size * INTERVAL * TIMESTEP:g} ps have {leaves.sum()} transitions")
    sums = (x.reshape(len(x), 2 * len(psi), -1).sum(2).T for x in (leaves, since, inside, bins))
    return np.array(jackknife(estimate, *sums))


def on_hpcdyn(folder: Path, method: str, seed: int) -> hpcdyn.Result:
    job = job_in(folder, timestep=f"{TIMESTEP} ps", friction="1/ps")
    job["system"] |= {
        "positions": folder / "relaxed.gro",
        "cutoff": "0.8 nm",
        "temperature": f"{TEMPERATURE} K",
    }
    states = {name: {"psi": [f"{end} deg" for end in ends]} for name, ends in STATES.items()}
    job |= {"seed": seed, "colvars": {"psi": {"dihedral": PSI}}, "states": states}
    result = hpcdyn.run(job | {method: METHODS[method]}, folder / f"{method}{seed}.h5", resume=True)
    codes = [warning.code for warning in result.warnings]
    print(f"[{method}], seed {seed}: {result.run['steps']:,} steps, warnings {codes}", flush=True)
    return result


def psi_on_hpcdyn(folder: Path, seed: int) -> np.ndarray:
    return np.degrees(on_hpcdyn(folder, "sample", seed).arrays["series/psi"]).ravel()[1:]


def from_windows(folder: Path, seed: int) -> np.ndarray:
    """As counted() gives them, with no rates. A bin's free energy is -kT ln of its probability."""
    result = on_hpcdyn(folder, "pmf", seed)
    states, profile = result["state_free_energy"], result["profile"]
    zero = KT * np.log(np.exp(-profile.value / KT).sum())
    bins = zip(profile.value + zero, profile.error, strict=True)
    return np.array([*np.full((2, 2), np.nan), (states.value[1], states.error[1]), *bins]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--stretches", type=int, nargs=2, default=[8, 8], help="of GROMACS, and of [sample]"
    )
    parser.add_argument("--seeds", type=int, default=1, help="of [pmf]")
    options = parser.parse_args()
    folder = options.folder.resolve()
    build(folder)
    plain = {"GROMACS": psi_on_gromacs, "[sample]": psi_on_hpcdyn}
    columns = {
        name: counted(np.array([run(folder, seed) for seed in range(1, count + 1)]))
        for (name, run), count in zip(plain.items(), options.stretches, strict=True)
    }
    columns |= {f"[pmf], seed {1 + n}": from_windows(folder, 1 + n) for n in range(options.seeds)}
    names = ["beta to alpha-R, 1/ps", "alpha-R to beta, 1/ps", "alpha-R less beta, kJ/mol"]
    names += [f"F({(n + 0.5) * 360 / BINS - 180:g} deg), kJ/mol" for n in range(BINS)]
    timing.print_header("quantity", *columns)
    for n, name in enumerate(names):
        timing.print_row(name, *(f"{x[0, n]:.3g} +- {x[1, n]:.2g}" for x in columns.values()))


if __name__ == "__main__":
    main()
