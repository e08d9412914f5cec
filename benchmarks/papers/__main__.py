"""Repeats the four sources' figures from ready jobs: `python benchmarks/papers FOLDER [NAME]...`.

Each source gives NAME.png and a table. Results stay in the folder, and are not run again.
"""

import sys
from importlib import import_module
from pathlib import Path

from bench import Bench
from matplotlib.figure import Figure

from hpcdyn.report.charts import label_plainly

SOURCES = "macfadyen", "skeel", "ma", "lange"


def main(folder: str = "papers", *names: str) -> None:
    bench = Bench(Path(folder).absolute())
    bench.folder.mkdir(parents=True, exist_ok=True)
    for name in names or SOURCES:
        print(f"\n{name}\n")
        figure = Figure(layout="constrained")
        import_module(name).draw(bench, figure)
        label_plainly(figure)
        figure.savefig(bench.folder / f"{name}.png", dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
