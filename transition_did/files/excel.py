"""Excel workbooks."""

from __future__ import annotations

import datetime as dt
import io
import re
from typing import Any

import pandas as pd

from transition_did.common.checks import count, listing, optional, period_text, show, unknown
from transition_did.common.notes import Notes
from transition_did.files import serial_dates, sheet


def read(content: bytes, choice: str | int | None, notes: Notes) -> pd.DataFrame:
    engine = "openpyxl" if content.startswith(b"PK") else "calamine"
    optional({"calamine": "python_calamine"}.get(engine, engine), "excel", "Reading Excel")
    with pd.ExcelFile(io.BytesIO(content), engine=engine) as book:
        names = book.sheet_names
        if choice is None:
            shapes = {
                name: pd.read_excel(book, name, header=None, nrows=50).shape for name in names
            }
            tables = [name for name in names if min(shapes[name]) > 1] or names[:1]
            choice = tables[0]
            if len(tables) > 1:
                notes.warn(f"Of the sheets {listing(tables)}, only {show(choice)} is read.")
        elif choice not in names and choice not in range(len(names)):
            raise unknown("sheet", choice, names)
        grid = pd.read_excel(book, choice, header=None, dtype=object, keep_default_na=False)
        epoch = book.book.epoch if engine == "openpyxl" else _xls_epoch(content)
    _warn_of_error_cells(grid, notes)
    texts = grid.map(_text)
    at = sheet.find_header(texts.head(sheet.SAMPLE_ROWS).to_numpy().tolist(), notes)
    frame = sheet.to_frame(texts.iloc[at].tolist(), texts.iloc[at + 1 :], "", notes)
    return serial_dates.convert(frame, epoch, notes)


def _warn_of_error_cells(grid: pd.DataFrame, notes: Notes) -> None:
    """pandas reads an error as NaN, and an empty cell as ""."""
    rows, columns = grid.isna().to_numpy().nonzero()
    if len(rows):
        notes.warn(
            f"The sheet has {count(len(rows), 'cell')} with an error such as #DIV/0!, first in row "
            f"{rows[0] + 1}, column {columns[0] + 1}, read as missing. Correct or blank them."
        )


def _xls_epoch(content: bytes) -> dt.datetime:
    """The day from which an old workbook counts, as its DATEMODE record states it."""
    record = re.search(rb"\x22\x00\x02\x00([\x00\x01])\x00", content)
    from_1904 = record is not None and record[1] == b"\x01"
    return serial_dates.MAC_EPOCH if from_1904 else serial_dates.WINDOWS_EPOCH


def _text(cell: Any) -> str:
    """Cells go through text, since one column can mix typed numbers with numbers as text."""
    if isinstance(cell, dt.datetime):
        return period_text(cell)
    return "" if pd.isna(cell) else str(cell)
