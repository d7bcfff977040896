"""Space-separated text, serial dates, and files or columns with nothing in them."""

import datetime as dt
import gzip

import numpy as np
import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel
from panels import effects, random_panel

import transition_did as td

DATA = random_panel(n=60)[["id", "t", "y", "d", "g", "w"]].assign(w=lambda f: 0.75 * f["w"])
PHRASES = DATA.assign(y=DATA["y"].map({"a": "at work, paid", "b": "looking", "c": "out of it"}))
SPACED = {
    "single": DATA.to_csv(sep=" ", index=False),
    "aligned": DATA.to_string(index=False),
    "trailing": DATA.to_csv(sep=" ", index=False, lineterminator="  \r\n"),
    "decimal commas": DATA.to_csv(sep=" ", index=False, decimal=","),
    "quoted": PHRASES.to_csv(sep=" ", index=False),
    "title": "Survey, simulated\n\n" + DATA.to_csv(sep=" ", index=False),
    "commas with spaces": DATA.to_csv(index=False).replace(",", ", "),
    "commas below titles": "A survey\nAll adults\n" + DATA.assign(y=DATA["y"] + " x").to_csv(),
}
JULY, AUGUST = dt.datetime(1990, 7, 1), dt.datetime(1990, 8, 1)


@pytest.mark.parametrize("name", SPACED)
def test_spaces(tmp_path, name):
    (tmp_path / "a.txt").write_bytes(SPACED[name].encode())
    frame = td.read_panel(tmp_path / "a.txt")
    np.testing.assert_allclose(effects(frame, weights="w"), effects(DATA, weights="w"), atol=1e-14)


@pytest.mark.parametrize("line", ["2  b", "2 1 at work"])
def test_a_row_that_spaces_would_shift_is_refused(tmp_path, line):
    (tmp_path / "a.txt").write_text(f"id t y\n1 1 a\n{line}\n3 1 a\n4 1 b\n")
    with pytest.raises(td.TransitionDiDError, match="Line 3 has . cells between spaces"):
        td.read_panel(tmp_path / "a.txt")


@pytest.mark.parametrize("name", ["a.csv", "a.dta", "a.xlsx", "a.rds"])
@pytest.mark.parametrize(
    "content",
    [b"", b" \r\n\t\n", b"\xef\xbb\xbf", "\n".encode("utf-16"), gzip.compress(b"", mtime=0)],
)
def test_an_empty_file_is_called_empty(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(td.TransitionDiDError, match="is empty"):
        td.read_panel(tmp_path / name)


def test_a_table_without_a_filled_cell_is_called_empty(tmp_path):
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv").write_text(",,\n,,\n")
    for name in ("a.xlsx", "a.csv"):
        with pytest.raises(td.TransitionDiDError, match="is empty"):
            td.read_panel(tmp_path / name)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("kind", ["csv", "excel", "stata", "parquet"])
def test_an_empty_named_column_survives(tmp_path, read_quietly, kind, position):
    data = DATA[["id", "t", "d", "w"]].copy()
    data.insert(position, "outcome", np.nan)
    path = tmp_path / ("a.xlsx" if kind == "excel" else "a")
    options = {"write_index": False, "version": 118} if kind == "stata" else {"index": False}
    getattr(data, f"to_{kind}")(path, **options)
    frame = read_quietly(path)
    assert list(frame) == list(data)
    assert frame["outcome"].isna().sum() == len(data)


@pytest.fixture
def workbook(tmp_path):
    def write(columns, from_1904=False):
        book = openpyxl.Workbook()
        if from_1904:
            book.epoch = CALENDAR_MAC_1904
        n_rows = len(next(iter(columns.values())))
        for row in [["row", *columns], *zip(range(n_rows), *columns.values(), strict=True)]:
            book.active.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return write


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("t", [33055, 33086, 33117], ["1990-07-01", "1990-08-01", "1990-09-01"]),
        ("t", [33085, 33116, 33146], ["1990-07-31", "1990-08-31", "1990-09-30"]),
        ("Date", [33056, 33063], ["1990-07-02", "1990-07-09"]),
        ("t", [JULY, 33055, AUGUST, "33060"], ["1990-07-01"] * 2 + ["1990-08-01", "1990-07-06"]),
        ("t", [JULY, 33086, 33117, 33117], ["1990-07-01", "1990-08-01", *["1990-09-01"] * 2]),
        ("g", [JULY, 33086, 0, 9999], ["1990-07-01", "1990-08-01", "0", "9999"]),
    ],
)
def test_serial_numbers_that_can_only_be_dates(workbook, name, cells, expected):
    with pytest.warns(td.DataWarning, match=f"'{name}' has .* read as Excel's serial dates"):
        assert td.read_panel(workbook({name: cells}))[name].tolist() == expected


def test_the_codes_for_never_survive_a_date_format(workbook):
    code, birthday = dt.datetime(1899, 12, 30) + dt.timedelta(9999), dt.datetime(1930, 1, 2)
    frame = td.read_panel(workbook({"g": [JULY, code, AUGUST], "born": [birthday, code, JULY]}))
    assert frame["g"].tolist() == ["1990-07-01", "9999", "1990-08-01"]
    assert frame["born"].tolist() == ["1930-01-02", "1927-05-17", "1990-07-01"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("id", list(range(33055, 33100))),
        ("income", [33055, 41000, 52000]),
        ("earnings_to_date", [33055, 41000, 52000]),
        ("salary", [33055, 33086, 33055]),
        ("date", [1990, 1991, 1992]),
        ("date", [199007, 199008, 199009]),
        ("date", [11139, 11170, 11201]),  # Stata's July, August and September 1990
    ],
)
def test_other_numbers_stay_numbers(workbook, read_quietly, name, cells):
    assert read_quietly(workbook({name: cells}))[name].tolist() == cells


def test_one_date_among_incomes_converts_nothing(workbook):
    with pytest.warns(td.DataWarning, match="mixes dates, such as 1990-07-01, with numbers"):
        frame = td.read_panel(workbook({"income": [JULY, 33000, 34500]}))
    assert frame["income"].tolist() == ["1990-07-01", "33000", "34500"]


def test_a_zero_in_a_date_cell_is_zero(workbook, read_quietly):
    assert read_quietly(workbook({"g": [JULY, dt.time()]}))["g"].tolist() == ["1990-07-01", "0"]


def test_workbooks_that_count_from_1904(workbook, tmp_path):
    august = int(to_excel(AUGUST, CALENDAR_MAC_1904))
    old = xlwt.Workbook()
    old.dates_1904 = True
    sheet = old.add_sheet("panel")
    for i, row in enumerate([["row", "date"], [1, august]]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    old.save(tmp_path / "a.xls")
    for path in (workbook({"date": [august]}, from_1904=True), tmp_path / "a.xls"):
        assert td.read_panel(path)["date"].tolist() == ["1990-08-01"]


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_serial_periods_and_cohorts_give_the_plain_estimate(tmp_path, kind):
    serials = {t: int(to_excel(dt.datetime(1990, t, 1))) for t in range(1, 7)} | {0: 0}
    data, path = DATA.assign(t=DATA["t"].map(serials), g=DATA["g"].map(serials)), tmp_path / "a"
    data.to_excel(path, engine="openpyxl") if kind == "xlsx" else data.to_csv(path)
    frame = td.read_panel(path)
    assert set(frame["g"]) == {"0", "1990-04-01"}
    assert np.array_equal(effects(frame, "y ~ cohort(g) | id + t"), effects(DATA))


def test_an_error_cell_is_missing_with_a_warning(workbook):
    with pytest.warns(td.DataWarning, match="1 cell with an error .* row 3, column 2"):
        frame = td.read_panel(workbook({"w": [1, "#DIV/0!", None], "k": [1, 2, 3]}))
    assert frame["w"].isna().tolist() == [False, True, True]


def test_full_width_letters_and_digits_are_the_usual_ones(tmp_path):
    (tmp_path / "a.csv").write_text("y,w\nwork,12\nｗｏｒｋ,１２\n", "utf-8")
    assert td.read_panel(tmp_path / "a.csv").to_numpy().tolist() == [["work", 12]] * 2


def test_a_point_that_may_separate_thousands_is_named(tmp_path, workbook, read_quietly):
    (tmp_path / "a.tsv").write_text("k\tincome\n1\t950\n2\t37.179\n")
    for path in (tmp_path / "a.tsv", workbook({"income": ["950", "37.179"]})):
        with pytest.warns(td.DataWarning, match="'37.179' is read as a decimal mark"):
            td.read_panel(path)
    assert read_quietly(workbook({"income": [950, 37.179]}))["income"].tolist() == [950, 37.179]
    (tmp_path / "a.tsv").write_text("k\tincome\n1\t9.5\n2\t37.179\n")
    assert read_quietly(tmp_path / "a.tsv")["income"].tolist() == [9.5, 37.179]
