"""Raw entries become sound structures, and every change is told."""

import random
import socket
import warnings
from dataclasses import replace
from functools import cache
from io import StringIO
from itertools import pairwise
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from raw_entries import dihedral, hetero, moved, peptide, write_cif_entry, write_pdb_entry
from support import codes

from hpcdyn import InputError
from hpcdyn.schema.fields import Context
from hpcdyn.schema.validation import validate
from hpcdyn.systems.molecules.templates import load_force_field
from hpcdyn.systems.preparation import fixer, steps
from hpcdyn.systems.preparation.entries import read_entry
from hpcdyn.systems.preparation.gaps import join_pieces
from hpcdyn.systems.preparation.prepared import prepare_structure
from hpcdyn.systems.preparation.settings import PrepareTable
from hpcdyn.systems.source import Remarks

AMBER = ("amber99sbildn.xml", "tip3p.xml")
LOOPED = "ALA SER THR ILE PRO GLY TRP ALA LYS"
METHANOL = """<ForceField><Residues><Residue name="LIG">
<Atom name="C1" type="protein-CT" charge="0.1"/><Atom name="O1" type="protein-OH" charge="-0.6"/>
<Atom name="HO" type="protein-HO" charge="0.41"/><Bond from="0" to="1"/><Bond from="2" to="1"/>
<Atom name="H1" type="protein-H1" charge="0.03"/><Atom name="H2" type="protein-H1" charge="0.03"/>
<Atom name="H3" type="protein-H1" charge="0.03"/>
<Bond from="0" to="3"/><Bond from="0" to="4"/><Bond from="0" to="5"/>
</Residue></Residues></ForceField>"""


@cache
def loaded(files):
    return load_force_field(files, Remarks())


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Any connection fails the test, even where PDBFixer would swallow the error."""
    tried = []

    def refuse(*address, **_):
        tried.append(address)
        raise OSError("no network")

    for owner, name in (socket.socket, "connect"), (socket, "getaddrinfo"):
        monkeypatch.setattr(owner, name, refuse)
    monkeypatch.setattr("pdbfixer.pdbfixer.urlopen", refuse)
    monkeypatch.setattr(steps, "load_force_field", lambda files, _: loaded(tuple(files)))
    yield tried
    assert tried == []


@pytest.fixture
def entry(tmp_path):
    return lambda *models, **more: write_pdb_entry(tmp_path / "raw.pdb", *models, **more)


def prepared(path, files=AMBER, **keys):
    table = validate(PrepareTable, keys, "prepare", Context(True, Path()))
    return prepare_structure(path, table, files)


def opened(result):
    with warnings.catch_warnings(action="ignore"):
        return MDAnalysis.Universe(StringIO(result.text), format="PDB", to_guess=())


def atom(residue, name):
    return residue.atoms[list(residue.atoms.names).index(name)]


def omegas(residues):
    return [
        abs(dihedral(atom(a, "CA"), atom(a, "C"), atom(b, "N"), atom(b, "CA")))
        for a, b in pairwise(residues)
    ]


def is_left_handed(residue):
    """An L residue has +34 degrees here, which Kabsch and Sander call zeta."""
    return dihedral(*(atom(residue, name) for name in ("CA", "N", "C", "CB"))) > 20


def said(result):
    return " ".join(result.notes)


def test_no_definition_of_an_unknown_residue_is_fetched(entry, monkeypatch):
    """The fixture fails the test if one is."""
    fetched = []
    monkeypatch.setattr(
        fixer.OfflineFixer,
        "findMissingAtoms",
        lambda self: fetched.append(self.downloadTemplate("XYZ")),
    )
    with pytest.raises(InputError):  # since no atoms are then built
        prepared(entry(peptide("ALA ALA")))
    assert fetched == [False]


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_loop_is_built_with_natural_centres_and_trans_bonds(entry, seed):
    sites = [s for s in peptide(LOOPED, first=11) if not 13 <= s.number <= 16]
    path = entry(sites, sequences={"A": f"MET {LOOPED} GLU GLU"})
    state = random.getstate()
    result = prepared(path, seed=seed)
    assert random.getstate() == state
    residues = opened(result).residues
    assert [(r.resname, r.resid) for r in residues] == [
        *zip(LOOPED.split(), range(11, 20), strict=True)
    ]
    assert min(omegas(residues)) > 135
    assert all(is_left_handed(r) for r in residues if r.resname != "GLY")
    links = [atom(a, "C").position - atom(b, "N").position for a, b in pairwise(residues)]
    assert np.linalg.norm(links, axis=1) == pytest.approx(1.335, abs=0.06)
    for words in "THR A:13 to GLY A:16", "the MET before ALA A:11", "2 residues after", "OXT":
        assert words in said(result)
    assert codes(result) == []


def test_the_seed_settles_every_bit(entry):
    path = entry(peptide("SER LYS"))
    first, again, other = (prepared(path, seed=seed).text.split("\n")[1:] for seed in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize(
    ("sequences", "keys", "reason"),
    [
        (None, {}, "no sequence"),
        ({"A": "ALA " * 7}, {"longest_loop": 2, "caps": True}, "more than prepare.longest_loop"),
        ({"A": "ALA ALA GLY ALA ALA"}, {}, "cannot span"),
    ],
)
def test_a_gap_that_is_not_built_is_named_and_not_bonded(entry, sequences, keys, reason):
    sites = [s for s in peptide("ALA " * 7, phi=-120, psi=130) if not 3 <= s.number <= 5]
    result = prepared(entry(sites, sequences=sequences), **keys)
    assert codes(result) == ["chain-gap"]
    assert "between ALA A:2 and ALA A:6" in result.warnings[0].message
    assert reason in result.warnings[0].message
    assert result.text.count("\nTER") == 2
    names = "ACE ALA ALA NME" if keys else "ALA ALA"
    assert list(opened(result).residues.resnames) == 2 * names.split()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(["ALA", "GLY"]), min_size=12, max_size=12), st.sets(st.integers(2, 9))
)
def test_missing_residues_get_their_own_names_and_numbers(tmp_path_factory, names, missing):
    sites = [s for s in peptide(" ".join(names), -4) if s.number + 4 not in missing]
    path = tmp_path_factory.getbasetemp() / "gapped.pdb"
    text = write_pdb_entry(path, sites, sequences={"A": " ".join(names)}).read_text()
    found = read_entry(text, table := PrepareTable(), Remarks())
    (piece,) = join_pieces(found.components, found, table, Remarks())
    assert [(r.name, r.number) for r in piece] == list(zip(names, range(-4, 8), strict=True))


def test_the_chosen_model_chain_and_location_are_taken(entry):
    one = peptide("ALA SER ALA")
    both = [s for s in one if s.number != 2]
    both[5:5] = moved(one[5:10], 0, altloc="A", occupancy=0.3)
    both[10:10] = moved(one[5:10], [0, 0, 0.1], altloc="B", occupancy=0.7, residue="CYS")
    both += moved(one, 20, chain="B")
    path = entry(both, moved(both, 5))
    for keys, name, shift in ({}, "CYS", [0, 0, 0.1]), ({"altloc": "A", "model": 2}, "SER", 5):
        result = prepared(path, chains="A", relax=False, **keys)
        residues = opened(result).residues
        assert list(residues.resnames) == ["ALA", name, "ALA"]
        assert atom(residues[1], "CA").position == pytest.approx(np.add(one[6].x, shift), abs=2e-3)
        assert "Removed chain B" in said(result)
    for keys in {"model": 3}, {"chains": ["C"]}, {"altloc": "C"}, {"ligands": ["ATP"]}:
        with pytest.raises(InputError, match=f"prepare.{next(iter(keys))}"):
            prepared(path, **keys)


def test_an_mmcif_file_keeps_the_author_s_labels(tmp_path):
    sites = [s for s in peptide("ALA GLY SER ALA ALA", 51, chain="HH") if s.number != 53]
    sites = [replace(s, number=54, insertion="A") if s.number == 55 else s for s in sites]
    sites.append(hetero("O", "HOH", 301, (9, 9, 9), chain="HH"))
    path = write_cif_entry(tmp_path / "raw.cif", sites, "ALA GLY SER ALA ALA")
    universe = opened(prepared(path, chains=["HH"], waters=True))
    found = [f"{r.resname}{r.resid}{r.icode}" for r in universe.residues]
    assert found == "ALA51 GLY52 SER53 ALA54 ALA54A HOH301".split()
    assert {(a.chainID, a.segid) for a in universe.atoms} == {("H", "HH")}


@pytest.mark.slow
def test_modified_residues_are_replaced_and_an_unknown_one_is_named(entry):
    sites = peptide("MSE SEP XYZ ALA")
    sites[:15] = moved(sites[:15], 0, record="HETATM")
    with pytest.raises(InputError, match=r"XYZ A:3 .* prepare\.replace"):
        prepared(entry(sites))
    result = prepared(entry(sites), replace={"XYZ": "LEU"})
    assert list(opened(result).residues.resnames) == ["MET", "SER", "LEU", "ALA"]
    (warning,) = result.warnings
    assert (warning.code, "SEP A:2" in warning.message) == ("modified-residue", True)
    assert not any(name in warning.message for name in ("MSE", "XYZ"))
    stated = entry(sites, header=["MODRES TEST XYZ A    3  VAL  A MODIFIED VALINE"])
    assert "XYZ A:3 by VAL" in said(prepared(stated))


def test_ligands_are_dropped_aloud_or_need_parameters(entry, tmp_path):
    others = [hetero("C1", "LIG", 7, (9, 9, 9)), hetero("O1", "LIG", 7, (9, 9, 10.4))]
    others += [hetero("ZN", "ZN", 8, (-9, 0, 0), "ZN"), hetero("CL", "CL", 9, (0, -9, 0), "CL")]
    path = entry([*peptide("ALA GLY"), *others])
    (warning,) = prepared(path).warnings
    assert (warning.code, "LIG A:7 and ZN A:8," in warning.message) == ("dropped-ligand", True)
    assert codes(prepared(path, ligands=False)) == []
    with pytest.raises(InputError, match=r"no parameters for LIG A:7\. Make an OpenMM XML"):
        prepared(path, ligands=["LIG"])
    with pytest.raises(InputError, match=r"no parameters for ZN A:8\. Ions come with water"):
        prepared(path, ligands=["ZN"])
    (tmp_path / "lig.xml").write_text(METHANOL)
    files = "amber14/protein.ff14SB.xml", "amber14/tip3p.xml", tmp_path / "lig.xml"
    universe = opened(prepared(path, files, ligands=True))
    assert [len(residue.atoms) for residue in universe.residues[2:]] == [6, 1, 1]
    assert sorted(universe.bonds.values()) == pytest.approx(
        [0.96, 1.09, 1.09, 1.09, 1.41], abs=0.04
    )


@pytest.mark.parametrize(
    ("keys", "acidic"),
    [
        ({"ph": 2}, "HD2 HE2 HD1+HE2 HZ3 HG"),
        ({"ph": 12, "protonation": {"A:4": "HIE"}}, "- - HE2 - -"),
    ],
)
def test_the_ph_sets_the_states(entry, keys, acidic):
    residues = opened(prepared(entry(peptide("ASP ASP GLU HIS LYS CYS ALA")), **keys)).residues
    labile = [["HD2"], ["HE2"], ["HD1", "HE2"], ["HZ1", "HZ2", "HZ3"], ["HG"]]
    found = [
        [n for n in names if n in r.atoms.names]
        for r, names in zip(residues[1:6], labile, strict=True)
    ]
    found[3] = ["HZ3"] * (len(found[3]) == 3)
    assert " ".join("+".join(names) or "-" for names in found) == acidic


def test_a_disulfide_joins_two_chains_unless_that_is_turned_off(entry):
    one = peptide("CYS GLY")
    alpha, beta = np.array(one[1].x), np.array(one[4].x)
    out = (beta - alpha) / 1.53
    one.insert(5, replace(one[4], name="SG", x=tuple(beta + 1.8 * out)))
    middle, axis = beta + 2.85 * out, np.cross(out, [1, 0, 0])
    turn = 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(3)
    other = [replace(s, x=tuple(middle + turn @ (s.x - middle)), chain="B") for s in one]
    for bonded in True, False:
        sulfurs = opened(prepared(entry(one + other), disulfides=bonded)).select_atoms("name SG")
        assert len(sulfurs.residues.atoms.select_atoms("name HG")) == 2 * (not bonded)
        assert (np.linalg.norm(np.subtract(*sulfurs.positions)) < 2.15) == bonded


def test_the_file_s_own_cis_bond_and_d_residue_are_kept_and_told(entry):
    result = prepared(entry(peptide("ALA PRO ALA ALA", phi=-75, psi=150, cis=[2], inverted=[3])))
    residues = opened(result).residues
    assert [omega < 45 for omega in omegas(residues)] == [True, False, False]
    assert list(map(is_left_handed, residues)) == [True, True, False, True]
    assert "cis peptide bond before PRO A:2" in said(result)
    assert (codes(result), "CA of ALA A:3" in result.warnings[0].message) == (["chirality"], True)


def test_a_centre_that_comes_out_inverted_is_refused(entry, monkeypatch):
    def mirror(contents, *_):
        for residue in contents:
            residue.atoms = {name: -x for name, x in residue.atoms.items()}
        return []

    monkeypatch.setattr(steps, "relax", mirror)
    monkeypatch.setattr(steps, "SCATTERS", [0.0])
    with pytest.raises(InputError, match="CA of ALA A:1 has the wrong hand"):
        prepared(entry(peptide("ALA GLY")))


@pytest.mark.slow
def test_stray_atoms_links_and_long_loops_are_warnings(entry):
    sites = peptide("ALA SER")
    tip = np.array(sites[-1].x)
    out = (tip - sites[-4].x) / 1.53
    sites += [replace(sites[-1], name="CX", x=(9, 9, 9)), hetero("C1", "NAG", 9, tip + 1.45 * out)]
    path = entry(sites, sequences={"A": "ALA SER" + " GLY" * 9})
    result = prepared(path, ligands=False, tails=True)
    assert sorted(codes(result)) == ["covalent-link", "long-loop", "stray-atoms"]
    assert len(opened(result).residues) == 11


def strand(base):
    """Two nucleotides, of which the second lacks any methyl group."""
    template = fixer.template_of(base).positions
    first = [
        replace(peptide("GLY")[0], name=n, residue=base, x=tuple(10 * x))
        for n, x in template.items()
    ]
    end, before = (10 * template[name] for name in ("O3'", "C3'"))
    place = end + 1.6 * (end - before) / np.linalg.norm(end - before)
    axis = np.cross(end - before, [0, 0, 1])
    options = [np.eye(3), 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(3)]
    turn = max(options, key=lambda t: (t @ (template["C1'"] - template["P"])) @ (end - before))
    second = [
        replace(s, number=2, x=tuple(place + turn @ (s.x - 10 * template["P"]))) for s in first
    ]
    return first + [s for s in second if s.name != "C7"]


@pytest.mark.parametrize("base", ["DT", "U"])
def test_a_strand_of_dna_or_rna_loses_its_first_phosphate(entry, base):
    result = prepared(entry(strand(base)))
    five, three = (set(residue.atoms.names) for residue in opened(result).residues)
    assert (five - three, three - five) == ({"HO5'"}, {"P", "OP1", "OP2", "HO3'"})
    assert ("HO2'" in five) == (base == "U")
    assert f"5' phosphate of {base} A:1" in said(result)


def test_a_force_field_that_lacks_nucleotides_is_named(entry):
    path = entry(strand("DT"))
    with pytest.raises(InputError, match=r"DT A:1 and DT A:2\. Choose an Amber force field"):
        prepared(path, ["amber14/protein.ff14SB.xml"])


def test_a_residue_that_fits_two_templates_is_named(entry, tmp_path):
    (tmp_path / "one.xml").write_text(METHANOL)
    (tmp_path / "two.xml").write_text(METHANOL.replace("LIG", "MOH").replace("0.41", "0.4"))
    methanol = [hetero("C1", "LIG", 7, (9, 9, 9)), hetero("O1", "LIG", 7, (9, 9, 10.4))]
    files = "amber14/protein.ff14SB.xml", tmp_path / "one.xml", tmp_path / "two.xml"
    with pytest.raises(InputError, match=r"more than one way .*LIG.* List fewer"):
        prepared(entry([*peptide("ALA GLY"), *methanol]), files, ligands=True)


@pytest.mark.slow
def test_charmm_makes_ends_and_states_by_patches(entry):
    path = entry(peptide("GLY ASP ALA"))
    first, acid, last = opened(prepared(path, ["charmm36.xml"], ph=3)).residues
    assert "H3" in first.atoms.names
    assert "HD2" in acid.atoms.names
    assert "OXT" in last.atoms.names
    with pytest.raises(InputError, match=r"ACE A:0 and NME A:4\. Not every force field has caps"):
        prepared(path, ["charmm36.xml"], caps=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no atoms"),
        ("ATOM      1  CA  ALA A   1       0.000     nan   0.000\n", "line 1"),
        ("ATOM      1  CA  ALA A   1       0.000   0.000   0.000\n", "no residue has a backbone"),
        ("HETATM    1  O   HOH A   1       0.000   0.000   0.000\n", "no chain"),
        ("data_x\nloop_\n_atom_site.id\n1\n", "cannot be read as an mmCIF file"),
    ],
)
def test_what_cannot_be_prepared_is_refused(tmp_path, text, words):
    (tmp_path / "raw.pdb").write_text(text)
    with pytest.raises(InputError, match=words):
        prepared(tmp_path / "raw.pdb")
