"""One rule for the value labels of Stata, SPSS, SAS and R files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

import pandas as pd

from transition_did.common.checks import count, in_any_case, listing, show
from transition_did.common.notes import Notes, advice
from transition_did.files import cells

Labels = Mapping[Any, str]  # code -> text
_CODES_SHOWN = 10


def attach(
    frame: pd.DataFrame,
    value_labels: Mapping[str, Labels],
    variable_labels: Mapping[str, str | None],
    notes: Notes,
) -> pd.DataFrame:
    """Apply a file's labels to its codes, tidy its text, and fill ``attrs``.

    ``value_codes`` maps the text of each category to its number. ``unapplied_labels`` maps codes
    to text in the columns that keep their values. Both hold only the codes that occur.
    """
    columns, value_codes, unapplied = {}, {}, {}
    for name, codes in frame.items():
        labels = _in_use(codes, value_labels.get(name, {}))
        if not labels:
            columns[name] = cells.tidy_column(codes, notes)
        elif _keeps_codes(codes, labels, notes):
            columns[name] = cells.tidy_column(codes, notes)
            unapplied[name] = labels
        else:
            categories = _as_categories(codes, labels, notes)
            columns[name] = cells.tidy_column(categories, notes, cells.MISSING)
            if _is_numeric(codes):
                value_codes[name] = codes.groupby(columns[name], observed=True).min().to_dict()
    labelled = pd.DataFrame(columns)
    descriptions = {name: cells.strip(variable_labels.get(name) or "") for name in columns}
    labelled.attrs["value_codes"] = value_codes
    labelled.attrs["unapplied_labels"] = unapplied
    labelled.attrs["variable_labels"] = {name: text for name, text in descriptions.items() if text}
    return labelled


def with_aliases(data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Let a name match a column in any case, with that column's labels."""
    named, attrs = data.copy(deep=False), deepcopy(data.attrs)
    for name in names:
        if (column := in_any_case("column", name, list(data))) != name:
            named[name] = data[column]
            for key in ("value_codes", "variable_labels", "unapplied_labels"):
                if column in attrs.get(key, {}):
                    attrs[key][name] = attrs[key][column]
    named.attrs = attrs
    return named


def warn_of_labelled_dates(
    dates: pd.Series, codes: pd.Series, labels: Labels, notes: Notes
) -> None:
    """Dates stay dates, although a label such as 0 = "Never" may say that one is none."""
    if in_use := _in_use(codes, labels):
        first = next(iter(in_use))
        notes.warn(
            f"{show(dates.name)} holds dates, so its value labels are not applied: "
            f"{_described(in_use, codes.value_counts())}. The code {show(first)} is read as "
            f"{dates[codes == first].iloc[0]}. If it is no date, set it to missing."
        )


def _is_numeric(codes: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(codes))


def _in_use(codes: pd.Series, labels: Labels) -> dict[Any, str]:
    """The labels whose codes occur, in the order of the codes. A blank label is none."""
    if not labels:
        return {}
    occurring = sorted(codes.dropna().unique().tolist())
    texts = {code: cells.strip(labels[code]) for code in occurring if code in labels}
    return {code: text for code, text in texts.items() if text}


def _keeps_codes(codes: pd.Series, labels: Labels, notes: Notes) -> bool:
    """Whether the labels stay off the column. If so, a warning says why."""
    name, rows = show(codes.name), codes.value_counts()
    if _is_numeric(codes) and _is_mostly_unlabelled(rows, labels):
        notes.warn(
            f"{name} is mostly unlabelled and keeps its numbers, these labelled codes among them: "
            f"{_described(labels, rows)}. Name any that means missing in "
            f"{advice('missing_codes=', '--missing-code')}."
        )
        return True
    uses = Counter(labels.get(code, _spelled(code)) for code in rows.index)
    text, n_codes = uses.most_common(1)[0]
    if n_codes > 1:
        notes.warn(
            f"The value labels of {name} cannot be applied, because {n_codes} codes would read "
            f"{show(text)}. It keeps its {'numbers' if _is_numeric(codes) else 'codes'}: "
            f"{_described(labels, rows)}. Give each code a label of its own, or recode the column."
        )
    return n_codes > 1


def _is_mostly_unlabelled(rows: pd.Series, labels: Labels) -> bool:
    """Whether half of the distinct values, or half of the rows, have no label.

    Values catch an income that is "Inapplicable" in most rows, and rows catch a count of children
    with five codes for missing. One unlabelled value alone makes no scale of numbers.
    """
    unlabelled = rows[~rows.index.isin(list(labels))]
    if len(unlabelled) < 2:
        return False
    return bool(2 * len(unlabelled) >= len(rows) or 2 * unlabelled.sum() >= rows.sum())


def _described(labels: Labels, rows: pd.Series) -> str:
    described = [
        f"{show(code)} = {show(text)} ({count(int(rows.loc[code]), 'row')})"
        for code, text in labels.items()
    ]
    return ", ".join(described[:_CODES_SHOWN]) + (", ..." if len(labels) > _CODES_SHOWN else "")


def _spelled(code: Any) -> str:
    return code if isinstance(code, str) else show(code)


def _as_categories(codes: pd.Series, labels: Labels, notes: Notes) -> pd.Series:
    """Categories in the order of their codes. Codes that are text imply no order."""
    positions, occurring = pd.factorize(codes, sort=True)
    occurring = occurring.tolist()
    strays = [code for code in occurring if code not in labels and code != ""]
    is_dummy = set(occurring) == {0, 1}
    if strays and not is_dummy:
        notes.warn(
            f"{show(codes.name)} has value labels, but none for {listing(strays, _CODES_SHOWN)} "
            f"({count(int(codes.isin(strays).sum()), 'row')}). Each such code is a category of "
            f"its own, as in {show(_spelled(strays[0]))}. Label it, or set it to missing."
        )
    texts = [labels.get(code, _spelled(code)) for code in occurring]
    categories = pd.Categorical.from_codes(positions, texts, ordered=_is_numeric(codes))
    return pd.Series(categories, index=codes.index, name=codes.name)
