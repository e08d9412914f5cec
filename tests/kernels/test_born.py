"""The Born models and the blocked pair loops, against forces that OpenMM builds and evaluates."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from molecules import REAL_FILES, amber, openmm_terms, with_system
from openmm import app, unit
from openmm.app.internal import customgbforces
from support import (
    DIPEPTIDE,
    INSTRUCTION_SETS,
    changed,
    data,
    engine_for,
    plan_for,
    refusal,
    stop_at,
    whole,
)

import hpcdyn
from hpcdyn.engines import selection
from hpcdyn.engines.lanes.engine import LanesEngine
from hpcdyn.systems import translation
from hpcdyn.systems.translation import Unsupported, translate

MODELS = ["HCT", "OBC1", "OBC2", "GBn", "GBn2"]
TOLERANCES = {"single": 1e-5, "double": 2e-7}
# There the forces are small, and rounding the positions still moves each bond's by 0.002 kJ/mol/nm.
AT_A_MINIMUM = TOLERANCES | {"single": 1e-4}
PDB = DIPEPTIDE["system"]["topology"]


def engines(setup, tolerances=TOLERANCES):
    for instruction_set in INSTRUCTION_SETS:
        for precision, tolerance in tolerances.items():
            chosen = replace(setup, instruction_set=instruction_set, precision=precision)
            yield LanesEngine(chosen), tolerance


def assert_matches(setup, system, points, tolerances=TOLERANCES):
    expected = [openmm_terms(system, point) for point in points.T]
    for engine, tolerance in engines(setup, tolerances):
        energies, forces = engine.evaluate(points)
        for energy, force, (terms, exact) in zip(energies, forces.T, expected, strict=True):
            assert abs(energy - terms.sum()) < tolerance * np.abs(terms).sum()
            assert np.linalg.norm(force - exact) < tolerance * np.linalg.norm(exact)


def assert_job_matches(job, system=None):
    """At the start and at three distorted structures."""
    setup = plan_for(changed(job, {"system.engine": "lanes"})).setup
    jolts = np.random.default_rng(1).normal(size=(setup.system.size, 3)) * [0.002, 0.005, 0.02]
    system = system or setup.system.serialized
    assert_matches(setup, system, setup.system.copies(1), AT_A_MINIMUM)
    assert_matches(setup, system, setup.system.copies(3) + jolts)


def setup_of(system):
    setup = plan_for(DIPEPTIDE).setup
    masses = np.ones(3 * system.getNumParticles())
    return replace(setup, system=replace(setup.system, masses=masses, terms=translate(system)))


def random_atoms(count, model=None, **options):
    """Radii of all sizes, and in GBn2 some negative scales, as sulphur has."""
    rng, system = np.random.default_rng(count), openmm.System()
    for _ in range(count):
        system.addParticle(12)
    if model:
        force = getattr(customgbforces, f"GBSA{model}Force")(**options)
        for _ in range(count):
            scale = rng.choice([-0.7, 0.7, 1.06, 1.4]) if model == "GBn2" else rng.uniform(0.5, 0.9)
            radius = rng.choice([0.117, 0.13, 0.155, 0.17, 0.18])
            own = [*rng.uniform([0.5, 0.3, 0.2], 0.9)] if model == "GBn2" else []
            force.addParticle([rng.normal(0, 0.5), radius, scale, *own])
        force.finalize()
        system.addForce(force)
    return system


def on_a_grid(count, spacing):
    rng, side = np.random.default_rng(0), int(np.ceil(count ** (1 / 3)))
    cells = np.array(np.unravel_index(rng.permutation(side**3)[:count], [side] * 3)).T
    return spacing * (cells + rng.uniform(-0.15, 0.15, cells.shape)).reshape(-1, 1)


@pytest.mark.filterwarnings("ignore:Non-optimal GB")
@pytest.mark.parametrize("model", MODELS)
def test_salt_and_the_surface_term_are_those_of_openmm_s_prmtop_reader(model):
    files = amber()
    expected = app.AmberPrmtopFile(str(files["topology"])).createSystem(
        implicitSolvent=getattr(app, model),
        implicitSolventSaltConc=0.2 * unit.molar,
        temperature=300 * unit.kelvin,
        gbsaModel=None,
    )
    keys = {"solvent": model.lower(), "salt": "200 mM", "surface_term": False}
    assert_job_matches(with_system(files | keys), expected)


@pytest.mark.parametrize("model", MODELS)
def test_a_force_field_file_s_model_runs_on_the_lanes_and_takes_salt(model):
    files = ["amber99sbildn.xml", f"implicit/{model.lower()}.xml"]
    job = changed(DIPEPTIDE, {"system.forcefield": files, "system.precision": "double"})
    assert_job_matches(job)
    kappa = 0.73 * np.sqrt(0.1) / 0.3052  # the Debye length of 1 M, at 300 K and 78.5, is 0.3052 nm
    expected = app.ForceField(*files).createSystem(
        app.PDBFile(PDB).topology, implicitSolventKappa=kappa
    )
    engine = engine_for(changed(job, {"system.salt": "0.1 mol/L"}))
    start = engine.system.copies(1)
    salted, plain = engine.evaluate(start)[0][0], engine_for(job).evaluate(start)[0][0]
    assert salted - plain == pytest.approx(
        openmm_terms(expected, start)[0].sum() - plain, rel=0.005
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n != "amber")) for n in REAL_FILES],
)
def test_every_model_from_every_format(name, model):
    assert_job_matches(with_system(REAL_FILES[name]() | {"solvent": model.lower()}))


@pytest.mark.parametrize("model", MODELS)
def test_each_model_holds_from_overlapping_spheres_to_distant_ones(model):
    system = random_atoms(27, model, solventDielectric=40, soluteDielectric=2, kappa=1.5, SA="ACE")
    points = np.hstack([on_a_grid(27, spacing) for spacing in (0.19, 0.3, 0.5, 2)])
    assert_matches(setup_of(system), system, points)


@pytest.mark.parametrize("built_in", [True, False])
def test_an_atom_inside_another_s_sphere(built_in):
    """OpenMM's two forms of OBC2 differ there, and each is followed."""
    system = random_atoms(3)
    force = openmm.GBSAOBCForce() if built_in else customgbforces.GBSAOBC2Force(SA="ACE")
    for row in [0.4, 0.1, 0.8], [-0.5, 0.2, 1.2], [0.3, 0.12, 0.9]:
        force.addParticle(*(row if built_in else [row]))
    if not built_in:
        force.finalize()
    system.addForce(force)
    points = np.array([[0, 0, 0, r, 0, 0, r, 0.1, 0.02] for r in (0.05, 0.13, 0.15)]).T
    assert_matches(setup_of(system), system, points)


def test_more_near_pairs_than_are_kept_give_the_same_bits():
    """One crowded lane lists every pair, and must not change its neighbour's forces."""
    system = random_atoms(200, "GBn2")
    points = np.hstack([on_a_grid(200, 0.25), on_a_grid(200, 0.02)])
    setup = setup_of(system)
    assert_matches(setup, system, points[:, :1].copy())
    for engine, _ in engines(setup):
        assert np.array_equal(engine.evaluate(points)[1][:, :1], engine.evaluate(points[:, :1])[1])


@pytest.mark.slow
def test_a_molecule_too_large_to_store_its_pairs():
    """The crowded lane also has more necks than are kept."""
    system = random_atoms(2100, "GBn2", kappa=1.0, SA="ACE")
    points = np.hstack([on_a_grid(2100, 0.25), on_a_grid(2100, 0.03)])
    setup = setup_of(system)
    assert_matches(setup, system, points[:, :1].copy())
    for engine, _ in engines(setup):
        assert np.array_equal(engine.evaluate(points)[1][:, :1], engine.evaluate(points[:, :1])[1])


@pytest.mark.parametrize(
    ("count", "solvent"), [(2, 1), (3, 1), (97, 1), (146, 1), (201, 0), (289, 0), (760, 1)]
)
def test_exceptions_hold_in_any_block(count, solvent):
    rng, system = np.random.default_rng(count), random_atoms(count)
    pairs, born = openmm.NonbondedForce(), openmm.GBSAOBCForce()
    others, listed = openmm.NonbondedForce(), openmm.CustomBondForce("-C/r^6+A/r^12")
    repulsion = openmm.CustomNonbondedForce("A1*A2/r^12-C1*C2/r^6")
    for name in "AC":
        repulsion.addPerParticleParameter(name)
        listed.addPerBondParameter(name)
    for charge in rng.normal(0, 0.4, count):
        pairs.addParticle(charge, rng.choice([0.2, 0.25, 0.3]), rng.choice([0, 0.5]))
        others.addParticle(rng.normal(0, 0.1), 0.2, 0.1)
        repulsion.addParticle([rng.choice([0, 1e-3]), rng.choice([0, 0.05])])
        born.addParticle(charge, 0.15, 0.8)
    for i, j in {tuple(sorted(rng.choice(count, 2, False).tolist())) for _ in range(2 * count)}:
        pairs.addException(j, i, rng.choice([0, 0.1]), 0.3, rng.choice([0, 0.2]))
        others.addException(i, j, 0, 1, 0)
        repulsion.addExclusion(i, j)
    for _ in range(10):
        listed.addBond(*rng.choice(count, 2, False).tolist(), [1e-5, 1e-2])
    for force in [repulsion, pairs, listed, others] + [born] * solvent:
        system.addForce(force)
    assert_matches(setup_of(system), system, on_a_grid(count, 0.35))


def another_expression(force):
    text, kind = force.getEnergyTermParameters(1)
    force.setEnergyTermParameters(1, text.replace("4*B1", "8*B1"), kind)


def another_constant_in_one_term(force):
    text, kind = force.getEnergyTermParameters(1)
    force.setEnergyTermParameters(1, text.replace("78.5", "80"), kind)


def another_table(force):
    width, height, values = force.getTabulatedFunction(1).getFunctionParameters()
    force.getTabulatedFunction(1).setFunctionParameters(width, height, 1.001 * np.array(values))


def another_place_in_the_table(force):
    *others, place = force.getParticleParameters(0)
    force.setParticleParameters(0, [*others, float(not place)])


def another_term(force):
    force.addEnergyTerm("0.001*B", force.SingleParticle)


def a_cutoff(force):
    force.setNonbondedMethod(force.CutoffNonPeriodic)


@pytest.mark.parametrize(
    "change",
    [
        another_expression,
        another_constant_in_one_term,
        another_table,
        another_place_in_the_table,
        another_term,
        a_cutoff,
    ],
)
def test_a_force_that_only_resembles_a_model_is_left_to_openmm(change):
    system = random_atoms(12, "GBn2")
    assert translate(system)
    change(system.getForce(0))
    with pytest.raises(Unsupported, match=r"CustomGBForce|cutoff"):
        translate(system)


def test_the_limits_on_atoms_and_types():
    assert translate(random_atoms(6000)) == ()
    with pytest.raises(Unsupported, match="more than 6000 atoms"):
        translate(random_atoms(6001))
    system, pairs = random_atoms(2001), openmm.NonbondedForce()
    for sigma in np.linspace(0.1, 0.3, 2001):
        pairs.addParticle(0, sigma, 1)
    system.addForce(pairs)
    with pytest.raises(Unsupported, match="2001 Lennard-Jones types"):
        translate(system)


def test_the_other_terms_of_a_large_molecule_are_still_compared_with_openmm(monkeypatch):
    monkeypatch.setattr(selection, "MAX_CUSTOM_BORN_ATOMS", 10)
    job = changed(DIPEPTIDE, {"system.solvent": "gbn2"})
    assert plan_for(job).setup.engine_name == "lanes"
    monkeypatch.setitem(translation.BONDED_FORCES, "HarmonicAngleForce", lambda force: [])
    assert "do not reproduce" in plan_for(job).setup.notes[-1]


def test_a_custom_model_is_minimised_with_the_lanes_forces(monkeypatch):
    """OpenMM's own forces and constraints judge the minimum."""
    keys = {"system.solvent": "gbn2", "system.constraints": "hbonds", "system.minimize": True}
    calls, evaluate = [], LanesEngine.evaluate
    monkeypatch.setattr(LanesEngine, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
    molecule = plan_for(changed(DIPEPTIDE, keys)).setup.system
    assert len(calls) > 20
    system = openmm.XmlSerializer.deserialize(molecule.serialized)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), platform)
    context.setPositions(molecule.start.reshape(-1, 3))
    energies = []
    for settle in lambda c: c.applyConstraints(1e-8), openmm.LocalEnergyMinimizer.minimize:
        settle(context)
        energies.append(context.getState(getEnergy=True).getPotentialEnergy()._value)
    assert energies[0] == pytest.approx(energies[1], abs=0.5)
    x = molecule.start.reshape(-1, 3)
    for i, j, length in map(system.getConstraintParameters, range(system.getNumConstraints())):
        assert np.linalg.norm(x[i] - x[j]) == pytest.approx(length._value, rel=1e-3)


def test_the_keys_are_refused_where_they_cannot_act():
    assert "needs an implicit solvent" in refusal(changed(DIPEPTIDE, {"system.salt": "0.1 M"}))
    solvated = changed(DIPEPTIDE, {"system.solvent": "hct"})
    assert '"0.1 M"' in refusal(changed(solvated, {"system.salt": 0.1}))
    assert "negative" in refusal(changed(solvated, {"system.salt": "-1 M"}))
    system = openmm.XmlSerializer.deserialize(plan_for(solvated).setup.system.serialized)
    another_term(system.getForce(system.getNumForces() - 1))
    job = with_system({"topology": system, "positions": PDB})
    assert plan_for(job).setup.engine_name == "openmm"
    assert "system.salt cannot change" in refusal(changed(job, {"system.salt": "0.1 M"}))


def test_obc2_without_salt_loses_its_surface_term():
    files = amber()
    expected = app.AmberPrmtopFile(str(files["topology"])).createSystem(
        implicitSolvent=app.OBC2, gbsaModel=None
    )
    assert_job_matches(with_system(files | {"solvent": "obc2", "surface_term": False}), expected)


def test_westpa_s_chignolin_gets_the_lanes():
    folder = data("molecules/chignolin-westpa")
    files = {"topology": folder / "chignolin.prmtop", "positions": folder / "chignolin.rst"}
    keys = {"solvent": "hct", "surface_term": False, "constraints": "hbonds"}
    assert plan_for(with_system(files | keys)).setup.engine_name == "lanes"


def test_a_run_that_began_on_openmm_resumes_there(monkeypatch, tmp_path):
    sample = {"trajectories": 3, "duration": "20 fs", "interval": "10 fs"}
    job = changed(DIPEPTIDE, {"system.solvent": "hct", "sample": sample})
    # Otherwise the number of polls would depend on the clock.
    monkeypatch.setattr("hpcdyn.engines.openmm.engine._PAUSE_AFTER", np.inf)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(translation, "MAX_ATOMS", 10)
        unbroken, polls = whole(job, tmp_path / "whole.h5")
        stop_at(tmp_path / "out.h5", job, polls - 1)
    resumed = hpcdyn.run(job, tmp_path / "out.h5", resume=True)
    assert resumed.run["engine"] == "openmm"
    assert resumed.run["resumed_steps"] > 0
    assert resumed.as_json()["results"] == unbroken.as_json()["results"]
