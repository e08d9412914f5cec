"""Pictures of a molecule along a path, as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcdyn.arrays import Flags, Floats, Integers
from hpcdyn.results import Result

SHOWN = 5  # structures
MOST_ATOMS = 150  # past which a protein is drawn as its alpha carbons
_SOLVENT = 5  # atoms at most in a water or an ion, with its virtual sites
_COLOURS = {1: "#e4e7ea", 6: "#6b747d", 7: "#2f63d6", 8: "#d8382c", 15: "#e8891c", 16: "#dcc12a"}
_OTHER = "#9aa5b1"
_LONGEST_BOND = 0.5  # nm; a longer one reaches across a periodic box
_MOST_GUESSED = 2000  # atoms, whose distances are all taken


@dataclass(frozen=True, eq=False)
class Snapshots:
    """``positions`` has a row of coordinates in nm for each of the ``titles``."""

    caption: str
    titles: Sequence[str]
    positions: Floats


def evenly(count: int, through: int | None = None) -> list[int]:
    """A few of so many frames, from the first to the last, and with ``through`` in the middle."""
    middle = (count - 1) / 2 if through in (None, 0, count - 1) else through
    places = np.interp(np.linspace(0, 2, SHOWN), [0, 1, 2], [0, middle or 0, count - 1])
    return sorted(set(places.round().astype(int).tolist()))


def is_molecule(result: Result) -> bool:
    return "temperature" in result.job.get("system", {}) and "data" not in result.job


def pictures(result: Result, snapshots: Snapshots) -> list[str]:
    """One for each structure, all fitted to the middle one and seen across its flattest side."""
    frames = snapshots.positions.reshape(len(snapshots.titles), -1, 3)
    atoms, bonds, colours, radii = _drawn(result, frames[0])
    if not len(atoms):
        return []
    frames = frames[:, atoms] - frames[:, atoms].mean(axis=1, keepdims=True)
    middle = frames[len(frames) // 2]
    middle = middle @ _rotation(np.linalg.eigh(middle.T @ middle)[1][:, ::-1])
    views = np.array([frame @ _rotation(frame.T @ middle) for frame in frames])
    reach = np.abs(views[..., :2]).max(axis=(0, 1)) + 2 * radii.max()
    return [_svg(view, bonds, colours, radii, reach) for view in views]


def _rotation(matrix: Floats) -> Floats:
    """The nearest one (Kabsch). It never reflects, which would show the wrong enantiomer."""
    left, _, right = np.linalg.svd(matrix)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)


def _drawn(result: Result, frame: Floats) -> tuple[Integers, Integers, list[str], Floats]:
    """The atoms to draw, the bonds among them, and each one's colour and radius."""
    if "atoms/elements" in result.arrays:
        elements, bonds, trace = (
            result.arrays[f"atoms/{name}"].astype(int)
            for name in ("elements", "bonds", "alpha_carbons")
        )
    else:
        elements, bonds, trace = _guessed(frame, "structures" in result.job["system"])
    kept = _solute(len(elements), bonds)
    if len(trace) == len(elements) or (kept.sum() > MOST_ATOMS and len(trace) > 3):
        links = np.column_stack([np.arange(len(trace) - 1), np.arange(1, len(trace))])
        hues = np.linspace(240, 0, len(trace))
        return trace, links, [f"hsl({hue:.0f},65%,50%)" for hue in hues], np.full(len(trace), 0.08)
    if kept.sum() > MOST_ATOMS:
        kept &= elements != 1
    atoms, places = np.flatnonzero(kept), np.cumsum(kept) - 1
    colours = [_COLOURS.get(number, _OTHER) for number in elements[atoms].tolist()]
    radii = np.where(elements[atoms] == 1, 0.024, 0.038)
    return atoms, places[bonds[kept[bonds].all(axis=1)]], colours, radii


def _guessed(frame: Floats, beads: bool) -> tuple[Integers, Integers, Integers]:
    """For a result that holds no atoms: bonds by distance, and hydrogens by their short bonds."""
    count, none = len(frame), np.zeros((0, 2), int)
    if beads:
        return np.zeros(count, int), none, np.arange(count)
    if count > _MOST_GUESSED:
        return none[:, 0], none, none[:, 0]
    distances = np.linalg.norm(frame[:, None] - frame, axis=2) + np.diag(np.full(count, np.inf))
    light = (distances.min(axis=1) < 0.116) & ((distances < 0.16).sum(axis=1) == 1)
    limits = np.where(light[:, None] | light, 0.125, 0.19)
    return light.astype(int), np.argwhere(np.triu(distances < limits)), none[:, 0]


def _solute(count: int, bonds: Integers) -> Flags:
    """The atoms of all but the smallest molecules, unless there are no others."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(bonds)), (bonds[:, 0], bonds[:, 1])), shape=(count, count))
    molecules = connected_components(graph, directed=False)[1]
    large = np.bincount(molecules)[molecules] > _SOLVENT
    return large if large.any() or count > MOST_ATOMS else ~large


def _svg(view: Floats, bonds: Integers, colours: list[str], radii: Floats, reach: Floats) -> str:
    """Balls and sticks in pm, painted from the back. z points at the reader, and SVG's y down."""
    points, sizes = np.rint(1000 * view * [1, -1, 1]).astype(int), np.rint(1000 * radii).astype(int)
    shapes = [
        (z + size, f'<circle cx="{x}" cy="{y}" r="{size}" fill="{colour}"/>')
        for (x, y, z), size, colour in zip(points, sizes, colours, strict=True)
    ]
    for pair in bonds[
        np.linalg.norm(view[bonds[:, 0]] - view[bonds[:, 1]], axis=1) < _LONGEST_BOND
    ]:
        x, y, z = points[pair].sum(axis=0) // 2
        for atom in pair:
            line = f"M{points[atom, 0]} {points[atom, 1]}L{x} {y}"
            width = sizes.max() * (2 if sizes.min() > 50 else 1) * 0.7
            colour = "#b9c0c7" if colours[atom] == _COLOURS[1] else colours[atom]
            stick = f'<path d="{line}" stroke="{colour}" stroke-width="{width:.0f}"/>'
            shapes.append((min(z, points[atom, 2]), stick))
    x, y = np.ceil(1000 * reach).astype(int)
    body = "".join(shape for _, shape in sorted(shapes, key=lambda shape: shape[0]))
    return f'<svg role="img" viewBox="{-x} {-y} {2 * x} {2 * y}">{body}</svg>'
