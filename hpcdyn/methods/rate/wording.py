"""What the summary and the report say of a result of [rate]."""

from collections.abc import Iterator

import numpy as np

from hpcdyn.methods.rate.ensemble import wording as ensemble
from hpcdyn.report import sources
from hpcdyn.report.account import (
    above,
    amount,
    drift_check,
    element,
    ends_of,
    energy,
    has_warning,
    known,
    table_of,
    waiting_time,
)
from hpcdyn.report.paragraph import Sentence, cited, dynamics, written
from hpcdyn.results import Estimate, Result

LABELS = {
    "rate": "Rate",
    "basin_rate": "Rate, counting every arrival",
    "reverse_rate": "Rate of the way back",
    "upper_bound": "Upper bound on the rate (95%)",
    "free_energy": "Free energy difference",
    "transition_time": "Time that a crossing takes",
    "fit": "Fit window",
    "trajectories": "Trajectories",
    "effective_samples": "Effective trajectories",
    "effective_reactive": "Effective transitions",
    "gain": "Gain over a plain run",
    "scheme": "Sampling scheme",
    "push": "Strength of the push",
    "tst_rate": "Transition state theory's rate",
    "transmission": "Transmission coefficient",
    "channel_share": "Share of crossings at",
    **ensemble.LABELS,
}


def answer(result: Result) -> str:
    """The wait is one over ``basin_rate``, since ``rate`` misses the arrivals that leave again."""
    start, end = ends_of(result)
    rate = known(result, "basin_rate") or known(result, "rate")
    bound = known(result, "upper_bound")
    if "upper_bound" in result.results or not (rate and rate.value > 0):
        text = f"No rate from {start} to {end} was measured."
        if bound and bound.value > 0 and not _is_weighted(result):  # unseen weights have no limit
            text += f" With 95% confidence, the wait is longer than {waiting_time(bound)}."
        return text
    text = f"{start} turns into {end} once in {waiting_time(rate)}{_barrier(result)}."
    if has_warning(result, "rates-differ"):
        text += f" That counts every arrival, though many leave {end} again."
    if (back := known(result, "reverse_rate")) and back.value > 0:
        text += f" It turns back once in {waiting_time(back)}."
    if difference := known(result, "free_energy"):
        text += f" {end} lies {above(result, difference)} {start} in free energy."
    return text + ensemble.mechanism(result) * ensemble.is_ensemble(result)


def _is_weighted(result: Result) -> bool:
    if "channel_share" in result.results or "effective_samples" not in result.results:
        return True
    return bool(result["effective_samples"].value < 0.999 * result["trajectories"].value)


def _barrier(result: Result) -> str:
    """The pilot's profile has its zero in the reactant, and is too rough for a third digit."""
    if "surfaces" not in result.results:
        return ""
    coordinate, profile = result["coordinate"], result["profile"]
    tops, period = result["surfaces"].value[:, 0], coordinate.period_of(0) or None
    height = np.interp(tops, coordinate.value[:, 0], profile.value, period=period).min()
    size = energy(result, Estimate(float(height), None, profile.unit), digits=2)
    return f", over a barrier of about {size} along {coordinate.labels[0]}"


def checks(result: Result) -> dict[str, str]:
    if ensemble.is_ensemble(result):
        return ensemble.checks(result)
    return _checks_of_slope(result) if "correlation" in result.results else {}


def _checks_of_slope(result: Result) -> dict[str, str]:
    table, made = table_of(result), {}
    scheme = result["scheme"].value if "scheme" in result.results else "none"
    is_simulated, is_two_way = "data" not in result.job, "channel_share" in result.results
    if known(result, "rate"):
        made["few-reactive"] = "The rate rests on enough transitions."
        if not has_warning(result, "few-reactive") and not has_warning(result, "few-starts"):
            made["no-plateau"] = "C(t) is straight over the fit window, within its errors."
        if _is_weighted(result):
            made["heavy-tail"] = "The weights show no heavy tail."
        if known(result, "basin_rate"):
            made["rates-differ"] = "Counting every arrival gives no clearly higher rate."
        if is_simulated and ("precision" in table or "trajectories" not in table):
            made["precision-not-met"] = "The run reached its precision."
    made["few-starts"] = "The error rests on enough independent starting points."
    if is_simulated and "starts" not in table and scheme != "reactive-flux":
        made["not-equilibrated"] = "The starting points had settled."
    if scheme != "none":
        made["hidden-variable"] = "The walkers along the reaction coordinate mix."
    if is_two_way:
        made["low-transmission"] = "Enough shots from the barrier join the two states."
        made["uncut-channel"] = "Each state lies on its own side of the dividing surface."
    return made | drift_check(result)


def procedure(result: Result) -> Iterator[Sentence]:
    (start, end), table = ends_of(result), table_of(result)
    yield from dynamics(result)
    if "correlation" not in result.results:
        yield from ensemble.procedure(result)
        return
    first, last = (amount(element(result["fit"], edge)) for edge in (0, 1))
    yield cited(
        f"The rate was the slope, from t = {first} to {last}, of the probability C(t) of being in "
        f"{end} a time t after being in {start}.",
        sources.CHANDLER,
    )
    count = f"{result['trajectories'].value:,}"
    if "data" in result.job:
        yield f"Every row that lay in {start} was a time origin."
    elif "run_length" in table:
        length = written(table["run_length"])
        yield f"C(t) came from plain runs of length {length}, with sliding time origins."
    else:
        yield from _scheme(result, f"{count} trajectories of length {written(table['duration'])}")
    yield f"The waiting time was the time since last in {start}, per arrival in {end}."
    yield "The errors came from a jackknife over independent groups of trajectories."


def _scheme(result: Result, runs: str) -> Iterator[Sentence]:
    scheme = result["scheme"].value if "scheme" in result.results else "none"
    along = result["coordinate"].labels[0] if "coordinate" in result.results else ""
    bias = table_of(result).get("bias")
    bias = bias if isinstance(bias, dict) else {}
    if scheme == "reactive-flux":
        yield (
            f"By the reactive flux method, {runs} were shot both ways from the top of the barrier "
            f"in {along}, and weighted by sampling on a flattened free energy profile."
        )
    elif scheme == "slow-mode":
        text = f"{runs} began with positions and momenta skewed along {along}, and were reweighted."
        yield cited(f"In all, {text}", sources.MACFADYEN)
    elif scheme == "onsager-machlup":
        text = f"{runs} were pushed along {along}, and reweighted by their path probabilities."
        yield cited(f"In all, {text}", sources.ONSAGER_MACHLUP)
    elif given := {key: bias[key] for key in ("skew", "puddle") if key in bias}:
        text = f"{runs} began from a biased distribution ({written(given)}), and were reweighted."
        yield cited(f"In all, {text}", sources.MACFADYEN)
    else:
        yield f"C(t) came from {runs}, with no bias."
