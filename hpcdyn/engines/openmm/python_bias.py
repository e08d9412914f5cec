"""Restraints and tables on OpenMM, which calls the kernels from Python at each step."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.biases import Bias, Restraint, TableBias, for_column
from hpcdyn.engines.kernel_builder import KernelBuilder
from hpcdyn.engines.openmm.integrators import ELAPSED
from hpcdyn.engines.openmm.platforms import bare

if TYPE_CHECKING:
    from hpcdyn.kernels.shared import BiasedPotential


class BiasForce:
    """The kernels' biases on one trajectory, as the function of a PythonForce."""

    def __init__(self, kernels: KernelBuilder) -> None:
        self._kernels = kernels
        self.field: BiasedPotential | None = None
        self._powers: dict[float, float] = {}  # by elapsed steps, since the last sum
        self._work = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return str, ("a bias of hpcdyn",)  # OpenMM pickles the function, in case it is saved

    def begin(self, biases: Sequence[Bias], column: int, timestep: float) -> None:
        kernels, biases = self._kernels, for_column(on_colvars(biases), column)
        nothing = kernels.module.Potential()
        self.field = kernels.biased_potential(nothing, biases, 1, timestep) if biases else None
        self._powers, self._work = {}, 0.0

    def __call__(self, state: Any) -> tuple[float, Floats]:
        positions = bare(state.getPositions(asNumpy=True)).reshape(-1, 1)
        energies, forces = np.zeros((3, 1)), np.zeros(positions.shape)
        if self.field:
            elapsed = state.getParameters()[ELAPSED]
            self._kernels.propagator.evaluate(self.field, positions, elapsed, energies, forces)
            self._powers[elapsed] = energies[2, 0]
        return energies[1, 0], forces.reshape(-1, 3)

    def work(self) -> float:
        """So far, by the trapezoid rule."""
        self._work += sum((a + b) / 2 for a, b in pairwise(self._powers.values()))
        self._powers = dict(list(self._powers.items())[-1:])
        return self._work


def on_colvars(biases: Sequence[Bias]) -> list[Restraint | TableBias]:
    return [bias for bias in biases if isinstance(bias, Restraint | TableBias)]
