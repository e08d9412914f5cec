"""What the populations found in an epoch, weighted as in the steady state."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.basis import Basis
from hpcdyn.estimators.coordinates import Steps
from hpcdyn.estimators.flows import KINDS, LABEL, Flows, Summed, locate
from hpcdyn.estimators.landscapes import Landscape, regularized, steady_weights
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.population import Epoch, RoundSample, Tally

MOST_FITTED = 50_000
NEGLIGIBLE = 0.01  # of the flux: a cell that holds less weight can carry no more than that


class Survey:
    """``flows`` and ``sample`` have the steady weights. ``steady`` has one for each of ``keys``."""

    def __init__(self, epoch: Epoch, tallies: list[Tally]) -> None:
        self.epoch, self.tallies = epoch, tallies
        flows = Flows.total(tally.flows[0] for tally in tallies)
        duration = (epoch.rounds - epoch.skipped) * sum(tally.populations for tally in tallies)
        self.keys, corrections, self.steady = steady_weights(flows, duration)
        scales = corrections[locate(self.keys, flows.starts)[0]]
        self.flows = replace(flows, sums=flows.sums * scales)
        self.flows.sums[Summed.SQUARE] *= scales
        self.landscape = Landscape(regularized(self.flows))
        sample = RoundSample.joined([tally.samples[0] for tally in tallies])
        scales = corrections[locate(self.keys, sample.keys[0])[0]]
        self.sample = replace(sample, weights=sample.weights * scales)

    @property
    def is_whole(self) -> bool:
        """Whether labels have turned both ways."""
        flows = self.flows
        return len(set(flows.starts[(flows.starts ^ flows.ends) & LABEL > 0] & LABEL)) == 2

    @property
    def reset(self) -> Floats:
        """The steady weight of each bin."""
        return self.epoch.allocation.totals(self.keys, self.steady)

    @cached_property
    def cell_weights(self) -> Floats:
        return np.asarray(
            np.bincount(self.keys // KINDS, self.steady, self.epoch.grid.keys // KINDS), float
        )

    @cached_property
    def floor(self) -> float:
        """The weight below which a cell is of no account."""
        joined = self.landscape.is_joined
        return NEGLIGIBLE * self.landscape.flux if joined else self.epoch.allocation.floor

    @cached_property
    def lesson(self) -> RoundSample:
        """As many of the sample's rounds as a fit needs, from those that start above the floor."""
        sample = self.sample
        labels = np.bincount(self.keys & LABEL, self.steady, 2)[sample.keys[0] & LABEL]
        kept = np.flatnonzero(self.cell_weights[sample.keys[0] // KINDS] >= self.floor * labels)
        return sample.take(kept[:: -(-len(kept) // MOST_FITTED)])

    @property
    def steepness(self) -> float:
        """The rms change in free energy over a round, in kT, for the steepest tenth of walkers."""
        cells = self.lesson.keys // KINDS
        cells = cells[:, self.cell_weights[cells[1]] > 0]
        squares = np.diff(np.log(self.cell_weights[cells]), axis=0)[0] ** 2
        means = np.bincount(cells[0], squares)[cells[0]] / np.bincount(cells[0])[cells[0]]
        return float(np.sqrt(np.quantile(means, 0.9)))

    def steps(self, basis: Basis) -> Steps:
        before, after = (basis.expand(values).astype(float) for values in self.lesson.values)
        return Steps(before, after, self.lesson.weights, self.lesson.keys)

    def flows_on(self, grid: Grid) -> Flows:
        """The sample's weights, between other cells."""
        sample = self.sample
        starts, ends = (
            KINDS * grid.cells(values) + keys % KINDS
            for values, keys in zip(sample.values, sample.keys, strict=True)
        )
        weights = sample.weights / sample.weights.sum()
        return Flows.total([Flows(starts, ends, np.array([weights, weights**2]))])
