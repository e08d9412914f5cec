"""Colvars, as plain data. Atoms count from 0."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from hpcdyn.arrays import Floats, Integers, wrapped
from hpcdyn.errors import InputError, suggest
from hpcdyn.formulas.program import Op, Program
from hpcdyn.results import Diagnostic


@dataclass(frozen=True, eq=False)
class Group:
    atoms: Integers
    weights: Floats  # they sum to 1


@dataclass(frozen=True)
class Coordinate:
    index: int


@dataclass(frozen=True)
class Derived:
    """The program has a slope for each of ``inputs``, which are colvars' numbers.

    Then it has one for each of ``parts``: colvars of its own, which are its variables -1, -2, ...
    """

    program: Program
    inputs: tuple[int, ...]
    parts: "tuple[Colvar, ...]" = ()


@dataclass(frozen=True, eq=False)
class Linear:
    """A weighted sum of other colvars' distances from ``origin``."""

    inputs: tuple[int, ...]
    origin: Floats
    weights: Floats


@dataclass(frozen=True)
class Internal:
    """The distance of two centres, the angle of three, or the dihedral of four."""

    groups: tuple[Group, ...]


@dataclass(frozen=True)
class Gyration:
    group: Group


@dataclass(frozen=True, eq=False)
class Contacts:
    pairs: Integers
    radius: float


@dataclass(frozen=True, eq=False)
class Coordination:
    """The contacts between two groups within a cutoff; see kernels/colvars/coordination.pxi."""

    first: Integers
    second: Integers
    radius: float
    cutoff: float


@dataclass(frozen=True, eq=False)
class NativeContacts:
    """Q = (1/N) sum over the N pairs of 1 / (1 + exp(steepness (r - reach))).

    A pair's reach, in nm, is a multiple of its native distance (Best, Hummer and Eaton 2013).
    """

    pairs: Integers
    reaches: Floats
    steepness: float  # 1/nm


@dataclass(frozen=True, eq=False)
class Fitted:
    """After a fit to a centred reference: the RMSD, or the displacement along ``mode``."""

    group: Group
    reference: Floats
    mode: Floats | None = None


@dataclass(frozen=True, eq=False)
class AlongPath:
    """The progress along points in other colvars, or the deviation; see
    kernels/colvars/paths.pxi."""

    inputs: tuple[int, ...]
    points: Floats
    metric: Floats
    progress: Floats
    deviation: bool


Compound = Derived | Linear | AlongPath
Definition = (
    Coordinate | Compound | Internal | Gyration | Contacts | Coordination | NativeContacts | Fitted
)


@dataclass(frozen=True)
class Colvar:
    """With a period, values lie within half of it from zero. A period of 0 means none."""

    name: str
    definition: Definition
    unit: str = ""
    period: float = 0.0

    def difference(self, value: Floats, origin: Floats | float) -> Floats:
        """The shortest way from ``origin`` to ``value``."""
        return wrapped(value - origin, self.period)


@dataclass(frozen=True)
class Colvars:
    """A job's colvars. A colvar's number is its place here."""

    members: tuple[Colvar, ...] = ()
    notes: tuple[str, ...] = ()
    written: Mapping[str, Any] = field(default_factory=dict)  # the job's [colvars]
    warnings: tuple[Diagnostic, ...] = ()

    def __getitem__(self, number: int) -> Colvar:
        return self.members[number]

    def __iter__(self) -> Iterator[Colvar]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {colvar.name: number for number, colvar in enumerate(self.members)}

    def find(self, key: str, name: str) -> int:
        if name not in self.numbers:
            raise InputError(f'{key}: "{name}" is not a colvar. {suggest(name, self.numbers)}')
        return self.numbers[name]

    def with_parts(self) -> "Colvars":
        """With each formula's own parts as colvars, after all the others, as the kernels need."""
        members = list(self.members)
        for number, colvar in enumerate(self.members):
            if isinstance(form := colvar.definition, Derived) and form.parts:
                first = len(members)
                members += form.parts
                instructions = tuple(
                    (op, first + ~a if op == Op.INPUT and a < 0 else a, b)
                    for op, a, b in form.program.instructions
                )
                program = replace(form.program, instructions=instructions)
                inputs = (*form.inputs, *range(first, len(members)))
                members[number] = replace(colvar, definition=Derived(program, inputs))
        return replace(self, members=tuple(members))

    def needed_for(self, numbers: Iterable[int]) -> list[int]:
        """Those colvars and all that they depend on, each after its inputs."""
        order: dict[int, None] = {}
        pending = list(numbers)[::-1]
        while pending:
            definition = self.members[pending[-1]].definition
            inputs = definition.inputs if isinstance(definition, Compound) else ()
            if missing := [number for number in inputs if number not in order]:
                pending += missing
            else:
                order[pending.pop()] = None
        return list(order)
