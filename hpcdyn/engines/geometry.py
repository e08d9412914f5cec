"""Colvars, states, constraints and random numbers on a batch of positions, between segments."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from hpcdyn.arrays import Bytes, Floats
from hpcdyn.colvars.states import State
from hpcdyn.engines.kernel_builder import KernelBuilder
from hpcdyn.engines.recording import Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.kernels import Precision
from hpcdyn.systems.system import Molecule

_VELOCITIES = 0x9E3779B97F4A7C15  # makes their stream from a walker's own


class Geometry:
    """Every engine has one, and it always uses the kernels. A batch is [coordinate][trajectory]."""

    def __init__(self, setup: Setup, precision: Precision) -> None:
        self.system, self.kernels = setup.system, KernelBuilder(setup, precision)

    def thermal_momenta(self, positions: Floats, stream: int, first: int, step: int = 0) -> Floats:
        """Mass-weighted momenta that keep the constraints."""
        momenta = self.normals(stream ^ _VELOCITIES, first, step, positions.shape)
        momenta *= np.sqrt(self.system.kT)
        return self.project_onto_constraints(positions, momenta)

    def normals(self, stream: int, first: int, step: int, shape: tuple[int, ...]) -> Floats:
        """Unit normals shaped [row][trajectory]."""
        drawn = np.empty(shape)
        self.kernels.module.normals(stream, first, step, drawn)
        return drawn

    def project_onto_constraints(self, positions: Floats, weighted: Floats) -> Floats:
        """The orthogonal projection of mass-weighted vectors onto the motions that are free."""
        if self.system.degrees_of_freedom == self.system.size:
            return weighted
        velocities = np.ascontiguousarray(weighted * self.system.inverse_root_masses)
        if constraints := self.kernels.constraints:
            self.kernels.propagator.project(constraints, _dense(positions), velocities)
        return velocities * self.system.root_masses

    def constrained(self, positions: Floats) -> Floats:
        """The nearest positions that keep the constraints."""
        moved = positions.copy()
        if constraints := self.kernels.constraints:
            self.kernels.propagator.constrain(constraints, moved)
        return self.placed(moved)

    def measure(self, positions: Floats, colvars: Sequence[int]) -> Floats:
        """Values shaped [colvar][trajectory]."""
        seen = self.observe(self.placed(positions), Record(colvars=tuple(colvars)))
        return np.asarray(seen.values[0])

    def classify(self, positions: Floats, states: Sequence[State]) -> Bytes:
        """A byte for each trajectory, in which state s owns bit s."""
        seen = self.observe(self.placed(positions), Record(states=tuple(states)))
        return np.asarray(seen.state_mask[0, 0])

    def gradient(self, positions: Floats, colvar: int) -> Floats:
        slopes = np.empty(positions.shape)
        wanted = self.kernels.colvar_set([colvar])
        self.kernels.propagator.gradient(wanted, colvar, _dense(positions), slopes)
        return slopes

    def weighted_gradient(self, positions: Floats, colvar: int) -> Floats:
        """Within the constraints. Its square times kT is the colvar's mean square speed."""
        slopes = self.gradient(positions, colvar) * self.system.inverse_root_masses
        return self.project_onto_constraints(positions, np.nan_to_num(slopes))

    def mobilities(self, positions: Floats, colvars: Sequence[int]) -> Floats:
        """The weighted gradients' products, G = xi_x M0^-1 xi_x^T: [colvar][colvar][point]."""
        kernels, count = self.kernels, len(colvars)
        products = np.empty((count, count, positions.shape[1]))
        sets, numbers = [kernels.colvar_set([n]) for n in colvars], np.array(colvars, np.intc)
        kernels.propagator.mobilities(
            sets, numbers, kernels.constraints, _dense(positions), products
        )
        return products

    @cached_property
    def chain_freedoms(self) -> Floats:
        """The degrees of freedom under each Nose-Hoover chain: one to a coordinate, or atom.

        The two atoms of a constraint share its loss, in inverse proportion to their masses.
        """
        system = self.system
        if not isinstance(system, Molecule):
            return np.ones(system.size)
        freedoms = np.full(len(system.atoms), 3.0)
        if len(system.constraints):
            np.subtract.at(freedoms, system.constraints, _constraint_shares(system))
        return freedoms

    def placed(self, positions: Floats) -> Floats:
        """With any virtual sites where their atoms put them."""
        return positions

    def observe(self, positions: Floats, record: Record, boxes: Floats | None = None) -> Frames:
        """One frame, of the record's colvars and states, by default in the system's box."""
        frames = Frames.empty(record, 1, self.system.size, positions.shape[1])
        if boxes is not None and (boxes != cast(Molecule, self.system).box[..., None]).any():  # type: ignore[index]
            for k in range(positions.shape[1]):
                with self.kernels.in_box(boxes[..., k]):
                    frames.put(k, self.observe(positions[:, k : k + 1], record))
            return frames
        recorder = self.kernels.recorder(record, frames)
        self.kernels.propagator.measure(recorder, _dense(positions), 0)
        return frames


def _dense(batch: Floats) -> Floats:
    return np.ascontiguousarray(batch, float)


def _constraint_shares(molecule: Molecule) -> Floats:
    """Each atom's part of the projector onto the constraints, shaped like them."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import inv

    pairs, positions = molecule.constraints, molecule.start.reshape(-1, 3)
    bonds = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    slopes = np.stack([-bonds, bonds], axis=1) / np.sqrt(molecule.atom_masses[pairs])[..., None]
    rows = np.repeat(np.arange(len(pairs)), 6)
    columns = (3 * pairs[..., None] + np.arange(3)).ravel()
    jacobian = csc_array((slopes.ravel(), (rows, columns)), (len(pairs), molecule.size))
    gram = (jacobian @ jacobian.T).tocsc()
    dual = jacobian / gram.sum() if len(pairs) == 1 else inv(gram) @ jacobian
    return np.asarray((dual.tocsr()[rows, columns].reshape(-1, 2, 3) * slopes).sum(axis=2))
