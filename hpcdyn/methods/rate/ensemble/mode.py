"""[rate] with no duration: both rates, from a weighted ensemble that learns its own cells."""

from hpcdyn.engines import Setup
from hpcdyn.methods.rate.ensemble.conclusion import conclude, rates_so_far
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.epochs import run_epoch
from hpcdyn.methods.rate.ensemble.plan import EnsemblePlan
from hpcdyn.methods.rate.ensemble.population import Tally, grouped
from hpcdyn.methods.rate.ensemble.schedule import FEWEST_ROUNDS, next_plan
from hpcdyn.methods.rate.modes import Mode
from hpcdyn.methods.rate.settings import RateTable
from hpcdyn.results import Outcome
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import Blocks, StepRange


class WeightedEnsemble(Mode):
    """Independent populations of weighted walkers, each labelled by the state that it was last in.

        rate = weight whose label turns from A to B, per time / weight labelled A

    in the steady state, and likewise back (Huber and Kim 1996; Suarez et al. 2014). Splitting and
    merging keep walkers on the barrier, and leave every average as it was. The walkers first
    explore, and then the cells are fitted to the committor, while weights are reset to their steady
    values. Resetting biases a measurement, so then all is frozen, and the rates come from the
    summed weights that move between cells afterwards.
    """

    description = "a job with no rate.duration"
    accepts = (
        *("precision", "steps", "coordinate", "features"),
        *("populations", "walkers", "resampling", "resampling_interval"),
    )

    def __init__(self, table: RateTable, setup: Setup) -> None:
        super().__init__(table, setup)
        self.design = Design.of(table, self.states, setup)

    def step_range(self) -> StepRange:
        design = self.design
        fewest = min(FEWEST_ROUNDS * design.steps_of_round(design.shortest), design.cap)
        return StepRange(fewest, design.cap, "set a lower rate.steps, or a looser rate.precision")

    def parallel_blocks(self) -> Blocks:
        return Blocks(self.design.populations, "rate.populations")

    def run(self, session: Session) -> Outcome:
        design, driver, setup = self.design, session.driver, session.engine.setup
        session = session.with_colvars(*design.added) if design.added else session
        driver.stages.plan("Exploring", "Learning", "Measuring")
        stages, outcomes = [""], list[Outcome]()
        biased: list[Session] = []  # with the colvars of the bias, whose axes never change
        whole: list[EnsemblePlan] = []  # the root's next plan; the others get only its outline

        def decide(plan: EnsemblePlan, tallies: list[Tally]) -> EnsemblePlan | Outcome:
            done = plan.after(design, tallies)
            if following := next_plan(design, done, tallies):
                whole.append(following)
                return following.outline
            return conclude(session, design, done, tallies)

        def advance(plan: EnsemblePlan) -> EnsemblePlan | None:
            if plan.stage != stages[-1]:
                stages.append(plan.stage)
                driver.stages.begin(plan.stage)
            session.set_interim_estimate(lambda _: rates_so_far(plan, setup))
            if (flooding := plan.epoch.flooding) and not biased:
                biased.append(session.with_colvars(*flooding.added_colvars(design.features)))
            own = biased[0] if flooding else session
            tallies = driver.reduce(
                "rate.epoch",
                design.populations,
                lambda number: [run_epoch(own, design, plan.epoch, number)],
                grouped,
                label=f"Epoch {plan.epochs + 1}",
                steps=plan.epoch.rounds * design.steps_of_round(plan.epoch.steps),
                stateful=True,
                to_all=False,
            )
            answer = driver.on_root(lambda: decide(plan, tallies))
            if isinstance(answer, EnsemblePlan):
                return whole.pop() if whole else answer
            outcomes.append(answer)
            return None

        driver.loop("rate.ensemble", EnsemblePlan.first(design), advance)
        return outcomes[0]
