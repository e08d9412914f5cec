"""The folder OUT.stages, in which a study's stages are written and run as ordinary jobs."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import add
from pathlib import Path
from typing import Any

from hpcdyn.checkpoint.folder import checkpoint_folder
from hpcdyn.errors import InputError, Paused, RunError
from hpcdyn.io.atomic import replacing
from hpcdyn.io.store import load
from hpcdyn.job.document import Document, read_document
from hpcdyn.job.planning import Plan
from hpcdyn.job.study.stages import STAGES, Stage
from hpcdyn.job.writing import job_text, with_paths_from
from hpcdyn.parallel.driver import Driver
from hpcdyn.parallel.records import Status
from hpcdyn.parallel.stages import Display, Progress
from hpcdyn.results import Result
from hpcdyn.schema.aliases import synonyms_of, with_main_names
from hpcdyn.systems.preparation.prepared import beside
from hpcdyn.systems.settings import SystemText

Execute = Callable[[Document, Path, Display | None], Result]


def stage_folder(output: Path) -> Path:
    return output.with_name(output.stem + ".stages")


def has_newer_stage(output: Path) -> bool:
    """Whether a stage of a finished study has since been run alone."""
    results = (stage_folder(output) / stage.output for stage in STAGES.values())
    return any(path.exists() and path.stat().st_mtime > output.stat().st_mtime for path in results)


class StageFolder:
    """Every rank has one, and the root alone calls open().

    A stage's result that is here already is taken as it is, and so is its job.
    """

    def __init__(self, driver: Driver, display: Display | None, execute: Execute) -> None:
        self._driver, self._display, self._execute = driver, display, execute
        self._path = Path()
        self._changes: dict[str, dict[str, Any]] = {}
        self.shared: dict[str, Any] = {}
        self.where = ""

    def open(self, path: Path, plan: Plan, origin: Path, earlier: Mapping[str, Any] | None) -> None:
        """``origin`` is the folder of the study's job, and ``earlier`` the job of the run that this
        one goes on with."""
        self._path, self._plan = path, plan
        tables = with_main_names(plan.tables)
        study = tables.pop("study")
        if earlier is None:
            self._clear(keep_checkpoint=False)
        elif _effort(earlier) != _effort(plan.tables):
            self._clear(keep_checkpoint=True)
        self._save("Starting")
        path.mkdir(exist_ok=True)
        if isinstance(topology := plan.tables["system"].get("topology"), SystemText):
            (path / "system.xml").write_text(topology)
            tables["system"]["topology"] = str((path / "system.xml").absolute())
        for name in tables.keys() & {"system", "colvars"}:
            tables[name] = with_paths_from(path, tables[name], origin, plan.files)
        self.shared = tables
        self._changes = with_paths_from(path, study.get("stages", {}), origin, plan.files)

    def has_job(self, stage: Stage) -> bool:
        return self._job(stage).exists()

    def write_job(self, stage: Stage, tables: dict[str, Any]) -> None:
        changes = self._changes.get(stage.name, {})
        replaced = {name for key in changes for name in synonyms_of([stage.method, key])}
        own = {key: value for key, value in tables[stage.method].items() if key not in replaced}
        heading = (
            f"{stage.title}: stage {stage.number} of a study. To run it alone, go to this folder "
            f"and give `hpcdyn run {stage.stem}.toml --force`. The study then takes up the new "
            "result when it is run again with --resume."
        )
        with replacing(self._job(stage)) as draft:
            text = job_text(tables | {stage.method: own | changes}, {"": heading})
            draft.write_text(text, encoding="utf-8")

    def run(self, stage: Stage) -> Result:
        driver = self._driver
        found = driver.on_root(lambda: self._begin(stage))
        if isinstance(found, Result):
            driver.resumed_steps += found.run["steps"]
        else:
            display = self._display and _StageDisplay(self._display, stage, driver.steps)
            # No rank may hear the messages of one driver while it is in a call of the other.
            driver.world.combine(0, add)
            try:
                found = self._execute(*found, display)
            except Paused:
                self._save(f"It is at the stage {stage.name}")
                raise
            except (InputError, RunError):
                driver.world.combine(0, add)
                raise
            driver.world.combine(0, add)
            driver.resumed_steps += found.run["resumed_steps"]
        driver.steps += found.run["steps"]
        return found

    def _begin(self, stage: Stage) -> Result | tuple[Document, Path]:
        output = self._path / stage.output
        if output.exists() and not checkpoint_folder(output).exists():
            if (result := load(output)).method != stage.method:
                raise InputError(f"{output} is no result of [{stage.method}]. Remove it.")
            return result
        self._save(f"It is at the stage {stage.name}, which `hpcdyn show {output}` describes")
        if self._plan.prepared:
            self._plan.prepared.write(beside(output))
        return replace(read_document(self._job(stage)), is_sealed=True), output

    def _save(self, activity: str) -> None:
        driver = self._driver
        if driver.checkpointer:
            status = Status(None, {}, driver.steps, activity, lambda: driver.estimate(None))
            driver.checkpointer.save(status)

    def _job(self, stage: Stage) -> Path:
        return self._path / f"{stage.stem}.toml"

    def _clear(self, *, keep_checkpoint: bool) -> None:
        """Only what a study writes is removed. The checkpoint to keep is the first stage's."""
        for stage in reversed(STAGES.values()):
            output = self._path / stage.output
            for file in output, beside(output), self._job(stage):
                file.unlink(missing_ok=True)
            shutil.rmtree(output.with_suffix(".frames"), ignore_errors=True)
            if not (keep_checkpoint and stage.name == "rate"):
                shutil.rmtree(checkpoint_folder(output), ignore_errors=True)


def _effort(job: Mapping[str, Any]) -> list[Any]:
    """What a resumed study may raise. All that follows from the rate is then done again."""
    study = with_main_names(dict(job))["study"]
    return [study.get("precision"), study.get("steps")]


@dataclass(frozen=True)
class _StageDisplay:
    """Shows a stage's progress as part of the study's."""

    whole: Display
    stage: Stage
    earlier_steps: int

    def update(self, progress: Progress, steps: int) -> None:
        activity, fraction = progress.title, progress.fraction
        if progress.stages > 1 and fraction is not None:
            activity, fraction = f"{activity}, {fraction:.0%}", None
        elif progress.activity not in ("", activity):
            activity += f": {progress.activity[0].lower()}{progress.activity[1:]}"
        shown = Progress(self.stage.number, len(STAGES), self.stage.title, activity, fraction)
        self.whole.update(shown, self.earlier_steps + steps)

    def close(self) -> None:
        """The study's display outlasts the stage."""
