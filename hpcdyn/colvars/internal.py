"""A molecule's distances, angles and dihedrals, found from its bonds."""

import math
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from hpcdyn.colvars.colvar import Colvar, Group, Internal
from hpcdyn.systems.system import Molecule, System

MOST_POINTS = 16  # between which distances describe a molecule's shape
MOST_DIHEDRALS = 48
_KINDS = {2: ("distance", "nm", 0.0), 3: ("angle", "rad", 0.0), 4: ("dihedral", "rad", math.tau)}

Walk = tuple[int, ...]


def internal_colvar(atoms: Sequence[int]) -> Colvar:
    """It is named by its kind and its atoms' numbers."""
    kind, unit, period = _KINDS[len(atoms)]
    groups = tuple(Group(np.array([atom]), np.ones(1)) for atom in atoms)
    return Colvar(
        "_".join([kind, *(str(atom + 1) for atom in atoms)]), Internal(groups), unit, period
    )


def atoms_of(colvar: Colvar) -> Walk:
    """Those of a distance, angle or dihedral between single atoms; else none."""
    groups = colvar.definition.groups if isinstance(colvar.definition, Internal) else ()
    single = all(len(group.atoms) == 1 for group in groups)
    return tuple(int(group.atoms[0]) for group in groups if single)


def in_words(colvar: Colvar, system: System) -> str:
    """By its atoms and residues if it has single atoms, as in "distance TYR2:CA-TRP9:CA"."""
    walk = atoms_of(colvar)
    if not (walk and isinstance(system, Molecule) and system.atoms.has_residues):
        return colvar.name
    atoms, words, last = system.atoms, [], ""
    for atom in walk:
        residue = atoms.describe_residue(atom).replace(" ", "", 1)
        words.append(f"{residue}:" * (residue != last) + atoms.names[atom])
        last = residue
    return f"{_KINDS[len(walk)][0]} {'-'.join(words)}"


def bonded_pairs(molecule: Molecule) -> set[tuple[int, int]]:
    """Each in both orders."""
    bonds = np.vstack([molecule.atoms.bonds, molecule.constraints])
    return {(int(a), int(b)) for a, b in np.vstack([bonds, bonds[:, ::-1]])}


def bonded_walks(pairs: set[tuple[int, int]], chosen: Collection[int]) -> dict[int, list[Walk]]:
    """The walks along bonds among the chosen atoms, by their number of atoms, up to four."""
    partners: dict[int, list[int]] = {atom: [] for atom in sorted(chosen)}
    for a, b in sorted(pairs):
        if a in partners and b in partners:
            partners[a].append(b)
    walks: dict[int, list[Walk]] = {1: [(atom,) for atom in partners]}
    for size in 2, 3, 4:
        walks[size] = [(*w, n) for w in walks[size - 1] for n in partners[w[-1]] if n not in w]
    return walks


def solute_atoms(molecule: Molecule) -> list[int]:
    """The heavy atoms that are bonded to another, which leaves out water and ions."""
    is_heavy = [element not in ("H", "") for element in molecule.atoms.elements]
    if not any(is_heavy):  # beads
        is_heavy = list(molecule.atom_masses > 0)
    return sorted({a for a, b in bonded_pairs(molecule) if is_heavy[a] and is_heavy[b]})


def shape_colvars(molecule: Molecule) -> list[Colvar]:
    """A few hundred colvars at most, which between them describe a solute's conformation.

    They are the distances between its heavy atoms, or some C-alpha atoms if it is larger, and a
    dihedral about each bond. If those are too many, the backbone's dihedrals serve, or none.
    """
    names, heavy = molecule.atoms.names, solute_atoms(molecule)
    walks = bonded_walks(bonded_pairs(molecule), heavy)
    alphas = [atom for atom in heavy if names[atom] == "CA"]
    points = alphas if len(heavy) > MOST_POINTS and len(alphas) >= 4 else heavy
    spread = np.unique(np.linspace(0, len(points) - 1, MOST_POINTS).round().astype(int))
    rigid = {(walk[0], walk[-1]) for size in (2, 3) for walk in walks[size]}
    pairs = [p for p in combinations([points[n] for n in spread if points], 2) if p not in rigid]
    forward = [walk for walk in walks[4] if walk[1] < walk[2]]
    backbone = [walk for walk in forward if {names[atom] for atom in walk} <= {"N", "CA", "C"}]
    for candidates in [*forward, *backbone], backbone, []:
        dihedrals = {walk[1:3]: walk for walk in candidates}  # the backbone's has the last word
        if len(dihedrals) <= MOST_DIHEDRALS:
            break
    return [internal_colvar(atoms) for atoms in (*dihedrals.values(), *pairs)]
