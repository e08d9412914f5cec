"""One self-contained HTML page for one or more results."""

import json
import re
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

from hpcdyn.errors import InputError
from hpcdyn.report.account import Account
from hpcdyn.report.charts import Chart
from hpcdyn.report.molecules import Snapshots, pictures
from hpcdyn.report.rows import describe_run, rows_of
from hpcdyn.results import Result

_LONGEST_JOB = 20_000  # characters; a serialized System would swamp the page


@dataclass(frozen=True)
class Folded:
    """A stage of a study, whose section opens when its title is clicked."""

    label: str
    title: str
    result: Result
    account: Account
    snapshots: Snapshots | None
    charts: list[Chart]


def render(
    results: Mapping[str, Result],
    charts: Iterable[Chart],
    accounts: Mapping[str, Account] = {},
    snapshots: Mapping[str, Snapshots] = {},
    stages: Mapping[str, Sequence[Folded]] = {},
    *,
    whole: bool = True,
) -> str:
    """A section for each result, and then the charts that are not of one result alone.

    The mappings are keyed by the results' labels. Unless it is ``whole``, the page is a fragment
    for a notebook, whose own styles it leaves alone.
    """
    charts, parts = list(charts), []
    if len(results) > 1:
        parts.append(_contents(results, accounts))
    for number, (label, result) in enumerate(results.items(), 1):
        own = [chart for chart in charts if chart.of == (label,)]
        account = accounts.get(label, Account())
        parts += _section(str(number), label, result, account, snapshots.get(label), own)
        if folded := stages.get(label):
            parts += ["<section><h2>The stages</h2>", *_stages(number, folded), "</section>"]
    if shared := [chart for chart in charts if len(chart.of) != 1 or chart.of[0] not in results]:
        parts += ["<section><h2>Side by side</h2>", _figures(shared), "</section>"]
    style = f"<style>{Path(__file__).with_name('page.css').read_text()}</style>"
    body = "\n".join(['<div class="hpcdyn">', *parts, "</div>"])
    if not whole:
        return style + body
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>hpcdyn: {escape(', '.join(results))}</title>\n"
        f"{style}</head><body>\n{body}</body></html>\n"
    )


def _contents(results: Mapping[str, Result], accounts: Mapping[str, Account]) -> str:
    items = "".join(
        f'<li><a href="#result-{number}">{escape(label)}</a> '
        f"{escape(accounts.get(label, Account()).answer)}</li>"
        for number, label in enumerate(results, 1)
    )
    return f'<h1>The answers</h1><ul class="answers">{items}</ul>'


def _stages(number: int, stages: Sequence[Folded]) -> Iterator[str]:
    for stage in stages:
        yield (
            f'<details class="stage"><summary><b>{escape(stage.title)}.</b> '
            f"{escape(stage.account.answer)}</summary>"
        )
        parts = stage.result, replace(stage.account, answer=""), stage.snapshots, stage.charts
        yield from _section(f"{number}-{stage.label}", stage.label, *parts)
        yield "</details>"


def _section(
    number: str,
    label: str,
    result: Result,
    account: Account,
    snapshots: Snapshots | None,
    charts: list[Chart],
) -> Iterator[str]:
    yield f'<section id="result-{number}">'
    yield f"<h2>{escape(label)} <small>[{escape(result.method)}]</small></h2>"
    if account.answer:
        yield f'<p class="answer">{escape(account.answer)}</p>'
    yield _checks(result, account)
    if account.findings:
        yield f"<h3>The approximate theories</h3><ul>{_items(account.findings)}</ul>"
    if snapshots and (drawn := pictures(result, snapshots)):
        yield '<h3>Structures</h3><div class="structures">'
        for picture, title in zip(drawn, snapshots.titles, strict=True):
            yield f"<figure>{picture}<figcaption>{escape(title)}</figcaption></figure>"
        yield f'</div><p class="aside">{escape(snapshots.caption)}</p>'
    if charts:
        yield f"<h3>Figures</h3>{_figures(charts)}"
    yield f'<div class="grid"><div><h3>Numbers</h3>{_numbers(result, account)}</div><div>'
    if account.paragraph:
        yield f'<h3>Methods</h3><p class="methods">{escape(account.paragraph)}</p>'
        yield f'<ol class="aside">{_items(f"{source}." for source in account.sources)}</ol>'
    if result.notes:
        yield f'<h3>Notes</h3><ul class="aside">{_items(result.notes)}</ul>'
    job = "\n".join(_dotted(result.job, ""))[:_LONGEST_JOB]
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    yield (
        f'</div></div><p class="aside">{escape(describe_run(result))}</p>'
        f'<details class="aside"><summary>Job and versions</summary><pre>{escape(job)}</pre>'
        f"<p>{escape(versions)}</p></details></section>"
    )


def _checks(result: Result, account: Account) -> str:
    failed = "".join(
        f'<p class="warning"><b>{escape(warning.code)}</b>: {escape(warning.message)}</p>'
        for warning in result.warnings
    )
    passed = f'<ul class="passed">{_items(account.passed)}</ul>' * bool(account.passed)
    none = '<p class="aside">There is no warning, and no record of a check that passed.</p>'
    return f"<h3>Checks</h3>{failed + passed or none}"


def _numbers(result: Result, account: Account) -> str:
    rows = "".join(
        f"<tr><th>{escape(row.title(account.labels))} <code>{escape(row.name)}</code></th>"
        f"<td><b>{escape(row.value)}</b> <span>{escape(row.unit)}</span></td></tr>"
        for row in rows_of(result, scaled=True)
    )
    return f"<table>{rows}</table>"


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{escape(text)}</li>" for text in texts)


def _dotted(table: Mapping[str, object], prefix: str) -> Iterable[str]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)[:500]}"


def _figures(charts: Iterable[Chart]) -> str:
    return f'<div class="grid">{"".join(map(_figure, charts))}</div>'


def _figure(chart: Chart) -> str:
    title = escape(chart.title)
    try:
        picture, table = chart.as_files()
    except InputError as error:  # the file that held its arrays is gone
        return f'<p class="warning"><b>{title}</b>: {escape(str(error))}</p>'
    name = "-".join(re.findall(r"\w+", " ".join([*chart.of, chart.title]).lower()))[:100]
    link = (
        f'<a download="{name}.csv" href="{_uri("text/csv", table.encode(errors="replace"))}">'
        "Data as CSV</a>"
    )
    return (
        f'<figure><img alt="{title}" src="{_uri("image/png", picture)}"><figcaption>'
        f"<b>{title}.</b> {escape(chart.caption)} {link * bool(table)}</figcaption></figure>"
    )


def _uri(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"
