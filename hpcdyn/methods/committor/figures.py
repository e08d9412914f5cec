"""The committor over its colvars, and the histogram test."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.inputs.grids import centres_in
from hpcdyn.io.store import read_part
from hpcdyn.report.charts import COLOURS, Chart, shown
from hpcdyn.report.molecules import SHOWN, Snapshots
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for result in results.values():
        colvars = len(result["points"].labels) if "points" in result.results else 0
        if colvars >= 2:
            caption = "Each point is coloured by its committor. Lines are isocommittors."
            made.append(Chart("Committors", caption, partial(_plane, result)))
        else:
            caption = "Bars are one standard error."
            made.append(Chart("Committors", caption, partial(_line, result)))
        if "histogram" in result.results:
            caption = "A narrow peak means that the colvars determine the committor."
            made.append(Chart("Histogram test", caption, partial(_histogram, result)))
    return made


def snapshots(result: Result) -> Snapshots | None:
    hits, shots = result.arrays["hits"], result.arrays["shots"]
    ended = np.flatnonzero(shots)
    if not len(ended):
        return None
    misses = np.abs(hits[ended] / shots[ended] - np.linspace(0, 1, SHOWN)[:, None])
    chosen = list(dict.fromkeys(ended[misses.argmin(axis=1)].tolist()))
    return Snapshots(
        "Configurations in the order of their committors.",
        [f"committor {hits[k] / shots[k]:.2f}\nfrom {shots[k]:,.0f} shots" for k in chosen],
        np.vstack([read_part(result, "configurations", (slice(k, k + 1),)) for k in chosen]),
    )


def _line(result: Result, axes: Axes) -> list[Plotted]:
    committor = result["committor"]
    x, title = np.arange(1.0, len(committor.value) + 1), "configuration"
    if "points" in result.results:
        title, scale = shown(result["points"].labels[0], result["points"].unit_of(0))
        x = scale * result["points"].value[:, 0]
    axes.errorbar(x, committor.value, committor.error, fmt=".", color=COLOURS[0], linewidth=0.5)
    axes.set(xlabel=title, ylabel="committor", ylim=(-0.03, 1.03))
    return [Plotted("", x, committor.value, {"standard error": committor.error})]


def _plane(result: Result, axes: Axes) -> list[Plotted]:
    points = result["points"]
    (x_title, x_scale), (y_title, y_scale) = (
        shown(points.labels[k], points.unit_of(k)) for k in (0, 1)
    )
    places = points.value[:, :2].copy()
    if "isocommittors" in result.results:
        centres, table = centres_in(result["axes"]), np.ma.masked_invalid(result["map"].value)
        for k, row in enumerate(centres):
            if period := points.period_of(k):
                places[:, k] -= period * np.round((places[:, k] - row.mean()) / period)
        if min(table.shape) > 1 and len(result["isocommittors"].value):
            lines = axes.contour(
                x_scale * centres[0],
                y_scale * centres[1],
                table.T,
                [0.1, 0.3, 0.5, 0.7, 0.9],
                colors="black",
                linewidths=0.7,
            )
            axes.clabel(lines, fontsize=7)
    dots = axes.scatter(
        x_scale * places[:, 0],
        y_scale * places[:, 1],
        c=result["committor"].value,
        s=10 if len(places) > 200 else 40,
        cmap="coolwarm",
        vmin=0,
        vmax=1,
    )
    axes.figure.colorbar(dots, label="committor")
    axes.set(xlabel=x_title, ylabel=y_title)
    more = {"committor": result["committor"].value, "standard error": result["committor"].error}
    return [Plotted("", x_scale * places[:, 0], y_scale * places[:, 1], more)]


def _histogram(result: Result, axes: Axes) -> list[Plotted]:
    rows, title = result["histogram"].value, "committor of a configuration"
    middle = 0
    if len(rows) == len(result["committor"].value) and "points" in result.results:
        middle = int(np.nan_to_num(np.abs(result["committor"].value - 0.5), nan=1).argmin())
        title += f" at {', '.join(f'{value:.3g}' for value in result['points'].value[middle])}"
    axes.bar(np.arange(10) / 10, rows[middle], 0.1, align="edge", color=COLOURS[0])
    axes.set(xlabel=title, ylabel="configurations", xlim=(0, 1))
    return [Plotted("", np.arange(10) / 10 + 0.05, rows[middle])]
