"""The methods in a periodic box, where they must resume as anywhere else."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from solvated import solvated
from support import changed, plan_for, stop_at, whole

import hpcdyn
from hpcdyn import InputError
from hpcdyn.inputs.configurations import _require_same_box
from hpcdyn.results import Estimate
from hpcdyn.sampling import volume

BRIEF = {"equilibration": "0.1 ps", "duration": "0.1 ps"}
METHODS = {
    "pull": {
        "colvar": "d",
        "start": "0.5 nm",
        "displacement": "0.05 nm",
        "spring": "5000 kJ/mol/nm^2",
    }
    | {"trajectories": 3, **BRIEF},
    "pmf": {"colvars": "d", "range": ["0.3 nm", "0.4 nm"], "bins": 3, "windows": 3, "walkers": 2}
    | {"exchange": False, "equilibration": "0.3 ps", "duration": "3 ps"},
    "rate": {"from": "A", "to": "B", "trajectories": 4, "run_length": "0.4 ps", **BRIEF},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_a_method_fixes_the_volume_and_resumes_with_the_same_bits(name, here, monkeypatch):
    monkeypatch.setattr(volume, "MOST_ROUNDS", 1)
    states = {"A": {"d": ["0 nm", "0.6 nm"]}, "B": {"d": ["0.65 nm", "3 nm"]}}
    job = changed(solvated(nonbondedCutoff=0.6), {"dynamics.pressure": "1 bar"})
    job |= {"states": states, name: METHODS[name]}
    result, polls = whole(job)
    assert (result.run["engine"], result["box"].value[0, 0] < 1.5) == ("lanes", True)
    stop_at(Path("out.h5"), job, 3 * polls // 4)
    resumed = hpcdyn.run(job, "out.h5", resume=True)
    assert (resumed.results, resumed.run["resumed_steps"] > 0) == (result.results, True)


def test_configurations_from_another_box_are_refused():
    system = plan_for(solvated()).setup.system
    _require_same_box(SimpleNamespace(results={"box": Estimate(system.box)}), system)
    _require_same_box(SimpleNamespace(results={}), system)
    with pytest.raises(InputError, match="another box"):
        _require_same_box(SimpleNamespace(results={"box": Estimate(0.98 * system.box)}), system)
