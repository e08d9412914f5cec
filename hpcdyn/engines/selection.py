"""Chooses the engine for a setup, and says why."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcdyn.arrays import Floats
from hpcdyn.colvars.colvar import Colvar, Derived
from hpcdyn.engines.lanes.engine import LanesEngine
from hpcdyn.engines.setup import Setup
from hpcdyn.errors import InputError
from hpcdyn.formulas.compiler import NoCompiler, compiled
from hpcdyn.formulas.program import Program
from hpcdyn.results import Diagnostic
from hpcdyn.systems.settings import Molecular, SystemTable
from hpcdyn.systems.system import Model, Molecule
from hpcdyn.systems.terms import GeneralizedBorn

# Past this many atoms, `auto` takes a GPU if there is one. It is a judgement, not a measurement.
GPU_ATOMS = 300

AGREEMENT = 1e-6  # of the rms force, between the double-precision kernels and OpenMM
MESH_AGREEMENT = 4e-3  # the same in a periodic box, where OpenMM's own error is up to 1e-3
TYPICAL_FORCE = 300.0  # kJ/mol/nm, the least rms force that the latter is a share of

# Past this, OpenMM takes too long over a CustomGBForce to compare its forces with the kernels'.
# Its expressions and tables have been compared in any case.
MAX_CUSTOM_BORN_ATOMS = 600


def choose_engine(setup: Setup, table: SystemTable, begun_on: str = "") -> Setup:
    """A resumed run stays on the engine that it was ``begun_on``, since its blocks depend on it."""
    if isinstance(table, Molecular):
        return _for_molecule(replace(setup, precision=table.precision), table, begun_on)
    if table.engine == "openmm":
        raise InputError('system.engine = "openmm" needs a molecule. Remove it.')
    return _with_compiled_formulas(setup)


def _for_molecule(setup: Setup, table: Molecular, begun_on: str) -> Setup:
    from hpcdyn.engines.openmm import platforms

    molecule = setup.system
    assert isinstance(molecule, Molecule)
    atoms = len(molecule.atoms)
    obstacle = "" if table.engine == "openmm" else molecule.needs_openmm or _disagreement(setup)
    if obstacle and table.engine == "lanes":
        raise InputError(
            f'system.engine = "lanes" cannot run a system with {obstacle}. Use "auto" or "openmm".'
        )
    diffusion = setup.given_dynamics.diffusion if setup.given_dynamics else None
    coupled = diffusion is not None and diffusion.ndim == 2
    if table.engine == "lanes":
        return _on_lanes(setup, table, "The engine is lanes, as the job asks.")
    if table.engine == "openmm":
        reason = "as the job asks"
    elif obstacle:
        reason = f"since the lanes kernels do not cover a system with {obstacle}"
    elif (
        atoms > GPU_ATOMS
        and not coupled
        and begun_on != "lanes"
        and platforms.choose_platform(table.platform, atoms) in platforms.GPU_PLATFORMS
    ):
        reason = f"since a GPU is at hand for these {atoms} atoms"
    elif begun_on == "openmm":
        reason = "on which the resumed run began"
    else:
        reason = f"they cover every term, and are faster than OpenMM for {atoms} atoms"
        return _on_lanes(
            setup, table, f"The job runs on the lanes engine, hpcdyn's own kernels: {reason}."
        )
    if coupled:
        raise InputError(
            "dynamics.diffusion is a full tensor, which the OpenMM engine cannot use. "
            "Give one value for each atom."
        )
    platform = platforms.choose_platform(table.platform, atoms, table.precision)
    chosen = replace(
        setup, engine_name="openmm", platform=platform, system=replace(molecule, terms=())
    )
    note = f"The engine is OpenMM, on its {platform} platform, {reason}."
    return _noted(chosen, *_platform_notes(table, platform, atoms), note)


def _on_lanes(setup: Setup, table: Molecular, note: str) -> Setup:
    if table.platform == "auto":
        return _noted(setup, note)
    unused = (
        f'system.platform = "{table.platform}" has no effect on the lanes engine. '
        'To run on that platform, set system.engine = "openmm".'
    )
    return _noted(setup, unused, note)


def _platform_notes(table: Molecular, platform: str, atoms: int) -> Iterator[str]:
    """On each setting that the platform cannot follow, or follows at a cost."""
    from hpcdyn.engines.openmm.platforms import choose_platform

    if table.precision == "double" and platform == "CPU":
        yield (
            'system.precision = "double" has no effect on OpenMM\'s CPU platform, whose forces '
            'are single. For double precision, remove system.platform or set it to "Reference".'
        )
    elif platform != choose_platform(table.platform, atoms):
        yield (
            'system.precision = "double" needs OpenMM\'s Reference platform, which is much slower '
            "than its CPU platform. Remove the key if single precision will do."
        )
    asks_single = "precision" in table.model_fields_set and table.precision == "single"
    if asks_single and platform == "Reference":
        yield (
            'system.precision = "single" has no effect on OpenMM\'s Reference platform, whose '
            "forces are double."
        )
    threads = os.environ.get("OPENMM_CPU_THREADS", "1")
    if platform == "CPU" and threads != "1":
        yield (
            f"OPENMM_CPU_THREADS={threads} applies to PME's grid alone, and a rank does all else "
            "on one thread. To use more cores, unset it and run more ranks."
        )


def _disagreement(setup: Setup) -> str:
    """The last guard against a dropped term: both engines' forces near the starting point."""
    from hpcdyn.engines.openmm.engine import OpenMMEngine
    from hpcdyn.systems.translation.born import without_born_forces

    molecule = setup.system
    assert isinstance(molecule, Molecule)
    if molecule.box is not None:
        return _disagreement_in_box(setup)
    if len(molecule.atoms) > MAX_CUSTOM_BORN_ATOMS and "CustomGBForce" in molecule.serialized:
        terms = tuple(term for term in molecule.terms if not isinstance(term, GeneralizedBorn))
        serialized = without_born_forces(molecule.serialized)
        setup = replace(setup, system=replace(molecule, terms=terms, serialized=serialized))
    positions = _near_start(setup)
    exact = replace(setup, precision="double", platform="Reference")
    ours, theirs = (kind(exact).evaluate(positions)[1] for kind in (LanesEngine, OpenMMEngine))
    if np.linalg.norm(ours - theirs) > AGREEMENT * np.linalg.norm(theirs):
        return "forces that they do not reproduce"
    return ""


def _disagreement_in_box(setup: Setup) -> str:
    """This tries the very kernels that will run, since both engines' meshes have errors anyway."""
    from hpcdyn.engines.openmm.engine import OpenMMEngine
    from hpcdyn.engines.openmm.platforms import installed
    from hpcdyn.engines.periodic.engine import PeriodicEngine

    positions = _near_start(setup)
    on_cpu = replace(setup, platform="CPU" if "CPU" in installed() else "Reference")
    ours = PeriodicEngine(setup).evaluate(positions)[1]
    theirs = OpenMMEngine(on_cpu).evaluate(positions)[1]
    moves = setup.system.masses > 0
    gap, size = (np.sqrt(np.mean(forces[moves] ** 2)) for forces in (ours - theirs, theirs))
    if np.isfinite(size) and not gap <= MESH_AGREEMENT * max(size, TYPICAL_FORCE):
        return "forces that they do not reproduce"
    return ""


def _near_start(setup: Setup) -> Floats:
    jolt = np.random.default_rng(0).normal(0, 0.002, (setup.system.size, 1))  # nm
    return setup.system.copies(1) + jolt


def _with_compiled_formulas(setup: Setup) -> Setup:
    model = setup.system
    assert isinstance(model, Model)

    def compile_colvar(colvar: Colvar) -> Colvar:
        if not isinstance(form := colvar.definition, Derived):
            return colvar
        program = compiled(form.program, setup.instruction_set)
        return replace(colvar, definition=replace(form, program=program))

    try:
        if isinstance(model.potential, Program):
            model = replace(
                model, potential=compiled(model.potential, setup.instruction_set, leaps=True)
            )
        colvars = replace(setup.colvars, members=tuple(map(compile_colvar, setup.colvars)))
    except NoCompiler as reason:
        message = (
            f"Formulas are interpreted, which is slower, because {reason}. The results are as "
            "good. For full speed, install a C compiler or name one in $CC."
        )
        return replace(setup, warnings=(*setup.warnings, Diagnostic("no-compiler", message)))
    return replace(setup, system=model, colvars=colvars)


def _noted(setup: Setup, *notes: str) -> Setup:
    return replace(setup, notes=(*setup.notes, *notes))
