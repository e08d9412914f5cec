"""Stores the committor that [rate] has fitted, and builds the colvar that follows it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.colvar import Colvar, Colvars, Derived
from hpcdyn.colvars.internal import atoms_of, internal_colvar
from hpcdyn.colvars.settings import CommittorMeasure, bare_definition
from hpcdyn.errors import InputError
from hpcdyn.estimators.basis import Basis
from hpcdyn.estimators.fitted_committors import FittedCommittor
from hpcdyn.formulas.program import Builder, Op, Program
from hpcdyn.io.store import Store, load, unit_of_array
from hpcdyn.results import Result
from hpcdyn.schema.units import display
from hpcdyn.systems.system import Molecule, System

_GROUP = "fitted_committor/"
_FEATURES = f"{_GROUP}features/"


def store_committor(
    store: Store, fitted: FittedCommittor, features: Sequence[Colvar], system: System
) -> None:
    """Each feature has a column: its place among them, then its atoms if it is a distance, angle or
    dihedral of single ones. A second row has those atoms' atomic numbers."""
    arrays = {**vars(fitted.basis), **vars(fitted)}
    for name in [name for name in arrays if name != "basis"]:
        store.put(_GROUP + name, np.atleast_1d(arrays[name]).astype(float), "")
    elements = system.atoms.atomic_numbers if isinstance(system, Molecule) else []
    for place, colvar in enumerate(features):
        columns = [(place, 0), *((atom, elements[atom]) for atom in atoms_of(colvar))]
        store.put(_FEATURES + colvar.name, np.array(columns, float).T, colvar.unit)


@dataclass(frozen=True)
class StoredCommittor:
    """Each of ``features`` is the name of a colvar of the job, or a colvar of its own."""

    file: Path
    result: Result
    fitted: FittedCommittor
    features: tuple[str | Colvar, ...]

    @staticmethod
    def read(file: Path, system: System, names: Sequence[str]) -> "StoredCommittor":
        result = load(file)
        if f"{_GROUP}direction" not in result.arrays:
            raise InputError(
                f"{file} is a result of [{result.method}] that holds no fitted committor. Give one "
                "of [rate] with no duration, which has a mechanism."
            )
        arrays = {n.removeprefix(_GROUP): result.arrays[n] for n in result.arrays if _GROUP in n}
        basis = Basis(
            arrays["periods"], arrays["local"].astype(int), arrays["widths"], arrays["centres"]
        )
        fitted = FittedCommittor(
            basis, arrays["direction"], arrays["offset"][0], arrays["knots"], arrays["logits"]
        )
        stored = [name.partition("/")[2] for name in arrays if "/" in name]
        columns = {name: arrays[f"features/{name}"].astype(int).T.tolist() for name in stored}
        features = [
            _feature(file, name, columns[name][1:], system, names)
            for name in sorted(stored, key=columns.__getitem__)
        ]
        return StoredCommittor(file, result, fitted, tuple(features))

    @property
    def needs(self) -> list[str]:
        return [feature for feature in self.features if isinstance(feature, str)]

    def definition(
        self,
        measure: CommittorMeasure,
        built: Mapping[str, Colvar],
        names: Sequence[str],
        written: Mapping[str, Any],
    ) -> Derived:
        """``written`` is the job's [colvars], in which what it needs must be as it was before."""
        earlier, inputs, parts = self.result.job.get("colvars", {}), list[int](), list[Colvar]()
        variables = []
        for feature, period in zip(self.features, self.fitted.basis.periods, strict=True):
            if isinstance(feature, Colvar):
                variables.append(~len(parts))
                parts.append(feature)
                continue
            theirs, colvar = earlier.get(feature), built[feature]
            if (
                colvar.unit != unit_of_array(self.result, _FEATURES + feature)
                or not math.isclose(colvar.period, period, rel_tol=1e-4)
                or (
                    feature in written
                    and bare_definition(written[feature]) != bare_definition(theirs)
                )
            ):
                form = f" as {display(theirs)}" * bool(theirs)
                raise InputError(
                    f"{self.file} defines {feature}{form}, and this job does otherwise. Define it "
                    "alike."
                )
            variables.append(names.index(feature))
            inputs.append(variables[-1])
        program = _Formula(self.fitted, variables).program(measure)
        return Derived(program, tuple(inputs), tuple(parts))


def committor_colvar(file: Path, colvars: Colvars, system: System) -> Colvar:
    """The progress, which has the committor's level sets and a slope in the basins too."""
    built = {colvar.name: colvar for colvar in colvars}
    stored = StoredCommittor.read(file, system, list(built))
    definition = stored.definition("progress", built, list(built), colvars.written)
    return Colvar(f"the committor of {file.name}", definition)


def along_direction(basis: Basis, direction: Floats, features: Sequence[int]) -> Colvar:
    """direction . basis, where the basis is made of the colvars with these numbers."""
    line = FittedCommittor(basis, direction, 0.0, np.arange(2.0), np.arange(2.0))
    program = _Formula(line, list(features)).program("progress")
    return Colvar("a fitted coordinate", Derived(program, tuple(features), ()))


def _feature(
    file: Path, name: str, atoms: list[list[int]], system: System, names: Sequence[str]
) -> str | Colvar:
    if atoms and isinstance(system, Molecule):
        elements = system.atoms.atomic_numbers
        for atom, element in atoms:
            if elements[atom : atom + 1] != [element]:
                raise InputError(
                    f"{file} is of another molecule: this one's atom {atom + 1} is missing or of "
                    "another element. Give a result for the same atoms, in the same order."
                )
        return replace(internal_colvar([atom for atom, _ in atoms]), name=name)
    if name in names:
        return name
    if not name.isidentifier():
        raise InputError(
            f"the committor in {file} depends on {name}, which was its rate.coordinate. Run that "
            "job with the coordinate as an entry of [colvars], and give this job the same entry."
        )
    raise InputError(f"the committor in {file} depends on {name}. Add that to [colvars].")


class _Formula:
    """A fitted committor and its slopes, as a program. ``variables`` number its features."""

    def __init__(self, fitted: FittedCommittor, variables: list[int]) -> None:
        self.code, self.fitted, self.variables = Builder(), fitted, variables

    def program(self, measure: CommittorMeasure) -> Program:
        """The slopes along the job's colvars come before those along its own."""
        code = self.code
        value, slopes = self._progress()
        factor = code.constant(1.0)
        if measure != "progress":
            value, factor = self._logit(value)
        if measure == "committor":
            value, rest = self._logistic(value), self._logistic(self._scaled(-1, value))
            factor = code.multiply(factor, code.multiply(value, rest))
        order = np.argsort(np.less(self.variables, 0), kind="stable")
        return code.finish((value, *(code.multiply(factor, slopes[place]) for place in order)))

    def _progress(self) -> tuple[int, list[int]]:
        code, basis, direction = self.code, self.fitted.basis, self.fitted.direction
        terms, turns = self._terms()
        pulls = [code.constant(float(weight)) for weight in direction[: len(terms)]]
        parts = [code.constant(float(self.fitted.offset)), *map(code.multiply, pulls, terms)]
        places = [
            self._scaled(1 / w, terms[n]) for n, w in zip(basis.local, basis.widths, strict=True)
        ]
        for weight, centre in zip(direction[len(terms) :], basis.centres, strict=True):
            gaps = list(map(self._shifted, places, -centre))
            square = reduce(code.add, map(code.multiply, gaps, gaps))
            parts.append(self._scaled(weight, self._decay(square)))
            for term, width, gap in zip(basis.local, basis.widths, gaps, strict=True):
                pull = self._scaled(-2 / width, code.multiply(parts[-1], gap))
                pulls[term] = code.add(pulls[term], pull)
        slopes = [code.constant(0.0)] * len(self.variables)
        for owner, pull, turn in zip(basis.owners, pulls, turns, strict=True):
            slopes[owner] = code.add(slopes[owner], code.multiply(pull, turn))
        return reduce(code.add, parts), slopes

    def _terms(self) -> tuple[list[int], list[int]]:
        """Those before the bumps, and the slope of each along its feature."""
        code, periods = self.code, self.fitted.basis.periods
        inputs = np.array([code.input(variable) for variable in self.variables])
        plain, speeds = inputs[periods == 0].tolist(), math.tau / periods[periods > 0]
        angles = list(map(self._scaled, speeds, inputs[periods > 0].tolist()))
        cosines, sines = ([code.apply(op, angle) for angle in angles] for op in (Op.COS, Op.SIN))
        turns = [*map(self._scaled, -speeds, sines), *map(self._scaled, speeds, cosines)]
        return plain + cosines + sines, [code.constant(1.0)] * len(plain) + turns

    def _logit(self, progress: int) -> tuple[int, int]:
        code, fitted, width = self.code, self.fitted, self.fitted.rounding
        line = self._scaled(fitted.slopes[0], self._shifted(progress, -fitted.knots[0]))
        value, slope = self._shifted(line, fitted.logits[0]), code.constant(float(fitted.slopes[0]))
        for knot, bend in zip(fitted.knots[1:-1], np.diff(fitted.slopes), strict=True):
            past = self._scaled(1 / width, self._shifted(progress, -knot))
            rounded = code.apply(Op.LOG, self._shifted(self._decay(code.apply(Op.ABS, past)), 1))
            corner = code.add(code.apply(Op.MAX, past, code.constant(0.0)), rounded)
            value = code.add(value, self._scaled(bend * width, corner))
            slope = code.add(slope, self._scaled(bend, self._logistic(past)))
        return value, slope

    def _logistic(self, value: int) -> int:
        bounded = self.code.apply(Op.MAX, value, self.code.constant(-50.0))
        return self.code.divide(self.code.constant(1.0), self._shifted(self._decay(bounded), 1))

    def _decay(self, value: int) -> int:
        """exp(-value), kept from the numbers that are too small for single precision."""
        bounded = self.code.apply(Op.MIN, value, self.code.constant(50.0))
        return self.code.apply(Op.EXP, self._scaled(-1, bounded))

    def _scaled(self, factor: float, value: int) -> int:
        return self.code.multiply(self.code.constant(float(factor)), value)

    def _shifted(self, value: int, shift: float) -> int:
        return self.code.add(value, self.code.constant(float(shift)))
