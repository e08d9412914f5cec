"""Ends a run that has lost a host. MPI and its launchers would wait for that host for good.

Each rank keeps an idle TCP connection to its two neighbours, which the hosts' kernels probe. So a
rank that is busy, however long, is never taken for lost.
"""

from __future__ import annotations

import os
import secrets
import selectors
import signal
import socket
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from hpcdyn.errors import InputError
from hpcdyn.parallel import slurm

if TYPE_CHECKING:
    from hpcdyn.parallel.world import World

TIMEOUT = "HPCDYN_HOST_TIMEOUT"
DEFAULT_TIMEOUT, LONGEST_TIMEOUT = 120, 86_400  # seconds
_PATIENCE = 10  # seconds, for a connection to be made
_GRACE = 5  # seconds, for the launcher to end a rank
_PROBES = 8


def watch_hosts(world: World) -> str:
    """Collective. Returns a warning if some connection cannot be made."""
    timeout = _checked(world.broadcast(os.environ.get(TIMEOUT) or str(DEFAULT_TIMEOUT)))
    if not timeout or not hasattr(socket, "TCP_KEEPIDLE"):
        return ""
    links, warning = _connect(world)
    for link in links:  # a host's first rank speaks for it, so it must notice first
        _keep_alive(link, timeout * (2 if world.rank_on_node else 1))
    threading.Thread(target=_watch, args=(world, links, timeout), daemon=True).start()
    return world.combine(warning, max)


def _checked(written: str) -> int:
    if not (written.isdecimal() and len(written) < 9 and int(written) <= LONGEST_TIMEOUT):
        raise InputError(
            f'{TIMEOUT} is "{written}". Give whole seconds up to {LONGEST_TIMEOUT}, or 0 for none.'
        )
    return int(written)


def _connect(world: World) -> tuple[dict[socket.socket, str], str]:
    """Each connection, with the name of the host at its other end.

    A rank calls the one below it, and shows a password that it got from that one through MPI.
    """
    links, warning, password = {}, "", secrets.token_bytes(16)
    with socket.socket() as server:
        with suppress(OSError):  # the caller then finds no port, and warns
            server.listen()
        offer = socket.gethostname(), server.getsockname()[1], password
        offers = world.swap(offer, offer)
        if world.rank:
            host, port, theirs = offers[0]
            try:
                link = socket.create_connection((host, port), _PATIENCE)
                link.sendall(theirs)
                links[link] = host
            except OSError as error:
                warning = (
                    f"{offer[0]} cannot connect to {host} ({error.strerror or error}), so the run "
                    "may hang if it loses a host. Allow TCP between the hosts, under their names, "
                    f"or set {TIMEOUT}=0."
                )
        has_called = world.swap(bool(links), False)[-1]
        server.settimeout(_PATIENCE)
        while has_called:
            try:
                link = server.accept()[0]
            except OSError:
                break
            link.settimeout(_PATIENCE)
            with suppress(OSError):
                if link.recv(len(password), socket.MSG_WAITALL) == password:
                    links[link] = offers[-1][0]
                    break
            link.close()
    return links, warning


def _keep_alive(link: socket.socket, timeout: int) -> None:
    """The connection fails once the other host has been silent for ``timeout`` seconds."""
    gap = max(timeout // _PROBES, 1)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, gap)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, gap)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, max(timeout // gap - 1, 1))


def _watch(world: World, links: dict[socket.socket, str], timeout: int) -> None:
    """A neighbour that closes its connection has ended, which its launcher sees. One that sends a
    byte passes on the word that a host is lost, for ranks that their launcher no longer reaches."""
    selector = selectors.DefaultSelector()
    for link in links:
        selector.register(link, selectors.EVENT_READ, link)
    while selector.get_map():
        link, speaks = selector.select()[0][0].data, False
        try:
            if not link.recv(1):
                selector.unregister(link)
                continue
        except OSError:
            if speaks := world.rank_on_node == 0:
                _report(links[link], timeout)
        for link in links:
            with suppress(OSError):
                link.send(b"!")
        time.sleep(1 if speaks else _GRACE)  # so that the message is out before the run ends
        if speaks:  # or else mpiexec waits to hear from the lost host
            signal.alarm(_PATIENCE)  # which ends this process, should the abort hang
            world.abort(1)
        os._exit(1)  # the main thread may be inside MPI, from which nothing else returns it


def _report(host: str, timeout: int) -> None:
    message = (
        f"{socket.gethostname()} has lost contact with {host}, so the run ends. Any checkpoint is "
        "kept: add --resume to go on, on the hosts that are left. To wait for longer than "
        f"{timeout} s, set {TIMEOUT}.\n"
    )
    with suppress(OSError):
        os.write(2, message.encode())
    slurm.requeue()
