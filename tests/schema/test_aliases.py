import pytest
from small_jobs import JOBS
from support import changed, plan_for, refusal, write_job

import hpcdyn
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import method_of
from hpcdyn.schema.aliases import ALIASES

OLD = JOBS["direct"]
NEW = changed(OLD, {"rate.length": None, "rate.run_length": OLD["rate"]["length"]})


@pytest.mark.parametrize("table", [name for name in ALIASES if "." not in name])
def test_an_alias_stands_for_a_key_and_hides_none(table):
    keys = method_of(table).settings.model_fields
    assert all(main in keys and alias not in keys for alias, main in ALIASES[table].items())


def test_either_name_gives_the_same_run_and_is_stored_as_written():
    old, new = hpcdyn.run(OLD), hpcdyn.run(NEW)
    assert old.results == new.results
    assert ("length" in old.job["rate"], "length" in new.job["rate"]) == (True, False)


def test_an_alias_in_a_nested_table():
    job = changed(JOBS["sample"], {"sample.restraints.x": {"at": 0, "spring": 1, "by": 2}})
    assert plan_for(job).method.biases[0].speed == pytest.approx(2 / 20)


def test_an_error_names_the_key_as_the_job_does():
    assert "rate.length = -1" in refusal(changed(OLD, {"rate.length": -1}))
    assert "rate.run_length = -1" in refusal(changed(NEW, {"rate.run_length": -1}))
    assert "rate.length and rate.run_length are" in refusal(changed(NEW, {"rate.length": 9}))


def test_set_replaces_a_key_under_its_other_name(here):
    for job, name in (OLD, "run_length"), (NEW, "length"):
        table = read_document(write_job(job), [f"rate.{name}=20"]).tables["rate"]
        assert {key: table[key] for key in table if "length" in key} == {name: 20}
