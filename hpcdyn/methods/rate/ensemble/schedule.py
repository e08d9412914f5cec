"""The order of the epochs: explore, learn, freeze, and measure until the precision is met."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.flows import Flows
from hpcdyn.methods.rate.ensemble.adaptation import exploring_epoch, has_stalled, learned_epoch
from hpcdyn.methods.rate.ensemble.allocation import even_allocation
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.checks import Checks
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows, log_rates
from hpcdyn.methods.rate.ensemble.population import Epoch, Tally
from hpcdyn.methods.rate.ensemble.resampling import Allocation
from hpcdyn.methods.rate.ensemble.survey import Survey, steady_reset

Stage = Literal["Exploring", "Learning", "Measuring"]

SHORTEST_EPOCH = 16  # rounds
FIRST_LESSON = 32  # rounds, in the first epoch of learning
FEWEST_LESSONS, MOST_LESSONS = 2, 8
FEWEST_MEASURED = 4  # epochs
MOST_MEASURED = 6  # epochs that are kept apart
MOST_RESETS = 3
LONGEST_FOR_REVERSE, LONGEST_FOR_CHECKS = 10, 3  # factors by which a precise run may be lengthened


@stored("ensemble-plan")
@dataclass(frozen=True, eq=False)
class EnsemblePlan:
    """The next epoch, and what has been done before it."""

    stage: Stage
    epoch: Epoch
    rounds: int = 0  # in this stage
    epochs: int = 0  # in this stage
    joined: int = 0  # the rounds of exploring that first joined the states
    precise: int = 0  # the rounds of measuring that first met the precision
    resets: int = 0  # that began the measuring anew
    steps: int = 0  # of all walkers in all stages
    rough: Floats | None = None  # [value per step or relative error][rate], of the last lesson
    measured: tuple[list[Flows], ...] = ()  # [epoch][population]

    @staticmethod
    def first(design: Design) -> "EnsemblePlan":
        grid = Grid(design.basis)
        plain = Epoch(grid, Allocation.plain(grid.keys), design.shortest, SHORTEST_EPOCH // 2)
        return EnsemblePlan("Exploring", plain)

    def anew(self, stage: Stage) -> "EnsemblePlan":
        """At the start of a stage."""
        return replace(self, stage=stage, rounds=0, epochs=0, precise=0, measured=())

    def after(self, design: Design, tallies: list[Tally]) -> "EnsemblePlan":
        """With its epoch counted as done."""
        epoch, measured = self.epoch, self.measured
        if self.stage == "Measuring":
            measured = (*measured, [tally.flows[0] for tally in tallies])
        if len(measured) > MOST_MEASURED:  # none is dropped, or a run could outwait a heavy walker
            earliest = [Flows.total(pair) for pair in zip(*measured[:2], strict=True)]
            measured = (earliest, *measured[2:])
        steps = self.steps + epoch.rounds * design.steps_of_round(epoch.steps)
        steps += sum(tally.shot_steps for tally in tallies)
        rounds, epochs = self.rounds + epoch.rounds, self.epochs + 1
        return replace(self, rounds=rounds, epochs=epochs, steps=steps, measured=measured)


def next_plan(design: Design, done: EnsemblePlan, tallies: list[Tally]) -> EnsemblePlan | None:
    """None if the run is over. No epoch goes much past the cap on the steps."""
    if done.stage == "Measuring":
        plan = _after_measuring(design, done)
    elif done.stage == "Learning":
        plan = _after_learning(design, done, Survey(done.epoch, tallies))
    else:
        plan = _after_exploring(design, done, Survey(done.epoch, tallies))
    if plan is None:
        return None
    epoch = plan.epoch
    cap = design.cap if plan.joined else design.exploring_cap
    left = (cap - plan.steps) // design.steps_of_round(epoch.steps)
    if left >= epoch.rounds:
        return plan
    if left < max(SHORTEST_EPOCH, epoch.rounds // 4):
        return None
    return replace(plan, epoch=replace(epoch, rounds=left, skipped=min(epoch.skipped, left // 3)))


def _after_exploring(design: Design, done: EnsemblePlan, survey: Survey) -> EnsemblePlan:
    """Roomy populations go on past the first join, since an easier way may take longer to find."""
    if survey.landscape.is_joined:
        done = replace(done, joined=done.joined or done.rounds)
        since = done.rounds / done.joined if design.is_roomy else np.inf
        is_over = since >= 3 or (since >= 1.5 and survey.is_whole and has_stalled(survey))
        if is_over and (epoch := learned_epoch(design, survey, FIRST_LESSON, FIRST_LESSON // 3)):
            return replace(done.anew("Learning"), epoch=_as_asked(design, epoch))
    epoch = exploring_epoch(design, survey, max(SHORTEST_EPOCH, done.rounds // 4))
    return replace(done, epoch=_as_asked(design, epoch))


def _after_learning(design: Design, done: EnsemblePlan, survey: Survey) -> EnsemblePlan:
    """Each lesson is twice as long as the last, and is itself a rough measurement."""
    last = done.epoch
    pooled = PooledFlows([[tally.flows[0] for tally in survey.tallies]], last.grid)
    shortfall = design.shortfall(pooled.errors)
    left = (design.cap - done.steps) // design.steps_of_round(last.steps)
    is_learned = done.epochs >= FEWEST_LESSONS and shortfall <= design.effort.learned
    freezes = is_learned or done.epochs >= MOST_LESSONS or left < 6 * last.rounds
    rounds, skipped = 2 * last.rounds, last.rounds // 2
    if freezes:  # so that the fewest epochs are likely to meet the precision
        needed = design.effort.margin * min(shortfall, 2.5) ** 2 * (last.rounds - last.skipped)
        counted = max(int(needed / FEWEST_MEASURED), SHORTEST_EPOCH)
        skipped = max(min(counted, skipped), SHORTEST_EPOCH)
        rounds = skipped + counted
    epoch = learned_epoch(design, survey, rounds, skipped) if survey.landscape.is_joined else None
    if epoch is None:
        even = even_allocation(last.grid, 0)
        epoch = replace(last, allocation=even, rounds=rounds, skipped=skipped, reset=None)
    if (longer := epoch.steps / last.steps) > 1:  # the lengths were meant as times
        epoch = replace(epoch, rounds=math.ceil(rounds / longer), skipped=int(skipped / longer))
    if last.allocation.is_plain:
        epoch = replace(_plain(epoch), reset=None)
    elif design.resamples is None and _plain_is_cheaper(design, last, pooled):
        epoch = _plain(epoch)
    done = replace(
        done, epoch=epoch, rough=np.array([pooled.whole.rates / last.steps, pooled.errors])
    )
    return done.anew("Measuring") if freezes else done


def _after_measuring(design: Design, done: EnsemblePlan) -> EnsemblePlan | None:
    """Nothing adapts. If the weights prove far from steady, it starts again with better ones."""
    last = done.epoch
    rounds = max(last.rounds - last.skipped, done.rounds // 4)
    plan = replace(done, epoch=replace(last, rounds=rounds, skipped=0, reset=None))
    if done.epochs < FEWEST_MEASURED:
        return plan
    pooled = PooledFlows(done.measured, last.grid)
    bias = design.shortfall(np.nan_to_num(pooled.bias(log_rates)))
    if bias > 0.5 and done.resets < MOST_RESETS and not last.allocation.is_plain:
        reset = steady_reset(last.allocation, pooled.whole.flows, design.populations * done.rounds)
        epoch = replace(last, rounds=2 * rounds, skipped=rounds, reset=reset)
        return replace(done.anew("Measuring"), epoch=epoch, resets=done.resets + 1)
    if pooled.errors[0] > design.precision:
        return plan
    precise = done.precise or done.rounds
    room = precise / done.rounds
    wants_back = 1 < design.shortfall(pooled.errors) ** 2 < LONGEST_FOR_REVERSE * room
    if wants_back or (LONGEST_FOR_CHECKS * room > 1.25 and Checks(design, pooled).failed):
        return replace(plan, precise=precise)
    return None


def _plain_is_cheaper(design: Design, last: Epoch, pooled: PooledFlows) -> bool:
    """Plain trajectories give a relative variance of one over their round trips."""
    steady, rounds = pooled.whole, (last.rounds - last.skipped) * design.steps_of_round(1)
    trips = rounds * steady.trips / steady.times.sum()
    return bool(trips > 10 and trips * pooled.errors[0] ** 2 > 0.5)


def _plain(epoch: Epoch) -> Epoch:
    return replace(epoch, allocation=Allocation.plain(epoch.grid.keys), is_damped=False, aim=None)


def _as_asked(design: Design, epoch: Epoch) -> Epoch:
    return replace(_plain(epoch), reset=None) if design.resamples is False else epoch
