import gzip

import numpy as np
import openmm
import pytest
from molecules import REAL_FILES, amber, charmm, gromacs, openmm_terms, with_system
from openmm import app, unit
from support import DIPEPTIDE, JOBS, changed, codes, data, engine_for, plan_for, refusal

import hpcdyn

PDB = JOBS / "alanine-dipeptide.pdb"


def start_of(system):
    engine = engine_for(with_system(system))
    energies, forces = engine.evaluate(engine.system.copies(1))
    return energies[0], forces[:, 0]


@pytest.mark.parametrize(
    ("name", "solvent", "energy"),
    [
        ("amber", "vacuum", -88.089),
        ("amber", "obc2", -137.439),
        ("charmm", "vacuum", -69.01),
        ("gromacs", "vacuum", 61.900),
        ("deca-alanine", "vacuum", 763.79),
    ],
)
def test_energies_are_those_published_with_the_files(name, solvent, energy):
    assert start_of(REAL_FILES[name]() | {"solvent": solvent})[0] == pytest.approx(energy, abs=6e-3)


def test_forces_are_those_that_gromacs_wrote():
    theirs = np.loadtxt(data("molecules/ala2-gromacs/force.xvg"), comments=["#", "@"])[1:]
    assert np.abs(start_of(gromacs())[1] - theirs).max() < 0.05


@pytest.mark.parametrize("name", REAL_FILES)
def test_each_format_samples_with_solvent_and_constraints(name):
    job = with_system(REAL_FILES[name]() | {"solvent": "obc2", "constraints": "hbonds"})
    changes = {"dynamics.timestep": "2 fs", "sample": {"trajectories": 3, "duration": "0.2 ps"}}
    plan = plan_for(job)
    assert len(plan.setup.system.constraints) == plan.setup.system.atoms.elements.count("H")
    result = hpcdyn.run(changed(job, changes))
    assert result.run["engine"] == "lanes"
    assert (result["std"].value > 0).all()


def test_solvent_for_a_psf_is_openmm_s_own():
    files = charmm()
    parameters = app.CharmmParameterSet(*map(str, files["forcefield"][::-1]))
    psf = app.CharmmPsfFile(str(files["topology"]))
    system = psf.createSystem(parameters, implicitSolvent=app.OBC2, gbsaModel="ACE")
    positions = app.PDBFile(str(files["positions"])).getPositions(asNumpy=True)._value
    expected = openmm_terms(system, positions)[0].sum()
    assert start_of(files | {"solvent": "obc2"})[0] == pytest.approx(expected, abs=2e-3)


def test_the_water_box_is_periodic():
    system = amber("ala2-amber-water") | {"constraints": "hbonds"}
    theirs = start_of(system | {"engine": "openmm"})[0]
    assert theirs == pytest.approx(-24659.3, abs=0.3)
    ewald_sum = -24660.18  # on OpenMM's Reference platform, with a tolerance of 1e-6
    assert abs(start_of(system)[0] - ewald_sum) < abs(theirs - ewald_sum)


def test_nbfix_runs_on_the_lanes(tmp_path):
    """Planning compares the kernels' forces with OpenMM's, and falls back if they differ."""
    files = charmm("deca-alanine", "da")
    text = files["forcefield"][0].read_text()
    fixed = tmp_path / "fixed.prm"
    fixed.write_text(text.replace("\nHBOND", "\nNBFIX\nO CT3 -0.4 3.2\n\nHBOND", 1))
    changed_files = files | {"forcefield": [fixed, files["forcefield"][1]]}
    assert plan_for(with_system(changed_files)).setup.engine_name == "lanes"
    assert abs(start_of(changed_files)[0] - start_of(files)[0]) > 1


GROMACS_TOP = """
[ defaults ]
1 {rule} yes 0.5 0.5
#include "types.itp"
[ moleculetype ]
PEN 3
[ atoms ]
1 CA 1 PEN C1 1 0.2 15.0
2 CB 1 PEN C2 1 -0.1 14.0
3 CB 1 PEN C3 1 -0.2 14.0
4 CB 1 PEN C4 1 0.3 14.0
5 CB 1 PEN C5 1 -0.2 15.0
[ bonds ]
1 2 1 0.15 2e5
2 3 1 0.15 2e5
3 4 1 0.15 2e5
4 5 1 0.15 2e5
[ pairs ]
1 4 1
[ exclusions ]
2 5
[ dihedrals ]
1 2 3 4 3 9.28 12.16 -13.12 -3.06 26.24 -31.5
[ system ]
pentane
[ molecules ]
PEN 1
"""


@pytest.mark.parametrize("rule", [2, 3])
def test_gromacs_combination_rules_and_ryckaert_bellemans_by_hand(tmp_path, rule):
    (tmp_path / "library").mkdir()
    types = "[ atomtypes ]\nCA 6 15.0 0 A 0.40 0.6\nCB 6 14.0 0 A 0.30 0.2\n"
    (tmp_path / "library/types.itp").write_text(types)
    (tmp_path / "pentane.top").write_text(GROMACS_TOP.format(rule=rule))
    bonds = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8], [0, 1, 0]]) * 0.15
    x = np.vstack([np.zeros(3), bonds.cumsum(axis=0)])
    sigma, epsilon = 0.35 if rule == 2 else np.sqrt(0.12), np.sqrt(0.12)

    def pair(other, charges):
        r = np.linalg.norm(x[other])
        return 138.935456 * charges / r + 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)

    m, n = np.cross(bonds[0], bonds[1]), np.cross(bonds[1], bonds[2])
    cosine = -m @ n / np.linalg.norm(m) / np.linalg.norm(n)
    torsion = np.polyval([-31.5, 26.24, -3.06, -13.12, 12.16, 9.28], cosine)
    system = {"topology": tmp_path / "pentane.top", "positions": x * unit.nanometer}
    job = with_system(system) | {"colvars": {}}
    assert '"types.itp" was not found' in refusal(job)
    engine = engine_for(
        changed(job, {"system.include": tmp_path / "library", "system.engine": "lanes"})
    )
    energy = engine.evaluate(engine.system.copies(1))[0][0]
    assert energy == pytest.approx(0.5 * pair(3, 0.06) + pair(4, -0.04) + torsion, abs=1e-3)
    assert codes(engine.setup) == []


@pytest.mark.parametrize("solvent", ["vacuum", "obc2"])
def test_a_system_object_and_its_xml_match_the_files_they_came_from(tmp_path, solvent):
    pdb = app.PDBFile(str(PDB))
    system = app.ForceField("amber99sbildn.xml").createSystem(pdb.topology)
    (tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    extra = {"solvent": solvent, "constraints": "hbonds"}
    expected = start_of(DIPEPTIDE["system"] | extra)[0]
    for topology, positions in (system, pdb.positions), (tmp_path / "system.xml", PDB):
        energy = start_of({"topology": topology, "positions": positions} | extra)[0]
        assert energy == pytest.approx(expected, abs=2e-2)


def test_a_gzipped_structure_from_windows_reads_the_same(tmp_path):
    path = tmp_path / "peptide.pdb.gz"
    path.write_bytes(gzip.compress(b"\xef\xbb\xbf" + PDB.read_bytes().replace(b"\n", b"\r\n")))
    assert start_of(DIPEPTIDE["system"] | {"topology": path})[0] == start_of(DIPEPTIDE["system"])[0]


def test_clashing_positions_are_refused_until_minimised():
    raw = charmm() | {"positions": data("molecules/ala2-charmm/ala2_raw.pdb")}
    assert "system.minimize = true" in refusal(with_system(raw))
    assert start_of(raw | {"minimize": True})[0] < 0


def test_incomplete_inputs_are_refused(tmp_path, monkeypatch):
    for name in "PATH", "GMXLIB", "GMXDATA":  # hides the force fields of an installed GROMACS
        monkeypatch.setenv(name, str(tmp_path))
    mixed = amber() | {"positions": data("molecules/deca-alanine/da.pdb")}
    assert "has 104 atoms, but the topology" in refusal(with_system(mixed))
    assert "topology (rtf)" in refusal(
        with_system(charmm() | {"forcefield": charmm()["forcefield"][0]})
    )
    assert "parameter" in refusal(with_system(charmm() | {"forcefield": charmm()["forcefield"][1]}))
    includes = gromacs() | {"topology": data("molecules/ala2-gromacs/ala2_includes.top")}
    assert "system.include" in refusal(with_system(includes))
    heavy = [line for line in PDB.read_text().splitlines() if line[76:78] in (" C", " N", " O")]
    (tmp_path / "heavy.pdb").write_text("\n".join(heavy))
    assert "no hydrogens" in refusal(
        changed(DIPEPTIDE, {"system.topology": tmp_path / "heavy.pdb"})
    )
    assert '"amber14-all.xml"' in refusal(
        changed(DIPEPTIDE, {"system.forcefield": "amber14-al.xml"})
    )


@pytest.mark.parametrize("name", ["amber", "charmm", "gromacs"])
@pytest.mark.parametrize("key", ["topology", "positions"])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, key):
    files = REAL_FILES[name]()
    cut = tmp_path / f"cut{files[key].suffix}"
    cut.write_bytes(files[key].read_bytes()[: files[key].stat().st_size // 2])
    assert cut.name in refusal(with_system(files | {key: cut}))
