"""All that an engine needs, as plain data that the root builds and sends to every rank."""

from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import blake2b
from typing import Literal

from hpcdyn.arrays import Floats
from hpcdyn.colvars.colvar import Colvars
from hpcdyn.colvars.states import State
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.errors import InputError
from hpcdyn.kernels import Precision
from hpcdyn.results import Diagnostic
from hpcdyn.systems.system import Molecule, System


@dataclass(frozen=True, kw_only=True)
class Setup:
    system: System
    colvars: Colvars
    states: Mapping[str, State]
    given_dynamics: Dynamics | None
    seed: int
    instruction_set: str
    revision: int = 1  # of the method: its latest, or that of the checkpoint that is resumed
    engine_name: Literal["lanes", "openmm"] = "lanes"  # methods ask capabilities_of() instead
    precision: Precision = "double"
    platform: str = "Reference"  # of the OpenMM engine
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def dynamics(self) -> Dynamics:
        if self.given_dynamics is None:
            raise InputError("[dynamics] is missing. Add it, with an integrator and a timestep.")
        return self.given_dynamics

    @property
    def box(self) -> Floats | None:
        return self.system.box if isinstance(self.system, Molecule) else None

    def stream(self, purpose: str) -> int:
        """The key of the random numbers for one purpose, whose words are part of the format."""
        digest = blake2b(f"{self.seed}:{purpose}".encode(), digest_size=8).digest()
        return int.from_bytes(digest, "little")
