import numpy as np
import pandas as pd
import pytest
from panels import MODELS, TYPED, design_of, fit, random_panel
from scipy import stats

import transition_did as td
from transition_did.inference.small_sample import SmallSampleCorrection

COHORT = "y ~ cohort(g) | id + t"


def by_cluster(treated, seed=0, n=900):
    """Twelve unequal clusters. ``treated`` maps some of them to their cohort."""
    data, rng = random_panel(seed, n), np.random.default_rng(seed)
    cluster = rng.choice(12, n, p=np.arange(3, 15) / 102)[data["id"]]
    return data.assign(
        c=cluster, g=pd.Series(cluster).map(treated).fillna(0), age=rng.normal(size=n)[data["id"]]
    )


def jackknife(name, data, formula=COHORT, **options):
    return fit(name, design_of(data, formula, cluster="c", **options), inference="jackknife")


@pytest.mark.parametrize("terms", ["", "+ age"])
@pytest.mark.parametrize("name", ["did", "logit", "codid", "ti"])
def test_the_variance_is_the_sum_of_squares_over_refits(name, terms):
    data, formula = by_cluster({0: 3, 4: 3, 5: 5, 9: 5, 2: 5}), f"y ~ cohort(g) {terms} | id + t"
    results = jackknife(name, data, formula, weights="w")
    refits = [fit(name, design_of(data[data["c"] != c], formula, weights="w")) for c in range(12)]
    for part in (lambda r: r, lambda r: r.event_study()):
        squares = sum((part(refit).params - part(results).params) ** 2 for refit in refits)
        np.testing.assert_allclose(part(results).bse, np.sqrt(squares), atol=1e-8)


@pytest.mark.parametrize("whole", [True, False])
def test_the_interval_follows_from_the_leave_one_out_weights(whole):
    """K and a from their definition, with the estimate as a weighted sum of independent units."""
    data = by_cluster({0: 4, 4: 4, 9: 4})
    if not whole:
        data = data.assign(g=4 * ((data["c"] < 5) & (data["id"] % 3 == 0)))
    units = data.drop_duplicates("id")
    treated = units["g"].to_numpy() > 0

    def loads(kept):
        return kept * np.where(treated, 1 / (kept & treated).sum(), -1 / (kept & ~treated).sum())

    full = loads(np.ones(len(units), dtype=bool))
    changes = np.array([loads(units["c"].to_numpy() != c) - full for c in range(12)])
    b = changes @ changes.T
    df, a = np.trace(b) ** 2 / np.trace(b @ b), np.sqrt(np.trace(b) / (full @ full))
    row = jackknife("did", data).aggregate().to_frame().iloc[0]
    assert row.conf_high - row.estimate == pytest.approx(stats.t.ppf(0.975, df) * row.std_error / a)
    assert row.p_value == pytest.approx(2 * stats.t.sf(a * abs(row.estimate / row.std_error), df))


@pytest.mark.parametrize("name", MODELS)
def test_everything_works_from_the_jackknife(name):
    data = by_cluster({0: 4, 4: 4, 5: 4, 7: 4, 9: 4})
    results, did = jackknife(name, data), jackknife("did", data)
    study = results.aggregate("dynamic").to_frame()
    assert (study["band_low"] < study["conf_low"]).all()
    assert 0 < results.pretest().pvalue <= 1
    assert results.t_test("a = 0").pvalue == pytest.approx(results.pvalues["a"])
    assert results.wald_test("a = 0").pvalue == pytest.approx(results.pvalues["a"])
    gaps = td.compare({"DiD": did, "other": results}).differences("DiD")
    change = results.aggregate().draws - did.aggregate().draws - gaps.params["other"]
    np.testing.assert_allclose(gaps.bse, np.sqrt((change**2).sum()), atol=1e-12)
    assert "cluster jackknife, 12 replicates" in results.summary().as_text()
    assert "Jackknife standard errors" in td.compare({name: results}).summary().as_text()
    assert results.bias_decomposition().bse.notna().all()
    if name in TYPED:
        assert results.by_type().bse.gt(0).all()


def test_a_cohort_in_one_cluster_gets_no_number_of_its_own():
    with pytest.warns(td.InferenceWarning, match=r"1 cohort, first 3 \(c 4\).* empties the cohort"):
        results = jackknife("ti", by_cluster({4: 3, 5: 5, 9: 5, 2: 5}))
    errors = results.aggregate("group").bse["a"], results.aggregate("dynamic").bse["a"]
    assert [part.isna().tolist() for part in errors] == [[True, False], [False, False, True, True]]
    assert results.bse.notna().all()


def test_one_treated_cluster_is_refused_and_few_are_sent_to_the_jackknife():
    with pytest.raises(td.TransitionDiDError, match="only 1 treated cluster, c 4"):
        jackknife("did", by_cluster({4: 4}))
    with pytest.warns(td.InferenceWarning, match="3 treated clusters.*inference='jackknife'"):
        fit("did", design_of(by_cluster({0: 4, 4: 4, 9: 4}), COHORT, cluster="c"), 9)
    with pytest.warns(td.InferenceWarning, match="only 1 control cluster, c 11"):
        assert jackknife("did", by_cluster(dict.fromkeys(range(11), 4))).bse.isna().all()


def test_the_bootstrap_gives_no_error_for_an_arm_in_one_cluster():
    results = fit("did", design_of(by_cluster({4: 4}), COHORT, cluster="c"), 19)
    assert results.event_study().to_frame()[["std_error", "p_value", "band_low"]].isna().all().all()


def test_frequency_weights_leave_out_one_unit_at_a_time():
    data = random_panel(n=80)
    copies = [data[data["w"] > i].assign(id=lambda f, i=i: f["id"] + 1000 * i) for i in range(3)]
    counted = fit(
        "ti", design_of(data, weights="w", weight_type="frequency"), inference="jackknife"
    )
    written = fit("ti", design_of(pd.concat(copies)), inference="jackknife")
    pd.testing.assert_frame_equal(counted.conf_int(), written.conf_int())


def cluster_warnings(data, **options):
    design = design_of(data, "y ~ cohort(g) | id + t", cluster="c", **options)
    notes = fit("did", design, 9).summary().warnings
    return [note for note in notes if "jackknife" in note]


@pytest.mark.parametrize(("n_clusters", "n_warnings"), [(19, 1), (20, 0)])
def test_a_cohort_in_few_clusters_is_named(n_clusters, n_warnings):
    data = random_panel(n=2000, cohorts=(3, 5))
    data["c"] = data["id"] % np.where(data["g"] == 3, n_clusters, 40)
    notes = cluster_warnings(data)
    assert len(notes) == n_warnings
    assert all("only 19 for cohort 3" in note for note in notes)


def test_few_controls_in_late_periods_and_few_clusters_in_a_subgroup_are_named():
    data = random_panel(n=2000, cohorts=(3, 5))
    few_never = data.assign(c=data["id"] % np.where(data["g"] == 0, 4, 40))
    unequal, note = cluster_warnings(few_never, control_group="not_yet_treated")
    assert "so unequal" in unequal
    assert "20 control clusters" in note
    few_women = data.assign(c=data["id"] % np.where(data["x"] == "f", 6, 40))
    only_of_women = [note for note in cluster_warnings(few_women, by="x") if "only 6 " in note]
    assert only_of_women
    assert all("Subgroup 'f'" in note for note in only_of_women)


def test_a_difference_takes_the_more_cautious_correction():
    one = SmallSampleCorrection(*np.array([[3.0, 9.0], [1.0, 1.2], [1.1, 1.0]]))
    other = SmallSampleCorrection(*np.array([[8.0, 4.0], [1.3, 1.0], [1.0, 1.4]]))
    assert np.array(one.weaker(other)).tolist() == [[3, 4], [1.3, 1.2], [1, 1]]
