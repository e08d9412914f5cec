"""The flux under low friction, by shooting from walkers that were sampled under a higher one.

At low friction a crossing is settled long before it can be seen in the positions, and copies of a
walker have no time to part. The equilibrium does not depend on the friction, though. So walkers
sample it under a higher one or under a bias, and the job's own dynamics is run both ways from some
of them:

    flux = < a(x) h / (sum of a over the path's frames x their spacing) > / 2

where h is 1 if the two legs join the states, and the aim a is any positive function (Hummer 2004,
who takes the indicator of a region). A path's frames run from its last in the state that it
leaves to its last before the other.
"""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines import Engine
from hpcdyn.estimators.flows import INSIDE, KINDS, LABEL, Flows, Summed
from hpcdyn.methods.rate.ensemble.ancestry import MOST_FRAMES, Transition
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.flooding import Flooding
from hpcdyn.sampling.shooting import ShootingQueue, ShotBatch
from hpcdyn.sampling.sizing import LONG_RUN_WIDTH

LONGEST_LEG = 5000  # rounds
_KEPT = 16  # shots whose frames are kept, to give a transition to watch


@stored("ensemble-aim")
@dataclass(frozen=True, eq=False)
class Aim:
    """A walker of weight w is shot from with the chance ``shots`` x w x its cell's density."""

    densities: Floats  # their mean in equilibrium is 1
    shots: float  # of a population in a round

    def at(self, cells: Integers, places: list[Floats], flooding: Flooding | None) -> Floats:
        return np.asarray(self.densities[cells] + (flooding.rim_aim(places) if flooding else 0))


@stored("ensemble-shooting-points")
@dataclass(frozen=True, eq=False)
class AimedPoints:
    """``weights`` are the walkers' own, times the aim, over the chance of being chosen."""

    positions: Floats
    keys: Integers
    weights: Floats


class TwoWayShots:
    """Shot n has the legs 2n, which runs forward in time, and 2n + 1."""

    def __init__(
        self,
        engine: Engine,
        design: Design,
        grid: Grid,
        aim: Aim,
        steps: int,
        flooding: Flooding | None,
    ) -> None:
        self.engine, self.design, self.grid, self.aim, self.steps = engine, design, grid, aim, steps
        self.flooding = flooding

    def run(self, points: AimedPoints, stream: int, first: int) -> None:
        count, width = len(points.keys), 2 * LONG_RUN_WIDTH.of(self.engine.setup)
        queue = ShootingQueue(
            self.engine, self.design.states, self.design.interval, width, stream, first
        )
        limit = LONGEST_LEG * self.steps // self.design.interval
        self.points, self.frames = points, [list[Floats]() for _ in range(2 * _KEPT)]
        self.ends, self.lengths, self.aims = np.zeros((3, 2 * count))
        self.tops = np.repeat(points.keys // KINDS, 2)  # each leg's cell of the greatest density
        # A point inside a state is the first frame of its path, if it is on one at all.
        is_inside = points.keys & INSIDE > 0
        self.ends[1::2] = is_inside * ((points.keys & LABEL) + 1)
        launched = 0
        while launched < count or not queue.is_idle:
            if len(shots := np.arange(launched, min(launched + queue.free // 2, count))):
                walkers, outside = queue.thermal(points.positions[:, shots]), ~is_inside[shots]
                queue.launch(walkers, 2 * shots, limit)
                queue.launch(
                    walkers.reversed(stream).take(np.flatnonzero(outside)),
                    2 * shots[outside] + 1,
                    limit,
                )
                launched += len(shots)
            self._note(queue.advance(positions=True))

    @property
    def cost(self) -> int:
        """The steps of all legs."""
        return int(self.lengths.sum()) * self.design.interval

    def flows(self) -> Flows:
        """What the shots add to the sums at their points' keys.

        Those from biased walkers count at the top of their paths instead, which tells the channel.
        """
        keys, weights = self.points.keys, self.points.weights
        if self.flooding:
            keys = KINDS * self._highest(self.tops.reshape(-1, 2).T)
        sums, rounds = np.zeros((len(Summed), len(keys))), self.design.interval / self.steps
        sums[Summed.SHOT_FLUX] = self._shares() / (2 * rounds)
        sums[Summed.SHOT_TIME] = (
            sums[Summed.SHOT_FLUX] * (self.lengths[::2] + self.lengths[1::2]) * rounds
        )
        sums[Summed.SHOT], sums[Summed.SQUARE] = weights, sums[Summed.SHOT_FLUX] ** 2
        sums[Summed.SHOT_LOST] = weights * (self.ends[::2] * self.ends[1::2] == 0)
        return Flows(keys, keys, sums)

    def transitions(self, random: np.random.Generator) -> list[Transition]:
        shares, found = self._shares(), []
        for shot in np.flatnonzero(shares[:_KEPT]):
            onward, backward = self.frames[2 * shot : 2 * shot + 2]
            back = [part[::-1] for part in reversed(backward)]
            path = np.concatenate([*back, self.points.positions[None, :, shot], *onward])
            kept = np.unique(np.linspace(0, len(path) - 1, MOST_FRAMES).round().astype(int))
            origin, priority = (
                int(self.ends[2 * shot + 1]) - 1,
                np.log(shares[shot]) + random.gumbel(),
            )
            found.append(
                Transition(origin, path[kept], kept * float(self.design.interval), float(priority))
            )
        return found

    def _shares(self) -> Floats:
        joins = self.ends[::2] * self.ends[1::2] == 2
        along = self._aim_at(self.points.positions)[0] + self.aims[::2] + self.aims[1::2]
        return np.asarray(self.points.weights * joins / along)

    def _note(self, batch: ShotBatch) -> None:
        frames, size, lanes = batch.positions.shape
        found = self._aim_at(batch.positions.transpose(1, 0, 2).reshape(size, -1))
        aims, cells = (part.reshape(frames, lanes) for part in found)
        arrived = batch.end_states > 0
        counted = np.arange(frames)[:, None] < batch.outside + (arrived & (batch.tags % 2 == 1))
        self.aims[batch.tags] += (aims * counted).sum(axis=0)
        tops = self.tops[batch.tags]
        self.tops[batch.tags] = self._highest(np.vstack([tops, np.where(counted, cells, tops)]))
        self.ends[batch.tags], self.lengths[batch.tags] = batch.end_states, batch.lengths
        for lane in np.flatnonzero(batch.tags < 2 * _KEPT):
            part = batch.positions[: batch.outside[lane] + arrived[lane], :, lane]
            self.frames[batch.tags[lane]].append(part.copy())

    def _highest(self, cells: Integers) -> Integers:
        """Of each column."""
        return np.asarray(
            cells[self.aim.densities[cells].argmax(axis=0), np.arange(cells.shape[1])]
        )

    def _aim_at(self, positions: Floats) -> tuple[Floats, Integers]:
        """With the cells."""
        values = self.engine.geometry.measure(positions, self.design.features)
        places = self.grid.places(values.astype(np.float32))
        cells = self.grid.cells_at(places, values.shape[1])
        return self.aim.at(cells, places, self.flooding), cells
