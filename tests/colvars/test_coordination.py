"""Contacts with a cutoff, which keep a list of neighbours."""

import numpy as np
import pytest
from MDAnalysis.lib.distances import calc_bonds, distance_array
from MDAnalysis.lib.mdamath import triclinic_box
from solvated import SHAPES, solvated
from support import DIPEPTIDE, changed, engine_for, refusal, thermal

from hpcdyn import kernels
from hpcdyn.engines import Record, Restraint

RADIUS, CUTOFF = 0.32, 0.55


def coordination(*selections):
    return {"n": {"contacts": [*selections], "radius": f"{RADIUS} nm", "cutoff": f"{CUTOFF} nm"}}


def counted(distances):
    terms, floor = (1 / (1 + (r / RADIUS) ** 6) for r in (distances, CUTOFF))
    return np.sum(np.maximum(terms - floor, 0)) / (1 - floor)


def test_the_count_stays_right_as_waters_diffuse_and_the_box_breathes():
    oxygens = list(range(4, 270, 3))
    job = changed(solvated(nonbondedCutoff=0.6), {"dynamics.pressure": "1 bar"})
    engine = engine_for(job | {"colvars": coordination([1], oxygens)})
    record, squeeze = Record(40, colvars=(0,), positions=True), Restraint(0, 20.0, 8.0)
    frames = engine.run(thermal(engine, 1, 0), 1000, biases=[squeeze], record=record)
    for (value,), positions, box in zip(frames.values, frames.positions, frames.boxes, strict=True):
        x, cell = positions.reshape(-1, 3), triclinic_box(*box.reshape(3, 3))
        distances = distance_array(x[:1], x[np.array(oxygens) - 1], cell)
        assert value == pytest.approx(counted(distances), abs=1e-4)
    assert np.abs(frames.positions[-1] - frames.positions[0]).max() > 0.3


def test_the_gradient_matches_finite_differences_whatever_was_measured_before():
    job = DIPEPTIDE | {"colvars": coordination("all")}
    engine, step = engine_for(changed(job, {"system.precision": "double"})), 1e-6 * np.eye(66)
    point = thermal(engine, 1).positions
    engine.geometry.measure(3 * point, [0])
    slopes = engine.geometry.gradient(point, 0)[:, 0]
    ahead, behind = (engine.geometry.measure(point + s, [0])[0] for s in (step, -step))
    assert slopes == pytest.approx((ahead - behind) / 2e-6, abs=1e-5)


@pytest.mark.parametrize("shape", ["cube", "dodecahedron", "octahedron"])
def test_the_bins_find_every_pair_once_in_each_lane(shape):
    """The box is wide enough for bins, the groups overlap, and the atoms lie in many images."""
    box, rng = 4 * SHAPES[shape], np.random.default_rng(1)
    module = kernels.for_molecules(kernels.preferred(), "double")
    first, second = np.arange(500, 900), np.arange(800)
    colvar = module.Coordination(first, second, RADIUS, CUTOFF, module.Cell(box))
    points = rng.uniform(-2, 2, (3, 900, 3)) @ box
    values, unused = np.empty((1, 1, 3)), np.empty((1, 0, 3))
    recorder = module.Recorder(
        1, 1, module.ColvarSet([colvar], [0]), [0], module.States([0], [], []), values,
        unused.astype(np.uint8), unused, unused, unused,
    )  # fmt: skip
    batch = np.ascontiguousarray(points.reshape(3, -1).T)
    module.MonteCarlo(np.ones(2700), 1, False).measure(recorder, batch, 0)
    chosen = np.zeros((900, 900), bool)
    chosen[np.ix_(first, second)] = True
    i, j = np.nonzero(np.triu(chosen | chosen.T, 1))
    for value, x in zip(values.ravel(), points, strict=True):
        distances = calc_bonds(x[i], x[j], triclinic_box(*box))
        assert 5 < value == pytest.approx(counted(distances), abs=1e-3)


def test_a_cutoff_within_the_radius_is_refused():
    colvars = {"n": {"contacts": ["all"], "cutoff": "0.3 nm"}}
    assert "not above its radius" in refusal(DIPEPTIDE | {"colvars": colvars})
