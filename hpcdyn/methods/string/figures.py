"""The paths, over their surface where it is known; their profiles; and their convergence."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcdyn.estimators.polylines import unwrapped
from hpcdyn.report.account import amount, element
from hpcdyn.report.charts import Chart, band, colours, shown
from hpcdyn.report.molecules import Snapshots, evenly
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result


def charts(results: Mapping[str, Result]) -> list[Chart]:
    """Paths in the same colvars share their charts."""
    alike: dict[tuple[object, ...], dict[str, Result]] = {}
    for label, result in results.items():
        alike.setdefault((result["path"].labels, result["path"].unit), {})[label] = result
    charts = []
    for members in alike.values():
        made = []
        names = next(iter(members.values()))["path"].labels
        if len(names) == 2:
            caption = (
                "Each dot is an image, with one standard error. A star marks the highest point."
            )
            made.append(Chart(f"Path in {' and '.join(names)}", caption, partial(_plane, members)))
        else:
            made += [
                Chart(
                    f"{name} along the path",
                    "Shaded to one standard error.",
                    partial(_course, members, i),
                )
                for i, name in enumerate(names[:12])
            ]
        made += [
            Chart(
                "Free energy along the path",
                "From the first image, shaded to one standard error.",
                partial(_profiles, members),
            ),
            Chart(
                "Convergence",
                "The residual times the path's length. A dotted line is what noise alone gives.",
                partial(_convergence, members),
            ),
        ]
        charts += [replace(chart, of=tuple(members)) for chart in made]
    return charts


def snapshots(result: Result) -> Snapshots:
    profile = result["profile"]
    top = int(np.argmax(profile.value))
    images = evenly(len(profile.value), top)
    titles = [
        f"image {k + 1}{', the highest' * (k == top)}\n{amount(element(profile, k))}"
        for k in images
    ]
    caption = "The reference path, with the free energy of each image."
    return Snapshots(caption, titles, result.arrays["reference_path"][images])


def _plane(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    first = next(iter(results.values()))["path"]
    (x_title, x_scale), (y_title, y_scale) = (
        shown(n, first.unit_of(i)) for i, n in enumerate(first.labels)
    )
    scales, periods = np.array([x_scale, y_scale]), np.array([first.period_of(i) for i in (0, 1)])
    plotted = _surface(results, axes)
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        path, errors = scales * result["path"].value, scales * np.nan_to_num(result["path"].error)
        more = {f"standard error of {name}": errors[:, k] for k, name in enumerate(first.labels)}
        plotted.append(Plotted(label, path[:, 0], path[:, 1], more))
        seams = np.flatnonzero(
            ((np.abs(np.diff(path, axis=0)) > scales * periods / 2) & (periods > 0)).any(axis=1)
        )
        path, errors = (np.insert(rows, seams + 1, np.nan, axis=0) for rows in (path, errors))
        axes.errorbar(
            path[:, 0], path[:, 1], errors[:, 1], errors[:, 0], fmt="o-", color=colour, ms=2.5, lw=1
        )
        axes.plot(
            *(scales * result["bottleneck"].value), "*", color=colour, ms=11, mec="white", mew=0.6
        )
        axes.plot([], [], color=colour, label=f" {label}")
    axes.set(xlabel=x_title, ylabel=y_title)
    if len(results) > 1:
        axes.legend(frameon=True, edgecolor="none", fontsize="small")
    return plotted


def _surface(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    """The largest that was stored, if all results are of the same potential."""
    systems = [{k: v for k, v in r.job["system"].items() if k != "beta"} for r in results.values()]
    known = [result for result in results.values() if "surface/energy" in result.arrays]
    if not known or any(system != systems[0] for system in systems):
        return []
    widest = max(known, key=lambda result: np.ptp(result.arrays["surface/axes"], axis=1).prod())
    energy = np.ma.masked_invalid(widest.arrays["surface/energy"])
    profiles = np.concatenate([result["profile"].value for result in known])
    levels = MaxNLocator(18).tick_values(profiles.min(), profiles.max() + 0.7 * np.ptp(profiles))
    filled = axes.contourf(
        *widest.arrays["surface/axes"], energy.T, levels, cmap="Greys_r", alpha=0.55, extend="both"
    )
    axes.figure.colorbar(filled, label="energy", format="%.3g")
    x, y = widest.arrays["surface/axes"]
    return [Plotted("surface", x[:, None], y, {"energy": energy.filled(np.nan)})]


def _course(results: Mapping[str, Result], place: int, axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        path = result["path"]
        title, scale = shown(path.labels[place], path.unit_of(place))
        values = unwrapped(path.value[:, [place]], np.array([path.period_of(place)]))[:, 0]
        x, errors = result["progress"].value, scale * path.error[:, place]
        plotted.append(band(axes, x, scale * values, errors, colour, label))
        axes.set(xlabel="progress along the path", ylabel=title)
    if len(results) > 1:
        axes.legend()
    return plotted


def _profiles(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        profile = result["profile"]
        name = f"{label}: log resistance {result['log_resistance'].value:.2f}"
        x, y = result["progress"].value, profile.value - profile.value[0]
        plotted.append(band(axes, x, y, profile.error, colour, name))
        axes.set(
            xlabel="progress along the path", ylabel=shown("free energy", profile.unit_of(0))[0]
        )
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.09 * min(len(results), 6) * (high - low))
    axes.legend(loc="upper left", fontsize="small")
    return plotted


def _convergence(results: Mapping[str, Result], axes: Axes) -> list[Plotted]:
    plotted = []
    for (label, result), colour in zip(results.items(), colours(), strict=False):
        name = f" {label}" + " (not converged)" * (not result["converged"].value)
        for key, style in ("residual", "-"), ("noise", ":"):
            values = np.where(result[key].value > 0, result[key].value, np.nan)
            iterations = 1 + np.arange(len(values))
            axes.plot(iterations, values, style, color=colour, label=name * (style == "-"))
            plotted.append(Plotted(f"{label}: {key}", iterations, result[key].value))
    if any((result["residual"].value > 0).any() for result in results.values()):
        axes.set_yscale("log")
    axes.set(xlabel="iteration", ylabel="rms residual")
    axes.legend(fontsize="small")
    return plotted
