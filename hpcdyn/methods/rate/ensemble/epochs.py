"""Takes one population through an epoch."""

from hpcdyn.estimators.flows import Flows
from hpcdyn.methods.rate.ensemble.design import Design
from hpcdyn.methods.rate.ensemble.population import Epoch, Population, Tally
from hpcdyn.methods.rate.ensemble.rounds import BiasedRounds, WeightedRounds
from hpcdyn.sampling.session import Session
from hpcdyn.sampling.sizing import steps_between_saves

_BUFFERED = 2**15  # walkers' rounds, after which they are summed


def run_epoch(session: Session, design: Design, epoch: Epoch, number: int) -> Tally:
    """Population ``number`` is a block of a stateful call."""
    driver, engine = session.driver, session.engine
    tally: Tally
    if restart := driver.restart():
        population, tally = restart
    else:
        population = driver.block_states.get(number) or Population.start(engine, design, number)
        tally = Tally(group=number * design.groups // design.populations)
        if epoch.reset is not None:
            population.reset(epoch.reset)
    driver.block_states[number] = population
    kind = BiasedRounds if epoch.flooding else WeightedRounds
    rounds = kind(engine, design, epoch, population, tally)
    work = epoch.steps * max(design.walkers // engine.width, 1)
    between_saves = max(8 * steps_between_saves(engine.setup) // work, 1)
    while tally.rounds < epoch.rounds:
        rounds.advance()
        if tally.rounds % max(_BUFFERED // design.walkers, 1) == 0:
            tally.flows = [Flows.total(tally.flows)] if tally.flows else []
        if tally.rounds % between_saves == 0:
            driver.save_restart((population, tally))
    rounds.finish()
    tally.condense()
    return tally
