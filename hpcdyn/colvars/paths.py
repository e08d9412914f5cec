"""Builds the colvar that follows a stored [string] result."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from hpcdyn.colvars.colvar import AlongPath, Colvar, Colvars
from hpcdyn.errors import InputError
from hpcdyn.estimators.polylines import arc_lengths, resampled, unwrapped
from hpcdyn.io.store import load_path
from hpcdyn.results import Result

GHOSTS = 3  # points added beyond each end, so that the progress there is 0 and 1


def path_colvar(file: Path, colvars: Colvars) -> Colvar:
    """The progress along a stored path in some of these colvars."""
    stored = load_path_in(file, colvars.numbers)
    built = {colvar.name: colvar for colvar in colvars}
    return Colvar(f"the path of {file.name}", along_path(stored, False, built, list(built)))


def load_path_in(file: Path, names: Iterable[str]) -> Result:
    stored = load_path(file)
    for needed in sorted(set(stored["path"].labels) - set(names)):
        raise InputError(f"{file} is a path in {needed}. Add that to [colvars].")
    return stored


def along_path(
    stored: Result, deviation: bool, built: Mapping[str, Colvar], names: list[str]
) -> AlongPath:
    """The images are spaced anew in the mean metric. Their own would distort the far field."""
    path = stored["path"]
    for place, name in enumerate(path.labels):
        kind = path.unit_of(place), path.period_of(place)
        if (built[name].unit, built[name].period) != kind:
            raise InputError(
                f"its {name} has another unit or period. Define it as the path's job did."
            )
    points = unwrapped(path.value, np.array([built[name].period for name in path.labels]))
    metric = np.broadcast_to(stored["metric"].value.mean(axis=0), stored["metric"].value.shape)
    arcs = arc_lengths(points, metric)
    points = resampled(points, arcs, len(points))
    beyond = np.arange(1, GHOSTS + 1)[:, None]
    before = points[0] + beyond[::-1] * (points[0] - points[1])
    after = points[-1] + beyond * (points[-1] - points[-2])
    segments = len(points) - 1
    return AlongPath(
        inputs=tuple(names.index(name) for name in path.labels),
        points=np.vstack([before, points, after]),
        metric=metric[0] * (segments / arcs[-1]) ** 2,
        progress=np.arange(-GHOSTS, segments + GHOSTS + 1) / segments,
        deviation=deviation,
    )
