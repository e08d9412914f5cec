"""Solvated systems that GROMACS builds and runs, and the same systems as jobs of hpcdyn."""

import timing  # isort: skip

import os
import resource
import shutil
import subprocess
from pathlib import Path
from typing import Any

GROMACS = shutil.which(os.environ.get("HPCDYN_GMX", "gmx"))
TIMESTEP = 0.002  # ps

# The PME grid and order, the Ewald tolerance and the lists' buffer are GROMACS's defaults.
PARAMETERS = {
    "dt": TIMESTEP,
    "coulombtype": "pme",
    "rcoulomb": 0.9,
    "rvdw": 0.9,
    "dispcorr": "enerpres",
    "constraints": "h-bonds",
    "nstlog": 0,
}
THERMOSTAT = {"tcoupl": "v-rescale", "tc-grps": "system", "tau-t": 1, "ref-t": 300}
BAROSTAT = {"pcoupl": "c-rescale", "tau-p": 2, "compressibility": 4.5e-5, "ref-p": 1}
WATER_TOPOLOGY = """#include "amber99sb-ildn.ff/forcefield.itp"
#include "amber99sb-ildn.ff/tip3p.itp"
[ system ]
water
[ molecules ]
"""


def gmx(folder: Path, arguments: str, answer: str = "") -> float:
    """The processor's seconds that the command took."""
    assert GROMACS, "gmx is neither on PATH nor in HPCDYN_GMX"
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [GROMACS, "-nobackup", *arguments.split()]
    done = subprocess.run(command, cwd=folder, input=answer, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def grompp(folder: Path, name: str, start: str, parameters: dict[str, Any]) -> None:
    lines = [f"{key} = {value}\n" for key, value in (PARAMETERS | parameters).items()]
    (folder / f"{name}.mdp").write_text("".join(lines))
    gmx(folder, f"grompp -f {name}.mdp -c {start}.gro -o {name}.tpr -maxwarn 2")


def mdrun(
    folder: Path, name: str, start: str, parameters: dict[str, Any], flags: str = ""
) -> float:
    """Nothing is run if the folder holds this run's last structure already."""
    if (folder / f"{name}.gro").exists():
        return 0.0
    grompp(folder, name, start, parameters)
    return gmx(folder, f"mdrun -nt 1 -deffnm {name} {flags}")


def solvate(folder: Path, solute: Path | None, box: str, steps: int, **more: float) -> None:
    """Leaves topol.top, with Amber ff99SB-ILDN and TIP3P, and start.gro after so many steps."""
    folder.mkdir(parents=True, exist_ok=True)
    if (folder / "start.gro").exists():
        return
    if solute:
        (folder / "in.pdb").write_text(solute.read_text().replace(" C   NME", " CH3 NME"))
        gmx(folder, "pdb2gmx -f in.pdb -ff amber99sb-ildn -water tip3p -ignh")
        gmx(folder, f"editconf -f conf.gro -o boxed.gro {box}")
        gmx(folder, "solvate -cp boxed.gro -cs -p topol.top -o solvated.gro")
    else:
        (folder / "topol.top").write_text(WATER_TOPOLOGY)
        gmx(folder, f"solvate {box} -cs -p topol.top -o solvated.gro")
    mdrun(folder, "minimum", "solvated", {"integrator": "steep", "nsteps": 40} | more)
    warming = THERMOSTAT | {"tau-t": 0.05, "gen-vel": "yes", "gen-seed": 1, "ld-seed": 1}
    mdrun(folder, "start", "minimum", warming | {"nsteps": steps} | more)


def job_in(folder: Path, **dynamics: str) -> dict[str, Any]:
    assert GROMACS
    system = {
        "topology": folder / "topol.top",
        "positions": folder / "start.gro",
        "include": Path(GROMACS).resolve().parents[1] / "share/gromacs/top",
        "cutoff": "0.9 nm",
        "constraints": "hbonds",
        "temperature": "300 K",
    }
    return {"seed": 1, "system": system, "dynamics": {"timestep": f"{TIMESTEP} ps", **dynamics}}


def engine_of(job: dict[str, Any]) -> Any:
    from hpcdyn import kernels
    from hpcdyn.engines import start_engine
    from hpcdyn.job.document import read_document
    from hpcdyn.job.planning import make_plan

    return start_engine(make_plan(read_document(job), kernels.preferred(), to_run=False).setup)


SYSTEMS = {
    "dipeptide": (timing.ROOT / "jobs/alanine-dipeptide.pdb", "-box 2.86", 1000),
    "water": (None, "-box 6.15", 200),
    "kinase": (timing.DATA / "molecules/adk/1ake_A.pdb", "-bt dodecahedron -box 6.9", 200),
}
