"""The two states that a method's `from` and `to` name."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from hpcdyn.arrays import Bytes
from hpcdyn.colvars.colvar import Colvar
from hpcdyn.colvars.paths import path_colvar
from hpcdyn.colvars.states import State, find_state
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError, RunError, about
from hpcdyn.estimators.transitions import PRODUCT, REACTANT
from hpcdyn.schema.fields import Table


class EndsTable(Table):
    reactant: str = Field(alias="from")
    """The reactant state."""
    product: str = Field(alias="to")
    """The product state."""


@dataclass(frozen=True)
class Ends:
    reactant: State
    product: State

    @property
    def states(self) -> tuple[State, State]:
        return self.reactant, self.product

    def check_apart(self, visits: Bytes) -> None:
        if (visits == REACTANT | PRODUCT).any():
            raise InputError(
                f"states.{self.reactant.name} and states.{self.product.name} overlap: a "
                "trajectory was in both at once. Narrow one."
            )

    def unjoined(self, reason: str) -> RunError:
        return RunError(
            f"No sampled path joins states.{self.reactant.name} to states.{self.product.name}. "
            + reason
        )


def find_ends(name: str, table: EndsTable, setup: Setup) -> Ends:
    reactant = find_state(f"{name}.from", table.reactant, setup.states)
    product = find_state(f"{name}.to", table.product, setup.states)
    if table.reactant == table.product:
        raise InputError(f"{name}.from and {name}.to are the same state. Name two.")
    return Ends(reactant, product)


def given_coordinate(key: str, written: str | Path | None, setup: Setup) -> int | Colvar | None:
    """A colvar's number, or the progress along a stored path."""
    if written is None:
        return None
    if isinstance(written, str):
        return setup.colvars.find(key, written)
    with about(key):
        return path_colvar(written, setup.colvars)
