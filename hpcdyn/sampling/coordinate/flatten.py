"""Corrects a profile until walkers under its bias spread evenly from one state to the other."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hpcdyn.arrays import Floats
from hpcdyn.colvars.states import Range, State
from hpcdyn.sampling.coordinate.profile import PilotProfile
from hpcdyn.sampling.equilibration import (
    LENGTHS,
    Equilibrator,
    EquilibriumSample,
    equilibrate,
    equilibration_range,
)
from hpcdyn.sampling.markov import Ensemble
from hpcdyn.sampling.session import Session
from hpcdyn.systems.system import Molecule

ROUNDS = (32, 32, 32, 32, 64, 64, 64, 64, 128, 128, 256)  # segments
LARGEST_CORRECTION = 4.0  # kT, in one round
FLAT = 0.8  # kT
SHORTEST = 256  # steps in a molecule's segment


def flatten(
    session: Session, profile: PilotProfile, in_reactant: EquilibriumSample, points: Floats
) -> tuple[PilotProfile, EquilibriumSample]:
    """The corrected profile, and walkers from ``points`` in equilibrium under its bias.

    In each round, walkers sample under the bias -F, and their density rho gives the next profile,
    F - log rho, in kT. The rounds stop when the correction varies by less than FLAT.
    """
    engine, count, copies = session.engine, in_reactant.watched.shape[1], in_reactant.copies
    crossing = profile.spacing / profile.speed / in_reactant.sampler.dynamics.timestep
    length = int(np.clip(12 * crossing, LENGTHS[2], LENGTHS[-1]))
    if isinstance(engine.system, Molecule):
        length = max(length, SHORTEST)
    ensemble = _ensemble(profile, engine.system.kT, "corrected")
    if ensemble.state:
        points = points[:, engine.geometry.classify(points, [ensemble.state]) > 0]
    chosen = np.linspace(0, points.shape[1] - 1, count).round().astype(int)
    equilibrator = Equilibrator(session, ensemble, count, points[:, chosen], copies)
    for segments in ROUNDS:
        ensemble = _ensemble(profile, engine.system.kT, "corrected")
        sampler = replace(in_reactant.sampler, ensemble=ensemble, length=length)
        values = equilibrator.sample(sampler, segments, [profile.number])[:, 0]
        filled = profile.levelled()
        profile = replace(profile, energies=filled + _unevenness(profile, values))
        if np.ptp(profile.levelled() - filled) < FLAT:
            break
    ensemble = _ensemble(profile, engine.system.kT, "flattened")
    return profile, equilibrate(session, ensemble, count, None, equilibrator.points(), copies)


def flattening_range(count: int) -> tuple[int, int]:
    """About the fewest and the most steps that flatten() takes for a molecule."""
    fewest, most = equilibration_range(count, None)
    return fewest + count * ROUNDS[0] * SHORTEST, most + count * sum(ROUNDS) * LENGTHS[-1]


def _ensemble(profile: PilotProfile, kT: float, stage: str) -> Ensemble:
    """The ensemble under the profile's bias. On a line, it ends just past the product's middle."""
    fence = None
    if not profile.colvar.period:
        way = np.sign(profile.product - profile.reactant)
        low, high = sorted([-way * np.inf, profile.product + way * profile.spacing / 2])
        fence = State("fence", (Range(profile.number, low, high, 0.0),))
    name = f"the {stage} profile of {profile.colvar.name}"
    return Ensemble(name, fence, biases=(profile.flattening(kT),))


def _unevenness(profile: PilotProfile, values: Floats) -> Floats:
    """Minus the log of the density at each grid point, from series shaped [segment][walker].

    It is the stationary density of the moves between cells, which settles long before the
    histogram does.
    """
    cells, period = len(profile.grid), profile.colvar.period
    places = np.rint((profile.unwrapped(values) - profile.grid[0]) / profile.spacing).astype(int)
    size = cells if period else cells + 2  # with a cell for each outside
    places = places % cells if period else np.clip(places + 1, 0, size - 1)
    moves = np.bincount((places[:-1] * size + places[1:]).ravel(), minlength=size**2)
    neighbours = np.roll(np.eye(size), 1, axis=1) if period else np.eye(size, k=1)
    counts = moves.reshape(size, size) + 0.25 * (neighbours + neighbours.T)
    balance = (counts / counts.sum(axis=1, keepdims=True)).T - np.eye(size)
    balance[0] = 1
    density = np.linalg.solve(balance, np.eye(size)[0])[slice(None) if period else slice(1, -1)]
    density = gaussian_filter1d(density, 1.0, mode="wrap" if period else "nearest")
    return np.asarray(-np.log(np.maximum(density / density.max(), np.exp(-LARGEST_CORRECTION))))
