"""What the summary and the report say of a result of [kramers]."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import ends_of, energy, integrator_of, known, listed, place, waiting_time
from hpcdyn.report.paragraph import Sentence, cited
from hpcdyn.results import Result

LABELS = {
    "rate": "Kramers rate",
    "direction": "Reaction coordinate, in",
    "saddle": "Saddle, in",
    "minimum": "Minimum, in",
    "barrier": "Barrier",
    "eigenvalue": "Eigenvalue at the saddle",
    "hessian_direction": "Steepest descent, in",
    "hessian": "Curvature at the saddle, for",
    "well_hessian": "Curvature at the minimum, for",
    "residual": "Misfit of the quadratic at the",
    "harmonic_rate": "Rate over a parabolic barrier",
    "rate_along": "Parabolic rate along",
    "profile_rate": "Rate over the profile along",
    "deviation": "Angle to the committor's normal",
}


def answer(result: Result) -> str:
    (start, end), rate = ends_of(result), known(result, "rate")
    if not (rate and rate.value > 0):
        return ""
    return (
        f"By Kramers theory, {start} turns into {end} once in {waiting_time(rate)}, over a barrier "
        f"of {energy(result, result['barrier'])} at {place(result['saddle'])}."
    )


def checks(result: Result) -> dict[str, str]:
    made = {"low-barrier": "The barrier is high enough for the theory."}
    if len(result["saddle"].labels) > 1:
        made["not-quadratic"] = "Quadratics fit the surface at the saddle and at the minimum."
        made["second-saddle"] = "No other saddle was found at a like height."
    if integrator_of(result) == "langevin":
        made["low-friction"] = "The friction is high enough to neglect inertia."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    (start, end), names = ends_of(result), result["saddle"].labels
    text = f"The rate from {start} to {end} was that of diffusion in {listed(names)}"
    if len(names) == 1:
        yield cited(f"{text}, by Kramers theory at high friction.", sources.KRAMERS)
    else:
        yield cited(
            f"{text}, by multidimensional Kramers theory at high friction.",
            sources.KRAMERS,
            sources.BEREZHKOVSKII,
        )
        yield cited(
            "Quadratics were fitted at the minimum and at the saddle. The reaction coordinate was "
            "the unstable eigenvector of the Hessian times the diffusion tensor.",
            sources.MA,
        )
    if any(note.startswith("The error of rate includes") for note in result.notes):
        yield "The rate's error includes an estimate of what the approximation leaves out."
