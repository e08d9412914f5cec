"""Runs a job on every rank."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from hpcdyn import kernels
from hpcdyn.checkpoint.folder import CheckpointFolder
from hpcdyn.engines import Setup
from hpcdyn.errors import InputError, Paused, RunError, about, one_line
from hpcdyn.io.store import Store, load
from hpcdyn.job.checkpoints import CheckpointWriter
from hpcdyn.job.document import Document, JobSource, read_document
from hpcdyn.job.identity import compare, versions
from hpcdyn.job.planning import Plan, make_plan
from hpcdyn.job.study.folder import StageFolder, has_newer_stage, stage_folder
from hpcdyn.job.study.stages import StudySession
from hpcdyn.parallel import world
from hpcdyn.parallel.driver import Driver
from hpcdyn.parallel.stages import Display
from hpcdyn.results import Estimate, Outcome, Result
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.volume import with_fixed_volume
from hpcdyn.systems.system import Molecule


@dataclass(frozen=True)
class Request:
    """``every`` is the seconds between checkpoints. On ``must_stop`` a run writes one and ends."""

    job: JobSource | Document
    output: Path | None
    force: bool = False
    resume: bool = False
    changes: Sequence[str] = ()
    every: float | None = None
    display: Display | None = None
    must_stop: Callable[[], bool] = lambda: False


def run(
    job: JobSource,
    output: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    resume: bool = False,
) -> Result:
    """Run a job, given as a TOML file's path or as the same tables in a dict.

    With an ``output``, the result is also stored there, over an earlier one only if ``force``.
    Checkpoints are then written beside it, from which ``resume`` goes on.
    Under an MPI launcher every rank calls this, and gets the same result or the same error: an
    InputError for a bad job, or a RunError for a failed run.
    """
    return execute(Request(job, None if output is None else Path(output), force, resume))


def execute(request: Request) -> Result:
    driver = Driver(world.current(), request.display)
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if request.display:
            stack.callback(request.display.close)
        root = _Root(request, driver, stack)
        try:
            common = driver.world.combine(driver.on_all(kernels.preferred), kernels.slowest)
            plan = driver.on_root(lambda: root.prepare(common))
            if isinstance(plan, Result):
                return plan
            stack.enter_context(threadpool_limits(1))  # again, for what the method has loaded
            with about(plan.name):
                session = Session.start(driver, plan.setup, root.store)
                driver.start_journal(root.checkpoints)
                driver.must_stop, root.started = request.must_stop, time.perf_counter()
            if plan.fixes_volume:
                with about(plan.name):
                    setup = with_fixed_volume(session)
                plan = driver.on_root(lambda: root.fix_volume(setup))
                session = Session.start(driver, plan.setup, root.store)
            assert plan.method is not None
            if plan.method_name == "study":
                session = root.start_study(session)
            with about(plan.name):
                outcome = plan.method.run(session)
            driver.must_stop, driver.checkpointer = lambda: False, None
            return driver.on_root(lambda: root.commit(outcome))
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else one_line(error)
            raise RunError(
                f"{error.filename or request.output or 'A file'} could not be written: {reason}. "
                "Earlier results and checkpoints are intact. Make room and use --resume, or "
                "choose another output."
            ) from None
        except Paused:
            raise Paused(
                f"Stopped with a checkpoint of {request.output}. Add --resume to go on."
            ) from None


def describe_run(
    setup: Setup, ranks: int, steps: int, seconds: float, resumed_steps: int = 0
) -> dict[str, Any]:
    return {
        "ranks": ranks,
        "engine": setup.engine_name,
        **({"platform": setup.platform} if setup.engine_name == "openmm" else {}),
        "instruction_set": setup.instruction_set,
        "seed": setup.seed,
        "steps": steps,
        "resumed_steps": resumed_steps,
        "seconds": seconds,
    }


class _Root:
    """The files of a run, which the root alone opens. ``stack`` closes them."""

    def __init__(self, request: Request, driver: Driver, stack: ExitStack) -> None:
        self._request, self._driver, self._stack = request, driver, stack
        self.store: Store | None = None
        self.checkpoints: CheckpointWriter | None = None
        self.started = time.perf_counter()
        self._folder: CheckpointFolder | None = None
        self._earlier_seconds = 0.0
        self._notes: list[str] = []
        self._continued: Mapping[str, Any] | None = None  # the job whose work this run takes up

    def prepare(self, instruction_set: str) -> Plan | Result:
        """The plan; or the result, if a resumed job has finished already."""
        request, output, earlier = self._request, self._request.output, None
        document = read_document(request.job, request.changes)
        self._origin, is_study = document.folder, "study" in document.tables
        if output is None:
            self._plan, self.store = make_plan(document, instruction_set), Store(None)
            self._stack.callback(self.store.discard)
            return self._plan
        self._folder = folder = CheckpointFolder(output)
        self._stack.callback(folder.close)
        if folder.has_checkpoint and request.resume:
            earlier, self._notes = folder.open()
            self._earlier_seconds = earlier.result.run["seconds"]
            self._continued = earlier.result.job
            used = earlier.result.run["instruction_set"]
            if kernels.slowest(used, instruction_set) != used:
                raise InputError(
                    f"{folder.path} was made with the {used} kernels, and these nodes have "
                    f"only {instruction_set}. Resume on nodes like the first."
                )
            instruction_set = used
        elif folder.has_checkpoint and not request.force:
            raise InputError(
                f"{folder.path} holds an unfinished run. Add --resume to go on with it, or "
                "--force to start afresh."
            )
        begun = (earlier.revision, earlier.result.run["engine"]) if earlier else (None, "")
        reused = output if request.resume or not request.force else None
        self._plan = plan = make_plan(document, instruction_set, *begun, output=reused)
        force = request.force or earlier is not None  # the first run was allowed to replace it
        if request.resume and output.exists() and not force:
            finished = load(output)
            difference, force = compare(finished.job, plan)
            if difference:
                raise InputError(
                    f"{output} is the finished result of another job: {difference}. Use --force to "
                    "replace it."
                )
            if not (force := force or (is_study and has_newer_stage(output))):
                return finished
            if is_study:
                self._continued, self._earlier_seconds = finished.job, finished.run["seconds"]
            else:
                self._notes = [
                    f"{output} had finished and kept no checkpoint, so this run began afresh."
                ]
        self.store = Store(output, folder.path, force=force)
        self._stack.callback(self.store.discard)
        if is_study and not force and (stages := stage_folder(output)).exists():
            raise InputError(f"{stages} exists. Use --force to replace it, or -o to name another.")
        self.checkpoints = CheckpointWriter(folder, plan, earlier, request.every, self._result)
        if plan.prepared:
            path = plan.prepared.keep_beside(output, plan.files, force)
            self._notes.append(f"The prepared structure is {path}.")
        if earlier is None:
            folder.clear()
        return plan

    def start_study(self, session: Session) -> Session:
        """On every rank. With no output, the stages go in a folder that is then removed."""
        request = self._request

        def run_stage(job: Document, output: Path, display: Display | None) -> Result:
            changed = replace(request, job=job, output=output, changes=(), display=display)
            return execute(replace(changed, force=True, resume=True))

        def open_folder() -> None:
            if request.output:
                folder.where = str(path := stage_folder(request.output))
            else:
                path = Path(self._stack.enter_context(TemporaryDirectory()))
            folder.open(path, self._plan, self._origin, self._continued)

        folder = StageFolder(self._driver, request.display, run_stage)
        self._driver.on_root(open_folder)
        return StudySession(session.driver, session.engine, session.root_store, folder)

    def fix_volume(self, setup: Setup) -> Plan:
        self._plan = self._plan.with_setup(setup)
        return self._plan

    def commit(self, outcome: Outcome) -> Result:
        assert self.store
        if isinstance(system := self._plan.setup.system, Molecule):
            self.store.put_atoms(system.atoms)
            if system.is_rescaled:
                outcome.results["box"] = Estimate(system.box, None, "nm")
        result = self.store.commit(self._result(outcome, self._driver.steps))
        if self._folder:
            self._folder.clear()
        return result

    def _result(self, outcome: Outcome, steps: int) -> Result:
        plan, setup, driver = self._plan, self._plan.setup, self._driver
        seconds = self._earlier_seconds + time.perf_counter() - self.started
        resuming = self.checkpoints.warnings if self.checkpoints else []
        return Result(
            method=plan.method_name,
            results=outcome.results,
            warnings=(*resuming, *setup.warnings, *outcome.warnings),
            notes=(*self._notes, *setup.notes, *outcome.notes),
            run=describe_run(setup, driver.world.size, steps, seconds, driver.resumed_steps),
            job=plan.tables,
            versions=versions(),
        )
