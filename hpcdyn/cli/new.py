"""Write a study for the unfolding of one structure, or for the change between two."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stdout
from pathlib import Path

from hpcdyn.cli.options import add_changes, add_json
from hpcdyn.errors import InputError


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("start", type=Path, metavar="START", help="The first structure, as a PDB or mmCIF file.")
    add("end", type=Path, nargs="?", metavar="END", help="The second. Without it, START unfolds.")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("study.toml"),
        metavar="JOB",
        help="Write the job here. The default is study.toml.",
    )
    add(
        "--model",
        choices=["atoms", "go"],
        default="",
        help="Simulate all atoms, or a Go model. The default is the Go model for two structures "
        "of over 40 residues.",
    )
    add(
        "--solvent",
        default="",
        metavar="NAME",
        help="Simulate all atoms in this system.solvent, which is gbn2 by default.",
    )
    add_changes(parser)
    add("--force", action="store_true", help="Replace the job if it exists.")
    add_json(parser)


def execute(options: Namespace) -> None:
    from hpcdyn.io.atomic import check_writable, replacing
    from hpcdyn.job.new.writing import new_study
    from hpcdyn.report.summary import print_result

    output: Path = options.output
    if output.suffix != ".toml":
        raise InputError(f"{output}: the output is a job. Give it a name that ends in .toml.")
    check_writable(output)
    if output.exists() and not options.force:
        raise InputError(f"{output} exists. Use --force to replace it, or -o to name another.")
    for path in filter(None, (options.start, options.end)):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Give a PDB or mmCIF file.")
    with redirect_stdout(sys.stderr):  # other libraries print
        text, result = new_study(
            options.start, options.end, output, options.model, options.solvent, options.changes
        )
    try:
        with replacing(output) as draft:
            draft.write_text(text, encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Choose another.") from None
    print_result(result, as_json=options.json)
