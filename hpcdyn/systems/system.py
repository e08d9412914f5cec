"""A system, as plain data that the root builds and sends to every rank."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.formulas.program import Program
from hpcdyn.io.atoms import Atoms
from hpcdyn.results import Diagnostic
from hpcdyn.systems.terms import Term


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    masses: Floats  # for each coordinate; 0 for a site that other atoms place
    start: Floats
    kT: float
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def size(self) -> int:
        return len(self.masses)

    @property
    def degrees_of_freedom(self) -> int:
        return int(np.count_nonzero(self.masses))

    @cached_property
    def root_masses(self) -> Floats:
        """As a column, which turns a batch of velocities into mass-weighted momenta."""
        return np.sqrt(self.masses)[:, None]

    @cached_property
    def inverse_root_masses(self) -> Floats:
        roots = self.root_masses
        return np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)

    def unit(self, name: str) -> str:
        """``name`` for a molecule. A model has no units."""
        return name if isinstance(self, Molecule) else ""

    def copies(self, count: int) -> Floats:
        """A batch that is all at the starting point."""
        return np.repeat(self.start[:, None], count, axis=1)


@dataclass(frozen=True)
class DoubleWell:
    a: float
    b: float
    gamma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(System):
    """A program gives minus the energy, so that its slopes are the forces."""

    coordinates: tuple[str, ...]
    potential: DoubleWell | Program
    parameters: Mapping[str, float]

    def kind_of(self, coordinate: int) -> tuple[str, float]:
        """A coordinate's unit and period."""
        return "", 0.0


@dataclass(frozen=True, eq=False)
class Bonding:
    """The pairs of atoms that stay together: bonds, constraints, and virtual sites' parents."""

    pairs: Integers
    longest: Floats  # nm; a structure that has a pair further apart is not one of this molecule


@dataclass(frozen=True, eq=False, kw_only=True)
class Molecule(System):
    """``terms`` is the whole force field for the lanes engine, unless it ``needs_openmm``."""

    atoms: Atoms
    bonding: Bonding
    box: Floats | None  # rows are edges
    constraints: Integers  # pairs of atoms
    constraint_lengths: Floats
    serialized: str  # the OpenMM System
    terms: tuple[Term, ...]
    needs_openmm: str  # the reason, or nothing
    rigid_motion_invariant: bool  # whether the energy ignores rigid motion
    structures: Mapping[Path, Floats] = field(default_factory=dict)  # a Go model's, as beads
    pressure: float | None = None  # bar, of the barostat that a user's System came with
    is_rescaled: bool = False  # whether the box is from a run at constant pressure, not the files'

    @property
    def degrees_of_freedom(self) -> int:
        return super().degrees_of_freedom - len(self.constraints)

    @property
    def atom_masses(self) -> Floats:
        return self.masses[::3]
