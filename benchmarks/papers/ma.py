"""Ma, Nag and Dinner's Figs. 2 to 4."""

import numpy as np
from bench import JOBS, Bench, chart, panels, row
from matplotlib.figure import Figure

import hpcdyn


def oscillator(friction: float, estimator: str) -> hpcdyn.Result:
    return hpcdyn.run(
        {
            "system": {"potential": "x^2/2", "start": {"x": 0}, "beta": 1},
            "dynamics": {"timestep": 0.05 / friction, "friction": friction},
            "diffusion": {"colvars": "x", "at": 0, "estimator": estimator, "window": 15 / friction},
        }
    )


def draw(bench: Bench, figure: Figure) -> None:
    steps = [bench.run(path.stem) for path in sorted(JOBS.glob("kramers-[1-7]-*.toml"))]
    kramers, direct = steps[5:]
    axes = panels(figure, 1, ["Fig. 2", "Fig. 3", "Fig. 4"])
    chart(axes[0], {"dipeptide": kramers})
    chart(axes[1], {"direct": direct})
    row("seconds", *(result.run["seconds"] for result in steps))
    row("Kramers, direct", kramers["rate"], direct["rate"], direct["basin_rate"])
    row("deviation, deg", float(np.degrees(kramers["deviation"].value)))
    for colour, friction in ("C0", 2), ("C1", 4), ("C2", 10):
        for style, estimator in ("-", "maximum"), ("--", "im-roux"):
            result = oscillator(friction, estimator)
            label = f"friction {friction}" * (estimator == "maximum")
            curve = friction * result["curve"].value[:, 0, 0]
            axes[2].plot(friction * result["time"].value, curve, style, color=colour, label=label)
            row(f"friction {friction}", estimator, float(curve.max()))
    axes[2].set(xlabel="friction x t", ylabel="Eq. 7, and Eq. 6 dashed, over D")
    axes[2].legend()
