"""Whether a job is the one that a checkpoint or a result came from."""

import hashlib
import json
import platform
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcdyn import __version__
from hpcdyn.job.planning import Plan
from hpcdyn.schema.aliases import with_main_names
from hpcdyn.schema.units import display
from hpcdyn.systems.system import Molecule

# A resumed job may ask for more of these, or for less of a precision.
GROWING = "trajectories", "steps"
FORCE_FIELD = "the force field"
_WHOLE = 2**26  # bytes, past which only a file's size and its two ends are read


def fingerprints(plan: Plan) -> list[tuple[str, str]]:
    """Of each input file by its name alone, so that the job's folder may move."""
    found = [(path.name, _digest(path)) for path in plan.files]
    if isinstance(system := plan.setup.system, Molecule):  # which covers what those include
        found.append((FORCE_FIELD, hashlib.sha256(system.serialized.encode()).hexdigest()))
    if plan.prepared:
        digest = hashlib.sha256(plan.prepared.text.encode()).hexdigest()
        found.append(("the prepared structure", digest))
    return found


def changed_input(earlier: list[tuple[str, str]], now: list[tuple[str, str]]) -> str:
    """The name of an input that differs, if one does: a file rather than the force field."""
    differing = sorted(name for name, _ in set(earlier) ^ set(now))
    return min(differing, key=FORCE_FIELD.__eq__, default="")


def versions() -> dict[str, str]:
    """Of hpcdyn, Python and the numerical libraries that have been loaded."""
    used = [name for name in ("numpy", "scipy", "h5py", "mpi4py", "openmm") if name in sys.modules]
    libraries: dict[str, str] = {name: str(sys.modules[name].__version__) for name in used}
    return {"hpcdyn": __version__, "python": platform.python_version(), **libraries}


def compare(earlier: Mapping[str, Any], plan: Plan) -> tuple[str, bool]:
    """The first difference that forbids a resume, if any; and whether the job asks for more."""
    before, after = (
        _dotted(with_main_names(json.loads(json.dumps(dict(tables)))))
        for tables in (earlier, plan.tables)
    )
    extended = False
    for key in (key for key in after | before if before.get(key) != after.get(key)):
        old, new = before.get(key), after.get(key)
        if key == "study.skip":  # the stages that are done stay as they are
            extended = True
            continue
        table, _, name = key.partition(".")
        numeric = all(isinstance(value, int | float | None) for value in (old, new))
        if (
            table == plan.method_name
            and plan.method
            and plan.method.extensible
            and numeric
            and new is not None
        ):
            grows = name in GROWING and old is not None and new > old
            if grows or (name == "precision" and (old is None or new < old)):
                extended = True
                continue
        was, now = ("left out" if value is None else display(value) for value in (old, new))
        return f"{key} was {was}, and is now {now}", extended
    return "", extended


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in table.items():
        entries |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    if prefix in ("system.start.", "colvars.", "states."):  # whose order matters
        entries[f"the order of {prefix[:-1]}"] = list(table)
    return entries


def _digest(path: Path) -> str:
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(f"{size}:".encode() + file.read(_WHOLE // 2))
        file.seek(max(size - _WHOLE // 2, file.tell()))
        digest.update(file.read())
    return digest.hexdigest()
