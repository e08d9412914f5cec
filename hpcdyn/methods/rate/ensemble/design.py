"""What a job and the cost of its steps decide about a weighted ensemble, before it starts.

These numbers define the blocks and the rounds, so they are part of the format of checkpoints.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.colvar import Colvar
from hpcdyn.colvars.internal import atoms_of, shape_colvars, solute_atoms
from hpcdyn.colvars.states import StatePair
from hpcdyn.engines import Setup, capabilities_of
from hpcdyn.errors import InputError
from hpcdyn.estimators.basis import Basis
from hpcdyn.inputs.states import given_coordinate
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.sampling.sizing import POOLS
from hpcdyn.schema.fields import count_steps
from hpcdyn.systems.system import Molecule

DEFAULT_PRECISION = 0.1
MOST_FEATURES = 250
SMALL_MOLECULE = 50  # atoms
_SAMPLED_VALUES = 4_000_000  # of features, in the rounds that are kept to learn from


class Effort(NamedTuple):
    """The defaults for a kind of system, and what a run on it can afford."""

    populations: int
    walkers: int
    cap: int
    learned: float  # times the precision: the error of a lesson that ends the learning
    margin: float  # the planned measurement, over what the last lesson says is needed
    slack: float  # the error that the reverse rate may have, over the precision


_MODEL = Effort(16, 1024, 4 * 10**10, learned=2.5, margin=2, slack=1)
_SMALL = Effort(8, 768, 10**10, learned=2.5, margin=1, slack=3)
_COSTLY = Effort(6, 48, 10**10, learned=4, margin=0.5, slack=math.inf)


@dataclass(frozen=True, eq=False)
class Design:
    states: StatePair
    added: tuple[Colvar, ...]  # colvars beyond the job's, which come after those
    features: tuple[int, ...]  # colvars' numbers
    guides: tuple[int, ...]  # the places of the features along which walkers first spread
    learns: bool  # whether the cells follow a learned coordinate, or stay on the guides
    inertia: float  # the steps that a velocity lasts, or 0 if a higher friction would not help
    basis: Basis
    populations: int
    groups: int  # of neighbouring populations, whose tallies are pooled on their way to the root
    watched: int  # populations whose ancestry is kept
    walkers: int  # in each population
    sampled: int  # rounds of walkers that each population keeps of an epoch
    interval: int  # steps between two checks of the states
    shortest: int  # steps in a round
    longest: int
    resamples: bool | None  # None leaves it to the run
    precision: float
    cap: int  # on the steps of all walkers
    exploring_cap: int  # on those that it takes to join the states
    is_molecular: bool
    effort: Effort

    @property
    def is_roomy(self) -> bool:
        """Whether there are walkers enough to explore in two directions, and at length."""
        return self.walkers >= 128

    @property
    def is_wide(self) -> bool:
        """Whether a population can also fill bins across the way from one state to the other."""
        return self.walkers >= 512

    def shortfall(self, errors: Floats) -> float:
        """The greater of the two rates' relative errors, each over what is asked of it."""
        slack = self.effort.slack
        return float(max(errors[0], errors[1] / slack if slack < math.inf else 0) / self.precision)

    def needs_damping(self, steps: int) -> bool:
        """For rounds of so many steps."""
        return self.inertia > 3 * steps

    def steps_of_round(self, steps: int) -> int:
        """Of all walkers together."""
        return self.populations * self.walkers * steps

    @staticmethod
    def of(table: RateTable, states: StatePair, setup: Setup) -> "Design":
        _check_dynamics(setup)
        system, timestep = setup.system, setup.dynamics.timestep
        added, features, guides = _features(table, states, setup)
        periods = np.array([(*setup.colvars, *added)[number].period for number in features])
        effort, interval, shortest, longest = _MODEL, 1, 4, 500
        if isinstance(system, Molecule):
            is_cheap = len(system.atoms) <= SMALL_MOLECULE and capabilities_of(setup).batched
            effort, interval = _SMALL if is_cheap else _COSTLY, 10
            # Shorter rounds would select a chain's vibrations, and leave its shape no time to move.
            least = min(50, round(0.06 / timestep))
            shortest = longest = min(max(len(solute_atoms(system)) ** 2 // 6, least), 2500)
        if table.interval:
            interval = count_steps("rate.interval", table.interval, timestep)
        if table.resampling_interval:
            key, time = "rate.resampling_interval", table.resampling_interval
            shortest = longest = count_steps(key, time, timestep, least=interval)
        populations, walkers = (
            table.populations or effort.populations,
            table.walkers or effort.walkers,
        )
        cap = effort.cap * math.ceil(populations / effort.populations)
        return Design(
            states=states,
            added=added,
            features=features,
            guides=guides,
            learns=not table.coordinate and len(features) > min(len(guides), 2),
            inertia=_inertia(setup, shortest) if table.resampling is not False else 0,
            basis=Basis(periods),
            populations=populations,
            groups=min(populations, POOLS) if setup.revision > 1 else populations,
            watched=4,
            walkers=walkers,
            sampled=max(min(_SAMPLED_VALUES // (len(features) + 20), 200_000) // populations, 64),
            interval=interval,
            shortest=max(round(shortest / interval), 1) * interval,
            longest=max(round(max(longest, shortest) / interval), 1) * interval,
            resamples=table.resampling,
            precision=table.precision or DEFAULT_PRECISION,
            cap=table.steps or cap,
            exploring_cap=table.steps or cap // 10,
            is_molecular=isinstance(system, Molecule),
            effort=effort,
        )


def _inertia(setup: Setup, steps: int) -> float:
    """A solvent, or half a picosecond of a molecule's own chaos, parts copies as friction would."""
    system, dynamics = setup.system, setup.dynamics
    if dynamics.friction is None:
        return 0
    if isinstance(system, Molecule) and (system.box is not None or steps * dynamics.timestep > 0.5):
        return 0
    return float(1 / (dynamics.friction.mean() * dynamics.timestep))


def _check_dynamics(setup: Setup) -> None:
    dynamics = setup.dynamics
    if dynamics.conserves_energy or dynamics.integrator == "nose-hoover":
        raise InputError(
            "rate.duration is missing. Without it, [rate] copies trajectories, and copies part "
            'only under noise. Add a duration, or use "langevin" dynamics with friction.'
        )


def _features(
    table: RateTable, states: StatePair, setup: Setup
) -> tuple[tuple[Colvar, ...], tuple[int, ...], tuple[int, ...]]:
    """The colvars to add, the numbers of all features, and the places of the guides."""
    colvars, added = setup.colvars, list[Colvar]()
    guides = [part.colvar for state in states for part in state.ranges]
    if table.coordinate:
        guides = [_number(written, setup, added) for written in table.coordinate]
    if table.features:
        others = [colvars.find("rate.features", name) for name in table.features]
    else:
        if isinstance(setup.system, Molecule):
            had = {atoms_of(colvar)[::way] for colvar in colvars for way in (1, -1)}
            added += [c for c in shape_colvars(setup.system) if atoms_of(c) not in had]
        others = list(range(min(len(colvars) + len(added), MOST_FEATURES)))
    guides = list(dict.fromkeys(guides))
    features = tuple(dict.fromkeys([*guides, *others]))
    own = sum(number < len(colvars) for number in features)
    count = own if own <= 2 and not table.coordinate else len(guides)
    return tuple(added), features, tuple(range(count))


def _number(written: str | Path, setup: Setup, added: list[Colvar]) -> int:
    found = given_coordinate("rate.coordinate", written, setup)
    if isinstance(found, Colvar):
        added.append(found)
        return len(setup.colvars) + len(added) - 1
    assert found is not None
    return found
