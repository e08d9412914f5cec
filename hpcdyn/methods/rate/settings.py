"""The [rate] table."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from hpcdyn.methods.ends import EndsTable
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
    coordinate: NameOrResult | None = None
    push: Positive | None = None
    skew: Annotated[list[Positive], OneOrMore, Field(min_length=1)] = [1.0]
    direction: Annotated[list[Any], PlainValidator(_directions)] = ["momentum-average"]
    per_point: bool | None = None
    averaging: Time | None = None
    puddle: Energy | None = None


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


class RateTable(EndsTable):
    duration: Time
    fit: Annotated[list[TimeOrZero], Field(min_length=2, max_length=2)] | None = None
    interval: Time | None = None
    trajectories: Count | None = None
    precision: Precision | None = None
    bias: Annotated[RateBias, BeforeValidator(_bias)] = RateBias.model_construct()
    observables: Annotated[list[tuple[str, str]], PlainValidator(_observables)] = []
    length: Time | None = None
    equilibration: Time | None = None
    spacing: Time | None = None
    starts: Annotated[list[Path], Files] | None = None


FOR_SYSTEMS = (
    "trajectories",
    "precision",
    "bias",
    "observables",
    "length",
    "equilibration",
    "spacing",
    "starts",
)
