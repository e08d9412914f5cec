"""Opens a series file, and picks its reader."""

import codecs
import lzma
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from io import FileIO, TextIOWrapper
from pathlib import Path
from typing import Any

import numpy as np

from hpcdyn.errors import InputError, about, one_line
from hpcdyn.io.compression import check_unpacked_size, open_unpacked
from hpcdyn.io.series.assembly import assemble, whole_layout
from hpcdyn.io.series.headers import with_clock
from hpcdyn.io.series.scanning import Scanner
from hpcdyn.io.series.table import Block, Column, Options, Run, Series, TableLayout
from hpcdyn.io.store import is_result, load, read_part, unit_of_array
from hpcdyn.results import Diagnostic
from hpcdyn.schema.arrays import ArrayFile

_SAVING = "Save rows by columns of numbers with numpy.save, or export a sheet as CSV."


def read_series(path: Path, wanted: Collection[str], options: Options) -> Series:
    """The named columns, and the clock. Notes and warnings start with the file's name."""
    with about(str(path)):
        if _is_result(path):
            series = _from_result(path, wanted)
        else:
            with _blocks(path, wanted, options) as (blocks, warnings):
                series = assemble(list(blocks), wanted, options)
            series.warnings[:0] = warnings
    series.notes = [f"{path}: {note}" for note in series.notes]
    series.warnings = [Diagnostic(w.code, f"{path}: {w.message}") for w in series.warnings]
    return series


def read_columns(path: Path, options: Options) -> TableLayout:
    """What the file's first header says, or all of them in an xvg of several sets."""
    with about(str(path)):
        if _is_result(path):
            return _from_result(path, ()).layout
        with _blocks(path, (), options) as (blocks, _):
            first = next(blocks).layout
            if first.format != "xvg" or not _has_sets(path):
                return first
            return whole_layout([first, *(block.layout for block in blocks)])


def _is_result(path: Path) -> bool:
    return not isinstance(path, ArrayFile) and is_result(path)


def _has_sets(path: Path) -> bool:
    with open_unpacked(path) as file:
        return any(b"&" in chunk for chunk in iter(lambda: file.read(2**20), b""))


@contextmanager
def _blocks(
    path: Path, wanted: Collection[str], options: Options
) -> Iterator[tuple[Iterator[Block], list[Diagnostic]]]:
    if isinstance(path, ArrayFile):
        yield iter([_from_arrays(path.content, wanted, options)]), []
        return
    try:
        with open_unpacked(path) as file:
            head = file.read(2**16)
            file.seek(0)
            if head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
                if is_archive := head.startswith(b"PK"):
                    members = zipfile.ZipFile(file).infolist()
                    check_unpacked_size(sum(member.file_size for member in members), path)
                    file.seek(0)
                mapped = not is_archive and isinstance(getattr(file, "raw", None), FileIO)
                yield iter([_from_numpy(path if mapped else file, wanted, options)]), []
            else:
                text = TextIOWrapper(file, _encoding(head), errors="replace")
                scanner = Scanner(text, wanted, options)
                yield scanner.blocks(), scanner.warnings
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or one_line(error)
        raise InputError(
            f"cannot be read: {reason}. Check the path, and that it is whole."
        ) from None


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for start, name in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[start::2].count(0) > 0.45 * len(head) > 45 * head[1 - start :: 2].count(0):
            return name
    if b"\0" in head[:512].partition(b"\n")[0]:
        raise InputError("it is not a series in a known format. Give text, NumPy or hpcdyn's .h5.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _from_numpy(source: Any, wanted: Collection[str], options: Options) -> Block:
    try:
        content = np.load(source, "r" if isinstance(source, Path) else None, allow_pickle=False)
        content = content if isinstance(content, np.ndarray) else dict(content)
    except ValueError as error:
        raise InputError(f"it is not an array of numbers ({one_line(error)}). {_SAVING}") from None
    return _from_arrays(content, wanted, options)


def _from_arrays(content: Any, wanted: Collection[str], options: Options) -> Block:
    """Rows by columns, a structured array, or arrays of one length by name."""
    named = not isinstance(content, np.ndarray) or content.dtype.names
    keys = (content.dtype.names or ["column"]) if isinstance(content, np.ndarray) else content
    arrays = {key: content[key] if named else content for key in keys}
    columns = {}
    for key, array in arrays.items():
        if (
            not isinstance(array, np.ndarray)
            or array.dtype.kind not in "fiub"
            or array.ndim not in (1, 2)
            or not array.size
        ):
            raise InputError(f"it is not a table of numbers. {_SAVING}")
        if array.ndim == 1 and named:
            columns[key] = array
        else:
            table = array.reshape(len(array), -1).T
            columns |= {f"{key}{'.' * bool(named)}{n + 1}": row for n, row in enumerate(table)}
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError(f"its arrays differ in length. {_SAVING}")
    sample = np.column_stack([column[:200] for column in columns.values()]).astype(float)
    kind = "NumPy" if named else "columns"
    layout = with_clock(TableLayout(kind, tuple(map(Column, columns))), sample, options)
    values = {n: np.array(c, float) for n, c in columns.items() if n in wanted or n == layout.clock}
    for name, column in values.items():
        for bad in np.flatnonzero(~np.isfinite(column))[:1]:
            raise InputError(f'row {bad + 1} has no finite number for "{name}". Remove the row.')
    others = sample[:, [name != layout.clock for name in columns]]
    return Block(layout, values, len(next(iter(columns.values()))), sample=others)


def _from_result(path: Path, wanted: Collection[str]) -> Series:
    result = load(path)
    if result.method not in ("sample", "cld") or "time" not in result.arrays:
        raise InputError(f"this result of [{result.method}] has no series. Give one of [sample].")
    mean, times = (
        result["mean" if result.method == "sample" else "coordinate"],
        result.arrays["time"],
    )
    periods = {label: mean.period_of(place) for place, label in enumerate(mean.labels)}
    sources = {f"series/{label}": label for label in mean.labels}
    sources |= {name: name.replace("/", ".") for name in result.arrays if name not in sources}
    columns = [Column(n, unit_of_array(result, s), periods.get(n, 0.0)) for s, n in sources.items()]
    tick = 1.0 if unit_of_array(result, "time") else None
    layout = TableLayout("hpcdyn", tuple(columns), "time", "time", tick)
    arrays = {n: result.arrays[s] for s, n in sources.items() if n in wanted and s != "time"}
    runs = [
        Run(
            {"time": times} | {name: array[run] for name, array in arrays.items()},
            len(times),
            times,
        )
        for run in range(
            len(read_part(result, next(iter(sources)), (slice(None), slice(1))))
            if mean.labels
            else 0
        )
    ]
    return Series(layout, runs, float(times[1]), rows_read=len(runs) * len(times))
