"""Signals and the time limit, on which a run writes a checkpoint and ends."""

import re
import signal
import time
from argparse import ArgumentTypeError
from types import FrameType

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def seconds(text: str) -> float:
    """From 90, 30m or 1.5h; or from MM:SS, HH:MM:SS or D-HH:MM:SS."""
    total = 0.0
    if match := re.fullmatch(r"(\d{1,9}\.?\d*|\.\d+) ?(s|m|min|h|d|)", text.strip()):
        total = float(match[1]) * _UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(?:(\d{1,4})-)?(\d{1,5}):)?(\d{1,6}):(\d\d)", text.strip()):
        total = sum(
            int(part or 0) * size
            for part, size in zip(match.groups(), (86_400, 3600, 60, 1), strict=True)
        )
    if not total > 0:
        raise ArgumentTypeError(f'"{text}" is not a time, such as 90s, 30m, 2h or 1-12:00:00')
    return total


class Alarm:
    """It is true once a signal has come or the limit has passed. A second Ctrl-C ends at once."""

    def __init__(self, limit: float | None) -> None:
        self._deadline = time.monotonic() + (limit or float("inf"))
        self._interrupted = 0.0
        for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGINT:
            signal.signal(number, self._ring)

    def __call__(self) -> bool:
        return time.monotonic() >= self._deadline

    def _ring(self, number: int, _: FrameType | None) -> None:
        self._deadline, now = 0.0, time.monotonic()
        if number == signal.SIGINT:
            self._interrupted = self._interrupted or now
            if now - self._interrupted > 0.5:  # a launcher may pass the first one on again
                raise KeyboardInterrupt
