"""Transitions counted with hysteresis: a trajectory belongs to the state that it was last in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.estimators.crossings import last_visited

REACH = 4  # standard deviations of the smoothing


@dataclass(frozen=True, eq=False)
class Counter:
    """Counts transitions, for the rate k_AB = transitions from A to B / time assigned to A.

    The rule and the smoothing follow Lange and Grubmueller 2006. ``boxes`` has each state's low
    end, high end and centre. One frame is taken in every ``stride`` rows, and ``smoothing`` is the
    standard deviation, in frames, of a Gaussian filter. Counts are rows as in
    kernels/collective.pyx: the last state, the frames in each, and the transitions out of each.
    """

    boxes: Floats
    period: float
    stride: int = 1
    smoothing: float = 0.0

    @property
    def margin(self) -> int:
        """The frames that smoothing takes from the two ends together."""
        return 2 * int(np.ceil(REACH * self.smoothing))

    def visits(self, values: Floats) -> NDArray[np.uint8]:
        """The state, 1 or 2, that each value is in, or 0."""
        found = np.zeros(values.shape, np.uint8)
        for state, (low, high, centre) in enumerate(self.boxes, 1):
            near = centre + wrapped(values - centre, self.period) if self.period else values
            found[(near >= low) & (near < high)] = state
        return found

    def add(self, counts: Floats, frames: Floats) -> None:
        """Go on counting, over unwrapped series shaped [trajectory][frame]."""
        if frames.shape[1] <= self.margin or not len(self.boxes):
            return
        if self.smoothing:
            from scipy.signal import fftconvolve

            bell = np.exp(
                -0.5 * ((np.arange(self.margin + 1) - self.margin / 2) / self.smoothing) ** 2
            )
            frames = fftconvolve(frames, bell[None] / bell.sum(), "valid", axes=1)
        visits = np.zeros((len(frames), frames.shape[1] + 1), np.uint8)
        visits[:, 0] = counts[0]
        visits[:, 1:] = self.visits(frames)
        last = last_visited(visits)
        counts[0] = last[:, -1]
        for state in 1, 2:
            was = last[:, :-1] == state
            counts[state] += was.sum(axis=1)
            counts[2 + state] += (was & (last[:, 1:] != state)).sum(axis=1)


def poisson_interval(count: float) -> Floats:
    """Garwood's exact 95% limits on the mean of a Poisson count n.

    They are half the chi-square quantiles at 0.025 for 2n degrees of freedom, and at 0.975 for
    2n + 2. Unlike the interval of Lange and Grubmueller 2006, they exist for every n.
    """
    from scipy.special import gammaincinv

    return np.array([gammaincinv(count, 0.025) if count else 0, gammaincinv(count + 1, 0.975)])
