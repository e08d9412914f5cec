"""How long trajectories run, when they are looked at, and where C(t) is fitted."""

import math
from dataclasses import dataclass

from hpcdyn.errors import InputError
from hpcdyn.estimators.rates import FitWindow
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.schema.fields import count_steps

DEFAULT_FRAMES = 100
SHORTEST_INTERVAL = 5  # steps, by default: nothing is gained by looking more often
MOST_FRAMES = 2000


@dataclass(frozen=True)
class Schedule:
    steps: int
    interval: int
    spacing: float  # the interval, as a time
    window: FitWindow | None

    @staticmethod
    def of(table: RateTable, timestep: float) -> "Schedule":
        assert table.duration
        steps = count_steps("rate.duration", table.duration, timestep, least=2)
        interval = _interval(table, steps, timestep)
        frames, spacing = steps // interval, interval * timestep
        return Schedule(frames * interval, interval, spacing, _window(table, spacing, frames))

    @property
    def frames(self) -> int:
        """With the start."""
        return self.steps // self.interval + 1


def _interval(table: RateTable, steps: int, timestep: float) -> int:
    """The steps between tests of the states. By default it divides the run, if something does."""
    if table.interval is not None:
        interval = count_steps("rate.interval", table.interval, timestep)
        if not 2 <= steps // interval <= MOST_FRAMES:
            raise InputError(
                f"rate.interval should go from 2 to {MOST_FRAMES:,} times into rate.duration. "
                "Change it, or leave it out."
            )
        return interval
    ideal = max(1, steps // DEFAULT_FRAMES, min(SHORTEST_INTERVAL, steps // 20))
    candidates = range(ideal, max(ideal // 2, ideal - 1000), -1)
    return next((interval for interval in candidates if steps % interval == 0), ideal)


def _window(table: RateTable, spacing: float, frames: int) -> FitWindow | None:
    if table.fit is None:
        return None
    assert table.duration
    low, high = table.fit
    if low >= high or high > table.duration * (1 + 1e-9):
        raise InputError(
            f"rate.fit = [{low:g}, {high:g}] is not a window within the run, which goes from 0 to "
            f"rate.duration = {table.duration:g}. Move it, or lengthen the run."
        )
    window = FitWindow(math.ceil(low / spacing - 1e-6), min(int(high / spacing + 1e-6), frames))
    if window.last <= window.first:
        raise InputError(
            f"rate.fit holds under two points of C(t), which are {spacing:g} apart. Widen it, or "
            "shorten rate.interval."
        )
    return window
