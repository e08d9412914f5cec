"""The [dynamics] table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError, about
from hpcdyn.io.atoms import select
from hpcdyn.schema.fields import Table, Time, choice, dimensioned, keyed, numbers, whole
from hpcdyn.schema.validation import refuse_unknown
from hpcdyn.systems.system import Model, Molecule, System

IntegratorName = Literal["verlet", "langevin", "nose-hoover", "brownian"]

THERMOSTAT_STEPS = 50  # the default period of a Nose-Hoover chain, over 2 pi
BAR = 0.0602214076  # kJ/mol/nm^3
BAROSTAT_STEPS, EQUILIBRATING_BAROSTAT_STEPS = 50, 20  # between moves of the volume


class DynamicsTable(Table):
    integrator: Annotated[IntegratorName, choice(IntegratorName)] = "langevin"
    """This chooses the dynamics. Langevin dynamics uses the BAOAB scheme, and Brownian dynamics the
    Euler-Maruyama scheme."""
    timestep: Annotated[float, dimensioned("ps", "fs")]
    """This is the time step. Every other time in the job is rounded to a whole number of steps."""
    friction: Any = None
    """This is the friction per unit mass, such as `"1/ps"`. Langevin dynamics needs it, and so does
    Brownian dynamics without `diffusion`. Give one value, a list with one for each atom or
    coordinate, or a table by selection. Type: rate, list or table."""
    diffusion: Any = None
    """This is the diffusion coefficient of Brownian dynamics, in any form that `friction` takes, or
    a full tensor as a list of rows. Type: length squared per time, list or table."""
    thermostat_time: Time | None = None
    """This is the response time of the Nose-Hoover chains, 50 steps by default."""
    chain_length: Annotated[int, whole(1, 20)] = 4
    """Each Nose-Hoover chain has this many links."""
    pressure: Annotated[float | None, dimensioned("bar", sign="not negative")] = None
    """This switches on a [barostat](explicit-water.md#constant-pressure) at this pressure, such as
    `"1 bar"`, in a periodic system. The default is that of a System's own barostat, if it has
    one."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``friction`` is per coordinate. ``diffusion`` is a tensor, or its diagonal."""

    integrator: IntegratorName
    timestep: float
    friction: Floats | None = None
    diffusion: Floats | None = None
    thermostat_time: float = 0.0
    chain_length: int = 0
    pressure: float | None = None  # kJ/mol/nm^3
    barostat_steps: int = BAROSTAT_STEPS

    @property
    def conserves_energy(self) -> bool:
        return self.integrator == "verlet" or (
            self.friction is not None and not self.friction.any()
        )

    def inertial_timestep(self, system: System) -> float:
        """A Verlet step that is as stable as this dynamics is."""
        if self.diffusion is None:
            return self.timestep
        roots = np.sqrt(system.masses)
        if self.diffusion.ndim == 1:
            slowest = (self.diffusion * system.masses)[system.masses > 0].min()
        else:
            slowest = np.linalg.eigvalsh(self.diffusion * np.outer(roots, roots))[0]
        return float(np.sqrt(slowest * self.timestep / system.kT))

    def thermostatted(self, system: System, steps: float = 100) -> "Dynamics":
        """Langevin dynamics whose velocities forget in about so many steps."""
        timestep = self.inertial_timestep(system)
        return Dynamics("langevin", timestep, np.full(system.size, 1 / (steps * timestep)))

    def equilibrating(self, pressure: float | None) -> "Dynamics":
        """With the barostat's moves close together, so that the volume settles soon."""
        return replace(self, pressure=pressure, barostat_steps=EQUILIBRATING_BAROSTAT_STEPS)


def build_dynamics(table: DynamicsTable, system: System) -> Dynamics:
    dynamics, bars = _at_constant_volume(table, system), table.pressure
    if isinstance(system, Molecule) and system.box is not None:
        bars = system.pressure if bars is None else bars
    elif bars is not None:
        raise InputError(
            "dynamics.pressure needs a periodic system, and this has no box. Remove it."
        )
    return dynamics if bars is None else replace(dynamics, pressure=BAR * bars)


def _at_constant_volume(table: DynamicsTable, system: System) -> Dynamics:
    name, timestep = table.integrator, table.timestep
    if name == "langevin":
        if table.friction is None:
            example = '"1/ps"' if isinstance(system, Molecule) else "1"
            raise InputError(f"dynamics.friction is missing. Add it, as in friction = {example}.")
        return Dynamics(name, timestep, _per_coordinate("friction", table.friction, "1/ps", system))
    if name == "brownian":
        return Dynamics(name, timestep, diffusion=_diffusion(table, system))
    if name == "verlet":
        return Dynamics(name, timestep)
    time = table.thermostat_time or THERMOSTAT_STEPS * timestep
    if time < 5 * timestep:
        raise InputError("dynamics.thermostat_time is under 5 x dynamics.timestep. Lengthen it.")
    return Dynamics(name, timestep, thermostat_time=time, chain_length=table.chain_length)


def unused_keys(table: DynamicsTable) -> list[str]:
    """Notes on keys of another integrator. They are allowed, so that --set can switch it."""
    used = {
        "verlet": [],
        "langevin": ["friction"],
        "brownian": ["friction" if table.diffusion is None else "diffusion"],
        "nose-hoover": ["thermostat_time", "chain_length"],
    }[table.integrator]
    return [
        f'dynamics.{key} has no effect on the integrator "{table.integrator}".'
        for key in sorted(table.model_fields_set - {"integrator", "timestep", "pressure", *used})
    ]


def _diffusion(table: DynamicsTable, system: System) -> Floats:
    if isinstance(system, Molecule) and len(system.constraints):
        raise InputError(
            'dynamics.integrator = "brownian" cannot keep constraints. Use "langevin", or '
            "remove them."
        )
    if table.diffusion is None:
        if table.friction is None:
            raise InputError("dynamics.diffusion is missing. Add it, or a friction.")
        friction = _per_coordinate("friction", table.friction, "1/ps", system, sign="positive")
        return np.asarray(system.kT * system.inverse_root_masses[:, 0] ** 2 / friction)
    written = table.diffusion
    if not (isinstance(written, list) and written and isinstance(written[0], list)):
        return _per_coordinate("diffusion", written, "nm**2/ps", system, sign="positive")
    unit = system.unit("nm**2/ps")
    tensor: Floats = keyed("dynamics.diffusion", written, lambda value: numbers(value, unit))
    if tensor.shape != (system.size, system.size):
        raise InputError(
            f"dynamics.diffusion is {' x '.join(map(str, tensor.shape))}, and the system has "
            f"{system.size} coordinates. Give a row and a column for each."
        )
    if np.abs(tensor - tensor.T).max() > 1e-9 * np.abs(tensor).max():
        raise InputError("dynamics.diffusion is not symmetric. Make it so.")
    lowest, highest = np.linalg.eigvalsh(tensor)[[0, -1]]
    if lowest <= 1e-12 * highest:
        raise InputError(
            f"dynamics.diffusion has an eigenvalue of {lowest:.3g}, and must be positive "
            "definite. Weaken its couplings."
        )
    return tensor


def _per_coordinate(
    name: str, written: Any, unit: str, system: System, sign: str = "not negative"
) -> Floats:
    """From one value, a list, or a table keyed by coordinate or by atom selection."""
    key = f"dynamics.{name}"
    each = 3 if isinstance(system, Molecule) else 1
    count, noun = system.size // each, "atom" if each == 3 else "coordinate"

    def read(key: str, value: Any) -> Floats:
        return np.asarray(keyed(key, value, lambda v: numbers(v, system.unit(unit), sign=sign)))

    if isinstance(written, Mapping):
        values = np.full(count, np.nan)
        for members, value in written.items():
            if isinstance(value, list):
                raise InputError(f'{key}."{members}" is a list. Give one value.')
            values[_members(key, members, system)] = read(f'{key}."{members}"', value)
        if np.isnan(values).any():
            raise InputError(
                f"{key} gives no value for {noun} {np.argmax(np.isnan(values)) + 1}. "
                'Start the table with the key "all".'
            )
    else:
        values = read(key, written)
        if values.shape not in ((), (count,)):
            raise InputError(
                f"{key} has {values.size} values, and the system has {count} {noun}s. "
                f"Give one value, or a list with one for each {noun}."
            )
    return np.repeat(np.broadcast_to(values, count), each)


def _members(key: str, members: str, system: System) -> Any:
    if isinstance(system, Model):
        refuse_unknown([members], [*system.coordinates, "all"], key)
        return system.coordinates.index(members) if members in system.coordinates else slice(None)
    assert isinstance(system, Molecule)
    with about(key):
        return select(system.atoms.universe(system.start, system.atom_masses, system.box), members)
