"""Markov chains of transition paths of free length, by two-way shooting with fresh momenta.

A path is its frames between the two states. A shot from one of the n frames of the old path that
joins the states in m frames is accepted with the chance min(1, n / m).
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.batches import Walkers
from hpcdyn.engines.engine import Engine
from hpcdyn.estimators.transitions import PRODUCT, REACTANT
from hpcdyn.methods.ends import Ends
from hpcdyn.methods.relay import Leg, Pace, Relay

TRIES = 300  # for a first path, before a chain borrows one


@dataclass(frozen=True, eq=False)
class Seeds:
    """Points near the barrier, from which first paths are shot, and the chance of each."""

    positions: Floats
    chances: Floats


@dataclass(eq=False)
class Chain:
    """``path`` is [frame][coordinate]. The first three lists have an entry for each move."""

    path: Floats | None = None
    tries: int = 0
    accepted: list[bool] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    middles: list[Floats] = field(default_factory=list)
    kept: list[Floats] = field(default_factory=list)
    too_long: int = 0
    # The move under way:
    point: Floats = field(default_factory=lambda: np.zeros(0))
    allowed: int = 0
    halves: tuple[list[Floats], list[Floats]] = ([], [])
    fates: list[int] = field(default_factory=list)


class Chains:
    """One block's chains. Each waits for its own two shots alone, so the lanes stay full."""

    def __init__(
        self, engine: Engine, ends: Ends, pace: Pace, seeds: Seeds, members: range
    ) -> None:
        self.members = [Chain() for _ in members]
        self._pace, self._seeds = pace, seeds
        stream = engine.setup.stream("paths")
        self._random = np.random.default_rng([stream, members[0]])
        width = max(len(members), 2)
        self._relay = Relay(engine, ends, pace.interval, width, stream, 2 * members[0])
        self._waiting: deque[int] = deque(range(len(members)))

    def run(self, moves: int, keep: set[int]) -> bool:
        """Keeps the path after the moves in ``keep``. False if no chain found a first path."""
        while self._waiting or not self._relay.is_idle:
            self._launch()
            for number in self._collect(self._relay.advance(positions=True)):
                chain = self.members[number]
                self._judge(chain, keep)
                if chain.path is None and chain.tries >= TRIES:
                    found = [other.path for other in self.members if other.path is not None]
                    if not found:
                        return False
                    chain.path = found[number % len(found)]
                if len(chain.lengths) < moves:
                    self._waiting.append(number)
        return True

    def _launch(self) -> None:
        numbers = [
            self._waiting.popleft() for _ in range(min(self._relay.free // 2, len(self._waiting)))
        ]
        if not numbers:
            return
        chains, random, seeds = [self.members[n] for n in numbers], self._random, self._seeds
        for chain in chains:
            chain.halves, chain.fates, chain.allowed = ([], []), [-1, -1], 2 * self._pace.longest
            if chain.path is None:
                chain.point = seeds.positions[:, random.choice(len(seeds.chances), p=seeds.chances)]
            else:
                chain.point = chain.path[random.integers(len(chain.path))]
                chain.allowed = int(min(len(chain.path) / (1 - random.random()), chain.allowed))
        ahead = self._relay.thermal(np.column_stack([chain.point for chain in chains]))
        behind = Walkers(ahead.positions, -ahead.velocities, 0, 0)
        behind.chains = None if ahead.chains is None else -ahead.chains
        limits = np.minimum([chain.allowed for chain in chains], self._pace.longest)
        for way, shots in enumerate((behind, ahead)):
            self._relay.launch(shots, 2 * np.array(numbers) + way, limits)

    def _collect(self, leg: Leg) -> list[int]:
        """The chains whose two shots have now ended."""
        for lane, tag in enumerate(leg.tags):
            frames = leg.positions[: leg.outside[lane], :, lane].copy()
            self.members[tag // 2].halves[tag % 2].append(frames)
        finished = []
        for lane in leg.ended:
            number, way = divmod(int(leg.tags[lane]), 2)
            chain = self.members[number]
            chain.fates[way] = int(leg.fates[lane])
            chain.too_long += not leg.fates[lane] and leg.ages[lane] >= self._pace.longest
            if min(chain.fates) >= 0:
                finished.append(number)
        return finished

    def _judge(self, chain: Chain, keep: set[int]) -> None:
        behind, ahead = (np.concatenate(half) for half in chain.halves)
        joins = sorted(chain.fates) == [REACTANT, PRODUCT]
        accepted = joins and len(behind) + 1 + len(ahead) <= chain.allowed
        searching = chain.path is None
        if accepted:  # a path reversed is as likely
            path = np.concatenate([behind[::-1], chain.point[None], ahead])
            chain.path = path if chain.fates[0] == REACTANT else path[::-1]
        if searching or chain.path is None:
            chain.tries += 1
            return
        if len(chain.lengths) in keep:
            chain.kept.append(chain.path)
        chain.accepted.append(accepted)
        chain.lengths.append(len(chain.path))
        chain.middles.append(chain.path[len(chain.path) // 2].copy())
