"""Gives a PDB or mmCIF structure its parameters, from OpenMM's residue templates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from io import StringIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from openmm import app, unit

from hpcdyn.errors import InputError, about, one_line, suggest
from hpcdyn.io.atoms import atoms_of
from hpcdyn.io.libraries import reading
from hpcdyn.io.structures import Structure
from hpcdyn.io.text import read_text
from hpcdyn.io.unwrapping import Gathering, Unwrapping
from hpcdyn.results import Diagnostic
from hpcdyn.systems.source import Remarks, TopologySource

_SHIPPED = Path(app.__file__).parent / "data"


def load_force_field(files: Sequence[Path | str], remarks: Remarks) -> Any:
    if not files:
        raise InputError(
            'a PDB file holds no parameters. Add system.forcefield, such as ["amber14-all.xml"].'
        )
    shipped = sorted(str(path.relative_to(_SHIPPED)) for path in _SHIPPED.rglob("*.xml"))
    is_shipped = all(file in shipped and not Path(file).is_file() for file in files)
    sources: list[Any] = []
    for file in files:
        # A file that includes others must be opened by name, for them to be found.
        text = read_text(file) if isinstance(file, Path) else "<Include"
        sources.append(str(file) if "<Include" in text else StringIO(text))
    try:
        with about("system.forcefield"), reading("OpenMM force-field XML"):
            _check_scripts(files, remarks)
            return _shipped_force_field(*files) if is_shipped else app.ForceField(*sources)
    except InputError:
        for file in files:
            if isinstance(file, str) and file not in shipped:
                raise InputError(
                    f'system.forcefield: "{file}" is neither a file nor one that OpenMM ships. '
                    + suggest(file, shipped)
                ) from None
        raise


@lru_cache(maxsize=4)
def _shipped_force_field(*names: str) -> Any:
    """Parsing takes up to seconds, and one job may need it several times. It is never changed."""
    return app.ForceField(*names)


def from_templates(
    structure: Structure, files: Sequence[Path | str], remarks: Remarks
) -> TopologySource:
    force_field = load_force_field(files, remarks)
    structure = _with_cut_disulfides(structure)
    topology, atoms = structure.topology, structure.atoms
    if topology is None or atoms is None:
        raise InputError("it has bytes that are not text. Save it again as PDB or mmCIF.")

    def create(**options: Any) -> Any:
        try:
            return force_field.createSystem(topology, **options)
        except ValueError as error:
            advice = "Complete it with system.prepare = true, or add a force field that has it."
            if "H" not in atoms.elements:
                advice = (
                    "The structure has no hydrogens. Set system.prepare = true to add them, or run "
                    "`hpcdyn prepare` on the file."
                )
            raise InputError(f"{one_line(error)}. {advice}") from None

    # OpenMM's own implicit solvents are scripts.
    kinds = [type(generator).__name__ for generator in force_field.getGenerators()]
    has_solvent = any(re.search("GBSA|CustomGB", text) for text in kinds + force_field._scripts)
    return TopologySource("pdb", topology, atoms, create, structure, has_solvent=has_solvent)


def _with_cut_disulfides(structure: Structure) -> Structure:
    """OpenMM finds disulfides by distance, and so misses one that the box cuts."""
    atoms, topology = structure.atoms, structure.topology
    if atoms is None or structure.box is None or atoms.names.count("SG") < 2:
        return structure
    unwrapping = Unwrapping(atoms.bonds, len(atoms))
    gathering: Gathering = "touching" if structure.cell == "box" else "never"
    whole = unwrapping.whole(structure.positions, structure.box, gathering)
    if np.array_equal(whole, structure.positions):
        return structure
    count, known = topology.getNumBonds(), {frozenset(bond) for bond in topology.bonds()}
    topology.createDisulfideBonds(whole * unit.nanometer)
    topology._bonds[count:] = [b for b in topology._bonds[count:] if frozenset(b) not in known]
    return replace(structure, atoms=replace(atoms, bonds=atoms_of(topology).bonds))


def _documents(files: Sequence[Path | str]) -> Iterator[tuple[Path, ElementTree.Element]]:
    """The user's own XML files, with those that they include."""
    paths = [
        Path(file).resolve() for file in files if isinstance(file, Path) or Path(file).is_file()
    ]
    for path in paths:
        root = ElementTree.fromstring(read_text(path).strip())
        yield path, root
        for name in (included.attrib["file"] for included in root.findall("Include")):
            found = next(filter(Path.is_file, (path.parent / name, Path(name))), None)
            if found and found.resolve() not in paths:
                paths.append(found.resolve())


def _code_in(root: ElementTree.Element) -> set[str]:
    """All that OpenMM runs as Python: scripts, and one attribute that it evaluates."""
    scripts = [node.text for node in root if node.tag in ("Script", "InitializationScript")]
    flags = [node.get("useDispersionCorrection") for node in root]
    return {text.strip() for text in scripts + flags if text} - {"", "True", "False", "0", "1"}


def _is_shipped(code: str) -> bool:
    line = max(re.split(r"[\n<>&]", code), key=len).encode()
    return any(
        line in path.read_bytes() and code in _code_in(ElementTree.parse(path).getroot())
        for path in _SHIPPED.rglob("*.xml")
    )


def _check_scripts(files: Sequence[Path | str], remarks: Remarks) -> None:
    for path, root in _documents(files):
        if not all(map(_is_shipped, _code_in(root))):
            message = (
                f"The force field {path.name} holds Python code, which OpenMM has run with your "
                "rights. Read it, and use the file only if you trust its source."
            )
            remarks.warnings.append(Diagnostic("force-field-script", message))
