"""The job's progress, stage by stage, on standard error."""

import os
import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.live import Live
from rich.text import Text

from hpcdyn.parallel.stages import Progress

# Set by `run -n` in a terminal, since the ranks themselves see a pipe.
TERMINAL = "HPCDYN_TERMINAL"


class ProgressDisplay:
    """A line that is redrawn in a terminal; in a log, lines that come ever further apart.

    The ``notice`` comes with the first sign of progress, so a refused job is spared it.
    """

    def __init__(self, notice: str = "") -> None:
        self._notice, self._live = notice, None
        if sys.stderr.isatty() or TERMINAL in os.environ:
            self._live = Live(
                console=Console(stderr=True, force_terminal=True),
                auto_refresh=False,  # which would take a second thread
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
        self._pause = 0.2 if self._live else 5.0  # seconds
        self._created = self._written = time.monotonic()
        self._origin = 0, 0.0, 0.0  # a stage, and the time and the fraction at its first update

    def announce(self) -> None:
        if self._notice:
            print(self._notice, file=sys.stderr, flush=True)
        self._notice = ""

    def update(self, progress: Progress, steps: int) -> None:
        now = time.monotonic()
        if progress.stage != self._origin[0] or not self._origin[2]:
            self._origin = progress.stage, now, progress.fraction or 0.0
        if now - self._written < self._pause:
            return
        self._written = now
        self.announce()
        taken = f", {steps:.2g} steps so far" * (progress.fraction is None and steps > 0)
        line = f"[{_clock(now - self._created)}] {progress}{taken}, {self._left(progress, now)}"
        if self._live:
            self._live.start()
            self._live.update(Text(line), refresh=True)
        else:
            self._pause = min(1.5 * self._pause, 300)
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()

    def _left(self, progress: Progress, now: float) -> str:
        """From the pace of this run in this stage, so that resumed work does not flatter it."""
        _, began, first = self._origin
        if progress.fraction is None or not first < progress.fraction < 1:
            return "time left unknown"
        seconds = (now - began) * (1 - progress.fraction) / (progress.fraction - first)
        return f"{_clock(seconds)} left" + " in this stage" * (progress.stage < progress.stages)


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(min(seconds, 1e12)))
