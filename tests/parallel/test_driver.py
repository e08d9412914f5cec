"""Run under mpiexec with --only-mpi, on any number of ranks."""

import time
from functools import partial
from itertools import chain, count
from unittest.mock import Mock, patch

import numpy as np
import pytest
from small_jobs import JOBS
from support import COUPLED, MODEL, changed, typed

import hpcdyn
from hpcdyn.errors import Paused
from hpcdyn.job.running import Request, execute
from hpcdyn.methods.rate import modes
from hpcdyn.parallel import world
from hpcdyn.parallel.driver import Driver

pytestmark = pytest.mark.mpi


@pytest.fixture
def driver():
    from mpi4py import MPI

    everyone = world.current()
    assert everyone.size == MPI.COMM_WORLD.size
    return Driver(everyone)


@pytest.fixture(scope="module")
def serial():
    """Each job's result on one rank. The ranks share out the jobs."""
    driver, jobs = Driver(world.current()), list(JOBS.values())
    with patch.object(world, "current", world.World):
        results = driver.gather("serial", len(jobs), lambda n: hpcdyn.run(jobs[n]))
    return dict(zip(JOBS, results, strict=True))


@pytest.mark.parametrize("blocks", [1, 2, 7, 37])
def test_blocks_merge_in_the_order_of_a_serial_run(driver, blocks):
    def bracket(a, b):
        return f"({a} {b})"

    assert driver.reduce("test", blocks, str, bracket) == Driver(world.World()).reduce(
        "test", blocks, str, bracket
    )
    assert driver.gather("test", blocks, lambda block: block**2) == [
        block**2 for block in range(blocks)
    ]


def test_a_result_that_is_for_the_root_goes_to_no_other_rank(driver):
    found = driver.gather("test", 9, lambda block: driver.report_steps(1) or block, to_all=False)
    assert found == (list(range(9)) if driver.world.is_root else None)
    assert (driver.on_root(lambda: sum(found)), driver.steps) == (36, 9)


def test_work_outside_the_journal_is_shared_and_counted(driver):
    found = driver.share_out(7, lambda block: driver.report_steps(block) or driver.world.rank)
    assert (found, driver.steps) == (sorted(found), 21)
    assert found.count(driver.world.rank) == len(driver.world.share(7))


def test_steps_of_all_ranks_are_counted(driver):
    driver.gather("test", 10, lambda block: driver.report_steps(block))
    assert driver.steps == 45


def test_sent_items_reach_the_root_alone(driver):
    received = []
    driver.reduce(
        "test",
        9,
        lambda block: driver.send_to_root(np.full(50_000, block)) or 0,
        max,
        on_receive=received.append,
    )
    assert sorted(item[0] for item in received) == list(range(9 * driver.world.is_root))


def test_scattered_inputs_reach_the_rank_that_works_on_them(driver):
    mine = driver.scatter(5, lambda block: -block)
    assert driver.gather("test", 5, mine.__getitem__, pinned=True) == [0, -1, -2, -3, -4]


@pytest.mark.mpi(min_size=2)
def test_a_slow_rank_s_blocks_go_to_its_neighbours(driver):
    def work(block):
        for _ in range(20 if driver.world.rank == 1 else 1):
            time.sleep(0.002)
            driver.report_steps(0)
        return driver.world.rank

    owners = driver.gather("test", 30 * driver.world.size, work)
    assert owners == sorted(owners)
    assert owners.count(1) < 15
    assert driver.gather("test", 6, work, pinned=True).count(1) == len(driver.world.share(6, 1))


@pytest.mark.mpi(min_size=2)
def test_a_stolen_block_s_state_returns_and_is_right_in_every_checkpoint(driver):
    """Each state counts its block's runs, while first one rank is slow and then another.

    A checkpoint is always due, which must not keep a call from ending.
    """
    blocks, saved = 12 * driver.world.size, []
    journal = Mock(has=lambda number: False, block_states={})
    writer = Mock(journal=journal, is_due=lambda: True, save=saved.append)
    driver.start_journal(writer if driver.world.is_root else None)

    def work(slow, block):
        driver.block_states.setdefault(block, [0])[0] += 1
        for _ in range(10 if driver.world.rank == slow else 1):
            time.sleep(0.002)
            driver.report_steps(0)
        return driver.world.rank

    for turn, slow in enumerate([0, 1, 1, 0]):
        owners = driver.gather("test", blocks, partial(work, slow), stateful=True)
        assert owners.count(slow) < 12
        assert driver.block_states == {block: [turn + 1] for block in driver.world.share(blocks)}
    assert saved or not driver.world.is_root
    for status in saved:
        left = set(chain(*status.call.partial.gaps(blocks)))
        runs = [status.block_states.get(block, [0])[0] for block in range(blocks)]
        assert runs == [status.call.number + (block not in left) for block in range(blocks)]


@pytest.mark.parametrize("failing", ["first", "last"])
@pytest.mark.parametrize("kind", [hpcdyn.InputError, hpcdyn.RunError])
def test_one_rank_s_failure_stops_the_endless_work_of_the_others(driver, failing, kind):
    size = driver.world.size

    def work(block):
        if block == (0 if failing == "first" else size - 1):
            raise kind("broken")
        while True:
            time.sleep(0.001)
            driver.report_steps(1)

    with pytest.raises(kind, match="broken"):
        driver.gather("test", size, work)
    assert driver.on_root(lambda: "still in step") == "still in step"


@pytest.mark.mpi(min_size=2)
def test_a_fault_on_one_rank_is_reported_on_all(driver):
    with pytest.raises(hpcdyn.RunError, match="ZeroDivisionError"):
        driver.gather("test", driver.world.size, lambda block: 1 / (block - 1))


@pytest.mark.mpi(min_size=2)  # a world of one rank is the serial one
@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_the_bits_of_a_serial_run(driver, name, serial):
    together, alone = hpcdyn.run(JOBS[name]), serial[name]
    assert together.run["ranks"] == driver.world.size
    assert (together.results, together.warnings) == (alone.results, alone.warnings)
    assert together.run["steps"] == alone.run["steps"]
    for array in alone.arrays:
        assert np.array_equal(together.arrays[array], alone.arrays[array])


@pytest.mark.mpi(min_size=2)
def test_a_pilot_that_has_grown_gives_the_bits_of_a_serial_run(driver, monkeypatch):
    monkeypatch.setattr(modes, "PER_PILOT_WALKER", 1)
    job = changed(
        JOBS["molecular rate"], {"rate.trajectories": 200, "rate.equilibration": "0.1 ps"}
    )
    together = hpcdyn.run(job)
    monkeypatch.setattr(world, "current", world.World)
    assert any("from 192 walkers" in note for note in together.notes)
    assert together.results == hpcdyn.run(job).results


def test_pools_give_the_bits_of_a_serial_run(driver, monkeypatch):
    string = {"colvars": "x", "through": [-1, 1], "images": 4, "iterations": 10, "sampling": 3}
    job = typed("x^4 + (y - x)^2", {"x": -1, "y": -1}, string=string | {"walkers": 131})
    together = hpcdyn.run(job)
    monkeypatch.setattr(world, "current", world.World)
    assert together.results == hpcdyn.run(job).results


def test_a_selection_gives_the_bits_of_a_serial_run(driver, tmp_path, monkeypatch):
    path = driver.on_root(lambda: tmp_path / "committor.h5")
    hpcdyn.run(changed(JOBS["committor"], {"committor.shots": 500}), path)
    job = changed(COUPLED, {"select.committor": path})
    together = hpcdyn.run(job)
    monkeypatch.setattr(world, "current", world.World)
    assert together.results == hpcdyn.run(job).results


def test_supplied_starts_give_the_bits_of_a_serial_run(driver, tmp_path, monkeypatch):
    path = driver.on_root(lambda: tmp_path / "starts.npy")
    driver.on_root(lambda: np.save(path, np.random.default_rng(0).normal(0, [0.01, 0.2], (997, 2))))
    job = changed(MODEL, {"rate.starts": path, "rate.trajectories": 150_001})
    together = hpcdyn.run(job)
    monkeypatch.setattr(world, "current", world.World)
    assert together.results == hpcdyn.run(job).results


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("name", ["sample", "string", "wang-landau", "skewed"])
def test_a_run_that_one_rank_stops_goes_on_alone(driver, name, serial, tmp_path, monkeypatch):
    path, polls = driver.on_root(lambda: tmp_path / "out.h5"), count()
    is_last = driver.world.rank == driver.world.size - 1
    with pytest.raises(Paused):
        execute(Request(JOBS[name], path, must_stop=lambda: is_last and next(polls) > 6))
    driver.on_root(lambda: None)  # by which the root has let go of the output
    if driver.world.is_root:
        monkeypatch.setattr(world, "current", world.World)
        assert hpcdyn.run(JOBS[name], path, resume=True).results == serial[name].results
