"""A self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

from transition_did.exceptions import TransitionDiDError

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


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def image(png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    width = int.from_bytes(png[16:20]) * _SCREEN_DPI // DPI
    return (
        f"<figure><figcaption>{escape(caption)}</figcaption>"
        f'<img alt="{escape(caption)}" width="{width}" src="{source}"></figure>'
    )


def drawn(caption: str, draw: Callable[[], Any]) -> str:
    """The figure that ``draw`` makes, or why it cannot be made."""
    import matplotlib.pyplot as plt

    try:
        figure = draw()
    except TransitionDiDError as error:
        return paragraph(f"{caption}: not drawn. {error}")
    figure.savefig(png := io.BytesIO(), format="png", dpi=DPI)
    plt.close(figure)
    return image(png.getvalue(), caption)


def folded(label: str, content: str) -> str:
    return f"<details><summary>{escape(label)}</summary>\n{content}\n</details>"


def _fact_list(facts: Mapping[str, object]) -> str:
    items = (f"<dt>{escape(name)}</dt><dd>{escape(str(fact))}</dd>" for name, fact in facts.items())
    return f"<dl>{''.join(items)}</dl>" if facts else ""


def document(
    title: str, sections: Mapping[str, Sequence[str]], facts: Mapping[str, object] | None = None
) -> str:
    """``sections`` maps each heading to pieces of HTML. ``facts`` are listed under the title."""
    links = "".join(f'<a href="#s{i}">{escape(name)}</a>' for i, name in enumerate(sections))
    body = "\n".join(
        "\n".join([f'<section id="s{i}"><h2>{escape(name)}</h2>', *parts, "</section>"])
        for i, (name, parts) in enumerate(sections.items())
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{_fact_list(facts or {})}"
        f"<nav>{links}</nav>\n{body}\n</body></html>\n"
    )
