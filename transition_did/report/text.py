"""Numbers and users' labels as text that no output format can misread."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from transition_did.common.checks import as_labels, period_text

if TYPE_CHECKING:
    import pandas as pd

CATEGORY_COLUMNS = ["category", "state", "origin", "destination"]
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?\**")
_DECIMAL = re.compile(r"([(<]?-?[\d,]+)(\.\d+\)?\**)")
_LIMITS = re.compile(r"[\[(]-?[\d.]+, -?[\d.]+[\])]|-?[\d.]+ to -?[\d.]+")
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a row's closing backslashes, a bracket or a star would be an argument.
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "\N{GREATER-THAN OR EQUAL TO}": r"\ensuremath{\geq}",
    "\N{LESS-THAN OR EQUAL TO}": r"\ensuremath{\leq}",
    "\N{MINUS SIGN}": r"\ensuremath{-}",
}


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return rf"\ensuremath{{\{name.capitalize() if letter.isupper() else name}}}"


_LATEX |= {letter: _greek_command(letter) for letter in _GREEK}


def number(value: float, digits: int = 4) -> str:
    return "nan" if math.isnan(value) else f"{value:z.{digits}f}"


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
    """A number, or a pair of limits, with true minus signs. Other text is left alone."""
    is_numeric = is_number(text.rstrip(",.;")) or _LIMITS.fullmatch(text)
    return text.replace("-", "\N{MINUS SIGN}") if is_numeric else text


def latex(text: str) -> str:
    if _NUMBER.fullmatch(text):
        digits = text.rstrip("*")
        stars = text[len(digits) :]
        return re.sub("^-", "$-$", digits) + (f"$^{{{stars}}}$" if stars else "")
    return "".join(_LATEX.get(char, char) for char in with_minus(text)).replace("--", "-{}-")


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


def renamed(frame: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """A tidy frame with other names for some categories, wherever they are named."""
    names = as_labels(labels)
    columns = frame.columns.intersection(CATEGORY_COLUMNS)
    return frame.assign(**{c: [names.get(value, value) for value in frame[c]] for c in columns})
