"""Runs independent trajectories, and streams their frames to the store."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.checkpoint.codec import stored
from hpcdyn.engines import Bias, Engine, Frames, Record, Restraint, Setup, Walkers, moved_on
from hpcdyn.engines.barostat import volumes_of
from hpcdyn.errors import InputError
from hpcdyn.inputs.biases import build_restraints, build_table
from hpcdyn.io.frames import write_structure
from hpcdyn.io.store import Store
from hpcdyn.io.trajectories import append_trr
from hpcdyn.methods.base import Method
from hpcdyn.methods.sample.settings import SampleTable
from hpcdyn.methods.sample.statistics import GROUPS, SampleSums, Statistics
from hpcdyn.parallel.records import BlockLayout
from hpcdyn.results import Estimate, Outcome
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, steps_between_saves
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Model, Molecule

DEFAULT_FRAMES = 1000
CHUNK_BYTES = 2**23  # of frames that a rank holds at once
BLOCK_WORK = 2**23  # tile-steps times the square of the coordinates
MOST_FILES = 10_000

Piece = tuple[str, tuple[int, int], Floats]  # an array's name, a corner in it, and what goes there


@stored("sample-state")
@dataclass(eq=False)
class BlockRun:
    """A block under way. The arrays have an entry for each trajectory."""

    walkers: Walkers
    sums: SampleSums
    energy_change: Floats
    work: Floats
    sizes: Floats  # of the files


class Sample(Method):
    """Independent trajectories from the system's starting point, with or without biases.

    ``mean`` and ``std`` are each colvar's, over all frames after the equilibration, in the colvar's
    unit. They are circular for a periodic colvar. Errors are from a jackknife over groups of
    trajectories. Under a moving restraint, the work is the integral of dU/dt at fixed positions.
    At constant pressure, ``density`` is the mean of the mass over the volume.
    """

    settings = SampleTable
    extensible = True

    def __init__(self, table: SampleTable, setup: Setup) -> None:
        timestep, system = setup.dynamics.timestep, setup.system
        steps = count_steps("sample.duration", table.duration, timestep)
        interval = max(1, steps // DEFAULT_FRAMES)
        if table.interval is not None:
            interval = count_steps("sample.interval", table.interval, timestep)
        if interval > steps:
            raise InputError("sample.interval is longer than sample.duration. Shorten it.")
        self.count = table.trajectories
        self.frames = steps // interval  # after the first
        self.warm_up = steps // 10
        if table.equilibration is not None:
            self.warm_up = count_steps(
                "sample.equilibration", table.equilibration, timestep, least=0
            )

        duration = self.frames * interval * timestep
        self.biases: list[Bias] = [
            *build_restraints("sample.restraints", table.restraints, setup, duration),
            *([build_table("sample.table", table.table, setup)] if table.table else []),
        ]
        self.moving = any(isinstance(bias, Restraint) and bias.speed for bias in self.biases)
        if table.velocities and setup.dynamics.integrator == "brownian":
            raise InputError("sample.velocities: Brownian dynamics has none. Remove the key.")
        self.writes_files = isinstance(system, Molecule) and (table.positions or table.velocities)
        if self.writes_files and self.count > MOST_FILES:
            raise InputError(
                f"sample.positions writes a file for each trajectory, and {MOST_FILES:,} at "
                "most. Lower sample.trajectories."
            )
        self.record = Record(
            interval,
            colvars=tuple(range(len(setup.colvars))),
            positions=self.writes_files,
            velocities=table.velocities,
            energies=bool(self.biases),
        )
        self.arrays = {f"series/{colvar.name}": colvar.unit for colvar in setup.colvars}
        if setup.dynamics.pressure is not None:
            self.arrays["volume"] = "nm**3"
        if isinstance(system, Model) and table.velocities:
            self.arrays |= {f"velocities/{name}": "" for name in system.coordinates}
        if self.biases:
            self.arrays |= dict.fromkeys(["bias", "work"][: 1 + self.moving], system.unit("kJ/mol"))

    def holds_pressure(self, setup: Setup) -> bool:
        return not setup.dynamics.conserves_energy

    def expected_steps(self) -> float:
        return self.count * (self.warm_up + self.frames * self.record.interval)

    def parallel_blocks(self, engine: Engine) -> Blocks:
        return Blocks(-(-self.count // self._width(engine)), "sample.trajectories")

    def _width(self, engine: Engine) -> int:
        """Short trajectories go in wider blocks, which hides Python's overhead."""
        steps = self.warm_up + self.frames * self.record.interval
        most = 1 if self.writes_files else max(1, BLOCK_WORK // (engine.system.size**2 * steps))
        return engine.width * int(np.clip(self.count // (16 * engine.width), 1, min(most, 64)))

    def run(self, session: Session) -> Outcome:
        driver, engine = session.driver, session.engine
        folders = driver.on_root(lambda: self._make_room(session.store, engine.setup))
        width = self._width(engine)
        statistics = Statistics(
            engine, self.count, self.frames + 1, self.moving, self.record.interval
        )

        def work(block: int) -> SampleSums:
            members = range(block * width, min((block + 1) * width, self.count))
            return self._run_block(session, statistics, members, folders[0] if folders else None)

        def write(pieces: list[Piece]) -> None:
            for piece in pieces:
                session.store.write(*piece)

        session.set_interim_estimate(lambda part: part and statistics.conclude(part))
        driver.stages.begin("Sampling", calls=1)
        sums = driver.reduce(
            "sample.run",
            -(-self.count // width),
            work,
            steps=self.expected_steps(),
            on_receive=write,
            layout=BlockLayout(min(self.count, GROUPS), width, self.count),
        )
        outcome = statistics.conclude(sums)
        spacing = self.record.interval * engine.setup.dynamics.timestep
        unit = engine.system.unit("ps")
        outcome.results |= {
            "trajectories": Estimate(self.count),
            "frames": Estimate(self.frames + 1),
            "duration": Estimate(self.frames * spacing, None, unit),
            "equilibration": Estimate(self.warm_up * engine.setup.dynamics.timestep, None, unit),
        }
        if folders:
            outcome.notes.append(f"The topology and a TRR file for each are in {folders[1]}.")
        return outcome

    def _make_room(self, store: Store, setup: Setup) -> tuple[Path, Path] | None:
        shape, system = (self.count, self.frames + 1), setup.system
        per_frame = 8 * len(self.arrays)
        per_frame += 4 * system.size * (1 + self.record.velocities) * self.writes_files
        needed = per_frame * shape[0] * shape[1] + 8 * shape[1]
        if needed > store.free_bytes():
            raise InputError(
                f"The frames would take {needed / 1e9:,.3f} GB, and {store.free_bytes() / 1e9:,.3f}"
                " GB is free. Lengthen sample.interval, or lower sample.trajectories."
            )
        folders = store.side_folder(".frames") if self.writes_files else None
        if folders:
            assert isinstance(system, Molecule)
            write_structure(folders[0] / "topology.pdb", system)
        store.reserve("time", shape[1:], system.unit("ps"))
        spacing = self.record.interval * setup.dynamics.timestep
        for start in range(0, shape[1], CHUNK_BYTES):
            frames = np.arange(start, min(start + CHUNK_BYTES, shape[1]), dtype=np.float64)
            store.write("time", (start,), spacing * frames)
        for name, unit in self.arrays.items():
            store.reserve(name, shape, unit)
        return folders

    def _run_block(
        self, session: Session, statistics: Statistics, members: range, folder: Path | None
    ) -> SampleSums:
        engine, driver, record = session.engine, session.driver, self.record
        setup, size = engine.setup, engine.system.size
        if (run := driver.restart()) is None:
            start = engine.geometry.constrained(setup.system.copies(len(members)))
            walkers = engine.walkers(start, setup.stream("sample"), members[0])
            run = BlockRun(walkers, statistics.empty(), *np.zeros((3, len(members))))
        while run.walkers.step < self.warm_up:
            self._equilibrate(
                engine,
                run.walkers,
                min(steps_between_saves(engine.setup), self.warm_up - run.walkers.step),
            )
            driver.save_restart(run)
        rows = len(record.colvars) + size * (record.positions + record.velocities) + 3
        most = max(
            1,
            min(
                CHUNK_BYTES // (8 * rows * len(members)),
                steps_between_saves(engine.setup) // record.interval,
            ),
        )
        while (done := (run.walkers.step - self.warm_up) // record.interval) < self.frames:
            first, frames = done + bool(done), self._advance(engine, run.walkers, done, most)
            series = [*frames.values.transpose(1, 2, 0)]
            boxes = frames.boxes.reshape(
                len(frames.boxes), frames.boxes.shape[1] // 3, 3, len(members)
            )
            if boxes.size:
                series.append(volumes_of(boxes.transpose(1, 2, 3, 0)))
                statistics.add_volumes(run.sums, members, first, series[-1])
            if not self.writes_files:
                series += [*frames.velocities.transpose(1, 2, 0)]
            if self.biases:
                series += [frames.energies[:, 1].T, frames.energies[:, 2].T + run.work[:, None]]
            series = [np.ascontiguousarray(row) for row in series]
            driver.send_to_root(
                [(n, (members[0], first), r) for n, r in zip(self.arrays, series, strict=False)]
            )
            statistics.add_frames(run.sums, members, first, series[: len(record.colvars)])
            run.energy_change += frames.energy_change
            run.work += frames.work
            steps = record.interval * np.arange(first, first + len(frames.positions))
            for k, member in enumerate(members if folder else ()):
                assert folder
                assert isinstance(setup.system, Molecule)
                run.sizes[k] = append_trr(
                    folder / f"trajectory-{member + 1:04d}.trr",
                    int(run.sizes[k]),
                    frames.positions[..., k],
                    frames.velocities[..., k],
                    boxes[..., k] if boxes.size else setup.system.box,
                    steps,
                    setup.dynamics.timestep,
                )
            driver.save_restart(run)
        statistics.add_totals(run.sums, run.energy_change, run.work)
        return cast(SampleSums, run.sums)

    def _equilibrate(self, engine: Engine, walkers: Walkers, steps: int) -> None:
        """Verlet dynamics gets a thermostat for this, so that its energies are canonical."""
        dynamics = engine.setup.dynamics
        if dynamics.conserves_energy:
            dynamics = dynamics.thermostatted(engine.system, np.clip(self.warm_up / 10, 10, 200))
        elif dynamics.pressure is not None:
            dynamics = dynamics.equilibrating(dynamics.pressure)
        held = [replace(b, speed=0) if isinstance(b, Restraint) else b for b in self.biases]
        engine.run(walkers, steps, dynamics=dynamics, biases=held)

    def _advance(self, engine: Engine, walkers: Walkers, done: int, most: int) -> Frames:
        """Up to ``most`` frames after those that are done, and at first the starting one."""
        interval = self.record.interval
        biases = moved_on(self.biases, done * interval * engine.setup.dynamics.timestep)
        steps = min(most, self.frames - done) * interval
        record = replace(self.record, start=not done)
        return engine.run(walkers, steps, biases=biases, record=record)
