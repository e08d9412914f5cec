"""Validates a table, and words the first thing that is wrong with it."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from hpcdyn.errors import InputError, suggest
from hpcdyn.schema.fields import Context, Table
from hpcdyn.schema.units import display

T = TypeVar("T", bound=Table)

_EXPECTED = {
    "bool": "true or false",
    "dict": "a table",
    "list": "a list",
    "model": "a table",
    "string": "text in quotes",
    "tuple": "a list",
}


def validate(kind: type[T], written: Any, key: str, context: Context) -> T:
    try:
        return kind.model_validate(written, context=context)
    except ValidationError as failure:
        # A misspelt key also leaves one missing, and is the better thing to report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_explain(error, kind, key)) from None


def refuse_unknown(written: Iterable[str], known: Iterable[str], table: str = "") -> None:
    keys = list(known)
    for name in written:
        if name not in keys:
            raise InputError(_unknown(f"{table}.{name}" if table else name, name, keys))


def keys_of(kind: type[Table]) -> list[str]:
    return [field.alias or name for name, field in kind.model_fields.items()]


def _unknown(key: str, name: str, known: list[str]) -> str:
    return f"{key} is not a known key. {suggest(name, known)}"


def _explain(error: ErrorDetails, kind: type[Table], table: str) -> str:
    place = error["loc"]
    key = ".".join([table] * bool(table) + [part for part in place if isinstance(part, str)])
    value = display(error["input"])
    match error["type"]:
        case "extra_forbidden":
            return _unknown(key, str(place[-1]), keys_of(_owner(kind, place[:-1])))
        case "missing" if isinstance(place[-1], str):
            return f"{key} is missing. Add it."
        case "missing" | "too_long" | "too_short":
            return f"{key} = {value} has the wrong number of entries."
        case "value_error":
            return f"{key} = {value} {error['ctx']['error']}"
    if expected := _EXPECTED.get(error["type"].split("_")[0]):
        return f"{key} = {value} should be {expected}."
    return f"{key} = {value} is wrong: {error['msg']}."


def _owner(kind: type[Table], place: tuple[int | str, ...]) -> type[Table]:
    """The table that lies at a place inside another."""
    for part in place:
        for name, field in kind.model_fields.items():
            if part == (field.alias or name):
                kind = next(tables_in(field.annotation), kind)
    return kind


def tables_in(annotation: Any) -> Iterator[type[Table]]:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for part in get_args(annotation):
        yield from tables_in(part)
