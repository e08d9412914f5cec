"""The methods paragraph: the sentences that all methods share, and the numbering of sources.

It states only what the result records. Values are given as the job wrote them.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from hpcdyn.report import sources
from hpcdyn.report.account import integrator_of, listed
from hpcdyn.results import Result

_LONGEST = 200  # characters of a value; a serialized System would swamp the paragraph
_MOST_COLVARS = 8
_SOLVENTS = {"vacuum": "in vacuum", "explicit": "in explicit solvent"}
_COLVARS = {
    "distance": "the distance between",
    "angle": "the angle of",
    "dihedral": "the dihedral angle of",
    "rmsd": "the RMSD of",
    "gyration": "the radius of gyration of",
    "contacts": "the number of contacts of",
    "native_contacts": "the fraction of native contacts of",
    "projection": "the displacement along a fixed direction of",
}


@dataclass(frozen=True)
class Cited:
    text: str
    works: tuple[str, ...]


Sentence = str | Cited


def cited(sentence: str, *works: str) -> Cited:
    """Their numbers go before the sentence's full stop."""
    return Cited(sentence, works)


def compose(result: Result, procedure: Iterable[Sentence]) -> tuple[str, tuple[str, ...]]:
    """The paragraph round a method's own sentences, and its sources in their order."""
    numbers: dict[str, int] = {}
    texts = []
    for sentence in *_system(result.job), *_definitions(result), *procedure, *_programs(result):
        if isinstance(sentence, Cited):
            marks = sorted(numbers.setdefault(work, len(numbers) + 1) for work in sentence.works)
            sentence = f"{sentence.text.removesuffix('.')} {marks}."
        texts.append(sentence)
    return " ".join(texts), tuple(numbers)


def dynamics(result: Result) -> Iterator[Sentence]:
    """For a method that ran the job's [dynamics]. A job on data has nothing to say."""
    if not (name := integrator_of(result)):
        return
    table = result.job["dynamics"]
    step = f"a time step of {written(table['timestep'])}"
    if name == "langevin":
        friction = _coefficient(table, "friction", "friction")
        text = f"Langevin dynamics was run with {step} and {friction}, by the BAOAB scheme."
        yield cited(text, sources.BAOAB)
    elif name == "brownian":
        keys = ("diffusion", "diffusion coefficient") if "diffusion" in table else ("friction",) * 2
        drag = _coefficient(table, *keys)
        yield f"Brownian dynamics was run with {step} and {drag}, by the Euler-Maruyama scheme."
    elif name == "nose":
        yield cited(f"The dynamics had {step} and Nosé-Hoover chains.", sources.NOSE_HOOVER)
    else:
        yield f"Constant-energy dynamics was run with {step}, by the velocity Verlet scheme."
    pressure = written(table.get("pressure", "the System's pressure"))
    if "density" in result.results:
        yield f"A Monte Carlo barostat held the system at {pressure}."
    elif "box" in result.results:
        yield f"The volume was first equilibrated at {pressure}, and then fixed at its mean."


def written(value: Any) -> str:
    """A job's value in running text."""
    if isinstance(value, Mapping):
        return listed(f"{key} = {written(item)}" for key, item in value.items())
    if isinstance(value, list):
        return listed(
            f"({', '.join(map(written, item))})" if isinstance(item, list) else written(item)
            for item in value
        )
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "..."


def ranges(box: Mapping[str, Any]) -> str:
    """As in "x below 1 and y from 0 to 2"."""
    return listed(_range(colvar, *ends) for colvar, ends in box.items())


def _coefficient(table: Mapping[str, Any], key: str, noun: str) -> str:
    value = table[key]
    if isinstance(value, list) and value and isinstance(value[0], list):
        return f"a diffusion tensor with the rows {written(value)}"
    if isinstance(value, list | Mapping):
        return f"{noun}s of {written(value)}"
    return f"a {noun} of {written(value)}"


def _files(value: Any) -> str:
    return listed(
        PurePath(str(name)).name for name in (value if isinstance(value, list) else [value])
    )


def _system(job: Mapping[str, Any]) -> Iterator[Sentence]:
    system = job.get("system", {})
    heat = f"at β = {written(system.get('beta', 1))}, in reduced units"
    if "temperature" in system:
        heat = f"at {written(system['temperature'])}"
    if "topology" in system:
        yield from _molecule(system, heat)
    elif "structures" in system:
        text = f"The protein was a double-basin Go model of {_files(system['structures'])}, {heat}."
        yield cited(text, sources.GO_MODEL)
    elif "potential" in system:
        yield f"The system was the potential V = {written(system['potential'])}, {heat}."
    elif "model" in system:
        yield f"The system was the {system['model']} potential, {heat}."
    elif files := job.get("data", {}).get("file"):
        yield f"The data were {_files(files)}, taken {heat}."
    elif system:
        yield f"The data were taken {heat}."
    for key in "parameters", "masses":
        if system.get(key):
            yield f"Its {key} were {written(system[key])}."


def _molecule(system: Mapping[str, Any], heat: str) -> Iterator[str]:
    is_file = not system["topology"].lstrip().startswith("<")
    text = f"The system was {_files(system['topology']) if is_file else 'an OpenMM System'}"
    if "forcefield" in system:
        text += f" with the parameters of {_files(system['forcefield'])}"
    if solvent := str(system.get("solvent", "")).lower():
        text += ", " + _SOLVENTS.get(solvent, f"in the generalized Born model {solvent.upper()}")
    if "salt" in system:
        text += f" with {written(system['salt'])} salt"
    yield f"{text}, {heat}."
    if "cutoff" in system:
        yield f"The real-space cutoff was {written(system['cutoff'])}."
    if str(system.get("constraints", "none")).lower() != "none":
        yield "Bonds to hydrogen were constrained."
    if "hydrogen_mass" in system:
        yield f"Masses were repartitioned to give each hydrogen {written(system['hydrogen_mass'])}."


def _definitions(result: Result) -> Iterator[str]:
    colvars = [_colvar(*entry) for entry in result.job.get("colvars", {}).items()]
    if colvars:
        more = len(colvars) - _MOST_COLVARS
        texts = "; ".join([*colvars[:_MOST_COLVARS], *[f"and {more:,} more"] * (more > 0)])
        yield f"The collective variable{'s were' if colvars[1:] else ' was'} {texts}."
    for name, box in result.job.get("states", {}).items():
        yield f"The state {name} was defined by {ranges(box)}."


def _colvar(name: str, entry: Any) -> str:
    formula = entry.get("expression") if isinstance(entry, Mapping) else entry
    if formula:
        return f"{name} = {written(formula)}"
    if "committor" in entry:
        measure = str(entry.get("measure", "committor")).lower()
        part = "" if measure == "committor" else f"{measure} of the "
        return f"{name}, the {part}committor that was fitted in {_files(entry['committor'])}"
    for kind in entry.keys() & _COLVARS.keys():
        members = entry[kind] if isinstance(entry[kind], list) else [entry[kind]]
        atoms = [f'"{member}"' if isinstance(member, str) else member for member in members]
        return f"{name}, {_COLVARS[kind]} the atoms {written(atoms)}"
    return f"{name} ({written(entry)})"


def _range(colvar: str, *ends: Any) -> str:
    low, high = map(written, ends)
    if "inf" in low:
        return f"{colvar} below {high}"
    return f"{colvar} above {low}" if "inf" in high else f"{colvar} from {low} to {high}"


def _programs(result: Result) -> Iterator[Sentence]:
    yield "Each error is one standard error."
    text = f"The calculation was made with hpcdyn {result.versions.get('hpcdyn', '')}".rstrip()
    if "topology" in result.job.get("system", {}) and "openmm" in result.versions:
        task = "ran the dynamics" if result.run.get("engine") == "openmm" else "built the system"
        yield cited(f"{text}, and OpenMM {result.versions['openmm']} {task}.", sources.OPENMM)
    else:
        yield f"{text}."
