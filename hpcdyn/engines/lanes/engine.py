"""Drives the compiled propagator."""

from collections.abc import Sequence

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines.base import Capabilities, Engine, Segment
from hpcdyn.engines.biases import Bias
from hpcdyn.engines.geometry import Geometry
from hpcdyn.engines.lanes.integrators import Integrators
from hpcdyn.engines.lanes.potential import build_potential
from hpcdyn.engines.montecarlo import Bins, Moves
from hpcdyn.engines.recording import Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.systems.system import Molecule

# The kernel pauses, for progress, signals and messages, after about this many interactions.
_PAUSE_AFTER = 2_000_000


class LanesEngine(Engine):
    """Runs a tile of trajectories at once, one in each SIMD lane.

    Noise is counter-based, keyed by the walkers' stream, the trajectory and the step. So a
    trajectory has the same bits in any batch, on any rank, for one instruction set. Molecules run
    in the job's precision, and models in float64. kernels/dynamics has the integrators' equations.
    """

    capabilities = Capabilities(batched=True, push=True, monte_carlo=True)

    def __init__(self, setup: Setup, rank_on_node: int = 0) -> None:
        super().__init__(setup, Geometry(setup, setup.precision))
        self._kernels = self.geometry.kernels
        self._potential = build_potential(self._kernels)
        self.width = self._kernels.module.TILE_SIZE
        size = self.system.size
        interactions = size**2 // 18 if isinstance(self.system, Molecule) else 8 * size
        self._integrators = Integrators(self.geometry, self._kernels.constraints)
        self._stride = max(1, _PAUSE_AFTER // (interactions + 50))

    def evaluate(
        self, positions: Floats, biases: Sequence[Bias] = (), boxes: Floats | None = None
    ) -> tuple[Floats, Floats]:
        kernels, count = self._kernels, positions.shape[1]
        energies, forces = np.empty((3, count)), np.empty(positions.shape)
        biased = kernels.biased_potential(self._potential, biases, count)
        kernels.propagator.evaluate(biased, np.ascontiguousarray(positions), 0, energies, forces)
        return energies[0] + energies[1], forces

    def walk(
        self, walkers: Walkers, moves: Moves, order: Integers, bins: Bins, record: Record
    ) -> tuple[Frames, Floats]:
        kernels, module = self._kernels, self._kernels.module
        frames = Frames.empty(record, len(order) // record.interval, self.system.size, len(walkers))
        accepted = np.zeros(len(moves.sizes))
        kernels.propagator.walk(
            module.BiasedPotential(self._potential, kernels.colvar_set(bins.colvars), [], None),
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
        self.report_steps(len(order) * len(walkers))
        return frames, accepted

    def advance(self, walkers: Walkers, segment: Segment, frames: Frames) -> None:
        kernels, dynamics, biases = self._kernels, segment.dynamics, segment.biases
        kernels.propagator.run(
            kernels.biased_potential(self._potential, biases, len(walkers), dynamics.timestep),
            self._integrators.of(dynamics, walkers, biases),
            kernels.recorder(segment.record, frames),
            walkers.positions,
            walkers.velocities,
            frames.boundary_energies,
            segment.steps,
            walkers.stream,
            walkers.first,
            walkers.step,
            self._stride,
            self.report_steps,
        )
