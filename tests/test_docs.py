"""The manual's examples run, and its links lead somewhere."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support import DIPEPTIDE, JOBS, ROOT, assert_agrees, codes, plan_for

import hpcdyn
from hpcdyn.methods import METHODS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shell(commands):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", commands], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr[-3000:]


def test_the_python_examples_run(here, capsys):
    shutil.copy(JOBS / "alanine-dipeptide.pdb", here)
    for example, printed in zip(
        blocks("docs/python.md", "python"), ["(64, 1001)", "lanes [-"], strict=True
    ):
        (here / "example.py").write_text(example)
        runpy.run_path("example.py")
        assert printed in capsys.readouterr().out


def test_the_toml_examples_are_valid(here):
    (here / "window1.xvg").write_text("0 170\n1 190\n")
    jobs = [
        tomllib.loads(blocks("README.md", "toml")[0]),
        tomllib.loads(blocks("docs/systems.md", "toml")[0]),
        tomllib.loads(blocks("docs/data.md", "toml")[0]),
        DIPEPTIDE | tomllib.loads(blocks("docs/colvars.md", "toml")[0]),
    ]
    assert [plan_for(job).setup.colvars[0].name for job in jobs] == ["x", "x", "chi", "phi"]


@pytest.mark.parametrize("name", ["sample", "rate", "string", "pmf", "pull"])
def test_a_method_pages_example_is_valid(name):
    states = tomllib.loads((JOBS / "pmf-alanine.toml").read_text())["states"]
    job = DIPEPTIDE | {"states": states} | tomllib.loads(blocks(f"docs/{name}.md", "toml")[0])
    assert plan_for(job).method_name == name


def test_the_readmes_commands_run(here):
    shell(blocks("README.md", "sh")[1])
    assert hpcdyn.load("string-mueller-brown.h5")["converged"].value
    assert "data:image/png" in (here / "string-mueller-brown.html").read_text()


@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(here):
    """Its figures are rounded, so each has half of its last digit for an error."""
    shell("".join(blocks("docs/tutorial.md", "sh")))
    path, profile, rate = (hpcdyn.load(f"{name}.h5") for name in ("path", "profile", "rate"))
    assert_agrees(path["barrier"], 37, 0.5)
    assert_agrees(profile["state_free_energy"], [0, 9], 0.5)
    assert_agrees(rate["rate"], 7e-7, 0.5e-7)
    assert codes(path) + codes(profile) + codes(rate) == []
    assert (here / "path.frames/path.pdb").exists()
    assert (here / "peptide.html").exists()


def test_the_reference_is_that_of_the_schema():
    page = runpy.run_path(str(ROOT / "docs/write_reference.py"))["page"]()
    assert page == (ROOT / "docs/reference.md").read_text(), "Run `make reference`."
    assert all(f"## `[{name}]`" in page for name in METHODS)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
