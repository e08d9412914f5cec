"""Constant pressure, on both engines."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
import pytest
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from molecules import with_system
from solvated import solvated
from support import (
    DIPEPTIDE,
    KT,
    assert_agrees,
    assert_mean,
    changed,
    codes,
    engine_for,
    plan_for,
    refusal,
    stop_at,
    thermal,
    whole,
)

import hpcdyn
from hpcdyn import RunError
from hpcdyn.engines import Record, Restraint
from hpcdyn.engines.barostat import volumes_of
from hpcdyn.engines.dynamics import BAR
from hpcdyn.sampling import volume

ENGINES = ["lanes", "openmm"]
BARS = 10


def gas(engine="lanes", cutoff=0.5, barostat=None, **tables):
    """Four rigid dumbbells that do not interact."""
    system, pairs = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*2.7 * np.eye(3))
    pairs.setNonbondedMethod(pairs.PME)
    pairs.setCutoffDistance(cutoff)
    pairs.setEwaldErrorTolerance(0.1)  # no charges need any better
    for atom in range(8):
        system.addParticle(12)
        pairs.addParticle(0, 0.1, 0)
        if atom % 2:
            system.addConstraint(atom - 1, atom, 0.15)
    for force in filter(None, [pairs, barostat]):
        system.addForce(force)
    positions = [[f"{0.15 * (n % 2)} nm", f"{0.6 * (n // 2)} nm", "0 nm"] for n in range(8)]
    job = with_system({"topology": system, "positions": positions, "engine": engine})
    job["dynamics"] = {"timestep": "20 fs", "friction": "2/ps", "pressure": f"{BARS} bar"}
    return changed(job | {"colvars": {"d": {"distance": [1, 3]}}}, tables)


@pytest.mark.parametrize("name", [ENGINES[0], pytest.param(ENGINES[1], marks=pytest.mark.slow)])
def test_an_ideal_gas_has_the_exact_volumes(name):
    """P V / kT follows a gamma distribution, whose shape is the number of molecules plus one."""
    engine = engine_for(gas(name))
    walkers, dynamics = thermal(engine, 12, 0), replace(engine.setup.dynamics, barostat_steps=1)
    boxes = engine.run(walkers, 300, dynamics=dynamics, record=Record(5)).boxes[10:]
    reduced = volumes_of(boxes.T.reshape(12, 3, 3, -1).transpose(1, 2, 0, 3)) * BARS * BAR / KT
    assert_mean(reduced.mean(axis=1), 5)
    assert_mean(np.mean(reduced**2, axis=1), 30)


@pytest.mark.slow
def test_a_bias_counts_in_the_volume():
    """Springs bind the four molecules, which then count as one."""
    links = {f"d{atom}": {"distance": [atom, atom + 2]} for atom in (1, 3, 5)}
    engine = engine_for(gas(cutoff=0.3, **{"dynamics.pressure": "2 bar"}) | {"colvars": links})
    walkers, dynamics = thermal(engine, 8, 0), replace(engine.setup.dynamics, barostat_steps=3)
    springs = [Restraint(n, 200.0, 0.3) for n in range(3)]
    boxes = engine.run(walkers, 1800, dynamics=dynamics, biases=springs, record=Record(30)).boxes
    assert_mean(np.prod(boxes[10:, ::4], axis=1).mean(axis=0) * 2 * BAR / KT, 2)


@pytest.mark.parametrize("name", ENGINES)
def test_frames_and_work_do_not_depend_on_where_the_moves_fall(name):
    engine = engine_for(gas(name, **{"dynamics.friction": "0/ps"}))
    dynamics, pull = replace(engine.setup.dynamics, barostat_steps=10), Restraint(0, 9.0, 0.5, 0.3)
    runs = []
    for interval, thinning in (1, 1), (3, 2), (14, 1):
        walkers = replace(thermal(engine, 2, 0), step=4)
        record = Record(interval, (0,), positions=True, energies=True, thinning=thinning)
        runs.append(engine.run(walkers, 45, dynamics=dynamics, biases=[pull], record=record))
        assert walkers.step == 49
    every, third, seldom = runs
    assert len(np.unique(every.boxes[:, 0])) > 3
    assert every.work == pytest.approx(every.energies[-1, 2])
    assert third.positions == pytest.approx(every.positions[5::6])
    for name in "values", "energies", "boxes":
        assert getattr(third, name) == pytest.approx(getattr(every, name)[2::3])
        assert getattr(seldom, name) == pytest.approx(getattr(every, name)[13::14])
    stretches = every.values[:, 0] - 0.5 - 0.3 * 0.02 * np.arange(1, 46)[:, None]
    assert every.energies[:, 1] == pytest.approx(4.5 * stretches**2, abs=1e-6)


@pytest.mark.parametrize("name", ENGINES)
def test_colvars_take_their_images_in_the_walker_s_box(name):
    engine = engine_for(gas(name))
    walkers = thermal(engine, 2, 0)
    walkers.positions[[7, 10]] = 2.5
    walkers.boxes[..., 1] *= 1.2
    walkers.velocities[:] = 0
    values = engine.run(walkers, 1, record=Record(1, (0,), start=True)).values[:, 0]
    assert values == pytest.approx(np.array([[0.2, 0.74]] * 2), abs=0.01)


def test_sampling_resumes_with_the_same_bits_and_writes_each_frame_s_box(here):
    job = gas(
        sample={"trajectories": 2, "duration": "40 ps", "interval": "1 ps", "positions": True}
    )
    result, polls = whole(job, Path("whole.h5"))
    stop_at(Path("out.h5"), job, polls // 2)
    assert hpcdyn.run(job, "out.h5", resume=True).results == result.results
    with TRRFile("out.frames/trajectory-0002.trr") as file:
        volumes = [np.linalg.det(frame.box) for frame in file]
    assert volumes == pytest.approx(result.arrays["volume"][1], rel=1e-5)
    assert result["density"].value == pytest.approx(np.mean(96 / result.arrays["volume"][:]))


@pytest.mark.slow
def test_a_method_at_constant_volume_equilibrates_first_and_resumes(here, monkeypatch):
    monkeypatch.setattr(volume, "FEWEST_ROUNDS", 4)
    sample = {"trajectories": 1, "duration": "2 ps", "equilibration": "0 ps"}
    job = gas(sample=sample, **{"dynamics.integrator": "verlet", "dynamics.pressure": "1 bar"})
    result, polls = whole(changed(job, {"dynamics.timestep": "5 fs"}))
    assert any("volume was then fixed" in note for note in result.notes)
    assert np.linalg.det(result["box"].value) == pytest.approx(4 * KT / BAR, rel=0.6)
    assert result.arrays["series/d"][0, 0] == pytest.approx(0.6, abs=0.4)
    assert "density" not in result.results
    stop_at(Path("out.h5"), changed(job, {"dynamics.timestep": "5 fs"}), polls // 2)
    resumed = hpcdyn.run(changed(job, {"dynamics.timestep": "5 fs"}), "out.h5", resume=True)
    assert (resumed.results, resumed.run["resumed_steps"] > 0) == (result.results, True)


def test_a_volume_that_has_not_settled_is_a_warning(monkeypatch):
    monkeypatch.setattr(volume, "MOST_ROUNDS", 1)
    job = gas(sample={"trajectories": 1, "duration": "1 ps"}, **{"dynamics.friction": "0/ps"})
    assert "not-equilibrated" in codes(hpcdyn.run(changed(job, {"dynamics.pressure": "0 bar"})))


@pytest.mark.parametrize("name", ENGINES)
def test_a_box_that_shrinks_under_the_cutoff_is_an_error(name):
    engine = engine_for(gas(name, cutoff=1.3, **{"dynamics.pressure": "100 bar"}))
    with pytest.raises(RunError, match="twice the cutoff"):
        thermal(engine, 1, 2000)


def test_a_system_s_own_barostat_gives_the_pressure():
    job = gas(barostat=openmm.MonteCarloBarostat(3, 300))
    assert plan_for(job).setup.dynamics.pressure == pytest.approx(BARS * BAR)
    del job["dynamics"]["pressure"]
    assert plan_for(job).setup.dynamics.pressure == pytest.approx(3 * BAR)


@pytest.mark.parametrize(("written", "bars"), [("1 atm", 1.01325), ("2 MPa", 20), ("1 kbar", 1e3)])
def test_a_pressure_takes_the_usual_units(written, bars):
    pressure = plan_for(gas(**{"dynamics.pressure": written})).setup.dynamics.pressure
    assert pressure * 1e3 / 6.02214076e23 / 1e-27 == pytest.approx(1e5 * bars)  # in Pa


def test_a_pressure_needs_a_box_and_a_unit():
    assert "no box" in refusal(changed(DIPEPTIDE, {"dynamics.pressure": "1 bar"}))
    assert '"1 bar"' in refusal(gas(**{"dynamics.pressure": 1}))


@pytest.mark.slow
def test_tip3p_has_its_density():
    """GROMACS gives 0.983 +- 0.003 g/cm^3, in benchmarks/liquid.py."""
    job = solvated(shape="cube") | {"sample": {"trajectories": 4, "duration": "20 ps"}}
    result = hpcdyn.run(
        changed(job, {"dynamics.pressure": "1 bar", "sample.equilibration": "8 ps"})
    )
    assert_agrees(result["density"], 0.983 / 1.66054e-3, 0.003 / 1.66054e-3)
    assert result["density"].error < 6
