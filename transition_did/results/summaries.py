"""A fit's summary: what the results put on one screen, and what ``full=True`` adds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from transition_did.common.notes import Note
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.estimates import Estimates, equality_pvalue, of_category, table_of
from transition_did.report.tables.summary import Summary, facts_table, frame_table
from transition_did.report.tables.table import Table
from transition_did.report.text import p_equals

MOST_LINES = 40  # with up to three categories
_SEE_ALL = "See full=True."
_ONLY_IN_FULL = (
    "Outcome",
    "Treatment",
    "Covariates",
    "Treated units used",
    "Predicted",
    "Missing periods",
    "Log-likelihood",
    "Search",
    "Entropy",
    "Cohorts' transitions",
    "Membership",
)
# What gives way next, if the warnings need the room.
_IF_THERE_IS_ROOM = (
    "First treated",
    "Static regression",
    "Effective controls",
    "Periods",
    "Dropped units",
    "Adjustment",
)


@dataclass
class Screen:
    """What the user asked for, and the parts of the summary so far."""

    alpha: float
    category: str | None
    is_full: bool
    leading: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    # These two are shown only in full.
    details: list[str] = field(default_factory=list)
    further: list[Table] = field(default_factory=list)

    def chosen(self, estimates: Estimates) -> Estimates:
        has_categories = "category" in estimates.parts.labels
        return of_category(estimates, self.category if has_categories else None)

    def add(self, estimates: Estimates, title: str = "", is_leading: bool = True) -> Estimates:
        """Add their table and their warnings, and return the rows that are shown."""
        estimates = self.chosen(estimates)
        if is_leading or self.is_full:
            tables = self.leading if is_leading else self.further
            tables.append(table_of(estimates, self.alpha, title))
            self.warnings += estimates.parts.notes
        return estimates

    def add_frame(self, title: str, frame: pd.DataFrame) -> None:
        if self.category is not None and "category" in frame:
            frame = frame[frame["category"] == self.category]
        self.further.append(frame_table(title, frame, n_labels=1))

    def add_equality_test(self, groups: Estimates, label: str, by: str) -> None:
        if not np.isnan(pvalue := equality_pvalue(groups, label)):
            self.notes.append(f"The test of equal effects {by} has {p_equals(pvalue)}.")


def summary_of(record: FitRecord, screen: Screen) -> Summary:
    """If the whole would pass one screen, the warnings are cut short and some facts give way."""
    notes = list(filter(None, screen.notes))
    warnings = list(dict.fromkeys(screen.warnings))

    def built(left_out: tuple[str, ...], worded: Callable[[list[Note]], list[str]]) -> Summary:
        facts = {name: fact for name, fact in record.facts.items() if name not in left_out}
        tables = [facts_table(record.method.title, facts), *screen.leading]
        return Summary(tables, worded(warnings), notes, record.alerts, len(tables))

    if screen.is_full:
        notes += screen.details
        summary = built((), _whole)
        summary.tables += screen.further
        return summary

    n_categories = 1 if screen.category else len(record.reported)
    most_lines = MOST_LINES + len(screen.leading) * max(n_categories - 3, 0)
    fewest = _ONLY_IN_FULL + _IF_THERE_IS_ROOM
    barest = (*fewest, "Controls", "Weights")
    layouts = [(_ONLY_IN_FULL, _whole), (fewest, _whole), (fewest, _statements), (fewest, _causes)]
    layouts += [(barest, _causes), (barest, _in_one)]
    for left_out, worded in layouts:
        summary = built(left_out, worded)
        if len(summary.as_text().splitlines()) <= most_lines:
            break
    return summary


def _whole(notes: list[Note]) -> list[str]:
    return list(notes)


def _statements(notes: list[Note]) -> list[str]:
    return [note.statement for note in notes]


def _causes(notes: list[Note]) -> list[str]:
    return [Note(f"{note.cause}.", _SEE_ALL) if note.cause else note.statement for note in notes]


def _in_one(notes: list[Note]) -> list[str]:
    causes = "; ".join(dict.fromkeys(note.cause for note in notes if note.cause))
    others = [note.statement for note in notes if not note.cause]
    return [Note(f"{causes}.", _SEE_ALL), *others] if causes else others
