"""Where trajectories start: at generated points, or at the frames of a user's trajectory.

A block is ``width`` walkers that each give ``depth`` starting points in turn. Walker i belongs to
group i modulo the number of groups. Groups are independent, and errors come from their scatter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines import Engine
from hpcdyn.sampling.equilibration import EquilibriumSample
from hpcdyn.sampling.session import Session

SAMPLE_SIZE = 512  # of the points from which shared directions are found
BURN_IN = {"wide": 8, "narrow": 1}  # spacings, before a block's first
FAN = 8
STRETCHES = 32  # into which a user's frames are cut, as groups

StartBatch = tuple[Floats, Integers]  # a block's walkers: their positions and groups


class Starts(ABC):
    groups: int
    copies = 1  # of the pilot

    @abstractmethod
    def sample(self, session: Session) -> Floats:
        """Some starting points, on the root."""

    @abstractmethod
    def seeds(self, session: Session, blocks: range, width: int) -> dict[int, StartBatch] | None:
        """Hand out what these blocks need from the root, if anything."""

    @abstractmethod
    def points(
        self, engine: Engine, walkers: range, depth: int, seeds: StartBatch | None
    ) -> Iterator[StartBatch]:
        """``depth`` batches of points for these walkers."""


class GeneratedStarts(Starts):
    """Each walker descends from a point in equilibrium, whose descendants share a group."""

    def __init__(self, equilibrium: EquilibriumSample, spacing: int) -> None:
        self.equilibrium, self.spacing = equilibrium, spacing
        self.groups, self.copies = equilibrium.watched.shape[1], equilibrium.copies
        self.steps_apart = spacing * equilibrium.sampler.length

    @staticmethod
    def spaced(equilibrium: EquilibriumSample, steps: int | None, shot: int) -> "GeneratedStarts":
        """Starting points ``steps`` apart: by default a correlation time, or ``shot`` steps if
        less."""
        length = equilibrium.sampler.length
        return GeneratedStarts(
            equilibrium,
            max(
                1,
                round(
                    steps / length if steps else min(equilibrium.correlation_time, shot / length)
                ),
            ),
        )

    def describe(self) -> str:
        equilibrium = self.equilibrium
        return (
            f"Starting points are {self.steps_apart:,} steps apart. They come from "
            f"{self.groups * self.copies:,} walkers that each equilibrated for "
            f"{equilibrium.steps:,} steps, with a correlation time of "
            f"{equilibrium.correlation_time * equilibrium.sampler.length:,.0f} steps."
        )

    def sample(self, session: Session) -> Floats:
        engine = session.engine
        depth = min(-(-SAMPLE_SIZE // self.groups), 8)

        def work(block: int) -> Floats:
            walkers = range(block * engine.width, min((block + 1) * engine.width, self.groups))
            batches = self._descend(engine, walkers, depth, "sample")
            return np.hstack([positions.copy() for positions, _ in batches])

        return np.hstack(
            session.driver.gather("starts.sample", -(-self.groups // engine.width), work)
        )

    def seeds(self, session: Session, blocks: range, width: int) -> None:
        return None

    def points(
        self, engine: Engine, walkers: range, depth: int, seeds: StartBatch | None
    ) -> Iterator[StartBatch]:
        return self._descend(engine, walkers, depth, "starts")

    def _descend(
        self, engine: Engine, walkers: range, depth: int, purpose: str
    ) -> Iterator[StartBatch]:
        """Batches of points, each a spacing further along the walkers' Markov chains.

        All blocks start from the same few equilibrated points, which would limit the precision, so
        each first runs a burn-in. A block with more walkers than groups does that with one walker
        for each group, and then multiplies them by FAN at a time, with a spacing in between.
        """
        ancestors = np.arange(walkers.start, walkers.stop) % (self.groups * self.copies)
        groups = ancestors % self.groups
        positions = np.ascontiguousarray(self.equilibrium.positions[:, ancestors[: self.groups]])
        stream = engine.setup.stream(f"{purpose} {self.equilibrium.sampler.ensemble.name}")
        turns = count(walkers[0] % 997)  # so that blocks meet different segment lengths

        def decorrelate(spacings: int) -> None:
            for turn in islice(turns, spacings * self.spacing):
                self.equilibrium.sampler.move(engine, positions, stream, walkers[0], turn)

        decorrelate(BURN_IN["wide" if len(walkers) > self.groups else "narrow"])
        while (have := positions.shape[1]) < len(walkers):
            positions = positions.take(np.arange(min(FAN * have, len(walkers))) % have, axis=1)
            decorrelate(1 if positions.shape[1] < len(walkers) else 0)
        for _ in range(depth):
            decorrelate(1)
            yield positions, groups


class SuppliedStarts(Starts):
    """The frames stay on the root. They are used in a shuffled order, and again if need be."""

    def __init__(self, session: Session, read: Callable[[], tuple[Floats, int]]) -> None:
        """``read`` gives a batch of frames, and the count of those that it chose them from."""
        self._frames = np.zeros((0, 0))
        self._order = np.zeros(0, int)
        self.read, self.count = session.driver.on_root(lambda: self._load(session.engine, read))
        self.groups = min(STRETCHES, self.count)

    def sample(self, session: Session) -> Floats:
        return np.ascontiguousarray(self._frames[:, self._order[:SAMPLE_SIZE]])

    def seeds(self, session: Session, blocks: range, width: int) -> dict[int, StartBatch]:
        def make(place: int) -> StartBatch:
            frames = self._order[(blocks[place] * width + np.arange(width)) % self.count]
            return self._frames[:, frames], frames * self.groups // self.count

        return session.driver.scatter(len(blocks), make)

    def points(
        self, engine: Engine, walkers: range, depth: int, seeds: StartBatch | None
    ) -> Iterator[StartBatch]:
        assert seeds is not None
        for _ in range(depth):
            yield seeds

    def _load(self, engine: Engine, read: Callable[[], tuple[Floats, int]]) -> tuple[int, int]:
        self._frames, total = read()
        random = np.random.default_rng(engine.setup.stream("order"))
        self._order = random.permutation(self._frames.shape[1])
        return total, len(self._order)
