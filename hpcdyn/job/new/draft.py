"""The job as it grows: its tables and comments, and short runs of its system."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcdyn import kernels
from hpcdyn.arrays import Floats
from hpcdyn.colvars.building import build_colvars
from hpcdyn.colvars.settings import read_colvars
from hpcdyn.engines import Engine, Record, Setup, Walkers, start_engine
from hpcdyn.job.document import Document, read_document
from hpcdyn.job.planning import Plan, make_plan
from hpcdyn.schema.fields import Context
from hpcdyn.systems.system import Molecule

WALKERS, FRAMES = 8, 100
_WORK = 5e8  # a short run's steps, times the square of the atoms
_FEWEST_STEPS, _MOST_STEPS = 500, 25_000


class Draft:
    """Paths start at the current folder. The user's ``changes`` have the last word."""

    def __init__(self, tables: dict[str, Any], changes: Sequence[str], name: str) -> None:
        self._name = name
        self.tables = read_document(tables, changes).tables
        self.comments: dict[str, str] = {}
        self.notes: list[str] = []
        self.seconds_per_step = 0.0
        self.plan = self.build()

    def build(self) -> Plan:
        """Of the system and its dynamics alone."""
        tables = {name: self.tables[name] for name in ("seed", "system", "dynamics")}
        return make_plan(Document(tables, Path(), self._name), kernels.preferred(), to_run=False)

    @property
    def molecule(self) -> Molecule:
        assert isinstance(self.plan.setup.system, Molecule)
        return self.plan.setup.system

    def add(self, table: str, name: str, value: Any, comment: str = "") -> None:
        if name not in self.tables.setdefault(table, {}):
            self.tables[table][name], self.comments[f"{table}.{name}"] = value, comment

    def setup(self) -> Setup:
        """With the colvars so far."""
        written = self.tables["colvars"]
        tables = read_colvars(written, Context(True, Path()))
        return replace(self.plan.setup, colvars=build_colvars(tables, self.molecule, written))

    def start(self, positions: Floats, purpose: str) -> tuple[Engine, Walkers]:
        engine = start_engine(self.setup())
        points = np.repeat(positions.reshape(-1, 1), min(WALKERS, 2 * engine.width), axis=1)
        return engine, engine.walkers(
            engine.geometry.constrained(points), engine.setup.stream(purpose), 0
        )

    @property
    def steps(self) -> int:
        """Of a short run. A Go model has few pairs."""
        pairs = len(self.molecule.atoms) ** (1 if self.molecule.structures else 2)
        return int(np.clip(_WORK / pairs, _FEWEST_STEPS, _MOST_STEPS)) // FRAMES * FRAMES

    def sample(self, engine: Engine, walkers: Walkers) -> dict[str, Floats]:
        """Each colvar, [frame][walker], over a short run less its first fifth."""
        colvars, began = engine.setup.colvars, time.process_time()
        record = Record(self.steps // FRAMES, tuple(range(len(colvars))))
        values = engine.run(walkers, self.steps, record=record).values[FRAMES // 5 :]
        self.seconds_per_step = (time.process_time() - began) / (self.steps * len(walkers))
        return {colvar.name: values[:, number] for number, colvar in enumerate(colvars)}

    @property
    def runs(self) -> str:
        return f"runs of {self.steps * self.plan.setup.dynamics.timestep:.3g} ps"
