"""Gathers the stages' results, and holds them against each other."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcdyn.colvars.colvar import Colvar, Coordinate
from hpcdyn.colvars.internal import in_words
from hpcdyn.colvars.states import build_range
from hpcdyn.errors import RunError
from hpcdyn.io.store import Store
from hpcdyn.job.study.flooding import boost
from hpcdyn.job.study.jobs import StageJobs
from hpcdyn.job.study.stages import STAGES, DoesNotApply, Stage
from hpcdyn.report.account import amount, element, known, listed
from hpcdyn.results import Diagnostic, Estimate, Outcome, Result

SURE = 3.5  # combined errors, past which two exact routes disagree
MOST_LOST = 0.02  # of a basin in the surface's outermost bin
SAMPLED, SHORT = "weighted ensemble", "short trajectories"
TWO_RATES, UMBRELLAS = "the two rates", "umbrella sampling"
FLOODED = "runs with the wells filled"
_OF_RATE = "rate reverse_rate free_energy transition_time".split()
_MECHANISM = "colvar_share channel_share intermediates".split()
_UNITS = {"rate": "1/ps", "reverse_rate": "1/ps", "free_energy": "kJ/mol", "profile": "kJ/mol"}
_HARMLESS = {"rates-differ", "precision-not-met"}  # to a basin_rate that has its error


class Conclusion:
    def __init__(self, jobs: StageJobs, where: str) -> None:
        self._jobs, self._stages, self._where = jobs, jobs.results, where
        self._system = jobs.system
        self._passed_over: dict[str, list[str]] = {}
        self._failures: dict[Stage, str] = {}

    def pass_over(self, stage: Stage, reason: str) -> None:
        needed = reason.removeprefix("it needs the stage ")
        cause = next((why for why, names in self._passed_over.items() if needed in names), reason)
        self._passed_over.setdefault(cause, []).append(stage.name)

    def note_failure(self, stage: Stage, message: str) -> None:
        self._failures[stage] = message

    def so_far(self) -> Outcome:
        rate = self._stages.get("rate")
        return Outcome({n: rate[n] for n in _OF_RATE if rate and n in rate.results})

    def finish(self, store: Store) -> Outcome:
        if not self._stages:
            raise RunError(" ".join(self._failures.values()) or "No stage of the study applies.")
        names = "rate", "reverse_rate", "free_energy", "path", "coordinate", "profile"
        outcome = Outcome(
            {name: Estimate(None, None, self._system.unit(_UNITS.get(name, ""))) for name in names}
        )
        outcome.results |= self.so_far().results
        self._add_paths(outcome, store)
        self._compare_free_energies(outcome)
        self._compare_rates(outcome)
        if rate := self._stages.get("rate"):
            outcome.results |= {name: rate[name] for name in _MECHANISM if name in rate.results}
        self._add_remarks(outcome)
        for name, result in self._stages.items():
            store.embed(name, result, with_arrays=name != "series")
        return outcome

    def _add_paths(self, outcome: Outcome, store: Store) -> None:
        """With no path, the profile is the one along the fitted committor."""
        paths, rate = self._ranked_paths(), self._stages.get("rate")
        for prefix, path in zip(("", "other_"), paths, strict=False):
            profile = path["profile"]
            found = {name: path[name] for name in ("barrier", "bottleneck", "path")}
            found["coordinate"] = path["progress"]
            found["profile"] = replace(profile, value=profile.value - profile.value[0])
            outcome.results |= {prefix + name: estimate for name, estimate in found.items()}
        if paths:
            store.put("reference_path", paths[0].arrays["reference_path"], self._system.unit("nm"))
            outcome.notes.append(f"The path is in {listed(map(self._in_words, self._colvars))}.")
        elif rate and "progress" in rate.results:
            outcome.results |= {"coordinate": rate["progress"], "profile": rate["profile"]}

    def _ranked_paths(self) -> list[Result]:
        """First the one that surely carries over twice as many transitions, or else the lower."""
        paths = [self._stages[name] for name in ("path", "other-path") if name in self._stages]
        if len(paths) < 2:
            return paths
        route = self._jobs.route
        one, other = (route.share_of(channel) for channel in (route.channels * 2)[:2])
        if one and other:
            (small, doubt), (large, error) = sorted([one, other])
            if large - 2 * error > 2 * (small + doubt):
                return paths if one > other else paths[::-1]
        return sorted(paths, key=lambda path: float(path["barrier"].value))

    @property
    def _colvars(self) -> list[Colvar | str]:
        stage = self._stages.get("path") or self._stages["other-path"]
        added = self._jobs.route.colvars[self._jobs.route.own :]
        return [next((c for c in added if c.name == name), name) for name in stage["path"].labels]

    def _in_words(self, colvar: Colvar | str) -> str:
        if isinstance(colvar, str):
            return colvar
        words = in_words(colvar, self._system)
        return colvar.name + f" (the {words})" * (words != colvar.name)

    def _compare_free_energies(self, outcome: Outcome) -> None:
        """Umbrella sampling gives that of the states' boxes, so the ensemble's boxes are held
        against it. The two rates give that of the whole basins. The difference between those two
        meanings is added to the umbrellas' value, and counted as an error of it as well."""
        rate, umbrellas = self._stages.get("rate"), self._umbrellas(outcome)
        boxes = known(rate, "box_free_energy") if rate else None
        basins = known(rate, "free_energy") if rate else None
        routes = {TWO_RATES: boxes, UMBRELLAS: umbrellas}
        outcome.results["free_energies"] = _labelled(routes, self._system.unit("kJ/mol"))
        if not umbrellas:
            return
        is_trusted = not self._own_warnings(self._stages["surface"])
        if not (boxes and basins):
            outcome.results["free_energy"] = basins or umbrellas
            outcome.notes += ["The free energy is that of the states' boxes."] * (not basins)
        elif abs(boxes.value - umbrellas.value) > SURE * math.hypot(boxes.error, umbrellas.error):
            message = (
                f"The states differ in free energy by {amount(boxes)} in the weighted ensemble, "
                f"and by {amount(umbrellas)} in umbrella sampling. Both are exact, so one has not "
                "converged, or misses a slow motion. Lower study.precision, and add that motion "
                "to [colvars] if you know it."
            )
            outcome.warnings.append(Diagnostic("free-energies-disagree", message))
        elif is_trusted:
            shift = basins.value - boxes.value
            values = np.array([basins.value, umbrellas.value + shift])
            weights = np.array([basins.error, math.hypot(umbrellas.error, shift)]) ** -2.0
            mean, error = float(np.average(values, weights=weights)), float(weights.sum() ** -0.5)
            outcome.results["free_energy"] = Estimate(mean, error, basins.unit)

    def _umbrellas(self, outcome: Outcome) -> Estimate | None:
        surface, table = self._stages.get("surface"), self._jobs.table
        found = surface.results.get("state_free_energy") if surface else None
        if not found or found.labels[:2] != (table.reactant, table.product):
            return None
        difference, lost = element(found, 1), 0.0
        with suppress(DoesNotApply):
            lost = self._jobs.landscape.lost
        if lost > MOST_LOST:
            outcome.notes.append(
                "A basin reaches past the range of the stage surface, so its free energy is not "
                "used. Give a wider one as study.stages.surface.range."
            )
            return None
        error = math.hypot(difference.error, self._system.kT * lost)
        return replace(difference, error=error) if math.isfinite(difference.value + error) else None

    def _compare_rates(self, outcome: Outcome) -> None:
        def of(stage: str, name: str) -> Estimate | None:
            return known(self._stages[stage], name) if stage in self._stages else None

        rates = {SAMPLED: of("rate", "rate")}
        if (flux := self._stages.get("flux")) and all(
            warning.code in _HARMLESS for warning in self._own_warnings(flux)
        ):
            rates |= {SHORT: of("flux", "basin_rate")}
            rates |= {"transition state theory": of("flux", "tst_rate")}
        rates["Kramers theory"] = of("kramers", "rate")
        if (memory := self._stages.get("memory")) and "series" in self._stages:
            factor = self._boost(memory)
            theories = {
                "the model with memory": "rate",
                "the model without memory": "memoryless_rate",
                FLOODED: "observed_rate",
            }
            for label, name in theories.items():
                rates[label] = (found := of("memory", name)) and divided(found, factor)
            outcome.results["boost"] = factor
        rates = {label: rate for label, rate in rates.items() if rate and rate.value > 0}
        outcome.results["rates"] = _labelled(rates, self._system.unit("1/ps"))
        if (sampled := rates.get(SAMPLED)) and (short := rates.get(SHORT)):
            ratio = divided(short, sampled)
            if abs(math.log(ratio.value)) > SURE * ratio.error / ratio.value:
                message = (
                    f"The rate is {amount(sampled)} in the weighted ensemble, and {amount(short)} "
                    "from short trajectories. Both are exact, so one has not converged, or misses "
                    "a channel. Lower study.precision, and add any slow motion that you know to "
                    "[colvars]."
                )
                outcome.warnings.append(Diagnostic("rates-disagree", message))

    def _boost(self, memory: Result) -> Estimate:
        table, profile = memory.job["cld"], memory["coordinate"]
        name = table["coordinate"]
        colvar = Colvar(name, Coordinate(0), profile.unit_of(0), profile.period_of(0))
        boxes = [memory.job["states"][table[end]][name] for end in ("from", "to")]
        ranges = [build_range("states", box, 0, colvar) for box in boxes]
        return boost(self._stages["series"], name, ranges, self._system.kT)

    def _own_warnings(self, result: Result) -> list[Diagnostic]:
        """Those about the system's files are the study's already."""
        shared = {warning.code for warning in self._jobs.setup.warnings}
        return [warning for warning in result.warnings if warning.code not in shared]

    def _add_remarks(self, outcome: Outcome) -> None:
        for stage, warning in self._remarks():
            if stage.is_relied_on:
                message = f"In the stage {stage.name}: {warning.message}"
                outcome.warnings.append(replace(warning, message=message))
            else:
                outcome.notes.append(
                    f"In the stage {stage.name} ({warning.code}): {warning.message}"
                )
        for reason, names in self._passed_over.items():
            subject = f"stages {listed(names)} do" if names[1:] else f"stage {names[0]} does"
            outcome.notes.append(f"The {subject} not apply, since {reason}.")
        if self._where:
            outcome.notes.append(f"Each stage's job and result are in {self._where}.")

    def _remarks(self) -> Iterator[tuple[Stage, Diagnostic]]:
        for name, stage in STAGES.items():
            if stage in self._failures:
                yield stage, Diagnostic("stage-failed", f"It failed. {self._failures[stage]}")
            elif name in self._stages:
                yield from ((stage, each) for each in self._own_warnings(self._stages[name]))


def divided(top: Estimate, bottom: Estimate) -> Estimate:
    """Of two independent positive numbers. It keeps the first one's unit."""
    value = top.value / bottom.value
    share = math.hypot((top.error or 0) / top.value, (bottom.error or 0) / bottom.value)
    return Estimate(value, value * share, top.unit)


def _labelled(entries: Mapping[str, Estimate | None], unit: str) -> Estimate:
    found = {label: entry for label, entry in entries.items() if entry}
    if not found:
        return Estimate(None, None, unit)
    values, errors = np.array([(e.value, e.error or 0) for e in found.values()]).T
    return Estimate(values, errors, unit, tuple(found))
