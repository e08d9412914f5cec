"""The ranks of this run. With no MPI library, or no launcher, there is one."""

from __future__ import annotations

import atexit
import os
import sys
from collections.abc import Callable
from functools import cache
from operator import add
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar, cast

from hpcdyn.errors import InputError, RunError
from hpcdyn.parallel import slurm

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hpcdyn.parallel.messages import Messages

T = TypeVar("T")

# Launchers set one of these in each process that they start.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_RANKID")  # not srun's
_SWAP_TAG = 2  # phases take 0 and 1
ALONE = "HPCDYN_ALONE"


class World:
    """``crowding`` is a warning, if some node has more ranks than cores. ``unwatched`` is one if
    the loss of a host would go unnoticed."""

    def __init__(self, comm: Intracomm | None = None) -> None:
        self._ranks = comm if comm is not None and comm.Get_size() > 1 else None
        self.comm: Messages | None = None
        self.rank = self._ranks.Get_rank() if self._ranks else 0
        self.size = self._ranks.Get_size() if self._ranks else 1
        self.is_root = self.rank == 0
        self.rank_on_node, self.crowding, self.unwatched = 0, "", ""
        if self._ranks:
            from hpcdyn.parallel import messages

            self.comm = messages.Messages(self._ranks)
            self.rank_on_node, crowding = _survey_node(self._ranks)
            self.crowding = self.comm.allreduce(crowding, op=max)

    def share(self, count: int, rank: int | None = None) -> range:
        """A rank's run of ``count`` blocks, by default this one's. None exceeds the root's."""
        rank = self.rank if rank is None else rank
        return range(-(-count * rank // self.size), -(-count * (rank + 1) // self.size))

    def combine(self, part: T, join: Callable[[T, T], T], to_all: bool = True) -> T:
        """Join every rank's part in rank order. The answer goes to all, or is right on the root."""
        if not self.comm:
            return part
        return cast(T, (self.comm.allreduce if to_all else self.comm.reduce)(part, join))

    def broadcast(self, value: T) -> T:
        """The root's."""
        return cast(T, self.comm.bcast(value)) if self.comm else value

    def swap(self, below: T, above: T) -> list[T]:
        """Give each neighbour its value, and return theirs."""
        if not self.comm:
            return []
        given = {self.rank - 1: below, self.rank + 1: above}
        neighbours = [rank for rank in given if 0 <= rank < self.size]
        sent = [self.comm.isend(given[rank], dest=rank, tag=_SWAP_TAG) for rank in neighbours]
        received = [self.comm.recv(source=rank, tag=_SWAP_TAG) for rank in neighbours]
        for request in sent:
            request.wait()
        return received

    def abort(self, status: int) -> None:
        """End every rank at once: the last resort, when the others cannot be told."""
        if self._ranks:
            from mpi4py import MPI

            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(status)  # on any other, MPICH first waits to tell each rank


def launched_size() -> int:
    """How many processes a launcher started beside this one, itself included; 0 if not known.

    A shell from `srun --pty` has a step's variables, but what is typed into it runs alone.
    A step that is started from that shell inherits its SLURM_PTY_PORT.
    """
    if os.environ.get(ALONE):
        return 1
    if "SLURM_PTY_PORT" in os.environ and not os.environ.keys() & set(_MPIEXEC_VARIABLES):
        return _step_tasks() or 1
    unknown = "0" if os.environ.keys() & set(_RANK_VARIABLES) else "1"
    size = next((os.environ[name] for name in _SIZE_VARIABLES if name in os.environ), unknown)
    return int(size) if size.isdigit() else 0


def _step_tasks() -> int:
    """The size of the step, if srun is this process's launcher; otherwise 0."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    if not tasks.isdigit() or os.environ.keys() & set(_MPIEXEC_VARIABLES):
        return 0
    return int(tasks) if slurm.is_task() else 0


def launched_rank() -> int:
    """This process's rank according to its launcher."""
    names = [*_RANK_VARIABLES, *["SLURM_PROCID"] * ("SLURM_STEP_NUM_TASKS" in os.environ)]
    return int(next((os.environ[name] for name in names if name in os.environ), 0))


@cache
def current() -> World:
    """Every rank that the launcher started. A serial run never loads MPI."""
    started = launched_size()
    if started == 1 and ("mpi4py.MPI" not in sys.modules or os.environ.get(ALONE)):
        return World()
    mpi = load_mpi(initialise=False) if "mpi4py.MPI" in sys.modules or started else load_mpi()
    if mpi is None and started > 1:
        raise InputError(NO_LIBRARY)
    if mpi is None:
        return World()
    if _step_tasks() > 1:
        slurm.end_step_if_killed(launched_rank())
    if started > 1 and not mpi.Is_initialized():
        _check_pairing(mpi, started)
        mpi.Init()
        atexit.register(mpi.Finalize)
    if not mpi.Is_initialized():
        return World()
    everyone = mpi.COMM_WORLD
    if everyone.Get_size() == 1 < started:
        raise _separate_copies(mpi, started)
    # Neighbours share work, so they are put on different nodes: a slow node then gets help.
    joined = World(everyone.Split(0, _survey_node(everyone)[0]))
    atexit.register(_abort_after_error, joined, mpi)
    if joined.combine(int(joined.rank_on_node == 0), add) > 1:
        from hpcdyn.parallel.keepalive import watch_hosts

        joined.unwatched = watch_hosts(joined)
    return joined


def _abort_after_error(joined: World, mpi: ModuleType) -> None:
    """A script that fails on one rank would wait in MPI's Finalize for ranks that wait for it.

    hpcdyn's own errors are raised on every rank, and need no abort.
    """
    uncaught = getattr(sys, "last_value", None)
    if uncaught and not isinstance(uncaught, InputError | RunError) and not mpi.Is_finalized():
        joined.abort(1)


def _check_pairing(mpi: ModuleType, started: int) -> None:
    """Two mismatches end in the library's own abort, so they are caught before it starts."""
    is_open_mpi = mpi.get_vendor()[0] == "Open MPI"
    if not is_open_mpi and "OMPI_COMM_WORLD_SIZE" in os.environ:
        raise _separate_copies(mpi, started)
    if (
        is_open_mpi
        and mpi.get_vendor()[1] >= (4,)
        and not os.environ.keys() & {"PMIX_RANK", "PMI_RANK"}
    ):
        raise _separate_copies(mpi, started)


def _separate_copies(mpi: ModuleType, started: int) -> InputError:
    library = mpi.get_vendor()[0]
    plugin = "pmix" if library == "Open MPI" else "pmi2"
    return InputError(
        f"The launcher started {started} separate copies of hpcdyn, which {library} cannot join. "
        f"Use `srun --mpi={plugin}`, or that library's own mpiexec, which `hpcdyn run -n "
        f"{started}` finds. If each copy is meant to run its own job, set {ALONE}=1."
    )


NO_LIBRARY = (
    "More than one rank needs an MPI library, and none was found. Load your site's MPI module, "
    "or run `pip install mpich`."
)


def load_mpi(*, initialise: bool = True) -> ModuleType | None:
    import mpi4py

    if not initialise and "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize = False
    try:
        from mpi4py import MPI
    except (ImportError, OSError, RuntimeError):
        return None
    return MPI


def _survey_node(comm: Intracomm) -> tuple[int, str]:
    """This rank's place on its node, and a warning if the node's ranks outnumber their cores."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    own = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    rank = node.Get_rank()
    ranks = node.Get_size()
    cores = len(node.allreduce(set(own), op=set.union))
    node.Free()
    warning = (
        f"{ranks} ranks share {cores} cores on a node, and slow one another. Start one to a core."
    )
    return rank, warning * (ranks > cores)
