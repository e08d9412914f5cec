"""Turns the dynamics of a segment into one of the kernels' integrators."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from hpcdyn.engines.biases import Bias, Push
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.geometry import Geometry
from hpcdyn.engines.walkers import Walkers

if TYPE_CHECKING:
    from hpcdyn.kernels.molecule import ExternalNoise
    from hpcdyn.kernels.shared import Constraints, Integrator, Stochastic


class Integrators:
    """``noise`` takes the place of the integrators' own."""

    def __init__(
        self,
        geometry: Geometry,
        constraints: "Constraints | None",
        noise: "ExternalNoise | None" = None,
    ) -> None:
        self._geometry, self._constraints, self._noise = geometry, constraints, noise
        self._last: tuple[Dynamics, Integrator] | None = None

    @staticmethod
    def start_weights(walkers: Walkers, biases: Sequence[Bias]) -> None:
        if walkers.log_weights is None and any(isinstance(bias, Push) for bias in biases):
            walkers.log_weights = np.zeros(len(walkers))

    def of(self, dynamics: Dynamics, walkers: Walkers, biases: Sequence[Bias]) -> "Integrator":
        """The last one serves again, unless it holds some walkers' own arrays."""
        if push := next((bias for bias in biases if isinstance(bias, Push)), None):
            pushed = cast("Stochastic", self._new(dynamics, walkers))
            self.start_weights(walkers, biases)
            assert walkers.log_weights is not None
            pushed.push = self._geometry.kernels.push(push, pushed.gain, walkers.log_weights)
            return pushed
        if dynamics.integrator == "nose-hoover":
            return self._new(dynamics, walkers)
        if self._last is None or self._last[0] is not dynamics:
            self._last = dynamics, self._new(dynamics, walkers)
        return self._last[1]

    def _new(self, dynamics: Dynamics, walkers: Walkers) -> "Integrator":
        module, system = self._geometry.kernels.module, self._geometry.system
        # A virtual site has no force and no friction, so with any mass it stays at rest.
        moves, kT = system.masses > 0, system.kT
        masses = np.where(moves, system.masses, 1)
        shared = masses, dynamics.timestep, self._constraints
        if dynamics.friction is not None:
            return self._served(module.Langevin(*shared, dynamics.friction * moves, kT))
        if dynamics.diffusion is not None:
            return self._served(module.Brownian(masses, dynamics.timestep, dynamics.diffusion, kT))
        if dynamics.integrator == "verlet":
            return module.Integrator(*shared)
        assert walkers.thermostat_state is not None
        freedoms, size = self._geometry.chain_freedoms, len(masses)
        starts = np.arange(0, size + 1, size // len(freedoms))
        return module.NoseHoover(
            *shared,
            starts,
            np.arange(size),
            freedoms,
            walkers.thermostat_state,
            dynamics.thermostat_time,
            kT,
        )

    def _served(self, integrator: "Stochastic") -> "Stochastic":
        if self._noise:
            self._noise.serve(integrator)
        return integrator
