"""The [string] table."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hpcdyn.estimators.path_equations import Kind, Scheme
from hpcdyn.schema.fields import File, OneOrMore, Positive, Table, Time, choice, whole

Ends = Literal["fixed", "relax"]


class StringTable(Table):
    colvars: Annotated[list[str], OneOrMore, Field(min_length=1, max_length=40)]
    """Those in which the path lies."""
    kind: Annotated[Kind, choice(Kind)] = "mftp"
    """The maximum flux, minimum free energy or minimum resistance path."""
    scheme: Annotated[Scheme, choice(Scheme)] = "fitted"
    """The last two are of first order."""
    through: list[Any] | None = None
    """Waypoints, each with a value for every colvar. Periodic ones are joined the short way
    round."""
    structures: tuple[File, File] | None = None
    """For the ends; `through` then lists what lies between. A Go model has its own."""
    start: File | None = None
    """An earlier result, converged or not."""
    images: Annotated[int, whole(4, 2000)] | None = None
    """By default 24, or as in `start`."""
    ends: Annotated[Ends, choice(Ends)] = "fixed"
    """`"relax"` lets them descend to their minima."""
    iterations: Annotated[int, whole(0, 10**6)] | None = None
    """A cap: by default 200, or 5,000 with an exact gradient."""
    tolerance: Positive = 1e-3
    """Of the residual, with an exact gradient."""
    width: Any = None
    """Of the restraints, whose spring is kT / width^2: one value, a list, or a table by colvar. By
    default the spring swings once in 16 steps."""
    walkers: Annotated[int, whole(2, 10**5)] | None = None
    """For each image: by default 32, or 16 above 66 atoms, or 4 on OpenMM. More of them keep more
    ranks busy."""
    sampling: Time | None = None
    """Of each walker in an iteration, once the path has settled: by default 2,000 steps, or 8,000
    for a model."""
