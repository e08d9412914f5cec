"""Prints the reference of job keys or, with the argument `commands`, that of the commands.

A key's entry is the docstring under its field. If the key has several forms, that docstring ends
with "Type: ...".
"""

import argparse
import ast
import inspect
import json
import sys
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from hpcdyn.cli import build_parser
from hpcdyn.colvars.settings import KINDS
from hpcdyn.engines.dynamics import DynamicsTable
from hpcdyn.job.planning import method_of, method_tables
from hpcdyn.methods.pmf.settings import WindowFile
from hpcdyn.schema.aliases import aliases_in
from hpcdyn.schema.fields import Reader, Table
from hpcdyn.schema.validation import tables_in
from hpcdyn.systems import settings
from hpcdyn.systems.recorded import DataTable

INTRODUCTION = """# Job reference

This page lists every key of every table of a job file. `make reference` writes it from the source.

In a molecular job, a time, length, energy, mass or temperature is written with its unit, as in
`"2 fs"`, and so is a value of a colvar. A range is `[low, high]`, and a point is a list with one
value for each colvar. A list of one colvar or one file needs no brackets. A key with a dot lies in
an inner table, and is required only if that table is there.

## The top of the file

| key | type | default | meaning |
|---|---|---|---|
| `seed` | whole, from 0 | 0 | All random numbers follow from this one. Change it to get an \
independent repeat of the job. |

## `[states]`

| key | type | default | meaning |
|---|---|---|---|
| `NAME` | table |  | Each entry defines a state as a box in some colvars. |
| `NAME.COLVAR` | range | required | The state holds the values of this colvar from low up to \
high. On a periodic colvar, a range whose start is above its end wraps round. |
"""
COMMANDS = """This page lists every command with its arguments, as `hpcdyn COMMAND --help` does.
`make reference` writes it from the source."""
SHARED = {
    "`[system]`: a built-in model": settings.NamedModel,
    "`[system]`: a typed potential": settings.TypedModel,
    "`[system]`: a molecule": settings.ForceFieldFiles,
    "`[system]`: a Go model": settings.GoModel,
    "`[system]`: with `[data]`": settings.Conditions,
    "`[dynamics]`": DynamicsTable,
    "`[data]`": DataTable,
}
UNTYPED = {"pmf.windows": WindowFile}  # tables that a validator reads, among other forms
QUANTITIES = {
    "bar": "pressure",
    "ps": "time",
    "nm": "length",
    "kJ/mol": "energy",
    "K": "temperature",
    "amu": "mass",
    "mol/L": "concentration",
}
PLAIN = {bool: "boolean", float: "number", str: "text", Path: "path"}


def descriptions(kind: type[Table]) -> dict[str, str]:
    found = {}
    for base in reversed(kind.__mro__[: kind.__mro__.index(Table)]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        for field, after in pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[field.target.id] = " ".join(after.value.value.split())
    return found


def parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from parts(part)


def reader_of(field: FieldInfo) -> Reader | None:
    return next(
        (p for p in (*field.metadata, *parts(field.annotation)) if isinstance(p, Reader)), None
    )


def takes(field: FieldInfo) -> str:
    """Nothing for a key of many forms, whose docstring gives them."""
    everything, reader = list(parts(field.annotation)), reader_of(field)
    origins = [get_origin(part) for part in everything]
    words = [w for p in everything if get_origin(p) is Literal for w in get_args(p) if w]
    if dict in origins or any(tables_in(field.annotation)):
        return "tables" if list in origins else "table"
    if words:
        one = ", ".join(f'`"{word}"`' for word in words)
    elif reader and reader.bounds:
        low, high = reader.bounds
        one = f"whole, {low} to {high:,}" if high < 10**6 else f"whole, from {low}"
    elif reader and reader.unit:
        one = QUANTITIES[reader.unit]
    else:
        simple = {PLAIN[part] for part in everything if isinstance(part, type) and part in PLAIN}
        one = "" if int in everything else " or ".join(sorted(simple))
    return f"list: {one}" if one and (list in origins or tuple in origins) else one


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value, reader = field.get_default(call_default_factory=True), reader_of(field)
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if value is None or isinstance(value, list | dict | Table):
        return ""
    if isinstance(value, float):
        return f"{value:g} {reader.unit if reader else ''}".strip()
    return f"`{json.dumps(value)}`" if isinstance(value, str | bool) else f"{value:,}"


def rows(kind: type[Table], table: str, prefix: str = "") -> Iterator[str]:
    """Required keys come first, and a table's own keys follow it."""
    described = descriptions(kind)
    for name, field in sorted(kind.model_fields.items(), key=lambda f: not f[1].is_required()):
        key = prefix + (field.alias or name)
        meaning, _, kinds = described[name].partition(" Type: ")
        place = f"{table}.{prefix}".rstrip(".")
        for alias in (alias for alias, main in aliases_in(place).items() if main == name):
            meaning += f" It may also be written `{alias}`."
        yield f"| `{key}` | {kinds.rstrip('.') or takes(field)} | {default(field)} | {meaning} |"
        if inner := next(tables_in(field.annotation), UNTYPED.get(f"{table}.{key}")):
            by_name = get_origin(field.annotation) is dict
            yield from rows(inner, table, f"{key}.{'NAME.' * by_name}")


def page() -> str:
    def section(title: str, body: list[str]) -> str:
        head = ["| key | type | default | meaning |", "|---|---|---|---|"]
        return "\n".join([f"## {title}", "", *head, *body, ""])

    sections = [section(title, list(rows(kind, ""))) for title, kind in SHARED.items()]
    for name, kind in KINDS.items():
        sections.append(section(f"`[colvars]`: {name}", list(rows(kind, name))))
    for name in method_tables():
        sections.append(section(f"`[{name}]`", list(rows(method_of(name).settings, name))))
    return "\n".join([INTRODUCTION, *sections])


def commands_page() -> str:
    parser = build_parser()
    lines = ["# Command reference", "", COMMANDS, "", parser.epilog]
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        lines += ["", f"## `hpcdyn {name}`", "", command.description, ""]
        lines += ["| argument | meaning |", "|---|---|"]
        for action in command._actions[1:]:  # after --help
            value = action.metavar or "{" + ",".join(action.choices or ()) + "}"
            words = [", ".join(action.option_strings), value * (action.nargs != 0)]
            words.append("..." * (action.nargs == "+"))
            lines.append(f"| `{' '.join(filter(None, words))}` | {action.help} |")
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    print(commands_page() if sys.argv[1:] == ["commands"] else page(), end="")
