"""Second names of job keys. A job may use either name, and is stored as it was written."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from fnmatch import fnmatchcase
from typing import Any

from hpcdyn.errors import InputError

# For the tables that a pattern matches: each alias, and the key's main name.
ALIASES = {
    "rate": {"length": "run_length", "target_error": "precision"},
    "pull": {"by": "displacement"},
    "sample.restraints.*": {"by": "displacement"},
    "paths": {"longest": "max_length"},
    "committor": {"longest": "max_length"},
    "select": {"most": "max_colvars"},
    "diffusion": {"window": "max_lag", "target_error": "precision"},
    "pmf": {"target_error": "precision"},
    "kramers": {"window": "fit_energy"},
    "cld": {"target_error": "precision"},
    "study": {"target_error": "precision"},
}


def aliases_in(table: str) -> dict[str, str]:
    return next((names for pattern, names in ALIASES.items() if fnmatchcase(table, pattern)), {})


def synonyms_of(keys: Sequence[str]) -> list[str]:
    """The other name of the last of some nested keys, if it has one."""
    pairs = aliases_in(".".join(keys[:-1])).items()
    return [name for pair in pairs if keys[-1] in pair for name in pair if name != keys[-1]]


def with_main_names(tables: dict[str, Any]) -> dict[str, Any]:
    tables = deepcopy(tables)
    for name, table, alias, main in list(_used(tables)):
        if main in table:
            raise InputError(f"{name}.{alias} and {name}.{main} are the same key. Remove one.")
        table[main] = table.pop(alias)
    return tables


@contextmanager
def in_the_words_of(tables: Mapping[str, Any]) -> Iterator[None]:
    """Let an InputError name each key as the job does."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for name, table, alias, main in _used(tables):
            message = (
                message if main in table else message.replace(f"{name}.{main}", f"{name}.{alias}")
            )
        raise InputError(message) from None


def _used(table: Mapping[str, Any], name: str = "") -> Iterator[tuple[str, Any, str, str]]:
    for key, value in table.items():
        if main := aliases_in(name).get(key):
            yield name, table, key, main
        elif isinstance(value, dict):
            yield from _used(value, f"{name}.{key}".lstrip("."))
