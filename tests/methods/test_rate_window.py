"""A fit window that starts before the transition paths are over."""

import numpy as np
import pytest
from scipy import stats
from support import COUPLED, codes

import hpcdyn
from hpcdyn.estimators.rates import CorrelationCurve, FitWindow
from hpcdyn.estimators.transitions import TransitionSums

SPACING, FRAMES = 0.04, 201
DURATIONS = {  # each with a mean of 1
    "exponential": stats.expon(),
    "delayed": stats.expon(0.5, 0.5),
    "diffusive": stats.gumbel_r(1 - 0.35 * np.euler_gamma, 0.35),
}


def curve_of(arrivals):
    """From the arrivals, as [group][frame], of a million trajectories in each group."""
    changes, groups = np.array([arrivals, arrivals, 0 * arrivals], float), len(arrivals)
    weights, nothing = np.full(groups, 1e6), np.zeros((groups, 0, FRAMES))
    sums = TransitionSums.of_crossings(groups, weights, changes, nothing, weights)
    return CorrelationCurve(sums, SPACING)


def expected_arrivals(durations, groups=2):
    return np.tile(durations.cdf(SPACING * (np.arange(FRAMES) - 0.5)), (groups, 1))


@pytest.mark.parametrize("start", [1.2, 1.6, 2])
@pytest.mark.parametrize("name", DURATIONS)
def test_the_missing_share_is_found(name, start):
    """Closely for a diffusive crossing. Longer tails, as from an intermediate, are understated."""
    least = 0.8 if name == "diffusive" else 0.25
    curve = curve_of(expected_arrivals(DURATIONS[name]))
    window = FitWindow(round(start / SPACING), round(2 * start / SPACING))
    for basin, (rate, _) in enumerate([curve.slope(window), curve.basin_rate(window)]):
        lag, missing = curve.lag(window, bool(basin)), 1 - rate * SPACING * 1e6
        assert least * missing < lag.missing < 1.25 * missing
        assert lag.mean == pytest.approx(1, rel=0.25)


def test_a_window_that_is_chosen_starts_late_enough():
    arrivals = np.random.default_rng(1).poisson(
        0.2 * expected_arrivals(stats.gumbel_r(2.1, 0.6), 32)
    )
    curve = curve_of(arrivals)
    assert curve.starts_early(FitWindow(50, 200))
    assert curve.choose_window() == (FitWindow(100, 200), True)


@pytest.mark.parametrize("first", [0, 50, 100])
def test_noise_alone_makes_no_window_early(first):
    counts = np.random.default_rng(1).poisson(0.05, (100, 32, FRAMES)) * (np.arange(FRAMES) > 0)
    assert sum(curve_of(each).starts_early(FitWindow(first, 200)) for each in counts) <= 2


def test_a_curve_that_rises_from_the_start_has_no_lag():
    times = SPACING * np.arange(FRAMES)
    curve = curve_of(np.tile(np.where(times < 2, 0.5, 1.0), (2, 1)))
    assert curve.lag(FitWindow(50, 200)).missing == 0


def fitted_from(start, precision):
    """Paths last 0.93 on average."""
    rate = {"from": "A", "to": "B", "duration": 2 * start, "fit": [start, 2 * start]}
    return hpcdyn.run(COUPLED | {"rate": rate | {"precision": precision}})


def test_a_large_loss_warns_a_small_one_is_in_the_error_and_none_is_silent():
    large, small, none = fitted_from(1, 0.08), fitted_from(1.5, 0.15), fitted_from(3, 0.08)
    assert "Start rate.fit after" in {w.code: w.message for w in large.warnings}["no-plateau"]
    for result, is_noted in (small, True), (none, False):
        assert set(codes(result)) <= {"rates-differ"}
        assert any("which their errors include" in note for note in result.notes) == is_noted
