"""OpenMM's platforms, and the devices of a node."""

import ctypes
import os
from functools import cache
from typing import Any

import openmm

from hpcdyn.errors import InputError, RunError, one_line

GPU_PLATFORMS = ("CUDA", "HIP", "OpenCL")
MOST_DEVICES = 16
_GPU_OR_ACCELERATOR = 4 | 8  # in OpenCL's cl_device_type

# On one thread, the Reference platform beats the CPU platform up to about this many atoms.
REFERENCE_ATOMS = 70


def installed() -> list[str]:
    count = openmm.Platform.getNumPlatforms()
    return [openmm.Platform.getPlatform(number).getName() for number in range(count)]


@cache
def count_devices(platform: str) -> int:
    """A platform may be installed on a node that has no device for it."""
    if platform not in installed():
        return 0
    return next((n for n in range(MOST_DEVICES) if not _opens(platform, n)), MOST_DEVICES)


def usable() -> list[str]:
    """OpenCL on a CPU is left untried, since PoCL ends the process if it finds no linker."""
    return [name for name in installed() if _is_worth_trying(name) and _runs(name)]


@cache
def opencl_has_gpu() -> bool:
    """OpenCL may offer only the CPU, as PoCL does, and is then the slowest platform of all."""
    try:
        library = ctypes.CDLL("libOpenCL.so.1")
    except OSError:  # OpenMM brings its own, or has no OpenCL
        return True
    vendors, count = (ctypes.c_void_p * MOST_DEVICES)(), ctypes.c_uint(0)
    library.clGetPlatformIDs(MOST_DEVICES, vendors, ctypes.byref(count))
    kinds, found = ctypes.c_uint64(_GPU_OR_ACCELERATOR), ctypes.byref(ctypes.c_uint(0))
    return any(
        library.clGetDeviceIDs(ctypes.c_void_p(vendor), kinds, 0, None, found) == 0
        for vendor in vendors[: count.value]
    )


def choose_platform(asked: str, atoms: int, precision: str = "single") -> str:
    if asked == "auto":
        small_or_exact = atoms <= REFERENCE_ATOMS or precision == "double"
        others = ["Reference"] if small_or_exact else ["CPU", "Reference"]
        return next(filter(_runs, [*filter(_is_worth_trying, GPU_PLATFORMS), *others]))
    if not _runs(asked):
        names = ", ".join(usable())
        raise InputError(f'system.platform = "{asked}" does not run here. Choose from: {names}.')
    return asked


def properties(platform: str, precision: str, rank_on_node: int) -> dict[str, str]:
    """One thread for a rank, and a node's ranks dealt round its devices."""
    if platform not in GPU_PLATFORMS:
        return {"Threads": "1"} if platform == "CPU" else {}
    device = rank_on_node % max(count_devices(platform), 1)
    return {"DeviceIndex": str(device), "Precision": "mixed" if precision == "single" else "double"}


def open_context(
    system: Any, integrator: Any, platform: str, precision: str = "double", rank_on_node: int = 0
) -> Any:
    if platform == "CPU":  # whose PME heeds this variable alone, and not the property "Threads"
        os.environ.setdefault("OPENMM_CPU_THREADS", "1")
    try:
        chosen = openmm.Platform.getPlatformByName(platform)
        options = properties(platform, precision, rank_on_node)
        return _new_context(system, integrator, chosen, options)
    except openmm.OpenMMException as error:
        raise RunError(
            f"OpenMM's {platform} platform cannot run this system ({one_line(error)}). "
            "Check the system, or choose another system.platform."
        ) from None


def seed_shared_generator(seed: int) -> None:
    """The Reference and CPU platforms draw from one generator for the whole process.

    Every new context with a stochastic or custom integrator seeds it, and nothing else can.
    """
    integrator = openmm.CustomIntegrator(1.0)
    integrator.setRandomNumberSeed(seed)
    open_context(_one_atom(), integrator, "Reference")


def bare(quantity: Any) -> Any:
    """A State's quantities are in kJ/mol, nm and ps already."""
    return quantity.value_in_unit(quantity.unit)


def _new_context(system: Any, integrator: Any, platform: Any, options: dict[str, str]) -> Any:
    if platform.getName() != "OpenCL":
        return openmm.Context(system, integrator, platform, options)
    # OpenMM's C++ warns of an unfamiliar OpenCL on standard output, where it would spoil the JSON.
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        return openmm.Context(system, integrator, platform, options)
    finally:
        os.dup2(output, 1)
        os.close(output)


def _is_worth_trying(platform: str) -> bool:
    return platform != "OpenCL" or opencl_has_gpu()


def _runs(platform: str) -> bool:
    return platform in installed() and (
        platform not in GPU_PLATFORMS or count_devices(platform) > 0
    )


def _one_atom() -> Any:
    system = openmm.System()
    system.addParticle(1.0)
    return system


def _opens(platform: str, device: int) -> bool:
    system = _one_atom()
    try:
        chosen = openmm.Platform.getPlatformByName(platform)
        _new_context(system, openmm.VerletIntegrator(1.0), chosen, {"DeviceIndex": str(device)})
    except openmm.OpenMMException:
        return False
    return True
