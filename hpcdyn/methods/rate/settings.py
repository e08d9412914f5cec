"""The [rate] table."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from hpcdyn.inputs.grids import Names
from hpcdyn.inputs.states import StatePairTable
from hpcdyn.schema.fields import (
    Context,
    Count,
    Energy,
    Files,
    NameOrResult,
    OneOrMore,
    Positive,
    Precision,
    Table,
    Time,
    TimeOrZero,
    choice,
    locate,
    numbers,
    whole,
)

MOST_OBSERVABLES = 16


def _directions(written: Any, info: ValidationInfo) -> list[Any]:
    """A list of names, paths and arrays. A list of numbers, or of atoms' triples, is one."""
    context = info.context
    assert isinstance(context, Context)

    def is_vector(value: Any) -> bool:
        if not isinstance(value, list) or not value:
            return False
        triples = context.molecular and all(isinstance(v, list) and len(v) == 3 for v in value)
        return triples or not any(isinstance(item, list | str) for item in value)

    def read(value: Any) -> Any:
        if isinstance(value, str):
            return locate(value, context) if "." in value or "/" in value else value
        if not is_vector(value):
            raise ValueError("is not a name, a vector or a file.")
        return numbers(value).ravel()

    several = isinstance(written, list) and written and not is_vector(written)
    return [read(value) for value in (written if several else [written])]


SchemeName = Literal["auto", "none", "slow-mode", "reactive-flux", "onsager-machlup"]


class RateBias(Table):
    """Under the scheme "none", the user's own skew and puddle may still be given."""

    scheme: Annotated[SchemeName, choice(SchemeName)] = "auto"
    """This names the sampling scheme. A `push` implies `"onsager-machlup"`, and a table with
    neither that nor a `coordinate` implies `"none"`."""
    coordinate: NameOrResult | None = None
    """This colvar, or the path or the committor in this result of `[string]` or `[rate]`, is the
    reaction coordinate. By default the pilot run chooses one."""
    push: Positive | None = None
    """This scales the force that the Onsager-Machlup scheme adds. By default a short trial chooses
    it."""
    skew: Annotated[list[Positive], OneOrMore, Field(min_length=1)] = [1.0]
    """This is the variance of the starting momentum along each direction, over its thermal
    variance. It may be below 1. Several values with one named family apply to its first few
    modes."""
    direction: Annotated[list[Any], PlainValidator(_directions)] = ["momentum-average"]
    """Momenta are skewed along this direction: `"momentum-average"`, `"normal-mode"`,
    `"quasiharmonic"`, a colvar, a vector or a file of one. A list gives several. Type: text, path
    or list."""
    per_point: bool | None = None
    """If true, each starting point has its own direction. That is the default for a colvar, and for
    a molecule's `"momentum-average"`."""
    averaging: Time | None = None
    """For `"momentum-average"`, momenta are averaged over this time, which by default is 100 steps
    at most."""
    puddle: Energy | None = None
    """Starting points are drawn as if the potential were never below this energy."""


def _bias(written: Any) -> Any:
    if isinstance(written, str) and written.lower() in get_args(SchemeName):
        return {"scheme": written}
    if not isinstance(written, dict):
        words = ", ".join(f'"{word}"' for word in get_args(SchemeName))
        raise ValueError(f"is not known. Write {words}, or a table such as {{ skew = 2 }}.")
    implied = (
        "onsager-machlup" if "push" in written else "auto" if "coordinate" in written else "none"
    )
    return {"scheme": implied} | written


def _observables(written: Any) -> list[tuple[str, str]]:
    entries = written if isinstance(written, list) else [written]
    pairs = [entry if isinstance(entry, list) else [entry] * 2 for entry in entries]
    if len(pairs) > MOST_OBSERVABLES or not all(
        len(pair) == 2 and all(isinstance(name, str) for name in pair) for pair in pairs
    ):
        raise ValueError(
            f'should list up to {MOST_OBSERVABLES} colvars or pairs, as in ["x", ["x", "y"]].'
        )
    return [(early, late) for early, late in pairs]


class RateTable(StatePairTable):
    duration: Time | None = None
    """Each trajectory runs for this long. It should be longer than a crossing of the barrier, and
    far shorter than 1 / rate. Without it, a weighted ensemble gives the rates both ways."""
    fit: Annotated[list[TimeOrZero], Field(min_length=2, max_length=2)] | None = None
    """The straight line is fitted to C(t) between these two times. By default they are chosen from
    the curve."""
    interval: Time | None = None
    """This is the time between the points of C(t). The default gives about 100 points. With no
    `duration` it is the time between checks of the states, by default 10 steps, or 1 for a
    model."""
    trajectories: Count | None = None
    """This many trajectories are run. With `precision` it is a cap, which by default is 1e9 for a
    model, 1e6 for a molecule and 1e5 on OpenMM."""
    precision: Precision | None = None
    """The run goes on until the rate's relative error is this small. The default is 0.05, unless
    `trajectories` is given, and 0.1 with no `duration`."""
    bias: Annotated[RateBias, BeforeValidator(_bias)] = RateBias.model_construct()
    """This says how rare trajectories are made common. Give a scheme's name, or a table of the keys
    below. The default is `"auto"`. Type: text or table."""
    observables: Annotated[list[tuple[str, str]], PlainValidator(_observables)] = []
    """The time correlations of these colvars, or pairs of colvars, are measured too, as in `["x",
    ["x", "y"]]`."""
    run_length: Time | None = None
    """If this is given, the rate is counted directly in plain runs of this length."""
    equilibration: Time | None = None
    """The starting points are equilibrated for this long. By default a short trial run decides."""
    spacing: Time | None = None
    """This is the time between one generated starting point and the next. By default a short trial
    run decides."""
    starts: Annotated[list[Path], Files] | None = None
    """Trajectories start from the frames in these files, in place of generated points. No scheme is
    then chosen."""
    steps: Count | None = None
    """A weighted ensemble stops after this many steps of all its walkers, which by default is 4e10
    for a model and 1e10 for a molecule. By default it gives up after a tenth of those if no path
    joins the states."""
    coordinate: (
        Annotated[list[NameOrResult], OneOrMore, Field(min_length=1, max_length=2)] | None
    ) = None
    """A weighted ensemble cuts its cells along these one or two colvars or earlier results, and
    learns no coordinate of its own."""
    features: Names | None = None
    """A weighted ensemble learns the committor from these colvars and those of the states. By
    default it takes all of the job's, and a molecule's distances and dihedrals."""
    populations: Annotated[int, whole(4, 10_000)] | None = None
    """A weighted ensemble has this many independent populations, and can use as many ranks. The
    default is 16 for a model, 8 for a molecule of up to 50 atoms, and otherwise 6."""
    walkers: Annotated[int, whole(16, 100_000)] | None = None
    """Each population has this many walkers. The default is 1,024 for a model, 768 for a molecule
    of up to 50 atoms, and otherwise 48."""
    resampling: bool | None = None
    """If false, the walkers are plain trajectories, and if true they are always split and merged.
    By default the run takes whichever is cheaper."""
    resampling_interval: Time | None = None
    """This is the time between two resamplings, which is called a round. By default the run
    chooses it."""
