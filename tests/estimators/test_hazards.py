"""DiD on hazards, against a plain Kaplan-Meier version and against diff-diff."""

import numpy as np
import pandas as pd
import pytest
from panels import FORMULA, design_of, from_paths, random_panel

import transition_did as td
from transition_did.cli import main

COHORT = "y ~ cohort(g) | id + t"


def first_events(n=3000, cohorts=(5,), seed=0, periods=8, effect=0.0):
    """Hazards of 0.05 and 0.10, twice as high where x is 1."""
    rng = np.random.default_rng(seed)
    g, x, t = rng.choice([0, *cohorts], n), rng.integers(2, size=n), np.arange(1, periods + 1)
    rate = np.where(g > 0, 0.1, 0.05)[:, None] * (1 + x[:, None])
    rate = rate + effect * ((g[:, None] > 0) & (t >= g[:, None]))
    y = np.maximum.accumulate(rng.random((n, periods)) < 1 - np.exp(-rate), axis=1)
    units = {
        "id": np.arange(n),
        "g": g,
        "x": x,
        "w": rng.integers(1, 4, n),
        "c": np.arange(n) // 40,
    }
    units["last"] = rng.integers(3, 2 * periods, n)
    data = pd.DataFrame({name: np.repeat(values, periods) for name, values in units.items()})
    return data.assign(t=np.tile(t, n), y=y.ravel() * 1)


def kaplan_meier(rows):
    wide = rows.pivot(index="id", columns="t", values="y")
    weight = rows.groupby("id")["w"].first()
    survival = [np.average(1 - wide.iloc[:, 0], weights=weight)]
    for before, now in zip(wide.columns, wide.columns[1:], strict=False):
        at_risk = (wide[before] == 0) & wide[now].notna()
        survival.append(survival[-1] * np.average(1 - wide[now][at_risk], weights=weight[at_risk]))
    return pd.Series(survival, wide.columns)


def plain(treated, controls, base, t, hazards):
    ours, theirs = -np.log(kaplan_meier(treated)), -np.log(kaplan_meier(controls))
    first = ours.index[0]
    own_rise, other_rise = ours[base] - ours[first], theirs[base] - theirs[first]
    added = (theirs[t] - theirs[base]) * own_rise / other_rise
    if hazards == "additive":
        added = theirs[t] - theirs[base] + (own_rise - other_rise) * (t - base) / (base - first)
    return np.exp(-ours[base] - added) - np.exp(-ours[t])


def test_by_hand():
    """Half of the controls go in each period, and three quarters of the treated, until the last."""
    paths = {(0, "011"): 8, (0, "001"): 4, (0, "000"): 4, (1, "011"): 12, (1, "000"): 4}
    design = design_of(from_paths(paths, 3))
    assert td.HazardDiD(design).fit(0).params["y"] == pytest.approx(1 / 16 - 1 / 4)


@pytest.mark.parametrize("hazards", ["proportional", "additive"])
@pytest.mark.parametrize("controls", ["never_treated", "not_yet_treated"])
def test_staggered_censored_weighted_and_uneven(hazards, controls):
    data = first_events(cohorts=(4, 6)).query("t <= last & t != 2")
    design = design_of(data, COHORT, weights="w", missing="available", control_group=controls)
    found = td.HazardDiD(design, hazards).fit(0).att_gt().params["y"]
    for g, t in [(4, 4), (4, 5), (4, 8), (6, 4), (6, 7)]:
        later = (data["g"] > max(g, t)) & (controls == "not_yet_treated")
        expected = plain(data[data["g"] == g], data[(data["g"] == 0) | later], g - 1, t, hazards)
        assert found[g, t] == pytest.approx(expected)


def test_cells_subgroups_windows_and_rows_that_stop():
    data = first_events().assign(w=1)
    arms = [[data.query(f"x == {x} & g == {g} & t >= 2") for g in (5, 0)] for x in (0, 1)]
    by_cell = [plain(*own, 4, 5, "proportional") for own in arms]
    stopped = data[data.groupby("id")["y"].cumsum() <= 1]
    options = {"absorbing": 1, "window": (-3, 0)}
    cells = td.HazardDiD.from_formula("y ~ cohort(g) + x | id + t", stopped, **options).fit(0)
    assert cells.params["y"] == pytest.approx(
        np.average(by_cell, weights=[len(a[0]) for a in arms])
    )
    subgroups = td.HazardDiD.from_formula(COHORT, stopped, by="x", **options).fit(0).by_subgroup()
    assert subgroups.params.tolist() == pytest.approx(by_cell)


@pytest.mark.parametrize("adjust", ["cells", "balance"])
def test_the_kinds_of_inference_agree(adjust):
    data = first_events(4000)
    model = td.HazardDiD.from_formula(
        "y ~ cohort(g) + x | id + t", data, cluster="c", adjust=adjust
    )
    errors = [model.fit(499, inference=k).bse["y"] for k in ("analytic", "bootstrap", "jackknife")]
    assert errors == pytest.approx([errors[0]] * 3, rel=0.12)


def test_no_effect_is_found_where_did_finds_one():
    design = design_of(first_events(40_000), "y ~ cohort(g) + x | id + t")
    hazard = td.HazardDiD(design).fit(inference="analytic")
    assert abs(hazard.tvalues["y"]) < 3
    with pytest.warns(td.EstimationWarning, match="never left.*HazardDiD"):
        assert td.TWFEDiD(design).fit(inference="analytic").att.tvalues["y"] > 6


@pytest.mark.parametrize(("hazards", "method"), [("proportional", "ph"), ("additive", "cd")])
def test_against_diff_diff(hazards, method):
    from diff_diff import DurationDiD

    data = first_events(20_000, effect=0.05).assign(group=lambda f: (f["g"] > 0) * 1)
    theirs = DurationDiD(method=method, n_bootstrap=0).fit(
        data, "y", "id", "t", "group", last_pre_period=4, pre_periods=[4]
    )
    ours = td.HazardDiD.from_formula(COHORT, data, hazards=hazards).fit(inference="analytic")
    assert ours.params["y"] == pytest.approx(theirs.att, abs=1e-9)


def test_survival_hazards_saving_and_the_command(tmp_path, capsys):
    data = first_events().assign(w=1)
    results = td.HazardDiD.from_formula(COHORT, data).fit(19)
    survival = kaplan_meier(data.query("g > 0"))
    results.save(tmp_path / "fit.zip")
    curves = td.load(tmp_path / "fit.zip").hazards().params.sort_index()
    assert curves["survival", "observed"].tolist() == pytest.approx(survival.tolist())
    assert curves["hazard", "observed", 1] == pytest.approx(1 - survival[6] / survival[5])
    data.to_csv(tmp_path / "a.csv")
    flags = ["--models", "hazard", "--draws", "19", "--out", str(tmp_path / "out")]
    assert main(["fit", COHORT, str(tmp_path / "a.csv"), *flags]) == 0
    assert f"{results.params['y']:.4f}" in capsys.readouterr().out
    assert (tmp_path / "out" / "hazards_hazard.png").exists()


@pytest.mark.parametrize("states", ["ab", "abc"])
def test_the_refusal_shows_an_outcome_that_fits(states):
    data = random_panel(n=900, states=states)
    with pytest.raises(td.TransitionDiDError, match="happens once") as refusal:
        td.HazardDiD.from_formula(FORMULA, data)
    outcome = str(refusal.value).split("use the outcome ")[1].rstrip(".")
    assert np.isfinite(
        td.HazardDiD.from_formula(f"{outcome} ~ d | id + t", data).fit(0).params
    ).all()


def test_treated_who_had_to_survive():
    data = first_events()
    early = data["id"].isin(data.query("t == 4 & y == 1")["id"])
    design = design_of(data.assign(g=data["g"].mask(early, 0)), COHORT)
    with pytest.raises(td.TransitionDiDError, match="had to survive.*TransitionIndependence"):
        td.HazardDiD(design).fit(0)
    with pytest.warns(td.EstimationWarning, match="rejects by construction"):
        td.TransitionIndependence(design).fit(0)


def test_dropping_out_beside_absorbing_is_named_unless_the_model_allows_for_it():
    data = first_events().query("t <= last")
    data = data[data.groupby("id")["y"].cumsum() <= 1]
    design = design_of(data, COHORT, absorbing=1, missing="available")
    assert "drop out early" in td.TransitionIndependence(design).fit(0).summary().as_text()
    assert "drop out early" not in td.HazardDiD(design).fit(0).summary().as_text()
    with pytest.warns(td.DataWarning, match="this biases the shares"):
        design_of(data, COHORT, absorbing=1)


def test_censoring_does_not_shift_the_weights_of_cells():
    data = first_events(effect=0.1).assign(w=1, last=lambda f: f["last"] - 2).query("t <= last")
    data = data[data.groupby("id")["y"].cumsum() <= 1]
    options = {"absorbing": 1, "missing": "available"}
    results = td.HazardDiD.from_formula("y ~ cohort(g) + x | id + t", data, **options).fit(0)
    arms = [[data.query(f"x == {x} & g == {g}") for g in (5, 0)] for x in (0, 1)]
    by_cell = [plain(*own, 4, 8, "proportional") for own in arms]
    sizes = [treated["id"].nunique() for treated, _ in arms]
    assert results.event_study().params["y", 3] == pytest.approx(np.average(by_cell, weights=sizes))
    assert (results.record.counts.treated, results.record.counts.units) == (sum(sizes), 3000)
    assert "enter no effect" not in results.summary().as_text()


def test_one_cohort_that_had_to_survive_is_named():
    data = first_events(cohorts=(4, 7))
    early = data["id"].isin(data.query("t == 6 & y == 1 & g == 7")["id"])
    with pytest.raises(td.TransitionDiDError, match="No treated unit of cohort 7 has the event"):
        td.HazardDiD.from_formula(COHORT, data[~early]).fit(0)
