"""Where trajectories start: at generated points, or at the frames of a user's trajectory.

A block is ``width`` walkers that each give ``depth`` starting points in turn. Walkers are dealt
round independent groups, from which the errors come.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.colvars.states import State
from hpcdyn.engines.engine import Engine
from hpcdyn.errors import InputError
from hpcdyn.methods.configurations import read_configurations
from hpcdyn.methods.equilibrium import Pool
from hpcdyn.methods.method import Session
from hpcdyn.schema.fields import Table, count_steps

SAMPLE_SIZE = 512  # of the points from which shared directions are found
BURN_IN = {"wide": 8, "narrow": 1}  # spacings, before a block's first
FAN = 8
STRETCHES = 32  # into which a user's frames are cut, as groups

Seeds = tuple[Floats, Integers]  # a block's walkers: their positions and groups


def pacing(name: str, table: Table, timestep: float) -> list[int | None]:
    """The steps of a table's ``equilibration`` and ``spacing``, or None to leave one to a pilot."""
    times = {key: getattr(table, key) for key in ("equilibration", "spacing")}
    return [count_steps(f"{name}.{k}", t, timestep) if t else None for k, t in times.items()]


class Starts(ABC):
    groups: int

    @abstractmethod
    def sample(self, session: Session) -> Floats:
        """Some starting points, on the root."""

    @abstractmethod
    def seeds(self, session: Session, blocks: range, width: int) -> dict[int, Seeds] | None:
        """Hand out what these blocks need from the root, if anything."""

    @abstractmethod
    def points(
        self, engine: Engine, walkers: range, depth: int, seeds: Seeds | None
    ) -> Iterator[Seeds]:
        """``depth`` batches of points for these walkers."""


class Generated(Starts):
    """Each walker descends from a point of the pool, whose descendants are one group."""

    def __init__(self, pool: Pool, spacing: int) -> None:
        self.pool, self.spacing = pool, spacing
        self.groups = pool.positions.shape[1]
        self.steps_apart = spacing * pool.stirrer.length

    @staticmethod
    def spaced(pool: Pool, steps: int | None, shot: int) -> "Generated":
        """So many steps apart; by default a correlation time, or a shot's length if less."""
        length = pool.stirrer.length
        return Generated(
            pool, max(1, round(steps / length if steps else min(pool.memory, shot / length)))
        )

    def describe(self) -> str:
        pool = self.pool
        return (
            f"Starting points are {self.steps_apart:,} steps apart. They descend from "
            f"{self.groups} walkers that each equilibrated in {pool.stirrer.ensemble.name} for "
            f"{pool.steps:,} steps, with a correlation time of "
            f"{pool.memory * pool.stirrer.length:,.0f}."
        )

    def sample(self, session: Session) -> Floats:
        engine = session.engine
        depth = min(-(-SAMPLE_SIZE // self.groups), 8)

        def work(block: int) -> Floats:
            walkers = range(block * engine.width, min((block + 1) * engine.width, self.groups))
            batches = self._descend(engine, walkers, depth, "sample")
            return np.hstack([positions.copy() for positions, _ in batches])

        return np.hstack(session.driver.gather(-(-self.groups // engine.width), work))

    def seeds(self, session: Session, blocks: range, width: int) -> None:
        return None

    def points(
        self, engine: Engine, walkers: range, depth: int, seeds: Seeds | None
    ) -> Iterator[Seeds]:
        return self._descend(engine, walkers, depth, "starts")

    def _descend(self, engine: Engine, walkers: range, depth: int, purpose: str) -> Iterator[Seeds]:
        """Every block first runs away from the pool, or its few points would limit the precision.

        A wide block does that with one walker for each group, which it then copies in stages.
        """
        groups = np.arange(walkers.start, walkers.stop) % self.groups
        positions = np.ascontiguousarray(self.pool.positions[:, groups[: self.groups]])
        stream = engine.setup.stream(f"{purpose} {self.pool.stirrer.ensemble.name}")
        turns = count(walkers[0] % 997)  # so that blocks meet different segment lengths

        def stir(spacings: int) -> None:
            for turn in islice(turns, spacings * self.spacing):
                self.pool.stirrer.move(engine, positions, stream, walkers[0], turn)

        stir(BURN_IN["wide" if len(walkers) > self.groups else "narrow"])
        while (have := positions.shape[1]) < len(walkers):
            positions = positions.take(np.arange(min(FAN * have, len(walkers))) % have, axis=1)
            stir(1 if positions.shape[1] < len(walkers) else 0)
        for _ in range(depth):
            stir(1)
            yield positions, groups


class Supplied(Starts):
    """The frames stay on the root. They are used in a shuffled order, and again if need be."""

    def __init__(self, session: Session, paths: list[Path], state: State) -> None:
        self._frames = np.zeros((0, 0))
        self._order = np.zeros(0, int)
        self.read, self.count = session.driver.on_root(
            lambda: self._load(session.engine, paths, state)
        )
        self.groups = min(STRETCHES, self.count)

    def sample(self, session: Session) -> Floats:
        return np.ascontiguousarray(self._frames[:, self._order[:SAMPLE_SIZE]])

    def seeds(self, session: Session, blocks: range, width: int) -> dict[int, Seeds]:
        def make(place: int) -> Seeds:
            frames = self._order[(blocks[place] * width + np.arange(width)) % self.count]
            return self._frames[:, frames], frames * self.groups // self.count

        return session.driver.scatter(len(blocks), make)

    def points(
        self, engine: Engine, walkers: range, depth: int, seeds: Seeds | None
    ) -> Iterator[Seeds]:
        assert seeds is not None
        for _ in range(depth):
            yield seeds

    def _load(self, engine: Engine, paths: list[Path], state: State) -> tuple[int, int]:
        kept, read = read_configurations(
            "rate.starts", paths, engine, lambda batch: engine.classify(batch, [state]) > 0
        )
        if not kept.size:
            raise InputError(
                f"rate.starts: none of the {read:,} frames is in states.{state.name}. "
                "Give a trajectory that visits it."
            )
        self._frames = kept
        self._order = np.random.default_rng(engine.setup.stream("order")).permutation(len(kept.T))
        return read, len(self._order)
