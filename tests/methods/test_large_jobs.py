"""What changes in a job that is large enough for many ranks: pools, and a pilot that grows."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_jobs import JOBS
from stored_runs import run_listing_calls
from support import (
    assert_agrees,
    changed,
    command,
    plan_for,
    stop_at,
    typed,
    whole,
    write_job,
)

import hpcdyn
from hpcdyn.engines import start_engine
from hpcdyn.estimators.histograms import SparseSums
from hpcdyn.job.checking import check
from hpcdyn.methods import find_method
from hpcdyn.methods.rate import modes
from hpcdyn.parallel.driver import Driver

STRING = typed(
    "3*(x^2 - 1)^2 + (z - x)^2",
    {"x": -1, "z": -1},
    string={"colvars": "x", "through": [-1, 1], "images": 8, "sampling": 4, "iterations": 1},
)
PROFILE = typed(
    "x^4", {"x": 0}, pmf={"colvars": "x", "range": [-1, 1], "windows": 4, "duration": 9}
)
RATE = changed(JOBS["molecular rate"], {"rate.bias": "none", "rate.equilibration": "0.3 ps"})


@given(*[st.dictionaries(st.integers(-5, 9), st.integers(-9, 9))] * 2)
def test_sparse_sums_add_key_by_key(first, second):
    left, right = (
        SparseSums.of(np.array([*part], int), np.array([[*part.values()]], float))
        for part in (first, second)
    )
    expected = [(key, first.get(key, 0) + second.get(key, 0)) for key in sorted(first | second)]
    assert [*zip((left + right).keys, (left + right).sums[0], strict=True)] == expected


@pytest.mark.parametrize(("job", "name"), [(STRING, "string"), (PROFILE, "pmf")])
def test_pools_give_the_values_and_the_errors_of_their_walkers(job, name, monkeypatch):
    """Both errors are from 32 groups, so each is good to 13%."""
    job = changed(job, {f"{name}.walkers": 160})
    pooled = hpcdyn.run(job)["profile"]
    monkeypatch.setattr(find_method(name), "revision", 2)
    apart = hpcdyn.run(job)["profile"]
    assert pooled.value == pytest.approx(apart.value, abs=1e-5)
    assert not np.array_equal(pooled.error, apart.error)
    assert pooled.error.mean() == pytest.approx(apart.error.mean(), rel=0.5)


def test_what_a_string_sends_the_root_does_not_grow_with_its_walkers(monkeypatch):
    sizes, reduce = {}, Driver.reduce

    def weighed(driver, key, *arguments, **options):
        found = reduce(driver, key, *arguments, **options)
        sizes.setdefault(key, set()).add(len(pickle.dumps(found)) // 1000)
        return found

    monkeypatch.setattr(Driver, "reduce", weighed)
    for walkers in 131, 600:
        result = hpcdyn.run(changed(STRING, {"string.walkers": walkers, "string.iterations": 0}))
        assert_agrees(result["barrier"], 3, 0.1)  # with the error of eight images
    assert [len(found) for found in sizes.values()] == [1, 1, 1]


@pytest.mark.slow
def test_a_pilot_grows_with_its_job_and_is_kept_when_that_asks_for_more(here, monkeypatch):
    small, few, _ = run_listing_calls(RATE)
    monkeypatch.setattr(modes, "PER_PILOT_WALKER", 5)
    large, many, polls = run_listing_calls(RATE)
    assert dict(many)["equilibration"] == 2 * dict(few)["equilibration"]
    assert any("from 128 walkers" in note for note in large.notes)
    assert_agrees(large["rate"], small["rate"].value, small["rate"].error)

    for share in 0.1, 0.1:  # within the pilot, whose other walkers are in the checkpoint
        stop_at(Path("same.h5"), RATE, share * polls)
    assert hpcdyn.run(RATE, "same.h5", resume=True).results == large.results
    stop_at(Path("out.h5"), RATE, 0.9 * polls)
    more = hpcdyn.run(changed(RATE, {"rate.trajectories": 1000}), "out.h5", resume=True)
    assert any("from 128 walkers" in note for note in more.notes)  # afresh, it would have 192


@pytest.mark.parametrize(
    ("changes", "copies"),
    [
        ({"rate.trajectories": 65_535}, 1),
        ({"rate.trajectories": 10**6}, 30),
        ({"rate.trajectories": 10**9}, 128),
        ({"rate.trajectories": None, "rate.precision": 0.005}, 19),
    ],
)
def test_the_size_of_a_pilot(changes, copies):
    assert plan_for(changed(RATE, changes)).method.mode.copies == copies


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("skewed", "rate.forward"),
        ("direct", "rate.long-runs"),
        ("sample", "sample.run"),
        ("string", "string.sample"),
        ("pull", "pull.run"),
        ("paths", "paths.shoot"),
        ("umbrellas", "pmf.exchange"),
        ("wang-landau", "wang-landau.enter"),
    ],
)
def test_the_ranks_that_a_job_can_use_are_the_blocks_that_it_runs(name, key, monkeypatch):
    plan, reduce = plan_for(JOBS[name]), Driver.reduce

    def counted(driver, called, blocks, *arguments, **options):
        if called == key:
            raise LookupError(blocks)
        return reduce(driver, called, blocks, *arguments, **options)

    monkeypatch.setattr(Driver, "reduce", counted)
    with pytest.raises(LookupError) as found:
        whole(JOBS[name])
    assert found.value.args == (plan.method.parallel_blocks(start_engine(plan.setup)).ranks,)


def test_check_gives_those_ranks_and_slurm_warns_past_them(here):
    job = write_job(changed(STRING, {"string.walkers": 80}))
    assert check(job)["useful_ranks"].value == 10
    assert command("slurm", job, "-n", 10).stderr == ""
    warned = command("slurm", job, "-n", 11, "--force")
    assert (warned.returncode, "(idle-ranks)" in warned.stderr) == (0, True)
    assert "about 10 ranks busy. To use more, raise string.walkers" in warned.stderr
