"""Tests the model's assumption that the mass and the friction are the same on the barrier."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.generalized_langevin import LangevinModel
from hpcdyn.estimators.counting import Counter
from hpcdyn.methods.cld.correlations import GROUPS, group_edges
from hpcdyn.methods.cld.rates import committor
from hpcdyn.results import Outcome

BARRIER = 0.1, 0.9  # of the committor
RELAXATIONS = 3  # of the velocity, in the lag
FEWEST_GROUPS = 4  # that reach the barrier


@dataclass(frozen=True)
class Mobility:
    """ln of the mean square displacement over a short lag from the barrier, over that from
    anywhere.

    Its error is by the jackknife, and is infinite if too few groups reach the barrier.
    """

    value: float
    error: float

    @staticmethod
    def of(
        series: list[Floats], spacing: float, model: LangevinModel, counter: Counter
    ) -> "Mobility":
        profile, sums = model.profile, np.zeros((GROUPS, 4))
        committors = committor(profile, counter)
        frequency = np.sqrt(model.thermal * profile.stiffness())  # sets the lag at low friction
        lag = max(round(1 / max(model.kernel.friction / RELAXATIONS, frequency) / spacing), 1)
        for rows, edges in zip(series, group_edges(series, GROUPS), strict=True):
            squares = np.square(rows[0, lag:] - rows[0, :-lag])
            starts = np.interp(
                rows[0, :-lag], profile.places, committors, period=profile.period or None
            )
            on_barrier = (starts > BARRIER[0]) & (starts < BARRIER[1])
            for group in np.flatnonzero(np.diff(edges)):
                piece = slice(edges[group], edges[group + 1])
                moves, kept = squares[piece], on_barrier[piece]
                sums[group] += moves[kept].sum(), kept.sum(), moves.sum(), len(moves)
        if np.count_nonzero(sums[:, 0]) < FEWEST_GROUPS:
            return Mobility(0.0, np.inf)
        logs = np.log(sums.sum(axis=0) - np.vstack([np.zeros(4), sums])) @ [1, -1, -1, 1]
        return Mobility(float(logs[0]), float(np.sqrt(GROUPS - 1) * logs[1:].std()))


def add_mobility_error(data: Mobility, model: Mobility, outcome: Outcome) -> None:
    """At high friction a rate is proportional to the diffusion coefficient on the barrier.

    So the share by which the data outrun the model there, less two errors in quadrature, is added
    to the errors of the model's rates.
    """
    gap, noise = data.value - model.value, np.hypot(data.error, model.error)
    if abs(gap) <= 2 * noise:
        return
    share = abs(np.expm1(np.sign(gap) * np.sqrt(gap**2 - 4 * noise**2)))
    for name in "rate", "reverse_rate", "memoryless_rate", "kramers_rate", "grote_hynes_rate":
        if (rate := outcome.results[name]).value and rate.error is not None:
            error = float(np.hypot(rate.error, share * rate.value))
            outcome.results[name] = replace(rate, error=error)
    if share > 0.02:
        outcome.notes.append(
            f"On the barrier, the data diffuse {np.exp(gap):.2f} times as fast as the model, which "
            f"has one friction everywhere. So the errors of its rates include {share:.0%} for that."
        )
