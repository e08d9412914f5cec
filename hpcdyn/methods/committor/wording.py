"""What the summary and the report say of a result of [committor]."""

from collections.abc import Iterator

import numpy as np

from hpcdyn.report import sources
from hpcdyn.report.account import amount, element, ends_of, known, place, table_of
from hpcdyn.report.paragraph import Sentence, cited, dynamics
from hpcdyn.results import Estimate, Result

LABELS = {
    "committor": "Committor",
    "shots": "Shots",
    "uncommitted": "Shots that reached no state",
    "commitment_time": "Mean length of a shot",
    "spread": "Spread of the committor",
    "normal": "Normal of the 1/2 surface, in",
}


def answer(result: Result) -> str:
    (start, end), committor = ends_of(result), known(result, "committor")
    if not (committor and np.isfinite(committor.value).any()):
        return ""
    chance, values = f"The chance of reaching {end} before {start}", committor.value
    if len(values) == 1:
        return f"{chance} is {amount(element(committor, 0))}."
    span = f"{chance} runs from {np.nanmin(values):.2f} to {np.nanmax(values):.2f}"
    if "configurations" in table_of(result):
        middling = np.count_nonzero(np.abs(values - 0.5) <= 0.1)
        return (
            f"{span} over {len(values):,} configurations, and lies between 0.4 and 0.6 in "
            f"{middling:,} of them."
        )
    if "points" not in result.results:
        return f"{span}."
    nearest, points = int(np.nanargmin(np.abs(values - 0.5))), result["points"]
    where = place(Estimate(points.value[nearest], None, points.unit, points.labels))
    return (
        f"{span}. It is nearest 1/2 at {where}, where it is {amount(element(committor, nearest))}."
    )


def checks(result: Result) -> dict[str, str]:
    made = {"uncommitted": "Nearly all shots reached a state in time."}
    if _is_restrained(result):
        is_middling = np.abs(result["committor"].value - 0.5) < 0.25
        if np.isfinite(result["spread"].value[is_middling]).any():
            made["poor-colvars"] = (
                "Configurations at one point near 1/2 have much the same committor."
            )
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    start, end = ends_of(result)
    yield from dynamics(result)
    noun = "configurations" if "configurations" in table_of(result) else "points"
    yield cited(
        f"The committor was the share of shots with Maxwell momenta that reached {end} before "
        f"{start}.",
        sources.MA,
    )
    yield (
        f"There were {result['shots'].value:,} shots from {len(result['committor'].value):,} "
        f"{noun}."
    )
    if lost := result["uncommitted"].value:
        yield f"The {lost:,} that reached neither state were left out."
    if _is_restrained(result):
        yield "The configurations at each point were sampled under a harmonic restraint."


def _is_restrained(result: Result) -> bool:
    """Whether several configurations were sampled at each point."""
    return "configurations" not in table_of(result) and "spread" in result.results
