"""A system's configurations, from users' trajectories and from earlier results."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from hpcdyn.arrays import Flags, Floats
from hpcdyn.colvars.states import State
from hpcdyn.engines import Engine
from hpcdyn.errors import InputError, about
from hpcdyn.io.boxes import same_lattice
from hpcdyn.io.store import is_result, load
from hpcdyn.io.text import read_rows
from hpcdyn.results import Diagnostic, Result
from hpcdyn.systems.system import Model, Molecule, System

MOST_BYTES = 2**27  # of frames that are kept


def read_configurations(
    key: str, paths: Sequence[Path], engine: Engine, wanted: Callable[[Floats], Flags]
) -> tuple[Floats, int]:
    """A batch of the wanted frames, evenly thinned if they are many; and how many were read."""
    kept, read, inside, stride = np.zeros((engine.system.size, 0)), 0, 0, 1
    for path in paths:
        with about(f"{key}: {path}"):
            for batch in _batches(path, engine.system):
                if not np.isfinite(batch).all():
                    raise InputError("some of its positions are not numbers. Mend the file.")
                positions = engine.geometry.constrained(batch)
                members = np.flatnonzero(wanted(positions))
                kept = np.hstack([kept, positions[:, members[-inside % stride :: stride]]])
                read, inside = read + batch.shape[1], inside + len(members)
                if kept.nbytes > MOST_BYTES:
                    kept, stride = kept[:, ::2].copy(), 2 * stride
    return kept, read


def doubts_about(key: str, paths: Sequence[Path] | None, system: System) -> list[Diagnostic]:
    """The warning of the first file whose atoms could be wrongly paired with the system's."""
    if not isinstance(system, Molecule):
        return []
    from hpcdyn.systems.conformations import pairing_warnings  # which loads SciPy

    for path in paths or ():
        with about(f"{key}: {path}"):
            if warnings := pairing_warnings(system, path):
                return warnings
    return []


def read_starts(paths: Sequence[Path], engine: Engine, state: State) -> tuple[Floats, int]:
    kept, read = read_configurations(
        "rate.starts", paths, engine, lambda batch: engine.geometry.classify(batch, [state]) > 0
    )
    if not kept.size:
        raise InputError(
            f"rate.starts: none of the {read:,} frames is in states.{state.name}. "
            "Give a trajectory that visits it."
        )
    return kept, read


def _batches(path: Path, system: System) -> Iterator[Floats]:
    if is_result(path) and "configurations" in (result := load(path)).arrays:
        stored = result.arrays["configurations"]
        if stored.shape[1] != system.size:
            raise InputError(
                f"its system has {stored.shape[1]} coordinates, and this one {system.size}. "
                "Give a result of the same system."
            )
        _require_same_box(result, system)
        yield np.ascontiguousarray(stored.T)
        return
    if isinstance(system, Model):
        yield from _model_batches(path, system)
        return
    assert isinstance(system, Molecule)
    if is_result(path):
        raise InputError(
            "a molecule's positions are not in the .h5 file. Run [sample] with positions = true, "
            f'and give "{path.stem}.frames/*.trr".'
        )
    from hpcdyn.systems.conformations import read_conformations

    batch = []
    for positions in read_conformations(system, path):
        batch.append(positions.ravel())
        if len(batch) * system.size > 2**20:
            yield np.column_stack(batch)
            batch = []
    if batch:
        yield np.column_stack(batch)


def _require_same_box(result: Result, system: System) -> None:
    """A result has a box only if that came from a run at constant pressure."""
    if not isinstance(system, Molecule) or system.box is None:
        return
    box = result.results.get("box")
    if not same_lattice(np.asarray(box.value), system.box) if box else system.is_rescaled:
        raise InputError(
            "its configurations are in another box, since dynamics.pressure changed one of the "
            "two. Start both jobs from one equilibrated structure, with no pressure."
        )


def _model_batches(path: Path, model: Model) -> Iterator[Floats]:
    if not is_result(path):
        rows = read_rows(path)
        if rows.shape[1] != model.size:
            raise InputError(
                f"it has {rows.shape[1]} columns. Give {model.size}, one for each coordinate."
            )
        yield np.ascontiguousarray(rows.T)
        return
    arrays = load(path).arrays
    names = [f"series/{name}" for name in model.coordinates]
    if missing := [name for name in names if name not in arrays]:
        raise InputError(f"it has no {missing[0]}. Give a [sample] result of the same model.")
    yield np.array([arrays[name].ravel() for name in names])
