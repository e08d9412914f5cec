"""The results of a weighted ensemble, and what it has to say of them."""

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.engines import Setup
from hpcdyn.estimators.flows import INSIDE, KINDS, SteadyState
from hpcdyn.methods.rate.ensemble.checks import Checks
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.estimates import PooledFlows
from hpcdyn.methods.rate.ensemble.mechanism import add_mechanism
from hpcdyn.methods.rate.ensemble.plan import EnsemblePlan
from hpcdyn.methods.rate.ensemble.population import Tally
from hpcdyn.results import Diagnostic, Estimate, Outcome
from hpcdyn.sampling.session import Session

LARGEST_ERROR = 1.5  # of a logarithm
_UNITS = {
    "rate": "1/ps",
    "reverse_rate": "1/ps",
    "free_energy": "kJ/mol",
    "box_free_energy": "kJ/mol",
    "transition_time": "ps",
}


def rates_so_far(plan: EnsemblePlan, setup: Setup) -> Outcome | None:
    """Those of the measurement, or until then those of the last epoch of learning."""
    if plan.of_rates.measured:
        return Outcome(_rates(plan.of_rates.pooled, plan.epoch.steps, setup))
    if plan.rough is None:
        return None
    period, unit = setup.dynamics.timestep, setup.system.unit("1/ps")
    found = {
        name: _estimate(rate / period, rate * error / period, unit)
        for name, rate, error in zip(("rate", "reverse_rate"), *plan.rough, strict=True)
    }
    return Outcome(
        found, notes=["The cells are still being learned, so these rates may be biased."]
    )


def conclude(session: Session, design: Design, done: EnsemblePlan, tallies: list[Tally]) -> Outcome:
    """A run that its cap has stopped before the measurement gives no rate."""
    setup, rates = session.engine.setup, done.of_rates
    if not done.measured:
        unknown = {name: Estimate(None, None, setup.system.unit(u)) for name, u in _UNITS.items()}
        return Outcome(_with_basin_rate(unknown), [_unfinished(design, done, tallies)])
    epoch, pooled = rates.epoch, rates.pooled
    outcome = Outcome(_rates(pooled, epoch.steps, setup), Checks(design, pooled).failed)
    scheme = "plain" if epoch.allocation.is_plain else "shots" if epoch.aim else "weighted-ensemble"
    period = epoch.steps * setup.dynamics.timestep
    outcome.results |= {
        "scheme": Estimate(scheme),
        "populations": Estimate(design.populations),
        "walkers": Estimate(design.walkers),
        "measured_epochs": Estimate(rates.epochs),
        "resampling_interval": Estimate(period, None, setup.system.unit("ps")),
    }
    if pooled.is_biased:
        outcome.results["round_trips"] = Estimate(round(pooled.round_trips, 1))
    outcome.notes.append(_describe(design, rates, setup))
    forth, back = pooled.errors
    if forth > design.precision:
        message = (
            f"The run stopped at its cap of {design.cap:.3g} steps, short of a precision of "
            f"{design.precision:g}. Raise rate.steps."
        )
        outcome.warnings.append(Diagnostic("precision-not-met", message))
    if back > LARGEST_ERROR:
        outcome.notes.append(
            "The way back was sampled too thinly for a reverse rate or a free energy. To measure "
            "it, swap rate.from and rate.to."
        )
    add_mechanism(outcome, session, design, done, tallies)
    return outcome


def _rates(pooled: PooledFlows, steps: int, setup: Setup) -> dict[str, Estimate]:
    """Whatever has too large an error for that error to be trusted is unknown."""
    system, period = setup.system, steps * setup.dynamics.timestep

    def logs(steady: SteadyState) -> Floats:
        forth, back = steady.rates / period
        keys = np.unique(steady.flows.starts)
        boxes = np.bincount(keys % KINDS, steady.weights(keys), KINDS)[INSIDE:]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(
                [forth, back, back / forth, boxes[0] / boxes[1], steady.transition_time * period]
            )

    found = {}
    for (name, unit), value, error in zip(_UNITS.items(), *pooled.estimate(logs), strict=True):
        scale = system.kT if unit == "kJ/mol" else np.exp(value)
        value = scale * value if unit == "kJ/mol" else scale
        found[name] = _estimate(
            value, scale * error if error <= LARGEST_ERROR else np.nan, system.unit(unit)
        )
    return _with_basin_rate(found)


def _estimate(value: float, error: float, unit: str) -> Estimate:
    is_known = np.isfinite(value + error)
    return Estimate(float(value), float(error), unit) if is_known else Estimate(None, None, unit)


def _with_basin_rate(found: dict[str, Estimate]) -> dict[str, Estimate]:
    return {"rate": found["rate"], "basin_rate": found["rate"]} | found


def _describe(design: Design, done: EnsemblePlan, setup: Setup) -> str:
    epoch = done.epoch
    walkers = f"{design.populations} populations of {design.walkers:,} walkers"
    if epoch.allocation.is_plain:
        why = "as rate.resampling asks" if design.resamples is False else "which were cheaper"
        return f"The rates come from {walkers} on plain trajectories, {why}."
    names = " and ".join(setup.colvars[design.features[guide]].name for guide in design.guides)
    along = "a coordinate that was fitted to the committor" if epoch.grid.is_learned else names
    if epoch.flooding:
        return (
            f"The friction is low, so {design.populations} populations sampled the equilibrium "
            f"under a bias along {along}, and the rates come from unbiased shots from them."
        )
    text = f"The rates come from {walkers}, which were split and merged in cells along {along}."
    if epoch.aim:
        text += (
            " The friction is low, so they sampled the equilibrium under a higher one, and the "
            "flux comes from shots with the job's own."
        )
    return text


def _unfinished(design: Design, done: EnsemblePlan, tallies: list[Tally]) -> Diagnostic:
    if done.stage != "Exploring" or done.joined:
        message = (
            f"The run reached its cap of {design.cap:.3g} steps before it began to measure. Raise "
            "rate.steps."
        )
        return Diagnostic("precision-not-met", message)
    kinds = np.concatenate([tally.flows[0].ends % KINDS for tally in tallies])
    missed = [
        state.name for label, state in enumerate(design.states) if INSIDE + label not in kinds
    ]
    what = f"No walker was in states.{missed[0]}" if missed else "No walker came back"
    message = (
        f"{what} after {done.steps:.3g} steps, so no path joins the states. Check their ranges, "
        "give a colvar that leads from one to the other as rate.coordinate, or raise rate.steps."
    )
    return Diagnostic("states-not-joined", message)
