"""From one epoch's survey to the next epoch's cells, bins and length of a round."""

import math
from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.flows import KINDS
from hpcdyn.estimators.landscapes import Landscape
from hpcdyn.methods.rate.ensemble.allocation import best_allocation, even_allocation
from hpcdyn.methods.rate.ensemble.cells import Axis, Grid, Ruler
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.learning import first_directions, first_fit, learned_directions
from hpcdyn.methods.rate.ensemble.population import Epoch
from hpcdyn.methods.rate.ensemble.survey import Survey

STEEPNESS = 1.25  # kT that a walker should climb or fall in a round
SHORTEST_RANGE = 8  # rounds' moves, from one end of an axis to the other
WALKERS_TO_A_BIN = 3
MOST_CELLS = 600
FIRST_DEPTH, DEEPER = 10.0, 3.0  # kT, to which the walkers explore


def exploring_epoch(design: Design, survey: Survey, rounds: int) -> Epoch:
    """Walkers spread evenly over all cells down to a depth, which grows when they find no more."""
    grid = survey.epoch.grid.along(*first_directions(design, survey))
    most = design.walkers // WALKERS_TO_A_BIN
    grid, steps = _cut(design, survey, grid, most, sides=(4,) * _has_sides(design, grid), margins=True)
    floor = survey.floor or math.exp(-FIRST_DEPTH)
    if not survey.landscape.is_joined and has_stalled(survey):
        floor = max(floor * math.exp(-DEEPER), 1e-200)
    return Epoch(grid, even_allocation(grid, floor), steps, rounds, reset=survey.reset)


def has_stalled(survey: Survey) -> bool:
    """Whether the second half of an epoch saw hardly more cells than the first."""
    seen = np.zeros((2, len(survey.cell_weights)), bool)
    for tally in survey.tallies:
        for half, keys in enumerate(np.array_split(tally.samples[0].keys[0], 2)):
            seen[half, keys // KINDS] = True
    early, late = seen[:, survey.cell_weights >= survey.floor].sum(axis=1)
    return bool(late <= 1.05 * early)


def learned_epoch(design: Design, survey: Survey, rounds: int, skipped: int, is_first: bool = False) -> Epoch | None:
    """With cells along the committor, and walkers where they count. None if the sample is too thin."""
    grid, sides = survey.epoch.grid, tuple[int, ...]()
    if design.learns:
        first = grid.axes[0].along
        if is_first or isinstance(first, int):
            basis, first = first_fit(design, survey)
            grid = Grid(basis)
        grid, sides = grid.along(*learned_directions(grid.basis, first, survey)), (4, 3)
    most = min(MOST_CELLS, design.steps_of_round(1) // 4)
    grid, steps = _cut(design, survey, grid, most, sides, margins=False)
    flows = survey.flows_on(grid)
    if not (landscape := Landscape(flows)).is_joined:
        return None
    keys, bins = np.unique(flows.starts), design.walkers // WALKERS_TO_A_BIN // (1 + design.is_roomy)
    weights, apart = flows.leaving(keys, flows.weights), design.learns and design.is_roomy
    allocation = best_allocation(grid, landscape, keys, weights, bins, apart)
    return Epoch(grid, allocation, steps, rounds, skipped, survey.reset)


def _has_sides(design: Design, grid: Grid) -> bool:
    return design.learns and len(grid.axes) == 2 and not isinstance(grid.axes[1].along, int)


def _cut(
    design: Design, survey: Survey, grid: Grid, most: int, sides: tuple[int, ...], margins: bool
) -> tuple[Grid, int]:
    """Edges for the grid's axes, so that about ``most`` cells are in use; and a round's steps.

    The last axes are cut coarsely, into ``sides``. Along the others a cell is about one move wide,
    or less where the slope is steep. Sides are dropped before those are widened.
    """
    before, after = map(grid.places, survey.lesson.values)
    fine = max(len(grid.axes) - len(sides), 1)
    rulers = [
        Ruler(before[n], after[n], grid.period(grid.axes[n].along)) for n in range(fine)
    ]
    steepness, length = survey.steepness, max(ruler.length for ruler in rulers)
    steps = _round(design, survey.epoch.steps, steepness, length)
    if design.learns and not margins:  # a coordinate that is still poor hides part of the slope
        steps = min(steps, survey.epoch.steps)
    fineness = np.clip(steepness, 1, 3) * (1 if margins else 2) * math.sqrt(survey.epoch.steps / steps)
    for _ in range(20):
        edges = [ruler.edges(fineness, 60 if margins or fine > 1 else 200, margins) for ruler in rulers]
        edges += map(_side_edges, before[fine:], sides)
        cut = replace(grid, axes=tuple(map(Axis, (axis.along for axis in grid.axes), edges)))
        if len(np.unique(cut.cells_at(before[: len(edges)], len(before[0])))) <= most:
            break
        if len(sides) > 1:
            sides = sides[:-1]
        else:
            fineness *= 0.85
    return cut, steps


def _round(design: Design, steps: int, steepness: float, length: float) -> int:
    """A move grows as the root of the steps."""
    growth = min(STEEPNESS / max(steepness, 1e-9), length / SHORTEST_RANGE) ** 2
    checks = round(steps * np.clip(growth, 0.4, 2) / design.interval)
    return int(np.clip(checks * design.interval, design.shortest, design.longest))


def _side_edges(places: Floats, count: int) -> Floats:
    return np.linspace(*np.quantile(places, [0.02, 0.98]), count + 1)[1:-1]
