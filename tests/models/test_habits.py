"""What holds for every model alike: names, refusals, and what a new model gets."""

import inspect

import numpy as np
import pandas as pd
import pytest
from panels import FORMULA, MODELS, design_of, fit, random_panel

import transition_did as td
from transition_did import models
from transition_did.cli import main
from transition_did.estimators.tally.matching import HistoryMatching
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit
from transition_did.models.model import Model

pytestmark = pytest.mark.usefixtures("no_more_types")

DATA = random_panel(n=600)
DESIGN = design_of(DATA)


@pytest.mark.parametrize("name", MODELS)
def test_att_is_the_overall_effect_and_tidy_names_its_estimand(name):
    results = fit(name, DESIGN, 9)
    table = td.compare([results]).tidy()
    assert results.att.params.tolist() == table["estimate"].tolist()
    assert set(table["estimand"]) == set(results.att.tidy()["estimand"]) == {"att"}
    assert set(results.tidy()["estimand"]) == {"static_twfe" if name == "did" else "att"}


def test_no_public_method_answers_a_wrong_keyword_with_a_type_error():
    did = fit("did", DESIGN, 9)
    objects = [td, td.datasets, DESIGN, did.model, did.att, did.pretest(), did.summary()]
    objects += [
        did.sensitivity(),
        did.trend_bounds(),
        td.compare([did]),
        td.study(DESIGN, n_boot=9),
    ]
    objects += [fit(name, DESIGN, 9) for name in MODELS]
    n_tried = 0
    for owner in objects:
        for name in dir(owner):
            method = getattr(owner, name) if not name.startswith("_") else None
            is_ours = getattr(method, "__module__", "").startswith("transition_did")
            if is_ours and inspect.isroutine(method) and name not in ("from_formula", "study"):
                n_tried += 1
                with pytest.raises(td.TransitionDiDError, match="nonsense"):
                    method(nonsense=1)
    assert n_tried > 150
    for model in models.MODELS.values():
        with pytest.raises(td.TransitionDiDError, match="nonsense"):
            model.load()(DESIGN, nonsense=1)


def test_another_models_method_is_refused_with_its_owner():
    did = fit("did", DESIGN)
    assert not hasattr(did, "flows")
    with pytest.raises(td.TransitionDiDError, match="TransitionResults"):
        did.plot_flows()


def test_the_words_for_lags():
    def att(model, lags):
        return model(DESIGN, lags=lags).fit(0).params.tolist()

    assert att(td.LastingGapATT, "all") == att(td.LastingGapATT, 2)
    assert att(td.TransitionIndependence, "all") == att(td.TransitionIndependence, 3)
    study = td.study(DESIGN, selection="outcomes", n_boot=0)
    assert att(td.TransitionIndependence, "auto") == study.bracket()["low"].tolist()
    for word in ("all", "auto"):
        with pytest.raises(td.TransitionDiDError, match="Give a number"):
            td.MixtureTransitionATT(DESIGN, lags=word)


def test_the_command_passes_all_lags_on(tmp_path, capsys):
    random_panel(n=900, periods=8, states="ab", cohorts=(7,)).to_csv(tmp_path / "a.csv")
    main(["fit", FORMULA, str(tmp_path / "a.csv"), "--models", "gap", "--lags", "all"])
    model = td.LastingGapATT(design_of(pd.read_csv(tmp_path / "a.csv")), lags=5)
    assert f"{model.fit(0).params['a']:.4f}" in capsys.readouterr().out


@pytest.mark.parametrize(("formula", "lags"), [(FORMULA, 1), ("y ~ d + x | id + t", 2)])
def test_transition_matrices_are_those_of_a_mixture_with_one_type(formula, lags):
    design = design_of(random_panel(n=900, cohorts=(4, 5)), formula, weights="w", anticipation=1)
    plain = td.TransitionIndependence(design, lags).fit(0).transition_matrices()
    model = td.MixtureTransitionATT(design, 1, lags=lags, pool_cohorts=False)
    mixture = model.fit(0).transition_matrices().loc[1]
    pd.testing.assert_frame_equal(plain, mixture, atol=1e-6, check_index_type=False)


def test_the_diagram_of_flows_shows_the_moves_of_the_treated():
    results = fit("ti", DESIGN)
    wide = DATA.query("g > 0").pivot(index="id", columns="t", values="y")
    a_to_b = np.mean([(wide[3] == "a") & (wide[t] == "b") for t in (4, 5, 6)])
    excess = results.flows(kind="simple").params["b", "inflow", "a"]
    without, observed = ([t.get_text() for t in ax.texts] for ax in results.plot_flows().axes)
    assert observed[1] == f"{a_to_b:.1%}"
    assert without[1] == f"{a_to_b - excess:.1%}"


def test_the_gaps_overlap_counts_the_units():
    overlap = fit("gap", DESIGN).overlap()
    assert overlap["treated"].sum() == pytest.approx(DATA.query("g > 0")["id"].nunique())


def test_a_pretest_in_a_window_is_that_of_the_shorter_panel():
    data = random_panel(n=900, periods=7, cohorts=(6,))
    whole = fit("did", design_of(data), inference="analytic").pretest(window=(-3, -1))
    short = fit("did", design_of(data.query("t >= 3")), inference="analytic").pretest()
    assert whole.statistic == pytest.approx(short.statistic, rel=1e-4)
    assert whole.pvalue == pytest.approx(short.pvalue, abs=0.02)


class Bare(Model):
    """All that a new model must say."""

    _method = Method("bare", "Bare", "the treated would move like the controls", "Bare")

    def _estimate(self, setup):
        matching = HistoryMatching(paths=setup.panel.paths, wanted=setup.panel.contrasts, lags=1)
        return estimate(Fit(setup, matching))


def test_a_new_model_gets_the_command_tables_figures_and_saving(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("transition_did.models.transition.Bare", Bare, raising=False)
    monkeypatch.setitem(models.MODELS, "bare", models.Listed("transition", "Bare", "Bare"))
    DATA.assign(y=DATA["y"].replace("c", "b")).to_csv(tmp_path / "a.csv")  # It draws fewer figures.
    flags = ["--models", "bare", "--draws", "9", "--out", str(tmp_path / "out")]
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *flags]) == 0
    expected = fit("ti", design_of(pd.read_csv(tmp_path / "a.csv"))).params["a"]
    assert f"{expected:.4f}" in capsys.readouterr().out
    assert (tmp_path / "out" / "event_study_bare.pdf").exists()
    results = Bare(DESIGN).fit(9)
    results.save(tmp_path / "bare.zip")
    assert td.load(tmp_path / "bare.zip").pretest().pvalue == results.pretest().pvalue
    with pytest.raises(td.TransitionDiDError, match="Bare has no bias_decomposition"):
        results.bias_decomposition()


def test_labels_that_are_no_mapping_are_refused():
    design = design_of(random_panel())
    results = td.TransitionIndependence(design).fit(9)
    for draw in (design.plot, results.plot_flows, results.att.plot):
        with pytest.raises(td.TransitionDiDError, match="labels must map categories"):
            draw(labels=["No", "Yes"])
