"""The [committor] table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from hpcdyn.methods.ends import EndsTable
from hpcdyn.methods.places import Bins, Names
from hpcdyn.schema.fields import Files, Time, whole


class CommittorTable(EndsTable):
    shots: Annotated[int, whole(1, 10**10)] = 200
    colvars: Names | None = None
    points: Annotated[list[Any], Field(min_length=1)] | None = None
    range: Any = None
    bins: Bins | None = None
    configurations: Annotated[list[Path], Files] | None = None
    count: Annotated[int, whole(1, 10**6)] = 1000
    samples: Annotated[int, whole(1, 10**5)] | None = None
    width: Any = None
    equilibration: Time | None = None
    interval: Time | None = None
    longest: Time | None = None
