"""What the summary and the report say of a result of [study]."""

import math
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

from hpcdyn.job.study.conclusion import FLOODED, SAMPLED, SHORT, SURE, TWO_RATES, UMBRELLAS, divided
from hpcdyn.job.study.flooding import DEPTH
from hpcdyn.job.study.stages import STAGES
from hpcdyn.methods.rate import wording as rate
from hpcdyn.methods.rate.ensemble.wording import mechanism
from hpcdyn.report.account import (
    above,
    amount,
    element,
    ends_of,
    energy,
    has_warning,
    known,
    listed,
    place,
    waiting_time,
)
from hpcdyn.report.paragraph import Sentence
from hpcdyn.results import Estimate, Result

LABELS = rate.LABELS | {
    "barrier": "Barrier on the path",
    "bottleneck": "Its top, in",
    "other_barrier": "Barrier on the other path",
    "other_bottleneck": "Its top, in",
    "free_energies": "Free energy of the boxes by",
    "rates": "Rate by",
    "boost": "Speed-up from filling the wells",
}
CLOSE = 1.1  # the factor within which a theory is right, however small the errors


def answer(result: Result) -> str:
    start, end = ends_of(result)
    found, barrier, sentences = known(result, "rate"), known(result, "barrier"), []
    top = ""
    if barrier and not has_warning(result, "hidden-variable"):
        top = f"over a barrier of {energy(result, barrier)} at {_top(result)}"
    if found:
        sentences.append(
            f"{start} turns into {end} once in {waiting_time(found)}{top and ', '}{top}."
        )
    elif not has_warning(result, "unfinished"):
        sentences.append(f"No rate from {start} to {end} was measured.")
        sentences += [f"The path leads {top}."] * bool(top)
    if back := known(result, "reverse_rate"):
        sentences.append(f"It turns back once in {waiting_time(back)}.")
    if difference := known(result, "free_energy"):
        sentences.append(f"{end} lies {above(result, difference)} {start} in free energy.")
    return " ".join(sentences) + mechanism(result)


def _top(result: Result) -> str:
    """In the job's own colvars, if the path has any. Those that the study added have no meaning
    to the reader yet."""
    top, own = result["bottleneck"], result.job.get("colvars", {})
    places = [n for n, name in enumerate(top.labels) if name in own]
    if not places or "temperature" not in result.job["system"]:
        return place(top)
    units, labels = zip(*((top.unit_of(n), top.labels[n]) for n in places), strict=True)
    return place(Estimate(top.value[places], None, units, labels))


def findings(result: Result) -> Iterator[str]:
    """How each approximate theory fares against the sampled rate."""
    rates = _by_label(result, "rates")
    if SAMPLED not in rates:
        return
    for label in (label for label in rates if label not in (SAMPLED, SHORT, FLOODED)):
        ratio = replace(divided(rates[label], rates[SAMPLED]), unit="")
        miss, doubt = abs(math.log(ratio.value)), ratio.error / ratio.value
        verdict = "is too high" if ratio.value > 1 else "is too low"
        if miss < max(2 * doubt, math.log(CLOSE)):
            verdict = "agrees" if doubt < 0.5 else "is too uncertain to judge"
        subject = label[0].upper() + label[1:]
        yield f"{subject} {verdict}: it gives {amount(ratio)} times the sampled rate."


def checks(result: Result) -> dict[str, str]:
    made, within = {}, f"agree within {SURE:g} errors"
    if {SAMPLED, SHORT} <= _by_label(result, "rates").keys():
        made["rates-disagree"] = f"The rates by {SAMPLED} and by {SHORT} {within}."
    if {TWO_RATES, UMBRELLAS} <= _by_label(result, "free_energies").keys():
        made["free-energies-disagree"] = (
            f"The free energies by {TWO_RATES} and by {UMBRELLAS} {within}."
        )
    for name, stage in result.stages.items():
        if STAGES[name].is_relied_on and not stage.warnings:
            made[name] = f"{STAGES[name].title}: the stage passed all its own checks."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    """Each stage's own sentences, with none said twice."""
    said: list[Sentence] = []
    for name, stage in result.stages.items():
        wording = import_module(f"hpcdyn.methods.{stage.method}.wording")
        sentences = [each for each in wording.procedure(stage) if each not in said]
        if name == "series" and "table" in stage.job["sample"]:
            colvars = listed(stage.job["sample"]["table"]["colvars"])
            sentences.append(
                f"The bias on {colvars} filled the wells to {DEPTH:g} kT under the barrier, and "
                "the rates that follow from those runs were divided by the "
                "mean of exp(bias / kT) in the reactant."
            )
        said += sentences
    yield from said
    sampled = known(result.stages["rate"], "free_energy") if "rate" in result.stages else None
    if sampled and sampled != result["free_energy"]:
        yield (
            "The free energy difference was the mean of those from the two rates and from umbrella "
            "sampling, weighted by their inverse variances."
        )


def _by_label(result: Result, name: str) -> dict[str, Estimate]:
    found = known(result, name)
    return {label: element(found, n) for n, label in enumerate(found.labels)} if found else {}
