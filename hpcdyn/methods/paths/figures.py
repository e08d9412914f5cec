"""The stored paths, and how long they take."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.io.store import unit_of_array
from hpcdyn.report.charts import COLOURS, Chart, shown
from hpcdyn.results import Result

MOST_DRAWN = 40


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for label, result in results.items():
        if "lengths" in result.arrays:
            caption = "Some of the stored paths, each from where it leaves the reactant."
            made.append(Chart(f"Paths of {label}", caption, partial(_paths, result)))
            made.append(
                Chart(f"Durations of {label}", "Of the stored paths.", partial(_durations, result))
            )
    return made


def _paths(result: Result, axes: Axes) -> None:
    home, goal = (result.job["states"][result.job["paths"][end]] for end in ("from", "to"))
    name = max(home, key=lambda name: home[name] != goal.get(name))
    unit = unit_of_array(result, f"series/{name}")
    title, scale = shown(name, unit)
    starts = np.cumsum(result.arrays["lengths"]).astype(int)[:-1]
    paths = np.split(result.arrays[f"series/{name}"], starts)
    for path in paths[:: -(-len(paths) // MOST_DRAWN)]:
        times = result["interval"].value * np.arange(len(path))
        values = np.unwrap(path) if unit == "rad" else path
        axes.plot(times, scale * values, color=COLOURS[0], linewidth=0.6, alpha=0.5)
    axes.set(xlabel=shown("t", result["interval"].unit_of(0))[0], ylabel=title)


def _durations(result: Result, axes: Axes) -> None:
    axes.hist(result["interval"].value * result.arrays["lengths"], 30, color=COLOURS[0])
    axes.axvline(result["duration"].value, color="black", linestyle="--", linewidth=1, label="mean")
    axes.set(xlabel=shown("duration", result["interval"].unit_of(0))[0], ylabel="paths")
    axes.legend()
