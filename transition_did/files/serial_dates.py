"""Excel's serial numbers, such as 33055 for 1 July 1990, where a date has lost its format."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import pandas as pd

from transition_did.common.checks import count, period_text, show
from transition_did.common.notes import Notes

WINDOWS_EPOCH, MAC_EPOCH = dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)
# Smaller numbers are years, or codes for never treated such as 0 and 9999.
_SERIALS = range(10_000, 73_051)
# Below 1970 lie Stata's and SAS's day counts, whose month starts are Excel's month ends.
_BARE_SERIALS = range(25_569, 73_051)
_NEAR = dt.timedelta(days=3_653)
_DATE = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")
_ZERO_AS_DATE = "00:00:00"  # how a date cell that holds 0 is read

Dates = dict[Any, dt.datetime]  # a cell as it was read -> its date


def convert(frame: pd.DataFrame, epoch: dt.datetime, notes: Notes) -> pd.DataFrame:
    """Spell serial numbers like date cells, in the columns where they can only be dates."""
    known: set[dt.datetime] = set()
    undecided = {}
    for name in frame:
        column = frame[name]
        if pd.api.types.is_numeric_dtype(column):
            serials = _bare_serials(column, epoch)
            if serials and not (name.casefold() == "date" or _on_month_edges(serials, least=3)):
                undecided[name] = serials
                continue
        else:
            dates = _true_dates(column)
            if not dates:
                continue
            codes = _codes_for_never(dates, epoch)
            if column.isin(list(codes)).any():
                column = frame[name] = _replaced(column, codes)
            dates = {cell: date for cell, date in dates.items() if cell not in codes}
            known.update(dates.values())
            serials = _serials_among(column, dates, epoch, notes)
        if serials:
            known.update(serials.values())
            frame[name] = _as_dates(column, serials, notes)
    # A cohort column has few values, but they are periods of the panel. If the periods are days,
    # so is any run of ids.
    is_daily = any(date + dt.timedelta(1) in known for date in known)
    for name, serials in undecided.items():
        if known.issuperset(serials.values()) and not is_daily:
            frame[name] = _as_dates(frame[name], serials, notes)
    return frame


def _codes_for_never(dates: Dates, epoch: dt.datetime) -> dict[Any, str]:
    """How date cells that hold 0 and 9999 are read. Among birthdays, 9999 is a real day."""
    day = epoch + dt.timedelta(9999)
    others = [date for date in dates.values() if date != day]
    stands_apart = bool(others) and min(others) - day > _NEAR
    return {_ZERO_AS_DATE: "0"} | ({period_text(day): "9999"} if stands_apart else {})


def _bare_serials(column: pd.Series, epoch: dt.datetime) -> Dates:
    """The dates of a column of numbers, if all could be serials or codes for never treated."""
    numbers = column[column.notna() & ~column.isin([0, 9999])]
    if numbers.empty or not numbers.between(_BARE_SERIALS[0], _BARE_SERIALS[-1]).all():
        return {}
    if (numbers % 1).any():
        return {}
    return {number: epoch + dt.timedelta(number) for number in numbers.unique().tolist()}


def _on_month_edges(serials: Dates, least: int) -> bool:
    """Whether all open a month, or all close one. An id or an income does so once in 30 times."""
    opens = all(date.day == 1 for date in serials.values())
    closes = all((date + dt.timedelta(1)).day == 1 for date in serials.values())
    return len(serials) >= least and (opens or closes)


def _true_dates(column: pd.Series) -> Dates:
    """The dates in a column of text that holds nothing but dates and numbers."""
    dates = {}
    for cell in column.dropna().unique():
        if _DATE.fullmatch(cell):
            try:
                dates[cell] = dt.datetime.fromisoformat(cell)
            except ValueError:
                return {}
        elif cell != _ZERO_AS_DATE and not re.fullmatch(r"-?\d+(\.\d+)?", cell):
            return {}
    return dates


def _serials_among(column: pd.Series, dates: Dates, epoch: dt.datetime, notes: Notes) -> Dates:
    """The numbers among dates that are dates too: they lie near them, and are few or regular."""
    numbers = [cell for cell in column.dropna().unique() if cell not in dates]
    serials = {
        cell: epoch + dt.timedelta(seconds=round(float(cell) * 86_400))
        for cell in numbers
        if _SERIALS[0] <= float(cell) <= _SERIALS[-1]
    }
    if not serials:
        return {}
    first, last = min(dates.values()), max(dates.values())
    near = all(first - date <= _NEAR and date - last <= _NEAR for date in serials.values())
    few = column.isin(list(serials)).sum() <= column.isin(list(dates)).sum()
    if _on_month_edges(serials | dates, least=3) or (near and few):
        return serials
    notes.warn(
        f"{show(column.name)} mixes dates, such as {next(iter(dates))}, with numbers, such as "
        f"{next(iter(serials))}, and is read as text. Give the whole column one format."
    )
    return {}


def _as_dates(column: pd.Series, serials: Dates, notes: Notes) -> pd.Series:
    texts = {cell: str(date).removesuffix(" 00:00:00") for cell, date in serials.items()}
    example, text = next(iter(texts.items()))
    notes.warn(
        f"{show(column.name)} has {count(int(column.isin(list(texts)).sum()), 'number')} read as "
        f"Excel's serial dates, such as {_spelled(example)} for {text}. If that is right, format "
        "the column as dates. If not, save the data as Stata .dta or Parquet, which state types."
    )
    return _replaced(column, texts)


def _replaced(column: pd.Series, texts: dict[Any, str]) -> pd.Series:
    """The column as text, with new text for some of its values."""
    spelling = {cell: texts.get(cell) or _spelled(cell) for cell in column.dropna().unique()}
    return column.astype(object).map(spelling).astype("category")


def _spelled(cell: Any) -> str:
    return cell if isinstance(cell, str) else show(cell)
