"""Where a weighted ensemble stands between two epochs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.estimators.flows import Flows
from hpcdyn.methods.rate.ensemble.ancestry import Transition
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows
from hpcdyn.methods.rate.ensemble.population import Epoch, Tally
from hpcdyn.methods.rate.ensemble.resampling import Allocation

Stage = Literal["Exploring", "Learning", "Measuring"]

SHORTEST_EPOCH = 16  # rounds
MOST_MEASURED = 6  # epochs that are kept apart


@stored("ensemble-plan")
@dataclass(frozen=True, eq=False)
class EnsemblePlan:
    """The next epoch, and what has been done before it.

    At low friction there are two measurements: of the rates by biased walkers, and then of the
    mechanism by the weighted ones. The one that is not under way is kept ``aside``.
    """

    stage: Stage
    epoch: Epoch
    rounds: int = 0  # in this stage
    epochs: int = 0  # in this stage
    joined: int = 0  # the rounds of exploring that first joined the states
    precise: int = 0  # the rounds of measuring that first met the precision
    resets: int = 0  # that began the measuring anew
    steps: int = 0  # of all walkers in all stages
    rough: Floats | None = None  # [value per step or relative error][rate], of the last lesson
    measured: tuple[list[Flows], ...] = ()  # [epoch][population]
    aside: "EnsemblePlan | None" = None
    transitions: tuple[Transition, ...] = ()  # of the last epoch, if its walkers were biased

    @staticmethod
    def first(design: Design) -> "EnsemblePlan":
        grid = Grid(design.basis)
        plain = Epoch(grid, Allocation.plain(grid.keys), design.shortest, SHORTEST_EPOCH // 2)
        return EnsemblePlan("Exploring", plain)

    @cached_property
    def pooled(self) -> PooledFlows:
        return PooledFlows(self.measured, self.epoch.grid, self.epoch.flooding is not None)

    @property
    def of_rates(self) -> "EnsemblePlan":
        """The measurement that gives the rates."""
        return self.aside if self.aside and self.aside.epoch.flooding else self

    @property
    def outline(self) -> "EnsemblePlan":
        """All that a rank needs to run its populations."""
        return replace(self, measured=(), aside=None, transitions=())

    def anew(self, stage: Stage) -> "EnsemblePlan":
        """At the start of a stage."""
        return replace(self, stage=stage, rounds=0, epochs=0, precise=0, measured=())

    def after(self, design: Design, tallies: list[Tally]) -> "EnsemblePlan":
        """With its epoch counted as done."""
        epoch, measured = self.epoch, self.measured
        if self.stage == "Measuring":
            measured = (*measured, [tally.flows[0] for tally in tallies])
        if len(measured) > MOST_MEASURED:  # none is dropped, or a run could outwait a heavy walker
            earliest = [Flows.total(pair) for pair in zip(*measured[:2], strict=True)]
            measured = (earliest, *measured[2:])
        steps = self.steps + epoch.rounds * design.steps_of_round(epoch.steps)
        steps += sum(tally.shot_steps for tally in tallies)
        rounds, epochs = self.rounds + epoch.rounds, self.epochs + 1
        paths = tuple(path for t in tallies for path in t.transitions.values() if epoch.flooding)
        return replace(
            self, rounds=rounds, epochs=epochs, steps=steps, measured=measured, transitions=paths
        )
