"""Write one self-contained page with the answers, checks and figures of some results."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcdyn.cli.options import add_energy_unit
from hpcdyn.errors import InputError, RunError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "results", nargs="+", type=Path, metavar="OUT.h5", help="The files that runs wrote."
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.html",
        help="Write the page here. The default is the result's name, or report.html for several.",
    )
    add_energy_unit(parser)


def execute(options: Namespace) -> None:
    from hpcdyn.io.atomic import check_writable, replacing
    from hpcdyn.io.store import is_result, load
    from hpcdyn.job.reporting import page_of

    paths: list[Path] = options.results
    distinct = len({path.stem for path in paths}) == len(paths)
    results = {path.stem if distinct else str(path): load(path) for path in paths}
    output = options.output or Path(f"{paths[0].stem if len(paths) == 1 else 'report'}.html")
    if output.is_file() and (is_result(output) or output.suffix == ".toml"):
        raise InputError(f"{output} is a result or a job. Name an .html file with -o.")
    check_writable(output)
    page = page_of(results, options.energy_unit)
    try:
        with replacing(output) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise RunError(f"{output} could not be written: {error.strerror}.") from None
    print(f"Wrote {output}")
