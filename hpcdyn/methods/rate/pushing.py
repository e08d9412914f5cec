"""The push for trajectories with Onsager-Machlup weights (MacFadyen 2005, Eq. 25)."""

from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.batches import Push
from hpcdyn.engines.engine import Engine
from hpcdyn.estimators.weights import effective_count
from hpcdyn.methods.barriers.profile import Profile
from hpcdyn.methods.method import Session
from hpcdyn.methods.rate.forward import Forward
from hpcdyn.methods.shooting import Layout

STRENGTHS = (1.0, 0.7, 0.4, 0.2)


def with_push(
    session: Session,
    plain: Forward,
    profile: Profile,
    points: Floats,
    reacted: float,
    strength: float | None,
) -> tuple[Forward, float]:
    """The scheme under a push, and its strength: the one given, or the best in a short trial.

    A weaker push is better where the coordinate is only part of the truth.
    """
    engine = session.engine
    layout = replace(Layout.of(engine.setup, None), depth=2)

    def pushed(strength: float) -> Forward:
        push = design_push(engine, profile, points, reacted, strength)
        return replace(plain, dynamics=replace(engine.setup.dynamics, push=push))

    def variance(strength: float) -> float:
        last = layout.blocks - 1  # the run itself never gets this far
        blocks = range(last - max(layout.first_round // 2, 1), last)
        trial = replace(pushed(strength), layout=layout)
        tally = trial.sample(session, blocks, f"Trying a push of {strength:g}").tally
        arrivals = effective_count(*tally.arrivals[1:].sum(axis=1))
        return 1 / max(arrivals, 0.5) + 1 / effective_count(tally.weights.sum(), tally.squares)

    strength = strength or min(STRENGTHS, key=variance)
    return pushed(strength), strength


def design_push(
    engine: Engine, profile: Profile, points: Floats, reacted: float, strength: float
) -> Push:
    """The force 2 kT grad log u makes all paths that arrive weigh alike, if u is their chance.

    Here u is the profile's committor, plus the share ``reacted`` that would arrive in a run
    anyway. With inertia the committor is read a little ahead, where Kramers' theory puts it.
    """
    energies, dynamics = profile.levelled(), engine.setup.dynamics
    closed = np.append(energies, energies[0]) if profile.colvar.period else energies
    resistances = np.exp((closed[1:] + closed[:-1]) / 2 - energies.max())
    if profile.colvar.period:
        goal = int(
            np.clip(round((profile.goal - profile.home) / profile.spacing), 1, len(energies) - 1)
        )
        upward, downward = _committor(resistances[:goal]), _committor(resistances[: goal - 1 : -1])
        committor = np.concatenate([upward, downward[-2:0:-1]])
    elif profile.goal > profile.home:
        committor = _committor(resistances)
    else:
        committor = _committor(resistances[::-1])[::-1]

    lookahead = 0.0
    if dynamics.friction is not None:
        squares = np.square(engine.weighted_gradient(points, profile.number)).sum(axis=1)
        friction = dynamics.friction @ squares / squares.sum()
        frequency = profile.speed / min(profile.tops, key=lambda top: top.height).width
        lookahead = 1 / (friction / 2 + np.hypot(friction / 2, frequency))
    table = 2 * strength * engine.system.kT * np.log(committor + reacted)
    return Push(profile.number, profile.table(table), float(lookahead))


def _committor(resistances: Floats) -> Floats:
    return np.asarray(np.append(0, np.cumsum(resistances)) / resistances.sum())
