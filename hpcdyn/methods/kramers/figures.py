"""Ma, Nag and Dinner's Fig. 2, and the free energy along each direction."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from hpcdyn.report.charts import COLOURS, Chart, band, colours, shown
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result

_CAPTION = (
    "Grey lines are 0.25 kT apart. Dashed ones are the predicted isocommittors from 0.1 to 0.9, "
    "and dots measured ones. The thick arrow is the eigenvector of VD, and the thin one that of V."
)
_SQUARE = 4.0  # the ratio of the plane's sides, up to which angles are drawn true


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for result in results.values():
        if "plane/energies" in result.arrays:
            made.append(Chart("The saddle", _CAPTION, partial(_plane, result)))
        caption = "The other directions are integrated out. e is the predicted reaction coordinate."
        made.append(Chart("Profiles", caption, partial(_profiles, result)))
    return made


def _plane(result: Result, axes: Axes) -> list[Plotted]:
    saddle, direction = result["saddle"], result["direction"].value
    titles, factors = zip(
        *(shown(saddle.labels[k], saddle.unit_of(k)) for k in (0, 1)), strict=True
    )
    rows, scales = result.arrays["plane/axes"], np.array(factors)
    x, y = rows * scales[:, None]
    energies = np.ma.masked_invalid(result.arrays["plane/energies"]).T
    axes.contour(
        x, y, energies, np.arange(-3, 3.1, 0.25), colors="0.7", linewidths=0.5, linestyles="solid"
    )
    width = np.sqrt(abs(direction @ np.linalg.solve(result["hessian"].value, direction)))
    offsets = rows - saddle.value[:2, None]
    committor = ndtr((direction[0] * offsets[0] + direction[1] * offsets[1][:, None]) / width)
    style: dict[str, Any] = {"cmap": "coolwarm", "vmin": 0, "vmax": 1}
    axes.contour(x, y, committor, np.arange(1, 10) / 10, linewidths=1, linestyles="dashed", **style)
    more = {"free energy (kT)": energies.filled(np.nan), "committor": committor}
    plotted = [Plotted("predicted", x, y[:, None], more)]
    if "plane/isocommittors" in result.arrays:
        level, across, up = (result.arrays["plane/isocommittors"] * [1, *scales]).T
        axes.scatter(across, up, c=level, s=14, edgecolors="black", linewidths=0.3, **style)
        plotted.append(Plotted("measured", across, up, {"committor": level}))
    reach, start = np.ptp(rows, axis=1) / 2, saddle.value[:2] * scales
    for name, thickness, colour in ("hessian_direction", 1, "black"), ("direction", 3, COLOURS[2]):
        way = result[name].value[:2]
        end = start + 0.7 * way * scales / max(np.abs(way / reach).max(), 1e-12)
        arrow = {"arrowstyle": "->", "linewidth": thickness, "color": colour, "shrinkA": 0}
        axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
    axes.set(xlabel=titles[0], ylabel=titles[1], xlim=x[[0, -1]], ylim=y[[0, -1]])
    if saddle.unit_of(0) == saddle.unit_of(1) and reach.max() < _SQUARE * reach.min():
        axes.set_aspect("equal")
    return plotted


def _profiles(result: Result, axes: Axes) -> list[Plotted]:
    distances, profile, saddle = result["coordinate"].value, result["profile"], result["saddle"]
    title, scale = shown(
        "distance from the saddle", saddle.unit if isinstance(saddle.unit, str) else ""
    )
    plotted = []
    for (k, label), colour in zip(enumerate(profile.labels), colours(), strict=False):
        error = None if profile.error is None else profile.error[:, k]
        x, y = scale * distances[:, k], profile.value[:, k]
        plotted.append(band(axes, x, y, error, colour, f"along {label}"))
    axes.set(
        xlabel=title,
        ylabel=shown("free energy", profile.unit_of(0))[0],
        ylim=(0, 2 * result["barrier"].value),
    )
    axes.legend()
    return plotted
