"""The checks that a weighted ensemble makes of its own measurement."""

import numpy as np
from scipy.special import stdtrit

from hpcdyn.estimators.flows import INSIDE, LABEL, Summed, locate
from hpcdyn.estimators.jackknife import jackknife_error
from hpcdyn.estimators.landscapes import Landscape
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows
from hpcdyn.results import Diagnostic

CHANCE = 0.002  # that a check fails for a rate that is right
FEWEST_CARRIERS = 10
FEWEST_SHOTS = 50  # that carry the flux, in effect
FEWEST_ROUND_TRIPS = 2.0  # of each biased walker
_NAMES = "rate", "reverse_rate"
_REMEDY = (
    "Add a colvar that shows the slow motion to [colvars] or to rate.coordinate, raise "
    "rate.walkers, or lengthen rate.resampling_interval."
)


class Checks:
    """Each rate that has an error is checked."""

    def __init__(self, design: Design, pooled: PooledFlows) -> None:
        self.design, self.pooled = design, pooled
        self.known = [label for label in (0, 1) if np.isfinite(pooled.errors[label])]

    @property
    def failed(self) -> list[Diagnostic]:
        own = (self._carriers, self._trap, self._length)
        of_biased = (self._carrying_shots, self._mixing)
        checks = self._drift, self._agreement, self._lost_shots
        found = (check() for check in (*checks, *(of_biased if self.pooled.is_biased else own)))
        return [warning for warning in found if warning]

    def _drift(self) -> Diagnostic | None:
        """The earlier epochs against the later, by Student's t over the populations."""
        if len(self.pooled.epochs) < 2:
            return None
        early, late = self.pooled.halves
        ratios = late.whole.rates / early.whole.rates
        errors = jackknife_error(late.log_rates - early.log_rates)
        limits = stdtrit(len(self.pooled.populations) - 1, 1 - CHANCE / 2) * errors
        for label in self.known:
            if abs(np.log(ratios[label])) > limits[label]:
                message = (
                    f"The {_NAMES[label]} has not settled: it was {ratios[label]:.2g} times as "
                    "high late in the measurement as early. Ask for a tighter rate.precision, "
                    f"which makes a longer run. {_REMEDY}"
                )
                return Diagnostic("rate-drift", message)
        return None

    def _carriers(self) -> Diagnostic | None:
        """Kish's effective number of the walkers that climb past the level where it is least."""
        steady = self.pooled.whole
        flows, landscape = steady.flows, Landscape(steady.flows)
        if not landscape.is_joined:
            return None
        progress = landscape.progress
        starts, ends = (landscape.at(keys, progress, np.nan) for keys in (flows.starts, flows.ends))
        weights, squares = (
            steady.scales * flows.weights,
            steady.scales**2 * flows.sums[Summed.SQUARE],
        )
        for label in self.known:
            own, sign, counts = flows.starts & LABEL == label, 1 - 2 * label, []
            uphill = sign * progress[~landscape.inside(label) & (sign * progress < 0)]
            for level in np.unique(np.append(uphill, 0))[:: max(len(uphill) // 30, 1)]:
                if (past := own & (sign * starts < level) & (sign * ends >= level)).any():
                    counts.append(weights[past].sum() ** 2 / max(squares[past].sum(), 1e-300))
            if min(counts, default=np.inf) < FEWEST_CARRIERS:
                message = (
                    f"In effect only {min(counts):.0f} walkers carry the {_NAMES[label]} up the "
                    f"barrier, so it may be too low and its error too small. {_REMEDY}"
                )
                return Diagnostic("heavy-tail", message)
        return None

    def _carrying_shots(self) -> Diagnostic | None:
        if (count := self.pooled.effective_shots) >= FEWEST_SHOTS:
            return None
        message = (
            f"In effect only {count:.0f} shots carry the flux, so both rates may be too low and "
            f"their errors too small. {_REMEDY}"
        )
        return Diagnostic("heavy-tail", message)

    def _mixing(self) -> Diagnostic | None:
        if (trips := self.pooled.round_trips) >= FEWEST_ROUND_TRIPS:
            return None
        message = (
            f"The biased walkers went from one state to the other and back only {trips:.2g} times "
            "each, so the rates still depend on where they started. Ask for a tighter "
            "rate.precision, or add a colvar that shows the slow motion."
        )
        return Diagnostic("not-equilibrated", message)

    def _agreement(self) -> Diagnostic | None:
        """Grubbs's test of the population whose absence moves a rate most, if it moves it far."""
        count = len(self.pooled.populations)
        limit = stdtrit(count - 2, 1 - CHANCE / (2 * count)) * np.sqrt(count / (count - 1))
        for label in self.known:
            shifts = self.pooled.log_rates[:, label] - np.log(self.pooled.whole.rates[label])
            worst = np.abs(shifts).argmax()
            others, shift = np.delete(shifts, worst), abs(shifts[worst])
            if shift > max(limit * others.std(ddof=1), self.design.precision / 2):
                message = (
                    f"The populations disagree: without one of the {count}, the {_NAMES[label]} "
                    f"would be {np.exp(shifts[worst]):.2g} times as high. That one may have found "
                    f"a channel that the others miss. {_REMEDY}"
                )
                return Diagnostic("populations-disagree", message)
        return None

    def _length(self) -> Diagnostic | None:
        """A molecule has slow motions that no cells resolve. They need about a crossing to
        settle."""
        steady = self.pooled.whole
        rounds = steady.flows.weights.sum() / self.design.populations
        if not (self.design.is_molecular and self.known and steady.transit > rounds):
            return None
        message = (
            f"A crossing takes {steady.transit / rounds:.2g} times as long as the populations were "
            "measured for. So the rates assume that the cells show every slow motion on the way. "
            "Ask for a tighter rate.precision, or use fewer rate.populations."
        )
        return Diagnostic("not-equilibrated", message)

    def _lost_shots(self) -> Diagnostic | None:
        steady = self.pooled.whole
        if (
            not steady.has_shots
            or steady.totals[Summed.SHOT_LOST] <= 0.01 * steady.totals[Summed.SHOT]
        ):
            return None
        message = (
            f"{steady.totals[Summed.SHOT_LOST] / steady.totals[Summed.SHOT]:.0%} of the shots "
            "reached no state in time, so both rates are too low. Widen the states, or look for a "
            "third basin between them."
        )
        return Diagnostic("uncommitted", message)

    def _trap(self) -> Diagnostic | None:
        """Cells that a passage often enters, and that walkers then stay in and never leave."""
        steady = self.pooled.whole
        flows = steady.flows
        for passage in (steady.passages[label] for label in self.known):
            assert passage
            keys = np.unique(flows.starts[flows.starts & LABEL == passage.keys[0] & LABEL])
            dead = keys[~locate(passage.keys, keys)[1] & (keys & INSIDE == 0)]
            entering = flows.weights * (passage.scales > 0)
            stay = flows.leaving(dead, flows.weights).sum() / (
                flows.arriving(dead, entering).sum() or np.inf
            )
            share = flows.arriving(dead, passage.scales * flows.weights).sum()
            if share > self.design.precision and stay > 20:
                message = (
                    f"For each transition, {share:.2g} trajectories fall into a basin that no "
                    "walker has left again, and the rates leave out the time spent there. Raise "
                    "rate.steps, or add a colvar that shows that basin."
                )
                return Diagnostic("trapped", message)
        return None
