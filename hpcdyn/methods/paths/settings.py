"""The [paths] table."""

from typing import Annotated

from hpcdyn.inputs.states import StatePairTable
from hpcdyn.schema.fields import NameOrResult, Time, whole


class PathsTable(StatePairTable):
    chains: Annotated[int, whole(2, 10**6)] | None = None
    """This many independent Markov chains of paths are run: by default 64 for a molecule, 128 for a
    model and 4 on OpenMM."""
    moves: Annotated[int, whole(4, 10**7)] = 100
    """Each chain makes this many shooting moves, after a quarter as many that are dropped."""
    keep: Annotated[int, whole(0, 10**6)] = 4
    """This many paths of each chain are stored."""
    interval: Time | None = None
    """This is the time between a path's frames: by default 10 steps for a molecule, and 1 for a
    model."""
    max_length: Time | None = None
    """A shot that has reached no state after this time is given up. The default is 50,000 steps."""
    coordinate: NameOrResult | None = None
    """The first paths are shot from the barrier along this colvar, or along the path or the
    committor in this result of `[string]` or `[rate]`. By default a colvar of the states is
    used."""
