"""Skeel's slides: paths by temperature, convergence, and the two kinds of path on the dipeptide."""

import numpy as np
from bench import Bench, chart, panels, quick, row
from matplotlib.figure import Figure

STRAIGHT = "string.through=[[-1.04805, -0.04209], [1.04805, -0.04209]]"


def draw(bench: Bench, figure: Figure) -> None:
    axes = panels(
        figure, 1, ["Three holes: the better channel", "Mueller-Brown", "Alanine dipeptide"]
    )
    best = {}
    for beta in 1.67, 3.33, 6.67:
        both = [quick("string-three-hole", f"system.beta={beta}", *way) for way in ([STRAIGHT], [])]
        best[f"beta = {beta}"] = min(both, key=lambda result: result["log_resistance"].value)
        row(f"beta = {beta}: lower, upper", *(result["log_resistance"] for result in both))
    for name, result in best.items():
        axes[0].plot(*result["path"].value.T, ".-", label=name)
    axes[0].set(xlabel="x", ylabel="y")
    axes[0].legend()

    for scheme in "fitted", "upwind", "simplified":
        result = quick("string-mueller-brown", f"string.scheme={scheme}")
        axes[1].semilogy(result["residual"].value, label=scheme)
        row(scheme, result["iterations"], result["log_resistance"])
    axes[1].set(xlabel="iteration", ylabel="residual")
    axes[1].legend()

    kinds = {
        kind: bench.run("string-alanine", f"string.kind={kind}", name=kind)
        for kind in ("mftp", "mfep")
    }
    chart(axes[2], kinds)
    for kind, result in kinds.items():
        steps = np.diff(result["path"].value, axis=0)
        turns = np.abs(np.diff(np.unwrap(np.arctan2(*steps.T))))
        row(
            kind,
            result["barrier"],
            result["log_resistance"],
            f"sharpest turn {np.degrees(turns.max()):.0f} deg",
        )
