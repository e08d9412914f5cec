"""The two states that a method's `from` and `to` name."""

from pathlib import Path

from pydantic import Field

from hpcdyn.colvars.colvar import Colvar
from hpcdyn.colvars.committors import committor_colvar
from hpcdyn.colvars.paths import path_colvar
from hpcdyn.colvars.states import StatePair, find_state
from hpcdyn.engines import Setup
from hpcdyn.errors import InputError, about
from hpcdyn.io.store import load
from hpcdyn.schema.fields import Table


class StatePairTable(Table):
    reactant: str = Field(alias="from")
    """This names the state in which the transition starts."""
    product: str = Field(alias="to")
    """This names the state in which the transition ends."""


def find_state_pair(name: str, table: StatePairTable, setup: Setup) -> StatePair:
    reactant = find_state(f"{name}.from", table.reactant, setup.states)
    product = find_state(f"{name}.to", table.product, setup.states)
    if table.reactant == table.product:
        raise InputError(f"{name}.from and {name}.to are the same state. Name two.")
    return StatePair(reactant, product)


def given_coordinate(key: str, written: str | Path | None, setup: Setup) -> int | Colvar | None:
    """A colvar's number, or the progress along a stored path or committor."""
    if written is None:
        return None
    if isinstance(written, str):
        return setup.colvars.find(key, written)
    with about(key):
        if load(written).method == "rate":
            return committor_colvar(written, setup.colvars, setup.system)
        return path_colvar(written, setup.colvars)
