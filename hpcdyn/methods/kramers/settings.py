"""The [kramers] table."""

from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from hpcdyn.methods.ends import EndsTable
from hpcdyn.methods.places import Names
from hpcdyn.schema.fields import Context, File, Positive, locate


def _tensor(written: Any, info: ValidationInfo) -> Any:
    assert isinstance(info.context, Context)
    is_file = isinstance(written, str) and written.endswith(".h5")
    return locate(written, info.context) if is_file else written


class KramersTable(EndsTable):
    colvars: Names
    diffusion: Annotated[Any, PlainValidator(_tensor)]
    pmf: File | None = None
    committor: File | None = None
    along: list[Any] = []
    window: Positive = 1.68  # kT: 1 kcal/mol at 300 K
