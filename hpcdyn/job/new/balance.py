"""An offset and a mixing energy with which both basins of a Go model are visited.

The structures fix neither, and at an offset of 0 the more flexible basin is far the lower in free
energy. Let w be the weight of the second potential in the force, and G(w) the mean of V2 - V1 under
the potential (1 - w) V1 + w V2. Since the mixed potential is the least over w of that plus an
entropy of mixing, the free energy along w is, in the mean-field approximation,

    F(w) = integral of G dw + offset w + mixing [w ln w + (1 - w) ln(1 - w)].

G comes from short runs. The offset levels the two minima of F, and the mixing energy is the largest
that leaves a barrier of BARRIER between them.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.special import logit, xlogy

from hpcdyn.arrays import Floats
from hpcdyn.engines import Engine, Record, Setup, start_engine
from hpcdyn.systems.system import Molecule
from hpcdyn.systems.terms import Mixture, Term

BARRIER = 5.0  # kT
WEIGHTS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
WALKERS, STEPS, INTERVAL = 8, 10_000, 250
_STIFF = 200  # times the usual mixing energy, at which the weights hardly vary
_MERGING = 0.3  # of the strain: a little under the mixing energy at which the model warns


def balanced(setup: Setup) -> tuple[float, float]:
    """The offset and the mixing energy, from a setup whose offset is 0."""
    system = setup.system
    assert isinstance(system, Molecule)
    mixture = next(term for term in system.terms if isinstance(term, Mixture))
    shared = [term for term in system.terms if term is not mixture]

    def engine_with(*terms: Term) -> Engine:
        return start_engine(
            replace(setup, system=replace(system, terms=terms), engine_name="lanes")
        )

    first, second = engine_with(*mixture.first), engine_with(*mixture.second)

    def gaps(positions: Floats) -> Floats:
        points = np.ascontiguousarray(positions)
        return np.asarray(second.evaluate(points)[0] - first.evaluate(points)[0] + mixture.offset)

    natives = np.column_stack([structure.ravel() for structure in system.structures.values()])
    stiff, means = _STIFF * mixture.mixing, []
    for weight in WEIGHTS:
        fixed = replace(mixture, mixing=stiff, offset=mixture.offset - stiff * logit(weight))
        engine = engine_with(*shared, fixed)
        walkers = engine.walkers(np.tile(natives, WALKERS // 2), setup.stream(f"go {weight}"), 0)
        frames = engine.run(walkers, STEPS, record=Record(INTERVAL, positions=True)).positions
        means.append(gaps(np.hstack(list(frames[len(frames) // 3 :]))).mean())
    return levelled(np.array(means), float(np.abs(gaps(natives)).min()), system.kT)


def levelled(means: Floats, strain: float, kT: float) -> tuple[float, float]:
    """From G at the WEIGHTS. ``strain`` is the lesser of the two structures' gaps."""
    w = np.linspace(0, 1, 1001)
    work = cumulative_trapezoid(make_interp_spline(WEIGHTS, means, k=1)(w), w, initial=0)
    entropy, offset, half = xlogy(w, w) + xlogy(1 - w, 1 - w), -float(work[-1]), len(w) // 2
    for mixing in _MERGING * max(strain - abs(offset), kT) * 0.98 ** np.arange(150):
        for _ in range(10):
            energies = work + offset * w + mixing * entropy
            low, high = energies[:half].argmin(), half + energies[half:].argmin()
            offset -= (energies[high] - energies[low]) / max(w[high] - w[low], 0.5)
        if energies[low : high + 1].max() - energies[[low, high]].max() > BARRIER * kT:
            break
    return float(offset), float(mixing)
