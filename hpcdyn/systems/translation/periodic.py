"""OpenMM's PME, cut-off Lennard-Jones forces and virtual sites as tables."""

from typing import Any

import numpy as np
import openmm

from hpcdyn.systems.terms import Pairs, PeriodicPairs, VirtualSiteTable
from hpcdyn.systems.translation.forces import Unsupported
from hpcdyn.systems.translation.nonbonded import merged

FINEST_TOLERANCE = 1e-4  # of OpenMM's PME, whose error the kernels' mesh still meets


def periodic_pairs(parts: list[tuple[Any, Pairs]]) -> PeriodicPairs:
    """From the forces between pairs of atoms, each with its table."""
    ewald = [force for force, _ in parts if isinstance(force, openmm.NonbondedForce)]
    if len(ewald) != 1:
        raise Unsupported(f"a periodic box and {len(ewald)} NonbondedForces")
    main = ewald[0]
    _require_ewald(main)
    cutoff, switches, tail = main.getCutoffDistance()._value, set(), 0.0
    for force, pairs in parts:
        if isinstance(force, openmm.CustomBondForce):
            require_whole_molecules(force)
            continue
        if force is not main and force.getNonbondedMethod() != force.CutoffPeriodic:
            raise Unsupported("a periodic box and a force that ignores it")
        if force.getCutoffDistance()._value != cutoff:
            raise Unsupported("several cutoffs")
        if pairs.lennard_jones.any():
            switch = force.getSwitchingDistance()._value
            switches.add(switch := switch if force.getUseSwitchingFunction() else None)
            if (
                force.getUseDispersionCorrection
                if force is main
                else force.getUseLongRangeCorrection
            )():
                tail += _dispersion_tail(pairs, cutoff, switch)
    if len(switches) > 1:
        raise Unsupported("several switching distances")
    (total,) = merged([pairs for _, pairs in parts])
    counts = {len(p.exceptions) for f, p in parts if not isinstance(f, openmm.CustomBondForce)}
    if counts != {len(total.exceptions)}:
        raise Unsupported("a periodic box and pairs that only some of its forces exclude")
    return PeriodicPairs(
        total, cutoff, next(iter(switches), None), tail, main.getEwaldErrorTolerance()
    )


def require_whole_molecules(force: Any) -> None:
    if force.usesPeriodicBoundaryConditions():
        raise Unsupported("bonded terms that take the nearest image")


def _require_ewald(force: Any) -> None:
    if force.getNonbondedMethod() not in (force.PME, force.Ewald):
        raise Unsupported("a periodic box and a nonbonded method other than PME")
    if force.getExceptionsUsePeriodicBoundaryConditions():
        raise Unsupported("exceptions that take the nearest image")
    if not force.getIncludeDirectSpace():
        raise Unsupported("PME without its direct sum")
    if force.getPMEParameters()[0]._value:
        raise Unsupported("a PME grid of its own")
    if force.getEwaldErrorTolerance() < FINEST_TOLERANCE:
        raise Unsupported(f"a PME tolerance under {FINEST_TOLERANCE:g}")


def _dispersion_tail(pairs: Pairs, cutoff: float, switch: float | None) -> float:
    """2 pi N^2 times the integral of r^2 times the energy that the cutoff and the switch remove.

    As in OpenMM, the energy is the mean over all N (N + 1) / 2 pairs, each atom with itself too.
    """
    count, each = len(pairs.types), np.bincount(pairs.types)
    weights = (np.outer(each, each) + np.diag(each)) / (count * (count + 1))
    c12, c6 = np.sum(pairs.lennard_jones * weights, axis=(1, 2))
    integral = c12 / (9 * cutoff**9) - c6 / (3 * cutoff**3)
    if switch is not None:
        nodes, shares = np.polynomial.legendre.leggauss(32)
        t = (nodes + 1) / 2
        r, removed = switch + t * (cutoff - switch), t**3 * (10 - 15 * t + 6 * t**2)
        integral += (cutoff - switch) / 2 * shares @ (removed * (c12 / r**10 - c6 / r**4))
    return float(2 * np.pi * count**2 * integral)


def virtual_sites(system: Any, massless: list[int]) -> VirtualSiteTable:
    atoms, weights = [], []
    for atom in massless:
        if not system.isVirtualSite(atom):
            raise Unsupported("fixed atoms")
        site = system.getVirtualSite(atom)
        parents = [site.getParticle(n) for n in range(site.getNumParticles())]
        if isinstance(site, openmm.OutOfPlaneSite):
            weights.append([site.getWeight12(), site.getWeight13(), site.getWeightCross()])
        elif isinstance(site, openmm.TwoParticleAverageSite | openmm.ThreeParticleAverageSite):
            shares = [site.getWeight(n) for n in range(len(parents))]
            if abs(sum(shares) - 1) > 1e-6:
                raise Unsupported("virtual sites whose weights do not sum to one")
            weights.append([*shares[1:], 0, 0][:3])
        else:
            raise Unsupported(f"a {type(site).__name__}")
        atoms.append([atom, *parents, parents[0]][:4])
    table = VirtualSiteTable(np.array(atoms), np.array(weights))
    if np.isin(table.atoms[:, 1:], massless).any():
        raise Unsupported("virtual sites that are built on each other")
    return table
