"""The root's side of checkpoints: when to write one, what goes in, and reading one back."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from hpcdyn.errors import InputError
from hpcdyn.io.workshop import Checkpoint, Workshop
from hpcdyn.job.identity import changed_input, compare, fingerprints
from hpcdyn.job.planning import Plan
from hpcdyn.methods.method import Outcome
from hpcdyn.packing import packed, unpacked
from hpcdyn.parallel.progress import Entry, Status
from hpcdyn.results import Caveat, Result

# Raise it when a method's calls change their order or meaning. An older checkpoint still opens.
JOURNAL_VERSION = 1
SHORTEST, LONGEST = 5.0, 300.0  # seconds between checkpoints, which grow with the run
SHARE = 0.004  # of the run that writing them may take
_CALL, _DELIVERY, _CUT = range(3)
_AFRESH = "Use --force without --resume to start afresh."


class Checkpoints:
    """The driver's Keeper. ``describe`` makes a Result of an outcome and a count of steps."""

    def __init__(
        self,
        workshop: Workshop,
        plan: Plan,
        earlier: Checkpoint | None,
        every: float | None,
        describe: Callable[[Outcome, int], Result],
    ) -> None:
        self._workshop, self._plan, self._every, self._describe = workshop, plan, every, describe
        self._started = time.monotonic()
        self._next = self._started + (every or SHORTEST)
        self._inputs = fingerprints(plan)
        self._calls: dict[int, tuple[int, int]] = {}
        self._deliveries: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._unfinished: Entry | None = None
        self._residents: dict[int, Any] = {}
        if earlier:
            self._load(earlier)

    def has(self, number: int) -> bool:
        return number in self._calls or bool(self._unfinished and self._unfinished.number == number)

    def recall(self, number: int, consume: Callable[[Any], None] | None) -> Entry | None:
        for place in self._deliveries[number] if consume else ():
            assert consume
            consume(unpacked(self._workshop.read(place)))
        if number not in self._calls:
            return self._unfinished
        entry: Entry = unpacked(self._workshop.read(self._calls[number]))
        return entry

    def forget_after(self, number: int) -> None:
        self._cut(number)
        self._unfinished = None
        self._workshop.append(_CUT, number, b"")

    def residents(self) -> dict[int, Any]:
        return self._residents

    def note_delivery(self, number: int, item: Any) -> None:
        self._workshop.append(_DELIVERY, number, packed(item))

    def note_call(self, entry: Entry) -> None:
        self._workshop.append(_CALL, entry.number, packed(entry))

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, status: Status) -> None:
        began = time.monotonic()
        try:
            with warnings.catch_warnings(action="ignore"):
                early = status.estimate() or Outcome()
        except Exception:  # too little is done for an estimate, which must not cost the run
            early = Outcome()
        where = f" It had got to: {status.activity}." * bool(status.activity)
        caveat = Caveat(
            "unfinished", f"This is a checkpoint of a run that has not finished.{where}"
        )
        result = self._describe(
            Outcome(early.results, [caveat, *early.warnings], early.notes), status.steps
        )
        # The outer layer is plain, so that any release can read the version.
        inner = packed((status.entry, status.residents))
        self._workshop.save(result, packed((JOURNAL_VERSION, self._inputs, inner)))
        now = time.monotonic()
        usual = min(max((now - self._started) / 2, SHORTEST), LONGEST)
        self._next = now + (self._every or max(usual, (now - began) / SHARE))

    def _load(self, earlier: Checkpoint) -> None:
        version, inputs, inner = unpacked(earlier.state)
        if version != JOURNAL_VERSION:
            raise InputError(
                f"{self._workshop.folder} is from hpcdyn {earlier.result.versions['hpcdyn']}, "
                f"whose methods differ. Finish it with that release. {_AFRESH}"
            )
        if difference := compare(earlier.result.job, self._plan)[0] or changed_input(
            inputs, self._inputs
        ):
            raise InputError(
                f"{self._plan.name} is not the job of the checkpoint: {difference}. Undo that; "
                f"only more trajectories or a tighter precision are allowed. {_AFRESH}"
            )
        self._unfinished, self._residents = unpacked(inner)
        for kind, number, place in self._workshop.records():
            if kind == _CUT:
                self._cut(number)
            elif kind == _CALL:
                self._calls[number] = place
            else:
                self._deliveries[number].append(place)
        if self._unfinished and self._unfinished.progress.done == self._unfinished.blocks:
            self.note_call(self._unfinished)  # no block of it is left to run, which would note it

    def _cut(self, number: int) -> None:
        self._calls = {n: place for n, place in self._calls.items() if n < number}
        for later in [n for n in self._deliveries if n > number]:
            del self._deliveries[later]
