"""The kernels in a periodic box, beside OpenMM."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from molecules import amber, openmm_terms, with_system
from solvated import LANGEVIN, converged, nonbonded_force, solvated
from support import INSTRUCTION_SETS, KT, changed, engine_for, plan_for, refusal, thermal

from hpcdyn import RunError
from hpcdyn.engines import Dynamics, Record, Restraint, start_engine
from hpcdyn.engines.periodic import ewald
from hpcdyn.io.unwrapping import molecules_of
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import make_plan

AMBER = "amber99sbildn.xml"


def charged(system):
    force = nonbonded_force(system)
    for atom in 0, 3, 6:
        charge, *others = force.getParticleParameters(atom)
        force.setParticleParameters(atom, charge._value + 1, *others)


def all_unlike(system):
    """No two waters share their charges, so the general loop takes all but one."""
    force = nonbonded_force(system)
    for atom in range(system.getNumParticles()):
        charge, *others = force.getParticleParameters(atom)
        force.setParticleParameters(atom, charge._value + 1e-4 * np.sin(atom), *others)


def sticky_hydrogens(system):
    force = nonbonded_force(system)
    for atom in range(system.getNumParticles()):
        charge, _, depth = force.getParticleParameters(atom)
        if not depth._value:
            force.setParticleParameters(atom, charge, 0.04, 0.19)


def uncharged(system):
    force = nonbonded_force(system)
    for atom in range(system.getNumParticles()):
        force.setParticleParameters(atom, 0, *force.getParticleParameters(atom)[1:])


def peptide_in(model, shape, **options):
    water = f"amber14/{model}.xml"
    sites = {"opc": "tip4pew"}.get(model, model)
    return solvated("amber14-all.xml", water, model=sites, shape=shape, peptide=True, **options)


SYSTEMS = {
    "tip3p with ions in a cube": lambda: peptide_in("tip3p", "cube", salt=1),
    "opc with ions in a dodecahedron": lambda: peptide_in("opc", "dodecahedron", salt=0.5),
    "tip5p in an octahedron": lambda: solvated(
        AMBER, "tip5p.xml", model="tip5p", shape="octahedron", peptide=True
    ),
    "a switch, and dispersive hydrogens": lambda: peptide_in(
        "tip3p", "cube", switchDistance=0.6, change=sticky_hydrogens
    ),
    "a net charge": lambda: solvated(change=charged),
    "no common water": lambda: solvated(change=all_unlike),
    "flexible water": lambda: solvated(constraints=None, rigidWater=False),
    "a finer tolerance": lambda: solvated(ewaldErrorTolerance=1e-4),
    "charmm36": lambda: solvated(
        *("charmm36/water.xml",),
        shape="dodecahedron",
        salt=1,
        switchDistance=0.65,
    ),
    "a prmtop": lambda: with_system(amber("ala2-amber-water") | {"cutoff": "1.2 nm"}),
}


def mostly_slow(names):
    quick = "opc with ions in a dodecahedron", "a net charge"
    return [n if n in quick else pytest.param(n, marks=pytest.mark.slow) for n in names]


def scattered(engine):
    """The start, with its molecules in distant images of the box."""
    molecule = engine.system
    labels = molecules_of(molecule.bonding.pairs, len(molecule.atoms))
    images = np.random.default_rng(1).integers(-300, 300, (labels.max() + 1, 3))
    start = molecule.start + (images[labels] @ molecule.box).ravel()
    return engine.geometry.placed(start[:, None])


@pytest.mark.parametrize("name", mostly_slow(SYSTEMS))
def test_forces_are_closer_to_the_ewald_sum_than_openmm_s_own(name):
    setup = plan_for(changed(SYSTEMS[name](), {"system.engine": "lanes"})).setup
    variants = [replace(setup, instruction_set=name) for name in INSTRUCTION_SETS]
    engines = [*map(start_engine, [*variants, replace(setup, precision="double")])]
    positions = scattered(engines[0])
    energy, forces = converged(setup.system, positions)
    theirs = openmm_terms(setup.system.serialized, positions)[1] * (setup.system.masses > 0)
    for engine in engines:
        (our_energy,), ours = engine.evaluate(positions)
        assert np.linalg.norm(ours[:, 0] - forces) < np.linalg.norm(theirs - forces)
        assert np.abs(ours[:, 0] - forces).max() < 1.5 * np.abs(theirs - forces).max()
        assert our_energy == pytest.approx(energy, abs=0.03 * len(setup.system.atoms) ** 0.5)


@pytest.mark.parametrize("switch", [None, 0.5])
def test_without_charges_the_energy_and_its_dispersion_correction_are_openmm_s(switch):
    job = solvated(change=uncharged, switchDistance=switch)
    engine = engine_for(changed(job, {"system.precision": "double"}))
    start = scattered(engine)
    energies, forces = openmm_terms(engine.system.serialized, start)
    assert engine.evaluate(start)[0] == pytest.approx(energies.sum(), abs=1e-4)
    assert engine.evaluate(start)[1][:, 0] == pytest.approx(forces, abs=1e-6)


@pytest.mark.parametrize("scale", [0.96, 1.2])
def test_each_walker_is_in_its_own_box(scale):
    engine = engine_for(solvated(change=charged))
    start, box = engine.system.copies(2), scale * engine.system.box
    waters = start[:, 1].reshape(-1, 3, 3)
    start[:, 1] = (waters + (scale - 1) * waters[:, :1] + box[0] * (waters[:, :1, :1] > 0)).ravel()
    walkers = engine.walkers(start, 1, 0)
    walkers.boxes[..., 1] = box
    energies = engine.run(walkers, 0).boundary_energies[0, 0]
    assert energies[0] == engine.evaluate(start[:, :1])[0]
    assert energies[1] == pytest.approx(converged(engine.system, start[:, 1], box)[0], abs=0.6)


@pytest.mark.parametrize("name", mostly_slow([*SYSTEMS][:3]))
def test_a_biased_trajectory_follows_openmm_s(name):
    """So SETTLE, SHAKE, the sites, the work and the recording are all as on that engine."""
    integrator = "verlet" if "tip3p" in name else "nose-hoover"
    job = SYSTEMS[name]() | {"dynamics": {"integrator": integrator, "timestep": "1 fs"}}
    setup, runs = plan_for(job).setup, []
    for name in "lanes", "openmm":
        engine = start_engine(replace(setup, engine_name=name, platform="CPU"))
        walkers = engine.walkers(engine.geometry.constrained(setup.system.copies(1)), 1, 0)
        pull = Restraint(1, 500.0, np.array([2.5]), speed=5.0)
        record = Record(4, colvars=(0, 1), positions=True, velocities=True, energies=True)
        runs.append(engine.run(walkers, 8, biases=[pull], record=record))
    ours, theirs = runs
    assert ours.positions == pytest.approx(theirs.positions, abs=1e-4)
    assert ours.velocities == pytest.approx(theirs.velocities, abs=0.03)
    assert ours.values == pytest.approx(theirs.values, abs=1e-3)
    assert ours.work == pytest.approx(theirs.work, rel=2e-3)


@pytest.fixture(scope="module")
def liquid():
    engine = engine_for(solvated(model="tip4pew"))
    walkers = engine.walkers(engine.geometry.constrained(engine.system.copies(1)), 1, 0)
    engine.run(walkers, 600, dynamics=engine.setup.dynamics.thermostatted(engine.system, 20))
    return engine, walkers


def test_a_trajectory_has_the_same_bits_in_any_batch_whatever_is_recorded(liquid):
    engine, walker = liquid
    springs = Restraint(0, 100.0, np.array([0.5, 0.6, 0.7]))
    batch, alone = walker.take([0, 0, 0]), replace(walker.take([0]), first=2)
    engine.run(batch, 50, biases=[springs], record=Record(3, colvars=(0,), energies=True))
    start_engine(engine.setup).run(alone, 50, biases=[Restraint(0, 100.0, 0.7)])
    assert np.array_equal(batch.positions[:, 2:], alone.positions)
    assert np.array_equal(batch.velocities[:, 2:], alone.velocities)


def test_a_run_that_is_cut_in_two_has_the_same_noise(liquid):
    engine, walker = liquid
    whole, cut, other = walker.take([0]), walker.take([0]), replace(walker.take([0]), first=1)
    for walkers, steps in (whole, 30), (cut, 11), (cut, 19), (other, 30):
        engine.run(walkers, steps)
    assert cut.positions == pytest.approx(whole.positions, abs=2e-5)
    assert np.abs(other.positions - whole.positions).max() > 0.01


def test_the_noise_of_every_coordinate_step_and_trajectory_is_independent():
    """Brownian steps that are this short are the bare noise."""
    job = solvated(constraints=None, rigidWater=False)
    engine = engine_for(job | {"dynamics": {"timestep": "1e-9 ps", "friction": "1/ps"}})
    walkers, diffusion = thermal(engine, 3, 0), np.full(engine.system.size, 0.5e-3)
    record = Record(1, positions=True, start=True)
    run = engine.run(
        walkers, 4, dynamics=Dynamics("brownian", 1e-9, None, diffusion), record=record
    )
    normals = np.diff(run.positions, axis=0) / 1e-6
    assert len(np.unique(normals.round(7))) > 0.99 * normals.size
    assert normals.var() == pytest.approx(1, abs=4 * (2 / normals.size) ** 0.5)
    products = np.corrcoef(normals.transpose(0, 2, 1).reshape(12, -1)) - np.eye(12)
    assert np.abs(products).max() < 4.5 / engine.system.size**0.5


@pytest.mark.slow
def test_the_thermostat_holds_the_liquid_at_its_temperature_and_its_constraints(liquid):
    """The mean of T has the relative variance 2 / (freedoms friction time). 1% is for the step."""
    (engine, walker), system = liquid, liquid[0].system
    walkers, dynamics = walker.take([0]), engine.setup.dynamics.thermostatted(system, 50)
    speeds = engine.run(walkers, 2000, dynamics=dynamics, record=Record(10, velocities=True))
    ratio = (system.masses @ speeds.velocities**2).mean() / (system.degrees_of_freedom * KT)
    assert ratio == pytest.approx(1, abs=4 * (2 / (system.degrees_of_freedom * 40)) ** 0.5 + 0.01)
    ends = walkers.positions.reshape(-1, 3)[system.constraints]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    assert lengths == pytest.approx(system.constraint_lengths, abs=1e-7)
    assert not walkers.velocities[system.masses == 0].any()


def test_old_pair_lists_give_the_forces_of_new_ones(liquid):
    engine, walker = liquid
    walkers, record = walker.take([0]), Record(7, positions=True, energies=True)
    frames = engine.run(walkers, 140, record=record)
    fresh = engine.evaluate(frames.positions[..., 0].T)[0]
    assert frames.energies[:, 0, 0] == pytest.approx(fresh, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SYSTEMS][:4])
def test_the_energy_drifts_less_than_in_gromacs(name):
    """Its lists allow 0.005 kJ/mol/ps for each atom, and in TIP3P it drifts by 0.001."""
    engine = engine_for(SYSTEMS[name]())
    system, walkers = engine.system, thermal(engine, 1, 0)
    engine.run(walkers, 300, dynamics=Dynamics("langevin", 5e-4, np.full(system.size, 100.0)))
    engine.run(walkers, 700, dynamics=engine.setup.dynamics.thermostatted(system, 30))
    change = engine.run(walkers, 5000, dynamics=Dynamics("verlet", 0.002)).energy_change
    assert abs(change) / (10 * len(system.atoms)) < 0.001


@pytest.mark.parametrize("timestep", [0.02, 1e3])
def test_a_trajectory_that_blows_up_is_an_error_and_leaves_the_engine_whole(liquid, timestep):
    engine, walker = liquid
    before = engine.evaluate(walker.positions)[0]
    with pytest.raises(RunError, match="blew up"):
        engine.run(walker.take([0]), 200, dynamics=Dynamics("verlet", timestep))
    assert engine.evaluate(walker.positions)[0] == before


def test_an_interrupt_within_the_fourier_transform_is_passed_on(liquid, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    engine, walker = liquid
    monkeypatch.setattr(ewald.fft, "rfftn", interrupt)
    with pytest.raises(KeyboardInterrupt):
        engine.run(walker.take([0]), 10)


def reaction_field(system):
    nonbonded_force(system).setNonbondedMethod(openmm.NonbondedForce.CutoffPeriodic)


def with_bonds_across_the_box(system):
    system.addForce(bonds := openmm.HarmonicBondForce())
    bonds.setUsesPeriodicBoundaryConditions(True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (reaction_field, "other than PME"),
        (with_bonds_across_the_box, "nearest image"),
        (lambda s: nonbonded_force(s).setEwaldErrorTolerance(1e-6), "PME tolerance"),
        (lambda s: nonbonded_force(s).setPMEParameters(3, 20, 20, 20), "grid of its own"),
        (lambda s: nonbonded_force(s).setExceptionsUsePeriodicBoundaryConditions(True), "nearest"),
    ],
)
def test_what_the_kernels_do_not_cover_is_left_to_openmm(change, reason):
    assert reason in refusal(changed(solvated(change=change), {"system.engine": "lanes"}))


def test_kernels_that_disagree_with_openmm_are_not_used(monkeypatch):
    monkeypatch.setattr(ewald, "convolve", lambda charges, influence: 0 * charges)
    assert plan_for(solvated()).setup.engine_name == "openmm"


@pytest.mark.parametrize(("begun_on", "engine"), [("", "lanes"), ("openmm", "openmm")])
def test_a_run_that_began_on_openmm_stays_there(begun_on, engine):
    document = read_document(solvated() | {"dynamics": LANGEVIN})
    plan = make_plan(document, INSTRUCTION_SETS[-1], 1, begun_on, to_run=False)
    assert plan.setup.engine_name == engine


@pytest.mark.slow
def test_minimising_with_the_kernels_forces_keeps_water_rigid():
    job = solvated(model="tip4pew")
    engine = engine_for(changed(job, {"system.minimize": True}))
    system, before = engine.system, plan_for(job).setup.system.start
    energies = engine.evaluate(np.column_stack([before, system.start]))[0]
    assert energies[1] < energies[0] - 5 * len(system.atoms) / 4
    assert engine.geometry.constrained(system.copies(1))[:, 0] == pytest.approx(
        system.start, abs=1e-4
    )
