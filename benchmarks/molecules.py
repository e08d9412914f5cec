"""Molecules on one core, beside OpenMM's Reference and CPU platforms. Times are us per step.

OpenMM runs the same System with its own LangevinMiddleIntegrator, and records nothing.
With --sizes, this times ever longer peptides, to find where OpenMM overtakes the lanes.
"""

import timing  # isort: skip

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import openmm
from peptides import FORCE_FIELD, write_peptide

from hpcdyn import kernels
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import make_plan

MOLECULES = timing.DATA / "molecules"
PLATFORMS = "Reference", "CPU"
DYNAMICS = {"integrator": "langevin", "timestep": "1 fs", "friction": "1/ps"}
DIPEPTIDE = {"topology": timing.ROOT / "jobs/alanine-dipeptide.pdb", "forcefield": FORCE_FIELD}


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
        "colvars": {"phi": {"dihedral": [5, 7, 9, 15]}, "psi": {"dihedral": [7, 9, 15, 17]}},
    }


def sample_job(system: dict, atoms: int) -> dict:
    steps = max(20, 4_000_000 // atoms**2)
    times = {"duration": f"{steps} fs", "interval": f"{min(steps, 50)} fs"}
    return tables(system) | {"sample": {"trajectories": 32} | times}


def rate_job(system: dict) -> dict:
    states = {"A": {"psi": ["30 deg", "-150 deg"]}, "B": {"psi": ["-110 deg", "0 deg"]}}
    rate = {"duration": "2 ps", "trajectories": 512, "equilibration": "4 ps"}
    return tables(system) | {
        "states": states,
        "rate": {"from": "A", "to": "B", "bias": "none"} | rate,
    }


def openmm_paces(system: dict) -> tuple[int, list[float]]:
    plan = make_plan(read_document(tables(system)), kernels.preferred(), to_run=False)
    molecule, paces = plan.setup.system, []
    for name in PLATFORMS:
        integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.001)
        peer = openmm.XmlSerializer.deserialize(molecule.serialized)
        context = openmm.Context(peer, integrator, openmm.Platform.getPlatformByName(name))
        context.setPositions(molecule.start.reshape(-1, 3))
        steps = max(2, 2_000_000 // len(molecule.atoms) ** 2)
        paces.append(1e6 * timing.best_of(lambda i=integrator, s=steps: i.step(s)) / steps)
    return len(molecule.atoms), paces


def compare(name: str, system: dict) -> None:
    atoms, peers = openmm_paces(system)
    ours = 1e6 * timing.pace(sample_job(system, atoms))
    rate = 1e6 * timing.pace(rate_job(system)) if name.startswith("alanine") else "-"
    slowest = ours if rate == "-" else max(ours, rate)
    timing.print_row(name, atoms, ours, rate, *peers, min(peers) / slowest)


def main() -> None:
    timing.print_machine()
    timing.print_header("system", "atoms", "`[sample]`", "`[rate]`", *PLATFORMS, "gain")
    if "--sizes" not in sys.argv:
        for name, system in cases():
            compare(name, system)
        return
    with tempfile.TemporaryDirectory() as folder:
        for residues in 3, 6, 12, 25, 50, 100, 198:
            path = Path(folder, "peptide.pdb")
            write_peptide(residues, path, -60, -45)
            for solvent in "vacuum", "obc2":
                system = {"topology": path, "forcefield": FORCE_FIELD, "solvent": solvent}
                compare(f"Ala{residues}, {solvent}", system)


if __name__ == "__main__":
    main()
