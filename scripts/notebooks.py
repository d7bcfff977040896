"""A hook for mkdocs that makes a notebook of each page of the course, and links the page to it."""

from __future__ import annotations

import re
from pathlib import PurePosixPath
from typing import Any

import jupytext

PRINTED = re.compile(r"(?ms)^```text\n.*?^```\n*")
IMAGE = re.compile(r"(?m)^!\[.*\)\n*")
LINK_TO_PAGE = re.compile(r"\[([^\]]+)\]\([^):]+\.md(?:#[^)]*)?\)")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def as_notebook(page: str) -> str:
    """The page without what its code will show, and without links that need the manual."""
    without_outputs = IMAGE.sub("", PRINTED.sub("", page)).rstrip()
    notebook = jupytext.reads(LINK_TO_PAGE.sub(r"\1", without_outputs), fmt="md")
    notebook.metadata = {"kernelspec": KERNEL}
    return jupytext.writes(notebook, fmt="ipynb")


def _notebook_path(file: Any) -> PurePosixPath | None:
    path = PurePosixPath(file.src_uri)
    is_lesson = path.match("course/*.md") and "```python" in file.content_string
    return path.with_suffix(".ipynb") if is_lesson else None


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File

    for page in files.documentation_pages():
        if path := _notebook_path(page):
            files.append(
                File.generated(config, str(path), content=as_notebook(page.content_string))
            )
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if not (path := _notebook_path(page.file)):
        return markdown
    title, body = markdown.split("\n", 1)
    return f"{title}\n\n[Download this page as a notebook]({path.name}){{download}}\n{body}"
