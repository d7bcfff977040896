"""What a design or a fit reports beside its effects, against pandas on the weighted rows."""

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.formula.api as smf
from panels import design_of, fit, random_panel
from scipy import stats

import transition_did as td
from transition_did.estimators.tally import first_order
from transition_did.studies.placebo_samples import PlaceboSampler


@pytest.fixture(scope="module")
def data():
    """Units that are often in 'a' weigh more."""
    rows = random_panel(3, 900, 8, cohorts=(5,))
    rows["a"] = 1 * (rows["y"] == "a")
    return rows.assign(w=1 + rows.groupby("id")["a"].transform("sum"))


def share(rows, by):
    return (rows["a"] * rows["w"]).groupby(by).sum() / rows["w"].groupby(by).sum()


def test_the_raw_shares_of_the_figure(data):
    (ax,) = design_of(data, weights="w").plot("a").axes
    for line, rows in zip(ax.lines, (data.query("g > 0"), data.query("g == 0")), strict=False):
        np.testing.assert_allclose(line.get_ydata(), share(rows, rows["t"]))


def test_the_gaps_that_a_placebo_study_aims_for_and_reaches(data):
    sampler = PlaceboSampler.of(design_of(data, weights="w", anticipation=1).panel)
    treated, controls = (share(r, r["t"]) for r in (data.query("g > 0"), data.query("g == 0")))
    np.testing.assert_allclose(sampler.real_gaps[:, 0], (treated - controls).loc[1:3])

    chance = sampler.chances("state")[sampler.controls.path]
    shown = data.query("g == 0 and 3 <= t <= 5")
    arms = [shown.assign(w=shown["w"] * np.repeat(p, 3)) for p in (chance, 1 - chance)]
    picked, left = (share(rows, rows["t"]) for rows in arms)
    np.testing.assert_allclose(sampler.gaps(sampler.chances("state"))[:, 0], picked - left)
    assert picked[5] == pytest.approx(treated[3], abs=0.01)


def test_the_terms_of_the_bias_are_averaged_over_cells_by_their_treated(data):
    results = fit("ti", design_of(data, "y ~ d + x | id + t", weights="w"))
    units = data.query("t == 4").set_index("id")
    units["trend"] = data.query("t == 5").set_index("id")["a"] - units["a"]
    mass = units.groupby(["g", "x", "y"])["w"].sum()
    in_history = mass / mass.groupby(["g", "x"]).transform("sum")
    gap = in_history[5] - in_history[0]
    trend = (units["trend"] * units["w"]).groupby([units[k] for k in "gxy"]).sum()[0] / mass[0]
    in_cell = mass[5].groupby("x").sum() / mass[5].sum()

    terms = results.bias_decomposition().to_frame().query("category == 'a' and event_time == 0")
    terms = terms.set_index("history")
    expected = {"estimate": trend * gap, "control_trend": trend, "share_gap": gap}
    for column, by_cell in expected.items():
        averaged = by_cell.mul(in_cell, level="x").groupby("y").sum()
        np.testing.assert_allclose(terms.loc[["a", "b", "c"], column], averaged)
    assert terms.loc["remainder", "estimate"] == pytest.approx(0, abs=1e-12)


def test_a_lasting_types_treated_are_weighted_by_their_chance_of_it(data):
    results = fit("lasting", design_of(data, weights="w"))
    last = data.query("g > 0 and t == 8")
    for j, record in results.analyses.types(results.record).items():
        weights = last["w"] * results.posterior.loc[last["id"], j].to_numpy()
        expected = np.average(last["a"], weights=weights)
        assert record.shares.observed[-1, 0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("model", ["ti", "gap"])
def test_the_closed_form_of_the_influence_has_the_weighted_estimate(data, model, monkeypatch):
    design, frames = design_of(data, weights="w"), []
    for cost in (0, np.inf):
        monkeypatch.setattr(first_order, "_MEMBER_COST", cost)
        frames.append(fit(model, design, inference="analytic").counterfactual().to_frame())
    pd.testing.assert_frame_equal(*frames, atol=1e-6)


def test_the_bias_of_a_drift_counts_from_the_base_period(data):
    drift = fit("did", design_of(data, anticipation=1), 19).pretest_power()
    np.testing.assert_allclose(drift["bias"], drift["slope"] * np.mean([2, 3, 4, 5]))


def test_the_parameters_of_a_mixture_and_the_likelihood_of_its_optima(data):
    results = fit("mixture", design_of(data, "y ~ d + x | id + t"))
    openings = 2 * 2 * 3  # arms, cells, first outcomes
    matrices = 2 * (7 + 4)  # cells; the untreated steps, and the treated ones
    assert results.df_model == 2 * (openings + matrices * 3 * 2) - 1
    assert results.optima["llf"][0] == pytest.approx(results.llf)


def test_the_degrees_of_freedom_of_an_average_count_every_cohorts_units():
    data = random_panel(2, 600, cohorts=(3, 4, 5))
    data = data[(data["g"] == 0) | (data["id"] < 60)]
    results = fit("did", design_of(data), 19)
    sizes = data.drop_duplicates("id").groupby("g").size()
    part = sizes.drop(0) * (7 - sizes.index[1:])
    n_treated = 1 / ((part / part.sum()) ** 2 / sizes.drop(0)).sum()
    variances = 1 / (np.array([sizes[0], n_treated]) - 1)
    df = variances.sum() ** 2 / (variances**3).sum()
    np.testing.assert_allclose(results.att.pvalues, 2 * stats.t.sf(abs(results.att.tvalues), df))


def test_those_still_treated_are_counted_with_their_copies_and_without_the_dropped():
    rows = [(0, [0, 1, 1], 3), (1, [0, 1, 0], 2), (2, [0, 0, 0], 5), (3, [1, 1, 0], 7)]
    columns = [(i, t, "ab"[(i + t) % 2], d, n) for i, ds, n in rows for t, d in enumerate(ds)]
    frame = pd.DataFrame(columns, columns=["id", "t", "y", "d", "n"])
    design = design_of(frame, weights="n", weight_type="frequency", reversal="censor")
    counted = fit("did", design).still_treated()
    assert counted[["units", "still_treated"]].to_numpy().tolist() == [[5, 5], [5, 3]]


def test_a_spell_anticipates():
    data = random_panel(5, 300, 8, "ab", (4,))
    data["d"] *= (data["t"] < 6) | (data["id"] % 2 == 0)
    results = fit("did", design_of(data, reversal="spells", anticipation=1))
    rows = data.assign(a=1 * (data["y"] == "a"))
    is_fitted = (rows["d"] == 0) & ~((rows["g"] > 0) & (rows["t"] == 3))
    model = smf.ols("a ~ C(id) + C(t)", rows[is_fitted]).fit()
    treated = rows.query("d == 1")
    assert results.att.params["a"] == pytest.approx((treated["a"] - model.predict(treated)).mean())


def test_placebo_clusters_allow_for_restless_treated_in_a_regression_as_in_a_tally():
    rng, n = np.random.default_rng(0), 6000
    place, w = np.arange(n) % 40, rng.integers(1, 4, n)
    first = rng.integers(2, size=n)
    switches = rng.random(n) < np.where(place == 0, 0.2 * w, 0.03)
    units = pd.DataFrame({"id": np.arange(n), "place": place, "w": w})
    before, after = units.assign(t=1, y=first), units.assign(t=2, y=first ^ switches)
    data = pd.concat([before, after]).eval("d = (place == 0) & (t == 2)")
    design = design_of(data, cluster="place", weights="w")
    errors = [td.TWFEDiD(design, base=base).fit().att.bse["y"] for base in ("last", "pooled")]

    weight, change = w[place == 0], (after["y"] - before["y"])[place == 0]
    own = np.sqrt(np.sum((weight * (change - change.mean())) ** 2)) / weight.sum()
    assert errors == pytest.approx([own, own], rel=0.3)


def test_the_effective_controls_of_cells_allow_for_the_sampling_weights(data):
    units = data.query("t == 4").assign(w=lambda rows: 1 + rows["id"] % 5)
    weighted = data.drop(columns="w").merge(units[["id", "w"]])
    results = fit("did", design_of(weighted, "y ~ d + x | id + t", weights="w"))
    mass = units.groupby(["g", "x"])["w"].sum()
    controls = units.query("g == 0")
    weights = controls["w"] * controls["x"].map(mass[5] / mass[0])
    kish = weights.sum() ** 2 / (weights**2).sum()
    np.testing.assert_allclose(results.balance()["effective_controls"], kish)


def test_a_regression_reads_baseline_before_any_anticipation(data):
    known = data.assign(z0=data["id"].map(data.query("t == 3").set_index("id")["z"]))
    ours, theirs = (
        fit("did", design_of(known, formula, adjust="regression", anticipation=1)).att.params
        for formula in (f"y ~ d + {term}:C(t) | id + t" for term in ("baseline(z)", "z0"))
    )
    np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("model", ["ti", "mixture"])
def test_cells_that_hold_the_same_units_twice_are_twice_the_sample(data, model):
    twice = pd.concat([data.assign(x="f"), data.assign(x="m", id=data["id"] + 1000)])
    designs = [design_of(twice, f"y ~ d{x} | id + t", cluster="c") for x in ("", " + x")]
    plain, in_cells = (
        fit(model, d, inference="jackknife").transition_differences() for d in designs
    )
    is_filled = plain.bse < 0.1
    np.testing.assert_allclose(in_cells.bse[is_filled], plain.bse[is_filled], rtol=0.05)


def test_the_entropy_and_the_untreated_shares_of_the_types(data):
    results = fit("mixture", design_of(data, weights="w"))
    weights = data.groupby("id")["w"].first()
    spread = np.average(stats.entropy(results.posterior, axis=1), weights=weights)
    assert results.entropy == pytest.approx(1 - spread / np.log(2))

    shown = results.analyses.get("shares_by_type").query("type == 1 and category == 'a'")
    rows = data.assign(w=data["w"] * data["id"].map(results.posterior[1])).query("t < 5")
    np.testing.assert_allclose(shown["share"][:4], share(rows, rows["t"]))


def test_the_criteria_by_hand(data):
    results = td.MixtureTransitionATT(design_of(data), max_types=2).fit(0, search="quick")
    table = results.selection
    np.testing.assert_allclose(table["bic"], table["df_model"] * np.log(900) - 2 * table["llf"])
    np.testing.assert_allclose(table["aic"], 2 * table["df_model"] - 2 * table["llf"])
    np.testing.assert_allclose(results.record.types.path["llf"], table["llf"])


@pytest.mark.parametrize("model", ["did", "ti", "gap"])
def test_the_counts_and_the_base_shares_leave_out_whom_the_model_cannot_use(model):
    data = random_panel(4, 500, 7, cohorts=(4, 6)).assign(a=lambda rows: rows["y"] == "a")
    lacks_base = (data["id"] < 60) & (data["t"] == data["g"] - 1)
    design = design_of(
        data[~lacks_base], "y ~ cohort(g) | id + t", weights="w", control_group="never_treated"
    )
    record = fit(model, design).record
    used = data[(data["g"] == 0) | (data["id"] >= 60)]
    at_base = used[used["t"] == used["g"] - 1]
    assert record.counts[:3] == (len(used), used["id"].nunique(), len(at_base))
    assert record.baseline["a"] == pytest.approx(np.average(at_base["a"], weights=at_base["w"]))
    n_treated = data.query("g > 0")["id"].nunique()
    assert f"({len(at_base)} of {n_treated} treated" in record.facts["Units"]


def test_a_censored_cohort_counts_by_those_who_are_still_treated():
    data = random_panel(6, 400, 6, cohorts=(4,))
    data["d"] *= data["t"] <= 4 + data["id"] % 3
    results = fit("did", design_of(data, weights="w", reversal="censor"))
    still = data.query("d == 1").groupby("t")["w"].sum()
    by_time = results.aggregate("dynamic").params["a"]
    assert results.att.params["a"] == pytest.approx(np.average(by_time, weights=still))


def test_a_window_holds_both_of_its_ends(data):
    results = fit("did", design_of(data), 19)
    by_time = results.event_study().params["a"]
    assert results.aggregate(window=(1, 2)).params["a"] == pytest.approx(by_time.loc[1:2].mean())
    tested = results.pretest((-4, -3)).estimates.to_frame()
    assert set(tested["event_time"]) == {-4, -3}


def test_fits_with_other_covariates_share_the_draws_of_counted_units(data):
    options = {"weights": "w", "weight_type": "frequency", "cluster": "c"}
    designs = [design_of(data, f"y ~ d{x} | id + t", **options) for x in ("", " + x")]
    first, second = (fit("ti", design, inference="jackknife") for design in designs)
    gaps = td.compare({"first": first, "second": second}).differences("first")
    np.testing.assert_allclose(gaps.params, second.params - first.params, atol=1e-12)


def test_the_benchmark_forecasts_the_base_period_from_the_first_full_history(data):
    horizons = [
        td.TransitionIndependence(design_of(data, anticipation=k), lags)
        .fit(9)
        .sensitivity()
        .horizon
        for k, lags in ((0, 1), (0, 2), (1, 1), (1, 2))
    ]
    assert horizons == [3, 2, 2, 1]


def test_types_balance_with_the_weights_of_each_cohorts_base_period():
    data = random_panel(8, 500, 7, "ab", (4, 6)).assign(u=lambda rows: np.sin(rows["id"]))
    data["v"] = np.exp(data["u"] * np.cos(data["t"]))
    design = design_of(data, "y ~ cohort(g) + u | id + t", weights="v")
    np.testing.assert_allclose(fit("mixture", design).balance()["std_diff_after"], 0, atol=1e-8)


@pytest.mark.parametrize("effects", ["id + t", "id + t + firm", "id[t] + t"])
def test_the_static_error_with_each_rows_weight_singletons_and_unit_trends(data, effects):
    rows = data.query("id < 200").assign(firm=lambda f: f["id"] * f["t"] % 700 // 2)
    rows["v"] = np.exp(np.sin(rows["id"] * rows["t"]) + rows["a"])
    design = design_of(rows, f"a ~ d | {effects}", weights="v", cluster="c", adjust="regression")
    results = fit("did", design, inference="analytic")

    has_trends = "[" in effects
    formula = "a ~ d + i(id, t) | id + t" if has_trends else f"a ~ d | {effects}"
    theirs = pyfixest.feols(formula, rows, weights="v", vcov={"CRV1": "c"}, fixef_rm="singleton")
    assert results.params["a"] == pytest.approx(theirs.coef()["d"], abs=1e-6)
    assert results.bse["a"] == pytest.approx(theirs.se()["d"], rel=2e-3)
    assert results.nobs == len(theirs.resid())


def test_imputation_counts_the_treated_whose_own_trend_it_can_fit():
    data = random_panel(9, 200, 6, "ab", (4, 6))
    is_short = (data["g"] == 4) & (data["id"] < 50)
    results = fit("did", design_of(data[~is_short | (data["t"] >= 3)], "y ~ d | id[t] + t"))
    assert results.record.counts.treated == data[~is_short & (data["g"] > 0)]["id"].nunique()


def test_blank_text_is_missing(data):
    is_blank = data["id"] % 11 == data["t"]
    blank, missing = (design_of(data.assign(y=data["y"].mask(is_blank, x))) for x in (" ", None))
    pd.testing.assert_series_equal(fit("ti", blank).params, fit("ti", missing).params)
