"""What the summary and the report say of a result of [string]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import above, energy, known, listed, place, table_of
from hpcdyn.report.paragraph import Sentence, cited, dynamics
from hpcdyn.results import Result

LABELS = {
    "converged": "Converged",
    "iterations": "Iterations",
    "log_resistance": "Log of the resistance",
    "barrier": "Barrier",
    "difference": "End above the start",
    "bottleneck": "Highest point, in",
    "bottleneck_motion": "Share of the motion there, in",
}
_KINDS = {
    "mftp": "maximum flux path",
    "mfep": "minimum free energy path",
    "mrp": "minimum resistance path",
}
_DRAFT = 10  # iterations, under which a string is not tested for hysteresis


def answer(result: Result) -> str:
    if not (barrier := known(result, "barrier")):
        return ""
    return (
        f"The {_kind(result)} climbs {energy(result, barrier)} to its highest point, at "
        f"{place(result['bottleneck'])}, and ends {above(result, result['difference'])} its start."
    )


def checks(result: Result) -> dict[str, str]:
    made = {"not-converged": "The path has converged."}
    if "walkers" in result.arrays:
        made["few-images"] = "The images are close enough to follow the profile."
        if result["converged"].value:
            made["noisy-path"] = "The images' errors are small beside their spacing."
        if result["iterations"].value >= _DRAFT:
            made["hidden-variable"] = "The mean force shows neither drift nor hysteresis."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    path = result["path"]
    yield cited(
        f"The {_kind(result)} in {listed(path.labels)} was sought by a string method, with "
        f"{len(path.value)} images, up to iteration {result['iterations'].value:,}.",
        sources.ZHAO,
        sources.SKEEL,
    )
    if "walkers" not in result.arrays:
        yield "The gradient was exact, so nothing was sampled."
        return
    yield "The mean force and the metric were averaged over walkers restrained to each image."
    yield from dynamics(result)
    yield "The free energy was the integral of the mean force along the path."
    yield "The errors came from a jackknife over the walkers."


def _kind(result: Result) -> str:
    return _KINDS.get(str(table_of(result).get("kind", "mftp")).lower(), "path")
