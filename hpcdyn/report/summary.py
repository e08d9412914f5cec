"""The summary in the terminal."""

import json

from rich.console import Console
from rich.text import Text

from hpcdyn.report.rows import describe_run, left_out, rows_of, shortlist
from hpcdyn.results import Result


def print_result(result: Result, *, as_json: bool = False) -> None:
    if as_json:
        print(json.dumps(result.as_json(), allow_nan=False))
        return
    # Text objects, because rich would read a user's [brackets] in a plain string as markup.
    console = Console(highlight=False, soft_wrap=True)
    console.print(Text.assemble((f"[{result.method}]", "bold"), "  ", describe_run(result), "\n"))
    rows = rows_of(result)
    names = max((len(row.title({})) for row in rows), default=0)
    values = max((len(row.value) for row in rows), default=0)
    for row in rows:
        value = row.value.ljust(values + 2) if row.unit else row.value
        console.print(Text.assemble(f"  {row.title({}):{names + 2}}", (value, "bold"), row.unit))
    console.print()
    if arrays := left_out(result):
        console.print(Text(f"--json also gives: {', '.join(arrays)}.", "dim"))
    for note in shortlist(result.notes):
        console.print(Text(note))
    for warning in result.warnings:
        text = Text.assemble((f"Warning ({warning.code}): ", "bold yellow"), warning.message)
        console.print(text)
