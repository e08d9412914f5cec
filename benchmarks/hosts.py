"""Several hosts on one Linux machine, for the tests and the benchmark of runs across a network.

Each host has its own network, name, processes, shared memory and temporary folder. Their bridge is
in the head's network, so the machine's own is not touched. It takes root, and Debian's iproute2.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

SUBNET = "192.0.2"  # which is kept for examples, and leads nowhere
# MPI over TCP, with ranks that yield as they wait, since all hosts share a few cores.
MPI = {
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
}

# A host's first process. It waits on a pipe, so the host ends even if its maker is killed.
_BOOT = """\
set -e
echo "$1" > /proc/sys/kernel/hostname
mount --bind "$2/hosts" /etc/hosts
mount -t tmpfs local "$2/local"
mount -t tmpfs shm /dev/shm
echo up
read -r _
"""


def is_possible() -> bool:
    return not os.geteuid() and all(map(_find, ["ip", "unshare", "nsenter"]))


def _find(program: str) -> str | None:
    return shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")


def _ip(*words: str) -> None:
    subprocess.run([str(_find("ip")), *words], check=True, timeout=60)


class Host:
    """``local`` has the same path on every host, and other contents."""

    def __init__(self, name: str, number: int, home: Path, stack: ExitStack) -> None:
        self.name, self.address, self.local = name, f"{SUBNET}.{number}", home / "local"
        self.variables = MPI | {"TMPDIR": str(self.local), "HPCDYN_CACHE": f"{self.local}/cache"}
        self.variables["PATH"] = os.environ["PATH"] + ":/usr/sbin"
        self.network, self._stack = f"{home.name}-{name}", stack
        _ip("netns", "add", self.network)
        stack.callback(_ip, "netns", "delete", self.network)
        self.ip("link set lo up")
        # `ip netns exec` would mount a new /sys, without the control groups that slurmd looks for.
        words = ["nsenter", f"--net=/run/netns/{self.network}", "unshare", "--uts", "--ipc"]
        words += ["--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        words += ["bash", "-c", _BOOT, "boot", name, home]
        self._boot = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.enter_context(self._boot)
        if self._boot.stdout.readline() != b"up\n":
            raise OSError(f"{name} did not start.")
        self._first = int(
            Path(f"/proc/{self._boot.pid}/task/{self._boot.pid}/children").read_text()
        )

    def ip(self, command: str) -> None:
        _ip("-netns", self.network, *command.split())

    def start(self, *words: object, folder: Path | None = None, **options) -> subprocess.Popen:
        """The process ends with its host at the latest."""
        enter = [
            "nsenter",
            f"--target={self._first}",
            "--net",
            "--uts",
            "--ipc",
            "--mount",
            "--pid",
        ]
        enter += ["env", f"--chdir={folder or Path.cwd()}"]
        enter += [f"{name}={value}" for name, value in self.variables.items()]
        options = {"stdin": subprocess.DEVNULL, "text": True} | options
        return subprocess.Popen([*enter, *map(str, words)], **options)

    def serve(self, *words: object, **options) -> subprocess.Popen:
        """As start(), for a process that nobody waits for."""
        process = self.start(*words, **options)
        self._stack.enter_context(process)
        self._stack.callback(self.switch_off)
        return process

    def call(self, *words: object, **options) -> subprocess.CompletedProcess:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = self.serve(*words, **pipes, **options)
        output, errors = process.communicate(timeout=120)
        return subprocess.CompletedProcess(words, process.returncode, output, errors)

    def path(self, path: Path) -> Path:
        """How a file of this host is reached from outside."""
        return Path(f"/proc/{self._first}/root{path}")

    def commands(self) -> list[bytes]:
        """Of the processes that run on it."""
        found = []
        for process in self.path(Path("/proc")).glob("[0-9]*"):
            with suppress(OSError):
                found.append((process / "cmdline").read_bytes())
        return found

    def switch_off(self) -> None:
        self._boot.stdin.close()
        self._boot.wait(60)


class Network:
    """A ``head``, which has the bridge, and ``nodes``. All see ``home``, as they do the machine."""

    def __init__(self, nodes: int, stack: ExitStack) -> None:
        self.home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hpcdyn-")))
        self.home.chmod(0o755)
        (self.home / "local").mkdir()
        names = ["head", *(f"node{n}" for n in range(1, nodes + 1))]
        lines = [f"{SUBNET}.{number} {name}\n" for number, name in enumerate(names, 1)]
        (self.home / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        self.hosts = [Host(name, number, self.home, stack) for number, name in enumerate(names, 1)]
        self.head, *self.nodes = self.hosts
        self.head.ip("link add eth0 address 02:00:00:00:00:01 type bridge")
        for node in self.nodes:
            self.head.ip(f"link add {node.name} type veth peer name eth0 netns {node.network}")
            self.head.ip(f"link set {node.name} master eth0 up")
        for host in self.hosts:
            host.ip(f"address add {host.address}/24 dev eth0")
            host.ip("link set eth0 up")

    def cut_off(self, node: Host) -> None:
        """Its packets vanish, and neither side is told."""
        self.head.ip(f"link set {node.name} nomaster arp off")

    def delay(self, node: Host, seconds: float) -> None:
        """Each way along its link. It takes Debian's vde-switch and vde-wirefilter."""
        head, name, hub = self.head, node.name, self.home / f"{node.name}-hub"
        head.ip(f"link add {name}-link up type bridge")
        for tap, bridge in (f"{name}-a", f"{name}-link"), (f"{name}-b", "eth0"):
            head.ip(f"tuntap add {tap} mode tap")
            head.ip(f"link set {tap} master {bridge} up")
        head.ip(f"link set {name} master {name}-link")
        quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        quiet["stderr"] = subprocess.DEVNULL
        head.serve("vde_switch", "--hub", "--tap", f"{name}-a", "--sock", hub, **quiet)
        deadline = time.monotonic() + 30
        while not (hub / "ctl").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        head.serve("wirefilter", "-v", f"{hub}:tap://{name}-b", "-d", 1000 * seconds, **quiet)

    def mpiexec(
        self, nodes: Sequence[Host], each: int, *words: object, **options
    ) -> subprocess.Popen:
        """MPICH's, on the head. It knows of its nodes through the network alone, as over ssh."""
        names = ",".join(f"{node.name}:{each}" for node in nodes)
        launch = "-launcher", "manual", "-hosts", names, "-n", each * len(nodes)
        process = self.head.serve("mpiexec", *launch, *words, stdout=subprocess.PIPE, **options)
        for node in nodes:
            proxy = shlex.split(process.stdout.readline().removeprefix("HYDRA_LAUNCH:"))
            node.serve(*proxy)
        process.stdout.readline()
        return process


@contextmanager
def network(nodes: int) -> Iterator[Network]:
    with ExitStack() as stack:
        yield Network(nodes, stack)
