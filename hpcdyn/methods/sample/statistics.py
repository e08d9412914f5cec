"""The results of [sample], from sums over groups of trajectories and stretches of time."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines import Engine
from hpcdyn.engines.dynamics import BAROSTAT_STEPS
from hpcdyn.errors import RunError
from hpcdyn.estimators.moments import mean_and_spread, moment_sums, shift_between
from hpcdyn.results import Diagnostic, Estimate, Outcome, per_colvar
from hpcdyn.sampling.checks import check_drift

GROUPS = 64
STRETCHES = 16
FEWEST_GROUPS = 8  # with fewer trajectories, stretches of time count as groups too
FEWEST_MOVES = 100  # of the barostat, in a stretch whose mean volume counts as independent


@stored("sample-sums")
@dataclass(eq=False)
class SampleSums:
    moments: Floats  # [colvar][group][stretch][count and two sums]
    totals: Floats  # of the squared energy change, the work and the squared work
    densities: Floats | float = (
        0.0  # [group][half stretch][count and two sums], at constant pressure
    )

    def __add__(self, other: "SampleSums") -> "SampleSums":
        return SampleSums(
            self.moments + other.moments,
            self.totals + other.totals,
            self.densities + other.densities,
        )


class Statistics:
    def __init__(
        self, engine: Engine, count: int, frames: int, moving: bool, interval: int
    ) -> None:
        self._setup, self._colvars = engine.setup, engine.setup.colvars
        self._count, self._moving = count, moving
        stretches = min(STRETCHES if count < FEWEST_GROUPS else 2, frames)
        self._edges = np.linspace(0, frames, stretches + 1).astype(int)
        self._origins = engine.geometry.measure(engine.system.copies(1), range(len(self._colvars)))[
            :, 0
        ]
        # The volume is slow, so its stretches are measured in the barostat's moves.
        moves = (frames - 1) * interval / BAROSTAT_STEPS
        most = STRETCHES if count < FEWEST_GROUPS else 1
        self._volume_stretches = int(np.clip(moves // FEWEST_MOVES, 1, most))

    def empty(self) -> SampleSums:
        shape = len(self._colvars), min(GROUPS, self._count), len(self._edges) - 1, 3
        return SampleSums(np.zeros(shape), np.zeros(3))

    def add_frames(
        self, sums: SampleSums, members: range, first: int, series: list[Floats]
    ) -> None:
        """``series`` holds each colvar's [trajectory][frame], from frame ``first`` on."""
        groups = np.array(members) % GROUPS
        edges = np.maximum(self._edges - first, 0)
        for number, values in enumerate(series):
            colvar = self._colvars[number]
            for stretch in range(len(edges) - 1):
                part = values[:, edges[stretch] : edges[stretch + 1]]
                if part.size:
                    moments = moment_sums(part, self._origins[number], colvar.period)
                    np.add.at(sums.moments[number, :, stretch], groups, moments)
            if not np.isfinite(sums.moments[number]).all():
                raise RunError(
                    f"colvars.{colvar.name} is not finite somewhere that the system goes. "
                    "Check its definition."
                )

    def add_volumes(self, sums: SampleSums, members: range, first: int, volumes: Floats) -> None:
        parts, densities = (
            2 * self._volume_stretches,
            self._setup.system.masses[::3].sum() / volumes,
        )
        places = (first + np.arange(volumes.shape[1])) * parts // self._edges[-1]
        added = np.zeros((min(GROUPS, self._count), parts, 3))
        for part in np.unique(places):
            moments = moment_sums(densities[:, places == part], 0, 0)
            np.add.at(added[:, part], np.array(members) % GROUPS, moments)
        sums.densities = sums.densities + added

    def add_totals(self, sums: SampleSums, energy_change: Floats, work: Floats) -> None:
        sums.totals += [np.square(energy_change).sum(), work.sum(), np.square(work).sum()]

    def conclude(self, sums: SampleSums) -> Outcome:
        outcome = Outcome(warnings=check_drift(self._setup, sums.totals[0] / self._count))
        values, errors = np.zeros((2, 2, len(self._colvars)))
        unsettled = []
        for number, colvar in enumerate(self._colvars):
            moments = sums.moments[number]
            half = moments.shape[1] // 2
            if self._count < FEWEST_GROUPS:
                groups = moments.reshape(-1, 3)
                early, late = moments[:, :half].reshape(-1, 3), moments[:, -half:].reshape(-1, 3)
            else:
                groups, early, late = moments.sum(axis=1), moments[:, 0], moments[:, 1]
            estimate = mean_and_spread(groups, self._origins[number], colvar.period)
            values[:, number], errors[:, number] = estimate
            shift, noise = shift_between(early, late, colvar.period)
            limit = np.maximum(self._significant(len(early)) * noise, 0.05 * values[1, number])
            if (np.abs(shift) > limit).any() and early[:, 0].sum() > len(early):
                unsettled.append(colvar.name)

        for row, name in enumerate(["mean", "std"]):
            outcome.results[name] = per_colvar(values[row], errors[row], self._colvars)
        if isinstance(sums.densities, np.ndarray):
            outcome.results["density"], has_settled = self._density(sums.densities)
            unsettled += ["the density"] * (not has_settled)
        if self._moving:
            mean, square = sums.totals[1:] / self._count
            error = (
                np.sqrt(max(square - mean**2, 0) / (self._count - 1)) if self._count > 1 else None
            )
            outcome.results["mean_work"] = Estimate(mean, error, self._setup.system.unit("kJ/mol"))
        elif unsettled:
            message = (
                f"The two halves of the run differ in {', '.join(unsettled[:5])}, so the ensemble "
                "is still relaxing. Lengthen sample.equilibration."
            )
            outcome.warnings.append(Diagnostic("not-stationary", message))
        if self._count < FEWEST_GROUPS:
            outcome.notes.append(
                f"With under {FEWEST_GROUPS} trajectories, the errors come from cutting each into "
                "blocks of time. They are too small if the correlation time is longer than a "
                "block."
            )
        return outcome

    def _density(self, sums: Floats) -> tuple[Estimate, bool]:
        """And whether the two halves of the run agree on it."""
        count, half = len(sums), sums.shape[1] // 2
        groups = sums.reshape(-1, 2, 3).sum(axis=1)
        (mean, spread), (error, _) = mean_and_spread(groups, 0, 0)
        early, late = sums[:, :half].sum(axis=1), sums[:, half:].sum(axis=1)
        (shift, _), (noise, _) = shift_between(early, late, 0)
        has_settled = not abs(shift) > max(self._significant(count) * noise, 0.05 * spread)
        return Estimate(mean, error, "amu/nm**3"), has_settled

    def _significant(self, groups: int) -> float:
        """The errors that chance exceeds in about 1 run of 1,000, over all colvars.

        It is a normal quantile's upper bound, widened for Student's t.
        """
        z = np.sqrt(2 * np.log(400 * max(len(self._colvars), 1)))
        freedoms = max(groups - 1, 1)
        return float(np.sqrt(freedoms * np.expm1(z**2 / max(freedoms - 0.5, 0.5))))
