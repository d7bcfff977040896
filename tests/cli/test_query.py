"""--query keeps the rows that one would pick by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from panels import FORMULA, design_of, fit, random_panel

import transition_did as td
from transition_did.cli import main
from transition_did.cli.query import Query

DATA = random_panel(n=400).assign(age=lambda f: 18 + f["id"] % 40)
FAST = ["--models", "did", "--draws", "0"]


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    columns = {
        "age": np.int8([20, 25, 60, 100]),
        "educ": [3, 1, 2, np.nan],
        "female": np.int8([0, 1, 1, 0]),
        "hours": [10, 99, 40, np.nan],
        "rate": np.float32([0.1, 0.2, 0.3, 0.1]),
        "state": ["A&B", "Ohio", "", "Ohio"],
        "day": ["1990-07-01", "1990-10-01", "1990-12-01", "1991-01-01"],
        "month": pd.to_datetime(["1990-07", "1990-10", "1990-12", "1991-01"]),
    }
    labels = {"educ": {1: "School", 2: "College", 3: "Doctor"}, "female": {0: "No", 1: "Yes"}}
    path = tmp_path_factory.mktemp("query") / "a.dta"
    options = {"value_labels": labels | {"hours": {99: "Refused"}}}
    pd.DataFrame(columns).to_stata(path, convert_dates={"month": "tm"}, **options)
    return td.read_panel(path).assign(**{"big id": 2**60 + np.arange(4)})


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("AGE >= 25", [1, 2, 3]),
        ("25 <= age < 100", [1, 2]),
        ("age * age > 3000", [2, 3]),
        ("age^2 + 200 == 600", [0]),
        ("age < 300 & age > -300 & age % 20 == 0", [0, 2, 3]),
        ("rate <= 0.1", [0, 3]),
        (f"`big id` == {2**60 + 1}", [1]),
        ("educ == 'College'", [2]),
        ("educ == 2", [2]),
        ("educ >= 'College'", [0, 2]),
        ("2 <= educ", [0, 2]),
        ("educ != 2", [0, 1]),
        ("educ not in ['School', 3]", [2]),
        ("female", [1, 2]),
        ("!female && age > 20", [3]),
        ("hours != 'Refused'", [0, 2]),
        ("hours > 20 | age == 100", [1, 2, 3]),
        ("not (hours > 20 and age < 50)", [0, 2, 3]),
        ("missing(hours) or state.isna()", [2, 3]),
        ("state != 'A&B'", [1, 3]),
        ("state.isin(['Ohio']) & hours.notna()", [1]),
        ("day <= '1990-10'", [0, 1]),
        ("month > '1990-10'", [2, 3]),
        ("month <= '1990'", [0, 1, 2]),
        ("month == '1990Q4'", [1, 2]),
        ("month > '1990Q3' & day < '1991'", [1, 2]),
        ("day in ['1990Q3', '1991']", [0, 3]),
        ("np.log(age) > 4", [2, 3]),
    ],
)
def test_the_rows_kept(people, text, rows):
    kept, said = Query(text).select(people)
    assert kept["index"].tolist() == rows
    assert f"keeps {len(rows)} of 4 rows" in said
    assert kept.attrs == people.attrs


def test_rows_lost_to_missing_values_are_counted(people):
    assert "others, 1 " in Query("hours < 50").select(people)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age = 25", "Test equality with =="),
        ("", "is no condition"),
        ("agee > 1", "Did you mean 'age'"),
        ("state == Ohio", "Text goes in quotes"),
        ("age > 200", "keeps none of the 4 rows"),
        ("age", "not true or false"),
        ("age == 20 | 25", "not true or false"),
        ("1 < 2", "needs a column"),
        ("educ != 'Colege'", "Did you mean 'College'"),
        ("state != 1", "holds text"),
        ("state > 'B'", "has no order"),
        ("age != '25'", "holds numbers"),
        ("month > 1990", "holds dates"),
        ("month > 'soon'", "cannot be applied"),
        ("logarithm(age) > 3", "cannot be applied"),
    ],
)
def test_refusals(people, text, message):
    with pytest.raises(td.TransitionDiDError, match=message):
        Query(text).select(people)


@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        (["--query", "age >= 25 & y != 'a' | t > 0 & age >= 25"], "age >= 25"),
        (["--wide", "--query", "r1age >= 25"], "age >= 25"),
        (["--wide", "--query", "AGE >= 25 & t > 1 & (Y == 'a' | t > 0)"], "age >= 25 & t > 1"),
    ],
)
def test_the_fit_is_that_of_the_kept_rows(tmp_path, capsys, flags, rows):
    wide = DATA.pivot(index="id", columns="t", values=["y", "d", "age"])
    wide.columns = [f"r{t}{stub}" for stub, t in wide]
    (wide if "--wide" in flags else DATA).to_csv(tmp_path / "a.csv")
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *FAST, *flags]) == 0
    expected, printed = fit("did", design_of(DATA.query(rows))), capsys.readouterr()
    assert re.search(rf"\nc +{expected.params['c']:.4f}\n", printed.out)
    assert re.fullmatch(r"transition-did: --query keeps [\d,]+ of [\d,]+ rows.\n", printed.err)


def test_placebo_takes_a_query(tmp_path, capsys):
    DATA.to_csv(tmp_path / "a.csv")
    flags = ["--samples", "2", "--jobs", "1", "--models", "did", "--query", "age >= 20"]
    assert main(["placebo", FORMULA, str(tmp_path / "a.csv"), *flags]) == 0
    assert f"keeps {(DATA['age'] >= 20).sum():,} of 2,400 rows" in capsys.readouterr().err


def test_a_category_that_the_query_removes_is_gone(tmp_path, capsys):
    data = DATA.assign(y=pd.Categorical(DATA["y"].mask(DATA["age"] < 25, "pupil")))
    data.to_stata(tmp_path / "a.dta")
    assert main(["fit", FORMULA, str(tmp_path / "a.dta"), *FAST, "--query", "age >= 25"]) == 0
    assert "pupil" not in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["datetime64[ns]", "period[D]", "str"])
def test_day_and_month_follow_dayfirst(kind):
    days = pd.Series(pd.to_datetime(["2013-01-06", "2013-03-15", "2013-06-01", "2013-06-02"]))
    data = pd.DataFrame({"day": days.astype(kind)})
    assert len(Query("day <= '01/06/2013'", True).select(data)[0]) == 3
    assert len(Query("day <= '01/06/2013'", False).select(data)[0]) == 1
    with pytest.raises(td.TransitionDiDError, match="day or the month comes first"):
        Query("day <= '01/06/2013'").select(data)


@pytest.mark.parametrize(
    "condition",
    ["20 <= age < 40", "age > 30 && !(y == 'a')", "y %in% ['a', 'b'] || missing(age)", "age ~= 30"],
)
def test_a_formula_and_a_query_speak_one_language(condition):
    design = design_of(DATA, f"I({condition}) ~ d | id + t")
    paths = design.panel.paths
    assert paths.units @ paths.outcomes.sum(axis=1) == len(Query(condition).select(DATA)[0])


def test_a_query_takes_a_missing_code_as_missing(tmp_path, capsys):
    DATA.assign(age=DATA["age"].mask(DATA["id"] < 40, 999)).to_csv(tmp_path / "a.csv")
    flags = ["--missing-code", "age=999", "--query", "age >= 18"]
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *FAST, *flags]) == 0
    assert "keeps 2,160 of 2,400 rows" in capsys.readouterr().err


def test_two_columns_of_text_are_compared_as_labels_or_as_dates():
    data = pd.DataFrame({"born": ["1990-07-01", "1990-10-01"], "seen": ["1990-09-15"] * 2})
    data = data.assign(home=["Ohio", "Utah"], work=["Ohio", "Ohio"])
    assert Query("born < seen").select(data)[0]["home"].tolist() == ["Ohio"]
    assert Query("home != work").select(data)[0]["home"].tolist() == ["Utah"]
    with pytest.raises(td.TransitionDiDError, match="cannot be applied"):
        Query("home < work").select(data)


def test_a_name_may_hold_a_dot():
    data = pd.DataFrame({"first.treat": [0, 3, 5], "x": [1, 2, 3]})
    assert Query("first.treat > 0 & X.isin([1, 2])").select(data)[0]["x"].tolist() == [2]


@pytest.mark.parametrize("name", ["r1age", "R1AGE"])
def test_a_wave_of_a_wide_file_has_the_missing_codes_of_its_variable(tmp_path, capsys, name):
    data = DATA.assign(age=DATA["age"].mask((DATA["id"] < 40) & (DATA["t"] == 1), 999))
    wide = data.pivot(index="id", columns="t", values=["y", "d", "age"])
    wide.columns = [f"r{t}{stub}" for stub, t in wide]
    wide.to_csv(tmp_path / "a.csv")
    flags = ["--wide", "--missing-code", "age=999", "--query", f"{name} >= 18"]
    assert main(["fit", "y ~ d + age | id + t", str(tmp_path / "a.csv"), *FAST, *flags]) == 0
    assert "keeps 360 of 400 rows" in capsys.readouterr().err
