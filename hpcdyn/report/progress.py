"""Progress with the time left, on standard error."""

import os
import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

# Set by `run -n` in a terminal, since the ranks themselves see a pipe.
TERMINAL = "HPCDYN_TERMINAL"


def choose_display(notice: str) -> "Bar | Lines":
    display = Bar() if sys.stderr.isatty() or TERMINAL in os.environ else Lines()
    display.notice = notice
    return display


class _Display:
    """The ``notice`` comes with the first sign of progress, so a refused job is spared it."""

    notice = ""

    def announce(self) -> None:
        if self.notice:
            print(self.notice, file=sys.stderr, flush=True)
        self.notice = ""


class Bar(_Display):
    _REFRESH = 0.2  # seconds

    def begin(self, label: str) -> None:
        self._display = Progress(
            TextColumn(label, markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            TextColumn("left"),
            console=Console(stderr=True, force_terminal=True),
            auto_refresh=False,  # which would take a second thread
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._display.add_task(label, total=1)
        self._drawn = time.monotonic()

    def update(self, fraction: float) -> None:
        if time.monotonic() - self._drawn > self._REFRESH:
            self._drawn = time.monotonic()
            self.announce()
            self._display.start()
            self._display.update(self._task, completed=fraction, refresh=True)

    def end(self) -> None:
        if self._display.live.is_started:
            self._display.stop()


class Lines(_Display):
    """For a log. Lines come further apart as a run goes on."""

    def __init__(self, first_after: float = 5.0) -> None:
        self._created = self._written = time.monotonic()
        self._pause = first_after

    def begin(self, label: str) -> None:
        self._label, self._began = label, time.monotonic()

    def update(self, fraction: float) -> None:
        now = time.monotonic()
        if now - self._written < self._pause or fraction <= 0:
            return
        self._written, self._pause = now, min(1.5 * self._pause, 300)
        self.announce()
        elapsed = timedelta(seconds=round(now - self._created))
        left = timedelta(seconds=round(min((now - self._began) * (1 / fraction - 1), 1e12)))
        print(
            f"[{elapsed}] {self._label}: {fraction:.0%}, {left} left", file=sys.stderr, flush=True
        )

    def end(self) -> None:
        pass
