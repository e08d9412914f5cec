"""Turns a model's potential, or a force field's tables, into kernel objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from hpcdyn.engines.kernel_builder import KernelBuilder
from hpcdyn.engines.lanes.bonded_tables import KINDS, BondedTables
from hpcdyn.engines.lanes.pair_tables import blocked_pairs, listed_pairs
from hpcdyn.systems import terms
from hpcdyn.systems.system import DoubleWell, Model, Molecule

if TYPE_CHECKING:
    from hpcdyn.kernels.model import ModelKernels
    from hpcdyn.kernels.molecule import ForceField, MoleculeKernels, Term
    from hpcdyn.kernels.shared import Potential

# Up to here, a list of the pairs fits in the cache, and is about as fast as the blocked loop.
MAX_LISTED_ATOMS = 200


def build_potential(kernels: KernelBuilder) -> "Potential":
    if isinstance(kernels.system, Molecule):
        return force_field(kernels, kernels.system.terms)
    assert isinstance(kernels.system, Model)
    module, form = cast("ModelKernels", kernels.module), kernels.system.potential
    if isinstance(form, DoubleWell):
        return module.CoupledDoubleWell(form.a, form.b, form.gamma)
    return module.FormulaPotential(kernels.formula(form))


def force_field(kernels: KernelBuilder, parts: Sequence[terms.Term], *more: "Term") -> "ForceField":
    """Terms that share geometry become one."""
    module = cast("MoleculeKernels", kernels.module)
    bonded = [part for part in parts if isinstance(part, terms.Listed) and part.kind in KINDS]
    built: list[Term] = [module.BondedTerms(*BondedTables(bonded).tables())]
    left = [part for part in parts if part not in bonded]
    for solvent in [part for part in left if isinstance(part, terms.GeneralizedBorn)]:
        none = terms.Pairs.zero(len(solvent.charges))
        pairs = next((part for part in left if isinstance(part, terms.Pairs)), none)
        built.append(_generalized_born(module, solvent, pairs))
        left = [part for part in left if part not in (solvent, pairs)]
    return module.ForceField([*built, *(_term(kernels, part) for part in left), *more])


def _generalized_born(
    module: "MoleculeKernels", term: terms.GeneralizedBorn, pairs: terms.Pairs
) -> "Term":
    all_pairs, neck = module.AllPairs(len(term.charges), *blocked_pairs(pairs)), None
    if given := term.neck:
        table = np.stack([given.cutoffs, given.d0, given.m0, given.d0.T, given.m0.T], axis=-1)
        neck = module.Neck(all_pairs, given.types, table)
    descreening = module.Descreening(
        all_pairs, term.offset_radii, term.scaled_radii, neck, term.fills_shell
    )
    if term.rescaling is None:
        model = module.BornRadii(term.offset_radii)
    else:
        model = module.RescaledRadii(term.offset_radii, term.radii, term.rescaling)
    constants = term.solute, term.solvent, term.kappa, term.tension
    return module.GeneralizedBorn(descreening, model, term.charges, term.radii, *constants)


def _term(kernels: KernelBuilder, term: terms.Term) -> "Term":
    module, count = cast("MoleculeKernels", kernels.module), kernels.system.size // 3
    match term:
        case terms.Listed(kind, atoms, parameters):
            return cast("Term", getattr(module, kind)(atoms, parameters))
        case terms.TorsionMap(atoms, table):
            return module.TorsionMap(atoms, kernels.spline(table))
        case terms.Pairs() if count <= MAX_LISTED_ATOMS:
            return module.Pairs(*listed_pairs(term))
        case terms.Pairs():
            return module.AllPairs(count, *blocked_pairs(term))
        case terms.ExcludedVolume(apart, height, size):
            return module.ExcludedVolume(count, apart, height, size)
        case terms.Mixture(first, second, mixing, offset):
            basins = force_field(kernels, first), force_field(kernels, second)
            return module.Mixture(*basins, mixing, offset, count)
    raise AssertionError(term)
