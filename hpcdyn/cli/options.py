"""Arguments that several commands take."""

from argparse import ArgumentParser


def add_job(parser: ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB", help="a job file in TOML")
    add_changes(parser)


def add_changes(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="changes",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the job, as in rate.trajectories=1000; may be repeated",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and no more")
