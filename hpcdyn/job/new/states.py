"""The colvars and the states of a new study, sized from short runs."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.colvars.internal import solute_atoms
from hpcdyn.engines import Engine, Walkers
from hpcdyn.errors import InputError, about
from hpcdyn.io.libraries import as_file
from hpcdyn.job.new.colvars import moving_parts, turned_dihedrals
from hpcdyn.job.new.draft import Draft
from hpcdyn.sampling.steering import steer_to
from hpcdyn.schema.units import spelled
from hpcdyn.systems.conformations import atoms_named_in, read_conformation
from hpcdyn.systems.preparation.prepared import prepare_structure
from hpcdyn.systems.preparation.settings import PrepareTable
from hpcdyn.systems.rigid import superpose

INSIDE = 0.75  # of a short run's frames, that lie within each bound of its state
UNFOLDED = 0.2  # of the native contacts
LONGEST_PEPTIDE = 40  # residues
FEWEST_ALPHAS = 6  # for an RMSD of those alone
SAME = 0.02  # nm
FLEETING = 0.1  # share of frames, under which a structure is no basin


def describe_unfolding(draft: Draft) -> tuple[str, str]:
    """Adds the colvars and the states, and returns the states' names."""
    selection = _fitted(draft, None)[0]
    contacts = {"native_contacts": "protein"}
    draft.add("colvars", "q", contacts, "The fraction of the start's contacts that are formed.")
    draft.add("colvars", "rmsd", {"rmsd": selection}, "The distance from the starting structure.")
    draft.add("colvars", "size", {"gyration": selection}, "The radius of gyration.")
    try:
        engine, walkers = draft.start(draft.molecule.start, "folded")
    except InputError as error:
        raise InputError(
            f"it has no fold to lose ({error}) To study a change, give its end as well."
        ) from None
    q = draft.sample(engine, walkers)["q"]
    edge = float(np.quantile(q, 1 - INSIDE))
    if edge < 2 * UNFOLDED:
        raise InputError(
            f"it loses {1 - edge:.0%} of its contacts in {draft.runs}, so its unfolding is not "
            "rare. Check the structure, or lower system.temperature with --set."
        )
    comment = f"This holds {INSIDE:.0%} of the frames of {draft.runs}."
    draft.add("states", "folded", {"q": [spelled(edge, "", 3), math.inf]}, comment)
    comment = "Short runs cannot reach this basin, so its edge is a convention."
    draft.add("states", "unfolded", {"q": [-math.inf, UNFOLDED]}, comment)
    draft.notes.append(f"In {draft.runs}, q stays at {q.mean():.2f} ± {q.std():.2f}.")
    return "folded", "unfolded"


def describe_change(draft: Draft, start: Path, end: Path) -> tuple[str, str]:
    """A state bounds the RMSD from its structure, and the shift, which keeps the two apart."""
    _add_colvars(draft, start, end)
    names = (start.stem, end.stem) if start.stem != end.stem else ("start", "end")
    runs = [draft.sample(*draft.start(draft.molecule.start, "start"))]
    runs.append(draft.sample(*_at_end(draft, end)))
    keys, basins = ("rmsd_start", "rmsd_end"), []
    for path, run, own, other in zip((start, end), runs, keys, keys[::-1], strict=True):
        stayed = run[own] < run[other]
        if stayed.mean() < FLEETING:
            raise InputError(
                f"{path} is no basin: {draft.runs} from it soon lie nearer to the other "
                "structure. Check the structures, or change the solvent or the temperature."
            )
        if stayed.mean() < 0.9:
            draft.notes.append(
                f"{1 - stayed.mean():.0%} of the frames from {path.name} lie nearer to the other "
                "structure, and were left out. The change may not be rare."
            )
        basins.append((run[own][stayed], run["shift"][stayed]))
    low, high = (float(np.median(shifts)) for _, shifts in basins)
    edges = [
        min(np.quantile(basins[0][1], INSIDE), (2 * low + high) / 3),
        max(np.quantile(basins[1][1], 1 - INSIDE), (low + 2 * high) / 3),
    ]
    sides = [-math.inf, spelled(edges[0], "nm", 3)], [spelled(edges[1], "nm", 3), math.inf]
    for name, key, (rmsds, _), side in zip(names, keys, basins, sides, strict=True):
        radius = spelled(np.quantile(rmsds, INSIDE), "nm", 3)
        comment = f"In {draft.runs}, {key} was {rmsds.mean():.2g} ± {rmsds.std():.1g} nm."
        draft.add("states", name, {key: ["0 nm", radius], "shift": side}, comment)
        draft.notes.append(f"The state {name} reaches {radius} from its structure.")
    return names


def _fitted(draft: Draft, end: Path | None) -> tuple[str | list[int], Integers]:
    """The atoms of the RMSDs, as a job writes them and by number."""
    molecule, heavy = draft.molecule, np.array(solute_atoms(draft.molecule))
    names = np.array(molecule.atoms.names)[heavy]
    selection, atoms = "protein and name CA", heavy[names == "CA"]
    if len(atoms) < FEWEST_ALPHAS:
        backbone = "N CA C O CB"
        selection, atoms = f"protein and name {backbone}", heavy[np.isin(names, backbone.split())]
    if end and not molecule.structures:
        with about(str(end)):
            shared = np.intersect1d(atoms, atoms_named_in(molecule, end))
        if len(shared) < len(atoms):
            selection, atoms = (shared + 1).tolist(), shared
    if len(atoms) < 4:
        raise InputError(
            "there is no peptide chain that the structures share. Write the job by hand, starting "
            "from `hpcdyn example study-alanine`."
        )
    return ("name CA" if molecule.structures else selection), atoms


def _add_colvars(draft: Draft, start: Path, end: Path) -> None:
    molecule, (selection, atoms) = draft.molecule, _fitted(draft, end)
    first = molecule.start.reshape(-1, 3)
    with about(str(end)):
        last = np.full_like(first, np.nan)
        shared = atoms if molecule.structures else atoms_named_in(molecule, end)
        shared = np.intersect1d(shared, solute_atoms(molecule))
        last[shared] = read_conformation(molecule, end, shared)[0]
    gap = np.sqrt(np.square(superpose(last[atoms], first[atoms]) - first[atoms]).sum(1).mean())
    if gap < SAME:
        raise InputError(f"{start} and {end} are the same conformation. Give two that differ.")
    comment = f"The distances from the two structures, which lie {gap:.2g} nm apart."
    draft.add("colvars", "rmsd_start", {"rmsd": selection}, comment)
    draft.add("colvars", "rmsd_end", {"rmsd": selection, "reference": str(end)})
    comment = "The displacement along the straight line from one structure to the other."
    draft.add("colvars", "shift", {"projection": selection, "toward": str(end)}, comment)
    is_peptide = len(atoms) <= LONGEST_PEPTIDE and not molecule.structures
    entries = (
        turned_dihedrals(molecule, first, last)
        if is_peptide
        else moving_parts(molecule, atoms, first, last)
    )
    for entry in entries:
        draft.add("colvars", *entry)


def _at_end(draft: Draft, end: Path) -> tuple[Engine, Walkers]:
    """From the structure itself if it can be given the system's atoms, and else steered to it."""
    molecule, positions = draft.molecule, None
    if molecule.structures:
        positions = list(molecule.structures.values())[1]
    elif molecule.box is None:
        with suppress(InputError):
            positions = _prepared(draft, end)
    if positions is not None:
        return draft.start(positions, "end")
    engine, walkers = draft.start(molecule.start, "end")
    number, near = engine.setup.colvars.numbers["rmsd_end"], np.full((1, len(walkers)), SAME)
    steer_to(engine, walkers, [number], near, np.array([SAME / 20]))
    draft.notes.append(
        f"{end.name} lacks some of the system's atoms, so the start was steered to it."
    )
    return engine, walkers


def _prepared(draft: Draft, end: Path) -> Floats:
    written = draft.tables["system"]["forcefield"]
    names = written if isinstance(written, list) else [written]
    files = [Path(name) if Path(name).is_file() else name for name in names]
    with as_file(prepare_structure(end, PrepareTable(), files).text, "end.pdb") as file:
        return read_conformation(draft.molecule, Path(file))[0]
