"""A molecule's frames, written beside a result with the structure that they go with."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.errors import InputError
from hpcdyn.io.atoms import Atoms
from hpcdyn.io.store import Store
from hpcdyn.io.structure_text import fits_pdb, pdb_lines, psf_lines
from hpcdyn.io.trajectories import append_trr


@runtime_checkable
class Assembly(Protocol):
    """What the writers need of a molecule, whose class lies in a layer above."""

    @property
    def atoms(self) -> Atoms: ...

    @property
    def start(self) -> Floats: ...

    @property
    def atom_masses(self) -> Floats: ...

    @property
    def box(self) -> Floats | None: ...


def write_structure(path: Path, molecule: Assembly, models: Floats | None = None) -> None:
    """A PDB file of the starting structure, or of each row of ``models`` in turn.

    Where its columns are too narrow for the names or numbers, a psf file beside it has them whole.
    """
    atoms, frames = molecule.atoms, molecule.start[None] if models is None else models
    _write(path, pdb_lines(atoms, frames, molecule.box, atoms.bonds, models is not None))
    if not fits_pdb(atoms):
        _write(path.with_suffix(".psf"), psf_lines(atoms, molecule.atom_masses))


def write_trajectories(
    store: Store,
    system: object,
    runs: Sequence[Floats],
    spacing: float,
    what: str,
    steps: Sequence[Integers] = (),
    transition_states: Floats | None = None,
) -> list[str]:
    """A TRR file of each run, [frame][coordinate], with topology.pdb; and a note that says where.

    Frames are ``spacing`` apart in time, or at so many ``steps`` of it, where those are given.
    A system with no atoms, or a result that is kept in memory, gets no files.
    """
    if not (isinstance(system, Assembly) and store.is_on_disk and runs):
        return []
    try:
        draft, final = store.side_folder(".frames")
    except InputError as taken:  # which must not cost a finished run its result
        return [f"{what} are in the result alone, since {taken}"]
    write_structure(draft / "topology.pdb", system)
    for number, run in enumerate(runs, start=1):
        path = draft / f"trajectory-{number:04d}.trr"
        clock = steps[number - 1] if steps else np.arange(len(run))
        append_trr(path, 0, run, run[:, :0], system.box, clock, spacing)
    note = f"{what} are in {final}, as TRR files to open with topology.pdb."
    if transition_states is not None and len(transition_states):
        write_structure(draft / "transition-states.pdb", system, transition_states)
        note += " The transition states are there too, in transition-states.pdb."
    return [note]


def _write(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="ascii", errors="replace") as file:
        file.writelines(f"{line}\n" for line in lines)
