"""A search, by heating and cooling, for basins that restrained walkers never reach."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers, wrapped
from hpcdyn.colvars.states import State
from hpcdyn.engines.base import Engine
from hpcdyn.engines.biases import Restraint
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.recording import Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers
from hpcdyn.errors import RunError
from hpcdyn.estimators.mixing import features_of
from hpcdyn.sampling.checks import monitored_colvars
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Size

ANNEALED = Size(128, 32, 2)  # walkers in each of two blocks
HOTTEST = Size(40, 3, 2)  # times the job's temperature
ROUNDS = Size(60, 40, 20)  # of annealing
ROUND = 100  # steps
HOLD = Size(2000, 1000, 500)  # steps
INTERVAL = 10  # steps between frames
NEGLIGIBLE = 0.05  # kT: a difference in mean force, times the range


@dataclass(frozen=True, eq=False)
class SpareWalkers:
    """Each is held at its own centre, which lies in one of the caller's numbered regions."""

    walkers: Walkers
    springs: Floats  # in kT, [colvar]
    centres: Floats  # [colvar][walker]
    regions: Integers


@dataclass(frozen=True, eq=False)
class Annealed:
    """Pairs of walkers at random places, of which one has been heated and cooled again."""

    regions: Integers
    means: Floats  # [cold or annealed][feature][pair]
    differ: Flags  # [feature][pair]
    gaps: Floats  # kT by which the annealed one's potential energy is the higher
    matter: Flags  # whether the two differ in their mean force or in their states

    def missed(self, lowest: Floats, highest: Floats, rival: float) -> Flags:
        """The features in which two or more settled outside what was seen, under ``rival`` kT up.

        What was seen reaches from ``lowest`` to ``highest``, which are [feature][region].
        """
        lowest, highest = lowest[:, self.regions], highest[:, self.regions]
        cold, hot = (lowest <= self.means) & (self.means <= highest)
        rivals = self.matter & (self.gaps < rival)
        return np.asarray((cold & ~hot & self.differ & rivals).sum(axis=1) >= 2)


class BasinSearch:
    """Watches the job's other colvars, and a model's other coordinates, while some are ``held``.

    A colvar that never leaves its valley shows in no error and in no test of memory, since all
    walkers agree. So spare walkers are held across the range, heated and cooled. Each has a twin
    that stays cold, and both are then run with the same noise. A colvar in which pairs differ, with
    the same mean force and states, does no harm.

    ``spans`` are the extents of the held colvars. Pairs that end outside ``within`` are dropped.
    """

    def __init__(
        self,
        method: str,
        held: tuple[int, ...],
        spans: Floats,
        setup: Setup,
        within: State | None = None,
    ) -> None:
        self._method, self._held, self._spans, self._within = method, held, spans, within
        self.watched = tuple(number for number in monitored_colvars(setup) if number not in held)
        colvars = [setup.colvars[number] for number in self.watched]
        self.periods = [colvar.period for colvar in colvars]
        self._names = [c.name for c in colvars for _ in range(1 + bool(c.period))]

    def named(self, features: Flags) -> list[str]:
        return list(dict.fromkeys(self._names[place] for place in np.flatnonzero(features)))

    def run(self, session: Session, spare: Callable[[int, int], SpareWalkers]) -> Annealed | None:
        """``spare`` takes the number of a block, and its count of walkers."""
        if not self.watched:
            return None
        engine = session.engine

        def work(block: int) -> list[Floats]:
            try:
                return [self._pairs(engine, spare(block, ANNEALED.of(engine.setup)))]
            except RunError:  # an engine may not survive the heat, which is no fault of the job's
                return []

        key = f"{self._method}.annealing"
        if not (found := session.driver.reduce(key, 2, work, label="Looking for other basins")):
            return None
        rows, count = np.concatenate(found, axis=1), len(self._names)
        rows = rows[:, np.isfinite(rows).all(axis=0)]
        means = rows[3 : 3 + 2 * count].reshape(2, count, rows.shape[1])
        return Annealed(rows[0].astype(int), means, rows[3 + 2 * count :] > 0, rows[1], rows[2] > 0)

    def _pairs(self, engine: Engine, spare: SpareWalkers) -> Floats:
        """A column for each pair, with the rows of Annealed."""
        setup, cold = engine.setup, spare.walkers
        rows = zip(self._held, engine.system.kT * spare.springs, spare.centres, strict=True)
        biases = [Restraint(number, float(spring), centre) for number, spring, centre in rows]
        hot = self._heated_and_cooled(engine, cold, biases)

        states = (*setup.states.values(),)
        record = Record(INTERVAL, self._held + self.watched, states, energies=True)
        quick, steps = setup.dynamics.thermostatted(engine.system), HOLD.of(setup)
        periods = np.array([[setup.colvars[number].period] for number in self._held])
        stream = setup.stream(f"{self._method} twins")
        features, forces, energies, masks, ends = [], [], [], [], []
        for twin in cold, hot:
            walkers = engine.walkers(twin.positions, stream, cold.first)
            engine.run(walkers, 2 * steps, dynamics=quick, biases=biases, checked=False)
            frames = engine.run(
                walkers, steps, dynamics=quick, biases=biases, record=record, checked=False
            )
            held, watched = np.split(frames.values, [len(self._held)], axis=1)
            features.append(features_of(watched.transpose(1, 0, 2), self.periods))
            stretch = wrapped(held - spare.centres, periods).mean(axis=0)
            forces.append(spare.springs[:, None] * stretch)
            energies.append(frames.energies[:, 0].mean(axis=0) / engine.system.kT)
            masks.append(frames.state_mask)
            ends.append(walkers.positions)
        with np.errstate(all="ignore"):
            means, spreads = np.mean(features, axis=2), np.std(features, axis=2).mean(axis=0)
            work = self._spans @ np.abs(forces[1] - forces[0])
            matter = (work > NEGLIGIBLE) | ((masks[0] != masks[1]).mean(axis=0) > 0.5).any(axis=0)
            differ = np.abs(means[1] - means[0]) > 2 * spreads
            pairs = np.vstack([spare.regions, energies[1] - energies[0], matter, *means, differ])
        if self._within is None:
            return pairs
        cold_in, hot_in = (engine.geometry.classify(end, [self._within]) > 0 for end in ends)
        return np.asarray(pairs[:, cold_in & hot_in])

    def _heated_and_cooled(self, engine: Engine, cold: Walkers, biases: list[Restraint]) -> Walkers:
        """Each walker has its own top temperature. Velocities are drawn afresh in each round."""
        setup, system = engine.setup, engine.system
        timestep = setup.dynamics.inertial_timestep(system) / 2
        weak = Dynamics("langevin", timestep, np.full(system.size, 0.1 / (ROUND * timestep)))
        tops = np.geomspace(2, HOTTEST.of(setup), len(cold))
        stream, walkers = setup.stream(f"{self._method} heating"), cold
        for turn, power in enumerate(np.minimum(np.linspace(2, 0, ROUNDS.of(setup)), 1)):
            sound = np.abs(walkers.positions).max(axis=0) < 1e6  # or else it blew up
            positions = np.where(sound, walkers.positions, cold.positions)
            walkers = engine.walkers(positions, stream, cold.first, turn * ROUND)
            walkers.velocities *= tops ** (power / 2)
            engine.run(walkers, ROUND, dynamics=weak, biases=biases, checked=False)
        return walkers
