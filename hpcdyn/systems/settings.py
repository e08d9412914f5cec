"""The [system] table, which takes one of four forms."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo

from hpcdyn.errors import InputError, suggest
from hpcdyn.io.boxes import box_of
from hpcdyn.schema.fields import (
    Context,
    Energy,
    File,
    Folder,
    Length,
    Number,
    OneOrMore,
    Positive,
    Table,
    choice,
    dimensioned,
    locate,
    numbers,
    whole,
)
from hpcdyn.schema.units import GAS_CONSTANT
from hpcdyn.schema.validation import keys_of, refuse_unknown, validate
from hpcdyn.systems.preparation.settings import Prepare

EngineName = Literal["auto", "lanes", "openmm"]
ModelName = Literal["coupled-double-well", "three-hole", "mueller-brown"]
GoName = Literal["double-basin-go"]
SolventName = Literal["vacuum", "obc2", "obc1", "hct", "gbn", "gbn2", "explicit"]
ConstraintsName = Literal["none", "hbonds"]
PrecisionName = Literal["single", "double"]
PlatformName = Literal["auto", "CUDA", "HIP", "OpenCL", "CPU", "Reference"]


class Reduced(Table):
    beta: Positive
    """This is 1 / kT, in the model's own unit of energy."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """These are the values of the potential's parameters, by name."""
    masses: dict[str, Positive] = Field(default_factory=dict)
    """These are the masses of the coordinates, by name. Each is 1 unless it is given."""
    minimize: bool = False
    """If true, the system descends to the nearest minimum before the job starts."""
    engine: Annotated[EngineName, choice(EngineName)] = "auto"
    """A model always runs on the lanes engine, so `"openmm"` is refused."""


class NamedModel(Reduced):
    model: Annotated[ModelName, choice(ModelName)]
    """This names one of the built-in potentials."""
    start: dict[str, Number] = Field(default_factory=dict)
    """These starting values, by coordinate, replace the model's own."""


class TypedModel(Reduced):
    potential: str
    """This formula gives the potential energy in terms of the coordinates and the parameters."""
    start: dict[str, Number]
    """This table names the coordinates and gives their starting values."""


class Molecular(Table):
    temperature: Annotated[float, dimensioned("K")]
    """This is the temperature of the thermostat and of all averages, such as `"300 K"`."""
    minimize: bool = False
    """If true, the energy is minimised before the job starts."""
    engine: Annotated[EngineName, choice(EngineName)] = "auto"
    """This chooses the code that runs the dynamics. `"auto"` takes the lanes engine wherever it
    covers every term of the force field, and OpenMM otherwise."""
    precision: Annotated[PrecisionName, choice(PrecisionName)] = "single"
    """This is the floating-point precision of the forces. Sums, work and weights are always in
    double precision."""
    platform: Annotated[PlatformName, choice(PlatformName)] = "auto"
    """This is the platform that the OpenMM engine uses. It has no effect on the lanes engine."""

    @property
    def kT(self) -> float:
        return GAS_CONSTANT * self.temperature

    def platform_note(self, needs_openmm: str) -> tuple[str, ...]:
        if self.platform == "auto" or self.engine == "openmm" or needs_openmm:
            return ()
        return ('system.platform counts only on the OpenMM engine, which engine = "openmm" picks.',)


class SystemText(str):
    """An OpenMM System that was passed from Python, serialized."""


def _file_or_system(written: Any, info: ValidationInfo) -> Any:
    assert isinstance(info.context, Context)
    return written if isinstance(written, SystemText) else locate(written, info.context)


def _file_or_array(written: Any, info: ValidationInfo) -> Any:
    assert isinstance(info.context, Context)
    if not isinstance(written, list):
        return locate(written, info.context)
    positions = numbers(written, "nm")
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise ValueError("should have three values for each atom.")
    return positions


def _box(written: Any) -> Any:
    if not isinstance(written, list) or len(written) not in (3, 6):
        raise ValueError(
            'should be three lengths, such as ["5 nm", "5 nm", "6 nm"], or those and three angles.'
        )
    lengths = numbers(written[:3], "nm", sign="positive")
    angles = numbers(written[3:] or ["90 deg"] * 3, "rad", sign="positive")
    if lengths.ndim != 1 or angles.ndim != 1 or angles.max() >= np.pi:
        raise ValueError("should be a flat list, with angles under 180 degrees.")
    return box_of(lengths, angles)


def _force_field(written: Any, info: ValidationInfo) -> Any:
    """A file of the user's, or else the name of one that OpenMM ships."""
    assert isinstance(info.context, Context)
    try:
        return locate(written, info.context)
    except ValueError:
        if isinstance(written, str) and written.endswith(".xml"):
            return written
        raise


class ForceFieldFiles(Molecular):
    topology: Annotated[Any, PlainValidator(_file_or_system)]
    """This is an Amber prmtop, a CHARMM psf, a GROMACS top, a PDB or mmCIF file, or a serialized
    OpenMM System. From Python it may also be the System itself. Type: path."""
    positions: Annotated[Any, PlainValidator(_file_or_array)] = None
    """These are the starting positions, as a file or as a list of values with units. A PDB or mmCIF
    topology has its own. Type: path or list."""
    forcefield: Annotated[list[Annotated[Any, PlainValidator(_force_field)]], OneOrMore] = []
    """These files hold the parameters for a PDB, mmCIF or psf topology. They are OpenMM XML files,
    your own or those that OpenMM ships; or CHARMM's parameter and topology files, or a list of them
    such as `toppar.str`. Type: list: path or name."""
    prepare: Prepare = None
    """With `true` or a table, a raw PDB or mmCIF `topology` is first repaired and given hydrogens,
    as by `hpcdyn prepare`. Type: boolean or table."""
    include: Annotated[list[Folder], OneOrMore] = []
    """These folders are searched for the files that a GROMACS topology includes, before `$GMXLIB`
    and an installed GROMACS."""
    defines: Annotated[list[str], OneOrMore] = []
    """These macros are defined for a GROMACS topology, as in `["POSRES", "POSRES_FC=500"]`."""
    solvent: Annotated[SolventName | None, choice(SolventName)] = None
    """This chooses vacuum, a generalized Born model or explicit solvent. The default is explicit if
    there is a box that a solvent [fills](structures.md#whether-a-system-is-periodic), and otherwise
    what the force field has."""
    box: Annotated[Any, PlainValidator(_box)] = None
    """This gives the periodic box as three lengths, or as those and the angles alpha, beta and
    gamma. It makes the system periodic, and replaces any box in the files. Type: list: lengths and
    angles."""
    salt: Annotated[float, dimensioned("mol/L", "M", sign="not negative")] | None = None
    """This is the concentration of a 1:1 salt, such as `"0.15 M"`, in an [implicit
    solvent](implicit-solvent.md). By default there is none, unless a System has some. Type:
    concentration."""
    surface_term: bool | None = None
    """If false, an implicit solvent has no ACE surface term. By default it has one, unless a System
    leaves it out."""
    cutoff: Length | None = None
    """This is the cutoff of the pair forces in [explicit solvent](explicit-water.md), 1 nm by
    default. Other solvents have no cutoff."""
    constraints: Annotated[ConstraintsName, choice(ConstraintsName)] = "none"
    """`"hbonds"` fixes the lengths of bonds to hydrogen, which allows 2 fs steps. Water is rigid in
    either case, unless its topology makes it flexible."""
    hydrogen_mass: Annotated[float, dimensioned("amu")] | None = None
    """Each hydrogen gets this mass, and the difference is taken from the atom that it is bonded to.
    With constraints, `"3 amu"` allows 4 fs steps, and changes the fastest motions."""


class GoParameters(Table):
    offset: Energy = 0.0
    """This energy is added to the second basin."""
    mixing: Annotated[float, dimensioned("kJ/mol")] | None = None
    """This energy sets how smoothly the two basins join. By default it is 0.15 of the smaller of
    the energies that each structure has in the other's potential. A larger one lowers the barrier,
    until the warning `merged-basins` appears."""
    epsilon: Annotated[float, dimensioned("kJ/mol")] = 3.0
    """This is the depth of a native contact, and the scale of every other term."""
    cutoff: Length = 0.45
    """Two residues are in contact if two of their heavy atoms are closer than this. If a file has
    C-alpha atoms alone, the default is 0.8 nm between those."""


class GoModel(Molecular):
    model: Annotated[GoName, choice(GoName)]
    """This selects the Go model with two basins and one bead for each residue."""
    structures: tuple[File, File]
    """These two structure files are the minima of the two basins."""
    chains: tuple[str, str] | None = None
    """These name the chain to take from each structure. By default the two most alike are taken."""
    basin: Annotated[int, whole(1, 2)] = 1
    """The system starts in the structure with this number."""
    parameters: GoParameters = GoParameters.model_construct()
    """This table sets the model's energies and the reach of its contacts."""


class Conditions(Table):
    """For a job on data alone."""

    beta: Positive | None = None
    """This is 1 / kT for data in reduced units, whose values then stay as they are written."""
    temperature: Annotated[float, dimensioned("K")] | None = None
    """This is the temperature of data with physical units. Give it in place of `beta`."""

    @property
    def kT(self) -> float:
        return 1 / self.beta if self.beta else GAS_CONSTANT * (self.temperature or 0)


def read_conditions(written: Any, folder: Path) -> tuple[Conditions, Context]:
    if (
        not isinstance(written, Mapping)
        or len(written) != 1
        or written.keys() & {"model", "potential", "topology"}
    ):
        raise InputError(
            'with [data], [system] holds one key alone: a temperature, such as "300 K", or beta.'
        )
    context = Context("beta" not in written, folder)
    return validate(Conditions, written, "system", context), context


SystemTable = NamedModel | TypedModel | ForceFieldFiles | GoModel
_FORMS = (NamedModel, TypedModel, ForceFieldFiles, GoModel)


def form_of(written: Any) -> type[SystemTable]:
    """Which kind of system a table describes. It decides whether the job has units."""
    if not isinstance(written, Mapping):
        raise InputError("[system] is missing. `hpcdyn example` lists jobs to start from.")
    refuse_unknown(written, dict.fromkeys(key for f in _FORMS for key in keys_of(f)), "system")
    given = [key for key in ("model", "potential", "topology") if key in written]
    if len(given) != 1:
        found = f"has both {given[0]} and {given[1]}" if given else "names nothing to simulate"
        raise InputError(f"[system] {found}. Give one of model, potential and topology.")
    if given == ["model"]:
        try:
            name = choice(Literal[ModelName, GoName]).func(written["model"])  # type: ignore[call-arg]
        except ValueError as error:
            raise InputError(f'system.model = "{written["model"]}" {error}') from None
        return GoModel if name == "double-basin-go" else NamedModel
    return TypedModel if given == ["potential"] else ForceFieldFiles


def read_system(written: Mapping[str, Any], context: Context) -> SystemTable:
    form = form_of(written)
    for key in written:
        if key not in keys_of(form):
            advice = {
                "beta": 'A molecule takes a temperature, such as "300 K".',
                "temperature": "A model is in reduced units: give beta, a plain number.",
            }.get(key, suggest("", keys_of(form)))
            raise InputError(f"system.{key} does not apply to this kind of system. {advice}")
    return validate(form, written, "system", context)
