"""Who the types are, what shifts their odds, and whether they fit."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from panels import design_of, from_paths, random_panel
from scipy.special import expit

import transition_did as td


def mixture(design, n_types=2, n_boot=0, **options):
    return td.MixtureTransitionATT(design, n_types, **options).fit(n_boot, search="quick")


@pytest.fixture(scope="module")
def data():
    return random_panel(n=900, periods=7, cohorts=(5,))


@pytest.fixture(scope="module")
def fit(data):
    return mixture(design_of(data, weights="w"), n_boot=29)


def test_the_description_is_of_means_weighted_by_the_posterior(data, fit):
    units = data.groupby("id").first()
    described = fit.describe_types(units[["c", "x"]]).params
    untreated = data.assign(last=data.groupby("id")["y"].shift()).query("d == 0")
    moves = untreated.dropna()
    for j, posterior in fit.posterior.items():
        weight = posterior * units["w"]
        expected = {
            "share": weight.sum() / units["w"].sum(),
            "share among the treated": np.average(posterior, weights=units["w"] * (units.g > 0)),
            "time in b": np.average(untreated["y"] == "b", weights=weight[untreated["id"]]),
            "rate of switching": np.average(moves.y != moves["last"], weights=weight[moves["id"]]),
            "c": np.average(units["c"], weights=weight),
            "x=f": np.average(units["x"] == "f", weights=weight),
        }
        assert described.xs(j, level="type")[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.usefixtures("no_more_types")
def test_an_outside_covariates_error_is_that_of_a_weighted_mean(data):
    fit, units = mixture(design_of(data), n_boot=399), data.groupby("id").first()
    described, weight = fit.describe_types(units[["c"]]), fit.posterior[1]
    scores = weight * (units["c"] - described.params["c", 1]) / weight.sum()
    assert described.bse["c", 1] == pytest.approx(np.linalg.norm(scores), rel=0.12)
    assert "hold the types fixed" in str(described.summary())


def test_covariates_must_be_by_unit_and_their_gaps_are_named(data, fit):
    with pytest.raises(td.TransitionDiDError, match="indexed by 'id'"):
        fit.describe_types(data[["id", "c"]])
    with pytest.warns(td.TransitionDiDWarning, match="'c' is missing for 5 units"):
        fit.describe_types(data.groupby("id")[["c"]].first().iloc[5:])


def test_entropy_by_hand(data, fit):
    uncertainty = -(fit.posterior * np.log2(fit.posterior)).sum(axis=1)
    expected = 1 - np.average(uncertainty, weights=data.groupby("id")["w"].first())
    assert fit.entropy == pytest.approx(expected)


def test_the_implied_shares_are_products_of_the_fitted_matrices(data):
    fit = mixture(design_of(data))
    paths = data.query("g == 0").pivot(index="id", columns="t", values="y")
    matrices, frame = fit.transition_matrices(), fit.goodness_of_fit().to_frame()
    untreated = matrices.xs(matrices.index.get_level_values("arm")[0], level="arm")
    for origin, group in paths.groupby(1):
        implied = 0
        for j, prior in fit.posterior.loc[group.index].mean().items():
            shares = pd.Series({origin: prior})
            for period in range(2, 8):
                step = untreated.loc[j, period]
                shares = shares.reindex(step.index, fill_value=0) @ step
            implied += shares
        last = frame.query("origin == @origin and horizon == 6").set_index("destination")
        observed = group[7].value_counts(normalize=True)[last.index]
        np.testing.assert_allclose(last["observed"], observed)
        np.testing.assert_allclose(last["implied"], implied[last.index], atol=2e-3)
        np.testing.assert_allclose(last["estimate"], last["observed"] - last["implied"])


def test_rows_that_anticipate_do_not_check_the_fit():
    """Without never-treated units it reads everyone, up to the base period."""
    data = random_panel(n=600, periods=7, cohorts=(5, 7)).query("g > 0")
    frame = mixture(design_of(data, anticipation=1), 1).goodness_of_fit().to_frame()
    first = data.query("t == 1").set_index("id")["y"]
    untreated = data.query("1 < t < g - 1").assign(origin=lambda rows: rows["id"].map(first))
    expected = (untreated["y"] == "b").groupby([untreated["origin"], untreated["t"] - 1]).mean()
    observed = frame.query("destination == 'b'").set_index(["origin", "horizon"])["observed"]
    assert observed.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.parametrize(
    ("controls", "shares"),
    [
        ({"aaaa": 300, "abaa": 300, "bbbb": 300, "babb": 300}, {"100.0%", "0.0%"}),
        ({"aaaa": 30, "abaa": 31, "aabb": 30, "abbb": 30, "baaa": 30, "bbaa": 30, "babb": 30,
          "bbbb": 30}, None),
    ],
)  # fmt: skip
def test_the_summary_names_the_largest_miss_if_chance_cannot_explain_it(controls, shares):
    paths = {(arm, path): n for path, n in controls.items() for arm in (0, 1)}
    said = " ".join(mixture(design_of(from_paths(paths, 4)), 1, 99).summary().notes)
    miss = re.search(r"(\S+) are in .* for an implied 50.0%", said)
    assert "test of the fit to the controls' paths" in said
    assert miss[1] in shares if shares else "implied" not in said


def test_two_types_forget_too_fast_on_the_ada_panel(ada):
    fit = mixture(ada)
    frame = fit.goodness_of_fit().to_frame()
    last = frame.query("origin == 'olf' and destination == 'employed'").iloc[-1]
    assert (last["observed"], last["implied"]) == pytest.approx((0.31, 0.39), abs=0.006)


def test_a_placebo_has_the_same_matrices_in_both_arms():
    """The controls' early moves differ from their later ones, which the treated copy."""
    paths = {(arm, path): 20 for arm in (0, 1) for path in ("abaa", "abab", "babb", "bbba")}
    pooled = mixture(design_of(from_paths(paths, 4)), 1).analyses.get("pooled_matrices")
    untreated, treated = (rows["probability"] for _, rows in pooled.groupby("arm", sort=False))
    np.testing.assert_allclose(untreated, treated, atol=1e-6)


@pytest.fixture(scope="module")
def sorted_by_x():
    """The log odds of the rarer type rise by 2 with x. Treatment follows both, to no effect."""
    rng, n = np.random.default_rng(0), 6000
    x, noise = rng.uniform(-1, 1, (2, n))
    is_idle = rng.random(n) < expit(2 * x - 0.7)
    is_treated = rng.random(n) < expit(1.5 * x + is_idle - 1)
    works = [rng.random(n) < 0.5]
    for _ in range(8):
        works.append(rng.random(n) < expit(0.5 + works[-1] - 2.4 * is_idle))
    unit, t = np.indices((n, 9)).reshape(2, -1)
    columns = {"y": np.ravel(works, "F"), "d": is_treated[unit] & (t >= 6)}
    frame = pd.DataFrame({"id": unit, "t": t, "x": x[unit], "noise": noise[unit], **columns})
    known = sm.Logit(~is_idle, np.column_stack([x, noise, is_treated, ~is_treated])).fit(disp=0)
    return design_of(frame, "y ~ d + x + noise | id + t"), known.params[:2]


@pytest.mark.usefixtures("no_more_types")
def test_membership_finds_the_slopes_and_ends_the_warning(sorted_by_x):
    design, with_known_types = sorted_by_x
    plain, fit = mixture(design, membership=False), mixture(design, n_boot=49)
    slopes = fit.membership()
    assert (np.abs(slopes.params.to_numpy() - with_known_types) < 2 * slopes.bse.to_numpy()).all()
    assert (slopes.bse < 0.15).all()
    assert abs(fit.params["y"]) < 2.5 * fit.bse["y"]
    assert fit.llf == pytest.approx(plain.llf)  # The transitions are held.
    assert "membership=True" in " ".join(plain.record.notes)
    assert "membership=True" not in " ".join(fit.record.notes)
    assert [ax.get_title() for ax in slopes.plot().axes] == ["x", "noise"]
    with pytest.raises(td.TransitionDiDError, match="membership=True"):
        plain.membership()


def test_units_without_a_type_do_not_enter_the_membership_logit(data):
    """They are seen once, so their posterior is the prior, which would flatten the slopes."""
    switches = (data["y"] != data.groupby("id")["y"].shift()).groupby(data["id"]).transform("sum")
    typed = data.assign(u=switches + np.sin(data["id"]))
    once = typed.query("t == 4").assign(
        id=lambda f: f["id"] + 1000, u=lambda f: f["u"][::-1].values
    )
    with_them, without = (
        mixture(design_of(frame, "y ~ cohort(g) + u | id + t")).membership().params
        for frame in (pd.concat([typed, once]), typed)
    )
    assert without.abs().min() > 0.1
    np.testing.assert_allclose(with_them, without, rtol=0.01)


def test_the_reference_of_the_membership_logit_is_the_first_level_whatever_the_labels(data):
    ages = np.array(["18-39", "40-64", ">=65"])[data["id"] % 3]
    design = design_of(
        data.assign(age=ages, u=np.sin(data["id"])), "y ~ cohort(g) + u + age | id + t"
    )
    terms = mixture(design).membership().to_frame()["term"]
    assert terms.tolist() == ["u", "age=40-64", "age=>=65"]


def test_the_figures_draw_the_numbers_and_survive_saving(fit, tmp_path):
    fit.save(tmp_path / "fit")
    for results in (fit, td.load(tmp_path / "fit")):
        figure = results.plot_types(labels={1: "Movers", "a": "Away"})
        assert figure.axes[0].get_title().startswith("Movers")
        assert figure.legends[0].get_texts()[0].get_text() == "Away"
        np.testing.assert_allclose(sum(line.get_ydata() for line in figure.axes[0].lines), 1)
        checked = results.goodness_of_fit()
        observed, implied = checked.plot("b", origin="a").axes[0].lines[:2]
        rows = checked.to_frame().query("origin == 'a' and destination == 'b'")
        np.testing.assert_allclose(observed.get_ydata(), rows["observed"])
        np.testing.assert_allclose(implied.get_ydata(), rows["implied"])
        assert len(results.describe_types().plot().axes) == 6


def test_the_full_summary_has_a_column_for_each_type_and_marks_quick_searches(fit):
    text, described = str(fit.summary(full=True)), fit.describe_types()
    cells = [
        f"{described.params['share', j]:.4f} ({described.bse['share', j]:.4f})" for j in (1, 2)
    ]
    assert f"share {' '.join(cells)}" in " ".join(text.split())
    assert "3 (quick)" in text


def test_units_without_a_type_describe_none(data):
    units, is_seen_once = data.groupby("id")[["c"]].first(), data["id"] % 3 == 0
    frames = (data[~is_seen_once | (data["t"] == 1)], data[~is_seen_once])
    fits = [mixture(design_of(frame, missing="available")) for frame in frames]
    with_them, without = (fit.describe_types(units).params for fit in fits)
    np.testing.assert_allclose(with_them, without, atol=2e-3)


def test_a_given_covariate_replaces_the_designs_and_positions_are_refused(data):
    data = data.assign(id=data["id"] + 1, u=np.sin(data["id"]))
    fit = mixture(design_of(data, "y ~ d + u | id + t"))
    later = data.groupby("id")[["u"]].first() + 10
    np.testing.assert_allclose(
        fit.describe_types(later).params["u"], fit.describe_types().params["u"] + 10
    )
    with pytest.raises(td.TransitionDiDError, match="indexed by 'id'"):
        fit.describe_types(later.reset_index(drop=True))


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "place"}])
def test_the_verdict_allows_for_weights_and_clusters(options):
    """The miss rests on two heavy units, or on two places, for each path."""
    controls = {(0, path): 60 for path in ("aaaa", "abaa", "bbbb", "babb")}
    data = from_paths(controls | {(1, "aaab"): 60, (1, "bbba"): 60}, 4)
    data = data.assign(place=data["id"] // 30, w=np.where(data["id"] % 30 == 0, 1000, 1))
    misfit = mixture(design_of(data, as_is="place", **options), 1, 199).goodness_of_fit()
    assert (misfit.parts.draws.pvalue > 0.01) == bool(options)
