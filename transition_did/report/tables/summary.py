"""Summaries: statsmodels' class, with tables that keep labels as text."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd
from statsmodels.iolib import summary

from transition_did.common.checks import checks_keywords, period_text, show
from transition_did.common.notes import Note, Notes, as_note
from transition_did.common.writing import as_path, replacing
from transition_did.report import text
from transition_did.report.tables import latex, markup, word
from transition_did.report.tables.table import Row, Table
from transition_did.report.text import type_name

Part = TypeVar("Part", bound=Table | str)
_MOST_ROWS = 100
_ROWS_AT_EACH_END = 15


@checks_keywords
class Summary(summary.Summary):
    """Tables, with the alerts before them, and the notes and warnings after the leading ones.

    Attributes
    ----------
    alerts, notes, warnings
        The sentences as they are printed. Each warning starts with "Warning:". LaTeX and Word
        leave out the remedy of a `Note`.
    """

    def __init__(
        self,
        tables: Sequence[Table],
        warnings: Iterable[str] = (),
        notes: Iterable[str] = (),
        alerts: Iterable[str] = (),
        n_leading: int = 1,
    ) -> None:
        super().__init__()
        self.tables, self._n_leading = list(tables), n_leading
        self.warnings = list(map(_as_warning, dict.fromkeys(warnings)))
        self.notes = list(map(_in_one_line, notes))
        self.alerts = list(map(_in_one_line, dict.fromkeys(alerts)))

    def _parts(self) -> list[Table | str]:
        """The tables and sentences that follow the alerts, in their order."""
        leading, others = self.tables[: self._n_leading], self.tables[self._n_leading :]
        return [*leading, *self.notes, *self.warnings, *others, *self._extra()]

    def _extra(self) -> list[str]:
        """statsmodels' place for a last sentence."""
        return [_in_one_line(self.extra_txt)] if self.extra_txt else []

    def _written(
        self,
        alert: Callable[[str], str],
        sentence: Callable[[str], str],
        table: Callable[[Table], str],
    ) -> list[str]:
        body = [sentence(part) if isinstance(part, str) else table(part) for part in self._parts()]
        return [*map(alert, self.alerts), *body]

    def as_text(self) -> str:
        pieces = self._written(
            alert=text.paragraph, sentence=text.paragraph, table=lambda table: f"\n{table}"
        )
        return "\n".join(pieces).lstrip("\n")

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """LaTeX that needs the booktabs package, and longtable if it is longer than a page.

        Parameters
        ----------
        caption
            Plain text. With a caption or a label the result is a numbered table. With neither, it
            can stand in your own ``table``.
        label
            The key to refer to the table by, such as ``"tab:effects"``.
        """
        if isinstance(caption, str) and caption.endswith(".tex"):
            Notes().warn(
                f"{show(caption)} is taken as the caption: as_latex returns text, and writes no "
                "file. Use Path(name).write_text(table.as_latex(), encoding='utf-8')."
            )
        remarks = _for_print([*self.notes, *self.warnings, *self._extra()])
        return latex.source(self.tables, _for_print(self.alerts), remarks, caption, label)

    def as_html(self) -> str:
        pieces = self._written(
            alert=lambda alert: markup.html_paragraph(alert, is_alert=True),
            sentence=markup.html_paragraph,
            table=markup.html_table,
        )
        return "\n".join(pieces)

    def as_markdown(self) -> str:
        pieces = self._written(
            alert=lambda alert: f"**{text.markdown(alert)}**",
            sentence=text.markdown,
            table=markup.markdown_table,
        )
        return "\n\n".join(pieces) + "\n"

    def as_csv(self) -> str:
        def line(sentence: str) -> str:
            return markup.csv_lines([[sentence]])

        return "\n".join(self._written(alert=line, sentence=line, table=markup.csv_table))

    def as_docx(self) -> bytes:
        """The contents of the file that `to_docx` writes."""
        return word.document_bytes(_for_print(self.alerts), _for_print(self._parts()))

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write a Word document, replacing any file at ``path``. This needs python-docx."""
        with replacing(as_path(path)) as file:
            file.write(self.as_docx())

    def __repr__(self) -> str:
        return self.as_text()


def _in_one_line(sentence: str) -> str:
    if isinstance(sentence, Note):
        return sentence.reworded(text.one_line(sentence.statement), text.one_line(sentence.remedy))
    return text.one_line(sentence)


def _as_warning(sentence: str) -> Note:
    return as_note(_in_one_line(sentence)).about("Warning")


def _for_print(parts: Sequence[Part]) -> list[Part | str]:
    """An article's reader needs what is true, and not what to call."""
    stated = [part.statement if isinstance(part, Note) else part for part in parts]
    return [part for part in stated if part]


def facts_table(title: str, facts: Mapping[str, str]) -> Table:
    return Table(title, (), [[Row((f"{name}:", value)) for name, value in facts.items()]], 2)


def frame_table(title: str, frame: pd.DataFrame, n_labels: int) -> Table:
    """A frame whose first ``n_labels`` columns are labels. Long ones are ruled by the first."""
    header = [str(name).replace("_", " ") for name in frame]
    return Table(title, header, _sections(frame, n_labels), n_labels)


def types_table(title: str, frame: pd.DataFrame, by: str, has_errors: bool) -> Table:
    """A tidy frame with a row for each value of ``by``. Each ``type`` has a column, and then one
    of its errors.
    """
    rows = []
    for name, of_row in frame.groupby(by, sort=False):
        cells = [str(name)]
        for row in of_row.itertuples():
            cells += [_number(row.estimate), *[f"({_number(row.std_error)})"] * has_errors]
        rows.append(Row(cells))
    header = [by if by == "category" else ""]
    for kind in frame["type"].unique():
        header += [type_name(kind), *["std err"] * has_errors]
    return Table(title, header, [rows], 1)


def _number(value: float) -> str:
    return "n/a" if pd.isna(value) else text.number(value)


def estimates_table(title: str, frame: pd.DataFrame, alpha: float, has_band: bool) -> Table:
    names = {
        "std_error": "std err",
        "p_value": "P>|t|",
        "conf_low": f"[{alpha / 2:g}",
        "conf_high": f"{1 - alpha / 2:g}]",
        "band_low": "low",
        "band_high": "high",
    }
    band_columns = ["band_low", "band_high"]
    pvalues = ["" if pd.isna(p) else text.number(p, 3) for p in frame["p_value"]]
    shown = frame.drop(columns=["t"] if has_band else band_columns).assign(p_value=pvalues)
    header = [names.get(name, str(name).replace("_", " ")) for name in shown]
    above = ["uniform band" if name in band_columns else "" for name in shown] if has_band else []
    n_labels = list(frame).index("estimate")
    return Table(title, header, _sections(shown, n_labels), n_labels, above)


def _sections(frame: pd.DataFrame, n_labels: int) -> list[list[Row]]:
    columns = [
        values.map(_number if i >= n_labels and values.dtype.kind == "f" else period_text)
        for i, (_, values) in enumerate(frame.items())
    ]
    sections: dict[str, list[Row]] = {}
    for row in zip(*columns, strict=True):
        sections.setdefault(row[0] if n_labels > 1 else "", []).append(Row(row))
    return list(sections.values())


class ShownAsSummary:
    """The last value of a cell shows as the tables of its ``summary()``, long ones shortened.

    These are the objects that users hold, so their methods also answer a misspelt keyword.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        checks_keywords(cls)

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        summary = self.summary()
        summary.tables = list(map(_shortened, summary.tables))
        return str(summary.as_html())


def _shortened(table: Table) -> Table:
    rows = table.rows
    # The rows of a table with headings would be misread without theirs.
    if len(rows) <= _MOST_ROWS or any(row.role != "values" for row in rows):
        return table
    head, tail = rows[:_ROWS_AT_EACH_END], rows[-_ROWS_AT_EACH_END:]
    n_hidden = len(rows) - len(head) - len(tail)
    gap = Row((f"{n_hidden:,} rows are not shown; summary() has them all.",), "heading")
    return replace(table, sections=(head, (gap,), tail))
