"""How the transition happens: what decides it, and by which intermediates and channels it goes."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers, wrapped
from hpcdyn.colvars.committors import store_committor
from hpcdyn.colvars.internal import in_words
from hpcdyn.engines import Setup
from hpcdyn.estimators.channels import Channels
from hpcdyn.estimators.fitted_committors import FittedCommittor, colvar_shares, corners, rising
from hpcdyn.estimators.flows import INSIDE, KINDS, LABEL
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows
from hpcdyn.methods.rate.ensemble.learning import fitted_committor
from hpcdyn.methods.rate.ensemble.plan import EnsemblePlan
from hpcdyn.methods.rate.ensemble.population import RoundSample, Tally
from hpcdyn.methods.rate.ensemble.profile import ProgressProfile, spread
from hpcdyn.methods.rate.ensemble.structures import Structures
from hpcdyn.methods.rate.ensemble.survey import Survey
from hpcdyn.report.account import amount, listed
from hpcdyn.results import Estimate, Outcome
from hpcdyn.sampling.session import Session

LEAST_SHARE = 0.02  # of a colvar or a channel that is named
POOR_FIT = 2.0  # times the true flux
_MOST_STEPS = 20_000  # from which the colvars' shares are taken
_TOO_THIN = (
    "The last part of the run had too few walkers between the states to give a mechanism. Raise "
    "rate.walkers, or set rate.resampling = true."
)
_STOPPED = "The run reached its cap before it had found the mechanism. Raise rate.steps."
_DAMPED = (
    "The committor and the intermediates are those of a weighted ensemble under a higher friction. "
    "The free energies, the channels' shares and the reactive trajectories are the job's own."
)
_MISSED = (
    "About {:.0%} of the transitions take a way that the weighted walkers did not find. The rates "
    "include it, but the committor and the channels do not. Raise rate.walkers."
)
_POOR = (
    "The fitted committor is poor: it implies {:.1f} times the true flux. The rates do not depend "
    "on it, but the profile's barrier is too low, and the transition states are rough. Add colvars "
    "that describe the change better."
)
_ONE_WAY = (
    "The way back was too thinly sampled to use, so the committor is that of a Markov chain on the "
    "cells. It is rougher than its errors say, and the profile ends soon after the barrier."
)


def add_mechanism(
    outcome: Outcome,
    session: Session,
    design: Design,
    done: EnsemblePlan,
    tallies: list[Tally],
) -> None:
    """On the root, from the last epoch and the pooled flows of the whole measurement."""
    if outcome.results["rate"].value is None:
        return
    setup, epoch, rates = session.engine.setup, done.epoch, done.of_rates
    structures = Structures(session, design, tallies, rates.transitions)
    if epoch.flooding:
        outcome.notes.append(_STOPPED)
    elif mechanism := Mechanism.of(design, Survey(epoch, tallies), done.pooled, setup):
        mechanism.fluxes_from = rates.pooled
        outcome.results |= mechanism.results()
        store_committor(session.store, mechanism.fitted, mechanism.colvars, setup.system)
        structures.choose(mechanism.fitted, epoch.grid, mechanism.levels, mechanism.channel_cells)
        # In a heavy intermediate, the least slope of the committor would pass for a large flux.
        if mechanism.excess > POOR_FIT and not mechanism.profile.intermediates:
            outcome.notes.append(_POOR.format(mechanism.excess))
        if (
            covered := mechanism.channels.shares(rates.pooled.whole).sum()
        ) < 0.99 and rates.epoch.flooding:
            outcome.notes.append(_MISSED.format(1 - covered))
        outcome.notes += [_DAMPED] * epoch.is_damped
        outcome.notes += [_ONE_WAY] * (not mechanism.profile.is_two_way)
    else:
        outcome.notes.append(_TOO_THIN)
    outcome.notes += structures.store(outcome.results.get("transition_time"))


class Mechanism:
    def __init__(
        self,
        design: Design,
        setup: Setup,
        fitted: FittedCommittor,
        profile: ProgressProfile,
        sample: RoundSample,
    ) -> None:
        self.system, self.fitted, self.profile, self.sample = setup.system, fitted, profile, sample
        self.fluxes_from = profile.pooled  # whose transitions are shared among the channels
        self.colvars = [setup.colvars[number] for number in design.features]
        self.is_own = np.array(design.features) < len(setup.colvars) - len(design.added)
        self.names = [
            colvar.name if is_own else in_words(colvar, self.system)
            for colvar, is_own in zip(self.colvars, self.is_own, strict=True)
        ]
        table = np.linspace(profile.progress.min(), profile.progress.max(), 2000)
        committor = np.interp(profile.progress, table, fitted.committor(table))
        self.fluxes = profile.weights * np.diff(committor, axis=0)[0] ** 2  # of each round
        # The flux that the fit implies, over the true one. Only the committor itself gives 1.
        rises = np.diff(np.where(sample.keys & INSIDE, sample.keys & LABEL, committor), axis=0)[0]
        self.excess = float(profile.weights @ rises**2 / 2 * profile.pooled.whole.times[0])

    @cached_property
    def channels(self) -> Channels:
        return Channels(self.profile.pooled.whole)

    @staticmethod
    def of(design: Design, survey: Survey, pooled: PooledFlows, setup: Setup) -> "Mechanism | None":
        """None if the sample does not show the committor rising from one state to the other.

        A fit with bumps can follow noise, so it has to do better than one without.
        """
        best = Mechanism._fitted(design, survey, pooled, setup)
        if best and len(best.fitted.basis.centres) and not survey.epoch.grid.is_learned:
            straight = replace(design, guides=design.guides[:1])
            other = Mechanism._fitted(straight, survey, pooled, setup)
            return other if other and other.excess < best.excess else best
        return best

    @staticmethod
    def _fitted(
        design: Design, survey: Survey, pooled: PooledFlows, setup: Setup
    ) -> "Mechanism | None":
        sample = survey.sample
        ends = [sample.weights * (sample.keys[0] % KINDS == INSIDE + label) for label in (0, 1)]
        if not (survey.landscape.is_joined and ends[0].any() and ends[1].any()):
            return None
        basis, direction, _ = fitted_committor(design, survey)
        pieces = np.array_split(sample.values, len(sample.weights) // 8192 + 1, axis=2)
        places = np.hstack([[direction @ basis.expand(end) for end in piece] for piece in pieces])
        low, high = (np.average(places[0], weights=weights) for weights in ends)
        if low == high:
            return None
        samples = [tally.samples[0] for tally in survey.tallies]
        profile = ProgressProfile(samples, (places - low) / (high - low), pooled)
        knots, logits, errors = profile.logits()
        if len(knots) < 2 or not logits.min() < 0 < logits.max():
            return None
        logits = rising(knots, logits, 1 / (errors**2 + 0.01))
        knots, logits = np.array([knots, logits])[:, corners(knots, logits)]
        fitted = FittedCommittor(basis, direction / (high - low), low / (low - high), knots, logits)
        return Mechanism(design, setup, fitted, profile, sample)

    def results(self) -> dict[str, Estimate]:
        profile, kT, unit = self.profile, self.system.kT, self.system.unit("kJ/mol")
        energies, errors = profile.free_energy()
        ranked = self._ranked
        found = {
            "progress": Estimate((profile.edges[1:] + profile.edges[:-1]) / 2),
            "profile": Estimate(kT * energies, kT * errors, unit),
            "committor": Estimate(*profile.committor()),
            "colvar_share": Estimate(
                self._shares[ranked].round(2), labels=tuple(self.names[place] for place in ranked)
            ),
        }
        numbers, shares, errors = self._main_channels
        if len(numbers):
            members = self.channels.of(profile.starts)
            groups = [self.fluxes * (members == number) for number in numbers]
            found["channel_share"] = Estimate(shares, errors, labels=self._places(groups))
        found["intermediates"] = Estimate(len(basins := profile.intermediates))
        if basins:
            labels = self._places([profile.weights_in(basin) for basin in basins])
            values, errors = profile.estimate(lambda h: np.array([b.measure(h) for b in basins]).T)
            found |= {
                "intermediate_committor": Estimate(values[0], errors[0], "", labels),
                "intermediate_share": Estimate(values[1], errors[1], "", labels),
                "intermediate_free_energy": Estimate(kT * values[2], kT * errors[2], unit, labels),
            }
        return found

    @property
    def levels(self) -> Floats:
        """The committors of the reactant, each intermediate and the product."""
        whole, basins = self.profile.whole, self.profile.intermediates
        return np.array([0, *(basin.measure(whole)[0] for basin in basins), 1])

    def channel_cells(self, cells: Integers) -> list[Flags]:
        """For each channel that is named, which of the cells are in it."""
        numbers, members = self._main_channels[0], self.channels.of(KINDS * cells)
        if len(numbers) < 2:
            return [np.ones(len(cells), bool)]
        return [members == number for number in numbers]

    @cached_property
    def _main_channels(self) -> tuple[Integers, Floats, Floats]:
        """Those that stand out from their errors, the busiest first; their shares and errors."""
        pooled = self.fluxes_from
        shares = self.channels.shares(pooled.whole)
        errors = spread([self.channels.shares(steady) for steady in pooled.replicates])
        members = self.channels.of(self.profile.starts)
        is_seen = np.bincount(members + 1, self.fluxes, len(shares) + 1)[1:] > 0
        order = np.argsort(-shares, kind="stable")
        order = order[(is_seen & (shares > np.maximum(LEAST_SHARE, 2 * errors)))[order]]
        return order, shares[order], errors[order]

    @cached_property
    def _shares(self) -> Floats:
        steps = np.argsort(-self.fluxes, kind="stable")[:_MOST_STEPS]
        values = self.sample.values[:, :, steps]
        return colvar_shares(self.fitted, values, self.profile.weights[steps], self.is_own)

    @cached_property
    def _ranked(self) -> Integers:
        order = np.argsort(-self._shares, kind="stable")
        return order[: max((self._shares > LEAST_SHARE).sum(), 1)]

    def _places(self, groups: list[Floats]) -> tuple[str, ...]:
        """Where each weighting of the sample lies: in up to two of the job's colvars, and in the
        feature that tells them apart, if those do not."""
        means, widths = np.array([self._mean_and_width(weights) for weights in groups]).swapaxes(
            0, 1
        )
        order = np.argsort(-self._shares, kind="stable")
        shown = [*order[self.is_own[order]][:2]] or [order[0]]
        gaps = wrapped(means[:, None] - means, self.fitted.basis.periods)
        apart = (np.abs(gaps) / (np.hypot(widths[:, None], widths) + 1e-30)).sum(axis=(0, 1))
        if apart.max() > 2 * apart[shown].max():
            shown.append(apart.argmax())
        return tuple(
            listed(self._value(place, mean[place], width[place]) for place in shown)
            for mean, width in zip(means, widths, strict=True)
        )

    def _mean_and_width(self, weights: Floats) -> tuple[Floats, Floats]:
        periods, kept = self.fitted.basis.periods, np.flatnonzero(weights)
        values, weights = self.sample.values[0][:, kept].T, weights[kept] / weights.sum()
        speeds = math.tau / np.where(periods, periods, math.tau)
        turned = np.arctan2(weights @ np.sin(values * speeds), weights @ np.cos(values * speeds))
        means = np.where(periods, turned / speeds, weights @ values)
        return means, np.sqrt(weights @ wrapped(values - means, periods) ** 2)

    def _value(self, place: int, mean: float, width: float) -> str:
        """With no more digits than its width leaves meaning to."""
        value = Estimate(mean, None, self.colvars[place].unit)
        if value.unit == "rad":
            value = replace(value, value=math.radians(round(math.degrees(mean))))
        elif width > 0:
            value = replace(value, value=round(mean, -math.floor(math.log10(width))))
        return f"{self.names[place]} = {amount(value)}"
