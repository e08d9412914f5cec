"""A small job for each method and sampler, whose counts fit no block evenly."""

from support import COUPLED, DIPEPTIDE, MODEL, changed, typed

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
            "rate.bias": {"push": 0.5},
        },
    ),
    "ensemble-shots": typed(
        "2*(x^2 - 1)^2 + 4*(y - x)^2 + z^2",
        {"x": -1, "y": -1, "z": 0},
        dynamics={"integrator": "langevin", "timestep": 0.05, "friction": 0.3},
        states={"A": {"y": [-9, -1]}, "B": {"y": [1, 9]}},
        rate={
            "from": "A",
            "to": "B",
            "populations": 4,
            "walkers": 64,
            "precision": 0.6,
            "resampling": True,
        },
    ),
    "ensemble": typed(
        "3*(x^2 - 1)^2 + 4*(y - x)^2 + z^2",
        {"x": -1, "y": -1, "z": 0},
        states={"A": {"y": [-9, -1]}, "B": {"y": [1, 9]}},
        rate={
            "from": "A",
            "to": "B",
            "populations": 5,
            "walkers": 101,
            "precision": 0.6,
            "resampling": True,
        },
    ),
    "paths": changed(COUPLED, {"paths": {"from": "A", "to": "B", "chains": 131, "moves": 4}}),
    "committor": changed(
        COUPLED,
        {"committor": {"from": "A", "to": "B", "colvars": "x", "points": [0, 0.1], "shots": 9001}},
    ),
    "diffusion": typed(
        "x^4",
        {"x": 0},
        diffusion={"colvars": "x", "range": [-1, 1], "bins": 3, "window": 8, "precision": 0.03},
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
    "umbrellas in stages": typed(
        "x^4 + (y - x)^2",
        {"x": 0, "y": 0},
        pmf={"colvars": "x", "range": [-1, 1], "windows": 3, "walkers": 6, "precision": 0.03},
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
