"""Small boxes of water, and OpenMM's Ewald sum on a fine mesh as the judge of their forces."""

import random
from functools import cache

import numpy as np
import openmm
from molecules import openmm_terms, with_system
from openmm import app, unit
from support import JOBS

from hpcdyn.io.boxes import nearest_image

ROOT_2 = 2**0.5
SHAPES = {
    "cube": 1.9 * np.eye(3),
    "dodecahedron": 2.3 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, ROOT_2 / 2]]),
    "octahedron": 2.1 / 3 * np.array([[3, 0, 0], [1, 2 * ROOT_2, 0], [-1, ROOT_2, 6**0.5]]),
    "small": 1.5 * np.eye(3),
    "tiny": 1.2 * np.eye(3),
}
LANGEVIN = {"timestep": "2 fs", "friction": "1/ps"}


def remove_clashes(contents, box):
    """OpenMM leaves some across the faces of the box."""
    atoms = [
        atom for atom in contents.topology.atoms() if atom.element and atom.element.mass._value > 4
    ]
    x = np.array(contents.positions._value)[[atom.index for atom in atoms]]
    i, j = np.triu_indices(len(x), 1)
    close, removed = np.linalg.norm(nearest_image(x[i] - x[j], box), axis=1) < 0.24, {}
    for pair in zip(i[close], j[close], strict=True):
        residues = [atoms[n].residue for n in pair]
        if not removed.keys() & residues:
            removed |= dict.fromkeys([r for r in residues if r.name == "HOH"][:1])
    contents.delete(list(removed))


@cache
def _built(files, model, shape, peptide, salt, options):
    field, contents = app.ForceField(*files), app.Modeller(app.Topology(), [])
    if peptide:
        structure = app.PDBFile(str(JOBS / "alanine-dipeptide.pdb"))
        contents.add(structure.topology, structure.positions)
    edges = [openmm.Vec3(*edge) for edge in SHAPES[shape]]
    random.seed(1)  # which places the ions
    contents.addSolvent(field, model=model, boxVectors=edges, ionicStrength=salt * unit.molar)
    remove_clashes(contents, SHAPES[shape])
    usual = {"nonbondedCutoff": 0.7 if shape == "small" else 0.8, "constraints": app.HBonds}
    system = field.createSystem(
        contents.topology, app.PME, removeCMMotion=False, **usual | dict(options)
    )
    return openmm.XmlSerializer.serialize(system), contents.positions


def solvated(*files, model="tip3p", shape="small", peptide=False, salt=0, change=None, **options):
    """A job. ``change`` may alter the System, and ``options`` are those of createSystem."""
    key = files or (f"{model}.xml",), model, shape, peptide, salt, tuple(options.items())
    text, positions = _built(*key)
    system = openmm.XmlSerializer.deserialize(text)
    if change:
        change(system)
    job = with_system({"topology": system, "positions": positions}) | {"dynamics": LANGEVIN}
    return job if peptide else job | {"colvars": {"d": {"distance": [1, 61]}}}


def nonbonded_force(system):
    return next(f for f in system.getForces() if isinstance(f, openmm.NonbondedForce))


def converged(molecule, positions, box=None):
    """The energy and the forces, with errors thirty times smaller than by default."""
    system = openmm.XmlSerializer.deserialize(molecule.serialized)
    box = molecule.box if box is None else box
    system.setDefaultPeriodicBoxVectors(*box)
    force = nonbonded_force(system)
    alpha = 3.5 / force.getCutoffDistance()._value
    force.setPMEParameters(alpha, *(int(5 * alpha * edge) for edge in np.linalg.norm(box, axis=1)))
    energies, forces = openmm_terms(system, positions)
    return energies.sum(), forces * (molecule.masses > 0)
