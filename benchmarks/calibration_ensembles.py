"""The calibration's rows for [rate] with no duration. kT is 1 unless a job gives beta."""

import numpy as np
from calibration_exact import Smoluchowski, in_euler_steps, shot_from_the_top
from calibration_models import COUNTED, ENDS, MEMORY, brownian, energy_of, langevin, model
from calibration_runs import Job, Row

SEEDS = 20
RATE = {"rate": ENDS | {"precision": 0.1}}
NAMES = "rate", "reverse_rate", "transition_time"

RUGGED = model(
    "14*exp(-x^2/2) + 1.5*cos(10*x) + 0.02*x^4 + 0.3*x", {"x": -2.7}, brownian(1, 0.0002), 2.6
)
INTERMEDIATE = model(
    "13*exp(-6*(x+1)^2) + 12*exp(-6*(x-1)^2) + 3*exp(-2*x^2) + 0.1*x^4",
    {"x": -2.0},
    brownian(1, 0.0002),
    1.9,
)
ZIGZAG = {
    "system": {
        "potential": "(x^4 + y^4)/20480 - 3*exp(-0.01*(x+5)^2 - 0.2*(y+5)^2)"
        " - 3*exp(-0.01*(x-5)^2 - 0.2*(y-5)^2) + 5*exp(-0.2*(x + 3*(y-3))^2)/(1 + exp(-x-3))"
        " + 5*exp(-0.2*(x + 3*(y+3))^2)/(1 + exp(x-3)) + 3*exp(-0.01*(x^2 + y^2))",
        "start": {"x": -7.2, "y": -5.1},
        "beta": 3,
    },
    "dynamics": brownian(1, 0.002),
    "states": {
        "A": {"x": [-8.7, -5.7], "y": [-5.6, -4.6]},
        "B": {"x": [5.7, 8.7], "y": [4.6, 5.6]},
    },
}
_Z = "((y1 - y2 + y3 + y4 - y5 + y6 - y7 - y8 + y9)/3)"
_SQUARES = " + ".join(f"y{n}^2" for n in range(1, 10))
HIDDEN = model(
    f"12*({_Z}^2 - 1)^2 + 0.5*{_Z} + 5*(x - {_Z})^2 + 0.5*({_SQUARES} - {_Z}^2)",
    {"x": -1.3}
    | {f"y{n}": -0.3333 * sign for n, sign in enumerate([1, -1, 1, 1, -1, 1, -1, -1, 1], 1)},
    brownian(1, 0.0002),
    1.2,
)
# Two channels round a hill. The one at y > 0 has an intermediate, and carries most of the flux.
DETOUR = model(
    "20*(x^2 + y^2 - 1.7)^2/3 + 15*exp(-8*x^2 - 2*(y + 1.3)^2)"
    " + 11*exp(-12*(x + 0.6)^2 - 2*(y - 1.1)^2) + 11*exp(-12*(x - 0.6)^2 - 2*(y - 1.1)^2)",
    {"x": -1.3, "y": 0},
    brownian(1, 0.0001),
    1.1,
)
LOW_FRICTION = model("6*(x^2 - 1)^2 + 0.5*x", {"x": -1}, langevin(0.3), 0.8)
LOW_FRICTION["rate"] = RATE["rate"] | {"resampling": True}  # plain runs would be cheaper
# From 13,350 transitions of a separate BAOAB program.
LOW_FRICTION_COUNTED = (0.0015364, 1.9e-5), (0.0040322, 4.9e-5), (0.8858, 0.005)
# Two channels of 14 kT. That at y > 0 is long and flat, so it counts only at low friction.
PLATEAU = model(
    "20*(x^2 + y^2 - 1.7)^2/3 + 14*exp(-20*x^2)/(1 + exp(8*y))"
    " + 14*exp(-(x/0.85)^6)/(1 + exp(-8*y))",
    {"x": -1.3, "y": 0},
    langevin(0.2, 0.005),
    1.1,
)
# At high friction its steep channel carries nine tenths of the flux.
STEEP = PLATEAU | {"dynamics": brownian(1, 0.00005)}


def line_rows(name: str, job: Job) -> list[Row]:
    edge, step = job["states"]["B"]["x"][0], job["dynamics"]["timestep"]
    return [
        Row(
            f"ensemble, {name}, {result}",
            job | RATE,
            result,
            lambda _, place=place: (in_euler_steps(energy_of(job), edge, step)[place], 0),
            SEEDS,
        )
        for place, result in enumerate(NAMES)
    ]


def given_rows(
    name: str, job: Job, *references: tuple[float, float], seeds: int = SEEDS
) -> list[Row]:
    return [
        Row(f"ensemble, {name}, {result}", RATE | job, result, reference, seeds)
        for result, reference in zip(NAMES, references, strict=False)
    ]


def ring_row(name: str, job: Job) -> Row:
    def exact(_: object) -> tuple[float, float]:
        return Smoluchowski(energy_of(job), np.eye(2), 1.1, 110).rate, 0

    return Row(f"ensemble, {name}, rate", job | RATE, "rate", exact, 8)


def plateau_exact(shots: int = 100_000) -> np.ndarray:
    return shot_from_the_top(energy_of(PLATEAU), 0.2, 0.005, 1.1, shots)


ENSEMBLE_ROWS = [
    *line_rows("rugged", RUGGED),
    *line_rows("intermediate", INTERMEDIATE),
    # These two are from transition path theory on a fine grid.
    *given_rows("zigzag", ZIGZAG, (2.764e-7, 0), (2.764e-7, 0)),
    *given_rows("hidden", HIDDEN, (3.212e-5, 0), (8.584e-5, 0)),
    ring_row("detour", DETOUR),
    ring_row("steep channel", STEEP),
    *given_rows("low barrier", MEMORY, COUNTED, seeds=8),
    *given_rows("low friction", LOW_FRICTION, *LOW_FRICTION_COUNTED, seeds=8),
    Row("ensemble, plateau, rate", PLATEAU | RATE, "rate", lambda _: tuple(plateau_exact()[0]), 8),
]
