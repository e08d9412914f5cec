"""Builds the periodic kernels' pair lists and mesh, and starts them in a box."""

from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from hpcdyn.arrays import Floats, Integers
from hpcdyn.engines.barostat import shrunken_box
from hpcdyn.engines.periodic import ewald
from hpcdyn.engines.periodic.waters import Waters, find_waters
from hpcdyn.io.unwrapping import molecules_of
from hpcdyn.systems.system import Molecule
from hpcdyn.systems.terms import COULOMB, Pairs, PeriodicPairs

if TYPE_CHECKING:
    from hpcdyn.kernels.periodic import Cells, Mesh, PairList, PeriodicKernels

# All in nm. docs/reference/performance.md has the errors and the drift that these give.
BUFFER = 0.04  # from the Lennard-Jones cutoff to the lists' radius
MARGIN = 0.19  # from the screening clouds' radius to that, since a water is listed by its oxygen
DRIFT, LEAP = 0.028, 0.2  # the rms and the largest displacement at which the lists are made anew
SHORTEST_RADIUS = 0.84  # of the lists, so that the mesh stays affordable
WIDEST_SPACING = 0.2  # of the mesh

POINTS, ERROR = 4.8, 3e-4  # of the mesh in a cloud's radius, and OpenMM's tolerance that they meet
SWELLING = 1.08  # of the edges, past which a box gets a finer mesh than the system's own


class NonbondedForces:
    """Coulomb and Lennard-Jones forces in a box. ``kernel`` computes them after ``begin``."""

    def __init__(self, module: "PeriodicKernels", molecule: Molecule, term: PeriodicPairs) -> None:
        assert molecule.box is not None
        self._module, self._term, self._box = module, term, molecule.box
        pairs, radius = term.pairs, max(term.cutoff + BUFFER, SHORTEST_RADIUS)
        self._charges = np.sqrt(COULOMB) * pairs.charges
        self._spacing = min((radius - MARGIN) / POINTS, WIDEST_SPACING)
        self._spacing *= min(term.tolerance / ERROR, 1) ** 0.25
        self._screening = ewald.Screening(
            radius - MARGIN, self._spacing, module.SCREENING_DEGREE, module.SPLINE_ORDER
        )
        self._meshes: dict[tuple[int, ...], Mesh] = {}
        self._begun: tuple[Floats, Mesh, float] | None = None

        waters, count = find_waters(molecule, pairs), len(pairs.types)
        others = np.setdiff1d(np.arange(count), waters.atoms)
        cells = (
            module.Cells(waters.atoms, radius, True),
            module.Cells(others[:, None], radius, False),
        )
        acts = pairs.exception_parameters.any(axis=1) | pairs.charges[pairs.exceptions].all(axis=1)
        self.kernel = module.Nonbonded(
            self._charges,
            molecule.atom_masses,
            molecules_of(pairs.exceptions, count),
            *cells,
            _pair_lists(module, pairs, waters, others, *cells),
            module.Exceptions(pairs.exceptions[acts], pairs.exception_parameters[acts], count),
            self._screening.force,
            self._screening.potential,
            self._screening.radius,
            term.cutoff,
            term.switch,
            DRIFT,
            LEAP,
        )

    def begin(self, box: Floats) -> None:
        if self._begun is None or not np.array_equal(box, self._begun[0]):
            if np.diag(box).min() < 2 * self._term.cutoff * (1 - 1e-6):
                raise shrunken_box()
            volume = float(np.prod(np.diag(box)))
            energy = self._screening.constant_energy(self._charges, volume)
            self._begun = box.copy(), self._mesh(box), energy + self._term.tail / volume
        self.kernel.begin(*self._begun)

    def _mesh(self, box: Floats) -> "Mesh":
        """Boxes near the system's own share its mesh, so that the energy is smooth in the
        volume."""
        swelling = np.max(np.linalg.norm(box, axis=1) / np.linalg.norm(self._box, axis=1))
        steps = max(np.floor(np.log(swelling) / np.log(SWELLING)), 0)
        shape = ewald.mesh_shape(
            self._box * SWELLING**steps, self._spacing if self._charges.any() else np.inf
        )
        if shape not in self._meshes:
            self._meshes = dict(list(self._meshes.items())[-1:])
            splines = ewald.spline_table(self._module.SPLINE_ORDER)
            charged = np.flatnonzero(self._charges)
            self._meshes[shape] = self._module.Mesh(charged, shape, splines, ewald.convolve)
        mesh = self._meshes[shape]
        mesh.influence = self._screening.influence(box, shape).astype(self._module.REAL)
        return mesh


def _pair_lists(
    module: "PeriodicKernels",
    pairs: Pairs,
    waters: Waters,
    others: Integers,
    water_cells: "Cells",
    other_cells: "Cells",
) -> list["PairList"]:
    table = np.moveaxis(pairs.lennard_jones, 0, -1) * [12, 6]  # [type][type][12 c12, 6 c6]
    lists, none = [], np.zeros(0, int)

    def of_waters(partners: "Cells", loops: list[tuple[int, ...]]) -> "PairList":
        parameters = np.hstack([*table[pairs.types[waters.atoms[0, :2]]]])[None]
        rows = np.zeros(len(waters.atoms), int)
        return module.PairList(
            water_cells, partners, loops, parameters, rows, pairs.types, none, none
        )

    def loops_with(
        charged: bool, dispersive: bool, first: int, count: int
    ) -> list[tuple[int, ...]]:
        forms = waters.loops(charged, dispersive)
        return [(module.LOOP_FORMS.index(form), own, first, count) for form, own in forms]

    if len(waters.atoms):
        loops, sites = [], waters.atoms[0]
        kinds = [
            (pairs.charges[a], n < waters.dispersive, pairs.types[a]) for n, a in enumerate(sites)
        ]
        for (charge, dispersive, _), run in groupby(range(len(sites)), kinds.__getitem__):
            alike = list(run)
            loops += loops_with(bool(charge), dispersive, alike[0], len(alike))
        lists.append(of_waters(water_cells, loops))
    if len(waters.atoms) and len(others):
        lists.append(of_waters(other_cells, loops_with(True, True, 0, 1)))
    if len(others):
        among = np.searchsorted(others, pairs.exceptions[np.isin(pairs.exceptions[:, 0], others)])
        both = np.vstack([among, among[:, ::-1]])
        owners, excluded = both[np.argsort(both[:, 0], kind="stable")].T
        lists.append(
            module.PairList(
                other_cells,
                other_cells,
                [(module.LOOP_FORMS.index((1, True, 1)), 0, 0, 1)],
                np.tile(table, 2),
                pairs.types[others],
                pairs.types,
                np.searchsorted(owners, np.arange(len(others) + 1)),
                excluded,
            )
        )
    return lists
