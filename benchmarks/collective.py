"""Nanoseconds per step of a model with memory on one core, beside a numba loop."""

import timing  # isort: skip

import math

import numba
import numpy as np
from scipy.linalg import expm

TIMESTEP = 0.01


def job(kernel: dict, steps: float) -> dict:
    counting = {"from": "A", "to": "B", "precision": 1e-4, "steps": steps, "keep": 1000}
    return {
        "system": {"potential": "4*(x^2 - 1)^2", "start": {"x": -1}, "beta": 1},
        "states": {"A": {"x": [-math.inf, -1]}, "B": {"x": [1, math.inf]}},
        "cld": {"coordinate": "x", "kernel": kernel, "timestep": TIMESTEP, "interval": 0.05}
        | counting,
    }


@numba.njit(fastmath=True)
def embedded(steps: int, decay: np.ndarray, spread: np.ndarray) -> int:
    """BAOAB with one bath variable, counting transitions."""
    x, v, z, last, count = -1.0, 0.0, 0.0, -1.0, 0
    for _ in range(steps):
        v -= TIMESTEP * 16 * x * (x * x - 1)
        first, second, before = np.random.standard_normal(), np.random.standard_normal(), v  # noqa: NPY002
        v = decay[0, 0] * before + decay[0, 1] * z + spread[0, 0] * first
        z = decay[1, 0] * before + decay[1, 1] * z + spread[1, 0] * first + spread[1, 1] * second
        x += TIMESTEP * (before + v) / 2
        if x * last < -1:
            last, count = -last, count + 1
    return count


def main() -> None:
    timing.print_machine()
    decay = expm(TIMESTEP * np.array([[-5, math.sqrt(20)], [-math.sqrt(20), -1]]))
    spread = np.linalg.cholesky(np.eye(2) - decay @ decay.T)
    timing.print_header("model", "ns per step")
    timing.print_row(
        "numba, embedded", 100 * timing.best_of(lambda: embedded(10**7, decay, spread))
    )
    kernel = {"instant": 5, "terms": [{"amplitude": 20, "rate": 1}]}
    timing.print_row("embedded", 1e9 * timing.pace(job(kernel, 4e8)))
    for lags in 100, 1000, 10_000, 100_000:
        values = (20 * np.exp(-np.linspace(0, 7, 100)) * 700 / lags).tolist()
        table = {"instant": 5, "values": values, "spacing": lags * TIMESTEP / 99}
        timing.print_row(f"a table of {lags:,} steps", 1e9 * convolved_pace(table))


def convolved_pace(table: dict) -> float:
    """Of the integrator alone: a job would also run the cheap model with no memory."""
    from hpcdyn import kernels
    from hpcdyn.engines.collective import Batch, Convolution, Model
    from hpcdyn.estimators.counting import Counter
    from hpcdyn.estimators.densities import FreeEnergy
    from hpcdyn.estimators.friction import Tabulated

    x = np.linspace(-2, 2, 513)
    kernel = Tabulated(table["instant"], table["spacing"], np.array(table["values"]))
    batch = Batch(kernels.preferred(), 1, 0, 32, TIMESTEP, 4, lambda steps: None)
    counter = Counter(np.array([[-9.0, -1, 0], [1, 9, 0]]), 0.0)
    runner = Convolution(Model(FreeEnergy(x, 4 * (x**2 - 1) ** 2), 1.0, kernel), counter, batch)
    looks = 2**17 if kernel.reach > 500 else 2**13  # whole cycles of its blocks
    return timing.best_of(lambda: runner.run(looks)) / (4 * 32 * looks)


if __name__ == "__main__":
    main()
