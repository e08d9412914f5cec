"""Builds the colvars that are functions of atoms."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.colvars import native, settings
from hpcdyn.colvars.colvar import (
    Colvar,
    Contacts,
    Coordination,
    Fitted,
    Group,
    Gyration,
    Internal,
    NativeContacts,
)
from hpcdyn.colvars.settings import Selection, Weighting
from hpcdyn.errors import InputError, about
from hpcdyn.io.atoms import select
from hpcdyn.io.text import read_numbers
from hpcdyn.results import Diagnostic
from hpcdyn.schema.fields import Table
from hpcdyn.systems.conformations import atoms_named_in, read_conformation
from hpcdyn.systems.rigid import centred, superpose
from hpcdyn.systems.system import Molecule

MOST_CONTACTS = 5_000_000
LEAST_SHARED = 0.8  # of the selected atoms, that a reference for native contacts must have


class AtomicColvars:
    def __init__(self, molecule: Molecule) -> None:
        self.molecule = molecule
        self.notes: list[str] = []
        self.warnings: list[Diagnostic] = []

    def build(self, name: str, table: Table) -> Colvar:
        match table:
            case settings.DistanceTable():
                return Colvar(name, self.internal(name, table.distance, table.weights), "nm")
            case settings.AngleTable():
                return Colvar(name, self.internal(name, table.angle, table.weights), "rad")
            case settings.DihedralTable():
                definition = self.internal(name, table.dihedral, table.weights)
                return Colvar(name, definition, "rad", math.tau)
            case settings.GyrationTable():
                return Colvar(name, Gyration(self.group(table.gyration, table.weights, 2)), "nm")
            case settings.ContactsTable():
                return Colvar(name, self.contacts(table))
            case settings.NativeContactsTable():
                return Colvar(name, self.native_contacts(name, table))
            case settings.RmsdTable():
                return Colvar(name, self.fitted(table.rmsd, table), "nm")
        assert isinstance(table, settings.ProjectionTable)
        return Colvar(name, self.projection(table), "nm")

    @cached_property
    def universe(self) -> Any:
        molecule = self.molecule
        return molecule.atoms.universe(molecule.start, molecule.atom_masses, molecule.box)

    def atoms(self, selection: Selection) -> Integers:
        if isinstance(selection, str):
            return select(self.universe, selection)
        numbers = selection if isinstance(selection, list) else [selection]
        count = len(self.molecule.atoms)
        for number in numbers:
            if not 1 <= number <= count:
                raise InputError(f"atom {number} is out of range. Atoms run from 1 to {count}.")
        if len(set(numbers)) < len(numbers):
            raise InputError(f"the group {numbers} has an atom twice. List each once.")
        return np.array([number - 1 for number in numbers])

    def group(self, selection: Selection, weighting: Weighting, fewest: int = 1) -> Group:
        atoms = self.atoms(selection)
        if len(atoms) < fewest:
            raise InputError(f"it needs {fewest} atoms or more, and has {len(atoms)}. Add some.")
        weights = self.molecule.atom_masses[atoms]
        if weighting == "equal" or not weights.any():
            weights = np.ones(len(atoms))
        return Group(atoms, weights / weights.sum())

    def internal(self, name: str, selections: list[Selection], weighting: Weighting) -> Internal:
        groups = tuple(self.group(selection, weighting) for selection in selections)
        if len({frozenset(group.atoms.tolist()) for group in groups}) < len(groups):
            raise InputError("it names the same atom or group twice. Give different ones.")
        for selection, group in zip(selections, groups, strict=True):
            if isinstance(selection, str) and len(group.atoms) > 1:
                self.notes.append(
                    f'In {name}, "{selection}" stands for the centre of {len(group.atoms)} atoms.'
                )
        return Internal(groups)

    def contacts(self, table: settings.ContactsTable) -> Contacts | Coordination:
        """Each pair counts once, even where the two groups overlap."""
        first, second = self.atoms(table.contacts[0]), self.atoms(table.contacts[-1])
        if len(np.union1d(first, second)) < 2:
            raise InputError("it has no pair of different atoms. Add some.")
        if table.cutoff is not None and table.cutoff <= table.radius:
            raise InputError("its cutoff is not above its radius. Make it about twice the radius.")
        count, box = len(first) * len(second), self.molecule.box
        if table.cutoff is not None and box is not None:
            count *= min(1, 4 / 3 * np.pi * table.cutoff**3 / np.linalg.det(box))
        if count > MOST_CONTACTS:
            advice = (
                ""
                if box is None
                else ", or a shorter cutoff"
                if table.cutoff
                else ", or add a cutoff"
            )
            raise InputError(f"it has over {MOST_CONTACTS:,} pairs. Choose smaller groups{advice}.")
        if table.cutoff is not None:
            return Coordination(first, second, table.radius, table.cutoff)
        every = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
        pairs = np.unique(np.sort(every[every[:, 0] != every[:, 1]], axis=1), axis=0)
        return Contacts(pairs, table.radius)

    def native_contacts(self, name: str, table: settings.NativeContactsTable) -> NativeContacts:
        molecule = self.molecule
        groups = [native.heavy_among(molecule, self.atoms(s)) for s in table.native_contacts]
        if not all(map(len, groups)):
            raise InputError("a selection has no heavy atoms. Select whole residues.")
        atoms = self.shared_with(name, table.reference, np.unique(np.concatenate(groups)))
        kind = "beads" if np.bincount(molecule.atoms.residues[atoms]).max() == 1 else "atoms"
        positions = self.positions((atoms + 1).tolist(), table.reference)
        cutoff = table.cutoff or native.CUTOFFS[kind]
        pairs = None if table.cutoff else native.model_pairs(molecule, atoms, positions)
        rule = f"pairs of heavy atoms within {cutoff:g} nm" if pairs is None else "the Go model's"
        if pairs is None:
            pairs = native.close_pairs(atoms, positions, cutoff)
        pairs = native.eligible(molecule, pairs, groups, table.separation)
        source = table.reference.name if table.reference else "the starting structure"
        if not 0 < len(pairs) <= MOST_CONTACTS:
            raise InputError(
                f"{source} has {len(pairs):,} contacts among these atoms. Give a folded "
                "`reference`, or change the selection, `cutoff` or `separation`."
            )
        ends = positions[np.searchsorted(atoms, pairs)]
        tolerance = table.tolerance or native.TOLERANCES[kind]
        self.notes.append(
            f"{name} counts {len(pairs):,} native contacts, which are {rule} in {source}."
        )
        reaches = tolerance * np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
        return NativeContacts(pairs, reaches, 1 / table.width)

    def shared_with(self, name: str, path: Path | None, atoms: Integers) -> Integers:
        """Without the few that a reference lacks, as a crystal structure does a loop."""
        if path is None:
            return atoms
        with about(str(path)):
            shared = np.intersect1d(atoms, atoms_named_in(self.molecule, path))
        if not LEAST_SHARED * len(atoms) <= len(shared) < len(atoms):
            return atoms
        first = self.molecule.atoms.describe(int(np.setdiff1d(atoms, shared)[0]))
        self.notes.append(
            f"{path.name} lacks {len(atoms) - len(shared):,} of the atoms of {name}, which "
            f"therefore have no native contacts. The first is atom {first}."
        )
        return shared

    def fitted(self, selection: Selection, table: settings.FittedTable) -> Fitted:
        group = self.group(selection, table.weights, 3)
        return Fitted(group, centred(self.positions(selection, table.reference), group.weights))

    def projection(self, table: settings.ProjectionTable) -> Fitted:
        fit = self.fitted(table.projection, table)
        if (table.mode is None) == (table.toward is None):
            raise InputError("give either `mode`, a vector, or `toward`, a second structure.")
        if table.toward:
            other = self.positions(table.projection, table.toward)
            mode = superpose(other, fit.reference, fit.group.weights) - fit.reference
        else:
            with about(str(table.mode)):
                mode = read_numbers(table.mode) if isinstance(table.mode, Path) else table.mode
        if mode.size != fit.reference.size:
            raise InputError(
                f"the mode has {mode.size} numbers, and {len(fit.reference)} atoms need "
                f"{fit.reference.size}. Give x, y and z for each atom."
            )
        mode = mode.reshape(-1, 3)
        # A shift of the whole is lost in the fit, so this leaves the value as it is.
        moving = mode - fit.group.weights[:, None] * mode.sum(axis=0)
        if np.linalg.norm(moving) < 1e-9:
            raise InputError("the mode moves no atom relative to the others. Give another.")
        return Fitted(fit.group, fit.reference, moving / np.linalg.norm(mode))

    def positions(self, selection: Selection, path: Path | None) -> Floats:
        """The selected atoms in a file, or at the start."""
        atoms = self.atoms(selection)
        if path is None:
            return self.molecule.start.reshape(-1, 3)[atoms]
        with about(str(path)):
            positions, warnings = read_conformation(self.molecule, path, atoms)
        self.warnings += [warning for warning in warnings if warning not in self.warnings]
        return positions
