"""Simulated files that R 4.2 wrote. samples/make.R has the values that went in."""

import gzip
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from panels import design_of, effects

import transition_did as td

T, P = pd.Timestamp, pd.Period
KINDS = {
    "count": [1, None, 3, 4],
    "share": [0.5, None, None, np.inf],
    "flag": [True, None, False, True],
    "word": ["privée", None, "état", "padded"],
    "deferred": ["1990", None, "1992", "1993"],
    "sequence": [1, 2, 3, 4],
    "plain": ["wave10", "wave2", None, "wave1"],
    "with_na_level": ["a", None, "b", "a"],
    "ranked": ["high", "low", None, "high"],
    "day": [T("1990-07-01"), None, T("1959-12-31"), T("9999-12-31")],
    "integer_day": [T("1990-07-01"), None, T("1990-08-01"), T("1990-09-01")],
    "oslo": [T("1990-07-01"), None, T("1991-01-01"), T("1991-01-01 12:30")],
    "month": [P("1990-07"), None, P("1959-12"), P("2024-02")],
    "quarter": [P("1990Q3"), None, P("1959Q4"), P("2024Q1")],
    "long_id": [9007199254740993, None, 1, 2],
    "nothing": [None] * 4,
}


def values(column):
    return [None if pd.isna(value) else value for value in column.tolist()]


@pytest.mark.parametrize("name", ["kinds.rds", "kinds_ascii.rds", "kinds_table.rds"])
def test_every_kind_of_column(samples, read_quietly, name):
    frame = read_quietly(samples / name)
    assert {name: values(frame[name]) for name in KINDS} == KINDS
    assert not frame["plain"].cat.ordered
    assert frame["ranked"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert frame.attrs["variable_labels"] == {"count": "Number of jobs"}
    assert frame.attrs["value_codes"] == {}


def test_a_zipped_file_and_a_matrix_of_one_column(samples, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(samples / "kinds.rds", "kinds.rds")
    assert td.read_panel(tmp_path / "a.zip")["scaled"].tolist() == [-1, 0, 1, 0]


def test_a_tibble_with_haven_labels(samples):
    with pytest.warns(td.DataWarning, match=r"'age' .* 99 = 'Refused' \(1 row\)"):
        frame = td.read_panel(samples / "haven.rds")
    assert {name: values(frame[name]) for name in frame} == {
        "lfs": ["Out", "Working", "Looking", None, "Working"],
        "age": [20, 30, 99, None, 40],
        "spss": ["Yes", "No", None, None, None],
        "phase": ["Before", "After", "Before", None, "After"],
    }
    assert frame["lfs"].dtype == pd.CategoricalDtype(["Working", "Looking", "Out"], ordered=True)
    assert frame.attrs["value_codes"]["lfs"] == {"Working": 1, "Looking": 2, "Out": 3}
    assert frame.attrs["variable_labels"] == {"lfs": "Status"}


def test_alphabetical_levels_do_not_order_the_periods(samples, read_quietly):
    frame = read_quietly(samples / "workspace.RData", sheet="panel")
    formula = "y ~ d | id + wave"
    assert design_of(frame, formula).periods == ["wave8", "wave9", "wave10", "wave11"]
    exported = pd.read_csv(samples / "panel.txt", sep=" ")
    pd.testing.assert_frame_equal(
        frame.astype(str), exported.reset_index(drop=True).astype(str), check_dtype=False
    )
    at_work, text = "I(y == 'work') ~ d | id + wave", read_quietly(samples / "panel.txt")
    assert np.array_equal(effects(frame, at_work), effects(text, at_work))


def test_several_frames_are_listed_and_chosen(samples):
    path = samples / "workspace.RData"
    with pytest.raises(td.TransitionDiDError, match=r"2 data frames: 'panel', 'waves\$first'"):
        td.read_panel(path)
    with pytest.raises(td.TransitionDiDError, match="Did you mean 'panel'"):
        td.read_panel(path, sheet="Panel")
    assert td.read_panel(path, sheet="waves$first").shape == (30, 4)
    assert td.read_panel(path, sheet=0).shape == (120, 4)


def test_what_cannot_be_read_exactly_is_announced(samples):
    with pytest.warns(td.DataWarning) as caught:
        frame = td.read_panel(samples / "awkward.rds")
    skipped, zone, infinite = (str(warning.message) for warning in caught)
    assert "Skipped 'nested', 'pair'" in skipped
    assert "'local' have no known time zone" in zone
    assert "'first' has 1 date at infinity" in infinite
    assert values(frame["first"]) == [T("1990-07-01"), None]
    assert frame["row_names"].tolist() == ["Oslo", "Bergen"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("no_frame.rda", "no data frame, only 'alarm'"), ("twins.rds", "2 columns are named 'a'")],
)
def test_bad_files_name_the_cause(samples, name, message):
    with pytest.raises(td.TransitionDiDError, match=message):
        td.read_panel(samples / name)


def test_text_without_a_stated_encoding(samples, tmp_path):
    content = gzip.decompress((samples / "workspace.RData").read_bytes())
    ascii_work, unmarked = b"\0\4\0\x09\0\0\0\4work", b"\0\0\0\x09\0\0\0\4w\xb3rk"
    (tmp_path / "a.rda").write_bytes(content.replace(ascii_work, unmarked))
    with pytest.raises(td.TransitionDiDError, match="encoding='cp1252'"):
        td.read_panel(tmp_path / "a.rda", sheet="panel")
    for encoding, word in (("cp1252", "w³rk"), ("cp1250", "włrk")):
        frame = td.read_panel(tmp_path / "a.rda", sheet="panel", encoding=encoding)
        assert set(frame["y"]) == {"home", word}


def test_a_cut_off_file_is_refused(samples, tmp_path):
    content = gzip.decompress((samples / "kinds.rds").read_bytes())
    for length in range(10, len(content), 37):
        (tmp_path / "a.rds").write_bytes(content[:length])
        with pytest.raises(td.TransitionDiDError, match="damaged"):
            td.read_panel(tmp_path / "a.rds")


def test_a_missing_extra_says_how_to_install_it(samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(td.TransitionDiDError, match=r"pip install rdata.*\[r\]"):
        td.read_panel(samples / "kinds.rds")


def test_integers_that_look_like_strings_stay_integers(tmp_path):
    """In the file, 16 opens a vector of text, and 9 then 0 are an empty string."""
    numbers = [16, 60, *[9, 0] * 60]
    rdata.write_rds(tmp_path / "a.rds", pd.DataFrame({"n": np.array(numbers, "int32")}))
    assert td.read_panel(tmp_path / "a.rds")["n"].tolist() == numbers


@pytest.mark.parametrize("name", ["a.rds", "factor.rds", "a.parquet", "a.dta"])
def test_the_text_na_is_text_where_a_file_states_its_types(tmp_path, name):
    data, path = pd.DataFrame({"country": ["NA", "ZA", None]}, dtype=object), tmp_path / name
    if name.endswith(".rds"):
        rdata.write_rds(path, data.astype("category") if name == "factor.rds" else data)
    else:
        data.to_parquet(path) if name == "a.parquet" else data.to_stata(path)
    with pytest.warns(td.DataWarning, match="keeps 'NA' as a label"):
        assert values(td.read_panel(path)["country"]) == ["NA", "ZA", None]
