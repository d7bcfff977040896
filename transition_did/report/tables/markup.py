"""A table in HTML, Markdown or CSV."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from transition_did.report import text

if TYPE_CHECKING:
    from transition_did.report.tables.table import Cell, Row, Table

_NO_MATH = "tex2jax_ignore mathjax_ignore"  # MathJax, in notebooks, leaves dollar signs alone.
_RULE = ' style="border-top:1px solid"'


def html_paragraph(sentence: str, is_alert: bool = False) -> str:
    emphasis = ' role="alert" style="font-weight:bold"' if is_alert else ""
    return f'<p class="{_NO_MATH}"{emphasis}>{escape(sentence)}</p>'


def html_table(table: Table) -> str:
    points = [table.around_point(i) for i in range(table.n_columns)]

    def row(tag: str, cells: list[Cell], is_first: bool) -> str:
        written = (_html_cell(tag, cell, *points[cell.columns[0]]) for cell in cells)
        return f"<tr{_RULE if is_first else ''}>{''.join(written)}</tr>"

    lines = [
        f'<table class="simpletable {_NO_MATH}" style="font-variant-numeric:tabular-nums">',
        f'<caption style="font-weight:600;text-align:left">{escape(table.title)}</caption>',
        "<thead>",
        *(row("th", cells, i == 0) for i, cells in enumerate(table.head())),
        "</thead><tbody>",
        *(row("td", cells, i == 0) for rows in table.body() for i, cells in enumerate(rows)),
        "</tbody></table>",
    ]
    return "\n".join(lines)


def _html_cell(tag: str, cell: Cell, before_point: int, after_point: int) -> str:
    style = f"text-align:{cell.side}"
    if cell.is_heading:
        style += ";font-style:italic"
    elif tag == "td" and len(cell.columns) > 1:
        style += ";max-width:0;overflow-wrap:anywhere"  # It wraps within its columns.
    elif cell.side == "center" and (halves := text.at_point(cell.text)):
        # Padding in a fixed-width font puts the points in line.
        left = before_point - len(halves[0]) + 1
        right = after_point - len(halves[1]) + 1
        style += ";font-family:monospace;white-space:nowrap"
        style += f";padding-left:{left}ch;padding-right:{right}ch"
    span = f' colspan="{len(cell.columns)}"' if len(cell.columns) > 1 else ""
    return f'<{tag}{span} style="{style}">{escape(cell.text)}</{tag}>'


def markdown_table(table: Table) -> str:
    """Markdown has no merged cells, so a spanning value stands in the first of its columns."""
    rule = [":--" if table.side(i) == "left" else "--:" for i in range(table.n_columns)]
    header = list(map(text.markdown, table.padded(_header_in_one_line(table))))
    lines = [header, rule, *(table.padded(_markdown_cells(row)) for row in table.rows)]
    grid = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    return f"**{text.markdown(table.title)}**\n\n{grid}"


def _markdown_cells(row: Row) -> list[str]:
    cells = list(map(text.markdown, row.cells))
    return [f"*{cells[0]}*"] if row.role == "heading" else cells


def csv_table(table: Table) -> str:
    header = [_header_in_one_line(table)] if table.header else []
    return csv_lines([[table.title], *header, *(table.padded(row.cells) for row in table.rows)])


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([map(text.spreadsheet, row) for row in rows])
    return out.getvalue()


def _header_in_one_line(table: Table) -> list[str]:
    pairs = itertools.zip_longest(table.above, table.header, fillvalue="")
    return [f"{upper} {name}" if upper else name for upper, name in pairs]
