"""Energies and forces beside those of `gmx grompp` and `gmx mdrun -rerun`."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import openmm
import pytest
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from molecules import openmm_terms, with_system
from openmm import app, unit
from solvated import converged
from support import data, engine_for

from hpcdyn.io.structures import read_structure
from hpcdyn.systems.bare import masses_of
from hpcdyn.systems.gromacs import read_top
from hpcdyn.systems.translation import translate

RERUN = """
continuation = yes
verlet-buffer-tolerance = -1
coulomb-modifier = none
vdw-modifier = none
nstfout = 1
"""
VACUUM = "rlist = 9\nrcoulomb = 9\nrvdw = 9\n"
PME = """
rlist = 0.9
rcoulomb = 0.9
rvdw = 0.9
coulombtype = pme
ewald-rtol = 1e-6
fourierspacing = 0.05
pme-order = 6
"""


@pytest.fixture
def gmx(tmp_path, monkeypatch):
    program = shutil.which(os.environ.get("HPCDYN_GMX", "gmx"))
    if not program:
        pytest.skip("gmx is neither on PATH nor in HPCDYN_GMX")
    monkeypatch.setenv("PATH", f"{Path(program).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        done = subprocess.run(
            [program, "-nobackup", *arguments.split()],
            input="",
            capture_output=True,
            errors="replace",
            env=os.environ | {"OMP_NUM_THREADS": "1", "GMX_DD_SINGLE_RANK": "0"},
        )
        assert done.returncode == 0, done.stderr[-3000:]

    return run


def write_g96(path, x, box):
    rows = "".join("".join(f"{value:15.9f}" for value in row) + "\n" for row in x)
    edges = "".join(f"{value:15.9f}" for value in box.ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]])
    Path(path).write_text(f"TITLE\ntest\nEND\nPOSITIONRED\n{rows}END\nBOX\n{edges}\nEND\n")


def assert_same(gmx, x, box=None, reference=None, defines=(), hbonds=False):
    """Of topol.top. GROMACS works in single precision, and logs six figures."""
    x = x.astype(np.float32).astype(float)
    reference = x if reference is None else reference
    cell = 20 * np.eye(3) if box is None else box
    write_g96("x.g96", x, cell)
    write_g96("reference.g96", reference, cell)
    options = f"define = {' '.join(defines)}\nconstraints = {'h-bonds' if hbonds else 'none'}\n"
    Path("grompp.mdp").write_text(RERUN + options + (VACUUM if box is None else PME))
    gmx("grompp -c x.g96 -r reference.g96 -maxwarn 99")
    gmx("mdrun -rerun x.g96 -rerunvsite -nt 1 -pin off")
    log = (
        Path("md.log")
        .read_text(errors="replace")
        .partition("Energies (kJ/mol)")[2]
        .split("\n\n")[0]
    )
    rows = [re.findall(".{15}", line) for line in log.splitlines()[1:]]
    terms = {
        name.strip(): float(value)
        for names, values in zip(rows[::2], rows[1::2], strict=True)
        for name, value in zip(names, values, strict=True)
    }
    with TRRFile("traj.trr") as file:
        theirs = file.read().f

    source = read_top(Path("topol.top").resolve(), [], reference, defines)
    if box is not None:
        source.topology.setPeriodicBoxVectors(box * unit.nanometer)
    system = source.create(
        constraints=app.HBonds if hbonds else None,
        nonbondedCutoff=None if box is None else 0.9 * unit.nanometer,
    )
    system.setDefaultPeriodicBoxVectors(*cell)
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setUseDispersionCorrection(False)
            force.setEwaldErrorTolerance(1e-6)
        elif isinstance(force, openmm.CustomNonbondedForce):
            force.setUseLongRangeCorrection(False)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
    context.setPositions(x)
    context.computeVirtualSites()
    state = context.getState(energy=True, forces=True)
    energy, ours = state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value
    real = masses_of(system) > 0
    energy_slack = 1e-5 * sum(map(abs, terms.values())) + 2e-3
    force_slack = 2e-4 * np.sqrt(np.mean(theirs[real] ** 2)) + (0.01 if box is None else 0.2)
    assert energy == pytest.approx(terms["Potential"], abs=energy_slack), terms
    assert (np.abs(ours - theirs) - 2e-5 * np.abs(theirs))[real].max() < force_slack
    return system


def chain(
    body="", types="", defaults="1 2 yes 0.5 0.8", nrexcl=3, sites=0, atomtypes=None, after=""
):
    """Writes two molecules of eight atoms, and gives their positions."""
    shapes = ["0.21 0.4", "0.18 0.7", "0.24 0.2"]
    if defaults.split()[1] == "1":
        shapes = ["2e-4 3e-8", "1e-4 1e-8", "3e-4 5e-8"]
    atomtypes = atomtypes or "A 6 12 0.1 A {}\nB 7 14 -0.2 A {}\nC 8 16 0.3 A {}".format(*shapes)
    atoms = [f"{n + 1} {kind} 1 MOL {kind}{n} {n + 1}" for n, kind in enumerate("ABCABCBA")]
    atoms[1] += " -0.45"
    atoms[2] += " 0.25 15 C 0.7 15"
    atoms += [f"{n + 9} V 1 MOL V{n} {n + 9} {0.1 * (-1) ** n} 0" for n in range(sites)]
    lines = [
        f"[ defaults ]\n{defaults}\n[ atomtypes ]\n{atomtypes}\nV 0 0 V 0 0\n{types}",
        f"[ moleculetype ]\nMOL {nrexcl}\n[ atoms ]",
        *atoms,
        "[ bonds ]",
        *(f"{n} {n + 1} 1 0.15 500" for n in range(1, 7)),
        f"{body}\n[ system ]\nchains\n[ molecules ]\nmol 2\n{after}\n",
    ]
    Path("topol.top").write_text("\n".join(lines))
    turn = 1.7 * np.arange(8 + sites)
    helix = np.column_stack([0.08 * np.cos(turn), 0.08 * np.sin(turn), 0.06 * turn])
    x = np.vstack([helix + 0.6, helix + np.array([1.2, 0.8, 0.6])])
    return x + np.random.default_rng(1).normal(0, 0.012, x.shape)


PAIRS = (
    "[ pairs ]\n1 4\n2 5 1\n3 6 1\n4 7 1 {0}\n4 7 1 {0} 0 0\n1 8 1\n"
    "2 6 2 0.7 0.3 -0.4 {0}\n[ pairs_nb ]\n1 3 1 0.2 0.5 {0}"
)
DIHEDRALS = "[ dihedrals ]\n1 2 3 4 {0}\n5 4 3 2 {0}\n3 4 5 6 {0}\n4 5 6 7 {0}\n8 7 6 5 {0}"
GRID = np.random.default_rng(2).normal(0, 1, (3, 2, 2))
ANGLES = np.radians(np.arange(-180, 180, 15))
WAVES = np.array([np.cos(ANGLES), np.sin(ANGLES)])
MAPS = [
    "\\\n".join(" ".join(f"{v:.5f}" for v in row) for row in WAVES.T @ g @ WAVES) for g in 5 * GRID
]

CASES = {
    **{
        f"rule {rule}": {"defaults": f"1 {rule} yes 0.4 0.7", "body": PAIRS.format(shape)}
        for rule, shape in [(1, "3e-4 0"), (2, "0.22 0.9"), (3, "0.22 0.9")]
    },
    **{
        f"rule {rule} with types of pairs": {
            "defaults": f"1 {rule} yes 0.4 0.7",
            "types": f"[ nonbond_params ]\nB A 1 {one}\nA A 1 {two}\n[ pairtypes ]\nC C 1 {one}",
            "body": PAIRS.format(two),
        }
        for rule, one, two in [
            (1, "5e-4 9e-8", "2e-3 0"),
            (2, "0.26 1.5", "-0.25 2"),
            (3, "0.26 1.5", "-0.25 2"),
        ]
    },
    **{
        f"rule {rule} with a negative sigma": {
            "defaults": f"1 {rule} yes",
            "atomtypes": "A 12 0.1 A -0.25 0.9\nB 14 -0.2 A 0.2 0.7\nC 16 0.3 A 0 0.5",
            "body": PAIRS.format("0.2 1"),
        }
        for rule in (2, 3)
    },
    "no generated pairs": {
        "defaults": "1 2 no 0.5 0.5",
        "types": "[ pairtypes ]\nA A 1 0.25 1\nB C 1 0.2 2\nC B 1 0.24 3",
        "body": "[ pairs ]\n1 4 1\n3 7 1",
    },
    **{f"nrexcl {n}": {"nrexcl": n, "body": "[ pairs ]\n1 4 1\n2 7 1"} for n in (1, 2, 5)},
    "columns of atom types": {
        "atomtypes": "A 1 1 A 0.1 0.1\nA P 6 12 0 A 0.2 0.5\nB Q 14 1 A 0.2 0.7\nC 8 16 0 A 0.2 1",
        "types": "[ angletypes ]\nP Q C 1 90 50\nC Q P 1 100 70\nP Q C 2 130 40",
        "body": "[ angles ]\n1 2 3\n4 5 6 2",
    },
    "bonds": {
        "types": "[ bondtypes ]\nB A 3 0.14 300 12\nA B 6 0.3 90\nA B 1 0.1 7",
        "body": "7 8 3\n1 3 2 0.2 9e3 0.3 1\n2 4 4 0.2 800 -3\n1 5 6\n2 7 7 1.2 30\n"
        "1 7 10 0.1 0.2 0.3 90\n1 6 10 0.1 0.3 2 90\n3 8 10 1.5 2 3 90\n2 8 10 0.1 2 3 90",
    },
    **{
        f"exclusions by {line!r}": {"nrexcl": 2, "body": line}
        for line in ["7 8 5", "7 8 6 0.2 10", "[ constraints ]\n7 8 1 0.15\n1 8 2 0.7"]
    },
    "no exclusions by settles": {
        "body": "[ settles ]\n6 1 0.15 0.25",
        "atomtypes": "A 14 0.1 A 0.2 1\nB 14 -0.2 A 0.2 1\nC 16 0.3 A 0.2 1",
    },
    "listed exclusions": {"body": "[ exclusions ]\n8 7 6 1\n1 1 8 6\n3"},
    "angles": {
        "types": "[ angletypes ]\nA B C 9 0.3 400\nA B C 5 100 60 0.2 900",
        "body": "[ angles ]\n1 2 3 1 100 80 120 5\n2 3 4 2 100 80\n3 4 5 3 0.1 0.12 3e3\n"
        "4 5 6 4 0.1 0.12 0.2 3e3\n6 7 8 5\n5 6 7 6 90 1 20 30 -40 50\n1 2 3 9\n6 7 8 9\n"
        "2 3 4 10 130 25",
    },
    "dihedrals": {
        "body": "[ dihedrals ]\n1 2 3 4 1 35 6 2\n2 3 4 5 2 -170 9\n2 3 4 5 2 320 9\n"
        "3 4 5 6 3 1 2 3 4 5 6\n4 5 6 7 4 70 5 3 10 1 3\n5 6 7 8 5 2 3 4 5\n1 2 3 4 9 20 4 0\n"
        "1 2 3 4 9 20 4 -3\n2 3 4 5 10 120 8\n3 4 5 6 11 3 1 2 3 4 5",
    },
    "wildcards and multiples": {
        "types": "[ dihedraltypes ]\nX B C X 9 10 3 1\nX B C X 9 20 4 2\n"
        "A B C X 9 30 5 3\nA B C X 9 35 2 1\nX B C A 9 40 6 1\nX X X X 9 50 7 2\nC A 1 60 8 1\n"
        "X X B C 1 70 9 2\nX C A X 1 65 2 3",
        "body": DIHEDRALS.format(9) + "\n" + DIHEDRALS.format(1),
    },
    "repeated lines of function 9": {
        "types": "[ dihedraltypes ]\nB C A B 9 10 3 1\nA B C A 9 20 4 2\nA B C A 9 20 4 2\n"
        "B C A B 9 10 3 1\nC A B C 9 30 5 3\nC A B C 9 0 1 1\nC A B C 9 30 5 3",
        "body": "[ dihedrals ]\n1 2 3 4 9\n2 3 4 5 9\n3 4 5 6 9",
    },
    "types of two atoms": {
        "types": "[ dihedraltypes ]\nA A 2 10 30\nB C 2 40 50\nB C 4 20 5 2\nA A 4 0 9 1\n"
        "B C 3 1 2 3 4 5 6\nA B C A 5 4 3 2 1",
        "body": "[ dihedrals ]\n" + "\n".join(f"1 2 3 4 {function}" for function in (2, 3, 4, 5)),
    },
    "maps": {
        "types": f"[ cmaptypes ]\nA B C A B 1 24 24\\\n{MAPS[0]}\n\nB A C B A 1 24 24\\\n{MAPS[1]}",
        "body": "[ cmap ]\n1 2 3 4 5 1\n5 4 3 2 1 1",
    },
    "maps by residue": {
        "types": "[ cmaptypes ]\n"
        + "\n".join(
            f"A-* B-{name} C-{name} A-{name} B-* 1 24 24\\\n{grid}"
            for name, grid in zip(["GLY", "MOL", "*"], MAPS, strict=True)
        ),
        "body": "[ cmap ]\n1 2 3 4 5 1",
    },
    "a map for any residue first": {
        "types": "[ cmaptypes ]\n"
        + "\n".join(
            f"A-* B-{name} C-{name} A-{name} B-* 1 24 24\\\n{grid}"
            for name, grid in zip(["GLY", "*", "MOL"], MAPS, strict=True)
        ),
        "body": "[ cmap ]\n1 2 3 4 5 1",
    },
    "virtual sites": {
        "sites": 12,
        "body": "[ virtual_sites1 ]\n9 1 1\n[ virtual_sites2 ]\n10 2 3 1 0.4\n11 3 4 2 -0.05\n"
        "[ dummies3 ]\n12 1 2 3 1 0.2 0.3\n13 2 3 4 2 0.4 -0.1\n14 3 4 5 3 110 0.1\n"
        "15 4 5 6 4 0.2 0.3 -4\n16 4 5 6 -4 0.2 0.3 4\n"
        "[ virtual_sites4 ]\n17 4 3 5 6 2 0.8 1.1 0.1"
        "\n[ virtual_sitesn ]\n18 1 1 2 8\n19 2 2 3 7 8\n20 3 1 0.5 6 2\n[ exclusions ]\n"
        + "\n".join(" ".join(map(str, range(n, 0, -1))) for n in range(9, 21)),
    },
    "bonded virtual sites": {
        "sites": 4,
        "nrexcl": 7,
        "body": "7 8 5\n9 1 1 0.2 900\n10 4 1 0.2 900\n11 6 1 0.2 900\n9 5 1 0.2 900\n12 1 5\n"
        "[ constraints ]\n1 2 1 0.15\n2 3 1 0.15\n1 3 1 0.25\n"
        "[ angles ]\n9 1 2 1 60 50\n10 4 5 1 60 50\n9 3 4 1 60 50\n"
        "[ dihedrals ]\n11 6 7 8 1 30 9 1\n11 6 7 8 2 30 9\n11 6 7 8 4 30 9 1\n11 6 5 4 1 30 9 1\n"
        "[ virtual_sites3 ]\n9 1 2 3 1 0.2 0.3\n10 4 5 6 2 0.4 -0.1\n11 6 7 8 4 0.2 0.3 4\n"
        "12 9 4 5 4 0.2 0.3 4",
    },
    "restraints": {
        "body": "[ position_restraints ]\n1 1 100 200 300\n"
        + "".join(f"{g} 2 {g} 0.01 900\n{g} 2 {g} -0.3 70\n" for g in range(1, 9))
        + "[ dihedral_restraints ]\n1 2 3 4 1 -150 10 30\n2 3 4 5 1 170 20 30\n3 4 5 6 1 90 170 9\n"
        "[ angle_restraints ]\n1 2 5 7 1 20 30 2\n[ angle_restraints_z ]\n3 5 1 70 30 1",
    },
    "between molecules": {
        "after": "[ intermolecular_interactions ]\n[ bonds ]\n1 12 6 0.4 200\n"
        "[ angles ]\n1 2 11 1 70 40\n[ dihedrals ]\n1 2 11 12 2 30 20\n[ pairs ]\n3 10 1\n"
        "[ angle_restraints ]\n2 11 2 1 1 20 30 1",
    },
    "macros": {
        "types": "#define ANGLE 100 STIFF\n  #  define STIFF 80 ; comment\n#define A_B 3\n"
        "#ifdef FLEXIBLE\n#error no\n#else\n#ifndef STIFF\n#define STIFF 1\n#endif\n#endif",
        "body": "[Angles] ; comment\n1 2 A_B 1 ANGLE\n#undef STIFF\n#define STIFF 30\n"
        "2 3 \\\n 4 1 ANGLE\n; a comment goes on too \\\n3 4 5 1 90 900\n"
        "#ifdef NONE ; comment\n4 5 6 1 90 900\n#endif",
    },
}
IN_A_BOX = [
    "rule 1",
    "rule 2",
    "rule 3 with types of pairs",
    "nrexcl 2",
    "restraints",
    "between molecules",
    "listed exclusions",
    "dihedrals",
    "angles",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_directive_in_vacuum(gmx, name):
    x = chain(**CASES[name])
    assert_same(gmx, x, reference=x + np.random.default_rng(3).normal(0, 0.05, x.shape))


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_A_BOX)
def test_directives_with_pme_and_a_molecule_in_another_image(gmx, name):
    box = np.array([[2.6, 0, 0], [0, 2.6, 0], [1.2, 1.2, 2.2]])
    x = chain(**CASES[name])
    reference = x + np.random.default_rng(3).normal(0, 0.05, x.shape)
    x[len(x) // 2 :] += box[2] - box[0]
    x[7] += box[1]  # which no bond holds
    assert_same(gmx, x, box, reference)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_impropers_take_the_order_of_leap(gmx, seed):
    random = np.random.default_rng(seed)
    types, lines = ["#define _FF_AMBER_LEAP_ATOM_REORDERING\n[ dihedraltypes ]"], []
    for function, end in (2, ""), (4, " 2"), (9, " 1"):
        names = [" ".join(random.choice(list("ABCX"), 4)) for _ in range(25)] + ["X X X X"]
        names = {min(name, name[::-1]): name for name in names}.values()
        types += [f"{name} {function} 40 {random.integers(3)}{end}" for name in names]
        for _ in range(60):
            atoms = " ".join(map(str, random.permutation(6)[:4] + 1))
            lines.append(f"{atoms} {function}" + (f" 25 3{end}" if random.random() < 0.2 else ""))
    assert_same(gmx, chain("[ dihedrals ]\n" + "\n".join(lines), "\n".join(types)))


FORCE_FIELDS = (
    "amber03 amber14sb amber19sb amber94 amber96 amber99 amber99sb amber99sb-ildn amberGS charmm27 "
    "gromos43a1 gromos43a2 gromos45a3 gromos53a5 gromos53a6 gromos54a7 oplsaa"
).split()


def peptide(gmx, options, residues=range(1, 11), file="chignolin/1uao.pdb"):
    if os.environ.get("HPCDYN_OLDER_GROMACS") and ("14sb" in options or "19sb" in options):
        pytest.skip("that force field comes with GROMACS 2026")
    lines = data(f"molecules/{file}").read_text().partition("ENDMDL")[0].splitlines()
    atoms = [line for line in lines if line.startswith("ATOM") and int(line[22:26]) in residues]
    Path("in.pdb").write_text("\n".join(atoms) + "\n")
    gmx(f"pdb2gmx -f in.pdb -ignh {options}")
    return read_structure(Path("conf.gro")).positions


@pytest.mark.slow
@pytest.mark.parametrize("name", FORCE_FIELDS)
def test_a_peptide_in_each_shipped_force_field(gmx, name):
    system = assert_same(gmx, peptide(gmx, f"-ff {name} -water none") + 3)
    assert name.startswith("gromos") or translate(system)


@pytest.mark.slow
def test_a_protein_in_amber19sb_with_constraints_and_restraints(gmx):
    x = peptide(gmx, "-ff amber19sb -water none", range(100, 215), "adk/1ake_A.pdb")
    x -= x.min(axis=0)
    assert_same(gmx, x, reference=x + 0.01, defines=["-DPOSRES"], hbonds=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("force_field", "water", "solvent", "defines"),
    [
        ("amber19sb", "opc", "tip4p", []),
        ("oplsaa", "tip5p", "tip5p", []),
        ("gromos54a7", "spce", "spc216", []),
        ("charmm27", "tip3p", "spc216", ["-DFLEXIBLE"]),
    ],
)
def test_a_peptide_in_water(gmx, force_field, water, solvent, defines):
    peptide(gmx, f"-ff {force_field} -water {water}", range(8, 11))
    gmx("editconf -f conf.gro -o boxed.gro -box 2.6 -bt dodecahedron")
    gmx(f"solvate -cp boxed.gro -cs {solvent} -p topol.top")
    structure = read_structure(Path("out.gro"))
    system = assert_same(gmx, structure.positions, structure.box, defines=defines)
    waters = structure.atoms.residue_names.count("SOL")
    assert system.getNumConstraints() == (0 if defines else 3 * waters)

    Path("steep.mdp").write_text(
        "integrator = steep\nnsteps = 20\nrcoulomb = 0.8\nrvdw = 0.8\nrlist = 0.8"
    )
    gmx("grompp -f steep.mdp -c out.gro -maxwarn 99")
    gmx("mdrun -nt 1 -pin off")
    table = {"topology": "topol.top", "positions": "confout.gro", "cutoff": "0.9 nm"}
    table["defines"] = [define.removeprefix("-D") for define in defines]
    engine = engine_for(with_system(table) | {"colvars": {}})
    if force_field == "gromos54a7":  # whose bonds are quartic
        assert engine.setup.engine_name == "openmm"
        return
    assert engine.setup.engine_name == "lanes"
    start = engine.geometry.placed(engine.system.copies(1))
    exact, moves = converged(engine.system, start)[1], engine.system.masses > 0
    theirs = openmm_terms(engine.system.serialized, start)[1] * moves
    assert np.linalg.norm(engine.evaluate(start)[1][:, 0] - exact) < np.linalg.norm(theirs - exact)


@pytest.mark.slow
def test_amber19sb_runs_on_the_lanes_in_implicit_solvent(gmx):
    peptide(gmx, "-ff amber19sb -water none", range(7, 11))
    system = {"topology": "topol.top", "positions": "conf.gro", "temperature": "300 K"}
    system |= {"solvent": "obc2", "constraints": "hbonds", "hydrogen_mass": "3 amu"}
    energies = []
    for name in "lanes", "openmm":
        dynamics = {"integrator": "langevin", "timestep": "4 fs", "friction": "1/ps"}
        engine = engine_for({"seed": 1, "system": system | {"engine": name}, "dynamics": dynamics})
        energies.append(engine.evaluate(engine.system.copies(1))[0][0])
    assert energies[0] == pytest.approx(energies[1], abs=0.02)
    assert len(engine.system.constraints) == engine.system.atoms.elements.count("H")
