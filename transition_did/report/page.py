"""The HTML report: one page that needs no other file and no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

from transition_did.exceptions import TransitionDiDError
from transition_did.report.tables.summary import Summary
from transition_did.version import __version__

DPI = 300  # of the PNG files
_SCREEN_DPI = 120
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64rem; }
body { margin: 2rem auto; padding: 0 1rem; }
h1, p, figcaption { overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
nav { display: flex; flex-wrap: wrap; gap: 0 1rem; } section { overflow-x: auto; }
table { border-collapse: collapse; margin: 1.2rem 0; border-bottom: 1px solid; }
table { font-variant-numeric: tabular-nums; }
th, td { padding: 0.1rem 0.8rem; vertical-align: top; }
caption, figcaption { font-weight: 600; text-align: left; padding-bottom: 0.3rem; }
figure { margin: 1.5rem 0; } img { max-width: 100%; } summary { cursor: pointer; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.1rem 1rem; }
dt { font-weight: 600; } dd { margin: 0; overflow-wrap: anywhere; }
@media (max-width: 40rem) {
  body { margin: 1rem auto; padding: 0 0.6rem; } h1 { font-size: 1.25rem; }
  table { font-size: 0.68rem; } th, td { padding: 0.1rem 0.25rem; }
}
"""


@dataclass
class Page:
    """Sections of tables, sentences and figures. The ``facts`` are listed under the title."""

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)
    sections: dict[str, list[str]] = field(default_factory=dict)  # by heading, pieces of HTML
    files: dict[str, bytes] = field(default_factory=dict)  # of the figures that have a name
    undrawn: list[str] = field(default_factory=list)  # the reasons
    remarks: list[str] = field(default_factory=list)  # on the figures that were drawn

    def add(self, heading: str, *parts: Summary | str) -> None:
        pieces = (f"<p>{escape(p)}</p>" if isinstance(p, str) else p.as_html() for p in parts)
        self.sections.setdefault(heading, []).extend(pieces)

    def fold(self, heading: str, label: str, summary: Summary) -> None:
        piece = f"<details><summary>{escape(label)}</summary>\n{summary.as_html()}\n</details>"
        self.sections.setdefault(heading, []).append(piece)

    def draw(self, heading: str, caption: str, plot: Callable[[], Any], name: str = "") -> None:
        """Add a figure, or why it cannot be made. One with a ``name`` is kept as PNG and PDF."""
        import matplotlib.pyplot as plt

        from transition_did.report.figures.canvas import missing_glyphs

        try:
            figure = plot()
        except TransitionDiDError as error:
            self.undrawn.append(str(error))
            self.add(heading, f"{caption}: not drawn. {error}")
            return
        if remark := missing_glyphs(figure):
            self.remarks.append(remark)
        png = _saved(figure, "png")
        if name:
            self.files |= {f"{name}.png": png, f"{name}.pdf": _saved(figure, "pdf")}
        plt.close(figure)
        self.sections.setdefault(heading, []).append(_image(png, caption))

    def html(self) -> str:
        facts = {**self.facts, "Package": f"transition_did {__version__}"}
        listed = (f"<dt>{escape(k)}</dt><dd>{escape(str(v))}</dd>" for k, v in facts.items())
        links = (f'<a href="#s{i}">{escape(name)}</a>' for i, name in enumerate(self.sections))
        body = "\n".join(
            "\n".join([f'<section id="s{i}"><h2>{escape(name)}</h2>', *parts, "</section>"])
            for i, (name, parts) in enumerate(self.sections.items())
        )
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(self.title)}</title><style>{_STYLE}</style></head>\n"
            f"<body><h1>{escape(self.title)}</h1><dl>{''.join(listed)}</dl>"
            f"<nav>{''.join(links)}</nav>\n{body}\n</body></html>\n"
        )


def _saved(figure: Any, suffix: str) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The figure's own warning says it once.
        figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=DPI)
    return buffer.getvalue()


def _image(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    width = int.from_bytes(png[16:20]) * _SCREEN_DPI // DPI
    return (
        f"<figure><figcaption>{escape(caption)}</figcaption>"
        f'<img alt="{escape(caption)}" width="{width}" src="{source}"></figure>'
    )
