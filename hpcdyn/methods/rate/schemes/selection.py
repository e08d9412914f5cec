"""The pilot of rate.bias = "auto": it finds the barrier, and picks a scheme to suit it."""

from dataclasses import replace

import numpy as np

from hpcdyn.colvars.colvar import Colvar
from hpcdyn.errors import InputError
from hpcdyn.methods.rate.analysis import RateAnalysis
from hpcdyn.methods.rate.observables import Observables
from hpcdyn.methods.rate.schemes.base import RateProblem, RateSums, Scheme
from hpcdyn.methods.rate.schemes.flux_diagnostics import FEWEST_JOINED, FluxDiagnostics, in_words
from hpcdyn.methods.rate.schemes.forward import ForwardShooting
from hpcdyn.methods.rate.schemes.onsager_machlup import with_push
from hpcdyn.methods.rate.schemes.reactive_flux import ReactiveFlux
from hpcdyn.methods.rate.schemes.slow_mode import SlowMode, energy_loss
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.results import Diagnostic, Estimate, Outcome, per_colvar
from hpcdyn.sampling.batches import BatchLayout
from hpcdyn.sampling.coordinate.flatten import flatten
from hpcdyn.sampling.coordinate.profile import HEADROOM, PilotProfile
from hpcdyn.sampling.coordinate.scan import with_far_side
from hpcdyn.sampling.coordinate.search import ReactionCoordinate, find_coordinate
from hpcdyn.sampling.equilibration import EquilibriumSample, equilibrate
from hpcdyn.sampling.markov import Ensemble
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.skewed_momenta import Directions
from hpcdyn.sampling.starting_points import GeneratedStarts
from hpcdyn.systems.system import Molecule

LOWEST_BARRIER = 2.0  # kT, below which plain trajectories do as well
KEEPS_ENERGY = 1.0  # kT, the most that the slow mode may gain or lose in a run
TRIAL_PRECISION = 0.1  # of the shots that tell the channels, when another scheme gives the rate
NO_SKEW = Directions((), None)


class SchemeSelector:
    """Chooses how to sample C(t). ``session`` knows the coordinate, once choose() has run.

    Trajectories are plain if no coordinate separates the states, or if its barrier is under
    LOWEST_BARRIER. Starting points are biased along the slow mode if the system is a model whose
    slow mode keeps its energy to KEEPS_ENERGY over a trajectory. Otherwise it is reactive flux.
    Onsager-Machlup weights are used only when they are asked for.
    """

    def __init__(
        self,
        session: Session,
        table: RateTable,
        problem: RateProblem,
        layout: BatchLayout,
        in_reactant: EquilibriumSample,
        spacing: int | None,
    ) -> None:
        self.session, self.table, self.problem = session, table, problem
        self.layout, self.in_reactant, self.spacing = layout, in_reactant, spacing
        self.outcome = Outcome()
        self._found: ReactionCoordinate | None = None

    def choose(self, coordinate: int | Colvar | None) -> Scheme:
        problem, wanted = self.problem, self.table.bias.scheme
        found = find_coordinate(
            self.session,
            problem.states,
            self.in_reactant.watched,
            "rate.bias.coordinate",
            coordinate,
        )
        if found is None:
            if wanted != "auto":
                raise InputError(
                    "The two states overlap in each of their colvars, so none can serve as a "
                    "reaction coordinate. Add rate.bias.coordinate."
                )
            return self._plain(
                "no colvar of the states separates them. To bias them, name a rate.bias.coordinate"
            )
        self.session = session = found.session
        profile, flattened = flatten(session, found.profile, self.in_reactant, found.points)
        self._found = found = replace(found, profile=profile)
        self._describe(found)
        if wanted == "auto" and profile.barrier < LOWEST_BARRIER:
            return self._plain(f"the barrier is under {LOWEST_BARRIER:g} kT")
        if flattened.warnings:
            message = (
                f"Walkers along {profile.colvar.name} do not mix: {flattened.slowest} had "
                f"not settled after {flattened.steps:,} steps. The rate may be wrong by more than "
                f"its error. Make rate.bias.coordinate a colvar or a [string] result that "
                "includes the slow motion."
            )
            self.outcome.warnings.append(Diagnostic("hidden-variable", message))

        scheme, reason = str(wanted), "it was asked for"
        if wanted in ("auto", "slow-mode"):
            scheme, why, profile = self._test_slow_mode(profile, forced=wanted != "auto")
            reason = why if wanted == "auto" else reason
        self._announce(scheme, reason)
        if scheme == "reactive-flux":
            return ReactiveFlux(session, problem, found.profile, flattened, self.table.trajectories)
        unobserved = replace(problem, observables=Observables((), ()))
        trial = ReactiveFlux(session, unobserved, found.profile, flattened, None)
        sums, analysis = trial.run(session, TRIAL_PRECISION, "Trying the surface")
        self.diagnose(sums, analysis)
        if scheme == "slow-mode":
            return self._slow_mode(profile, flattened)
        plain, reacted = self._forward(self.in_reactant), analysis.curve.transitions() / 2
        pushed, strength = with_push(
            session, plain, profile, flattened.positions, reacted, self.table.bias.push
        )
        self.outcome.results["push"] = Estimate(strength)
        return pushed

    def diagnose(self, sums: RateSums, analysis: RateAnalysis) -> None:
        if sums.flux and self._found:
            review = FluxDiagnostics(
                sums.flux, analysis, self._found.profile, self.session.engine.setup
            )
            self.outcome.results |= review.results()
            self.outcome.warnings += review.warnings(self._found.circles)
        elif self._found and self._found.profile.barrier < LOWEST_BARRIER:
            name, reacted = self._found.profile.colvar.name, analysis.curve.transitions()
            if reacted < FEWEST_JOINED / 10:
                message = (
                    f"There is next to no barrier along {name}, yet only {reacted:.2g} of the "
                    f"trajectories arrive. So {name} misses the true barrier, and speeds nothing "
                    "up. Name another rate.bias.coordinate, such as a [string] result."
                )
                self.outcome.warnings.append(Diagnostic("low-transmission", message))

    def _test_slow_mode(self, profile: PilotProfile, forced: bool) -> tuple[str, str, PilotProfile]:
        """The scheme, the reason, and the profile that it needs."""
        session, steps = self.session, self.problem.schedule.steps
        dynamics = session.engine.setup.dynamics
        if not forced and isinstance(session.engine.system, Molecule):
            return (
                "reactive-flux",
                "in a molecule, extra momentum along the coordinate is soon lost to other motions",
                profile,
            )
        if not forced and not dynamics.conserves_energy:
            friction = np.inf if dynamics.friction is None else dynamics.friction.max()
            if friction * steps * dynamics.timestep * profile.barrier > KEEPS_ENERGY:
                return (
                    "reactive-flux",
                    "friction would take away any extra momentum along the coordinate",
                    profile,
                )
        wider = with_far_side(session, profile, self.in_reactant.watched)
        loss = session.driver.on_root(
            lambda: energy_loss(session.engine, wider, self.in_reactant.watched, steps)
        )
        if forced or loss < KEEPS_ENERGY:
            return "slow-mode", f"the slow mode keeps its energy to {loss:.2g} kT", wider
        return "reactive-flux", f"the slow mode's energy changes by {loss:.2g} kT in a run", profile

    def _slow_mode(self, profile: PilotProfile, flattened: EquilibriumSample) -> ForwardShooting:
        engine = self.session.engine
        reactant = self.problem.states.reactant
        mode = SlowMode.of(profile)
        bias = profile.flattening(engine.system.kT, mode.ceiling)
        ensemble = Ensemble(f"{reactant.name}, flattened,", reactant, biases=(bias,))
        points = np.hstack([flattened.positions, self.in_reactant.positions])
        points = points[:, engine.geometry.classify(points, [reactant]) > 0]
        count, copies = self.in_reactant.watched.shape[1], self.in_reactant.copies
        equilibrium = equilibrate(self.session, ensemble, count, None, points, copies)
        return replace(self._forward(equilibrium), skewing=mode)

    def _plain(self, reason: str) -> ForwardShooting:
        self._announce("none", reason)
        return self._forward(self.in_reactant)

    def _forward(self, equilibrium: EquilibriumSample) -> ForwardShooting:
        starts = GeneratedStarts.spaced(equilibrium, self.spacing, self.problem.schedule.steps)
        self.outcome.notes.append(starts.describe())
        self.outcome.warnings += equilibrium.warnings
        patience = self.layout.cap if self.table.trajectories else self.layout.cap // 100
        return ForwardShooting(
            self.problem, self.layout, starts, NO_SKEW, starts.steps_apart, patience=patience
        )

    def _announce(self, scheme: str, reason: str) -> None:
        meaning = {
            "none": "Trajectories are not biased",
            "slow-mode": "Starting points are biased along the slow mode in position and momentum",
            "reactive-flux": "Trajectories are shot both ways from the dividing surface",
            "onsager-machlup": "Trajectories are pushed along the coordinate, and reweighted",
        }
        self.outcome.results["scheme"] = Estimate(scheme)
        self.outcome.notes.append(f'{meaning[scheme]} ("{scheme}"), since {reason}.')

    def _describe(self, found: ReactionCoordinate) -> None:
        profile, system = found.profile, self.session.engine.system
        colvar, unit = profile.colvar, system.unit("kJ/mol")
        tops = " and ".join(
            f"{top.height:.1f} kT at {in_words(colvar, top.place)}" for top in profile.channels
        )
        self.outcome.notes.append(
            f"The slow coordinate is {colvar.name}, since {found.reason}. A short trial run finds "
            f"a barrier of {tops}."
            + f" The barrier in the other direction round its period is over {HEADROOM:g} kT "
            "higher, and is left out." * (len(profile.channels) < len(profile.tops))
        )
        places = colvar.difference(profile.grid, 0.0)
        order = np.argsort(places)
        surfaces = colvar.difference(np.array([[top.place] for top in profile.channels]), 0.0)
        self.outcome.results |= {
            "coordinate": per_colvar(places[order, None], None, [colvar]),
            "profile": Estimate(system.kT * profile.levelled()[order], None, unit),
            "surfaces": per_colvar(surfaces, None, [colvar]),
        }
