"""Run a job, store its result and print a summary."""

import os
import shlex
import shutil
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stdout
from pathlib import Path

from hpcdyn.cli.options import add_energy_unit, add_job, add_json
from hpcdyn.cli.stopping import Alarm, seconds
from hpcdyn.errors import InputError
from hpcdyn.parallel import world


def configure(parser: ArgumentParser) -> None:
    add_job(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT.h5",
        help="Store the result here. The default is the job's name, in the current folder.",
    )
    parser.add_argument(
        "-n", "--ranks", type=int, metavar="N", help="Start this many MPI ranks, 1 by default."
    )
    parser.add_argument("--force", action="store_true", help="Replace an earlier result.")
    parser.add_argument(
        "--resume", action="store_true", help="Go on from a checkpoint, if there is one."
    )
    parser.add_argument(
        "--time-limit",
        type=seconds,
        metavar="TIME",
        help="Stop with a checkpoint after this time, such as 90s or 2h.",
    )
    parser.add_argument(
        "--checkpoint-every",
        type=seconds,
        metavar="TIME",
        help="Write a checkpoint this often. By default the gap grows from 5s to 5m.",
    )
    add_energy_unit(parser)
    add_json(parser)


def execute(options: Namespace) -> None:
    alarm: Alarm = options.alarm
    alarm.set(options.time_limit)
    output = Path(options.output or Path(options.job).stem + ".h5")
    if output.exists() and Path(options.job).exists() and output.samefile(options.job):
        raise InputError(f"{output} is the job file itself. Name another output with -o.")
    if options.ranks is not None:
        _launch(options, output)

    from hpcdyn.cli.progress import ProgressDisplay
    from hpcdyn.job.reporting import print_summary
    from hpcdyn.job.running import Request, execute
    from hpcdyn.report.summary import print_result

    everyone = world.current()
    warnings = [
        everyone.crowding and f"Warning (oversubscribed): {everyone.crowding}",
        everyone.unwatched and f"Warning (unwatched-hosts): {everyone.unwatched}",
    ]
    display = ProgressDisplay("\n".join(filter(None, warnings)))
    request = Request(
        options.job,
        output,
        options.force,
        options.resume,
        options.changes,
        options.checkpoint_every,
        display,
        alarm,
    )
    with redirect_stdout(sys.stderr):  # other libraries print
        result = execute(request)
    if everyone.is_root:
        display.announce()
        if options.json:
            print_result(result, as_json=True)
        else:
            print_summary(result, options.energy_unit)
            print(f"Wrote {output}. For its figures: hpcdyn report {shlex.quote(str(output))}")


def _launch(options: Namespace, output: Path) -> None:
    """Become the launcher, unless the ranks that were asked for are running already."""
    from hpcdyn.parallel.launcher import launch_command

    running = world.current().size
    if options.ranks < 1:
        raise InputError(f"-n {options.ranks} must be 1 or more.")
    if options.ranks == running:
        return
    if running > 1:
        raise InputError(f"A launcher has started {running} ranks already. Leave out -n.")
    # Without -P, a source folder that one happens to be in would shadow the installed package.
    is_here = Path(__file__).resolve().parents[2] == Path.cwd().resolve()
    command = [*launch_command(options.ranks), sys.executable, *["-P"] * (not is_here)]
    command += ["-m", "hpcdyn", "run", f"--output={output}", f"--energy-unit={options.energy_unit}"]
    command += [f"--set={change}" for change in options.changes]
    command += [f"--{flag}" for flag in ("force", "resume", "json") if getattr(options, flag)]
    limit = 1e-6 if options.alarm() else options.time_limit  # a signal may have come already
    times = {"time-limit": limit, "checkpoint-every": options.checkpoint_every}
    command += [*(f"--{flag}={time:f}" for flag, time in times.items() if time), "--", options.job]
    if sys.stderr.isatty():
        os.environ |= {"HPCDYN_TERMINAL": "1", "COLUMNS": str(shutil.get_terminal_size().columns)}
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a launcher would swallow a shell loop's input
    os.execv(command[0], command)
