"""Drives the compiled propagator over the periodic kernels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from hpcdyn import kernels
from hpcdyn.arrays import Floats
from hpcdyn.engines.base import Capabilities, Engine, Segment
from hpcdyn.engines.biases import Bias, for_column
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.lanes.integrators import Integrators
from hpcdyn.engines.lanes.potential import force_field
from hpcdyn.engines.openmm.virtual_sites import geometry_of
from hpcdyn.engines.periodic.nonbonded import NonbondedForces
from hpcdyn.engines.periodic.waters import find_triangles
from hpcdyn.engines.recording import Frames
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.systems.system import Molecule
from hpcdyn.systems.terms import PeriodicPairs, VirtualSiteTable

if TYPE_CHECKING:
    from hpcdyn.kernels.molecule import MoleculeKernels
    from hpcdyn.kernels.shared import BiasedPotential, Constraints

_PAUSE_AFTER = 200_000  # atoms times steps, for progress, signals and messages


class PeriodicEngine(Engine):
    """Runs one trajectory at a time, each in its walker's box.

    Coulomb and Lennard-Jones forces, SETTLE and the noise are vectorised over atoms, in the job's
    precision. All else is the lanes engine's own code, in float64, so positions lose no digits as
    molecules diffuse, and are never wrapped. Each stretch of a trajectory starts with new pair
    lists, and its noise is counter-based. So it has the same bits in any batch and on any rank,
    for one instruction set.
    """

    capabilities = Capabilities(batched=False, push=True, monte_carlo=False)
    width = 1

    def __init__(self, setup: Setup, rank_on_node: int = 0) -> None:
        super().__init__(setup, geometry_of(replace(setup, instruction_set="baseline")))
        molecule = setup.system
        assert isinstance(molecule, Molecule)
        assert molecule.box is not None
        self._box, self._kernels = molecule.box, self.geometry.kernels
        self._module = module = cast("MoleculeKernels", self._kernels.module)
        self._periodic = kernels.for_boxes(setup.instruction_set, setup.precision)
        placed = replace(molecule, start=self.geometry.placed(molecule.copies(1))[:, 0])
        bonded, self._sites = [], None
        for term in molecule.terms:
            if isinstance(term, PeriodicPairs):
                self._nonbonded = NonbondedForces(self._periodic, placed, term)
            elif isinstance(term, VirtualSiteTable):
                self._sites = module.VirtualSites(term.atoms, term.weights)
            else:
                bonded.append(term)
        external = module.ExternalTerm(self._nonbonded.kernel)
        self._potential = force_field(self._kernels, bonded, external)
        self._noise = module.ExternalNoise(molecule.size, self._periodic.NORMALS_ADDRESS)
        self._integrators = Integrators(self.geometry, self._constraints(molecule), self._noise)
        self._stride = max(1, _PAUSE_AFTER // len(molecule.atoms))

    def evaluate(
        self, positions: Floats, biases: Sequence[Bias] = (), boxes: Floats | None = None
    ) -> tuple[Floats, Floats]:
        count = positions.shape[1]
        energies, forces = np.empty((count, 3, 1)), np.empty((count, self.system.size, 1))
        for k in range(count):
            box = self._box if boxes is None else boxes[..., k]
            with self._kernels.in_box(box):
                biased = self._begin(box, for_column(biases, k))
                point = positions[:, k : k + 1].copy()
                self._kernels.propagator.evaluate(biased, point, 0, energies[k], forces[k])
            self._raise_kept_error()
        return energies[:, :2, 0].sum(axis=1), np.ascontiguousarray(forces[..., 0].T)

    def advance(self, walkers: Walkers, segment: Segment, frames: Frames) -> None:
        dynamics, record = segment.dynamics, segment.record
        self._integrators.start_weights(walkers, segment.biases)
        for k in range(len(walkers)):
            one = replace(walkers.take(np.array([k])), first=walkers.first + k)
            own = Frames.empty(record, len(frames.values), self.system.size, 1)
            box = self._box if one.boxes is None else one.boxes[..., 0]
            with self._kernels.in_box(box):
                self._kernels.propagator.run(
                    self._begin(box, for_column(segment.biases, k), dynamics),
                    self._integrators.of(dynamics, one, segment.biases),
                    self._kernels.recorder(record, own),
                    one.positions,
                    one.velocities,
                    own.boundary_energies,
                    segment.steps,
                    one.stream,
                    one.first,
                    one.step,
                    self._stride,
                    self._report,
                )
            walkers.put(k, one)
            frames.put(k, own)

    def _begin(
        self, box: Floats, biases: Sequence[Bias], dynamics: Dynamics | None = None
    ) -> "BiasedPotential":
        self._nonbonded.begin(box)
        timestep = dynamics.timestep if dynamics else 0.0
        biased = self._kernels.biased_potential(self._potential, biases, 1, timestep)
        return self._module.PotentialWithSites(biased, self._sites) if self._sites else biased

    def _report(self, steps: int) -> None:
        self._raise_kept_error()
        self.report_steps(steps)

    def _raise_kept_error(self) -> None:
        """A keyboard interrupt or a lack of memory, which the kernels cannot pass on."""
        if error := self._nonbonded.kernel.error:
            raise error

    def _constraints(self, molecule: Molecule) -> "Constraints | None":
        triangles, side, base = find_triangles(molecule)
        if not len(triangles):
            return self._kernels.constraints
        masses, left = molecule.atom_masses, ~np.isin(molecule.constraints[:, 0], triangles)
        oxygen, hydrogen = masses[triangles[0, :2]]
        settle = self._periodic.Settle(triangles, oxygen, hydrogen, side, base)
        shake = self._module.Shake(
            molecule.constraints[left], molecule.constraint_lengths[left], masses
        )
        return self._module.ExternalConstraints(settle, shake)
