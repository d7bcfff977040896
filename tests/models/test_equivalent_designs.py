"""Two ways to state one design give the same answer to everything that a fit can be asked."""

import numpy as np
import pandas as pd
import pytest
from panels import TYPED, design_of, fit, random_panel

import transition_did as td

MODELS = ["did", "logit", "ti", "gap", "mixture", "lasting", "pooled", "hazard", "sections"]
OF_THE_PAST = [
    "pretest().estimates",
    "transition_differences()",
    "describe_types()",
    "goodness_of_fit()",
    "membership()",
    "lasting_gap()",
    "balance()",
    "sensitivity().benchmark",
]
OF_THE_EFFECTS = [
    "att",
    "aggregate('group')",
    "counterfactual()",
    "by_subgroup()",
    "by_type()",
    "flows()",
    "hazards()",
    "bias_decomposition()",
    "transition_matrices()",
    "leads_and_lags()",
    "sensitivity()",
    "trend_bounds()",
]
DRAWN = ["shares_by_type", "pooled_matrices", "likeliest_paths", "moves"]  # by figures of types
OF_TYPES = ["selection", "type_shares", "posterior", *(f"analyses.get({n!r})" for n in DRAWN)]
OF_THE_PAST += OF_TYPES[:-1]
OF_THE_EFFECTS += OF_TYPES[-1:]
NOISE = ["std_error", "p_value", "conf_low", "conf_high", "band_low", "band_high"]


def panel_for(model, seed, cohorts=(6, 8)):
    """Whole places are treated. The weights, fixed (w) or varying (v), are tied to the outcome."""
    data = random_panel(seed, 420, 9, "ab" if model in TYPED else "abc", cohorts)
    in_a = (data["y"] == "a").groupby(data["id"]).transform("mean")
    noise = np.random.default_rng(seed).normal(size=420)[data["id"]]
    data = data.assign(w=1 + 2 * (in_a > in_a.median()), age=in_a + noise)
    data["v"] = data["w"] * np.random.default_rng(seed).uniform(0.3, 3, len(data))
    data["place"] = 100 * data["g"] + data["id"] % np.where(data["g"] > 0, 2, 12)
    if model == "hazard":
        data["y"] = 1 * (data["t"] >= np.random.default_rng(seed).geometric(0.1, 420)[data["id"]])
    return data


def fitted(model, data, terms="", n_boot=19, inference="bootstrap", **options):
    unit = "place" if model == "sections" else "id"
    options |= {"cluster": "place", "panel": model != "sections", "as_is": "y"}
    if model == "pooled":
        options["adjust"] = "regression"
    design = design_of(data, f"y ~ cohort(g){terms} | {unit} + t", **options)
    if model == "hazard":
        return td.HazardDiD(design).fit(n_boot, inference=inference)
    name = "did" if model in ("pooled", "sections") else model
    return fit(name, design, n_boot, inference=inference)


def answers(results, questions, without=()):
    """The numbers of each answer that the model has."""
    found = {}
    for question in questions:
        if question in OF_TYPES and not results.record.types:
            continue
        try:
            answer = eval(f"results.{question}", {"results": results})
        except td.TransitionDiDError:
            continue
        frame = answer if isinstance(answer, pd.DataFrame) else answer.to_frame()
        labels = ["event_time", "cohort", "period", *without]
        found[question] = frame.drop(columns=labels, errors="ignore").select_dtypes("number")
    return found


def answers_by_cohort(results):
    """Each cohort's effects, the number of its placebos, and the balance of its covariates."""
    record, found = results.record, {}
    tested = [record.periods[record.contrasts[c].cohort] for c in record.placebos]
    for cohort, rows in results.att_gt().to_frame().groupby("cohort"):
        found[cohort] = {"effects": rows[["estimate", "std_error"]], "tested": tested.count(cohort)}
        if record.terms.covariates:
            balance = results.balance()
            rows = balance[balance["cohort"] == cohort] if "cohort" in balance else balance
            found[cohort]["balance"] = rows.filter(regex="treated|control")
    return found


def assert_same(ours, theirs, tolerance=1e-6):
    assert list(ours) == list(theirs)
    assert len(ours) >= 2
    for question, frame in ours.items():
        np.testing.assert_allclose(frame, theirs[question], atol=tolerance, err_msg=question)


def variants(models=MODELS):
    """Each model plain, with cells, and with a covariate to balance."""
    return [(model, terms) for model in models for terms in ("", " + x", " + age")]


def base_readers():
    """With a covariate that varies, and so is read in the base period."""
    return [(model, " + baseline(z)") for model in MODELS if model != "sections"]


@pytest.mark.parametrize(("model", "terms"), variants() + base_readers())
def test_anticipation_is_an_earlier_start_whose_first_effect_does_not_count(model, terms):
    data = panel_for(model, 1)
    options = {"weights": "v" if terms else "w", "inference": "jackknife"}
    if model in TYPED:  # Pooled cohorts keep the first treated period apart, which would differ.
        data = data.query("g != 8")
    anticipating = fitted(model, data, terms, anticipation=1, **options)
    earlier = fitted(model, data.assign(g=(data["g"] - 1).clip(0)), terms, **options)

    # These are of the first treated period, or averaged over the treated ones.
    later = ("balance()", "analyses.get('pooled_matrices')")
    questions = [name for name in OF_THE_PAST if name not in later]
    ours, theirs = (
        answers(r, [*questions, "att_gt()"], NOISE[1:]) for r in (anticipating, earlier)
    )
    assert_same(ours, theirs)
    np.testing.assert_allclose(anticipating.att.params, earlier.aggregate(window=(1, 9)).params)
    assert anticipating.record.baseline == pytest.approx(earlier.record.baseline)


@pytest.mark.parametrize(("model", "terms"), variants())
def test_sampling_weights_give_the_estimates_of_so_many_copies(model, terms):
    data = panel_for(model, 2).assign(s=lambda frame: frame["id"] // 12 % 2)
    copies = data.loc[data.index.repeat(data["w"])]
    copies = copies.assign(id=copies["id"] * 10 + copies.groupby(["id", "t"]).cumcount())
    options = {"n_boot": 0, "by": None if model in TYPED else "s"}
    weighted = fitted(model, data, terms, weights="w", **options)
    repeated = fitted(model, copies, terms, **options)

    questions = [q for q in (*OF_THE_PAST, *OF_THE_EFFECTS) if q not in ("selection", "posterior")]
    without = [*NOISE, "effective_controls"]
    ours, theirs = (answers(r, questions, without) for r in (weighted, repeated))
    assert_same(ours, theirs, 1e-3 if model in TYPED else 1e-7)
    assert weighted.record.means == pytest.approx(repeated.record.means)
    assert weighted.record.baseline == pytest.approx(repeated.record.baseline)


@pytest.mark.parametrize(("model", "terms"), variants())
def test_frequency_weights_are_so_many_copies_errors_and_warnings_too(model, terms):
    data = panel_for(model, 3)
    copies = data.loc[data.index.repeat(data["w"])]
    copies = copies.assign(id=copies["id"] * 10 + copies.groupby(["id", "t"]).cumcount())
    options = {"n_boot": 0} if model in TYPED else {"inference": "few_treated"}
    counted = fitted(model, data, terms, weights="w", weight_type="frequency", **options)
    repeated = fitted(model, copies, terms, **options)

    questions = [q for q in (*OF_THE_PAST, *OF_THE_EFFECTS, "overlap()") if q != "posterior"]
    ours, theirs = (answers(r, questions, NOISE[-2:]) for r in (counted, repeated))
    assert_same(ours, theirs, 1e-3 if model in TYPED else 1e-5)
    assert counted.record.counts == repeated.record.counts
    assert counted.record.notes == repeated.record.notes


@pytest.mark.parametrize(("model", "terms"), variants())
def test_a_window_is_the_data_without_the_other_periods(model, terms):
    data = panel_for(model, 4, cohorts=(7,))
    options = {"weights": "w", "anticipation": 1, "inference": "jackknife"}
    windowed = fitted(model, data, terms, window=(-5, 1), **options)
    cut = fitted(model, data[data["t"].between(2, 8)], terms, **options)

    ours, theirs = (answers(r, [*OF_THE_PAST, *OF_THE_EFFECTS]) for r in (windowed, cut))
    assert_same(ours, theirs)
    assert windowed.record.notes == cut.record.notes


@pytest.mark.parametrize(("model", "terms"), variants(["did", "ti", "gap", "hazard", "sections"]))
def test_each_cohort_in_its_window_is_a_design_of_its_own(model, terms):
    data = panel_for(model, 5)
    options = {"weights": "v", "control_group": "never_treated", "window": (-4, 1)}
    options |= {"anticipation": 1, "inference": "analytic"}
    together = answers_by_cohort(fitted(model, data, terms, **options))
    for cohort in (6, 8):
        alone = fitted(model, data[data["g"].isin([0, cohort])], terms, **options)
        assert_same(together[cohort], answers_by_cohort(alone)[cohort])


@pytest.mark.parametrize("inference", ["analytic", "jackknife", "few_treated"])
@pytest.mark.parametrize(("model", "terms"), variants(["logit", "ti", "gap", "hazard"]))
def test_the_scale_of_the_treateds_weights_plays_no_part(model, terms, inference):
    data = panel_for(model, 6, cohorts=(7,))
    heavier = data.assign(w=data["w"] * np.where(data["g"] > 0, 7, 1))
    plain, scaled = (fitted(model, d, terms, 0, inference, weights="w") for d in (data, heavier))

    ours, theirs = (answers(r, ["att", "att_gt()"], NOISE[-2:]) for r in (plain, scaled))
    assert_same(ours, theirs, 1e-5)
    assert plain.record.notes == scaled.record.notes
    if not terms:  # The test of transitions pools the arms under its null, so it moves a little.
        np.testing.assert_allclose(*(r.pretest().estimates.bse for r in (plain, scaled)), 0.01)


def test_a_placebo_study_anticipates_as_an_earlier_start_does():
    data = panel_for("ti", 7).query("g != 8")
    earlier = data.assign(g=(data["g"] - 1).clip(0))
    designs = [
        design_of(
            frame, "y ~ cohort(g) | id + t", cluster="place", weights="w", anticipation=periods
        )
        for frame, periods in ((data, 1), (earlier, 0))
    ]
    ours, theirs = (
        td.placebo_study(d, {"DiD": td.TWFEDiD}, 2, n_boot=9, n_jobs=1) for d in designs
    )
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame())
    assert ours.closest_rule == theirs.closest_rule


@pytest.mark.parametrize("first", [-2, -3, -4])
def test_the_lasting_gap_of_each_cohort_takes_the_lags_that_its_window_leaves(first):
    data = panel_for("gap", 8)

    def by_cohort(rows):
        options = {"control_group": "never_treated", "window": (first, 1), "cluster": "place"}
        design = design_of(rows, "y ~ cohort(g) | id + t", **options)
        return answers_by_cohort(td.LastingGapATT(design).fit(inference="analytic"))

    assert_same(by_cohort(data)[8], by_cohort(data.query("g != 6"))[8])
