"""The OpenMM engine beside the lanes engine, and the choice between them."""

import os
import subprocess
import sys

import numpy as np
import openmm
import pytest
from molecules import openmm_terms, with_system
from scipy import stats
from support import DIPEPTIDE, KT, MODEL, changed, engine_for, plan_for, refusal, thermal

import hpcdyn
from hpcdyn.engines import selection
from hpcdyn.engines.biases import PotentialFloor, Restraint
from hpcdyn.engines.openmm import platforms
from hpcdyn.engines.recording import Record
from hpcdyn.engines.walkers import Walkers
from hpcdyn.systems.molecules import build

PDB = DIPEPTIDE["system"]["topology"]


def both(changes):
    job = changed(DIPEPTIDE, changes | {"system.precision": "double"})
    return [engine_for(changed(job, {"system.engine": name})) for name in ("lanes", "openmm")]


def dipeptide_system():
    return openmm.XmlSerializer.deserialize(engine_for(DIPEPTIDE).system.serialized)


@pytest.mark.parametrize("constraints", ["none", "hbonds"])
@pytest.mark.parametrize("integrator", ["verlet", "nose-hoover"])
@pytest.mark.parametrize("extra", ["plain", "pulled", "floor"])
def test_deterministic_dynamics_is_the_same_on_both(integrator, constraints, extra):
    engines = both({"dynamics.integrator": integrator, "system.constraints": constraints})
    start = thermal(engines[0], 2, 50)
    floor = PotentialFloor(engines[0].evaluate(start.positions)[0].mean())
    options = {
        "plain": {},
        "pulled": {"biases": [Restraint(1, 300.0, np.array([1.0, 1.5]), speed=5.0)]},
        "floor": {"biases": [floor], "checked": False},
    }[extra]
    record = Record(10, (0, 1), positions=True, velocities=True, energies=True, start=True)
    ours, theirs = (
        engine.run(
            Walkers(start.positions.copy(), start.velocities.copy(), 1, 0),
            43,
            record=record,
            **options,
        )
        for engine in engines
    )
    for name in "values", "positions", "velocities", "energies", "boundary_energies":
        assert getattr(theirs, name) == pytest.approx(getattr(ours, name), abs=2e-3), name


@pytest.mark.parametrize(
    "changes",
    [
        {"system.constraints": "hbonds", "dynamics.timestep": "2 fs", "dynamics.friction": "20/ps"},
        {"dynamics.integrator": "brownian", "dynamics.friction": "1000/ps"},
    ],
    ids=["langevin", "brownian"],
)
def test_stochastic_dynamics_has_the_same_distributions_on_both(changes):
    samples = []
    for engine, count in zip(both(changes), (1000, 150), strict=True):
        positions = thermal(engine, count, 200).positions
        samples.append([engine.evaluate(positions)[0], *engine.geometry.measure(positions, [0, 1])])
    for ours, theirs in zip(*samples, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
@pytest.mark.parametrize("integrator", ["langevin", "brownian"])
def test_noise_follows_from_the_stream_the_trajectory_and_the_step(integrator, platform):
    changes = {"dynamics.integrator": integrator, "dynamics.friction": "5000/ps"}
    job = changed(DIPEPTIDE, changes | {"system.engine": "openmm", "system.platform": platform})
    engine = engine_for(job)

    def moves(stream, first, step, count=1):
        engine_for(job).evaluate(engine.system.copies(1))  # which opens a context of its own
        start = engine.system.copies(count)
        walkers = Walkers(start.copy(), 0 * start, stream, first, step)
        engine.run(walkers, 1)
        return (walkers.positions - start) * engine.system.root_masses

    together = moves(1, 0, 0, count=3)
    assert moves(1, 2, 0)[:, 0] == pytest.approx(together[:, 2], abs=1e-8)
    runs = np.hstack([together, moves(2, 0, 0), moves(3, 0, 0), moves(1, 3, 0), moves(1, 0, 1)])
    correlations = np.corrcoef(runs.T)[np.triu_indices(7, 1)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(engine.system.size)


def test_double_precision_is_given_on_openmm(monkeypatch):
    monkeypatch.setattr(platforms, "REFERENCE_ATOMS", 10)
    monkeypatch.setattr(platforms, "installed", lambda: ["Reference", "CPU"])
    engine = both({})[1]
    exact = openmm_terms(engine.system.serialized, engine.system.start)[0].sum()
    assert engine.evaluate(engine.system.copies(1))[0] == pytest.approx(exact, abs=1e-9)
    assert "much slower" in engine.setup.notes[-2]


@pytest.mark.parametrize(
    ("settings", "unused"),
    [
        ({"platform": "CPU"}, "platform"),
        ({"engine": "lanes", "platform": "CUDA"}, "platform"),
        ({"engine": "openmm", "platform": "CPU", "precision": "double"}, "precision"),
        ({"engine": "openmm", "platform": "Reference", "precision": "single"}, "precision"),
        ({"engine": "openmm", "platform": "CPU", "precision": "single"}, None),
        ({"engine": "openmm", "platform": "Reference"}, None),
    ],
)
def test_a_setting_without_effect_is_noted(settings, unused):
    notes = plan_for(DIPEPTIDE | {"system": DIPEPTIDE["system"] | settings}).setup.notes
    named = [note.split()[0] for note in notes if "has no effect" in note]
    assert named == ([f"system.{unused}"] if unused else [])


def test_a_thread_count_that_is_not_followed_is_noted(monkeypatch):
    monkeypatch.setenv("OPENMM_CPU_THREADS", "2")
    job = changed(DIPEPTIDE, {"system.engine": "openmm", "system.platform": "CPU"})
    assert "OPENMM_CPU_THREADS=2" in plan_for(job).setup.notes[-2]


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_pme_keeps_to_one_thread_from_python():
    script = """
import os, openmm
from hpcdyn.engines.openmm.platforms import open_context
system, charges = openmm.System(), openmm.NonbondedForce()
charges.setNonbondedMethod(charges.PME)
for charge in 1, -1:
    system.addParticle(1)
    charges.addParticle(charge, 0.3, 1)
system.addForce(charges)
context = open_context(system, openmm.VerletIntegrator(1e-3), "CPU")
context.setPositions([[0, 0, 0], [0.5, 0, 0]])
context.getState(getForces=True)
print(len(os.listdir("/proc/self/task")))
"""
    unset = {name: value for name, value in os.environ.items() if name != "OPENMM_CPU_THREADS"}
    by_default, on_one = (
        int(subprocess.check_output([sys.executable, "-c", script], env=environment))
        for environment in (unset, unset | {"OPENMM_CPU_THREADS": "1"})
    )
    assert by_default == on_one


def test_a_custom_force_goes_to_openmm_and_is_kept():
    system, wall = dipeptide_system(), openmm.CustomExternalForce("100*x^2")
    wall.addParticle(8)
    system.addForce(wall)
    job = with_system({"topology": system, "positions": PDB})
    engine, plain = engine_for(job), engine_for(DIPEPTIDE)
    assert engine.setup.engine_name == "openmm"
    assert "CustomExternalForce" in engine.setup.notes[-1]
    start = plain.system.copies(1)
    gain = engine.evaluate(start)[0] - plain.evaluate(start)[0]
    assert gain == pytest.approx(100 * start[24] ** 2, abs=1e-3)
    assert "CustomExternalForce" in refusal(changed(job, {"system.engine": "lanes"}))


@pytest.mark.parametrize("solvent", ["hct", "obc1", "gbn", "gbn2"])
def test_other_born_models_are_openmm_s_own(solvent):
    job = changed(DIPEPTIDE, {"system.solvent": solvent})
    by_file = changed(
        DIPEPTIDE, {"system.forcefield": ["amber99sbildn.xml", f"implicit/{solvent}.xml"]}
    )
    ours, theirs = (e.evaluate(e.system.copies(1))[0] for e in map(engine_for, (job, by_file)))
    assert plan_for(job).setup.engine_name == "lanes"
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_a_mistranslated_term_is_caught_before_the_run(monkeypatch):
    translate = build.translate
    monkeypatch.setattr(build, "translate", lambda system: translate(system)[1:])
    setup = plan_for(DIPEPTIDE).setup
    assert setup.engine_name == "openmm"
    assert "do not reproduce" in setup.notes[-1]


def test_a_gpu_is_taken_for_a_large_system_and_ranks_spread_over_devices(monkeypatch):
    monkeypatch.setattr(platforms, "installed", lambda: ["Reference", "CPU", "CUDA"])
    monkeypatch.setattr(platforms, "count_devices", lambda name: 2)
    assert plan_for(DIPEPTIDE).setup.engine_name == "lanes"
    assert platforms.choose_platform("auto", 5000) == "CUDA"
    devices = [platforms.properties("CUDA", "single", rank)["DeviceIndex"] for rank in range(4)]
    assert devices == ["0", "1", "0", "1"]
    monkeypatch.setattr(selection, "GPU_ATOMS", 10)
    monkeypatch.setattr("hpcdyn.job.planning.check_start", lambda engine: None)
    assert plan_for(DIPEPTIDE).setup.platform == "CUDA"


@pytest.mark.parametrize(("has_gpu", "chosen"), [(False, "CPU"), (True, "OpenCL")])
def test_opencl_on_a_cpu_is_taken_only_when_asked_for(has_gpu, chosen, monkeypatch):
    monkeypatch.setattr(platforms, "installed", lambda: ["Reference", "CPU", "OpenCL"])
    monkeypatch.setattr(platforms, "count_devices", lambda name: 1)
    monkeypatch.setattr(platforms, "opencl_has_gpu", lambda: has_gpu)
    assert platforms.choose_platform("auto", 5000) == chosen
    assert platforms.choose_platform("OpenCL", 5000) == "OpenCL"


def test_what_cannot_run_is_refused():
    assert "needs a molecule" in refusal(changed(MODEL, {"system.engine": "openmm"}))
    system = dipeptide_system()
    system.addForce(openmm.MonteCarloAnisotropicBarostat(openmm.Vec3(1, 1, 1), 300))
    assert "AnisotropicBarostat" in refusal(with_system({"topology": system, "positions": PDB}))


def test_virtual_sites_follow_their_atoms():
    system = openmm.System()
    for mass in 12, 12, 0:
        system.addParticle(mass)
    system.setVirtualSite(2, openmm.TwoParticleAverageSite(0, 1, 0.25, 0.75))
    spring = openmm.HarmonicBondForce()
    spring.addBond(0, 1, 0.15, 5000)
    system.addForce(spring)
    positions = np.array([[0, 0, 0], [0.15, 0, 0], [0.1, 0, 0]]) * openmm.unit.nanometer
    job = with_system({"topology": system, "positions": positions}) | {
        "colvars": {"bond": {"distance": [1, 2]}, "site": {"distance": [1, 3]}},
        "sample": {
            "trajectories": 16,
            "duration": "5 ps",
            "equilibration": "1 ps",
            "interval": "50 fs",
        },
    }
    result = hpcdyn.run(job)
    bond, variance = result.arrays["series/bond"], KT / 5000
    assert result.arrays["series/site"] == pytest.approx(0.75 * bond)
    exact = 0.15 * (0.15**2 + 3 * variance) / (0.15**2 + variance)  # with the r^2 of space
    assert abs(result["mean"].value[0] - exact) < 4 * result["mean"].error[0]
