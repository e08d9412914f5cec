"""Minimises a starting structure, and refuses one that dynamics could not start from."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import start_engine
from hpcdyn.engines.base import Engine
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.systems.system import Molecule

CLASH = 5e4  # kJ/mol/nm on an atom, which would hurl a hydrogen 0.025 nm in the first fs
MAX_REFERENCE_ATOMS = 2000  # of a job on the lanes, for OpenMM's slow but exact platform


def minimised(setup: Setup) -> Setup:
    engine, system = start_engine(setup), setup.system
    before = engine.evaluate(system.copies(1))[0][0]
    if isinstance(system, Molecule):
        start = _minimise_with_openmm(setup, system)
    else:
        start = quench(engine, system.start)
    after = engine.evaluate(start[:, None])[0][0]
    if not (np.isfinite(after) and np.abs(start).max() < 1e8):
        raise InputError(
            "system.minimize found no minimum. Check that the energy is finite at the start, "
            "and has a floor."
        )
    note = f"Minimising took the energy from {before:.6g} to {after:.6g} {system.unit('kJ/mol')}"
    return replace(
        setup, system=replace(system, start=start), notes=(*setup.notes, note.strip() + ".")
    )


def quench(engine: Engine, start: Floats) -> Floats:
    """The nearest minimum, with no regard to constraints."""
    from scipy.optimize import minimize

    def energy_and_slope(positions: Floats) -> tuple[float, Floats]:
        energies, forces = engine.evaluate(positions[:, None].copy())
        return float(energies[0]), -forces[:, 0]

    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 5000}
    with np.errstate(all="ignore"):
        found = minimize(energy_and_slope, start, jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    return np.asarray(found.x)


def check_start(engine: Engine) -> None:
    system = engine.system
    energies, forces = engine.evaluate(system.copies(1))
    if isinstance(system, Molecule):
        sizes = np.nan_to_num(np.linalg.norm(forces.reshape(-1, 3), axis=1), nan=np.inf)
        if sizes.max() > CLASH:
            raise InputError(
                f"system.positions clash: the force on atom "
                f"{system.atoms.describe(int(sizes.argmax()))} is {sizes.max():.2g} kJ/mol/nm. "
                "Minimise them first, with system.minimize = true."
            )
    elif not (np.isfinite(energies).all() and np.isfinite(forces).all()):
        raise InputError(
            "system.start: the potential or its slope is not finite there. Start somewhere else."
        )
    values = engine.geometry.measure(system.copies(1), range(len(engine.setup.colvars)))[:, 0]
    for number in np.flatnonzero(~np.isfinite(values)).tolist():
        raise InputError(
            f"colvars.{engine.setup.colvars[number].name} is not finite at the starting point. "
            "Change the colvar or the starting point."
        )


def _minimise_with_openmm(setup: Setup, molecule: Molecule) -> Floats:
    import openmm

    from hpcdyn.engines.openmm.platforms import GPU_PLATFORMS, choose_platform, open_context

    system = openmm.XmlSerializer.deserialize(molecule.serialized)
    platform = setup.platform if setup.engine_name == "openmm" else "Reference"
    is_custom = "CustomGBForce" in molecule.serialized
    is_costly = is_custom or len(molecule.atoms) > MAX_REFERENCE_ATOMS or molecule.box is not None
    if setup.engine_name != "openmm" and is_costly:
        platform = choose_platform("auto", len(molecule.atoms))
        if (
            is_custom or molecule.box is not None
        ) and platform not in GPU_PLATFORMS:  # where it is many times slower
            _take_forces_from(start_engine(replace(setup, precision="double")), system)
            platform = "Reference"
    context = open_context(system, openmm.VerletIntegrator(1e-3), platform)
    # Atoms on top of one another, and planar centres, have no downhill direction until jolted.
    jolt = np.random.default_rng(0).normal(0, 1e-4, molecule.size) * (molecule.masses > 0)
    context.setPositions((molecule.start + jolt).reshape(-1, 3))
    context.computeVirtualSites()
    try:
        openmm.LocalEnergyMinimizer.minimize(context, 10.0, 5000)
        positions = context.getState(getPositions=True).getPositions(asNumpy=True)
    except openmm.OpenMMException:
        raise InputError("system.minimize failed. Move the overlapping atoms apart.") from None
    return np.asarray(positions.value_in_unit(openmm.unit.nanometer)).ravel()


def _take_forces_from(engine: Engine, system: Any) -> None:
    """Replace an OpenMM System's forces by the engine's. Its constraints stay."""
    import openmm

    from hpcdyn.engines.openmm.platforms import bare

    def energy_and_forces(state: Any) -> tuple[float, Floats]:
        energies, forces = engine.evaluate(bare(state.getPositions(asNumpy=True)).reshape(-1, 1))
        return float(energies[0]), forces.reshape(-1, 3)

    while system.getNumForces():
        system.removeForce(0)
    system.addForce(openmm.PythonForce(energy_and_forces))
