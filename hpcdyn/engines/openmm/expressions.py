"""Colvars and biases in the language of OpenMM's CustomCVForce.

No text of the user's enters an expression: colvars go by their numbers.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import openmm

from hpcdyn.colvars.colvar import Colvars, Derived, Internal, Linear
from hpcdyn.formulas.program import Op, needed_for
from hpcdyn.kernels.splines import SplineTable
from hpcdyn.systems.system import Molecule

MOST_VARIABLES = 32  # that a CustomCVForce takes

_OPERATIONS = {
    Op.ADD: "{a}+{b}",
    Op.SUBTRACT: "{a}-{b}",
    Op.MULTIPLY: "{a}*{b}",
    Op.DIVIDE: "{a}/{b}",
    Op.NEGATE: "-{a}",
    Op.SQRT: "sqrt({a})",
    Op.EXP: "exp({a})",
    Op.LOG: "log({a})",
    Op.SIN: "sin({a})",
    Op.COS: "cos({a})",
    Op.ATAN2: "atan2({a},{b})",
    Op.ABS: "abs({a})",
    Op.LESS: "1-step({a}-{b})",
    Op.MIN: "min({a},{b})",
    Op.MAX: "max({a},{b})",
}


def can_express(molecule: Molecule, colvars: Colvars, numbers: Sequence[int]) -> bool:
    """Distances, angles and dihedrals of atoms or groups, and sums and formulas of those."""
    forms = [colvars[number].definition for number in colvars.needed_for(numbers)]
    of_atoms = [form for form in forms if isinstance(form, Internal)]
    return (
        all(isinstance(form, Internal | Linear | Derived) for form in forms)
        and 0 < len(of_atoms) <= MOST_VARIABLES
        and all(_is_alike_in_openmm(molecule, form) for form in of_atoms)
    )


def _is_alike_in_openmm(molecule: Molecule, form: Internal) -> bool:
    """In a triclinic box, OpenMM finds the nearest image only of short vectors such as bonds."""
    if not all(molecule.atom_masses[group.atoms].all() for group in form.groups):
        return False
    if molecule.box is None or not np.tril(molecule.box, -1).any():
        return True
    bonds = np.sort(molecule.bonding.pairs, axis=1)
    links = [np.sort([*a.atoms, *b.atoms]) for a, b in pairwise(form.groups)]
    return all(len(link) == 2 and (bonds == link).all(axis=1).any() for link in links)


def shortest_way(difference: str, period: float) -> str:
    if not period:
        return f"({difference})"
    return f"(({difference})-{_number(period)}*floor(({difference})/{_number(period)}+0.5))"


class ColvarForce:
    """Builds a force in whose energy colvar n is called qn."""

    def __init__(self, molecule: Molecule, colvars: Colvars, numbers: Sequence[int]) -> None:
        self._molecule, self._colvars = molecule, colvars
        self._definitions: list[str] = []  # each after those that it uses
        self._force = openmm.CustomCVForce("0")
        for number in colvars.needed_for(numbers):
            if isinstance(form := colvars[number].definition, Internal):
                self._force.addCollectiveVariable(f"q{number}", self._internal(form))
            else:
                self._define(f"q{number}", self._compound(number))

    def table(self, numbers: Sequence[int], table: SplineTable) -> str:
        """The very patches that the kernels evaluate."""
        name, (*cells, _, powers) = (
            f"table{self._force.getNumTabulatedFunctions()}",
            table.coefficients.shape,
        )
        flat = table.coefficients.reshape(cells[0] * cells[1], -1)
        patches = openmm.Discrete2DFunction(*flat.shape, flat.T.ravel().tolist())
        self._force.addTabulatedFunction(name, patches)
        for axis, number in enumerate([numbers[0], numbers[-1]]):
            density, count = cells[axis] / table.width[axis], cells[axis]
            u = f"((q{number}-{_number(table.start[axis])})*{_number(density)})"
            inside = (
                f"{u}-{count}*floor({u}/{count})"
                if table.periodic[axis]
                else f"max(0,min({count},{u}))"
            )
            self._define(f"{name}u{axis}", inside)
            self._define(f"{name}cell{axis}", f"min(floor({name}u{axis}),{count - 1})")
            self._define(f"{name}s{axis}", f"{name}u{axis}-{name}cell{axis}")
        self._define(f"{name}patch", f"{name}cell0*{cells[1]}+{name}cell1")
        rows = [[f"{name}({name}patch,{i * powers + j})" for j in range(powers)] for i in range(4)]
        return _horner([_horner(row, f"{name}s1") for row in rows], f"{name}s0")

    def build(self, energy: str, parameters: Sequence[str], group: int) -> Any:
        self._force.setEnergyFunction(";".join([energy, *reversed(self._definitions)]))
        for name in parameters:
            self._force.addGlobalParameter(name, 0.0)
        self._force.setForceGroup(group)
        return self._force

    def _define(self, name: str, value: str) -> None:
        self._definitions.append(f"{name}={value}")

    def _internal(self, form: Internal) -> Any:
        count = len(form.groups)
        names = ",".join(f"g{n + 1}" for n in range(count))
        function = ("distance", "angle", "dihedral")[count - 2]
        force = openmm.CustomCentroidBondForce(count, f"{function}({names})")
        for group in form.groups:
            force.addGroup(group.atoms.tolist(), group.weights.tolist())
        force.addBond(list(range(count)))
        force.setUsesPeriodicBoundaryConditions(self._molecule.box is not None)
        return force

    def _compound(self, number: int) -> str:
        form = self._colvars[number].definition
        if isinstance(form, Linear):
            terms = []
            for n, origin, weight in zip(form.inputs, form.origin, form.weights, strict=True):
                gap = shortest_way(f"q{n}-{_number(origin)}", self._colvars[n].period)
                terms.append(f"{_number(weight)}*{gap}")
            return "+".join(terms)
        assert isinstance(form, Derived)
        program, register = form.program, f"q{number}r"
        for place in needed_for(program.instructions, program.outputs[:1]):
            op, a, b = program.instructions[place]
            if op == Op.INPUT:
                value = f"q{a}"
            elif op == Op.CONSTANT:
                value = _number(program.constants[a])
            else:
                value = _OPERATIONS[Op(op)].format(a=f"{register}{a}", b=f"{register}{b}")
            self._define(f"{register}{place}", value)
        return shortest_way(f"{register}{program.outputs[0]}", self._colvars[number].period)


def _horner(factors: Sequence[str], x: str) -> str:
    return factors[0] if len(factors) == 1 else f"({factors[0]}+{x}*{_horner(factors[1:], x)})"


def _number(value: float) -> str:
    return f"({np.clip(value, -1e30, 1e30):.17g})"
