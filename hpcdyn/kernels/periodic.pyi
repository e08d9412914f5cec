"""The kernels for one trajectory in a periodic box. kernels/periodic has their docstrings."""

from collections.abc import Callable, Sequence

import numpy as np

from hpcdyn.arrays import Floats, Integers

class Cells:
    def __init__(self, atoms: Integers, radius: float, halved: bool) -> None: ...

class PairList:
    def __init__(
        self,
        own: Cells,
        partners: Cells,
        loops: Sequence[tuple[int, ...]],
        parameters: Floats,
        rows: Integers,
        types: Integers,
        exclusion_starts: Integers,
        excluded: Integers,
    ) -> None: ...

class Exceptions:
    def __init__(self, atoms: Integers, parameters: Floats, spare: int) -> None: ...

class Mesh:
    influence: Floats
    def __init__(
        self,
        atoms: Integers,
        shape: tuple[int, ...],
        splines: Floats,
        convolve: Callable[[Floats, Floats], Floats],
    ) -> None: ...

class Nonbonded:
    error: BaseException | None
    builds: int
    def __init__(
        self,
        charges: Floats,
        masses: Floats,
        molecules: Integers,
        waters: Cells,
        others: Cells,
        lists: Sequence[PairList],
        exceptions: Exceptions,
        mesh_force: Floats,
        mesh_energy: Floats,
        coulomb_cutoff: float,
        cutoff: float,
        switch: float | None,
        drift: float,
        leap: float,
    ) -> None: ...
    def begin(self, edges: Floats, mesh: Mesh, constant_energy: float) -> None: ...

class Settle:
    def __init__(
        self, atoms: Integers, oxygen_mass: float, hydrogen_mass: float, side: float, base: float
    ) -> None: ...

class PeriodicKernels:
    REAL: type[np.float64]
    SCREENING_DEGREE: int
    SPLINE_ORDER: int
    LOOP_FORMS: tuple[tuple[int, bool, int], ...]
    NORMALS_ADDRESS: int
    Cells: type[Cells]
    PairList: type[PairList]
    Exceptions: type[Exceptions]
    Mesh: type[Mesh]
    Nonbonded: type[Nonbonded]
    Settle: type[Settle]
