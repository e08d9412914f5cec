"""Takes out of a free energy the imbalance between two states that the runs' starts left in it."""

from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.estimators.counting import Counter
from hpcdyn.estimators.densities import FreeEnergy
from hpcdyn.methods.cld.inference import Inferred
from hpcdyn.methods.cld.rates import committor

NOTED = 0.1  # kT


def _shift(totals: Floats) -> float:
    """ln(N_BA / N_AB), from a Counter's totals. Half a count is added, so that it stays finite."""
    return float(np.log((totals[3] + 0.5) / (totals[2] + 0.5)))


def balanced(profile: FreeEnergy, counter: Counter, shift: float) -> FreeEnergy:
    """W + shift q, in kT, where q is the committor to the second state by diffusion on W.

    Runs that start in one state give a density rho = f rho_eq, whose f is level within each state,
    and proportional there to the transitions out of it. The net flux between the states is
    -D rho (ln f)', and is the same all along a way. So ln f rises as the integral of exp(W) does.
    """
    energies = profile.energies + shift * committor(profile, counter)
    return replace(profile, energies=energies - energies.min())


def balance(found: Inferred, counter: Counter, totals: Floats) -> float:
    """Corrects every profile, and returns the whole data's shift. ``totals`` are [group][count].

    Each bootstrap copy has its own shift, so that the errors include the noise of the counts.
    """

    def corrected(profile: FreeEnergy, weights: Floats) -> FreeEnergy:
        return balanced(profile, counter, _shift(weights @ totals))

    found.profiles = list(map(corrected, found.profiles, found.weights))
    found.models = [
        replace(model, profile=profile)
        for model, profile in zip(found.models, found.profiles, strict=False)
    ]
    found.parts = [
        replace(
            part, model=replace(part.model, profile=corrected(part.model.profile, part.weights))
        )
        for part in found.parts
    ]
    whole = totals.sum(axis=0)
    if abs(shift := _shift(whole)) > NOTED:
        found.notes.append(
            f"The data have {whole[2]:,.0f} forward and {whole[3]:,.0f} backward transitions. To "
            f"balance them, the second state's free energy is moved by {shift:+.2f} kT."
        )
    return shift
