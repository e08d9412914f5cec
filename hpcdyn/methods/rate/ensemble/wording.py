"""What the summary and the report say of a weighted ensemble."""

from collections.abc import Iterator

from hpcdyn.report import sources
from hpcdyn.report.account import ends_of, known, listed, table_of, time_span
from hpcdyn.report.molecules import is_molecule
from hpcdyn.report.paragraph import Sentence, cited, written
from hpcdyn.results import Result

LABELS = {
    "box_free_energy": "Free energy difference of the two boxes",
    "populations": "Independent populations",
    "walkers": "Walkers in each",
    "measured_epochs": "Epochs of the measurement",
    "resampling_interval": "Time between resamplings",
    "round_trips": "Round trips of each biased walker",
    "colvar_share": "Share of the committor set by",
    "intermediates": "Intermediates",
    "intermediate_committor": "Committor of the intermediate at",
    "intermediate_share": "Share of a crossing's time spent at",
    "intermediate_free_energy": "Free energy of the intermediate at",
}


def is_ensemble(result: Result) -> bool:
    return "duration" not in table_of(result)


def mechanism(result: Result) -> str:
    """A sentence, where the way is not a single step along a single channel."""
    channels, basins = known(result, "channel_share"), known(result, "intermediates")
    ways = []
    if channels and len(channels.labels) > 1:
        shares = listed(f"{share:.0%}" for share in channels.value)
        ways.append(f"by {len(channels.labels)} channels, which carry {shares} of the transitions")
    if basins and basins.value:
        ways.insert(
            0,
            f"through {f'{basins.value} intermediates' if basins.value > 1 else 'an intermediate'}",
        )
    return f" The way leads {' and '.join(ways)}." if ways else ""


def checks(result: Result) -> dict[str, str]:
    if not (known(result, "rate") and known(result, "scheme")):
        return {}
    made = {
        "states-not-joined": "Walkers joined the two states.",
        "precision-not-met": "The run reached its precision.",
        "heavy-tail": "Many walkers share the flux, all the way up the barrier.",
        "populations-disagree": "The populations agree.",
        "trapped": "No basin holds on to the walkers that enter it.",
    }
    if (epochs := known(result, "measured_epochs")) and epochs.value > 1:
        made["rate-drift"] = "The rates were the same early and late in the measurement."
    if is_molecule(result):
        made["not-equilibrated"] = "The measurement was longer than a crossing."
    if known(result, "round_trips"):
        del made["trapped"]
        made["heavy-tail"] = "Many shots share the flux."
        made["not-equilibrated"] = "The biased walkers went to and fro between the states."
    if result["scheme"].value == "shots":
        made["uncommitted"] = "Nearly all shots reached a state."
    return made


def procedure(result: Result) -> Iterator[Sentence]:
    start, end = ends_of(result)
    if "scheme" not in result.results:  # it stopped before it measured
        return
    scheme, count = result["scheme"].value, result["populations"].value
    walkers = f"{count} independent populations of {result['walkers'].value:,} walkers"
    if scheme == "plain":
        yield f"The rates between {start} and {end} came from {walkers} on plain trajectories."
    else:
        given = table_of(result).get("coordinate")
        yield cited(
            f"The rates between {start} and {end} came from a weighted ensemble of {walkers}, "
            f"which were split and merged every {time_span(result['resampling_interval'])}.",
            sources.HUBER_KIM,
        )
        yield cited(
            f"Its cells{f', along {written(given)},' if given else ''} and the walkers in each "
            "were adapted to the committor, and then frozen before the measurement.",
            sources.ARISTOFF,
        )
    yield from _shots() if known(result, "round_trips") else _flows(result)
    if "progress" in result.results:
        yield (
            "A coordinate was fitted to the committor by minimizing the flux across its level "
            "sets, and the committor along it was taken from the walkers' labels and weights."
        )
        yield cited("The channels came from transition path theory on the cells.", sources.METZNER)


def _shots() -> Iterator[Sentence]:
    yield (
        "Those walkers ran under a higher friction, which leaves the equilibrium as it is. Their "
        "free energy gave a bias that filled the basins up to the barrier, and further walkers "
        "under that bias were reweighted to give a sample of the equilibrium."
    )
    yield cited(
        "The flux came from pairs of unbiased shots from that sample, forwards and backwards in "
        "time with the friction above, and each rate was that flux over the weight of its state.",
        sources.HUMMER_PATHS,
    )
    yield (
        "The errors came from a jackknife over the populations, with an allowance for any change "
        "from the early part of the run to the late."
    )


def _flows(result: Result) -> Iterator[Sentence]:
    yield cited(
        "Each walker was labelled by the state that it was last in, and each rate was the weight "
        "that changed its label per time, over the weight with that label, in the steady state of "
        "the summed flows between cells.",
        sources.SUAREZ,
    )
    if result["scheme"].value == "shots":
        yield cited(
            "The walkers ran under a higher friction, which leaves the equilibrium as it is, and "
            "the flux came from pairs of shots from them with the friction above.",
            sources.HUMMER_PATHS,
        )
    yield (
        "The errors came from a jackknife over the populations, with an allowance for the change "
        "in the result when cells were merged in pairs."
    )
