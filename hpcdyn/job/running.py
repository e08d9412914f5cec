"""Runs a job on every rank."""

import os
import platform
import sys
import time
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpcdyn import __version__, kernels
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import RunError, about
from hpcdyn.io.store import Store
from hpcdyn.job.document import JobSource, read_document
from hpcdyn.job.planning import Plan, make_plan
from hpcdyn.methods.method import Session
from hpcdyn.parallel import world
from hpcdyn.parallel.driver import Driver, Progress
from hpcdyn.results import Result


def run(
    job: JobSource, output: str | os.PathLike[str] | None = None, *, force: bool = False
) -> Result:
    """Run a job, given as a TOML file's path or as the same tables in a dict.

    With an ``output``, the result is also stored there, over an earlier one only if ``force``.
    Under an MPI launcher every rank calls this, and gets the same result or the same error: an
    InputError for a bad job, or a RunError for a failed run.
    """
    return execute(job, (), None if output is None else Path(output), force, None)


def execute(
    job: JobSource,
    changes: Iterable[str],
    output: Path | None,
    force: bool,
    progress: Progress | None,
) -> Result:
    driver = Driver(world.current(), progress)
    stores: list[Store] = []

    def prepare(instruction_set: str) -> Plan:
        plan = make_plan(read_document(job, changes), instruction_set)
        stores.append(Store(output, force=force))
        return plan

    try:
        with threadpool_limits(1):
            offers = driver.gather(driver.world.size, lambda _: kernels.preferred())
            plan = driver.on_root(lambda: prepare(reduce(kernels.slowest, offers)))
            with about(plan.name):
                result = _run_plan(plan, driver, stores[0] if stores else None)
            return driver.on_root(lambda: stores[0].commit(result))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise RunError(
            f"{error.filename or output or 'A file'} could not be written: {reason}. "
            "Check the disk, or choose another output."
        ) from None
    finally:
        for store in stores:
            store.discard()


def describe_run(setup: Setup, ranks: int, steps: int, seconds: float) -> dict[str, Any]:
    return {
        "ranks": ranks,
        "engine": setup.engine,
        **({"platform": setup.platform} if setup.engine == "openmm" else {}),
        "instruction_set": setup.instruction_set,
        "seed": setup.seed,
        "steps": steps,
        "resumed_steps": 0,
        "seconds": seconds,
    }


def _run_plan(plan: Plan, driver: Driver, store: Store | None) -> Result:
    assert plan.method is not None
    setup = plan.setup
    session = Session.start(driver, setup, store)
    started = time.perf_counter()
    outcome = plan.method.run(session)
    seconds = time.perf_counter() - started
    return Result(
        method=plan.method_name,
        results=outcome.results,
        warnings=(*setup.warnings, *outcome.warnings),
        notes=(*setup.notes, *outcome.notes),
        run=describe_run(setup, driver.world.size, driver.steps, seconds),
        job=plan.tables,
        versions=_versions(),
    )


def _versions() -> dict[str, str]:
    used = [name for name in ("numpy", "scipy", "h5py", "mpi4py", "openmm") if name in sys.modules]
    libraries: dict[str, str] = {name: str(sys.modules[name].__version__) for name in used}
    return {"hpcdyn": __version__, "python": platform.python_version(), **libraries}
