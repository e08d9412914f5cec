"""What kernels/model.pyx adds to the shared kernels."""

from hpcdyn.kernels.shared import Formula, Kernels, Potential

class CoupledDoubleWell(Potential):
    def __init__(self, a: float, b: float, gamma: float) -> None: ...

class FormulaPotential(Potential):
    def __init__(self, formula: Formula) -> None: ...

class ModelKernels(Kernels):
    CoupledDoubleWell: type[CoupledDoubleWell]
    FormulaPotential: type[FormulaPotential]
