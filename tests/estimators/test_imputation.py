"""Imputation, against dummies in statsmodels, diff-diff, and DiD from one base period."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from panels import design_of, random_panel
from regressions import mean_effect, plain_imputation, rich_design, rich_panel

import transition_did as td
from transition_did.fitting.fit import check_contract

LINKS = sm.families.links
COHORT = "y ~ cohort(g) | id + t"
MODELS = {
    "linear": (td.TWFEDiD, None),
    "logit": (td.NonlinearDiD, sm.families.Binomial()),
    "probit": (
        lambda d, **k: td.NonlinearDiD(d, "probit", **k),
        sm.families.Binomial(LINKS.Probit()),
    ),
    "cloglog": (
        lambda d, **k: td.NonlinearDiD(d, "cloglog", **k),
        sm.families.Binomial(LINKS.CLogLog()),
    ),
    "codid": (td.CoDiD, "multinomial"),
}
TERMS = {  # Ours before and after the bar, and the same as dummies.
    "controls": ("+ age + x:age", "", "+ age + x:age"),
    "region by period": ("+ age", "+ region^t", "+ age + C(region):C(t)"),
    "trends": ("", "+ state[t]", "+ C(state) + C(state):t"),
    "a further effect": ("+ m:C(t)", "+ z", "+ m:C(t) + C(z)"),
}


def regression(data, formula=COHORT, **options):
    return rich_design(data, formula, adjust="regression", **options)


@pytest.mark.parametrize(
    ("model", "terms", "is_panel"),
    [  # Every pair of the three occurs.
        (model, terms, (i + j) % 2 == 0)
        for i, model in enumerate(MODELS)
        for j, terms in enumerate(TERMS)
    ],
)
def test_against_dummies_with_gaps_weights_and_anticipation(model, terms, is_panel):
    (make, family), (controls, effects, dummies) = MODELS[model], TERMS[terms]
    data = rich_panel(1, 240, "abc", (5, 7), holes=0.1)
    data = data[data["id"].isin(data.query("t <= 3")["id"])]
    weights = None if model == "codid" else "v"
    unit = "id" if is_panel else "state"
    formula = f"y ~ cohort(g) {controls} | {unit} + t {effects}"
    design = regression(data, formula, weights=weights, anticipation=1, panel=is_panel)
    results = make(design).fit(0)

    level = "g" if is_panel and family else unit
    if terms == "controls" and is_panel:  # Units' effects would absorb x, so cohorts' get it too.
        dummies += " + x"
    rows = plain_imputation(data, f"C({level}) + C(t) {dummies}", family, weights, anticipation=1)
    assert results.att.params["a"] == pytest.approx(mean_effect(rows.query("d == 1")), abs=1e-6)
    by_cell = rows.groupby(["g", "t"])[["effect", "weight"]].apply(mean_effect)
    found = results.att_gt().params["a"]
    assert found[by_cell.index].tolist() == pytest.approx(by_cell.tolist(), abs=1e-6)


def test_trends_of_single_units():
    data = rich_panel(2, 60)
    results = td.TWFEDiD(regression(data, "y ~ d + age | id + t + id[t]")).fit(0)
    rows = plain_imputation(data, "C(id) + C(id):t + C(t) + age")
    assert results.att.params["a"] == pytest.approx(mean_effect(rows), abs=1e-8)
    with pytest.raises(td.TransitionDiDError, match="no effects or trends for single units"):
        td.NonlinearDiD(results.model.design).fit(0)


@pytest.mark.parametrize("model", ["linear", "logit", "codid"])
def test_cells_get_their_own_effects(model):
    (make, family), data = MODELS[model], rich_panel(3, 600, "abc")
    results = make(rich_design(data, "y ~ d + x | id + t"), base="pooled").fit(0)
    level = "C(g):x" if family else "C(id)"
    rows = plain_imputation(data, f"{level} + C(t):x", family)
    assert results.att.params["a"] == pytest.approx(mean_effect(rows), abs=1e-6)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap", "jackknife", "few_treated"])
def test_one_cohorts_event_study_is_the_released_one_less_its_mean_before(inference):
    design = design_of(rich_panel(4, 1200, cohorts=(0, 0, 0, 5)), cluster="state")
    last, pooled = (
        td.TWFEDiD(design, base=b).fit(199, inference=inference) for b in ("last", "pooled")
    )
    centring = np.eye(7) - (np.arange(7) < 4) / 4
    expected = last.event_study().t_test(np.hstack([centring, 0 * centring]))
    found = pooled.event_study().t_test(np.hstack([np.eye(7), 0 * centring]))
    assert found.effect == pytest.approx(expected.effect, abs=1e-9)
    tolerance = {"bootstrap": 0.05, "few_treated": 0.15}.get(inference, 1e-4)
    assert found.sd == pytest.approx(expected.sd, rel=tolerance)


@pytest.mark.parametrize("model", MODELS)
def test_two_periods_give_the_estimate_from_the_last(model):
    design = design_of(random_panel(n=900).query("t in (3, 4)"))
    last, pooled = (
        MODELS[model][0](design, base=b).fit(inference="analytic").att for b in ("last", "pooled")
    )
    pd.testing.assert_frame_equal(pooled.to_frame(), last.to_frame(), atol=1e-6)


@pytest.mark.parametrize("model", ["linear", "logit", "codid"])
@pytest.mark.parametrize("is_panel", [True, False])
def test_analytic_errors_are_the_derivatives_of_refits(model, is_panel):
    """For the placebos too, with the first stage."""
    data, make = rich_panel(5, 200, "abc").assign(c=lambda f: f["id"] % 7), MODELS[model][0]
    formula = f"y ~ cohort(g) + age | {'id' if is_panel else 'state'} + t + region[t]"

    def study(cluster, factor, **options):
        weighted = data.assign(v=data["v"] * np.where(data["c"] == cluster, factor, 1))
        design = regression(weighted, formula, weights="v", cluster="c", panel=is_panel)
        return make(design).fit(**options).event_study()

    found = study(0, 1, inference="analytic")
    changes = [study(c, 1.0001, n_boot=0).params - found.params for c in range(7)]
    assert found.bse.tolist() == pytest.approx(np.linalg.norm(changes, axis=0) / 0.0001, rel=1e-3)


@pytest.mark.parametrize("model", ["linear", "logit", "codid"])
def test_the_kinds_of_inference_agree_and_the_contract_holds(model):
    data = rich_panel(6, 800, "abc", (0, 0, 4, 6)).assign(c=lambda f: f["id"] % 40)
    design = regression(data, "y ~ d + age | id + t + x^t", weights="v", cluster="c")
    fits = [
        MODELS[model][0](design).fit(499, inference=kind)
        for kind in ("analytic", "bootstrap", "jackknife", "few_treated")
    ]
    for results in fits[1:]:
        assert results.att.bse.tolist() == pytest.approx(fits[0].att.bse.tolist(), rel=0.25)
        assert results.bse.tolist() == pytest.approx(fits[0].bse.tolist(), rel=0.25)
        assert 0 < results.pretest().pvalue <= 1
    assert check_contract(fits[0].analyses.fit.estimator) is None


def test_the_jackknife_refits():
    data = rich_panel(7, 200)
    design = regression(data, "y ~ d + age | id + t", cluster="state")
    draws = td.NonlinearDiD(design).fit(inference="jackknife").att.draws["a"]
    refit = td.NonlinearDiD(regression(data.query("state != 3"), "y ~ d + age | id + t")).fit(0)
    assert draws[3] == pytest.approx(refit.params["a"], abs=1e-8)


def test_placebos_are_the_dummies_of_a_second_fit_centred_by_cohort():
    data = rich_panel(8, 200, holes=0.1)
    rows = data.query("d == 0").assign(
        cell=lambda f: (10 * f["g"] + f["t"]) * (f["g"] > 0) * (f["t"] > 1)
    )
    dummies = sm.OLS.from_formula("a ~ age + C(id) + C(t) + C(cell)", rows).fit().params
    expected = np.array([0, *(dummies[f"C(cell)[T.{cell}]"] for cell in (62, 63, 64, 65))])
    found = td.TWFEDiD(regression(data, "y ~ cohort(g) + age | id + t")).fit(0).att_gt().params
    assert found["a", 6].loc[:5].tolist() == pytest.approx(expected - expected.mean(), abs=1e-8)


def test_beside_trends_the_placebos_have_neither_a_mean_nor_a_slope():
    design = regression(rich_panel(9), "y ~ d | id + t + state[t]")
    placebos = td.TWFEDiD(design).fit(0).att_gt().params["a", 6].loc[:5]
    assert np.polyfit(placebos.index, placebos, 1) == pytest.approx([0, 0], abs=1e-7)
    assert placebos.abs().max() > 1e-3


def test_the_pretest_finds_a_drift_and_not_its_absence():
    data = rich_panel(10, 4000)
    drifted = data["y"].mask((data["g"] > 0) & (data["id"] // 20 % 25 < data["t"]), "a")
    pvalues = [
        td.NonlinearDiD(regression(data.assign(y=y))).fit(inference="analytic").pretest().pvalue
        for y in (data["y"], drifted)
    ]
    assert pvalues[1] < 0.01 < pvalues[0]


@pytest.mark.parametrize(
    ("change", "effects", "lost", "cause"),
    [
        ("g = g.where(g > 0, 7)", "", "t == 7", "no untreated row has their t"),
        ("g = g.mask(region == 1, 4)", "+ region^t", "region == 1", r"has their region\^t"),
        ("g = g.mask(state == 1, 2)", "+ state[t]", "state == 1", "too few untreated periods"),
        ("age = d * (state == 1)", "", "state == 1", "do not tell their covariates"),
    ],
)
def test_rows_without_an_identified_prediction_are_left_out_and_counted(
    change, effects, lost, cause
):
    data = rich_panel(11).eval(change).eval("d = (g > 0) & (t >= g)")
    formula, is_lost = f"y ~ cohort(g) + age | id + t {effects}", data.eval(f"d & ({lost})")
    with pytest.warns(td.SupportWarning, match=f"{is_lost.sum():,} as .*{cause}"):
        results = td.TWFEDiD(regression(data, formula)).fit(0)
    expected = td.TWFEDiD(regression(data[~is_lost], formula)).fit(0)
    assert results.att.params["a"] == pytest.approx(expected.att.params["a"], abs=1e-8)


@pytest.mark.parametrize("model", ["logit", "probit", "codid"])
@pytest.mark.parametrize("absent", ["a", "c"])
def test_separation_leaves_rows_out_likewise(model, absent):
    data, formula = rich_panel(12, 800, "abc"), "y ~ d + age | state + t"
    data["y"] = data["y"].mask((data["state"] == 1) & (data["d"] == 0) & (data["y"] == absent), "b")
    n_lost, make = len(data.query("state == 1 & d == 1")), MODELS[model][0]
    with pytest.warns(td.SupportWarning, match=f"{n_lost} as a category never or always occurs"):
        results = make(regression(data, formula, panel=False)).fit(inference="analytic")
    without = data.query("state != 1 | d == 0" if model == "codid" else "state != 1")
    expected = make(regression(without, formula, panel=False)).fit(inference="analytic")
    assert results.params[absent] == pytest.approx(expected.params[absent], abs=1e-6)
    assert results.bse[absent] == pytest.approx(expected.bse[absent], rel=1e-3)


def test_nothing_identified_is_refused():
    with pytest.raises(td.TransitionDiDError, match="No treated observation has a prediction"):
        td.TWFEDiD(regression(rich_panel(), "y ~ d | id + t + state^t")).fit(0)


def test_an_absorbed_covariate_is_named_and_changes_nothing():
    data = rich_panel().assign(born=lambda f: 1e6 + f["t"] - f["m"])
    results = td.TWFEDiD(regression(data, "y ~ d + m + born + age | id + t")).fit(0)
    assert "absorb 'm', 'born'" in " ".join(results.record.remarks)
    expected = td.TWFEDiD(regression(data, "y ~ d + age | id + t")).fit(0)
    assert results.att.params["a"] == pytest.approx(expected.att.params["a"], abs=1e-8)
    assert results.params["a"] == pytest.approx(expected.params["a"], abs=1e-8)


@pytest.mark.parametrize("model", ["linear", "logit", "codid"])
@pytest.mark.parametrize("cluster", ["state", None])
def test_counts_are_their_rows(model, cluster):
    rows, make = (
        rich_panel(13, states="abc").eval("post = t >= 4").query("g != 6"),
        MODELS[model][0],
    )
    counts = rows.groupby(["state", "g", "t", "y", "z"]).size().reset_index(name="n")
    options = {"formula": "y ~ cohort(g) + z | t", "panel": False, "cluster": cluster}
    fits = [
        make(regression(data, **options, **more)).fit(inference="analytic")
        for data, more in ((rows, {}), (counts, {"weights": "n", "weight_type": "frequency"}))
    ]
    for part in (lambda r: r.tidy(), lambda r: r.event_study().to_frame().iloc[:, :4]):
        pd.testing.assert_frame_equal(*map(part, fits), atol=1e-6)
    if model != "codid":
        tables = [results.regression("a") for results in fits]
        assert tables[1].bse.iloc[0] == pytest.approx(tables[0].bse.iloc[0], rel=1e-6)


def test_a_window_subgroups_and_the_order_of_rows():
    data, formula = rich_panel(14, 600), "y ~ d + age | id + t"
    shuffled = data.sample(frac=1, random_state=0)
    results = td.TWFEDiD(regression(shuffled, formula, window=(-2, 1), by="x")).fit(19)
    inside = data.query("t >= 2 & (g == 0 | (t - g >= -2 & t - g <= 1))")
    for label, rows in inside.groupby("x"):
        expected = mean_effect(plain_imputation(rows, "C(id) + C(t) + age"))
        assert results.by_subgroup().params["a", label] == pytest.approx(expected, abs=1e-8)
    assert results.by_subgroup().equality_test("subgroup").pvalue > 0
    assert results.model.design.in_sample.sort_index().to_numpy().nonzero()[0].tolist() == list(
        inside.index
    )


@pytest.fixture(scope="module")
def wage():
    from linearmodels.datasets import wage_panel

    data = wage_panel.load()
    married = data.query("married == 1").groupby("nr")["year"].min()
    return data.assign(g=data["nr"].map(married).fillna(0).astype(int)).query("g != 1980")


@pytest.mark.parametrize("controls", [[], ["hours"]])
def test_against_diff_diffs_imputation(wage, controls):
    from diff_diff import ImputationDiD

    theirs = ImputationDiD().fit(wage, "union", "nr", "year", "g", covariates=controls or None)
    formula = f"union ~ {' + '.join(['cohort(g)', *controls])} | nr + year"
    ours = td.TWFEDiD(regression(wage, formula)).fit(inference="analytic").att
    assert ours.params.item() == pytest.approx(theirs.overall_att, abs=1e-6)
    assert ours.bse.item() == pytest.approx(theirs.overall_se, rel=0.05)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("", {}),
        ("+ educ:C(g) + educ:C(year)", {"exovar": ["educ"]}),
    ],
)
def test_against_diff_diffs_wooldridge(wage, terms, options):
    from diff_diff import WooldridgeDiD

    ours = td.NonlinearDiD(regression(wage, f"union ~ cohort(g) {terms} | nr + year"))
    ours = ours.fit(inference="analytic")
    theirs = WooldridgeDiD(method="logit").fit(wage, "union", "nr", "year", "g", **options)
    assert ours.params.item() == pytest.approx(theirs.overall_att, abs=1e-6)
    assert ours.bse.item() == pytest.approx(theirs.overall_se, rel=0.05)


@pytest.mark.parametrize(
    ("controls", "linear", "logit"),
    [("", 0.0913467, 0.0895129), ("+ Age18 + Black", 0.0850045, 0.0841339)],
)
def test_hope(data_folder, controls, linear, logit):
    data = pd.read_csv(data_folder / "hope.csv.gz").query("Weight > 0")
    formula = f"InCollege ~ AfterGeorgia {controls} | StateCode + Year"
    design = regression(data, formula, panel=False, weights="Weight")
    found = [model(design).fit(0).att.params.item() for model in (td.TWFEDiD, td.NonlinearDiD)]
    assert found == pytest.approx([linear, logit], abs=2e-7)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
@pytest.mark.parametrize("effects", ["+ firm", "+ region^t + firm", "+ state[t]"])
def test_conjugate_gradients_agree_with_the_factorisation(effects, inference, monkeypatch):
    """Some firms have only treated rows, which neither solver may predict."""
    data = rich_panel(3, 300, holes=0.1)
    data["firm"] = np.random.default_rng(0).integers(250, size=len(data))
    design = regression(data, f"y ~ d + age | id + t {effects}", weights="v")
    factorised = td.TWFEDiD(design).fit(19, inference=inference)
    monkeypatch.setattr("transition_did.estimators.regression.solver._MOST_FACTORISED", 0)
    design = regression(data, f"y ~ d + age | id + t {effects}", weights="v")
    iterated = td.TWFEDiD(design).fit(19, inference=inference)
    assert iterated.record.counts == factorised.record.counts
    for ours, theirs in ((iterated, factorised), (iterated.att_gt(), factorised.att_gt())):
        np.testing.assert_allclose(ours.params, theirs.params, atol=1e-8)
        np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-5)


def test_a_link_without_a_form_of_ours_against_statsmodels():
    data = rich_panel(1, 400)
    design = regression(data, "y ~ cohort(g) + age | id + t")
    results = td.NonlinearDiD(design, LINKS.LogLog()).fit(inference="analytic")
    rows = plain_imputation(data, "C(g) + C(t) + age", sm.families.Binomial(LINKS.LogLog()))
    assert results.att.params["a"] == pytest.approx(mean_effect(rows), abs=1e-6)
    mirrored = td.NonlinearDiD(design, "cloglog").fit(inference="analytic")
    assert results.att.bse["a"] == pytest.approx(mirrored.att.bse["b"], rel=0.02)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_with_trends_three_placebos_keep_only_their_curvature(model, seed):
    """A mean and a trend are absorbed, so the middle one is minus twice each of the others."""
    design = regression(rich_panel(seed, 600), "y ~ d | id + t + state[t]", weights="v")
    first, middle, last = MODELS[model][0](design).fit(0).att_gt().params["a", 4].iloc[:3]
    tolerance = 1e-8 if model == "linear" else 0.01  # Links hold it on their own scale.
    assert [first, last] == pytest.approx([-middle / 2] * 2, abs=tolerance)


@pytest.mark.parametrize("cluster", ["state", "id"])
@pytest.mark.parametrize("model", ["linear", "logit", "codid"])
def test_errors_are_the_same_if_the_scores_are_projected_first(model, cluster, monkeypatch):
    """With few clusters the clusters' scores are solved for, and with many the contrasts'."""
    design = regression(
        rich_panel(1, 400, "abc"), "y ~ d + age | id + t + region^t", cluster=cluster
    )
    plain = MODELS[model][0](design).fit(inference="analytic").att_gt()
    monkeypatch.setattr("transition_did.estimators.regression.prediction.MANY_SCORES", 0)
    projected = MODELS[model][0](design).fit(inference="analytic").att_gt()
    np.testing.assert_allclose(projected.bse, plain.bse, rtol=1e-6)
