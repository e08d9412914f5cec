"""Finds the volume at the job's pressure, for a method that then works at constant volume."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.colvar import Fitted, Gyration, Internal
from hpcdyn.engines import Engine, Restraint, Setup, Walkers
from hpcdyn.engines.barostat import volumes_of
from hpcdyn.engines.dynamics import BAR, EQUILIBRATING_BAROSTAT_STEPS
from hpcdyn.estimators.autocorrelation import correlation_time
from hpcdyn.parallel.records import BlockLayout
from hpcdyn.results import Diagnostic
from hpcdyn.sampling.checks import monitored_colvars
from hpcdyn.sampling.session import Session
from hpcdyn.systems.system import Molecule

MOVES = 100  # of the barostat, in a round
FEWEST_ROUNDS, MOST_ROUNDS = 10, 80
SETTLED = 15  # correlation times that the second half of the run should span
HOLDING_PERIOD = 200  # steps, of the springs that keep the solute as it starts
FEWEST_STEPS = FEWEST_ROUNDS * MOVES * EQUILIBRATING_BAROSTAT_STEPS


def with_fixed_volume(session: Session) -> Setup:
    """The setup with a new box and start, and with no pressure.

    One trajectory runs under the barostat until the second half of its volumes spans SETTLED
    correlation times, which a drifting volume never does. Its last structure is then scaled to
    their mean. Springs meanwhile hold the geometric colvars at their starting values, so that the
    method starts from the conformation that the user gave.
    """
    engine, driver = session.engine, session.driver
    setup, system = engine.setup, engine.system
    assert isinstance(system, Molecule)
    assert setup.dynamics.pressure is not None
    start = engine.geometry.constrained(system.copies(1))
    dynamics = setup.dynamics.thermostatted(system, 200).equilibrating(setup.dynamics.pressure)
    springs = _springs(engine, start, dynamics.timestep)
    walker = engine.walkers(start, setup.stream("volume"), 0)

    def work(before: Walkers, block: int) -> tuple[Walkers, list[float]]:
        after, volumes = before.take(np.array([0])), []
        for _ in range(MOVES):
            engine.run(after, dynamics.barostat_steps, dynamics=dynamics, biases=springs)
            volumes.append(float(volumes_of(after.boxes)[0]))  # type: ignore[arg-type]
        return after, volumes

    history: list[float] = []
    for rounds in range(1, MOST_ROUNDS + 1):
        ((walker, volumes),) = driver.gather(
            "volume",
            1,
            partial(work, walker),
            label="Equilibrating at constant pressure",
            steps=MOVES * dynamics.barostat_steps,
            layout=BlockLayout(rounds),
        )
        history += volumes
        recent = np.array(history[len(history) // 2 :])
        spans = len(recent) / correlation_time(recent[:, None])
        if rounds >= FEWEST_ROUNDS and spans >= SETTLED:
            break

    assert walker.boxes is not None
    mean, error = recent.mean(), recent.std() * np.sqrt(2 / spans)
    factor = np.cbrt(mean / volumes_of(walker.boxes))
    positions = engine.barostat.scaled(walker.positions, factor)[:, 0]
    note = (
        f"This method works at constant volume. So the system first ran at "
        f"{setup.dynamics.pressure / BAR:g} bar for {walker.step * dynamics.timestep:.3g} ps, and "
        f"its volume was then fixed at the mean, {mean:.5g} +- {error:.2g} nm^3."
    )
    message = (
        f"The volume had not settled after {walker.step:,} steps at constant pressure. Run "
        "[sample] with positions = true for longer, and start from its last frame."
    )
    return replace(
        setup,
        system=replace(
            system, start=positions, box=factor * walker.boxes[..., 0], is_rescaled=True
        ),
        given_dynamics=replace(setup.dynamics, pressure=None),
        notes=(*setup.notes, note),
        warnings=(
            *setup.warnings,
            *[Diagnostic("not-equilibrated", message)] * int(spans < SETTLED),
        ),
    )


def _springs(engine: Engine, start: Floats, timestep: float) -> list[Restraint]:
    """Only on colvars whose gradients keep their size, so that no spring can turn stiff."""
    colvars, frequency = engine.setup.colvars, 2 * np.pi / (HOLDING_PERIOD * timestep)
    springs = []
    for number in monitored_colvars(engine.setup):
        if isinstance(colvars[number].definition, Internal | Gyration | Fitted):
            mobility = np.sum(engine.geometry.weighted_gradient(start, number) ** 2)
            value = engine.geometry.measure(start, [number]).item()
            is_singular = not colvars[number].period and abs(value) < 1e-3  # as an RMSD of zero is
            if mobility > 1e-8 and not is_singular:
                springs.append(Restraint(number, frequency**2 / mobility, value))
    return springs
