"""What kernels/molecule.pyx adds to the shared kernels."""

from collections.abc import Sequence

from hpcdyn.arrays import Floats, Integers
from hpcdyn.kernels.periodic import Nonbonded, Settle
from hpcdyn.kernels.shared import (
    BiasedPotential,
    Colvar,
    Constraints,
    Kernels,
    Potential,
    Spline,
    Stochastic,
)

class Term: ...

class ForceField(Potential):
    def __init__(self, terms: Sequence[Term]) -> None: ...

class Mixture(Term):
    def __init__(
        self, first: ForceField, second: ForceField, mixing: float, offset: float, atoms: int
    ) -> None: ...

class BondedTerms(Term):
    def __init__(
        self,
        bond_atoms: Integers,
        bond_springs: Floats,
        angle_bonds: Integers,
        angle_springs: Floats,
        dihedrals: Integers,
        series: Floats,
    ) -> None: ...

class ExcludedVolume(Term):
    def __init__(self, count: int, apart: int, height: float, size: float) -> None: ...

class Listed(Term):
    def __init__(self, atoms: Integers, parameters: Floats) -> None: ...

class TorsionMap(Term):
    def __init__(self, atoms: Integers, table: Spline) -> None: ...

class Pairs(Term):
    def __init__(self, starts: Integers, partners: Integers, parameters: Floats) -> None: ...

class AllPairs(Term):
    def __init__(self, atoms: int, rows: Integers, factors: Floats, parameters: Floats) -> None: ...

class Neck:
    def __init__(self, pairs: AllPairs, types: Integers, table: Floats) -> None: ...

class Descreening:
    def __init__(
        self,
        pairs: AllPairs,
        offset_radii: Floats,
        scaled_radii: Floats,
        neck: Neck | None,
        fills_shell: bool,
    ) -> None: ...

class BornRadii:
    def __init__(self, offset_radii: Floats) -> None: ...

class RescaledRadii(BornRadii):
    def __init__(self, offset_radii: Floats, radii: Floats, coefficients: Floats) -> None: ...

class GeneralizedBorn(Term):
    def __init__(
        self,
        descreening: Descreening,
        model: BornRadii,
        charges: Floats,
        radii: Floats,
        solute: float,
        solvent: float,
        kappa: float,
        tension: float,
    ) -> None: ...

class Shake(Constraints):
    def __init__(self, atoms: Integers, lengths: Floats, masses: Floats) -> None: ...

class VirtualSites:
    def __init__(self, atoms: Integers, weights: Floats) -> None: ...

class PotentialWithSites(BiasedPotential):
    def __init__(self, plain: BiasedPotential, sites: VirtualSites) -> None: ...

class ExternalTerm(Term):
    def __init__(self, owner: Nonbonded) -> None: ...

class ExternalConstraints(Constraints):
    def __init__(self, owner: Settle, others: Constraints) -> None: ...

class ExternalNoise:
    def __init__(self, size: int, address: int) -> None: ...
    def serve(self, integrator: Stochastic) -> None: ...

class Cell:
    def __init__(self, edges: Floats | None) -> None: ...
    def set_edges(self, edges: Floats | None) -> None: ...

class Group:
    def __init__(self, atoms: Integers, weights: Floats) -> None: ...

class Internal(Colvar):
    def __init__(self, groups: Sequence[Group], cell: Cell) -> None: ...

class Gyration(Colvar):
    def __init__(self, group: Group) -> None: ...

class Contacts(Colvar):
    def __init__(self, pairs: Integers, radius: float, cell: Cell) -> None: ...

class Coordination(Colvar):
    def __init__(
        self, first: Integers, second: Integers, radius: float, cutoff: float, cell: Cell
    ) -> None: ...

class NativeContacts(Colvar):
    def __init__(self, pairs: Integers, reaches: Floats, steepness: float, cell: Cell) -> None: ...

class Rmsd(Colvar):
    def __init__(self, group: Group, reference: Floats) -> None: ...

class Projection(Colvar):
    def __init__(self, group: Group, reference: Floats, mode: Floats) -> None: ...

class MoleculeKernels(Kernels):
    ForceField: type[ForceField]
    Mixture: type[Mixture]
    BondedTerms: type[BondedTerms]
    ExcludedVolume: type[ExcludedVolume]
    GaussianContacts: type[Listed]
    Impropers: type[Listed]
    TorsionMap: type[TorsionMap]
    Pairs: type[Pairs]
    AllPairs: type[AllPairs]
    Neck: type[Neck]
    Descreening: type[Descreening]
    BornRadii: type[BornRadii]
    RescaledRadii: type[RescaledRadii]
    GeneralizedBorn: type[GeneralizedBorn]
    Shake: type[Shake]
    VirtualSites: type[VirtualSites]
    PotentialWithSites: type[PotentialWithSites]
    ExternalTerm: type[ExternalTerm]
    ExternalConstraints: type[ExternalConstraints]
    ExternalNoise: type[ExternalNoise]
    Cell: type[Cell]
    Group: type[Group]
    Internal: type[Internal]
    Gyration: type[Gyration]
    Contacts: type[Contacts]
    Coordination: type[Coordination]
    NativeContacts: type[NativeContacts]
    Rmsd: type[Rmsd]
    Projection: type[Projection]
