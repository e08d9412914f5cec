"""The pilot that tunes a Markov chain, and runs it until a set of walkers is in equilibrium."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import Dynamics, Restraint, floor_of
from hpcdyn.errors import RunError
from hpcdyn.estimators.autocorrelation import correlation_time, late_correlation
from hpcdyn.parallel.records import BlockLayout
from hpcdyn.results import Diagnostic
from hpcdyn.sampling.checks import monitored_colvars
from hpcdyn.sampling.markov import Ensemble, MarkovSampler
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import blocks_of
from hpcdyn.sampling.steering import enter_state, steer_to
from hpcdyn.systems.system import Molecule

LENGTHS = (4, 8, 16, 32, 64, 128, 256, 512)  # of segments, in steps
_RESTART_COST = 20  # what starting a segment costs, in steps
_WARM_UP = 6, 128  # segments, and their length
_MODEL_WIDTH = 128  # walkers in a block of the pilot
_SETTLED = 8  # correlation times that the second half of the pilot should span
_FORGOTTEN = 0.1  # the correlation that may be left at long lags, in a pilot of half that length
_FEWEST_SEGMENTS = 16
_MOST_SEGMENTS = {"molecule": 512, "model": 4096}


@dataclass(frozen=True, eq=False)
class EquilibriumSample:
    """Independent points in equilibrium, and the chain that decorrelates them.

    ``correlation_time`` is the longest among the energy and the monitored colvars, in segments.
    There are ``copies`` times as many points as were watched on their way.
    """

    positions: Floats
    sampler: MarkovSampler
    correlation_time: float
    steps: int  # that each point took
    warnings: tuple[Diagnostic, ...] = ()
    slowest: str = ""  # what has that correlation time
    copies: int = 1

    @property
    def watched(self) -> Floats:
        return np.ascontiguousarray(self.positions[:, : self.positions.shape[1] // self.copies])


def equilibrate(
    session: Session,
    ensemble: Ensemble,
    count: int,
    steps: int | None,
    start: Floats | None = None,
    copies: int = 1,
) -> EquilibriumSample:
    """Run ``count`` walkers for ``steps``, or else until they are in equilibrium.

    The run is doubled until its second half spans eight correlation times of the energy and of
    every monitored colvar. If it ends short of that, it warns. A slow motion that none of these
    shows goes unseen. Walkers come from the system's starting point, or from the points of
    ``start``. For ``copies``, see Equilibrator.
    """
    equilibrator = Equilibrator(session, ensemble, count, start, copies)
    system, dynamics = session.engine.system, session.engine.setup.dynamics
    molecular = isinstance(system, Molecule)
    sampler = MarkovSampler(ensemble, dynamics.thermostatted(system), _WARM_UP[1])
    if steps is None:
        equilibrator.sample(sampler, _WARM_UP[0])
    else:
        sampler = replace(sampler, length=min(_WARM_UP[1], max(1, steps // 16)))
        equilibrator.sample(sampler, 4)

    if floor_of(ensemble.biases) is not None or not molecular:
        sampler = equilibrator.with_metropolis(sampler)
    else:
        sampler = replace(sampler, dynamics=dynamics.thermostatted(system, LENGTHS[-1]))
    if steps is None and sampler.dynamics.integrator == "verlet":
        sampler = equilibrator.with_best_length(sampler)
    elif steps is None:
        sampler = equilibrator.with_longest_length(sampler)
    most = _MOST_SEGMENTS["molecule" if molecular else "model"]
    segments = _FEWEST_SEGMENTS if steps is None else max(4, steps // sampler.length)
    history = equilibrator.sample(sampler, segments)
    while True:
        recent = history[len(history) // 2 :]
        times = [correlation_time(recent[:, row]) for row in range(recent.shape[1])]
        settled = len(recent) >= _SETTLED * max(times)
        if settled or steps is not None or len(history) >= most:
            break
        history = np.concatenate([history, equilibrator.sample(sampler, len(history))])

    warnings, slowest = [], equilibrator.names[int(np.argmax(times))]
    if not has_settled(history, max(times)):
        message = (
            f"The starting points may not be in equilibrium in {ensemble.name}: "
            f"{slowest} had not settled after "
            f"{len(history) * sampler.length:,} steps. Lengthen `equilibration`."
            + " Or narrow the state to one basin."
            * bool(ensemble.state)
        )
        warnings.append(Diagnostic("not-equilibrated", message))
    taken = len(history) * sampler.length
    return EquilibriumSample(
        equilibrator.points(), sampler, max(times), taken, tuple(warnings), slowest, copies
    )


def equilibration_range(count: int, steps: int | None) -> tuple[int, int]:
    """About the fewest and the most steps that equilibrate() takes for a molecule."""
    if steps is not None:
        return count * steps, count * (steps + math.prod(_WARM_UP))
    warm_up, length = math.prod(_WARM_UP), LENGTHS[-1]
    fewest, most = (warm_up + n * length for n in (_FEWEST_SEGMENTS, _MOST_SEGMENTS["molecule"]))
    return count * fewest, count * most


def has_settled(history: Floats, longest: float) -> bool:
    """Whether walkers, as [segment][row][walker], have forgotten where they started.

    ``longest`` is the longest correlation time in the second half. It is long both where a motion
    is slow and where some walkers are stuck apart. A slow motion is harmless if the whole run is
    still eight such times long, so the correlation that is left at long lags tells the two apart.
    """
    spanned = (len(history) - len(history) // 2) / longest
    if spanned >= _SETTLED or spanned < _SETTLED / 2:
        return spanned >= _SETTLED
    rows = history[len(history) // 4 :].transpose(1, 0, 2)
    return all(abs(late_correlation(row)) < _FORGOTTEN for row in rows)


class Equilibrator:
    """Walkers whose blocks the ranks advance. Every rank holds the ``count`` that are watched.

    There are ``copies`` of each, which part under their own noise. The others stay with their
    blocks until points() is called, so a larger pilot sends no more, and passes the same tests.
    """

    def __init__(
        self,
        session: Session,
        ensemble: Ensemble,
        count: int,
        start: Floats | None = None,
        copies: int = 1,
    ) -> None:
        self._driver, self._engine = session.driver, session.engine
        setup = session.engine.setup
        width = session.engine.width if isinstance(setup.system, Molecule) else _MODEL_WIDTH
        self._blocks, self._copies = blocks_of(count, width), copies
        self._stream = setup.stream(f"pilot {ensemble.name}")
        self._turn = 0
        self._passed = 1.0
        self._monitored = monitored_colvars(setup)
        colvars = [setup.colvars[number] for number in self._monitored]
        self.names = ["the energy", *(c.name for c in colvars for _ in range(1 + bool(c.period)))]
        found = self._enter(ensemble, count) if start is None else start
        self._start = np.ascontiguousarray(found[:, np.arange(count * copies) % found.shape[1]])
        self.positions = np.ascontiguousarray(self._start[:, :count])
        self._all = blocks_of(count * copies, width)

    def points(self) -> Floats:
        """Of all the copies, the watched first."""
        if self._copies == 1:
            return self.positions
        held, first = self._driver.block_states, len(self._blocks)
        others = self._driver.reduce(
            "equilibration.points",
            len(self._all),
            lambda block: [held.pop(block)] if block >= first else [],
            stateful=True,
        )
        return np.hstack([self.positions, *others])

    def sample(self, sampler: MarkovSampler, segments: int, colvars: Sequence[int] = ()) -> Floats:
        """Advance them. Returns the colvars, or what is monitored, as [segment][row][walker]."""
        monitor = (
            partial(self._engine.geometry.measure, colvars=colvars) if colvars else self._monitor
        )
        every = math.ceil(segments / 4096)

        def work(block: int) -> list[tuple[Floats, Floats, float]]:
            members, held = self._all[block], self._driver.block_states
            is_watched = block < len(self._blocks)
            if is_watched:
                positions = self.positions[:, members].copy()
            else:
                positions = held[block] if self._turn else self._start[:, members].copy()
            history, passed = [], 0.0
            for turn in range(self._turn, self._turn + segments):
                passed += sampler.move(self._engine, positions, self._stream, members[0], turn)
                history += [monitor(positions)] if is_watched and turn % every == 0 else []
            if is_watched:
                return [(positions, np.array(history), passed / segments)]
            held[block] = positions
            return []

        parts = self._driver.reduce(
            "equilibration",
            len(self._all),
            work,
            label="Equilibrating",
            steps=segments * sampler.length * self._start.shape[1],
            layout=BlockLayout(self._blocks),
            stateful=self._copies > 1,
        )
        positions, histories, passed = zip(*parts, strict=True)
        self._turn += segments
        self._passed = float(np.mean(passed))
        self.positions = np.hstack(positions)
        return np.repeat(np.concatenate(histories, axis=2), every, axis=0)

    def with_metropolis(self, sampler: MarkovSampler) -> MarkovSampler:
        """Halve the time step until most segments pass their test."""
        timestep = sampler.dynamics.timestep
        for _ in range(8):
            sampler = replace(sampler, dynamics=Dynamics("verlet", timestep))
            self.sample(sampler, 2)
            if self._passed > 0.5:
                break
            timestep /= 2
        return sampler

    def with_best_length(self, sampler: MarkovSampler) -> MarkovSampler:
        """The segment length with the largest mean square move per step of cost.

        Each monitored quantity has its own best length, and the longest of those is taken.
        """
        before = self._driver.on_root(lambda: self._monitor(self.positions))
        gains = []
        for length in LENGTHS:
            seen = np.concatenate([before[None], self.sample(replace(sampler, length=length), 2)])
            gains.append(np.square(np.diff(seen, axis=0)).mean((0, 2)) / (length + _RESTART_COST))
            before = seen[-1]
        return replace(sampler, length=LENGTHS[np.argmax(gains, axis=0).max()])

    def with_longest_length(self, sampler: MarkovSampler) -> MarkovSampler:
        """The longest segment length at which most segments end in the state.

        Redrawing momenta acts as a friction on a molecule's slow motions, so long segments are
        better, although a short trial would not show it.
        """
        for length in LENGTHS[::-1]:
            sampler = replace(sampler, length=length)
            if not sampler.ensemble.state:
                break
            energies = self.sample(sampler, 5)[:, 0]
            if np.mean(np.abs(np.diff(energies, axis=0)) > 1e-3) > 0.5:
                break
        return sampler

    def _monitor(self, positions: Floats) -> Floats:
        rows = [self._engine.evaluate(positions)[0]]
        values = self._engine.geometry.measure(positions, self._monitored)
        for number, row in zip(self._monitored, np.nan_to_num(values), strict=True):
            if period := self._engine.setup.colvars[number].period:
                rows += [np.cos(2 * np.pi * row / period), np.sin(2 * np.pi * row / period)]
            else:
                rows.append(row)
        return np.array(rows)

    def _enter(self, ensemble: Ensemble, count: int) -> Floats:
        engine, stream = self._engine, self._engine.setup.stream(f"enter {ensemble.name}")

        def work(block: int) -> Floats:
            members = self._blocks[block]
            if ensemble.state:
                return enter_state(engine, ensemble.state, len(members), stream, members[0])
            start = engine.geometry.constrained(engine.system.copies(len(members)))
            walkers = engine.walkers(start, stream, members[0])
            if held := [bias for bias in ensemble.biases if isinstance(bias, Restraint)]:
                widths = np.sqrt([engine.system.kT / bias.spring for bias in held])
                centres = np.ravel([bias.centres for bias in held])
                steer_to(engine, walkers, [bias.colvar for bias in held], centres, widths)
            return walkers.positions

        found = np.hstack(
            self._driver.gather(
                "equilibration.enter", len(self._blocks), work, layout=BlockLayout(self._blocks)
            )
        )
        if not found.shape[1]:
            raise RunError(
                f"No walker could be steered into states.{ensemble.name}. Check that its ranges "
                "can be met, or start the system inside it."
            )
        return found
