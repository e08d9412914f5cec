"""What the summary and the report say of a result of [paths]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import ends_of, known, time_span
from hpcdyn.report.paragraph import Sentence, cited, dynamics
from hpcdyn.results import Result

LABELS = {
    "acceptance": "Share of moves accepted",
    "duration": "Mean length of a path",
    "decorrelation": "Moves to forget a path",
    "chains": "Chains",
    "moves": "Moves of each",
    "interval": "Time between frames",
}


def answer(result: Result) -> str:
    start, end = ends_of(result)
    if not (duration := known(result, "duration")):
        return ""
    return f"Once begun, a crossing from {start} to {end} takes {time_span(duration)} on average."


def checks(result: Result) -> dict[str, str]:
    return {
        "slow-mixing": "The chains forget their first paths, and the paths' length does not drift.",
        "uncommitted": "Nearly all shots reached a state in time.",
        "coarse-paths": "The paths have enough frames.",
    }


def procedure(result: Result) -> Iterator[Sentence]:
    start, end = ends_of(result)
    yield from dynamics(result)
    yield cited(
        f"Paths of free length from {start} to {end} were drawn by transition path sampling, with "
        "two-way shooting from fresh momenta.",
        sources.DELLAGO,
        sources.MA,
    )
    yield (
        f"Each of {result['chains'].value:,} independent chains made {result['moves'].value:,} "
        f"moves, of which {result['acceptance'].value:.0%} were accepted."
    )
    yield "The errors came from the spread between the chains."
