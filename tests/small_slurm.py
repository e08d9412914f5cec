"""A real SLURM, on this machine's loopback or on the hosts of benchmarks/hosts.py."""

import os
import shutil
import socket
import subprocess
import time

import pytest


def call(*words):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=120)


def until(condition, limit=240, explain=lambda: ""):
    deadline = time.monotonic() + limit
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)


class ThisMachine:
    """With as much of a Host as SLURM needs."""

    name, address = socket.gethostname().split(".")[0], "127.0.0.1"
    call = staticmethod(call)

    def __init__(self, stack):
        self._stack = stack

    def serve(self, *words, **options):
        process = self._stack.enter_context(subprocess.Popen(words, **options))
        self._stack.callback(process.terminate)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def start_slurm(home, head, nodes, cpus, settings=""):
    """SLURM_CONF must name slurm.conf in ``home``, for the head and the nodes."""
    path = os.environ["PATH"] + ":/usr/sbin"
    programs = "munged", "slurmctld", "slurmd", "sbatch"
    if os.geteuid() or not all(shutil.which(program, path=path) for program in programs):
        pytest.skip("this needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
    (home / "key").write_bytes(os.urandom(128))
    (home / "key").chmod(0o600)
    (home / "slurm.conf").write_text(
        f"ClusterName=test\nSlurmctldHost={head.name}({head.address})\nSlurmUser=root\n"
        f"SlurmctldPort={free_port()}\nSlurmdPort={free_port()}\n"
        f"AuthInfo=socket={home}/munge,cred_expire=5\nStateSaveLocation={home}/state\n"
        f"SlurmdSpoolDir={home}/%n\nSlurmctldPidFile={home}/c.pid\nSlurmdPidFile={home}/%n.pid\n"
        "ProctrackType=proctrack/linuxproc\nTaskPlugin=task/none\nSelectType=select/cons_tres\n"
        # MPICH names its shared memory after the step, and a killed step leaves that behind.
        f"FirstJobId={int(time.time() * 50) % 60_000_000 + 1}\nSelectTypeParameters=CR_CPU\n"
        "CommunicationParameters=NoCtldInAddrAny,NoInAddrAny\nSlurmdParameters=config_overrides\n"
        f"SchedulerParameters=batch_sched_delay=0,sched_interval=1\n{settings}"
        + "".join(f"NodeName={node.name} NodeAddr={node.address} CPUs={cpus}\n" for node in nodes)
        + "PartitionName=all Nodes=ALL Default=YES\n"
    )

    def serve(host, *words):
        with (home / f"{words[0]}-{host.name}.log").open("w") as log:
            host.serve(*words, stdout=log, stderr=log)

    files = {"key-file": "key", "socket": "munge", "pid-file": "m.pid", "seed-file": "seed"}
    serve(
        head, "munged", "--foreground", "--force", *(f"--{k}={home / v}" for k, v in files.items())
    )
    until((home / "munge").exists, 20)
    serve(head, "slurmctld", "-D", "-i")
    for node in nodes:
        serve(node, "slurmd", "-D")
    until(
        lambda: head.call("sinfo", "--noheader", "--Node").stdout.count("idle ") == len(nodes),
        60,
        lambda: "".join(log.read_text() for log in home.glob("*.log")),
    )
