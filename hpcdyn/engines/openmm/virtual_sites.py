"""Massless sites, such as the fourth of TIP4P water, whose positions follow from other atoms'."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import openmm

from hpcdyn.arrays import Floats
from hpcdyn.engines.geometry import Geometry
from hpcdyn.engines.openmm.platforms import bare, open_context
from hpcdyn.engines.setup import Setup
from hpcdyn.systems.system import Molecule


def sites_of(system: Any) -> list[int]:
    return [atom for atom in range(system.getNumParticles()) if system.isVirtualSite(atom)]


class VirtualSites:
    """OpenMM's own rules for a System's sites, in a context that has none of its forces."""

    def __init__(self, serialized: str) -> None:
        system = openmm.XmlSerializer.deserialize(serialized)
        self._atoms = sites_of(system)
        self._rows = (3 * np.array(self._atoms, int)[:, None] + np.arange(3)).ravel()
        if not self._atoms:
            return
        for number in reversed(range(system.getNumForces())):
            system.removeForce(number)
        for number in reversed(range(system.getNumConstraints())):
            system.removeConstraint(number)
        self._pull = openmm.CustomExternalForce("-(fx*x + fy*y + fz*z)")
        for name in "fx", "fy", "fz":
            self._pull.addPerParticleParameter(name)
        for atom in self._atoms:
            self._pull.addParticle(atom, [0, 0, 0])
        system.addForce(self._pull)
        self._context = open_context(system, openmm.VerletIntegrator(1e-3), "Reference")

    def placed(self, positions: Floats) -> Floats:
        """The batch with every site where its atoms put it."""
        if not self._atoms:
            return positions
        placed = positions.copy()
        for column in placed.T:
            self._enter(column)
            state = self._context.getState(getPositions=True)
            column[:] = bare(state.getPositions(asNumpy=True)).ravel()
        return placed

    def spread(self, positions: Floats, slopes: Floats) -> Floats:
        """A batch of gradients, with each site's part passed to its atoms by the chain rule."""
        spread = slopes.copy()
        for column in np.flatnonzero(slopes[self._rows].any(axis=0)):
            pulls = slopes[self._rows, column].reshape(-1, 3).tolist()
            for number, (atom, pull) in enumerate(zip(self._atoms, pulls, strict=True)):
                self._pull.setParticleParameters(number, atom, pull)
            self._pull.updateParametersInContext(self._context)
            self._enter(positions[:, column])
            state = self._context.getState(getForces=True)
            spread[:, column] += bare(state.getForces(asNumpy=True)).ravel()
        spread[self._rows] = 0
        return spread

    def _enter(self, positions: Floats) -> None:
        self._context.setPositions(positions.reshape(-1, 3))
        self._context.computeVirtualSites()


class GeometryWithSites(Geometry):
    """A colvar of a virtual site follows the atoms that place the site."""

    @cached_property
    def _sites(self) -> VirtualSites:
        assert isinstance(self.system, Molecule)
        return VirtualSites(self.system.serialized)

    def placed(self, positions: Floats) -> Floats:
        return self._sites.placed(positions)

    def gradient(self, positions: Floats, colvar: int) -> Floats:
        placed = self.placed(positions)
        return self._sites.spread(placed, super().gradient(placed, colvar))

    def mobilities(self, positions: Floats, colvars: Sequence[int]) -> Floats:
        slopes = np.array([self.weighted_gradient(positions, colvar) for colvar in colvars])
        return np.asarray(np.einsum("arp,brp->abp", slopes, slopes))


def geometry_of(setup: Setup) -> Geometry:
    """In double precision, for an engine that may have virtual sites."""
    return (Geometry if setup.system.masses.all() else GeometryWithSites)(setup, "double")
