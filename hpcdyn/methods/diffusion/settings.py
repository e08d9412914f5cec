"""The [diffusion] table."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hpcdyn.methods.places import Bins, Names
from hpcdyn.schema.fields import Count, Precision, Table, Time, choice

EstimatorName = Literal["autocorrelation", "maximum", "im-roux"]


class DiffusionTable(Table):
    colvars: Annotated[Names, Field(max_length=8)]
    estimator: Annotated[EstimatorName, choice(EstimatorName)] | None = None
    at: Any = None
    range: Any = None
    bins: Bins | None = None
    width: Any = None
    window: Time | None = None
    precision: Precision | None = None
    steps: Count | None = None
    equilibration: Time | None = None


FOR_SYSTEMS = "precision", "steps", "equilibration"
