"""Turns a setup's plain data into the objects of one kernel module."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from hpcdyn import kernels
from hpcdyn.arrays import Floats
from hpcdyn.colvars import colvar as kinds
from hpcdyn.colvars.states import State
from hpcdyn.engines.biases import Bias, Push, Restraint, TableBias, floor_of
from hpcdyn.engines.recording import Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.formulas.compiler import entry_points
from hpcdyn.formulas.program import Program
from hpcdyn.kernels.splines import SplineTable
from hpcdyn.systems.system import Molecule

if TYPE_CHECKING:
    from hpcdyn.kernels import molecule as atomic
    from hpcdyn.kernels import shared


class KernelBuilder:
    """Colvars, states, biases and constraints, which every engine takes from the kernels."""

    def __init__(self, setup: Setup, precision: kernels.Precision) -> None:
        self.system, self.colvars = setup.system, setup.colvars.with_parts()
        self.module: shared.Kernels
        if isinstance(self.system, Molecule):
            self.module = kernels.for_molecules(setup.instruction_set, precision)
        else:
            self.module = kernels.for_models(setup.instruction_set)
        invariant = isinstance(self.system, Molecule) and self.system.rigid_motion_invariant
        self.propagator = self.module.MonteCarlo(self.system.masses, len(self.colvars), invariant)
        self._colvars: dict[int, shared.Colvar] = {}
        self._sets: dict[tuple[int, ...], shared.ColvarSet] = {}
        self._boxes: dict[tuple[State, ...], shared.States] = {}

    @cached_property
    def constraints(self) -> "shared.Constraints | None":
        system = self.system
        if not isinstance(system, Molecule) or not len(system.constraints):
            return None
        return self._atomic.Shake(system.constraints, system.constraint_lengths, system.atom_masses)

    @contextmanager
    def in_box(self, box: Floats | None) -> Iterator[None]:
        """Meanwhile, colvars take their nearest images in this box in place of the system's."""
        own = self.system.box if isinstance(self.system, Molecule) else None
        if box is None or own is None or np.array_equal(box, own):
            yield
            return
        self._cell.set_edges(box)
        try:
            yield
        finally:
            self._cell.set_edges(own)

    @cached_property
    def _cell(self) -> "atomic.Cell":
        assert isinstance(self.system, Molecule)
        return self._atomic.Cell(self.system.box)

    def colvar_set(self, numbers: Iterable[int]) -> "shared.ColvarSet":
        wanted = tuple(sorted(set(numbers)))
        if wanted not in self._sets:
            needed = self.colvars.needed_for(wanted)
            for number in set(needed) - self._colvars.keys():
                self._colvars[number] = self._colvar(self.colvars[number])
            self._sets[wanted] = self.module.ColvarSet([self._colvars[n] for n in needed], needed)
        return self._sets[wanted]

    def biased_potential(
        self,
        potential: "shared.Potential",
        biases: Sequence[Bias],
        count: int,
        timestep: float = 0.0,
    ) -> "shared.BiasedPotential":
        """A Push is left to the integrator."""
        numbers: list[int] = []
        built: list[shared.Bias] = []
        for bias in biases:
            if isinstance(bias, Restraint):
                numbers.append(bias.colvar)
                period = self.colvars[bias.colvar].period
                centres = np.full(count, bias.centres, float)
                speeds = np.full(count, bias.speed * timestep, float)
                built.append(
                    self.module.Restraint(bias.colvar, period, bias.spring, centres, speeds)
                )
            elif isinstance(bias, TableBias):
                numbers += bias.colvars
                spline = self.spline(bias.table)
                built.append(self.module.Table(bias.colvars[0], bias.colvars[-1], spline))
        return self.module.BiasedPotential(
            potential, self.colvar_set(numbers), built, floor_of(biases)
        )

    def push(self, push: Push, gain: Floats, log_weights: Floats) -> "shared.Push":
        colvars, spline = self.colvar_set([push.colvar]), self.spline(push.table)
        return self.module.Push(colvars, push.colvar, spline, push.lookahead, gain, log_weights)

    def recorder(self, record: Record, frames: Frames) -> "shared.Recorder":
        bounded = [part.colvar for state in record.states for part in state.ranges]
        return self.module.Recorder(
            record.interval,
            record.thinning,
            self.colvar_set([*record.colvars, *bounded]),
            record.colvars,
            self._states(record.states),
            frames.values,
            frames.state_mask,
            frames.positions,
            frames.velocities,
            frames.energies,
        )

    @property
    def _atomic(self) -> "atomic.MoleculeKernels":
        return cast("atomic.MoleculeKernels", self.module)

    def _states(self, states: tuple[State, ...]) -> "shared.States":
        if states not in self._boxes:
            ranges = [part for state in states for part in state.ranges]
            self._boxes[states] = self.module.States(
                np.cumsum([0, *(len(state.ranges) for state in states)]),
                [part.colvar for part in ranges],
                [(part.low, part.high, part.period) for part in ranges],
            )
        return self._boxes[states]

    def formula(self, program: Program) -> "shared.Formula":
        addresses = entry_points(program.library) if program.library else (0, 0)
        return self.module.Formula(
            program.instructions, program.constants, program.outputs, addresses
        )

    def spline(self, table: SplineTable) -> "shared.Spline":
        return self.module.Spline(table.coefficients, table.start, table.width, table.periodic)

    def _colvar(self, colvar: kinds.Colvar) -> "shared.Colvar":
        form, module = colvar.definition, self._atomic
        if isinstance(form, kinds.Coordinate):
            return module.Coordinate(form.index)
        if isinstance(form, kinds.Derived):
            return module.Derived(self.formula(form.program), form.inputs, colvar.period)
        if isinstance(form, kinds.Linear | kinds.AlongPath):
            periods = [self.colvars[number].period for number in form.inputs]
            if isinstance(form, kinds.Linear):
                return module.Linear(form.inputs, periods, form.origin, form.weights)
            return module.AlongPath(
                form.inputs, periods, form.points, form.metric, form.progress, form.deviation
            )
        cell = self._cell
        if isinstance(form, kinds.Internal):
            return module.Internal([module.Group(g.atoms, g.weights) for g in form.groups], cell)
        if isinstance(form, kinds.Coordination):
            return module.Coordination(form.first, form.second, form.radius, form.cutoff, cell)
        if isinstance(form, kinds.Contacts):
            return module.Contacts(form.pairs, form.radius, cell)
        if isinstance(form, kinds.NativeContacts):
            return module.NativeContacts(form.pairs, form.reaches, form.steepness, cell)
        group = module.Group(form.group.atoms, form.group.weights)
        if isinstance(form, kinds.Gyration):
            return module.Gyration(group)
        if form.mode is None:
            return module.Rmsd(group, form.reference)
        return module.Projection(group, form.reference, form.mode)
