"""A profile as a curve, and a surface and its errors as maps."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.arrays import Floats
from hpcdyn.inputs.grids import centres_in
from hpcdyn.report.charts import Chart, band, colours, shown
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result


def charts(results: Mapping[str, Result]) -> list[Chart]:
    """Profiles of the same colvar share a chart."""
    made = []
    alike: dict[tuple[object, ...], dict[str, Result]] = {}
    for label, result in results.items():
        names = result["axes"].labels
        if len(names) == 1:
            alike.setdefault((names[0], result["axes"].unit), {})[label] = result
            continue
        title = f"over {' and '.join(names)}"
        made.append(
            Chart(
                f"Free energy {title}",
                "Blank bins were not sampled.",
                partial(_map, result, "value"),
            )
        )
        made.append(Chart(f"Error {title}", "One standard error.", partial(_map, result, "error")))
    caption = "Shaded to one standard error. Gaps were not sampled."
    return made + [
        Chart(f"Free energy along {name}", caption, partial(_curves, members), tuple(members))
        for (name, _), members in alike.items()
    ]


def _axis(result: Result, place: int) -> tuple[str, Floats]:
    axes = result["axes"]
    title, scale = shown(axes.labels[place], axes.unit_of(place))
    return title, scale * centres_in(axes)[place]


def _curves(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        (title, x), profile = _axis(result, 0), result["profile"]
        plotted.append(band(axes, x, profile.value, profile.error, colour, label))
        axes.plot(x, profile.value, ".", color=colour, markersize=3)
        axes.set(xlabel=title, ylabel=shown("free energy", profile.unit_of(0))[0])
    if len(results) > 1:
        axes.legend()
    return plotted


def _map(result: Result, part: str, axes: Axes) -> list[Plotted]:
    (x_title, x), (y_title, y) = _axis(result, 0), _axis(result, 1)
    values = np.ma.masked_invalid(getattr(result["profile"], part)).T
    top = np.quantile(values.compressed(), 0.97) if values.count() else 1
    mesh = axes.pcolormesh(
        x, y, values, vmin=0, vmax=top, cmap="viridis" if part == "value" else "magma"
    )
    if part == "value" and values.count() > 20 and top > 0:
        axes.contour(x, y, values, np.linspace(0, top, 11)[1:], colors="white", linewidths=0.3)
    name = "free energy" if part == "value" else "standard error"
    title = shown(name, result["profile"].unit_of(0))[0]
    axes.figure.colorbar(mesh, label=title, extend="max")
    axes.set(xlabel=x_title, ylabel=y_title)
    return [Plotted("", x[:, None], y, {title: getattr(result["profile"], part)})]
