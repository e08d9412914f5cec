"""What a round's visits to the states do to each walker's label and age."""

import numpy as np

from hpcdyn.arrays import Bytes, Floats, Integers
from hpcdyn.colvars.states import StatePair
from hpcdyn.estimators.flows import INSIDE, LABEL, Summed


def follow(
    visits: Bytes, kinds: Integers, ages: Floats, states: StatePair
) -> tuple[Integers, Floats, Floats]:
    """The walkers' kinds and ages after a round, and what each adds to the flows per unit weight.

    ``visits`` are the state masks, [check][walker]. A kind is a key within its cell.
    """
    checks, labels = len(visits), kinds & LABEL
    seen, last, own = np.bitwise_or.reduce(visits), visits[-1], (labels + 1).astype(np.uint8)
    is_away = seen == 0
    sums = np.zeros((Summed.SHOT, len(ages)))
    sums[Summed.WEIGHT], sums[Summed.AGE] = 1, ages
    sums[Summed.AGE_KEPT], sums[Summed.AGE_GAINED] = ages * is_away, is_away
    # Most walkers touch no state, or end inside their own. Only the others need a closer look.
    busy = np.flatnonzero(~is_away & ((seen != own) | (last == 0)))
    sums[Summed.AGE_GAINED, busy] = (visits[::-1, busy] > 0).argmax(axis=0) / checks
    if len(busy := busy[seen[busy] != own[busy]]):
        history = np.vstack([own[busy], visits[:, busy]])
        states.check_apart(history)
        times = np.arange(checks + 1)[:, None]
        latest = np.maximum.accumulate(times * (history > 0))
        held = np.take_along_axis(history, latest, 0)
        turns = held[1:] != held[:-1]
        labels[busy] = held[-1] - 1
        sums[Summed.ROUND_TRIPS, busy] = turns.sum(axis=0) // 2
        sums[Summed.TRANSIT, busy] = (turns * (times[1:] - latest[:-1])).sum(axis=0) / checks
        sums[Summed.AGE_ARRIVED, busy] = ages[busy] * (turns & (latest[:-1] == 0)).any(axis=0)
    return labels + INSIDE * (last > 0), sums[Summed.AGE_KEPT] + sums[Summed.AGE_GAINED], sums
