"""Which warnings reach a study's screen, each rule both ways."""

import numpy as np
import pandas as pd
import pytest
from panels import FORMULA, random_panel

import transition_did as td

DATA = random_panel(7, 1500, periods=7, states="ab", cohorts=(5,))
QUICK = {"inference": "analytic", "mixture": False}


def screen(study):
    return " ".join(repr(study).split())


def is_finding(study, words):
    """The warning must have been given: as a finding, or else among the lesser ones."""
    assert words in " ".join(study.warnings)
    return words in " ".join(study.findings)


def study_that_warns(monkeypatch, model, topics):
    estimate = model._estimate  # noqa: SLF001

    def warn_first(self, setup):
        for number, topic in enumerate(topics):
            setup.notes.warn(
                f"Trouble number {number}, and a long tale" + " of it" * 25, topic=topic
            )
        return estimate(self, setup)

    monkeypatch.setattr(model, "_estimate", warn_first)
    return td.study(FORMULA, DATA, "groups", **QUICK)


def test_a_new_warning_of_a_member_is_a_finding_unless_it_is_marked_lesser(monkeypatch):
    topics = ["lesser", "", "", "never heard of", "waves", "placebos", "placebos", "types"]
    study = study_that_warns(monkeypatch, td.TWFEDiD, topics)
    shown = [is_finding(study, f"Trouble number {number}") for number in range(len(topics))]
    assert shown == [False] + [True] * 7
    assert len(repr(study).splitlines()) <= 32
    assert all(f"Trouble number {number}" in screen(study) for number in (1, 2, 3, 4))
    assert "hidden types" in screen(study)


def test_a_warning_of_a_model_beside_the_bracket_is_lesser(monkeypatch):
    study = study_that_warns(monkeypatch, td.TransitionIndependence, ["waves"])
    assert not is_finding(study, "Trouble number 0")


def test_early_leavers_are_on_the_screen_and_their_cohort_mends_the_answer():
    """Rows stop at the event, and nothing has an effect."""
    rng = np.random.default_rng(0)
    cohort = rng.choice([0, 5], 6000)
    units = pd.DataFrame({"id": range(6000), "g": cohort})
    units["end"] = rng.geometric(np.where(cohort > 0, 0.15, 0.06))
    rows = units.merge(pd.DataFrame({"t": range(1, 10)}), how="cross").query("t <= end")
    rows = rows.assign(y=1 * (rows["t"] == rows["end"]), d=1 * rows.eval("g > 0 & t >= g"))

    misled = td.study(FORMULA, rows, absorbing=1, **QUICK)
    assert misled.bracket().loc["y", "conf_low"] > 0
    assert "write the treatment as cohort(first_treat)" in screen(misled)
    mended = td.study("y ~ cohort(g) | id + t", rows, absorbing=1, **QUICK)
    assert mended.bracket().loc["y", "conf_low"] < 0 < mended.bracket().loc["y", "conf_high"]
    assert "left the panel" not in " ".join(mended.warnings)


@pytest.mark.parametrize("arm", ["g == 0", "g > 0"])
@pytest.mark.parametrize(("one_in", "is_shown"), [(5, True), (30, False)])
def test_dropped_units_are_a_finding_past_a_tenth_of_an_arm(arm, one_in, is_shown):
    data = DATA.query(f"not ({arm} & id % {one_in} == 0 & t == 2)")
    study = td.study(FORMULA, data, "outcomes", missing="drop", **QUICK)
    assert is_finding(study, "as incomplete") == is_shown


def test_the_report_says_that_agreement_is_no_proof(tmp_path):
    td.study(FORMULA, DATA, "outcomes", **QUICK).to_html(tmp_path / "study.html")
    answer, _ = (tmp_path / "study.html").read_text("utf-8").split("data:image", 1)
    assert "Models that agree can all be wrong" in answer


def test_a_mistyped_label_is_on_the_screen():
    data = DATA.assign(y=DATA["y"].mask((DATA["y"] == "a") & (DATA["id"] % 9 == 0), "A"))
    assert "differ only in case" in screen(td.study(FORMULA, data, "outcomes", **QUICK))


def test_the_static_coefficient_is_no_concern_of_a_study():
    staggered = random_panel(n=900, periods=7, states="ab", cohorts=(5, 6))
    assert not is_finding(td.study(FORMULA, staggered, "groups", **QUICK), "static TWFE")


def test_a_subgroup_with_few_clusters_is_a_finding():
    data = DATA.assign(c=DATA["id"] % 200).assign(x=lambda f: np.where(f["c"] < 6, "few", "many"))
    study = td.study(FORMULA, data, "outcomes", by="x", cluster="c", **QUICK)
    assert is_finding(study, "Subgroup 'few': There are only 6")


@pytest.mark.parametrize(("one_in", "is_shown"), [(2, True), (30, False)])
def test_a_small_subgroup_that_loses_many_treated_is_a_finding(one_in, is_shown):
    data = DATA.assign(x=np.where(DATA["id"] < 200, "small", "large"))
    data = data.query(f"not (x == 'small' & d == 1 & id % {one_in} == 0)")
    study = td.study("y ~ cohort(g) | id + t", data, "groups", by="x", missing="available", **QUICK)
    about_small = [text for text in study.warnings if "'small'" in text and "no effect" in text]
    assert is_finding(study, about_small[0]) == is_shown
