"""The stages of a study, in their order, and what runs them."""

from dataclasses import dataclass
from typing import Any, Protocol

from hpcdyn.results import Result
from hpcdyn.sampling.session import Session


@dataclass(frozen=True)
class Stage:
    """The warnings of a stage that ``is_relied_on`` are the study's. Another's are only notes,
    since it checks the answer or tries an approximate theory."""

    number: int
    name: str
    method: str
    title: str
    is_relied_on: bool = False

    @property
    def stem(self) -> str:
        return f"{self.number}-{self.name}"

    @property
    def output(self) -> str:
        return f"{self.stem}.h5"


STAGES = {
    stage.name: stage
    for stage in (
        Stage(1, "rate", "rate", "Both rates and the committor", True),
        Stage(2, "path", "string", "The maximum flux path", True),
        Stage(3, "other-path", "string", "The path through a second channel", True),
        Stage(4, "surface", "pmf", "The free energy by umbrella sampling", True),
        Stage(5, "flux", "rate", "The rate from short trajectories"),
        Stage(6, "diffusion", "diffusion", "The diffusion tensor on the barrier"),
        Stage(7, "kramers", "kramers", "The Kramers rate"),
        Stage(8, "series", "sample", "Runs with the wells filled"),
        Stage(9, "memory", "cld", "The model with memory"),
    )
}


class DoesNotApply(Exception):
    """Its message completes "The stage does not apply, since"."""


class StageRunner(Protocol):
    """The folder of a study's stages. Only run() is collective; the rest is for the root."""

    shared: dict[str, Any]  # the job's tables without [study], with paths from that folder
    where: str  # the folder's name, or nothing if it is not kept

    def has_job(self, stage: Stage) -> bool: ...

    def write_job(self, stage: Stage, tables: dict[str, Any]) -> None: ...

    def run(self, stage: Stage) -> Result: ...


@dataclass(frozen=True)
class StudySession(Session):
    runner: StageRunner
