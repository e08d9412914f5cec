"""Figures: what a method describes, and how it becomes a picture."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import cycle

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogLocator

from hpcdyn.arrays import Floats
from hpcdyn.report.plotted import Plotted, as_csv
from hpcdyn.report.scales import readable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "legend.frameon": False,
    "text.parse_math": False,  # names are the user's text
}


@dataclass(frozen=True)
class Chart:
    """``draw`` returns the data that it drew. ``of`` labels the results that the chart shows."""

    title: str
    caption: str
    draw: Callable[[Axes], Sequence[Plotted] | None]
    of: tuple[str, ...] = ()

    def draw_on(self, axes: Axes) -> Sequence[Plotted]:
        with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
            plotted = self.draw(axes)
            _label_plainly(axes.xaxis)
            _label_plainly(axes.yaxis)
        return plotted or ()

    def as_files(self) -> tuple[bytes, str]:
        """The picture as PNG, and its data as CSV."""
        with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
            figure = Figure((5.6, 3.8), layout="constrained")
            axes, picture = figure.add_subplot(), BytesIO()
            plotted = self.draw_on(axes)
            figure.savefig(picture, format="png", dpi=160, metadata={"Software": None})
        return picture.getvalue(), as_csv(plotted, axes.get_xlabel(), axes.get_ylabel())

    def as_png(self) -> bytes:
        return self.as_files()[0]


def label_plainly(figure: Figure) -> None:
    """A log axis has TeX in its labels, which a report would show as it is written."""
    for axes in figure.axes:
        _label_plainly(axes.xaxis)
        _label_plainly(axes.yaxis)


def _label_plainly(axis: Axis) -> None:
    if isinstance(axis.get_major_formatter(), LogFormatter):
        low, high = sorted(axis.get_view_interval())
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter("{x:g}")
    if axis.get_scale() == "log":
        axis.set_minor_formatter("")


def colours() -> "cycle[str]":
    return cycle(COLOURS)


def shown(name: str, unit: str, size: float | None = None) -> tuple[str, float]:
    """An axis label, and the factor to its unit.

    Angles are drawn in degrees, and a time or a rate in the unit that suits its ``size``.
    """
    unit, factor = readable(unit, size)
    return f"{name} ({unit})" if unit else name, factor


def band(
    axes: Axes, x: Floats, y: Floats, error: Floats | None, colour: str, label: str
) -> Plotted:
    """A curve, shaded to one standard error either side."""
    axes.plot(x, y, color=colour, linewidth=1.5, label=f" {label}")  # matplotlib hides "_names"
    if error is not None:
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, linewidth=0)
    return Plotted(label, x, y, {} if error is None else {"standard error": error})


def broken_at_seams(x: Floats, y: Floats, period: float) -> tuple[Floats, Floats]:
    """With a gap wherever ``y`` wraps round, so that no line crosses the plot."""
    jumps = np.flatnonzero(np.abs(np.diff(y)) > period / 2) + 1 if period else np.zeros(0, int)
    return np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)
