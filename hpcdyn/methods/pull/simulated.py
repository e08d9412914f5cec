"""Runs pulls from points in equilibrium with the spring."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines.batches import Record, Restraint
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.estimators.work import WorkSums, work_sums
from hpcdyn.methods.directions import Direction, Directions
from hpcdyn.methods.drift import check_drift
from hpcdyn.methods.equilibrium import equilibrate
from hpcdyn.methods.method import Outcome, Session
from hpcdyn.methods.pull.settings import Guide, PullTable
from hpcdyn.methods.shooting import Layout
from hpcdyn.methods.starts import Generated, pacing
from hpcdyn.methods.stirring import Ensemble
from hpcdyn.schema.fields import count_steps

GROUPS = 64
SLICES = 50, 400  # the fewest and the most times at which the work is read


@dataclass(frozen=True)
class Pulls:
    """Sums, and how far along the pull each slice is, from 0 to 1."""

    sums: WorkSums
    progress: Floats


class Simulation:
    def __init__(self, table: PullTable, guide: Guide, number: int, setup: Setup) -> None:
        dynamics = setup.dynamics
        if table.duration is None or guide.spring is None:
            raise InputError(
                f"pull.{'spring' if table.duration else 'duration'} is missing. Add it."
            )
        if table.skew != 1 and dynamics.integrator == "brownian":
            raise InputError("pull.skew: Brownian dynamics has no momenta to skew. Remove it.")
        if not 1e-3 <= table.skew <= 1e6:
            raise InputError(f"pull.skew = {table.skew:g} must be from 0.001 to 1e6.")
        self.table, self.number = table, number
        self.steps = count_steps("pull.duration", table.duration, dynamics.timestep, least=2)
        # The spring's centre should move by no more than half its thermal width between slices.
        widths = abs(guide.by) * np.sqrt(guide.spring / setup.system.kT)
        self.interval = max(1, self.steps // int(np.clip(2.5 * widths, *SLICES)))
        self.layout = Layout.of(setup, table.trajectories, 4 * self.steps // self.interval)
        skewed = (Direction(table.skew, number, per_point=True),) * (table.skew != 1)
        self.directions = Directions(skewed, None)
        self.equilibration, self.spacing = pacing("pull", table, dynamics.timestep)

    def run(
        self,
        session: Session,
        guide: Guide,
        label: str,
        outcome: Outcome,
        so_far: Callable[[Pulls], Outcome],
    ) -> Pulls:
        engine, layout, setup = session.engine, self.layout, session.engine.setup
        assert guide.spring is not None
        held = Restraint(self.number, guide.spring, guide.start)
        pool = equilibrate(
            session,
            Ensemble(f"the start of {label}", biases=(held,)),
            layout.groups,
            self.equilibration,
        )
        starts = Generated.spaced(pool, self.spacing, self.steps)
        outcome.warnings += pool.warnings
        outcome.notes.append(starts.describe())

        speed = guide.by / (self.steps * setup.dynamics.timestep)
        moving = Restraint(self.number, guide.spring, guide.start, speed)
        progress = np.append(np.arange(0, self.steps, self.interval), self.steps) / self.steps
        centres, axis = guide.start + guide.by * progress[:, None], guide.axis(self.table.bins)
        record = Record(self.interval, (self.number,), energies=True, start=True)

        def work(block: int) -> tuple[WorkSums, float]:
            parts, squared_heat = [], 0.0
            for walkers, log_weights, groups in layout.shots(
                engine, starts, self.directions, block, label
            ):
                frames = engine.run(walkers, self.steps, biases=[moving], record=record)
                last = engine.measure(walkers.positions, [self.number])
                values = np.vstack([frames.values[: len(progress) - 1, 0], last])
                works = np.vstack([frames.energies[: len(progress) - 1, 2], frames.work])
                if guide.period:
                    values = centres + setup.colvars[self.number].difference(values, centres)
                works /= setup.system.kT
                parts.append(
                    work_sums(
                        works, axis.places(values), log_weights, groups % GROUPS, GROUPS, axis
                    )
                )
                parts[:] = [sum(parts[1:], parts[0])]
                squared_heat += np.square(frames.heat).sum()
            return parts[0], squared_heat

        session.so_far(lambda part: part and so_far(Pulls(part[0], progress)))
        sums, squared_heat = session.driver.reduce(
            layout.blocks,
            work,
            lambda a, b: (a[0] + b[0], a[1] + b[1]),
            label=f"Running {label}",
            lot=layout.lot(range(layout.blocks)),
            steps=layout.cap * (self.steps + starts.steps_apart),
        )
        session.so_far(lambda _: so_far(Pulls(sums, progress)))
        outcome.warnings += check_drift(setup, squared_heat / sums.count)
        return Pulls(sums, progress)
