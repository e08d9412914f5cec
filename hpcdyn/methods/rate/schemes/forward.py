"""Weighted trajectories that start in the reactant state."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hpcdyn.engines import Engine, Push, Record
from hpcdyn.estimators.transitions import Shots, sum_transitions
from hpcdyn.methods.rate.schemes.base import RateProblem, RateSums, Scheme
from hpcdyn.sampling.batches import BatchLayout, Skewing
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.starting_points import StartBatch, Starts, SuppliedStarts


@dataclass
class ForwardShooting(Scheme):
    """C(t) = sum of w h_B(t) / sum of w, over trajectories from the reactant (MacFadyen 2005).

    h_B is 1 in the product. The weight w is the product of that of the ``skewing``; of exp((puddle
    - V) / kT), for a start whose potential V is below the ``puddle``; and of the path's
    Onsager-Machlup weight under a ``push``. Path weights have a mean of exactly 1, so under a push
    the denominator is the number of trajectories. ``preparation`` counts the steps that each start
    costs.
    """

    problem: RateProblem
    layout: BatchLayout
    starts: Starts
    skewing: Skewing
    preparation: int
    puddle: float | None = None
    push: Push | None = None
    patience: int | None = None

    def __post_init__(self) -> None:
        layout = self.layout
        self.blocks, self.cap = layout.blocks, layout.cap
        self.first_round = layout.first_round * self.starts.copies

    def sample(self, session: Session, blocks: range, label: str) -> RateSums:
        at_once = self._at_once(session)
        parts = (blocks[at : at + at_once] for at in range(0, len(blocks), at_once))
        return reduce(RateSums.__add__, (self._part(session, part, label) for part in parts))

    def calls(self, session: Session) -> int:
        return -(-self.blocks // self._at_once(session))

    def _at_once(self, session: Session) -> int:
        """A user's frames are scattered a few blocks at a time."""
        if not isinstance(self.starts, SuppliedStarts):
            return self.blocks
        return max(2**23 // (self.layout.width * session.engine.system.size), 1)

    def _part(self, session: Session, blocks: range, label: str) -> RateSums:
        contents = self.layout.of_blocks(blocks)
        seeds = self.starts.seeds(session, blocks, self.layout.width)

        def work(place: int) -> RateSums:
            return self._block(session.engine, blocks[place], seeds[place] if seeds else None)

        steps = contents.count * (self.problem.schedule.steps + self.preparation)
        return session.driver.reduce(
            "rate.forward",
            len(blocks),
            work,
            label=label,
            steps=steps,
            layout=contents,
            pinned=seeds is not None,
        )

    def _block(self, engine: Engine, block: int, seeds: StartBatch | None) -> RateSums:
        problem, observables = self.problem, self.problem.observables
        steps, observed = problem.schedule.steps, bool(observables)
        record = Record(
            problem.schedule.interval, observables.numbers, problem.states, start=observed
        )
        batches, squared_drift = [], 0.0
        shots = self.layout.batches(engine, self.starts, self.skewing, block, "shots", seeds)
        for walkers, log_weights, groups in shots:
            frames = engine.run(
                walkers, steps, biases=[self.push] if self.push else [], record=record
            )
            if self.puddle is not None:
                log_weights += (
                    np.maximum(self.puddle - frames.boundary_energies[0, 0], 0) / engine.system.kT
                )
            if walkers.log_weights is not None:
                log_weights += walkers.log_weights
            terms = None
            if observed:
                early, late = observables.factors(frames.values.transpose(1, 2, 0))
                terms = early[..., :1] * late
            visits = frames.state_mask[int(observed) :, 0]
            batches.append(Shots.of(visits, log_weights, groups, self.starts.groups, terms))
            problem.states.check_apart(batches[-1].visits)
            squared_drift += np.square(frames.energy_change).sum()
        counted = sum_transitions(batches, self.starts.groups)
        if self.push:  # path weights have a mean of exactly 1, and a noisy sum
            members = np.concatenate([shots.groups for shots in batches])
            counts = np.bincount(members, minlength=self.starts.groups)
            counted = replace(counted, weights=counts * np.exp(-counted.shift))
        return RateSums(counted, squared_drift)
