"""What rests on several estimates at once: correlations, bands, and the verdict of a test."""

import numpy as np
import pandas as pd
import pytest
from panels import design_of, fit, random_panel
from scipy import stats

COHORT = "y ~ cohort(g) | id + t"


def test_a_place_that_is_a_control_and_then_treated_enters_with_both_signs():
    """The first cohort's effect takes off the pooled change of the later and the never treated.

    The later cohort's placebo is the difference of the two. Among equal places, a pooled mean is
    uncorrelated with that difference. With one sign for all, the correlation would be near -0.45.
    """
    unit, period = np.indices((1200, 5)).reshape(2, -1)
    data = pd.DataFrame({"id": unit, "t": period + 1, "c": unit % 40})
    data["g"] = np.repeat([4, 5, 0, 0], 10)[data["c"]]
    data["y"] = np.random.default_rng(0).integers(2, size=len(data))
    design = design_of(data, COHORT, cluster="c", control_group="not_yet_treated")
    effects = fit("did", design, inference="few_treated").att_gt()
    effect, placebo = ("y", 4, 4), ("y", 5, 3)
    covariance = effects.cov_params().loc[effect, placebo]
    assert covariance / effects.bse[effect] / effects.bse[placebo] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("inference", ["bootstrap", "analytic", "jackknife"])
def test_a_band_is_wider_than_an_interval_and_within_bonferronis(inference):
    data = random_panel(n=800, periods=8, cohorts=(3, 5), holes=0.05)
    design = design_of(data, COHORT, missing="available", cluster="c")
    estimates = fit("ti", design, 499, inference=inference).aggregate("dynamic")
    n_times = len(estimates.params["a"])
    band = estimates.conf_int(uniform=True)[1]
    assert (band > estimates.conf_int(0.04)[1]).all()
    assert (band < estimates.conf_int(0.04 / n_times)[1]).all()


@pytest.mark.parametrize("inference", ["bootstrap", "analytic", "jackknife"])
def test_the_pretest_of_one_placebo_is_its_t_test(inference):
    data = random_panel(n=400, periods=3, states="ab", cohorts=(3,)).eval("y = y == 'a'")
    results = fit("did", design_of(data, cluster="c"), 199, inference=inference)
    pvalue = results.event_study().pvalues["y", -2]
    assert results.pretest().pvalue == pytest.approx(pvalue, abs=0.02)
    assert results.pretest().statistic == pytest.approx(stats.norm.isf(pvalue / 2))


def test_the_pretests_summary_rejects_only_below_its_level():
    pretest = fit("did", design_of(random_panel()), inference="analytic").pretest()
    below, above = (pretest.summary(pretest.pvalue + gap).as_text() for gap in (-1e-3, 1e-3))
    assert "not rejected" in below
    assert "rejected" in above
    assert "not rejected" not in above


@pytest.mark.parametrize("inference", ["analytic", "jackknife"])
def test_with_many_clusters_the_kinds_of_inference_score_transitions_alike(inference):
    data = random_panel(n=1500, cohorts=(4, 5), holes=0.05).eval("c = id % 150")
    data["y"] = data["y"].mask(data.eval("g > 0 & t == 2 & id % 7 == 0"), "a")
    design = design_of(data, COHORT, missing="available", cluster="c")
    expected = fit("ti", design, 499).pretest().statistic
    assert expected > 2
    found = fit("ti", design, inference=inference).pretest().statistic
    assert found == pytest.approx(expected, rel=0.12)
