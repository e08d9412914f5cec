"""Translates an OpenMM System into the lanes kernels' tables: every force, or none.

A custom force is recognised by its expression. The engine is chosen only after the tables'
forces have been compared with OpenMM's own.
"""

from typing import Any

import numpy as np

from hpcdyn.systems.bare import masses_of
from hpcdyn.systems.terms import Listed, Pairs, Term
from hpcdyn.systems.translation.bonded import BONDED_FORCES
from hpcdyn.systems.translation.born import BORN_FORCES, generalized_born
from hpcdyn.systems.translation.forces import Unsupported, require_no_cutoff
from hpcdyn.systems.translation.nonbonded import MAX_ATOMS, PAIR_FORCES, merged
from hpcdyn.systems.translation.periodic import (
    periodic_pairs,
    require_whole_molecules,
    virtual_sites,
)

__all__ = ["Unsupported", "translate"]


def translate(system: Any) -> tuple[Term, ...]:
    count, is_periodic = system.getNumParticles(), system.usesPeriodicBoundaryConditions()
    massless = np.flatnonzero(masses_of(system) == 0).tolist()
    if count > MAX_ATOMS and not is_periodic:
        raise Unsupported(f"more than {MAX_ATOMS} atoms")
    if massless and not is_periodic:
        raise Unsupported("virtual sites or fixed atoms")
    pairs: list[tuple[Any, Pairs]] = []
    terms: list[Term] = [virtual_sites(system, massless)] if massless else []
    for force in system.getForces():
        name = type(force).__name__
        if name in PAIR_FORCES:
            if not is_periodic and hasattr(force, "NoCutoff"):
                require_no_cutoff(force)
            pairs.append((force, PAIR_FORCES[name](force, count)))
        elif name in BONDED_FORCES:
            require_whole_molecules(force)
            terms.extend(BONDED_FORCES[name](force))
        elif isinstance(force, BORN_FORCES) and not is_periodic:
            terms.append(generalized_born(force))
        else:
            raise Unsupported(f"a {name}")
    filled = [term for term in terms if not isinstance(term, Listed) or len(term.atoms)]
    if is_periodic:
        return (*filled, periodic_pairs(pairs))
    return (*filled, *merged([table for _, table in pairs]))
