"""What a weighted ensemble keeps to be looked at: reactive trajectories and transition states."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.estimators.fitted_committors import FittedCommittor
from hpcdyn.io.frames import write_trajectories
from hpcdyn.methods.rate.ensemble.ancestry import Transition
from hpcdyn.methods.rate.ensemble.cells import Grid
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.population import Tally
from hpcdyn.results import Estimate
from hpcdyn.sampling.session import Session

NEAR = 0.15  # of the committor's rise over a barrier: how far a transition state is from halfway
EACH = 4  # transition states of one barrier in one channel
_QUICK = (
    "The stored trajectories are far quicker than most transitions, since none can be longer than "
    "the time for which its walker ran. The transition time has no such limit."
)


class Structures:
    """The trajectories are laid out as those of [paths] are, with those from the reactant first."""

    def __init__(
        self, session: Session, design: Design, tallies: list[Tally], shot: Sequence[Transition]
    ) -> None:
        self.session, self.design = session, design
        found = [path for tally in tallies for path in tally.transitions.values()] or shot
        self.paths = sorted(found, key=lambda path: path.origin)
        empty = np.zeros((0, session.engine.system.size))
        self.frames = np.concatenate([empty, *(path.positions for path in self.paths)])
        walkers = (tally.positions.T for tally in tallies if tally.positions is not None)
        self.candidates = np.concatenate([self.frames, *walkers])
        self.transition_states = empty

    def choose(
        self,
        fitted: FittedCommittor,
        grid: Grid,
        levels: Floats,
        channels: Callable[[Integers], list[Flags]],
    ) -> None:
        """The transition states lie halfway in committor between two basins, which are at
        ``levels``. Of the walkers there, the most typical are those with the most neighbours."""
        if not len(self.candidates):
            return
        store, geometry = self.session.store, self.session.engine.geometry
        values = geometry.measure(self.candidates.T, self.design.features)
        progress, cells = fitted.progress(values), grid.cells(values.astype(np.float32))
        committor, chosen, origins = fitted.committor(progress), list[int](), []
        for barrier, (low, high) in enumerate(pairwise(levels), 1):
            offsets = np.abs(committor - (low + high) / 2) / max(high - low, 1e-300)
            for channel, members in enumerate(channels(cells), 1):
                near = np.flatnonzero(members & (offsets < NEAR))
                crowds = np.bincount(cells[near])[cells[near]]
                best = near[np.argsort((offsets[near] + NEAR / 3) / crowds, kind="stable")[:EACH]]
                chosen += best.tolist()
                origins += [(barrier, channel)] * len(best)
        if len(self.frames):
            store.put("path_progress", progress[: len(self.frames)], "")
            store.put("path_committor", committor[: len(self.frames)], "")
        if chosen:
            self.transition_states = self.candidates[chosen]
            unit = self.session.engine.system.unit("nm")
            store.put("transition_states/positions", self.transition_states, unit)
            store.put("transition_states/committor", committor[chosen], "")
            self._store_series("transition_states/series", self.transition_states)
            for name, numbers in zip(("barrier", "channel"), np.transpose(origins), strict=True):
                store.put(f"transition_states/{name}", numbers.astype(float), "")

    def store(self, usual: Estimate | None) -> list[str]:
        """Gives notes on them. ``usual`` is the mean length of a transition."""
        store, engine, paths = self.session.store, self.session.engine, self.paths
        system, timestep = engine.system, engine.setup.dynamics.timestep
        steps = [(path.steps - path.steps[0]).astype(int) for path in paths]
        if paths:
            store.put("configurations", self.frames, system.unit("nm"))
            store.put("lengths", np.array([len(part) for part in steps], float), "")
            store.put("origins", np.array([path.origin for path in paths], float), "")
            store.put("times", timestep * np.concatenate(steps), system.unit("ps"))
            self._store_series("series", self.frames)
        runs, states = [path.positions for path in paths], self.transition_states
        what = "The reactive trajectories"
        notes = write_trajectories(store, system, runs, timestep, what, steps, states)
        longest = timestep * max((part[-1] for part in steps), default=np.inf)
        return notes + [_QUICK] * bool(usual and longest < (usual.value or 0) / 2)

    def _store_series(self, group: str, frames: Floats) -> None:
        engine = self.session.engine
        own = range(len(engine.setup.colvars) - len(self.design.added))
        for number, series in enumerate(engine.geometry.measure(frames.T, own)):
            colvar = engine.setup.colvars[number]
            self.session.store.put(f"{group}/{colvar.name}", series, colvar.unit)
