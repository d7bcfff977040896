"""Who is in the sample: each option gives what the frame, written out by hand, gives."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from panels import MODELS, TYPED, design_of, effects, fit, from_paths, random_panel

import transition_did as td

COHORT = "y ~ cohort(g) | id + t"
DATA = random_panel(n=500, cohorts=(3, 5))
every_model = pytest.mark.parametrize("name", MODELS)


def overall(name, data, formula=COHORT, **options):
    return fit(name, design_of(data, formula, **options)).aggregate().params


@pytest.mark.parametrize("name", ["did", "logit", "codid", "ti"])
@pytest.mark.parametrize("periods", [[6], [5, 6], [1, 2, 3], [1, 2, 6]])
def test_treated_units_that_enter_no_effect_carry_no_weight(name, periods):
    idle = DATA[(DATA["g"] == 5) & DATA["t"].isin(periods)].assign(id=lambda f: f["id"] + 1000)
    with pytest.warns(td.DataWarning, match=f"{idle['id'].nunique()} treated units .* no effect"):
        results = fit(name, design_of(pd.concat([DATA, idle]), COHORT, missing="available"))
    pd.testing.assert_series_equal(results.aggregate().params, overall(name, DATA))
    n_treated = DATA.query("g > 0")["id"].nunique()
    assert f"Treated units used: {n_treated} " in " ".join(results.summary().as_text().split())
    table = td.compare({name: results}).summary().tables[0].data
    assert ["Treated units used", str(n_treated)] in table


@pytest.mark.parametrize("name", ["did", "logit", "ti"])
def test_clusters_that_enter_no_comparison_add_no_degree_of_freedom(name):
    seen = DATA.assign(region=DATA["id"] % 12)
    idle = DATA.query("g == 0 and t == 6").assign(id=lambda f: f["id"] + 1000)
    data = pd.concat([seen, idle.assign(region=100 + idle["id"] % 80)])
    design = design_of(data, COHORT, cluster="region", missing="available")
    results = fit(name, design, n_boot=49)
    att = results.aggregate().to_frame()
    t_with_11_degrees = 2.200985
    half_width = att["conf_high"] - att["estimate"]
    np.testing.assert_allclose(half_width, t_with_11_degrees * att["std_error"], rtol=1e-6)
    assert "Clusters: 12 (region)" in " ".join(results.summary().as_text().split())
    assert ["Clusters", "12"] in td.compare({name: results}).summary().tables[0].data


def test_unmatched_treated_units_carry_no_weight():
    alone = DATA.query("g == 5").assign(id=lambda f: f["id"] + 1000, x="other")
    formula = "y ~ cohort(g) + x | id + t"
    for name in ("did", "ti"):
        padded = overall(name, pd.concat([DATA, alone]), formula)
        pd.testing.assert_series_equal(padded, overall(name, DATA, formula))


@pytest.fixture(scope="module")
def mortal():
    dies = np.random.default_rng(1).random(len(DATA)) < 0.03 + 0.1 * DATA["d"]
    since = dies.groupby(DATA["id"]).cumsum().groupby(DATA["id"]).cumsum()
    return DATA.assign(y=DATA["y"].mask(since > 0, "dead"), after=since > 1)


@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("terms", ["cohort(g) + x", "I(g > 0):I(t >= 5)"])
def test_absorbing_equals_the_rows_written_out(mortal, terms, blank):
    cut = mortal[~mortal["after"]]
    if blank:
        cut = mortal.assign(
            y=mortal["y"].mask(mortal["after"]), x=mortal["x"].mask(mortal["after"])
        )
    formula, options = f"y ~ {terms} | id + t", {"cluster": "c", "weights": "w"}
    ours = fit("did", design_of(cut, formula, absorbing="dead", **options), 9)
    full = fit("did", design_of(mortal, formula, **options), 9)
    pd.testing.assert_frame_equal(ours.event_study().to_frame(), full.event_study().to_frame())
    with pytest.warns(td.DataWarning, match="absorbing='dead'"):
        design_of(cut, formula)


def test_most_units_dropped_opens_every_summary_and_table():
    rotating = DATA[(DATA["id"] < 60) | (DATA["t"] - DATA["id"] % 3).between(1, 4)]
    design = design_of(rotating, COHORT)
    results = fit("ti", design, 9)
    comparison = td.compare({"TI": results}).summary(warnings=False)
    parts = (design, results, results.flows(), results.pretest(), results.sensitivity())
    for text in (comparison.as_text(), *(part.summary().as_text() for part in parts)):
        assert text.startswith("Most units were dropped: these results rest on 60 of 500.")
        assert "missing='available'" in text.split("==")[0]
    assert comparison.as_latex().index("Most units") < comparison.as_latex().index("toprule")


@pytest.mark.parametrize(("code", "given"), [(-1, -1), (-99.0, [-99, 7]), (999, "999"), (2, 2)])
def test_codes_for_never(code, given):
    data = DATA.assign(g=DATA["g"].mask(DATA["g"] == 0, code))
    assert np.array_equal(effects(data, COHORT, never_treated=given), effects(DATA))


def test_a_named_code_settles_what_zero_means():
    from_zero = DATA.assign(t=DATA["t"] - 1, g=(DATA["g"] - 1).clip(lower=0))
    assert np.array_equal(effects(from_zero, COHORT, never_treated=0), effects(DATA))
    from_minus_two = DATA.assign(t=DATA["t"] - 3, g=(DATA["g"] - 3).mask(DATA["g"] == 0, -99))
    assert np.array_equal(effects(from_minus_two, COHORT, never_treated=-99), effects(DATA))


@every_model
@pytest.mark.parametrize("cluster", [None, "c"])
def test_frequency_weights_equal_the_units_written_out(name, cluster):
    copies = [DATA[DATA["w"] > i].assign(id=lambda f, i=i: f["id"] + 1000 * i) for i in range(3)]
    counted = fit(name, design_of(DATA, weights="w", weight_type="frequency", cluster=cluster), 19)
    written = fit(name, design_of(pd.concat(copies), cluster=cluster), 19)
    pd.testing.assert_frame_equal(
        counted.event_study().to_frame(), written.event_study().to_frame()
    )
    assert counted.nobs == written.nobs
    assert counted.pretest().statistic == pytest.approx(written.pretest().statistic)
    if name in TYPED:
        assert counted.bic == pytest.approx(written.bic)
    if name == "did":
        assert counted.regression("a").std_errors.iloc[0] == pytest.approx(
            written.regression("a").std_errors.iloc[0]
        )


@pytest.mark.parametrize("name", ["did", "logit", "codid", "ti"])
def test_varying_weights_are_read_in_each_base_period(name):
    data = DATA.assign(w=np.random.default_rng(0).integers(0, 9, len(DATA)))
    results = fit(name, design_of(data, COHORT, weights="w"))
    assert "read in the base period" in " ".join(results.summary().as_text().split())
    sizes = {}
    for g in (3, 5):
        own = data[data["g"].isin([0, g])]
        own = own.assign(w=own["id"].map(own[own["t"] == g - 1].set_index("id")["w"]))
        expected = fit(name, design_of(own, weights="w")).att_gt().params["a", g]
        np.testing.assert_allclose(results.att_gt().params["a", g], expected, atol=1e-12)
        sizes[g] = own.query("g > 0 and t == 1")["w"].sum() * (7 - g)
    by_cohort = results.aggregate("group").params["a"]
    assert results.aggregate().params["a"] == pytest.approx(
        np.average(by_cohort, weights=list(sizes.values()))
    )


@pytest.mark.parametrize("name", ["did", "ti"])
def test_baseline_reads_each_cohorts_base_period(name):
    data = DATA.assign(z=DATA["z"].mask(DATA["t"] == 6))  # It is not needed there.
    results = fit(name, design_of(data, "y ~ cohort(g) + baseline(z) | id + t"))
    for g in (3, 5):
        own = DATA[DATA["g"].isin([0, g])]
        own = own.assign(z=own["id"].map(own[own["t"] == g - 1].set_index("id")["z"]))
        expected = fit(name, design_of(own, "y ~ d + z | id + t")).att_gt().params["a", g]
        np.testing.assert_allclose(results.att_gt().params["a", g], expected, atol=1e-12)
    with pytest.warns(td.DataWarning, match=r"write baseline\(z\)"):
        design_of(DATA, "y ~ d + z | id + t")


@pytest.mark.parametrize("name", ["did", "ti"])
@pytest.mark.parametrize(("term", "adjust"), [("baseline(z)", "cells"), ("z", "balance")])
def test_a_covariate_that_is_missing_where_it_is_not_read_costs_no_outcome(name, term, adjust):
    """Like a wage, it is missing by the outcome: in cohort 5's base period, and after it."""
    lacks = (DATA["t"] >= 4) & (DATA["y"] == "a")
    formula, options = (
        f"y ~ cohort(g) + {term} | id + t",
        {"missing": "available", "adjust": adjust},
    )

    def by_period(data, cohort):
        return fit(name, design_of(data, formula, **options)).att_gt().params["a", cohort]

    gappy = DATA.assign(z=DATA["z"].mask(lacks))
    with pytest.warns(td.DataWarning, match="missing in a base period"):
        np.testing.assert_allclose(by_period(gappy, 3), by_period(DATA, 3), atol=1e-9)
    with_value = DATA[~DATA["id"].isin(DATA.loc[lacks & (DATA["t"] == 4), "id"])]
    np.testing.assert_allclose(by_period(gappy, 5), by_period(with_value, 5), atol=1e-9)


def test_rows_that_lack_their_cell_are_warned_of():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 5))
    with pytest.warns(td.DataWarning, match="missing in 1 row with an outcome"):
        design_of(data, "y ~ d + x | id + t", missing="available")


@every_model
def test_a_unit_without_weight_in_its_base_period_is_not_counted_as_used(name):
    weightless = (DATA["t"] == 2) & (DATA["g"] == 3) & (DATA["id"] % 2 == 0)
    results = fit(name, design_of(DATA.assign(w=1.0 - weightless), COHORT, weights="w"))
    assert results.record.counts.treated == DATA.query("g > 0")["id"].nunique() - weightless.sum()


@pytest.mark.parametrize("term", ["baseline(x, z)", "I(baseline(z) == 1)", "baseline()"])
def test_a_misplaced_baseline_is_refused(term):
    with pytest.raises(td.TransitionDiDError, match="one whole covariate"):
        design_of(DATA, f"y ~ d + {term} | id + t")


def test_absorbing_names_a_value_of_the_column_behind_a_derived_outcome():
    is_dead = (DATA["y"] == "c").groupby(DATA["id"]).cummax()
    full = DATA.assign(y=DATA["y"].mask(is_dead, "dead"))
    is_later = is_dead.groupby(DATA["id"]).cumsum() > 1
    formula = "I(y == 'a') ~ cohort(g) | id + t"
    with pytest.warns(td.DataWarning, match="pass absorbing='dead'"):
        design_of(full[~is_later], formula, missing="available")
    blank = full.assign(y=full["y"].mask(is_later), w=full["w"].mask(is_later))
    for data in (full[~is_later], blank):
        found = effects(data, formula, absorbing="dead", weights="w")
        np.testing.assert_allclose(found, effects(full, formula, weights="w"))


def test_replacing_missing_values_is_a_fill():
    data = DATA.assign(m=DATA["z"].mask(DATA["y"] == "a"))
    replaced, filled = (f"I(m.{fill}) ~ d | id + t" for fill in ("replace(np.nan, 0)", "fillna(0)"))
    assert np.array_equal(effects(data, replaced), effects(data, filled))


def test_reversals():
    is_off = (DATA["id"] % 4 == 0) & (DATA["g"] == 3) & (DATA["t"] == 5)
    data = DATA.assign(d=DATA["d"].mask(is_off, 0))
    with pytest.raises(td.TransitionDiDError, match="reversal='first_switch'.*reversal='censor'"):
        design_of(data)
    assert np.array_equal(effects(data, reversal="first_switch"), effects(DATA))
    still = fit("did", design_of(data, reversal="first_switch")).still_treated()
    assert (still["units"] - still["still_treated"]).tolist() == [0, 0, is_off.sum(), 0]
    with pytest.warns(td.DataWarning, match=f"ends {is_off.sum()} units.*This selects"):
        censored = effects(data, reversal="censor")
    ended = DATA[~is_off.groupby(DATA["id"]).cummax()]
    assert np.array_equal(censored, effects(ended, missing="available"))


def test_memory_follows_the_rows():
    rng, n = np.random.default_rng(0), 20_000
    first = rng.integers(1, 500, n)
    data = pd.DataFrame(
        {"id": np.tile(np.arange(n), 2), "t": np.r_[first, first + rng.integers(1, 500, n)]}
    )
    data = data.assign(y=rng.integers(2, size=2 * n), g=500 * (data["id"] % 2))
    design_of(DATA)
    tracemalloc.start()
    design = design_of(data, COHORT, missing="available")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < design.n_units * len(design.periods) / 2  # half a byte for each unit and period


def test_the_sample_flow_counts_who_is_left_after_each_step():
    paths = {(1, "aab"): 5, (0, "abb"): 7, (1, "bab"): 2}
    data = from_paths(paths, 3).drop(index=[0, 16, 19])  # one treated unit and two controls
    data.loc[data["id"] == 13, "d"] = 1
    flow = design_of(data).sample_flow()
    assert flow.to_numpy().tolist() == [
        ["in the data", 7, 7],
        ["without always treated", 6, 7],
        ["without incomplete", 5, 5],
        ["in the sample", 5, 5],
    ]
