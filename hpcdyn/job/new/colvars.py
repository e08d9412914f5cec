"""Colvars that tell two structures apart: backbone dihedrals, and the distances of moving parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats, Integers, wrapped
from hpcdyn.colvars.internal import bonded_pairs, bonded_walks, solute_atoms
from hpcdyn.systems.go.model import dihedrals
from hpcdyn.systems.rigid import superpose
from hpcdyn.systems.system import Molecule

Entry = tuple[str, dict[str, Any], str]  # a colvar's name, its table, and a comment

MOST_DIHEDRALS, MOST_PARTS = 4, 3
TURNED = np.radians(60)
MOVED = 0.25  # nm
SHORTEST_PART = 8  # residues
_TORSIONS = {("C", "N", "CA", "C"): "phi", ("N", "CA", "C", "N"): "psi"}


def turned_dihedrals(molecule: Molecule, first: Floats, last: Floats) -> Iterator[Entry]:
    """The backbone's that turn most. The structures have NaN for the atoms that they lack."""
    atoms = molecule.atoms
    walks = bonded_walks(bonded_pairs(molecule), solute_atoms(molecule))[4]
    kinds = {walk: _TORSIONS.get(tuple(atoms.names[n] for n in walk)) for walk in walks}  # type: ignore[arg-type]
    if not (walks := [walk for walk in walks if kinds[walk]]):
        return
    before, after = (dihedrals(x, np.array(walks)) for x in (first, last))
    turns = np.nan_to_num(np.abs(wrapped(after - before, 2 * np.pi)))
    most = np.argsort(-turns, kind="stable")[:MOST_DIHEDRALS]
    for place in sorted(most[turns[most] > TURNED]):
        walk = walks[place]
        members = [_selection(molecule, atom, atom, atoms.names[atom]) for atom in walk]
        ends = np.degrees([before[place], after[place]])
        comment = "This turns from {:.0f} to {:.0f} degrees.".format(*ends)
        yield f"{kinds[walk]}_{_label(molecule, walk[1])}", {"dihedral": members}, comment


def moving_parts(molecule: Molecule, alphas: Integers, first: Floats, last: Floats) -> list[Entry]:
    """For each stretch of chain that moves against the rigid core, its distance from the piece of
    the core that it moves most towards or away from."""
    first, last = first[alphas], last[alphas]
    weights = np.full(len(alphas), 1 / len(alphas))
    for _ in range(20):  # the fit comes to rest on the part that moves least
        moves = np.linalg.norm(superpose(last, first, weights) - first, axis=1)
        weights = 1 / (moves**2 + 0.05**2)
        weights /= weights.sum()
    is_moving = np.convolve(moves, np.ones(5) / 5, "same") > max(MOVED, np.median(moves) * 1.5)
    chains = molecule.atoms.by_atom("residue_chains")[alphas]
    cuts = np.flatnonzero((is_moving[1:] != is_moving[:-1]) | (chains[1:] != chains[:-1])) + 1
    runs = [run for run in np.split(np.arange(len(alphas)), cuts) if len(run) >= SHORTEST_PART]
    parts = sorted((r for r in runs if is_moving[r[0]]), key=lambda run: -moves[run].sum())
    pieces = [
        run[at : at + SHORTEST_PART]
        for run in runs
        for at in range(len(run) - SHORTEST_PART + 1)
        if not is_moving[run[0]]
    ]
    found: list[Entry] = []
    for part in sorted(parts[: MOST_PARTS * bool(pieces)], key=min):
        spans = np.array(
            [
                [
                    np.linalg.norm(x[part].mean(axis=0) - x[piece].mean(axis=0))
                    for x in (first, last)
                ]
                for piece in pieces
            ]
        )
        best = int(np.abs(np.diff(spans)).argmax())
        groups = [
            _selection(molecule, alphas[r[0]], alphas[r[-1]], "CA") for r in (part, pieces[best])
        ]
        comment = "These residues move against the core, from {:.2f} to {:.2f} nm."
        name = "_".join(["part", *(_label(molecule, atom) for atom in alphas[part[[0, -1]]])])
        found.append((name, {"distance": groups}, comment.format(*spans[best])))
    return found


def _selection(molecule: Molecule, first: int, last: int, name: str) -> str:
    """By residue and name, which stay the same if the preparation is changed."""
    low, high = (_number(molecule, atom) for atom in (first, last))
    chain = f"chainID {chain} and " if (chain := _chain(molecule, first)) else ""
    return f"{chain}resid {low}{f':{high}' * (high != low)} and name {name}"


def _label(molecule: Molecule, atom: int) -> str:
    text = _chain(molecule, atom) + _number(molecule, atom).replace("-", "m")
    return "".join(letter for letter in text if letter.isascii() and letter.isalnum())


def _number(molecule: Molecule, atom: int) -> str:
    atoms, residue = molecule.atoms, molecule.atoms.residues[atom]
    insertion = atoms.residue_insertions[residue] if atoms.residue_insertions else ""
    return f"{atoms.residue_ids[residue]}{insertion}".strip()


def _chain(molecule: Molecule, atom: int) -> str:
    """Nothing, if there is only one."""
    chains = molecule.atoms.residue_chains
    return str(chains[molecule.atoms.residues[atom]]).strip() * (len(set(chains)) > 1)
