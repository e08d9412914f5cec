"""Validates a job, and reports its starting point and its cost."""

import time
from collections.abc import Iterable
from pathlib import Path

from threadpoolctl import threadpool_limits

from hpcdyn import kernels
from hpcdyn.engines import Engine, capabilities_of, start_engine
from hpcdyn.errors import InputError, RunError
from hpcdyn.job.document import JobSource, read_document
from hpcdyn.job.planning import Plan, make_plan
from hpcdyn.job.running import describe_run
from hpcdyn.results import Diagnostic, Estimate, Outcome, Result, per_colvar
from hpcdyn.sampling.sizing import Blocks
from hpcdyn.sampling.volume import FEWEST_STEPS
from hpcdyn.schema.units import ratio
from hpcdyn.systems.recorded import DataSource
from hpcdyn.systems.system import Model

_TRIAL = 0.1  # seconds of dynamics that are timed
_FEWEST, _LONGEST = 50, 1.0  # steps that are timed, unless fewer already take so many seconds


def check(job: JobSource, changes: Iterable[str] = ()) -> Result:
    with threadpool_limits(1):
        document = read_document(job, changes)
        output = Path(Path(document.name).stem + ".h5")  # where `hpcdyn run` writes by default
        plan = make_plan(document, kernels.preferred(), to_run=False, output=output)
        setup, started = plan.setup, time.perf_counter()
        engine, system = start_engine(setup), setup.system
        if isinstance(system, DataSource):
            return _check_data(system, plan.method.check(engine) if plan.method else Outcome())
        point = system.copies(1)
        energies, forces = engine.evaluate(point)
        values = engine.geometry.measure(point, range(len(setup.colvars)))[:, 0]
        force_unit = ratio(system.unit("kJ/mol"), system.unit("nm"))
        results = {
            "energy": Estimate(float(energies[0]), None, system.unit("kJ/mol")),
            "forces": Estimate(forces[:, 0], None, "", system.coordinates)
            if isinstance(system, Model)
            else Estimate(forces.reshape(-1, 3), None, force_unit),
            "colvars": per_colvar(values, None, setup.colvars),
        }
        notes, warnings, steps = list(setup.notes), list(setup.warnings), 0
        if setup.states:
            inside = [
                name for name, s in setup.states.items() if engine.geometry.classify(point, [s])[0]
            ]
            notes.append(f"The starting point is in {' and '.join(inside) or 'no state'}.")
        if plan.fixes_volume:
            notes.append(
                "This method works at constant volume, so the run will first equilibrate at the "
                "pressure, and then fix the volume."
            )
        if setup.given_dynamics:
            try:
                steps, per_step = _time_steps(engine)
            except RunError as error:
                warnings.append(Diagnostic("unstable", str(error)))
            else:
                cost = _cost(plan, per_step)
                results, notes = results | cost.results, notes + cost.notes
        if blocks := plan.method and plan.method.parallel_blocks(engine):
            results["useful_ranks"] = Estimate(None if blocks.grows else blocks.ranks)
            notes.append(describe_blocks(blocks))
    run = describe_run(setup, 1, steps, time.perf_counter() - started)
    return Result("check", results, tuple(warnings), tuple(notes), run, plan.tables)


def _cost(plan: Plan, per_step: float) -> Outcome:
    """Where trajectories run one at a time, even a pilot may take hours, so it is counted too."""
    method, is_costly = plan.method, not capabilities_of(plan.setup).batched
    before = FEWEST_STEPS * plan.fixes_volume
    expected = method.expected_steps() if method else None
    limits = method.step_range() if method and is_costly else None
    expected = expected and before + max(expected, limits.fewest if limits else 0)
    cost = Outcome({"seconds_per_step": Estimate(per_step, None, "s")})
    cost.results["expected_steps"] = Estimate(expected and int(expected))
    cost.results["expected_core_seconds"] = (
        Estimate(expected * per_step, None, "s") if expected else Estimate(expected)
    )
    if is_costly:
        pace = _core_time(1000 / plan.setup.dynamics.timestep * per_step)
        cost.notes.append(f"A nanosecond of one trajectory takes about {pace}.")
    if limits:
        fewest, most = ((before + steps) * per_step for steps in limits[:2])
        cost.results["fewest_core_seconds"] = Estimate(fewest, None, "s")
        cost.results["most_core_seconds"] = Estimate(most, None, "s")
        if most > 1.2 * fewest:
            cost.notes.append(
                f"The run chooses its own length, from about {_core_time(fewest)} to about "
                f"{_core_time(most)}. To shorten it, {limits.advice}."
            )
    if not method:
        cost.notes.append("The job has no method table, so it has no cost yet.")
    return cost


def _core_time(seconds: float) -> str:
    units = ("hours", 3600), ("minutes", 60)
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{float(f'{seconds / size:.2g}'):,g} core-{name}"


def useful_ranks(job: JobSource, changes: Iterable[str]) -> Blocks | None:
    """None if that cannot be told quickly, as before a structure is prepared or an input exists."""
    document = read_document(job, changes)
    system = document.tables.get("system")
    if isinstance(system, dict) and system.get("prepare"):
        return None
    try:
        plan = make_plan(document, kernels.preferred(), to_run=False)
        return plan.method.parallel_blocks(start_engine(plan.setup)) if plan.method else None
    except (InputError, RunError):
        return None


def describe_blocks(blocks: Blocks) -> str:
    if blocks.grows:
        return (
            f"The job starts with work for {blocks.ranks:,} ranks, and keeps more busy as it grows "
            "towards its precision."
        )
    ranks = f"about {blocks.ranks:,} ranks" if blocks.ranks > 1 else "only one rank"
    return f"The job can keep {ranks} busy." + f" To use more, raise {blocks.key}." * bool(
        blocks.key
    )


def _check_data(system: DataSource, method: Outcome) -> Result:
    """Reads every file, for the columns that data.columns names."""
    if system.data.topology:  # planning has counted the frames
        return Result("check", {"files": Estimate(len(system.data.file))})
    rows, runs, notes, warnings = 0, 0, [], []
    for _, series in system.read(range(len(system.data.columns))):
        rows, runs = rows + series.rows, runs + len(series.runs)
        notes += series.notes
        warnings += series.warnings
    counts = {"files": len(system.data.file), "runs": runs, "rows": rows}
    results = {name: Estimate(count) for name, count in counts.items()}
    notes += [note for note in method.notes if note not in notes]
    warnings += [warning for warning in method.warnings if warning not in warnings]
    return Result("check", results | method.results, tuple(warnings), tuple(notes))


def _time_steps(engine: Engine) -> tuple[int, float]:
    """The trajectory-steps of a short trial, and the seconds that each took."""
    start = engine.geometry.constrained(engine.system.copies(engine.width))
    walkers = engine.walkers(start, engine.setup.stream("check"), 0)
    engine.run(walkers, 0)

    # The processor's time leaves out other users of a login node, but would leave out a GPU too.
    clock = time.process_time if engine.setup.engine_name == "lanes" else time.perf_counter

    def seconds_of(steps: int) -> float:
        started = clock()
        engine.run(walkers, steps)
        return clock() - started

    # In a large system, starting a run costs several steps, and so do pair lists and barostats.
    starting, steps = seconds_of(0), 2
    while (seconds := seconds_of(steps)) < _TRIAL or (steps < _FEWEST and seconds < _LONGEST):
        steps *= 3
    return walkers.step * len(walkers), max(seconds - starting, seconds / 2) / (
        steps * len(walkers)
    )
