"""The Monte Carlo barostat, which every engine shares."""

from collections.abc import Callable
from dataclasses import replace
from math import gcd
from typing import TYPE_CHECKING

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.biases import moved_on
from hpcdyn.engines.recording import Frames, Record
from hpcdyn.engines.walkers import Walkers
from hpcdyn.errors import RunError
from hpcdyn.systems.system import Molecule

if TYPE_CHECKING:
    from hpcdyn.engines.base import Engine, Segment

STEP = 0.33  # the spread of a move in log V, times the root of the atoms: water takes about half
_MOVES = 0xD6E8FEB86659FD93  # makes their stream from a walker's own


class Barostat:
    """Isotropic moves of the volume between stretches of dynamics, which sample the NPT ensemble.

    A move adds a normal number to log V. It scales the box and the molecules' centres, and leaves
    each molecule's shape and velocities alone. It is accepted with the probability

        min(1, exp(-(dU + P dV) / kT + (N + 1) d log V)),

    where U includes the biases and N counts the molecules. Unlike in OpenMM's barostat, the size
    of the moves is fixed, so a walker carries no state but its box.
    """

    def __init__(self, engine: "Engine") -> None:
        from hpcdyn.io.unwrapping import molecules_of  # which loads SciPy

        molecule = engine.system
        assert isinstance(molecule, Molecule)
        self._engine = engine
        self._molecules = molecules_of(molecule.bonding.pairs, len(molecule.atoms))
        self._sizes = np.bincount(self._molecules)

    def advance(
        self, walkers: Walkers, segment: "Segment", frames: Frames, check: Callable[[Frames], None]
    ) -> None:
        """As Engine.advance(), with a move whenever the walkers' step is a multiple of the
        dynamics' ``barostat_steps``. A frame at that step comes before the move."""
        dynamics, record, start = segment.dynamics, segment.record, walkers.step
        every, done = dynamics.barostat_steps, 0
        totals = frames.boundary_energies
        while True:
            steps = min(every - (start + done) % every, segment.steps - done)
            wanted = np.arange(
                -done % record.interval or record.interval, steps + 1, record.interval
            )
            # The stretch records at an interval that meets each frame that is wanted of it.
            own = replace(record, interval=gcd(*wanted.tolist()) or Record.interval, thinning=1)
            biases = moved_on(segment.biases, done * dynamics.timestep)
            part = Frames.empty(own, steps // own.interval, self._engine.system.size, len(walkers))
            self._engine.advance(
                walkers, replace(segment, steps=steps, biases=biases, record=own), part
            )
            check(part)
            part.energies[:, 2:] += totals[1, 2]
            for step in wanted.tolist():
                frame = (done + step) // record.interval - 1
                _copy_frame(part, step // own.interval - 1, frames, frame, record.thinning)
                frames.boxes[frame] = np.reshape(walkers.boxes, (9, -1))  # type: ignore[arg-type]
            if not done:
                totals[0] = part.boundary_energies[0]
            part.boundary_energies[1, 2] += totals[1, 2]
            totals[1] = part.boundary_energies[1]
            done += steps
            walkers.step = start + done
            if steps and walkers.step % every == 0:
                self._move(walkers, segment, done, totals[1, :2].sum(axis=0))
            if done == segment.steps:
                break
        walkers.step = start

    def scaled(self, positions: Floats, factors: Floats) -> Floats:
        """A batch with each trajectory's molecules moved apart by its factor."""
        atoms = positions.reshape(len(self._molecules), -1)
        sums = np.column_stack([np.bincount(self._molecules, column) for column in atoms.T])
        centres = (sums / self._sizes[:, None])[self._molecules].reshape(positions.shape)
        return np.asarray(positions + (factors - 1) * centres)

    def _move(self, walkers: Walkers, segment: "Segment", done: int, energies: Floats) -> None:
        engine, dynamics, boxes = self._engine, segment.dynamics, walkers.boxes
        assert boxes is not None
        assert dynamics.pressure is not None
        key = walkers.stream ^ _MOVES, walkers.first, walkers.step
        z = engine.geometry.normals(*key, (3, len(walkers)))
        growth = STEP / np.sqrt(len(self._molecules)) * z[0]
        factors = np.exp(growth / 3)
        positions = self.scaled(walkers.positions, factors)
        biases = moved_on(segment.biases, done * dynamics.timestep)
        enthalpy = engine.evaluate(positions, biases, boxes * factors)[0] - energies
        enthalpy += dynamics.pressure * volumes_of(boxes) * np.expm1(growth)
        cost = enthalpy / engine.system.kT - (len(self._sizes) + 1) * growth
        accepted = cost < (z[1] ** 2 + z[2] ** 2) / 2  # which is minus the log of a uniform number
        walkers.positions[:, accepted] = positions[:, accepted]
        boxes[..., accepted] *= factors[accepted]


def shrunken_box() -> RunError:
    return RunError(
        "At constant pressure the box has shrunk to under twice the cutoff. Add solvent, or lower "
        "system.cutoff."
    )


def volumes_of(boxes: Floats) -> Floats:
    """Of lower triangular boxes, shaped [edge][axis][...]."""
    return np.asarray(boxes[0, 0] * boxes[1, 1] * boxes[2, 2])


def _copy_frame(source: Frames, number: int, target: Frames, frame: int, thinning: int) -> None:
    for name in "values", "state_mask", "velocities", "energies":
        getattr(target, name)[frame] = getattr(source, name)[number]
    if (frame + 1) % thinning == 0:
        target.positions[frame // thinning] = source.positions[number]
