"""The best sets beside the noise floor, and the chosen set's predictions."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.report.charts import COLOURS, Chart
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result


def charts(results: Mapping[str, Result]) -> list[Chart]:
    return [
        Chart(title, caption, partial(draw, result))
        for result in results.values()
        for title, caption, draw in (
            ("The best sets", "Cross-validated errors, by the size of the set.", _sets),
            (
                "Predictions",
                "Each committor is predicted by networks that were not trained on that "
                "configuration.",
                _predictions,
            ),
        )
    ]


def _sets(result: Result, axes: Axes) -> list[Plotted]:
    scores = result["rms_of"]
    sizes = np.array([label.count(", ") + 1 for label in scores.labels])
    shifts = 0.06 * (np.arange(len(sizes)) - np.searchsorted(sizes, sizes))
    axes.errorbar(
        sizes + shifts, scores.value, scores.error, fmt="o", color=COLOURS[0], markersize=4
    )
    axes.axhline(result["noise_floor"].value, color="black", linestyle="--", label="noise floor")
    axes.set(xlabel="colvars in the set", ylabel="rms error", xticks=np.unique(sizes))
    axes.set_ylim(bottom=0)
    axes.legend()
    return [
        Plotted(label, size, value, {"standard error": error})
        for label, size, value, error in zip(
            scores.labels, sizes, scores.value, scores.error, strict=True
        )
    ]


def _predictions(result: Result, axes: Axes) -> list[Plotted]:
    predicted, observed = result.arrays["predicted"], result.arrays["observed"]
    axes.plot(predicted, observed, ".", color=COLOURS[0], markersize=3)
    axes.plot([0, 1], [0, 1], color="black", linewidth=1)
    axes.set(
        xlabel=f"committor from {', '.join(result['colvars'].value)}",
        ylabel="committor by shooting",
    )
    return [Plotted("", predicted, observed)]
