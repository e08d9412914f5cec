"""The HDF5 file of a result. docs/reference/results.md describes its layout."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError, one_line
from hpcdyn.io.atomic import PatientFile, publish
from hpcdyn.io.atoms import Atoms
from hpcdyn.results import Diagnostic, Estimate, Result

FORMAT = "hpcdyn"
FORMAT_VERSION = 2
STRUCTURES = {"configurations", "reference_path"}  # the arrays whose rows are positions


class Store:
    """A result that is being written, by one rank. With no path it is kept in memory.

    Nothing is under the final name until commit(). ``side_folder`` is the draft of a folder for
    files that belong beside the result, such as trajectories. Both are in the ``drafts``, a
    folder that one run has to itself, and the side folder outlasts a run that is stopped.
    """

    def __init__(self, path: Path | None, drafts: Path = Path(), *, force: bool = False) -> None:
        self._path, self._drafts = path, drafts
        self._draft: Path | BytesIO = BytesIO()
        self._side: tuple[Path, Path] | None = None
        self._force = force
        self._arrays: dict[str, Any] = {}
        if path is not None:
            self._refuse_to_overwrite(path)
            self._draft = drafts / f"{secrets.token_hex(6)}.part"
        self._sink = PatientFile(self._draft, "w+") if isinstance(self._draft, Path) else None
        self._file = h5py.File(self._sink or self._draft, "w")
        self._file.create_group("arrays", track_order=True)

    @property
    def is_on_disk(self) -> bool:
        return self._path is not None

    def side_folder(self, suffix: str) -> tuple[Path, Path]:
        """The draft folder, and the name that it will have."""
        if self._path is None:
            raise InputError("Trajectory files need a place: give hpcdyn.run an `output`.")
        final = self._path.with_name(self._path.stem + suffix)
        self._refuse_to_overwrite(final)
        self._side = (self._drafts / "frames").absolute(), final
        self._side[0].mkdir(exist_ok=True)
        return self._side

    def reserve(self, name: str, shape: tuple[int, ...], unit: str) -> None:
        """Make room for an array that arrives in pieces."""
        array = self._file["arrays"].create_dataset(name, shape, "f8", fill_time="never")
        array.attrs["unit"] = unit
        self._arrays[name] = array

    def write(self, name: str, corner: tuple[int, ...], piece: Floats) -> None:
        place = tuple(slice(at, at + size) for at, size in zip(corner, piece.shape, strict=True))
        self._arrays[name][place] = piece
        if self._sink:
            self._sink.check()

    def put(self, name: str, array: Floats, unit: str) -> None:
        self.reserve(name, array.shape, unit)
        self.write(name, (0,) * array.ndim, array)

    def put_atoms(self, atoms: Atoms) -> None:
        """What it takes to draw the structures, if the result holds any."""
        if self._arrays.keys() & STRUCTURES:
            pairs = enumerate(zip(atoms.names, atoms.elements, strict=True))
            trace = [atom for atom, (name, element) in pairs if (name, element) == ("CA", "C")]
            self.put("atoms/elements", np.array(atoms.atomic_numbers, float), "")
            self.put("atoms/bonds", np.reshape(atoms.bonds, (-1, 2)).astype(float), "")
            self.put("atoms/alpha_carbons", np.array(trace, float), "")

    def embed(self, name: str, result: Result, *, with_arrays: bool) -> None:
        """A copy of another result, as one of this one's stages."""
        if "stages" not in self._file:
            self._file.create_group("stages", track_order=True)
        group = self._file["stages"].create_group(name)
        arrays = group.create_group("arrays", track_order=True)
        for key in result.arrays if with_arrays else ():
            arrays[key] = result.arrays[key]
            arrays[key].attrs["unit"] = unit_of_array(result, key)
        write_result(group, result)

    def free_bytes(self) -> int:
        if self._path is None:
            return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return shutil.disk_usage(self._path.absolute().parent).free

    def commit(self, result: Result) -> Result:
        """Finish the file, and return the result as it reads back."""
        write_result(self._file, result)
        self._file.close()
        if self._sink:
            self._sink.check()
        if isinstance(self._draft, BytesIO) or self._path is None:
            return _read(self._draft)
        if self._side:
            _replace_folder(*self._side)
        publish(self._draft, self._path)
        return load(self._path)

    def discard(self) -> None:
        """Remove whatever has not been committed."""
        with suppress(OSError, RuntimeError):
            self._file.close()
        if self._sink:
            self._sink.close()
        if isinstance(self._draft, Path):
            self._draft.unlink(missing_ok=True)

    def _refuse_to_overwrite(self, path: Path) -> None:
        if path.exists() and not self._force:
            raise InputError(f"{path} exists. Use --force to replace it, or -o to name another.")


def is_result(path: Path) -> bool:
    return bool(h5py.is_hdf5(path)) and path.suffix != ".h5md"


def load(path: str | os.PathLike[str]) -> Result:
    """Read back the result that a run stored."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: there is no such file. Give the .h5 file that a run wrote.")
    try:
        return _read(file.absolute())
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{file}: not a result of hpcdyn, or a damaged one ({one_line(error)}). "
            "Give the .h5 file that a run wrote."
        ) from None


def load_path(path: Path) -> Result:
    result = load(path)
    if result.method != "string":
        raise InputError(f"{path} is a result of [{result.method}]. Give one of [string].")
    return result


@contextmanager
def opened(source: Path | BytesIO) -> Iterator[Any]:
    """For reading, with no lock, whether or not this process has the file open already."""
    with ExitStack() as stack:
        try:
            file = h5py.File(source, "r", locking=False)
        except OSError:
            if not isinstance(source, Path):
                raise
            # HDF5 shares a file among those who open it by name, if all ask for the same locking.
            file = h5py.File(stack.enter_context(source.open("rb")), "r")
        yield stack.enter_context(file)


def _stamp(file: Any) -> tuple[bytes, bytes]:
    """It tells one run from another, since ``run`` has the seconds taken to all their digits."""
    return file["job"][()], file["run"][()]


class _Arrays(Mapping[str, Floats]):
    def __init__(
        self, source: Path | BytesIO, names: list[str], stamp: tuple[bytes, bytes], group: str
    ) -> None:
        self._source, self._names, self._stamp, self._group = source, names, stamp, group

    @contextmanager
    def _array(self, name: str) -> Iterator[Any]:
        if name not in self._names:
            raise KeyError(name)
        with ExitStack() as stack:
            try:
                file = stack.enter_context(opened(self._source))
                same = _stamp(file) == self._stamp
            except (OSError, KeyError):
                same = False
            if not same:
                raise InputError(
                    f"{self._source} has been replaced or removed since this result was read, so "
                    f'its array "{name}" is gone. Give each run its own output, or first keep the '
                    "arrays with dict(result.arrays)."
                )
            yield file[self._group][name]

    def __getitem__(self, name: str) -> Floats:
        return self.part(name, ())

    def part(self, name: str, place: tuple[slice, ...]) -> Floats:
        with self._array(name) as array:
            return np.asarray(array[place], float)

    def unit(self, name: str) -> str:
        with self._array(name) as array:
            return str(array.attrs["unit"])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def read_part(result: Result, name: str, place: tuple[slice, ...]) -> Floats:
    """A slice of one of a result's arrays, without reading the rest."""
    arrays = result.arrays
    return arrays.part(name, place) if isinstance(arrays, _Arrays) else arrays[name][place]


def unit_of_array(result: Result, name: str) -> str:
    return result.arrays.unit(name) if isinstance(result.arrays, _Arrays) else ""


def _replace_folder(draft: Path, final: Path) -> None:
    """Link the new files in. Of the old ones, only an earlier run's structures go."""
    final.mkdir(exist_ok=True)
    for stale in (*final.glob("trajectory-*.trr"), *final.glob("transition-states.p*")):
        stale.unlink()
    for file in draft.iterdir():
        try:  # a run that is killed here finds its frames again
            (final / file.name).unlink(missing_ok=True)
            (final / file.name).hardlink_to(file)
        except OSError:
            shutil.copyfile(file, final / file.name)


def write_result(file: Any, result: Result) -> None:
    file.attrs["format"] = FORMAT
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["method"] = result.method
    file.attrs["seed"] = result.run["seed"]
    documents = {
        "job": dict(result.job),
        "run": dict(result.run),
        "versions": dict(result.versions),
        "warnings": [asdict(warning) for warning in result.warnings],
        "notes": result.notes,
    }
    for name, content in documents.items():
        file[name] = json.dumps(content)
    results = file.create_group("results", track_order=True)
    for name, estimate in result.results.items():
        group = results.create_group(name)
        group.attrs["unit"] = estimate.unit
        if estimate.labels:
            group["labels"] = estimate.labels
        if estimate.periods:
            group["periods"] = estimate.periods
        if isinstance(estimate.value, list):
            longest = max(map(len, estimate.value))
            group["value"] = [[*row, *[np.nan] * (longest - len(row))] for row in estimate.value]
            group.attrs["padded"] = True
        elif np.ndim(estimate.value) and estimate.value.dtype.kind == "U":
            group["value"] = estimate.value.tolist()
        elif estimate.value is not None:
            group["value"] = estimate.value
        if estimate.error is not None:
            group["error"] = estimate.error


def _read(source: Path | BytesIO) -> Result:
    with opened(source) as file:
        if file.attrs.get("format") != FORMAT:
            raise ValueError("it has no format mark")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"its format version is {version}, and this hpcdyn reads up to {FORMAT_VERSION}. "
                "Upgrade hpcdyn."
            )
        return _read_result(source, file)


def _read_result(source: Path | BytesIO, group: Any) -> Result:
    job, run, versions, warnings, notes = (
        json.loads(group[name][()]) for name in ("job", "run", "versions", "warnings", "notes")
    )
    names: list[str] = []
    group["arrays"].visititems(
        lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None
    )
    return Result(
        method=group.attrs["method"],
        results={name: _read_estimate(entry) for name, entry in group["results"].items()},
        warnings=tuple(Diagnostic(**warning) for warning in warnings),
        notes=tuple(notes),
        run=run,
        job=job,
        versions=versions,
        arrays=_Arrays(source, names, _stamp(group.file), group["arrays"].name),
        stages={
            name: _read_result(source, stage) for name, stage in group.get("stages", {}).items()
        },
    )


def _read_estimate(group: Any) -> Estimate:
    def read(name: str) -> Any:
        if name not in group:
            return None
        content = group[name][()]
        if isinstance(content, bytes):
            return content.decode()
        if content.dtype.kind == "O":
            return np.array(group[name].asstr()[()].tolist())
        return content if np.ndim(content) else content.item()

    unit = group.attrs["unit"]
    labels = tuple(group["labels"].asstr()[()]) if "labels" in group else ()
    periods = tuple(group["periods"][()].tolist()) if "periods" in group else ()
    unit = unit if isinstance(unit, str) else tuple(unit)
    value = read("value")
    if "padded" in group.attrs:
        value = [row[~np.isnan(row)] for row in value]
    return Estimate(value, read("error"), unit, labels, periods)
