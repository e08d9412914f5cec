"""Print the summary of a stored result, or the estimate so far of an unfinished one."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcdyn.cli.options import add_energy_unit, add_json


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "result", metavar="OUT.h5", help="The file that a run wrote, or is writing."
    )
    add_energy_unit(parser)
    add_json(parser)


def execute(options: Namespace) -> None:
    from hpcdyn.checkpoint.folder import load_latest
    from hpcdyn.report.summary import print_result

    result = load_latest(Path(options.result))
    if options.json:
        print_result(result, as_json=True)
    else:
        from hpcdyn.job.reporting import print_summary  # which loads the methods

        print_summary(result, options.energy_unit)
