"""The cost of a rate to 1% as the barrier grows, on one core, beside that of plain trajectories."""

import timing  # isort: skip

import math

import hpcdyn

EXACT = {8: 1.46875e-4, 12: 2.71857e-6, 20: 9.18703e-10, 30: 4.18523e-14}  # by quadrature
PRECISION = 0.01


def job(beta: int, n: int, **rate: object) -> dict[str, object]:
    return {
        "seed": 1,
        "system": {"model": "coupled-double-well", "parameters": {"n": n}, "beta": beta},
        "dynamics": {"integrator": "verlet", "timestep": 0.01},
        "states": {"A": {"y": [-math.inf, 1]}, "B": {"y": [1, math.inf]}},
        "rate": {"from": "A", "to": "B", "duration": 2, "fit": [0.5, 2]} | rate,
    }


def main() -> None:
    timing.print_machine()
    timing.print_header("n", "beta", "seconds", "errors from exact", "plain seconds, projected")
    for n in 1, 9:
        plain = hpcdyn.run(job(8, n, bias="none", trajectories=4_000_000))
        relative = plain["rate"].error / plain["rate"].value
        needed = plain.run["seconds"] * (relative / PRECISION) ** 2
        for beta, exact in EXACT.items():
            result = hpcdyn.run(job(beta, n, precision=PRECISION))
            miss = (result["rate"].value - exact) / result["rate"].error
            timing.print_row(n, beta, result.run["seconds"], miss, needed * EXACT[8] / exact)


if __name__ == "__main__":
    main()
