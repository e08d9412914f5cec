"""Field types for job tables.

A validator's ValueError completes a sentence that starts with the key and its value.
"""

import glob
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationInfo

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError, suggest
from hpcdyn.schema.arrays import ArrayText
from hpcdyn.schema.ordering import in_natural_order
from hpcdyn.schema.units import convert, display


class Table(BaseModel):
    """A table of the job: frozen, and with no keys but those it declares.

    The docstring under each field is its entry in the job reference.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )


@dataclass(frozen=True)
class Context:
    """What a value's meaning depends on."""

    molecular: bool  # whether values carry units
    folder: Path  # where relative paths start
    files: list[Path] = field(default_factory=list)  # those that have been located
    is_sealed: bool = False  # whether the current folder is not searched for earlier results

    def unit(self, name: str) -> str:
        return name if self.molecular else ""


@dataclass(frozen=True)
class Reader(PlainValidator):
    """A validator that also tells the job reference what it takes."""

    unit: str = ""
    bounds: tuple[int, int] | None = None


def number(written: Any, unit: str = "", example: str = "", *, sign: str = "any") -> float:
    """A finite value in ``unit``. ``sign`` is "any", "positive" or "not negative"."""
    value = convert(written, unit, example)
    if abs(value) > 1e150:
        raise ValueError("must be finite.")
    if sign == "positive" and value < 1e-150:
        raise ValueError("must be above zero.")
    if sign == "not negative" and value < 0:
        raise ValueError("must not be negative.")
    return value


def numbers(written: Any, unit: str = "", example: str = "", *, sign: str = "any") -> Floats:
    """One value, or nested lists of them."""
    if not isinstance(written, list):
        return np.array(number(written, unit, example, sign=sign))
    rows = [numbers(item, unit, example, sign=sign) for item in written]
    if not rows or any(row.shape != rows[0].shape for row in rows):
        raise ValueError("has rows of different lengths." if rows else "is empty.")
    return np.array(rows)


def dimensioned(unit: str, example: str = "", *, sign: str = "positive") -> PlainValidator:
    """A value with a unit in a molecular job, and a plain number otherwise."""
    return Reader(
        lambda written, info: number(written, info.context.unit(unit), example, sign=sign),
        unit=unit,
    )


def dimensioned_array(unit: str, *, sign: str = "positive") -> PlainValidator:
    return Reader(
        lambda written, info: numbers(written, info.context.unit(unit), sign=sign), unit=unit
    )


def integer(written: Any, lowest: int, highest: int) -> int:
    """A whole number, which may be written like 1e6."""
    if isinstance(written, float) and written.is_integer():
        written = int(written)
    if isinstance(written, bool) or not isinstance(written, int):
        raise ValueError("is not a whole number.")
    if not lowest <= written <= highest:
        raise ValueError(f"must be from {lowest} to {highest:,}.")
    return written


def whole(lowest: int, highest: int) -> PlainValidator:
    return Reader(lambda written: integer(written, lowest, highest), bounds=(lowest, highest))


def choice(options: Any) -> BeforeValidator:
    """One of a Literal's words, whatever its case and hyphens."""

    def fold(word: str) -> str:
        return word.lower().replace("-", "").replace("_", "").replace("é", "e").strip()

    words = {fold(word): word for word in get_args(options)}

    def validate(written: Any) -> Any:
        if isinstance(written, str) and fold(written) in words:
            return words[fold(written)]
        raise ValueError(f"is not known. {suggest(str(written), words.values())}")

    return BeforeValidator(validate)


class Typed(str):
    """Text from the command line. As a path, it starts at the current folder."""


def locate(written: Any, context: Context, *, folder: bool = False) -> Path:
    """The path of a file, or a folder, that exists."""
    if not isinstance(written, str) or not written or "\0" in written:
        raise ValueError("is not a path.")
    path = _base(written, context) / os.path.expanduser(written)  # noqa: PTH111  (Path's can raise)
    if not (os.path.isdir if folder else os.path.isfile)(path):
        start = "current folder" if isinstance(written, Typed) else "job file's folder"
        raise ValueError(
            f"is not a {'folder' if folder else 'file'}: looked for {os.path.normpath(path)}. "
            f"Paths start at the {start}."
        )
    context.files.extend([] if folder else [path])
    return path


def _base(written: str, context: Context) -> Path:
    """An earlier result is looked for first where `run` writes it."""
    is_here = written.endswith(".h5") and os.path.isfile(written)  # noqa: PTH113
    is_here &= not context.is_sealed
    return Path() if isinstance(written, Typed) or is_here else context.folder


def files(written: Any, info: ValidationInfo) -> list[Path]:
    """One path or a list. Each may be a glob, whose matches come in natural order."""
    assert isinstance(info.context, Context)
    paths: list[Path] = []
    for entry in _listed(written):
        if isinstance(entry, ArrayText):
            paths.append(entry.file)
            continue
        try:
            paths.append(locate(entry, info.context))
        except ValueError:
            if not isinstance(entry, str) or "\0" in entry:
                raise
            base = _base(entry, info.context)
            matches = [base / name for name in glob.glob(entry, root_dir=base)]  # noqa: PTH207
            if not (matches := [path for path in matches if path.is_file()]):
                raise
            paths += in_natural_order(matches)
            info.context.files.extend(paths[-len(matches) :])
    if not paths:
        raise ValueError("is empty. Name a file.")
    return paths


def _file(written: Any, info: ValidationInfo) -> Path:
    assert isinstance(info.context, Context)
    return locate(written, info.context)


def _name_or_result(written: Any, info: ValidationInfo) -> str | Path:
    if not isinstance(written, str):
        raise ValueError(
            "should be a colvar's name, or the .h5 file of a [string] or [rate] result."
        )
    return _file(written, info) if "." in written or "/" in written else written


def _folder(written: Any, info: ValidationInfo) -> Path:
    assert isinstance(info.context, Context)
    return locate(written, info.context, folder=True)


def _listed(written: Any) -> Any:
    return written if isinstance(written, list) else [written]


def _precision(written: Any) -> float:
    value = number(written, sign="positive")
    if value >= 1:
        raise ValueError("should be a fraction, such as 0.05 for 5%.")
    return value


def keyed(key: str, written: Any, read: Callable[[Any], Any]) -> Any:
    """Read a value whose meaning was not yet known when its table was validated."""
    try:
        return read(written)
    except ValueError as error:
        raise InputError(f"{key} = {display(written)} {error}") from None


def in_unit(key: str, written: Any, unit: str, *, sign: str = "any") -> float:
    return float(keyed(key, written, lambda value: number(value, unit, sign=sign)))


def count_steps(key: str, time: float, timestep: float, *, least: int = 1) -> int:
    """The nearest whole number of steps."""
    steps = time / timestep
    if steps < least - 1e-6:
        raise InputError(f"{key} is shorter than {least} x dynamics.timestep. Lengthen it.")
    if steps > 1e13:
        raise InputError(f"{key} is {steps:.1e} time steps, which could never finish. Shorten it.")
    return math.floor(steps + 0.5)


Number = Annotated[float, PlainValidator(lambda written: number(written))]
Positive = Annotated[float, PlainValidator(lambda written: number(written, sign="positive"))]
Precision = Annotated[float, PlainValidator(_precision)]
Count = Annotated[int, whole(1, 10**13)]
Time = Annotated[float, dimensioned("ps")]
TimeOrZero = Annotated[float, dimensioned("ps", sign="not negative")]
Energy = Annotated[float, dimensioned("kJ/mol", sign="any")]
Length = Annotated[float, dimensioned("nm")]
File = Annotated[Path, PlainValidator(_file)]
NameOrResult = Annotated[str | Path, PlainValidator(_name_or_result)]
Folder = Annotated[Path, PlainValidator(_folder)]
Files = PlainValidator(files)
OneOrMore = BeforeValidator(_listed)
