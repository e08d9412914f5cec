"""The figures that answer a study. Those of its stages follow them in the report."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.inputs.grids import centres_in
from hpcdyn.job.study.conclusion import SAMPLED, SHORT
from hpcdyn.methods.string import figures as string
from hpcdyn.report.account import ends_of, known
from hpcdyn.report.charts import COLOURS, Chart, band, shown
from hpcdyn.report.molecules import Snapshots
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result

_PATHS = {"": "the path", "other_": "the other path"}
_PLANE = (
    "Each dot is an image of a path, and a star marks its highest point. The thin lines are "
    "reactive trajectories, and any shading is the free energy from umbrella sampling."
)
_PROFILE = "From the path's start, shaded to one standard error."
_RATES = (
    "Filled points are exact routes, and open ones approximate theories. The bars and the band are "
    "one standard error."
)


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for result in results.values():
        if len(names := _plane(result)) == 2:
            made.append(Chart(f"The way in {' and '.join(names)}", _PLANE, partial(_ways, result)))
        if known(result, "profile"):
            made.append(Chart("Free energy along the way", _PROFILE, partial(_profiles, result)))
        if (rates := known(result, "rates")) and len(rates.labels) > 1:
            made.append(Chart("The rate by each route", _RATES, partial(_rates, result)))
    return made


def snapshots(result: Result) -> Snapshots | None:
    return string.snapshots(result) if "reference_path" in result.arrays else None


def _plane(result: Result) -> list[str]:
    """Two of the path's colvars: the surface's if it has two, or else the job's that move most."""
    if not (path := known(result, "path")):
        return []
    surface = result.stages.get("surface")
    over = list(surface["axes"].labels) if surface else []
    if len(over) == 2 and set(over) <= set(path.labels):
        return over
    stage = result.stages.get("path") or result.stages["other-path"]
    order = np.argsort(-stage["bottleneck_motion"].value, kind="stable")
    labels, own = stage["path"].labels, result.job.get("colvars", {})
    first = sorted(order, key=lambda place: labels[place] not in own)[:2]
    return [labels[place] for place in sorted(first)]


def _ways(result: Result, axes: Axes) -> list[Plotted]:
    names, path, plotted = _plane(result), result["path"], []
    places = [path.labels.index(name) for name in names]
    titles, factors = zip(*(shown(path.labels[k], path.unit_of(k)) for k in places), strict=True)
    scales, periods = np.array(factors), np.array([path.period_of(k) for k in places])
    middle, surface = np.zeros(2), result.stages.get("surface")
    if surface and list(surface["axes"].labels) == names:
        rows, profile = centres_in(surface["axes"]), surface["profile"]
        middle, (x, y) = np.array([row.mean() for row in rows]), map(np.multiply, scales, rows)
        top = 1.5 * max(result["profile"].value.max(), -result["profile"].value.min())
        levels = MaxNLocator(14).tick_values(0, top or 1)
        filled = axes.contourf(
            x, y, profile.value.T, levels, cmap="Greys_r", alpha=0.6, extend="max"
        )
        title = shown("free energy", profile.unit_of(0))[0]
        axes.figure.colorbar(filled, label=title, format="%.3g")
        plotted.append(Plotted("surface", x[:, None], y, {title: profile.value}))

    def draw(label: str, points: Floats, style: str, **looks: object) -> None:
        points = middle + wrapped(points - middle, periods)
        plotted.append(Plotted(label, *(scales * points).T))
        seams = ((np.abs(np.diff(points, axis=0)) > periods / 2) & (periods > 0)).any(axis=1)
        broken = np.insert(points, np.flatnonzero(seams) + 1, np.nan, axis=0)
        axes.plot(*(scales * broken).T, style, **looks)  # type: ignore[arg-type]

    arrays = result.stages["rate"].arrays if "rate" in result.stages else {}
    if all(f"series/{name}" in arrays for name in names):
        frames = np.column_stack([arrays[f"series/{name}"] for name in names])
        for n, points in enumerate(np.split(frames, np.cumsum(arrays["lengths"]).astype(int)[:-1])):
            draw(f"trajectory {n + 1}", points, "-", color=COLOURS[2], linewidth=0.6, alpha=0.7)
    for (prefix, label), colour in zip(_PATHS.items(), COLOURS, strict=False):
        if (each := known(result, f"{prefix}path")) and each.labels == path.labels:
            draw(label, each.value[:, places], "o-", color=colour, markersize=3, linewidth=1.5)
            top = result[f"{prefix}bottleneck"].value[None, places]
            draw(f"top of {label}", top, "*", color=colour, markersize=13, markeredgecolor="white")
    for name, point in zip(ends_of(result), path.value[[0, -1]][:, places], strict=True):
        at = scales * (middle + wrapped(point - middle, periods))
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
        axes.annotate(name, tuple(at), (6, 6), textcoords="offset points", bbox=box)
    axes.set(xlabel=titles[0], ylabel=titles[1])
    return plotted


def _profiles(result: Result, axes: Axes) -> list[Plotted]:
    plotted, (start, end) = [], ends_of(result)
    for (prefix, label), colour in zip(_PATHS.items(), COLOURS, strict=False):
        if profile := known(result, f"{prefix}profile"):
            x = result[f"{prefix}coordinate"].value
            plotted.append(band(axes, x, profile.value, profile.error, colour, label))
    along = "path" if known(result, "path") else "committor"
    axes.set_xlabel(f"progress along the {along}, from {start} (0) to {end} (1)")
    axes.set_ylabel(shown("free energy", result["profile"].unit_of(0))[0])
    if len(plotted) > 1:
        axes.legend()
    return plotted


def _rates(result: Result, axes: Axes) -> list[Plotted]:
    rates, plotted = result["rates"], []
    title, scale = shown("rate", rates.unit_of(0), rates.value[0])
    rows = zip(rates.labels, scale * rates.value, scale * rates.error, strict=True)
    for row, (label, value, error) in enumerate(rows):
        low, high = value * np.exp(np.array([-1, 1]) * min(error / value, 3))
        fill = COLOURS[0] if label in (SAMPLED, SHORT) else "white"
        axes.plot([low, high], [row, row], color=COLOURS[0])
        axes.plot(value, row, "o", color=COLOURS[0], markerfacecolor=fill)
        if label == SAMPLED:
            axes.axvspan(low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
        plotted.append(Plotted(label, value, row, {"standard error": error}))
    axes.set_yticks(range(len(rates.labels)), rates.labels)
    axes.set(xlabel=title, xscale="log", ylim=(len(rates.labels) - 0.5, -0.5))
    return plotted
