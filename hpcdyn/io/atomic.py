"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any

from hpcdyn.errors import InputError


class PatientFile(FileIO):
    """A failure to write waits for check(), since HDF5 crashes when it meets a full disk."""

    _failure: OSError | None = None

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, content: Any, /) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while len(left):
                left = left[super().write(left) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = error
        return size or 0


def draft_of(path: Path) -> Path:
    """A hidden name beside ``path`` that no other process, on any node, will pick."""
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(6)}.part")


def publish(draft: Path, path: Path) -> None:
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(path)
    with suppress(OSError):  # not every file system syncs a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of ``path`` if all goes well."""
    draft = draft_of(path)
    try:
        yield draft
        publish(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Find out before the work, and not after it, that its result could not be kept."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Choose another output.")
    draft = draft_of(path)
    try:
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Make its folder, or choose another."
        ) from None
