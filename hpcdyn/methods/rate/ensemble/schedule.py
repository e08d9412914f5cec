"""The order of the epochs: explore, learn, freeze, and measure until the precision is met."""

import math
from dataclasses import replace

import numpy as np

from hpcdyn.estimators.landscapes import steady_weights
from hpcdyn.methods.rate.ensemble.adaptation import (
    exploring_epoch,
    flooded,
    has_stalled,
    learned_epoch,
)
from hpcdyn.methods.rate.ensemble.allocation import even_allocation
from hpcdyn.methods.rate.ensemble.checks import FEWEST_ROUND_TRIPS, Checks
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows, log_rates
from hpcdyn.methods.rate.ensemble.plan import SHORTEST_EPOCH, EnsemblePlan
from hpcdyn.methods.rate.ensemble.population import Epoch, Tally
from hpcdyn.methods.rate.ensemble.resampling import Allocation
from hpcdyn.methods.rate.ensemble.survey import Survey

FIRST_LESSON = 32  # rounds, in the first epoch of learning
FEWEST_LESSONS, MOST_LESSONS = 2, 8
FEWEST_MEASURED = 4  # epochs
FEWEST_ROUNDS = 3 * FIRST_LESSON + (2 + FEWEST_MEASURED) * SHORTEST_EPOCH  # of a whole run
MOST_RESETS = 3
REACH = 5.0  # kT by which the bias climbs a wall in one epoch
STUCK = 0.08  # round trips of a biased walker in the fewest epochs, below which the bias has failed
MISAIMED = 10  # shots that carry the flux in those epochs, in effect
MECHANISM_ERROR, LONGEST_MECHANISM = 0.4, 200  # of its flux; and its rounds, if rates need no more
LONGEST_FOR_REVERSE, LONGEST_FOR_CHECKS = 10, 3  # factors by which a precise run may be lengthened


def next_plan(design: Design, done: EnsemblePlan, tallies: list[Tally]) -> EnsemblePlan | None:
    """None if the run is over. No epoch goes much past the cap on the steps."""
    plan: EnsemblePlan | None
    if done.epoch.flooding:
        plan = _after_biased(design, done, tallies)
    elif done.aside:
        plan = _after_mechanism(design, done)
    elif done.stage == "Measuring":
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
    is_enough = pooled.errors[0] < 1 if last.aim else shortfall <= design.effort.learned
    is_learned = done.epochs >= FEWEST_LESSONS and is_enough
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
    if not freezes:
        return done
    done = done.anew("Measuring")
    if epoch.aim and survey.landscape.is_joined:
        trial = replace(flooded(survey, epoch), rounds=SHORTEST_EPOCH, skipped=2, aim=None)
        return replace(done, stage="Learning", epoch=trial, aside=done)
    return done


def _after_biased(design: Design, done: EnsemblePlan, tallies: list[Tally]) -> EnsemblePlan:
    """The bias is corrected until it has reached the rims, and is then frozen.

    If it does not carry the walkers across, the weighted ones take over the shots. If hardly any
    shot joins the states, the cells are a poor guide, and shots are aimed at the rims alone.
    """
    last, weighted = done.epoch, done.aside
    assert last.flooding
    assert weighted
    if done.stage == "Learning":
        flooding = last.flooding.corrected(np.sum([tally.visits for tally in tallies], axis=0))
        if done.epochs * REACH < flooding.heights.max() and done.epochs < MOST_LESSONS:
            return replace(done, epoch=replace(last, flooding=flooding))
        epoch = _shortest(replace(last, flooding=flooding, aim=weighted.epoch.aim))
        return replace(done.anew("Measuring"), epoch=epoch)
    if done.epochs == FEWEST_MEASURED and not weighted.epochs:
        if done.pooled.round_trips < STUCK:
            return replace(weighted, steps=done.steps)
        if last.aim and done.pooled.effective_shots < MISAIMED and done.resets < MOST_RESETS:
            aim = replace(last.aim, densities=1e-9 * last.aim.densities)
            epoch = replace(_continued(done).epoch, aim=aim)
            return replace(done.anew("Measuring"), epoch=epoch, resets=done.resets + 1)
    if plan := _after_measuring(design, done):
        return plan
    if weighted.epochs:
        return _in_place_of(done, _continued(weighted))
    return _in_place_of(done, replace(weighted, epoch=_shortest(replace(weighted.epoch, aim=None))))


def _after_mechanism(design: Design, done: EnsemblePlan) -> EnsemblePlan | None:
    """The rates are taken up again if a resumed job asks more of them."""
    assert done.aside
    if plan := _after_measuring(design, done.aside):
        return _in_place_of(done, plan)
    is_short = done.rounds < LONGEST_MECHANISM
    if done.epochs < FEWEST_MEASURED or (is_short and done.pooled.errors.max() > MECHANISM_ERROR):
        return _continued(done)
    return None


def _in_place_of(done: EnsemblePlan, other: EnsemblePlan) -> EnsemblePlan:
    return replace(other, steps=done.steps, aside=replace(done, aside=None))


def _shortest(epoch: Epoch) -> Epoch:
    return replace(epoch, rounds=2 * SHORTEST_EPOCH, skipped=SHORTEST_EPOCH)


def _continued(done: EnsemblePlan) -> EnsemblePlan:
    last = done.epoch
    rounds = max(last.rounds - last.skipped, done.rounds // 4)
    return replace(done, epoch=replace(last, rounds=rounds, skipped=0, reset=None))


def _after_measuring(design: Design, done: EnsemblePlan) -> EnsemblePlan | None:
    """Nothing adapts. If the weights prove far from steady, it starts again with better ones."""
    last, plan = done.epoch, _continued(done)
    if done.epochs < FEWEST_MEASURED:
        return plan
    pooled, rounds = done.pooled, plan.epoch.rounds
    bias = design.shortfall(np.nan_to_num(pooled.bias(log_rates)))
    if bias > 0.5 and done.resets < MOST_RESETS and not last.allocation.is_plain:
        epoch = plan.epoch
        if not pooled.is_biased:
            keys, _, weights = steady_weights(pooled.whole.flows, design.populations * done.rounds)
            reset = last.allocation.totals(keys, weights)
            epoch = replace(last, rounds=2 * rounds, skipped=rounds, reset=reset)
        return replace(done.anew("Measuring"), epoch=epoch, resets=done.resets + 1)
    is_mixed = not pooled.is_biased or pooled.round_trips >= FEWEST_ROUND_TRIPS
    if pooled.errors[0] > design.precision or not is_mixed:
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
