"""What the later stages need to know of the change: its colvars, basins and channels."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from hpcdyn.arrays import Floats, wrapped
from hpcdyn.colvars.colvar import Colvar, Fitted
from hpcdyn.colvars.internal import atoms_of, in_words, shape_colvars
from hpcdyn.colvars.states import State, StatePair
from hpcdyn.engines import Engine, start_engine
from hpcdyn.errors import RunError
from hpcdyn.estimators.mean_forces import independence
from hpcdyn.job.study.basins import mean_and_width, settle
from hpcdyn.job.study.channels import (
    Channel,
    ReactiveTrajectory,
    by_crossing,
    by_direction,
    read_transitions,
)
from hpcdyn.results import Result
from hpcdyn.sampling.steering import enter_state
from hpcdyn.systems.system import Model, Molecule

MOST_CHOSEN = 4
DECIDING = 0.15  # share of the committor's motion
CHANGING, SEPARATING = 1.0, 1.5  # distances between the basins, over the sum of their widths
FREE = 0.4  # of a colvar's spread, that a fit to the others must leave
INDEPENDENT = 0.15  # the least eigenvalue of the colvars' normalised mobility


class Route:
    """The colvars of the path are taken in this order, each only if it can move independently of
    those before it all along the way:

    1. the job's own that decide the committor, or that differ between the basins;
    2. the candidates of the rate's stage that decide the committor, unless two colvars are
       chosen already and they follow from those;
    3. while there are under two, a molecule's dihedrals that differ between the basins;
    4. while there are under two, the job's RMSDs, each of which is the same in many directions.

    A model with few coordinates takes them all, since its path is then exact. Colvars are known by
    their numbers in ``colvars``, where the candidates follow the job's own.
    """

    def __init__(
        self, engine: Engine, states: StatePair, rate: Result | None, given: list[int] | None
    ) -> None:
        setup, self.states, self.rate = engine.setup, states, rate
        self.system, self.own = setup.system, len(setup.colvars)
        self.colvars, self.shares = _candidates(engine, rate)
        self.periods = np.array([colvar.period for colvar in self.colvars])
        members = replace(setup.colvars, members=tuple(self.colvars))
        self._engine = start_engine(replace(setup, colvars=members))
        self._engine.report_steps = engine.report_steps
        self._frames: list[Floats] = []
        transitions = []
        if rate and "configurations" in rate.arrays:
            transitions = read_transitions(rate, self._measure(rate.arrays["configurations"].T))
        self.whole = self._channel(transitions)
        self.channels = self._sorted(transitions)
        self.separations = np.max([c.separations(self.periods) for c in self.channels], axis=0)
        self.numbers = given or self._choose()

    @property
    def is_exact(self) -> bool:
        """Whether the path's colvars are all the coordinates of a model."""
        return isinstance(self.system, Model) and sorted(self.numbers) == [*range(self.system.size)]

    @cached_property
    def coordinate(self) -> int | None:
        """The one colvar that best leads from one state to the other, if any separates them.

        An RMSD from one state is the last choice, since it also grows on ways that lead nowhere.
        """
        if (shared := self._shared) is not None:
            return shared
        known = dict.fromkeys([*self.numbers, *range(self.own)])
        separating = [n for n in known if self.separations[n] > SEPARATING]
        directed = [n for n in separating if not _is_rmsd(self.colvars[n])]
        return max(directed or separating, key=self._merit, default=None)

    @cached_property
    def ranked(self) -> list[int]:
        """The path's colvars, with those first that differ between the basins."""
        return sorted(self.numbers, key=self._merit, reverse=True)

    def extent(self, number: int) -> tuple[float, float] | None:
        """The range of a colvar that holds both basins and the ways between; or its period."""
        period, everything = self.periods[number], [self.whole, *self.channels]
        rows = [basin for channel in everything for basin in channel.basins]
        rows += [each.values for each in self.whole.transitions]
        values = np.sort(np.concatenate([row[:, number] for row in rows]))
        if period:
            gaps = np.diff(values, append=values[0] + period)
            if gaps.max() < period / 2:
                return None
            values = values + period * (values < values[(gaps.argmax() + 1) % len(values)])
        centres, widths = self.basins[:, :, number]
        below, above = widths[np.argsort(centres)] if not period else [widths.max()] * 2
        low, high = values.min() - below, values.max() + above
        is_length = self.colvars[number].unit == "nm" and values.min() > 0
        return (max(low, values.min() / 2) if is_length else low), high

    @cached_property
    def basins(self) -> Floats:
        """[mean or width][state][colvar]."""
        return np.array([mean_and_width(b, self.periods) for b in self.whole.basins]).swapaxes(0, 1)

    def share_of(self, channel: Channel) -> tuple[float, float] | None:
        """The share of the transitions, with its error, that the rate's stage found for the
        channel whose transition states lie nearest."""
        rate, group = self.rate, "transition_states"
        if not (rate and channel.transitions and f"{group}/channel" in rate.arrays):
            return None
        values = self._measure(rate.arrays[f"{group}/positions"].T)
        crossings = np.array([each.values[each.middle] for each in channel.transitions])
        offsets = wrapped(values[:, None] - crossings, self.periods) / self._widths
        nearest = np.square(offsets[..., self.numbers]).sum(axis=(1, 2)).argmin()
        place, shares = int(rate.arrays[f"{group}/channel"][nearest]) - 1, rate["channel_share"]
        return float(shares.value[place]), float(shares.error[place])

    @cached_property
    def _shared(self) -> int | None:
        """The colvar that alone defines both states, if there is one."""
        used = {part.colvar for state in self.states for part in state.ranges}
        return used.pop() if len(used) == 1 else None

    @property
    def _widths(self) -> Floats:
        return np.asarray(self.basins[1].sum(axis=0) + 1e-300)

    def _merit(self, number: int) -> tuple[bool, float, float]:
        separation = float(self.separations[number])
        return separation > CHANGING, self.shares[number], separation

    def _measure(self, positions: Floats) -> Floats:
        return self._engine.geometry.measure(positions, range(len(self.colvars))).T

    def _channel(self, transitions: list[ReactiveTrajectory]) -> Channel:
        basins, has_wells = [], True
        for end, (state, other) in zip((0, -1), (self.states, self.states[::-1]), strict=True):
            ends = [each.positions[:, end] for each in transitions]
            starts = np.column_stack(ends) if ends else self._entered(state)
            frames = settle(self._engine, starts, other, f"study {end}")
            has_wells &= frames.size > 0
            frames = frames if frames.size else starts
            self._frames.append(frames[:, :: frames.shape[1] // 16 + 1])
            basins.append(self._measure(frames))
        self._frames += [each.positions[:, [each.middle]] for each in transitions]
        return Channel(transitions, (basins[0], basins[1]), has_wells)

    def _entered(self, state: State) -> Floats:
        """Points in a state, where no trajectory leads there."""
        engine, system = self._engine, self.system
        for structure in system.structures.values() if isinstance(system, Molecule) else ():
            if engine.geometry.classify(point := structure.reshape(-1, 1), [state])[0]:
                return point
        points = enter_state(engine, state, engine.width, engine.setup.stream("study entry"), 0)
        if not points.size:
            raise RunError(
                f"No walker could be steered into states.{state.name}. Check its ranges."
            )
        return points

    def _sorted(self, transitions: list[ReactiveTrajectory]) -> list[Channel]:
        """One channel or two, with the one that more trajectories took first."""
        if not transitions:
            return [self.whole]
        assert self.rate
        leading, sides = int(self.whole.separations(self.periods)[: self.own].argmax()), [False]
        leading = leading if self._shared is None else self._shared
        if period := self.periods[leading]:
            sides = by_direction(transitions, leading, period)
        found = self.rate.results.get("channel_share")
        if len(set(sides)) < 2 and found and len(found.labels) > 1:
            known = [n for n, share in enumerate(self.shares) if n < self.own or share > DECIDING]
            sides = by_crossing(transitions, known, self.periods, self._widths)
        if len(set(sides)) < 2:
            return [self.whole]
        pairs = list(zip(transitions, sides, strict=True))
        groups = [[each for each, side in pairs if side == wanted] for wanted in (True, False)]
        return [self._channel(group) for group in sorted(groups, key=len, reverse=True)]

    def _choose(self) -> list[int]:
        system, shares, separations = self.system, self.shares, self.separations
        if isinstance(system, Model) and system.size <= MOST_CHOSEN:
            return list(range(system.size))
        order = sorted(range(len(self.colvars)), key=lambda n: (-shares[n], -separations[n]))
        defining = {part.colvar for state in self.states for part in state.ranges}
        matters = [
            n for n in order if shares[n] > DECIDING or separations[n] > CHANGING or n in defining
        ]
        rmsds = [n for n in matters if _is_rmsd(self.colvars[n])]
        tiers = [
            (MOST_CHOSEN, [n for n in matters if n < self.own and n not in rmsds]),
            (MOST_CHOSEN, [n for n in matters if n >= self.own and shares[n] > DECIDING]),
            (2, [n for n in matters if n >= self.own and self.periods[n]]),
            (2, rmsds),
        ]
        chosen: list[int] = []
        for most, members in tiers:
            for number in members:
                is_wanted = len(chosen) < most and number not in chosen
                is_wanted &= number < self.own or len(chosen) < 2 or self._is_free(number, chosen)
                chosen += [number] * (is_wanted and self._are_independent([*chosen, number]))
        if not any(separations[n] > CHANGING for n in chosen):
            chosen = [*chosen[: MOST_CHOSEN - 1], max(defining, key=separations.__getitem__)]
        return sorted(set(chosen))

    def _is_free(self, number: int, chosen: list[int]) -> bool:
        """Whether, on the reactive trajectories, it is more than a function of the chosen ones."""
        if not self.whole.transitions:
            return True
        values = np.vstack([each.values for each in self.whole.transitions])
        return unexplained(values[:, [number, *chosen]], self.periods[[number, *chosen]]) > FREE

    def _are_independent(self, numbers: list[int]) -> bool:
        each = self._engine.geometry.mobilities(np.hstack(self._frames), numbers)
        least = independence(np.nan_to_num(np.moveaxis(each, 2, 0)))[0]
        return bool(np.quantile(least, 0.1) > INDEPENDENT)


def unexplained(values: Floats, periods: Floats) -> float:
    """The share of the first column's spread that a quadratic in the others leaves. A periodic one
    enters by its cosine and sine."""
    mean, widths = mean_and_width(values, periods)
    offsets, terms = wrapped(values - mean, periods) / (widths + 1e-300), [np.ones(len(values))]
    for column, period, offset in zip(values.T[1:], periods[1:], offsets.T[1:], strict=True):
        turn = 2 * np.pi * column / (period or 1)
        terms += [np.cos(turn), np.sin(turn)] if period else [offset]
    basis = np.column_stack([a * b for a, b in combinations_with_replacement(terms, 2)])
    return float(np.std(offsets[:, 0] - basis @ np.linalg.lstsq(basis, offsets[:, 0])[0]))


def _is_rmsd(colvar: Colvar) -> bool:
    return isinstance(colvar.definition, Fitted) and colvar.definition.mode is None


def _candidates(engine: Engine, rate: Result | None) -> tuple[list[Colvar], list[float]]:
    """The job's colvars and then others, with the share of the committor that each decides."""
    system, colvars = engine.system, list(engine.setup.colvars)
    own, others = len(colvars), list[Colvar]()
    found = rate.results.get("colvar_share") if rate else None
    shares = dict(zip(found.labels, found.value.tolist(), strict=True)) if found else {}
    if isinstance(system, Molecule):
        others = [c for c in shape_colvars(system) if c.period or in_words(c, system) in shares]
    for colvar in others:
        had = {atoms_of(known)[::way] for known in colvars for way in (1, -1)}
        is_new = atoms_of(colvar) not in had and all(colvar.name != c.name for c in colvars)
        colvars += [colvar] * is_new
    labels = [c.name if n < own else in_words(c, system) for n, c in enumerate(colvars)]
    return colvars, [shares.get(label, 0.0) for label in labels]
