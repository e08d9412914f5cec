"""The directions along which cells are cut: first a guess from the states, then the committor."""

import math
from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.colvars.states import Range
from hpcdyn.estimators.basis import Basis
from hpcdyn.estimators.coordinates import Steps, refined, regression, slowest_across
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.survey import Survey

_BUMPS = 48


def guided_grid(design: Design, survey: Survey, sides: int) -> Grid:
    """Along the guides, if they are few; else along the line from one state to the other in them.

    A single axis is joined by some of the slowest motions across it, in case the way leads round.
    """
    grid, guides = Grid(design.basis), design.guides
    if not design.learns or (len(guides) == 2 and design.is_roomy):
        return grid.along(*guides)
    line = _line(design, survey.lesson.values)
    across = slowest_across(line, survey.steps(design.basis), sides) if sides else ()
    return replace(grid.along(line if len(guides) > 1 else guides[0], *across), sides=len(across))


def learned_grid(design: Design, survey: Survey) -> Grid:
    """Along the committor, and the two slowest motions across it."""
    basis, direction, steps = fitted_committor(design, survey)
    across = slowest_across(direction, steps, 2)
    return replace(Grid(basis).along(direction, *across), sides=len(across), is_learned=True)


def fitted_committor(design: Design, survey: Survey) -> tuple[Basis, Floats, Steps]:
    """A basis, the committor's direction in it, and the steps to which that was fitted."""
    grid = survey.epoch.grid
    basis, direction = (
        (grid.basis, grid.axes[0].along) if grid.is_learned else _first_fit(design, survey)
    )
    steps = survey.steps(basis)
    return basis, refined(np.asarray(direction), steps), steps


def _first_fit(design: Design, survey: Survey) -> tuple[Basis, Floats]:
    """A basis, and the direction in it that best ranks the cells as their committor does.

    The rank counts each cell by the walkers that it deserves, so it grows evenly along a path.
    """
    values, keys = survey.lesson.values, survey.lesson.keys[0]
    basis, landscape = design.basis, survey.landscape
    if len(design.guides) == 2:  # a way can wind only in two
        scales = np.sqrt((_moves(design, values) ** 2).mean(axis=1)) + 1e-30
        some = values[0, :, :: max(len(keys) // 2000, 1)]
        basis = basis.with_bumps(np.array(design.guides), some, scales, _BUMPS)
    shares = landscape.weights * landscape.importance
    levels, members = np.unique(landscape.progress, return_inverse=True)
    held = np.bincount(members, shares, len(levels)) / shares.sum()
    ranks = landscape.at(keys, (np.cumsum(held) - held / 2)[members])
    cells = landscape.at(keys, np.arange(1.0, len(shares) + 1)).astype(int)
    weights = landscape.at(keys, shares / shares.sum()) / np.bincount(cells)[cells]
    weights += 0.1 * (cells > 0) / len(keys)
    terms = survey.steps(basis).before
    return basis, regression(terms, ranks, weights, 1e-3)


def _moves(design: Design, values: Floats) -> Floats:
    return wrapped((values[1] - values[0]).astype(float), design.basis.periods[:, None])


def _line(design: Design, values: Floats) -> Floats:
    """Each guide counts in units of its move in a round."""
    basis, usual = design.basis, np.median(values[0], axis=1).astype(float)
    ends = np.repeat(usual[:, None], 2, axis=1)
    for side, state in enumerate(design.states):
        for part in (part for part in state.ranges if part.colvar in design.features):
            place = design.features.index(part.colvar)
            ends[place, side] = _point_in(part, usual[place])
    terms = basis.expand(ends)
    speeds = math.tau / np.where(basis.periods, basis.periods, math.tau)
    moves = (_moves(design, values) ** 2).mean(axis=1) * speeds**2 + 1e-30
    line = (terms[:, 1] - terms[:, 0]) / moves[basis.owners]
    if not line.any():  # the states touch
        line[basis.owners == design.guides[0]] = 1
    return np.asarray(line / np.abs(line).max())


def _point_in(part: Range, usual: float) -> float:
    if math.isfinite(part.low + part.high):
        return (part.low + part.high) / 2
    return part.low if math.isfinite(part.low) else part.high if math.isfinite(part.high) else usual
