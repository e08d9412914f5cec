"""Chooses a system for the structures, and puts the study's job together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpcdyn.errors import InputError, about
from hpcdyn.io.structures import read_structure
from hpcdyn.job.new.balance import BARRIER, balanced
from hpcdyn.job.new.draft import Draft
from hpcdyn.job.new.states import LONGEST_PEPTIDE, describe_change, describe_unfolding
from hpcdyn.job.writing import job_text, with_paths_from
from hpcdyn.results import Estimate, Result
from hpcdyn.schema.units import spelled

PRECISION = 0.25
USUAL_STEPS = 2e8  # of a study whose barrier is low
_ORDER = "seed", "system", "dynamics", "colvars", "states", "study"
_COMMENTS = {
    "system.model": "The model has a bead for each residue, and a basin at each structure. "
    "It shows which way the change can go, but its times and energies are not the protein's.",
    "system.prepare": "The file is repaired, and gets its hydrogens for this pH. `hpcdyn prepare` "
    "lists the changes.",
    "system.hydrogen_mass": "Heavier hydrogens allow steps of 4 fs.",
    "dynamics.friction": "This is far less than water's, so the change is quicker than in water.",
    "colvars": "Add any motion that you suspect. The study also makes candidates of its own.",
    "study.precision": "The rate's relative error. Half of it takes four times as long.",
}


def new_study(
    start: Path, end: Path | None, output: Path, model: str, solvent: str, changes: Sequence[str]
) -> tuple[str, Result]:
    """The text of a job in ``output``, and what there is to say of it. ``model`` may be empty."""
    residues = [_residues(path) for path in (start, end) if path]
    if model == "go" and (solvent or not end):
        raise InputError("--model go needs two structures, and takes no --solvent.")
    is_go = model == "go" or (not (model or solvent) and end and residues[0] > LONGEST_PEPTIDE)
    tables = _go_model(start, end) if is_go else _all_atoms(start, solvent or "gbn2")
    with threadpool_limits(1):
        draft = Draft({"seed": 1, **tables}, changes, str(start))
        if is_go and not {"offset", "mixing"} & set(draft.tables["system"].get("parameters", {})):
            _balance(draft)
        with about(str(start)):
            first, last = describe_change(draft, start, end) if end else describe_unfolding(draft)
    draft.tables["study"] = {"from": first, "to": last, "precision": PRECISION} | draft.tables.get(
        "study", {}
    )
    job = {name: draft.tables[name] for name in dict.fromkeys([*_ORDER, *draft.tables])}
    for name in "system", "colvars":
        job[name] = with_paths_from(output.parent, job[name], Path(), [start, end or start])
    subject = (
        f"the change from {start.name} to {end.name}" if end else f"the unfolding of {start.name}"
    )
    heading = f"A study of {subject}. Run it with `hpcdyn run {output.name} -n RANKS`."
    setup, cost = draft.plan.setup, draft.seconds_per_step
    results = {
        "file": Estimate(str(output)),
        "beads" if is_go else "atoms": Estimate(len(draft.molecule.atoms)),
        "colvars": Estimate(", ".join(job["colvars"])),
        "seconds_per_step": Estimate(cost, None, "s"),
    }
    notes = (*setup.system.notes, *draft.notes, _cost(cost))
    text = job_text(job, _COMMENTS | draft.comments | {"": heading})
    return text, Result("new", results, setup.warnings, notes)


def _residues(path: Path) -> int:
    with about(str(path)):
        atoms = read_structure(path).atoms
        if atoms is None:
            raise InputError("it does not name its atoms. Give a PDB or mmCIF file.")
    return len(
        {residue for residue, name in zip(atoms.residues, atoms.names, strict=True) if name == "CA"}
    )


def _go_model(start: Path, end: Path | None) -> dict[str, Any]:
    return {
        "system": {
            "model": "double-basin-go",
            "structures": [str(start), str(end)],
            "temperature": "300 K",
        },
        "dynamics": {"timestep": "20 fs", "friction": "0.2/ps"},
    }


def _all_atoms(start: Path, solvent: str) -> dict[str, Any]:
    is_explicit = solvent == "explicit"
    system = {
        "topology": str(start),
        "prepare": {"ph": 7},
        "forcefield": ["amber14-all.xml", *["amber14/tip3p.xml"] * is_explicit],
        "solvent": solvent,
        "constraints": "hbonds",
        "hydrogen_mass": "3 amu",
        "temperature": "300 K",
    }
    dynamics = {"timestep": "4 fs", "friction": "1/ps"}
    return {"system": system, "dynamics": dynamics | ({"pressure": "1 bar"} if is_explicit else {})}


def _balance(draft: Draft) -> None:
    offset, mixing = (spelled(value, "kJ/mol", 3) for value in balanced(draft.plan.setup))
    system = draft.tables["system"]
    system["parameters"] = system.get("parameters", {}) | {"offset": offset, "mixing": mixing}
    draft.comments["system.parameters"] = (
        "The structures fix neither of these. They were chosen from short runs, so that the basins "
        f"have roughly one free energy, with a barrier of roughly {BARRIER:g} kT. If you know the "
        "populations, move the offset by the difference from the study's free energy. A lower "
        "mixing energy raises the barrier."
    )
    draft.notes.append(
        f"An offset of {offset} roughly levels the two basins. It and the mixing energy are "
        "choices, so the study's rates and free energy are the model's, and not the protein's."
    )
    draft.plan = draft.build()


def _cost(seconds: float) -> str:
    hours = USUAL_STEPS * seconds / 3600
    total = f"{hours:,.0f} core-hours" if hours >= 2 else f"{60 * hours:.0f} core-minutes"
    return (
        f"A step costs {1e6 * seconds:,.{int(seconds < 1e-5)}f} µs on one core. A study takes "
        f"{USUAL_STEPS:.0e} steps or far more, so expect at least {total}."
    ).replace("e+0", "e")
