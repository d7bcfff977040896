"""Run the manual's code, and refresh its outputs and figures: python scripts/run_docs.py [PAGE...]

A page's blocks run in order in one scratch folder. A text block holds what the block before it
prints. An image is the PNG file of that name that the code saves, or else the figure that it
has just drawn; it is copied to docs/figures.
"""

from __future__ import annotations

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

import transition_did as td
from transition_did.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
FIGURE = re.compile(r"figures/(\w+\.png)\)")


def run(text: str) -> str:
    """Run a page in the current folder, and return it with fresh outputs."""
    space: dict[str, object] = {}
    printed = io.StringIO()

    def block(match: re.Match[str]) -> str:
        language, code, image = match.groups()
        if image:
            _save_open_figure(image)
            return match[0]
        if language == "text":
            lines = (line.rstrip() for line in printed.getvalue().strip("\n").splitlines())
            return "\n".join(["```text", *lines, "```"])
        printed.seek(printed.truncate(0))
        with contextlib.redirect_stdout(printed):
            if language == "python":
                exec(code, space)
            else:
                for line in code.splitlines():
                    _shell(line)
        return match[0]

    with warnings.catch_warnings(), matplotlib.rc_context({"savefig.dpi": 110}):
        warnings.simplefilter("ignore", td.TransitionDiDWarning)
        return re.sub(f"{BLOCK.pattern}|{FIGURE.pattern}", block, text)


def _save_open_figure(name: str) -> None:
    if plt.get_fignums() and not Path(name).exists():
        plt.savefig(name)
    plt.close("all")


def _shell(line: str) -> None:
    if line.startswith("pip install") and line in (ROOT / ".ci" / "run").read_text():
        return  # CI itself runs this line.
    program, *arguments = shlex.split(line)
    if program != "transition-did" or main(arguments):
        raise RuntimeError(f"This line of the manual does not run: {line}")


def shown_figures(text: str) -> list[str]:
    return FIGURE.findall(text)


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            page.write_text(fresh := run(page.read_text("utf-8")), "utf-8")
            for name in filter(lambda name: Path(name).exists(), shown_figures(fresh)):
                shutil.copy(name, ROOT / "docs" / "figures")
        plt.close("all")
