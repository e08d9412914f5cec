"""Run under mpiexec with --only-mpi, on any number of ranks."""

import time

import numpy as np
import pytest
from support import COUPLED, DIPEPTIDE, MODEL, changed, typed

import hpcdyn
from hpcdyn.parallel import world
from hpcdyn.parallel.driver import Driver

pytestmark = pytest.mark.mpi


@pytest.fixture
def driver():
    from mpi4py import MPI

    everyone = world.current()
    assert everyone.size == MPI.COMM_WORLD.size
    return Driver(everyone)


@pytest.mark.parametrize("blocks", [1, 2, 7, 37])
def test_blocks_merge_in_the_order_of_a_serial_run(driver, blocks):
    def bracket(a, b):
        return f"({a} {b})"

    assert driver.reduce(blocks, str, bracket) == Driver(world.World()).reduce(blocks, str, bracket)
    assert driver.gather(blocks, lambda block: block**2) == [block**2 for block in range(blocks)]


def test_steps_of_all_ranks_are_counted(driver):
    driver.gather(10, lambda block: driver.pulse(block))
    assert driver.steps == 45


def test_deliveries_reach_the_root_alone(driver):
    received = []
    driver.reduce(
        9, lambda block: driver.deliver(np.full(50_000, block)) or 0, max, consume=received.append
    )
    assert sorted(item[0] for item in received) == list(range(9 * driver.world.is_root))


def test_scattered_inputs_reach_the_rank_that_works_on_them(driver):
    mine = driver.scatter(5, lambda block: -block)
    assert driver.gather(5, mine.__getitem__) == [0, -1, -2, -3, -4]


@pytest.mark.parametrize("failing", ["first", "last"])
@pytest.mark.parametrize("kind", [hpcdyn.InputError, hpcdyn.RunError])
def test_one_rank_s_failure_stops_the_endless_work_of_the_others(driver, failing, kind):
    size = driver.world.size

    def work(block):
        if block == (0 if failing == "first" else size - 1):
            raise kind("broken")
        while True:
            time.sleep(0.001)
            driver.pulse(1)

    with pytest.raises(kind, match="broken"):
        driver.gather(size, work)
    assert driver.on_root(lambda: "still in step") == "still in step"


@pytest.mark.mpi(min_size=2)
def test_a_fault_on_one_rank_is_reported_on_all(driver):
    with pytest.raises(hpcdyn.RunError, match="ZeroDivisionError"):
        driver.gather(driver.world.size, lambda block: 1 / (block - 1))


JOBS = {
    "skewed": changed(
        MODEL, {"rate.trajectories": 300_007, "rate.bias": {"skew": 3, "puddle": 0.3}}
    ),
    "precision": changed(
        MODEL,
        {
            "rate.trajectories": None,
            "rate.precision": 0.08,
            "rate.fit": None,
            "rate.bias": {"skew": 3},
        },
    ),
    "slow-mode": changed(MODEL, {"rate.trajectories": 70_001, "rate.bias": None}),
    "reactive-flux": changed(
        MODEL, {"rate.trajectories": 20_011, "rate.bias": "reactive-flux", "rate.observables": "y"}
    ),
    "pushed": changed(
        COUPLED,
        {
            "dynamics.timestep": 0.005,
            "rate": {"from": "A", "to": "B", "duration": 2, "trajectories": 9001},
            "rate.bias": "onsager-machlup",
        },
    ),
    "paths": changed(COUPLED, {"paths": {"from": "A", "to": "B", "chains": 131, "moves": 4}}),
    "committor": changed(
        COUPLED,
        {"committor": {"from": "A", "to": "B", "colvars": "x", "points": [0, 0.1], "shots": 9001}},
    ),
    "diffusion": changed(
        COUPLED, {"diffusion": {"colvars": "x", "range": [-1, 1], "bins": 3, "precision": 0.05}}
    ),
    "direct": changed(
        COUPLED, {"rate": {"from": "A", "to": "B", "duration": 2, "length": 9, "trajectories": 200}}
    ),
    "cld": changed(
        typed("3*(x^2 - 1)^2", {"x": 1}),
        {"cld": {"coordinate": "x", "precision": 0.03, "kernel": {"instant": 5}, "keep": 1000}},
    ),
    "sample": typed("x^4 - x^2", {"x": 0}, sample={"trajectories": 211, "duration": 20}),
    "molecule": DIPEPTIDE | {"sample": {"trajectories": 37, "duration": "0.3 ps"}},
    "string": DIPEPTIDE
    | {
        "string": {
            "colvars": ["phi", "psi"],
            "through": [["-78 deg", "55 deg"], ["-140 deg", "160 deg"]],
            "images": 5,
            "walkers": 7,
            "iterations": 6,
            "sampling": "0.2 ps",
        }
    },
    "pull": typed(
        "x^4",
        {"x": 0},
        pull={
            "colvar": "x",
            "start": 0,
            "by": 1,
            "spring": 9,
            "duration": 1,
            "trajectories": 9001,
            "skew": 2,
            "reverse": True,
        },
    ),
    "umbrellas": typed(
        "x^4", {"x": 0}, pmf={"colvars": "x", "range": [-1, 1], "windows": 7, "duration": 9}
    ),
    "wang-landau": typed(
        "x^4",
        {"x": 0},
        pmf={"colvars": "x", "range": [-1, 1], "sampler": "wang-landau", "steps": 2e6},
    ),
    "molecular rate": changed(
        DIPEPTIDE,
        {
            "system.constraints": "hbonds",
            "states": {"A": {"psi": ["40 deg", "120 deg"]}, "B": {"psi": ["0 deg", "40 deg"]}},
            "rate": {"from": "A", "to": "B", "duration": "0.2 ps", "equilibration": "1 ps"},
            "rate.trajectories": 701,
            "rate.bias": {"skew": 2},
        },
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_the_bits_of_a_serial_run(driver, name, monkeypatch):
    together = hpcdyn.run(JOBS[name])
    monkeypatch.setattr(world, "current", world.World)
    alone = hpcdyn.run(JOBS[name])
    assert together.run["ranks"] == driver.world.size
    assert (together.results, together.warnings) == (alone.results, alone.warnings)
    assert together.run["steps"] == alone.run["steps"]
    for array in alone.arrays:
        assert np.array_equal(together.arrays[array], alone.arrays[array])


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
