"""Builds a molecule from a user's topology, positions and force field."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError, about
from hpcdyn.io.libraries import openmm_warnings, reading
from hpcdyn.io.structures import Structure, read_structure
from hpcdyn.results import Diagnostic
from hpcdyn.systems import bare
from hpcdyn.systems.molecules import checks, implicit_solvent
from hpcdyn.systems.molecules.periodicity import DEFAULT_CUTOFF, choose_box
from hpcdyn.systems.molecules.positions import place_atoms
from hpcdyn.systems.molecules.topologies import read_topology
from hpcdyn.systems.settings import ForceFieldFiles
from hpcdyn.systems.source import Remarks, TopologySource
from hpcdyn.systems.system import Molecule
from hpcdyn.systems.terms import Term
from hpcdyn.systems.translation import Unsupported, translate


def build_molecule(table: ForceFieldFiles) -> Molecule:
    structure = _read_positions(table)
    molecule = _build(table, structure, structure.positions if structure else None)
    start = molecule.start.reshape(-1, 3)
    is_restrained = 'type="CustomExternalForce"' in molecule.serialized
    if is_restrained and structure and not np.array_equal(start, structure.positions):
        return _build(table, structure, start)  # so that restraints follow the atoms, as placed
    return molecule


def _build(table: ForceFieldFiles, given: Structure | None, reference: Floats | None) -> Molecule:
    name = table.topology if isinstance(table.topology, Path) else "the System"
    remarks = Remarks()
    with openmm_warnings() as heard, about(f"system.topology: {name}"):
        source = read_topology(table, reference, remarks)
    own = source.own_structure
    is_same = isinstance(table.positions, Path) and table.positions == table.topology
    structure = own if own and (given is None or is_same) else given
    if structure is None:
        raise InputError(f"system.positions is missing, and {name} has none. Add it.")
    if own and structure.box is None:
        structure = replace(structure, cell=own.cell)
    checks.check_count(table, source, structure, str(name))
    box = choose_box(table, source, structure, remarks)
    with (
        openmm_warnings() as more,
        about(f"system.topology: {name}"),
        reading("a complete system", "Check its parameters."),
    ):
        system = _create(table, source, box)
    remarks.warnings += _passed_on([*heard, *more], table, source)
    pressure = _take_barostat(system, structure, remarks)
    _remove_what_is_no_force(system, remarks)
    _take_parameters(system, structure, remarks)
    checks.settle_water(source, system, remarks)
    checks.check_settings(table, source, system, remarks)
    implicit_solvent.add(table, source, system)
    implicit_solvent.adjust(table, system)
    atoms, bonding, positions = place_atoms(table, source, system, structure, box, remarks)

    terms: tuple[Term, ...] = ()
    try:
        terms, needs_openmm = translate(system), ""
    except Unsupported as reason:
        needs_openmm = str(reason)
    serialized = openmm.XmlSerializer.serialize(system)
    pairs, lengths = bare.constraints_of(system)
    return Molecule(
        masses=np.repeat(bare.masses_of(system), 3),
        start=positions.ravel(),
        kT=table.kT,
        notes=(*remarks.notes, *table.platform_note(needs_openmm)),
        warnings=tuple(remarks.warnings),
        atoms=atoms,
        bonding=bonding,
        box=box,
        constraints=pairs,
        constraint_lengths=lengths,
        serialized=serialized,
        terms=terms,
        needs_openmm=needs_openmm,
        rigid_motion_invariant=box is None and not _is_anchored(system, serialized),
        pressure=pressure,
    )


def _read_positions(table: ForceFieldFiles) -> Structure | None:
    if not isinstance(table.positions, Path):
        return None if table.positions is None else Structure(table.positions)
    with about(f"system.positions: {table.positions}"):
        return read_structure(table.positions)


def _create(table: ForceFieldFiles, source: TopologySource, box: Floats | None) -> Any:
    options = {
        "constraints": app.HBonds if table.constraints == "hbonds" else None,
        "hydrogenMass": table.hydrogen_mass and table.hydrogen_mass * unit.dalton,
        "removeCMMotion": False,
    }
    if box is not None:
        source.topology.setPeriodicBoxVectors([openmm.Vec3(*edge) for edge in box] * unit.nanometer)
        cutoff = (table.cutoff or DEFAULT_CUTOFF) * unit.nanometer
        options |= {"nonbondedMethod": app.PME, "nonbondedCutoff": cutoff}
    if source.kind == "prmtop" and table.solvent in implicit_solvent.MODELS:  # with its own radii
        options["implicitSolvent"] = getattr(app, implicit_solvent.MODELS[table.solvent])
    system = source.create(**options)
    if box is not None:
        system.setDefaultPeriodicBoxVectors(*box)
    return system


def _passed_on(
    heard: list[str], table: ForceFieldFiles, source: TopologySource
) -> list[Diagnostic]:
    """One warning for each kind of OpenMM's, which its first two words tell."""
    kinds: dict[str, list[str]] = {}
    for text in heard:
        kinds.setdefault(" ".join(text.split()[:2]), []).append(text)
    diagnostics = []
    for kind, (first, *others) in kinds.items():
        more = f", and {len(others)} more like it" if others else ""
        message = f'OpenMM warns: "{first[:300]}"{more}. Mend the files, unless that is meant.'
        is_radii = kind == "Non-optimal GB"
        if is_radii and implicit_solvent.has_tleap_s_radii(table, source):
            continue
        diagnostics.append(
            implicit_solvent.wrong_radii(table, source)
            if is_radii
            else Diagnostic("openmm", message)
        )
    return diagnostics


def _take_barostat(system: Any, structure: Structure, remarks: Remarks) -> float | None:
    """Remove an isotropic barostat, and return its pressure in bar, which a State may have set."""
    for number, force in enumerate(system.getForces()):
        if type(force) is openmm.MonteCarloBarostat:
            is_on = force.getFrequency() > 0
            bars = structure.parameters.get(force.Pressure(), force.getDefaultPressure()._value)
            system.removeForce(number)
            if not (is_on and system.usesPeriodicBoundaryConditions()):
                remarks.notes.append("The System's barostat, which cannot act, is left out.")
                return None
            remarks.notes.append(
                f"hpcdyn's barostat takes the place of the System's, at its {bars:g} bar unless "
                "dynamics.pressure is given."
            )
            return float(bars)
    return None


def _remove_what_is_no_force(system: Any, remarks: Remarks) -> None:
    for number in reversed(range(system.getNumForces())):
        name = type(system.getForce(number)).__name__
        if name == "CMMotionRemover":
            system.removeForce(number)
            remarks.notes.append("The System's CMMotionRemover, which has no energy, is left out.")
        elif "Barostat" in name or "Thermostat" in name or name == "DrudeForce":
            raise InputError(
                f"system.topology: a {name} is not supported, since hpcdyn runs fixed charges, "
                "with its own thermostats and an isotropic barostat. Remove it from the System."
            )


def _take_parameters(system: Any, structure: Structure, remarks: Remarks) -> None:
    """A State's values of the global parameters replace the System's."""
    changed, forces = {}, list(system.getForces())
    for force in forces:
        if isinstance(force, openmm.CustomCVForce):
            inner = range(force.getNumCollectiveVariables())
            forces += map(force.getCollectiveVariable, inner)
        for n in range(getattr(force, "getNumGlobalParameters", int)()):
            name, value = force.getGlobalParameterName(n), force.getGlobalParameterDefaultValue(n)
            if structure.parameters.get(name, value) != value:
                changed[name] = structure.parameters[name]
                force.setGlobalParameterDefaultValue(n, changed[name])
    if changed:
        values = ", ".join(f"{name} = {value:g}" for name, value in changed.items())
        remarks.notes.append(f"The State in system.positions sets {values}.")


def _is_anchored(system: Any, serialized: str) -> bool:
    """Whether some force may depend on where the molecule is, or on which way it faces."""
    kinds = "CustomExternal CustomCompoundBond CustomCentroidBond OrientationRestraint Python"
    masses = bare.masses_of(system)
    fixed = any(not system.isVirtualSite(int(atom)) for atom in np.flatnonzero(masses == 0))
    return fixed or any(f'type="{kind}Force"' in serialized for kind in kinds.split())
