"""The coupled double well on one core, beside NumPy, numba and JAX. Times are ns per step.

hpcdyn's time is that of the whole job, with its pilot, statistics and store. Each peer gets
the best of several batch sizes, and is not charged for compiling.
"""

import timing  # isort: skip

from collections.abc import Callable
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


def peer_paces(n: int, kind: str) -> dict[str, float]:
    def pace(peer: Callable[[np.ndarray], object], count: int) -> float:
        q = np.random.default_rng(1).normal(0, 0.01, (n + 1, count))
        return 1e9 * timing.best_of(partial(peer, q)) / (count * STEPS[kind])

    counts = (1024, 4096, 16384) if kind == "rate" else (256, 1024)
    return {name: min(pace(peer, count) for count in counts) for name, peer in PEERS[kind].items()}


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


def main() -> None:
    timing.print_machine()
    sets = kernels.available()[::-1]
    timing.print_header("job", "n", *sets, "as a formula", *USERS, "gain", "expert", "gain")
    for kind in PEERS:
        for n in 1, 9:
            ours = [1e9 * timing.pace(job(n, kind), chosen) for chosen in sets]
            typed = 1e9 * timing.pace(job(n, kind, typed=True))
            peers = peer_paces(n, kind)
            users = [peers[name] for name in USERS]
            expert = (peers["expert"], peers["expert"] / ours[0]) if "expert" in peers else ("", "")
            timing.print_row(kind, n, *ours, typed, *users, min(users) / ours[0], *expert)


if __name__ == "__main__":
    main()
