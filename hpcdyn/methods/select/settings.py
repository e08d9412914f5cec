"""The [select] table."""

from pathlib import Path
from typing import Annotated, Literal

from hpcdyn.methods.places import Names
from hpcdyn.schema.fields import Files, OneOrMore, Table, choice, whole

Family = Literal["dihedrals", "angles", "distances"]


class SelectTable(Table):
    committor: Annotated[list[Path], Files]
    candidates: Names | None = None
    propose: Annotated[list[Annotated[Family, choice(Family)]], OneOrMore] | None = None
    atoms: str | None = None
    most: Annotated[int, whole(1, 4)] = 4
    population: Annotated[int, whole(4, 10_000)] = 32
    generations: Annotated[int, whole(1, 10_000)] = 8
    hidden: Annotated[int, whole(1, 100)] = 4
