"""Tests a few segments of the final path by dragging walkers across them in both directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines import Walkers
from hpcdyn.estimators.mean_forces import RestrainedAverages
from hpcdyn.estimators.path_profiles import tangents_of
from hpcdyn.estimators.polylines import product
from hpcdyn.methods.string.sampler import ImageDynamics, walker_blocks
from hpcdyn.methods.string.springs import Springs
from hpcdyn.sampling.session import Session

SEGMENTS = 3  # that are tested
ROUNDS = 3  # of sampling, for which a difference must last
FALSE_ALARMS = 0.01  # the probability, over all of a run's comparisons
NEGLIGIBLE = 0.1  # kT over a segment


@dataclass(frozen=True)
class SegmentTest:
    """Of the segment from ``image`` to the next. Energies are in kT.

    ``rise`` is half the forward work less half the reverse work, and ``dissipation`` their mean.
    ``hysteresis`` is the lasting difference in mean force between walkers that came from the two
    sides, times the segment's length; or 0 if there is none beyond the noise.
    """

    image: int
    rise: float
    error: float
    dissipation: float
    hysteresis: float


def suspect_segments(averages: RestrainedAverages, seams: Sequence[int]) -> Integers:
    """The ``seams``, and then the segments where the mean force is least smooth.

    A step in the mean force gives its own segment the largest third difference.
    """
    mean_force = averages.mean_force()
    padded = np.pad(mean_force.slope, ((1, 1), (0, 0)), "reflect", reflect_type="odd")
    third = np.diff(padded, 3, axis=0)
    chosen = list(seams)
    for segment in np.argsort(-product(third, mean_force.mobility[1:], third), kind="stable"):
        if not {segment - 1, segment + 1} & set(chosen[len(seams) :]) and segment not in chosen:
            chosen.append(int(segment))
    return np.array(chosen[:SEGMENTS])


def drag_across(
    session: Session,
    springs: Springs,
    path: Floats,
    averages: RestrainedAverages,
    positions: Floats,
    segments: Integers,
    steps: int,
) -> list[SegmentTest]:
    """Copies of the walkers at each end of a segment are dragged to the other, and sampled there.

    In equilibrium they then feel the same mean force as that image's own walkers, whose
    ``averages`` and ``positions`` [image][walker][coordinate] are given. If they do not, the two
    images are trapped in different states of some other coordinate, and the free energy between
    those states is missing from the profile. Each stage lasts ``steps``.
    """
    driver, engine = session.driver, session.engine
    count, dynamics = positions.shape[1], ImageDynamics(engine, springs)
    sources = np.column_stack([segments, segments + 1])
    targets = sources[:, ::-1]
    old, new = (path[np.repeat(images.ravel(), count)] for images in (sources, targets))
    points = positions[sources.ravel()].reshape(len(old), -1)
    duration = max(steps, dynamics.steps_for(new - old))
    blocks, walkers = walker_blocks(engine, len(old)), dict[int, Walkers]()

    def drag(block: int) -> Floats:
        own, stream = blocks[block], engine.setup.stream("string hysteresis")
        walkers[block] = engine.walkers(np.ascontiguousarray(points[own].T), stream, own[0])
        return dynamics.ramp(walkers[block], old[own], new[own], duration)

    def sample(block: int) -> Floats:
        return dynamics.sample(walkers[block], new[blocks[block]].T, steps, among=len(old))

    works = np.hstack(driver.share_out(len(blocks), drag)).reshape(-1, 2, count) / engine.system.kT

    # Forces are compared along the path and along each colvar, over the length of a segment.
    metric, tangents = averages.mean_force().metric[targets], tangents_of(path)[targets]
    lengths = np.sqrt(product(tangents, metric, tangents))[..., None, None]
    axes = lengths * np.eye(path.shape[1]) / np.sqrt(np.einsum("...ii->...i", metric))[..., None]
    directions = np.concatenate([tangents[..., None], axes], axis=-1)
    own = averages.walker_slopes[targets] @ directions  # [segment][end][walker][direction]
    lasting = np.ones((len(segments), directions.shape[-1]), bool)
    limit = -stdtrit(2 * count - 2, FALSE_ALARMS / 2 / lasting.size)
    for _ in range(ROUNDS):
        means = np.vstack(driver.share_out(len(blocks), sample)).reshape(*targets.shape, count, -1)
        dragged = RestrainedAverages(means, springs.widths).walker_slopes @ directions
        gaps = np.abs(np.diff(dragged.mean(axis=2) - own.mean(axis=2), axis=1)[:, 0]) / 2
        noise = np.sqrt((_variance_of_mean(dragged) + _variance_of_mean(own)).sum(axis=1)) / 2
        lasting &= gaps > np.maximum(limit * noise, NEGLIGIBLE)
        if not driver.on_root(lasting.any):
            break

    forward, reverse = works.mean(axis=2).T
    errors = np.sqrt(_variance_of_mean(works).sum(axis=1)) / 2
    columns = (forward - reverse) / 2, errors, (forward + reverse) / 2, (gaps * lasting).max(axis=1)
    return [
        SegmentTest(int(image), *map(float, row))
        for image, *row in zip(segments, *columns, strict=True)
    ]


def _variance_of_mean(values: Floats) -> Floats:
    """Over the walkers, which are the third axis."""
    return np.asarray(values.var(axis=2, ddof=1) / values.shape[2])
