"""The lanes engine's integrators, step for step, as OpenMM CustomIntegrators.

A step of length dt, for a mass m and a force f, is

    v += dt f/(2m);  v' = thermostat(v);  x += dt (v + v')/2;  v = v' + dt f(x)/(2m)

with RATTLE after each kick and SHAKE after the drift. Verlet has v' = v. Langevin dynamics (BAOAB)
has v' = c v + sqrt((1 - c^2) kT/m) z, with c = exp(-friction dt) and z a unit normal. Nose-Hoover
has v' = v exp(-dt u_1), between two half steps of each atom's own chain. Brownian dynamics is
x += D f dt/kT + sqrt(2 D dt) z, with D diagonal. Units are nm, ps, amu and kJ/mol, and
kernels/dynamics/integrators.pxi has the sources. Unlike there, the noise is OpenMM's own.

The force field is force group 0, and the biases are group 1. Group 2 is only measured.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import openmm

from hpcdyn.arrays import Floats
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.systems.system import Molecule

ELAPSED = "hpcdyn_elapsed"  # steps since the start of a run, for the moving restraints
WORK = "work"  # of the moving restraints so far, where the integrator sums it
_MOVED = "moved"  # 1 between the two parts of a step that is taken in two


def build_integrator(
    dynamics: Dynamics,
    molecule: Molecule,
    degrees_of_freedom: Floats,
    floor: float | None,
    biased: bool,
    sites: bool,
    sums_work: bool = False,
    after_move: Callable[[Any], None] | None = None,
) -> Any:
    """An integrator for ``take_steps``.

    OpenMM's CPU platforms place virtual ``sites`` only when one of its steps ends. So with sites,
    the last half kick is a step of its own, and sees them where the move has put them.
    ``after_move`` adds steps that see each step's final positions. Work follows the trapezoid rule.
    """
    steps = openmm.CustomIntegrator(dynamics.timestep)
    steps.setConstraintTolerance(1e-7)
    steps.addGlobalVariable("kT", molecule.kT)
    forces = ["f0*above_floor", "f1"][: 1 + biased]
    steps.addGlobalVariable("above_floor", 1)

    def test_floor() -> None:
        if floor is not None:
            steps.addComputeGlobal("above_floor", f"step(energy0 - ({floor:.17g}))")

    if sums_work:
        # A GPU keeps the derivatives of only the force group that it computed last. So the power
        # is read just after a change that forces a new evaluation, and is kept for the next step.
        steps.addGlobalVariable(WORK, 0)
        steps.addGlobalVariable("power", 0)
        steps.beginIfBlock(f"{ELAPSED} = 0")
        steps.addComputeGlobal("power", f"deriv(energy1, {ELAPSED})")
        steps.endBlock()

    def end_move() -> None:
        if biased:
            steps.addComputeGlobal(ELAPSED, f"{ELAPSED} + 1")
        if sums_work:
            steps.addComputeGlobal(WORK, f"{WORK} + 0.5*power")
            steps.addComputeGlobal("power", f"deriv(energy1, {ELAPSED})")
            steps.addComputeGlobal(WORK, f"{WORK} + 0.5*power")
        if after_move:
            after_move(steps)

    def table(name: str, values: Floats) -> None:
        number = steps.addPerDofVariable(name, 0)
        steps.setPerDofVariable(number, np.broadcast_to(values, (len(molecule.atoms), 3)).tolist())

    if dynamics.diffusion is not None:
        table("diffusion", dynamics.diffusion.reshape(-1, 3))
        table("drift", np.zeros(3))
        test_floor()
        for force in forces:
            steps.addComputePerDof("drift", force if force is forces[0] else f"drift + {force}")
        steps.addComputePerDof("x", "x + dt*diffusion*drift/kT + sqrt(2*diffusion*dt)*gaussian")
        end_move()
        return steps

    def half_kick() -> None:
        test_floor()
        for force in forces:
            steps.addComputePerDof("v", f"v + 0.5*dt*{force}/m")
        if len(molecule.constraints):
            steps.addConstrainVelocities()

    table("before", np.zeros(3))
    if sites:
        steps.addGlobalVariable(_MOVED, 0)
        steps.beginIfBlock(f"{_MOVED} = 0")
    half_kick()
    steps.addComputePerDof("before", "v")
    if dynamics.friction is not None:
        table("kept", np.exp(-dynamics.friction * dynamics.timestep).reshape(-1, 3))
        steps.addComputePerDof("v", "kept*v + sqrt((1 - kept*kept)*kT/m)*gaussian")
    elif dynamics.integrator == "nose-hoover":
        table("degrees_of_freedom", degrees_of_freedom[:, None])
        _add_chains(steps, dynamics)
    steps.addComputePerDof("x", "x + 0.5*dt*(before + v)")
    if len(molecule.constraints):
        steps.addComputePerDof("before", "x")
        steps.addConstrainPositions()
        steps.addComputePerDof("v", "v + (x - before)/dt")
    end_move()
    if sites:
        steps.endBlock()
        steps.beginIfBlock(f"{_MOVED} = 1")
    half_kick()
    if sites:
        steps.endBlock()
        steps.addComputeGlobal(_MOVED, f"1 - {_MOVED}")
    return steps


def take_steps(integrator: Any, count: int) -> None:
    names = map(integrator.getGlobalVariableName, range(integrator.getNumGlobalVariables()))
    if _MOVED in names:
        integrator.setGlobalVariableByName(_MOVED, 0)  # a blow-up may have cut a step short
        count *= 2
    integrator.step(count)


def _add_chains(steps: Any, dynamics: Dynamics) -> None:
    """Each atom's links are held three times over, as its x, y and z."""
    length = dynamics.chain_length
    steps.addGlobalVariable("rate_squared", dynamics.thermostat_time**-2)
    for link in range(length):
        steps.addPerDofVariable(f"link{link}", 0)

    def advance_link(link: int) -> None:
        drag = f"exp(-0.25*dt*link{link + 1})" if link + 1 < length else "1"
        if link == 0:
            drive = "rate_squared*(m*dot(v, v)/(kT*degrees_of_freedom) - 1)"
        else:
            drive = f"{'degrees_of_freedom' if link == 1 else 1}*link{link - 1}^2 - rate_squared"
        steps.addComputePerDof(f"link{link}", f"{drag}*({drag}*link{link} + 0.5*dt*({drive}))")

    for link in reversed(range(length)):
        advance_link(link)
    steps.addComputePerDof("v", "v*exp(-dt*link0)")
    for link in range(length):
        advance_link(link)
