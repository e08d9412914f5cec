"""Runs the manual's examples, and writes what they print and draw into its pages.

    python docs/run_examples.py [PAGE.md ...]

Each page runs from top to bottom, in an empty folder of its own.

- A fenced block whose first line is a comment with a file's name, such as ``# rate.toml``, is
  saved under that name. A PDB file has ``REMARK`` in place of the ``#``.
- In a ``console`` block, each line that starts with ``$`` is run, and its standard output
  replaces the lines below it.
- The picture ``figures/NAME-2.png`` is the second figure in the report of ``NAME.h5``.
"""

import os
import re
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

import hpcdyn
from hpcdyn.job.planning import method_of

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"(?:#|REMARK) +([\w-]+\.\w+)\n")
FIGURE = re.compile(r"figures/([\w-]+)-(\d+)\.png")


def has_examples(page: Path) -> bool:
    return "```console\n" in page.read_text()


def printed(command: str, folder: Path) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(
        ["sh", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"`{command}` failed:\n{done.stderr[-3000:]}")
    lines = done.stdout.replace(f"{folder}{os.sep}", "").rstrip().splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines)


def with_fresh_output(text: str, folder: Path) -> str:
    def run(block: re.Match[str]) -> str:
        language, body = block.groups()
        if name := FILE_NAME.match(body):
            (folder / name[1]).write_text(body)
        if language != "console":
            return block[0]
        commands = re.findall(r"^\$ (.*)", body, re.MULTILINE)
        session = "".join(f"$ {command}\n{printed(command, folder)}" for command in commands)
        return f"```console\n{session}```"

    return BLOCK.sub(run, text)


def figures(text: str, folder: Path) -> dict[str, Image.Image]:
    """The page's figures by file name. A palette makes them a third of the size."""
    found = {}
    for name, number in FIGURE.findall(text):
        result = hpcdyn.load(folder / f"{name}.h5")
        chart = list(method_of(result.method).charts({name: result}))[int(number) - 1]
        picture = Image.open(BytesIO(chart.as_png())).convert("RGB")
        found[f"{name}-{number}.png"] = picture.quantize()
    return found


def rewrite(page: Path) -> None:
    with TemporaryDirectory() as name:
        folder = Path(name).resolve()
        text = with_fresh_output(page.read_text(), folder)
        for file, picture in figures(text, folder).items():
            picture.save(DOCS / "figures" / file, optimize=True)
    page.write_text(text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]) if sys.argv[1:] else filter(has_examples, PAGES):
        print(page, flush=True)
        rewrite(page)
