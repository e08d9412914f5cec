"""One rank's part in one call of the driver."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from operator import add
from typing import Any, Protocol

from hpcdyn.parallel.journal import Journal
from hpcdyn.parallel.records import CallRecord, Merge, PartialResult, Status
from hpcdyn.parallel.stages import Stages
from hpcdyn.parallel.stealing import StolenBlocks, WorkQueue
from hpcdyn.parallel.world import World


class Checkpointer(Protocol):
    """What decides when the root writes a checkpoint, and writes it."""

    journal: Journal

    def is_due(self) -> bool: ...

    def save(self, status: Status) -> None: ...


class RunState:
    """What lasts from one call to the next.

    ``steps`` counts the trajectory-steps of all ranks, up to the last result that this one got.
    ``block_states`` are what blocks carry from one stateful call to the next, each on its own
    rank. After a resume the root holds them as ``restored`` until such a call needs them.
    ``estimate`` turns the merged blocks of the call under way into what a checkpoint shows.
    """

    def __init__(self, world: World) -> None:
        self.world = world
        self.must_stop: Callable[[], bool] = lambda: False
        self.steps = self.resumed_steps = 0
        self.block_states: dict[int, Any] = {}
        self.restored: dict[int, Any] = {}
        self.estimate: Callable[[Any], Any] = lambda part: None
        self.checkpointer: Checkpointer | None = None
        self.stages = Stages()


@dataclass(eq=False)
class Call:
    """It has the hooks that a Phase asks for. A call without a ``record`` is in no journal."""

    run: RunState
    merge: Merge = add
    on_receive: Callable[[Any], None] | None = None
    record: CallRecord | None = None
    is_stateful: bool = False
    may_save: bool = True  # not while the journal is still being read
    queue: WorkQueue | None = None
    partial: PartialResult = field(default_factory=PartialResult)
    inherited: dict[int, tuple[int, bytes]] = field(default_factory=dict)  # restarts
    undone: dict[int, Any] = field(default_factory=dict)  # a running block's state, as it was
    block: int = 0
    block_steps: int = 0
    own_steps: int = 0
    planned: float = 0.0
    finished: int = 0
    own_blocks: int = 1
    head_start: float = 0.0

    @property
    def fraction(self) -> float:
        """The root's share stands for the whole."""
        own = self.finished / self.own_blocks
        own = self.own_steps / self.planned if self.planned and own < 1 else own
        return self.head_start + (1 - self.head_start) * min(own, 1)

    def receive(self, item: Any) -> None:
        if self.on_receive:
            self.on_receive(item)
            if self.run.checkpointer and self.record:
                self.run.checkpointer.journal.note_item(self.record, item)

    def give(self, side: int) -> StolenBlocks:
        """An owner keeps its copy of a block's state, so that no snapshot misses one on its way."""
        places = self.queue.give(side) if self.queue else range(0)
        if not (self.is_stateful and self.record):
            return StolenBlocks(places)
        states, own = self.run.block_states, self.run.world.share(self.record.blocks)
        held = [block for block in places if block in states]
        return StolenBlocks(places, {b: states[b] if b in own else states.pop(b) for b in held})

    def must_stop(self) -> bool:
        return self.run.must_stop()

    def is_due(self) -> bool:
        return bool(self.may_save and self.run.checkpointer and self.run.checkpointer.is_due())

    def snapshot(self) -> PartialResult:
        states = (self.run.block_states | self.undone).items()
        settled = {block: state for block, state in states if state is not None}
        return PartialResult(self.partial.branches, dict(self.partial.restarts), deepcopy(settled))

    def join(self, left: PartialResult, right: PartialResult) -> PartialResult:
        return left.joined(right, self.merge)

    def save(self, snapshot: PartialResult) -> None:
        run = self.run
        if not (run.checkpointer and self.may_save):
            return
        status = Status(
            self.record and replace(self.record, partial=replace(snapshot, block_states={})),
            run.restored | snapshot.block_states,
            run.steps + snapshot.steps,
            str(run.stages.progress(self.fraction)),
            lambda: run.estimate(snapshot.value(self.merge)),
        )
        run.checkpointer.save(status)
