"""Molecules on one core, beside OpenMM and GROMACS. Times are us per trajectory-step.

hpcdyn's times are those of whole jobs that record two dihedrals, on each instruction set.
With --sizes, this times ever longer peptides, to find where OpenMM overtakes the lanes.
"""

import timing  # isort: skip

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import molecule_peers as peers
import numpy as np
import openmm
from peptides import FORCE_FIELD, write_peptide

from hpcdyn import kernels
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import make_plan

MOLECULES = timing.DATA / "molecules"
DYNAMICS = {"integrator": "langevin", "timestep": "1 fs", "friction": "1/ps"}
DIPEPTIDE = {"topology": timing.ROOT / "jobs/alanine-dipeptide.pdb", "forcefield": FORCE_FIELD}
DIHEDRALS = {"phi": [5, 7, 9, 15], "psi": [7, 9, 15, 17]}
SPRINGS = {name: {"at": "0 deg", "spring": "500 kJ/mol/rad**2"} for name in DIHEDRALS}
MICRO = 1e6
SETS = kernels.available()[::-1]


def cases() -> Iterator[tuple[str, dict]]:
    yield "alanine dipeptide, vacuum", DIPEPTIDE
    yield "alanine dipeptide, OBC2", DIPEPTIDE | {"solvent": "obc2"}
    if not MOLECULES.is_dir():
        print("(The larger molecules need the folder that HPCDYN_DATA names.)")
        return
    deca = MOLECULES / "deca-alanine"
    charmm = [deca / "top_all22_prot.inp", deca / "par_all22_prot.inp"]
    files = {"topology": deca / "da.psf", "positions": deca / "da.pdb", "forcefield": charmm}
    yield "deca-alanine, vacuum", files
    yield "deca-alanine, OBC2", files | {"solvent": "obc2"}
    chignolin = {"topology": MOLECULES / "chignolin/1uao.pdb", "forcefield": "amber14-all.xml"}
    yield "chignolin, vacuum", chignolin
    yield "chignolin, OBC2", chignolin | {"solvent": "obc2"}
    for name, pair in ("adk", ("4ake_A", "1ake_A")), ("cdk2", ("1hcl", "1fin")):
        structures = [MOLECULES / name / f"{entry}.pdb" for entry in pair]
        yield f"Go model, {name}", {"model": "double-basin-go", "structures": structures}


def tables(system: dict) -> dict:
    return {
        "system": system | {"temperature": "300 K", "engine": "lanes"},
        "dynamics": DYNAMICS,
        "colvars": {name: {"dihedral": atoms} for name, atoms in DIHEDRALS.items()},
    }


def for_openmm(system: dict) -> tuple[openmm.System, np.ndarray]:
    plan = make_plan(read_document(tables(system)), kernels.preferred(), to_run=False)
    molecule = plan.setup.system
    return openmm.XmlSerializer.deserialize(molecule.serialized), molecule.start.reshape(-1, 3)


def sample_job(system: dict, atoms: int, **more: object) -> dict:
    steps = max(20, 40_000_000 // atoms**2)
    times = {"duration": f"{steps} fs", "interval": f"{min(steps, 100)} fs"}
    return tables(system) | {"sample": {"trajectories": 32} | times | more}


def single_paces(system: dict) -> tuple[int, list[float]]:
    peer, positions = for_openmm(system)
    paces = [peers.openmm_pace(peer, positions, name) for name in peers.PLATFORMS]
    if "model" in system:
        cut = [peers.openmm_pace(peers.cut_walls(peer), positions, p) for p in peers.PLATFORMS]
        paces = list(map(min, paces, cut))
    return len(positions), [MICRO * pace for pace in paces]


def system_rows() -> Iterator[tuple[tuple[str, int], list[float]]]:
    for name, system in cases():
        atoms, single = single_paces(system)
        job = sample_job(system, atoms)
        ours = [MICRO * timing.pace(job, chosen) for chosen in SETS]
        counts = (8, 64) if str(system.get("topology")).endswith(".pdb") else ()
        many = [MICRO * peers.openmm_copies_pace(system, count) for count in counts]
        yield (name, atoms), [*ours, *single, *many]


def compare_systems() -> None:
    timing.print_header("system", "atoms", *SETS, *peers.PLATFORMS, "gain", "CPU, copies", "gain")
    for case, times in timing.least(system_rows).items():
        ours, single, many = np.split(times, np.cumsum([len(SETS), len(peers.PLATFORMS)]))
        expert = (many.min(), many.min() / ours[0]) if len(many) else ("", "")
        timing.print_row(*case, *ours, *single, single.min() / ours[0], *expert)


def gromacs_rows() -> Iterator[tuple[str, list[float]]]:
    for side in 1, 4:
        theirs = peers.gromacs_pace(DIPEPTIDE["topology"], side)
        yield str(side**3), [timing.pace(sample_job(DIPEPTIDE, 22)), theirs]


def compare(heading: str, peer: str, rows: Callable[[], Iterator[tuple[str, list[float]]]]) -> None:
    timing.print_header(heading, "hpcdyn", peer, "gain")
    for name, (ours, theirs) in timing.least(rows).items():
        timing.print_row(name, MICRO * ours, MICRO * theirs, theirs / ours)


def path_rows() -> Iterator[tuple[str, list[float]]]:
    """The other ways in which jobs move the dipeptide in vacuum."""
    held = DIPEPTIDE | {"constraints": "hbonds"}
    states = {"A": {"psi": ["30 deg", "-150 deg"]}, "B": {"psi": ["-110 deg", "0 deg"]}}
    rate = {"from": "A", "to": "B", "bias": "none", "duration": "2 ps", "trajectories": 1024}
    walk = {"colvars": ["phi"], "sampler": "wang-landau", "steps": 8e6}
    (plain, positions), stepping = for_openmm(DIPEPTIDE), peers.openmm_pace
    restrained = peers.restrain(for_openmm(DIPEPTIDE)[0], list(DIHEDRALS.values()))
    for name, job, peer, timer in (
        (
            "tested for states",
            tables(DIPEPTIDE) | {"states": states, "rate": rate},
            plain,
            stepping,
        ),
        ("restrained", sample_job(DIPEPTIDE, 22, restraints=SPRINGS), restrained, stepping),
        ("constrained", sample_job(held, 22), for_openmm(held)[0], stepping),
        ("Monte Carlo", tables(DIPEPTIDE) | {"pmf": walk}, plain, peers.openmm_energy_pace),
    ):
        theirs = min(timer(peer, positions, platform) for platform in peers.PLATFORMS)
        yield name, [timing.pace(job), theirs]


def compare_sizes() -> None:
    timing.print_header("system", "atoms", "hpcdyn", *peers.PLATFORMS, "gain")
    with tempfile.TemporaryDirectory() as folder:
        for residues in 3, 12, 25, 50, 100, 198:
            path = Path(folder, "peptide.pdb")
            write_peptide(residues, path, -60, -45)
            for solvent in "vacuum", "obc2":
                system = {"topology": path, "forcefield": FORCE_FIELD, "solvent": solvent}
                atoms, single = single_paces(system)
                ours = MICRO * timing.pace(sample_job(system, atoms))
                timing.print_row(
                    f"Ala{residues}, {solvent}", atoms, ours, *single, min(single) / ours
                )


def main() -> None:
    timing.print_machine()
    if "--sizes" in sys.argv:
        compare_sizes()
        return
    compare_systems()
    if peers.GROMACS:
        compare("copies", "GROMACS", gromacs_rows)
    else:
        print("(GROMACS is not installed.)")
    compare("path", "OpenMM", path_rows)


if __name__ == "__main__":
    main()
