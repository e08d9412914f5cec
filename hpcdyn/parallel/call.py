"""One rank's part in one call of the driver."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from operator import add
from typing import TYPE_CHECKING, Any

from hpcdyn.parallel.progress import Entry, Merge, Progress, Status
from hpcdyn.parallel.share import Loan, Share

if TYPE_CHECKING:
    from hpcdyn.parallel.driver import Driver


@dataclass(eq=False)
class Call:
    """It has the Duties that a Phase asks for. A call without an ``entry`` is in no journal."""

    driver: "Driver"
    merge: Merge = add
    consumer: Callable[[Any], None] | None = None
    entry: Entry | None = None
    is_shown: bool = False
    is_resident: bool = False
    may_save: bool = True  # not while the journal is still being read
    share: Share | None = None
    progress: Progress = field(default_factory=Progress)
    inherited: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    undone: dict[int, Any] = field(default_factory=dict)  # a running block's resident, as it was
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
        own = self.own_steps / self.planned if self.planned else self.finished / self.own_blocks
        return self.head_start + (1 - self.head_start) * min(own, 1)

    def consume(self, item: Any) -> None:
        if self.consumer:
            self.consumer(item)
            if self.driver.keeper and self.entry:
                self.driver.keeper.note_delivery(self.entry.number, item)

    def lend(self, side: int) -> Loan:
        """An owner keeps its copy of a resident, so that no snapshot misses one on its way."""
        places = self.share.lend(side) if self.share else range(0)
        if not (self.is_resident and self.entry):
            return Loan(places)
        residents, own = self.driver.residents, self.driver.world.share(self.entry.blocks)
        held = [block for block in places if block in residents]
        return Loan(places, {b: residents[b] if b in own else residents.pop(b) for b in held})

    def must_stop(self) -> bool:
        return self.driver.must_stop()

    def is_due(self) -> bool:
        return bool(self.may_save and self.driver.keeper and self.driver.keeper.is_due())

    def snapshot(self) -> Progress:
        residents = (self.driver.residents | self.undone).items()
        settled = {block: resident for block, resident in residents if resident is not None}
        return Progress(self.progress.branches, dict(self.progress.kept), deepcopy(settled))

    def join(self, left: Progress, right: Progress) -> Progress:
        return left.joined(right, self.merge)

    def save(self, snapshot: Progress) -> None:
        driver = self.driver
        if not (driver.keeper and self.may_save):
            return
        entry = self.entry and replace(self.entry, progress=replace(snapshot, residents={}))
        activity = driver.activity + (f", {self.fraction:.0%}" if self.is_shown else "")
        driver.keeper.save(
            Status(
                entry,
                driver.sleeping_residents() | snapshot.residents,
                driver.steps + snapshot.steps,
                activity,
                lambda: driver.estimate(snapshot.value(self.merge)),
            )
        )
