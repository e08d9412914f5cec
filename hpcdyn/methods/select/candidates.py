"""A molecule's dihedrals, angles and distances, as candidate colvars."""

import math
from collections.abc import Sequence
from itertools import combinations

from hpcdyn.colvars.colvar import Colvar, Colvars
from hpcdyn.colvars.internal import atoms_of, bonded_pairs, bonded_walks, internal_colvar
from hpcdyn.errors import InputError, about
from hpcdyn.io.atoms import select
from hpcdyn.methods.select.settings import Family
from hpcdyn.systems.system import Molecule

MOST_PROPOSED = 3000


def propose(
    molecule: Molecule, families: Sequence[Family], selection: str | None, known: Colvars
) -> list[Colvar]:
    """Among the selected atoms: by default the heavy ones and polar hydrogens.

    Each is named by its kind and its atoms' numbers. Those that the job has are left out.
    """
    elements = molecule.atoms.elements
    pairs = bonded_pairs(molecule)
    chosen = set(range(len(elements))) - {
        a for a, b in pairs if (elements[a], elements[b]) == ("H", "C")
    }
    if selection:
        universe = molecule.atoms.universe(molecule.start, molecule.atom_masses, molecule.box)
        with about("select.atoms"):
            chosen = set(select(universe, selection).tolist())
    walks = bonded_walks(pairs, chosen)
    if "distances" in families and math.comb(len(chosen), 2) > 10 * MOST_PROPOSED:
        raise _too_many()
    close = {(walk[0], walk[-1]) for size in (2, 3) for walk in walks[size]}
    found = [
        *(walks[4] if "dihedrals" in families else ()),
        *(walks[3] if "angles" in families else ()),
        *(p for p in combinations(sorted(chosen), 2) if "distances" in families and p not in close),
    ]
    had = {atoms_of(colvar) for colvar in known}
    found = [atoms for atoms in found if atoms[0] < atoms[-1] and not {atoms, atoms[::-1]} & had]
    if len(found) > MOST_PROPOSED:
        raise _too_many()
    return [internal_colvar(atoms) for atoms in found]


def _too_many() -> InputError:
    return InputError(
        f"select.propose gives over {MOST_PROPOSED:,} candidates. Narrow select.atoms, as in "
        '"backbone" or "name CA".'
    )
