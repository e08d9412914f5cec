"""From one epoch's survey to the next epoch's cells, bins and length of a round."""

import math
from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.flows import INSIDE, KINDS
from hpcdyn.estimators.landscapes import Landscape, regularized
from hpcdyn.methods.rate.ensemble.allocation import best_allocation, even_allocation
from hpcdyn.methods.rate.ensemble.cells import Grid, Ruler
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.flooding import Flooding
from hpcdyn.methods.rate.ensemble.learning import guided_grid, learned_grid
from hpcdyn.methods.rate.ensemble.population import Epoch
from hpcdyn.methods.rate.ensemble.shots import Aim
from hpcdyn.methods.rate.ensemble.survey import Survey

FINENESS = 3  # cells to a round's move, if there is room for so many
STEEPNESS = 1.6  # kT that a walker should climb or fall in a short round, on the steep slopes
SHORTEST_RANGE = 8  # rounds' moves, from one end of an axis to the other
WALKERS_TO_A_BIN = 3
MOST_CELLS = 600
SIDES = 5, 3  # cells along each of the axes that lie across the way
LONGEST_SHOT = 500  # rounds in both legs of a mean shot, past which they would cost too much
WORTH_LEARNING = 3  # the fall in the flux for which cells leave the guides
FIRST_DEPTH, DEEPER = 10.0, 3.0  # kT, to which the walkers explore


def exploring_epoch(design: Design, survey: Survey, rounds: int) -> Epoch:
    """Walkers spread evenly over all cells down to a depth, which grows when they find no more.

    Cells on two axes are coarse. One that is seldom reached then gets many walkers when it is.
    """
    grid = guided_grid(design, survey, sides=int(design.is_wide))
    grid, steps = _cut(design, survey, grid, design.walkers // WALKERS_TO_A_BIN, margins=True)
    floor = survey.floor or math.exp(-FIRST_DEPTH)
    if not survey.landscape.is_joined and has_stalled(survey):
        floor = max(floor * math.exp(-DEEPER), 1e-200)
    allocation, is_damped = even_allocation(grid, floor), design.needs_damping(steps)
    if len(grid.axes) - grid.sides == 2:
        flows = survey.flows_on(grid)
        allocation = replace(
            allocation, steady=allocation.totals(flows.starts, flows.weights) + 1e-300
        )
    return Epoch(grid, allocation, steps, rounds, 0, survey.reset, is_damped)


def has_stalled(survey: Survey) -> bool:
    """Whether the second half of an epoch saw hardly more cells than the first."""
    seen = np.zeros((2, len(survey.cell_weights)), bool)
    for tally in survey.tallies:
        for half, keys in enumerate(np.array_split(tally.samples[0].keys[0], 2)):
            seen[half, keys // KINDS] = True
    early, late = seen[:, survey.cell_weights >= survey.floor].sum(axis=1)
    return bool(late <= 1.05 * early)


def learned_epoch(design: Design, survey: Survey, rounds: int, skipped: int) -> Epoch | None:
    """With walkers where they count. None if the sample is too thin to join the states.

    Cells that hide a slow motion overstate the flux. So cells along the fitted committor replace
    those along the guides once they give a far lower one.
    """
    grids = [] if survey.epoch.grid.is_learned else [guided_grid(design, survey, sides=2)]
    if design.learns:
        grids.append(learned_grid(design, survey))
    most, best = min(MOST_CELLS, design.steps_of_round(1) // 8), None
    for uncut in grids:
        grid, steps = _cut(design, survey, uncut, most, margins=False)
        landscape = Landscape(regularized(flows := survey.flows_on(grid)))
        if landscape.is_joined and (not best or landscape.flux < best[2].flux / WORTH_LEARNING):
            best = grid, flows, landscape, steps
    if not best:
        return None
    grid, flows, landscape, steps = best
    keys, bins = np.unique(flows.starts), design.walkers // WALKERS_TO_A_BIN // (1 + design.is_wide)
    weights, apart = flows.leaving(keys, flows.weights), grid.sides > 0 and design.is_wide
    back = max(design.effort.slack**-0.5, 0.4)
    allocation = best_allocation(grid, landscape, keys, weights, bins, apart, back)
    epoch = Epoch(grid, allocation, steps, rounds, skipped, survey.reset)
    shots = sum(tally.shots for tally in survey.tallies)
    spent = sum(tally.shot_steps for tally in survey.tallies) / survey.epoch.steps
    length = spent / shots if shots else LONGEST_SHOT
    if survey.epoch.is_damped and design.needs_damping(steps) and length <= LONGEST_SHOT:
        aim = Aim(_densities(grid, landscape), design.walkers / max(3 * length, 20))
        return replace(epoch, is_damped=True, aim=aim)  # whose shots take a quarter of the steps
    return epoch


def _densities(grid: Grid, landscape: Landscape) -> Floats:
    """Of shots, which are aimed at the cells where the committor changes most."""
    cells, size = landscape.keys // KINDS, grid.keys // KINDS
    wanted = landscape.importance**2 * np.where(landscape.keys & INSIDE, 0.1, 1)
    held = np.bincount(cells, landscape.weights, size)
    densities = np.bincount(cells, landscape.weights * wanted, size) / np.maximum(held, 1e-300)
    densities[held == 0] = np.quantile(wanted, 0.75)  # a cell that was never seen has little weight
    return np.asarray(np.maximum(densities / (held @ densities), 0.01))


def flooded(survey: Survey, epoch: Epoch) -> Epoch:
    """The same epoch, for biased walkers."""
    flows, sample = survey.flows_on(epoch.grid), survey.sample
    keys = KINDS * epoch.grid.cells(sample.values[0]) + sample.keys[0] % KINDS
    flooding = Flooding.of(
        epoch.grid, Landscape(regularized(flows)), sample.values[0], keys, sample.weights
    )
    return replace(epoch, flooding=flooding, reset=None)


def _cut(design: Design, survey: Survey, grid: Grid, most: int, margins: bool) -> tuple[Grid, int]:
    """Edges for the grid's axes, so that at most ``most`` cells are in use; and a round's steps.

    The second of two sides is dropped before cells grow wider than a move. Two axes have so few
    cells each that those must be finer on walls, or no walker would climb one.
    """
    before, after = map(grid.places, survey.lesson.values)
    fine, sides = len(grid.axes) - grid.sides, SIDES[: grid.sides]
    rulers = [Ruler(before[n], after[n], grid.period(grid.axes[n].along)) for n in range(fine)]
    steps = _round(design, survey, max(ruler.length for ruler in rulers))
    if margins:  # the walls that exploring walkers climb must not set the pace
        steps = max(steps, min(3 * design.shortest, design.longest))
    if design.learns and not margins:  # a coordinate that is still poor hides part of the slope
        steps = min(steps, survey.epoch.steps)
    count = 120 if fine == 2 else 60 if margins else 200
    if fine == 2:
        for ruler, places in zip(rulers, grid.places(survey.sample.values[0]), strict=True):
            ruler.stretch_walls(places, survey.sample.weights)
    fineness = FINENESS * math.sqrt(survey.epoch.steps / steps)
    for _ in range(30):
        edges = [ruler.edges(fineness, count, margins) for ruler in rulers]
        edges += map(_side_edges, before[fine:], sides)
        axes = tuple(replace(a, edges=cuts) for a, cuts in zip(grid.axes, edges, strict=False))
        cut = replace(grid, axes=axes, sides=len(sides))
        if len(np.unique(cut.cells_at(before[: len(axes)], len(before[0])))) <= most:
            break
        if len(sides) > 1 and fineness < 1.5:
            sides = sides[:-1]
        else:
            fineness *= 0.85
    return cut, steps


def _round(design: Design, survey: Survey, length: float) -> int:
    """A move grows as the root of the steps.

    A steep round adds variance, and is worth it only while resampling costs more than the steps.
    """
    wanted = STEEPNESS * min(10 / survey.epoch.steps, 1) ** 0.2
    growth = min(wanted / max(survey.steepness, 1e-9), length / SHORTEST_RANGE) ** 2
    checks = round(survey.epoch.steps * np.clip(growth, 0.4, 2) / design.interval)
    return int(np.clip(checks * design.interval, design.shortest, design.longest))


def _side_edges(places: Floats, count: int) -> Floats:
    low, high = np.quantile(places, [0.02, 0.98])
    return np.linspace(float(low), float(high), count + 1)[1:-1]
