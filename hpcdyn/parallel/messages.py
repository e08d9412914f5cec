"""Python objects between ranks, at any size. Before MPI 4, a message holds under 2 GiB.

An object's pickle goes in pieces of PIECE bytes, and a shorter piece, even an empty one, ends it.
"""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

PIECE = 2**30
_COLLECTIVE_TAG = 3  # phases take 0 and 1, and swaps 2


@dataclass(frozen=True)
class Sending:
    requests: list[MPI.Request]

    def Test(self) -> bool:
        return MPI.Request.Testall(self.requests)

    def wait(self) -> None:
        MPI.Request.Waitall(self.requests)


@dataclass(frozen=True)
class Arrival:
    recv: Callable[[], Any]


class Messages:
    """The calls of mpi4py that hpcdyn makes, under the same names. The root is rank 0."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._rank, self._size = comm.Get_rank(), comm.Get_size()

    def isend(self, value: Any, dest: int, tag: int) -> Sending:
        return Sending([self._comm.Isend(piece, dest, tag) for piece in _pieces(_pickled(value))])

    def issend(self, value: Any, dest: int, tag: int) -> Sending:
        return Sending([self._comm.Issend(piece, dest, tag) for piece in _pieces(_pickled(value))])

    def recv(self, source: int, tag: int) -> Any:
        pieces: list[bytearray] = []
        status = MPI.Status()
        while not pieces or len(pieces[-1]) == PIECE:
            message = self._comm.Mprobe(source, tag, status)
            pieces.append(bytearray(status.Get_count(MPI.BYTE)))
            message.Recv(pieces[-1])
        content = pieces.pop(0)
        while pieces:
            content += pieces.pop(0)
        return pickle.loads(content)

    def improbe(self, tag: int) -> Arrival | None:
        """What any rank has sent, which must be received before the next call."""
        status = MPI.Status()
        if not self._comm.Iprobe(MPI.ANY_SOURCE, tag, status):
            return None
        return Arrival(lambda: self.recv(status.Get_source(), tag))

    def bcast(self, value: Any) -> Any:
        own = _pickled(value) if self._rank == 0 else b""
        length = self._comm.bcast(len(own))
        content = own or bytearray(length)
        for piece in _pieces(content):
            self._comm.Bcast(piece)
        return pickle.loads(content)

    def scatter(self, values: Sequence[Any] | None) -> Any:
        if self._rank:
            return self.recv(0, _COLLECTIVE_TAG)
        assert values is not None
        for rank in range(1, self._size):
            self.isend(values[rank], rank, _COLLECTIVE_TAG).wait()
        return values[0]

    def allreduce(self, value: Any, op: Callable[[Any, Any], Any]) -> Any:
        return self.bcast(self.reduce(value, op))

    def reduce(self, value: Any, op: Callable[[Any, Any], Any]) -> Any:
        """In rank order, up a binomial tree. ``op`` is given copies. A rank gets its subtree's."""
        total, reach = pickle.loads(_pickled(value)), 1
        while reach < self._size and not self._rank & reach:
            if self._rank + reach < self._size:
                total = op(total, self.recv(self._rank + reach, _COLLECTIVE_TAG))
            reach *= 2
        if self._rank:
            self.isend(total, self._rank - reach, _COLLECTIVE_TAG).wait()
        return total


def _pickled(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _pieces(content: bytes | bytearray) -> list[memoryview]:
    whole = memoryview(content)
    return [whole[start : start + PIECE] for start in range(0, len(whole) + 1, PIECE)]
