"""The calibration's rows on models, whose answers are exact. kT is 1 unless a row gives beta."""

from typing import Any

import numpy as np
from calibration_exact import Potential, Smoluchowski, boltzmann_mean, euler_rate, missed_by_looks
from calibration_runs import Earlier, Job, Reference, Row, ready

SEEDS = 16
ENDS = {"from": "A", "to": "B"}


def model(potential: str, start: dict[str, float], dynamics: Job, edge: float = 1) -> Job:
    """With the states x < -edge and x > edge."""
    system = {"potential": potential, "start": start, "beta": 1}
    states = {"A": {"x": [-np.inf, -edge]}, "B": {"x": [edge, np.inf]}}
    return {"system": system, "dynamics": dynamics, "states": states}


def langevin(friction: float, timestep: float = 0.01) -> Job:
    return {"integrator": "langevin", "timestep": timestep, "friction": friction}


def brownian(diffusion: Any, timestep: float) -> Job:
    return {"integrator": "brownian", "timestep": timestep, "diffusion": diffusion}


def energy_of(job: Job) -> Potential:
    import sympy

    system = job["system"]
    return sympy.lambdify(sympy.symbols(list(system["start"])), sympy.sympify(system["potential"]))


def solved(job: Job, looks: bool = False) -> Smoluchowski:
    """With ``looks``, the states are those that a test at every step sees."""
    tensor, edge = job["dynamics"]["diffusion"], job["states"]["B"]["x"][0]
    edge += looks * missed_by_looks(tensor[0][0], job["dynamics"]["timestep"])
    return Smoluchowski(energy_of(job), tensor, edge)


TENSOR = [[0.34, 0.3], [0.3, 0.65]]
COUPLED = model(
    "5*(x^2 - 1)^2 + 10*(y - 0.2*x)^2 + 0.4*x", {"x": -1, "y": -0.2}, brownian(TENSOR, 0.0005)
)
MEMORY = model("4*(x^2 - 1)^2 + 10*(x - 0.5*y)^2", {"x": -1, "y": -2}, langevin(5))
COUNTED = 0.00301217, 2.2e-5  # MEMORY's rate, from 18,073 transitions of a separate BAOAB program


def coupled_rate(_: object) -> Reference:
    return solved(COUPLED).rate, 0


def skew_model(beta: float, **rate: Any) -> Job:
    """MacFadyen and Andricioaei's. Nothing recrosses, so transition state theory is exact."""
    return {
        "system": {"model": "coupled-double-well", "parameters": {"n": 1}, "beta": beta},
        "dynamics": {"integrator": "verlet", "timestep": 0.01},
        "states": {"A": {"y": [-np.inf, 1]}, "B": {"y": [1, np.inf]}},
        "rate": ENDS | {"duration": 2, "fit": [0.5, 2]} | rate,
    }


def transition_state_rate(beta: float) -> Reference:
    y = np.linspace(-2, 1, 30_001)
    well = np.trapezoid(np.exp(-beta * y**2 * (y - 2) ** 2), y)
    return np.exp(-beta) / well / np.sqrt(2 * np.pi * beta), 0


def skew_row(name: str, beta: float, **rate: Any) -> Row:
    return Row(
        f"rate, {name}", skew_model(beta, **rate), "rate", transition_state_rate(beta), SEEDS
    )


def rate(job: Job, duration: float, **keys: Any) -> Job:
    return job | {"rate": ENDS | {"duration": duration, "fit": [duration / 2, duration]} | keys}


QUARTIC = model("8*(x^2 - 1)^2", {"x": -1}, brownian(0.25, 0.004))
SERIES = MEMORY | {"sample": {"trajectories": 64, "duration": 1500, "interval": 0.1}}
ON_SERIES = {"system": {"beta": 1}, "data": {"file": Earlier(SERIES)}, "states": MEMORY["states"]}
RATE_ROWS = [
    skew_row("plain trajectories", 6, bias="none", precision=0.15),
    skew_row("skewed momenta", 8, bias={"skew": 2}, trajectories=200_000),
    skew_row("skew and puddle", 12, bias={"skew": 12, "direction": "y", "puddle": 1}),
    skew_row("slow mode", 20, bias="slow-mode"),
    skew_row("reactive flux, no friction", 20, bias="reactive-flux"),
    Row("rate, reactive flux, Langevin", rate(MEMORY, 20), "basin_rate", COUNTED, SEEDS),
    Row(
        "rate, reactive flux, Brownian",
        rate(COUPLED, 6, precision=0.1),
        "basin_rate",
        coupled_rate,
        2 * SEEDS,
    ),
    Row(
        "rate, a fit window that starts early",
        rate(COUPLED, 2.2, precision=0.08),
        "basin_rate",
        coupled_rate,
        SEEDS,
    ),
    Row(
        "rate, Onsager-Machlup push",
        rate(QUARTIC, 4, bias={"push": 0.7}, trajectories=6000),
        "basin_rate",
        lambda _: (euler_rate(8, 0.001, 10) / 0.004, 0),
        3 * SEEDS,
    ),
    Row(
        "rate, long runs",
        rate(MEMORY, 20, run_length=1000, trajectories=128),
        "basin_rate",
        COUNTED,
        SEEDS,
    ),
    Row("rate, from data", rate(ON_SERIES, 20), "basin_rate", COUNTED, SEEDS),
]

SLANTED = model(
    "5*(x^2 - 1)^2 + 3*y^2", {"x": -1, "y": 0}, brownian([[1, 0.8], [0.8, 1]], 0.0005), 0.7
)
FORKED = model(
    "6*(x^2 - 1)^2 + 2*y^2 + exp(-3*x^2)*(14*exp(-4*y^2) - 2*x^2*y - 2*y^2) + 0.3*y^4",
    {"x": -1, "y": 0},
    brownian([[1, 0], [0, 1]], 0.001),
    0.8,
)
NARROW = model(
    "5*(x^2 - 1)^2 + 40*(y - 0.2*x)^2", {"x": -1, "y": -0.2}, brownian([[1, 0], [0, 1]], 0.001), 0.7
)
PATHS = SLANTED | {"paths": ENDS | {"chains": 64}}
ON_PATHS = SLANTED | {
    "committor": ENDS | {"configurations": Earlier(PATHS), "count": 500, "shots": 20}
}
PATH_ROWS = [
    Row(
        "paths, one channel",
        NARROW | {"paths": ENDS},
        "duration",
        lambda _: (solved(NARROW, True).duration, 0),
        SEEDS,
    ),
    Row(
        "paths, a slow second coordinate",
        PATHS,
        "duration",
        lambda _: (solved(SLANTED, True).duration, 0),
        SEEDS,
    ),
    Row(
        "paths, two channels",
        FORKED | {"paths": ENDS | {"chains": 64, "moves": 40}},
        "duration",
        lambda _: (solved(FORKED, True).duration, 0),
        SEEDS,
    ),
    Row(
        "committor, at a point",
        COUPLED
        | {"committor": ENDS | {"colvars": ["x", "y"], "points": [[0.2, 0]], "shots": 1000}},
        "committor",
        (0.790113, 0),  # by finite volumes, extrapolated to a spacing of zero
        SEEDS,
        0,
    ),
    Row(
        "committor, under a restraint",
        COUPLED | {"committor": ENDS | {"colvars": "x", "points": [0.1], "shots": 1000}},
        "committor",
        lambda _: (solved(COUPLED).committor_at(0.1), 0),
        SEEDS,
        0,
    ),
    Row(
        "select, rms error of x alone",
        SLANTED | {"select": {"committor": Earlier(ON_PATHS), "candidates": ["x"]}},
        "rms_error",
        lambda _: (solved(SLANTED, True).miss_from_x(20), 0),
        SEEDS,
        remarks=("poor-colvars",),
    ),
]

WELL = model("2*x^2 + 4.5*y^2 + 1.5*x*y", {"x": 0, "y": 0}, langevin(30, 0.005))
WELL_SERIES = WELL | {"sample": {"trajectories": 8, "duration": 100, "interval": 0.01}}


def in_well(estimator: str) -> Row:
    table = {"colvars": "x", "at": 0, "estimator": estimator, "precision": 0.03}
    job, approximate = WELL | {"diffusion": table}, estimator != "autocorrelation"
    seeds = 3 * SEEDS if estimator == "maximum" else SEEDS  # its errors vary much between runs
    return Row(f"diffusion, {estimator}", job, "tensor", (1 / 30, 0), seeds, (0, 0), approximate)


TILTED = model("2*(x^2 - 1)^2 + 0.5*x", {"x": 1}, langevin(2, 0.02))
DIFFUSION_ROWS = [
    *map(in_well, ["autocorrelation", "maximum", "im-roux"]),
    Row(
        "diffusion, with memory",
        MEMORY | {"diffusion": {"colvars": "x", "at": 0, "precision": 0.05}},
        "tensor",
        (1 / 25, 0),
        SEEDS,
        (0, 0),
    ),
    Row(
        "diffusion, from data",
        {
            "system": {"beta": 1},
            "data": {"file": Earlier(WELL_SERIES)},
            "diffusion": {"colvars": "x"},
        },
        "tensor",
        (1 / 30, 0),
        SEEDS,
        (0, 0),
        approximate=True,
    ),
    Row(
        "sample, mean",
        TILTED | {"sample": {"duration": 1500}},
        "mean",
        lambda _: (boltzmann_mean(energy_of(TILTED), lambda x: x), 0),
        SEEDS,
        0,
    ),
]


def drawn_surface(seed: int) -> Job:
    """An exact surface gives one answer, so each seed draws another model."""
    low, high = [2, 3, -0.4, -0.3, -0.5, 0, 0.5, -0.7], [10, 12, 0.4, 0.3, 0.5, 0.5, 2, 0.7]
    drawn = np.random.default_rng(seed).uniform(low, high).round(2).tolist()
    height, spring, slant, bend, tilt, narrowing, across, coupling = drawn
    valley = f"{spring}*(1 + {narrowing}*x^2)*(y - {slant}*x - {bend}*x^2)^2"
    tensor = [[1, coupling * across**0.5], [coupling * across**0.5, across]]
    job = model(
        f"{height}*(x^2 - 1)^2 + {valley} + {tilt}*x", {"x": -1, "y": 0}, brownian(tensor, 0.001)
    )
    return job | {"kramers": ENDS | {"colvars": ["x", "y"], "diffusion": tensor}}


def measured_kramers(job: Job, colvars: list[str], **pmf: Any) -> Job:
    surface = job | {"dynamics": langevin(5), "pmf": {"colvars": colvars} | pmf}
    tensor = job | {"diffusion": {"colvars": colvars, "at": [0] * len(colvars), "precision": 0.04}}
    files = {"pmf": Earlier(surface), "diffusion": Earlier(tensor)}
    return job | {"kramers": ENDS | {"colvars": colvars} | files}


KRAMERS_ROWS = [
    Row(
        "kramers, exact surfaces",
        drawn_surface,
        "rate",
        lambda seed: (solved(drawn_surface(seed)).rate, 0),
        SEEDS,
        approximate=True,
    ),
    Row(
        "kramers, measured in two colvars",
        measured_kramers(
            COUPLED,
            ["x", "y"],
            range=[[-1.5, 1.5], [-0.9, 0.9]],
            bins=[50, 18],
            windows=[12, 4],
            walkers=16,
            duration=60,
        ),
        "rate",
        coupled_rate,
        SEEDS,
        approximate=True,
    ),
    Row(
        "kramers, measured in one colvar",
        measured_kramers(
            model("4*(x^2 - 1)^2", {"x": -1}, langevin(25)),
            ["x"],
            range=[-1.6, 1.6],
            bins=64,
            walkers=16,
            duration=60,
        ),
        "rate",
        (0.0022644, 2e-5),  # from 11,322 transitions of a separate BAOAB program
        SEEDS,
        approximate=True,
    ),
]

GATED = model(
    "5*(x^2 - 1)^2 + (1 + 11/(1 + exp(-6*(x + 0.6))))*(y^2 - 1)^2 - y*(1 + x)",
    {"x": 1, "y": -1},
    langevin(5),
)


def pmf_row(name: str, job: Job, seeds: int = SEEDS, **keys: Any) -> Row:
    """The free energy of 0.5 < x < 1.4, less that of its mirror image."""

    def exact(_: object) -> Reference:
        left, right = (
            boltzmann_mean(
                energy_of(job), lambda x, _, side=side: np.abs(side * x - 0.95) < 0.45, 2
            )
            for side in (-1, 1)
        )
        return np.log(left / right), 0

    states = {"A": {"x": [-1.4, -0.5]}, "B": {"x": [0.5, 1.4]}}
    table = {"colvars": "x", "bins": 56, "range": [-1.4, 1.4]} | keys
    sampled = job | {"dynamics": langevin(5), "states": states, "pmf": table}
    return Row(f"pmf, {name}", sampled, "state_free_energy", exact, seeds, 1)


PLAIN_WINDOWS = {"exchange": False, "walkers": 16, "duration": 100}
PMF_ROWS = [
    pmf_row("replica exchange", COUPLED, walkers=16, duration=100),
    pmf_row("replica exchange, gated", GATED, SEEDS // 2, precision=0.05),
    pmf_row("plain windows", COUPLED, **PLAIN_WINDOWS),
    pmf_row("plain windows, gated", GATED, **PLAIN_WINDOWS),
    pmf_row("Wang-Landau", COUPLED, sampler="wang-landau"),
    pmf_row("Wang-Landau, gated", GATED, sampler="wang-landau"),
]

HIDDEN = model(
    "5*(x^2 - 1)^2 + 10*(y - 0.2*x)^2 + 2*(z - x*y)^2",
    {"x": -1, "y": -0.2, "z": 0},
    langevin(5, 0.004),
)
TRAPPED = model("3*(x^2 - 1)^2 + 22*(z^2 - 1)^2 - 3*z*(1 + x)", {"x": -1, "z": -1}, langevin(5))
ALONG_X = {"colvars": "x", "through": [-1, 1], "images": 12, "walkers": 16, "sampling": 10}


def trapped_difference(_: object) -> Reference:
    z = np.linspace(-3, 3, 6001)
    first, last = (np.exp(-energy_of(TRAPPED)(x, z)).sum() for x in (-1, 1))
    return np.log(first / last), 0


STRING = {"colvars": ["x", "y"], "through": [[-1, -0.2], [1, 0.2]], "images": 15, "sampling": 4}
FINE_SERIES = MEMORY | {"sample": {"trajectories": 32, "duration": 1500, "interval": 0.05}}
CLD = ON_SERIES | {
    "data": {"file": Earlier(FINE_SERIES)},
    "cld": ENDS | {"coordinate": "x", "precision": 0.1, "bootstrap": 12},
}
OTHER_ROWS = [
    Row("string, sampled barrier", HIDDEN | {"string": STRING}, "barrier", (5, 0), SEEDS),
    Row(
        "string, a valley that no walker leaves",
        TRAPPED | {"string": ALONG_X},
        "difference",
        trapped_difference,
        SEEDS,
    ),
    Row(
        "pull, fast and skewed",
        ready("pull-model", trajectories=20_000),
        "free_energy",
        (3.99724, 0),
        SEEDS,
    ),
    Row("cld, friction", CLD, "friction", (25, 0), SEEDS),
    Row("cld, rate", CLD, "rate", COUNTED, SEEDS),
]

MODEL_ROWS = [*RATE_ROWS, *PATH_ROWS, *DIFFUSION_ROWS, *KRAMERS_ROWS, *PMF_ROWS, *OTHER_ROWS]
