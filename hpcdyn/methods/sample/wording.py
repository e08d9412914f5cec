"""What the summary and the report say of a result of [sample]."""

from collections.abc import Iterator

from hpcdyn.report.account import amount, drift_check, element, known, listed, table_of, time_span
from hpcdyn.report.paragraph import Sentence, dynamics, written
from hpcdyn.results import Result

LABELS = {
    "mean": "Mean of",
    "std": "Standard deviation of",
    "mean_work": "Mean work",
    "density": "Density",
    "trajectories": "Trajectories",
    "frames": "Frames of each",
    "duration": "Length of each",
    "equilibration": "Equilibration",
}


def answer(result: Result) -> str:
    mean = known(result, "mean")
    if not (mean and mean.labels):
        return ""
    if len(mean.labels) == 1:
        middle, spread = (amount(element(result[name], 0)) for name in ("mean", "std"))
        return f"The mean of {mean.labels[0]} is {middle}, and its standard deviation {spread}."
    means = [f"{amount(element(mean, k))} for {name}" for k, name in enumerate(mean.labels)]
    return f"The means are {listed(means, 3)}."


def checks(result: Result) -> dict[str, str]:
    made = drift_check(result)
    if result["mean"].labels and "mean_work" not in result.results and result["frames"].value > 64:
        made["not-stationary"] = "The two halves of the run agree in each colvar's mean and spread."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    table = table_of(result)
    yield from dynamics(result)
    yield (
        f"The number of independent trajectories was {result['trajectories'].value:,}. Each ran "
        f"for {time_span(result['duration'])}, after {time_span(result['equilibration'])} of "
        "equilibration."
    )
    for name, restraint in table.get("restraints", {}).items():
        yield f"A harmonic restraint acted on {name}, with {written(restraint)}."
    if "table" in table:
        yield "A tabulated bias was added, and the averages were not reweighted for it."
    yield "The errors came from a jackknife."
