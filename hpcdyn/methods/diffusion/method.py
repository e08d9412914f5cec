"""Lays out the positions, has them sampled, and reads the tensor at each."""

from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.diffusion import Reading, read
from hpcdyn.estimators.histograms import Grid, shape_of
from hpcdyn.estimators.jackknife import jackknife_error
from hpcdyn.inputs.grids import (
    axes_of,
    centres_of,
    find_colvars,
    grid_within,
    read_bins,
    read_bounds,
    read_point,
)
from hpcdyn.methods.base import Method, job_kind, refuse_keys
from hpcdyn.methods.diffusion.lags import LAG_RULES, DiffusionSums, peak_lags, with_shortfall
from hpcdyn.methods.diffusion.recorded import RecordedDiffusion
from hpcdyn.methods.diffusion.settings import FOR_SYSTEMS, DiffusionTable
from hpcdyn.methods.diffusion.simulated import SimulatedDiffusion
from hpcdyn.results import Diagnostic, Estimate, Outcome, per_colvar
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import StepRange
from hpcdyn.systems.recorded import DataSource

DEFAULT_BINS = 8
MOST_BINS = 1024
FEWEST_TERMS = 100  # in a bin
RISING = 1.03  # over the last third of the window


class Diffusion(Method):
    """The diffusion tensor D of some colvars q, in their units squared per time.

    "maximum" is the extremum over t of <v_i(0) [q_j(t) - q_j(0)]>, with v = dq/dt, and "im-roux" is
    that of Cov(q(t) given q(0)) / 2t (Ma, Nag and Dinner 2006, Eqs. 8 and 6). Both read too low in
    a well. So we add "autocorrelation", D = S A^-1 S under a restraint, where S is the covariance
    of q and A the time integral of its autocorrelation. That holds at any friction.
    """

    settings = DiffusionTable
    extensible = True
    reads_data = True

    def __init__(self, table: DiffusionTable, setup: Setup) -> None:
        on_data = isinstance(setup.system, DataSource)
        refuse_keys("diffusion", table, FOR_SYSTEMS if on_data else (), job_kind(on_data))
        numbers, self.colvars = find_colvars("diffusion.colvars", table.colvars, setup)
        self.estimator = table.estimator or ("maximum" if on_data else "autocorrelation")
        self.grid: Grid | None = None
        if table.range is not None or table.bins is not None:
            if table.at is not None:
                raise InputError(
                    "diffusion.at is one position, and `range` and `bins` many. Remove one."
                )
            bins = read_bins(
                "diffusion.bins", table.bins or [DEFAULT_BINS], len(numbers), MOST_BINS
            )
            bounds = read_bounds("diffusion.range", table.range, self.colvars, setup.system)
            self.grid = grid_within("diffusion.range", bounds, bins, self.colvars)
        self.at = None if table.at is None else read_point("diffusion.at", table.at, self.colvars)
        self.sampler: RecordedDiffusion | SimulatedDiffusion
        if on_data:
            self.sampler = RecordedDiffusion(table, self.estimator, numbers, self.grid, setup)
            return
        if self.grid is None and self.at is None:
            raise InputError(
                "diffusion.at is missing. Add a position, or a grid by `range` and `bins`."
            )
        if (
            self.estimator == "autocorrelation"
            and setup.dynamics.conserves_energy
            and setup.system.size <= len(numbers)
        ):
            raise InputError(
                "With no friction and no other coordinate, nothing diffuses. Add dynamics.friction."
            )
        places = centres_of(self.grid) if self.grid else np.array([self.at])
        self.sampler = SimulatedDiffusion(table, self.estimator, numbers, places, setup)

    def step_range(self) -> StepRange | None:
        return self.sampler.step_range() if isinstance(self.sampler, SimulatedDiffusion) else None

    def run(self, session: Session) -> Outcome:
        outcome = Outcome()

        def report(sums: DiffusionSums) -> None:
            session.set_interim_estimate(lambda _: self._conclude(session, sums, Outcome())[0])

        if isinstance(self.sampler, RecordedDiffusion):
            found = self.sampler.sample(session, outcome)
        else:
            found = self.sampler.sample(session, outcome, report)

        def finish() -> Outcome:
            session.store.put("replicates", self._conclude(session, found, outcome)[1], "")
            return outcome

        return session.driver.on_root(finish)

    def _conclude(
        self, session: Session, found: DiffusionSums, outcome: Outcome
    ) -> tuple[Outcome, Floats]:
        """Also the jackknife's replicates, [group][position][colvar][colvar]."""
        time_unit, results = session.engine.system.unit("ps"), outcome.results
        counts = found.sums[:, :, 0, 0, 0]
        used = np.flatnonzero((counts.sum(axis=1) >= FEWEST_TERMS) & ((counts > 0).sum(axis=1) > 1))
        if not len(used):
            raise InputError("There are too few rows for a tensor. Give more data, or wider bins.")
        readings = [read(self.estimator, found.sums[place], found.times) for place in used]
        if self.estimator in LAG_RULES:
            readings = [with_shortfall(self.estimator, reading, found) for reading in readings]
        shares = counts.sum(axis=1)[used] if isinstance(self.sampler, RecordedDiffusion) else None
        tensor = np.average([reading.tensor for reading in readings], axis=0, weights=shares)
        replicates = np.average(
            [reading.replicates for reading in readings], axis=0, weights=shares
        )
        units = tuple(_unit(colvar.unit, time_unit) for colvar in self.colvars)
        labels = tuple(colvar.name for colvar in self.colvars)

        def estimate(value: Floats, error: Floats) -> Estimate:
            return Estimate(value, error, units if len(set(units)) > 1 else units[0], labels)

        results["tensor"] = estimate(tensor, jackknife_error(replicates))
        results["estimator"] = Estimate(self.estimator)
        typical = readings[int(np.argmax(counts.sum(axis=1)[used]))]
        results["read_at"] = Estimate(float(found.times[typical.taken.max()]), None, time_unit)
        results["time"] = Estimate(found.times, None, time_unit)
        results["curve"] = estimate(typical.curve, typical.curve_error)
        places = np.zeros(len(labels)) if self.at is None else self.at
        results["at"] = per_colvar(places, None, self.colvars)
        if self.at is None:
            results["at"] = replace(results["at"], value=None)
        if self.grid:
            tables = np.full((2, len(found.sums), *tensor.shape), np.nan)
            tables[:, used] = np.array([(r.tensor, r.error) for r in readings]).swapaxes(0, 1)
            value, error = tables.reshape(2, *shape_of(self.grid), *tensor.shape)
            results["axes"] = axes_of(self.grid, self.colvars)
            results["by_position"] = estimate(value, error)
        each = np.full((len(replicates), len(found.sums), *tensor.shape), np.nan)
        each[:, used] = np.stack([reading.replicates for reading in readings], axis=1)
        checks = {
            "not-positive": self._check_sign(tensor),
            "no-plateau": self._check_plateau(readings),
            "window-edge": self._check_edge(readings),
            "low-friction": self._check_friction(typical, found),
        }
        outcome.warnings += [
            Diagnostic(code, message) for code, message in checks.items() if message
        ]
        return outcome, each

    def _check_sign(self, tensor: Floats) -> str:
        if np.isfinite(tensor).all() and np.linalg.eigvalsh(tensor)[0] > 0:
            return ""
        return (
            "The tensor is not positive definite, so it describes no diffusion. Sample more, "
            'drop a colvar that follows from the others, or use the estimator "autocorrelation".'
        )

    def _check_plateau(self, readings: list[Reading]) -> str:
        if np.mean([reading.settled for reading in readings]) > 0.75:
            return ""
        advice = (
            "Give longer restrained runs"
            if isinstance(self.sampler, RecordedDiffusion)
            else "Lengthen diffusion.max_lag"
        )
        return (
            "The tensor still changes with the cut-off of the integral, so a slow motion is "
            f"coupled to the colvars. {advice}, or add that motion to diffusion.colvars."
        )

    def _check_edge(self, readings: list[Reading]) -> str:
        for reading in readings if self.estimator in LAG_RULES else ():
            last = len(reading.curve) - 1
            for k, colvar in enumerate(self.colvars):
                curve, error = reading.curve[:, k, k], reading.curve_error[last, k, k]
                rise = curve[last] - RISING * curve[2 * last // 3]
                if reading.taken[k, k] >= 0.9 * last and rise > error:
                    return (
                        f"The maximum for {colvar.name} lies at the longest lag, so "
                        "diffusion.max_lag sets the answer. On a barrier it always does: use the "
                        'estimator "autocorrelation" there. In a well, lengthen '
                        "diffusion.max_lag."
                    )
        return ""

    def _check_friction(self, reading: Reading, found: DiffusionSums) -> str:
        if self.estimator not in LAG_RULES:
            return ""
        for k, (colvar, lag) in enumerate(
            zip(self.colvars, peak_lags(reading, found), strict=True)
        ):
            inside = reading.taken[k, k] < 0.9 * (len(found.times) - 1)
            if inside and lag < LAG_RULES[self.estimator].damped:
                return (
                    f"The friction on {colvar.name} is too low for the estimator "
                    f'"{self.estimator}", which then reads well under the true tensor. Use '
                    '"autocorrelation".'
                )
        return ""


def _unit(unit: str, time: str) -> str:
    return f"{f'{unit}**2' if unit else 1}/{time}" if time else ""
