"""The driver that every method runs on."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any, TypeVar, cast

from hpcdyn.checkpoint.codec import decode, encode
from hpcdyn.parallel.call import Call, Checkpointer, RunState
from hpcdyn.parallel.phase import Phase
from hpcdyn.parallel.records import BlockLayout, CallRecord, PartialResult
from hpcdyn.parallel.stages import Display
from hpcdyn.parallel.stealing import ABOVE, BELOW, WorkQueue
from hpcdyn.parallel.tree import Branch
from hpcdyn.parallel.world import World

T = TypeVar("T")


class Driver(RunState):
    """Deals out blocks of work to the ranks, merges their results, and journals them.

    A method's code runs on every rank, and every call here is collective. Work is cut into blocks
    that the job alone defines. The results of reduce() and gather() go into a journal, and a
    resumed job runs its method again from the top with those calls answered from it. So their
    ``work`` must leave nothing behind but its result, the items that it sends to the root, and its
    entry in ``block_states``. All three must be plain data (see checkpoint/codec.py).
    """

    def __init__(self, world: World, display: Display | None = None) -> None:
        super().__init__(world)
        self._display = display if world.is_root else None
        self._saves = self._replays = self._is_restoring = False
        self._calls = self._phases = 0
        self._call = Call(self)
        self._phase: Phase | None = None

    def start_journal(self, checkpointer: Checkpointer | None) -> None:
        """Other ranks than the root pass None."""
        self.checkpointer, self._replays = checkpointer, True  # no checkpoint before this is done
        self.restored = checkpointer.journal.block_states if checkpointer else {}
        self._saves, self._replays = self.on_root(
            lambda: (bool(checkpointer), bool(checkpointer and checkpointer.journal.has(0)))
        )
        self._is_restoring, self._calls = self._replays, 0

    def report_steps(self, steps: int) -> None:
        """Engines call this every so often, with the steps that they have taken since."""
        call = self._call
        call.block_steps += steps
        call.own_steps += steps
        if self._phase:
            if self._display:
                steps = self.steps + call.own_steps * (self.world.size if call.record else 1)
                self._display.update(self.stages.progress(call.fraction), steps)
            self._phase.poll()

    def send_to_root(self, item: Any) -> None:
        """From inside a block, pass bulk data to the ``on_receive`` of reduce().

        After a resume the same item may arrive twice.
        """
        assert self._phase
        self._phase.send_to_root(item)

    def save_restart(self, state: Any) -> None:
        """From inside a long block, note a state from which it can go on after a resume."""
        if self._saves:
            call = self._call
            call.partial.restarts[call.block] = call.block_steps, encode(state)

    def restart(self) -> Any:
        """At the start of a block, the last state that it saved in an earlier run, or None."""
        entry = self._call.inherited.get(self._call.block)
        return entry and decode(entry[1])

    def reduce(
        self,
        key: str,
        blocks: int,
        work: Callable[[int], T],
        merge: Callable[[T, T], T] = add,
        *,
        label: str = "",
        steps: float = 0,
        on_receive: Callable[[Any], None] | None = None,
        layout: BlockLayout | None = None,
        pinned: bool = False,
        stateful: bool = False,
        to_all: bool = True,
    ) -> T:
        """Merge ``work(block)`` over all blocks, in order. ``steps`` is their expected total.

        ``key`` names the call in the journal, and is part of the format; ``label`` is for people.
        Idle ranks steal blocks from busy ones, unless each is ``pinned`` to World.share(). In a
        ``stateful`` call, a block's state goes with it, and returns to its owner at the end.
        Without ``to_all``, the other ranks than the root get None, and on_root() must use it.
        """
        record = CallRecord(self._calls, blocks, layout, PartialResult(), key)
        self._calls += 1
        found = self._recalled(record, on_receive, to_all) if self._replays else PartialResult()
        self.stages.activity = label or self.stages.activity
        if found.done < blocks:
            if stateful:
                self._restore_block_states(blocks)
            call = Call(self, merge, on_receive, record, stateful)
            self._work_through(call, found, work, steps, pinned)
            join = partial(PartialResult.joined, merge=merge)
            found = self.world.combine(call.partial, join, to_all=to_all)
            if self.checkpointer:
                self.checkpointer.journal.note_call(replace(record, partial=found))
        self.steps += found.steps
        self.stages.count_call()
        return cast(T, found.value(merge) if to_all or self.world.is_root else None)

    def gather(self, key: str, blocks: int, work: Callable[[int], T], **options: Any) -> list[T]:
        """Every block's result, on every rank. It is for small results, and as reduce() else."""
        return self.reduce(key, blocks, lambda block: [work(block)], **options)

    def loop(self, key: str, state: T, advance: Callable[[T], T | None]) -> None:
        """Replace ``state`` by ``advance(state)`` on every rank, until that gives None.

        A checkpoint holds the latest state and the calls made since, so it does not grow with the
        turns. The state must be plain data, and is never changed in place. A resumed job always
        takes the last turn again, so that turn may leave more behind than its state.
        """
        record, before = CallRecord(self._calls, 1, None, PartialResult(), key), self.steps
        found = self._recalled(record, None, True) if self._replays else PartialResult()
        self.steps += found.steps
        latest: T | None = found.value(add) if found.done else state
        is_noted = found.done > 0
        while latest is not None:
            if self.checkpointer and not is_noted:
                whole = PartialResult([Branch(0, 1, (self.steps - before, latest))])
                self.checkpointer.journal.note_loop(replace(record, partial=whole))
            self._calls, is_noted = record.number + 1, False
            latest = advance(latest)

    def on_root(self, work: Callable[[], T]) -> T:
        """Do something once, and give every rank its result or its error. A resume repeats it."""
        answer = self.on_all(lambda: work() if self.world.is_root else None)
        answer, self.steps = self.world.broadcast((answer, self.steps + self._call.own_steps))
        return cast(T, answer)

    def share_out(self, blocks: int, work: Callable[[int], T]) -> list[T]:
        """As a pinned gather(), but in no journal: a resume repeats it."""
        own = self.on_all(lambda: [work(block) for block in self.world.share(blocks)])
        found, steps = self.world.combine(
            (own, self._call.own_steps), lambda a, b: (a[0] + b[0], a[1] + b[1])
        )
        self.steps += steps
        return found

    def on_all(self, work: Callable[[], T]) -> T:
        """This rank's own result, unless some rank fails."""
        answer: list[T] = []
        self._run(Call(self), lambda: answer.append(work()))
        return answer[0]

    def scatter(self, blocks: int, make: Callable[[int], T]) -> dict[int, T]:
        """Make each block's input on the root, and give it to the rank that a pinned call will."""
        comm, mine = self.world.comm, self.world.share(blocks)
        made = self.on_all(lambda: [make(b) for b in range(blocks)] if self.world.is_root else [])
        if comm:
            shares = (self.world.share(blocks, rank) for rank in range(self.world.size))
            made = comm.scatter([made[s.start : s.stop] for s in shares] if made else None)
        return dict(zip(mine, made, strict=True))

    def _recalled(
        self, record: CallRecord, on_receive: Callable[[Any], None] | None, to_all: bool
    ) -> PartialResult:
        """The other ranks get the blocks' results only if that is the call's whole answer."""
        own: list[PartialResult] = []

        def recall() -> tuple[PartialResult, bool]:
            assert self.checkpointer
            journal = self.checkpointer.journal
            own.append(whole := journal.recall(record, on_receive))
            is_answer = to_all and whole.done == record.blocks
            return whole if is_answer else whole.without_values(), journal.has(record.number + 1)

        found, self._replays = self.on_root(recall)
        self.resumed_steps += found.steps
        return own[0] if own else found

    def _restore_block_states(self, blocks: int) -> None:
        if self._is_restoring:
            replays, self._replays = self._replays, True  # a checkpoint now would lack this call
            states = self.scatter(blocks, self.restored.get)
            self._replays, self._is_restoring, self.restored = replays, False, {}
            self.block_states.update((b, state) for b, state in states.items() if state is not None)

    def _work_through(
        self,
        call: Call,
        earlier: PartialResult,
        work: Callable[[int], Any],
        steps: float,
        pinned: bool,
    ) -> None:
        assert call.record
        world, blocks = self.world, call.record.blocks
        gaps = earlier.gaps(blocks)
        places = world.share(blocks - earlier.done)
        pinned |= call.is_stateful and earlier.done > 0  # what is left is not shared by owner
        if pinned:
            own = world.share(blocks)
            gaps = [range(max(gap.start, own.start), min(gap.stop, own.stop)) for gap in gaps]
            places = range(sum(map(len, gaps)))
        queue = WorkQueue(gaps, places, world.rank, world.size)
        balances = not pinned and blocks - earlier.done > world.size
        call.queue, call.inherited = queue if balances else None, earlier.restarts
        call.partial = earlier if world.is_root else PartialResult()
        call.head_start, call.own_blocks = earlier.done / blocks, max(len(places), 1)
        call.planned = steps * len(places) / blocks

        def run_block(block: int) -> None:
            call.block, call.block_steps = block, earlier.restarts.get(block, (0,))[0]
            call.own_steps += call.block_steps
            if self._saves and call.is_stateful:
                call.undone = {block: deepcopy(self.block_states.get(block))}
            value = work(block)
            finished = PartialResult([Branch(block, 1, (call.block_steps, value))])
            call.partial, call.undone = call.partial.joined(finished, call.merge), {}
            call.finished += 1
            self.report_steps(0)

        def run_all() -> None:
            sides = [BELOW, ABOVE] * balances
            while len(queue) or sides:
                while len(queue):
                    run_block(queue.take())
                assert self._phase
                if sides and (stolen := self._phase.steal(side := sides.pop(0))).places:
                    queue.extend(side, stolen.places)
                    self.block_states.update(stolen.block_states)
                    sides.append(side)

        self._run(call, run_all)
        if balances and call.is_stateful:
            self._return_block_states(places)

    def _return_block_states(self, own: range) -> None:
        stolen = sorted(block for block in self.block_states if block not in own)
        below = {block: self.block_states.pop(block) for block in stolen if block < own.start}
        above = {block: self.block_states.pop(block) for block in stolen if block >= own.stop}
        for returned in self.world.swap(below, above):
            self.block_states.update(returned)

    def _run(self, call: Call, work: Callable[[], None]) -> None:
        self._phases += 1
        self._call, self._phase = call, Phase(self.world, self._phases % 2, call)
        call.may_save = not self._replays
        try:
            self._phase.run(work)
        finally:
            self._phase = None
