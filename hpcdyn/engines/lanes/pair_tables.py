"""Lays out Coulomb and Lennard-Jones parameters for the kernels' two pair loops."""

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.systems.terms import COULOMB, Pairs

BLOCK = 72  # atoms at most, whose vectors about fill the first-level cache


def listed_pairs(pairs: Pairs) -> tuple[Integers, Integers, Floats]:
    """For kernels/forces/pairs.pxi: where each atom's partners start, they, and the parameters."""
    count = len(pairs.types)
    i, j = np.triu_indices(count, 1)
    parameters = pairs.between(i, j)
    acts = parameters.any(axis=1)
    return np.searchsorted(i[acts], np.arange(count + 1)), j[acts], parameters[acts]


def blocked_pairs(pairs: Pairs) -> tuple[Integers, Floats, Floats]:
    """For kernels/forces/all_pairs.pxi: the rows, their factors, and the parameters.

    The parameters begin with a table [type of i][atom j], which holds the charge of j alone. The
    few rows that have an exception follow, written out pair by pair. A block has an even number
    of rows, since the Born models take them two at a time.
    """
    count, types = len(pairs.types), pairs.types
    starts = np.linspace(0, count, -(-count // BLOCK) + 1).astype(int)
    starts[:-1] -= starts[:-1] % 2
    heights = starts[1:] // 2 * 2  # the rows of each block, of which the last may be empty
    first_rows = np.cumsum(heights) - heights
    block = np.repeat(np.arange(len(heights)), heights)
    i = np.arange(len(block)) - first_rows[block]
    offsets, factors = types[i] * count, COULOMB * pairs.charges[i]
    by_type = np.empty((pairs.lennard_jones.shape[1], count, 3))
    by_type[..., 0] = pairs.charges
    by_type[..., 1], by_type[..., 2] = pairs.lennard_jones[:, :, types]

    owners, partners = pairs.exceptions.T
    own = np.unique(first_rows[np.searchsorted(starts, partners, "right") - 1] + owners)
    width = np.diff(starts).max()
    low = starts[block[own]]
    j = np.minimum(low[:, None] + np.arange(width), count - 1)
    written = pairs.between(np.repeat(i[own], width), j.ravel())
    offsets[own], factors[own] = by_type.size // 3 + width * np.arange(len(own)) - low, 1
    rows = np.column_stack([i, np.maximum(starts[block], i + 1), starts[block + 1], offsets])
    return rows, factors, np.vstack([by_type.reshape(-1, 3), written])
