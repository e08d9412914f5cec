"""The profile along the pull, and the histogram of work."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.report.charts import Chart, band, colours, shown
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result


def charts(results: Mapping[str, Result]) -> list[Chart]:
    """Pulls over the same stretch share their charts."""
    alike: dict[tuple[object, ...], dict[str, Result]] = {}
    for label, result in results.items():
        ends = result["coordinate"].value[[0, -1]].round(6)
        alike.setdefault((result["coordinate"].unit, *ends), {})[label] = result
    profile = (
        "Shaded to one standard error. Dashed is the second cumulant, and dotted the mean work."
    )
    work = "A vertical line marks Jarzynski's free energy. Reverse work is negated, and dashed."
    return [
        chart
        for members in alike.values()
        for chart in (
            Chart(
                "Free energy along the pull", profile, partial(_profiles, members), tuple(members)
            ),
            Chart("Distribution of the work", work, partial(_works, members), tuple(members)),
        )
    ]


def _profiles(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        coordinate, profile = result["coordinate"], result["profile"]
        name = result.job["pull"].get("colvar", "coordinate")
        title, scale = shown(name, coordinate.unit_of(0))
        period = coordinate.period_of(0)
        x = scale * (np.unwrap(coordinate.value, period=period) if period else coordinate.value)
        first = next((value for value in profile.value if np.isfinite(value)), 0)
        plotted.append(band(axes, x, profile.value - first, profile.error, colour, label))
        for key, kind, style in (
            ("cumulant_profile", "second cumulant", "--"),
            ("work_profile", "mean work", ":"),
        ):
            curve = result[key]
            axes.plot(x, curve.value, style, color=colour, linewidth=0.9)
            more = {"standard error": curve.error}
            plotted.append(Plotted(f"{label}: {kind}", x, curve.value, more))
        axes.set(xlabel=title, ylabel=shown("free energy from the start", profile.unit_of(0))[0])
    if len(results) > 1:
        axes.legend()
    return plotted


def _works(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        for prefix, style in ("", "-"), ("reverse_", "--"):
            if f"{prefix}work" in result.results:
                works = result[f"{prefix}work"].value
                edges = np.append(works, 2 * works[-1] - works[-2]) - (works[1] - works[0]) / 2
                name = "" if prefix else f" {label}"
                density = result[f"{prefix}work_density"].value
                axes.stairs(density, edges, color=colour, ls=style, label=name)
                plotted.append(Plotted(label + ": reverse" * bool(prefix), works, density))
        axes.axvline(result["free_energy"].value, color=colour, linewidth=0.8)
        axes.set(xlabel=shown("work", result["work"].unit_of(0))[0], ylabel="probability density")
    if len(results) > 1:
        axes.legend()
    return plotted
