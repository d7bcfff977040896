"""Sort the rows of a long frame by unit and period, and name them in messages."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import count, show
from transition_did.common.notes import Notes, advice
from transition_did.design.reading.columns import Coded
from transition_did.design.sample.rows import Rows
from transition_did.design.time.periods import Timeline, order_periods
from transition_did.exceptions import TransitionDiDError


@dataclass(frozen=True)
class Grid:
    rows: Rows
    source: Array | None  # each row's position in the frame; None if the frame is in this order
    units: pd.Index
    timeline: Timeline
    named: set[str] = field(default_factory=set)  # units that messages name; never to be saved
    is_read: Array | np.bool_ = np.True_  # (rows,): false outside a design's window
    n_duplicates: Array | None = None  # (rows,): the frame's further rows for that unit and period

    @classmethod
    def build(
        cls, unit: Coded, time: Coded, dayfirst: bool | None, strict: bool, notes: Notes
    ) -> Grid:
        source = _keyed_rows(unit, time, strict, notes)
        timeline, period = order_periods(time, dayfirst, notes)
        member = unit.codes
        if source is not None:
            member, period = member[source], period[source]
        n_cells = len(unit.levels) * len(timeline)
        place = member.astype(np.int32 if n_cells < 2**31 else np.int64) * len(timeline) + period
        if not (place[1:] > place[:-1]).all():
            order = _sort(place, n_cells)
            member, period = member[order], period[order]
            source = order if source is None else source[order]
        is_repeat = np.append(False, (member[1:] == member[:-1]) & (period[1:] == period[:-1]))
        n_duplicates = None
        if is_repeat.any():
            first = np.flatnonzero(~is_repeat)
            n_duplicates = np.diff(first, append=len(is_repeat)) - 1
            member, period = member[first], period[first]
            source = first if source is None else source[first]
        starts = np.searchsorted(member, np.arange(len(unit.levels) + 1, dtype=member.dtype))
        rows = Rows(starts, period, len(timeline))
        return cls(rows, source, unit.levels.rename(unit.name), timeline, n_duplicates=n_duplicates)

    def check_duplicates(self, time: str, notes: Notes) -> None:
        if self.n_duplicates is None:
            return
        n_read = np.where(self.is_read, self.n_duplicates, 0)
        if n_read.any():
            raise TransitionDiDError(
                f"The data have {count(int(n_read.sum()), 'duplicate row')} for the same unit "
                f"and period, first {self.first(n_read > 0)}. Keep one row for each, or check that "
                f"{show(self.units.name)} and {show(time)} identify the rows: the bar takes the "
                "unit first, then the time, and then any further effects. If the rows are "
                "different people or counts, as in repeated cross-sections, pass panel=False."
            )
        notes.remark(
            f"The data have {count(int(self.n_duplicates.sum()), 'duplicate row')} outside the "
            f"window, first {self.first(self.n_duplicates > 0)}. The treatment's date and any lag "
            "are read from the first of each. If the rows differ, keep the right one."
        )

    def check_is_panel(self, time: str, notes: Notes) -> None:
        rows, unit = self.rows, self.units.name
        seen_once = int((rows.lengths <= 1).sum())
        looks = (
            f"{seen_once:,} of the {count(rows.n_units, 'unit')} in {show(unit)} have "
            "only one row, so the data look like repeated cross-sections."
        )
        remedy = "If they are, pass panel=False. Otherwise check that the id follows a unit."
        if seen_once == rows.n_units and rows.n_periods > 1:
            raise TransitionDiDError(f"{looks} {remedy}")
        if seen_once > 0.9 * rows.n_units and rows.n_periods > 1:
            notes.refuse(unit, looks, remedy)
        elif rows.n_periods > 2 * rows.lengths.max() and self.timeline.are_days:
            in_a_row = np.count_nonzero(np.diff(rows.period) == 1)
            if in_a_row < (len(rows) - rows.n_units) / 2:
                how = advice(", as with .dt.to_period('Y')", " in the file")
                notes.refuse(
                    time,
                    f"{show(time)} has {rows.n_periods:,} dates, but no unit has more than "
                    f"{rows.lengths.max()} rows, so they look like interview dates.",
                    f"Use the survey wave as the time, or round the dates{how}.",
                )

    @classmethod
    def of_rows(
        cls, unit: Coded, time: Coded, dayfirst: bool | None, strict: bool, notes: Notes
    ) -> Grid:
        """Without a panel, each row is a unit of its own."""
        source = _keyed_rows(unit, time, strict, notes)
        timeline, period = order_periods(time, dayfirst, notes)
        position = pd.RangeIndex(len(period)) if source is None else pd.Index(source)
        period = period if source is None else period[source]
        rows = Rows(np.arange(len(period) + 1, dtype=np.int32), period, len(timeline))
        return cls(rows, source, position.rename("row"), timeline)

    def arrange(self, column: Array) -> Array:
        """A column of the frame, in the order of the rows."""
        return column if self.source is None else column[self.source]

    def where_read(self, codes: Array) -> Array:
        """The rows' codes, with -1 outside the window."""
        return codes if self.is_read.all() else np.where(self.is_read, codes, -1)

    def narrowed(self, column: Coded) -> Coded:
        """A column of the frame with only the levels that occur in the window."""
        if self.is_read.all():
            return column
        codes = self.arrange(column.codes)[self.is_read]
        occurs = np.bincount(codes + 1, minlength=len(column.levels) + 1)[1:] > 0
        rank = np.where(occurs, np.cumsum(occurs) - 1, -1).astype(np.int32)
        numbers = column.numbers and tuple(np.compress(occurs, column.numbers))
        levels = column.levels[occurs]
        return replace(column, codes=column.recode(rank), levels=levels, numbers=numbers)

    def _in_frame_order(self, by_row: Array, n_frame_rows: int) -> Array:
        result = np.full(n_frame_rows, -1)
        result[self.arrange(np.arange(n_frame_rows))] = by_row
        return result

    def in_frame(self, chosen: Array, n_frame_rows: int) -> Array:
        """A mask of the rows, as one of the frame's."""
        if self.source is None:
            return chosen
        mask = np.zeros(n_frame_rows, dtype=bool)
        mask[self.source] = chosen
        return mask

    def unit_by_position(self, n_frame_rows: int) -> Array:
        """The unit of each row of the frame; -1 if it has none."""
        return self._in_frame_order(self.rows.repeat(np.arange(self.rows.n_units)), n_frame_rows)

    def earlier(self, steps: int, n_frame_rows: int) -> Array:
        """For each row of the frame, where its unit is ``steps`` periods earlier; -1 if nowhere."""
        places, period = self.rows.places(), self.rows.period.astype(np.int64) - steps
        row = pd.Index(places).get_indexer(places - steps)
        exists = (row >= 0) & (period >= 0) & (period < self.rows.n_periods)
        position = self.arrange(np.arange(n_frame_rows))[row]
        return self._in_frame_order(np.where(exists, position, -1), n_frame_rows)

    def unit(self, i: int) -> str:
        name = f"{self.units.name} {show(self.units[i])}"
        self.named.add(name)
        return name

    def first(self, offending: Array) -> str:
        """Name the first row of a mask."""
        row = int(np.argmax(offending))
        period = self.timeline.labels[self.rows.period[row]]
        return f"{self.unit(self.rows.unit_of(row))} in {show(period)}"

    def per_unit(self, codes: Array, problem: str, remedy: str) -> Array:
        """Each unit's one code in the window; -1 if it has none."""
        codes = self.where_read(codes)
        if len(self.rows) == self.rows.n_units and self.rows.lengths.all():
            return codes
        varies = self.rows.varies(codes)
        if varies.any():
            raise TransitionDiDError(
                f"{problem} for {count(int(varies.sum()), 'unit')}, first "
                f"{self.unit(int(np.argmax(varies)))}. {remedy}"
            )
        return self.rows.highest(codes)


def _sort(place: Array, n_cells: int) -> Array:
    """Dealing the rows to their cells beats sorting, unless most cells are empty."""
    if n_cells <= 4 * len(place):
        row = np.full(n_cells, -1, dtype=np.int32)
        row[place] = np.arange(len(place), dtype=np.int32)
        if len(order := row[row >= 0]) == len(place):
            return order
    return np.argsort(place, kind="stable")


def _keyed_rows(unit: Coded, time: Coded, strict: bool, notes: Notes) -> Array | None:
    """The rows that have a unit and a time; None if all do."""
    lacking = [key for key in (unit, time) if key.codes.min() < 0]
    for key in lacking:
        absent = key.codes < 0
        cause = (
            f"{show(key.name)} is missing in {count(int(absent.sum()), 'row')}, first at "
            f"position {int(np.argmax(absent))}."
        )
        if strict or absent.all():
            raise TransitionDiDError(f"{cause} Fill it in or remove those rows.")
        notes.warn(f"{cause} Those rows are dropped.", cause="rows without a unit or time")
    if unit.levels.dtype.kind == "f":
        bits = 24 if unit.levels.dtype.itemsize == 4 else 53
        if np.abs(unit.levels.to_numpy(dtype=float)).max() > 2**bits:
            notes.refuse(
                unit.name,
                f"{show(unit.name)} is stored as floating point with values above {2**bits:,}, "
                "so different units may have been rounded to one id.",
                "Read the ids as text or integers.",
            )
    return np.flatnonzero((unit.codes >= 0) & (time.codes >= 0)) if lacking else None
