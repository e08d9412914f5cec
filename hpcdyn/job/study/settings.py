"""The [study] table."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hpcdyn.inputs.states import StatePairTable
from hpcdyn.schema.fields import Count, OneOrMore, Precision, choice

StageName = Literal[
    "rate", "path", "other-path", "surface", "flux", "diffusion", "kramers", "series", "memory"
]
MOST_COLVARS = 8


class StudyTable(StatePairTable):
    precision: Precision = 0.1
    """The rate is sampled until its relative error is this small. The other stages are sized to
    match."""
    steps: Count | None = None
    """The stage that samples the rate stops after this many steps, as by `rate.steps`."""
    colvars: (
        Annotated[list[str], OneOrMore, Field(min_length=1, max_length=MOST_COLVARS)] | None
    ) = None
    """The path is sought in these colvars. By default the study chooses up to four."""
    skip: Annotated[list[Annotated[StageName, choice(StageName)]], OneOrMore] = []
    """These stages are left out, and so are those that cannot do without them. Type: list:
    stage."""
    stages: dict[str, dict[str, Any]] = {}
    """These keys go into the method's table of the stages that they name, over the study's own
    choices, as in `{ path = { images = 40 } }`. Type: table."""
