"""Lange and Grubmueller's kernels, autocorrelations and Table II, for neurotensin."""

from bench import Bench, chart, panels, row
from matplotlib.figure import Figure

AS_PUBLISHED = "cld.potential_term=false", "cld.cutoff=10 ps", "cld.bootstrap=12"
MODELS = {
    "integral": [],
    "FIT": ["cld.method=fit", "cld.steps=2e9", *AS_PUBLISHED],
    "DIR": ["cld.method=dir", "cld.steps=3e8", *AS_PUBLISHED],
}
TITLES = "The coordinate", "Free energy", "Running integral", "Velocity", "Position", "Settling"


def draw(bench: Bench, figure: Figure) -> None:
    row("seconds", bench.run("sample-neurotensin").run["seconds"])
    frames = "data.file=sample-neurotensin.frames/*.trr"
    results = {
        name: bench.run("cld-neurotensin", frames, *changes, name=f"neurotensin-{name}")
        for name, changes in MODELS.items()
    }
    for axes, title in zip(panels(figure, 2, list(TITLES)), TITLES, strict=True):
        chart(axes, {"neurotensin": results["integral"]}, title)
    names = "mass", "friction", "rate", "reverse_rate", "memoryless_rate", "kramers_rate"
    row("model", *names)
    for name, result in results.items():
        row(name, *(result[key] for key in names), *(warning.code for warning in result.warnings))
    row("counted", *(result[f"observed_{key}_interval"].value for key in names[2:4]))
