"""How far a call of the driver has got, in a form that any number of ranks can go on from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from hpcdyn.parallel import tree

Merge = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Lot:
    """What a call's blocks hold, where a resumed job may ask for more than the first did.

    Blocks of ``size`` hold ``count`` items in all. Those of the same ``basis`` and size are alike.
    """

    basis: Any
    size: int = 1
    count: int = 0


@dataclass(frozen=True, eq=False)
class Progress:
    """A branch's value is (steps, result), and a kept entry (steps, a block's pickled state)."""

    branches: list[tree.Branch[tuple[int, Any]]] = field(default_factory=list)
    kept: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    residents: dict[int, Any] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return sum(b.value[0] for b in self.branches) + sum(
            steps for steps, _ in self.kept.values()
        )

    @property
    def done(self) -> int:
        return sum(branch.size for branch in self.branches)

    def joined(self, other: "Progress", merge: Merge) -> "Progress":
        branches = tree.join(self.branches, other.branches, _counting(merge))
        entries = sorted([*self.kept.items(), *other.kept.items()], key=lambda entry: entry[1][0])
        kept = {block: entry for block, entry in entries if not _covers(branches, block)}
        # Two ranks may hold a lent block's resident. The one that finished the block has the newer.
        newer = {b: state for b, state in self.residents.items() if _covers(self.branches, b)}
        return Progress(branches, kept, self.residents | other.residents | newer)

    def value(self, merge: Merge) -> Any:
        return tree.finish(self.branches, _counting(merge))[1] if self.branches else None

    def gaps(self, blocks: int) -> list[range]:
        """The blocks that are left."""
        edges = [0, *(at for b in self.branches for at in (b.first, b.first + b.size)), blocks]
        return [range(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def within(self, blocks: int) -> "Progress":
        branches = [branch for branch in self.branches if branch.first + branch.size <= blocks]
        return Progress(branches, {block: e for block, e in self.kept.items() if block < blocks})


@dataclass(frozen=True, eq=False)
class Entry:
    """The ``number``th call of a job."""

    number: int
    blocks: int
    lot: Lot | None
    progress: Progress

    def fitted(self, blocks: int, lot: Lot | None) -> tuple[Progress, bool]:
        """What serves a call with these blocks, and whether it is the very same call."""
        if (blocks, lot) == (self.blocks, self.lot):
            return self.progress, True
        if lot and self.lot and (lot.basis, lot.size) == (self.lot.basis, self.lot.size):
            return self.progress.within(min(lot.count, self.lot.count) // lot.size), False
        return Progress(), False


@dataclass(frozen=True, eq=False)
class Status:
    """What a checkpoint holds beyond the journal. ``entry`` is the call under way, if it counts."""

    entry: Entry | None
    residents: dict[int, Any]
    steps: int
    activity: str
    estimate: Callable[[], Any]


class Keeper(Protocol):
    """The root's journal of finished calls, and its checkpoints."""

    def recall(self, number: int, consume: Callable[[Any], None] | None) -> Entry | None:
        """An earlier run's call, whose deliveries are consumed again."""

    def forget_after(self, number: int) -> None: ...

    def has(self, number: int) -> bool:
        """Whether an earlier run got as far as this call."""

    def residents(self) -> dict[int, Any]: ...

    def note_delivery(self, number: int, item: Any) -> None: ...

    def note_call(self, entry: Entry) -> None: ...

    def is_due(self) -> bool: ...

    def save(self, status: Status) -> None: ...


def _covers(branches: list[tree.Branch[Any]], block: int) -> bool:
    return any(0 <= block - branch.first < branch.size for branch in branches)


def _counting(merge: Merge) -> Merge:
    return lambda a, b: (a[0] + b[0], merge(a[1], b[1]))
