"""Reads each force-field format into an OpenMM System, with no implicit solvent yet."""

import os
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from hpcdyn.errors import InputError, about, one_line, suggest
from hpcdyn.io.atoms import Atoms, atoms_of
from hpcdyn.io.structures import Structure, as_file, read_structure, reading
from hpcdyn.io.text import read_text
from hpcdyn.systems import bare
from hpcdyn.systems.settings import ForceFieldFiles

# The sections of a GROMACS topology that OpenMM reads, or that hold no energy.
_GROMACS_SECTIONS = (
    "defaults atomtypes bondtypes pairtypes angletypes dihedraltypes cmaptypes "
    "nonbond_params constrainttypes implicit_genborn_params moleculetype atoms bonds pairs "
    "angles dihedrals exclusions constraints settles cmap virtual_sites2 virtual_sites3 "
    "dummies2 dummies3 system molecules"
).split()


@dataclass(frozen=True)
class Source:
    """``create`` takes the keywords of OpenMM's createSystem methods."""

    kind: str
    topology: Any
    atoms: Atoms
    create: Callable[..., Any]
    own_structure: Structure | None = None
    listed_pairs: int | None = None  # in a GROMACS topology


def read_topology(table: ForceFieldFiles, structure: Structure | None) -> Source:
    """The format is told from the content."""
    is_file = isinstance(table.topology, Path)
    text = read_text(table.topology) if is_file else table.topology
    if re.search(r"<System\b", text[:2000]):
        if is_file and "PythonForce" in text:
            raise InputError("a PythonForce is code, which no file may run. Pass it from Python.")
        source = _serialized(text, structure)
    elif "%FLAG" in text:
        source = _amber(text)
    elif text.lstrip().startswith("PSF"):
        source = _charmm(text, table.forcefield)
    elif re.search(r"^\s*\[\s*(molecules|moleculetype|defaults)\s*\]", text, re.MULTILINE):
        source = _gromacs(table.topology, table.include, structure)
    elif re.search(r"^(ATOM  |HETATM)|_atom_site\.", text, re.MULTILINE):
        source = _templates(read_structure(table.topology), table.forcefield)
    else:
        raise InputError(
            "this is not a topology. Give an Amber prmtop, a CHARMM psf, a GROMACS top, a PDB "
            "or mmCIF file, or a serialized OpenMM System."
        )
    if table.forcefield and source.kind not in ("psf", "pdb"):
        raise InputError("it brings its own force field. Remove system.forcefield.")
    if table.include and source.kind != "top":
        raise InputError("only a GROMACS topology has includes. Remove system.include.")
    return source


def count_atoms(path: Path) -> int:
    """From a topology alone, which may lack its parameters or includes."""
    text = read_text(path)
    if "%FLAG" in text:
        return len(_amber(text).atoms)
    if psf := re.search(r"^\s*(\d+)\s+!NATOM", text, re.MULTILINE):
        return int(psf[1])
    if re.search(r"<System\b", text[:2000]):
        return len(re.findall(r"<Particle [^>]*mass=", text))
    sizes: dict[str, int] = {}
    section, name, total = "", "", 0
    for words in filter(None, (line.partition(";")[0].split() for line in text.split("\n"))):
        if words[0].startswith("["):
            section = "".join(words).strip("[]")
        elif words[0].startswith("#"):
            continue
        elif section == "moleculetype":
            name, sizes[words[0]] = words[0], 0
        elif section == "atoms" and name:
            sizes[name] += 1
        elif section == "molecules":
            if words[0] not in sizes or not words[-1].isdigit():
                return len(_gromacs(path, [], None).atoms)
            total += sizes[words[0]] * int(words[-1])
    return total or sum(sizes.values())


def _amber(text: str) -> Source:
    with reading("an Amber prmtop"), as_file(text, "topology.prmtop") as clean:
        prmtop = app.AmberPrmtopFile(clean)
    atoms = atoms_of(prmtop.topology)

    def labels(flag: str, standard: tuple[str, ...]) -> tuple[str, ...]:
        section = re.search(rf"%FLAG {flag}\s*\n(?:%(?!FLAG).*\n)*([^%]*)", text)
        lines = section[1].splitlines() if section else []
        words = [line[i : i + 4].strip() for line in lines for i in range(0, len(line.rstrip()), 4)]
        return tuple(words) if len(words) == len(standard) else standard

    names, residues = labels("ATOM_NAME", atoms.names), labels("RESIDUE_LABEL", atoms.residue_names)
    atoms = replace(atoms, names=names, residue_names=residues)
    return Source("prmtop", prmtop.topology, atoms, prmtop.createSystem)


def _charmm(text: str, files: Sequence[Path | str]) -> Source:
    if not files:
        raise InputError(
            "a psf holds no parameters. List CHARMM's topology and parameter files in "
            "system.forcefield."
        )
    with reading("a CHARMM psf"), as_file(text, "topology.psf") as clean:
        psf = app.CharmmPsfFile(clean)
        topology = psf.topology
    parameters = _charmm_parameters(files)

    def create(**options: Any) -> Any:
        if (box := topology.getPeriodicBoxVectors()) is not None:
            psf.boxVectors = box
        try:
            return psf.createSystem(parameters, flexibleConstraints=False, **options)
        except (app.internal.charmm.exceptions.MissingParameter, KeyError) as error:
            raise InputError(
                f"a parameter is missing ({one_line(error)}). system.forcefield needs the "
                "parameter files, and the topology (rtf) file for the atom types."
            ) from None

    atoms = replace(atoms_of(topology), names=tuple(atom.name for atom in psf.atom_list))
    return Source("psf", topology, atoms, create)


def _charmm_parameters(files: Sequence[Path | str]) -> Any:
    """Topology files go first, then parameters, then streams, whatever they are called."""
    contents = []
    for file in files:
        with about(f"system.forcefield: {file}"):
            text = read_text(Path(file))
        if re.search(r"^\s*read\s+(rtf|para)", text, re.MULTILINE | re.IGNORECASE):
            contents.append((2, file, text))
        else:
            has_terms = re.search(r"^\s*(NONB|NBON|NBFI|BONDS\s*$|ANGLES\s*$)", text, re.MULTILINE)
            contents.append((1 if has_terms else 0, file, text))
    parameters = app.CharmmParameterSet()
    readers = parameters.readTopologyFile, parameters.readParameterFile, parameters.readStreamFile
    advice = "A parameter file needs the topology (rtf) file that has its atom types too."
    for kind, file, text in sorted(contents, key=lambda content: content[0]):
        with (
            about(f"system.forcefield: {file}"),
            reading("a CHARMM file", advice),
            as_file(text, "charmm") as clean,
        ):
            readers[kind](clean)
    return parameters


def _gromacs(path: Path, include: Sequence[Path], structure: Structure | None) -> Source:
    folders = (str(path.parent), *map(str, include), *_gromacs_libraries())

    class Reader(app.GromacsTopFile):  # type: ignore[misc]
        """OpenMM's reader has one include folder, and skips the sections that it lacks."""

        def _processAtomType(self, line: str) -> None:
            """OpenMM would take a charge or a mass of one digit for the particle type."""
            fields = line.split()
            fields[-5:-3] = [f"{field}.0" if field.isdigit() else field for field in fields[-5:-3]]
            super()._processAtomType(" ".join(fields))

        def _processFile(self, file: str) -> None:
            self._includeDirs = folders
            for line in read_text(Path(file)).replace("\\\n", " ").split("\n"):
                self._processLine(" " + line, file)
                is_entry = all(self._ifStack) and line.strip()[:1] not in ";*#["
                if is_entry and self._currentCategory not in (None, *_GROMACS_SECTIONS):
                    raise InputError(
                        f"the section [ {self._currentCategory} ] of {Path(file).name} is not "
                        "supported. Remove it, or build the System in OpenMM."
                    )

    try:
        with reading("a GROMACS topology"):
            top = Reader(str(path), includeDir=folders[0])
    except InputError as error:
        if missing := re.search(r"Could not locate #include file: (.*?)\)\. ", str(error)):
            raise InputError(
                f'the included file "{missing[1]}" was not found. Name the folder that holds it '
                "in system.include."
            ) from None
        raise
    atoms = atoms_of(top.topology)
    if structure and structure.atoms and len(structure.atoms) == len(atoms):
        atoms = replace(structure.atoms, elements=atoms.elements, bonds=atoms.bonds)
    pairs = sum(count * len(top._moleculeTypes[name].pairs) for name, count in top._molecules)
    return Source("top", top.topology, atoms, top.createSystem, listed_pairs=pairs)


def _gromacs_libraries() -> list[str]:
    folders = os.environ.get("GMXLIB", "").split(os.pathsep)
    if data := os.environ.get("GMXDATA"):
        folders.append(f"{data}/top")
    if program := shutil.which("gmx") or shutil.which("gmx_mpi"):
        folders.append(str(Path(program).resolve().parents[1] / "share/gromacs/top"))
    return [folder for folder in folders if folder]


def _templates(structure: Structure, files: Sequence[Path | str]) -> Source:
    """A PDB file, with parameters from residue templates."""
    if not files:
        raise InputError(
            'a PDB file holds no parameters. Add system.forcefield, such as ["amber14-all.xml"].'
        )
    folder = Path(app.__file__).parent / "data"
    shipped = sorted(str(path.relative_to(folder)) for path in folder.rglob("*.xml"))
    sources: list[Any] = []
    for file in files:
        # A file that includes others must be opened by name, for them to be found.
        text = read_text(file) if isinstance(file, Path) else "<Include"
        sources.append(str(file) if "<Include" in text else StringIO(text))
    try:
        with about("system.forcefield"), reading("OpenMM force-field XML"):
            force_field = app.ForceField(*sources)
    except InputError:
        for file in files:
            if isinstance(file, str) and file not in shipped:
                raise InputError(
                    f'system.forcefield: "{file}" is neither a file nor one that OpenMM ships. '
                    + suggest(file, shipped)
                ) from None
        raise
    topology, atoms = structure.topology, structure.atoms
    if topology is None or atoms is None:
        raise InputError("it has bytes that are not text. Save it again as PDB or mmCIF.")

    def create(**options: Any) -> Any:
        try:
            return force_field.createSystem(topology, **options)
        except ValueError as error:
            advice = "Complete the residue, or add a force field that has it."
            if "H" not in atoms.elements:
                advice = "The structure has no hydrogens: add them, with PDBFixer for example."
            raise InputError(f"{one_line(error)}. {advice}") from None

    return Source("pdb", topology, atoms, create, structure)


def _serialized(text: str, structure: Structure | None) -> Source:
    with reading("a serialized OpenMM System"):
        system = openmm.XmlSerializer.deserialize(text)
    named = (
        structure if structure and len(structure.positions) == system.getNumParticles() else None
    )
    topology = bare.topology_of(system)
    atoms = atoms_of(topology)
    if named and named.atoms:
        atoms = replace(named.atoms, elements=atoms.elements, bonds=atoms.bonds)

    def create(constraints: Any, hydrogenMass: Any, **_: Any) -> Any:
        if hydrogenMass:
            raise InputError("a serialized System has its own masses. Remove system.hydrogen_mass.")
        if constraints is not None:
            bare.constrain_hydrogens(system, np.array(atoms.elements) == "H")
        return system

    if system.usesPeriodicBoundaryConditions():
        topology.setPeriodicBoxVectors(system.getDefaultPeriodicBoxVectors())
    return Source("system", topology, atoms, create)
