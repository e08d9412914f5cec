"""What every way of sampling C(t) offers, and the rounds in which it is run."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

from hpcdyn.estimators.transitions import Tally
from hpcdyn.methods.ends import Ends
from hpcdyn.methods.method import Outcome, Session
from hpcdyn.methods.rate.analysis import Analysis
from hpcdyn.methods.rate.observables import Observables
from hpcdyn.methods.rate.passages import Passages
from hpcdyn.methods.rate.schedule import Schedule


@dataclass(frozen=True)
class Question(Ends):
    schedule: Schedule
    observables: Observables


@dataclass(frozen=True)
class Sums:
    tally: Tally
    squared_heat: float
    passages: Passages | None = None

    def __add__(self, other: "Sums") -> "Sums":
        passages = self.passages + other.passages if self.passages and other.passages else None
        return Sums(self.tally + other.tally, self.squared_heat + other.squared_heat, passages)


class Scheme(ABC):
    """``blocks`` hold ``cap`` trajectories in all.

    If ``patience`` trajectories join the states nowhere, the run stops with an error.
    """

    question: Question
    blocks: int
    first_round: int
    cap: int
    patience: int | None = None

    @abstractmethod
    def sample(self, session: Session, blocks: range, label: str) -> Sums: ...

    def run(
        self, session: Session, precision: float | None, label: str = "Shooting"
    ) -> tuple[Sums, Analysis]:
        """All the blocks, or as many as a precision needs."""
        schedule = self.question.schedule
        done, sums = 0, None
        goal = min(self.blocks, self.first_round) if precision else self.blocks
        while done < goal:
            count = self.cap * goal // self.blocks
            shown = f"{label} to {count:,}" if precision else label
            session.so_far(partial(self._so_far, session, sums))
            part = self.sample(session, range(done, goal), shown)
            sums, done = sums + part if sums else part, goal
            analysis = Analysis(sums.tally, schedule.spacing, schedule.window)
            tried = sums.tally.count
            if self.patience and tried >= min(self.patience, self.cap) and not analysis.arrived:
                raise self.question.unjoined(
                    f"None of {tried:,} trajectories went from one to the other. Lengthen "
                    "rate.duration, run more trajectories, or name a better rate.bias.coordinate."
                )
            if precision:
                goal = min(self.blocks, math.ceil(done * analysis.growth_needed(precision)))
        assert sums is not None
        session.so_far(lambda _: self._so_far(session, sums, None))
        return sums, analysis

    def _so_far(self, session: Session, earlier: Sums | None, now: Sums | None) -> Outcome | None:
        if not (sums := earlier + now if earlier and now else earlier or now):
            return None
        outcome, schedule = Outcome(), self.question.schedule
        analysis = Analysis(sums.tally, schedule.spacing, schedule.window)
        analysis.conclude(outcome, session.engine.system, self.question.product.name)
        return outcome
