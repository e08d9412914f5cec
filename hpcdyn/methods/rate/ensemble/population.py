"""One population of weighted walkers, and its run through an epoch of rounds."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines import Engine, Record, Walkers
from hpcdyn.estimators.flows import INSIDE, KINDS, Flows, Summed
from hpcdyn.methods.rate.ensemble.ancestry import Ancestry, Transition
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.labels import follow
from hpcdyn.methods.rate.ensemble.resampling import Allocation, resample
from hpcdyn.methods.rate.ensemble.shots import Aim, AimedPoints, TwoWayShots
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import steps_between_saves

_PLACES = 2**24  # among the trajectories' numbers, for each population
_SHOWN = 2**17  # coordinates of the walkers that a tally holds
_MOST_SHOTS = 4000  # of a population in an epoch, whose points wait in memory
_BUFFERED = 2**15  # walkers' rounds, after which they are summed


@stored("ensemble-epoch")
@dataclass(frozen=True, eq=False)
class Epoch:
    """Rounds of ``steps`` each, with fixed cells and bins. The first ``skipped`` are not counted.

    Before them, each bin of the last epoch is given its weight in ``reset``, where that is not 0.
    If it ``is_damped``, velocities last for one round at most, and it needs an ``aim`` for its
    shots before it can give a rate.
    """

    grid: Grid
    allocation: Allocation
    steps: int
    rounds: int
    skipped: int = 0
    reset: Floats | None = None
    is_damped: bool = False
    aim: Aim | None = None


@stored("ensemble-sample")
@dataclass(frozen=True, eq=False)
class RoundSample:
    """Some walkers' rounds, which are drawn evenly. The first axis is before or after."""

    values: Floats  # [2][feature][round], in float32
    keys: Integers  # [2][round]
    weights: Floats

    @staticmethod
    def joined(parts: "list[RoundSample]") -> "RoundSample":
        return RoundSample(
            *(np.concatenate([vars(p)[n] for p in parts], -1) for n in vars(parts[0]))
        )


@stored("ensemble-tally")
@dataclass(eq=False)
class Tally:
    """What one population has found in an epoch, after ``rounds`` of it."""

    rounds: int = 0
    flows: list[Flows] = field(default_factory=list)
    samples: list[RoundSample] = field(default_factory=list)
    transitions: dict[int, Transition] = field(default_factory=dict)  # by their origins
    points: list[AimedPoints] = field(default_factory=list)  # that are still to be shot from
    shots: int = 0
    shot_steps: int = 0
    positions: Floats | None = None  # of some walkers that end it between the states

    def offer(self, transitions: list[Transition]) -> None:
        for found in transitions:
            if found.priority >= self.transitions.get(found.origin, found).priority:
                self.transitions[found.origin] = found

    def condense(self) -> None:
        if self.flows:
            self.flows, self.samples = [Flows.total(self.flows)], [RoundSample.joined(self.samples)]


@stored("ensemble-population")
@dataclass(eq=False)
class Population:
    """A kind is a key within its cell (see estimators/flows.py), and an age is in steps."""

    walkers: Walkers
    weights: Floats
    kinds: Integers
    ages: Floats
    bins: Integers
    ancestry: Ancestry | None

    @staticmethod
    def start(engine: Engine, design: Design, number: int) -> "Population":
        """All at the starting point. Until a walker meets a state, it has the reactant's label."""
        count, stream = design.walkers, engine.setup.stream("weighted ensemble")
        positions = engine.geometry.constrained(engine.system.copies(count))
        return Population(
            engine.walkers(positions, stream, number * _PLACES),
            np.full(count, 1 / count),
            np.zeros(count, int),
            np.ones(count),
            np.zeros(count, int),
            Ancestry.empty(count) if number < design.watched else None,
        )

    def reset(self, targets: Floats) -> None:
        held, wanted = np.bincount(self.bins, self.weights)[self.bins], targets[self.bins]
        self.weights = np.where(wanted > 0, self.weights / held * wanted, self.weights)
        self.weights /= self.weights.sum()

    def inherit(self, parents: Integers, weights: Floats) -> None:
        self.walkers, self.weights = self.walkers.take(parents), weights
        self.kinds, self.ages = self.kinds[parents], self.ages[parents]
        if self.ancestry:
            self.ancestry.inherit(parents)


def run_epoch(session: Session, design: Design, epoch: Epoch, number: int) -> Tally:
    """Take population ``number`` through an epoch, as a block of a stateful call."""
    driver, engine = session.driver, session.engine
    tally: Tally
    if restart := driver.restart():
        population, tally = restart
    else:
        population = driver.block_states.get(number) or Population.start(engine, design, number)
        tally = Tally()
        if epoch.reset is not None:
            population.reset(epoch.reset)
    driver.block_states[number] = population
    rounds = _Rounds(engine, design, epoch, population, tally)
    work = epoch.steps * max(design.walkers // engine.width, 1)
    between_saves = max(8 * steps_between_saves(engine.setup) // work, 1)
    while tally.rounds < epoch.rounds:
        rounds.advance()
        if tally.rounds % max(_BUFFERED // design.walkers, 1) == 0:
            tally.flows = [Flows.total(tally.flows)] if tally.flows else []
        if tally.rounds % between_saves == 0:
            driver.save_restart((population, tally))
    if epoch.aim:
        rounds.shoot(epoch.aim)
    population.bins = epoch.allocation.bins[rounds.keys]
    between = population.walkers.positions[:, population.kinds & INSIDE == 0]
    tally.positions = between[:, :: between.size // _SHOWN + 1].astype(np.float32)
    tally.condense()
    return tally


class _Rounds:
    """A round resamples the walkers, moves them, and notes where their weight went."""

    def __init__(
        self, engine: Engine, design: Design, epoch: Epoch, population: Population, tally: Tally
    ) -> None:
        self.engine, self.design, self.epoch = engine, design, epoch
        self.population, self.tally = population, tally
        self.record = Record(design.interval, states=design.states)
        self.stream = engine.setup.stream("resampling")
        self.dynamics = dynamics = engine.setup.dynamics
        if epoch.is_damped and dynamics.friction is not None:
            friction = np.maximum(dynamics.friction, 1 / (epoch.steps * dynamics.timestep))
            self.dynamics = replace(dynamics, friction=friction)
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
            self._choose_points(epoch.aim, starts, random)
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

    def shoot(self, aim: Aim) -> None:
        tally, walkers = self.tally, self.population.walkers
        parts = [(part.positions, part.keys, part.weights) for part in tally.points]
        points = AimedPoints(*map(np.hstack, zip(*parts, strict=True)))
        stream = self.engine.setup.stream(f"shots at step {walkers.step}")
        shots = TwoWayShots(self.engine, self.design, self.epoch.grid, aim, self.epoch.steps)
        shots.run(points, stream, walkers.first)
        tally.flows.append(shots.flows())
        tally.offer(shots.transitions(np.random.default_rng([stream, walkers.first])))
        tally.points, tally.shots, tally.shot_steps = [], len(points.keys), shots.cost

    def _choose_points(self, aim: Aim, keys: Integers, random: np.random.Generator) -> None:
        aimed = self.population.weights * aim.densities[keys // KINDS]
        shots = min(aim.shots, _MOST_SHOTS / (self.epoch.rounds - self.epoch.skipped))
        chances = np.minimum(shots * aimed, 1)
        chosen = np.flatnonzero(random.random(len(keys)) < chances)
        positions = self.population.walkers.positions[:, chosen]
        self.tally.points.append(
            AimedPoints(positions, keys[chosen], aimed[chosen] / chances[chosen])
        )

    def _place(self) -> None:
        positions = self.population.walkers.positions
        self.values = self.engine.geometry.measure(positions, self.design.features).astype("f4")
        self.keys = KINDS * self.epoch.grid.cells(self.values) + self.population.kinds
