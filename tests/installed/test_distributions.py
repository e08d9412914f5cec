"""What `make wheel` leaves in dist, and an install from a git URL."""

import json
import os
import subprocess
import sys
import tarfile
import zipfile

from support import ROOT, codes, command

import hpcdyn
from hpcdyn.kernels import TARGET_FLAGS


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def tracked(*folders):
    return set(call("git", "-C", ROOT, "ls-files", *folders).splitlines())


def test_the_sdist_has_the_sources_and_nothing_that_git_lacks():
    (sdist,) = ROOT.glob("dist/*.tar.gz")
    with tarfile.open(sdist) as archive:
        packed = {member.name.partition("/")[2] for member in archive if member.isfile()}
    generated = {name for name in packed if ".egg-info/" in name} | {"PKG-INFO", "setup.cfg"}
    assert tracked("hpcdyn", "kernels", "jobs") <= packed - generated <= tracked()


def test_one_wheel_serves_every_python_and_instruction_set_on_glibc_2_17():
    (wheel,) = ROOT.glob("dist/*-cp311-abi3-*manylinux_2_17_*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    assert tracked("hpcdyn") <= names
    assert {name.replace("jobs/", "hpcdyn/examples/", 1) for name in tracked("jobs")} <= names
    modules = "double/model double/molecule single/molecule single/collective single/periodic"
    for folder in TARGET_FLAGS if "x86_64" in wheel.name else ["baseline"]:
        assert {f"hpcdyn/kernels/built/{folder}/{m}.abi3.so" for m in modules.split()} <= names


def test_a_formula_is_compiled_with_the_wheel_s_headers(here):
    assert command("example", "rate-puddle").returncode == 0
    assert command("run", "rate-puddle.toml", "--set", "rate.precision=0.03").returncode == 0
    assert codes(hpcdyn.load("rate-puddle.h5")) == []


def test_an_install_from_a_git_url_runs_a_job(here):
    """It compiles the kernels, unless HPCDYN_BUILT_KERNELS names some."""
    url = f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", "site", url)
    options = {"env": os.environ | {"PYTHONPATH": str(here / "site")}}
    home = call(sys.executable, "-c", "import hpcdyn; print(hpcdyn.__file__)", **options)
    assert home.startswith(str(here / "site"))
    call("site/bin/hpcdyn", "example", "string-three-hole", **options)
    printed = call("site/bin/hpcdyn", "run", "string-three-hole.toml", "--json", **options)
    assert json.loads(printed)["results"]["converged"]["value"]
