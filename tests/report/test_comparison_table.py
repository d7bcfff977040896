import csv
import io
import pickle
import re

import numpy as np
import pytest
from lxml import html

from transition_did import TransitionDiDError
from transition_did.report import page
from transition_did.report.comparison_table import TableOptions
from transition_did.report.summary import Summary, estimates_table

TWO = ("DiD", "TI")


def section(summary, heading, table=0):
    sections = summary.tables[table].content.sections
    (rows,) = (rows for rows in sections if rows[0].cells[0] == heading)
    return [list(row.cells) for row in rows]


def test_estimates_errors_stars_labels_and_truth(made):
    layout = TableOptions("employed", True, 3, {"employed": 0.01}, {"employed": "At work"})
    summary = made.comparison(TWO, times=[0], layout=layout)
    assert section(summary, "Overall ATT")[1:] == [
        ["At work", "-0.025***", "-0.015*", "0.010"],
        ["", "(0.008)", "(0.008)", ""],
    ]
    assert section(summary, "Static TWFE")[1] == ["At work", "-0.025***", "", ""]
    assert section(summary, "Share of the treated in the base period")[1][:2] == [
        "At work",
        "0.312",
    ]
    assert summary.tables[1].title == "ATT by event time: At work"
    assert list(csv.reader(io.StringIO(summary.as_csv())))[1] == ["", "(1) DiD", "(2) TI", "Truth"]


def test_an_unknown_category_is_refused(made):
    with pytest.raises(TransitionDiDError, match="Did you mean 'employed'"):
        made.comparison(layout=TableOptions("employd", False, 4, None, {}))


def test_a_missing_error_has_no_parentheses_stars_or_note(made):
    overall = made.estimates(method=TWO, category=["employed"]).assign(std_error=np.nan)
    summary = made.comparison(TWO, overall=overall, static={}, bracket=None)
    assert section(summary, "Overall ATT")[1:] == [["employed", "-0.0250", "-0.0150"]]
    assert summary.notes == []


def test_the_bracket_and_the_notes(made):
    summary = made.comparison(inference="bootstrap or jackknife")
    assert section(summary, "Bracket across methods")[1:3] == [
        ["employed", "[-0.0250, 0.0250]"],
        ["", "(-0.0400, 0.0450)"],
    ]
    assert summary.notes[0].startswith("Bootstrap or jackknife standard errors in parentheses.")
    assert "if any one model's assumption holds" in summary.notes[0]
    assert "racket" not in made.comparison(bracket=None).as_text()


def test_pre_periods_stand_apart_and_the_base_is_marked(made):
    dynamic = made.estimates(method=TWO, category=made.CATEGORIES, event_time=[0, -1])
    dynamic.loc[dynamic["method"] == "DiD", ["estimate", "std_error"]] = 0
    summary = made.comparison(TWO, dynamic=dynamic, layout=TableOptions(None, False, 3, None, {}))
    assert section(summary, "Before treatment", 1)[1:] == [
        ["-1", "(base)", "-0.016"],
        ["", "", "(0.008)"],
    ]
    assert section(summary, "After treatment", 1)[1] == ["0", "0.000", "-0.015"]


def test_long_facts_are_stated_once_and_widen_nothing(made):
    facts = made.facts(made.LOOKS)
    short = made.comparison(facts={m: f | {"Covariates": "age"} for m, f in facts.items()})
    long = made.comparison(facts=facts)
    for written in (long.as_text(), long.as_html(), long.as_markdown(), long.as_csv()):
        assert written.count("hispanic") == 1
        assert "Weights" not in written
    assert max(map(len, long.as_text().splitlines())) == max(map(len, short.as_text().splitlines()))
    facts["TI"]["Covariates"] = "none"
    rows = section(made.comparison(facts=facts), "Outcome")
    assert ["Covariates", f"(1), (2), (3), (5), (6): {made.COVARIATES}"] in rows
    assert ["", "(4): none"] in rows
    assert ["Clusters", *["51"] * 6] in rows


def test_text_aligns_on_the_point(made):
    lines = made.comparison(bracket=None).as_text().splitlines()
    numeric = [line for line in lines if len(re.findall(r"\d\.\d", line)) == 6]
    points = {tuple(match.start() for match in re.finditer(r"\.\d", line)) for line in numeric}
    assert (len(numeric), len(points)) == (10, 1)


def test_every_row_of_html_covers_all_columns(made):
    rows = html.fromstring(made.comparison().as_html()).findall(".//tr")
    assert {sum(int(cell.get("colspan", 1)) for cell in row) for row in rows} == {7}


def test_alerts_come_first(made):
    summary = made.comparison(alerts=["Most units <b> were dropped."], warnings=["Few clusters."])
    summary = pickle.loads(pickle.dumps(summary))
    assert summary.warnings == ["Warning: Few clusters."]
    assert summary.as_text().startswith("Most units <b> were dropped.\n")
    assert summary.as_csv().startswith("Most units <b> were dropped.\n")
    assert summary.as_markdown().startswith("**Most units &lt;b&gt; were dropped.**\n")
    assert html.fromstring(summary.as_html())[0].text == "Most units <b> were dropped."


def test_the_uniform_band_is_named(made):
    frame = made.estimates(category=["a"], event_time=[0]).assign(t=1.0)
    summary = Summary([estimates_table("Event study", frame, 0.05, has_band=True)])
    _, header, row = csv.reader(io.StringIO(summary.as_csv()))
    assert (header[-2:], row[-2:]) == (
        ["uniform band low", "uniform band high"],
        ["-0.0470", "-0.0030"],
    )
    for written in (summary.as_text(), summary.as_latex(), summary.as_html()):
        assert written.count("band") == written.count("uniform band") == 1


def test_the_page_lists_its_facts_as_text():
    document = html.fromstring(page.document("T", {"A": []}, {"Input <i>": "<b>.csv", "Seed": 0}))
    facts = document.find(".//h1").getnext()
    assert [item.text for item in facts] == ["Input <i>", "<b>.csv", "Seed", "0"]
    assert "<dl>" not in page.document("T", {"A": []})
