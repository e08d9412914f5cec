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
    rate: Positive
    frequency: NotNegative = 0.0


class KernelTable(Table):
    instant: NotNegative = 0.0
    terms: Annotated[list[TermTable], OneOrMore, Field(max_length=16)] = []
    values: Annotated[Floats, dimensioned_array("", sign="any")] | None = None
    spacing: Positive | None = None


class CldTable(Table):
    coordinate: str
    reactant: str | None = Field(None, alias="from")
    product: str | None = Field(None, alias="to")
    # The coordinate of a trajectory
    atoms: str | None = None
    anchors: Annotated[int | list[int] | Path, PlainValidator(_anchors)] = 8
    radius: Length = 0.1
    reach: Positive | None = None
    # The model from data
    velocity: Annotated[str | Literal[False], PlainValidator(_velocity)] | None = None
    bandwidth: Any = None
    method: Annotated[Extraction, choice(Extraction)] = "integral"
    potential_term: bool = True
    cutoff: Time | None = None
    regularization: Positive | None = None
    bootstrap: Annotated[int, whole(4, 1000)] = 24
    # A typed model
    kernel: KernelTable | None = None
    interval: Time | None = None
    # The simulation
    integrator: Annotated[IntegratorName, choice(IntegratorName)] | None = None
    timestep: Time | None = None
    smoothing: Time | None = None
    precision: Precision = 0.01
    steps: Count | None = None
    keep: Annotated[int, whole(1000, 10**8)] = 500_000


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
