"""What the summary and the report say of a result of [pmf]."""

from collections.abc import Iterator

import numpy as np

from hpcdyn.report import sources
from hpcdyn.report.account import above, element, has_warning, known, listed, place, table_of
from hpcdyn.report.paragraph import Sentence, cited, dynamics, ranges
from hpcdyn.results import Estimate, Result

LABELS = {
    "state_free_energy": "Free energy of",
    "round_trips": "Round trips along",
    "acceptance": "Acceptance, for",
    "sampled_bins": "Bins with a value",
    "highest": "Highest bin",
    "samples": "Rows of data",
    "effective_samples": "Effective rows",
    "windows_done": "Windows done",
    "increment": "Increment of the bias",
}


def answer(result: Result) -> str:
    text = _answer(result)
    return text and " ".join([text, *_condition(result)])


def _condition(result: Result) -> list[str]:
    within = table_of(result).get("within")
    return [f"Only samples with {ranges(within)} count."] if within else []


def _answer(result: Result) -> str:
    states, profile = known(result, "state_free_energy"), known(result, "profile")
    if states and len(others := np.flatnonzero(np.isfinite(states.value[1:])) + 1):
        first = states.labels[0]
        heights = [
            f"{states.labels[k]} lies {above(result, element(states, k))} {first}" for k in others
        ]
        return f"In free energy, {listed(heights, 4)}."
    if not (profile and np.isfinite(profile.value).any()):
        return ""
    axes, lowest = result["axes"], np.nanargmin(profile.value)
    cell = np.unravel_index(lowest, profile.value.shape)
    centre = np.array([row[k] for row, k in zip(axes.value, cell, strict=True)])
    highest = element(profile, np.unravel_index(np.nanargmax(profile.value), profile.value.shape))
    rise = Estimate(highest.value - profile.value[cell], highest.error, highest.unit)
    return (
        f"The free energy is lowest at {place(Estimate(centre, None, axes.unit, axes.labels))}, "
        f"and the highest bin that was sampled lies {above(result, rise)} that."
    )


def checks(result: Result) -> dict[str, str]:
    table = table_of(result)
    made = {"noisy-profile": "The errors of the low bins and of the states are small."}
    if "state_free_energy" in result.results:
        made["empty-state"] = "Every state was sampled."
    if "data" in result.job:
        if "effective_samples" in result.results:
            made["heavy-tail"] = "Enough rows count after reweighting."
    elif "round_trips" in result.results:
        made["not-stationary"] = "The early and the late samples give the same free energies."
        if not has_warning(result, "missed-basin"):
            made["slow-mixing"] = "The walkers make enough round trips through the windows."
        if "precision" in table:
            made["precision-not-met"] = "The run reached its precision."
    elif "acceptance" in result.results:
        made["not-flat"] = "The walkers covered the bins."
    elif not result.run.get("resumed_steps"):  # a run that release 0.1.0 began is not checked
        made["trapped-windows"] = "No window is stuck away from its equilibrium."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    table, bins = table_of(result), " by ".join(map(str, result["profile"].value.shape))
    found = f"The free energy over {listed(result['axes'].labels)}, in {bins} bins, came from"
    joined = cited("The windows were joined by weighted histogram analysis.", sources.WHAM)
    if "data" in result.job:
        rows = f"{result['samples'].value:,} rows"
        if "windows" in table:
            yield from (f"{found} {rows} of umbrella sampling.", joined)
        else:
            weighted = ", reweighted for their bias" * ("bias" in table)
            yield f"{found} a histogram of {rows}{weighted}."
    elif "acceptance" in result.results and "round_trips" not in result.results:
        text = f"{found} Monte Carlo sampling under a fixed bias, built by the Wang-Landau method."
        yield cited(text, sources.WANG_LANDAU)
    else:
        swaps = ", with exchanges between neighbouring windows" * ("round_trips" in result.results)
        yield from (*dynamics(result), f"{found} umbrella sampling{swaps}.", joined)
    yield from _condition(result)
    yield "The errors came from a jackknife over independent groups of samples."
