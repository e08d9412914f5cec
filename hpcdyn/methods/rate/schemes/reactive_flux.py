"""Reactive flux: two-way shots from a slab round each dividing surface.

Walkers sample the equilibrium density rho(x) times exp(F(q)), where F is the pilot's profile in
kT along the coordinate q. Shots are drawn from them in proportion to s(q), a Gaussian at each
barrier top, and so from rho phi, with phi = s exp(F). Then

    C(t) = <s> <sum over windows of h_A(0) h_B(t) / sum of phi over the window> / <h_A exp(-F)>.

h_A and h_B are 1 in the reactant and in the product. The middle mean is over shots (see
estimators/crossings.py), and the other two are over walkers. The usual reactive flux shoots from
the surface itself, weighted by the velocity. A slab needs no velocity, so it also serves Brownian
dynamics. The same walkers weigh the reactant state and supply the shots, so a jackknife over
their independent groups carries the error of the free energy too.
"""

import math

import numpy as np
from scipy.special import ndtr

from hpcdyn.arrays import Bytes, Floats, Integers
from hpcdyn.engines import Engine, Frames, Record, Walkers
from hpcdyn.estimators.crossings import events, from_origins, last_visited, origin_weights
from hpcdyn.estimators.transitions import PRODUCT, REACTANT, TransitionSums, by_group
from hpcdyn.methods.rate.schedule import MOST_FRAMES
from hpcdyn.methods.rate.schemes.base import RateProblem, RateSums, Scheme
from hpcdyn.methods.rate.schemes.flux_diagnostics import KEPT, FluxSums
from hpcdyn.parallel.records import BlockLayout
from hpcdyn.sampling.batches import BatchLayout
from hpcdyn.sampling.checks import monitored_colvars
from hpcdyn.sampling.coordinate.profile import PilotProfile
from hpcdyn.sampling.equilibration import EquilibriumSample
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.starting_points import FAN, GeneratedStarts
from hpcdyn.systems.system import Molecule

SLAB = 0.7  # its standard deviation, over the barrier's thermal width
FAINTEST = 0.15  # the fewest shots that a channel gets, over the most
_BATCH = 2**20  # numbers that are recorded at once


class Reservoir:
    """Weighted points, from which some are drawn in proportion to their weights.

    To save memory, a point of weight w < ``least`` is kept with the probability w / ``least``, and
    then weighs ``least``. That leaves every mean unchanged.
    """

    def __init__(self, least: float) -> None:
        self._least = least
        self._parts: list[tuple[Floats, Floats, Integers]] = []

    def offer(self, positions: Floats, weights: Floats, chances: Floats) -> None:
        kept = np.flatnonzero(weights > chances * self._least)
        self._parts.append((positions[:, kept], np.maximum(weights[kept], self._least), kept))

    def draw(self, count: int, chance: float) -> tuple[Floats, Integers, float]:
        """The points, their walkers, and the weight of each, by systematic resampling."""
        positions, weights, walkers = (
            np.concatenate(part, axis=-1) for part in zip(*self._parts, strict=True)
        )
        order = np.argsort(walkers, kind="stable")
        each = weights.sum() / count
        marks = (chance + np.arange(count if len(order) else 0)) * each
        chosen = order[np.searchsorted(np.cumsum(weights[order])[:-1], marks)]
        return np.ascontiguousarray(positions[:, chosen]), walkers[chosen], float(each)


class ReactiveFlux(Scheme):
    """A block's ``width`` walkers take ``depth`` segments, which cost about what its shots do."""

    def __init__(
        self,
        session: Session,
        problem: RateProblem,
        profile: PilotProfile,
        equilibrium: EquilibriumSample,
        trajectories: int | None,
    ) -> None:
        setup, schedule = session.engine.setup, problem.schedule
        self.problem, self.profile, self.equilibrium = problem, profile, equilibrium
        self.bias = profile.flattening(1.0).table
        self.stride, jump = session.driver.on_root(lambda: self._choose_stride(session.engine))
        self.tops = np.array([[top.place] for top in profile.channels])
        self.widths = np.array([[max(SLAB * top.width, jump)] for top in profile.channels])
        heights = np.array([[profile.barrier - top.height] for top in profile.channels])
        self.heights = np.maximum(np.exp(heights), FAINTEST)

        layout, molecular = BatchLayout.of(setup, None), isinstance(setup.system, Molecule)
        # A block must span several correlation times, since all blocks start from the same points.
        memory = min(math.ceil(equilibrium.correlation_time), 128 if molecular else 32)
        self.starts = GeneratedStarts(equilibrium, memory)
        self.groups = self.starts.groups
        self.width = layout.width if molecular else FAN * self.groups
        self.depth = max((8 if molecular else 4) * memory, 32 if molecular else 8)
        self.sampling = self.width * self.depth * equilibrium.sampler.length
        shot = 2 * schedule.steps + (0 if molecular else 20 * schedule.steps // self.stride)
        tile = layout.width if molecular else 64
        size = tile * math.ceil(min(self.sampling / shot, 8192) / tile)
        self.cap = trajectories or layout.cap
        fewest = max(2, layout.first_round if molecular else 0)
        self.size = min(size, -(-self.cap // fewest))
        self.first_round = fewest * equilibrium.copies
        self.blocks = -(-self.cap // self.size)
        self.patience = 2000 if molecular else 50_000

    def sample(self, session: Session, blocks: range, label: str) -> RateSums:
        shots = min(blocks.stop * self.size, self.cap) - blocks.start * self.size
        steps = len(blocks) * self.sampling + shots * 2 * self.problem.schedule.steps

        def work(place: int) -> RateSums:
            return self._block(session.engine, blocks[place])

        contents = BlockLayout(blocks.start, self.size, shots)
        return session.driver.reduce(
            "rate.reactive-flux", len(blocks), work, label=label, steps=steps, layout=contents
        )

    def _choose_stride(self, engine: Engine) -> tuple[int, float]:
        """The steps between frames, and the coordinate's rms move in that many steps.

        It is the longest stride whose move is within the slab's width, so that no path skips the
        slab.
        """
        schedule, profile = self.problem.schedule, self.profile
        walkers = engine.walkers(self.equilibrium.watched, engine.setup.stream("stride"), 0)
        least = -(-schedule.steps // MOST_FRAMES)
        strides = [
            s
            for s in range(least, min(schedule.interval, 1000 * least) + 1)
            if not schedule.interval % s
        ]
        strides = strides or [schedule.interval]
        narrowest = SLAB * min(top.width for top in profile.channels)
        start = engine.geometry.measure(walkers.positions, [profile.number])[0]
        best = None
        for stride in strides:
            engine.run(walkers, stride - walkers.step)
            now = engine.geometry.measure(walkers.positions, [profile.number])[0]
            jump = float(np.sqrt(np.square(profile.colvar.difference(now, start)).mean()))
            if best and jump > narrowest:
                break
            best = stride, jump
        assert best
        return best

    def _slab(self, values: Floats) -> Floats:
        """s(q): the factor by which a point of the flattened ensemble is favoured for a shot."""
        slab = np.zeros(values.shape)
        for top, width, height in zip(self.tops, self.widths, self.heights, strict=True):
            slab += height * np.exp(
                -0.5 * (self.profile.colvar.difference(values, top) / width) ** 2
            )
        return slab

    def _block(self, engine: Engine, block: int) -> RateSums:
        problem, profile, setup = self.problem, self.profile, engine.setup
        members = range(block * self.width, (block + 1) * self.width)
        positions, lineages = next(self.starts.points(engine, members, 1, None))
        stream, draws = setup.stream("roaming"), setup.stream("draws")
        slab, reactant = Reservoir(0.1), Reservoir(0.1)
        inside, side, stray = np.zeros(self.width), np.zeros(self.width), 0.0
        for turn in range(self.depth):
            self.equilibrium.sampler.move(engine, positions, stream, members[0], block % 997 + turn)
            values = engine.geometry.measure(positions, [profile.number])[0]
            visits = engine.geometry.classify(positions, problem.states)
            problem.states.check_apart(visits)
            weights, densities = np.exp(self.bias.at(values)), self._slab(values)
            near = profile.on_reactant_side(values)
            in_reactant = weights * (visits == REACTANT)
            inside += in_reactant
            side += weights * near
            stray += weights[
                (visits == np.where(near, PRODUCT, REACTANT)) & (densities < 1e-3)
            ].sum()
            chances = ndtr(engine.geometry.normals(draws, members[0], turn, (2, self.width)))
            slab.offer(positions, densities, chances[0])
            if problem.observables:
                reactant.offer(positions, in_reactant, chances[1])

        first, last = (min(b * self.size, self.cap) for b in (block, block + 1))
        chances = ndtr(engine.geometry.normals(draws, members[0], self.depth, (2, 1)))[:, 0]
        points, walkers, weight = slab.draw(last - first, chances[0])
        groups = lineages[walkers]
        changes, observed, shares, outcomes, squares = self._shoot(engine, points, groups, first)
        observed *= weight
        if problem.observables:
            starts, walkers, each = reactant.draw(last - first, chances[1])
            observed += each * self._stay(engine, starts, lineages[walkers], first)

        seen = engine.geometry.measure(points, [profile.number, *monitored_colvars(setup)])
        flux = weight * self._crossing_rates(engine, points, seen[0])
        shares *= weight
        sums = by_group(lineages, self.groups, side), by_group(groups, self.groups, flux), stray
        flux_sums = FluxSums(*sums, groups[:KEPT], shares[:KEPT], outcomes[:KEPT], seen[:, :KEPT])
        totals = by_group(lineages, self.groups, inside)
        counted = TransitionSums.of_crossings(
            last - first, totals, weight * changes, observed, shares
        )
        return RateSums(counted, squares, flux_sums)

    def _shoot(
        self, engine: Engine, points: Floats, groups: Integers, first: int
    ) -> tuple[Floats, Floats, Floats, Floats, float]:
        """The sums for unit weights, each shot's share and outcome, and the squared drift."""
        problem, schedule = self.problem, self.problem.schedule
        observables, every = problem.observables, schedule.interval // self.stride
        changes = np.zeros((self.groups, 3, schedule.frames))
        observed = np.zeros((self.groups, len(observables), schedule.frames))
        shares, outcomes = np.zeros((2, len(groups)))
        squared_drift = 0.0
        for batch in self._batches(len(groups), 2 * schedule.steps // self.stride):
            visits, values, energy_change = self._both_ways(
                engine, points[:, batch], first + batch.start
            )
            squared_drift += energy_change
            middle = visits.shape[1] // 2
            for half in visits[:, middle:], visits[:, middle::-1]:
                outcomes[batch] += np.array([0, -0.5, 0.5])[last_visited(half)[:, -1]]
            joined = np.flatnonzero(np.bitwise_or.reduce(visits, axis=1) == REACTANT | PRODUCT)
            visits, values, joined = visits[joined], values[:, joined], joined + batch.start
            phi = self._slab(values[0]) * np.exp(-self.bias.at(values[0]))
            for way in slice(None), slice(None, None, -1):  # a path reversed is as likely
                weights = origin_weights(visits[:, way], phi[:, way]) / 2
                used = np.flatnonzero(weights.any(axis=1))
                weights, shots = weights[used], joined[used]
                lagged = from_origins(weights, events(visits[used, way]))[..., 1:]
                lagged = lagged.reshape(3, len(used), schedule.frames - 1, every).sum(axis=3)
                changes[..., 1:] += by_group(groups[shots], self.groups, lagged.transpose(1, 0, 2))
                shares[shots] += lagged[1].sum(axis=1)
                if observables:
                    early, late = observables.factors(values[1:, used, way])
                    terms = from_origins(weights * early[..., : middle + 1], late)[..., ::every]
                    observed += by_group(groups[shots], self.groups, terms.transpose(1, 0, 2))
        return changes.transpose(1, 0, 2), observed, shares, outcomes, squared_drift

    def _both_ways(self, engine: Engine, points: Floats, first: int) -> tuple[Bytes, Floats, float]:
        """Visits [shot][frame] and values [colvar][shot][frame], with the points in the middle."""
        problem, setup = self.problem, engine.setup
        ahead = engine.walkers(points, setup.stream("ahead"), first)
        engine.start_thermostat(ahead, setup.dynamics)
        behind = ahead.reversed(setup.stream("behind"))
        past, future = (
            self._run(engine, walkers, (self.profile.number, *problem.observables.numbers))
            for walkers in (behind, ahead)
        )
        visits = np.concatenate([past.state_mask[:0:-1, 0], future.state_mask[:, 0]])
        values = np.concatenate([past.values[:0:-1], future.values]).transpose(1, 2, 0)
        return np.ascontiguousarray(visits.T), values, float(np.square(future.energy_change).sum())

    def _stay(self, engine: Engine, points: Floats, groups: Integers, first: int) -> Floats:
        """The observables' sums over paths that never reach the product, which shots leave out."""
        observables, schedule = self.problem.observables, self.problem.schedule
        observed = np.zeros((self.groups, len(observables), schedule.frames))
        for batch in self._batches(len(groups), schedule.steps // self.stride):
            stream = engine.setup.stream("staying")
            walkers = engine.walkers(points[:, batch], stream, first + batch.start)
            frames = self._run(engine, walkers, observables.numbers)
            stays = ~(frames.state_mask[:, 0] == PRODUCT).any(axis=0)
            values = frames.values[:: schedule.interval // self.stride].transpose(1, 2, 0)
            early, late = observables.factors(values[:, stays])
            terms = (early[..., :1] * late).transpose(1, 0, 2)
            observed += by_group(groups[batch][stays], self.groups, terms)
        return observed

    def _run(self, engine: Engine, walkers: Walkers, colvars: tuple[int, ...]) -> Frames:
        record = Record(self.stride, colvars, self.problem.states, start=True)
        frames = engine.run(walkers, self.problem.schedule.steps, record=record)
        self.problem.states.check_apart(frames.state_mask)
        return frames

    def _batches(self, count: int, frames: int) -> list[slice]:
        size = 64 * max(1, _BATCH // (64 * frames * (4 + 2 * len(self.problem.observables))))
        return [slice(at, min(at + size, count)) for at in range(0, count, size)]

    def _crossing_rates(self, engine: Engine, points: Floats, values: Floats) -> Floats:
        """Each point's part of transition state theory's flux, <delta(q - top) sqrt(kT G / 2 pi)>.

        G is |grad q|^2 / mass. The delta is a Gaussian kernel of fourth order, a quarter as wide as
        the barrier.
        """
        widths = np.array([[top.width / 4] for top in self.profile.channels])
        offsets = self.profile.colvar.difference(values, self.tops) / widths
        kernels = np.exp(self.bias.at(self.tops) - offsets**2 / 2) / (np.sqrt(2 * np.pi) * widths)
        kernels *= (3 - offsets**2) / 2
        mobility = np.square(engine.geometry.weighted_gradient(points, self.profile.number)).sum(
            axis=0
        )
        speeds = np.sqrt(engine.system.kT * mobility / (2 * np.pi))
        return np.asarray(speeds * kernels.sum(axis=0) / self._slab(values))
