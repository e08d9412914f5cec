"""Exact values for the calibration's models, by means that share no code with hpcdyn. kT is 1."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

Potential = Callable[..., np.ndarray]


def boltzmann_mean(potential: Potential, function: Potential, size: int = 1) -> float:
    """By quadrature, over coordinates within 4 of the origin."""
    mesh = np.meshgrid(*[np.arange(-3.9975, 4, 0.005)] * size)
    weights = np.exp(-potential(*mesh))
    return float((weights * function(*mesh)).sum() / weights.sum())


def missed_by_looks(diffusion: float, interval: float) -> float:
    """How far a boundary seems to recede, when it is tested only now and then (Siegmund)."""
    return 0.5826 * np.sqrt(2 * diffusion * interval)


class Smoluchowski:
    """Transition path theory in x and y, from x < -edge to x > edge, by linear finite elements.

    The committor q makes the flux, the integral of exp(-potential) grad q . D grad q, least.
    """

    def __init__(self, potential: Potential, tensor: object, edge: float, cells: int = 40) -> None:
        """``cells`` is their number from 0 to ``edge``."""
        spacing, reach = edge / cells, round(2.2 * cells / edge)
        self.axis = spacing * np.arange(-reach, reach + 1)
        x, y = (part.ravel() for part in np.meshgrid(self.axis, self.axis, indexing="ij"))
        one = sparse.eye_array(len(self.axis), format="csr")
        ends, slope = (one[:-1], one[1:]), (one[1:] - one[:-1]) / spacing
        stiffness = sparse.csr_array((len(x), len(x)))
        for along_x, along_y in np.ndindex(2, 2):  # the triangle at each corner of a square
            slopes = sparse.kron(slope, ends[along_y]), sparse.kron(ends[along_x], slope)
            middles = [self.axis[:-1] + spacing * (1 + side) / 3 for side in (along_x, along_y)]
            energies = np.minimum(potential(*np.meshgrid(*middles, indexing="ij")), 40)
            weights = sparse.diags_array(np.exp(-energies.ravel()) / 4)
            for i, j in np.ndindex(2, 2):
                stiffness += np.asarray(tensor)[i, j] * (slopes[i].T @ weights @ slopes[j])
        free, q = np.abs(x) < edge - spacing / 2, (x > 0).astype(float)
        rows = stiffness.tocsr()[free]
        q[free] = spsolve(rows[:, free].tocsc(), -rows[:, ~free] @ q[~free])
        self.flux = float(q @ (stiffness @ q))
        self.q = q.reshape(len(self.axis), -1)
        self.density = np.exp(-potential(x, y)).reshape(self.q.shape)

    @property
    def rate(self) -> float:
        return self.flux / float((self.density * (1 - self.q)).sum())

    @property
    def duration(self) -> float:
        """The mean of the transition paths."""
        return float((self.density * self.q * (1 - self.q)).sum()) / self.flux

    def committor_at(self, x: float) -> float:
        """Averaged over y."""
        means = (self.density * self.q).sum(axis=1) / self.density.sum(axis=1)
        return float(np.interp(x, self.axis, means))

    def miss_from_x(self, shots: int) -> float:
        """The rms error of the best guess from x, of committors measured on transition paths."""
        weights = self.density * self.q * (1 - self.q)
        totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        guess = (weights * self.q).sum(axis=1, keepdims=True) / totals
        squares = (self.q - guess) ** 2 + self.q * (1 - self.q) / shots
        return float(np.sqrt((weights * squares).sum() / weights.sum()))


def euler_rate(height: float, step: float, looks: int) -> float:
    """Transitions per step from -1 to 1 in a quartic double well, by the chain's own kernel.

    ``step`` is the diffusion constant times the time step. States are tested every ``looks``.
    """
    x = np.arange(-1.8, 1.8, 0.005) + 0.0025
    means = x - step * 4 * height * x * (x**2 - 1)
    kernel, density, committor = _euler_chain(x, means, step, looks, 1)
    return 2 * (density * (kernel @ committor))[x < -1].sum() / looks


def on_a_line(potential: Potential, low: float, high: float) -> tuple[float, float, float]:
    """Both rates between x < low and x > high, and a path's mean duration, for a diffusion of 1."""
    x, spacing = np.linspace(low - 4, high + 4, 200_001, retstep=True)
    density = np.exp(-np.minimum(potential(x), 600))
    resistance = np.cumsum(((x > low) & (x < high)) / density) * spacing
    q, flux = resistance / resistance[-1], 1 / (resistance[-1] * spacing)
    return flux / (density @ (1 - q)), flux / (density @ q), density @ (q * (1 - q)) / flux


def in_euler_steps(potential: Potential, edge: float, step: float) -> tuple[float, float, float]:
    """As on_a_line() between -edge and edge, for the chain of Euler steps of this length."""
    x = np.arange(-420, 420) * 0.01 + 0.005
    means = x - step * (potential(x + 1e-5) - potential(x - 1e-5)) / 2e-5
    kernel, density, q = _euler_chain(x, means, step, 1, edge)
    flux = (density * (kernel @ q))[x < -edge].sum() / step
    return flux / (density @ (1 - q)), flux / (density @ q), density @ (q * (1 - q)) / flux


def _euler_chain(
    x: np.ndarray, means: np.ndarray, step: float, looks: int, edge: float
) -> tuple[np.ndarray, ...]:
    """The kernel on a grid, its stationary density, and the committor from -edge to edge."""
    kernel = np.exp(-((x - means[:, None]) ** 2) / (4 * step))
    kernel = np.linalg.matrix_power(kernel / kernel.sum(axis=1, keepdims=True), looks)
    balance = kernel.T - np.eye(len(x))
    balance[0] = 1
    density = np.linalg.solve(balance, np.eye(len(x))[0])
    between, committor = np.abs(x) < edge, (x > edge).astype(float)
    inner = np.eye(between.sum()) - kernel[np.ix_(between, between)]
    committor[between] = np.linalg.solve(inner, kernel[between] @ committor)
    return kernel, density, committor


def shot_from_the_top(
    potential: Potential, friction: float, step: float, edge: float, shots: int
) -> np.ndarray:
    """Langevin dynamics in x and y, for unit masses: [rate, share of it at y > 0][value, error].

    The equilibrium is by quadrature. Points within 0.1 of x = 0 are shot both ways by BAOAB, and a
    path that joins x < -edge to x > edge counts once over the time that it spends in that slab.
    """
    random, axis = np.random.default_rng(1), np.arange(-2.9975, 3, 0.005)
    x, y = (part.ravel() for part in np.meshgrid(axis, axis))
    density = np.exp(-potential(x, y))
    slab = density * (np.abs(x) < 0.1)
    chosen = random.choice(len(x), shots, p=slab / slab.sum())
    points = np.array([x[chosen], y[chosen]]) + random.uniform(-0.0025, 0.0025, (2, shots))
    speeds, nudges = random.normal(size=(2, shots)), 1e-6 * np.eye(2)[..., None]

    def forces(at: np.ndarray) -> np.ndarray:
        return np.array([potential(*(at - h)) - potential(*(at + h)) for h in nudges]) / 2e-6

    at, speeds, legs = np.tile(points, 2), np.hstack([speeds, -speeds]), np.arange(2 * shots)
    speeds += step / 2 * forces(at)
    ends, frames, kept = np.zeros(2 * shots), np.full(2 * shots, 0.5), np.exp(-friction * step)
    while len(legs):
        at += step / 2 * speeds
        speeds = kept * speeds + np.sqrt(1 - kept**2) * random.normal(size=speeds.shape)
        at += step / 2 * speeds
        speeds += step * forces(at)
        frames[legs] += np.abs(at[0]) < 0.1
        ends[legs], going = np.sign(at[0]), np.abs(at[0]) <= edge
        at, speeds, legs = at[:, going], speeds[:, going], legs[going]
    fluxes = (ends[:shots] != ends[shots:]) / (2 * step * (frames[:shots] + frames[shots:]))
    rates = fluxes * slab.sum() / density[x < 0].sum()
    share = np.average(points[1] > 0, weights=fluxes)
    spread = np.linalg.norm(fluxes * ((points[1] > 0) - share)) / fluxes.sum()
    return np.array([[rates.mean(), rates.std() / np.sqrt(shots)], [share, spread]])
