"""Fits ligands and water to a force field, and names whatever it has no parameters for."""

from itertools import combinations
from typing import Any

from openmm.app import forcefield

from hpcdyn.errors import InputError, one_line
from hpcdyn.io.naming import WATER
from hpcdyn.systems.preparation.components import (
    CAPS,
    NUCLEOTIDES,
    Component,
    DraftStructure,
    distance,
    listed,
)

_RADII = {"H": 0.031, "C": 0.076, "N": 0.071, "O": 0.066, "F": 0.057, "B": 0.084}  # nm, covalent
_LARGE_RADIUS, _SLACK = 0.115, 0.04  # nm, of any other element; and beyond the sum of two radii
_AMBER = 'an Amber force field, such as "amber14-all.xml"'
_WATER_FILE = 'a water model to system.forcefield, such as "amber14/tip3p.xml"'


def bond_ligand(ligand: Component, force_field: Any) -> None:
    """By the template of its name if that has the same heavy atoms, and else by distance.

    A bond to a hydrogen that is still to be added has the hydrogen first.
    """
    template = force_field._templates.get(ligand.name)
    symbols = {a.name: a.element.symbol for a in getattr(template, "atoms", ()) if a.element}
    heavy = {name: symbol for name, symbol in ligand.elements.items() if symbol not in ("H", "")}
    if heavy and heavy == {name: symbol for name, symbol in symbols.items() if symbol != "H"}:
        ligand.given, ligand.elements = {name: ligand.given[name] for name in heavy}, symbols
        for bond in template.bonds:
            one, other = (template.atoms[atom].name for atom in bond)
            if one in symbols and other in symbols:
                ligand.bonds.append((other, one) if symbols[other] == "H" else (one, other))
        return
    radii = {name: _RADII.get(symbol, _LARGE_RADIUS) for name, symbol in ligand.elements.items()}
    ligand.bonds = [
        (one, other)
        for one, other in combinations(ligand.given, 2)
        if distance(ligand.given[one], ligand.given[other]) < radii[one] + radii[other] + _SLACK
    ]


def water_sites(force_field: Any) -> int:
    """Of the force field's water model."""
    for template in force_field._templates.values():
        if sorted(a.element.symbol for a in template.atoms if a.element) == ["H", "H", "O"]:
            return len(template.atoms)
    raise InputError(f"the force field has no parameters for water. Add {_WATER_FILE}.")


def check_ligands(ligands: list[Component], force_field: Any) -> None:
    """Before any work is done. One whose template is known by its name will fit that."""
    unknown = [r for r in ligands if r.name != WATER and len(r.given) == len(r.elements)]
    for ligand in unknown:
        ligand.atoms = dict(ligand.given)
    if unknown:
        check_parameters(DraftStructure([], unknown), force_field)


def _unmatched(topology: Any, force_field: Any) -> list[Any]:
    """OpenMM's own list leaves out the patches, by which CHARMM makes ends, states and DNA."""
    residues = force_field.getUnmatchedResidues(topology)
    if residues and force_field._patches:
        data = force_field._SystemData(topology)
        residues = forcefield._applyPatchesToMatchResidues(
            force_field, data, residues, {}, data.bondedToAtom, False, False
        )
    return sorted(residues, key=lambda residue: residue.index)


def check_parameters(contents: DraftStructure, force_field: Any) -> None:
    every = list(contents)
    try:
        lacking = [every[r.index] for r in _unmatched(contents.in_openmm()[0], force_field)]
    except Exception as error:  # which is all that OpenMM raises
        if "matching templates" not in str(error):
            raise
        raise InputError(
            f"the force field fits a residue in more than one way ({one_line(error)}). List fewer "
            f"files in system.forcefield, or choose {_AMBER}."
        ) from None
    if not lacking:
        return
    first = lacking[0]
    if first.name in CAPS and first not in contents.others:
        advice = (
            "Not every force field has caps as residues, and CHARMM has none. Choose "
            f"{_AMBER}, or go without caps, in the file and in prepare.caps."
        )
    elif first.name in NUCLEOTIDES and first not in contents.others:
        advice = (
            f"Choose {_AMBER}, which has DNA and RNA. Or leave the strand out of prepare.chains."
        )
    elif first not in contents.others:
        advice = (
            "Choose a force field that has this residue, or leave its chain out. For an end of a "
            "chain, prepare.caps = true may help."
        )
    elif len(first.atoms) == 1:
        advice = f"Ions come with water: add {_WATER_FILE}. Or leave it out of prepare.ligands."
    else:
        advice = (
            "Make an OpenMM XML file for it, with openmmforcefields for example, and add that to "
            "system.forcefield. Its residue needs the ligand's name and atom names, unless the "
            "structure has the ligand's hydrogens. Or leave it out of prepare.ligands."
        )
    more = [f"{len(lacking) - 6} more"] * (len(lacking) > 6)
    names = listed([*lacking[:6], *more])
    raise InputError(f"the force field has no parameters for {names}. {advice}")
