"""[rate] with no duration: the weighted ensemble, against quadrature and plain counting."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from calibration_ensembles import LOW_FRICTION, LOW_FRICTION_COUNTED, PLATEAU, plateau_exact
from calibration_exact import on_a_line
from calibration_models import brownian, energy_of, model
from small_jobs import JOBS
from support import DIPEPTIDE, MODEL, assert_agrees, changed, codes, refusal, stop_at, whole

import hpcdyn
from hpcdyn.checkpoint.folder import checkpoint_folder, load_latest
from hpcdyn.estimators.basis import Basis
from hpcdyn.estimators.flows import INSIDE, KINDS, Flows, Summed
from hpcdyn.methods.rate.ensemble import schedule
from hpcdyn.methods.rate.ensemble.cells import Grid, GridAxis
from hpcdyn.methods.rate.ensemble.checks import Checks
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows

SMALL = {"from": "A", "to": "B", "precision": 0.2, "populations": 6, "walkers": 600}
NAMES = "rate", "reverse_rate", "transition_time"


def well(height, **rate):
    job = model(f"{height}*(x^2 - 1)^2 + 0.7*x", {"x": -1}, brownian(1, 0.001 / height), 0.9)
    return job | {"seed": 1, "rate": SMALL | rate}


def assert_exact(result, job):
    exact = on_a_line(energy_of(job), -0.9, 0.9)
    for name, value in zip(NAMES, exact, strict=True):
        assert_agrees(result[name], value, 0.01 * value)  # for the time step
    assert_agrees(result["free_energy"], np.log(exact[1] / exact[0]))
    assert not result.warnings


def test_both_rates_over_15_kt_are_exact():
    result = hpcdyn.run(job := well(15))
    assert_exact(result, job)
    assert result["rate"].error < 0.2 * result["rate"].value
    assert result["basin_rate"] == result["rate"]
    assert result["scheme"].value == "weighted-ensemble"
    assert result.run["steps"] * job["dynamics"]["timestep"] * result["rate"].value < 0.01


def test_it_finds_both_states_from_a_start_in_neither():
    job = changed(well(9), {"system.start": {"x": 0.3}})
    assert_exact(hpcdyn.run(job), job)


@pytest.mark.parametrize("asked", [{}, {"resampling": False}])
def test_a_low_barrier_gets_plain_trajectories(asked):
    result = hpcdyn.run(job := well(1.5, **asked))
    assert result["scheme"].value == "plain"
    assert_exact(result, job)


def test_shots_give_the_rates_at_low_friction():
    result = hpcdyn.run(
        LOW_FRICTION | {"seed": 1, "rate": SMALL | {"resampling": True, "precision": 0.15}}
    )
    assert result["scheme"].value == "shots"
    for name, counted in zip(NAMES, LOW_FRICTION_COUNTED, strict=True):
        assert_agrees(result[name], *counted)
    assert not result.warnings
    assert any("under a bias" in note for note in result.notes)
    assert len(result.arrays["lengths"]) > 1


def test_the_weighted_walkers_take_the_shots_if_the_bias_carries_none_across(monkeypatch):
    monkeypatch.setattr(schedule, "STUCK", np.inf)
    rate = SMALL | {"resampling": True, "precision": 0.25, "walkers": 200}
    result = hpcdyn.run(LOW_FRICTION | {"seed": 1, "rate": rate})
    assert any("sampled the equilibrium under a higher one" in note for note in result.notes)
    assert_agrees(result["rate"], *LOW_FRICTION_COUNTED[0])


@pytest.mark.slow
def test_shots_count_a_steep_channel_and_a_long_flat_one():
    result = hpcdyn.run(PLATEAU | {"seed": 1, "rate": SMALL | {"populations": 10}})
    rate, share = plateau_exact(10_000)
    assert_agrees(result["rate"], *rate)
    assert_agrees(result["reverse_rate"], *rate)
    channels = result["channel_share"]
    (flat,) = [n for n, label in enumerate(channels.labels) if "y = 1" in label]
    assert abs(channels.value[flat] - share[0]) < 4 * channels.error[flat] + 0.05
    assert (channels.value.sum() < 0.9) == any("did not find" in note for note in result.notes)
    assert not result.warnings


@pytest.mark.slow
def test_many_populations_are_pooled_in_groups():
    result = hpcdyn.run(job := well(7, populations=45, walkers=60, resampling=True))
    assert_exact(result, job)
    assert result["populations"].value == 45


def test_a_given_coordinate_is_kept():
    job = changed(
        well(9, coordinate="u"),
        {"system.potential": "9*(x^2 - 1)^2 + 0.7*x + y^2 + z^2", "colvars.u": "x + x^3"},
    )
    job["system"]["start"] |= {"y": 0, "z": 0}
    result = hpcdyn.run(job)
    assert any("cells along u" in note for note in result.notes)
    assert_exact(result, well(9))


def test_a_state_that_cannot_be_reached_is_named():
    job = changed(well(5, steps=3_000_000), {"states.B": {"u": [5, 6]}, "colvars.u": "tanh(x)"})
    result = hpcdyn.run(job)
    assert codes(result) == ["states-not-joined"]
    assert "states.B" in result.warnings[0].message
    assert result["rate"].value is None
    assert result.run["steps"] <= 3_000_000


def test_a_run_that_its_cap_stops_says_so():
    result = hpcdyn.run(well(9, steps=20_000_000, precision=0.002))
    assert codes(result) == ["precision-not-met"]
    assert_agrees(result["rate"], on_a_line(energy_of(well(9)), -0.9, 0.9)[0])


@pytest.mark.slow
def test_a_checkpoint_shows_the_estimate_so_far_and_does_not_grow(here):
    job, out, sizes = well(7, precision=0.06, resampling=True), Path("out.h5"), []
    unbroken, polls = whole(job)
    for _ in range(3):
        stop_at(out, job, 0.3 * polls)
        sizes.append(sum(path.stat().st_size for path in checkpoint_folder(out).glob("[jl]*")))
        assert (checkpoint_folder(out) / "journal").stat().st_size == 0
    assert_agrees(load_latest(out)["rate"], unbroken["rate"].value)
    # One epoch's sample is at most 200,000 rounds of 32 bytes. The whole run's would be far more.
    assert max(sizes) < 2 * 200_000 * 32
    resumed = hpcdyn.run(job, out, resume=True)
    assert resumed.results == unbroken.results
    assert resumed.run["resumed_steps"] > 0.7 * resumed.run["steps"]


@pytest.mark.slow
def test_a_resumed_run_may_ask_for_a_tighter_precision(here):
    job, out = JOBS["ensemble"], Path("out.h5")
    loose, polls = whole(job)
    stop_at(out, job, 0.95 * polls)
    tight = hpcdyn.run(changed(job, {"rate.precision": 0.05}), out, resume=True)
    assert tight["rate"].error <= 0.05 * tight["rate"].value < loose["rate"].error
    assert tight.run["resumed_steps"] > 0.8 * loose.run["steps"]


@pytest.mark.parametrize("engine", ["lanes", pytest.param("openmm", marks=pytest.mark.slow)])
def test_a_molecule_runs_on_each_engine(engine):
    """The rate between two sides of one basin is high, so plain trajectories count it."""
    states = {"A": {"phi": ["-180 deg", "-100 deg"]}, "B": {"phi": ["-90 deg", "0 deg"]}}
    rate = {"from": "A", "to": "B", "precision": 0.5, "populations": 4, "walkers": 16}
    job = changed(DIPEPTIDE, {"states": states, "rate": rate, "system.engine": engine})
    if engine == "openmm":
        job["rate"]["resampling_interval"] = "20 fs"
    plain = {"trajectories": 16, "equilibration": "5 ps", "duration": "25 ps", "interval": "10 fs"}
    phi = np.degrees(hpcdyn.run(DIPEPTIDE | {"sample": plain}).arrays["series/phi"])
    turns = frames = 0
    for series in phi:
        visits = np.where(series < -100, -1, (series >= -90) & (series < 0))
        labels = visits[np.maximum.accumulate(np.arange(len(visits)) * (visits != 0))]
        turns, frames = turns + (np.diff(labels) == 2).sum(), frames + (labels == -1).sum()
    counted = turns / (0.01 * frames)
    assert_agrees(hpcdyn.run(job)["rate"], counted, 2 * counted / turns**0.5)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (changed(MODEL, {"rate": {"from": "A", "to": "B"}}), "only under noise"),
        (well(5, fit=[1, 2]), "rate.duration is missing, and rate.fit needs it"),
        (well(5, trajectories=100), "rate.duration is missing, and rate.trajectories needs it"),
        (well(5, duration=1), "rate.populations does not apply"),
        (well(5, coordinate="y"), 'rate.coordinate: "y" is not a colvar'),
        (well(5, features=["y"]), 'rate.features: "y" is not a colvar'),
        (well(5, resampling_interval=1e-9), "rate.resampling_interval"),
        (well(5, populations=3), "rate.populations"),
    ],
)
def test_a_bad_job_is_refused(job, message):
    assert message in refusal(job)


# A -> 1 -> 2 -> B and back, in cells 0 to 3, with a cell 4 beside 1.
A, B, ONE, TWO, SIDE = INSIDE, 3 * KINDS + INSIDE + 1, KINDS, 2 * KINDS, 4 * KINDS
PAIRS = [
    (A, A),
    (A, ONE),
    (ONE, A),
    (ONE, TWO),
    (TWO, B),
    (B, B),
    (B, TWO + 1),
    (TWO + 1, ONE + 1),
    (ONE + 1, A),
]


def failed(change=lambda flows, epoch, population: flows, is_molecular=False):
    """The codes for eight populations of made-up flows, each with 5% noise."""
    random, (starts, ends) = np.random.default_rng(1), np.array(PAIRS).T

    def flows(epoch, population):
        sums = np.zeros((Summed.SHOT, len(PAIRS)))
        sums[0] = [1, 1e-2, 1e-2, 1e-4, 1e-4, 1, 1e-4, 1e-4, 1e-4] * random.normal(1, 0.05, 9)
        sums[Summed.SQUARE] = sums[0] ** 2 / 100
        return change(Flows(starts, ends, sums), epoch, population)

    grid = Grid(Basis(np.zeros(1)), (GridAxis(0, np.arange(4.0)),))
    pooled = PooledFlows([[flows(e, p) for p in range(8)] for e in range(4)], grid)
    return [
        w.code
        for w in Checks(
            SimpleNamespace(populations=8, precision=0.1, is_molecular=is_molecular), pooled
        ).failed
    ]


def scaled(flows, row, pair, factor):
    sums = flows.sums.copy()
    sums[row, pair] *= factor
    return replace(flows, sums=sums)


def test_steady_populations_fail_no_check():
    assert failed() == []


def test_a_rate_that_drifts_is_caught():
    assert failed(lambda flows, epoch, _: scaled(flows, 0, 3, 1 + epoch / 5)) == ["rate-drift"]


def test_a_population_that_disagrees_is_caught():
    assert failed(lambda flows, _, number: scaled(flows, 0, 3, 1 + 3 * (number == 5))) == [
        "populations-disagree"
    ]


def test_a_few_walkers_that_carry_the_flux_are_caught():
    assert failed(lambda flows, *_: scaled(flows, Summed.SQUARE, 3, 1000)) == ["heavy-tail"]


def test_a_basin_that_no_walker_leaves_is_caught():
    sums = np.zeros((Summed.SHOT, 2))
    sums[0] = 1e-4, 1e-2
    trap = Flows(np.array([ONE, SIDE]), np.array([SIDE, SIDE]), sums)
    assert failed(lambda flows, *_: Flows.total([flows, trap])) == ["trapped"]


def test_a_molecule_that_was_measured_for_less_than_a_crossing_is_caught():
    def slow(flows, *_):
        sums = flows.sums.copy()
        sums[Summed.TRANSIT] = 50 * flows.weights * ((flows.starts ^ flows.ends) & 1)
        return replace(flows, sums=sums)

    assert failed(is_molecular=True) == failed(slow) == []
    assert failed(slow, is_molecular=True) == ["not-equilibrated"]


def test_shots_that_reach_no_state_are_caught():
    sums = np.zeros((len(Summed), 1))
    sums[Summed.SHOT :, 0] = 1e-2, 1e-3, 1e-4, 1e-3
    shots = Flows(np.array([ONE]), np.array([ONE]), sums)
    assert failed(lambda flows, *_: Flows.total([flows, shots])) == ["uncommitted"]


def test_too_few_shots_and_biased_walkers_that_seldom_cross_are_caught():
    def codes_for(trips, squares):
        random, keys = np.random.default_rng(1), np.array([A, B])

        def sums():
            found = np.zeros((len(Summed), 2))
            found[[Summed.WEIGHT, Summed.SHOT, Summed.SHOT_FLUX]] = random.normal(1, 0.01, (3, 2))
            found[Summed.ROUND_TRIPS], found[Summed.SQUARE] = trips / 64, squares
            return Flows(keys, keys, found)

        grid = Grid(Basis(np.zeros(1)), (GridAxis(0, np.arange(4.0)),))
        pooled = PooledFlows([[sums() for _ in range(8)] for _ in range(4)], grid, is_biased=True)
        return [w.code for w in Checks(SimpleNamespace(precision=0.1), pooled).failed]

    assert codes_for(3, 0.1) == []
    assert codes_for(1, 0.1) == ["not-equilibrated"]
    assert codes_for(3, 5) == ["heavy-tail"]
