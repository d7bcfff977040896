"""What a column of time values means: numbers, calendar spans or numbered labels."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_MONTHS = "january february march april may june july august september october november december"
_YEAR = r"(?P<y>[12]\d{3})"
_CLOCK = r"(?:[ t]+(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d(?:\.\d+)?))? ?(?:z|utc|[+-][\d:]+)?)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_ANY_YEAR = r"'?(?P<y>[12]\d{3}|\d\d)"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/. _]?(?:m|[-/ _])(?P<m>\d\d?)",
        rf"{_YEAR}[-/. _:]?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[-/. _]?{_YEAR}",
        rf"(?P<q>[1-4])q[-/. _]?{_YEAR}",
        rf"{_YEAR}[-/. _]?[hs](?P<h>[12])",
        rf"{_YEAR}[-/. _]?w(?P<w>\d\d?)",
        rf"{_YEAR}[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?){_CLOCK}",
        rf"m?(?P<m>\d\d?)[-/ ]{_YEAR}",
        rf"(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.]{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}[-/, ]*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]*{_NAME}",
        rf"(?P<d>\d\d?)[-/. ]*{_NAME}[-/, ]*{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME} (?P<d>\d\d?),? {_YEAR}",
    )
]
_DAY = 86_400.0


class Span(NamedTuple):
    """A stretch of the calendar in seconds. ``months`` is its length, or 0 below a month."""

    start: float
    end: float
    months: int = 0


@dataclass(frozen=True)
class Reading:
    """One way to read some values: as ``numbers``, as calendar ``spans``, or as both."""

    numbers: list[float] | None = None
    spans: list[Span] | None = None
    pattern: tuple[str, str] | None = None  # the text around the number in "wave10"
    dayfirst: bool | None = None

    @property
    def keys(self) -> list[float]:
        return [span.start for span in self.spans] if self.spans else self.numbers or []

    @property
    def positions(self) -> list[float]:
        """The values on the scale on which a regular panel is evenly spaced."""
        if not self.spans:
            return self.keys
        dates = [_date(span.start) for span in self.spans]
        months = [12.0 * date.year + date.month for date in dates]
        days = [date.day for date in dates]
        monthly = len(set(months)) == len(months) and max(days) - min(days) <= 7
        return months if monthly else self.keys


def readings(values: Sequence[Any], dayfirst: bool | None = None) -> list[Reading]:
    """The ways to read all of ``values``: none, one, or two if day and month may be swapped."""
    numbers = [as_number(value) for value in values]
    if None not in numbers:
        return _numeric([number for number in numbers if number is not None])
    found = []
    for order in (True, False) if dayfirst is None else (dayfirst,):
        spans = [span for value in values if (span := _span(value, order))]
        if len(spans) == len(values):
            found.append(Reading(spans=spans, dayfirst=order))
    if len(found) == 2 and found[0].spans == found[1].spans:
        found = [Reading(spans=found[0].spans)]
    return [r for r in found if _short_years_are_safe(values, r)] or _numbered_labels(values)


def as_number(value: Any) -> float | None:
    if isinstance(value, bool | int | float | Decimal | np.number | np.bool_):
        return int(value) if isinstance(value, int | np.integer) else float(value)
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, str) and re.fullmatch(r"[+-]?(\d+(\.\d*)?|inf)", value.strip().lower()):
        return float(value)
    return None


def _numeric(numbers: list[float]) -> list[Reading]:
    if not np.isfinite(np.array(numbers, dtype=float)).all():
        return []
    if any(number != int(number) for number in numbers):
        # 1990.25 is a quarter, but 1990.2 beside 1990.11 is a month that sorts wrongly.
        twelfths = all(abs(12 * number - round(12 * number)) < 0.01 for number in numbers)
        return [Reading([round(12 * number) / 12 for number in numbers])] if twelfths else []
    digits = [str(int(number)) for number in numbers]
    year = r"(?P<y>1[5-9]\d\d|2[0-2]\d\d)"
    forms = [year, year + "(?P<q>[1-4])", year + r"(?P<m>\d\d)(?P<d>\d\d)?"]
    if {len(text) for text in digits} == {5, 6}:
        forms.append(year + r"(?P<m>\d\d?)")
    for form in forms:
        matches = [re.fullmatch(form, text) for text in digits]
        spans = [span for match in matches if match and (span := _build(match.groupdict(), True))]
        if len(spans) == len(digits):
            return [Reading(numbers, spans)]
    year_last = all(re.fullmatch(r"\d{1,4}(19|20)\d\d", text) for text in digits)
    if year_last and len({text[-4:] for text in digits}) > 1 and len({t[:-4] for t in digits}) > 1:
        return []  # 121990 (December 1990) would sort after 11991.
    return [Reading(numbers)]


def _numbered_labels(values: Sequence[Any]) -> list[Reading]:
    """Labels such as "wave10" that differ in one number, or school years such as "1990/91"."""
    texts = [_plain(value) for value in values]
    ranges = [re.fullmatch(r"(\d{4}) ?[-/] ?(\d\d|\d{4})", text) for text in texts]
    if all(match and (int(match[2]) - int(match[1])) % 100 == 1 for match in ranges):
        return [Reading([int(text[:4]) for text in texts], pattern=("", "/"))]
    matches = [m for text in texts if (m := re.fullmatch(r"(\D*?)([-+]?)(\d+)(\D*)", text))]
    patterns = {(match[1].strip(" _"), match[4].strip(" _")) for match in matches}
    if len(matches) < len(texts) or len(patterns) != 1:
        return []
    pattern = patterns.pop()
    if re.search(r"pre|before|ago|lag|minus|prior", " ".join(pattern)):
        return []  # Such labels may count backwards.
    # A hyphen in every label is a separator ("wave-1"); in some, a sign ("t-1", "t0", "t+1").
    separator = pattern[0] != "" and all(match[2] == "-" for match in matches)
    numbers = [float(match[3] if separator else match[2] + match[3]) for match in matches]
    return [Reading(numbers, pattern=pattern)]


def _plain(value: Any) -> str:
    text = unicodedata.normalize("NFKC", str(value)).replace("\N{MINUS SIGN}", "-")
    return " ".join(text.lower().split())


def _fields(value: Any) -> dict[str, Any] | None:
    text = _plain(value)
    return next((m.groupdict() for form in _PATTERNS if (m := form.fullmatch(text))), None)


def _short_years_are_safe(values: Sequence[Any], reading: Reading) -> bool:
    """Two-digit years must not straddle a century, nor be days in disguise, as in "Jul-15"."""
    fields = [_fields(value) for value in values if isinstance(value, str)]
    short = [field for field in fields if field and len(field["y"]) == 2]
    if not short:
        return True
    if max(reading.keys) - min(reading.keys) > 60 * 365 * _DAY:
        return False
    could_be_days = all(field.keys() == {"name", "y"} and int(field["y"]) <= 31 for field in short)
    return not could_be_days or len(set(np.diff(sorted(set(reading.positions))))) <= 1


def _span(value: Any, dayfirst: bool) -> Span | None:
    if isinstance(value, pd.Period):
        first, after = value.start_time, (value + 1).start_time
        months = 12 * (after.year - first.year) + after.month - first.month
        return Span(_seconds(first), _seconds(after), months if first.day == after.day else 0)
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, dt.date):
        return _instant(_seconds(value))
    if (number := as_number(value)) is not None:
        return next((reading.spans[0] for reading in _numeric([number]) if reading.spans), None)
    fields = _fields(value)
    return _build(fields, dayfirst) if fields else None


def _build(fields: dict[str, Any], dayfirst: bool) -> Span | None:
    part = {key: float(text) for key, text in fields.items() if text and key != "name"}
    year = int(part["y"])
    if year < 100:
        year += 1900 if year >= 50 else 2000
    if name := fields.get("name"):
        named = [i for i, month in enumerate(_MONTHS.split(), 1) if month.startswith(name)]
        part["m"] = named[0] if named else 0
    if "a" in part:
        part["d"], part["m"] = (part["a"], part["b"]) if dayfirst else (part["b"], part["a"])
    try:
        if "w" in part:  # Stata's weeks, which count from 1 January
            start = _seconds(dt.date(year, 1, 1)) + 7 * _DAY * (part["w"] - 1)
            return Span(start, start + 7 * _DAY) if 1 <= part["w"] <= 53 else None
        if "d" in part:
            clock = 3600 * part.get("H", 0) + 60 * part.get("M", 0) + part.get("S", 0)
            return _instant(_seconds(dt.date(year, int(part["m"]), int(part["d"]))) + clock)
        for key, months in (("m", 1), ("q", 3), ("h", 6)):
            if key in part:
                return _months(year, months * (int(part[key]) - 1) + 1, months)
        return _months(year, 1, 12)
    except ValueError:
        return None


def _months(year: int, month: int, length: int) -> Span:
    extra_years, next_month = divmod(month - 1 + length, 12)
    after = dt.date(year + extra_years, next_month + 1, 1)
    return Span(_seconds(dt.date(year, month, 1)), _seconds(after), length)


def _instant(seconds: float) -> Span:
    return Span(seconds, seconds + (_DAY if seconds % _DAY == 0 else 1e-3))


def _seconds(date: dt.date) -> float:
    """Wall-clock seconds: a zone is ignored, so that midnight on 1 July stays in July."""
    seconds = date.toordinal() * _DAY
    if isinstance(date, dt.datetime):
        seconds += 3600 * date.hour + 60 * date.minute + date.second + date.microsecond / 1e6
    return seconds


def _date(seconds: float) -> dt.date:
    return dt.date.fromordinal(int(seconds // _DAY))


def continued(numbers: Sequence[float], n_more: int) -> list[float]:
    """Rising numbers, and some more that repeat their last step."""
    step = numbers[-1] - numbers[-2] if len(numbers) > 1 else 1
    return [*numbers, *(numbers[-1] + k * step for k in range(1, n_more + 1))]


def continued_ends(spans: list[Span], n_more: int) -> list[float]:
    """The ends of some spans, and of some more that repeat their last step."""
    ends, reading = [span.end for span in spans], Reading(spans=spans)
    if not n_more or reading.positions == reading.keys:
        return continued(ends, n_more)
    months, last = reading.positions, _date(ends[-1])
    ahead = [int(month - months[-1]) for month in continued(months, n_more)[len(months) :]]
    firsts = [_months(last.year, last.month, n_months).end for n_months in ahead]
    return [*ends, *(first + (last.day - 1) * _DAY for first in firsts)]


def whole_periods(spans: list[Span]) -> list[Span]:
    """Widen dates that all open, or all close, a year, quarter or month to that period."""
    if any(span.months for span in spans):
        return spans
    dates = [_date(span.start) for span in spans]
    for length in (12, 3, 1):
        wide = [_months(d.year, (d.month - 1) // length * length + 1, length) for d in dates]
        offsets = [(s.start - w.start, w.end - s.start) for s, w in zip(spans, wide, strict=True)]
        at_edge = all(a < _DAY for a, _ in offsets) or all(b <= _DAY for _, b in offsets)
        if at_edge and len(set(wide)) == len(wide):
            return wide
    return spans
