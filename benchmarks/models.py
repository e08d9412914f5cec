"""The coupled double well on one core, beside NumPy, numba and JAX. Times are ns per step.

hpcdyn's time is that of the whole job, with its pilot, statistics and store. Each peer gets
the best of several batch sizes, and is not charged for compiling.
"""

import timing  # isort: skip

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from model_peers import (
    BETA,
    DT,
    FRICTION,
    GAMMA,
    INTERVALS,
    PEERS,
    SAMPLE_FRAMES,
    SKEW,
    STEPS,
    A,
    B,
)

from hpcdyn import kernels

USERS = "NumPy", "numba", "JAX"
SETS = kernels.available()[::-1]


def peer_paces(n: int, kind: str) -> list[float]:
    """Those of USERS, and then the expert's if there is one."""

    def pace(peer: Callable[[np.ndarray], object], count: int) -> float:
        q = np.random.default_rng(1).normal(0, 0.01, (n + 1, count))
        return timing.best_of(partial(peer, q)) / (count * STEPS[kind])

    counts = (1024, 4096, 16384) if kind == "rate" else (256, 1024)
    return [min(pace(peer, count) for count in counts) for peer in PEERS[kind].values()]


def job(n: int, kind: str, typed: bool = False) -> dict:
    system = {"model": "coupled-double-well", "parameters": {"n": n}}
    if typed:
        wells = "".join(f"{A}*(x{i} - {GAMMA / A}*y)^2 + " for i in range(n))
        start = dict.fromkeys([*(f"x{i}" for i in range(n)), "y"], 0)
        system = {"potential": f"{wells}y^2*(y - {B})^2", "start": start}
    if kind in INTERVALS:
        interval = INTERVALS[kind] * DT
        friction = {"friction": FRICTION} if kind == "langevin" else {}
        return {
            "system": system | {"beta": BETA},
            "dynamics": {"integrator": kind, "timestep": DT} | friction,
            "sample": {
                "trajectories": 16384,
                "duration": SAMPLE_FRAMES * interval,
                "interval": interval,
                "equilibration": 0,
            },
        }
    rate = {"duration": 2, "fit": [0.5, 2], "trajectories": 2_000_000}
    return {
        "system": system | {"beta": BETA},
        "dynamics": {"integrator": "verlet", "timestep": DT},
        "states": {"A": {"y": [-np.inf, 1]}, "B": {"y": [1, np.inf]}},
        "rate": {"from": "A", "to": "B", "bias": {"skew": SKEW}} | rate,
    }


def rows() -> Iterator[tuple[tuple[str, int], list[float]]]:
    for kind, n in itertools.product(PEERS, (1, 9)):
        ours = [timing.pace(job(n, kind), chosen) for chosen in SETS]
        typed = timing.pace(job(n, kind, typed=True))
        yield (kind, n), [1e9 * pace for pace in (*ours, typed, *peer_paces(n, kind))]


def main() -> None:
    timing.print_machine()
    timing.print_header("job", "n", *SETS, "as a formula", *USERS, "gain", "expert", "gain")
    for case, times in timing.least(rows).items():
        ours, users, expert = np.split(times, np.cumsum([len(SETS) + 1, len(USERS)]))
        last = (expert[0], expert[0] / ours[0]) if len(expert) else ("", "")
        timing.print_row(*case, *ours, *users, users.min() / ours[0], *last)


if __name__ == "__main__":
    main()
