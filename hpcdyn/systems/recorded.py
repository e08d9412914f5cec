"""A job on data alone: the [data] table, and the system whose coordinates are its columns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from hpcdyn.arrays import Floats
from hpcdyn.errors import InputError, about
from hpcdyn.io.clocks import Rules
from hpcdyn.io.series import Column, Options, Run, Series, read_columns, read_series
from hpcdyn.io.series.headers import find_column
from hpcdyn.io.trajectories import is_trajectory
from hpcdyn.schema.arrays import ArrayFile
from hpcdyn.schema.fields import File, Files, Number, OneOrMore, Positive, Table, Time, whole
from hpcdyn.schema.units import canonical
from hpcdyn.systems.system import DoubleWell, Model

CURVE = "curve"
COMPONENTS = 20  # of a trajectory of atoms, that are colvars


def _place(written: Any) -> Any:
    if isinstance(written, bool) or not isinstance(written, int | str):
        raise ValueError("is not a column's number or name.")
    return written


def _entry(written: Any) -> Any:
    return written if isinstance(written, dict) else {"column": written}


class ColumnTable(Table):
    column: Annotated[list[Annotated[Any, PlainValidator(_place)]], OneOrMore] = []
    """This picks the column by its number from 1 or by its name in the header, which by default is
    the entry's own name. A list stands for several repeats of a run, side by side. Type: whole,
    text or list."""
    unit: str | None = None
    """This is the column's unit. An energy or a force needs one, unless the header gives it."""
    periodic: bool | None = None
    """Set this to `true` for an angle."""
    period: Positive | None = None
    """The column repeats with this period, in its own unit."""
    along: list[Number] | None = None
    """The listed columns are taken as a vector, and its component along this direction is used."""


class DataTable(Table):
    file: Annotated[list[Path], Files]
    """These files hold the data: time series, an earlier result, or for `[cld]` trajectories of
    atoms. A glob may stand for several. From Python, [arrays](python.md#data-from-arrays) may stand
    for files of series."""
    topology: File | None = None
    """This file names the atoms of a trajectory."""
    columns: dict[str, Annotated[ColumnTable, BeforeValidator(_entry)]] = Field(
        default_factory=dict
    )
    """This table gives names to columns, which then serve as colvars. An entry may be just the
    value of its `column`."""
    time: Annotated[Any, PlainValidator(lambda v: v if v is False else _place(v))] = None
    """This picks the column of time stamps, if hpcdyn does not find it. `false` says that there is
    none. Type: whole, text or `false`."""
    timestep: Time | None = None
    """This is the time between rows, for a file that does not tell it or tells it wrongly."""
    skip: Annotated[int, whole(0, 10**13)] = 0
    """This many rows are dropped at the start of each run."""
    decimal: Literal[".", ","] | None = None
    """This is the decimal mark, for a file that could be read either way."""
    walkers: Annotated[int, whole(1, 10**6)] | None = None
    """This many walkers take turns, row by row, in each file. It is needed only where the time
    stamps leave that in doubt."""
    label: str | None = None
    """Only the rows with this label are used, such as those of one residue in the output of `gmx
    rama`."""
    restarts: bool | None = None
    """If true, a clock that steps back, within a file or into the file before, marks a restart that
    replaces the earlier rows. If false, it starts another run. By default the size of the overlap
    decides."""

    @property
    def rules(self) -> Rules:
        return Rules(self.walkers, self.restarts, self.skip)


@dataclass(frozen=True)
class ColumnSource:
    """Where a coordinate comes from. Several places are repeats, unless ``along`` joins them."""

    key: str
    places: tuple[int | str, ...]
    unit: str  # in results
    scale: float
    period: float
    along: tuple[float, ...] = ()
    header_unit: str | None = None  # if the scale rests on it
    bounds: tuple[float, float] | None = None  # the header's min and max, in the unit of results

    @property
    def repeats(self) -> int:
        return 1 if self.along else len(self.places)


@dataclass(frozen=True, eq=False, kw_only=True)
class DataSource(Model):
    """It has no energy. Being a Model lets the kernels work out its colvars and states."""

    data: DataTable
    sources: tuple[ColumnSource, ...]
    has_units: bool

    def unit(self, name: str) -> str:
        return name if self.has_units else ""

    def kind_of(self, coordinate: int) -> tuple[str, float]:
        return self.sources[coordinate].unit, self.sources[coordinate].period

    def read(
        self, coordinates: Sequence[int], files: Sequence[Path] = (), seams: bool = False
    ) -> Iterator[tuple[Path, Series]]:
        """Each file's runs, with values in the units of results and keyed by coordinate name.

        With ``seams``, the earlier row at the very stamp of a restart is kept too.
        """
        if self.data.topology:
            raise InputError(
                "data.topology is for [cld] alone. Give this method a series of colvars."
            )
        rules = replace(self.data.rules, seams=seams)
        options = Options(self.data.time, self.data.decimal, self.data.label, rules)
        chosen = {self.coordinates[number]: self.sources[number] for number in coordinates}
        counts = {source.repeats for source in chosen.values()} - {1}
        if len(counts) > 1:
            raise InputError("data.columns lists different numbers of repeats. Make them equal.")
        for path in files or self.data.file:
            header = [column.name for column in read_columns(path, options).columns]
            with about(str(path)):
                places = {
                    name: [
                        p if isinstance(p, str) else header[find_column(s.key, p, header)]
                        for p in s.places
                    ]
                    for name, s in chosen.items()
                }
            series = read_series(
                path, {place for each in places.values() for place in each}, options
            )
            with about(str(path)):
                _check_columns(series, chosen, places)
                runs = [
                    self._converted(run, chosen, places, repeat)
                    for run in series.runs
                    for repeat in range(max(counts, default=1))
                ]
                series.rows_read *= max(counts, default=1)
                series.runs = [run for run in runs if run.rows]
                if not series.runs:
                    raise InputError(f"data.skip = {self.data.skip} leaves no rows. Lower it.")
            yield path, series

    def _converted(
        self,
        run: Run,
        chosen: Mapping[str, ColumnSource],
        places: Mapping[str, list[str]],
        repeat: int,
    ) -> Run:
        skip = min(self.data.skip, run.rows)
        values: dict[str, Floats] = {}
        for name, source in chosen.items():
            columns = [run.values[place][skip:] for place in places[name]]
            value = (
                np.dot(source.along, columns) if source.along else columns[repeat % len(columns)]
            )
            value = source.scale * value
            if period := source.period:
                value -= period * np.floor(value / period + 0.5)
            values[name] = value
        stretches = tuple(sorted({max(start - skip, 0) for start in run.stretches}))
        times = None if run.times is None else run.times[skip:]
        headers = tuple(row - skip for row in run.headers if row > skip)
        return Run(values, run.rows - skip, times, stretches, run.even, headers)


def build_data_source(data: DataTable, kT: float, has_units: bool) -> DataSource:
    """Its coordinates are the entries of data.columns, then the first file's other columns.

    Those of a trajectory of atoms are its principal components, and a curve through them.
    """
    if data.topology:
        if any(isinstance(file, ArrayFile) for file in data.file):
            raise InputError("data.topology is for trajectory files, and not arrays. Remove it.")
        if data.columns or not has_units:
            raise InputError("data.topology needs a system.temperature, and takes no data.columns.")
        header = (*(Column(f"pc{k + 1}", "nm") for k in range(COMPONENTS)), Column(CURVE))
    elif is_trajectory(data.file[0], "") or data.file[0].suffix.lower() in (".gro", ".pdb"):
        raise InputError(
            f"data.file: {data.file[0]} is a trajectory of atoms. Add data.topology, for [cld]."
        )
    else:
        with about("data.file"):
            header = read_columns(data.file[0], Options(data.time, data.decimal)).columns
    entries = data.columns | {
        column.name: ColumnTable.model_construct()
        for column in header
        if column.name not in data.columns
    }
    with about(str(data.file[0])):
        sources = tuple(_source(name, entry, header, has_units) for name, entry in entries.items())
    return DataSource(
        masses=np.ones(len(entries)),
        start=np.zeros(len(entries)),
        kT=kT,
        coordinates=tuple(entries),
        potential=DoubleWell(1, 0, 0),  # never asked for
        parameters={},
        data=data,
        sources=sources,
        has_units=has_units,
    )


def _source(
    name: str, entry: ColumnTable, header: Sequence[Column], has_units: bool
) -> ColumnSource:
    key, names = f"data.columns.{name}", [column.name for column in header]
    places = tuple(entry.column) or (name,)
    # A name may first appear under a later header, and is looked for when the file is read.
    known = [header[find_column(key, p, names)] for p in places if isinstance(p, int) or p in names]
    column = known[0] if known else Column(name)
    if entry.along is not None and (len(entry.along) != len(places) or not any(entry.along)):
        raise InputError(f"{key}.along needs a number for each of its {len(places)} columns.")
    if entry.unit and not has_units:
        raise InputError(f"{key}.unit needs a system.temperature. With beta, remove it.")
    given = column.unit if entry.unit is None else entry.unit
    try:
        unit, scale = canonical(given) if given else ("", 1.0)
    except ValueError as error:
        if entry.unit:
            raise InputError(f'{key}.unit = "{given}" {error}') from None
        unit, scale = "", 1.0
    period = scale * (entry.period or column.period)
    if entry.periodic and not period:
        if unit != "rad":
            raise InputError(
                f'{key} is periodic, so give its unit, "deg" or "rad", or its `period`.'
            )
        period = math.tau
    source = ColumnSource(key, places, unit, scale, 0.0 if entry.periodic is False else period)
    if not has_units:
        source = replace(source, unit="", scale=1.0, period=source.period / scale)
    if column.bounds and source.period:
        low = source.scale * column.bounds[0]
        source = replace(source, bounds=(low, low + source.period))
    along = np.divide(entry.along, np.linalg.norm(entry.along)).tolist() if entry.along else ()
    return replace(
        source, along=tuple(along), header_unit=column.unit if entry.unit is None else None
    )


def _check_columns(
    series: Series, chosen: Mapping[str, ColumnSource], places: Mapping[str, list[str]]
) -> None:
    names = [column.name for column in series.layout.columns]
    for name, source in chosen.items():
        for place in places[name]:
            unit = series.layout.columns[find_column(source.key, place, names)].unit
            if source.header_unit is not None and unit and unit != source.header_unit:
                raise InputError(
                    f'"{place}" is in {unit} here, and in {source.header_unit or "no stated unit"} '
                    f"in the first file or column. Make them alike, or give {source.key}.unit."
                )
