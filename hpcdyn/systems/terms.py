"""A force field as tables, in the forms that the lanes kernels read.

Atoms count from 0. Units are kJ/mol, nm, radians and elementary charges.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.kernels.splines import SplineTable

COULOMB = 138.93545764438198  # kJ/mol nm/e^2


@dataclass(frozen=True, eq=False)
class Listed:
    """A row of atoms and a row of parameters for each term.

    Bonds, Angles: k/2 (x - x0)^2, from (x0, k).
    Torsions: c + sum a_m cos(m phi) + b_m sin(m phi), from (highest m, c, a_1, b_1, a_2, ...).
    Impropers: k/2 (phi - phi0)^2, from (phi0, k, the period that wraps the difference or 0).
    GaussianContacts: -depth exp(-(r - r0)^2 / (2 width^2)), from (r0, depth, 1/width^2).
    """

    kind: Literal["Bonds", "GaussianContacts", "Angles", "Torsions", "Impropers"]
    atoms: Integers
    parameters: Floats


@dataclass(frozen=True, eq=False)
class TorsionMap:
    """CHARMM's CMAP correction: a periodic bicubic spline E(phi, psi) of two dihedrals."""

    atoms: Integers  # eight to a row
    table: SplineTable


@dataclass(frozen=True, eq=False)
class Pairs:
    """q/r + c12/r^12 - c6/r^6 between all atoms i < j, with no cutoff.

    q is Coulomb's constant times the two ``charges``, and ``lennard_jones`` is
    [c12, c6][type of i][type of j]. Each of the ``exceptions``, a pair (i, j) that is listed once,
    has its row (q, c12, c6) of ``exception_parameters`` instead.
    """

    charges: Floats
    types: Integers
    lennard_jones: Floats
    exceptions: Integers
    exception_parameters: Floats

    @classmethod
    def zero(cls, count: int) -> "Pairs":
        no_pairs = np.zeros((0, 2), int), np.zeros((0, 3))
        return cls(np.zeros(count), np.zeros(count, int), np.zeros((2, 1, 1)), *no_pairs)

    def between(self, i: Integers, j: Integers) -> Floats:
        """A row (q, c12, c6) for each pair."""
        products = COULOMB * (self.charges[i] * self.charges[j])
        rows = np.column_stack([products, *self.lennard_jones[:, self.types[i], self.types[j]]])
        if len(self.exceptions):
            listed, asked = self.exceptions @ [len(self.types), 1], i * len(self.types) + j
            order = np.argsort(listed)
            nearest = order[np.searchsorted(listed[order], asked) % len(order)]
            found = listed[nearest] == asked
            rows[found] = self.exception_parameters[nearest[found]]
        return rows


@dataclass(frozen=True, eq=False)
class PeriodicPairs:
    """``pairs`` in a periodic box: Coulomb's law as an Ewald sum, and the rest within ``cutoff``.

    From ``switch`` on, the Lennard-Jones energy is multiplied by 1 - 10 t^3 + 15 t^4 - 6 t^5, where
    t runs from 0 there to 1 at the cutoff. ``tail`` over the volume is the dispersion correction.
    An exception has no cutoff, and takes no nearest image.
    """

    pairs: Pairs
    cutoff: float
    switch: float | None
    tail: float
    tolerance: float  # OpenMM's, for the Ewald sum


@dataclass(frozen=True, eq=False)
class VirtualSiteTable:
    """x = x0 + u a + v b + w a x b, where a and b lead from atom 0 to atoms 1 and 2."""

    atoms: Integers  # a row is the site and those three
    weights: Floats  # u, v and w


@dataclass(frozen=True, eq=False)
class ExcludedVolume:
    """height (size/r)^12, between atoms whose numbers differ by ``apart`` or more."""

    apart: int
    height: float
    size: float


@dataclass(frozen=True, eq=False)
class Neck:
    """What GBn and GBn2 add to the descreening of atom i by atom j, within ``cutoffs``:

        m0 / (1 + 100 (r - d0)^2 + 3e5 (r - d0)^6)

    Each table is [type of i][type of j], and m0 includes the model's scale factor.
    """

    types: Integers
    cutoffs: Floats
    d0: Floats
    m0: Floats


@dataclass(frozen=True, eq=False)
class GeneralizedBorn:
    """A Born model with salt and the ACE surface term; kernels/forces/born has the equations.

    ``rescaling`` is [atom][alpha, beta, gamma], or None for HCT. ``solute`` and ``solvent`` are
    Coulomb's constant over each dielectric constant. ``kappa`` is the inverse Debye length, and
    ``tension`` is in kJ/mol/nm^2. Only GBSAOBCForce ``fills_shell`` round an engulfed atom.
    """

    charges: Floats
    radii: Floats
    offset_radii: Floats
    scaled_radii: Floats
    rescaling: Floats | None
    neck: Neck | None
    solute: float
    solvent: float
    kappa: float
    tension: float
    fills_shell: bool = False


@dataclass(frozen=True, eq=False)
class Mixture:
    """-mixing log(exp(-V1/mixing) + exp(-(V2 + offset)/mixing)), of two sums of terms.

    The source is Best, Chen and Hummer, Structure 13, 1755 (2005).
    """

    first: tuple[Listed, ...]
    second: tuple[Listed, ...]
    mixing: float
    offset: float


Term = (
    Listed
    | TorsionMap
    | Pairs
    | ExcludedVolume
    | GeneralizedBorn
    | Mixture
    | PeriodicPairs
    | VirtualSiteTable
)


def cosine_series(
    atoms: Integers, multiplicities: Integers, phases: Floats, heights: Floats
) -> Listed:
    """The torsions height (1 + cos(m phi - phase)), with one row for each distinct angle."""
    forward = np.where((atoms[:, 0] < atoms[:, 3])[:, None], atoms, atoms[:, ::-1])
    distinct, row = np.unique(forward, axis=0, return_inverse=True)
    order = np.abs(multiplicities)
    parameters = np.zeros((len(distinct), 2 + 2 * order.max(initial=0)))
    np.maximum.at(parameters[:, 0], row, order)
    np.add.at(parameters[:, 1], row, heights)
    np.add.at(parameters, (row, np.where(order > 0, 2 * order, 1)), heights * np.cos(phases))
    np.add.at(parameters, (row, 2 * order + 1), np.sign(multiplicities) * heights * np.sin(phases))
    return Listed("Torsions", distinct, parameters)
