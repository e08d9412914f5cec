"""Biases and recording that stay on a GPU: OpenMM's own forces in place of calls into Python."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.biases import Restraint, TableBias, for_column
from hpcdyn.engines.openmm.expressions import ColvarForce, can_express, shortest_way
from hpcdyn.engines.openmm.integrators import ELAPSED, WORK
from hpcdyn.engines.recording import Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.systems.system import Molecule


class NativeBiases:
    """Restraints and tables as one force in group 1. Contexts with the same ``key`` share it."""

    def __init__(self, setup: Setup, biases: Sequence[Restraint | TableBias]) -> None:
        assert isinstance(setup.system, Molecule)
        self._molecule, self._colvars, self._biases = setup.system, setup.colvars, biases
        self._numbers = [
            n for b in biases for n in ([b.colvar] if isinstance(b, Restraint) else b.colvars)
        ]
        self.moves = any(isinstance(b, Restraint) and np.any(b.speed) for b in biases)
        self.key = (
            self.moves,
            *(b.colvar if isinstance(b, Restraint) else _digest(b) for b in biases),
        )

    @staticmethod
    def of(setup: Setup, biases: Sequence[Restraint | TableBias]) -> "NativeBiases | None":
        """None unless OpenMM can express them all."""
        native = NativeBiases(setup, biases)
        return native if can_express(native._molecule, setup.colvars, native._numbers) else None

    def force(self) -> Any:
        builder = ColvarForce(self._molecule, self._colvars, self._numbers)
        terms, parameters = [], [ELAPSED]
        for n, bias in enumerate(self._biases):
            if isinstance(bias, TableBias):
                terms.append(builder.table(bias.colvars, bias.table))
                continue
            spring, centre, speed = _names(n)
            parameters += _names(n)
            stretch = f"q{bias.colvar}-{centre}-{speed}*{ELAPSED}"
            terms.append(
                f"0.5*{spring}*{shortest_way(stretch, self._colvars[bias.colvar].period)}^2"
            )
        force = builder.build("+".join(terms), parameters, group=1)
        if self.moves:
            force.addEnergyParameterDerivative(ELAPSED)
        return force

    def begin(self, context: Any, column: int, timestep: float) -> None:
        for n, bias in enumerate(for_column(self._biases, column)):
            if isinstance(bias, Restraint):
                values = bias.spring, bias.centres, bias.speed * timestep
                for name, value in zip(_names(n), values, strict=True):
                    context.setParameter(name, float(value))
        if self.moves:
            context.getIntegrator().setGlobalVariableByName(WORK, 0)

    def work(self, context: Any) -> float:
        return float(context.getIntegrator().getGlobalVariableByName(WORK)) if self.moves else 0.0


class NativeRecorder:
    """Notes colvars on the device, from which up to ``capacity`` frames are then read at once.

    A force in group 2 has the energy sum p_n q_n, whose slopes in the parameters p are the
    colvars. The integrator writes those into variables that have a place for each coordinate.
    """

    def __init__(self, setup: Setup, record: Record) -> None:
        assert isinstance(setup.system, Molecule)
        self._molecule, self._colvars, self._record = setup.system, setup.colvars, record
        bounded = [part.colvar for state in record.states for part in state.ranges]
        self.key = self._numbers = tuple(sorted({*record.colvars, *bounded}))
        self._places = np.flatnonzero(setup.system.masses)  # an integrator skips massless atoms
        self.capacity = len(self._places)

    @staticmethod
    def of(setup: Setup, record: Record) -> "NativeRecorder | None":
        """None if the record asks for more than colvars and states that OpenMM can express."""
        if record.positions or record.velocities or record.energies:
            return None
        native = NativeRecorder(setup, record)
        return native if can_express(native._molecule, setup.colvars, native._numbers) else None

    def force(self) -> Any:
        builder = ColvarForce(self._molecule, self._colvars, self._numbers)
        names = [f"hpcdyn_p{n}" for n in self._numbers]
        force = builder.build("+".join(f"hpcdyn_p{n}*q{n}" for n in self._numbers), names, group=2)
        for name in names:
            force.addEnergyParameterDerivative(name)
        return force

    def add_steps(self, steps: Any) -> None:
        """To a CustomIntegrator, at a point where the positions are those of the step's end."""
        for name in "interval", "waited", "frame", "value":
            steps.addGlobalVariable(name, 0)
        places = np.zeros(self._molecule.size)
        places[self._places] = np.arange(self.capacity)
        steps.setPerDofVariable(steps.addPerDofVariable("place", 0), places.reshape(-1, 3).tolist())
        steps.addComputeGlobal("waited", "waited + 1")
        steps.beginIfBlock("waited = interval")
        for n in self._numbers:
            steps.addPerDofVariable(f"seen{n}", 0)
            steps.addComputeGlobal("value", f"deriv(energy2, hpcdyn_p{n})")
            steps.addComputePerDof(f"seen{n}", f"select(place - frame, seen{n}, value)")
        steps.addComputeGlobal("waited", "0")
        steps.addComputeGlobal("frame", "frame + 1")
        steps.endBlock()

    def rewind(self, integrator: Any) -> None:
        for name, value in ("interval", self._record.interval), ("waited", 0), ("frame", 0):
            integrator.setGlobalVariableByName(name, value)

    def read(self, integrator: Any, frames: Frames, span: range, column: int) -> None:
        """Fill these frames with what was noted since the last rewind."""
        places, rows = self._places[: len(span)], slice(span.start, span.stop)
        seen: dict[int, Floats] = {
            n: np.ravel(integrator.getPerDofVariableByName(f"seen{n}"))[places]
            for n in self._numbers
        }
        for row, number in enumerate(self._record.colvars):
            frames.values[rows, row, column] = seen[number]
        frames.state_mask[rows, :, column] = 0
        for bit, state in enumerate(self._record.states):
            inside = np.ones(len(span), bool)
            for part in state.ranges:
                inside &= part.holds(seen[part.colvar])
            frames.state_mask[rows, 0, column] |= inside.astype(np.uint8) << bit


def _names(number: int) -> list[str]:
    return [f"hpcdyn_{name}{number}" for name in ("spring", "centre", "speed")]


def _digest(bias: TableBias) -> tuple[Any, ...]:
    table = bias.table
    content = blake2b(table.coefficients.tobytes()).digest()
    return bias.colvars, table.coefficients.shape, table.start, table.width, table.periodic, content
