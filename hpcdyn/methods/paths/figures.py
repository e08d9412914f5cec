"""The stored paths, and how long they take."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.io.store import read_part, unit_of_array
from hpcdyn.report.account import amount
from hpcdyn.report.charts import COLOURS, Chart, shown
from hpcdyn.report.molecules import Snapshots, evenly
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result

MOST_DRAWN = 40


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for result in results.values():
        if "lengths" in result.arrays:
            caption = "Some of the stored paths, each from where it leaves the reactant."
            made.append(Chart("Paths", caption, partial(_paths, result)))
            made.append(Chart("Durations", "Of the stored paths.", partial(_durations, result)))
    return made


def snapshots(result: Result) -> Snapshots | None:
    if "lengths" not in result.arrays:
        return None
    lengths, interval = result.arrays["lengths"].astype(int), result["interval"]
    typical = np.argsort(lengths)[len(lengths) // 2]
    first = lengths[:typical].sum()
    path = read_part(result, "configurations", (slice(first, first + lengths[typical]),))
    frames = evenly(len(path))
    times = [amount(replace(interval, value=frame * interval.value)) for frame in frames]
    return Snapshots("One transition path, of the median length.", times, path[frames])


def _paths(result: Result, axes: Axes) -> list[Plotted]:
    home, goal = (result.job["states"][result.job["paths"][end]] for end in ("from", "to"))
    name = max(home, key=lambda name: home[name] != goal.get(name))
    unit = unit_of_array(result, f"series/{name}")
    title, scale = shown(name, unit)
    starts = np.cumsum(result.arrays["lengths"]).astype(int)[:-1]
    paths = np.split(result.arrays[f"series/{name}"], starts)
    plotted = []
    for number, path in list(enumerate(paths, 1))[:: -(-len(paths) // MOST_DRAWN)]:
        times = result["interval"].value * np.arange(len(path))
        values = np.unwrap(path) if unit == "rad" else path
        axes.plot(times, scale * values, color=COLOURS[0], linewidth=0.6, alpha=0.5)
        plotted.append(Plotted(f"path {number}", times, scale * values))
    axes.set(xlabel=shown("time", result["interval"].unit_of(0))[0], ylabel=title)
    return plotted


def _durations(result: Result, axes: Axes) -> list[Plotted]:
    counts, edges = np.histogram(result["interval"].value * result.arrays["lengths"], 30)
    axes.stairs(counts, edges, fill=True, color=COLOURS[0])
    axes.axvline(result["duration"].value, color="black", linestyle="--", linewidth=1, label="mean")
    axes.set(xlabel=shown("duration", result["interval"].unit_of(0))[0], ylabel="paths")
    axes.legend()
    return [Plotted("", (edges[1:] + edges[:-1]) / 2, counts)]
