"""C(t) with the line whose slope is the rate, the pilot's profile, and the observables."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.methods.rate.ensemble import figures as ensemble
from hpcdyn.report.account import amount
from hpcdyn.report.charts import Chart, band, colours, shown
from hpcdyn.report.molecules import Snapshots
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result

_CAPTION = (
    "The share of trajectories that are in the product state, shaded to one standard error. "
    "The dashed line is the fit, over its window."
)


def charts(results: Mapping[str, Result]) -> list[Chart]:
    """Curves of the same length in time share a chart."""
    alike: dict[tuple[object, float], dict[str, Result]] = {}
    for label, result in results.items():
        if "correlation" in result.results:
            time = result["time"]
            alike.setdefault((time.unit, round(time.value[-1], 9)), {})[label] = result
    made = [
        Chart("C(t), whose slope is the rate", _CAPTION, partial(_draw, members), tuple(members))
        for members in alike.values()
    ]
    for result in results.values():
        made += ensemble.charts(result)
        if "surfaces" in result.results:
            caption = (
                "This rough profile only guides the sampling. Dashed lines mark the dividing "
                "surfaces."
            )
            made.append(Chart("The trial run's free energy", caption, partial(_profile, result)))
        if "observable_correlation" in result.results:
            caption = (
                "The averages are over trajectories that start in the reactant, and are shaded "
                "to one standard error."
            )
            made.append(Chart("Correlations", caption, partial(_observables, result)))
    return made


def snapshots(result: Result) -> Snapshots | None:
    return ensemble.snapshots(result)


def _profile(result: Result, axes: Axes) -> list[Plotted]:
    coordinate, profile = result["coordinate"], result["profile"]
    title, scale = shown(coordinate.labels[0], coordinate.unit_of(0))
    curve = band(axes, scale * coordinate.value[:, 0], profile.value, None, next(colours()), "")
    for place in result["surfaces"].value[:, 0]:
        axes.axvline(scale * place, linestyle="--", color="black", linewidth=1)
    axes.set(xlabel=title, ylabel=shown("free energy", profile.unit_of(0))[0])
    return [curve]


def _observables(result: Result, axes: Axes) -> list[Plotted]:
    times, found = result["time"], result["observable_correlation"]
    plotted = []
    for (place, label), colour in zip(enumerate(found.labels), colours(), strict=False):
        name = f"{label} {found.unit_of(place)}"
        values, errors = found.value[:, place], found.error[:, place]
        plotted.append(band(axes, times.value, values, errors, colour, name))
    axes.set(xlabel=shown("time", times.unit_of(0))[0], ylabel="mean product")
    axes.legend()
    return plotted


def _draw(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        times, curve, rate = result["time"].value, result["correlation"], result["rate"]
        name = f"{label}: {'no rate' if rate.value is None else amount(rate)}"
        plotted.append(band(axes, times, curve.value, curve.error, colour, name))
        if rate.value is not None:
            ends = result["fit"].value
            inside = (times >= ends[0]) & (times <= ends[1])
            line = curve.value[inside].mean() + rate.value * (ends - times[inside].mean())
            axes.plot(ends, line, "--", color="black", linewidth=1, marker="|", markersize=10)
            plotted.append(Plotted(f"{label}: fit", ends, line))
        axes.set_xlabel(shown("time", result["time"].unit_of(0))[0])
        axes.set_xlim(0, 1.01 * np.max(times))
    axes.set_ylabel("C(t)")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.legend(loc="upper left")
    return plotted
