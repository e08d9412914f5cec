"""Rows of benchmarks/calibration.py on models, and the statistics that judge them."""

import numpy as np
import pytest
from calibration import Calibration
from calibration_ensembles import ENSEMBLE_ROWS
from calibration_models import COUPLED, MODEL_ROWS, solved
from calibration_runs import Row, Runs

CHANCE = 1e-3  # that a right method fails one assertion
QUICK = {  # and their seeds; other tests calibrate the schemes that shoot one way
    "rate, reactive flux, Langevin": 16,
    "rate, long runs": 16,
    "ensemble, low friction, rate": 6,
    "paths, one channel": 12,
    "committor, at a point": 16,
    "committor, under a restraint": 16,
    "diffusion, with memory": 16,
    "sample, mean": 16,
    "kramers, measured in one colvar": 12,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_a_rows_errors_hold(name, tmp_path):
    (row,) = [row for row in MODEL_ROWS + ENSEMBLE_ROWS if row.name == name]
    found = Calibration.of(row, Runs(tmp_path), QUICK[name])
    low, high = found.scatter_limits(CHANCE)
    assert low < found.spread < high
    assert row.approximate or abs(found.bias) < 3.3
    assert found.error < 0.1 * abs(found.exact.mean())
    assert found.warned <= 0.1


def test_the_finite_elements_agree_with_finite_volumes():
    solution = solved(COUPLED)
    assert solution.rate == pytest.approx(0.00499905, rel=0.003)
    x, y = (np.abs(solution.axis - value).argmin() for value in (0.2, 0))
    assert solution.q[x, y] == pytest.approx(0.790113, abs=0.001)


@pytest.mark.parametrize(
    ("shift", "error", "warning", "verdict"),
    [
        (0, 1, 0, "holds"),
        (1, 1, 0, "biased"),
        (0, 0.5, 0, "error too small"),
        (0, 2, 0, "error too large"),
        (0, 1, 20, "warns at times"),
        (5, 1, 90, "warns"),
    ],
)
def test_each_verdict(shift, error, warning, verdict):
    noise = np.random.default_rng(1).normal(size=50)
    values, codes = np.append(noise, -noise) + shift, [{"a"}] * warning + [set()] * (100 - warning)
    row = Row("", {}, "", (0, 0), 100)
    assert Calibration(row, values, np.full(100, error), np.zeros(100), 0, codes).verdict == verdict
