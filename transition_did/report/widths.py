"""The widths of a table's columns on a page, in em.

Widths of text are estimates for Computer Modern, which is wider than Times.
"""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence

from transition_did.report import characters, text
from transition_did.report.content import Content

GAP = 0.4  # the least space between columns
_LONGEST_WORD = 6.5  # A longer word is broken before it widens a crowded table.
_LONGEST_NAME = 11.0  # the most that row names take from the other columns
_LEAST_VALUES = 16.0  # the least width of a centred table's value columns, together
_CHARACTERS = {
    " ": 0.34,
    "*": 0.46,
    **dict.fromkeys(".,:;!'[]il|", 0.28),
    **dict.fromkeys("fjI", 0.34),
    **dict.fromkeys("()rst", 0.4),
    **dict.fromkeys("cez", 0.45),
    **dict.fromkeys("0123456789ago$/{}", 0.5),
    **dict.fromkeys("w<>=+&#@\N{MINUS SIGN}", 0.78),
    **dict.fromkeys("m%", 0.84),
    **dict.fromkeys("MW", 1.0),
}


def _character(char: str) -> float:
    if char in _CHARACTERS:
        return _CHARACTERS[char]
    width = 1.0 if unicodedata.east_asian_width(char) in "WF" else 0.76 if char.isupper() else 0.56
    stand_in = characters.spelled(char)
    return width if stand_in == char else max(width, sum(map(_character, stand_in)))


def measure(cell: str) -> float:
    return sum(map(_character, text.with_minus(cell)))


def count_lines(cell: str, width: float) -> int:
    """The number of lines that a cell takes when it wraps."""
    lines, used = 1, 0.0
    for word in cell.split():
        length = measure(word)
        if used and used + length > width + 1e-6:
            lines, used = lines + 1, 0.0
        lines += max(math.ceil(length / width - 1e-6) - 1, 0)
        used += length + measure(" ")
    return lines


def around_point(content: Content) -> tuple[float, float]:
    """The room that the table's numbers need before and after the decimal point."""
    columns = range(content.n_labels, content.n_columns)
    cells = (cell for i in columns for cell in content.column(i))
    halves = [pair for pair in map(text.at_point, cells) if pair]
    before = max((measure(whole) for whole, _ in halves), default=0.0)
    after = max((sum(map(_character, fraction)) for _, fraction in halves), default=0.0)
    return before, after


def share_out(least: Sequence[float], wanted: Sequence[float], room: float) -> list[float]:
    """Narrow the widest columns first, until all fit the room or none can give more."""
    limit = min(max(wanted), room)
    while True:
        widths = [max(low, min(high, limit)) for low, high in zip(least, wanted, strict=True)]
        if sum(widths) <= room or limit <= 0:
            return widths
        limit -= 0.25


def _limits(content: Content, i: int) -> tuple[float, float]:
    """The width that column ``i`` needs if its text wraps, and if it does not."""
    cells = [*content.header[i : i + 1], *content.column(i)]
    words = [word for cell in cells for word in cell.split()]
    longest_word = max(map(measure, words), default=1.0)
    longest_number = max((measure(cell) for cell in cells if text.is_number(cell)), default=0.0)
    least = max(min(longest_word, _LONGEST_WORD), longest_number)
    return least, max([least, *map(measure, cells)])


def columns(content: Content, room: float) -> list[float]:
    """Each column's width. Spanning rows and headings have no say in it."""
    limits = [_limits(content, i) for i in range(content.n_columns)]
    least = [low for low, _ in limits]
    wanted = [high for _, high in limits]
    values = range(content.n_labels, content.n_columns)
    if content.is_centred:
        even = max(sum(around_point(content)), _LEAST_VALUES / len(values))
        for i in values:
            least[i] = max(least[i], even)
    for name, covered in content.groups():
        for i in covered:
            least[i] = max(least[i], (measure(name) + GAP) / len(covered) - GAP)
    room -= GAP * (content.n_columns - 1)
    if content.is_centred:
        # Row names come first: a name on two lines costs more than a header on two.
        spare = max(room - sum(least), 0)
        least[0] = min(wanted[0], least[0] + spare, _LONGEST_NAME)
    return share_out(least, wanted, room)


def total(widths: Sequence[float]) -> float:
    return sum(widths) + GAP * (len(widths) - 1)


def fitting_parts(content: Content, room: float) -> list[Content]:
    """The table whole if it fits the room, else its columns in the fewest parts that do."""
    bundles = _bundles(content)
    parts = [content]
    for n_parts in range(2, len(bundles) + 1):
        if all(total(columns(part, room)) <= room + 1e-6 for part in parts):
            break
        size = math.ceil(len(bundles) / n_parts)
        batches = (bundles[first : first + size] for first in range(0, len(bundles), size))
        parts = [content.narrowed([i for bundle in batch for i in bundle]) for batch in batches]
    return parts


def _bundles(content: Content) -> list[list[int]]:
    """The value columns, with the two limits of an interval or a band kept together."""
    followers = {i for name, covered in content.groups() if name for i in covered[1:]}
    bundles: list[list[int]] = []
    for i in range(content.n_labels, content.n_columns):
        if bundles and (i in followers or content.header[i - 1].startswith("[")):
            bundles[-1].append(i)
        else:
            bundles.append([i])
    return bundles
