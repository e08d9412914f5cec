"""Decides whether a molecular system is periodic, and in which box."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from openmm.app import Element

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError
from hpcdyn.io.atoms import Atoms
from hpcdyn.io.boxes import reduced, same_lattice
from hpcdyn.io.structures import Structure, box_in_nm
from hpcdyn.io.unwrapping import molecules_of
from hpcdyn.results import Diagnostic
from hpcdyn.systems import bare
from hpcdyn.systems.molecules.charmm_gui import find_box
from hpcdyn.systems.settings import ForceFieldFiles
from hpcdyn.systems.source import Remarks, TopologySource

DEFAULT_CUTOFF = 1.0  # nm
GRAMS = 1.66054e-3  # g/cm^3 in an amu/nm^3
THIN, DENSE, DENSEST = 0.4, 0.85, 1.6  # g/cm^3: under any liquid; and the range of a solution
FEWEST_MOLECULES = 10  # of a solvent
SMALL_MOLECULE = 200  # atoms
LEAST_SHARE = 0.25  # of the mass, that is solvent in a solvated system
DROPLET = 20  # molecules


@dataclass(frozen=True)
class Composition:
    mass: float  # amu
    solvent_molecules: int
    solvent_share: float

    @staticmethod
    def of(atoms: Atoms) -> "Composition":
        """The solvent is the small molecules if they are many, and any that have many copies."""
        known = {
            symbol: bare.plain([Element.getBySymbol(symbol).mass])[0] if symbol else 0.0
            for symbol in set(atoms.elements)
        }
        masses = np.array(atoms.columns.get("masses", [known[e] for e in atoms.elements]))
        # Atoms of one residue count as one molecule, as a rigid water may have no bonds.
        within = np.flatnonzero(np.diff(atoms.residues) == 0)[: len(atoms) * atoms.has_residues]
        links = np.vstack([atoms.bonds, np.column_stack([within, within + 1])])
        molecules = molecules_of(links, len(atoms))
        sizes = np.bincount(molecules)
        small = sizes <= SMALL_MOLECULE
        is_solvent = np.bincount(sizes)[sizes] >= FEWEST_MOLECULES
        is_solvent |= small & (small.sum() >= FEWEST_MOLECULES)
        share = masses[is_solvent[molecules]].sum() / max(masses.sum(), 1e-9)
        return Composition(float(masses.sum()), int(is_solvent.sum()), float(share))

    def density(self, box: Floats) -> float:
        return float(GRAMS * self.mass / np.linalg.det(box))

    def fill(self, box: Floats, cell: str) -> bool:
        """Whether the box is one that these molecules were put in, to be simulated."""
        density, is_solvated = self.density(box), self.solvent_share >= LEAST_SHARE
        if cell != "box":
            return is_solvated and DENSE <= density <= DENSEST
        if density < THIN:
            return self.solvent_share > 0.5
        return is_solvated or (self.solvent_molecules > 0 and density >= DENSE)


def choose_box(
    table: ForceFieldFiles, source: TopologySource, structure: Structure, remarks: Remarks
) -> Floats | None:
    """The periodic box, if the system is to have one. docs/reference/structures.md has the
    rules."""
    own = box_in_nm(source.topology.getPeriodicBoxVectors())
    box, cell = (own if structure.box is None else structure.box), structure.cell
    contents = Composition.of(source.atoms)
    is_doubtful = box is None or (cell != "box" and not contents.fill(box, cell))
    if table.box is not None:
        if not is_doubtful and box is not None and not same_lattice(table.box, box):
            remarks.notes.append("system.box replaces the box in the files.")
        box, cell = table.box, "box"
    elif is_doubtful and own is not None and source.kind != "pdb":
        box, cell = own, "box"
    elif is_doubtful and source.kind == "psf" and (found := _beside(table)):
        box, cell = found[0], "box"
        remarks.notes.append(f"The box is read from {found[1].name}.")

    if not _is_periodic(
        table, source, own is not None, box is not None and contents.fill(box, cell)
    ):
        _explain_no_box(table, source, box, cell, contents, remarks)
        return None
    if box is None:
        raise InputError(
            'system.solvent = "explicit" needs a periodic box, and the files have none. Give '
            'positions with a box, or set system.box, such as ["5 nm", "5 nm", "5 nm"].'
        )
    box = reduced(box)
    if source.kind != "system" and (table.cutoff or DEFAULT_CUTOFF) > np.diag(box).min() / 2:
        raise InputError(
            f"system.cutoff = {table.cutoff or DEFAULT_CUTOFF:g} nm is more than half the box, "
            f"which is {np.diag(box).min():.3g} nm across. Lower it, or use a larger box."
        )
    density = contents.density(box)
    remarks.notes.append(
        f"The system is periodic, in a box of {np.linalg.det(box):.4g} nm^3, at "
        f"{density:.2g} g/cm^3."
    )
    if cell != "box" and not contents.fill(box, cell) and source.kind != "system":
        message = (
            f"The box is {_CELLS[cell]}, and no solvent fills it ({density:.2g} g/cm^3). Solvate "
            'the structure, give system.box, or choose an implicit solvent such as "obc2".'
        )
        remarks.warnings.append(Diagnostic("low-density", message))
    elif density < THIN and not (table.solvent or table.box is not None or source.kind == "system"):
        message = (
            f"The system runs as periodic at {density:.2g} g/cm^3, far under a liquid's density. "
            'Set system.solvent to "explicit" if that is meant, or to "vacuum" for a droplet.'
        )
        remarks.warnings.append(Diagnostic("low-density", message))
    return box


_CELLS = {"box": "a box", "crystal": "a crystal's cell", "default": "OpenMM's default cube"}


def _beside(table: ForceFieldFiles) -> tuple[Floats, Path] | None:
    if table.solvent not in (None, "explicit"):
        return None
    files = [file for file in (table.positions, table.topology) if isinstance(file, Path)]
    return next(filter(None, (find_box(file) for file in files)), None)


def _is_periodic(
    table: ForceFieldFiles, source: TopologySource, has_own: bool, is_filled: bool
) -> bool:
    has_box = table.box is not None
    if source.kind == "system":
        if table.cutoff or (table.solvent and (table.solvent == "explicit") != has_own):
            raise InputError(
                "system.solvent and system.cutoff cannot change whether a System is periodic, "
                "or its cutoff. Remove them."
            )
        if has_box and not has_own:
            raise InputError("system.box cannot make a System periodic. Remove it.")
        return has_own
    if source.has_solvent and (has_box or table.solvent == "explicit"):
        key = "system.box" if has_box else 'system.solvent = "explicit"'
        raise InputError(
            f"{key} asks for a periodic system, but the force field has an implicit solvent. "
            "Remove one of the two."
        )
    if has_box and table.solvent not in (None, "explicit"):
        raise InputError(
            f'system.box makes the system periodic, and system.solvent = "{table.solvent}" has no '
            "box. Remove one of the two."
        )
    if table.solvent:
        return table.solvent == "explicit"
    return has_box or (is_filled and not source.has_solvent)


def _explain_no_box(
    table: ForceFieldFiles,
    source: TopologySource,
    box: Floats | None,
    cell: str,
    contents: Composition,
    remarks: Remarks,
) -> None:
    if table.cutoff:
        raise InputError(
            "system.cutoff applies to explicit solvent alone. Remove it, or set "
            'system.solvent = "explicit".'
        )
    is_chosen = table.solvent or source.has_solvent or source.kind == "system"
    if box is not None and not is_chosen:
        remarks.notes.append(
            f"The files give {_CELLS[cell]} that no solvent fills ({contents.density(box):.2g} "
            'g/cm^3), so the system runs in vacuum. system.solvent = "explicit" keeps the box.'
        )
    if contents.solvent_molecules >= DROPLET and source.kind != "system":
        medium = "implicit solvent" if source.has_solvent else table.solvent or "vacuum"
        message = (
            f"The system's {contents.solvent_molecules} solvent molecules run as a droplet in "
            f"{medium}, with no box. For a bulk liquid, give positions with a box or system.box, "
            'and set system.solvent = "explicit".'
        )
        remarks.warnings.append(Diagnostic("droplet", message))
