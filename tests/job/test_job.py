import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DIPEPTIDE, JOBS, MODEL, changed, data, plan_for, refusal

import hpcdyn
from hpcdyn.job.document import read_document

TEXT = (JOBS / "rate-model.toml").read_text()


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * path.stem.endswith("-water"))
        for path in sorted(JOBS.glob("*.toml"))
    ],
)
def test_every_ready_job_is_valid(path, here):
    if path.stem == "string-cdk2":  # whose two structures the user downloads
        for name in "1hcl.pdb", "1fin.pdb":
            (here / name).symlink_to(data(f"molecules/cdk2/{name}"))
        (path := here / path.name).write_text((JOBS / path.name).read_text())
    if re.search(chained := r'= "([\w-]+)\.(h5|frames)', path.read_text()):
        earlier = re.search(f"{chained}.*is not a file", refusal(path))  # it gets as far as that
        assert (JOBS / f"{earlier[1]}.toml").exists()
    else:
        assert plan_for(path).method is not None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_job_from_windows_reads_the_same(here, encoding):
    (here / "job.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert read_document("job.toml").tables == read_document(JOBS / "rate-model.toml").tables


def test_set_takes_toml_values_and_bare_words():
    changes = [
        "rate.bias=none",
        "system.parameters={n=2}",
        "rate.fit=[1, 2]",
        "seed = 7",
        "x.y=1 fs",
    ]
    tables = read_document(JOBS / "rate-model.toml", changes).tables
    assert tables["rate"]["bias"] == "none"
    assert tables["system"]["parameters"] == {"n": 2}
    assert (tables["rate"]["fit"], tables["seed"], tables["x"]) == ([1, 2], 7, {"y": "1 fs"})
    for bad in "seed", "=1", "rate.fit=[1,":
        with pytest.raises(hpcdyn.InputError, match="--set"):
            read_document(JOBS / "rate-model.toml", [bad])


def test_a_path_in_set_starts_at_the_current_folder(here):
    from hpcdyn.job.checking import check

    (here / "mine.pdb").write_bytes((JOBS / "alanine-dipeptide.pdb").read_bytes())
    assert check(JOBS / "sample-alanine.toml", ["system.topology=mine.pdb"])["energy"].value < 0


def test_a_dict_may_hold_numpy_values():
    job = changed(MODEL, {"rate.fit": np.array([0.5, 2]), "rate.trajectories": np.int64(1000)})
    assert hpcdyn.run(job).job["rate"]["fit"] == [0.5, 2]


@pytest.mark.parametrize(
    ("job", "changes", "message"),
    [
        (MODEL, {"sytem": {}}, 'sytem is not a known key. Did you mean "system"?'),
        (MODEL, {"rate.durration": 1}, 'Did you mean "duration"?'),
        (MODEL, {"system.parameters.gama": 1}, 'Did you mean "gamma"?'),
        (MODEL, {"system.temperature": "300 K"}, "give beta"),
        (MODEL, {"dynamics.timestep": "1 fs"}, "has a unit"),
        (MODEL, {"sample": {"duration": 1}}, "both [sample] and [rate]"),
        (MODEL, {"seed": -1}, "seed = -1 must be from 0"),
        (MODEL, {"system": None}, "[system] is missing"),
        (
            DIPEPTIDE,
            {"dynamics.timestep": 2},
            'dynamics.timestep = 2 has no unit. Write it as "2 fs".',
        ),
        (DIPEPTIDE, {"system.temperature": "300 fs"}, "wrong kind of unit"),
        (DIPEPTIDE, {"states.A.phi": [-180, 0]}, '"-180 deg"'),
        (DIPEPTIDE, {"system.topology": "gone.pdb"}, "gone.pdb"),
    ],
)
def test_a_bad_job_is_refused(job, changes, message):
    assert message in refusal(changed(job, changes))


def keys_in(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys_in(value, f"{prefix}{key}.")


VALUES = st.recursive(
    st.booleans()
    | st.integers(-3, 3)
    | st.floats()
    | st.sampled_from(["", "y", "A", "1 fs", 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["y", "skew"]), inner, max_size=2)
    ),
    max_leaves=4,
)
KEYS = [
    *keys_in(MODEL),
    "colvars",
    "colvars.s",
    "rate.bias",
    "rate.bias.skew",
    "rate.bias.direction",
    "rate.starts",
]


@given(st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key_is_planned_or_refused(key, value):
    try:
        plan = plan_for(changed(MODEL, {key: value}))
    except hpcdyn.InputError as error:
        message = str(error)
    else:
        message = f"job: {plan.method_name}"
    assert message.startswith("job: ")


def test_a_job_on_data_says_that_its_dynamics_is_not_used(here):
    (here / "x.dat").write_text("#! FIELDS time x\n0 1\n1 2\n")
    job = {"system": {"beta": 1}, "data": {"file": "x.dat"}, "dynamics": {"timestep": 0.1}}
    assert any("[dynamics] has no effect" in note for note in plan_for(job).setup.notes)
