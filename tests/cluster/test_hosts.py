"""Runs across three hosts, over TCP: under mpiexec, and under a real SLURM with a node on each."""

import shutil
import subprocess
import sys
from pathlib import Path

import hosts
import numpy as np
import pytest
from small_jobs import JOBS
from small_slurm import start_slurm, until
from support import MODEL, changed, command, write_job

import hpcdyn

pytestmark = pytest.mark.slow

RUN = sys.executable, "-m", "hpcdyn", "run"
LONG = changed(MODEL, {"rate.bias": {"skew": 3}, "rate.trajectories": 8_000_000})
CHECKPOINTS = Path("job.h5.checkpoint")


@pytest.fixture
def network(here):
    if not hosts.is_possible():
        pytest.skip("this needs root, and Debian's iproute2 and util-linux")
    with hosts.network(3) as made:
        for host in made.hosts:
            host.variables |= {"HPCDYN_HOST_TIMEOUT": "4", "SLURM_CONF": made.home / "slurm.conf"}
        yield made


@pytest.fixture(scope="module")
def unbroken():
    return hpcdyn.run(LONG)


def assert_same(found, alone):
    assert (found.results, found.warnings) == (alone.results, alone.warnings)
    assert all(np.array_equal(found.arrays[n], alone.arrays[n], True) for n in alone.arrays)


def ranks_on(node):
    return sum(b"hpcdyn\0run" in words for words in node.commands())


def test_hosts_give_the_bits_of_one_rank_and_only_the_root_has_inputs_and_a_compiler(network):
    root, *others = network.nodes
    own = root.path(root.local)
    shutil.copy(JOBS["string"]["system"]["topology"], own / "start.pdb")
    np.save(own / "starts.npy", np.random.default_rng(0).normal(0, [0.01, 0.2], (997, 2)))
    jobs = {
        "molecule": changed(JOBS["string"], {"system.topology": "start.pdb"}),
        "starts": changed(MODEL, {"rate.starts": "starts.npy", "rate.trajectories": 150_001}),
        "formula": JOBS["umbrellas in stages"],
        "frames": JOBS["sample"],
    }
    for name, job in jobs.items():
        write_job(job, own / f"{name}.toml")
    for node in others:
        for compiler in {Path(c).resolve() for c in map(shutil.which, ["cc", "gcc", "clang"]) if c}:
            node.call("mount", "--bind", "/dev/null", compiler).check_returncode()
        assert node.call("cc", "--version").returncode
    program = (
        f"import hpcdyn\nfor name in {[*jobs]}:\n"
        f"    hpcdyn.run(f'{root.local}/{{name}}.toml', f'{root.local}/{{name}}.h5')"
    )
    assert network.mpiexec(network.nodes, 1, sys.executable, "-c", program).wait(120) == 0

    assert list((own / "cache").iterdir())
    assert [list(node.path(node.local).iterdir()) for node in others] == [[], []]
    for name in jobs:
        shutil.copytree(own, name)  # since /proc's link to a host's files resolves to ours
        found = hpcdyn.load(f"{name}/{name}.h5")
        assert found.run["ranks"] == 3
        assert_same(found, hpcdyn.run(f"{name}/{name}.toml"))
        assert not any("interpreted" in note for note in found.notes)


@pytest.mark.parametrize(("lost", "dies", "each"), [(0, False, 2), (1, True, 1)])
def test_a_lost_host_ends_the_job_which_resumes_on_the_rest(lost, dies, each, network, unbroken):
    words = *RUN, write_job(LONG), "--resume", "--checkpoint-every", 0.2
    launcher = network.mpiexec(network.nodes, each, *words, stderr=subprocess.STDOUT)
    until((CHECKPOINTS / "previous.h5").exists, 120)
    rest = list(network.nodes)
    network.cut_off(node := rest.pop(lost))
    if dies:
        node.switch_off()
    printed = launcher.communicate(timeout=60)[0]
    assert f"has lost contact with {node.name}" in printed
    assert launcher.returncode == 1, printed
    until(lambda: not any(map(ranks_on, network.nodes)), 60)

    assert network.mpiexec(rest, 1, *words).wait(120) == 0
    resumed = hpcdyn.load("job.h5")
    assert_same(resumed, unbroken)
    assert (resumed.run["ranks"], resumed.run["resumed_steps"] > 0) == (2, True)


def test_a_busy_host_is_not_lost_and_one_that_cannot_be_called_brings_a_warning(network):
    """A rank is silent for twice the time-out. Only node1's name leads nowhere."""
    names = network.home / "hosts"
    names.write_text(names.read_text().replace(" node1", " other"))
    program = (
        "import sys, time; from hpcdyn.parallel import world; everyone = world.current(); "
        "time.sleep(8 * (everyone.rank == 2)); "
        "from hpcdyn.cli import main; sys.exit(main(['run', 'job.toml']))"
    )
    write_job(changed(MODEL, {"rate.trajectories": 1000}))
    launcher = network.mpiexec(
        network.nodes, 1, sys.executable, "-c", program, stderr=subprocess.STDOUT
    )
    printed = launcher.communicate(timeout=120)[0]
    assert launcher.returncode == 0, printed
    assert printed.count("Warning (unwatched-hosts): node2 cannot connect to node1") == 1


def test_slurm_requeues_a_job_that_loses_a_node_and_finishes_it_on_the_rest(network, unbroken):
    """It starts on the first two nodes. The second is cut off, and the third takes its place."""
    head, (_, lost, _) = network.head, network.nodes
    quick = "SlurmdTimeout=15\nMessageTimeout=4\nKillWait=2\nTCPTimeout=1\n"
    start_slurm(network.home, head, network.nodes, cpus=1, settings=quick)
    command("slurm", write_job(LONG), "-n", 2)
    script = Path("job.sbatch")
    script.write_text(script.read_text().replace("--resume", "--resume --checkpoint-every 0.2"))
    number = head.call("sbatch", "--parsable", script).stdout.strip()
    log = Path(f"job-{number}.log")

    def state():
        return head.call("scontrol", "show", "job", number).stdout

    until((CHECKPOINTS / "previous.h5").exists, 120, lambda: state() + log.read_text())
    assert "NodeList=node[1-2]" in state()
    network.cut_off(lost)
    until(lambda: "JobState=COMPLETED" in state(), 240, lambda: state() + log.read_text())
    assert ("Restarts=1" in state(), "NodeList=node[1,3]" in state()) == (True, True), state()
    assert ("has lost contact with node2" in log.read_text(), ranks_on(lost)) == (True, 0)
    resumed = hpcdyn.load("job.h5")
    assert_same(resumed, unbroken)
    assert (resumed.run["ranks"], resumed.run["resumed_steps"] > 0) == (2, True)


def test_a_time_out_that_is_no_number_is_refused_once(network):
    for host in network.hosts:
        host.variables["HPCDYN_HOST_TIMEOUT"] = "2m"
    launcher = network.mpiexec(network.nodes, 1, *RUN, write_job(MODEL), stderr=subprocess.STDOUT)
    printed = launcher.communicate(timeout=120)[0]
    assert (launcher.returncode, printed.count("Give whole seconds")) == (2, 1), printed
