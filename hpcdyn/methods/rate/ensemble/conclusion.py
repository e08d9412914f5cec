"""The results of a weighted ensemble."""

import numpy as np

from hpcdyn.engines import Setup
from hpcdyn.estimators.flows import SteadyState
from hpcdyn.methods.rate.ensemble.checks import Checks
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows
from hpcdyn.methods.rate.ensemble.population import Tally
from hpcdyn.methods.rate.ensemble.schedule import EnsemblePlan
from hpcdyn.results import Estimate, Outcome
from hpcdyn.sampling.session import Session


def rates_so_far(plan: EnsemblePlan, setup: Setup) -> Outcome | None:
    if not plan.measured:
        return None
    return Outcome(_rates(PooledFlows(plan.measured, plan.epoch.grid), plan.epoch.steps, setup))


def conclude(session: Session, design: Design, done: EnsemblePlan, tallies: list[Tally]) -> Outcome:
    epochs = done.measured or ([tally.flows[0] for tally in tallies],)
    pooled = PooledFlows(epochs, done.epoch.grid)
    outcome = Outcome(_rates(pooled, done.epoch.steps, session.engine.setup))
    outcome.warnings += Checks(design, pooled).failed
    return outcome


def _rates(pooled: PooledFlows, steps: int, setup: Setup) -> dict[str, Estimate]:
    system, period = setup.system, steps * setup.dynamics.timestep

    def measure(steady: SteadyState) -> np.ndarray:
        forth, back = steady.rates / period
        energy = system.kT * np.log(back / forth)
        return np.array([np.log(forth), np.log(back), energy, steady.transition_time * period])

    values, errors = pooled.estimate(measure)
    values[:2] = np.exp(values[:2])
    errors[:2] *= values[:2]
    names = "rate", "reverse_rate", "free_energy", "transition_time"
    units = map(system.unit, ("1/ps", "1/ps", "kJ/mol", "ps"))
    found = {
        name: Estimate(float(value), float(error), unit) if np.isfinite(error) else Estimate(None, None, unit)
        for name, value, error, unit in zip(names, values, errors, units, strict=True)
    }
    return {"rate": found["rate"], "basin_rate": found["rate"]} | found
