"""The manual's examples run, and print what their pages show."""

import re
import runpy
import shutil
import tomllib

import numpy as np
import pytest
from run_examples import (
    BLOCK,
    DOCS,
    FILE_NAME,
    PAGES,
    figures,
    has_examples,
    printed,
    with_fresh_output,
)
from support import DIPEPTIDE, JOBS, KT, ROOT, assert_agrees, plan_for

import hpcdyn

DECIMAL = r"-?\d[\d,]*(?:\.\d+)?"
NUMBER = re.compile(
    rf"\((?P<mantissa>{DECIMAL}) ± (?P<spread>{DECIMAL})\)e(?P<power>-?\d+)"
    rf"|(?P<value>[-+]?{DECIMAL}(?:e[-+]?\d+)?)(?: ± (?P<error>{DECIMAL}))?"
)
# Times, the steps that `check` fits into its trial, and the instruction set.
MACHINE = re.compile(r"[\d,]+ trajectory-steps|\S+ +s\b|\((avx2|avx512|baseline)\)")


def numbers(text):
    """Each one's value, and its error or 0."""
    found = []
    for match in NUMBER.finditer(MACHINE.sub("", text)):
        scale = 10.0 ** int(match["power"] or 0)
        words = match["mantissa"] or match["value"], match["spread"] or match["error"] or "0"
        found.append([float(word.replace(",", "")) * scale for word in words])
    return np.reshape(found, (-1, 2)).T


def wording(text):
    return [line.split() for line in NUMBER.sub("#", MACHINE.sub("", text)).splitlines()]


def assert_shows(shown, fresh):
    """Another processor draws other samples, so there only numbers with errors can be compared."""
    assert wording(shown) == wording(fresh), "Run `make examples`."
    (old, old_errors), (new, new_errors) = numbers(shown), numbers(fresh)
    errors = np.hypot(old_errors, new_errors)
    sampled = errors > 0
    assert np.all(np.abs(new - old)[sampled] <= 5 * errors[sampled]), (old[sampled], new[sampled])
    if np.array_equal(old[sampled], new[sampled]):
        assert new == pytest.approx(old, rel=1e-3, abs=1e-9), "Run `make examples`."


SUMMARY = "[rate]  1,200 trajectory-steps in 3 s (avx2)\n  rate  (9.90 ± 0.20)e-4\n  gain  900\n"


def test_another_machines_output_is_accepted():
    other = "[rate]  900 trajectory-steps in 0.2 s (avx512)\n  rate  0.00102 ± 0.00002\n  gain 870"
    assert_shows(SUMMARY, other)


@pytest.mark.parametrize(
    "change", [("9.90", "7.90"), ("e-4", "e-5"), ("gain", "loss"), ("900", "90"), ("0\n", "0\nx\n")]
)
def test_a_stale_output_is_caught(change):
    with pytest.raises(AssertionError):
        assert_shows(SUMMARY, SUMMARY.replace(*change))


def blocks(text, language):
    return [body for kind, body in BLOCK.findall(text) if kind == language]


def umbrellas_trans():
    phi = np.linspace(-np.pi, np.pi, 4000, endpoint=False)
    density = np.exp((8 * np.cos(2 * phi) + 3 * np.cos(phi)) / KT)
    return KT * np.log(density[np.cos(phi) > 0].sum() / density[np.cos(phi) < 0].sum())


# What the prose says: a result's file and name, its value, and half of its last digit.
CLAIMS = {
    "tutorial.md": [
        ("study-alanine", "barrier", 32, 0.5),
        ("study-alanine", "free_energy", 12, 0.5),
        ("study-alanine", "rate", 3e-6, 0.5e-6),
    ],
    "own-peptide.md": [("rotation", "rate", 1e-3, 0.05e-3)],
    "plumed-umbrellas.md": [("umbrellas", "state_free_energy", [0, umbrellas_trans()], 0)],
    "two-states.md": [("stepwise", "rate", 1.54e-4, 0), ("stepwise", "reverse_rate", 4.63e-4, 0)],
    "pull.md": [("pulling", name, 2, 0.02) for name in ("bennett", "free_energy")],
    "kramers.md": [("tensor", "tensor", [[0.34, 0.3], [0.3, 0.65]], 0)],
    "cld.md": [("memory", "friction", 25, 0.5), ("memory", "rate", 0.00301, 0.000005)],
}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=pytest.mark.slow)
        for page in filter(has_examples, PAGES)
        if page.stem != "your-own-protein"  # tests/job/test_prepared_jobs.py runs that one
    ],
)
def test_a_page_shows_what_its_commands_print(page, here):
    text = page.read_text()
    fresh = with_fresh_output(text, here)
    assert_shows("".join(blocks(text, "console")), "".join(blocks(fresh, "console")))
    assert "Warning (" not in "".join(blocks(text, "console"))
    assert all((DOCS / "figures" / name).exists() for name in figures(text, here))
    for file, name, value, rounding in CLAIMS.get(page.name, []):
        assert_agrees((result := hpcdyn.load(f"{file}.h5"))[name], value, rounding)
        assert result.warnings == ()


def test_the_readme_and_the_tutorial_show_the_ready_study():
    job = tomllib.loads((JOBS / "study-alanine.toml").read_text())
    readme, tutorial = (ROOT / "README.md").read_text(), (DOCS / "start/tutorial.md").read_text()
    assert [tomllib.loads(blocks(text, "toml")[0]) for text in (readme, tutorial)] == [job, job]
    answer = blocks(readme, "text")[0].splitlines()[1]
    assert f"\n{answer}\n" in tutorial, "Copy the tutorial's answer into the README."


def test_the_python_examples_run(here, capsys):
    shutil.copy(JOBS / "alanine-dipeptide.pdb", here)
    examples = blocks((DOCS / "reference/python.md").read_text(), "python")
    for example, output in zip(examples, ["(64, 1001)", "", "64,064", "lanes [-"], strict=True):
        (here / "example.py").write_text(example)
        runpy.run_path("example.py")
        assert output in capsys.readouterr().out
    assert (here / "well.png").exists()


def test_the_cluster_pages_scripts_are_written(here):
    for name in "rate", "sample", "water":
        shutil.copy(JOBS / "rate-model.toml", f"{name}.toml")
    shutil.copy(JOBS / "cld-model.toml", "cld.toml")
    page = (DOCS / "guides/cluster.md").read_text()
    for command in re.findall(r"^hpcdyn slurm .*", page, re.MULTILINE):
        printed(f"rm -f ./*.sbatch; {command}", here)
        assert list(here.glob("*.sbatch"))


FRAGMENTS = [
    pytest.param(body, id=str(page.relative_to(ROOT)))
    for page in DOCS.glob("*/*.md")
    for body in blocks(page.read_text(), "toml")
    if not FILE_NAME.match(body)
]


@pytest.mark.parametrize("fragment", FRAGMENTS)
@pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
def test_a_fragment_of_a_job_is_valid(fragment, here):
    """It is completed by the dipeptide's tables, and by small files of the names that it uses."""
    tables = tomllib.loads(fragment)
    system = tables.get("system", {})
    write_inputs(here)
    shutil.copy(JOBS / "alanine-dipeptide.pdb", here)
    if "data" in tables:
        job = {"system": {"temperature": "300 K"}} | tables
    elif system.keys() & {"potential", "model", "topology"}:
        job = tables
    elif "stepwise.h5" in fragment:
        earlier = shutil.copy(ROOT / "tests/io/formats/v2/ensemble.h5", "stepwise.h5")
        job = dict(hpcdyn.load(earlier).job) | tables
    elif "pressure" in fragment or "HOH" in fragment:
        job = DIPEPTIDE | tables | {"system": in_salt_water(here)}
    else:
        states = tomllib.loads((JOBS / "pmf-alanine.toml").read_text())["states"]
        job = DIPEPTIDE | {"states": states} | tables | {"system": DIPEPTIDE["system"] | system}
    assert plan_for(job).setup.system


def in_salt_water(folder):
    from openmm import Vec3, app, unit
    from solvated import remove_clashes

    files, structure = (
        ["amber99sbildn.xml", "tip3p.xml"],
        app.PDBFile(DIPEPTIDE["system"]["topology"]),
    )
    contents = app.Modeller(structure.topology, structure.positions)
    contents.addSolvent(
        app.ForceField(*files), boxSize=Vec3(2.2, 2.2, 2.2), ionicStrength=0.3 * unit.molar
    )
    remove_clashes(contents, 2.2 * np.eye(3))
    app.PDBFile.writeFile(contents.topology, contents.positions, str(folder / "water.pdb"))
    return DIPEPTIDE["system"] | {
        "topology": "water.pdb",
        "forcefield": files,
        "constraints": "hbonds",
    }


def write_inputs(folder):
    import MDAnalysis

    rows = np.column_stack([np.arange(200), np.random.default_rng(1).normal(1, 0.05, 200)])
    np.savetxt(folder / "window1.xvg", rows)
    (folder / "metadata.dat").write_text("window1.xvg 1 1000\n")
    for name in "peptide.pdb", "protein.pdb":
        shutil.copy(JOBS / "neurotensin.pdb", folder / name)
    atoms = MDAnalysis.Universe(folder / "peptide.pdb").atoms
    with MDAnalysis.Writer(str(folder / "run1.xtc"), len(atoms)) as writer:
        for frame in range(40):
            atoms.universe.trajectory.ts.time = 0.2 * frame
            writer.write(atoms)
    atoms.write(folder / "closed.pdb")
    atoms.positions *= [1.2, 1, 1]
    atoms.write(folder / "open.pdb")
    (folder / "topol.top").write_text(
        "[ defaults ]\n1 2\n[ atomtypes ]\nAr 18 39.9 0 A 0.34 1\n[ moleculetype ]\nAr 1\n"
        "[ atoms ]\n1 Ar 1 AR AR 1 0\n[ system ]\nargon\n[ molecules ]\nAr 2\n"
    )
    (folder / "conf.gro").write_text(
        "argon\n2\n    1AR      AR    1   0.000   0.000   0.000\n"
        "    2AR      AR    2   0.400   0.000   0.000\n0 0 0\n"
    )
