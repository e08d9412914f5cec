"""Biases and recording as OpenMM's own forces, beside the kernels' on the same platform."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from solvated import solvated
from support import DIPEPTIDE, changed, plan_for

from hpcdyn.colvars.colvar import Colvar, Linear
from hpcdyn.engines import Record, Restraint, TableBias, start_engine
from hpcdyn.engines.openmm.expressions import can_express
from hpcdyn.engines.openmm.python_bias import BiasForce
from hpcdyn.kernels.splines import interpolate

PLATFORM = os.environ.get("HPCDYN_TEST_PLATFORM", "Reference")
COLVARS = DIPEPTIDE["colvars"] | {
    "reach": {"distance": ["resid 1", "resid 3"]},
    "bend": {"angle": [2, 9, 19]},
    "mixed": "sin(phi)*reach + sqrt(abs(bend - 3))/exp(cos(psi)) + min(reach, 1)",
    "size": {"gyration": "all"},
}
STATES = {"A": {"psi": ["170 deg", "55 deg"]}, "B": {"reach": ["0 nm", "0.43 nm"]}}
GRID = np.linspace(-np.pi, np.pi, 12, endpoint=False)
BIASES = [
    Restraint(0, 80.0, np.array([2.9, -1.0]), speed=np.array([20.0, -5.0])),
    Restraint(4, 50.0, 1.0),
    Restraint(6, 30.0, 0.2),
    TableBias(
        (1, 3),
        interpolate(9 * np.sin(GRID[:, None] + GRID[:7]), [-3, 1], [2 * np.pi, 2], [True, False]),
    ),
    TableBias((2,), interpolate(20 * np.arange(5.0) ** 2, [0.3], [0.17], [False])),
]


@cache
def setup_for(integrator):
    dynamics = {"integrator": integrator, "timestep": "1 fs", "diffusion": "1e-16 nm^2/ps"}
    changes = {"system.engine": "openmm", "system.platform": PLATFORM, "system.precision": "double"}
    job = changed(DIPEPTIDE, changes) | {"colvars": COLVARS, "states": STATES, "dynamics": dynamics}
    setup = plan_for(job).setup
    weighted = Colvar("sum", Linear((0, 2), np.array([3.0, 0.4]), np.array([0.5, -2.0])))
    return replace(setup, colvars=replace(setup.colvars, members=(*setup.colvars, weighted)))


def run(setup, native, steps, **options):
    engine = start_engine(setup)
    engine.prefers_native = native
    walkers = engine.walkers(engine.geometry.constrained(setup.system.copies(2)), 1, 0)
    return engine.run(walkers, steps, **options), walkers


@pytest.mark.parametrize("integrator", ["verlet", "brownian"])
def test_a_native_run_needs_no_python_and_is_the_same(integrator, monkeypatch):
    setup = setup_for(integrator)
    record = Record(2, (4, 0, 3), tuple(setup.states.values()), start=True)
    theirs, expected = run(setup, False, 151, biases=BIASES, record=record)
    monkeypatch.setattr(BiasForce, "__call__", None)
    monkeypatch.setattr(type(start_engine(setup)), "_record", None)
    ours, found = run(setup, True, 151, biases=BIASES, record=record)
    assert found.positions == pytest.approx(expected.positions, abs=1e-6)
    assert ours.values == pytest.approx(theirs.values, abs=1e-4)
    assert ours.boundary_energies == pytest.approx(theirs.boundary_energies, abs=1e-2)
    assert np.array_equal(ours.state_mask, theirs.state_mask)
    assert np.abs(ours.work).min() > 1
    assert integrator == "brownian" or len(np.unique(ours.state_mask)) > 1


def test_it_is_the_same_in_a_box_with_constraints_and_virtual_sites():
    changes = {"system.engine": "openmm", "system.platform": PLATFORM, "system.precision": "double"}
    job = changed(
        solvated(model="tip4pew", ewaldErrorTolerance=0.02),
        changes | {"dynamics.integrator": "verlet"},
    )
    setup = plan_for(job | {"colvars": {"d": {"distance": [1, 201]}}}).setup
    options = {"biases": [Restraint(0, 900.0, 0.3, 2.0)], "record": Record(1, (0,))}
    ours, theirs = (run(setup, native, 5, **options)[0] for native in (True, False))
    assert ours.values == pytest.approx(theirs.values, abs=1e-6)
    assert ours.work == pytest.approx(theirs.work, rel=1e-5)


def test_what_openmm_cannot_express_is_left_to_the_kernels():
    setup = setup_for("verlet")
    molecule, colvars = setup.system, setup.colvars
    skewed = replace(molecule, box=np.array([[3, 0, 0], [0, 3, 0], [1.5, 1.5, 2.1]]))
    assert [can_express(molecule, colvars, [n]) for n in range(6)] == [True] * 5 + [False]
    assert [can_express(skewed, colvars, [n]) for n in range(4)] == [True, True, False, False]
    options = {"biases": [Restraint(5, 900.0, 0.2, 1.0)], "record": Record(1, (5,))}
    ours, theirs = (run(setup, native, 5, **options)[0] for native in (True, False))
    assert ours.values == pytest.approx(theirs.values, abs=1e-9)
