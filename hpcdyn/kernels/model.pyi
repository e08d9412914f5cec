"""What kernels/model.pyx adds to the shared kernels."""

from hpcdyn.arrays import Floats
from hpcdyn.kernels.shared import Formula, Kernels, Potential, Spline

class CoupledDoubleWell(Potential):
    def __init__(self, a: float, b: float, gamma: float) -> None: ...

class FormulaPotential(Potential):
    def __init__(self, formula: Formula) -> None: ...

class Collective:
    def run(
        self, state: Floats, counts: Floats, frames: Floats, looks: int, stride: int
    ) -> None: ...

class Embedded(Collective):
    key: int
    first_trajectory: int
    first_step: int
    def __init__(
        self,
        potential: Spline,
        timestep: float,
        boxes: Floats,
        period: float,
        decay: Floats,
        spread: Floats,
    ) -> None: ...

class Convolved(Collective):
    velocities: Floats
    drive: Floats
    def __init__(
        self,
        potential: Spline,
        timestep: float,
        boxes: Floats,
        period: float,
        weights: Floats,
        most_steps: int,
    ) -> None: ...

class ModelKernels(Kernels):
    Embedded: type[Embedded]
    Convolved: type[Convolved]
    CoupledDoubleWell: type[CoupledDoubleWell]
    FormulaPotential: type[FormulaPotential]
