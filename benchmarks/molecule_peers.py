"""A molecule on OpenMM and on GROMACS, in seconds per trajectory-step of Langevin dynamics.

Each peer records nothing and is not charged for its set-up. With ``copies``, that many molecules
share one system, too far apart to interact.
"""

import timing  # isort: skip

import itertools
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

PLATFORMS = "Reference", "CPU"
GROMACS = shutil.which("gmx")
WALL_REACH = 1.52  # nm, past which hpcdyn counts the Go model's repulsion as zero
SECONDS = 0.5  # of each timed run
SAMPLE = 0.05  # seconds of each of many short runs

# The lists are made once, and energies are not summed. The cutoff spans the dipeptide.
PARAMETERS = """
integrator = sd
dt = 0.001
tc-grps = system
tau-t = 1
ref-t = 300
coulombtype = cut-off
rcoulomb = 1.2
rvdw = 1.2
rlist = 1.2
verlet-buffer-tolerance = -1
nstlist = 1000
nstcalcenergy = 100000
nstenergy = 0
nstlog = 0
comm-mode = none
"""


def context_for(system: openmm.System, positions: np.ndarray, platform: str) -> openmm.Context:
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.001)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName(platform))
    context.setPositions(positions)
    return context


def openmm_pace(system: openmm.System, positions: np.ndarray, platform: str) -> float:
    context = context_for(system, positions, platform)
    step = context.getIntegrator().step
    one = timing.best_of(lambda: step(1))
    if one > SECONDS / 4:
        return one
    steps = round(SECONDS / one)
    return timing.best_of(lambda: step(steps)) / steps


def openmm_timer(system: openmm.System, positions: np.ndarray) -> Callable[[], float]:
    """Each call gives the CPU seconds of a step on the faster platform, over SAMPLE or one step."""

    def timed(context: openmm.Context, steps: int) -> float:
        started = time.process_time()
        context.getIntegrator().step(steps)
        return (time.process_time() - started) / steps

    contexts = [context_for(system, positions, platform) for platform in PLATFORMS]
    paces = [min(timed(context, 1) for _ in range(3)) for context in contexts]
    fastest, steps = contexts[np.argmin(paces)], max(1, round(SAMPLE / min(paces)))
    return lambda: timed(fastest, steps)


def openmm_energy_pace(system: openmm.System, positions: np.ndarray, platform: str) -> float:
    """Of new positions and their energy, which is the least that a Monte Carlo move needs."""
    context, placed, moves = context_for(system, positions, platform), positions.copy(), 2000

    def walk() -> None:
        for _ in range(moves):
            context.setPositions(placed)
            context.getState(getEnergy=True)

    return timing.best_of(walk) / moves


def cut_walls(system: openmm.System) -> openmm.System:
    for force in system.getForces():
        if isinstance(force, openmm.CustomNonbondedForce):
            force.setNonbondedMethod(force.CutoffNonPeriodic)
            force.setCutoffDistance(WALL_REACH)
    return system


def restrain(system: openmm.System, dihedrals: list[list[int]]) -> openmm.System:
    springs = openmm.CustomTorsionForce("250*theta^2")
    for atoms in dihedrals:
        springs.addTorsion(*(atom - 1 for atom in atoms))
    system.addForce(springs)
    return system


def openmm_copies_pace(table: dict, copies: int) -> float:
    """On the CPU platform, with a cutoff that spans one molecule and no reaction field."""
    structure = app.PDBFile(str(table["topology"]))
    positions = structure.getPositions(asNumpy=True).value_in_unit(unit.nanometer)
    reach = np.linalg.norm(positions[:, None] - positions, axis=-1).max() + 0.3
    many = app.Modeller(app.Topology(), [])
    for place in itertools.islice(itertools.product(range(8), repeat=3), copies):
        moved = positions + 3 * reach * np.array(place)
        many.add(structure.topology, [openmm.Vec3(*atom) for atom in moved] * unit.nanometer)
    system = app.ForceField(table["forcefield"]).createSystem(
        many.topology, app.CutoffNonPeriodic, reach, removeCMMotion=False
    )
    pairs = next(f for f in system.getForces() if isinstance(f, openmm.NonbondedForce))
    pairs.setReactionFieldDielectric(1)
    if table.get("solvent") == "obc2":
        born = openmm.GBSAOBCForce()
        born.setNonbondedMethod(born.CutoffNonPeriodic)
        born.setCutoffDistance(reach)
        radii = app.internal.customgbforces.GBSAOBC2Force.getStandardParameters(many.topology)
        for atom, row in enumerate(radii):
            born.addParticle(pairs.getParticleParameters(atom)[0], *row)
        system.addForce(born)
    return openmm_pace(system, many.positions, "CPU") / copies


def gromacs_pace(structure: Path, side: int = 1) -> float:
    """In vacuum with Amber ff99SB-ILDN, on a cube of ``side`` copies to an edge."""
    with tempfile.TemporaryDirectory() as name:
        folder, copies = Path(name), side**3

        def gmx(arguments: str) -> None:
            subprocess.run([GROMACS, *arguments.split()], cwd=name, check=True, capture_output=True)

        (folder / "in.pdb").write_text(structure.read_text().replace(" C   NME", " CH3 NME"))
        (folder / "grompp.mdp").write_text(PARAMETERS)
        gmx("pdb2gmx -f in.pdb -ff amber99sb-ildn -water none -ignh")
        gmx("editconf -f conf.gro -o boxed.gro -box 4")
        gmx(f"genconf -f boxed.gro -o conf.gro -nbox {side} {side} {side}")
        topology = folder / "topol.top"
        topology.write_text(re.sub(r"\d+\s*$", f"{copies}\n", topology.read_text()))
        gmx("grompp -maxwarn 2")
        steps, times = max(3000, 100_000 // copies), []
        for _ in range(timing.REPEATS):
            gmx(f"mdrun -nt 1 -nsteps {steps} -noconfout -nobackup")
            times.append(
                float(re.search(r"Time:\s+\S+\s+(\S+)", (folder / "md.log").read_text())[1])
            )
        return min(times) / (steps * copies)
