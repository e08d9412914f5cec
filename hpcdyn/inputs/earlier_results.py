"""Earlier results as inputs, checked against the job that reads them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcdyn.colvars.colvar import Colvar
from hpcdyn.colvars.settings import bare_definition
from hpcdyn.engines import Setup
from hpcdyn.errors import InputError
from hpcdyn.io.store import load
from hpcdyn.results import Estimate, Result
from hpcdyn.schema.units import GAS_CONSTANT, convert, display


def load_earlier(path: Path, method: str, setup: Setup) -> Result:
    result = load(path)
    if result.method != method:
        raise InputError(f"{path} is a result of [{result.method}]. Give one of [{method}].")
    system = result.job.get("system", {})
    if "temperature" in system:
        kT = GAS_CONSTANT * convert(system["temperature"], "K")
    else:
        kT = 1 / convert(system.get("beta", 1), "")
    if not np.isclose(kT, setup.system.kT, rtol=1e-3, atol=0):
        key = "temperature" if "temperature" in system else "beta"
        raise InputError(
            f"{path} is at system.{key} = {display(system.get(key, 1))}, and this job is not. "
            "Make them alike."
        )
    return result


def order_in(
    path: Path, result: Result, over: Estimate, colvars: Sequence[Colvar], setup: Setup
) -> list[int]:
    """Each colvar's place in ``over``, an estimate of the result that runs over the same ones."""
    names = [colvar.name for colvar in colvars]
    if sorted(over.labels) != sorted(names):
        raise InputError(
            f"{path} is over {', '.join(over.labels)}, and this job over {', '.join(names)}. "
            "Use the same colvars in both."
        )
    earlier = result.job.get("colvars", {})
    for colvar in colvars:
        place, theirs = over.labels.index(colvar.name), earlier.get(colvar.name)
        mine = setup.colvars.written.get(colvar.name)
        if (
            over.unit_of(place) != colvar.unit
            or not np.isclose(over.period_of(place), colvar.period, rtol=1e-4)
            or (bare_definition(theirs) != bare_definition(mine) and "data" not in result.job)
        ):
            form = f" as {display(theirs)}" * bool(theirs)
            raise InputError(
                f"{path} defines {colvar.name}{form}, and this job does otherwise. Define it alike."
            )
    return [over.labels.index(name) for name in names]
