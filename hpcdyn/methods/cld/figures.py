"""The coordinate, the model, and the model against its data."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcdyn.report.charts import COLOURS, Chart, band, shown
from hpcdyn.report.plotted import Plotted
from hpcdyn.results import Result

_BAND = "Shaded to one standard error, from the bootstrap."
_RATES = {
    "observed_rate": "counted",
    "rate": "model",
    "memoryless_rate": "no memory",
    "grote_hynes_rate": "Grote-Hynes",
    "kramers_rate": "Kramers",
}


def charts(results: Mapping[str, Result]) -> list[Chart]:
    made = []
    for result in results.values():
        known = {name for name, found in result.results.items() if found.value is not None} | set(
            result.arrays
        )
        kinds: list[tuple[str, str, str, Callable[[Result, Axes], list[Plotted]]]] = [
            (
                "rmsd",
                "RMSD matrix",
                "The comparison is between evenly spaced frames. Each block on the diagonal is a "
                "state.",
                _rmsd,
            ),
            ("cloud", "The coordinate", "Frames on the first two principal components.", _cloud),
            ("profile", "Free energy", f"{_BAND} Grey marks the states.", _profile),
            ("kernel", "Memory kernel", f"Its smooth part. {_BAND}", _kernel),
            (
                "kernel",
                "Running integral",
                f"It starts at the instant friction. {_BAND}",
                _integral,
            ),
            ("l_curve", "L-curve", "The ring marks the penalty that was used.", _l_curve),
            (
                "lag",
                "Velocity autocorrelation",
                "Both are taken alike.",
                partial(_correlation, "velocity"),
            ),
            (
                "lag",
                "Position autocorrelation",
                "Both are taken alike.",
                partial(_correlation, "position"),
            ),
            ("rate", "Rates", "Bars are 95% intervals.", _rates),
            (
                "rate_by_data",
                "Settling",
                "Models from separate parts of the data. The band is the whole data's.",
                _settling,
            ),
        ]
        made += [
            Chart(title, caption, partial(draw, result))
            for key, title, caption, draw in kinds
            if key in known
        ]
    return made


def _rmsd(result: Result, axes: Axes) -> list[Plotted]:
    matrix = result.arrays["rmsd"]
    picture = axes.imshow(matrix, origin="lower", extent=(0, 1, 0, 1), cmap="viridis_r")
    axes.figure.colorbar(picture, label="RMSD (nm)")
    axes.set(xlabel="share of the data", ylabel="share of the data")
    shares = (np.arange(len(matrix)) + 0.5) / len(matrix)
    return [Plotted("", shares, shares[:, None], {"RMSD (nm)": matrix})]


def _cloud(result: Result, axes: Axes) -> list[Plotted]:
    cloud, coordinate = result.arrays["cloud"], result["coordinate"]
    dots = axes.scatter(
        cloud[:, 0], cloud[:, 1], c=cloud[:, -1], s=4 if len(cloud) > 500 else 14, cmap="coolwarm"
    )
    title = shown(coordinate.labels[0], coordinate.unit_of(0))[0]
    axes.figure.colorbar(dots, label=title)
    plotted = [Plotted("frames", cloud[:, 0], cloud[:, 1], {f"colour: {title}": cloud[:, -1]})]
    if "curve" in result.arrays:
        x, y = result.arrays["curve"].T[:2]
        plotted.append(band(axes, x, y, None, "black", "curve"))
    axes.set(xlabel="pc1 (nm)", ylabel="pc2 (nm)")
    return plotted


def _profile(result: Result, axes: Axes) -> list[Plotted]:
    coordinate, profile = result["coordinate"], result["profile"]
    title, scale = shown(coordinate.labels[0], coordinate.unit_of(0))
    x, period = scale * coordinate.value[:, 0], scale * coordinate.period_of(0)
    curve = band(axes, x, profile.value, profile.error, COLOURS[0], "")
    for ends in result["states"].value[..., 0] if "states" in result.results else ():
        low, high = np.where(np.isnan(ends), x[[0, -1]], scale * ends)
        for turn in {0, period, -period}:
            axes.axvspan(low + turn, high + turn, color="0.92", zorder=0)
    axes.set(xlabel=title, ylabel=shown("free energy", profile.unit_of(0))[0], xlim=x[[0, -1]])
    return [curve]


def _kernel(result: Result, axes: Axes) -> list[Plotted]:
    time, kernel = result["time"], result["kernel"]
    curve = band(axes, time.value, kernel.value, kernel.error, COLOURS[0], "")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(
        xlabel=shown("time", time.unit_of(0))[0],
        ylabel=shown("memory kernel", kernel.unit_of(0))[0],
    )
    return [curve]


def _integral(result: Result, axes: Axes) -> list[Plotted]:
    time, integral = result["time"], result["kernel_integral"]
    plotted = []
    if "measured_integral" in result.arrays:
        times, values, errors = result.arrays["measured_integral"]
        plotted.append(band(axes, times, values, errors, COLOURS[1], "data"))
    plotted.append(band(axes, time.value, integral.value, integral.error, COLOURS[0], "model"))
    axes.set(
        xlabel=shown("time", time.unit_of(0))[0],
        ylabel=shown("integral of the kernel", integral.unit_of(0))[0],
    )
    axes.set_ylim(0, 1.4 * integral.value.max())
    axes.legend()
    return plotted


def _l_curve(result: Result, axes: Axes) -> list[Plotted]:
    strengths, misses, roughness = result.arrays["l_curve"].T
    used = np.abs(np.log(strengths / result["regularization"].value)).argmin()
    axes.loglog(misses, roughness, ".-", color=COLOURS[0])
    axes.plot(misses[used], roughness[used], "o", markersize=12, fillstyle="none", color="black")
    axes.set(xlabel="residual", ylabel="roughness")
    return [Plotted("", misses, roughness, {"penalty": strengths})]


def _correlation(kind: str, result: Result, axes: Axes) -> list[Plotted]:
    lags, last, plotted = result["lag"], 1, []
    for prefix, label, colour in ("", "data", COLOURS[1]), ("model_", "model", COLOURS[0]):
        if curve := result.results.get(f"{prefix}{kind}_autocorrelation"):
            plotted.append(band(axes, lags.value, curve.value, curve.error, colour, label))
            last = max(
                last, *np.flatnonzero(np.abs(curve.value) > np.maximum(0.02, 3 * curve.error))
            )
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(xlabel=shown("time", lags.unit_of(0))[0], ylabel=f"{kind} autocorrelation")
    axes.set_xlim(0, min(max(2 * lags.value[last], 8 * lags.value[1]), lags.value[-1]))
    axes.legend()
    return plotted


def _rates(result: Result, axes: Axes) -> list[Plotted]:
    known = [name for name in _RATES if name in result.results and result[name].value is not None]
    size = max((result[name].value for name in known), default=None)
    (title, scale), plotted = shown("rate", result["rate"].unit_of(0), size), []
    for place, name in enumerate(known):
        value, reach = result[name].value, np.full(2, 2 * np.nan_to_num(result[name].error or 0))
        if name == "observed_rate":
            reach = np.abs(result["observed_rate_interval"].value - value)
        value, reach, colour = scale * value, scale * reach, COLOURS[name == "observed_rate"]
        axes.errorbar(place, value, reach[:, None], fmt="o", capsize=4, color=colour)
        limits = {"lower limit": value - reach[0], "upper limit": value + reach[1]}
        plotted.append(Plotted("", _RATES[name], value, limits))
    axes.set_xticks(range(len(known)), [_RATES[name] for name in known])
    axes.set(xlabel="estimate", ylabel=title, xlim=(-0.5, len(known) - 0.5))
    axes.set_ylim(bottom=0)
    return plotted


def _settling(result: Result, axes: Axes) -> list[Plotted]:
    used, parts, rate = result["data_used"], result["rate_by_data"], result["rate"]
    x_title, x_scale = shown("data used", used.unit_of(0), used.value.max())
    y_title, y_scale = shown("rate", rate.unit_of(0), rate.value)
    x, y, errors = x_scale * used.value, y_scale * parts.value, y_scale * parts.error
    axes.errorbar(x, y, errors, fmt="o", color=COLOURS[0], markersize=4)
    if rate.value is not None:
        low, high = y_scale * (rate.value - rate.error), y_scale * (rate.value + rate.error)
        axes.axhspan(low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
    axes.set(xscale="log", xlabel=x_title, ylabel=y_title)
    axes.set_ylim(bottom=0)
    return [Plotted("", x, y, {"standard error": errors})]
