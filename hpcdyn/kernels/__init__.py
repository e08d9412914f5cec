"""Loads the compiled kernels for one instruction set."""

from __future__ import annotations

import os
import sys
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from hpcdyn.errors import InputError, RunError

if TYPE_CHECKING:
    from hpcdyn.kernels.collective import CollectiveKernels
    from hpcdyn.kernels.model import ModelKernels
    from hpcdyn.kernels.molecule import MoleculeKernels
    from hpcdyn.kernels.periodic import PeriodicKernels

Precision = Literal["single", "double"]

OVERRIDE = "HPCDYN_SIMD"
BUILT = Path(__file__).parent / "built"
HEADERS = BUILT / "include"

# As in CMakeLists.txt, slowest first.
TARGET_FLAGS = {
    "baseline": "",
    "avx2": "-mavx2 -mfma",
    "avx512": "-mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512",
}
MODEL_FLAGS = "-O2 -fno-math-errno -ffp-contract=fast -DREAL_BITS=64 -DPACKS=8"


def available() -> list[str]:
    """The instruction sets that this processor runs, slowest first."""
    usable = _load("", "cpu").instruction_sets()
    return [name for name in usable if (BUILT / name).is_dir()]


def preferred() -> str:
    """The fastest instruction set here, unless the environment names another."""
    usable = available()
    asked = os.environ.get(OVERRIDE, "").strip().lower()
    if asked and asked not in usable:
        raise InputError(
            f"{OVERRIDE}={asked} is not an instruction set of this processor. "
            f"Unset it, or choose from: {', '.join(usable)}."
        )
    return asked or usable[-1]


def slowest(first: str, second: str) -> str:
    return min(first, second, key=list(TARGET_FLAGS).index)


def for_models(instruction_set: str) -> ModelKernels:
    return cast("ModelKernels", _load(f"{instruction_set}/double", "model"))


def for_molecules(instruction_set: str, precision: Precision) -> MoleculeKernels:
    return cast("MoleculeKernels", _load(f"{instruction_set}/{precision}", "molecule"))


def for_boxes(instruction_set: str, precision: Precision) -> PeriodicKernels:
    folder = f"{instruction_set}/single" if precision == "single" else "baseline/double"
    return cast("PeriodicKernels", _load(folder, "periodic"))


def for_collective(instruction_set: str) -> CollectiveKernels:
    return cast("CollectiveKernels", _load(f"{instruction_set}/single", "collective"))


@cache
def _load(folder: str, name: str) -> Any:
    path = BUILT / folder / f"{name}.abi3.so"
    if not path.is_file():  # it was built for this Python alone
        path = path.with_name(name + EXTENSION_SUFFIXES[0])
    spec = spec_from_file_location(f"{__name__}.{name}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise RunError(
            f"The compiled kernel {path} is missing. Install hpcdyn with pip, and do not start "
            "Python in a source folder that was not installed with `pip install -e .`."
        )
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(spec.name, None)  # the variants share one name
    return module
