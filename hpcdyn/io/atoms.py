"""What the atoms of a molecule are called, and selections by those names."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.errors import InputError, one_line

ANGSTROMS = 10.0  # in a nm
_ELEMENTS = (
    "H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se "
    "Br Kr"
)


@dataclass(frozen=True, eq=False)
class Atoms:
    """In the file's own words. A field that the file does not give is empty."""

    names: tuple[str, ...]
    elements: tuple[str, ...]
    residues: Integers  # each atom's place in the residue fields
    residue_names: tuple[str, ...]
    residue_ids: tuple[int, ...]
    residue_chains: tuple[str, ...]
    bonds: Integers
    residue_segments: tuple[str, ...] = ()
    residue_insertions: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    columns: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # by MDAnalysis's names
    alias: "Atoms | None" = None  # the same atoms under other names that a selection may use

    def __len__(self) -> int:
        return len(self.names)

    @property
    def has_residues(self) -> bool:
        """False for the atoms of a bare System, which are named by their elements."""
        return self.residue_names != ("UNK",) or self.names != tuple(
            e or "EP" for e in self.elements
        )

    @property
    def atomic_numbers(self) -> list[int]:
        """0 for a virtual site, and for an element past krypton."""
        numbers = {symbol: number for number, symbol in enumerate(_ELEMENTS.split(), 1)}
        return [numbers.get(element.capitalize(), 0) for element in self.elements]

    @property
    def first_atoms(self) -> Integers:
        """Of each residue."""
        return np.unique(self.residues, return_index=True)[1]

    def describe(self, atom: int) -> str:
        return f"{atom + 1} ({self.names[atom]} of {self.describe_residue(atom)})"

    def describe_residue(self, atom: int) -> str:
        residue = self.residues[atom]
        insertion = self.residue_insertions[residue] if self.residue_insertions else ""
        place = f"{self.residue_names[residue]} {self.residue_ids[residue]}{insertion}"
        for kind, labels in ("segment", self.residue_segments), ("chain", self.residue_chains):
            if len(set(labels)) > 1 and labels[residue]:
                return f"{place} in {kind} {labels[residue]}"
        return place

    def by_atom(self, name: str) -> Any:
        """A field of words, as an array with one for each atom."""
        if name == "names":
            return np.array(self.names, object)
        return np.array(getattr(self, name) or self.residue_chains, object)[self.residues]

    def universe(self, positions: Floats, masses: Floats, box: Floats | None) -> Any:
        """An MDAnalysis Universe of these atoms, at positions in nm."""
        import MDAnalysis
        from MDAnalysis.lib.mdamath import triclinic_box

        labels, segments = np.unique(
            self.residue_segments or self.residue_chains, return_inverse=True
        )
        universe = MDAnalysis.Universe.empty(
            len(self),
            n_residues=len(self.residue_ids),
            n_segments=len(labels),
            atom_resindex=self.residues,
            residue_segindex=segments,
            trajectory=True,
        )
        attributes = {
            "names": self.names,
            "types": self.types or self.elements,
            "elements": self.elements,
            "ids": np.arange(len(self)) + 1,
            "chainIDs": self.by_atom("residue_chains"),
            "resnames": self.residue_names,
            "resids": self.residue_ids,
            "resnums": self.residue_ids,
            "segids": list(labels),
            "bonds": self.bonds.tolist(),
            **self.columns,
            "masses": masses,
        }
        if self.residue_insertions:
            attributes["icodes"] = self.residue_insertions
        for name, values in attributes.items():
            universe.add_TopologyAttr(name, values)
        universe.atoms.positions = ANGSTROMS * positions.reshape(-1, 3)
        if box is not None:
            universe.dimensions = triclinic_box(*ANGSTROMS * box)
        universe.built_from = self, positions, masses, box  # for select()
        return universe


def atoms_from(
    names: Sequence[str], residues: Sequence[tuple[str, int, str, str, str]], **more: Any
) -> Atoms:
    """From each atom's residue name, number, insertion code, chain and segment."""
    starts = np.array([n == 0 or residues[n] != residues[n - 1] for n in range(len(residues))])
    kinds, numbers, insertions, chains, segments = zip(
        *(residues[n] for n in np.flatnonzero(starts).tolist()), strict=True
    )
    fields = {"elements": ("",) * len(names), "bonds": np.zeros((0, 2), int)} | more
    return Atoms(
        names=tuple(names),
        residues=np.cumsum(starts) - 1,
        residue_names=kinds,
        residue_ids=numbers,
        residue_chains=chains,
        residue_segments=segments if any(segments) else (),
        residue_insertions=insertions if any(insertions) else (),
        **fields,  # type: ignore[arg-type]
    )


def atoms_of(topology: Any) -> Atoms:
    """From an OpenMM Topology."""
    atoms, residues = list(topology.atoms()), list(topology.residues())
    bonds = [(one.index, other.index) for one, other in topology.bonds()]
    return Atoms(
        names=tuple(atom.name for atom in atoms),
        elements=tuple(atom.element.symbol if atom.element else "" for atom in atoms),
        residues=np.array([atom.residue.index for atom in atoms]),
        residue_names=tuple(residue.name for residue in residues),
        residue_ids=tuple(_residue_number(residue) for residue in residues),
        residue_chains=tuple(str(residue.chain.id).strip() for residue in residues),
        bonds=np.array(bonds, int).reshape(-1, 2),
        residue_insertions=tuple((residue.insertionCode or "").strip() for residue in residues),
    )


def atoms_in(universe: Any) -> Atoms:
    """From an MDAnalysis Universe."""
    atoms = universe.atoms
    blanks = {"resnames": "", "resids": 1, "icodes": "", "chainIDs": "", "segids": ""}
    columns = [
        getattr(atoms, name).tolist() if hasattr(atoms, name) else [blank] * len(atoms)
        for name, blank in blanks.items()
    ]
    columns[4] = ["" if label == "SYSTEM" else label for label in columns[4]]
    bonds = np.array(atoms.bonds.indices if hasattr(atoms, "bonds") else [], int).reshape(-1, 2)
    names = atoms.names.tolist() if hasattr(atoms, "names") else [""] * len(atoms)
    return atoms_from(names, list(zip(*columns, strict=True)), bonds=bonds)


def select(universe: Any, selection: str) -> Integers:
    """The atoms that an MDAnalysis selection names, from 0."""
    from hpcdyn.io.selections import evaluate

    try:
        with warnings.catch_warnings(action="ignore"):
            chosen = evaluate(universe, selection)
    except Exception as error:  # the selection parser raises all kinds
        raise InputError(
            f'"{selection}" is not an MDAnalysis selection ({one_line(error)}). '
            'Write it like "resid 2 and name CA".'
        ) from None
    if not len(chosen):
        names = " ".join(list(dict.fromkeys(universe.atoms.names))[:20])
        resids = universe.residues.resids
        raise InputError(
            f'"{selection}" selects no atoms. The residues run from {resids.min()} to '
            f"{resids.max()}, and the atoms' names include {names}."
        )
    return np.asarray(chosen, int)


def _residue_number(residue: Any) -> int:
    try:
        return int(str(residue.id).rstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
    except ValueError:
        return int(residue.index) + 1
