"""A summary in LaTeX: its tables cut into pages, with their notes, caption and label.

Only booktabs is needed. A ``longtable`` cannot stand in a user's own ``table`` environment, so a
long table becomes several short ones, each under the same header.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from transition_did.common.checks import show
from transition_did.exceptions import TransitionDiDError
from transition_did.report import characters, text, widths
from transition_did.report.content import Content, Row, runs
from transition_did.report.tabular import MOST_ROOM, ROOM, Tabular, breakable

_PAGE = 44  # the lines on each page of a long table
_TALLEST = 54  # the lines of a table that is still kept whole, in a smaller font if need be
_CAPTION_LINES = 3
_MOST_FLOATS = 12  # LaTeX can hold back only so many.


@dataclass
class _Block:
    """What stays together on a page, all of one width."""

    width: float
    lines: list[str] = field(default_factory=list)
    height: float = 0

    def add(self, sentence: str, style: str) -> None:
        self.lines.append(rf"{{{style} {breakable(sentence, self.measure)}\par}}")
        self.height += self.count_lines(sentence)

    def count_lines(self, sentence: str) -> int:
        return widths.count_lines(sentence, self.measure)

    @property
    def measure(self) -> float:
        return min(self.width, ROOM)


def source(
    contents: Sequence[Content],
    alerts: Sequence[str] = (),
    remarks: Sequence[str] = (),
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """The ``remarks`` follow the first table. A caption or a label makes floats of the pages."""
    is_float = caption is not None or label is not None
    if caption is None and label is not None:
        caption = contents[0].title
    tabulars = [
        [Tabular(part) for part in widths.fitting_parts(content, MOST_ROOM)] for content in contents
    ]
    blocks = _blocks(tabulars[0], remarks, has_title=not is_float)
    for parts in tabulars[1:]:
        blocks += _blocks(parts, (), has_title=True)
    top = _Block(blocks[0].width)
    for alert in alerts:
        top.add(alert, r"\bfseries\raggedright")

    least_width = max(part.least_width for parts in tabulars for part in parts)
    heights = [block.height for block in blocks]
    fullest_page = min(sum(heights), _PAGE + _CAPTION_LINES)  # Short blocks share a float.
    height = max(*heights, fullest_page) + top.height + _CAPTION_LINES
    font = _font(least_width, height)
    opening = _set(top, font) if alerts else []
    if caption is None:
        body = [line for block in blocks for line in _set(block, font)]
        return characters.compilable("\n".join([*opening, *body]) + "\n")
    opening += _caption(caption, label)
    return characters.compilable("\n".join(_floats(blocks, opening, font)) + "\n")


def _caption(caption: str, label: str | None) -> list[str]:
    if not isinstance(caption, str):
        raise TransitionDiDError(f"caption must be text, not {show(caption)}.")
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:./+ -]+", label)):
        raise TransitionDiDError(
            f"The label {show(label)} cannot be a LaTeX key. Use letters, digits and the signs "
            ": . / + _ -, as in 'tab:effects'."
        )
    key = "" if label is None else rf"\label{{{label}}}"
    return [rf"\caption{{{text.latex(text.one_line(caption))}}}{key}"]


def _blocks(parts: Sequence[Tabular], remarks: Sequence[str], has_title: bool) -> list[_Block]:
    """One table's pages, with the remarks under the last."""
    blocks: list[_Block] = []
    for tabular in parts:
        title = tabular.content.title
        for sections in _pages(tabular, remarks):
            block = _Block(tabular.width)
            if has_title:
                block.add(f"{title} (continued)" if blocks else title, r"\centering")
                block.lines.append(r"\smallskip")
            block.lines += tabular.lines(sections)
            block.height += tabular.height(sections) + 1
            blocks.append(block)
    for remark in remarks:
        if blocks[-1].height + blocks[-1].count_lines(remark) > _TALLEST:
            blocks.append(_Block(blocks[-1].width))
        blocks[-1].add(remark, r"\smallskip\raggedright")
    return blocks


def _pages(tabular: Tabular, remarks: Sequence[str]) -> list[list[list[Row]]]:
    """The table's sections on each page."""
    whole = [list(section) for section in tabular.content.sections]
    first_note = sum(map(_Block(tabular.width).count_lines, remarks[:1]))
    if tabular.height(whole) + first_note + 2 <= _TALLEST:
        return [whole]
    pages: list[list[list[Row]]] = [[]]
    for section in whole:
        is_well_filled = tabular.height(pages[-1]) > 0.7 * _PAGE
        if is_well_filled and tabular.height([*pages[-1], section]) > _PAGE:
            pages.append([])
        _flow(section, pages, tabular)
    return pages


def _flow(section: list[Row], pages: list[list[list[Row]]], tabular: Tabular) -> None:
    """Add a section to the last page, and to new ones as they fill. Its heading is repeated."""
    heading = [row for row in section[:1] if row.role == "heading"]
    rows: list[Row] = []
    for run in runs(section):
        if (rows or pages[-1]) and tabular.height([*pages[-1], rows + run]) > _PAGE:
            if rows:
                pages[-1].append(rows)
                rows = list(heading)
            pages.append([])
        rows = rows + run
    pages[-1].append(rows)


def _font(width: float, height: float) -> list[str]:
    """Let LaTeX choose the largest of three sizes at which the tables fit its page."""
    too_wide = rf"\ifdim {width:.1f}em>\linewidth"
    too_tall = rf"\ifdim {height:.0f}\baselineskip>\textheight"
    return [
        r"\linespread{1}\small",
        *(
            rf"{too_wide}{size}\else{too_tall}{size}\fi\fi"
            for size in (r"\footnotesize", r"\scriptsize")
        ),
    ]


def _set(block: _Block, font: Sequence[str]) -> list[str]:
    width = f"{block.width:.1f}em"
    return [
        r"\par\medskip\begingroup\centering",
        *font,
        rf"\ifdim {width}<\linewidth \setlength{{\linewidth}}{{{width}}}\fi",
        r"\begin{minipage}{\linewidth}",
        *block.lines,
        r"\end{minipage}\par\endgroup\medskip",
    ]


def _floats(blocks: Sequence[_Block], opening: Sequence[str], font: Sequence[str]) -> list[str]:
    """One ``table`` for each page of blocks. All bear the number of the first."""
    pages = [[blocks[0]]]
    for block in blocks[1:]:
        if sum(other.height + 2 for other in pages[-1]) + block.height > _PAGE:
            pages.append([])
        pages[-1].append(block)
    continued = [r"{\centering\tablename~\thetable{} (continued)\par}"]
    lines = []
    for i, page in enumerate(pages):
        if i and i % _MOST_FLOATS == 0:
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[!htbp]", *(continued if i else opening)]
        lines += [line for block in page for line in _set(block, font)]
        lines.append(r"\end{table}")
    return lines
