"""Takes the stages in turn."""

from functools import partial
from pathlib import Path

from hpcdyn.engines import Engine, Setup
from hpcdyn.errors import InputError, RunError
from hpcdyn.inputs.grids import find_colvars
from hpcdyn.inputs.states import find_state_pair
from hpcdyn.job.study.conclusion import Conclusion
from hpcdyn.job.study.jobs import StageJobs
from hpcdyn.job.study.settings import StudyTable
from hpcdyn.job.study.stages import STAGES, DoesNotApply, Stage, StudySession
from hpcdyn.methods import find_method
from hpcdyn.methods.base import Method
from hpcdyn.results import Outcome
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks
from hpcdyn.schema.aliases import aliases_in
from hpcdyn.schema.fields import Context
from hpcdyn.schema.validation import keys_of, refuse_unknown, validate


class Study(Method):
    """The rate, the path and the free energy of one change, with each theory's rate beside them.

    Every stage is an ordinary job, which is written from the results of those before it (jobs.py).
    A weighted ensemble gives the rates, and the trajectories from which the colvars and the first
    paths are chosen (route.py). Umbrella sampling gives the free energy a second time, and short
    trajectories the rate. Those routes are exact, so they must agree (conclusion.py).
    Transition state theory, Kramers theory and a model with memory are approximate, and may
    miss.
    """

    settings = StudyTable
    extensible = True

    def __init__(self, table: StudyTable, setup: Setup) -> None:
        self.table, self.states = table, find_state_pair("study", table, setup)
        if setup.dynamics.conserves_energy or setup.dynamics.integrator == "nose-hoover":
            raise InputError(
                "[study] copies trajectories, and copies part only under noise. Use "
                'dynamics.integrator = "langevin" with a friction, or "brownian".'
            )
        self.given = table.colvars and find_colvars("study.colvars", table.colvars, setup)[0]
        refuse_unknown(table.stages, STAGES, "study.stages")
        for name, keys in table.stages.items():
            method = STAGES[name].method
            allowed = [*keys_of(find_method(method).settings), *aliases_in(method)]
            refuse_unknown(keys, allowed, f"study.stages.{name}")
        if {"rate", "path", "surface"} <= set(table.skip):
            raise InputError("study.skip leaves nothing to run. Keep rate, path or surface.")

    def parallel_blocks(self, engine: Engine) -> Blocks | None:
        """Those of the first stage, which usually takes longest."""
        keys = {"from": self.table.reactant, "to": self.table.product}
        keys |= {k: v for k, v in self.table.stages.get("rate", {}).items() if k == "populations"}
        rate, context = find_method("rate"), Context(bool(engine.system.unit("nm")), Path())
        table = validate(rate.settings, keys, "study.stages.rate", context)
        blocks = rate(table, engine.setup).parallel_blocks(engine)
        return blocks and blocks._replace(key=f"study.stages.{blocks.key}")

    def run(self, session: Session) -> Outcome:
        assert isinstance(session, StudySession)
        driver, runner = session.driver, session.runner
        jobs = StageJobs(self.table, runner.shared, session.engine, self.states, self.given or None)
        conclusion = Conclusion(jobs, runner.where)
        session.set_interim_estimate(lambda _: conclusion.so_far())

        def write(stage: Stage) -> str:
            try:
                if not runner.has_job(stage):
                    runner.write_job(stage, jobs.job(stage.name))
            except DoesNotApply as reason:
                return str(reason)
            return ""

        for name, stage in STAGES.items():
            if name in self.table.skip:
                continue
            driver.stages.activity = f"Stage {stage.number} of {len(STAGES)}: {stage.title}"
            try:
                if reason := driver.on_root(partial(write, stage)):
                    conclusion.pass_over(stage, reason)
                else:
                    jobs.results[name] = runner.run(stage)
            except (InputError, RunError) as error:
                if not jobs.results and name == "rate":  # the others would fail in the same way
                    raise
                conclusion.note_failure(stage, str(error))
        return driver.on_root(lambda: conclusion.finish(session.store))
