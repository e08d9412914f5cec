"""The steps of preparation, in order."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from string import ascii_letters, digits
from typing import Any

import numpy as np
from openmm import OpenMMException, app

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError
from hpcdyn.io.atoms import atoms_of
from hpcdyn.io.libraries import reading
from hpcdyn.io.naming import WATER
from hpcdyn.io.structure_text import pdb_lines
from hpcdyn.systems.molecules.templates import load_force_field
from hpcdyn.systems.preparation import parameters
from hpcdyn.systems.preparation.components import POLYMERS, DraftStructure, distance, listed
from hpcdyn.systems.preparation.entries import read_entry
from hpcdyn.systems.preparation.fixer import OfflineFixer
from hpcdyn.systems.preparation.gaps import join_pieces
from hpcdyn.systems.preparation.protonation import add_hydrogens, find_disulfides
from hpcdyn.systems.preparation.relaxation import relax, repeatable_platform
from hpcdyn.systems.preparation.residues import standardise
from hpcdyn.systems.preparation.selection import choose
from hpcdyn.systems.preparation.settings import PrepareTable
from hpcdyn.systems.preparation.solvation import solvate
from hpcdyn.systems.preparation.stereochemistry import Stereochemistry
from hpcdyn.systems.source import Remarks

SCATTERS = 0.005, 0.05, 0.1, 0.15, 0.2  # nm, of the new atoms at the start of each attempt
ITERATIONS = {"atoms": 200, "residues": 600, "solvent": 100}  # of minimising, by what is new
FAR = 0.2  # nm; an atom of the file that moves further is named


def repair(
    text: str, table: PrepareTable, files: Sequence[Path | str], box: Floats | None
) -> tuple[list[str], Remarks]:
    """The lines of a PDB file, and all that was changed. ``box`` is the one to fill, if given."""
    remarks = Remarks()
    entry = read_entry(text, table, remarks)
    residues, others = choose(entry, table, remarks)
    residues = standardise(residues, entry, table, remarks)
    contents = DraftStructure(join_pieces(residues, entry, table, remarks), others)
    contents.disulfides = find_disulfides(contents, table)
    if contents.disulfides:
        pairs = listed(f"{one.place} to {other.place}" for one, other in contents.disulfides)
        remarks.notes.append(f"Made disulfide bonds from {pairs}.")
    stereochemistry = Stereochemistry(contents, remarks)

    force_field = load_force_field(files, Remarks())
    generator = np.random.default_rng(table.seed)
    with (
        _seeded(table.seed),
        repeatable_platform() as platform,
        reading("a structure to prepare", "Check the file, and the force field."),
    ):
        if table.solvate or any(other.name == WATER for other in others):
            parameters.water_sites(force_field)
        for ligand in (other for other in others if other.name != WATER):
            parameters.bond_ligand(ligand, force_field)
        parameters.check_ligands(others, force_field)
        notes = _complete(contents, table, force_field, stereochemistry, platform, generator)
        if table.solvate:
            notes.append(solvate(contents, table, box, force_field))
            held, steps = stereochemistry.restraints, ITERATIONS["solvent"]
            strained = relax(contents, force_field, held, platform, steps, table.relax)
            _refuse([*stereochemistry.faults(), *strained])
    remarks.notes += [*_built_atoms(contents), *notes, _shifts(contents), *_relabel(contents)]
    return _lines(contents), remarks


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Python's global generator, which is then put back as the caller had it."""
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)


def _complete(
    contents: DraftStructure,
    table: PrepareTable,
    force_field: Any,
    stereochemistry: Stereochemistry,
    platform: Any,
    generator: np.random.Generator,
) -> list[str]:
    """Builds, protonates and relaxes; and starts again while that leaves a fault."""
    held = stereochemistry.restraints
    steps = ITERATIONS["atoms" if all(residue.given for residue in contents) else "residues"]
    for scatter in SCATTERS:
        for residue in contents:
            residue.atoms = dict(residue.given)
        try:
            OfflineFixer(contents, held, platform, generator, scatter).build_heavy_atoms()
            notes = add_hydrogens(contents, table, platform)
        except OpenMMException:
            faults = ["the new atoms found no room"]
            continue
        stereochemistry.place_hydrogens()
        if (
            any(r.name == WATER for r in contents.others)
            and parameters.water_sites(force_field) > 3
        ):
            modeller = app.Modeller(*contents.in_openmm())
            modeller.addExtraParticles(force_field)
            contents.take(modeller.topology, modeller.positions)
        parameters.check_parameters(contents, force_field)
        strained = relax(contents, force_field, held, platform, steps, table.relax)
        if not (faults := [*stereochemistry.faults(), *strained]):
            break
    _refuse(faults)
    return notes


def _refuse(faults: list[str]) -> None:
    if faults:
        raise InputError(
            f"no sound structure was found: {listed(faults[:3])}. Look at the file there. For a "
            "built loop, try another prepare.seed, or lower prepare.longest_loop to leave it open."
        )


def _built_atoms(contents: DraftStructure) -> list[str]:
    built = []
    for residue in (residue for residue in contents.polymers if residue.given):
        new = [n for n in residue.atoms if n not in residue.given and residue.elements[n] != "H"]
        built += [f"{residue} ({' '.join(new)})"] * bool(new)
    return [f"Built the missing atoms of {listed(built)}."] * bool(built)


def _shifts(contents: DraftStructure) -> str:
    sites = [(residue, name) for residue in contents for name in residue.given]
    shifts = np.array([distance(r.atoms[name], r.given[name]) for r, name in sites])
    residue, name = sites[shifts.argmax()]
    where = f", at {name} of {residue}" if shifts.max() > FAR else ""
    checked = "Chiral centres, peptide bonds and bond lengths were checked."
    if not shifts.any():
        return f"The file's atoms were not moved. {checked}"
    return (
        f"Relaxing moved the file's atoms by {np.sqrt(np.mean(shifts**2)):.3f} nm (root mean "
        f"square), and by {shifts.max():.2f} nm at most{where}. {checked}"
    )


def _relabel(contents: DraftStructure) -> list[str]:
    """For what an mmCIF file can say, and the columns of a PDB file cannot."""
    used = dict.fromkeys(residue.chain for residue in contents)
    free = [label for label in ascii_letters.swapcase() + digits if label not in used]
    notes = []
    for label in (label for label in used if len(label) > 1):
        if not free:
            raise InputError("it has more chains than a PDB file can hold. Set prepare.chains.")
        short = label[0] if label[0] in free else free[0]
        free.remove(short)
        notes.append(f"Chain {label} is now chain {short}, with the segid {label[:4]}.")
        for residue in (residue for residue in contents if residue.chain == label):
            residue.chain, residue.segment = short, label[:4]
    for name in dict.fromkeys(residue.name for residue in contents if len(residue.name) > 4):
        notes.append(f"The name {name} is cut to {name[:4]}, to fit a PDB file.")
    if wide := [r for r in contents if r.given and not -999 <= r.number <= 9999]:
        notes.append(f"Numbers such as that of {wide[0]} keep their last four digits.")
    return notes


def _lines(contents: DraftStructure) -> list[str]:
    """Only the bonds that a reader cannot know from the names are written."""
    every, polymers = list(contents), set(contents.polymers)
    atoms = replace(
        atoms_of(contents.in_openmm()[0]),
        residue_ids=tuple(residue.number for residue in every),
        residue_insertions=tuple(residue.insertion for residue in every),
        residue_chains=tuple(residue.chain for residue in every),
        residue_segments=tuple(residue.segment for residue in every),
        columns={
            "record_types": ["ATOM" if r in polymers else "HETATM" for r, _ in contents.sites]
        },
    )
    is_known = np.isin(atoms.by_atom("residue_names"), [*POLYMERS, WATER])
    is_sulfur = np.array(atoms.names) == "SG"
    stated = ~is_known[atoms.bonds].all(axis=1) | is_sulfur[atoms.bonds].all(axis=1)
    return list(pdb_lines(atoms, [contents.positions], contents.box, atoms.bonds[stated], False))
