"""Arrays from Python, which stand in a job where a file of series would."""

import hashlib
from collections.abc import Mapping
from pathlib import PosixPath
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError, about

# What a NumPy file holds: rows by columns, or columns by name.
Content = Floats | dict[str, Floats]


class ArrayFile(PosixPath):
    """A file that is only in memory. It has a name for messages, such as "array 1"."""

    content: Content

    @staticmethod
    def of(name: str, content: Content) -> "ArrayFile":
        file = ArrayFile(name)
        file.content = content
        return file

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayFile.of, (self.name, self.content)


class ArrayText(str):
    """What the stored job says of an array. Its digest lets a resumed run notice other data."""

    file: ArrayFile

    def __deepcopy__(self, memo: object) -> "ArrayText":
        return self


def with_arrays_named(written: Any, key: str, noun: str = "array") -> Any:
    """A key's files, with an ArrayText for each array, dict of arrays or data frame among them."""
    is_list = isinstance(written, list | tuple) and not _is_numbers(written)
    entries = [
        _named(entry, f"{noun} {number}", key) if _is_table(entry) else entry
        for number, entry in enumerate(written if is_list else [written], 1)
    ]
    return entries if is_list else entries[0]


def _is_numbers(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and bool(entry) and isinstance(entry[0], int | float)


def _is_table(entry: Any) -> bool:
    is_array = hasattr(entry, "shape") and not isinstance(entry, np.generic)
    return is_array or isinstance(entry, Mapping) or _is_numbers(entry)


def _named(entry: Any, name: str, key: str) -> ArrayText:
    with about(f"{key}: {name}"):
        content = _content(entry)
    digest = hashlib.sha256()
    columns = content if isinstance(content, dict) else {"": content}
    for column, array in columns.items():
        digest.update(f"{column!r}{array.shape}".encode())
        digest.update(array.data)
    rows = len(next(iter(columns.values())))
    text = ArrayText(f"{name} ({rows:,} rows, SHA-256 {digest.hexdigest()[:16]})")
    text.file = ArrayFile.of(name, content)
    return text


def _content(entry: Any) -> Content:
    fields = getattr(getattr(entry, "dtype", None), "names", None)
    names = list(entry) if isinstance(entry, Mapping) else getattr(entry, "columns", fields)
    if names is None:
        return _numbers(entry, "it")
    columns = {str(name): _numbers(entry[name], f'"{name}"') for name in names}
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError("its columns differ in length, or there are none. Give one table a run.")
    return columns


def _numbers(values: Any, subject: str) -> Floats:
    if hasattr(values, "unit") or hasattr(values, "units"):  # which NumPy would drop unseen
        raise InputError(
            f"{subject} has a unit. Give plain numbers, and their unit in data.columns."
        )
    try:
        array = np.ma.asarray(values)
    except ValueError:
        array = np.ma.asarray([])
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{subject} is not a series of real numbers. Give a row for each time.")
    if array.ndim == 2 and array.shape[1] > len(array):
        raise InputError(
            f"{subject} has {len(array):,} rows and {array.shape[1]:,} columns. Give a row for "
            "each time, and several runs as a list with an entry for each."
        )
    return np.ascontiguousarray(np.ma.filled(array.astype(float, copy=False), np.nan))
