"""Whole jobs against values from long plain OpenMM runs of the same Amber files."""

import json

import numpy as np
import pytest
from agreement import assert_measures
from molecules import amber, with_system
from support import changed, codes, command

import hpcdyn

pytestmark = pytest.mark.slow


def test_alanine_dipeptide_in_implicit_solvent():
    """The references are from 112 ns: the slope over sliding origins, and counted transitions.

    Half of the arrivals leave alphaR's box again, so the two rates differ, and the run must say so.
    """
    negative = ["-180 deg", "0 deg"]
    states = {
        "C7eq": {"phi": negative, "psi": ["60 deg", "180 deg"]},
        "alphaR": {"phi": negative, "psi": ["-110 deg", "0 deg"]},
    }
    rate = {"from": "C7eq", "to": "alphaR", "duration": "5 ps", "fit": ["2.5 ps", "5 ps"]}
    job = with_system(amber() | {"solvent": "obc2"}) | {"states": states, "rate": rate}
    changes = {"dynamics.friction": "1/ps", "rate.trajectories": 8000, "rate.bias": "none"}
    result = hpcdyn.run(changed(job, changes))
    assert_measures(result["rate"], 0.00837, 0.00028, share=0.15)
    assert_measures(result["basin_rate"], 0.0187, 0.00052)
    assert codes(result) == ["rates-differ"]


@pytest.mark.parametrize(
    ("kelvin", "exact", "error", "warnings"),
    [(300, 2.8e-6, 2e-7, []), (700, 0.00306, 0.0002, ["rates-differ"])],
)
def test_alanine_dipeptide_in_vacuum_crosses_by_both_channels(kelvin, exact, error, warnings):
    """The references are from reactive flux at 300 K, and the slope from 81 ns at 700 K.

    Phi parts the states on both channels, and the pilot's walkers go round it many times, so no
    variable is hidden. At 300 K an arrival stays in C7ax, and nothing warns. At 700 K only 55 ± 6%
    of the arrivals in 10 ns of plain dynamics are in C7ax 2 to 4 ps later, so the rates differ.
    """
    states = {"C7eq": {"phi": ["150 deg", "-20 deg"]}, "C7ax": {"phi": ["20 deg", "110 deg"]}}
    rate = {"from": "C7eq", "to": "C7ax", "duration": "4 ps", "fit": ["2 ps", "4 ps"]}
    job = with_system(amber() | {"temperature": f"{kelvin} K"}) | {"states": states, "rate": rate}
    result = hpcdyn.run(changed(job, {"dynamics.friction": "1/ps", "rate.precision": 0.08}))
    assert_measures(result["rate"], exact, error, share=0.08, scale=result["rate"].value)
    assert result["scheme"].value == "reactive-flux"
    shares = result["channel_share"]
    behind = [int(label.split()[2]) > 90 for label in shares.labels]
    assert 0.25 < shares.value[behind].sum() < 0.75
    assert codes(result) == warnings


@pytest.mark.parametrize(("asked", "engine"), [("auto", "lanes"), ("openmm", "openmm")])
def test_the_water_box_runs_on_two_ranks(asked, engine, here):
    files = amber("ala2-amber-water")
    (here / "water.toml").write_text(
        f"[system]\ntopology = '{files['topology']}'\npositions = '{files['positions']}'\n"
        "temperature = '300 K'\nconstraints = 'hbonds'\n"
        "[dynamics]\ntimestep = '2 fs'\nfriction = '1/ps'\n"
        "[colvars]\nbond = { distance = [9, 10] }\nphi = { dihedral = [5, 7, 9, 15] }\n"
        "[sample]\ntrajectories = 2\nduration = '0.2 ps'\ninterval = '20 fs'\npositions = true\n"
    )
    done = command("run", "water.toml", "-n", 2, "--json", "--set", f"system.engine={asked}")
    run = json.loads(done.stdout)["run"]
    assert (run["engine"], run["ranks"]) == (engine, 2)
    arrays = hpcdyn.load("water.h5").arrays
    assert arrays["series/bond"] == pytest.approx(np.full((2, 11), 0.109), abs=1e-5)
    assert np.abs(np.diff(arrays["series/phi"], axis=0)).max() > 0.01
