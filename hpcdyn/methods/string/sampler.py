"""Restrained walkers on every image. A block of them lives on one rank between iterations."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hpcdyn.arrays import Floats, Integers, wrapped
from hpcdyn.engines import Engine, Record, Walkers
from hpcdyn.errors import RunError
from hpcdyn.estimators.histograms import SparseSums
from hpcdyn.estimators.mean_forces import RestrainedAverages, walker_means
from hpcdyn.methods.string.springs import Springs
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import MOST_APART, POOLS, blocks_of
from hpcdyn.systems.system import Molecule

# Colvars are read often enough for a spring's swings to cancel, and the metric less often.
INTERVAL, THINNING = 2, 16
STRIDE = INTERVAL * THINNING
STEPS_PER_WIDTH = 15  # that a restraint takes to move by its width
LARGEST_OFFSET = 10  # widths between a walker's mean and its image, past which it is not held
_CHUNK_BYTES = 2**23
_MODEL_BLOCK = 64

T = TypeVar("T")


def walker_blocks(engine: Engine, count: int) -> list[range]:
    return blocks_of(count, engine.width if isinstance(engine.system, Molecule) else _MODEL_BLOCK)


def _strides(steps: int) -> int:
    return max(2, steps // STRIDE)


class ImageDynamics:
    """Runs a batch of walkers under their restraints."""

    def __init__(self, engine: Engine, springs: Springs) -> None:
        self._engine, self._springs = engine, springs

    def steps_for(self, moves: Floats) -> int:
        widths = np.abs(moves / self._springs.widths).max()
        return int(min(STEPS_PER_WIDTH * (1 + widths), 50_000))

    def ramp(self, walkers: Walkers, old: Floats, new: Floats, steps: int) -> Floats:
        """Move the restraints between centres shaped [walker][colvar]. Returns the work."""
        engine = self._engine
        speeds = (new - old).T / (steps * engine.setup.dynamics.timestep)
        biases = self._springs.restraints(engine.system.kT, old.T, speeds)
        return engine.run(walkers, steps, biases=biases).work

    def sample(self, walkers: Walkers, centres: Floats, steps: int, among: int = 0) -> Floats:
        """Each walker's row of RestrainedAverages, at centres shaped [colvar][walker].

        If they are ``among`` more walkers, their sums are rounded as if all ran together.
        """
        strides = _strides(steps)
        engine, springs, count = self._engine, self._springs, len(walkers)
        biases = springs.restraints(engine.system.kT, centres)
        record = Record(INTERVAL, springs.numbers, positions=True, thinning=THINNING)
        size, n = engine.system.size, len(springs.numbers)
        most = max(1, _CHUNK_BYTES // (8 * (among or count) * (size * (n + 2) + n * THINNING)))
        total = np.zeros(())
        for done in range(0, strides, most):
            now = min(most, strides - done)
            frames = engine.run(walkers, now * STRIDE, biases=biases, record=record)
            offsets = wrapped(frames.values - centres, springs.periods[:, None])
            offsets /= springs.widths[:, None]
            points = frames.positions.transpose(1, 0, 2).reshape(size, -1)
            each = engine.geometry.mobilities(points, springs.numbers).reshape(n, n, now, count)
            sparse = offsets[THINNING - 1 :: THINNING]
            total = total + now * walker_means(offsets, sparse, each.transpose(2, 0, 1, 3))
        return total / strides


class ImageSampler:
    """Past MOST_APART walkers on an image, the mean of each of POOLS stands in for its walkers.

    Pools are as independent as walkers, so the estimators and their errors hold for them too.
    """

    def __init__(self, session: Session, springs: Springs, images: int, walkers: int) -> None:
        self._driver, self._engine, self._springs = session.driver, session.engine, springs
        self._shape, self._dynamics = (images, walkers), ImageDynamics(session.engine, springs)
        self._blocks = walker_blocks(self._engine, images * walkers)
        self._is_pooled = walkers > MOST_APART and self._engine.setup.revision > 2
        self._walkers: dict[int, Walkers] = session.driver.block_states
        self._path = np.zeros((0, 0))

    def steer(self, path: Floats, origins: Floats) -> list[int]:
        """Draw each walker from the origin that is nearest along the path, image by image.

        Returns the seam, if there are two origins: the segment at which their walkers meet.
        """
        engine, springs = self._engine, self._springs
        origins = engine.geometry.constrained(origins)
        offsets = wrapped(
            engine.geometry.measure(origins, springs.numbers).T[:, None] - path, springs.periods
        )
        anchors = np.argmin(np.square(offsets / springs.widths).sum(axis=2), axis=1)
        nearest = np.argmin(np.abs(np.arange(len(path))[:, None] - anchors), axis=1)
        furthest = np.abs(np.arange(len(path)) - anchors[nearest])

        def work(block: int) -> None:
            images = self._images(block)
            sources, stream = nearest[images], engine.setup.stream("string")
            walkers = engine.walkers(origins[:, sources], stream, self._blocks[block][0])
            at = anchors[sources]
            centres = path[at] + offsets[sources, at]
            for _ in range(furthest[images].max() + 1):
                springs.check_stiffness(self._mobility(walkers), engine)
                self._dynamics.ramp(
                    walkers, centres, path[at], self._dynamics.steps_for(path[at] - centres)
                )
                centres, at = path[at], at + np.sign(images - at)
            self._walkers[block] = walkers

        steps = (
            self._dynamics.steps_for(np.diff(path, axis=0)) * (furthest + 1).sum() * self._shape[1]
        )
        self._driver.reduce(
            "string.steer",
            len(self._blocks),
            work,
            lambda *_: None,
            label="Steering to the images",
            steps=steps,
            stateful=True,
        )
        self._path = path
        seams = np.flatnonzero(np.diff(nearest))
        return [int(seams[0])] if len(seams) == 1 else []

    def sample(
        self, path: Floats, steps: int, label: str, use: Callable[[RestrainedAverages], T]
    ) -> T:
        """Move to a path, burn in for longer the further that is, and then sample.

        The root alone gets the averages, and every rank what it makes of them with ``use``.
        """
        ramp, before = self._dynamics.steps_for(path - self._path), self._path
        strides = _strides(steps)
        settle = ramp + strides * STRIDE // 8

        def work(block: int) -> list[Floats] | SparseSums:
            images, walkers = self._images(block), self._walkers[block]
            self._dynamics.ramp(walkers, before[images], path[images], ramp)
            self._dynamics.ramp(walkers, path[images], path[images], settle)
            rows = self._dynamics.sample(walkers, path[images].T, steps)
            if self._is_pooled:
                return SparseSums.of_sorted(self._pools(self._blocks[block]), rows.T)
            return [rows]

        found = self._driver.reduce(
            "string.sample",
            len(self._blocks),
            work,
            label=label,
            steps=(ramp + settle + strides * STRIDE) * self._shape[0] * self._shape[1],
            stateful=True,
            to_all=False,
        )
        self._path = path
        return self._driver.on_root(lambda: use(self._averages(found)))

    def positions(self, most: int) -> Floats:
        """Of the first few walkers of each image: [image][walker][coordinate]."""

        def work(block: int) -> list[Floats]:
            wanted = np.array(self._blocks[block]) % self._shape[1] < most
            return [self._walkers[block].positions.T[wanted]] if wanted.any() else []

        rows = np.vstack(
            self._driver.reduce("string.positions", len(self._blocks), work, stateful=True)
        )
        return rows.reshape(self._shape[0], -1, rows.shape[1])

    def _averages(self, found: list[Floats] | SparseSums) -> RestrainedAverages:
        (images, walkers), path = self._shape, self._path
        if isinstance(found, SparseSums):
            sizes = np.bincount(self._pools(range(walkers)))
            means = found.sums.T.reshape(images, POOLS, -1) / sizes[:, None]
        else:
            means = np.vstack(found).reshape(images, walkers, -1)
        offsets = np.nan_to_num(np.abs(means[..., : path.shape[1]].mean(axis=1)), nan=np.inf)
        if offsets.max() > LARGEST_OFFSET:
            image, colvar = np.unravel_index(np.argmax(offsets), offsets.shape)
            raise RunError(
                f"The walkers cannot be held on image {image + 1}, at {self._springs.names[colvar]}"
                f" = {path[image, colvar]:.4g}. Keep the path where the system can go, or lower "
                "string.width."
            )
        return RestrainedAverages(means, self._springs.widths)

    def _images(self, block: int) -> Integers:
        return np.asarray(np.array(self._blocks[block]) // self._shape[1])

    def _pools(self, members: range) -> Integers:
        """They are numbered through all the images, as the walkers are."""
        return np.asarray(np.array(members) * POOLS // self._shape[1])

    def _mobility(self, walkers: Walkers) -> Floats:
        each = self._engine.geometry.mobilities(walkers.positions, self._springs.numbers)
        return np.nan_to_num(np.moveaxis(each, 2, 0))
