"""What the summary and the report say of a result of [cld]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import (
    amount,
    ends_of,
    has_warning,
    known,
    table_of,
    time_span,
    waiting_time,
)
from hpcdyn.report.paragraph import Sentence, cited
from hpcdyn.results import Result

LABELS = {
    "rate": "Rate in the model",
    "reverse_rate": "Rate back in the model",
    "observed_rate": "Rate in the data",
    "observed_reverse_rate": "Rate back in the data",
    "rate_interval": "Count in the model, 95% limit:",
    "reverse_rate_interval": "Count back in the model, 95% limit:",
    "observed_rate_interval": "Rate in the data, 95% limit:",
    "observed_reverse_rate_interval": "Rate back in the data, 95% limit:",
    "observed_transitions": "Transitions in the data",
    "memoryless_rate": "Rate without memory",
    "kramers_rate": "Kramers rate",
    "grote_hynes_rate": "Grote-Hynes rate",
    "mass": "Effective mass",
    "friction": "Friction",
    "instant_friction": "Friction without memory",
    "cutoff": "Cut-off of the kernel",
    "regularization": "Penalty on curvature",
    "variance_share": "Share of the variance in",
    "length": "Length of the curve",
}


def answer(result: Result) -> str:
    if "coordinate" not in result.results:
        return ""
    name, (start, end) = result["coordinate"].labels[0], ends_of(result)
    change = f"{name} crosses from its first well to its second"
    if "from" in table_of(result):
        change = f"{start} turns into {end}"
    rate, observed = (
        found if (found := known(result, key)) and found.value > 0 else None
        for key in ("rate", "observed_rate")
    )
    if rate:
        counted = f" In the data it does so once in {waiting_time(observed)}." if observed else ""
        return f"In the model with memory, {change} once in {waiting_time(rate)}.{counted}"
    if observed:
        return f"In the data, {change} once in {waiting_time(observed)}. The model gives no rate."
    if friction := known(result, "friction"):
        return f"The friction on {name} is {amount(friction)}. The model gives no rate."
    return f"The data give the free energy along {name}, but no model."


def checks(result: Result) -> dict[str, str]:
    made = {}
    if "data" in result.job:
        made["too-short"] = "The data have enough frames."
        if not has_warning(result, "too-coarse"):
            made["coarse-data"] = "The frames are close enough in time."
        if known(result, "friction"):
            if "cutoff" not in table_of(result):
                made["no-plateau"] = "The memory dies out within the runs."
            made["model-misfit"] = "The model reproduces the data's autocorrelations."
        if "observed_transitions" in result.results and not has_warning(result, "empty-state"):
            made["few-transitions"] = "The data cross often enough."
    if "rate_interval" in result.results:
        made["precision-not-met"] = "The model's own run counted enough transitions."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    table, name = table_of(result), result["coordinate"].labels[0]
    text = f"The motion of {name} was described by a generalized Langevin equation"
    yield cited(f"{text}, as in collective Langevin dynamics.", sources.LANGE)
    if "variance_share" in result.results:
        yield "That coordinate was built from the principal components of the trajectories."
    if "data" not in result.job:
        yield f"Its memory kernel was given, with a total friction of {amount(result['friction'])}."
    elif known(result, "friction"):
        force = "kept apart from it" if table.get("potential_term", True) else "neglected"
        yield (
            "The free energy and the mass were inferred from the data. So was the memory kernel, "
            f"from correlation functions up to {time_span(result['cutoff'])}, with the mean force "
            f"{force}. Their errors came from a bootstrap over blocks of the data."
        )
    if known(result, "rate"):
        yield "The rates were counted in long runs of the model."
