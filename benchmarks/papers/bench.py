"""Runs ready jobs in one folder, and draws the figures of their reports."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hpcdyn
from hpcdyn.job.document import read_document
from hpcdyn.methods import find_method
from hpcdyn.report.rows import with_error

JOBS = Path(__file__).resolve().parents[2] / "jobs"


@dataclass(frozen=True)
class Bench:
    folder: Path

    def run(self, job: str, *changes: str, name: str = "") -> hpcdyn.Result:
        """On every core, and stored."""
        output = self.folder / f"{name or job}.h5"
        if not output.exists():
            words = [
                "run",
                JOBS / f"{job}.toml",
                "-o",
                output,
                "--resume",
                "-n",
                str(os.cpu_count()),
            ]
            words += [f"--set={change}" for change in changes]
            subprocess.run(
                [sys.executable, "-m", "hpcdyn", *words],
                cwd=self.folder,
                stdout=subprocess.DEVNULL,
                check=True,
            )
        return hpcdyn.load(output)


def quick(job: str, *changes: str) -> hpcdyn.Result:
    """A small job of a model, in this process."""
    return hpcdyn.run(read_document(JOBS / f"{job}.toml", changes).tables)


def panels(figure: Figure, rows: int, titles: list[str]) -> list[Axes]:
    columns = len(titles) // rows
    figure.set_size_inches(4.2 * columns, 3.4 * rows)
    return [
        figure.add_subplot(rows, columns, place, title=title)
        for place, title in enumerate(titles, 1)
    ]


def chart(axes: Axes, results: dict[str, hpcdyn.Result], title: str = "") -> None:
    """The first of the report's figures whose title starts so."""
    charts = find_method(next(iter(results.values())).method).charts(results)
    next(found for found in charts if found.title.startswith(title)).draw(axes)


def row(*cells: object) -> None:
    texts = (
        with_error(c.value, c.error)
        if hasattr(c, "error")
        else f"{c:.3g}"
        if isinstance(c, float)
        else str(c)
        for c in cells
    )
    print("| " + " | ".join(texts) + " |", flush=True)
