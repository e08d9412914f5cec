"""A first free energy along a coordinate, from the mean force on a spring that is drawn along."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.batches import Record, Restraint
from hpcdyn.engines.engine import Engine
from hpcdyn.errors import RunError
from hpcdyn.methods.barriers.profile import Profile
from hpcdyn.methods.method import Session
from hpcdyn.methods.steering import stiffest_spring
from hpcdyn.systems.system import Molecule

CELLS = {"line": 48, "circle": 72}
CEILING = 250.0  # kT, past which a way counts as closed
SPRING = 2.0  # kT over a cell's width squared
DWELL = 24  # the time in a cell, over that in which thermal motion would cross it


@dataclass(frozen=True, eq=False)
class Leg:
    """The rise in kT over each cell, NaN where it was not reached; and points on the way."""

    rises: Floats
    points: Floats


def scan(
    session: Session,
    number: int,
    ends: tuple[Floats, Floats],
    places: tuple[float, float],
    gaps: tuple[tuple[float, float], ...],
) -> tuple[Profile, Floats] | None:
    """The profile and points all along it, unless every way is closed.

    ``ends`` are points in the two states, whose middles are at ``places``. Each way is drawn from
    both ends. That cancels the drag, and seeds both sides of any slow variable that is hidden.
    """
    engine = session.engine
    colvar, (home, goal) = engine.setup.colvars[number], places
    if colvar.period:
        step = colvar.period / CELLS["circle"]
        upward = int(np.clip(round((goal - home) / step), 1, CELLS["circle"] - 1))
        arcs = [(step, upward), (-step, CELLS["circle"] - upward)]
    else:
        step = (goal - home) / CELLS["line"]
        arcs = [(step, CELLS["line"])]
    slopes = engine.weighted_gradient(np.hstack(ends), number)
    speed = float(np.sqrt(engine.system.kT * np.square(slopes).sum(axis=0).mean()))

    def work(block: int) -> Leg:
        (step, cells), back = arcs[block // 2], block % 2
        start, way = (home + step * cells, -step) if back else (home, step)
        return _draw(engine, number, ends[back], start, way, cells, speed, block, CEILING)

    legs = session.driver.gather(2 * len(arcs), work, label=f"Scanning {colvar.name}")
    rises = []
    for out, back in zip(legs[::2], legs[1::2], strict=True):
        both = out.rises, -back.rises[::-1]
        rises.append((np.fmin(*both) + np.fmax(*both)) / 2)
    totals = [rise.sum() for rise in rises if np.cumsum(rise).max() < CEILING]
    if not totals:
        return None
    curves = [_integrated(rise, float(np.mean(totals))) for rise in rises]
    energies = np.concatenate([curves[0], curves[1][-2:0:-1]]) if colvar.period else curves[0]
    grid = home + step * np.arange(len(energies))
    order = np.argsort(grid)
    profile = Profile(number, colvar, grid[order], energies[order], home, goal, gaps, speed)
    points = np.hstack([leg.points for leg in legs])
    heights = profile.spline.at(engine.measure(points, [number])[0])
    return profile, points[:, heights <= max(profile.levelled().max() + 1, heights.min())]


def with_far_side(session: Session, profile: Profile, home: Floats) -> Profile:
    """Extended behind the reactant's well, until that wall is as high as the barrier."""
    if profile.colvar.period:
        return profile
    step = np.copysign(profile.spacing, profile.home - profile.goal)
    arguments = profile.number, home, profile.home, step, CELLS["line"], profile.speed, 4
    leg = session.driver.on_root(lambda: _draw(session.engine, *arguments, profile.barrier + 2))
    rises = np.cumsum(leg.rises[np.isfinite(leg.rises)])
    grid = np.append(profile.grid, profile.home + step * np.arange(1, len(rises) + 1))
    energies = np.append(profile.energies, profile.energies[0 if step < 0 else -1] + rises)
    return replace(profile, grid=np.sort(grid), energies=energies[np.argsort(grid)])


def _draw(
    engine: Engine,
    number: int,
    points: Floats,
    start: float,
    step: float,
    cells: int,
    speed: float,
    leg: int,
    ceiling: float,
) -> Leg:
    setup, system, kT = engine.setup, engine.system, engine.system.kT
    colvar, molecular = setup.colvars[number], isinstance(system, Molecule)
    count = 2 if setup.engine == "openmm" else 16 if molecular else 128
    timestep = setup.dynamics.inertial_timestep(system)
    crossing = abs(step) / speed / timestep  # in steps
    steps = 10 * int(np.clip(DWELL * crossing / 10, 50 if molecular else 10, 500))
    memory = max(steps / (DWELL / 2), 200 if molecular else 0)
    dynamics = setup.dynamics.thermostatted(system, memory)
    drag = step**2 / (memory * steps * (speed * timestep) ** 2)
    chosen = points[:, np.arange(count) % points.shape[1]]
    walkers = engine.walkers(chosen, setup.stream(f"scan {colvar.name}"), leg * count)
    spring = min(SPRING * kT / step**2, stiffest_spring(engine, chosen, number, timestep))

    def hold(centres: Floats | float, move: Floats | float) -> tuple[Floats, float]:
        held = Restraint(number, spring, centres, move / (steps * timestep))
        record = Record(steps // 10, (number,))
        frames = engine.run(walkers, steps, dynamics=dynamics, biases=[held], record=record)
        return frames.values[:, 0], float(frames.work.mean()) / kT

    offsets = colvar.difference(engine.measure(chosen, [number])[0], start)
    places, rises, kept = [], [], [chosen[:, :1]]
    try:
        hold(start + offsets, -offsets)
        hold(start, 0.0)
        for cell in range(cells):
            values, work = hold(start + step * cell, step)
            middle = start + step * (cell + 0.5)
            places.append(cell + colvar.difference(values, middle).mean() / step)
            rises.append(work - drag)
            kept.append(walkers.positions[:, [cell % count]])
            if np.trapezoid(rises, places) > ceiling or sum(rises) > 2 * CEILING:
                break
    except RunError:  # the spring strains against a wall
        pass
    if not places:
        return Leg(np.full(cells, np.nan), kept[0])
    beyond = rises[-1] if len(places) == cells else np.nan
    order = np.argsort(places)
    found = np.interp(
        np.arange(cells), np.array(places)[order], np.array(rises)[order], right=beyond
    )
    return Leg(found, np.hstack(kept))


def _integrated(rises: Floats, total: float) -> Floats:
    """From 0 to ``total``. Across a closed way, from each end as far as it is known."""
    ahead = np.append(0, np.cumsum(rises))
    if ahead.max() < CEILING:
        return np.asarray(ahead + np.linspace(0, total - ahead[-1], len(ahead)))
    behind = total - np.append(np.cumsum(rises[::-1])[::-1], 0)
    return np.asarray(np.fmin(np.fmax(ahead, behind), CEILING))
