"""A round of one population: of its weighted walkers, or of a few under a bias."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines import Engine, Record, Walkers
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.estimators.crossings import last_visited
from hpcdyn.estimators.flows import INSIDE, KINDS, LABEL, Flows, Summed
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.labels import follow
from hpcdyn.methods.rate.ensemble.population import Epoch, Population, RoundSample, Tally
from hpcdyn.methods.rate.ensemble.resampling import resample
from hpcdyn.methods.rate.ensemble.shots import Aim, AimedPoints, TwoWayShots
from hpcdyn.sampling.sizing import LONG_RUN_WIDTH

MOST_SHOTS = 4000  # of a population in an epoch, whose points wait in memory
LONGEST_MEMORY = 16  # rounds for which a biased walker's velocity lasts
_SHOWN = 2**21  # coordinates of the walkers that all tallies together hold, at most


class Rounds(ABC):
    def __init__(
        self, engine: Engine, design: Design, epoch: Epoch, population: Population, tally: Tally
    ) -> None:
        self.engine, self.design, self.epoch = engine, design, epoch
        self.population, self.tally = population, tally

    @abstractmethod
    def advance(self) -> None:
        """Take one round, and add it to the tally."""

    @abstractmethod
    def finish(self) -> None:
        """End the epoch."""

    def _damped(self, rounds: int) -> Dynamics:
        """The job's dynamics, with a friction under which a velocity lasts so long at most."""
        dynamics = self.engine.setup.dynamics
        assert dynamics.friction is not None
        least = 1 / (rounds * self.epoch.steps * dynamics.timestep)
        return replace(dynamics, friction=np.maximum(dynamics.friction, least))

    def _measure(self, positions: Floats) -> Floats:
        return self.engine.geometry.measure(positions, self.design.features).astype("f4")

    def _choose_points(
        self,
        positions: Floats,
        keys: Integers,
        aimed: Floats,
        scale: float,
        random: np.random.Generator,
    ) -> None:
        """``aimed`` are the weights times the aim, whose sum is about ``scale``."""
        assert self.epoch.aim
        shots = min(self.epoch.aim.shots, MOST_SHOTS / (self.epoch.rounds - self.epoch.skipped))
        chances = np.minimum(shots * aimed / scale, 1)
        chosen = np.flatnonzero(random.random(len(keys)) < chances)
        weights = aimed[chosen] / chances[chosen]
        self.tally.points.append(AimedPoints(positions[:, chosen], keys[chosen], weights))

    def _shoot(self, aim: Aim, name: str, walkers: Walkers) -> None:
        tally, epoch = self.tally, self.epoch
        parts = [(part.positions, part.keys, part.weights) for part in tally.points]
        points = AimedPoints(*map(np.hstack, zip(*parts, strict=True)))
        stream = self.engine.setup.stream(f"{name} at step {walkers.step}")
        shots = TwoWayShots(self.engine, self.design, epoch.grid, aim, epoch.steps, epoch.flooding)
        shots.run(points, stream, walkers.first)
        tally.flows.append(shots.flows())
        tally.offer(shots.transitions(np.random.default_rng([stream, walkers.first])))
        tally.points, tally.shots, tally.shot_steps = [], len(points.keys), shots.cost


class WeightedRounds(Rounds):
    """A round resamples the walkers, moves them, and notes where their weight went."""

    def __init__(
        self, engine: Engine, design: Design, epoch: Epoch, population: Population, tally: Tally
    ) -> None:
        super().__init__(engine, design, epoch, population, tally)
        self.record = Record(design.interval, states=design.states)
        self.stream = engine.setup.stream("resampling")
        self.dynamics = self._damped(1) if epoch.is_damped else engine.setup.dynamics
        self._place()

    def advance(self) -> None:
        population, design, epoch = self.population, self.design, self.epoch
        clock = population.walkers.first, population.walkers.step
        random = np.random.default_rng([self.stream, *clock])
        parents, weights = resample(
            population.weights, self.keys, epoch.allocation, design.walkers, random
        )
        population.inherit(parents, weights)
        earlier, starts = self.values, self.keys[parents]
        if epoch.aim and self.tally.rounds >= epoch.skipped:
            aimed = weights * epoch.aim.densities[starts // KINDS]
            self._choose_points(population.walkers.positions, starts, aimed, 1, random)
        frames = self.engine.run(
            population.walkers, epoch.steps, dynamics=self.dynamics, record=self.record
        )
        population.kinds, ages, sums = follow(
            frames.state_mask[:, 0], population.kinds, population.ages / epoch.steps, design.states
        )
        population.ages = ages * epoch.steps
        self._place()
        transitions = []
        if population.ancestry:
            moment = population.walkers.positions, population.walkers.step, population.kinds
            transitions = population.ancestry.extend(*moment, weights, random)
        self.tally.rounds += 1
        if self.tally.rounds <= epoch.skipped:
            return
        sums[Summed.SQUARE] = weights
        self.tally.flows.append(Flows(starts, self.keys, sums * weights))
        stride = max((epoch.rounds - epoch.skipped) * design.walkers / design.sampled, 1)
        if len(drawn := np.arange(random.uniform(0, stride), len(weights), stride).astype(int)):
            values = np.array([earlier[:, parents[drawn]], self.values[:, drawn]])
            keys = np.array([starts[drawn], self.keys[drawn]])
            self.tally.samples.append(RoundSample(values, keys, weights[drawn]))
        if not epoch.is_damped:
            self.tally.offer(transitions)

    def finish(self) -> None:
        population, epoch = self.population, self.epoch
        if epoch.aim:
            self._shoot(epoch.aim, "shots", population.walkers)
        population.bins = epoch.allocation.bins[self.keys]
        between = population.walkers.positions[:, population.kinds & INSIDE == 0]
        self.tally.positions = between[
            :, :: between.size * max(self.design.populations, 16) // _SHOWN + 1
        ].astype(np.float32)

    def _place(self) -> None:
        self.values = self._measure(self.population.walkers.positions)
        self.keys = KINDS * self.epoch.grid.cells(self.values) + self.population.kinds


class BiasedRounds(Rounds):
    """A few walkers run under the flooding, for as many frames as there are weighted walkers.

    Each frame adds its weight exp(bias) at its own key. Between the states, that weight is shared
    between the labels as the weighted walkers' was, since the bias changes where a walker came
    from.
    """

    def __init__(
        self, engine: Engine, design: Design, epoch: Epoch, population: Population, tally: Tally
    ) -> None:
        super().__init__(engine, design, epoch, population, tally)
        assert epoch.flooding
        self.flooding = epoch.flooding
        self.biases = [epoch.flooding.bias(design.features, engine.setup)]
        self.stream = engine.setup.stream("biased walkers")
        self.walkers, self.labels = population.biased = population.biased or self._drawn()

    def advance(self) -> None:
        epoch, walkers, tally = self.epoch, self.walkers, self.tally
        random = np.random.default_rng([self.stream, walkers.first, walkers.step])
        frames = self.engine.run(
            walkers,
            epoch.steps * math.ceil(self.design.walkers / len(walkers)),
            dynamics=self._damped(LONGEST_MEMORY),
            biases=self.biases,
            record=Record(epoch.steps, states=self.design.states, positions=True, energies=True),
        )
        masks = frames.state_mask[:, 0]
        self.design.states.check_apart(masks)
        history = np.vstack([self.labels.astype(np.uint8) + 1, masks])
        labels = last_visited(history.T).T.astype(int) - 1
        self.labels[:] = labels[-1]
        tally.rounds += 1
        if tally.rounds <= epoch.skipped:
            return
        positions = frames.positions.transpose(1, 0, 2).reshape(len(walkers.positions), -1)
        places = epoch.grid.places(self._measure(positions))
        cells = epoch.grid.cells_at(places, masks.size)
        keys = KINDS * cells + INSIDE * (masks.ravel() > 0) + labels[1:].ravel()
        biases = frames.energies[:, 1].ravel() / self.engine.system.kT
        weights = np.exp(biases - self.flooding.heights.max())
        turns = (labels[1:] != labels[:-1]).ravel() / (len(walkers) * self.design.populations)
        tally.flows.append(self._by_label(keys, weights, turns))
        points = self.flooding.points(places)
        tally.visits = tally.visits + np.bincount(points, minlength=self.flooding.heights.size)
        if epoch.aim:
            aimed = weights * epoch.aim.at(cells, places, self.flooding)
            self._choose_points(positions, keys, aimed, aimed.sum(), random)

    def finish(self) -> None:
        if self.epoch.aim:
            self._shoot(self.epoch.aim, "shots from biased walkers", self.walkers)

    def _by_label(self, keys: Integers, weights: Floats, turns: Floats) -> Flows:
        returning = self.flooding.returning[keys // KINDS]
        returning = np.where((keys & INSIDE > 0) | np.isnan(returning), keys & LABEL, returning)
        sums = np.zeros((Summed.SHOT, 2, len(keys)))
        sums[Summed.WEIGHT] = weights * [1 - returning, returning]
        sums[Summed.ROUND_TRIPS] = turns / 4
        both = np.concatenate([keys & ~LABEL, keys | LABEL])
        return Flows.total([Flows(both, both, sums.reshape(len(sums), -1))])

    def _drawn(self) -> tuple[Walkers, Integers]:
        """From the weighted ones, so that they start near their own equilibrium."""
        population, grid = self.population, self.epoch.grid
        heights = self.flooding.height_at(grid.places(self._measure(population.walkers.positions)))
        chances = population.weights * np.exp(-heights)
        count = min(LONG_RUN_WIDTH.of(self.engine.setup), self.design.walkers)
        random = np.random.default_rng([self.stream, population.walkers.first])
        chosen = random.choice(len(chances), count, p=chances / chances.sum())
        walkers = replace(population.walkers.take(chosen), stream=self.stream)
        return walkers, population.kinds[chosen] & LABEL
