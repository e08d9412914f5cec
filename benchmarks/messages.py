"""A model of the time that a call of the driver spends on messages, and a check of that model.

`python benchmarks/messages.py` times calls that do no work, on 16 hosts of this machine whose links
are delayed (see hosts.py). The model is given the times of single messages between two of them.
It takes root, and Debian's iproute2, vde-switch and vde-wirefilter.
"""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from hpcdyn.parallel import phase, world
from hpcdyn.parallel.driver import Driver

HOSTS, DELAY = 16, 0.025  # seconds on each host's link
REPEATS = 3
POLL = 0.003  # seconds


@dataclass(frozen=True)
class Exchange:
    """The messages of a call. With no ``blocks`` it is on_root().

    ``one`` and ``whole`` are the bytes of one block's result and of all merged. ``handling`` is the
    seconds that a rank spends on each byte that it receives.
    """

    blocks: int
    one: int
    whole: int
    to_all: bool = True
    stateful: bool = False
    handling: float = 0.0

    def bytes_of(self, first: int, stop: int) -> float:
        """Blocks are merged only into whole branches of their tree, so a run is several parts."""
        total = 0.0
        while first < stop:
            size = min(first & -first or stop, 1 << (stop - first).bit_length() - 1)
            total += self.one + (self.whole - self.one) * (size - 1) / max(self.blocks - 1, 1)
            first += size
        return total


def seconds_of(exchange: Exchange, ranks: int, send: Callable[[float], float]) -> float:
    """``send`` gives the seconds for one message of so many bytes."""
    hops = 2 * int(math.log2(ranks))  # up and down the tree of a phase
    if exchange.blocks > ranks:
        hops += 4 + exchange.stateful  # to ask both neighbours for work, and return what was taken
    seconds = hops * (send(0) + phase.NAP)

    def edge(rank: int) -> int:
        return -(-exchange.blocks * min(rank, ranks) // ranks)

    ready, reach = [0.0] * ranks, 1
    while exchange.blocks and reach < ranks:
        for rank in range(0, ranks - reach, 2 * reach):
            size = exchange.bytes_of(edge(rank + reach), edge(rank + 2 * reach))
            arrival = max(ready[rank + reach] + send(size), ready[rank])
            ready[rank] = arrival + size * exchange.handling
        reach *= 2
    seconds += ready[0]
    if exchange.to_all:
        seconds += math.ceil(math.log2(ranks)) * send(exchange.whole)
        seconds += exchange.whole * exchange.handling
    return seconds


# With the sizes of the dipeptide's jobs.
CHECKED = {
    "a decision on the root": Exchange(0, 0, 600),
    "a pilot's walkers, to all": Exchange(16, 4300, 68_800),
    "a rate's sums, to all": Exchange(384, 200_000, 200_000),
    "a string's pools, to the root": Exchange(1536, 80, 123_000, to_all=False, stateful=True),
}


def _call(driver: Driver, exchange: Exchange) -> None:
    if not exchange.blocks:
        driver.on_root(lambda: bytes(exchange.whole))
        return
    driver.reduce(
        "check",
        exchange.blocks,
        lambda _: bytes(exchange.one),
        (lambda a, b: a + b) if exchange.one < exchange.whole else (lambda a, _: a),
        stateful=exchange.stateful,
        to_all=exchange.to_all,
    )


def _sleep_while_waiting(messages) -> None:
    """MPI's own waits spin, and 16 ranks on a core would then time the scheduler."""
    comm = messages._comm

    def until(done):
        while not (found := done()):
            time.sleep(POLL)
        return found

    def probe(*arguments):
        message = until(lambda: comm.Improbe(*arguments))
        return SimpleNamespace(Recv=lambda space: until(message.Irecv(space).Test))

    def length(own):
        until(comm.Ibcast(found := np.array([own])).Test)
        return int(found[0])

    messages._comm = SimpleNamespace(
        Isend=comm.Isend,
        Iprobe=comm.Iprobe,
        Mprobe=probe,
        bcast=length,
        Bcast=lambda piece: until(comm.Ibcast(piece).Test),
    )
    phase.NAP = POLL
    sys.modules[type(messages).__module__].Sending.wait = lambda sending: until(sending.Test)


def _least(driver: Driver, work: Callable[[], object]) -> float:
    """From a moment that all ranks share to the last one's end. The hosts have one clock."""
    times = []
    for _ in range(REPEATS):
        driver.world.combine(0, max)
        start = driver.world.broadcast(time.monotonic() + 24 * DELAY)
        time.sleep(max(start - time.monotonic(), 0))
        work()
        times.append(time.monotonic() - start)
    return float(driver.world.combine(np.array(times), np.maximum).min())


def _on_each_rank() -> None:
    driver = Driver(world.current())
    _sleep_while_waiting(driver.world.comm)
    comm, rank = driver.world.comm, driver.world.rank

    def one_message(size: int) -> None:
        if rank == 0:
            comm.isend(bytes(size), 1, 9).wait()
        elif rank == 1:
            comm.recv(0, 9)

    sizes = 0, 8000, 70_000, 200_000, 1_000_000
    times = [_least(driver, lambda size=size: one_message(size)) for size in sizes]
    rows = [
        f"| one message of {size:,} bytes | {seconds:.3f} | |"
        for size, seconds in zip(sizes, times, strict=True)
    ]
    for name, exchange in CHECKED.items():
        measured = _least(driver, lambda exchange=exchange: _call(driver, exchange))
        modelled = seconds_of(exchange, HOSTS, lambda size: np.interp(size, sizes, times))
        rows.append(f"| {name} | {measured:.2f} | {modelled:.2f} |")
    if rank == 0:
        print("| call | measured, s | modelled, s |", "|---|---|---|", *rows, sep="\n")


def main() -> None:
    import hosts

    with hosts.network(HOSTS) as network:
        for node in network.nodes:
            network.delay(node, DELAY)
        launcher = network.mpiexec(network.nodes, 1, sys.executable, __file__)
        print(launcher.communicate(timeout=600)[0])


if __name__ == "__main__":
    _on_each_rank() if world.launched_size() > 1 else main()
