"""OpenMM's Coulomb and Lennard-Jones forces as tables of atom types."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import openmm

from hpcdyn.arrays import Floats, Integers
from hpcdyn.systems.terms import COULOMB, Pairs
from hpcdyn.systems.translation.forces import (
    Unsupported,
    custom_rows_of,
    expression_of,
    rows_of,
    unknown_form,
)

MAX_ATOMS = 6000  # with no cutoff, a step's cost grows as the square
MAX_TABLE = 4_000_000  # atoms times types: the size of the kernels' table of parameters

_ROOT_TABLE = "(a/r6)^2-b/r6;r6=r^6;a=acoef(type1,type2);b=bcoef(type1,type2)"
_PLAIN_TABLE = "acoef(type1,type2)/r^12-bcoef(type1,type2)/r^6"


def merged(parts: list[Pairs]) -> list[Pairs]:
    """The same sum in as few terms as can be: one, unless several forces have charges."""
    total, others = parts[:1], []
    for part in parts[1:]:
        if part.charges.any() and total[0].charges.any():
            others.append(part)
        else:
            total = [_sum(total[0], part)]
    return total + others


def _sum(a: Pairs, b: Pairs) -> Pairs:
    (in_a, in_b), types = _types(np.column_stack([a.types, b.types]))
    table = a.lennard_jones[:, in_a[:, None], in_a] + b.lennard_jones[:, in_b[:, None], in_b]
    exceptions = np.unique(np.vstack([a.exceptions, b.exceptions]), axis=0)
    parameters = a.between(*exceptions.T) + b.between(*exceptions.T)
    return Pairs(a.charges + b.charges, types, table, exceptions, parameters)


def _types(parameters: Any) -> tuple[Any, Integers]:
    """The distinct rows, as columns, and the number of each atom's."""
    distinct, types = np.unique(parameters, axis=0, return_inverse=True)
    if len(distinct) * min(len(types), MAX_ATOMS) > MAX_TABLE:  # a box's table is smaller
        raise Unsupported(f"{len(distinct)} Lennard-Jones types among {len(types)} atoms")
    return distinct.T, types


def _coefficients(sigma: Floats, epsilon: Floats) -> Floats:
    return np.array([4 * epsilon * sigma**12, 4 * epsilon * sigma**6])


def _nonbonded(force: Any, count: int) -> Pairs:
    if force.getNumParticleParameterOffsets() or force.getNumExceptionParameterOffsets():
        raise Unsupported("nonbonded parameter offsets")
    particles = rows_of(force.getNumParticles(), force.getParticleParameters, 0, 3)[1]
    (sigma, epsilon), types = _types(particles[:, 1:])
    table = _coefficients((sigma[:, None] + sigma) / 2, np.outer(epsilon, epsilon) ** 0.5)
    atoms, values = rows_of(force.getNumExceptions(), force.getExceptionParameters, 2, 3)
    parameters = np.column_stack([COULOMB * values[:, 0], *_coefficients(*values.T[1:])])
    return Pairs(particles[:, 0], types, table, np.sort(atoms, axis=1), parameters)


def _custom_nonbonded(force: Any, count: int) -> Pairs:
    """Lennard-Jones terms from a table of types (NBFIX), or by geometric combination."""
    expression = expression_of(force)
    if force.getNumInteractionGroups() or force.getNumComputedValues():
        raise unknown_form(force)
    if expression == "A1*A2/r^12-C1*C2/r^6":
        (a, c), types = _types(custom_rows_of(force, "Particle", 0, ["A", "C"])[1])
        both = np.array([np.outer(a, a), np.outer(c, c)])
    elif expression in (_ROOT_TABLE, _PLAIN_TABLE):
        (used,), types = _types(custom_rows_of(force, "Particle", 0, ["type"])[1].astype(int))
        tables = {}
        for n in range(force.getNumTabulatedFunctions()):
            width, height, values = force.getTabulatedFunction(n).getFunctionParameters()
            table = np.reshape(values, (height, width))
            tables[force.getTabulatedFunctionName(n)] = table[np.ix_(used, used)]
        both = np.array([tables["acoef"] ** (1 + (expression == _ROOT_TABLE)), tables["bcoef"]])
    else:
        raise unknown_form(force)
    excluded = np.sort(rows_of(force.getNumExclusions(), force.getExclusionParticles, 2, 0)[0])
    return Pairs(np.zeros(count), types, both, excluded, np.zeros((len(excluded), 3)))


def _custom_bonds(force: Any, count: int) -> Pairs:
    """The 1-4 pairs that go with _custom_nonbonded()."""
    expression = expression_of(force)
    if expression == "-C/r^6+A/r^12":
        atoms, both = custom_rows_of(force, "Bond", 2, ["A", "C"])
    elif form := re.fullmatch(r"([\d.]+)\*epsilon\*\(\(sigma/r\)\^12-\(sigma/r\)\^6\)", expression):
        atoms, values = custom_rows_of(force, "Bond", 2, ["sigma", "epsilon"])
        both = float(form[1]) * values[:, 1:] * values[:, :1] ** [12, 6]
    else:
        raise unknown_form(force)
    distinct, row = np.unique(np.sort(atoms, axis=1), axis=0, return_inverse=True)
    parameters = np.zeros((len(distinct), 3))
    np.add.at(parameters[:, 1:], row, both)
    return replace(Pairs.zero(count), exceptions=distinct, exception_parameters=parameters)


PAIR_FORCES = {
    openmm.NonbondedForce.__name__: _nonbonded,
    openmm.CustomNonbondedForce.__name__: _custom_nonbonded,
    openmm.CustomBondForce.__name__: _custom_bonds,
}
