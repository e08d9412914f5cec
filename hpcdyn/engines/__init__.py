"""Engines advance a batch of trajectories. They know no method, and methods know only this list."""

from typing import TYPE_CHECKING

from hpcdyn.engines.base import Capabilities, Engine
from hpcdyn.engines.biases import (
    Bias,
    PotentialFloor,
    Push,
    Restraint,
    TableBias,
    floor_of,
    moved_on,
)
from hpcdyn.engines.dynamics import Dynamics
from hpcdyn.engines.lanes.engine import LanesEngine
from hpcdyn.engines.recording import NOTHING, Frames, Record
from hpcdyn.engines.setup import Setup
from hpcdyn.engines.walkers import Walkers

__all__ = ["Capabilities", "Engine", "Setup", "capabilities_of", "start_engine"]
__all__ += ["NOTHING", "Dynamics", "Frames", "Record", "Walkers"]
__all__ += ["Bias", "PotentialFloor", "Push", "Restraint", "TableBias", "floor_of", "moved_on"]

if TYPE_CHECKING:
    from hpcdyn.engines.openmm.engine import OpenMMEngine
    from hpcdyn.engines.periodic.engine import PeriodicEngine


def start_engine(setup: Setup, rank_on_node: int = 0) -> Engine:
    return _class_of(setup)(setup, rank_on_node)


def capabilities_of(setup: Setup) -> Capabilities:
    return _class_of(setup).capabilities


def _class_of(setup: Setup) -> "type[LanesEngine | PeriodicEngine | OpenMMEngine]":
    if setup.engine_name == "openmm":
        from hpcdyn.engines.openmm.engine import OpenMMEngine

        return OpenMMEngine
    if setup.box is not None:
        from hpcdyn.engines.periodic.engine import PeriodicEngine

        return PeriodicEngine
    return LanesEngine
