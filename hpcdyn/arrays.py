"""Names for the array types, and the wrapping of periodic values."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]


def wrapped(values: Floats, period: Floats | float) -> Floats:
    """Within half a period of zero. A period of 0 means none."""
    if not np.any(period):
        return values
    return np.asarray(values - period * np.rint(values / np.where(period > 0, period, np.inf)))
