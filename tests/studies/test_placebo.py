import re

import numpy as np
import pandas as pd
import pytest
from panels import design_of, random_panel
from scipy.special import expit

import transition_did as td
from transition_did.studies.placebo_samples import PlaceboSampler


def selected_on(signal, lasting, n=4000, periods=16):
    """A simulated logit chain, treated to no effect from period 7."""
    rng = np.random.default_rng(0)
    trait, y = lasting * rng.normal(size=n), [rng.random(n) < 0.5]
    for _ in range(periods + 9):
        y.append(rng.random(n) < expit(trait + 2 * y[-1] - 1))
    y = np.array(y[10:]).T
    signals = {
        "strong": -1.5 * trait,
        "trait": -0.4 * trait,
        "state": 1 - 2 * y[:, 5],
        "both": -0.6 * trait - y[:, 5],
    }
    treated = rng.random(n) < expit(-2 + signals[signal])
    unit, period = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame(
        {"id": unit, "t": period, "y": y.ravel(), "d": treated[unit] & (period > 5), "c": unit % 40}
    )


def test_selection_on_the_state_misleads_did_and_not_ti():
    study = td.placebo_study(design_of(selected_on("state", 0)), n_samples=20, n_jobs=1)
    frame = study.to_frame().set_index(["rule", "method"])
    assert study.closest_rule == "state"
    assert frame.loc[("state", "DiD"), ["bias", "coverage"]].tolist() == [
        pytest.approx(0.35, abs=0.08),
        0,
    ]
    assert frame.loc[("state", "TI"), "bias"] == pytest.approx(0, abs=0.01)
    assert frame.loc["random", "coverage"].min() >= 0.8
    assert "reaches the real" in study.omitted["lasting"]
    assert "'lasting' is left out" in study.summary().as_text()


def test_selection_on_a_trait_misleads_ti():
    study = td.placebo_study(
        design_of(selected_on("trait", 1.5), cluster="c"), n_samples=10, n_jobs=1
    )
    frame = study.to_frame().set_index(["rule", "method"])
    assert study.closest_rule == "permanent"  # as the simulated trait is
    assert frame.loc[("lasting", "TI"), "bias"] < -0.04 < frame.loc[("lasting", "DiD"), "bias"]
    assert study.plot().axes


@pytest.mark.parametrize("rule", ["lasting", "state", "recent"])
def test_the_placebo_group_has_the_real_groups_size_and_shares(rule):
    data = selected_on("trait", 1.5)
    sampler, rng = PlaceboSampler.of(design_of(data).panel), np.random.default_rng(0)
    assert (sampler.hidden, sampler.n_pre, sampler.n_post) == (4, 6, 6)
    chances, real = (
        sampler.chances(rule),
        data[data["id"].isin(data.query("d")["id"]) & (data["t"] == 5)],
    )
    fits = [td.TWFEDiD(td.PanelDesign(sampler.draw(chances, rng))).fit(0).record for _ in range(40)]
    assert np.mean([f.counts.treated for f in fits]) == pytest.approx(len(real), rel=0.03)
    assert np.mean([f.baseline["y"] for f in fits]) == pytest.approx(real["y"].mean(), abs=0.012)


def test_jobs_change_nothing_and_any_model_and_design_work():
    data = random_panel(0, 700, 9, cohorts=(4, 5), holes=0.03).assign(age=lambda f: np.sin(f["id"]))
    design = design_of(data, "y ~ cohort(g) + age | id + t", weights="w", missing="available")
    models = {"logit": td.NonlinearDiD, "two lags": lambda d: td.TransitionIndependence(d, 2)}
    one, two = (td.placebo_study(design, models, 3, n_jobs=n).to_frame() for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one.notna().all().all()


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (design_of(random_panel(periods=4, cohorts=(3,))), {}, "too short"),
        (
            design_of(random_panel(cohorts=(3, 5)).query("g > 0"), control_group="not_yet_treated"),
            {},
            "has none",
        ),
        (design_of(random_panel()), {"models": {"TI": 3}}, "must make an unfitted model"),
        (design_of(random_panel()), {"inference": "jack"}, "Unknown inference"),
    ],
)
def test_refusals(design, options, message):
    with pytest.raises(td.TransitionDiDError, match=message):
        td.placebo_study(design, **options)


def test_a_sample_that_treats_nobody_is_counted_and_left_out():
    data = random_panel(n=200, cohorts=(), states="ab").eval("d = id == 0 & t >= 4")
    with pytest.warns(td.EstimationWarning, match="gave no estimate in up to"):
        study = td.placebo_study(design_of(data), {"DiD": td.TWFEDiD}, 20, n_boot=0, n_jobs=1)
    assert np.isfinite(study.to_frame().set_index("rule").loc["random", "bias"]).all()


def test_a_method_keeps_its_look_in_the_plot():
    design = design_of(selected_on("state", 0))
    study = td.placebo_study(design, {"Mine": td.TransitionIndependence}, n_samples=2, n_jobs=1)
    figure = td.compare({"Mine": td.TransitionIndependence(design).fit(0)}).plot()

    def look(ax):
        return {
            (line.get_color(), line.get_marker()) for line in ax.lines if line.get_marker() == "o"
        }

    assert look(study.plot().axes[1]) == look(figure.axes[0]) != set()


def test_selection_on_trait_and_state_is_not_passed_off_as_recent():
    study = td.placebo_study(design_of(selected_on("both", 1.5)), n_samples=2, n_jobs=1)
    assert study.closest_rule == "recent"
    assert "Report the bracket" in " ".join(study.summary().as_text().split())


def test_no_unit_is_matched_with_a_copy_of_itself():
    """Outcomes are noise and histories nearly unique, so the few matches must err widely."""
    rng, (unit, period) = np.random.default_rng(0), np.indices((900, 16)).reshape(2, -1)
    columns = {"id": unit, "t": period, "d": (unit % 3 == 0) & (period > 6)}
    design = design_of(pd.DataFrame(columns | {"y": rng.integers(3, size=len(unit))}))
    study = td.placebo_study(design, n_samples=10, n_boot=0, n_jobs=1)
    rmse = study.to_frame().query("rule == 'random'").groupby("method")["rmse"].mean()
    assert rmse["TI, all lags"] > 1.5 * rmse["TI"]


def test_a_trait_that_the_hidden_periods_barely_show_is_still_the_closest_rule():
    study = td.placebo_study(
        design_of(selected_on("strong", 1.5, n=20_000, periods=12)), n_samples=2, n_jobs=1
    )
    assert study.closest_rule == "permanent"  # as the simulated trait is
    assert "'permanent' reaches only" in study.summary().as_text()


def test_the_plot_shows_the_gaps_that_the_verdict_compares():
    design = design_of(random_panel(1, 1500, periods=12, states="ab", cohorts=(5,)).pipe(picked))
    study = td.placebo_study(design, n_samples=2, n_boot=0, n_jobs=1)
    lines = [line.get_ydata() for line in study.plot().axes[0].lines if len(line.get_ydata()) == 4]
    real, *rules = np.array(lines)
    distances = np.sqrt(((rules - real) ** 2).mean(axis=1))
    stated = re.search(r"Distances:(.*?)===", study.summary().as_text(), re.S)[1]
    assert list(distances) == pytest.approx(
        list(map(float, re.findall(r"0\.\d+", stated))), abs=6e-4
    )
    assert "Lasting gap" in set(study.to_frame()["method"])


def picked(data):
    """Keep fewer of the treated who are in b in the base period."""
    unlucky = data.query("g > 0 and t == 4 and y == 'b' and id % 3 == 0")["id"]
    return data[~data["id"].isin(unlucky)]


def test_the_permanent_rule_reads_only_periods_that_it_hides():
    data = picked(random_panel(1, 1500, periods=12, states="ab", cohorts=(5,)))
    sampler = PlaceboSampler.of(design_of(data).panel)
    chances, outcomes = sampler.chances("permanent"), sampler.controls.paths.outcomes
    drawn = sampler.draw(chances, np.random.default_rng(0), sampler.hidden_last("permanent"))
    assert drawn.periods == (4, 5, 6, 7, 8, 9, 10)
    in_hidden = outcomes[:, [0, 1, 2, 10, 11]].sum(axis=1)
    assert (
        len(set(zip(in_hidden, chances.round(9), strict=True))) == len(set(chances.round(9))) == 6
    )
