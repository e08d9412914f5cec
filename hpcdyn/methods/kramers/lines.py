"""Free energy along one colvar, or along a direction in several; and Eq. 1 on it."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from hpcdyn.arrays import Floats
from hpcdyn.estimators.kramers import profile_rate
from hpcdyn.methods.kramers.surface import Crossing, Surface
from hpcdyn.methods.kramers.tensors import Tensors

POINTS = 161
WALL = 60.0  # kT above the saddle, for what is unknown


def line_rate(
    surface: Surface, tensors: Tensors, replicates: tuple[int | None, int | None]
) -> float:
    """Of a single colvar, with D(q). ``replicates`` are those of the surface and the tensor."""
    (home,), (goal,) = surface.minima()
    period, span = tensors.periods[0], goal - home
    behind = np.copysign(period - abs(span), span) if period else 2 * span
    count = 400
    q = home + span / count * np.arange(-round(count * behind / span), count + 1)
    energies, middle = surface.energies(q[:, None], replicates[0]), len(q) - count - 1
    ways = [slice(middle, len(q))]
    if period and np.isfinite(energies[:middle]).all():
        ways.append(slice(0, middle + 1))
    else:  # the well ends at the highest point behind it
        energies[: energies[: middle + 1].argmax()] = np.inf
    energies = np.minimum(energies, np.nan_to_num(energies[middle:], posinf=0).max() + WALL)
    return profile_rate(q, energies, tensors.along(q, replicates[1]), ways)


def profile_along(
    surface: Surface, crossing: Crossing, direction: Floats, periods: Floats, replicate: int | None
) -> tuple[Floats, Floats]:
    """Distances from the saddle along a unit vector, and the free energy at each.

    The other directions are integrated: on a grid if there is one, and as harmonic ones if more.
    """
    saddle, size = crossing.saddle, len(direction)
    home, goal = (
        direction @ (place - saddle.place) for place in (crossing.well.place, crossing.product)
    )
    spread = np.sqrt(direction @ np.linalg.solve(crossing.well.hessian, direction))
    distances = np.linspace(
        home + np.copysign(5 * spread, home - goal), goal + 0.2 * (goal - home), POINTS
    )
    line = saddle.place + distances[:, None] * direction
    across = np.linalg.svd(direction[None])[2][1:]
    if size == 1:
        return distances, surface.energies(line, replicate)
    if size == 2:
        widths = [
            abs(across[0] @ form.hessian @ across[0]) ** -0.5 for form in (crossing.well, saddle)
        ]
        reach = max(
            abs(across[0] @ (p - saddle.place)) for p in (crossing.well.place, crossing.product)
        )
        reach = min([reach + 6 * max(widths), *(periods[periods > 0] / 2)])
        offsets = np.linspace(-reach, reach, int(np.clip(4 * reach / min(widths), 41, 801)))
        points = line[:, None] + offsets[:, None] * across[0]
        energies = surface.energies(points.reshape(-1, 2), replicate).reshape(POINTS, -1)
        return distances, -np.asarray(logsumexp(-energies, axis=1))
    levels, middle = np.zeros(POINTS), int(np.abs(distances).argmin())
    for places in range(middle, POINTS), range(middle, -1, -1):
        offset: Floats = np.zeros(size - 1)
        for k in places:
            offset, levels[k] = _harmonic(surface, line[k], across, offset)
    return distances, levels


def _harmonic(
    surface: Surface, point: Floats, across: Floats, offset: Floats
) -> tuple[Floats, float]:
    """The lowest offset in a plane, and the plane's free energy."""
    step, units = 1e-4, np.eye(len(offset))

    def slopes(offsets: Floats) -> Floats:
        shifted = offsets[:, None, None] + step * np.array([units, -units])
        ahead, behind = (
            surface.energies(point + shifted.reshape(-1, len(offset)) @ across)
            .reshape(len(offsets), 2, -1)
            .swapaxes(0, 1)
        )
        return np.asarray((ahead - behind) / (2 * step))

    def value_and_slope(offset: Floats) -> tuple[float, Floats]:
        return float(surface.energies(point + offset[None] @ across)[0]), slopes(offset[None])[0]

    fit = minimize(value_and_slope, offset, jac=True)
    hessian = (slopes(fit.x + step * units) - slopes(fit.x - step * units)) / (2 * step)
    return fit.x, float(fit.fun + np.linalg.slogdet(hessian)[1] / 2)


def rate_on(
    distances: Floats, energies: Floats, crossing: Crossing, direction: Floats, diffusion: float
) -> float:
    """Eq. 1 on a profile of profile_along(). NaN if it has no barrier."""
    ends = [
        direction @ (place - crossing.saddle.place)
        for place in (crossing.well.place, crossing.product)
    ]
    way = slice(*(int(np.abs(distances - end).argmin()) + k for k, end in enumerate(ends)))
    between = energies[way]
    if (
        len(between) < 3
        or not np.isfinite(between).all()
        or between.argmax() in (0, len(between) - 1)
    ):
        return np.nan
    return profile_rate(
        distances, np.minimum(energies, between.max() + WALL), np.full(POINTS, diffusion), [way]
    )
