"""How far a call of the driver has got, in a form that any number of ranks can go on from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from hpcdyn.checkpoint.codec import stored
from hpcdyn.parallel import tree

Merge = Callable[[Any, Any], Any]


@stored("layout")
@dataclass(frozen=True)
class BlockLayout:
    """What a call's blocks hold, where a resumed job may ask for more than the first did.

    Blocks of ``size`` hold ``count`` items in all. Those of one ``signature`` and size are alike.
    """

    signature: Any
    size: int = 1
    count: int = 0


@stored("partial")
@dataclass(frozen=True, eq=False)
class PartialResult:
    """The blocks that are finished, and the places that the others have reached.

    A branch's value is (steps, result), and a restart is (steps, a block's encoded state).
    """

    branches: list[tree.Branch[tuple[int, Any]]] = field(default_factory=list)
    restarts: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    block_states: dict[int, Any] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        parts = [*(branch.value for branch in self.branches), *self.restarts.values()]
        return sum(steps for steps, _ in parts)

    @property
    def done(self) -> int:
        return sum(branch.size for branch in self.branches)

    def joined(self, other: "PartialResult", merge: Merge) -> "PartialResult":
        branches = tree.join(self.branches, other.branches, _counting(merge))
        entries = sorted([*self.restarts.items(), *other.restarts.items()], key=lambda e: e[1][0])
        restarts = {block: entry for block, entry in entries if not _covers(branches, block)}
        # Two ranks may hold a stolen block's state. The one that finished the block has the newer.
        newer = {b: state for b, state in self.block_states.items() if _covers(self.branches, b)}
        return PartialResult(branches, restarts, self.block_states | other.block_states | newer)

    def value(self, merge: Merge) -> Any:
        return tree.finish(self.branches, _counting(merge))[1] if self.branches else None

    def without_values(self) -> "PartialResult":
        """Enough to tell what is left to do."""
        branches = [replace(branch, value=(branch.value[0], None)) for branch in self.branches]
        return replace(self, branches=branches)

    def gaps(self, blocks: int) -> list[range]:
        """The blocks that are left."""
        edges = [0, *(at for b in self.branches for at in (b.first, b.first + b.size)), blocks]
        return [range(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def within(self, blocks: int) -> "PartialResult":
        branches = [branch for branch in self.branches if branch.first + branch.size <= blocks]
        return PartialResult(branches, {b: e for b, e in self.restarts.items() if b < blocks})


@stored("call")
@dataclass(frozen=True, eq=False)
class CallRecord:
    """The ``number``th call of a job. One of format version 1 has no ``key``."""

    number: int
    blocks: int
    layout: BlockLayout | None
    partial: PartialResult
    key: str = ""

    def usable_for(self, call: "CallRecord") -> tuple[PartialResult, bool]:
        """The work that serves a call, and whether this is the very same call."""
        old, new = self.layout, call.layout
        if self.key not in ("", call.key):
            return PartialResult(), False
        if (call.blocks, new) == (self.blocks, old):
            return self.partial, True
        if old and new and (old.signature, old.size) == (new.signature, new.size):
            return self.partial.within(min(old.count, new.count) // new.size), False
        return PartialResult(), False


@dataclass(frozen=True, eq=False)
class Status:
    """What a checkpoint holds beyond the journal. ``call`` is the one under way, if it counts."""

    call: CallRecord | None
    block_states: dict[int, Any]
    steps: int
    activity: str
    estimate: Callable[[], Any]


def _covers(branches: list[tree.Branch[Any]], block: int) -> bool:
    return any(0 <= block - branch.first < branch.size for branch in branches)


def _counting(merge: Merge) -> Merge:
    return lambda a, b: (a[0] + b[0], merge(a[1], b[1]))
