"""What the summary and the report say of a result of [diffusion]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import amount, element, integrator_of, known, listed, place
from hpcdyn.report.paragraph import Sentence, cited, dynamics
from hpcdyn.results import Result

LABELS = {
    "tensor": "Diffusion tensor, for",
    "estimator": "Estimator",
    "read_at": "Read at the time",
    "at": "Measured at",
}


def answer(result: Result) -> str:
    if not (tensor := known(result, "tensor")):
        return ""
    values = [
        f"{amount(element(tensor, (k, k)))} for {name}" for k, name in enumerate(tensor.labels)
    ]
    text = f"diffusion coefficients are {listed(values, 3)}."
    if len(values) == 1:
        text = f"diffusion coefficient of {tensor.labels[0]} is {amount(element(tensor, (0, 0)))}."
    if "axes" in result.results:
        return f"Averaged over the grid, the {text}"
    return f"At {place(at)}, the {text}" if (at := known(result, "at")) else f"The {text}"


def checks(result: Result) -> dict[str, str]:
    made = {"not-positive": "The tensor is positive definite."}
    if result["estimator"].value == "autocorrelation":
        made["no-plateau"] = "The tensor no longer changes with the cut-off."
    else:
        made["window-edge"] = "The curve no longer rises at the longest lag."
        if "data" in result.job:
            made["coarse-data"] = "The rows are close enough in time."
    if "data" not in result.job:
        made["precision-not-met"] = "The run reached its precision."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    yield from dynamics(result)
    if integrator_of(result) == "brownian" and result["estimator"].value == "autocorrelation":
        yield "That step was shortened if the restraint needed it."
    origin, source = {
        "autocorrelation": (
            "the covariance and the integral of the autocorrelation, in a harmonic well",
            sources.HUMMER,
        ),
        "maximum": ("the peak of the correlation of velocity with displacement", sources.MA),
        "im-roux": (
            "the peak of the displacements' covariance over twice the lag",
            sources.IM_ROUX,
        ),
    }[result["estimator"].value]
    yield cited(
        f"The diffusion tensor of {listed(result['tensor'].labels)} came from {origin}.", source
    )
    yield "The errors came from a jackknife."
