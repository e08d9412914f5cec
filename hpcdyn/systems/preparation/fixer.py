"""PDBFixer, kept off the network and given restraints; and its templates of residues."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from io import StringIO
from types import SimpleNamespace
from typing import Any

import numpy as np
import openmm
from openmm import app
from pdbfixer import PDBFixer

from hpcdyn.arrays import Floats
from hpcdyn.io.structures import in_nm
from hpcdyn.systems.preparation.components import DraftStructure, Site, as_quantity

# PDBFixer's own repulsion lets atoms overlap. This one is finite too, so that they can still pass.
REACH = 0.32  # nm
_REPULSION = f"150*C*(1 - r/{REACH})^2"  # kJ/mol; PDBFixer turns C up in steps
HEAVY = 50.0  # amu, which keeps PDBFixer's 5 fs steps stable under the restraints


@dataclass(frozen=True, eq=False)
class ResidueTemplate:
    """The heavy atoms of a standard residue."""

    elements: dict[str, str]
    positions: dict[str, Floats]
    bonds: list[tuple[str, str]]


@cache
def template_of(name: str) -> ResidueTemplate:
    if name == "NH2":
        return ResidueTemplate({"N": "N"}, {"N": np.zeros(3)}, [])
    pdb = app.PDBFile(_template_file(name))
    atoms = list(pdb.topology.atoms())
    return ResidueTemplate(
        {atom.name: atom.element.symbol for atom in atoms},
        dict(zip((atom.name for atom in atoms), in_nm(pdb.positions), strict=True)),
        [(one.name, other.name) for one, other in pdb.topology.bonds()],
    )


def _template_file(name: str) -> StringIO:
    return StringIO((files("pdbfixer") / "templates" / f"{name}.pdb").read_text())


class OfflineFixer(PDBFixer):  # type: ignore[misc]
    """New atoms start ``scatter`` nm from where PDBFixer puts them.

    ``restraints`` makes an OpenMM force, given each atom's number.
    """

    def __init__(
        self,
        contents: DraftStructure,
        restraints: Callable[[dict[Site, int]], Any],
        platform: Any,
        random: np.random.Generator,
        scatter: float,
    ) -> None:
        super().__init__(pdbfile=_template_file("GLY"), platform=platform)  # it must read a file
        self._contents, self._restraints = contents, restraints
        self._random, self._scatter = random, scatter
        self.topology, self.positions = contents.in_openmm()
        for residue in list(self.topology.residues())[
            sum(bool(r.atoms) for r in contents.polymers) :
        ]:
            residue.name = "other"  # so that a free amino acid is left as it is
        self.missingResidues: dict[tuple[int, int], list[str]] = {}
        for chain, piece in enumerate(contents.pieces):
            present = 0
            for residue in piece:
                if not residue.atoms:
                    self.missingResidues.setdefault((chain, present), []).append(residue.name)
                present += bool(residue.atoms)

    def build_heavy_atoms(self) -> None:
        """Adds to the contents what their chains lack."""
        self.findMissingAtoms()
        if self.missingResidues or self.missingAtoms or self.missingTerminals:
            self.addMissingAtoms(seed=int(self._random.integers(1, 2**31)))
            self._contents.take(self.topology, self.positions)

    def _downloadCCDDefinition(self, residueName: str) -> None:
        """Every look-up of an unknown residue comes here, and would go on to the PDB's server."""

    def _addAtomsToTopology(self, heavyAtomsOnly: bool, omitUnknownMolecules: bool) -> Any:
        topology, positions, new, old = super()._addAtomsToTopology(
            heavyAtomsOnly, omitUnknownMolecules
        )
        moved = in_nm(positions)
        moved[[atom.index for atom in new]] += self._random.normal(0, self._scatter, (len(new), 3))
        return topology, as_quantity(moved), new, old

    def _createForceField(self, newTopology: Any, water: bool) -> Any:
        force_field = super()._createForceField(newTopology, water)

        def restrained(topology: Any) -> Any:
            system = force_field.createSystem(topology)
            for atom in range(system.getNumParticles()):
                system.setParticleMass(atom, HEAVY)
            for number, force in reversed(list(enumerate(system.getForces()))):
                if isinstance(force, openmm.PeriodicTorsionForce):
                    system.removeForce(number)  # whose poles trap the minimiser, far from a minimum
                elif isinstance(force, openmm.CustomNonbondedForce):
                    force.setEnergyFunction(_REPULSION)
                    force.setNonbondedMethod(force.CutoffNonPeriodic)
                    force.setCutoffDistance(REACH)
            residues = zip(self._contents.polymers, topology.residues(), strict=True)
            numbers = {(ours, a.name): a.index for ours, theirs in residues for a in theirs.atoms()}
            system.addForce(self._restraints(numbers))
            return system

        return SimpleNamespace(createSystem=restrained)
