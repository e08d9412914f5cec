# What the kernels for models and for molecules both contain.

include "tile.pxi"
include "noise.pxi"
include "formula.pxi"
include "spline.pxi"
include "colvars.pxi"
include "paths.pxi"
include "biases.pxi"
include "push.pxi"
include "integrators.pxi"
include "propagator.pxi"
include "montecarlo.pxi"
