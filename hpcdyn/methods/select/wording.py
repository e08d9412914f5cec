"""What the summary and the report say of a result of [select]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import amount, known, listed
from hpcdyn.report.paragraph import Sentence, cited
from hpcdyn.results import Result

LABELS = {
    "colvars": "Chosen colvar",
    "rms_error": "Error of the prediction (rms)",
    "noise_floor": "Noise of the shots (rms)",
    "rms_of": "Error with",
    "candidates": "Candidates",
    "sets_tried": "Sets tried",
}


def answer(result: Result) -> str:
    if not (colvars := known(result, "colvars")):
        return ""
    floor = known(result, "noise_floor")
    return (
        f"The committor is best predicted from {listed(colvars.value)}, with an rms error of "
        f"{amount(result['rms_error'])}."
    ) + (f" The noise of the shots alone gives {amount(floor)}." if floor else "")


def checks(result: Result) -> dict[str, str]:
    return {"poor-colvars": "The chosen colvars leave little of the committor unexplained."}


def procedure(result: Result) -> Iterator[Sentence]:
    yield cited(
        f"Neural networks were trained to predict measured committors from "
        f"{result['sets_tried'].value:,} sets of {result['candidates'].value:,} candidate "
        "variables, in a genetic search.",
        sources.MA,
    )
    yield (
        "Each set was scored by cross-validation, and the smallest one within a standard error of "
        "the best was chosen."
    )
