"""The data of a figure, and their CSV file."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from io import StringIO

import numpy as np
from numpy.typing import ArrayLike

MOST_ROWS = 250_000  # past which a file would swamp the page that holds it


@dataclass(frozen=True, eq=False)
class Plotted:
    """A curve, a set of points or a map, in the units of the figure's axes.

    ``more`` has further columns by their headings, such as errors or a map's values. All the
    arrays are broadcast together, so a map may give x as a column and y as a row.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    more: Mapping[str, ArrayLike] = field(default_factory=dict)


def as_csv(plotted: Sequence[Plotted], x_title: str, y_title: str) -> str:
    """A row for each point, or nothing if they are too many. An unknown number is left empty."""
    tables = [np.broadcast_arrays(each.x, each.y, *each.more.values()) for each in plotted]
    if not 0 < sum(table[0].size for table in tables) <= MOST_ROWS:
        return ""
    headings = list(dict.fromkeys(heading for each in plotted for heading in each.more))
    file = StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, ["series", x_title, y_title, *headings]))
    for each, table in zip(plotted, tables, strict=True):
        x, y, *others = ([_cell(value) for value in column.ravel().tolist()] for column in table)
        more, blank = dict(zip(each.more, others, strict=True)), [""] * len(x)
        columns = [more.get(heading, blank) for heading in headings]
        writer.writerows(zip([_cell(each.name)] * len(x), x, y, *columns, strict=True))
    return file.getvalue()


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):  # a spreadsheet would run a user's name that looks like a formula
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value is None or not np.isfinite(value) else f"{value:.10g}"
