"""What all the walkers of an image share, and so what their scatter cannot show."""

import numpy as np
import pytest
from support import assert_agrees, changed, codes, typed

import hpcdyn
from hpcdyn.estimators.mean_forces import RestrainedAverages, walker_means
from hpcdyn.methods.string.hysteresis import suspect_segments


def hidden(term, mass=1, **string):
    """A double well in x, with a coordinate z that is no colvar."""
    table = {"colvars": "x", "through": [-1, 1], "images": 12, "walkers": 16, "sampling": 10}
    changes = {"system.masses": {"x": 1, "z": mass}, "dynamics.friction": 5}
    job = typed(f"3*(x^2 - 1)^2 + {term}", {"x": -1, "z": -1}, string=table | string)
    return changed(job, changes | {"dynamics.timestep": 0.01})


def lagging(mass, **string):
    """z follows x in a time of 2.5 masses. The exact difference is 0, and 4 if z is frozen."""
    return hidden("(z - x)^2", mass, **string)


def test_the_iteration_waits_for_a_slow_coordinate():
    fast, slow = (hpcdyn.run(lagging(mass)) for mass in (0.5, 30))
    assert slow["iterations"].value > fast["iterations"].value
    for result in fast, slow:
        assert_agrees(result["difference"], 0)
        assert codes(result) == []


def test_a_coordinate_that_outlasts_the_run_is_warned_of():
    result = hpcdyn.run(lagging(1000, iterations=30))
    assert result["difference"].value > 3 * result["difference"].error
    assert "hidden-variable" in codes(result)


@pytest.mark.slow
def test_pools_of_walkers_still_show_a_slow_coordinate_and_pass_a_fast_one():
    fast, slow = (
        hpcdyn.run(lagging(mass, walkers=131, images=8, iterations=30)) for mass in (0.5, 1000)
    )
    assert_agrees(fast["difference"], 0)
    assert ("hidden-variable" in codes(fast), "hidden-variable" in codes(slow)) == (False, True)


def test_walkers_that_are_trapped_in_two_states_are_warned_of():
    """z tips over only where its well vanishes, at x = 0.77, and then stays."""
    result = hpcdyn.run(hidden("40*(z^2 - 1)^2 - 80*x*z", images=16, iterations=12))
    assert "swap places" in next(w.message for w in result.warnings if w.code == "hidden-variable")


def test_a_step_that_the_images_do_not_resolve_is_warned_of():
    result = hpcdyn.run(hidden("z^2 + 1.5*tanh(25*(x - 0.02))", width=0.02))
    assert abs(result["difference"].value - 3) > 1
    assert codes(result) == ["few-images"]


@pytest.mark.parametrize("segment", range(1, 8))
def test_a_step_in_the_mean_force_is_found_beside_the_seam(segment):
    offsets = np.sin(np.arange(10) / 3) + (np.arange(10) > segment)
    frames = offsets + np.array([-1.0, 1])[:, None, None]
    means = walker_means(frames, frames, np.ones((2, 1, 1, 10)))
    averages = RestrainedAverages(means[:, None], np.ones(1))
    assert suspect_segments(averages, [0])[:2].tolist() == [0, segment]


@pytest.mark.slow
def test_errors_hold_over_seeds_with_a_slow_coordinate():
    results = [hpcdyn.run(lagging(30) | {"seed": seed}) for seed in range(16)]
    scores = np.array([r["difference"].value / r["difference"].error for r in results])
    assert abs(scores.mean()) < 3 / np.sqrt(16)
    assert abs(scores.std(ddof=1) - 1) < 2.5 / np.sqrt(2 * 15)
    assert sum(bool(codes(result)) for result in results) <= 1


def test_fewer_frames_than_colvars_still_give_a_mean_force():
    frames = np.array([[1.0, 2, 0], [3, 2, 0]])[..., None]
    means = walker_means(frames, frames, np.broadcast_to(np.eye(3)[..., None], (2, 3, 3, 1)))
    mean_force = RestrainedAverages(means[None], np.ones(3)).mean_force()
    assert mean_force.slope.tolist() == [[-2, -2, 0]]
    assert not mean_force.mobility_slopes.any()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("22*(z^2 - 1)^2 - 3*z*(1 + x)", ["missed-basin"]),  # the other valley ends 12 kT lower
        ("22*(z^2 - 1)^2 + z*(5 + x)", []),  # it is always 8 kT higher or more
        ("22*(z^2 - 1)^2", []),  # it has the same profile
    ],
    ids=["lower", "far above", "uncoupled"],
)
def test_a_valley_that_no_walker_enters_warns_only_if_it_matters(term, expected):
    result = hpcdyn.run(hidden(term))
    assert codes(result) == expected
    assert all("Add z to string.colvars" in warning.message for warning in result.warnings)
