"""The steps that a rate over a rough barrier takes, beside WESTPA with its adaptive bins.

WESTPA is best kept in an environment of its own, whose Python is then given with --python.
"""

import timing  # isort: skip

import argparse
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

import hpcdyn

PRECISION = 0.1
JOB = {
    "system": {
        "potential": "10*exp(-x^2/2) + cos(6*x) + 0.02*x^4 + 0.3*x",
        "start": {"x": -2.7},
        "beta": 1,
    },
    "dynamics": {"integrator": "brownian", "timestep": 0.0005, "diffusion": 1},
    "states": {"A": {"x": [-math.inf, -2.6]}, "B": {"x": [2.6, math.inf]}},
    "rate": {"from": "A", "to": "B", "precision": PRECISION},
}


def exact_rate() -> float:
    x = np.linspace(-8, 8, 160_001)
    energy = 10 * np.exp(-(x**2) / 2) + np.cos(6 * x) + 0.02 * x**4 + 0.3 * x
    resistance = cumulative_trapezoid(np.exp(energy) * (np.abs(x) < 2.6), x, initial=0)
    reactant = np.exp(-energy) @ (1 - resistance / resistance[-1]) * (x[1] - x[0])
    return float(1 / (resistance[-1] * reactant))


def print_cost(name: str, rate: float, error: float, steps: float) -> None:
    exact = exact_rate()
    ratio = f"{rate / exact:.2f} ± {error / exact:.2f}"
    timing.print_row(name, f"{steps:.2g}", ratio, f"{steps * (error / rate / PRECISION) ** 2:.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="one that can import westpa")
    parser.add_argument("--repeats", type=int, default=6, help="of WESTPA, for its error")
    parser.add_argument("--iterations", type=int, default=150, help="in each repeat")
    parser.add_argument("--steps", type=int, default=80, help="in each iteration")
    asked = parser.parse_args()
    timing.print_machine()
    timing.print_header("program", "steps", "rate over the exact one", "steps for 10%, projected")
    for reweights, name in enumerate(["MAB", "MAB and WESS"]):
        sizes = map(str, (asked.repeats, asked.steps, asked.iterations, reweights))
        command = [asked.python, str(Path(__file__).with_name("ensemble_peer.py")), *sizes]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        version, runs = json.loads(printed.splitlines()[-1])
        print(f"{name}, by repeat:", *runs, sep="\n", file=sys.stderr)
        rates, steps = np.array([run["rate"] for run in runs]), sum(run["steps"] for run in runs)
        error = rates.std(ddof=1) / math.sqrt(len(rates))
        print_cost(f"WESTPA {version}, {name}", rates.mean(), error, steps)
    result = hpcdyn.run(JOB | {"seed": 1})
    print_cost("hpcdyn", result["rate"].value, result["rate"].error, result.run["steps"])
    print(f"Plain dynamics would take {100 / exact_rate() / 0.0005:.2g} steps.")


if __name__ == "__main__":
    main()
