"""Numbers and users' labels as text that no output format can misread."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from transition_did.common.checks import as_labels, period_text

WIDTH = 88  # of plain text
CATEGORY_COLUMNS = ["category", "state", "origin", "destination"]
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?\**")
_MINUS = re.compile(r"(?<![^ (\[])-(?=\d)")
_DECIMAL = re.compile(r"([(<]?-?[\d,]+)(\.\d+\)?\**)")


def number(value: float, digits: int = 4) -> str:
    return "nan" if math.isnan(value) else f"{value:z.{digits}f}"


def pvalue(value: float) -> str:
    """Empty where there is no test."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_equals(value: float) -> str:
    """Within a sentence."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def one_line(text: str) -> str:
    """Line breaks and control characters, which would break a table, become spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def is_number(text: str) -> bool:
    """Whether a cell is a number, perhaps with stars, in parentheses or after a "<"."""
    return bool(_NUMBER.fullmatch(text) or _DECIMAL.fullmatch(text))


def at_point(text: str) -> tuple[str, str] | None:
    """A decimal number's text before its point, and from the point on. None for other text."""
    match = _DECIMAL.fullmatch(text)
    return (match[1], match[2]) if match else None


def with_minus(text: str) -> str:
    """Negative numbers with true minus signs. Hyphens stay, as in "2001-2003"."""
    return _MINUS.sub("\N{MINUS SIGN}", text)


def paragraph(sentence: str) -> str:
    return textwrap.fill(sentence, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|#])", r"\\\1", text)
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;"}
    return "".join(entities.get(char, char) for char in text)


def spreadsheet(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if runs else text


def figure(value: Any) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return one_line(period_text(value)).replace("$", r"\$")


def type_name(value: Any) -> str:
    """An entry of a ``type`` column: a number, or a name that was given."""
    return value if isinstance(value, str) else f"type {value}"


def renamed(frame: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """A tidy frame with other names for some categories, wherever they are named."""
    names = as_labels(labels)
    columns = frame.columns.intersection(CATEGORY_COLUMNS)
    return frame.assign(**{c: [names.get(value, value) for value in frame[c]] for c in columns})


def binned_names(ends: tuple[int | None, int | None]) -> dict[int, str]:
    """The first and last event time, where they also hold the times beyond them."""
    signs = ("\N{LESS-THAN OR EQUAL TO}", "\N{GREATER-THAN OR EQUAL TO}")
    return {end: f"{sign}{end}" for end, sign in zip(ends, signs, strict=True) if end is not None}
