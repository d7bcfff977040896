"""The names that ``labels=`` gives to categories and to latent types."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from transition_did.common.checks import as_labels, listing, unknown
from transition_did.common.notes import Notes
from transition_did.exceptions import TransitionDiDError
from transition_did.report.tables.summary import Summary
from transition_did.report.tables.table import Row, Table
from transition_did.report.text import CATEGORY_COLUMNS, renamed, type_name

GivenLabels = Mapping[Any, str] | None


class Labels(NamedTuple):
    categories: dict[str, str]
    types: dict[int, str]

    @classmethod
    def of(
        cls, given: GivenLabels, categories: Iterable[str], n_types: int, is_strict: bool = False
    ) -> Labels:
        """A key that names nothing is refused if ``is_strict``, and otherwise warned of.

        ``"type 1"`` is a type. So is a bare number, unless all the bare numbers are categories.
        """
        names, known = as_labels(given), list(dict.fromkeys(categories))
        numbers = {str(number): number for number in range(1, n_types + 1)}
        spelled = {type_name(number): number for number in numbers.values()}
        type_keys = {key: number for key, number in spelled.items() if key not in known}
        bare = [key for key in names if key.isdecimal()]
        if any(key not in known for key in bare) and all(key in numbers for key in bare):
            type_keys |= numbers
        elif set(bare) <= set(numbers) and any(f"type {key}" not in names for key in bare):
            Notes().warn(
                f"In labels=, {listing(bare)} could be categories or types, and categories are "
                f"taken. For a type, write 'type {bare[0]}'."
            )
        else:
            type_keys |= {key: number for key, number in numbers.items() if key not in known}

        for key in names:
            if key not in known and key not in type_keys:
                what = "category or type" if n_types else "category"
                refusal = unknown(f"{what} in labels=", key, [*known, *spelled])
                if is_strict:
                    raise refusal
                Notes().warn(f"A label is not used. {refusal}")
        types = {type_keys[key]: name for key, name in names.items() if key in type_keys}
        if len({types.get(number, name) for name, number in spelled.items()}) < n_types:
            raise TransitionDiDError("labels= gives two types one name. Give each its own.")
        if len(types) < len(set(names) & set(type_keys)):
            raise TransitionDiDError("labels= gives one type two names. Keep one of them.")
        return cls({key: names[key] for key in set(names) & set(known) - set(type_keys)}, types)

    @classmethod
    def for_frame(cls, given: GivenLabels, frame: pd.DataFrame) -> Labels:
        """Among the categories and types that a tidy frame holds."""
        columns = frame.columns.intersection(CATEGORY_COLUMNS)
        categories = [str(value) for column in columns for value in frame[column].unique()]
        numbers = [int(value) for value in frame.get("type", ()) if str(value).isdecimal()]
        return cls.of(given, categories, max(numbers, default=0))

    def of_type(self, number: int) -> str:
        return self.types.get(number, type_name(number))

    def in_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Named types keep the order of their numbers, which gives them their colours."""
        frame = renamed(frame, self.categories)
        if not self.types or "type" not in frame:
            return frame
        values = sorted(frame["type"].unique(), key=lambda value: str(value).zfill(3))
        names = {v: self.of_type(int(v)) if str(v).isdecimal() else v for v in values}
        named = pd.Categorical(frame["type"].map(names), list(names.values()), ordered=True)
        return frame.assign(type=named)

    def in_summary(self, summary: Summary) -> Summary:
        """Its sentences keep the types' numbers, so one more gives their names."""
        if self.categories or self.types:
            summary.tables = list(map(self._in_table, summary.tables))
        if self.types:
            summary.notes.append(self.key)
        return summary

    @property
    def key(self) -> str:
        pairs = "; ".join(f"{number}, {name}" for number, name in sorted(self.types.items()))
        return f"Types by number: {pairs}."

    def _in_table(self, table: Table) -> Table:
        by_heading = dict.fromkeys(CATEGORY_COLUMNS, self.categories)
        by_heading["type"] = {str(number): name for number, name in self.types.items()}
        by_column = dict(enumerate(by_heading.get(name, {}) for name in table.header))

        def named(row: Row) -> Row:
            cells = (by_column.get(i, {}).get(cell, cell) for i, cell in enumerate(row.cells))
            return row._replace(cells=list(cells))

        headings = {type_name(number): name for number, name in self.types.items()}
        return replace(
            table,
            header=tuple(headings.get(name, name) for name in table.header),
            sections=tuple(tuple(map(named, rows)) for rows in table.sections),
        )


def choose(frame: pd.DataFrame, category: Any) -> pd.DataFrame:
    """The rows of one category; for transitions, those that end in it."""
    if category is None:
        return frame
    names = ("category", "destination", "quantity", "term")
    column = frame[next(name for name in names if name in frame)]
    if not (column == str(category)).any():
        raise unknown("category", category, column.unique())
    return frame[column == str(category)]
