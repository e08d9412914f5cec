"""Shots that run until they reach a state. A lane whose shot has ended takes the next one."""

from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Bytes, Floats, Integers
from hpcdyn.engines.batches import Record, Walkers
from hpcdyn.engines.engine import Engine
from hpcdyn.engines.setup import Setup
from hpcdyn.methods.ends import Ends
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Molecule

_FEWEST_STEPS, _MOST_FRAMES = 64, 256  # between refills


@dataclass(frozen=True)
class Pace:
    """The steps between looks at the states, and the most looks in a shot."""

    interval: int
    longest: int

    @staticmethod
    def of(name: str, interval: float | None, longest: float | None, setup: Setup) -> "Pace":
        timestep, molecular = setup.dynamics.timestep, isinstance(setup.system, Molecule)
        steps = 10 if molecular else 1
        if interval:
            steps = count_steps(f"{name}.interval", interval, timestep)
        most = 50_000
        if longest:
            most = count_steps(f"{name}.longest", longest, timestep, least=steps)
        return Pace(steps, max(most // steps, 1))


@dataclass(frozen=True, eq=False)
class Leg:
    """What each lane did between refills. ``fates`` is 0 for a shot that reached no state.

    ``positions`` is [frame][coordinate][lane]. A lane's first ``outside`` frames lie in no state.
    """

    tags: Integers
    ended: Integers  # lanes
    fates: Bytes
    ages: Integers  # frames so far, with the one in the state
    outside: Integers
    positions: Floats


class Relay:
    """Its lanes own the random numbers of ``width`` trajectories from ``first`` on."""

    def __init__(
        self, engine: Engine, ends: Ends, interval: int, width: int, stream: int, first: int
    ) -> None:
        self._engine, self._ends, self._interval, self._width = engine, ends, interval, width
        nothing = np.zeros((engine.system.size, 0))
        self._walkers = Walkers(nothing, nothing, stream, first)
        self._books = np.zeros((3, 0), np.int64)  # tag, age, limit
        self._frames_run = self._shots_run = 0
        self._launches = 0

    @property
    def free(self) -> int:
        return self._width - len(self._walkers)

    @property
    def is_idle(self) -> bool:
        return not len(self._walkers)

    def thermal(self, positions: Floats) -> Walkers:
        """Up to ``width`` walkers with fresh momenta."""
        self._launches += 1
        own = self._walkers
        fresh = self._engine.walkers(positions, own.stream, own.first, self._launches)
        if self._engine.setup.dynamics.integrator == "nose-hoover":
            self._engine.run(fresh, 0)  # draws the chains
        return fresh

    def launch(self, shots: Walkers, tags: Integers, limits: Integers | int) -> None:
        """A shot gives up after ``limits`` frames."""
        own = self._walkers
        own.positions = np.hstack([own.positions, shots.positions])
        own.velocities = np.hstack([own.velocities, shots.velocities])
        if shots.chains is not None:
            own.chains = np.hstack(
                [shots.chains[:, :0] if own.chains is None else own.chains, shots.chains]
            )
        self._books = np.hstack([self._books, np.array(np.broadcast_arrays(tags, 0, limits))])

    def advance(self, positions: bool = False) -> Leg:
        """Run for an eighth of a usual shot."""
        own, (tags, ages, limits) = self._walkers, self._books
        usual = self._frames_run / (self._shots_run + len(own))
        count = int(max(min(usual / 8, _MOST_FRAMES), -(-_FEWEST_STEPS // self._interval)))
        record = Record(self._interval, states=self._ends.states, positions=positions)
        frames = self._engine.run(own, count * self._interval, record=record)
        visits = frames.visits[:, 0]
        self._ends.check_apart(visits)
        arrivals = (visits > 0).argmax(axis=0)
        fates = visits[arrivals, np.arange(len(own))] * (ages + arrivals < limits)
        outside = np.where(fates > 0, arrivals, np.minimum(count, limits - ages))
        ages = ages + outside + (fates > 0)
        going = (fates == 0) & (ages < limits)
        self._frames_run += count * len(own)
        self._shots_run += len(own) - int(going.sum())

        self._books = np.array([tags, ages, limits])[:, going]
        own.positions, own.velocities = (
            own.positions.compress(going, 1),
            own.velocities.compress(going, 1),
        )
        own.chains = None if own.chains is None else own.chains.compress(going, 1)
        return Leg(tags, np.flatnonzero(~going), fates, ages, outside, frames.positions)
