"""The colvar that follows a stored committor, against NumPy and against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from support import DIPEPTIDE, changed, engine_for, plan_for, refusal, thermal, typed

from hpcdyn.colvars.committors import store_committor
from hpcdyn.colvars.internal import in_words, internal_colvar
from hpcdyn.estimators.basis import Basis
from hpcdyn.estimators.fitted_committors import FittedCommittor, colvar_shares, rising
from hpcdyn.inputs.states import given_coordinate
from hpcdyn.io.store import Store
from hpcdyn.results import Result

MEASURES = "progress", "logit", "committor"
KNOTS = np.linspace(-1, 2, 9)
LOGITS = np.array([-9, -5, -2, -1, -0.9, 0.5, 3, 4, 8])
PLAIN = typed("x^2 + y^2", {"x": 0.1, "y": 0.2}, colvars={"r": "x*y"})
MOLECULE = changed(DIPEPTIDE, {"colvars": {"size": {"gyration": "all"}}, "states": None})


def stored(job, added=(), file="rate.h5"):
    """A made-up committor of all a job's colvars and some more, with bumps in the last two."""
    setup, random = plan_for(job).setup, np.random.default_rng(5)
    features = [*setup.colvars, *added]
    basis = Basis(np.array([colvar.period for colvar in features]))
    local = np.flatnonzero(basis.owners >= len(features) - 2)
    centres = random.normal(0, 0.5, (3, len(local)))
    basis = replace(basis, local=local, widths=np.linspace(1, 2, len(local)), centres=centres)
    fitted = FittedCommittor(
        basis, random.normal(0, 0.4, len(basis.owners) + 3), 0.3, KNOTS, LOGITS
    )
    store = Store(file)
    store_committor(store, fitted, features, setup.system)
    store.commit(Result("rate", {}, run={"seed": 0}, job={"colvars": job["colvars"]}))
    return fitted


def naming(job, file):
    return changed(job, {f"colvars.{m}": {"committor": str(file), "measure": m} for m in MEASURES})


def assert_follows(engine, fitted, positions, values, tolerance):
    progress = fitted.progress(values)
    wanted = progress, fitted.logit(progress), fitted.committor(progress)
    numbers = [engine.setup.colvars.numbers[measure] for measure in MEASURES]
    measure = engine.geometry.measure
    assert measure(positions, numbers) == pytest.approx(np.array(wanted), abs=tolerance)
    move = np.random.default_rng(1).normal(0, 0.1 * tolerance**0.5, positions.shape)
    changes = measure(positions + move, numbers) - measure(positions - move, numbers)
    for number, change in zip(numbers, changes, strict=True):
        slopes = (engine.geometry.gradient(positions, number) * 2 * move).sum(axis=0)
        assert slopes == pytest.approx(change, abs=0.01 * np.abs(change).max())
        assert np.abs(change).max() > 0


def test_a_model_s_committor_has_its_value_and_slope(tmp_path):
    fitted = stored(PLAIN, file=tmp_path / "rate.h5")
    x, y = positions = np.random.default_rng(0).normal(0, 1.5, (2, 40))
    engine = engine_for(naming(PLAIN, tmp_path / "rate.h5"))
    assert_follows(engine, fitted, positions, np.array([x, y, x * y]), 1e-9)


def test_the_features_that_a_run_added_stay_out_of_the_later_job(tmp_path):
    file, walks = tmp_path / "rate.h5", {"distance": [2, 17], "dihedral": [5, 7, 9, 15]}
    fitted = stored(MOLECULE, [internal_colvar(np.subtract(w, 1)) for w in walks.values()], file)
    explicit = engine_for(changed(MOLECULE, {f"colvars.{k}": {k: w} for k, w in walks.items()}))
    positions = thermal(explicit, 16).positions
    engine = engine_for(naming(MOLECULE, file))
    assert list(engine.setup.colvars.numbers) == ["size", *MEASURES]
    assert_follows(engine, fitted, positions, explicit.geometry.measure(positions, range(3)), 1e-4)
    assert len(given_coordinate("paths.coordinate", file, engine.setup).definition.parts) == 2
    words = in_words(explicit.setup.colvars[2], engine.system)
    assert words == "dihedral ACE1:C-ALA2:N-CA-C"


@pytest.mark.parametrize(
    ("colvars", "message"),
    [({}, "depends on r. Add that to [colvars]"), ({"r": "x + y"}, 'defines r as "x*y"')],
)
def test_the_job_s_own_colvars_must_be_as_they_were(tmp_path, colvars, message):
    stored(PLAIN, file=tmp_path / "rate.h5")
    assert message in refusal(naming(changed(PLAIN, {"colvars": colvars}), tmp_path / "rate.h5"))


def test_another_molecule_is_refused(tmp_path):
    file, system = tmp_path / "rate.h5", plan_for(MOLECULE).setup.system
    other = replace(system, atoms=replace(system.atoms, elements=system.atoms.elements[::-1]))
    fitted = FittedCommittor(Basis(np.zeros(1)), np.ones(1), 0, KNOTS, LOGITS)
    store = Store(file)
    store_committor(store, fitted, [internal_colvar([1, 6])], other)
    store.commit(Result("rate", {}, run={"seed": 0}))
    assert "is of another molecule" in refusal(naming(MOLECULE, file))


def test_a_result_with_no_committor_is_refused(tmp_path):
    Store(tmp_path / "rate.h5").commit(Result("rate", {}, run={"seed": 0}))
    assert "holds no fitted committor" in refusal(naming(PLAIN, tmp_path / "rate.h5"))


def test_noisy_logits_are_made_to_rise():
    logits = rising(KNOTS, np.array([-9, -5, 1, 1.2, 0.8, 1, 3, 4, 8]), np.ones(9))
    assert (np.diff(logits) > 0).all()
    assert logits == pytest.approx([-9, -5, 1, 1, 1, 1, 3, 4, 8], abs=0.05)


def test_shares_go_by_the_square_of_each_colvar_s_slope_times_its_speed():
    random, speeds = np.random.default_rng(2), np.array([[0.01], [0.02], [0.03]])
    fitted = FittedCommittor(Basis(np.zeros(3)), np.array([1.0, -1, 0]), 0.5, KNOTS, LOGITS)
    before = random.normal(0, 0.2, (3, 20_000))
    values = np.array([before, before + speeds * random.normal(size=before.shape)])
    weights = np.ones(20_000)
    shares = colvar_shares(fitted, values, weights, np.ones(3, bool))
    assert shares == pytest.approx([0.2, 0.8, 0], abs=0.015)
    values[:, 2] = values[:, 1]  # which then take each other's place, however their weights cancel
    twins = replace(fitted, direction=np.array([1.0, 9, -10]))
    shares = colvar_shares(twins, values, weights, np.array([False, False, True]))
    assert shares == pytest.approx([0.2, 0, 0.8], abs=0.015)
