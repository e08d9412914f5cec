"""Colvars in triclinic boxes, against a search over the images."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from MDAnalysis.lib.distances import calc_angles, calc_dihedrals
from support import DIPEPTIDE, INSTRUCTION_SETS, plan_for

from hpcdyn.engines.geometry import Geometry

COLVARS = {
    "distance": {"distance": [1, 2]},
    "angle": {"angle": [1, 2, 3]},
    "dihedral": {"dihedral": [1, 2, 3, 4]},
    "contacts": {"contacts": [[1], [2]], "radius": "2 nm"},
}
DODECAHEDRON = (6, 6, 18**0.5), (0, 0.5, 0.5)
OCTAHEDRON = (6, 32**0.5, 24**0.5), (1 / 3, -1 / 3, 0.5)


@cache
def setup():
    return plan_for(DIPEPTIDE | {"colvars": COLVARS}).setup


def nearest_images(vectors, box):
    """Every image that is no longer than half the box's diagonal is tried."""
    reach = np.linalg.norm(np.diag(box)) / 2
    counts = np.ceil(reach * np.linalg.norm(np.linalg.inv(box), axis=0) + 0.5).astype(int)
    shifts = np.array(list(product(*(range(-n, n + 1) for n in counts)))) @ box
    images = (vectors - np.round(vectors @ np.linalg.inv(box)) @ box)[:, None] + shifts
    return images[np.arange(len(vectors)), (images**2).sum(axis=2).argmin(axis=1)]


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
@pytest.mark.parametrize(("precision", "tolerance"), [("single", 2e-3), ("double", 1e-5)])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.tuples(*[st.floats(1, 8)] * 3), st.tuples(*[st.floats(-1.5, 1.5)] * 3))
@example(*DODECAHEDRON)
@example(*OCTAHEDRON)
def test_colvars_take_the_nearest_image(instruction_set, precision, tolerance, heights, tilts):
    box = np.diag(np.array(heights, float))
    box[1, 0], box[2, 0], box[2, 1] = np.multiply(tilts, [heights[0], heights[0], heights[1]])
    system = replace(setup().system, box=box)
    geometry = Geometry(replace(setup(), system=system, instruction_set=instruction_set), precision)
    points = np.random.default_rng(1).uniform(-10, 10, (system.size, 21))
    atoms = points[:12].T.reshape(-1, 4, 3)
    arms = nearest_images(np.diff(atoms, axis=1).reshape(-1, 3), box).reshape(-1, 3, 3)
    chain = [np.zeros((len(arms), 3)), *arms.cumsum(axis=1).swapaxes(0, 1)]
    length = np.linalg.norm(arms[:, 0], axis=1)

    distance, angle, dihedral, contacts = geometry.measure(points, range(4))
    assert distance == pytest.approx(length, abs=tolerance)
    assert angle == pytest.approx(calc_angles(*chain[:3]), abs=tolerance)
    assert (
        np.abs(np.exp(1j * dihedral) - np.exp(1j * calc_dihedrals(*chain))).max() < 10 * tolerance
    )
    assert contacts == pytest.approx(1 / (1 + (length / 2) ** 6), abs=tolerance)
    assert geometry.gradient(points, 0)[3:6] == pytest.approx(arms[:, 0].T / length, abs=tolerance)
    slope = -6 * (length / 2) ** 6 * contacts**2 / length**2
    assert geometry.gradient(points, 3)[3:6] == pytest.approx(slope * arms[:, 0].T, abs=tolerance)
