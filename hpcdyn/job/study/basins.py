"""Short runs in the two basins, which show where each lies and how wide it is."""

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.colvars.states import State
from hpcdyn.engines import Engine, Record
from hpcdyn.sampling.sizing import Size

WALKERS = Size(32, 16, 2)
STEPS, INTERVAL = 3000, 100
DAMPING = 100  # steps in which a velocity is forgotten
_MOST_POINTS = 500


def settle(engine: Engine, starts: Floats, other: State | None, purpose: str) -> Floats:
    """Frames from the later two thirds of runs that leave ``starts``. Both are batches.

    Walkers that reach the ``other`` state are left out. If all do, there are no frames.
    """
    setup, count = engine.setup, WALKERS.of(engine.setup)
    points = engine.geometry.constrained(starts[:, np.arange(count) % starts.shape[1]].copy("C"))
    walkers = engine.walkers(points, setup.stream(purpose), 0)
    record = Record(INTERVAL, states=(other,) if other else (), positions=True)
    dynamics = setup.dynamics.thermostatted(engine.system, DAMPING)
    frames = engine.run(walkers, STEPS, dynamics=dynamics, record=record)
    stayed = ~frames.state_mask.any(axis=(0, 1))
    late = frames.positions[len(frames.positions) // 3 :, :, stayed]
    return np.ascontiguousarray(late.transpose(1, 0, 2).reshape(engine.system.size, -1))


def mean_and_width(values: Floats, periods: Floats) -> tuple[Floats, Floats]:
    """Of rows of colvars. A periodic colvar's mean is circular."""
    speeds = 2 * np.pi / np.where(periods > 0, periods, 1)
    turned = np.angle(np.exp(1j * speeds * values).mean(axis=0)) / speeds
    mean = np.where(periods > 0, turned, values.mean(axis=0))
    return mean, np.sqrt(np.square(wrapped(values - mean, periods)).mean(axis=0))


def densest(values: Floats, periods: Floats) -> Floats:
    """The mean of the most crowded third of the rows. That of all could lie between two wells."""
    values = values[:: len(values) // _MOST_POINTS + 1]
    widths = mean_and_width(values, periods)[1] + 1e-300
    gaps = np.square(wrapped(values[:, None] - values, periods) / widths).sum(axis=2)
    nearest = np.argsort(gaps, axis=1, kind="stable")[:, : len(values) // 3 + 1]
    crowd = nearest[np.take_along_axis(gaps, nearest, axis=1).sum(axis=1).argmin()]
    return mean_and_width(values[crowd], periods)[0]
