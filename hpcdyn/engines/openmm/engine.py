"""Drives OpenMM's contexts."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import openmm

from hpcdyn.arrays import Floats
from hpcdyn.engines.barostat import shrunken_box
from hpcdyn.engines.base import Capabilities, Engine, Segment
from hpcdyn.engines.biases import Bias, floor_of
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.openmm.integrators import ELAPSED, build_integrator, take_steps
from hpcdyn.engines.openmm.native import NativeBiases, NativeRecorder
from hpcdyn.engines.openmm.platforms import GPU_PLATFORMS, bare, open_context, seed_shared_generator
from hpcdyn.engines.openmm.python_bias import BiasForce, on_colvars
from hpcdyn.engines.openmm.virtual_sites import geometry_of, sites_of
from hpcdyn.engines.recording import NOTHING, Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.errors import RunError, one_line
from hpcdyn.systems.system import Molecule

_PAUSE_AFTER = 0.1  # seconds
_MOST_CONTEXTS = 4
_FEWEST_NATIVE_FRAMES = 4  # of a segment, for which a context that records them is worth having


class OpenMMEngine(Engine):
    """Runs any OpenMM System, one trajectory at a time, each in its walker's box.

    The integrators are those of the lanes engine, written as CustomIntegrators. The noise is
    OpenMM's own, seeded from the walkers' stream, the trajectory and the step.

    On a GPU, biases and recorded colvars are OpenMM's own forces wherever it can express them.
    Otherwise the kernels compute them, in a call into Python at each step or frame.
    """

    capabilities = Capabilities(batched=False, push=False, monte_carlo=False)
    width = 1

    def __init__(self, setup: Setup, rank_on_node: int = 0) -> None:
        super().__init__(setup, geometry_of(setup))
        assert isinstance(setup.system, Molecule)
        self.molecule = setup.system
        self._rank_on_node = rank_on_node
        self._contexts: dict[tuple[Any, ...], Any] = {}
        self._bias = BiasForce(self.geometry.kernels)
        self._stride = 1
        self.prefers_native = setup.platform in GPU_PLATFORMS
        self._native: NativeBiases | None = None  # of the context in use, as is the recorder
        self._recorder: NativeRecorder | None = None

    def evaluate(
        self, positions: Floats, biases: Sequence[Bias] = (), boxes: Floats | None = None
    ) -> tuple[Floats, Floats]:
        context = self._context(Dynamics("verlet", 1e-3), biases, seed=1)
        energies, forces = np.empty(positions.shape[1]), np.empty(positions.shape)
        for column in range(positions.shape[1]):
            with self._in_box(boxes, column):
                self._enter(context, positions, biases, column, 0.0, boxes)
                state = context.getState(getEnergy=True, getForces=True)
            energies[column] = bare(state.getPotentialEnergy())
            forces[:, column] = bare(state.getForces(asNumpy=True)).ravel()
        return energies, forces

    def advance(self, walkers: Walkers, segment: Segment, frames: Frames) -> None:
        dynamics, biases = segment.dynamics, segment.biases
        # A GPU's context has a generator of its own, which takes a seed only once.
        record = segment.record if len(frames.values) >= _FEWEST_NATIVE_FRAMES else NOTHING
        context = self._context(dynamics, biases, _seed(walkers, 0), record)
        noisy = dynamics.friction is not None or dynamics.diffusion is not None
        integrator = context.getIntegrator()
        links = [f"link{link}" for link in range(dynamics.chain_length)]
        for column in range(len(walkers)):
            self._enter(
                context, walkers.positions, biases, column, dynamics.timestep, walkers.boxes
            )
            context.setVelocities(walkers.velocities[:, column].reshape(-1, 3))
            for link, name in enumerate(links):
                assert walkers.thermostat_state is not None
                chain = walkers.thermostat_state[link :: len(links), [column] * 3]
                integrator.setPerDofVariableByName(name, chain.tolist())
            if noisy:
                seed_shared_generator(_seed(walkers, column))
            try:
                with self._in_box(walkers.boxes, column):
                    self._trajectory(
                        context, segment.steps, segment.record, frames, walkers, column
                    )
            except openmm.OpenMMException as error:
                if "nan" not in str(error).lower():
                    raise RunError(f"OpenMM stopped: {one_line(error)}.") from None
                frames.boundary_energies[1, :, column] = np.nan
            for link, name in enumerate(links):
                assert walkers.thermostat_state is not None
                chain = np.array(integrator.getPerDofVariableByName(name))
                walkers.thermostat_state[link :: len(links), column] = chain[:, 0]

    @contextmanager
    def _in_box(self, boxes: Floats | None, column: int) -> Iterator[None]:
        try:
            with self.geometry.kernels.in_box(None if boxes is None else boxes[..., column]):
                yield
        except openmm.OpenMMException as error:
            if "twice the nonbonded cutoff" in str(error):
                raise shrunken_box() from None
            raise

    def _trajectory(
        self, context: Any, steps: int, record: Record, frames: Frames, walkers: Walkers, k: int
    ) -> None:
        """Run the context's trajectory, and fill column ``k``."""
        frames.boundary_energies[0, :, k] = self._energies(context, walkers.velocities[:, k])
        if self._recorder:
            self._record_natively(context, self._recorder, record, frames, k)
        else:
            self._record(context, record, frames, k)
        self._step(context, steps % record.interval)
        walkers.positions[:, k], walkers.velocities[:, k] = _phase_point(context)
        frames.boundary_energies[1, :, k] = self._energies(context, walkers.velocities[:, k])

    def _record(self, context: Any, record: Record, frames: Frames, k: int) -> None:
        for frame in range(len(frames.values)):
            self._step(context, record.interval)
            positions, velocities = _phase_point(context)
            seen = self.geometry.observe(positions[:, None], record)
            frames.values[frame, :, k] = seen.values[0, :, 0]
            frames.state_mask[frame, :, k] = seen.state_mask[0, :, 0]
            if record.positions and (frame + 1) % record.thinning == 0:
                frames.positions[frame // record.thinning, :, k] = positions
            if record.velocities:
                frames.velocities[frame, :, k] = velocities
            if record.energies:
                frames.energies[frame, :, k] = self._energies(context, velocities)[:3]

    def _record_natively(
        self, context: Any, recorder: NativeRecorder, record: Record, frames: Frames, k: int
    ) -> None:
        for first in range(0, len(frames.values), recorder.capacity):
            span = range(first, min(first + recorder.capacity, len(frames.values)))
            recorder.rewind(context.getIntegrator())
            self._step(context, len(span) * record.interval)
            recorder.read(context.getIntegrator(), frames, span, k)

    def _step(self, context: Any, steps: int) -> None:
        integrator = context.getIntegrator()
        while steps:
            stride, started = min(steps, self._stride), time.monotonic()
            take_steps(integrator, stride)
            if stride == self._stride and time.monotonic() - started < _PAUSE_AFTER:
                self._stride *= 2
            self.report_steps(stride)
            steps -= stride

    def _energies(self, context: Any, velocities: Floats) -> list[float]:
        def energy(group: int) -> float:
            state = context.getState(getEnergy=True, groups={group})
            return float(bare(state.getPotentialEnergy()))

        bias = energy(1) if self._bias.field or self._native else 0.0
        work = self._native.work(context) if self._native else self._bias.work()
        kinetic = 0.5 * float(self.system.masses @ velocities**2)
        return [energy(0), bias, work, kinetic]

    def _enter(
        self,
        context: Any,
        positions: Floats,
        biases: Sequence[Bias],
        column: int,
        timestep: float,
        boxes: Floats | None = None,
    ) -> None:
        self._bias.begin(() if self._native else biases, column, timestep)
        if self._native:
            self._native.begin(context, column, timestep)
        if self.molecule.box is not None:
            context.setPeriodicBoxVectors(
                *(self.molecule.box if boxes is None else boxes[..., column])
            )
        context.setPositions(positions[:, column].reshape(-1, 3))
        context.computeVirtualSites()
        if self._bias.field or self._native:
            context.setParameter(ELAPSED, 0)

    def _context(
        self, dynamics: Dynamics, biases: Sequence[Bias], seed: int, record: Record = NOTHING
    ) -> Any:
        floor, biased = floor_of(biases), bool(on_colvars(biases))
        numbers = (
            np.asarray(value).tolist() for value in vars(dynamics.equilibrating(None)).values()
        )
        native = recorder = None
        if self.prefers_native:
            native = NativeBiases.of(self.setup, on_colvars(biases))
            recorder = NativeRecorder.of(self.setup, record)
        self._native, self._recorder = native, recorder
        key = (*map(repr, numbers), floor, biased, native and native.key, recorder and recorder.key)
        if key not in self._contexts:
            if len(self._contexts) >= _MOST_CONTEXTS * (1 + self.prefers_native):
                del self._contexts[next(iter(self._contexts))]
            system = openmm.XmlSerializer.deserialize(self.molecule.serialized)
            for force in system.getForces():
                force.setForceGroup(0)
                if isinstance(force, openmm.NonbondedForce):
                    force.setReciprocalSpaceForceGroup(-1)
            for part in filter(None, [native, recorder]):
                system.addForce(part.force())
            if biased and not native:
                force = openmm.PythonForce(self._bias, {ELAPSED: 0.0})
                force.setForceGroup(1)
                system.addForce(force)
            sites = bool(sites_of(system))
            freedoms = self.geometry.chain_freedoms if dynamics.chain_length else np.zeros(0)
            integrator = build_integrator(
                dynamics,
                self.molecule,
                freedoms,
                floor,
                biased,
                sites,
                bool(native and native.moves),
                recorder.add_steps if recorder else None,
            )
            integrator.setRandomNumberSeed(seed)
            self._contexts[key] = open_context(
                system, integrator, self.setup.platform, self.setup.precision, self._rank_on_node
            )
        return self._contexts[key]


def _seed(walkers: Walkers, column: int) -> int:
    """OpenMM takes 31 bits, and 0 for a seed of its own choice."""
    return 1 + hash((walkers.stream, walkers.first + column, walkers.step)) % (2**31 - 2)


def _phase_point(context: Any) -> tuple[Floats, Floats]:
    state = context.getState(getPositions=True, getVelocities=True)
    positions, velocities = state.getPositions(asNumpy=True), state.getVelocities(asNumpy=True)
    return bare(positions).ravel(), bare(velocities).ravel()
