import gc
import os
import shlex
import shutil
import subprocess
import zlib

import pytest
from hypothesis import HealthCheck, settings

# The workers have a core each, and MPICH's waiting ranks must not spin on another's.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OPENMM_CPU_THREADS="1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
# Full collections walk every library that the suite has imported, so they are made rare.
gc.set_threshold(20_000, 20, 20)
collect_ignore = ["installed"]  # `make test-wheel` names it

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# CI has all the data and programs, so there a skip for any other reason is a failure.
FAIR_SKIPS = [
    "test does not use mpi",
    "need --with-mpi",
    "MPI processes specified",
    "the processor's flags are not listed",
]
if os.environ.get("HPCDYN_OLDER_GROMACS"):  # .ci/run could only install Debian's
    FAIR_SKIPS.append("GROMACS 2026")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return failed_if_unfairly_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return failed_if_unfairly_skipped((yield))


def failed_if_unfairly_skipped(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        if not any(fair in reason for fair in FAIR_SKIPS):
            report.outcome, report.longrepr = "failed", f"No test may skip in CI. {reason}"
    return report


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    os.environ["HPCDYN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="session")
def precompiled_headers(pytestconfig):
    """They take a formula from 0.8 s to 0.15 s in GCC, which picks the one that fits its flags."""
    if "CC" in os.environ or not shutil.which("cc"):
        return
    from hpcdyn import kernels

    headers = b"".join(path.read_bytes() for path in sorted(kernels.HEADERS.glob("*.h")))
    folder = pytestconfig.rootpath / f"build/headers/{zlib.crc32(headers):x}"
    (choices := folder / "operations.h.gch").mkdir(parents=True, exist_ok=True)
    for name in kernels.available():
        if not (choices / name).exists():
            flags = f"{kernels.MODEL_FLAGS} {kernels.TARGET_FLAGS[name]} -fPIC".split()
            draft = folder / str(os.getpid())
            subprocess.run(
                ["cc", *flags, kernels.HEADERS / "operations.h", "-o", draft], check=True
            )
            draft.replace(choices / name)
    os.environ["CC"] = shlex.join(["cc", "-I", str(folder)])


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
