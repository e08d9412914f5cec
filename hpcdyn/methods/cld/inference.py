"""From a series to a model: its free energy, mass and kernel, with bootstrap copies."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.generalized_langevin import LangevinModel
from hpcdyn.errors import InputError
from hpcdyn.estimators.autocorrelation import retention
from hpcdyn.estimators.densities import FreeEnergy, best_width, smoothed
from hpcdyn.estimators.friction import Exponentials, IntegralFit, Kernel, scaled
from hpcdyn.estimators.memory import Direct, decay_lag, paper_fit, plateau_lag, running_integral
from hpcdyn.inputs.series import TimeSeries
from hpcdyn.methods.cld.correlations import MOST_LAGS, Correlations, axis_for, correlate
from hpcdyn.methods.cld.settings import CldTable
from hpcdyn.results import Diagnostic

FEWEST_ROWS = 1000
TOO_COARSE, COARSE = 0.25, 0.7  # of a move that is left after the next row
RESOLVED = 0.7  # Psi at the first lag
THINNING = 4
FRICTION_MISFIT = 0.05  # a relative miss that is too small to warn of
SHARES = (16, 16, 16, 8, 8, 8, 4, 4, 4, 2, 2)  # the data over each part whose model is also run


@dataclass(frozen=True, eq=False)
class PartialModel:
    """The model of a share of the data: the groups in ``weights``, which last ``span`` in all."""

    weights: Floats
    span: float
    model: LangevinModel


@dataclass(eq=False)
class Inferred:
    """Lists hold the whole data's, and then each bootstrap copy's. Poor data give no models."""

    correlations: Correlations
    thinning: int
    weights: Floats
    profiles: list[FreeEnergy]
    thermals: list[float]
    models: list[LangevinModel] = field(default_factory=list)
    parts: list[PartialModel] = field(default_factory=list)
    lags: int = 0
    integrals: Floats | None = None  # [copy][lag], as measured
    l_curve: tuple[Floats, float] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)


class Inference:
    def __init__(self, table: CldTable, bandwidth: float | None, period: float, seed: int) -> None:
        self._table, self._bandwidth, self._period, self._seed = table, bandwidth, period, seed

    def run(self, data: TimeSeries) -> Inferred:
        series, name = [rows for rows in data.values if rows.shape[1] > 1], self._table.coordinate
        if not any(np.ptp(rows[0]) for rows in series):
            raise InputError(f"{name} never changes in the data. Choose another cld.coordinate.")
        warnings = self._check_data(data, retention([rows[0] for rows in series]))
        usable = not any(warning.code.startswith("too-") for warning in warnings)
        notes, speeds = [], [rows[1] for rows in series if len(rows) > 1]
        if (
            speeds
            and usable
            and sum(v[1:] @ v[:-1] for v in speeds) < RESOLVED * sum(v @ v for v in speeds)
        ):
            series = [rows[:1] for rows in series]
            notes.append(
                "The stored velocities change too much between rows, so finite differences "
                "of the coordinate are used instead."
            )
        found = self._correlated(series, data.timestep, 1)
        while usable and not self._find_cutoff(found):
            if found.lags < MOST_LAGS - 1:
                break
            thinning = THINNING * found.thinning
            found = self._correlated(
                [rows[:1, ::thinning] for rows in series if rows.shape[1] > thinning],
                data.timestep,
                thinning,
            )
            notes = [
                f"The memory is long, so one row in {thinning} is used, and velocities are taken "
                "from finite differences."
            ]
        found.notes += notes
        found.warnings += warnings
        if usable:
            self._extract(found)
            if found.correlations.differences:
                self._add_spacing_error(found, series)
        return found

    def _check_data(self, data: TimeSeries, kept: float) -> list[Diagnostic]:
        name, found = self._table.coordinate, []
        if data.rows < FEWEST_ROWS or max(rows.shape[1] for rows in data.values) < 24:
            message = (
                f"{data.rows:,} rows are too few for a memory kernel, so there is no model. Give "
                f"{FEWEST_ROWS:,} or more, in long runs."
            )
            found.append(Diagnostic("too-short", message))
        spacing = (
            f"Rows are {data.timestep:g} apart, and {name} forgets {min(1 - kept, 1):.0%} of a "
            "move by the next"
        )
        if kept < TOO_COARSE:
            message = (
                f"{spacing}. That is too coarse for a memory kernel, so there is no model. Record "
                "more often."
            )
            found.append(Diagnostic("too-coarse", message))
        elif kept < COARSE:
            message = (
                f"{spacing}. So the mass is only apparent, and the friction may be 20% too high. "
                "Record more often."
            )
            found.append(Diagnostic("coarse-data", message))
        return found

    def _correlated(self, series: list[Floats], timestep: float, thinning: int) -> Inferred:
        sums = correlate(series, timestep * thinning, axis_for(series, self._period))
        groups, random = len(sums.counts), np.random.default_rng(self._seed)
        draws = random.multinomial(groups, np.full(groups, 1 / groups), self._table.bootstrap)
        weights = np.vstack([np.ones(groups), draws])
        self._width = self._bandwidth or best_width(sums.counts, sums.axis)
        profiles = [smoothed(row @ sums.counts, sums.axis, self._width) for row in weights]
        return Inferred(
            sums, thinning, weights, profiles, [float(sums.means(row)[0, 0]) for row in weights]
        )

    def _curves(self, sums: Correlations, weights: Floats, lags: int) -> tuple[Floats, Floats]:
        psi, u, _ = sums.curves(weights)[:, : lags + 1]
        return psi, u if self._table.potential_term else np.ones(len(u))

    def _find_cutoff(self, found: Inferred) -> bool:
        """Sets the lags that are used, and says whether the memory has died out by then."""
        sums, table = found.correlations, self._table
        most = len(sums.times) - 1
        curves = [self._curves(sums, row, most) for row in found.weights]
        with np.errstate(all="ignore"):
            integrals = np.nan_to_num([running_integral(*pair, sums.spacing) for pair in curves])
            found.integrals = integrals = np.clip(integrals, -1e100, 1e100)
        lags: int | None
        if table.cutoff:
            lags = max(round(table.cutoff / sums.spacing), 4)
        elif table.method == "integral" or (table.method == "dir" and table.potential_term):
            lags = plateau_lag(integrals[0], integrals[1:])
            lags = lags and 3 * lags
        else:
            lags = min(
                decay_lag(curves[0][0], np.std([psi for psi, _ in curves[1:]], axis=0)), most
            )
        found.lags = min(lags or most, most)
        if lags and lags <= most:
            return True
        message = (
            f"The kernel has not died out by {sums.times[-1]:g}, the longest lag that the runs "
            "allow. So the friction may be too low. Give longer runs, or a coordinate that "
            "includes the slow motion."
        )
        found.warnings.append(Diagnostic("no-plateau", message))
        return False

    def _extract(self, found: Inferred) -> None:
        sums, extract = found.correlations, self._extractor(found)

        def model(weights: Floats, profile: FreeEnergy) -> LangevinModel:
            return LangevinModel(
                profile,
                float(sums.means(weights)[0, 0]) / share,
                scaled(extract(weights), 1 / share),
            )

        # Differences miss this share of the mean square speed, under an instant friction.
        share, damping = 1.0, extract(found.weights[0]).instant * sums.spacing
        if sums.differences and 1e-3 < damping < 0.7:
            for _ in range(8):
                x = damping / share
                share = 2 * (x + np.expm1(-x)) / x**2
        found.models = [model(*pair) for pair in zip(found.weights, found.profiles, strict=True)]
        cutoff = found.lags * sums.spacing
        if found.models[0].kernel.reach > 5 * cutoff:
            message = (
                f"The fitted kernel has not died out by the cut-off, {cutoff:g}, so the friction "
                "depends on that choice. Keep cld.potential_term, or lengthen cld.cutoff."
            )
            found.warnings.append(Diagnostic("no-plateau", message))
        found.thermals = [each.thermal for each in found.models]
        assert found.integrals is not None
        if self._table.potential_term and not any(w.code == "no-plateau" for w in found.warnings):
            found.warnings += self._check_friction(found, found.integrals / share)
        found.integrals = found.integrals[:, : found.lags] / share
        groups = len(sums.counts)
        for place, divisor in enumerate(SHARES):
            weights = (
                np.arange(groups) * divisor // groups == SHARES[:place].count(divisor)
            ).astype(float)
            counts = weights @ sums.counts
            if counts.sum() >= max(FEWEST_ROWS, 10 * found.lags):
                found.parts.append(
                    PartialModel(
                        weights,
                        counts.sum() * sums.spacing,
                        model(weights, smoothed(counts, sums.axis, self._width)),
                    )
                )

    def _add_spacing_error(self, found: Inferred, series: list[Floats]) -> None:
        """Spreads the bootstrap's kernels by the error that the spacing of the rows causes.

        Mass times friction is measured again with every other row left out. Its error is a third
        of the change if that is of second order in the spacing, and all of it if of first order.
        Rows that barely resolve the velocity lie between the two, so two thirds are taken.
        """
        fine, whole = found.correlations, found.weights[0]
        last = max(min(found.lags, len(fine.times) - 1) // 2, 1)
        thinned = [rows[:1, :: 2 * found.thinning] for rows in series]
        thinned = [rows for rows in thinned if rows.shape[1] > 1]
        coarse = correlate(thinned, 2 * fine.spacing, fine.axis, last + 1)

        def product(sums: Correlations, weights: Floats, lags: slice) -> float:
            integral = running_integral(*self._curves(sums, weights, lags.stop), sums.spacing)
            return float(integral[lags].mean() / sums.means(weights)[0, 0])

        with np.errstate(all="ignore"):
            ratio = product(coarse, np.ones(len(coarse.counts)), slice(last // 3, last))
            ratio /= np.float64(product(fine, whole, slice(last // 3 * 2, 2 * last)))
        error = min(2 / 3 * abs(ratio - 1), 0.5) if np.isfinite(ratio) else 0.5
        for copy, model in enumerate(found.models[1:], 1):
            kernel = scaled(model.kernel, 1 + error * (-1) ** copy)
            found.models[copy] = replace(model, kernel=kernel)
        if error > 0.02:
            found.notes.append(
                f"The spacing of the rows may raise the friction by about {error:.0%}, which is "
                "included in the errors. To lower that, record more often."
            )

    def _check_friction(self, found: Inferred, integrals: Floats) -> list[Diagnostic]:
        """Compares the kernel's whole integral with the plateau of the measured one.

        That assumes no form, penalty or cut-off, whose biases the bootstrap cannot show.
        """
        if (lag := plateau_lag(integrals[0], integrals[1:])) is None:
            return []
        measured = integrals[:, lag : 3 * lag].mean(axis=1)
        frictions = np.array([model.kernel.friction for model in found.models])
        noise = np.hypot(measured[1:].std(ddof=1), frictions[1:].std(ddof=1))
        if abs(frictions[0] - measured[0]) < max(3 * noise, FRICTION_MISFIT * measured[0]):
            return []
        message = (
            f"The kernel's friction is {frictions[0]:.3g}, but the data's running integral levels "
            f"off at {measured[0]:.3g}. So the kernel's form, penalty or cut-off biases the "
            'friction and the rates. Use cld.method = "integral", and leave out cld.cutoff.'
        )
        return [Diagnostic("kernel-misfit", message)]

    def _extractor(self, found: Inferred) -> Callable[[Floats], Kernel]:
        """A copy's kernel has the form, or the penalty, that the whole data chose."""
        sums, lags, table = found.correlations, found.lags, self._table
        spacing, skip = sums.spacing, int(sums.differences)  # differences blur the first lag

        def curves(weights: Floats) -> tuple[Floats, Floats]:
            return self._curves(sums, weights, lags)

        if table.method == "fit":
            start = paper_fit(*curves(found.weights[0]), spacing, skip)
            return lambda weights: paper_fit(*curves(weights), spacing, skip, start)
        if table.method == "dir":
            rows, corner = Direct(*curves(found.weights[0]), spacing, 2 * skip).l_curve()
            strength = table.regularization or corner
            found.l_curve = rows, strength
            return lambda weights: Direct(*curves(weights), spacing, 2 * skip).kernel(strength)
        assert found.integrals is not None
        used = np.unique(np.geomspace(1 + skip, lags, 60).round().astype(int)) - 1
        measured = found.integrals[:, used]
        errors = np.hypot(
            measured[1:].std(axis=0),
            0.01 * np.maximum.accumulate(np.abs(measured[0])) + 0.002 * np.abs(measured[0]).max(),
        )
        fit = IntegralFit(spacing * (used + 0.5), errors)
        best: Exponentials = fit.best(measured[0])
        return lambda weights: fit.refined(best, running_integral(*curves(weights), spacing)[used])[
            0
        ]
