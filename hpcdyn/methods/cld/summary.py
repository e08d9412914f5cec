"""The results that describe a model, and the comparison of its series with the data's."""

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.colvar import Colvar
from hpcdyn.engines.generalized_langevin import LangevinModel
from hpcdyn.estimators.densities import FreeEnergy
from hpcdyn.estimators.friction import Exponentials
from hpcdyn.methods.cld.correlations import Correlations
from hpcdyn.results import Diagnostic, Estimate, per_colvar
from hpcdyn.schema.units import ratio
from hpcdyn.systems.system import System

POINTS = 200  # of a curve
SHOWN = 12.0  # kT, up to which the free energy is given
MISFIT = {"velocity": 0.1, "position": 0.15}  # of an autocorrelation
UNBALANCED = 1.0  # kT, past which the data's position does not correlate as in equilibrium


def with_error(copies: Floats | list[float], unit: str = "") -> Estimate:
    """The first, with the spread of the others as its error."""
    values = np.array(copies, float)
    known = np.ma.masked_invalid(values[1:])
    error = np.ma.filled(known.std(axis=0, ddof=1), np.nan) if len(known) > 1 else None
    if values.ndim > 1:
        return Estimate(values[0], error, unit)
    if not np.isfinite(values[0]):
        return Estimate(None, None, unit)
    return Estimate(float(values[0]), None if error is None else float(error), unit)


def describe_profile(
    profiles: list[FreeEnergy], thermals: list[float], colvar: Colvar, system: System
) -> dict[str, Estimate]:
    main = profiles[0]
    low = np.flatnonzero(main.energies < SHOWN)
    places = main.places[low[0] : low[-1] + 1 : -(-(low[-1] - low[0] + 1) // POINTS)]
    levels = np.array(
        [p.at(places) + np.log(np.exp(-p.energies).sum() * p.spacing) for p in profiles]
    )
    mass_unit = "amu" if colvar.unit == "nm" else ratio("amu*nm**2", colvar.unit, 2)
    return {
        "mass": with_error([system.kT / thermal for thermal in thermals], system.unit(mass_unit)),
        "coordinate": per_colvar(places[:, None], None, [colvar]),
        "profile": with_error(system.kT * (levels - levels[0].min()), system.unit("kJ/mol")),
    }


def describe_kernel(
    models: list[LangevinModel], cutoff: float, system: System
) -> dict[str, Estimate]:
    """All null, if there are no models."""
    time, rate, squared = (system.unit(unit) for unit in ("ps", "1/ps", "1/ps**2"))
    if not models:
        units = {"friction": rate, "instant_friction": rate, "time": time, "kernel": squared}
        return {name: Estimate(None, None, unit) for name, unit in units.items()}
    kernels, times = [model.kernel for model in models], np.linspace(0, cutoff, POINTS + 1)
    results = {
        "friction": with_error([kernel.friction for kernel in kernels], rate),
        "instant_friction": with_error([kernel.instant for kernel in kernels], rate),
        "cutoff": Estimate(cutoff, None, time),
        "time": Estimate(times, None, time),
        "kernel": with_error(np.array([kernel.smooth(times) for kernel in kernels]), squared),
        "kernel_integral": with_error(
            np.array([kernel.integral(times) for kernel in kernels]), rate
        ),
    }
    sums = [kernel for kernel in kernels if isinstance(kernel, Exponentials)]
    if sums and len(sums[0].rates):
        rows = with_error(
            np.array(
                [[k.amplitudes.real, k.rates.real, k.rates.imag, k.amplitudes.imag] for k in sums]
            ).transpose(0, 2, 1)
        )
        labels = "amplitude", "rate", "frequency", "sine_amplitude"
        results["terms"] = Estimate(rows.value, rows.error, (squared, rate, rate, squared), labels)
    return results


def describe_correlations(prefix: str, sums: Correlations, system: System) -> dict[str, Estimate]:
    """At every early lag, and then at ever fewer."""
    lags = np.unique(
        np.append(np.geomspace(1, len(sums.times) - 1, 2 * POINTS).round().astype(int), 0)
    )
    groups = len(sums.counts)
    curves = np.array(
        [sums.curves(row)[:, lags] for row in [np.ones(groups), *(1 - np.eye(groups))]]
    )
    errors = np.sqrt(groups - 1) * curves[1:].std(axis=0)
    return {
        "lag": Estimate(sums.times[lags], None, system.unit("ps")),
        f"{prefix}velocity_autocorrelation": Estimate(curves[0, 0], errors[0]),
        f"{prefix}position_autocorrelation": Estimate(curves[0, 2], errors[2]),
    }


def check_model(results: dict[str, Estimate], shift: float) -> list[Diagnostic]:
    """Whether the model reproduces what it was made from.

    ``shift`` is how far the data's states were out of balance, in kT.
    """
    misses = []
    for kind, allowed in MISFIT.items():
        if kind == "position" and abs(shift) > UNBALANCED:
            continue
        data, model = (results[f"{prefix}{kind}_autocorrelation"] for prefix in ("", "model_"))
        gaps = np.abs(data.value - model.value)
        if results["instant_friction"].value * results["lag"].value[1] > 1:
            gaps[1] = 0  # the mass is only apparent, and so is this lag
        if (gaps - 3 * np.hypot(data.error, model.error)).max() > allowed:
            misses.append(f"the {kind}'s autocorrelation by {gaps.max():.2f}")
    rate, observed = results.get("rate"), results.get("observed_rate")
    if rate and observed and rate.value and "observed_rate_interval" in results:
        low, high = results["observed_rate_interval"].value
        if rate.value - 2 * rate.error > 1.25 * high or rate.value + 2 * rate.error < low / 1.25:
            misses.append(
                "the counted rate"
                + (f" by a factor of {rate.value / observed.value:.2g}" if observed.value else "")
            )
    if not misses:
        return []
    message = (
        f"The model misses {', and '.join(misses)}. One coordinate with one kernel may not "
        "describe this motion. Try another cld.coordinate or cld.method, or a longer cld.cutoff."
    )
    return [Diagnostic("model-misfit", message)]
