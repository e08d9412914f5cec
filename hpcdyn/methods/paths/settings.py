"""The [paths] table."""

from typing import Annotated

from hpcdyn.methods.ends import EndsTable
from hpcdyn.schema.fields import NameOrResult, Time, whole


class PathsTable(EndsTable):
    chains: Annotated[int, whole(2, 10**6)] | None = None
    moves: Annotated[int, whole(4, 10**7)] = 100
    keep: Annotated[int, whole(0, 10**6)] = 4
    interval: Time | None = None
    longest: Time | None = None
    coordinate: NameOrResult | None = None
