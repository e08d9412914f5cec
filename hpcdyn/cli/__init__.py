"""The command line. Each command has a file, which imports what it needs only when it runs."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from hpcdyn import __version__
from hpcdyn.cli.stopping import Alarm
from hpcdyn.errors import InputError, Paused, RunError

DONE, FAILED, BAD_INPUT, PAUSED, INTERRUPTED = 0, 1, 2, 75, 130

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENMM_CPU_THREADS",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> int:
    alarm = Alarm()  # before any import that can wait, which is slow on a cluster's disks
    import traceback

    from hpcdyn.cli import run
    from hpcdyn.parallel import world

    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are cleared away
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        options = build_parser().parse_args(arguments, argparse.Namespace(alarm=alarm))
        if options.command is run.execute or world.current().is_root:
            options.command(options)
        sys.stdout.flush()
    except InputError as error:
        return _stop(str(error), BAD_INPUT)
    except RunError as error:
        return _stop(str(error), FAILED)
    except Paused as error:
        return _stop(str(error), PAUSED)
    except MemoryError:
        return _stop("The job needs more memory than there is. Make it smaller.", FAILED)
    except KeyboardInterrupt:
        return _stop("Stopped at once, with no new checkpoint.", INTERRUPTED)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        traceback.print_exc()
        world.current().abort(FAILED)
        return FAILED
    finally:  # Python drops its handlers as it exits
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    return DONE


def build_parser() -> argparse.ArgumentParser:
    from hpcdyn.cli import check, example, info, inspect, new, prepare, report, run, show, slurm

    parser = _Parser(
        prog="hpcdyn",
        description="hpcdyn computes the path, the free energy and the rate of a rare "
        "conformational change.",
        epilog="To get started, run `hpcdyn example`. The exit status is 0 on success, 1 if a run "
        "failed, 2 for bad input, and 75 if a run stopped with a checkpoint.",
    )
    parser.add_argument("--version", action="version", version=f"hpcdyn {__version__}")
    parser.set_defaults(command=lambda _: parser.print_help())
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in run, check, show, report, inspect, prepare, new, example, slurm, info:
        name, about = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        command.set_defaults(command=module.execute)
        module.configure(command)
    return parser


def _stop(message: str, status: int) -> int:
    """Every rank has the same error, and the root speaks for them."""
    from hpcdyn.parallel import world

    try:
        speaks = world.current().is_root
    except InputError:  # there are ranks, and no library to join them
        speaks = world.launched_rank() == 0
    if speaks:
        print(message, file=sys.stderr, flush=True)
    return status
