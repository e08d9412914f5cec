"""Looks for a basin beside the path that none of its walkers has reached."""

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.mixing import features_of
from hpcdyn.methods.string.springs import Springs
from hpcdyn.results import Diagnostic
from hpcdyn.sampling.annealing import BasinSearch, SpareWalkers
from hpcdyn.sampling.session import Session

EXPECTED = 5  # walkers that a basin would hold, for it to be no chance that it holds none


def check_basins(
    session: Session, springs: Springs, path: Floats, positions: Floats
) -> list[Diagnostic]:
    """Copies of the walkers, whose ``positions`` are [image][walker][coordinate], are annealed.

    Where one settles is compared with the n walkers of its image and of the two next to it. A
    basin that lies E higher would hold about n exp(-E / kT) of those. It was missed if it holds
    none, and should hold EXPECTED.
    """
    engine, (images, walkers, size) = session.engine, positions.shape
    spans = np.ptp(path, axis=0) + springs.widths
    search = BasinSearch("string", springs.numbers, spans, engine.setup)

    def spare(block: int, count: int) -> SpareWalkers:
        stream = engine.setup.stream("string annealing")
        random = np.random.default_rng([stream, block])
        places = random.integers(images, size=count)
        points = np.ascontiguousarray(positions[places, random.integers(walkers, size=count)].T)
        copies = engine.walkers(points, stream, block * count)
        return SpareWalkers(copies, springs.widths**-2.0, path[places].T, places)

    if not (annealed := search.run(session, spare)):
        return []
    points = np.ascontiguousarray(positions.reshape(-1, size).T)
    seen = features_of(engine.geometry.measure(points, search.watched), search.periods)
    nearby = np.clip(np.arange(images), 1, images - 2)[:, None] + np.arange(-1, 2)
    seen = seen.reshape(-1, images, walkers)[:, nearby].reshape(-1, images, 3 * walkers)
    missed = annealed.missed(seen.min(axis=2), seen.max(axis=2), np.log(3 * walkers / EXPECTED))
    if not (names := search.named(missed)):
        return []
    message = (
        f"Heated and cooled, spare walkers found a basin in {' and '.join(names)} that the "
        "string's walkers have not reached, and that is low enough to count. The profile leaves it "
        "out, so the barrier, the difference and the resistance may be wrong by far more than "
        f"their errors. Add {names[0]} to string.colvars."
    )
    return [Diagnostic("missed-basin", message)]
