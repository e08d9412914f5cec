"""The [pmf] table."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, StrictBool, ValidationInfo

from hpcdyn.schema.fields import (
    Context,
    Count,
    File,
    Length,
    OneOrMore,
    Positive,
    Table,
    Time,
    choice,
    whole,
)
from hpcdyn.schema.validation import validate

SamplerName = Literal["umbrella", "wang-landau"]
Schedule = Literal["1/t", "flatness"]


class WindowFile(Table):
    file: File
    """This file has a row for each data file, as a WHAM metadata file does: its name, which may be
    left out, the centres, and then the springs of spring/2 times the squared distance."""
    units: list[str] = []
    """These are the units of the centres and of the springs, such as `["deg", "kJ/mol/rad**2"]`."""


def _windows(written: Any, info: ValidationInfo) -> Any:
    assert isinstance(info.context, Context)
    is_table = isinstance(written, dict)
    return validate(WindowFile, written, "pmf.windows", info.context) if is_table else written


class PmfTable(Table):
    colvars: Annotated[list[str], OneOrMore, Field(min_length=1, max_length=2)]
    """The free energy is computed over these one or two colvars."""
    bins: Annotated[list[Annotated[int, whole(2, 2000)]], OneOrMore, Field(min_length=1)] = [36]
    """This is the number of bins, as one count or as one for each colvar."""
    range: Any = None
    """The bins span this range: `[low, high]`, a list of those, or a table by colvar. The default
    is a periodic colvar's period, from where a file's header starts it, and for other data their
    extent. Type: range, list or table."""
    within: Any = None
    """Only samples within these ranges of other colvars count, so the free energy is that of the
    system while it stays there. Write it like a state, as in `{ y = [-inf, 0] }`. It needs umbrella
    windows with exchange. Type: table."""
    windows: Annotated[Any, PlainValidator(_windows)] = None
    """This is the number of umbrella windows along each colvar: by default 16 (8 in a periodic
    box), or 12 by 12, and without exchange 48, or 24 by 24. For data it describes the windows that
    were run, as a table that names a file or as a list of rows. Type: whole, list or table."""
    sampler: Annotated[SamplerName, choice(SamplerName)] = "umbrella"
    """This chooses how a system is sampled. It does not apply to data."""
    exchange: StrictBool = True
    """If true, neighbouring umbrella windows exchange their walkers. `false` gives plain
    windows."""
    precision: Any = None
    """Umbrella windows with exchange run until the errors of the states' free energies are this
    small, as a fraction of kT or as an energy with its unit. The default is 0.05, or 0.02 for a
    model, unless `duration` is given. Type: number or energy."""
    walkers: Annotated[int, whole(2, 10**5)] | None = None
    """Each umbrella window has this many walkers: by default 16, or 64 for a model and 8 on OpenMM
    (4 without exchange). For Wang-Landau it counts all walkers: 128, or 256 for a model."""
    duration: Time | None = None
    """Each walker samples the umbrella windows for this long. With `precision` it is a cap. Without
    exchange the default is 10,000 steps, or 20,000 for a model."""
    equilibration: Time | None = None
    """Each umbrella window is first equilibrated for this long, by default a third of `duration`. A
    run to a precision drops its first third, and at least this much."""
    steps: Count | None = None
    """Wang-Landau takes this many steps with all walkers together, 65% of them in its final run.
    The default is 100,000 for each bin, or 20,000 for a model."""
    schedule: Annotated[Schedule, choice(Schedule)] = "1/t"
    """This says how Wang-Landau lowers its increment. `"1/t"` halves it whenever every bin has been
    visited, until it meets bins / t. `"flatness"` halves it whenever the histogram is flat, which
    is too slow for a whole surface."""
    flatness: Positive = 0.01
    """For Wang-Landau's `"flatness"` schedule, the histogram is flat once its relative spread is
    below this."""
    increment: Positive = 0.5
    """This is Wang-Landau's first increment, in kT."""
    final_increment: Positive = 1e-7
    """Wang-Landau's `"flatness"` schedule stops at this increment, in kT."""
    ceiling: Positive = 50.0
    """Wang-Landau does not seek bins that lie more than this many kT above the minimum."""
    displacement: Length | None = None
    """This is the largest shift of an atom or a coordinate in one of Wang-Landau's Monte Carlo
    moves."""
    bias: Annotated[list[str], OneOrMore] | None = None
    """For data from a biased run, the sum of these columns is each row's bias energy."""


FOR_UMBRELLAS = ("exchange", "precision", "duration", "equilibration")
FOR_WANG_LANDAU = (
    "steps",
    "schedule",
    "flatness",
    "increment",
    "final_increment",
    "ceiling",
    "displacement",
)
FOR_SYSTEMS = ("sampler", "walkers", "within", *FOR_UMBRELLAS, *FOR_WANG_LANDAU)
