"""What the summary and the report say, on stored results and on made-up ones."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import hpcdyn
from hpcdyn.job.reporting import _module, account_of
from hpcdyn.methods import METHODS
from hpcdyn.report import sources
from hpcdyn.report.account import above, waiting_time
from hpcdyn.report.rows import rows_of
from hpcdyn.report.scales import in_energy_unit, readable
from hpcdyn.results import Diagnostic, Estimate, Result

FORMATS = ROOT / "tests/io/formats"
ENSEMBLE = Result(
    "rate",
    {
        "rate": Estimate(3.2e-6, 3.2e-7, "1/ps"),
        "basin_rate": Estimate(3.2e-6, 3.2e-7, "1/ps"),
        "reverse_rate": Estimate(4e-4, 2e-5, "1/ps"),
        "free_energy": Estimate(12.552, 0.4184, "kJ/mol"),
        "transition_time": Estimate(0.8, 0.05, "ps"),
    },
    job={"system": {"temperature": "300 K"}, "rate": {"from": "C7eq", "to": "C7ax"}},
)


def stored(name, version="v2"):
    return hpcdyn.load(FORMATS / version / f"{name}.h5")


def test_rates_both_ways_are_answered_as_waiting_times():
    assert account_of(in_energy_unit(ENSEMBLE, "kcal/mol")).answer == (
        "C7eq turns into C7ax once in 0.312 ± 0.031 µs. It turns back once in 2.50 ± 0.12 ns. "
        "C7ax lies 3.00 ± 0.10 kcal/mol above C7eq in free energy."
    )


def test_the_barrier_is_the_one_that_the_pilot_noted():
    result = stored("rate")  # whose barrier is 1, at beta = 8
    assert "a barrier of 8.0 kT" in result.notes[0]
    assert account_of(result).answer.endswith("over a barrier of about 8 kT along y.")


def test_a_profile_within_a_box_says_so():
    result = stored("pmf")
    job = {**result.job, "pmf": {"within": {"y": [-np.inf, 0]}}}
    account = account_of(replace(result, job=job))
    assert account.answer.endswith("Only samples with y below 0 count.")
    assert "Only samples with y below 0 count." in account.paragraph


def test_a_pressure_is_said_to_be_held_only_if_it_was():
    result = stored("sample")
    job = {**result.job, "dynamics": result.job["dynamics"] | {"pressure": "1 bar"}}
    for name, words in ("density", "held the system at 1 bar"), ("box", "at 1 bar, and then fixed"):
        results = {**result.results, name: Estimate(1.0)}
        assert words in account_of(replace(result, job=job, results=results)).paragraph


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        (-3.0, 0.2, "3.00 ± 0.20 kJ/mol below"),
        (-0.1, 0.2, "-0.10 ± 0.20 kJ/mol above"),
        (-5e-16, None, "0 kJ/mol above"),
        (364396.0, 6854.0, "364,400 ± 6,900 kJ/mol above"),
    ],
)
def test_a_difference_is_read_out(value, error, words):
    assert above(ENSEMBLE, Estimate(value, error, "kJ/mol")) == words


def test_a_rough_rate_gives_no_symmetric_error_on_its_inverse():
    assert (
        waiting_time(Estimate(1e-3, 6e-4, "1/ps")) == "roughly 1 ns (the rate has an error of 60%)"
    )


def test_a_bound_is_answered_only_for_equal_weights():
    result = hpcdyn.load(FORMATS / "v1-rate.h5")
    assert "the wait is longer than 50.1 time units" in account_of(result).answer
    weighted = replace(result, results={**result.results, "effective_samples": Estimate(3.0)})
    assert "wait" not in account_of(weighted).answer


@given(st.floats(1e-4, 1e13), st.sampled_from(["ps", "1/ps"]))
def test_a_readable_unit_keeps_the_quantity(size, unit):
    seconds = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1}
    power = 1 if unit == "ps" else -1
    name, factor = readable(unit, size**power)
    assert factor * seconds[name.removeprefix("1/")] ** power == pytest.approx(1e-12**power)
    assert size < 0.1 or 0.0999 < factor * size**power < 100


def test_like_rates_share_their_unit():
    rates = {"a": Estimate(2e-7, None, "1/ps"), "b": Estimate(8e-8, None, "1/ps")}
    rows = rows_of(Result("rate", rates | {"c": Estimate(5.0, None, "1/ps")}), scaled=True)
    assert [row[2:] for row in rows] == [("0.2", "per µs"), ("0.08", "per µs"), ("5", "per ps")]


def test_kilocalories_keep_a_density_normalised_and_a_colvar_as_it_is():
    results = {
        "work": Estimate(np.array([0.0, 2.0]), None, "kJ/mol"),
        "work_density": Estimate(np.array([0.25, 0.25]), None, "mol/kJ"),
        "mean": Estimate(np.ones(1), None, "kJ/mol", ("u",)),
    }
    shown = in_energy_unit(Result("pull", results, job={"colvars": {"u": "v"}}), "kcal/mol")
    assert (shown["work"].unit, shown["work_density"].unit) == ("kcal/mol", "mol/kcal")
    assert shown["work"].value[1] == pytest.approx(2 / 4.184)
    assert shown["work"].value[1] * shown["work_density"].value.sum() == pytest.approx(1)
    assert shown["mean"] == results["mean"]


@pytest.mark.parametrize("name", METHODS)
def test_each_number_has_words_and_each_citation_a_source(name):
    for result in stored(name, "v1"), stored(name):
        account = account_of(result)
        assert account.answer.endswith(".")
        assert {row.name for row in rows_of(result)} <= account.labels.keys()
        marks = ", ".join(re.findall(r"\[([\d, ]+)\]\.", account.paragraph))
        assert set(map(int, marks.split(","))) == set(range(1, len(account.sources) + 1))


@pytest.mark.parametrize("name", METHODS)
def test_a_check_that_fails_is_not_listed_as_passed(name):
    result, page = stored(name), (ROOT / "docs/guides/troubleshooting.md").read_text()
    for code, text in _module(name, "wording").checks(result).items():
        assert f"| `{code}` |" in page
        failed = account_of(replace(result, warnings=(Diagnostic(code, ""),)))
        assert text not in failed.passed
        assert failed.answer.endswith("Read the warning before you use this.")


def test_a_check_that_was_not_made_is_not_listed():
    def passed(result):
        return " ".join(account_of(result).passed)

    result = stored("rate")  # Verlet dynamics, by reactive flux, with a fixed count
    assert "The energy is conserved" in passed(result)
    assert "precision" not in passed(result)
    assert "settled" not in passed(result)
    thermostat = {"timestep": 0.01, "friction": 1}
    assert "energy" not in passed(replace(result, job={**result.job, "dynamics": thermostat}))
    assert "hysteresis" not in passed(stored("string"))  # which ran three iterations
    assert passed(stored("rate", "v1")) == ""


def test_an_unfinished_run_says_so_and_passes_nothing():
    accounts = [account_of(hpcdyn.load(path)) for path in FORMATS.rglob("latest.h5")]
    assert all(account.answer.startswith("So far: ") for account in accounts if account.answer)
    assert sum(bool(account.answer) for account in accounts) > 20
    assert not any(account.passed or account.paragraph for account in accounts)


def test_every_source_is_in_the_bibliography():
    page = re.sub(r"[*\[]|\]\(.*?\)", "", (ROOT / "docs/theory/bibliography.md").read_text())
    works = [work for name, work in vars(sources).items() if name.isupper()]
    assert works
    assert [work for work in works if work not in page] == []
