"""A study's choices and sentences, against fits made one by one."""

import re

import numpy as np
import pandas as pd
import pytest
from panels import FORMULA, design_of, fit, from_paths, random_panel

import transition_did as td

DATA = random_panel(7, 1500, periods=8, states="ab", cohorts=(6,))


def said(study):
    return " ".join(study.findings)


@pytest.mark.parametrize(
    ("selection", "bracket"),
    [
        ("outcomes", ["TI, 5 lags"]),
        ("groups", ["Lasting gap", "DiD"]),
        ("unknown", ["TI, 5 lags", "Lasting gap", "DiD"]),
    ],
)
def test_the_bracket_spans_what_the_selection_calls_for(selection, bracket):
    design = design_of(DATA)
    study = td.study(design, selection, n_boot=49, models={"CoDiD": td.CoDiD})
    assert (study.in_bracket, list(study.fits)) == (bracket, [*bracket, "TI", "CoDiD"])
    models = {
        "TI, 5 lags": td.TransitionIndependence(design, "all"),
        "Lasting gap": td.LastingGapATT(design),
        "DiD": td.TWFEDiD(design),
    }
    by_hand = td.compare({name: models[name].fit(49) for name in bracket}).bracket()
    pd.testing.assert_frame_equal(study.bracket(), by_hand)
    from_formula = td.study(FORMULA, DATA, selection=selection, n_boot=49)
    pd.testing.assert_frame_equal(from_formula.bracket(), by_hand)
    assert len(study.summary().as_text().splitlines()) <= 50


def test_the_lags_are_the_most_that_keep_98_percent_matched():
    controls = {(0, f"{a}{b}aa"): 50 for a in "ab" for b in "ab"} | {(0, "aabb"): 50}

    def chosen(n_unmatched):
        treated = {(1, "aaab"): 100 - n_unmatched, (1, "babb"): n_unmatched}
        study = td.study(FORMULA, from_paths(controls | treated, 4), "outcomes", n_boot=0)
        return study.in_bracket

    assert (chosen(2), chosen(3)) == (["TI, 3 lags"], ["TI, 2 lags"])


@pytest.mark.parametrize("seed", range(6))
def test_the_first_sentence_is_true_of_the_bracket(seed):
    study = td.study(FORMULA, random_panel(seed, 250 * (1 + seed)), n_boot=49, category="b")
    low, high, conf_low, conf_high = 100 * study.bracket().loc["b"]
    sentence = study.findings[0]
    is_settled = conf_low > 0 or conf_high < 0
    assert ("the sign is settled" in sentence, "cannot tell" in sentence) == (
        is_settled,
        not is_settled,
    )
    if is_settled:
        assert ("raised" in sentence) == (low > 0)
        low, high = sorted([abs(low), abs(high)])
    numbers = [float(number) for number in re.findall(r"-?\d+\.\d+", sentence)]
    assert numbers == pytest.approx([low, high, conf_low, conf_high], abs=0.051)


def test_the_explanation_by_hand():
    """Half of the controls in b move to a. The treated are 80% in b, and the controls 20%."""
    controls = {(0, "aa"): 800, (0, "ba"): 100, (0, "bb"): 100}
    treated = {(1, "aa"): 200, (1, "ba"): 400, (1, "bb"): 400}
    study = td.study(FORMULA, from_paths(controls | treated, 2), n_boot=49)
    assert study.in_bracket == ["TI", "DiD"]
    for part in (
        "60.0 points below the",
        "narrow",
        "DiD 30.0 points above TI",
        "(30.0 points) is",
        "classic",
    ):
        assert part in said(study)
    assert "y = 'b' in the base" in said(study)
    assert "1,000 treated and 1,000 never-treated units" in said(study)


def test_a_rejected_did_leaves_the_bracket_only_if_the_selection_is_unknown():
    data = td.datasets.load_labor_force()
    design = td.PanelDesign.from_formula("lfs ~ treat | id + month", data)
    unknown, groups = (td.study(design, own, inference="analytic") for own in ("unknown", "groups"))
    assert ("DiD" in unknown.in_bracket, "DiD" in groups.in_bracket) == (False, True)
    assert ("breakdown" in said(unknown), "breakdown" in said(groups)) == (False, True)
    assert f"is {groups.fits['DiD'].trend_bounds().breakdown['employed']:.2g}:" in said(groups)
    ranked = unknown.summary().warnings
    assert len(ranked) == 3
    assert "not constant before treatment" in ranked[0]
    assert f"lists {len(unknown.warnings) - 3} further" in unknown.findings[-1]


def test_few_treated_clusters_get_the_jackknife_unless_told_otherwise():
    design = design_of(
        DATA.assign(c=DATA["c"] + 25 * (DATA["g"] == 0)).query("c > 12"), cluster="c"
    )
    assert "jackknife's, as there are only 12 treated clusters" in said(td.study(design))
    with pytest.warns(td.EstimationWarning, match="only 12 treated clusters, so"):
        study = td.study(design, inference="analytic")
    assert "analytic" in study.fits["DiD"].summary().as_text()


def test_a_model_that_refuses_is_named_with_what_the_bracket_lacks():
    study = td.study(FORMULA, DATA.assign(e=DATA["id"] % 2), eligible="e", n_boot=49)
    assert "Lasting gap is left out, so the bracket does not allow for a lasting gap" in said(study)
    assert "Among the ineligible" in said(study)


def test_without_a_panel_there_is_the_did_family():
    rows = DATA.query("id % 8 + 1 == t")
    study = td.study("y ~ cohort(g) | t", rows, panel=False, n_boot=49)
    assert study.in_bracket == ["DiD", "Logit"]
    assert "Without a panel" in said(study)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_boot": 1}, "One draw"),
        ({"selection": "group"}, "Did you mean"),
        ({"lags": 2}, "option"),
    ],
)
def test_a_bad_option_is_no_models_refusal(options, message):
    with pytest.raises(td.TransitionDiDError, match=message):
        td.study(FORMULA, DATA, **options)


@pytest.mark.parametrize("inference", ["bootstrap", "analytic"])
def test_a_saved_study_gives_the_same_report(inference, tmp_path):
    data = DATA.replace({"y": {"a": "<script>$a$"}}).assign(id=lambda f: "p-" + f["id"].astype(str))
    study = td.study(FORMULA, data.iloc[1:], n_boot=49, inference=inference)
    study.save(tmp_path / "study.zip")
    loaded = td.load(tmp_path / "study.zip")
    assert loaded.summary().as_text() == study.summary().as_text()
    assert "'p-0'" in " ".join(study.warnings)
    assert "'p-0'" not in " ".join(loaded.warnings)
    ours, theirs = (own.comparison.differences("DiD").to_frame() for own in (loaded, study))
    pd.testing.assert_frame_equal(ours, theirs)
    loaded.to_html(tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text()
    assert (page.count("data:image/png"), "<script>" in page, "http" in page[:2000]) == (
        4,
        False,
        False,
    )
    points = study.plot("b").axes[0].lines[:4]
    expected = [own.aggregate().params["b"] for own in study.fits.values()]
    assert np.ravel([line.get_xdata() for line in points]) == pytest.approx(expected)


def test_a_saved_comparison_keeps_its_table_and_its_refusals(tmp_path):
    comparison = td.compare([fit("did", design_of(DATA), 9), fit("ti", design_of(DATA), 19)])
    comparison.save(tmp_path / "comparison.zip")
    loaded = td.load(tmp_path / "comparison.zip")
    assert repr(loaded) == repr(comparison)
    with pytest.raises(td.TransitionDiDError, match="different n_boot"):
        loaded.differences("DiD")


def test_subgroups_get_their_bracket_and_a_table(tmp_path):
    study = td.study(FORMULA, DATA, "outcomes", by="x", n_boot=19)
    women = td.TransitionIndependence.from_formula(FORMULA, DATA.query("x == 'f'"), lags=5).fit(0)
    assert f"{100 * women.params['a']:.1f} for 'f'" in said(study)
    study.to_html(tmp_path / "study.html")
    assert "x=f" in (tmp_path / "study.html").read_text()


def test_a_users_model_is_never_taken_for_a_member():
    study = td.study(FORMULA, DATA, "outcomes", models={"Lasting gap": td.CoDiD}, n_boot=0)
    assert list(study.fits) == ["TI, 5 lags", "TI", "Lasting gap (yours)"]
    with pytest.raises(td.TransitionDiDError, match="unfitted model"):
        td.study(FORMULA, DATA, models={"x": lambda design: td.CoDiD(design).fit(0)})


def test_the_codes_of_categories_do_not_move_the_bracket():
    rows = random_panel(n=2000).query("id % 6 + 1 == t")
    brackets = [
        td.study("y ~ cohort(g) | t", rows.assign(y=rows["y"].map(codes)), panel=False, n_boot=0)
        .bracket()
        .loc["1", ["low", "high"]]
        for codes in ({"a": 1, "b": 2, "c": 3}, {"a": 1, "b": 0, "c": 3})
    ]
    assert list(brackets[0]) == pytest.approx(list(brackets[1]))


def test_a_flag_is_explained_by_its_yes_and_a_study_has_one_bracket(tmp_path):
    labelled = DATA.assign(y=pd.Categorical(DATA["y"].map({"a": "Idle", "b": "Works"})))
    labelled.to_stata(tmp_path / "panel.dta", write_index=False)  # with the codes 0 and 1
    study = td.study(FORMULA, td.read_panel(tmp_path / "panel.dta"), "outcomes", n_boot=9)
    assert "the share of 'Works'" in study.findings[0]
    only_member = study.fits[study.in_bracket[0]].params
    assert (
        list(study.comparison.bracket()["low"])
        == list(study.bracket()["high"])
        == list(only_member)
    )
    assert "spans only (1)." in study.comparison.summary(bracket=True).as_text()
