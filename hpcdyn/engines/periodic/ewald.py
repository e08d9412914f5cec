"""Splits Coulomb's law between the pair loops and the mesh.

As in any Ewald sum, each charge q is screened by a cloud of charge -q. The screened charges act
through the pair loops, and the clouds are taken away again on a mesh:

    E = sum_(i<j) q_i q_j [1/r - phi(r)] + (2 pi/V) sum_(k != 0) rho(k) |S(k)|^2 / k^2
        - phi(0) sum q^2 / 2 - (sum q)^2 / (2V) x the integral of 1/r - phi(r) over all space

phi is a unit cloud's potential, rho(k) its Fourier transform, and S the structure factor. The last
term is that of a uniform background which cancels any net charge. Lengths are in nm, and the
charges include the root of Coulomb's constant, so that energies are in kJ/mol.

We depart from smooth PME in two ways. The cloud is a polynomial in r^2
that ends at a radius, where Ewald's is a Gaussian. So the pair loops are exact with no error
function, their force falls smoothly to zero, and all the error is the mesh's. And the splines are
undone by the least-squares factor of P3M. Neither changes the sum that is approximated.
"""

from math import comb, factorial

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft
from scipy.special import hyp0f1

from hpcdyn.arrays import Floats

_ALIASES = np.arange(-3, 4)


class Screening:
    """The cloud of a given ``radius`` and ``degree`` that a mesh of this ``spacing`` holds best.

    It is a sum of the shapes (1 - r^2/radius^2)^m. Their shares minimise the mean square error in
    the force between two random charges, which is the integral over k of rho(k)^2 times the part
    of a wave's force that splines of the ``order`` lose or alias.
    """

    def __init__(self, radius: float, spacing: float, degree: int, order: int) -> None:
        self.radius, self._order = radius, order
        powers = np.arange(degree + 1)
        self._waves = np.linspace(0, 8 * np.pi / spacing, 2**13)
        shapes = hyp0f1(powers + 2.5, -((self._waves[:, None] * radius) ** 2) / 4)
        some = slice(1, None, 16)
        errors = shapes[some] * np.sqrt(_lost(self._waves[some] * spacing, order))[:, None]
        others = np.linalg.lstsq(errors[:, 1:] - errors[:, :1], -errors[:, 0])[0]
        shares = np.append(1 - others.sum(), others)
        self._transform = shapes @ shares

        # The charge within r, over r^3, is the cloud's force over r.
        force = np.zeros(degree + 1)
        for m, share in enumerate(shares):
            terms = np.array([(-1) ** n * comb(m, n) for n in powers]) / (2 * powers + 3)
            force += share * terms / terms.sum()
        self.force = force / radius ** (2 * powers + 3)  # in rising powers of r^2, as is phi
        falls = self.force / (2 * powers + 2)
        self.potential = np.append(1 / radius + falls @ radius ** (2 * powers + 2), -falls)

    def influence(self, box: Floats, shape: tuple[int, ...]) -> Floats:
        """What turns the transform of a mesh of charges into that of their potential."""
        indices = [fft.fftfreq(n, 1 / n) for n in shape[:2]] + [np.arange(shape[2] // 2 + 1.0)]
        a, b, c = np.ix_(*indices)
        reciprocal = 2 * np.pi * np.linalg.inv(box)
        x, y, z = (row[0] * a + row[1] * b + row[2] * c for row in reciprocal)
        squares = x * x + y * y + z * z
        influence = np.interp(np.sqrt(squares), self._waves, self._transform, right=0)
        squares[0, 0, 0] = np.inf
        influence *= 4 * np.pi / np.prod(np.diag(box)) / squares
        for index, points in zip((a, b, c), shape, strict=True):
            aliases = np.sinc(index[..., None] / points + _ALIASES) ** (2 * self._order)
            influence *= aliases[..., len(_ALIASES) // 2] / aliases.sum(axis=-1) ** 2
        return np.asarray(influence)

    def constant_energy(self, charges: Floats, volume: float) -> float:
        """The two terms that do not depend on the positions."""
        powers = 2 * np.arange(len(self.potential)) + 3
        screened = (
            4 * np.pi * (self.radius**2 / 2 - self.potential @ (self.radius**powers / powers))
        )
        own = self.potential[0] * np.sum(charges**2)
        return float(-(own + charges.sum() ** 2 * screened / volume) / 2)


def _lost(phases: Floats, order: int) -> Floats:
    """For each wavenumber times the spacing, as a mean over directions in one octant."""
    heights = (np.arange(24) + 0.5) / 24
    turns = np.pi / 2 * (np.arange(24) * (5**0.5 - 1) / 2 % 1)
    directions = np.column_stack(
        [heights, *np.sqrt(1 - heights**2) * [np.cos(turns), np.sin(turns)]]
    )
    cycles = phases[:, None, None] * directions / (2 * np.pi)  # [wave][direction][axis]
    aliased = cycles[..., None] + _ALIASES
    powers = np.sinc(aliased) ** (2 * order)
    totals = powers.sum(axis=-1)
    kept = np.prod(powers[..., len(_ALIASES) // 2] / totals, axis=-1) ** 2
    kept *= np.sum(cycles**2, axis=-1) / np.sum(
        (powers * aliased**2).sum(axis=-1) / totals, axis=-1
    )
    return np.asarray(np.maximum(1 - kept * (cycles < 0.5).all(axis=-1), 0).mean(axis=1))


def mesh_shape(box: Floats, spacing: float) -> tuple[int, ...]:
    """Sizes that transform fast. The kernels need a multiple of four along the third edge."""
    least = np.maximum(np.linalg.norm(box, axis=1) / spacing, 8) / [1, 1, 4]
    first, second, quarter = (fft.next_fast_len(int(n), real=True) for n in np.ceil(least))
    return first, second, 4 * quarter


def spline_table(order: int) -> Floats:
    """[power][point]: the B-spline's weights as polynomials in a place from 0 to 1 in a cell."""
    table = np.zeros((order, order))
    for point in range(order):
        for n in range(order - point):
            piece = Polynomial([order - 1 - point - n, 1]) ** (order - 1)
            table[:, point] += (-1) ** n * comb(order, n) / factorial(order - 1) * piece.coef
    return table


def convolve(charges: Floats, influence: Floats) -> Floats:
    waves = fft.rfftn(charges)
    waves *= influence
    return np.asarray(fft.irfftn(waves, charges.shape, norm="forward", overwrite_x=True))
