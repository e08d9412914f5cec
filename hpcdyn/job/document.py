"""A job as the user wrote it: from TOML or from Python, with any --set applied."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcdyn.errors import InputError, about
from hpcdyn.io.text import read_text
from hpcdyn.schema.aliases import synonyms_of
from hpcdyn.schema.arrays import ArrayText, with_arrays_named
from hpcdyn.schema.fields import Typed
from hpcdyn.systems.settings import SystemText

JobSource = str | os.PathLike[str] | Mapping[str, Any]

_DEEPEST = 20
_KEY = re.compile(r"""((?:[^="']|"[^"]*"|'[^']*')+)=(.*)""", re.DOTALL)


@dataclass(frozen=True)
class Document:
    tables: dict[str, Any]
    folder: Path  # where its relative paths start
    name: str  # for messages
    is_sealed: bool = False  # whether earlier results too are looked for in that folder alone


def read_document(source: JobSource | Document, changes: Iterable[str] = ()) -> Document:
    if isinstance(source, Document):
        return source
    if isinstance(source, Mapping):
        with about("job"):
            document = Document(_plain(_with_arrays(source)), Path(), "job")
    else:
        path = Path(source)
        with about(str(path)):
            document = Document(_plain(_parse(read_text(path))), path.parent, str(path))
    for change in changes:
        with about(f"--set {change}"):
            _apply(change, document.tables)
    return document


def _with_arrays(job: Mapping[str, Any]) -> dict[str, Any]:
    """Arrays may stand for files in these keys."""
    tables = dict(job)
    for name, key, noun in ("data", "file", "array"), ("pull", "reverse", "reverse array"):
        if isinstance(table := tables.get(name), Mapping) and key in table:
            tables[name] = {**table, key: with_arrays_named(table[key], f"{name}.{key}", noun)}
    return tables


def _parse(text: str) -> dict[str, Any]:
    if "\0" in text:
        raise InputError("this is not a text file. Give a job in TOML.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        advice = 'Text, and values with units, go in straight quotes: "300 K".'
        if "overwrite" in reason or "twice" in reason:
            advice = "Give each key and table once."
        raise InputError(f"this is not valid TOML: {reason[:200]}. {advice}") from None


def _apply(change: str, tables: dict[str, Any]) -> None:
    match = _KEY.fullmatch(change)
    try:
        nest: Any = tomllib.loads(f"{match[1] if match else ''} = 0")
    except ValueError:
        raise InputError("write it as KEY=VALUE, as in rate.trajectories=1000.") from None
    assert match is not None
    keys = []
    while isinstance(nest, dict):
        key, nest = next(iter(nest.items()))
        keys.append(key)
    text = match[2].strip()
    try:
        value = _parse(f"value = {text}")["value"]
    except InputError:
        if not text or text[0] in "[{\"'":
            raise InputError(
                "the value is not valid TOML. Quote the text in a list or table, and the whole "
                'for your shell, as in \'rate.fit=["1 ps", "2 ps"]\'.'
            ) from None
        value = text
    for key in keys[:-1]:
        if not isinstance(tables.get(key), dict):  # a word such as "none" gives way to a table
            tables[key] = {}
        tables = tables[key]
    for synonym in synonyms_of(keys):
        tables.pop(synonym, None)
    tables[keys[-1]] = _plain(value, text=Typed)


def _plain(value: Any, depth: int = 0, text: type[str] = str) -> Any:
    """A copy made of what JSON holds. Python's None stands for a key that is left out."""
    if depth > _DEEPEST:
        raise InputError("it is nested too deeply. Flatten it.")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(k): _plain(v, depth + 1, text) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1, text) for item in value]
    if isinstance(value, bool | int | float | SystemText | ArrayText):
        return value
    if type(value).__module__.startswith("openmm"):
        return _from_openmm(value)
    return text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _from_openmm(value: Any) -> Any:
    import openmm

    if isinstance(value, openmm.System):
        return SystemText(openmm.XmlSerializer.serialize(value))
    if not openmm.unit.is_quantity(value):
        raise InputError(f"an OpenMM {type(value).__name__} has no place in it. Give a System.")

    def spell(magnitude: Any) -> Any:
        if isinstance(magnitude, list):
            return [spell(item) for item in magnitude]
        return f"{magnitude!r} {value.unit.get_name()}"

    return spell(np.array(value.value_in_unit(value.unit), float).tolist())
