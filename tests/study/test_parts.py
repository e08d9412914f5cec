"""The choices that a study makes between its stages, and the job files that it writes."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DIPEPTIDE, assert_agrees, changed, engine_for, typed

import hpcdyn
from hpcdyn.colvars.states import Range, StatePair
from hpcdyn.job.study.basins import densest
from hpcdyn.job.study.channels import ReactiveTrajectory, by_crossing, by_direction
from hpcdyn.job.study.flooding import DEPTH, UmbrellaSurface, boost
from hpcdyn.job.study.route import Route, unexplained
from hpcdyn.job.writing import job_text, with_paths_from

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\x7f"), max_size=8)
VALUES = st.recursive(
    TEXT | st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=40)
@given(st.dictionaries(TEXT, VALUES, min_size=1, max_size=3), st.text(max_size=30))
def test_a_written_job_reads_back_whatever_its_comments_hold(table, comment):
    job = {"system": table, "seed": 3}
    assert tomllib.loads(job_text(job, {"": comment, "system": comment})) == job


def test_paths_move_with_a_job_and_other_words_do_not(here):
    Path("jobs/ff").mkdir(parents=True)
    for name in "top", "a.pdb", "protein":
        Path("jobs", name).touch()
    job = {"topology": "top", "x": ["a.pdb", "amber14.xml", "protein", 2], "include": ["ff"]}
    moved = with_paths_from(Path("out.stages"), job, Path("jobs"), [Path("jobs/top")])
    others = ["../jobs/a.pdb", "amber14.xml", "protein", 2]
    assert moved == {"topology": "../jobs/top", "x": others, "include": ["../jobs/ff"]}


def test_the_middle_of_a_basin_is_its_main_well_even_across_a_seam():
    random = np.random.default_rng(1)
    values = np.concatenate([random.normal(3.1, 0.1, 300), random.normal(1.5, 0.1, 150)])
    wrapped = (values[:, None] + np.pi) % (2 * np.pi) - np.pi
    assert np.cos(densest(wrapped, np.array([2 * np.pi]))[0] - 3.1) > np.cos(0.05)


def through(*points):
    values = np.array(points, float)
    return ReactiveTrajectory(values.T, values, np.linspace(0, 1, len(points)), 1)


def test_trajectories_are_sorted_by_their_way_round_and_by_where_they_cross():
    ways = [through([-1], [0], [1]), through([-2], [3], [1.5])]
    assert by_direction(ways, 0, 2 * np.pi) == [True, False]
    ways = [through([-1, 0], [0, y], [1, 0]) for y in (1.5, -0.3, 1.2, -0.2)]
    sides = by_crossing(ways, [0, 1], np.zeros(2), np.full(2, 0.3))
    assert sides[0] == sides[2] != sides[1] == sides[3]
    assert len(set(by_crossing(ways, [0, 1], np.zeros(2), np.ones(2)))) == 1


def test_a_colvar_that_follows_from_two_dihedrals_is_told_from_one_that_does_not():
    phi, psi, noise = np.random.default_rng(1).uniform(-np.pi, np.pi, (3, 400))
    distance, periods = np.cos(phi + psi) + np.sin(psi), np.array([0, 2, 2]) * np.pi
    assert unexplained(np.column_stack([distance, phi, psi]), periods) < 1e-6
    assert unexplained(np.column_stack([noise, phi, psi]), periods) > 0.9


def route_of(job):
    engine = engine_for(job)
    return Route(engine, StatePair(*engine.setup.states.values()), None, None)


def test_a_path_leaves_out_colvars_that_are_redundant_or_do_not_change():
    colvars = {"twice": "2*sin(phi)", "bond": {"distance": [5, 7]}}
    states = {"A": {"phi": ["-120 deg", "-40 deg"]}, "B": {"phi": ["40 deg", "100 deg"]}}
    job = changed(DIPEPTIDE, {"states": states})
    job["colvars"] |= colvars
    route = route_of(job)
    names = [route.colvars[number].name for number in route.numbers]
    assert len({"phi", "twice"} & set(names)) == 1
    assert "bond" not in names
    assert route.colvars[route.coordinate].name == "phi"


def test_the_lowest_pass_may_lie_across_a_seam():
    x = np.linspace(-np.pi, np.pi, 72, endpoint=False)
    y = np.linspace(-1, 1, 21)
    energies = (4 * np.cos(2 * x) + np.cos(x))[:, None] + 8 * y**2
    basins = [np.array([[side * np.pi / 2, 0]]) for side in (-1, 1)]
    landscape = UmbrellaSurface(energies, [x, y], np.array([2 * np.pi, 0]), basins)
    assert (landscape.height, *landscape.saddle) == pytest.approx((3, -np.pi, 0))
    assert (energies + landscape.flooding()[1]).min() == pytest.approx(3 - DEPTH, abs=0.01)
    assert landscape.lost < 1e-3
    cut = UmbrellaSurface(energies[:, 9:], [x, y[9:]], landscape.periods, basins)
    assert cut.lost > 0.05


def test_the_boost_is_the_ratio_of_the_reactants_partition_functions():
    x = np.linspace(-2.2, 2.2, 441)
    energies = 7 * (x**2 - 1) ** 2 + x
    wells = [np.array([[-1.0]]), np.array([[1.0]])]
    ranges, bias = UmbrellaSurface(energies, [x], np.zeros(1), wells).flooding()
    table = {"colvars": "x", "ranges": ranges, "energies": bias}
    sample = {"duration": 400, "trajectories": 64, "table": table}
    series = hpcdyn.run(typed("7*(x^2 - 1)^2 + x", {"x": -1}, sample=sample))
    found = boost(series, "x", [Range(0, -np.inf, -0.5, 0), Range(0, 0.5, np.inf, 0)], 1.0)
    exact = np.exp(-energies[x < 0]).sum() / np.exp(-(energies + bias)[x < 0]).sum()
    assert_agrees(found, exact)
    assert found.error < 0.02 * exact
