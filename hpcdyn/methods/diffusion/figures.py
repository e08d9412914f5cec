"""The curve from which the tensor is read, and the tensor by position."""

from collections.abc import Mapping
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.inputs.grids import centres_in
from hpcdyn.report.charts import Chart, band, colours, shown
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Estimate, Result


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for result in results.values():
        caption = "Shaded to one standard error. The dashed line is where the tensor is read."
        made.append(Chart("Diffusion tensor", caption, partial(_curve, result)))
        names = result["tensor"].labels
        for i, j in (
            _pairs(result["tensor"]) if "axes" in result.results and len(names) <= 2 else ()
        ):
            title = f"D({names[i]}, {names[j]}) by position"
            made.append(
                Chart(title, "Gaps have too little data.", partial(_by_position, result, i, j))
            )
    return made


def _pairs(tensor: Estimate) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(min(len(tensor.labels), 3)), 2))


def _curve(result: Result, axes: Axes) -> list[Plotted]:
    times, curve, tensor = result["time"], result["curve"], result["tensor"].value
    plotted = []
    for (i, j), colour in zip(_pairs(curve), colours(), strict=False):
        name = f"{curve.labels[i]}, {curve.labels[j]}"
        values, errors = curve.value[:, i, j], curve.error[:, i, j]
        plotted.append(band(axes, times.value, values, errors, colour, name))
    axes.axvline(result["read_at"].value, color="black", linestyle="--", linewidth=1)
    restrained = result["estimator"].value == "autocorrelation"
    axes.set_xlabel(shown("cut-off" if restrained else "time", times.unit_of(0))[0])
    axes.set_ylabel(
        shown("diffusion coefficient", curve.unit if isinstance(curve.unit, str) else "")[0]
    )
    if restrained and np.isfinite(tensor).all():
        axes.set(xscale="log", ylim=(min(0, 2 * tensor.min()), 2 * tensor.max()))
    axes.legend()
    return plotted


def _by_position(result: Result, i: int, j: int, axes: Axes) -> list[Plotted]:
    grid, table = result["axes"], result["by_position"]
    titles, scales = zip(
        *(shown(name, grid.unit_of(k)) for k, name in enumerate(grid.labels)), strict=True
    )
    rows = [scale * row for scale, row in zip(scales, centres_in(grid), strict=True)]
    unit = table.unit_of(i) if table.unit_of(i) == table.unit_of(j) else ""
    name = shown("diffusion coefficient", unit)[0]
    values, errors = table.value[..., i, j], table.error[..., i, j]
    if len(rows) == 1:
        axes.errorbar(rows[0], values, errors, fmt="o-", color=next(colours()))
        axes.set(xlabel=titles[0], ylabel=name)
        axes.set_ylim(bottom=0)
        return [Plotted("", rows[0], values, {"standard error": errors})]
    mesh = axes.pcolormesh(rows[0], rows[1], np.ma.masked_invalid(values).T)
    axes.figure.colorbar(mesh, label=name)
    axes.set(xlabel=titles[0], ylabel=titles[1])
    return [Plotted("", rows[0][:, None], rows[1], {name: values, "standard error": errors})]
