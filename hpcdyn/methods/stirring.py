"""A Markov chain that samples a state, or a restrained ensemble.

Walkers move in segments of dynamics, each from fresh thermal momenta. A segment that ends
outside the state is undone, which leaves the Boltzmann distribution restricted to the state.
"""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.states import State
from hpcdyn.engines.batches import Bias, Record
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.engine import Engine

_STRIDE = 1024  # steps of the random stream that a segment owns


@dataclass(frozen=True)
class Ensemble:
    """Boltzmann's, within a ``state`` and under ``biases``. A ``puddle`` is a floor under V."""

    name: str
    state: State | None = None
    puddle: float | None = None
    biases: tuple[Bias, ...] = ()


@dataclass(frozen=True)
class Stirrer:
    """A Markov chain that samples an ensemble.

    Verlet segments get a Metropolis test (hybrid Monte Carlo), and so have no time step error.
    """

    ensemble: Ensemble
    dynamics: Dynamics
    length: int

    def move(self, engine: Engine, positions: Floats, stream: int, first: int, turn: int) -> float:
        """Advance the positions in place by one segment. Returns the share that pass the test."""
        # Lengths vary, or a vibration whose period fits them would never change its energy.
        # Some are short, or a point that swings out of the state in every one would never move.
        steps = max(1, round(self.length * (0.05 + 1.9 * (turn * 0.6180339887 % 1))))
        walkers = engine.walkers(positions, stream, first, turn * _STRIDE)
        state, puddle = self.ensemble.state, self.ensemble.puddle
        tested = self.dynamics.integrator == "verlet"
        frames = engine.run(
            walkers,
            steps,
            dynamics=self.dynamics,
            biases=self.ensemble.biases,
            puddle=puddle if tested else None,
            record=Record(steps, states=(state,) if state else ()),
            checked=not tested,
        )
        accepted, passed = frames.visits[0].all(axis=0), np.ones(1, bool)
        if tested:
            potential, others = frames.ends[:, 0], frames.ends[:, 1] + frames.ends[:, 3]
            floor = -np.inf if puddle is None else puddle
            z = engine.normals(stream, first, turn, (2, len(walkers)))
            with np.errstate(invalid="ignore", over="ignore"):
                before, after = np.maximum(potential, floor) + others
                passed = after - before < 0.5 * engine.system.kT * (z[0] ** 2 + z[1] ** 2)
            accepted &= passed & np.isfinite(after)
        undone = np.flatnonzero(~accepted)
        walkers.positions[:, undone] = positions[:, undone]
        positions[:] = walkers.positions
        return np.count_nonzero(passed) / len(passed)
