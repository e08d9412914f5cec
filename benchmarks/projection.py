"""A projection of weak scaling to many ranks, from a serial run's calls and a model of messages.

`python benchmarks/projection.py [JOB]...` prints it. messages.py checks the model on 16 ranks.
"""

import timing  # isort: skip

import math
import pickle
import sys
import tempfile
from dataclasses import dataclass, replace
from operator import add
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np
from messages import Exchange, seconds_of

from hpcdyn.job.checkpoints import SHARE
from hpcdyn.job.running import Request, execute
from hpcdyn.methods.rate.modes import MOST_COPIES, PER_PILOT_WALKER, Simulated
from hpcdyn.parallel.driver import Driver
from hpcdyn.parallel.journal import Journal

LATENCY, BANDWIDTH = 50e-6, 1e9  # assumed: seconds for a message, and bytes per second
MARGIN = 2  # on the time of messages, since messages.py measures up to 1.6 times the model's
CASES = (
    (100, 20),
    (1000, 20),
    (1000, 60),
    (1000, 600),
)  # ranks, and each one's seconds of main calls


@dataclass(frozen=True)
class Job:
    """Its ``main`` calls grow with the ranks, by more blocks. With ``one_each``, a rank has one
    block, and a larger one makes up its share. Each block adds ``extra`` bytes to the result."""

    file: str
    changes: tuple[str, ...]
    main: tuple[str, ...]
    one_each: bool = False
    extra: int = 0
    trajectories: int = 0  # of a rate, whose pilot grows with them


# Each trace has the 32 groups, or pools, that a large job has, and a rate's has a pilot of two
# copies. A walker of a profile adds a number for each colvar, and two for a dihedral that is free.
_PMF = "pmf.walkers=32", "pmf.duration='10 ps'"
JOBS = {
    "plain rate": Job(
        "rate-alanine",
        ("rate={from='extended', to='helix', duration='3 ps', bias='none', trajectories=2048}",),
        ("rate.forward",),
        trajectories=2048,
    ),
    "piloted rate": Job(
        "rate-alanine-vacuum",
        ("rate={from='C7eq', to='C7ax', duration='4 ps', trajectories=1024}",),
        ("rate.reactive-flux",),
        trajectories=1024,
    ),
    "ensemble": Job(
        "rate-two-states", ("rate.populations=32", "rate.walkers=512"), ("rate.epoch",), True
    ),
    "early ensemble": Job(
        "rate-alanine-vacuum",
        ("rate={from='C7eq', to='C7ax', populations=32, walkers=128, steps=7e7}",),
        ("rate.epoch",),
        one_each=True,
    ),
    "string": Job(
        "string-alanine",
        ("string.walkers=32", "string.iterations=24"),
        ("string.steer", "string.sample", "string.positions"),
    ),
    "profile": Job(
        "pmf-alanine", (*_PMF, "pmf.colvars='phi'"), ("pmf.exchange",), True, 4 * 16 * 3 * 8
    ),
    "surface": Job("pmf-alanine", _PMF, ("pmf.exchange",), True, 144 * 2 * 8),
}


@dataclass(frozen=True)
class Call:
    """``serial`` is the root's time on it. ``uneven`` is the most steps of a block over the
    usual."""

    key: str
    exchange: Exchange
    work: float = 0.0
    serial: float = 0.0
    uneven: float = 1.0


def _size(value: object) -> int:
    return len(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))


def _handling(value: object, merge=lambda a, b: None) -> float:
    """The seconds for each byte to be pickled, unpickled and merged."""
    started = process_time()
    merge(value, pickle.loads(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)))
    return (process_time() - started) / max(_size(value), 10_000)


def trace(job: Job) -> list[Call]:
    """In processor time, from the start of the journal. What lies between calls counts as
    serial."""
    calls, since, noting = [], [0.0], [0.0]
    reduce, share_out, on_root = Driver.reduce, Driver.share_out, Driver.on_root
    note_call, start_journal = Journal.note_call, Driver.start_journal

    def parallel(driver, key, blocks, work, run, merge=add, **options):
        before, noting[0], steps, sizes = process_time() - since[0], 0.0, [], []

        def counted(block):
            first, value = driver._call.own_steps, work(block)
            steps.append(driver._call.own_steps - first + 1)
            sizes.append(_size(value) if block in (0, blocks - 1) else 0)
            return value

        started = process_time()
        found = run(counted)
        seconds = process_time() - started - noting[0]
        to_all, stateful = options.get("to_all", True), options.get("stateful", False)
        handling = _handling(found, merge)
        exchange = Exchange(blocks, sizes[-1], _size(found), to_all, stateful, handling)
        calls.append(
            Call(key, exchange, seconds, before + noting[0], max(steps) / np.median(steps))
        )
        since[0] = process_time()
        return found

    def traced_reduce(driver, key, blocks, work, merge=add, **options):
        def run(counted):
            return reduce(driver, key, blocks, counted, merge, **options)

        return parallel(driver, key, blocks, work, run, merge, **options)

    def traced_share_out(driver, blocks, work):
        return parallel(driver, "", blocks, work, lambda each: share_out(driver, blocks, each))

    def traced_on_root(driver, work):
        found = on_root(driver, work)
        seconds = process_time() - since[0]
        exchange = Exchange(0, 0, _size(found), handling=_handling(found))
        calls.append(Call("", exchange, serial=seconds))
        since[0] = process_time()
        return found

    def traced_note(journal, call):
        started = process_time()
        note_call(journal, call)
        noting[0] += process_time() - started

    def traced_start(driver, checkpointer):
        start_journal(driver, checkpointer)
        calls.clear()

    traced = {"reduce": traced_reduce, "share_out": traced_share_out, "on_root": traced_on_root}
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.multiple(Driver, **traced, start_journal=traced_start),
        patch.object(Journal, "note_call", traced_note),
        patch.object(Simulated, "_pilot_copies", lambda *_: 2),
    ):
        path = timing.ROOT / "jobs" / f"{job.file}.toml"
        execute(Request(path, Path(folder, "out.h5"), changes=job.changes, every=math.inf))
    return calls


def efficiency(job: Job, calls: list[Call], ranks: int, seconds: float) -> float:
    """The share of the ranks' time that goes to work which one rank would have to do too."""
    growth = ranks * seconds / sum(call.work for call in calls if call.key in job.main)
    copies = min(max(int(job.trajectories * growth / (64 * PER_PILOT_WALKER)), 2), MOST_COPIES)
    alone = together = 0.0
    for call in calls:
        exchange, work, serial = call.exchange, call.work, call.serial
        if call.key in job.main:
            blocks = ranks if job.one_each else max(round(exchange.blocks * growth), 1)
            whole = exchange.whole + job.extra * blocks
            exchange, work = replace(exchange, blocks=blocks, whole=whole), work * growth
        elif call.key == "equilibration":
            exchange, work = (
                replace(exchange, blocks=exchange.blocks * copies // 2),
                work * copies / 2,
            )
        elif call.key == "equilibration.points":
            blocks, whole = exchange.blocks * copies // 2, exchange.whole * (copies - 1)
            exchange, serial = replace(exchange, blocks=blocks, whole=whole), serial * copies
        # Chance differences between blocks add in quadrature. Those with a state have a trend.
        blocks = math.ceil(exchange.blocks / ranks)
        blocks += (call.uneven - 1) * (blocks if exchange.stateful else math.sqrt(blocks))
        each = blocks * work / max(exchange.blocks, 1)
        alone += work + serial
        sending = seconds_of(exchange, ranks, lambda size: LATENCY + size / BANDWIDTH)
        together += each + serial + MARGIN * sending
    return (1 - SHARE) * alone / ranks / together


def main() -> None:
    timing.print_machine()
    columns = (f"{ranks:,} ranks, {seconds} s" for ranks, seconds in CASES)
    timing.print_header("job", "calls", "serial, s", "largest result, MB", *columns)
    for name in sys.argv[1:] or JOBS:
        calls = trace(job := JOBS[name])
        timing.print_row(
            name,
            len(calls),
            sum(call.serial for call in calls),
            max(call.exchange.whole for call in calls) / 1e6,
            *(f"{efficiency(job, calls, *case):.0%}" for case in CASES),
        )


if __name__ == "__main__":
    main()
