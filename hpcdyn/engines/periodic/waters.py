"""Finds the waters that the kernels have faster code for. All else takes the general code."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.io.unwrapping import molecules_of
from hpcdyn.systems.system import Molecule
from hpcdyn.systems.terms import Pairs

WIDEST_WATER = 0.11  # nm, from the oxygen to any site

LoopForm = tuple[int, bool, int]  # a pair loop's sites, whether charged, and how many dispersive


@dataclass(frozen=True, eq=False)
class Waters:
    """Alike molecules of three to five sites, within which every pair is excluded.

    A row of ``atoms`` starts with the oxygen. With three sites all are charged, and the hydrogens
    may be ``dispersive`` too, as CHARMM's are. With more, the oxygen has only Lennard-Jones terms,
    and the other sites have only charges.
    """

    atoms: Integers
    dispersive: int = 1  # sites

    def loops(self, charged: bool, dispersive: bool) -> list[tuple[LoopForm, int]]:
        """The pair loops with a partner of that kind, each with the first site that it takes."""
        sites = self.atoms.shape[1]
        if sites == 3:
            return [((3, True, self.dispersive * dispersive), 0)]
        return [((1, False, 1), 0)] * dispersive + [((sites - 1, True, 0), 1)] * charged


def find_waters(molecule: Molecule, pairs: Pairs) -> Waters:
    """The most numerous kind."""
    labels = molecules_of(pairs.exceptions, len(pairs.types))
    sizes = np.bincount(labels)
    is_excluded = ~pairs.exception_parameters.any(axis=1)
    exclusions = np.bincount(labels[pairs.exceptions[is_excluded, 0]], minlength=len(sizes))
    is_dispersive = np.abs(pairs.lennard_jones).sum(axis=(0, 2))[pairs.types] > 0
    positions, best = molecule.start.reshape(-1, 3), Waters(np.zeros((0, 3), int))
    for sites in 3, 4, 5:
        is_closed = (sizes == sites) & (exclusions == sites * (sites - 1) // 2)
        atoms = _rows(labels, is_closed, molecule.atom_masses, sites)
        arms = positions[atoms] - positions[atoms[:, :1]]
        atoms = atoms[(np.linalg.norm(arms, axis=2) < WIDEST_WATER).all(axis=1)]
        atoms = atoms[_commonest(np.hstack([pairs.charges[atoms], pairs.types[atoms]]))]
        if len(atoms) <= len(best.atoms):
            continue
        oxygen, *others = atoms[0]
        if not is_dispersive[others].any() and (sites == 3 or not pairs.charges[oxygen]):
            best = Waters(atoms)
        elif sites == 3 and pairs.types[others[0]] == pairs.types[others[1]]:
            best = Waters(atoms, dispersive=3)
    return best


def find_triangles(molecule: Molecule) -> tuple[Integers, float, float]:
    """For SETTLE: the most numerous kind of rigid water, and its lengths of O-H and of H-H."""
    labels = molecules_of(molecule.constraints, len(molecule.atoms))
    sizes = np.bincount(labels)
    links = np.bincount(labels[molecule.constraints[:, 0]], minlength=len(sizes))
    atoms = _rows(labels, (sizes == 3) & (links == 3), molecule.atom_masses, 3)
    # Each atom of a triangle faces the side that its own two leave over.
    meeting = np.bincount(
        molecule.constraints.ravel(), np.repeat(molecule.constraint_lengths, 2), len(labels)
    )[atoms]
    facing, masses = meeting.sum(axis=1, keepdims=True) / 2 - meeting, molecule.atom_masses[atoms]
    is_even = (np.abs(facing[:, 1] - facing[:, 2]) < 1e-12) & (masses[:, 1] == masses[:, 2])
    kinds = np.hstack([facing.round(12), masses])[is_even]
    chosen = _commonest(kinds)
    base, side = kinds[chosen[0], :2] if len(chosen) else (0, 0)
    return atoms[is_even][chosen], float(side), float(base)


def _rows(labels: Integers, is_wanted: Flags, masses: Floats, sites: int) -> Integers:
    """A row for each wanted label, with its heaviest atoms first."""
    atoms = np.flatnonzero(is_wanted[labels])
    return atoms[np.lexsort([-masses[atoms], labels[atoms]])].reshape(-1, sites)


def _commonest(rows: Floats) -> Integers:
    _, kinds, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    return np.flatnonzero(kinds == counts.argmax()) if len(rows) else np.zeros(0, int)
