"""Arguments that several commands take."""

from argparse import ArgumentParser


def add_job(parser: ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB", help="The job file, in TOML.")
    add_changes(parser)


def add_changes(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="changes",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="Change one key of the job, as in rate.trajectories=1000. It may be repeated.",
    )


def add_energy_unit(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--energy-unit",
        choices=("kJ/mol", "kcal/mol"),
        default="kJ/mol",
        metavar="UNIT",
        help="Show energies in kJ/mol, which is the default, or in kcal/mol. JSON is in kJ/mol.",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="Print one JSON object in place of the summary."
    )
