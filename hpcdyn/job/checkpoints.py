"""The root's side of checkpoints: when to write one, what goes in, and whether one fits the job."""

import time
import warnings
from collections.abc import Callable

from hpcdyn.checkpoint.codec import decode, encode
from hpcdyn.checkpoint.folder import Checkpoint, CheckpointFolder
from hpcdyn.errors import InputError, about
from hpcdyn.job.identity import FORCE_FIELD, changed_input, compare, fingerprints, versions
from hpcdyn.job.planning import Plan
from hpcdyn.parallel import world
from hpcdyn.parallel.journal import Journal
from hpcdyn.parallel.records import Status
from hpcdyn.results import Diagnostic, Outcome, Result

SHORTEST, LONGEST = 5.0, 300.0  # seconds between checkpoints, which grow with the run
FEW_RANKS = 16  # past which the shortest gap grows, as the walkers that the root must gather do
SHARE = 0.004  # of the run that writing them may take


class CheckpointWriter:
    """``describe`` makes a Result of an outcome and a count of steps."""

    def __init__(
        self,
        folder: CheckpointFolder,
        plan: Plan,
        earlier: Checkpoint | None,
        every: float | None,
        describe: Callable[[Outcome, int], Result],
    ) -> None:
        self._folder, self._plan, self._every, self._describe = folder, plan, every, describe
        self._started = time.monotonic()
        self._shortest = min(SHORTEST * max(world.current().size / FEW_RANKS, 1), LONGEST)
        self._next = self._started + (every or self._shortest)
        self._inputs = fingerprints(plan)
        self.warnings: list[Diagnostic] = []
        self.journal = self._resumed(earlier) if earlier else Journal(folder, None, {}, False)

    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    def save(self, status: Status) -> None:
        began = time.monotonic()
        try:
            with warnings.catch_warnings(action="ignore"):
                early = status.estimate() or Outcome()
        except Exception:  # too little is done for an estimate, which must not cost the run
            early = Outcome()
        message = f"The run has not finished; add --resume to go on with it. {status.activity}."
        early = Outcome(
            early.results, [Diagnostic("unfinished", message), *early.warnings], early.notes
        )
        state = encode(
            (self._inputs, status.call, status.block_states, *self.journal.held.values())
        )
        self._folder.save(self._describe(early, status.steps), state, self._plan.setup.revision)
        now = time.monotonic()
        usual = min(max((now - self._started) / 2, self._shortest), LONGEST)
        self._next = now + (self._every or max(usual, (now - began) / SHARE))

    def _resumed(self, earlier: Checkpoint) -> Journal:
        """Another release may build other tables from the same files, so that is only a warning."""
        difference, is_extended = compare(earlier.result.job, self._plan)
        if not difference:
            with about(str(self._folder.path)):
                inputs, unfinished, block_states, *held = decode(earlier.state)
            changed, now = changed_input(inputs, self._inputs), versions()
            upgraded = any(
                earlier.result.versions.get(n) != now.get(n) for n in ("hpcdyn", "openmm")
            )
            self.warnings = [w for w in earlier.result.warnings if w.code == "rebuilt-system"]
            if changed == FORCE_FIELD and upgraded:
                message = (
                    "This release of hpcdyn or OpenMM builds the force field from the job's "
                    "files differently from the one that began the run. The work is kept. If "
                    "`hpcdyn check` gives a different energy than it did then, start afresh with "
                    "--force."
                )
                self.warnings, changed = [Diagnostic("rebuilt-system", message)], ""
            if not changed:
                return Journal(self._folder, unfinished, block_states, is_extended, held)
        raise InputError(
            f"{self._plan.name} is not the job of the checkpoint: "
            f"{difference or f'{changed} has changed'}. Undo that; only more trajectories or a "
            "tighter precision are allowed. Use --force without --resume to start afresh."
        )
