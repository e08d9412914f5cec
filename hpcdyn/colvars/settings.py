"""The entries of [colvars]. The key that an entry has decides its kind."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, ValidationInfo

from hpcdyn.errors import InputError, about
from hpcdyn.formulas.parser import check_name
from hpcdyn.schema.fields import (
    Context,
    File,
    Length,
    Positive,
    Table,
    choice,
    locate,
    numbers,
    whole,
)
from hpcdyn.schema.units import display
from hpcdyn.schema.validation import keys_of, refuse_unknown, validate

Weighting = Literal["mass", "equal"]
PathMeasure = Literal["progress", "deviation"]
CommittorMeasure = Literal["committor", "logit", "progress"]
Selection = int | str | list[int]


def _selection(written: Any) -> Any:
    members = written if isinstance(written, list) and written else [written]
    if isinstance(written, str) or all(type(member) is int for member in members):
        return written
    raise ValueError('is not an atom number, a list of them, or a selection such as "name CA".')


def _one_or_two(written: Any) -> Any:
    if not isinstance(written, list) or all(type(member) is int for member in written):
        return [_selection(written)]
    if len(written) > 2:
        raise ValueError('should be one selection, such as "protein", or a list of two.')
    return [_selection(member) for member in written]


def _mode(written: Any, info: ValidationInfo) -> Any:
    assert isinstance(info.context, Context)
    return numbers(written) if isinstance(written, list) else locate(written, info.context)


def _sized(*counts: int) -> PlainValidator:
    def check(written: Any) -> Any:
        if not isinstance(written, list) or len(written) not in counts:
            raise ValueError(f"should list {' or '.join(map(str, counts))} atoms or groups.")
        return [_selection(member) for member in written]

    return PlainValidator(check)


Atoms = Annotated[Selection, PlainValidator(_selection)]


class ExpressionTable(Table):
    expression: str
    """The colvar is this formula of other colvars, whose values are in nm and rad. A bare string is
    short for this table."""
    unit: str | None = None
    """This is the unit of the value. By default it follows from the formula."""
    period: Any = None
    """This is the period of the value, or `false` for none. By default it follows from the formula.
    Type: value or `false`."""


class PathTable(Table):
    path: File
    """The colvar measures position relative to the path in this `[string]` result. The job must
    have that path's colvars, under the same names."""
    measure: Annotated[PathMeasure, choice(PathMeasure)] = "progress"
    """`"progress"` runs from 0 to 1 along the path. `"deviation"` is the squared distance from the
    path, over its squared length."""


class FittedCommittorTable(Table):
    committor: File
    """The colvar is the committor that was fitted in this result of `[rate]` with no `duration`.
    The job must have that job's colvars under the same names, apart from distances, angles and
    dihedrals of single atoms."""
    measure: Annotated[CommittorMeasure, choice(CommittorMeasure)] = "committor"
    """`"committor"` is q itself, which changes only on the barrier, and `"logit"` is ln(q / (1 -
    q)). `"progress"` has the same level sets, and runs evenly from 0 in one state to 1 in the
    other, so it is the one to bias."""


class MassWeighted(Table):
    weights: Annotated[Weighting, choice(Weighting)] = "mass"
    """This says how the atoms of a group are weighted in its centre."""


class DistanceTable(MassWeighted):
    distance: Annotated[list[Selection], _sized(2)]
    """The colvar is the distance between these two atoms or groups. Type: list: atom number or
    selection."""


class AngleTable(MassWeighted):
    angle: Annotated[list[Selection], _sized(3)]
    """The colvar is the angle at the second of these three atoms or groups. Type: list: atom number
    or selection."""


class DihedralTable(MassWeighted):
    dihedral: Annotated[list[Selection], _sized(4)]
    """The colvar is the dihedral angle of these four atoms or groups, from -180 to 180 degrees.
    Type: list: atom number or selection."""


class GyrationTable(MassWeighted):
    gyration: Atoms
    """The colvar is the radius of gyration of these atoms. Type: selection or atom numbers."""


class ContactsTable(Table):
    contacts: Annotated[list[Selection], _sized(1, 2)]
    """The colvar is a smooth count of the contacts between two selections, or within one. Type:
    list: selection."""
    radius: Length = 0.45
    """Each pair of atoms at a distance r adds 1 / (1 + (r / radius)^6) to the count."""
    cutoff: Length | None = None
    """Pairs further apart than this add nothing, and the others' terms are shifted and stretched to
    run from 1 to 0. Give it for a [coordination number](colvars.md#coordination-numbers) of a
    solvent."""


class NativeContactsTable(Table):
    native_contacts: Annotated[list[Selection], PlainValidator(_one_or_two)]
    """The contacts are those within this selection, or those between a list of two selections.
    Type: selection or list."""
    reference: File | None = None
    """This structure defines the contacts and their lengths. By default the starting one does."""
    cutoff: Length | None = None
    """Heavy atoms that are closer than this in the reference are a contact. The default is 0.45
    nm, or 0.8 nm if each residue has one selected atom. A Go model uses its own contacts."""
    separation: Annotated[int, whole(1, 10**6)] = 4
    """Two residues of one chain count only if they are at least this far apart in its sequence."""
    tolerance: Positive | None = None
    """A contact is half broken at this multiple of its native length. The default is 1.8, or 1.2
    if each residue has one selected atom."""
    width: Length = 0.02
    """A contact switches off over this distance, which is the inverse of the usual beta."""


class FittedTable(Table):
    reference: File | None = None
    """The atoms are fitted to this structure, which by default is the starting one."""
    weights: Annotated[Weighting, choice(Weighting)] = "equal"
    """This says how the atoms are weighted in the fit."""


class RmsdTable(FittedTable):
    rmsd: Atoms
    """The colvar is the RMSD of these atoms from the reference, after they are fitted to it. Type:
    selection or atom numbers."""


class ProjectionTable(FittedTable):
    projection: Atoms
    """The colvar is the displacement of these atoms along a direction, after they are fitted to the
    reference. Type: selection or atom numbers."""
    mode: Annotated[Any, PlainValidator(_mode)] = None
    """This is the direction, as three numbers for each atom, or as a text or `.npy` file of them.
    Type: list or path."""
    toward: File | None = None
    """The direction points from the reference to this second structure. Give it in place of
    `mode`."""


KINDS: dict[str, type[Table]] = {
    "distance": DistanceTable,
    "angle": AngleTable,
    "dihedral": DihedralTable,
    "rmsd": RmsdTable,
    "gyration": GyrationTable,
    "contacts": ContactsTable,
    "native_contacts": NativeContactsTable,
    "projection": ProjectionTable,
    "path": PathTable,
    "committor": FittedCommittorTable,
    "expression": ExpressionTable,
}


def read_colvars(written: Any, context: Context) -> dict[str, Table]:
    if not isinstance(written, Mapping):
        raise InputError(f"colvars = {display(written)} should be a table.")
    return {name: _read_colvar(name, entry, context) for name, entry in written.items()}


def bare_definition(entry: Any) -> Any:
    """An entry of [colvars] as it was written, less what does not change a formula's meaning."""
    text = entry.get("expression") if isinstance(entry, dict) else entry
    return "".join(text.split()).replace("**", "^") if isinstance(text, str) else entry


def _read_colvar(name: str, entry: Any, context: Context) -> Table:
    key = f"colvars.{name}"
    with about("colvars"):
        check_name(name)
    if isinstance(entry, str):
        entry = {"expression": entry}
    if not isinstance(entry, Mapping):
        raise InputError(
            f"{key} = {display(entry)} should be an expression in quotes, or a table such as "
            "{ distance = [1, 2] }."
        )
    kinds = [kind for kind in KINDS if kind in entry]
    if len(kinds) != 1:
        refuse_unknown(entry, [*KINDS, *(k for kind in KINDS.values() for k in keys_of(kind))], key)
        raise InputError(f"{key} needs exactly one of: {', '.join(KINDS)}.")
    return validate(KINDS[kinds[0]], entry, key, context)
