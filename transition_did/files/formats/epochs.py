"""Dates that a file stores as the time since some day."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transition_did.common.checks import count, show
from transition_did.common.notes import Notes

DAY = 86_400  # seconds
_FIRST = np.datetime64("0001-01-01", "s")
_LAST = np.datetime64("9999-12-31T23:59:59", "s")


def to_dates(seconds: pd.Series, epoch: str, notes: Notes) -> pd.Series:
    """The dates that lie ``seconds`` after ``epoch``. Those off the calendar are missing."""
    origin = np.datetime64(epoch, "s")
    on_calendar = seconds.between((_FIRST - origin).astype(float), (_LAST - origin).astype(float))
    if n_lost := int((seconds.notna() & ~on_calendar).sum()):
        notes.warn(
            f"{show(seconds.name)} has {count(n_lost, 'date')} at infinity or outside the years "
            "1 to 9999, read as missing. In cohort(), a missing date means never treated."
        )
    microseconds = (seconds.where(on_calendar, 0) * 1e6).round().to_numpy("int64")
    dates = origin + microseconds.astype("timedelta64[us]")
    return pd.Series(dates, index=seconds.index, name=seconds.name).where(on_calendar)


def to_periods(dates: pd.Series, frequency: str) -> pd.Series:
    """Months ("M"), quarters ("Q") or years ("Y"), unless two dates would become one period."""
    periods = dates.dt.to_period(frequency)
    if periods.nunique() < dates.nunique():
        return dates
    return dates.dt.year if frequency == "Y" else periods
