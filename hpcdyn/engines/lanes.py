"""The engine in which each SIMD lane is a trajectory."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines.batches import Bias, Frames, Record, Walkers
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.engine import Engine
from hpcdyn.engines.montecarlo import Bins, Moves
from hpcdyn.engines.setup import Setup
from hpcdyn.systems.system import Molecule

if TYPE_CHECKING:
    from hpcdyn.kernels.shared import Integrator, Stochastic

# The kernel pauses, for progress, signals and messages, after about this many interactions.
_PAUSE_AFTER = 2_000_000


class LanesEngine(Engine):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, setup.precision)
        self.width = self._kernels.module.TILE_SIZE
        size = self.system.size
        interactions = size**2 // 18 if isinstance(self.system, Molecule) else 8 * size
        self._last: tuple[Dynamics, Integrator] | None = None
        self._stride = max(1, _PAUSE_AFTER // (interactions + 50))

    def evaluate(self, positions: Floats, biases: Sequence[Bias] = ()) -> tuple[Floats, Floats]:
        kernels, count = self._kernels, positions.shape[1]
        energies, forces = np.empty((3, count)), np.empty(positions.shape)
        field = kernels.field(kernels.potential, biases, count)
        kernels.propagator.evaluate(field, np.ascontiguousarray(positions), 0, energies, forces)
        return energies[0] + energies[1], forces

    def walk(
        self, walkers: Walkers, moves: Moves, order: Integers, bins: Bins, record: Record
    ) -> tuple[Frames, Floats]:
        """Try the Monte Carlo moves in ``order``. Also returns how often each was accepted."""
        kernels, module = self._kernels, self._kernels.module
        frames = Frames.empty(record, len(order) // record.interval, self.system.size, len(walkers))
        accepted = np.zeros(len(moves.sizes))
        kernels.propagator.walk(
            module.Field(kernels.potential, kernels.colvar_set(bins.colvars), [], None),
            kernels.recorder(record, frames),
            module.Moves(moves.starts, moves.members, moves.axes, moves.sizes, moves.dims),
            module.Bins(
                bins.colvars, bins.shape, bins.ranges, bins.bias, bins.counts, bins.increment
            ),
            order.astype(np.intc),
            walkers.positions,
            accepted,
            self.system.kT,
            walkers.stream,
            walkers.first,
            walkers.step,
        )
        walkers.step += len(order)
        self.pulse(len(order) * len(walkers))
        return frames, accepted

    def _advance(
        self,
        walkers: Walkers,
        steps: int,
        dynamics: Dynamics,
        biases: Sequence[Bias],
        puddle: float | None,
        record: Record,
        frames: Frames,
    ) -> None:
        kernels = self._kernels
        kernels.propagator.run(
            kernels.field(kernels.potential, biases, len(walkers), dynamics.timestep, puddle),
            self._integrator(dynamics, walkers),
            kernels.recorder(record, frames),
            walkers.positions,
            walkers.velocities,
            frames.ends,
            steps,
            walkers.stream,
            walkers.first,
            walkers.step,
            self._stride,
            self.pulse,
        )

    def _integrator(self, dynamics: Dynamics, walkers: Walkers) -> "Integrator":
        """The last one serves again, unless it holds some walkers' own arrays."""
        if dynamics.push or dynamics.integrator == "nose-hoover":
            return self._new_integrator(dynamics, walkers)
        if self._last is None or self._last[0] is not dynamics:
            self._last = dynamics, self._new_integrator(dynamics, walkers)
        return self._last[1]

    def _new_integrator(self, dynamics: Dynamics, walkers: Walkers) -> "Integrator":
        module, masses, kT = self._kernels.module, self.system.masses, self.system.kT
        shared = masses, dynamics.timestep, self._kernels.constraints
        if dynamics.friction is not None:
            return self._pushed(module.Langevin(*shared, dynamics.friction, kT), dynamics, walkers)
        if dynamics.diffusion is not None:
            brownian = module.Brownian(masses, dynamics.timestep, dynamics.diffusion, kT)
            return self._pushed(brownian, dynamics, walkers)
        if dynamics.integrator == "verlet":
            return module.Integrator(*shared)
        assert walkers.chains is not None
        freedoms, size = self.chain_freedoms, len(masses)
        starts = np.arange(0, size + 1, size // len(freedoms))
        return module.NoseHoover(
            *shared, starts, np.arange(size), freedoms, walkers.chains, dynamics.thermostat_time, kT
        )

    def _pushed(self, plain: "Stochastic", dynamics: Dynamics, walkers: Walkers) -> "Stochastic":
        if dynamics.push:
            if walkers.log_weights is None:
                walkers.log_weights = np.zeros(len(walkers))
            plain.push = self._kernels.push(dynamics.push, plain.gain, walkers.log_weights)
        return plain
