"""A stretch of independent work that ends the same way on every rank.

Ranks form a binary tree, so none hears from more than three others, its two neighbours, and
whoever sends data. Reports, errors and snapshots go up. Halts, calls for a snapshot and the word
to finish go down. Ranks look for messages whenever their kernels pause, so all of them stop soon,
and all raise the same error.
"""

import time
import traceback
from collections.abc import Callable
from typing import Any, Protocol

from hpcdyn.errors import InputError, Paused, RunError
from hpcdyn.parallel.stealing import ABOVE, BELOW, StolenBlocks
from hpcdyn.parallel.world import World

_BUSY_WAIT = 0.002  # seconds, before a waiting rank starts to sleep
NAP = 0.0005  # seconds, for which it then sleeps at a time


class _Stopped(BaseException):
    """Another rank has failed."""


class PhaseHooks(Protocol):
    """What a phase asks of the work in it. The root alone receives and saves."""

    def receive(self, item: Any) -> None: ...

    def give(self, side: int) -> StolenBlocks: ...

    def must_stop(self) -> bool: ...

    def is_due(self) -> bool: ...

    def snapshot(self) -> Any: ...

    def join(self, left: Any, right: Any) -> Any: ...

    def save(self, snapshot: Any) -> None: ...


class Phase:
    """A neighbour may be one phase ahead, so the ``tag`` alternates."""

    def __init__(self, world: World, tag: int, hooks: PhaseHooks) -> None:
        self._world, self._tag, self._hooks = world, tag, hooks
        self._parent = (world.rank - 1) // 2
        self._children = [c for c in (2 * world.rank + 1, 2 * world.rank + 2) if c < world.size]
        self._working = len(self._children)  # that have not reported
        self._worked = self._reported = self._finished = self._stopping = False
        self._failure: BaseException | None = None
        self._snapshots: list[Any] | None = None
        self._stolen: StolenBlocks | None = None
        self._sent: list[Any] = []

    def run(self, work: Callable[[], None]) -> None:
        if self._world.comm is None:
            self.poll()
            work()
            return
        try:
            self.poll()
            work()
        except _Stopped:
            pass
        except (Exception, KeyboardInterrupt) as error:
            self._fail(error)
        self._worked = True
        self._wait(lambda: not self._working and (self._snapshots is None))
        if self._world.is_root:
            self._finish(self._failure)
        else:
            self._send(self._parent, "report")
            self._reported = True
            self._wait(lambda: self._finished)
        for request in self._sent:
            request.wait()
        if self._failure:
            raise self._failure

    def send_to_root(self, item: Any) -> None:
        """Hand something to the root. This waits for it, so nothing piles up."""
        if self._world.comm and not self._world.is_root:
            request = self._world.comm.issend(("item", item), dest=0, tag=self._tag)
            self._wait(request.Test)
        else:
            self._hooks.receive(item)

    def steal(self, side: int) -> StolenBlocks:
        """Blocks from the neighbour on one side; none if it has none to spare."""
        neighbour = self._world.rank + (1 if side == ABOVE else -1)
        if not 0 <= neighbour < self._world.size:
            return StolenBlocks()
        self._stolen = None
        self._send(neighbour, "steal", BELOW if side == ABOVE else ABOVE)
        self._wait(lambda: self._stolen is not None)
        self.poll()
        return self._stolen or StolenBlocks()

    def poll(self) -> None:
        """Deal with messages, and unwind this rank's work if the phase has failed."""
        self._attend()
        if self._failure:
            raise _Stopped if self._world.comm else self._failure

    def _wait(self, done: Callable[[], bool]) -> None:
        started = time.monotonic()
        while not done():
            if self._attend():
                started = time.monotonic()
            elif time.monotonic() - started > _BUSY_WAIT:
                time.sleep(NAP)

    def _attend(self) -> bool:
        comm, heard = self._world.comm, False
        while comm and not self._finished and (message := comm.improbe(tag=self._tag)) is not None:
            self._handle(*message.recv())
            heard = True
        if self._hooks.must_stop():
            self._handle("stop", None)
        idle = self._world.is_root and self._snapshots is None and not self._failure
        over = self._worked and not self._working  # or checkpoints back to back would never end
        if idle and (self._stopping or (not over and self._hooks.is_due())):
            self._handle("collect", None)
        return heard

    def _handle(self, kind: str, content: Any) -> None:
        match kind:
            case "report":
                self._working -= 1
            case "error":
                self._fail(content)
            case "halt":
                self._failure = self._failure or content
                self._tell_children("halt", content)
            case "finish":
                self._finish(content)
            case "stop":
                if not (self._stopping or self._reported or self._world.is_root):
                    self._send(self._parent, "stop")
                self._stopping = True
            case "steal":
                self._send(
                    self._world.rank + (1 if content == ABOVE else -1),
                    "stolen",
                    self._hooks.give(content),
                )
            case "stolen":
                self._stolen = content
            case "collect":
                self._tell_children("collect")
                self._snapshots = []
                self._handle("snapshot", self._hooks.snapshot())
            case "snapshot":
                self._gather(content)
            case "item" if not self._failure:
                self._guarded(lambda: self._hooks.receive(content))

    def _gather(self, snapshot: Any) -> None:
        assert self._snapshots is not None
        self._snapshots.append(snapshot)
        if len(self._snapshots) <= len(self._children):
            return
        (whole, *others), self._snapshots = self._snapshots, None
        for other in others:
            whole = self._hooks.join(whole, other)
        if not self._world.is_root:
            self._send(self._parent, "snapshot", whole)
        elif not self._failure:
            self._guarded(lambda: self._hooks.save(whole))
            if self._stopping:
                self._fail(Paused())

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if self._failure:
            return
        self._failure = self._portable(error) if self._world.comm else error
        if self._world.is_root:
            self._tell_children("halt", self._failure)
        else:
            self._send(self._parent, "error", self._failure)

    def _finish(self, failure: BaseException | None) -> None:
        self._finished, self._failure = True, failure
        self._tell_children("finish", failure)

    def _tell_children(self, kind: str, content: Any = None) -> None:
        for child in self._children:
            self._send(child, kind, content)

    def _send(self, rank: int, kind: str, content: Any = None) -> None:
        assert self._world.comm
        self._sent = [request for request in self._sent if not request.Test()]
        self._sent.append(self._world.comm.isend((kind, content), dest=rank, tag=self._tag))

    def _portable(self, error: BaseException) -> BaseException:
        if isinstance(error, InputError | RunError | Paused | KeyboardInterrupt | OSError):
            return error
        if isinstance(error, MemoryError):
            return RunError(f"Rank {self._world.rank} ran out of memory.")
        trace = "".join(traceback.format_exception(error))
        return RunError(f"Rank {self._world.rank} met a fault in hpcdyn:\n{trace}")
