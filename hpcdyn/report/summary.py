"""The summary in the terminal."""

import json

from rich.console import Console
from rich.text import Text

from hpcdyn.report.account import Account
from hpcdyn.report.rows import describe_run, left_out, rows_of, shortlist
from hpcdyn.results import Result


def print_result(result: Result, account: Account | None = None, *, as_json: bool = False) -> None:
    """With an ``account``, the answer comes first, and the numbers have words and readable
    units."""
    if as_json:
        print(json.dumps(result.as_json(), allow_nan=False))
        return
    # Text objects, because rich would read a user's [brackets] in a plain string as markup.
    console = Console(highlight=False, soft_wrap=True)
    if account and account.answer:
        console.print(Text.assemble((account.answer, "bold"), "\n"))
    console.print(Text.assemble((f"[{result.method}]", "bold"), "  ", describe_run(result), "\n"))
    for line in _table(result, account):
        console.print(line)
    console.print()
    for finding in account.findings if account else ():
        console.print(Text(finding))
    if arrays := left_out(result):
        console.print(Text(f"--json also gives: {', '.join(arrays)}.", "dim"))
    for note in shortlist(result.notes):
        console.print(Text(note))
    if count := len(account.passed) if account else 0:
        console.print(Text(f"Checks passed: {count}. The report lists them."))
    for warning in result.warnings:
        text = Text.assemble((f"Warning ({warning.code}): ", "bold yellow"), warning.message)
        console.print(text)


def _table(result: Result, account: Account | None) -> list[Text]:
    """A row that has words ends in its name in the JSON."""
    labels = account.labels if account else {}
    rows = [
        (row.title(labels), row.value, row.unit, row.name * (row.name in labels))
        for row in rows_of(result, scaled=account is not None)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = zip(row, widths, ("", "bold", "", "dim"), strict=True)
        line = Text.assemble(*((f"  {cell:{size}}", style) for cell, size, style in cells if size))
        line.rstrip()
        lines.append(line)
    return lines
