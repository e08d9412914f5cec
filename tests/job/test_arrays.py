"""[data] takes arrays from Python, and reads them as it does files of the same numbers."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter
from support import KT, assert_agrees, plan_for

import hpcdyn
from hpcdyn import InputError


def walk(seed, rows=4000):
    """An Ornstein-Uhlenbeck process of unit variance."""
    return lfilter([(1 - 0.9**2) ** 0.5], [1, -0.9], np.random.default_rng(seed).normal(size=rows))


def job(file, method=None, **data):
    method = method or {"pmf": {"colvars": "x", "range": [-2, 2], "bins": 8}}
    return {"system": {"beta": 1}, "data": {"file": file, "timestep": 0.1, **data}, **method}


STATES = {"A": {"x": [-np.inf, -1]}, "B": {"x": [1, np.inf]}}
METHODS = [
    None,
    {"diffusion": {"colvars": "x", "estimator": "autocorrelation"}},
    {"states": STATES, "rate": {"from": "A", "to": "B", "duration": 1}},
    {"pmf": {"colvars": "x", "range": [-2, 2], "bins": 8, "windows": [[0, 0.1], [0.1, 0.1]]}},
]


@pytest.mark.parametrize("method", METHODS, ids=["pmf", "diffusion", "rate", "windows"])
def test_arrays_give_what_their_files_give(method, here):
    runs = [{"x": walk(seed)} for seed in (1, 2)]
    for name, run in zip("ab", runs, strict=True):
        np.savez(name, **run)
    kept = runs[0]["x"].copy()
    result = hpcdyn.run(job(runs, method), "out.h5")
    assert result.results == hpcdyn.run(job(["a.npz", "b.npz"], method)).results
    assert np.array_equal(runs[0]["x"], kept)
    assert result.job["data"]["file"][1].startswith("array 2 (4,000 rows, SHA-256 ")


def test_every_form_of_a_table_is_read_alike():
    x, y = walk(1), walk(2)
    expected = hpcdyn.run(job({"x": x})).results
    for file, columns in [
        (x, {"x": 1}),
        (x.tolist(), {"x": 1}),
        (np.array([y, x]).T, {"x": 2}),
        (np.rec.fromarrays([y, x], names="y,x"), {}),
        ([{"time": 0.1 * np.arange(len(x)), "x": x.tolist()}], {}),
    ]:
        assert hpcdyn.run(job(file, columns=columns)).results == expected


def test_a_columns_unit_is_converted():
    tables = job({"x": 10 * walk(3, 40_000)}, columns={"x": {"unit": "angstrom"}}, timestep="1 ps")
    tables["system"] = {"temperature": "300 K"}
    tables["states"] = {"A": {"x": ["0 nm", "1 nm"]}, "B": {"x": ["1 nm", "9 nm"]}}
    tables["pmf"]["range"] = ["-9 nm", "9 nm"]
    assert_agrees(hpcdyn.run(tables)["state_free_energy"], [0, KT * np.log(0.341345 / 0.158655)])


def test_pulls_both_ways_may_be_arrays():
    """Gaussian work of variance 1 dissipates 1/2 each way, by Crooks's theorem."""
    works = np.random.default_rng(1).normal([[2.5], [-1.5]], 1, (2, 100))
    forward, reverse = ([{"w": np.linspace(0, work, 5)} for work in way] for way in works)
    pull = {"work": "w", "start": 0, "displacement": 1, "reverse": reverse}
    assert_agrees(hpcdyn.run(job(forward, {"pull": pull}))["bennett"], 2)


def test_a_finished_run_is_not_taken_for_one_on_other_numbers(here):
    x = walk(1)
    first = hpcdyn.run(job({"x": x}), "out.h5")
    assert hpcdyn.run(job({"x": x}), "out.h5", resume=True) == first
    x[7] += 1e-9
    with pytest.raises(InputError, match=r"another job: data\.file"):
        hpcdyn.run(job({"x": x}), "out.h5", resume=True)


def test_the_arrays_reach_the_other_ranks():
    plan = pickle.loads(pickle.dumps(plan_for(job({"x": walk(1)}))))
    assert np.array_equal(plan.setup.system.data.file[0].content["x"], walk(1))


class WithUnit(np.ndarray):
    units = "angstrom"


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ({"x": np.ones((4, 900))}, "4 rows and 900 columns"),
        ({"x": np.ones(9), "y": np.ones(8)}, "differ in length"),
        ({}, "there are none"),
        ({"x": ["a", "b"]}, "not a series of real numbers"),
        ({"x": [[1, 2], [3]]}, "not a series of real numbers"),
        ({"x": np.ones(9) * 1j}, "not a series of real numbers"),
        (np.ones((9, 3, 3)), "not a series of real numbers"),
        ({"x": np.ones(9).view(WithUnit)}, "has a unit"),
        ({"x": np.ma.masked_equal([1, 2, 3], 2)}, "row 2 has no finite number"),
    ],
)
def test_what_is_no_series_is_refused_by_name(file, words):
    with pytest.raises(InputError, match=f"array 1.*{words}"):
        hpcdyn.run(job(file))
