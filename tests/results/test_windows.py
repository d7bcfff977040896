"""Windows, bins and relative effects, from the effects by cohort and period."""

import numpy as np
import pytest
from panels import MODELS, design_of, fit, random_panel

import transition_did as td

DATA = random_panel(6, 700, periods=8, cohorts=(4, 6))
SIZES = DATA.groupby("g")["id"].nunique()


@pytest.mark.parametrize("name", MODELS)
def test_a_window_weights_its_effects_by_cohort_size(name):
    results = fit(name, design_of(DATA), 9)
    cells = results.att_gt().to_frame().query("category == 'a' and 1 <= period - cohort <= 3")
    expected = np.average(cells["estimate"], weights=SIZES[cells["cohort"]])
    window = results.aggregate("simple", window=(1, 3))
    assert window.params["a"] == pytest.approx(expected)
    bins = results.event_study(bins=[(1, 3), (-3, -2), (0, 0), (4, None)])
    assert list(bins.params["a"].index) == ["-3 to -2", "0", "1 to 3", "4"]
    assert bins.draws["a", "1 to 3"].to_numpy() == pytest.approx(window.draws["a"].to_numpy())
    assert bins.params["a", "-3 to -2"] == results.aggregate(window=(-3, -2)).params["a"]
    ticks = results.plot(bins=[(-3, -2), (0, 1), (2, 4)]).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["-3 to -2", "0 to 1", "2 to 4"]


def test_a_relative_effect_and_its_error_follow_the_delta_method():
    results = fit("ti", design_of(DATA), inference="analytic")
    shares = results.counterfactual()
    rows = [("a", 1, "observed"), ("a", 1, "counterfactual")]
    observed, counterfactual = shares.params[rows]
    gradient = np.array([1 / counterfactual, -observed / counterfactual**2])
    variance = gradient @ shares.cov_params().loc[rows, rows].to_numpy() @ gradient
    relative = results.aggregate("dynamic", scale="relative")
    assert relative.params["a", 1] == pytest.approx(observed / counterfactual - 1)
    assert relative.bse["a", 1] == pytest.approx(variance**0.5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.aggregate(window=(-2, 2)), "Split it at the start"),
        (lambda r: r.aggregate(window=(9, 12)), "holds no event time"),
        (lambda r: r.aggregate(scale="percent"), "Unknown scale"),
        (lambda r: r.event_study(bins=(0, 2)), "list of .first, last"),
        (lambda r: r.event_study(bins=[(0, 4), (0, 9)]), "alike"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(td.TransitionDiDError, match=message):
        ask(fit("did", design_of(DATA)))


@pytest.mark.parametrize("name", ["did", "gap"])
def test_a_window_leaves_out_what_is_zero_by_construction(name):
    results = fit(name, design_of(DATA))
    placebo = results.event_study().params["a", -2]
    assert results.aggregate(window=np.array([-2, -1])).params["a"] == pytest.approx(placebo)
    assert results.event_study(bins=[(-2, -1)]).params["a", "-2"] == pytest.approx(placebo)
