"""Turns the [colvars] table into colvars of a system."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hpcdyn.colvars.colvar import Colvar, Colvars, Coordinate, Derived
from hpcdyn.colvars.committors import StoredCommittor
from hpcdyn.colvars.paths import along_path, load_path_in
from hpcdyn.colvars.settings import ExpressionTable, FittedCommittorTable, PathTable
from hpcdyn.errors import InputError, about
from hpcdyn.formulas.compiler import program_for
from hpcdyn.formulas.dimensions import period_of, unit_of
from hpcdyn.formulas.parser import Expression, parse
from hpcdyn.schema.fields import Table, in_unit
from hpcdyn.systems.system import Model, Molecule, System

_UNITS = ("", "nm", "rad")


def build_colvars(
    tables: Mapping[str, Table], system: System, written: Mapping[str, Any] | None = None
) -> Colvars:
    """A model's coordinates come first. An expression may use any other colvar.

    ``written`` are the tables as the job has them.
    """
    written = written or {}
    coordinates = system.coordinates if isinstance(system, Model) else ()
    parameters = system.parameters if isinstance(system, Model) else {}
    for name in tables.keys() & set(coordinates):
        raise InputError(f"colvars.{name} has the name of a coordinate. Rename it.")
    names = [*coordinates, *tables]
    built = {}
    if isinstance(system, Model):
        built = {n: Colvar(n, Coordinate(i), *system.kind_of(i)) for i, n in enumerate(coordinates)}
    atomic = None
    if isinstance(system, Molecule):  # a model is spared SciPy, which the pairing of atoms loads
        from hpcdyn.colvars.atomic import AtomicColvars

        atomic = AtomicColvars(system)
    expressions, paths, committors = {}, {}, {}
    for name, table in tables.items():
        with about(f"colvars.{name}"):
            if isinstance(table, ExpressionTable):
                expressions[name] = parse(table.expression, names, parameters), table
            elif isinstance(table, PathTable):
                paths[name] = load_path_in(table.path, names), table.measure == "deviation"
            elif isinstance(table, FittedCommittorTable):
                committors[name] = (
                    StoredCommittor.read(table.committor, system, names),
                    table.measure,
                )
            elif atomic:
                built[name] = atomic.build(name, table)
            else:
                raise InputError("this system has no atoms. Write an expression of other colvars.")

    needs = {name: [names[n] for n in parsed.used()] for name, (parsed, _) in expressions.items()}
    needs |= {name: list(stored["path"].labels) for name, (stored, _) in paths.items()}
    needs |= {name: stored.needs for name, (stored, _) in committors.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"colvars: {circle} are defined by one another. Break the loop.") from None
    for name in order:
        if name in expressions:
            built[name] = _derive(name, *expressions[name], built, system)
        elif name in paths:
            with about(f"colvars.{name}"):
                built[name] = Colvar(name, along_path(*paths[name], built, names))
        elif name in committors:
            committor, measure = committors[name]
            with about(f"colvars.{name}"):
                built[name] = Colvar(name, committor.definition(measure, built, names, written))
    members = tuple(built[name] for name in names)
    if atomic is None:
        return Colvars(members, written=written)
    return Colvars(members, tuple(atomic.notes), written, tuple(atomic.warnings))


def _derive(
    name: str,
    expression: Expression,
    table: ExpressionTable,
    built: Mapping[str, Colvar],
    system: System,
) -> Colvar:
    key = f"colvars.{name}"
    inputs = expression.used()
    if not inputs:
        raise InputError(f"{key} is a constant. Write it in terms of other colvars.")
    if table.unit is not None and table.unit not in {system.unit(unit) for unit in _UNITS}:
        choices = 'Use "nm", "rad" or "".' if system.unit("nm") else "A model has none: remove it."
        raise InputError(f'{key}.unit = "{table.unit}" is not the unit of a value. {choices}')
    known = [built.get(variable) for variable in expression.variables]
    inherited = unit_of(expression, [colvar.unit if colvar else "" for colvar in known])
    unit = system.unit(inherited if table.unit is None else table.unit)
    if table.period is None:
        period = period_of(expression, [colvar.period if colvar else 0 for colvar in known])
    elif table.period is False:
        period = 0.0
    else:
        period = in_unit(f"{key}.period", table.period, unit, sign="positive")
    return Colvar(name, Derived(program_for(expression, inputs), tuple(inputs)), unit, period)
