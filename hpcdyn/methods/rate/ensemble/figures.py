"""The mechanism that a weighted ensemble has found, in pictures."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.arrays import Floats
from hpcdyn.io.store import unit_of_array
from hpcdyn.report.account import amount, ends_of
from hpcdyn.report.charts import COLOURS, Chart, band, shown
from hpcdyn.report.molecules import Snapshots, evenly
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Estimate, Result

_MARKED = 0.1, 0.5, 0.9  # committors
_PROFILE = (
    "The progress is the coordinate that was fitted to the committor. The shading is one standard "
    "error, and the dotted lines mark committors of 0.1, 0.5 and 0.9."
)
_COMMITTOR = "The chance to reach the product first, shaded to one standard error."
_SHARES = (
    "The part of the committor's motion on transition paths that each colvar accounts for. Of "
    "colvars that move together, only the best is shown."
)
_PATHS = "Continuous trajectories from one state to the other."


def charts(result: Result) -> list[Chart]:
    made = []
    if "progress" in result.results:
        made.append(Chart("Free energy along the committor", _PROFILE, partial(_profile, result)))
        made.append(Chart("The committor", _COMMITTOR, partial(_committor, result)))
        if len(result["colvar_share"].labels) > 1:
            made.append(Chart("What decides the committor", _SHARES, partial(_shares, result)))
    if "path_progress" in result.arrays:
        made.append(Chart("Reactive trajectories", _PATHS, partial(_in_time, result)))
    if len(plane := _plane(result)) == 2:
        caption = f"{_PATHS} The stars are transition states."
        made.append(Chart("The ways across", caption, partial(_in_plane, result, plane)))
    return made


def snapshots(result: Result) -> Snapshots | None:
    """One trajectory, with its frame that is nearest to a committor of 1/2 in the middle."""
    if "path_progress" not in result.arrays:
        return None
    times, committor, frames = (
        _paths(result, name)[0] for name in ("times", "path_committor", "configurations")
    )
    chosen, unit = (
        evenly(len(times), int(np.abs(committor - 0.5).argmin())),
        result["transition_time"].unit,
    )
    titles = [f"{amount(Estimate(times[n], None, unit))}, q = {committor[n]:.2f}" for n in chosen]
    return Snapshots("One reactive trajectory, with the committor q.", titles, frames[chosen])


def _paths(result: Result, name: str) -> list[Floats]:
    return np.split(result.arrays[name], np.cumsum(result.arrays["lengths"]).astype(int)[:-1])


def _progress_title(result: Result) -> str:
    start, end = ends_of(result)
    return f"progress from {start} (0) to {end} (1)"


def _profile(result: Result, axes: Axes) -> list[Plotted]:
    progress, profile = result["progress"].value, result["profile"]
    curve = band(axes, progress, profile.value, profile.error, COLOURS[0], "")
    rising = np.maximum.accumulate(np.nan_to_num(result["committor"].value))
    for level, place in zip(
        _MARKED, np.interp(_MARKED, rising, progress, right=np.nan), strict=True
    ):
        axes.axvline(place, linestyle=":", color="black", linewidth=1.4 if level == 0.5 else 0.7)
    axes.set(xlabel=_progress_title(result), ylabel=shown("free energy", profile.unit_of(0))[0])
    return [Plotted("", curve.x, curve.y, {**curve.more, "committor": result["committor"].value})]


def _committor(result: Result, axes: Axes) -> list[Plotted]:
    found = result["committor"]
    axes.set(xlabel=_progress_title(result), ylabel="committor", ylim=(-0.02, 1.02))
    return [band(axes, result["progress"].value, found.value, found.error, COLOURS[0], "")]


def _shares(result: Result, axes: Axes) -> list[Plotted]:
    shares = result["colvar_share"]
    ranks = np.arange(1, len(shares.labels) + 1)
    axes.barh(ranks, shares.value, color=COLOURS[0])
    axes.set_yticks(ranks, shares.labels, fontsize="small")
    axes.invert_yaxis()
    axes.set(xlabel="share of the committor's motion")
    return [Plotted(*row) for row in zip(shares.labels, shares.value, ranks, strict=True)]


def _trace(result: Result, axes: Axes, xs: list[Floats], ys: list[Floats]) -> list[Plotted]:
    states, origins, plotted = ends_of(result), result.arrays["origins"].astype(int).tolist(), []
    for number, (x, y, origin) in enumerate(zip(xs, ys, origins, strict=True)):
        name = f"{states[origin]} to {states[1 - origin]}"
        label = f" {name}" if number == origins.index(origin) else None
        axes.plot(x, y, color=COLOURS[origin], linewidth=0.9, alpha=0.7, label=label)
        plotted.append(Plotted(f"trajectory {number + 1}, {name}", x, y))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return plotted


def _in_time(result: Result, axes: Axes) -> list[Plotted]:
    title, scale = shown("time", unit_of_array(result, "times"), result.arrays["times"].max())
    axes.set(xlabel=title, ylabel=_progress_title(result))
    times = [scale * part for part in _paths(result, "times")]
    return _trace(result, axes, times, _paths(result, "path_progress"))


def _plane(result: Result) -> list[str]:
    """The job's two colvars that do most to decide the committor, or else its first two."""
    ranked = result["colvar_share"].labels if "colvar_share" in result.results else ()
    stored = [name.partition("/")[2] for name in result.arrays if name.startswith("series/")]
    return [name for name in dict.fromkeys([*ranked, *stored]) if name in stored][:2]


def _in_plane(result: Result, names: list[str], axes: Axes) -> list[Plotted]:
    lines, stars = [], []
    for name, axis in zip(names, (axes.xaxis, axes.yaxis), strict=True):
        unit = unit_of_array(result, f"series/{name}")
        title, scale = shown(name, unit)
        axis.set_label_text(title)
        lines.append([scale * path for path in _paths(result, f"series/{name}")])
        stars.append(scale * result.arrays.get(f"transition_states/series/{name}", np.zeros(0)))
    is_angle = [unit_of_array(result, f"series/{name}") == "rad" for name in names]
    for number, path in enumerate(np.array(pair) for pair in zip(*lines, strict=True)):
        seams = np.flatnonzero((np.abs(np.diff(path[is_angle])) > 180).any(axis=0)) + 1
        lines[0][number], lines[1][number] = np.insert(path, seams, np.nan, axis=1)
    axes.plot(*stars, "*", color="black", markersize=8, zorder=3)
    return [*_trace(result, axes, *lines), Plotted("transition states", stars[0], stars[1])]
