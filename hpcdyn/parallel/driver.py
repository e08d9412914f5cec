"""The driver that every method runs on.

A method's code runs on every rank, and every call here is collective. Work is cut into blocks
that the job alone defines. The results of reduce() and gather() go into a journal, and a resumed
job runs its method again from the top with those calls answered from it. So their ``work`` must
leave nothing behind but its result, its deliveries and its resident.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any, Protocol, TypeVar, cast

from hpcdyn.packing import packed, unpacked
from hpcdyn.parallel.call import Call
from hpcdyn.parallel.phase import Phase
from hpcdyn.parallel.progress import Entry, Keeper, Lot, Progress
from hpcdyn.parallel.share import ABOVE, BELOW, Share
from hpcdyn.parallel.tree import Branch
from hpcdyn.parallel.world import World

T = TypeVar("T")


class Display(Protocol):
    def begin(self, label: str) -> None: ...

    def update(self, fraction: float) -> None: ...

    def end(self) -> None: ...


class Driver:
    """``steps`` counts the trajectory-steps of all ranks, up to the last collective call.

    ``residents`` hold what a block carries from one resident call to the next, on its own rank.
    ``estimate`` is what Session.so_far() was last given.
    """

    def __init__(self, world: World, display: Display | None = None) -> None:
        self.world = world
        self.must_stop: Callable[[], bool] = lambda: False
        self.steps = self.resumed_steps = 0
        self.residents: dict[int, Any] = {}
        self.estimate: Callable[[Any], Any] = lambda part: None
        self.keeper: Keeper | None = None
        self.activity = ""
        self._display = display if world.is_root else None
        self._keeps = self._replays = self._is_waking = False
        self._calls = self._phases = 0
        self._call = Call(self)
        self._phase: Phase | None = None

    def keep_with(self, keeper: Keeper | None) -> None:
        """Start the journal. Other ranks than the root pass None."""
        self.keeper, self._replays = keeper, True  # a checkpoint now would lack the residents
        self._keeps, self._replays = self.on_root(
            lambda: (bool(keeper), bool(keeper and keeper.has(0)))
        )
        self._is_waking, self._calls = self._replays, 0

    def pulse(self, steps: int) -> None:
        """Engines call this every so often, with the steps that they have taken since."""
        call = self._call
        call.block_steps += steps
        call.own_steps += steps
        if self._phase:
            if self._display and call.is_shown:
                self._display.update(call.fraction)
            self._phase.poll()

    def deliver(self, item: Any) -> None:
        """From inside a block, pass bulk data to the ``consume`` of reduce() on the root.

        After a resume the same item may arrive twice.
        """
        assert self._phase
        self._phase.deliver(item)

    def keep(self, state: Any) -> None:
        """From inside a long block, note a state from which it can go on after a resume."""
        if self._keeps:
            call = self._call
            call.progress.kept[call.block] = call.block_steps, packed(state)

    def kept(self) -> Any:
        """At the start of a block, its last state from an earlier run, or None."""
        entry = self._call.inherited.get(self._call.block)
        return entry and unpacked(entry[1])

    def reduce(
        self,
        blocks: int,
        work: Callable[[int], T],
        merge: Callable[[T, T], T],
        *,
        label: str = "",
        steps: float = 0,
        consume: Callable[[Any], None] | None = None,
        lot: Lot | None = None,
        pinned: bool = False,
        resident: bool = False,
    ) -> T:
        """Merge ``work(block)`` over all blocks, in order. ``steps`` is their expected total.

        Idle ranks take blocks from busy ones, unless each is ``pinned`` to World.share(). In a
        ``resident`` call, a block's resident goes with it, and comes home at the end.
        """
        entry = Entry(self._calls, blocks, lot, Progress())
        self._calls += 1
        earlier = self._recalled(entry, consume) if self._replays else Progress()
        if earlier.done < blocks:
            if resident:
                self._wake_residents(blocks)
            with self._showing(label):
                call = Call(self, merge, consume, entry, is_shown=bool(label), is_resident=resident)
                earlier = self._work_through(call, earlier, work, steps, pinned)
            if self.keeper:
                self.keeper.note_call(replace(entry, progress=earlier))
        self.steps += earlier.steps
        return cast(T, earlier.value(merge))

    def gather(
        self,
        blocks: int,
        work: Callable[[int], T],
        *,
        label: str = "",
        steps: float = 0,
        lot: Lot | None = None,
        pinned: bool = False,
        resident: bool = False,
    ) -> list[T]:
        """Every block's result, on every rank. For small results."""
        return self.reduce(
            blocks,
            lambda block: [work(block)],
            add,
            label=label,
            steps=steps,
            lot=lot,
            pinned=pinned,
            resident=resident,
        )

    def rounds(self, count: int, label: str) -> Iterator[int]:
        """Count rounds of unlabelled work, under one display of progress."""
        with self._showing(label):
            for turn in range(count):
                yield turn
                if self._display:
                    self._display.update((turn + 1) / count)

    def on_root(self, work: Callable[[], T]) -> T:
        """Do something once, and give every rank its result or its error. A resume repeats it."""
        answer = self.on_all(lambda: work() if self.world.is_root else None)
        answer, steps = self.world.broadcast((answer, self._call.own_steps))
        self.steps += steps
        return cast(T, answer)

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

    def sleeping_residents(self) -> dict[int, Any]:
        """A checkpoint's, which the root holds until a resident call needs them."""
        return self.keeper.residents() if self.keeper and self._is_waking else {}

    def _recalled(self, entry: Entry, consume: Callable[[Any], None] | None) -> Progress:
        def recall() -> tuple[Progress, bool]:
            assert self.keeper
            found = self.keeper.recall(entry.number, consume)
            progress, same = found.fitted(entry.blocks, entry.lot) if found else (Progress(), False)
            if not same:
                self.keeper.forget_after(entry.number)
            return progress, self.keeper.has(entry.number + 1)

        progress, self._replays = self.on_root(recall)
        self.resumed_steps += progress.steps
        return progress

    def _wake_residents(self, blocks: int) -> None:
        if self._is_waking:
            replays, self._replays = self._replays, True  # a checkpoint now would lack this call
            stored = self.on_root(self.sleeping_residents)
            self._replays, self._is_waking = replays, False
            self.residents.update((b, stored[b]) for b in self.world.share(blocks) if b in stored)

    def _work_through(
        self, call: Call, earlier: Progress, work: Callable[[int], Any], steps: float, pinned: bool
    ) -> Progress:
        assert call.entry
        world, blocks = self.world, call.entry.blocks
        gaps = earlier.gaps(blocks)
        places = world.share(blocks - earlier.done)
        pinned |= call.is_resident and earlier.done > 0  # what is left is not shared by owner
        if pinned:
            own = world.share(blocks)
            gaps = [range(max(gap.start, own.start), min(gap.stop, own.stop)) for gap in gaps]
            places = range(sum(map(len, gaps)))
        share = Share(gaps, places, world.rank, world.size)
        balances = not pinned and blocks - earlier.done > world.size
        call.share, call.inherited = share if balances else None, earlier.kept
        call.progress = earlier if world.is_root else Progress()
        call.head_start, call.own_blocks = earlier.done / blocks, max(len(places), 1)
        call.planned = steps * len(places) / blocks

        def run_block(block: int) -> None:
            call.block, call.block_steps = block, earlier.kept.get(block, (0,))[0]
            call.own_steps += call.block_steps
            if self._keeps and call.is_resident:
                call.undone = {block: deepcopy(self.residents.get(block))}
            value = work(block)
            finished = Progress([Branch(block, 1, (call.block_steps, value))])
            call.progress, call.undone = call.progress.joined(finished, call.merge), {}
            call.finished += 1
            self.pulse(0)

        def run_all() -> None:
            sides = [BELOW, ABOVE] * balances
            while len(share) or sides:
                while len(share):
                    run_block(share.take())
                assert self._phase
                if sides and (loan := self._phase.borrow(side := sides.pop(0))).places:
                    share.extend(side, loan.places)
                    self.residents.update(loan.residents)
                    sides.append(side)

        self._run(call, run_all)
        if balances and call.is_resident:
            self._send_home(places)
        return world.combine(call.progress, partial(Progress.joined, merge=call.merge))

    def _send_home(self, own: range) -> None:
        guests = sorted(block for block in self.residents if block not in own)
        below = {block: self.residents.pop(block) for block in guests if block < own.start}
        above = {block: self.residents.pop(block) for block in guests if block >= own.stop}
        for returned in self.world.swap(below, above):
            self.residents.update(returned)

    def _run(self, call: Call, work: Callable[[], None]) -> None:
        self._phases += 1
        self._call, self._phase = call, Phase(self.world, self._phases % 2, call)
        call.may_save = not self._replays
        try:
            self._phase.run(work)
        finally:
            self._phase = None

    @contextmanager
    def _showing(self, label: str) -> Iterator[None]:
        self.activity = label or self.activity
        if not (self._display and label):
            yield
            return
        self._display.begin(label)
        try:
            yield
        finally:
            self._display.end()
