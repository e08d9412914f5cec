"""One population of weighted walkers, an epoch that it is to run, and what it finds there."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines import Engine, Walkers
from hpcdyn.estimators.flows import Flows
from hpcdyn.methods.rate.ensemble.ancestry import Ancestry, Transition
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.flooding import Flooding
from hpcdyn.methods.rate.ensemble.resampling import Allocation
from hpcdyn.methods.rate.ensemble.shots import Aim, AimedPoints

_PLACES = 2**24  # among the trajectories' numbers, for each population


@stored("ensemble-epoch")
@dataclass(frozen=True, eq=False)
class Epoch:
    """Rounds of ``steps`` each, with fixed cells and bins. The first ``skipped`` are not counted.

    Before them, each bin of the last epoch is given its weight in ``reset``, where that is not 0.
    If it ``is_damped``, velocities last for one round at most, and it needs an ``aim`` for its
    shots before it can give a rate. With ``flooding``, a few walkers take all the steps of a round
    under that bias, and the weighted ones wait.
    """

    grid: Grid
    allocation: Allocation
    steps: int
    rounds: int
    skipped: int = 0
    reset: Floats | None = None
    is_damped: bool = False
    aim: Aim | None = None
    flooding: Flooding | None = None


@stored("ensemble-sample")
@dataclass(frozen=True, eq=False)
class RoundSample:
    """Some walkers' rounds, which are drawn evenly. The first axis is before or after."""

    values: Floats  # [2][feature][round], in float32
    keys: Integers  # [2][round]
    weights: Floats

    def take(self, rounds: Integers) -> "RoundSample":
        return RoundSample(self.values[:, :, rounds], self.keys[:, rounds], self.weights[rounds])

    @staticmethod
    def joined(parts: "list[RoundSample]") -> "RoundSample":
        return RoundSample(
            *(np.concatenate([vars(p)[n] for p in parts], -1) for n in vars(parts[0]))
        )


@stored("ensemble-tally")
@dataclass(eq=False)
class Tally:
    """What some ``populations`` of one ``group`` have found in an epoch, after ``rounds`` of it."""

    rounds: int = 0
    flows: list[Flows] = field(default_factory=list)
    samples: list[RoundSample] = field(default_factory=list)
    transitions: dict[int, Transition] = field(default_factory=dict)  # by their origins
    points: list[AimedPoints] = field(default_factory=list)  # that are still to be shot from
    shots: int = 0
    shot_steps: int = 0
    positions: Floats | None = None  # of some walkers that end it between the states
    # Of biased walkers, to each point of the flooding:
    visits: Integers = field(default_factory=lambda: np.zeros(1, int))
    group: int | None = None
    populations: int = 1

    def offer(self, transitions: list[Transition]) -> None:
        for found in transitions:
            if found.priority >= self.transitions.get(found.origin, found).priority:
                self.transitions[found.origin] = found

    def condense(self) -> None:
        self.flows = [Flows.total(self.flows)] if self.flows else []
        self.samples = [RoundSample.joined(self.samples)] if self.samples else []

    def pooled_with(self, other: "Tally") -> "Tally":
        """Both are condensed. The sample stays in order of time."""
        both = replace(
            self,
            flows=self.flows + other.flows,
            samples=self.samples + other.samples,
            transitions=dict(self.transitions),
            shots=self.shots + other.shots,
            shot_steps=self.shot_steps + other.shot_steps,
            visits=self.visits + other.visits,
            populations=self.populations + other.populations,
        )
        both.offer(list(other.transitions.values()))
        times = [np.linspace(0, 1, len(sample.weights)) for sample in both.samples]
        both.condense()
        both.samples = [s.take(np.concatenate(times).argsort(kind="stable")) for s in both.samples]
        return both


def grouped(first: list[Tally], second: list[Tally]) -> list[Tally]:
    """Two lists of tallies as one, with one tally for each group."""
    if first[-1].group is None or first[-1].group != second[0].group:
        return first + second
    return [*first[:-1], first[-1].pooled_with(second[0]), *second[1:]]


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
    biased: tuple[Walkers, Integers] | None = None  # walkers under the flooding, and their labels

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
