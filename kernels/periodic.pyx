"""Kernels for one trajectory in a periodic box, in which a lane is an atom or a water.

The kernels for molecules integrate that trajectory, and call these through periodic/external.pxi.
"""

from libc.math cimport NAN, cbrt, ceil, fabs, floor, sqrt

from records cimport *

include "core/tile.pxi"
include "core/vectors.pxi"
include "periodic/cells.pxi"
include "periodic/pair_loops.pxi"
include "periodic/pair_lists.pxi"
include "periodic/exceptions.pxi"
include "periodic/mesh.pxi"
include "periodic/nonbonded.pxi"
include "periodic/settle.pxi"
include "periodic/normals.pxi"
