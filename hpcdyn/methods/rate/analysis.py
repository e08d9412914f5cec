"""From the weighted sums to the results of [rate], and the checks on them."""

import numpy as np

from hpcdyn.estimators.rates import CorrelationCurve, FitWindow, Lag
from hpcdyn.estimators.transitions import TransitionSums
from hpcdyn.estimators.weights import effective_count, pareto_shape
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.systems.system import System

FEWEST_REACTIVE = 30  # effective trajectories, for an error bar to mean what it says
FEWEST_GROUPS = 8
DEPLETED = 0.2  # a share of reacted trajectories that lowers the slope by as much
NEGLIGIBLE = 0.01  # of the rate, missed by a fit window


# If the arrivals together weigh this many of the heaviest trajectories, then the paths that
# were never drawn, being few at any weight, cannot carry much of the rate.
COVERED = 10.0


class RateAnalysis:
    def __init__(self, sums: TransitionSums, interval: float, window: FitWindow | None) -> None:
        self.sums = sums
        self.curve = CorrelationCurve(sums, interval)
        self.chosen = window is None
        self.window, self.straight = (window, True) if window else self.curve.choose_window()
        self.rate, self.error = self.curve.slope(self.window)
        span = slice(self.window.first + 1, self.window.last + 1)
        self.arrivals, self.weight, squares = sums.arrivals[:, span].sum(axis=1)
        self.reactive = effective_count(self.weight, squares)
        # Sums of equal and opposite weights leave rounding, which is no slope.
        peak = self.curve.correlation()[0].max()
        self.found = self.rate * self.curve.times[-1] > 1e-9 * peak > 0

    def growth_needed(self, precision: float) -> float:
        """By what factor to grow the ensemble next; 1 once the precision is met."""
        if not self.found or not np.isfinite(self.error):
            return 1.0 if self.sums.arrivals[0].sum() > 1000 else 4.0
        needed = max(
            (self.error / self.rate / precision) ** 2, FEWEST_REACTIVE / max(self.reactive, 1)
        )
        return 1.0 if needed <= 1 else float(np.clip(1.1 * needed, 1.2, 4))

    @property
    def arrived(self) -> bool:
        return bool(self.sums.arrivals[0].any())

    def gain(self, time: float) -> float | None:
        """How many times as long one plain run would take, to count the rate as precisely."""
        basin_rate = self.curve.basin_rate(self.window)[0]
        if not (self.found and self.error > 0 and basin_rate > 0):
            return None
        return float(f"{(self.rate / self.error) ** 2 / basin_rate / time:.2g}")

    def conclude(self, outcome: Outcome, system: System, product: str, remedy: str = "") -> None:
        """``remedy`` is the advice on heavy weights, where a skew or puddle is not their cause."""
        sums, times = self.sums, self.curve.times
        time_unit, rate_unit = system.unit("ps"), system.unit("1/ps")
        start, end = times[self.window.first], times[self.window.last]
        basin_rate, basin_error = self.curve.basin_rate(self.window)
        lags = self.curve.lag(self.window), self.curve.lag(self.window, basin=True)
        is_sampled = self.found and self.reactive >= FEWEST_REACTIVE
        is_early = is_sampled and self.curve.starts_early(self.window)
        # A small loss goes into the error. A large one is known too roughly for that, and warns.
        missing, basin_missing = (
            lag.missing if is_sampled and not is_early and lag.missing > NEGLIGIBLE else 0.0
            for lag in lags
        )
        results = outcome.results
        results["rate"] = Estimate(None, None, rate_unit)
        results["basin_rate"] = Estimate(None, None, rate_unit)
        if self.found:
            error = np.hypot(self.error, missing * self.rate)
            results["rate"] = Estimate(self.rate, float(error), rate_unit)
        if basin_rate > 0:
            error = np.hypot(basin_error, basin_missing * basin_rate)
            results["basin_rate"] = Estimate(basin_rate, float(error), rate_unit)
        if not self.found:
            bound = None if self._is_overpushed else self._upper_bound(end - start)
            results["upper_bound"] = Estimate(bound, None, rate_unit)
        results["fit"] = Estimate(np.array([start, end]), None, time_unit)
        results["trajectories"] = Estimate(sums.count)
        results["effective_samples"] = Estimate(self._effective_samples())
        results["effective_reactive"] = Estimate(self.reactive)
        results["time"] = Estimate(times, None, time_unit)
        results["correlation"] = Estimate(*self.curve.correlation())

        if self.chosen and self.found:
            outcome.notes.append("The fit window was chosen from the curve.")
        if missing or basin_missing:
            said = self._describe_lag(lags, system.unit(" ps"), ", which their errors include")
            outcome.notes.append(said)
        early = self._describe_lag(lags, system.unit(" ps")) if is_early else ""
        checks = {
            "no-transition": self._check_any(product),
            "few-reactive": self._check_count(),
            "heavy-tail": self._check_tails(remedy),
            "no-plateau": early or self._check_plateau(),
            "few-starts": self._check_groups(),
            "rates-differ": self._compare(basin_rate, basin_error, product),
        }
        outcome.warnings += [
            Diagnostic(code, message) for code, message in checks.items() if message
        ]

    @property
    def _is_overpushed(self) -> bool:
        """Whether no weight reaches the known mean, so that unpushed paths were never drawn."""
        sums = self.sums
        return bool(len(sums.largest) and sums.weights.sum() > sums.count * (1 + 1e-6))

    def _effective_samples(self) -> float:
        sums = self.sums
        total = (
            np.exp(sums.largest - sums.shift).sum() if self._is_overpushed else sums.weights.sum()
        )
        return effective_count(total, sums.squares)

    def _upper_bound(self, duration: float) -> float:
        """The 95% Poisson limit on arrivals, if each unseen one had the largest weight seen."""
        from scipy.special import gammaincinv

        unseen = gammaincinv(self.arrivals + 1, 0.95) - self.arrivals
        return float((self.weight + unseen) / self.sums.weights.sum() / duration)

    def _check_any(self, product: str) -> str:
        if self.found or self._is_overpushed or self.sums.arrivals[0].sum() >= FEWEST_REACTIVE:
            return ""
        count = int(self.sums.arrivals[0].sum())
        seen = f"Only {count} reached {product}, and C(t) does not rise over the fit window"
        return (
            f"{seen if count else f'No trajectory reached {product}'}, so there is only an upper "
            'bound on the rate (95%). Sample more, or use rate.bias = "auto" on a system.'
        )

    def _check_count(self) -> str:
        if not self.found or self.reactive >= FEWEST_REACTIVE:
            return ""
        return (
            f"The rate rests on {self.reactive:.3g} effective transitions, too few to trust it or "
            "its error. Run more trajectories, or bias them."
        )

    def _check_tails(self, remedy: str) -> str:
        sums = self.sums
        total = sums.weights.sum()
        if not len(sums.largest) or sums.squares > sums.count * (1 - 1e-9):  # equal weights
            return ""
        if self._is_overpushed and (not self.found or self.reactive < FEWEST_REACTIVE):
            return (
                "The push is so strong that no trajectory resembles an unpushed one, so the rate "
                "may be too low by any factor. Lower rate.bias.push, or use "
                'rate.bias = "reactive-flux".'
            )
        shape, _ = pareto_shape(sums.largest, sums.count)
        if (total < COVERED and shape > 0.5) or (total < 100 * COVERED and 0.7 < shape < np.inf):
            return (
                f"A few trajectories carry most of the weight: the heaviest has {1 / total:.1%} "
                f"of it. {remedy or 'Bring rate.bias.skew nearer 1, or lower the puddle.'}"
            )
        logs, frames = sums.largest_reactive
        inside = (frames > self.window.first) & (frames <= self.window.last)
        shape, error = pareto_shape(logs[inside], int(self.arrivals))
        # A skew below 1 has no largest weight, and its rare outliers say nothing of the arrivals.
        heavy = np.sort(sums.largest)[::-1][min(sums.count // 1000, len(sums.largest) - 1)]
        covered = self.weight >= COVERED * np.exp(heavy - sums.shift)
        if not self.found or covered or shape + 2 * error < 0.5:
            return ""
        tail = f" (Pareto shape {shape:.2f})" if np.isfinite(shape) else ""
        remedy = remedy or (
            'Use rate.bias = "auto", or add a puddle, so that trajectories also start high on the '
            "barrier."
        )
        return (
            f"The reactive trajectories' weights have a heavy tail{tail}, and rare heavy ones may "
            f"be missing. The rate is then too low, by more than its error. {remedy}"
        )

    def _check_plateau(self) -> str:
        advice = "Move rate.fit to where C(t) is straight, or change rate.duration."
        if not self.found:
            if self._is_overpushed or self.sums.arrivals[0].sum() < FEWEST_REACTIVE:
                return ""
            return f"C(t) does not rise over the fit window, so there is no rate. {advice}"
        reached = self.curve.correlation()[0][self.window.last]
        if reached > DEPLETED:
            return (
                f"C(t) reaches {reached:.2f} in the fit window, so the event is not rare on this "
                "time scale and the slope is below the rate. Fit at earlier times."
            )
        bend, error = self.curve.bend(self.window)
        if abs(bend) > max(3.3 * error, 0.1 * self.rate) and self.reactive >= FEWEST_REACTIVE:
            return (
                f"The slope of C(t) changes by {bend / self.rate:+.0%} between the halves of the "
                f"fit window, so it has no plateau there. {advice}"
            )
        if not self.straight and self.reactive >= FEWEST_REACTIVE:
            return f"C(t) is not straight over any late window. {advice}"
        return ""

    def _describe_lag(self, lags: tuple[Lag, Lag], unit: str, aside: str = "") -> str:
        lag = max(lags, key=lambda lag: lag.missing)
        return (
            f"A crossing takes about {lag.mean:.2g}{unit}, so some are not over when the fit "
            f"window starts. The rates may be {lag.missing:.0%} too low{aside}. Start rate.fit "
            f"after {3 * lag.mean:.2g}{unit}, in a longer rate.duration."
        )

    def _check_groups(self) -> str:
        if self.curve.groups >= FEWEST_GROUPS:
            return ""
        return (
            f"The error rests on {self.curve.groups} independent starting points. Use more "
            "trajectories, or more frames in rate.starts."
        )

    def _compare(self, basin_rate: float, basin_error: float, product: str) -> str:
        noise = 2 * max(self.error, basin_error)
        if not self.found or not basin_rate - self.rate > max(0.3 * self.rate, noise):
            return ""
        return (
            f"basin_rate is {basin_rate / self.rate:.1f} times rate. It counts every trajectory "
            f"that reaches {product}, while rate counts only the time spent inside that box: so "
            f"many arrivals leave {product} again. To compare with counted transitions, use "
            "basin_rate."
        )
