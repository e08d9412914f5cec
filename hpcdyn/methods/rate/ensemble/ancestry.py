"""Each walker's way since it was last inside a state, from which whole transitions are kept."""

from dataclasses import dataclass, field

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.flows import INSIDE, LABEL

MOST_FRAMES = 64
_UNKNOWN = -1


@stored("ensemble-transition")
@dataclass(frozen=True, eq=False)
class Transition:
    """A continuous trajectory from one state to the other, [frame][coordinate]."""

    origin: int  # the label that it left with
    positions: Floats
    steps: Floats  # at each frame
    priority: float  # the log of its weight, plus Gumbel noise: the greatest is a draw by weight


@stored("ensemble-ancestry")
@dataclass(eq=False)
class Ancestry:
    """Relatives share their frames. A way that grows too long keeps every second one."""

    ways: Integers  # [walker][frame]: rows of the frames
    clocks: Integers  # [length, rounds between frames, rounds since the start, origin][walker]
    frames: list[Floats] = field(default_factory=list)  # pieces of [row][step, coordinates...]
    stored_rows: int = 0
    live_rows: int = 0

    @staticmethod
    def empty(count: int) -> "Ancestry":
        clocks = np.repeat([[0], [1], [0], [_UNKNOWN]], count, axis=1)
        return Ancestry(np.zeros((count, MOST_FRAMES), np.int32), clocks)

    def inherit(self, parents: Integers) -> None:
        self.ways, self.clocks = self.ways[parents], self.clocks[:, parents]

    def extend(
        self,
        positions: Floats,
        step: int,
        kinds: Integers,
        weights: Floats,
        random: np.random.Generator,
    ) -> list[Transition]:
        """Note the end of a round. For each direction, give one way that ends in it, if any
        does."""
        lengths, strides, rounds, origins = self.clocks
        is_inside, labels = kinds & INSIDE > 0, kinds & LABEL
        rounds += 1
        due = np.flatnonzero(is_inside | (rounds % strides == 0))
        rows = np.zeros(len(kinds), int)
        rows[due] = self.stored_rows + np.arange(len(due))
        self.frames.append(np.vstack([np.full(len(due), step), positions[:, due]]).T)
        self.stored_rows += len(due)
        found = []
        for origin in 0, 1:
            if len(done := np.flatnonzero(is_inside & (origins == origin) & (labels != origin))):
                priorities = np.log(weights[done]) + random.gumbel(size=len(done))
                best = done[priorities.argmax()]
                way = self._read([*self.ways[best, : lengths[best]], rows[best]])
                found.append(Transition(origin, way[:, 1:], way[:, 0], float(priorities.max())))
        lengths[is_inside], strides[is_inside], rounds[is_inside] = 0, 1, 0
        origins[is_inside] = labels[is_inside]
        if len(full := due[lengths[due] == MOST_FRAMES]):
            self.ways[full, : MOST_FRAMES // 2] = self.ways[full, ::2]
            lengths[full], strides[full] = MOST_FRAMES // 2, 2 * strides[full]
        self.ways[due, lengths[due]] = rows[due]
        lengths[due] += 1
        if self.stored_rows > 2 * self.live_rows + 16 * len(kinds):
            self._drop_dead_frames()
        return found

    def _read(self, rows: list[int]) -> Floats:
        starts = np.cumsum([0, *map(len, self.frames)])
        pieces = np.searchsorted(starts, rows, "right") - 1
        return np.array([self.frames[p][r - starts[p]] for p, r in zip(pieces, rows, strict=True)])

    def _drop_dead_frames(self) -> None:
        used = np.arange(MOST_FRAMES) < self.clocks[0][:, None]
        is_live = np.zeros(self.stored_rows, bool)
        is_live[self.ways[used]] = True
        self.ways[used] = (np.cumsum(is_live) - 1)[self.ways[used]]
        self.frames = [np.concatenate(self.frames)[is_live]]
        self.stored_rows = self.live_rows = len(self.frames[0])
