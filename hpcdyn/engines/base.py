"""What every engine offers. A new one gives its Capabilities, evaluate() and advance()."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.barostat import Barostat
from hpcdyn.engines.biases import Bias
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.geometry import Geometry
from hpcdyn.engines.recording import NOTHING, Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.errors import RunError
from hpcdyn.systems.system import Molecule

# A trajectory that gains this many times its thermal and starting kinetic energy has blown up.
RUNAWAY = 100.0
_THERMOSTAT = 0xC2B2AE3D27D4EB4F  # makes its stream from a walker's own


@dataclass(frozen=True)
class Capabilities:
    """All that a method may know of an engine."""

    batched: bool  # whether trajectories run side by side, so that many walkers are cheap
    push: bool  # whether it takes a Push among the biases
    monte_carlo: bool  # whether it is a MonteCarloEngine


@dataclass(frozen=True)
class Segment:
    """A stretch of dynamics."""

    steps: int
    dynamics: Dynamics
    biases: Sequence[Bias]
    record: Record


class Engine(ABC):
    """Advances walkers under a system's forces.

    ``width`` trajectories cost no more than one. An engine calls ``report_steps`` every so often
    with the trajectory-steps that it has taken since, which lets the driver show progress, write a
    checkpoint or stop the run. Lengths are in nm, times in ps and energies in kJ/mol, or all in a
    model's reduced units.
    """

    capabilities: ClassVar[Capabilities]
    width: int

    def __init__(self, setup: Setup, geometry: Geometry) -> None:
        self.setup, self.system, self.geometry = setup, setup.system, geometry
        self.report_steps: Callable[[int], None] = lambda steps: None

    @abstractmethod
    def evaluate(
        self, positions: Floats, biases: Sequence[Bias] = (), boxes: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The energies and forces of a batch, biases included, by default in the system's box."""

    @abstractmethod
    def advance(self, walkers: Walkers, segment: Segment, frames: Frames) -> None:
        """Move the walkers in place, and fill the frames after the start. Methods call run()."""

    def run(
        self,
        walkers: Walkers,
        steps: int,
        *,
        dynamics: Dynamics | None = None,
        biases: Sequence[Bias] = (),
        record: Record = NOTHING,
        checked: bool = True,
    ) -> Frames:
        """Advance the walkers in place, by default with the job's dynamics.

        A ``checked`` run in which a trajectory blows up raises a RunError.
        """
        dynamics = dynamics or self.setup.dynamics
        self.start_thermostat(walkers, dynamics)
        count, size = steps // record.interval + record.start, self.system.size
        frames = Frames.empty(record, count, size, len(walkers), dynamics.pressure is not None)
        if record.start:
            self._record_start(walkers, record, frames)
        later = frames.from_frame(1) if record.start else frames
        segment = Segment(steps, dynamics, biases, record)
        check = self._check if checked else lambda frames: None
        if dynamics.pressure is None:
            self.advance(walkers, segment, later)
            check(frames)
        else:
            self.barostat.advance(walkers, segment, later, check)
        if record.start and record.energies:
            frames.energies[0] = frames.boundary_energies[0, :3]
        walkers.step += steps
        return frames

    @cached_property
    def barostat(self) -> Barostat:
        return Barostat(self)

    def walkers(
        self,
        positions: Floats,
        stream: int,
        first: int,
        step: int = 0,
        momenta: Floats | None = None,
    ) -> Walkers:
        """A copy of the positions, in the system's box.

        The mass-weighted ``momenta`` are by default from the Maxwell distribution.
        """
        if momenta is None:
            momenta = self.geometry.thermal_momenta(positions, stream, first, step)
        momenta *= self.system.inverse_root_masses
        box = self.setup.box
        boxes = None if box is None else np.repeat(box[..., None], positions.shape[1], axis=2)
        return Walkers(
            self.geometry.placed(positions).copy(), momenta, stream, first, step, boxes=boxes
        )

    def start_thermostat(self, walkers: Walkers, dynamics: Dynamics) -> None:
        """Draw thermal Nose-Hoover chains, if the dynamics has some and the walkers have none."""
        if dynamics.integrator == "nose-hoover" and walkers.thermostat_state is None:
            spread = np.ones((len(self.geometry.chain_freedoms), dynamics.chain_length))
            spread[:, 0] = self.geometry.chain_freedoms**-0.5
            key = walkers.stream ^ _THERMOSTAT, walkers.first, walkers.step
            drawn = self.geometry.normals(*key, (spread.size, len(walkers)))
            walkers.thermostat_state = drawn * spread.reshape(-1, 1) / dynamics.thermostat_time

    def _record_start(self, walkers: Walkers, record: Record, frames: Frames) -> None:
        walkers.positions[:] = self.geometry.placed(walkers.positions)
        seen, size = (
            self.geometry.observe(walkers.positions, record, walkers.boxes),
            self.system.size,
        )
        frames.values[0], frames.state_mask[0] = seen.values[0], seen.state_mask[0]
        frames.positions[0] = walkers.positions[: size * record.positions]
        frames.velocities[0] = walkers.velocities[: size * record.velocities]
        if walkers.boxes is not None and frames.boxes.shape[1]:
            frames.boxes[0] = walkers.boxes.reshape(9, -1)

    def _check(self, frames: Frames) -> None:
        thermal = self.system.degrees_of_freedom * self.system.kT + frames.boundary_energies[0, 3]
        with np.errstate(invalid="ignore", over="ignore"):
            change = frames.energy_change
            if not (np.isfinite(change) & (change < RUNAWAY * thermal)).all():
                raise self._unstable()

    def _unstable(self) -> RunError:
        timestep = self.setup.dynamics.timestep
        if isinstance(self.system, Molecule):
            written = f"{1000 * timestep:g} fs"
            advice = ' Past 1 fs, an all-atom system needs system.constraints = "hbonds".'
        else:
            written = f"{timestep:g}"
            advice = " If that does not help, check that the potential is finite and has a floor."
        return RunError(
            f"A trajectory blew up: dynamics.timestep = {written} is unstable. Halve it.{advice}"
        )
