"""Each colvar's distribution, and its course in a few trajectories."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.arrays import Floats
from hpcdyn.io.store import read_part
from hpcdyn.report.charts import Chart, broken_at_seams, colours, shown
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result

MOST_COLVARS = 8
MOST_VALUES = 1_000_000  # that are read for a histogram


def charts(results: Mapping[str, Result]) -> list[Chart]:
    """Results that have a colvar in common share its histogram."""
    alike: dict[tuple[str, str, float], dict[str, Result]] = {}
    for label, result in results.items():
        mean = result["mean"]
        for place, name in enumerate(mean.labels[:MOST_COLVARS]):
            alike.setdefault((name, mean.unit_of(place), mean.period_of(place)), {})[label] = result
    made = []
    for colvar, members in alike.items():
        result = next(iter(members.values()))
        made += [
            Chart(
                f"Distribution of {colvar[0]}",
                "Over all trajectories.",
                partial(_histogram, members, *colvar),
                tuple(members),
            ),
            Chart(
                f"{colvar[0]} over time",
                "The first trajectories.",
                partial(_course, result, *colvar),
            ),
        ]
    return made


def _thinned(result: Result, name: str) -> Floats:
    count, frames = result["trajectories"].value, result["frames"].value
    across = -(-count // 2000)
    along = max(1, count // across * frames // MOST_VALUES)
    return read_part(result, f"series/{name}", (slice(0, count, across), slice(0, frames, along)))


def _histogram(
    results: Mapping[str, Result], name: str, unit: str, period: float, axes: Axes
) -> list[Plotted]:
    title, scale = shown(name, unit)
    limits = (-scale * period / 2, scale * period / 2) if period else None
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        values = scale * _thinned(result, name)
        bins = int(np.clip(2 * values.size ** (1 / 3), 8, 120))
        density, edges = np.histogram(values, bins, limits, density=True)
        axes.stairs(density, edges, color=colour, fill=len(results) == 1, label=f" {label}")
        plotted.append(Plotted(label, (edges[1:] + edges[:-1]) / 2, density))
    axes.set(xlabel=title, ylabel="probability density", xlim=limits)
    if len(results) > 1:
        axes.legend()
    return plotted


def _course(result: Result, name: str, unit: str, period: float, axes: Axes) -> list[Plotted]:
    title, scale = shown(name, unit)
    frames = slice(0, None, max(1, result["frames"].value // 1000))
    duration = result["duration"]
    time_title, time_scale = shown("time", duration.unit_of(0), duration.value)
    times = time_scale * read_part(result, "time", (frames,))
    series = read_part(result, f"series/{name}", (slice(0, 3), frames))
    for values, colour in zip(series, colours(), strict=False):
        axes.plot(*broken_at_seams(times, scale * values, scale * period), color=colour, lw=0.6)
    axes.set(xlabel=time_title, ylabel=title)
    if period:
        axes.set_ylim(-scale * period / 2, scale * period / 2)
    return [Plotted(f"trajectory {k}", times, scale * row) for k, row in enumerate(series, 1)]
