"""Molecules on one core, beside OpenMM and GROMACS. Times are us per trajectory-step.

hpcdyn's times are those of whole jobs that record two dihedrals, on each instruction set.
With --sizes, this times ever longer peptides, to find where OpenMM overtakes the lanes.
With --proteins, it times bare steps: every Born model on chignolin, and molecules of up to 6,000
atoms. Any words after it choose the rows that have them all, as in `--proteins obc2 2176`.
"""

import timing  # isort: skip

import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import molecule_peers as peers
import numpy as np
import openmm
from peptides import FORCE_FIELD, write_bundle, write_peptide

from hpcdyn import kernels
from hpcdyn.engines import start_engine
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import make_plan
from hpcdyn.systems.system import Molecule

MOLECULES = timing.DATA / "molecules"
DYNAMICS = {"integrator": "langevin", "timestep": "1 fs", "friction": "1/ps"}
DIPEPTIDE = {"topology": timing.ROOT / "jobs/alanine-dipeptide.pdb", "forcefield": FORCE_FIELD}
CHIGNOLIN = {"topology": MOLECULES / "chignolin/1uao.pdb", "forcefield": "amber14-all.xml"}
DIHEDRALS = {"phi": [5, 7, 9, 15], "psi": [7, 9, 15, 17]}
SPRINGS = {name: {"at": "0 deg", "spring": "500 kJ/mol/rad**2"} for name in DIHEDRALS}
MICRO = 1e6
SETS = kernels.available()[::-1]
BORN_MODELS = {name: {"solvent": name.lower()} for name in ("OBC2", "HCT", "OBC1", "GBn", "GBn2")}
BORN_MODELS["GBn2, salt"] = {"solvent": "gbn2", "salt": "0.15 M"}
HELIX_RESIDUES, HELIX_ATOMS = 26, 272
BUNDLES = (8, "vacuum"), (8, "obc2"), (18, "vacuum"), (18, "obc2"), (22, "gbn2")
ROUNDS = {"small": 30, "large": 12}


def cases() -> Iterator[tuple[str, dict]]:
    yield "alanine dipeptide, vacuum", DIPEPTIDE
    yield "alanine dipeptide, OBC2", DIPEPTIDE | {"solvent": "obc2"}
    if not MOLECULES.is_dir():
        print("(The larger molecules need the folder that HPCDYN_DATA names.)")
        return
    deca = MOLECULES / "deca-alanine"
    charmm = [deca / "top_all22_prot.inp", deca / "par_all22_prot.inp"]
    files = {"topology": deca / "da.psf", "positions": deca / "da.pdb", "forcefield": charmm}
    yield "deca-alanine, vacuum", files
    yield "deca-alanine, OBC2", files | {"solvent": "obc2"}
    yield "chignolin, vacuum", CHIGNOLIN
    yield "chignolin, OBC2", CHIGNOLIN | {"solvent": "obc2"}
    for name, pair in ("adk", ("4ake_A", "1ake_A")), ("cdk2", ("1hcl", "1fin")):
        structures = [MOLECULES / name / f"{entry}.pdb" for entry in pair]
        yield f"Go model, {name}", {"model": "double-basin-go", "structures": structures}


def tables(system: dict) -> dict:
    return {
        "system": system | {"temperature": "300 K", "engine": "lanes"},
        "dynamics": DYNAMICS,
        "colvars": {name: {"dihedral": atoms} for name, atoms in DIHEDRALS.items()},
    }


def for_openmm(system: dict) -> tuple[openmm.System, np.ndarray]:
    plan = make_plan(read_document(tables(system)), kernels.preferred(), to_run=False)
    molecule = plan.setup.system
    return openmm.XmlSerializer.deserialize(molecule.serialized), molecule.start.reshape(-1, 3)


def sample_job(system: dict, atoms: int, **more: object) -> dict:
    steps = max(20, 40_000_000 // atoms**2)
    times = {"duration": f"{steps} fs", "interval": f"{min(steps, 100)} fs"}
    return tables(system) | {"sample": {"trajectories": 32} | times | more}


def single_paces(system: dict) -> tuple[int, list[float]]:
    peer, positions = for_openmm(system)
    paces = [peers.openmm_pace(peer, positions, name) for name in peers.PLATFORMS]
    if "model" in system:
        cut = [peers.openmm_pace(peers.cut_walls(peer), positions, p) for p in peers.PLATFORMS]
        paces = list(map(min, paces, cut))
    return len(positions), [MICRO * pace for pace in paces]


def system_rows() -> Iterator[tuple[tuple[str, int], list[float]]]:
    for name, system in cases():
        atoms, single = single_paces(system)
        job = sample_job(system, atoms)
        ours = [MICRO * timing.pace(job, chosen) for chosen in SETS]
        counts = (8, 64) if str(system.get("topology")).endswith(".pdb") else ()
        many = [MICRO * peers.openmm_copies_pace(system, count) for count in counts]
        yield (name, atoms), [*ours, *single, *many]


def compare_systems() -> None:
    timing.print_header("system", "atoms", *SETS, *peers.PLATFORMS, "gain", "CPU, copies", "gain")
    for case, times in timing.least(system_rows).items():
        ours, single, many = np.split(times, np.cumsum([len(SETS), len(peers.PLATFORMS)]))
        expert = (many.min(), many.min() / ours[0]) if len(many) else ("", "")
        timing.print_row(*case, *ours, *single, single.min() / ours[0], *expert)


def gromacs_rows() -> Iterator[tuple[str, list[float]]]:
    for side in 1, 4:
        theirs = peers.gromacs_pace(DIPEPTIDE["topology"], side)
        yield str(side**3), [timing.pace(sample_job(DIPEPTIDE, 22)), theirs]


def compare(heading: str, peer: str, rows: Callable[[], Iterator[tuple[str, list[float]]]]) -> None:
    timing.print_header(heading, "hpcdyn", peer, "gain")
    for name, (ours, theirs) in timing.least(rows).items():
        timing.print_row(name, MICRO * ours, MICRO * theirs, theirs / ours)


def path_rows() -> Iterator[tuple[str, list[float]]]:
    """The other ways in which jobs move the dipeptide in vacuum."""
    held = DIPEPTIDE | {"constraints": "hbonds"}
    states = {"A": {"psi": ["30 deg", "-150 deg"]}, "B": {"psi": ["-110 deg", "0 deg"]}}
    rate = {"from": "A", "to": "B", "bias": "none", "duration": "2 ps", "trajectories": 1024}
    walk = {"colvars": ["phi"], "sampler": "wang-landau", "steps": 8e6}
    (plain, positions), stepping = for_openmm(DIPEPTIDE), peers.openmm_pace
    restrained = peers.restrain(for_openmm(DIPEPTIDE)[0], list(DIHEDRALS.values()))
    for name, job, peer, timer in (
        (
            "tested for states",
            tables(DIPEPTIDE) | {"states": states, "rate": rate},
            plain,
            stepping,
        ),
        ("restrained", sample_job(DIPEPTIDE, 22, restraints=SPRINGS), restrained, stepping),
        ("constrained", sample_job(held, 22), for_openmm(held)[0], stepping),
        ("Monte Carlo", tables(DIPEPTIDE) | {"pmf": walk}, plain, peers.openmm_energy_pace),
    ):
        theirs = min(timer(peer, positions, platform) for platform in peers.PLATFORMS)
        yield name, [timing.pace(job), theirs]


def compare_sizes() -> None:
    timing.print_header("system", "atoms", "hpcdyn", *peers.PLATFORMS, "gain")
    with tempfile.TemporaryDirectory() as folder:
        for residues in 3, 12, 25, 50, 100, 198:
            path = Path(folder, "peptide.pdb")
            write_peptide(residues, path, -60, -45)
            for solvent in "vacuum", "obc2":
                system = {"topology": path, "forcefield": FORCE_FIELD, "solvent": solvent}
                atoms, single = single_paces(system)
                ours = MICRO * timing.pace(sample_job(system, atoms))
                timing.print_row(
                    f"Ala{residues}, {solvent}", atoms, ours, *single, min(single) / ours
                )


def lanes_timer(system: dict) -> tuple[Callable[[], float], Molecule]:
    """Each call gives the CPU seconds of a trajectory-step, over about peers.SAMPLE or one step.

    The clock is read when the engine reports its steps, which leaves out the energies at a run's
    two ends.
    """
    setup = make_plan(read_document(tables(system)), kernels.preferred(), to_run=False).setup
    engine, marks = start_engine(setup), []
    walkers = engine.walkers(setup.system.copies(engine.width), 1, 0)
    engine.report_steps = lambda done: marks.append((time.process_time(), done))
    steps = 3 + 13_000_000 // len(setup.system.atoms) ** 2

    def timed() -> float:
        marks.clear()
        engine.run(walkers, steps)
        clock, done = np.array([mark for mark in marks if mark[1]][:-1]).T
        return (clock[-1] - clock[0]) / done[1:].sum()

    return timed, setup.system


def in_turn(timers: list[Callable[[], float]], rounds: int) -> np.ndarray:
    """[timer][round], so that the machine's slow moments fall on all alike."""
    return np.array([[timer() for timer in timers] for _ in range(rounds)]).T


def gains(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, str]:
    """Of the best times, and the quartiles of those of single rounds."""
    return theirs.min() / ours.min(), "{:.3g} to {:.3g}".format(
        *np.percentile(theirs / ours, [25, 75])
    )


def is_chosen(name: str, words: list[str]) -> bool:
    return {word.lower() for word in words} <= set(re.findall(r"\w+", name.lower()))


def compare_born_models(words: list[str]) -> None:
    """OpenMM's OBC2 is written by hand, and is several times faster than its other models."""
    rows = {"dipeptide, OBC2": (DIPEPTIDE, BORN_MODELS["OBC2"])}
    if MOLECULES.is_dir():
        rows |= {f"chignolin, {name}": (CHIGNOLIN, keys) for name, keys in BORN_MODELS.items()}
    if names := [name for name in rows if is_chosen(name, words)]:
        columns = "us a step", "OpenMM, OBC2", "gain", "quartiles", "OpenMM, the same", "gain"
        timing.print_header("system", *columns)
    for name in names:
        files, keys = rows[name]
        peer = [peers.openmm_timer(*for_openmm(files | k)) for k in (BORN_MODELS["OBC2"], keys)]
        timers = [lanes_timer(files | keys)[0], *peer]
        ours, obc2, same = MICRO * in_turn(timers, ROUNDS["small"])
        cells = obc2.min(), *gains(ours, obc2), same.min(), gains(ours, same)[0]
        timing.print_row(name, ours.min(), *cells)


def large_row(system: dict) -> tuple[object, ...]:
    started = time.process_time()
    timer, molecule = lanes_timer(system)
    start_up = time.process_time() - started
    timer()
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3
    if system["solvent"] == "gbn2":  # of which OpenMM takes many seconds over one step
        ours, cells = 1e3 * in_turn([timer], ROUNDS["large"] // 2), ("", "", "")
    else:
        same = openmm.XmlSerializer.deserialize(molecule.serialized)
        peer = peers.openmm_timer(same, molecule.start.reshape(-1, 3))
        ours, theirs = 1e3 * in_turn([timer, peer], ROUNDS["large"])
        cells = theirs.min(), *gains(ours, theirs)
    return len(molecule.atoms), ours.min(), *cells, start_up, peak


def compare_large(words: list[str]) -> None:
    """Each row runs in a process of its own, for its memory."""
    rows = [row for row in BUNDLES if is_chosen(f"bundle {row[0] * HELIX_ATOMS} {row[1]}", words)]
    if not rows:
        return
    names = "ms a step", "OpenMM", "gain", "quartiles", "start-up, s", "MB"
    timing.print_header("bundle of helices", "atoms", *names)
    with tempfile.TemporaryDirectory() as folder:
        helix, bundle = Path(folder, "helix.pdb"), Path(folder, "bundle.pdb")
        write_peptide(HELIX_RESIDUES, helix, -60, -45)
        for copies, solvent in rows:
            write_bundle(helix, copies, bundle)
            system = {"topology": bundle, "forcefield": FORCE_FIELD, "solvent": solvent}
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                timing.print_row(solvent, *pool.apply(large_row, [system]))


def main() -> None:
    timing.print_machine()
    if "--proteins" in sys.argv:
        words = sys.argv[sys.argv.index("--proteins") + 1 :]
        compare_born_models(words)
        compare_large(words)
        return
    if "--sizes" in sys.argv:
        compare_sizes()
        return
    compare_systems()
    if peers.GROMACS:
        compare("copies", "GROMACS", gromacs_rows)
    else:
        print("(GROMACS is not installed.)")
    compare("path", "OpenMM", path_rows)


if __name__ == "__main__":
    main()
