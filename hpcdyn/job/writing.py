"""Writes a job's tables as a file that people can read and change."""

import os
import re
import textwrap
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hpcdyn.job.slurm import as_toml
from hpcdyn.schema.fields import Context, locate

_WIDTH = 100
_BARE = re.compile(r"[A-Za-z0-9_-]+")


def job_text(tables: Mapping[str, Any], comments: Mapping[str, str] = {}) -> str:
    """``comments`` go above the tables and keys that they name, as in "system.solvent". That of
    "" heads the file."""
    lines = _comment(comments.get("", ""))
    lines += [_entry(key, value) for key, value in tables.items() if not isinstance(value, Mapping)]
    for name, table in tables.items():
        if isinstance(table, Mapping) and table:
            lines += ["", *_comment(comments.get(name, "")), f"[{name}]"]
            for key, value in table.items():
                lines += [*_comment(comments.get(f"{name}.{key}", "")), _entry(key, value)]
    return "\n".join([*lines, ""])


def with_paths_from(
    folder: Path, value: Any, origin: Path, files: Collection[Path], key: str = ""
) -> Any:
    """Part of a job in ``origin``, as it must be written in ``folder``.

    A text is a path if it names one of the job's ``files``, or any file that has a suffix. The key
    `include` alone names folders. A path that was written in full stays so.
    """
    if isinstance(value, list):
        return [with_paths_from(folder, item, origin, files, key) for item in value]
    if isinstance(value, Mapping):
        return {k: with_paths_from(folder, item, origin, files, k) for k, item in value.items()}
    try:
        path = locate(value, Context(False, origin), folder=key == "include")
    except ValueError:
        return value
    if Path(value).is_absolute() or not (path in files or path.suffix or path.is_dir()):
        return value
    # A link keeps its own name, which tells its format.
    return os.path.relpath(path.parent.resolve() / path.name, folder.resolve())


def _comment(text: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _entry(key: str, value: Any) -> str:
    return f"{key if _BARE.fullmatch(key) else as_toml(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entry(key, item) for key, item in value.items())} }}"
    if not isinstance(value, list):
        return as_toml(value)
    items = [_inline(item) for item in value]
    if sum(map(len, items)) > _WIDTH and isinstance(value[0], list):
        return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    return f"[{', '.join(items)}]"
