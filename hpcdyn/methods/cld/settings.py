"""The [cld] table."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo

from hpcdyn.arrays import Floats
from hpcdyn.schema.fields import (
    Context,
    Count,
    Length,
    Number,
    OneOrMore,
    Positive,
    Precision,
    Table,
    Time,
    choice,
    dimensioned_array,
    integer,
    locate,
    number,
    whole,
)

Extraction = Literal["integral", "fit", "dir"]
IntegratorName = Literal["embedding", "convolution"]


def _anchors(written: Any, info: ValidationInfo) -> int | list[int] | Path:
    assert isinstance(info.context, Context)
    if isinstance(written, str):
        return locate(written, info.context)
    if not isinstance(written, list):
        return integer(written, 2, 100)
    if len(set(map(str, written))) < max(len(written), 2):
        raise ValueError("should list two or more different frames.")
    return [integer(frame, 1, 10**13) for frame in written]


def _velocity(written: Any) -> Any:
    if written is not False and not isinstance(written, str):
        raise ValueError("should be a column's name, or false.")
    return written


NotNegative = Annotated[float, PlainValidator(lambda v: number(v, sign="not negative"))]


class TermTable(Table):
    amplitude: Number
    """The term is amplitude x exp(-rate t) cos(frequency t)."""
    rate: Positive
    """Of its decay."""
    frequency: NotNegative = 0.0
    """In radians per unit of time."""


class KernelTable(Table):
    instant: NotNegative = 0.0
    """The friction with no memory, g."""
    terms: Annotated[list[TermTable], OneOrMore, Field(max_length=16)] = []
    """Exponentials and damped oscillations."""
    values: Annotated[Floats, dimensioned_array("", sign="any")] | None = None
    """A table of the smooth part, from time 0, in place of `terms`."""
    spacing: Positive | None = None
    """Between the values."""


class CldTable(Table):
    coordinate: str
    """A colvar of the data; for a trajectory `"pc1"` to `"pc20"`, or `"curve"`."""
    reactant: str | None = Field(None, alias="from")
    """A state that is a range of the coordinate alone; by default outwards from one of the two
    wells."""
    product: str | None = Field(None, alias="to")
    """Likewise, from the other."""
    # The coordinate of a trajectory
    atoms: str | None = None
    """Trajectories: a selection. By default alpha carbons; with under four, the solute's heavy
    atoms."""
    anchors: Annotated[int | list[int] | Path, PlainValidator(_anchors)] = 8
    """Of the curve: a count to find along the cloud's ridge, a list of frames from 1, or a
    `[string]` result."""
    radius: Length = 0.1
    """Round an anchor in the first three components, within which frames are averaged."""
    reach: Positive | None = None
    """How far along the curve a frame may lie from the one before; by default three times the
    structure's move."""
    # The model from data
    velocity: Annotated[str | Literal[False], PlainValidator(_velocity)] | None = None
    """A column, or `false` for differences. By default a trajectory's or a `[sample]` result's own.
    Velocities that are not resolved give way to differences."""
    bandwidth: Any = None
    """Of the Gaussian that smooths the histogram; by default from cross-validation."""
    method: Annotated[Extraction, choice(Extraction)] = "integral"
    """How the kernel is found."""
    potential_term: bool = True
    """Whether the mean force is taken out of the kernel."""
    cutoff: Time | None = None
    """The longest lag that is used; by default where the memory has died out."""
    regularization: Positive | None = None
    """The strength of the penalty in `"dir"`; by default at the L-curve's corner."""
    bootstrap: Annotated[int, whole(4, 1000)] = 24
    """Copies of the model, each from the data's 32 blocks drawn again."""
    # A typed model
    kernel: KernelTable | None = None
    """Of a typed model, in a job with no `[data]`."""
    interval: Time | None = None
    """Between looks at a typed model's states."""
    # The simulation
    integrator: Annotated[IntegratorName, choice(IntegratorName)] | None = None
    """By default the embedding, where it applies."""
    timestep: Time | None = None
    """Of the model; by default from its fastest motion."""
    smoothing: Time | None = None
    """The standard deviation in time of a Gaussian filter, before transitions are counted; by
    default none."""
    precision: Precision = 0.01
    """Of the model's own count."""
    steps: Count | None = None
    """A cap: by default 1e10, or 1e9 by convolution."""
    keep: Annotated[int, whole(1000, 10**8)] = 500_000
    """Frames of the model's run to store. The result can be another job's `data.file`."""


FOR_TRAJECTORIES = "atoms", "anchors", "radius", "reach"
FOR_DATA = (
    *FOR_TRAJECTORIES,
    "velocity",
    "bandwidth",
    "method",
    "potential_term",
    "cutoff",
    "regularization",
    "bootstrap",
)
FOR_TYPED = "kernel", "interval"
