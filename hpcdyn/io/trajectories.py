"""Trajectories of atoms: users' files in, TRR files out."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.errors import InputError, RunError, about
from hpcdyn.io.atoms import ANGSTROMS, Atoms, atoms_in, select
from hpcdyn.io.boxes import SMALLEST_BOX
from hpcdyn.io.gro import first_gro_frames, is_gro
from hpcdyn.io.structures import (
    names_atoms,
    read_structure,
    reading,
    require_molecule_extra,
)
from hpcdyn.io.text import read_head
from hpcdyn.io.trajectory_formats import SUFFIXES, open_frames

_SOLUTE = "not (name H* [0-9]H* or resname SOL WAT HOH TIP* SPC* NA* CL* Na* Cl* SOD POT K K+)"


def is_trajectory(path: Path, head: str) -> bool:
    if is_gro(head):
        with reading("a gro file"):
            return len(first_gro_frames(path, 2)) > 1
    return path.suffix.lower() in SUFFIXES and "AMBERRESTART" not in head


def read_frames(path: Path, atoms: int) -> Iterator[tuple[Floats, Floats | None]]:
    """Each frame's positions and box in nm, from a trajectory or a structure."""
    head = read_head(path)
    if re.match(r"(#.*\n|\s)*data_", head) or re.search(r"<State\b", head[:2000]):
        structure = read_structure(path)
        if len(structure.positions) != atoms:
            raise InputError(
                f"it has a frame of {len(structure.positions)} atoms, not {atoms}. "
                "Give a trajectory of the same atoms."
            )
        yield structure.positions, structure.box
        return
    stated = _header_box(path)
    with open_frames(path, atoms) as frames:
        yield from ((_in_nm(f.positions), _box_of(f, stated)) for f in frames if f.has_positions)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Frames of some atoms, [frame][atom][xyz], in nm and nm/ps."""

    positions: Floats
    velocities: Floats | None


def read_chunks(
    path: Path,
    size: int,
    atoms: Integers,
    wanted: range | Integers,
    velocities: bool,
    topology: Atoms | None = None,
) -> Iterator[Chunk]:
    """Paired with the topology's atoms if the file names its own, and whole in each frame's box."""
    from hpcdyn.io.subsets import Subset

    stated = _header_box(path)
    with open_frames(path, size) as frames:
        first = next(frame for frame in frames if frame.has_positions)
        subset = Subset(path, topology, atoms, _in_nm(first.positions), _box_of(first, stated))

        def taken(frame: Any) -> Floats:
            box = _box_of(frame, stated)
            positions = _in_nm(frame.positions[subset.places])
            subset.check_bonds(frame.positions, box, frame.frame + 1)
            return np.asarray(subset.unwrapping.whole(positions, box, "never")[subset.selected])

        rows = (
            (
                taken(frame),
                frame.velocities[subset.places[subset.selected]] if velocities else (),
            )
            for frame in _frames_at(frames, wanted)
        )
        while batch := list(islice(rows, int(np.clip(2**18 // len(atoms), 1, 2048)))):
            positions, speeds = (np.array(part, float) for part in zip(*batch, strict=True))
            yield Chunk(positions, speeds / ANGSTROMS if velocities else None)


def _frames_at(frames: Any, numbers: range | Integers) -> Iterator[Any]:
    """Seeks only where frames are left out."""
    last = -2
    for number in map(int, numbers):
        yield next(frames) if number == last + 1 else frames[number]
        last = number


def _in_nm(positions: Any) -> Floats:
    if not np.isfinite(positions).all():
        raise InputError("some of its positions are not numbers. Mend the file.")
    return np.asarray(np.array(positions, float) / ANGSTROMS)


def _header_box(path: Path) -> Floats | None:
    """OpenMM and MDTraj write one CRYST1 line for all models, which MDAnalysis passes over."""
    box = read_structure(path).box if names_atoms(path) else None
    return box if box is not None and np.diag(box).min() > SMALLEST_BOX else None


def _box_of(frame: Any, stated: Floats | None) -> Floats | None:
    return stated if frame.dimensions is None else _box_from(tuple(frame.dimensions.tolist()))


@lru_cache(maxsize=1)
def _box_from(cell: tuple[float, ...]) -> Floats | None:
    from MDAnalysis.lib.mdamath import triclinic_vectors

    box = np.array(triclinic_vectors(cell), float) / ANGSTROMS
    return box if np.diag(box).min() > SMALLEST_BOX else None


def select_in(topology: Path, selection: str | None, key: str) -> tuple[Integers, Atoms, str]:
    """Some atoms of a topology, all of them, and the selection.

    By default they are the alpha carbons; or, with under four of those, the solute's heavy atoms.
    """
    require_molecule_extra()
    from MDAnalysis import Universe

    with reading("a topology", "Give a PDB, gro, prmtop, psf or tpr file with its usual suffix."):
        universe = Universe(str(topology), to_guess=())
        if selection is None:
            alpha = "name CA and not resname CA"
            selection = alpha if len(universe.select_atoms(alpha)) > 3 else _SOLUTE
    with about(key):
        atoms = select(universe, selection)
        if len(atoms) < 3:
            raise InputError(
                f'"{selection}" has {len(atoms)} atoms, and a fit needs three. Select more.'
            )
    return atoms, atoms_in(universe), selection


def append_trr(
    path: Path,
    size: int,
    positions: Floats,
    velocities: Floats,
    box: Floats | None,
    steps: Integers,
    timestep: float,
) -> int:
    """Add frames after the file's first ``size`` bytes, sync it, and return its new size.

    Frames are shaped [frame][coordinate]. Velocities may have no coordinates. There is one box,
    or one for each frame.
    """
    from MDAnalysis.lib.formats.libmdaxdr import TRRFile

    piece, edges = path.with_suffix(".piece"), np.zeros((3, 3)) if box is None else box
    with TRRFile(str(piece), "w") as frames:  # which cannot append
        boxes = np.broadcast_to(edges, (len(steps), 3, 3))
        for x, v, edges, step in zip(positions, velocities, boxes, steps.tolist(), strict=True):
            speeds = v.reshape(-1, 3) if len(v) else None
            frames.write(
                x.reshape(-1, 3),
                speeds,
                None,
                edges,
                step % 2**31,
                step * timestep,
                0.0,
                len(x) // 3,
            )
    with path.open("ab") as file:
        if file.tell() < size or piece.stat().st_size < 4 * (positions.size + velocities.size):
            raise RunError(f"{path} has lost frames. Check the disk; --force starts afresh.")
        file.truncate(size)
        size += file.write(piece.read_bytes())
        file.flush()
        os.fsync(file.fileno())
    piece.unlink()
    return size
