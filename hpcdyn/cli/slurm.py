"""Write SLURM batch scripts that checkpoint before the wall time, and requeue."""

import shlex
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import redirect_stdout
from pathlib import Path

from hpcdyn.cli.options import add_changes
from hpcdyn.cli.stopping import seconds, wall_time
from hpcdyn.errors import InputError, RunError, about


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("jobs", nargs="+", metavar="JOB", help="A job file. Several are run one after another.")
    add_changes(parser)
    add(
        "-n",
        "--ranks",
        type=int,
        metavar="N",
        help="Run this many MPI ranks in all. The default is 1, or one for each GPU or node.",
    )
    add("-N", "--nodes", type=int, metavar="N", help="Spread the ranks over this many nodes.")
    add(
        "-t",
        "--time",
        default="1h",
        metavar="TIME",
        help="Ask for this wall time, such as 30m, 12:00:00 or 1-12. The default is 1h. Unlike "
        "sbatch, hpcdyn takes a bare number as seconds.",
    )
    add(
        "--margin",
        type=seconds,
        default=120.0,
        metavar="TIME",
        help="Write the last checkpoint this long before the wall time ends, 2m by default.",
    )
    add("-p", "--partition", metavar="NAME", help="Run in this SLURM partition.")
    add("-A", "--account", metavar="NAME", help="Charge the job to this account.")
    add("--gpus", type=int, metavar="N", help="Ask for this many GPUs on each node, for OpenMM.")
    add(
        "--array",
        metavar="KEY=[VALUES]",
        help="Make a job array with one task for each value, as in 'system.beta=[8, 12]'.",
    )
    add(
        "--launcher",
        choices=["srun", "mpiexec"],
        default="srun",
        help="Start the ranks with this program, srun by default.",
    )
    add(
        "--mpi",
        metavar="PLUGIN",
        help="Use this MPI plugin of srun. The default is pmi2, or pmix for Open MPI.",
    )
    add(
        "--module",
        action="append",
        default=[],
        metavar="NAME",
        help="Load this environment module first. It may be repeated.",
    )
    add(
        "--sbatch",
        action="append",
        default=[],
        metavar="OPTION",
        help="Add another option of sbatch, as in --sbatch=--mem=4G. It may be repeated.",
    )
    add(
        "-o",
        "--output",
        metavar="SCRIPT",
        help="Write the script here. The default is the job's name with .sbatch, or chain.sh.",
    )
    add("--force", action="store_true", help="Replace earlier scripts.")


def execute(options: Namespace) -> None:
    from hpcdyn.io.atomic import check_writable, replacing
    from hpcdyn.job import slurm
    from hpcdyn.job.document import read_document

    time = _wall_time(options.time)
    jobs = [Path(job) for job in options.jobs]
    for name in "ranks", "nodes", "gpus":
        if (count := getattr(options, name)) is not None and count < 1:
            raise InputError(f"--{name} {count} must be 1 or more.")
    if len({job.stem for job in jobs}) < len(jobs):
        raise InputError("Two of the jobs have one name, and so one output. Rename one.")
    if options.array and len(jobs) > 1:
        raise InputError("--array takes one job. Write a script for each.")
    with about("--array"):
        sweep = slurm.sweep_of(options.array) if options.array else []
    for job in jobs:
        read_document(job, [*options.changes, *sweep[:1]])
    site = slurm.Site.here(
        ranks=options.ranks or (options.nodes or 1) * (options.gpus or 1),
        nodes=options.nodes,
        time=time,
        margin=min(options.margin, time / 2),
        partition=options.partition,
        account=options.account,
        gpus=options.gpus,
        launcher=options.launcher,
        plugin=options.mpi,
        modules=options.module,
        extras=options.sbatch,
    )
    scripts = {
        Path(f"{job.stem}.sbatch"): slurm.script(job, options.changes, sweep, site) for job in jobs
    }
    if len(jobs) > 1:
        scripts[Path(options.output or "chain.sh")] = slurm.chain(list(scripts), site.folder)
    elif options.output:
        scripts = {Path(options.output): scripts.popitem()[1]}
    for path, text in scripts.items():
        check_writable(path)
        if path.suffix in (".toml", ".h5"):
            raise InputError(f"{path} is named like a job or a result. Name a script with -o.")
        if path.exists() and not options.force and path.read_bytes() != _encoded(text):
            raise InputError(f"{path} exists, and differs. Use --force to replace it.")
    for path, text in scripts.items():
        try:
            with replacing(path) as draft:
                draft.write_bytes(_encoded(text))
        except OSError as error:
            raise RunError(f"{path} could not be written: {error.strerror}.") from None
    for job in jobs if site.ranks > 1 else []:
        changes = [*options.changes, *["system.engine=openmm"] * bool(site.gpus)]
        _warn_of_idle_ranks(job, changes, sweep, site.ranks)
    submit = "bash" if len(jobs) > 1 else "sbatch"
    print(f"Wrote {', '.join(map(str, scripts))}. Next: {submit} {shlex.quote(str(path))}")


def _warn_of_idle_ranks(job: Path, changes: list[str], sweep: list[str], ranks: int) -> None:
    """An array is judged by the larger of its first and last tasks."""
    from hpcdyn.job.checking import describe_blocks, useful_ranks

    with redirect_stdout(sys.stderr):  # other libraries print
        ends = [[change] for change in sweep[:1] + sweep[1:][-1:]] or [[]]
        found = [useful_ranks(job, [*changes, *end]) for end in ends]
    known = [blocks for blocks in found if blocks and not blocks.grows]
    if len(known) == len(found) and ranks > max(known).ranks:
        print(
            f"Warning (idle-ranks): {job} would leave some of {ranks:,} ranks idle. "
            f"Ask for fewer with -n. {describe_blocks(max(known))}",
            file=sys.stderr,
        )


def _wall_time(written: str) -> float:
    try:
        time = wall_time(written)
    except ArgumentTypeError as error:
        raise InputError(f"hpcdyn slurm: argument -t/--time: {error}.") from None
    number = written.strip()
    if number.replace(".", "").isdigit() and float(number):
        print(
            f"Warning (bare-time): -t {number} means {number} seconds here, and {number} minutes "
            f"to sbatch. Write {number}s or {number}m.",
            file=sys.stderr,
        )
    return time


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
