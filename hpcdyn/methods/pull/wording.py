"""What the summary and the report say of a result of [pull]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import above, drift_check, has_warning, known, table_of
from hpcdyn.report.paragraph import Sentence, cited, dynamics, written
from hpcdyn.results import Result

LABELS = {
    "free_energy": "Free energy, by Jarzynski",
    "second_cumulant": "Free energy, by the second cumulant",
    "mean_work": "Mean work",
    "bennett": "Free energy, by Bennett",
    "reverse_free_energy": "Free energy of the way back",
    "pulls": "Pulls",
    "effective_samples": "Effective pulls",
}


def answer(result: Result) -> str:
    both = known(result, "bennett")
    if not (change := both or known(result, "free_energy")):
        return ""
    return (
        f"With the spring in place, the end of the pull lies {above(result, change)} its start, "
        f"by {'Bennett' if both else 'Jarzynski'}'s estimate."
    )


def checks(result: Result) -> dict[str, str]:
    made = {"heavy-tail": "Jarzynski's average is not dominated by a few pulls of low work."}
    if not has_warning(result, "heavy-tail"):
        made["rough-profile"] = "Enough of the profile has a bias small enough to be given."
    if "bennett" in result.results:
        made["poor-overlap"] = "The forward and the reverse work overlap."
    if "data" not in result.job:
        made["not-equilibrated"] = "The starting points had settled."
    return made | drift_check(result)


def procedure(result: Result) -> Iterator[Sentence]:
    table = table_of(result)
    yield from dynamics(result)
    if "data" not in result.job:
        yield (
            f"In each pull, a spring of {written(table['spring'])} on {table['colvar']} was moved "
            "at constant speed, "
            f"by {written(table['displacement'])} "
            f"over a time of {written(table['duration'])}."
        )
    if table.get("skew", 1) != 1:
        text = f"The starting momenta were skewed by {written(table['skew'])}, and reweighted."
        yield cited(text, sources.MACFADYEN)
    text = f"The free energy came from the work of {result['pulls'].value:,} pulls"
    yield cited(f"{text}, by Jarzynski's equality.", sources.JARZYNSKI)
    if "bennett" in result.results:
        yield cited("Reverse pulls were added by the acceptance ratio method.", sources.BENNETT)
    if not any(note.startswith("Without both a spring") for note in result.notes):
        yield cited("The spring was removed from the profile by reweighting.", sources.HUMMER_SZABO)
    yield "The errors came from a bootstrap over independent groups of pulls."
