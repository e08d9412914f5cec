"""The manual is whole: its links lead somewhere, and its generated pages are current."""

import re
import tomllib

import pytest
import write_reference
from run_examples import DOCS, FIGURE, PAGES
from support import ROOT

from hpcdyn.methods import METHODS


def test_the_references_are_those_of_the_source():
    keys, commands = write_reference.page(), write_reference.commands_page()
    assert keys == (DOCS / "reference/keys.md").read_text(), "Run `make reference`."
    assert commands == (DOCS / "reference/commands.md").read_text(), "Run `make reference`."
    assert all(f"## `[{name}]`" in keys for name in METHODS)


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_index_lists_every_page():
    listed = re.findall(r"^- \[.*?\]\((\S+\.md)\)", (DOCS / "index.md").read_text(), re.MULTILINE)
    assert sorted(DOCS / name for name in listed) == sorted(DOCS.glob("*/*.md"))


def test_every_figure_is_shown_once():
    text = "".join(page.read_text() for page in DOCS.rglob("*.md"))  # the README repeats one
    shown = re.findall(r"figures/([\w-]+\.png)\)", text)
    assert sorted(shown) == sorted(path.name for path in (DOCS / "figures").iterdir())
    assert len(FIGURE.findall(text)) >= len(METHODS)


@pytest.mark.parametrize("name", METHODS)
def test_a_guide_shows_each_methods_output(name):
    assert any(f"\n[{name}]  " in page.read_text() for page in DOCS.glob("guides/*.md"))


def test_the_pages_that_the_source_names_exist():
    sources = [*(ROOT / "hpcdyn").rglob("*.py"), ROOT / "CITATION.cff", ROOT / "Makefile"]
    named = {name for path in sources for name in re.findall(r"docs/\S+\.md", path.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_citation_has_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
