"""Validates a document, and builds from it all that a run needs. This happens on the root."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpcdyn.colvars.building import build_colvars
from hpcdyn.colvars.settings import read_colvars
from hpcdyn.colvars.states import build_states
from hpcdyn.engines import Setup, start_engine
from hpcdyn.engines.dynamics import DynamicsTable, build_dynamics, unused_keys
from hpcdyn.engines.minimize import check_start, minimised
from hpcdyn.engines.selection import choose_engine
from hpcdyn.errors import InputError, about
from hpcdyn.job.document import Document
from hpcdyn.methods import METHODS, find_method
from hpcdyn.methods.base import Method
from hpcdyn.schema.aliases import in_the_words_of, with_main_names
from hpcdyn.schema.fields import Context, integer, keyed
from hpcdyn.schema.validation import refuse_unknown, validate
from hpcdyn.systems import build_system
from hpcdyn.systems.preparation.molecules import build_prepared
from hpcdyn.systems.preparation.prepared import Prepared, beside
from hpcdyn.systems.recorded import DataTable, build_data_source
from hpcdyn.systems.settings import (
    ForceFieldFiles,
    Molecular,
    form_of,
    read_conditions,
    read_system,
)

SHARED_TABLES = ("seed", "system", "dynamics", "colvars", "states", "data")
DEFAULT_SEED = 0
_DYNAMICS_UNUSED = (
    "[dynamics] has no effect on a job on [data]. The time between rows is read from the files, "
    "or from data.timestep."
)


@dataclass(frozen=True)
class Plan:
    """A job with no method table has no ``method``, and can be checked but not run."""

    name: str  # of the job, for messages
    tables: dict[str, Any]
    setup: Setup
    method_name: str
    method: Method | None
    files: tuple[Path, ...]  # that the job names
    prepared: Prepared | None = None  # the structure, if the job has system.prepare
    method_table: Any = None

    @property
    def fixes_volume(self) -> bool:
        """Whether the job has a pressure that its method cannot work at."""
        dynamics, method = self.setup.given_dynamics, self.method
        has_pressure = dynamics is not None and dynamics.pressure is not None
        return has_pressure and method is not None and not method.holds_pressure(self.setup)

    def with_setup(self, setup: Setup) -> "Plan":
        with about(self.name), in_the_words_of(self.tables):
            method = method_of(self.method_name)(self.method_table, setup)
        return replace(self, setup=setup, method=method)


def method_tables() -> list[str]:
    return [*METHODS, "study"]


def method_of(name: str) -> type[Method]:
    """The class for one of those tables. A study lies above the methods, whose jobs it writes."""
    if name != "study":
        return find_method(name)
    from hpcdyn.job.study.method import Study

    return Study


def make_plan(
    document: Document,
    instruction_set: str,
    revision: int | None = None,
    engine: str = "",
    *,
    to_run: bool = True,
    output: Path | None = None,
) -> Plan:
    """``revision``, which is the method's, and ``engine`` are a resumed checkpoint's.

    A prepared structure that an earlier run of the job left beside ``output`` is used again.
    """
    with about(document.name), in_the_words_of(document.tables):
        return _make_plan(document, instruction_set, revision, engine, to_run, output)


def _make_plan(
    document: Document,
    instruction_set: str,
    revision: int | None,
    engine: str,
    to_run: bool,
    output: Path | None,
) -> Plan:
    written = with_main_names(document.tables)
    refuse_unknown(written, [*SHARED_TABLES, *method_tables()])
    names = [name for name in method_tables() if name in written]
    if len(names) > 1 or (to_run and not names):
        found = f"both [{names[0]}] and [{names[1]}]" if names else "no method"
        choices = ", ".join(f"[{name}]" for name in method_tables())
        raise InputError(f"the job has {found}. Give one of {choices}.")

    name = names[0] if names else ""
    kind = method_of(name) if name else None

    # Every table is validated before any file is read, so that a slip is reported at once.
    system_table, given = None, written.get("system")
    is_bare = isinstance(given, dict) and given.keys() <= {"beta", "temperature"}
    if kind and kind.reads_data and is_bare and "dynamics" not in written:
        written.setdefault("data", {})  # with nothing to simulate, the job can only be on data
    if "data" in written:
        conditions, context = read_conditions(written.get("system"), document.folder)
        context = replace(context, is_sealed=document.is_sealed)
        data = (kind or Method).data_with_defaults(written["data"], written.get(name), context)
        data_table = validate(DataTable, data, "data", context)
    else:
        is_molecular = issubclass(form_of(written.get("system")), Molecular)
        context = Context(is_molecular, document.folder, is_sealed=document.is_sealed)
        system_table = read_system(written["system"], context)
    seed = keyed("seed", written.get("seed", DEFAULT_SEED), lambda v: integer(v, 0, 2**63 - 1))
    dynamics_table = None
    if "dynamics" in written and system_table:
        dynamics_table = validate(DynamicsTable, written["dynamics"], "dynamics", context)
    colvar_tables = read_colvars(written.get("colvars", {}), context)
    if kind and not system_table and not kind.reads_data:
        raise InputError(f"[{name}] runs a system, and takes no [data]. Remove one of the two.")
    if (revision or 0) > (latest := kind.revision if kind else 1):
        raise InputError("its checkpoint is from a later hpcdyn. Upgrade this one to resume it.")
    method_table = validate(kind.settings, written[name], name, context) if kind else None

    prepared = None
    if isinstance(system_table, ForceFieldFiles) and system_table.prepare:
        system, prepared = build_prepared(system_table, output and beside(output))
    elif system_table:
        system = build_system(system_table)
    else:
        system = build_data_source(data_table, conditions.kT, context.molecular)
    colvars = build_colvars(colvar_tables, system, written.get("colvars", {}))
    setup = Setup(
        system=system,
        colvars=colvars,
        states=build_states(written.get("states", {}), colvars),
        given_dynamics=build_dynamics(dynamics_table, system) if dynamics_table else None,
        seed=seed,
        instruction_set=instruction_set,
        revision=revision or latest,
        notes=(
            *system.notes,
            *colvars.notes,
            *(unused_keys(dynamics_table) if dynamics_table else ()),
            *[_DYNAMICS_UNUSED] * ("dynamics" in written and not system_table),
        ),
        warnings=(*system.warnings, *colvars.warnings),
    )
    if system_table:
        setup = choose_engine(setup, system_table, engine)
        setup = minimised(setup) if system_table.minimize else setup
        check_start(start_engine(setup))
    method = kind(method_table, setup) if kind else None
    if method:
        setup = replace(setup, warnings=tuple(dict.fromkeys((*setup.warnings, *method.doubts))))
    return Plan(
        document.name,
        document.tables,
        setup,
        name,
        method,
        tuple(dict.fromkeys(context.files)),
        prepared,
        method_table,
    )
