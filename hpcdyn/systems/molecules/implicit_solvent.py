"""The generalised Born models."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import openmm
from openmm.app.internal import customgbforces

from hpcdyn.errors import InputError, about
from hpcdyn.io.libraries import reading
from hpcdyn.results import Diagnostic
from hpcdyn.systems import bare
from hpcdyn.systems.settings import ForceFieldFiles
from hpcdyn.systems.source import TopologySource
from hpcdyn.systems.translation.born import ACE_TENSION, BORN_FORCES, recognised
from hpcdyn.systems.translation.forces import Unsupported

WATER_DIELECTRIC = 78.5  # as OpenMM has it for Amber and CHARMM files

# Each model's name in OpenMM, and tleap's name for the radii that it was fitted with.
MODELS = {"hct": "HCT", "obc1": "OBC1", "obc2": "OBC2", "gbn": "GBn", "gbn2": "GBn2"}
_RADII = {"hct": "mbondi", "obc1": "mbondi2", "obc2": "mbondi2", "gbn": "bondi", "gbn2": "mbondi3"}

# Amber's inverse Debye length in 1/nm, over the root of (salt in mol/L) / (dielectric x kelvin).
# It includes a factor 0.73 for the ions' exclusion from the solute, as in OpenMM's prmtop reader.
DEBYE = 7.3 * 50.33355


def add(table: ForceFieldFiles, source: TopologySource, system: Any) -> None:
    """Add a generalised Born term with the ACE surface term and OpenMM's standard radii."""
    present = any(isinstance(force, BORN_FORCES) for force in system.getForces())
    if present and source.kind != "prmtop" and table.solvent is not None:
        raise InputError(
            f'system.solvent = "{table.solvent}", but the force field has an implicit solvent '
            "already. Remove one of the two."
        )
    if present or table.solvent not in MODELS:
        return
    charged = [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]
    if len(charged) != 1 or charged[0].getNonbondedMethod() != charged[0].NoCutoff:
        raise InputError(
            "system.solvent needs one NonbondedForce, with no cutoff, to take the charges from. "
            "Add the solvent to the System itself."
        )
    with about("system.solvent"), reading("a molecule with Born radii", "Check its elements."):
        rows = [
            [bare.plain(charged[0].getParticleParameters(atom))[0], *shape]
            for atom, shape in enumerate(_standard_parameters(table, source))
        ]
        if table.solvent == "obc2":  # OpenMM's own force is several times faster
            force = openmm.GBSAOBCForce()
            force.setSolventDielectric(WATER_DIELECTRIC)
            for row in rows:
                force.addParticle(*row)
        else:
            force = _force_class(table)(solventDielectric=WATER_DIELECTRIC, SA="ACE")
            for row in rows:
                force.addParticle(row)
            force.finalize()
    system.addForce(force)


def _force_class(table: ForceFieldFiles) -> Any:
    return getattr(customgbforces, f"GBSA{MODELS[str(table.solvent)]}Force")


def _standard_parameters(table: ForceFieldFiles, source: TopologySource) -> Any:
    """A row for each atom, which begins with its radius."""
    return _force_class(table).getStandardParameters(source.topology)


def adjust(table: ForceFieldFiles, system: Any) -> None:
    """Apply system.salt and system.surface_term to the Born model, wherever it came from."""
    given = [key for key in ("salt", "surface_term") if getattr(table, key) is not None]
    numbers = [n for n, force in enumerate(system.getForces()) if isinstance(force, BORN_FORCES)]
    if given and not numbers and (table.salt or table.surface_term):
        key = "salt" if table.salt else "surface_term"
        raise InputError(
            f"system.{key} needs an implicit solvent. Remove it, or set system.solvent to one "
            f"of {', '.join(MODELS)}."
        )
    for number in reversed(numbers if given else []):
        force = system.getForce(number)
        if isinstance(force, openmm.GBSAOBCForce):
            tension = bare.plain([force.getSurfaceAreaEnergy()])[0]
            if table.surface_term not in (None, tension != 0):
                force.setSurfaceAreaEnergy(ACE_TENSION * bool(table.surface_term))
            if not table.salt:
                continue
        try:
            model = recognised(force)
        except Unsupported as reason:
            raise InputError(
                f"system.{given[0]} cannot change the implicit solvent of a system with {reason}. "
                "Remove the key, and make the change in the force itself."
            ) from None
        if table.salt is not None:
            strength = table.salt / (model.solvent_dielectric * table.temperature)
            model = replace(model, kappa=DEBYE * math.sqrt(strength))
        if table.surface_term is not None:
            model = replace(model, surface_term=table.surface_term)
        system.removeForce(number)
        system.addForce(model.force())


def has_tleap_s_radii(table: ForceFieldFiles, source: TopologySource) -> bool:
    """Whether a prmtop names the right set, and at most a few of its radii are not OpenMM's.

    tleap goes by atom types, and so gives some hydrogens another radius than OpenMM would.
    """
    standard = np.array(_standard_parameters(table, source))[:, 0]
    misses = np.abs(np.array(source.born_radii) - standard)
    is_named = f"({_RADII[str(table.solvent)]})" in source.radii.lower()
    return is_named and bool(misses.max() < 0.0101 and np.mean(misses > 1e-4) < 0.15)


def wrong_radii(table: ForceFieldFiles, source: TopologySource) -> Diagnostic:
    wanted = _RADII[str(table.solvent)]
    stated = f', which it calls "{source.radii}",' if source.radii else ""
    message = (
        f"The prmtop's Born radii{stated} are not the {wanted} radii that {table.solvent} was "
        f'fitted with (OpenMM: "Non-optimal GB parameters"). Write it again after tleap\'s '
        f"`set default PBRadii {wanted}`, or choose the solvent that its radii are for."
    )
    return Diagnostic("born-radii", message)
