"""Brings together what each method says and draws of its results, for whatever shows them."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from itertools import starmap
from types import ModuleType
from typing import TYPE_CHECKING

from hpcdyn.errors import InputError
from hpcdyn.job.planning import method_of
from hpcdyn.job.study.stages import STAGES
from hpcdyn.methods import METHODS
from hpcdyn.report.account import Account, has_warning, listed
from hpcdyn.report.paragraph import compose
from hpcdyn.report.scales import in_energy_unit
from hpcdyn.report.summary import print_result
from hpcdyn.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hpcdyn.report.charts import Chart
    from hpcdyn.report.molecules import Snapshots

_FEWER_CHECKS = "0.1.0"  # the release whose checks the methods' wording does not describe


def account_of(result: Result) -> Account:
    """From wording.py in the method's folder.

    A check has passed if it was made and left no warning. An unfinished run has passed none.
    """
    wording = _module(result.method, "wording")
    if wording is None:
        return Account()
    answer = wording.answer(result)
    if has_warning(result, "unfinished"):
        return Account(answer and f"So far: {answer}", wording.LABELS)
    if count := len(result.warnings):
        answer += (
            f" Read the {f'{count} warnings' if count > 1 else 'warning'} before you use this."
        )
    made = {} if result.versions.get("hpcdyn") == _FEWER_CHECKS else wording.checks(result)
    passed = tuple(text for code, text in made.items() if not has_warning(result, code))
    paragraph = compose(result, wording.procedure(result))
    findings = tuple(getattr(wording, "findings", lambda _: ())(result))
    return Account(answer.strip(), wording.LABELS, passed, *paragraph, findings)


def print_summary(result: Result, energy_unit: str) -> None:
    shown = in_energy_unit(result, energy_unit)
    print_result(shown, account_of(shown))


def page_of(results: Mapping[str, Result], energy_unit: str = "kJ/mol", whole: bool = True) -> str:
    """``results`` are keyed by their labels."""
    from hpcdyn.report.page import Folded, render

    shown = {label: in_energy_unit(result, energy_unit) for label, result in results.items()}
    finished = {label: r for label, r in shown.items() if not has_warning(r, "unfinished")}
    charts, snapshots = [], {}
    for label, result in finished.items():
        charts += [replace(chart, of=(label,)) for chart in _charts({label: result})]
        if chosen := _snapshots(result):
            snapshots[label] = chosen
    for name in dict.fromkeys(result.method for result in finished.values()):
        alike = {label: result for label, result in finished.items() if result.method == name}
        charts += [chart for chart in _charts(alike) if len(chart.of) > 1]
    accounts = {label: account_of(result) for label, result in shown.items()}

    def folded(name: str, stage: Result) -> Folded:
        own = _charts({name: stage}) if stage.arrays or stage.method != "sample" else []
        return Folded(name, STAGES[name].title, stage, account_of(stage), _snapshots(stage), own)

    stages = {label: list(starmap(folded, r.stages.items())) for label, r in finished.items()}
    return render(shown, charts, accounts, snapshots, stages, whole=whole)


def plot(result: Result, title: str, axes: "Axes | None", energy_unit: str) -> "Axes":
    """Draws the first of the report's figures that has ``title`` in its own."""
    charts = _charts({result.method: in_energy_unit(result, energy_unit)})
    chart = next((chart for chart in charts if title.lower() in chart.title.lower()), None)
    if chart is None:
        titles = listed((f'"{chart.title}"' for chart in charts), 30)
        raise InputError(
            f'No figure has "{title}" in its title. Choose among {titles}.'
            if charts
            else "This result has no figures."
        )
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    chart.draw_on(axes)
    return axes


def _charts(results: Mapping[str, Result]) -> "list[Chart]":
    """``results`` are of one method."""
    method = next(iter(results.values())).method
    return method_of(method).charts(results) if _module(method, "figures") else []


def _snapshots(result: Result) -> "Snapshots | None":
    from hpcdyn.report.molecules import is_molecule

    choose = getattr(_module(result.method, "figures"), "snapshots", None)
    return choose(result) if choose and is_molecule(result) else None


def _module(method: str, name: str) -> ModuleType | None:
    if method == "study":
        return import_module(f"hpcdyn.job.study.{name}")
    path = f"hpcdyn.methods.{method}.{name}"
    return import_module(path) if method in METHODS and find_spec(path) else None
