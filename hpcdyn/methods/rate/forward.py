"""Weighted trajectories that start in the reactant state."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hpcdyn.engines.batches import Record
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.engine import Engine
from hpcdyn.estimators.transitions import Shots, tally
from hpcdyn.methods.method import Session
from hpcdyn.methods.rate.scheme import Question, Scheme, Sums
from hpcdyn.methods.shooting import Layout, Skewing
from hpcdyn.methods.starts import Seeds, Starts, Supplied


@dataclass
class Forward(Scheme):
    """``preparation`` counts the steps that each start costs. ``dynamics`` is one with a push."""

    question: Question
    layout: Layout
    starts: Starts
    skewing: Skewing
    preparation: int
    puddle: float | None = None
    dynamics: Dynamics | None = None
    patience: int | None = None

    def __post_init__(self) -> None:
        layout = self.layout
        self.blocks, self.first_round, self.cap = layout.blocks, layout.first_round, layout.cap

    def sample(self, session: Session, blocks: range, label: str) -> Sums:
        at_once = len(blocks)
        if isinstance(self.starts, Supplied):  # the frames are scattered a few blocks at a time
            at_once = max(2**23 // (self.layout.width * session.engine.system.size), 1)
        parts = (blocks[at : at + at_once] for at in range(0, len(blocks), at_once))
        return reduce(Sums.__add__, (self._part(session, part, label) for part in parts))

    def _part(self, session: Session, blocks: range, label: str) -> Sums:
        lot = self.layout.lot(blocks)
        seeds = self.starts.seeds(session, blocks, self.layout.width)

        def work(place: int) -> Sums:
            return self._block(session.engine, blocks[place], seeds[place] if seeds else None)

        steps = lot.count * (self.question.schedule.steps + self.preparation)
        return session.driver.reduce(
            len(blocks),
            work,
            Sums.__add__,
            label=label,
            steps=steps,
            lot=lot,
            pinned=seeds is not None,
        )

    def _block(self, engine: Engine, block: int, seeds: Seeds | None) -> Sums:
        question, observables = self.question, self.question.observables
        steps, observed = question.schedule.steps, bool(observables)
        record = Record(
            question.schedule.interval, observables.numbers, question.states, start=observed
        )
        batches, squared_heat = [], 0.0
        shots = self.layout.shots(engine, self.starts, self.skewing, block, "shots", seeds)
        for walkers, log_weights, groups in shots:
            frames = engine.run(walkers, steps, dynamics=self.dynamics, record=record)
            if self.puddle is not None:
                log_weights += np.maximum(self.puddle - frames.ends[0, 0], 0) / engine.system.kT
            if walkers.log_weights is not None:
                log_weights += walkers.log_weights
            terms = None
            if observed:
                early, late = observables.factors(frames.values.transpose(1, 2, 0))
                terms = early[..., :1] * late
            visits = frames.visits[int(observed) :, 0]
            batches.append(Shots.of(visits, log_weights, groups, self.starts.groups, terms))
            question.check_apart(batches[-1].visits)
            squared_heat += np.square(frames.heat).sum()
        counted = tally(batches, self.starts.groups)
        if self.dynamics:  # path weights have a mean of exactly 1, and a noisy sum
            members = np.concatenate([shots.groups for shots in batches])
            counts = np.bincount(members, minlength=self.starts.groups)
            counted = replace(counted, weights=counts * np.exp(-counted.shift))
        return Sums(counted, squared_heat)
