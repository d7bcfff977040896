"""Text files: their encoding, their delimiter and their rows."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from typing import Any

import charset_normalizer
import pandas as pd

from transition_did.common.checks import count, show
from transition_did.common.notes import Notes
from transition_did.exceptions import TransitionDiDError
from transition_did.files import serial_dates, sheet

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949)]


def read(content: bytes, encoding: str | None, notes: Notes) -> pd.DataFrame:
    text = _decode(content, encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise TransitionDiDError(
            "The file is not text. Save it as CSV, TSV, Stata .dta, SPSS, SAS, R, Parquet or Excel."
        )
    if stated := re.match(r'"?sep=(.)"?\n', text):
        text = text[stated.end() :]
    delimiter = stated[1] if stated else _find_delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    text = _name_row_names(text, delimiter)
    first = list(itertools.islice(_rows(io.StringIO(text), delimiter), sheet.SAMPLE_ROWS))
    at = sheet.find_header(first, notes)
    width = _check_widths(text, delimiter, at, notes)
    stream = io.StringIO(text)
    header = next(itertools.islice(_rows(stream, delimiter), at, None))
    body = pd.read_csv(
        stream,
        sep=delimiter,
        header=None,
        names=range(width),
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
    )
    frame = sheet.to_frame(header, body, delimiter, notes)
    return serial_dates.convert(frame, serial_dates.WINDOWS_EPOCH, notes)


def _decode(content: bytes, encoding: str | None, notes: Notes) -> str:
    encoding = encoding or next((name for m, name in _MARKS.items() if content.startswith(m)), None)
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        opening = content[offset:400:2]
        if not encoding and opening.count(0) > len(opening) / 2:
            encoding = name
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise TransitionDiDError(
                f"The file cannot be read as {encoding} ({error}). Pass another encoding=."
            ) from error
    # Line by line, since a file that was pasted together can mix UTF-8 with a code page.
    lines = content.splitlines(keepends=True)
    other = dict.fromkeys(line for line in lines if line.decode(errors="ignore").encode() != line)
    encoding = _code_page(b"".join(itertools.islice(other, 1000)))
    text = "".join(
        line.decode(encoding if line in other else "utf-8", "backslashreplace") for line in lines
    )
    example = re.search(r"\w*[^\x00-\x7f]\w*", next(iter(other)).decode(encoding, "replace"))
    notes.warn(
        f"The file is not UTF-8, and is read as {encoding}, as in {show(example and example[0])}. "
        "If that looks wrong, pass encoding=."
    )
    return text


def _code_page(sample: bytes) -> str:
    # Accents scattered among plain letters are too little for a detector, and mostly Western.
    western = sample.decode("cp1252", errors="replace")
    if not re.search(r"[^\x00-\x7f]{3}|\ufffd|[a-z][\xb3\xb9\xbf]|[\xb3\xb9][a-z]", western):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _rows(stream: io.StringIO, delimiter: str) -> Any:
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str) -> str:
    """Spaces come last, since labels and titles hold them whatever the delimiter."""
    mark = max("\t;,|", key=lambda mark: _regularity(text, mark))
    lines = [line.strip(" ") for line in text[:1_000_000].split("\n") if line.strip()]
    sample = "\n".join(lines[: sheet.SAMPLE_ROWS])
    n_spaced, _ = _regularity(sample, " ")
    if 2 * n_spaced <= min(len(lines), sheet.SAMPLE_ROWS):
        return mark
    # A true delimiter also stands outside quotation marks, and outside numbers such as 0,5.
    bare = re.sub(r'"[^"\n]*"|(?<=\d),(?=\d)', "", sample)
    n_marked, width = _regularity(sample, mark)
    separates = any(line.count(mark) >= max(width - 1, 1) for line in bare.split("\n"))
    return mark if separates and 2 * n_marked > n_spaced else " "


def _name_row_names(text: str, delimiter: str) -> str:
    """R's write.table() quotes a name for each row, and leaves their column out of the header."""
    lines = text[:1_000_000].split("\n")[: sheet.SAMPLE_ROWS][:-1]
    if len(lines) < 2 or not all(line.startswith('"') for line in lines):
        return text
    header, *rows = _rows(io.StringIO("\n".join(lines)), delimiter)
    one_longer = {len(row) for row in rows} == {len(header) + 1}
    distinct = len({row[0] for row in rows}) == len(rows)
    ends_in_a_value = any(row[-1] for row in rows)
    return '""' + delimiter + text if one_longer and distinct and ends_in_a_value else text


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first rows split into the same several cells, and into how many."""
    try:
        rows = itertools.islice(_rows(io.StringIO(text[:1_000_000]), delimiter), sheet.SAMPLE_ROWS)
        widths = Counter(len(row) for row in rows if len(row) > 1)
    except csv.Error:
        return 0, 0
    return max(((n, width) for width, n in widths.items()), default=(0, 0))


def _check_widths(text: str, delimiter: str, header: int, notes: Notes) -> int:
    """The widest row's number of cells. pandas would pad short rows, and shift long ones."""
    reader = _rows(io.StringIO(text), delimiter)
    names = next(itertools.islice(reader, header, None))
    widest, short, line = len(names), list[int](), reader.line_num
    for row in reader:
        if reader.line_num > line + 1 and any(c.count(delimiter) >= len(names) - 1 for c in row):
            raise TransitionDiDError(
                f"A quotation mark on line {line + 1} swallows the rows after it. Close it."
            )
        line = reader.line_num
        if len(row) == len(names):
            continue
        if delimiter == " " and row:  # Nothing says which cell is the absent or the extra one.
            raise TransitionDiDError(
                f"Line {line} has {count(len(row), 'cell')} between spaces, but the header has "
                f"{len(names)}. Write a missing value as NA, put quotation marks around a cell "
                "that holds a space, and delete any notes."
            )
        widest = max(widest, len(row))
        if any(cell.strip() for cell in row[len(names) :]):
            raise TransitionDiDError(
                f"Line {line} has {len(row)} cells, but the header has {len(names)}. Name every "
                f"column, and put quotation marks around a cell that holds {delimiter!r}."
            )
        if len(row) < len(names) and sum(bool(cell.strip()) for cell in row) > 1:
            short.append(line)
    if short:
        notes.warn(
            f"The file has {count(len(short), 'row')} with fewer cells than the header, first on "
            f"line {short[0]}. Their last columns are read as missing."
        )
    return widest
