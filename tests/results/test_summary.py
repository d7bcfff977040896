"""A summary fits one screen, and each of its verdicts holds both ways."""

import re

import numpy as np
import pandas as pd
import pytest
from panels import MODELS, design_of, fit, random_panel

import transition_did as td


def flat(summary):
    return " ".join(str(summary).split())


def two_states(switches, first, cohort):
    n, periods = switches.shape
    y = (first[:, None] + switches.cumsum(axis=1)) % 2
    data = pd.DataFrame({"id": np.repeat(range(n), periods), "y": y.ravel()})
    data["t"] = np.tile(range(1, periods + 1), n)
    g = np.repeat(cohort, periods)
    return data.assign(d=((g > 0) & (data["t"] >= g)).astype(int))


def movers_and_stayers(seed, rates, n=3000, periods=9, first=(0.5, 0.5)):
    rng = np.random.default_rng(seed)
    is_treated, kind = rng.random(n) < 0.4, rng.integers(2, size=n)
    switches = rng.random((n, periods)) < np.array(rates)[kind, None]
    switches[:, 0] = False
    starts_in_one = rng.random(n) < np.where(is_treated, *first)
    return two_states(switches, starts_in_one.astype(int), 6 * is_treated)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("is_awkward", [False, True])
def test_it_fits_a_screen_and_has_the_pretest(name, is_awkward):
    design = design_of(random_panel(n=400, periods=8, cohorts=(6,)))
    if is_awkward:
        data = random_panel(n=400, periods=8, cohorts=(1, 5, 6), holes=0.1)
        design = design_of(data, "y ~ cohort(g) + x | id + t", weights="w", cluster="c")
    results = fit(name, design, 19)
    short, full = results.summary(), results.summary(full=True)
    assert len(str(short).splitlines()) <= 40
    assert f"{results.att.params['b']:.4f}" in str(short)
    pvalue = results.pretest().pvalue
    assert (f"(p = {pvalue:.3f})" if pvalue >= 0.001 else "(p < 0.001)") in flat(short)
    assert "Event study" in str(full)
    assert "Event study" not in str(short)
    assert len(short.warnings) >= len(results.record.notes)
    assert all(" ".join(note.split()) in flat(full) for note in results.record.notes)


def test_the_pretests_verdict_follows_its_level():
    results = fit("did", design_of(random_panel()), 49)
    pvalue = results.pretest().pvalue
    assert "pre-test rejects" in flat(results.summary(alpha=(1 + pvalue) / 2))
    assert "pre-test does not reject" in flat(results.summary(alpha=pvalue / 2))


def test_it_says_why_there_is_no_pretest():
    assert "no pre-test without draws" in flat(fit("ti", design_of(random_panel())).summary())
    one_period = fit("ti", design_of(random_panel(cohorts=(2,))), 9)
    assert "too few periods come before" in flat(one_period.summary())


def test_a_category_has_its_own_rows_and_test():
    results = fit("did", design_of(random_panel()), 49)
    summary = results.summary(category="b", full=True)
    assert {row[0] for table in summary.tables[1:] for row in table.data[1:]} == {"b"}
    table = td.compare([results]).summary(category="b").tables[0].data
    own = next(row[1] for row in table if row[0] == "Pre-test p-value")
    assert own != f"{results.pretest().pvalue:.3f}"
    assert re.search(rf"pre-test of 'b' [a-z ]+ \(p = {own}\)", flat(summary))
    with pytest.raises(td.TransitionDiDError, match="category"):
        results.summary(category="d")


def test_linear_did_leads_with_the_att():
    results = fit("did", design_of(random_panel()), 9)
    att, static = results.summary().tables[1:]
    assert att.data[1][1] == f"{results.att.params['a']:.4f}"
    assert static.data[1][1] == f"{results.params['a']:.4f}"


def test_types_have_their_shares_and_effects():
    results = fit("mixture", design_of(movers_and_stayers(0, (0.03, 0.4))), 19)
    _, shares, effects = results.summary().tables[2].data
    assert shares[1::2] == [f"{share:.1%}" for share in results.type_shares["treated"]]
    by_type = results.by_type("simple")
    assert effects[1::2] == [f"{value:z.4f}" for value in by_type.params]
    assert effects[2::2] == [f"({error:.4f})" for error in by_type.bse]


def test_one_type_says_nothing_more_of_types():
    design = design_of(movers_and_stayers(0, (0.2, 0.2)))
    summary = td.MixtureTransitionATT(design, n_types=1).fit(19, search="quick").summary()
    assert len(summary.tables) == 2
    assert not re.search("type", " ".join(summary.notes))


def misfit_pvalue(results):
    relation, value = re.search(r"paths has p (.) ([\d.]*\d)", flat(results.summary())).groups()
    return float(value) if relation == "=" else 0.0


def test_the_test_of_the_fit_rejects_a_wrong_model_and_seldom_a_right_one():
    def one_type(seed, rates):
        design = design_of(movers_and_stayers(seed, rates, n=1500))
        return td.MixtureTransitionATT(design, n_types=1).fit(99, search="quick")

    assert sum(misfit_pvalue(one_type(seed, (0.2, 0.2))) < 0.05 for seed in range(12)) <= 3
    wrong = one_type(0, (0.02, 0.4))
    assert misfit_pvalue(wrong) < 0.001
    frame = wrong.goodness_of_fit().to_frame().query("std_error > 1e-4")
    assert (frame["band_low"] < frame["conf_low"]).all()
    assert (frame["band_low"] > 0).any()
    legend = [text.get_text() for text in wrong.goodness_of_fit().plot().legends[0].get_texts()]
    assert {"95% uniform band", "Rejects at 5%"} <= set(legend)


def test_no_fit_is_checked_without_an_untreated_move():
    data = random_panel(n=200, periods=4, cohorts=(2,))
    is_seen = (data["g"] > 0) | (data["t"] >= 3)
    model = td.MixtureTransitionATT(design_of(data[is_seen | (data["t"] == 1)]), n_types=1)
    results = model.fit(0, search="quick")
    with pytest.raises(td.TransitionDiDError, match="No untreated unit is seen"):
        results.goodness_of_fit()
    assert "ATT" in str(results.summary())


def test_a_types_shares_do_not_jump_when_the_treated_leave():
    data = movers_and_stayers(0, (0.002, 0.4), n=4000, first=(0.3, 0.9))
    results = fit("mixture", design_of(data))
    shares = results.analyses.get("shares_by_type").query("category == '1'")
    by_period = shares.pivot(index="period", columns="type", values="share")
    assert by_period.diff().loc[5:].abs().max(axis=None) < 0.06
    in_period_3 = data.query("t == 3")["y"].to_numpy()
    by_hand = in_period_3 @ results.posterior / results.posterior.sum()
    np.testing.assert_allclose(by_period.loc[3], by_hand, atol=1e-9)


def test_only_a_chosen_number_of_types_is_called_selected():
    design = design_of(random_panel(states="ab"))
    for n_types, name in ((2, "Given"), ("bic", "Selected")):
        results = td.MixtureTransitionATT(design, n_types, max_types=2).fit(0, search="quick")
        assert results.plot_selection().legends[0].get_texts()[0].get_text() == name


def test_many_warnings_share_a_line_rather_than_pass_the_screen():
    data = random_panel(1, 60, 8, cohorts=(1, 4, 6), holes=0.15)
    data["d"] *= data["t"] <= data["g"] + data["id"] % 3
    design = design_of(data, reversal="censor", cluster="g", by="x")
    results = fit("mixture", design, 9)
    summary = results.summary()
    assert len(str(summary).splitlines()) <= 40
    assert len(summary.warnings) < len(results.record.notes)
    assert all(note.cause in flat(summary) for note in results.record.notes)


def test_types_whose_errors_would_take_em_again_are_shown_without_them(monkeypatch):
    monkeypatch.setattr("transition_did.types.typed_fit.MOST_STORED", 0)
    results = fit("mixture", design_of(random_panel(n=600, periods=8, cohorts=(6,))), 9)
    summary = flat(results.summary())
    assert "by_type() gives errors" in summary
    assert f"{results.by_type('simple').params['a', 1]:.4f}" in summary
