"""The methods in a periodic box, where they must keep their bits as anywhere else."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import water_jobs
from solvated import solvated
from support import changed, contents, plan_for
from water_jobs import METHODS, brief_pilots, water_job

import hpcdyn
from hpcdyn import InputError, kernels
from hpcdyn.inputs.configurations import _require_same_box
from hpcdyn.job.checking import check
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import make_plan
from hpcdyn.parallel.launcher import launch_command
from hpcdyn.results import Estimate

PILOTED = ["flux", "paths"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [[n for n in METHODS if n not in PILOTED], PILOTED], ids=", ".join
)
def test_a_method_gives_the_same_bits_on_two_ranks_and_after_a_resume(names, here):
    """Several share a launch, which costs more than most of them do."""
    with brief_pilots():
        serial = {name: hpcdyn.run(water_job(name), f"serial {name}.h5") for name in names}
    stops = [str(word) for name in names for word in (name, serial[name].run["steps"] // 3)]
    command = [*launch_command(2), sys.executable, water_jobs.__file__, *stops]
    subprocess.run(command, check=True, timeout=1500, stdin=subprocess.DEVNULL)
    for name, alone in serial.items():
        resumed = hpcdyn.load(f"{name}.h5")
        assert (resumed.run["engine"], resumed.run["ranks"]) == ("lanes", 2), name
        assert resumed.run["resumed_steps"] > 0, name
        assert (resumed.results, resumed.warnings) == (alone.results, alone.warnings), name
        assert contents(resumed)["arrays"] == contents(alone)["arrays"], name
        fixes_volume = any("volume was then fixed" in note for note in alone.notes)
        assert fixes_volume == ("box" in alone.results) == (name != "sample"), name


@pytest.mark.parametrize("name", ["pull", "committor"])
def test_check_brackets_the_steps_of_a_run_that_chooses_its_length(name):
    job = changed(water_job(name), {"dynamics.pressure": None})
    found = check(job)
    fewest, most = (
        found[f"{end}_core_seconds"].value / found["seconds_per_step"].value
        for end in ("fewest", "most")
    )
    assert fewest <= hpcdyn.run(job).run["steps"] <= most
    assert any(note.startswith("A nanosecond of one trajectory takes") for note in found.notes)


def test_check_counts_a_pilot_that_costs_more_than_the_trajectories():
    found = check(changed(water_job("flux"), {"dynamics.pressure": None}))
    assert found["expected_steps"].value > 16 * 32 * 256  # the first round of flattening
    assert any("chooses its own length" in note for note in found.notes)


@pytest.mark.parametrize(("revision", "windows"), [(2, 16), (None, 8)])
def test_a_profile_has_fewer_windows_unless_it_began_with_more(revision, windows):
    job = water_job("exchange") | {"pmf": {"colvars": "d", "range": ["0.3 nm", "0.5 nm"]}}
    method = make_plan(read_document(job), kernels.preferred(), revision).method
    assert len(method.sampler.places) == windows
    assert method.expected_steps() == method.step_range().most


def test_configurations_from_another_box_are_refused():
    system = plan_for(solvated()).setup.system
    _require_same_box(SimpleNamespace(results={"box": Estimate(system.box)}), system)
    _require_same_box(SimpleNamespace(results={}), system)
    with pytest.raises(InputError, match="another box"):
        _require_same_box(SimpleNamespace(results={"box": Estimate(0.98 * system.box)}), system)
