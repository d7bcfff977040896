"""A table in HTML, Markdown or CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from html import escape

from transition_did.report import text
from transition_did.report.content import Content, Row

_NO_MATH = "tex2jax_ignore mathjax_ignore"  # MathJax, in notebooks, leaves dollar signs alone.
_RULE = ' style="border-top:1px solid"'
_TITLE = ' style="font-weight:600;text-align:left"'


def html_paragraph(sentence: str, is_alert: bool = False) -> str:
    emphasis = ' role="alert" style="font-weight:bold"' if is_alert else ""
    return f'<p class="{_NO_MATH}"{emphasis}>{escape(sentence)}</p>'


def html_table(content: Content) -> str:
    cells = (cell for row in content.rows for cell in row.cells[content.n_labels :])
    fractions = [pair[1] for pair in map(text.at_point, cells) if pair]
    longest = max(map(len, fractions), default=0)
    body = [
        f"<tr{'' if i else _RULE}>{_html_cells(content, row, longest)}</tr>"
        for section in content.sections
        for i, row in enumerate(section)
    ]
    lines = [
        f'<table class="simpletable {_NO_MATH}" style="font-variant-numeric:tabular-nums">',
        f"<caption{_TITLE}>{escape(content.title)}</caption>",
        *_html_head(content),
        "<tbody>",
        *body,
        "</tbody></table>",
    ]
    return "\n".join(lines)


def _html_cell(tag: str, cell: str, style: str, n_columns: int = 1) -> str:
    span = f' colspan="{n_columns}"' if n_columns > 1 else ""
    return f'<{tag}{span} style="{style}">{escape(cell)}</{tag}>'


def _html_alignment(content: Content, i: int) -> str:
    value_side = "center" if content.is_centred else "right"
    return "text-align:" + ("left" if i < content.n_labels else value_side)


def _html_head(content: Content) -> list[str]:
    groups = [
        _html_cell("th", name, "text-align:center", len(covered))
        for name, covered in content.groups()
    ]
    names = [
        _html_cell("th", name, _html_alignment(content, i)) for i, name in enumerate(content.header)
    ]
    rows = [f"<tr>{''.join(cells)}</tr>" for cells in (groups, names) if cells]
    return [f"<thead{_RULE}>", *rows, "</thead>"] if rows else []


def _html_cells(content: Content, row: Row, longest_fraction: int) -> str:
    if row.role == "heading":
        style = "text-align:left;font-style:italic"
        return _html_cell("td", row.cells[0], style, content.n_columns)
    if row.role == "span":
        # Without a width of its own, the cell wraps within the columns that it covers.
        style = "text-align:center;max-width:0;overflow-wrap:anywhere"
        label = _html_cell("td", row.cells[0], "text-align:left")
        return label + _html_cell("td", row.cells[1], style, content.n_columns - 1)
    cells = []
    for i, cell in enumerate(row.cells):
        style = _html_alignment(content, i)
        if content.is_centred and i >= content.n_labels and (pair := text.at_point(cell)):
            style = _on_the_point(*pair, longest_fraction)
        cells.append(_html_cell("td", cell, style))
    return "".join(cells)


def _on_the_point(whole: str, fraction: str, longest_fraction: int) -> str:
    """CSS that puts the points of centred numbers in line, by padding in a fixed-width font."""
    left = max(3 - len(whole), 0)
    right = longest_fraction - len(fraction)
    font = "font-family:monospace;white-space:nowrap"
    return f"text-align:center;{font};padding-left:{left}ch;padding-right:{right + 1}ch"


def markdown_table(content: Content) -> str:
    """Markdown has no merged cells, so the spanning rows follow in a table of their own."""
    main: list[Row] = []
    spans: list[Row] = []
    for section in content.sections:
        has_values = any(row.role == "values" for row in section)
        for row in section:
            (main if has_values and row.role != "span" else spans).append(row)
    n_values = content.n_columns - content.n_labels
    rule = [":--"] * content.n_labels + ["--:"] * n_values
    blocks = [f"**{text.markdown(content.title)}**"]
    blocks.append(_markdown_grid(content.flat_header() or [" "] * len(rule), rule, main))
    if spans:
        blocks.append(_markdown_grid([" ", " "], [":--", ":--"], spans))
    return "\n\n".join(blocks)


def _markdown_grid(header: Sequence[str], rule: Sequence[str], rows: Sequence[Row]) -> str:
    lines = [list(map(text.markdown, header)), list(rule)]
    for row in rows:
        cells = list(map(text.markdown, row.padded(len(rule))))
        if row.role == "heading":
            cells[0] = f"*{cells[0]}*"
        lines.append(cells)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def csv_table(content: Content) -> str:
    header = [content.flat_header()] if content.header else []
    body = [row.padded(content.n_columns) for row in content.rows]
    return csv_lines([[content.title], *header, *body])


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(text.spreadsheet, row) for row in rows])
    return out.getvalue()
