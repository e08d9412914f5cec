"""Whether the error bars hold: each method and sampler over many seeds, beside a reference.

Each finished run is kept in the cache folder, so the table resumes, and rows share their runs.
After a change to a method, give --again to run its rows afresh.
"""

import argparse
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from calibration_runs import ROOT, Row, Runs
from scipy import stats

HONEST = 0.6, 1.5  # scatter over error
COLUMNS = "row", "seeds", "mean", "reference", "bias", "scatter", "miss", "warn", "verdict"


@dataclass(frozen=True)
class Calibration:
    """One row's runs. ``exact`` is each run's reference, or NaN if there is none."""

    row: Row
    values: np.ndarray
    errors: np.ndarray
    exact: np.ndarray
    exact_error: float
    codes: list[set[str]]

    @staticmethod
    def of(row: Row, runs: Runs, seeds: int | None = None) -> "Calibration":
        numbers = range(1, 1 + (seeds or row.seeds))
        found = [row.measure(runs, seed) for seed in numbers]
        references = np.array([row.reference_for(runs, seed) for seed in numbers])
        values, errors, codes = zip(*found, strict=True)
        values, errors = np.array([values, errors], float)
        return Calibration(
            row, values, errors, references[:, 0], float(references[0, 1]), list(codes)
        )

    @property
    def error(self) -> float:
        """The rms of the runs' own errors."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def scatter(self) -> float:
        """The standard deviation over seeds, in errors."""
        return float(np.std(self.values - np.nan_to_num(self.exact), ddof=1) / self.error)

    @property
    def bias(self) -> float:
        """The mean less the reference, in errors of the mean, with the reference's own."""
        spread = np.hypot(self.error / np.sqrt(len(self.values)), self.exact_error)
        return float(np.mean(self.values - self.exact) / spread)

    @property
    def miss(self) -> float:
        """The rms distance of a run from the reference, in that run's errors."""
        scores = (self.values - self.exact) / np.hypot(self.errors, self.exact_error)
        return float(np.sqrt(np.mean(scores**2)))

    @property
    def warned(self) -> float:
        return float(np.mean([bool(codes) for codes in self.codes]))

    @property
    def spread(self) -> float:
        """An approximation's share of an error shows as a bias and not as scatter."""
        return self.miss if self.row.approximate else self.scatter

    @property
    def verdict(self) -> str:
        if self.warned >= 0.9:
            return "warns"
        low, high = HONEST
        faults = {
            "biased": abs(self.bias) > 2 and not self.row.approximate,
            "error too small": not self.spread <= high,
            "error too large": self.spread < low,
            "warns at times": self.warned > 0.1,
        }
        return ", ".join(name for name, found in faults.items() if found) or "holds"

    def scatter_limits(self, chance: float) -> tuple[float, float]:
        """What the scatter of so many seeds leaves only by that chance, if the errors are right."""
        freedoms = len(self.values) - 1
        low, high = np.sqrt(np.array(stats.chi2.interval(1 - chance, freedoms)) / freedoms)
        return float(low), float(high)

    def cells(self) -> list[str]:
        count, known = len(self.values), np.isfinite(self.exact).all()
        reference = f"{self.exact.mean():.4g}" + f" ± {self.exact_error:.2g}" * (
            self.exact_error > 0
        )
        codes = ", ".join(f"`{code}`" for code in sorted(set().union(*self.codes)))
        return [
            self.row.name,
            str(count),
            f"{self.values.mean():.4g} ± {self.error / np.sqrt(count):.2g}",
            reference if known else "none",
            f"{self.bias:+.1f}" if known else "",
            f"{self.scatter:.2f}",
            f"{self.miss:.2f}" if known else "",
            f"{self.warned:.0%} {codes}".rstrip(),
            self.verdict,
        ]


def main() -> None:
    import timing
    from calibration_ensembles import ENSEMBLE_ROWS
    from calibration_models import MODEL_ROWS
    from calibration_molecules import MOLECULE_ROWS

    os.sched_setaffinity(0, timing.CORES)  # nothing here is timed
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows whose names hold one of these")
    parser.add_argument("--on", choices=["models", "molecules"], help="run only these rows")
    parser.add_argument("--seeds", type=int, help="in place of each row's own count; 2 or more")
    parser.add_argument("--again", action="store_true", help="replace the runs in the cache")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "calibration")
    options = parser.parse_args()
    if options.seeds is not None and options.seeds < 2:
        parser.error("a scatter needs 2 seeds or more.")
    tables = [
        [row for row in rows if any(word in row.name for word in options.words or [""])]
        for kind, rows in (("models", MODEL_ROWS + ENSEMBLE_ROWS), ("molecules", MOLECULE_ROWS))
        if options.on in (None, kind)
    ]
    if not any(tables):
        parser.error("no row's name holds any of those words.")

    runs = Runs(options.cache, options.again)
    timing.print_machine()
    for rows in filter(None, tables):
        timing.print_header(*COLUMNS)
        for row in rows:
            timing.print_row(*Calibration.of(row, runs, options.seeds).cells())
    print(f"\nThis took {time.process_time() / 60:.1f} core-minutes.")


if __name__ == "__main__":
    main()
