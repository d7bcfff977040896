"""Every estimator against a unit-by-unit version, under seeded random mixes of the options."""

from collections import Counter

import numpy as np
import pandas as pd
import plain
import pytest
import statsmodels.api as sm
from panels import design_of, fit, random_panel
from regressions import mean_effect, plain_imputation

import transition_did as td

GROUPS = ["auto", "auto", "auto", "never_treated", "not_yet_treated", "later_treated"]
ANY_CELLS = (None, "x", "z", "current(z)")  # x is fixed within a unit, and z varies.
EVEN, UNEVEN = np.arange(9), np.array([0, 1990, 1991, 1994, 1995, 2000, 2002, 2003, 2010])


class Mix:
    """A panel of eight periods with random options, for the package and for the plain version."""

    def __init__(self, seed, n, cells=ANY_CELLS, weights=(None, "w", "v"), states="abc"):
        rng = np.random.default_rng(seed)

        def pick(*options):
            return options[rng.integers(len(options))]

        cohorts = pick((5,), (4, 7), (3, 5, 7), (4, 5, 8), (4, 6, 7))
        group = pick(*GROUPS[: 5 + (len(cohorts) > 1)])
        cell, self.weights, self.times = pick(*cells), pick(*weights), pick(EVEN, UNEVEN)
        self.anticipation, self.window = pick(0, 1), pick(None, None, (-3, 1), (-4, 2), (-9, 0))
        # The plain version does not say what a unit has in a base period that it misses.
        holes = 0 if cell == "z" or self.weights == "v" else pick(0, 0.1, 0.1)
        data = random_panel(seed, n, 8, states, cohorts, holes)
        if group == "auto" and len(cohorts) > 2 and pick(True, False, False):
            data = data.query("g > 0")
        self.data, self.cell, self.group = (
            data.assign(v=rng.uniform(0.5, 2, len(data))),
            cell,
            group,
        )

    def design(self, terms="", effects="", **options):
        data = self.data.assign(t=self.times[self.data["t"]], g=self.times[self.data["g"]])
        formula = f"y ~ cohort(g){f' + {self.cell}' if self.cell else ''}{terms} | id + t{effects}"
        chosen = {"control_group": self.group, "anticipation": self.anticipation}
        return design_of(
            data, formula, weights=self.weights, window=self.window, **chosen | options
        )

    def plain(self, units=None):
        column = "z" if self.cell == "current(z)" else self.cell
        units = units or plain.units_of(self.data, column, self.weights)
        window = self.window or (-99, 99)
        return plain.Comparisons(units, self.group, self.anticipation, window, column != self.cell)

    def check(self, results, expected, category="a", tolerance=1e-10):
        dated = {(self.times[g], self.times[t]): effect for (g, t), effect in expected.items()}
        assert results.att_gt().params[category].to_dict() == pytest.approx(dated, abs=tolerance)


@pytest.fixture(autouse=True)
def _no_history_runs_out(monkeypatch):
    """test_later_adoption.py has that rule by hand."""
    monkeypatch.setattr("transition_did.estimators.later_adoption._FEWEST_BY_RULE", np.inf)


@pytest.mark.parametrize("seed", range(40))
def test_transition_independence(seed):
    mix, lags = Mix(seed, 200), [1, 2, 3, "all"][seed % 4]
    expected = plain.matching(mix.plain(), 99 if lags == "all" else lags, "a")
    mix.check(td.TransitionIndependence(mix.design(), lags).fit(0), expected)


@pytest.mark.parametrize("seed", range(40, 52))
def test_weights_for_later_adoption_multiply_those_of_the_base_period(seed):
    mix = Mix(seed, 200, weights=("v",))
    mix.group = "auto"
    mix.check(fit("ti", mix.design()), plain.matching(mix.plain(), 1, "a"))


@pytest.mark.parametrize("seed", range(100, 124))
def test_did_family(seed):
    mix, rule = Mix(seed, 1200), ["did", "logit", "codid"][seed % 3]
    results, comparisons = fit(rule, mix.design()), mix.plain()
    expected = plain.did(comparisons, rule, "a")
    mix.check(results, expected)

    sizes = Counter()
    for unit in comparisons.units:
        g, base = unit["g"], comparisons.base(unit["g"])
        if base in unit["y"] and any(t >= g and (g, t) in expected for t in unit["y"]):
            sizes[g] += unit["v"][base]
    effects, weights = zip(
        *((e, sizes[g]) for (g, t), e in expected.items() if t >= g), strict=True
    )
    assert results.att.params["a"] == pytest.approx(np.average(effects, weights=weights))


@pytest.mark.parametrize("seed", range(200, 214))
def test_lasting_gap(seed):
    mix, lags = Mix(seed, 700, cells=(None, "x", "z")), [1, "auto"][seed % 2]
    results = td.LastingGapATT(mix.design(), lags).fit(0)
    expected, gaps = plain.lasting_gap(mix.plain(), 3 if lags == "auto" else lags, "a")
    mix.check(results, expected, tolerance=1e-8)
    if mix.group == "never_treated":
        by_cohort = {mix.times[g]: gap for (g, _), gap in gaps.items()}
        assert results.lasting_gap().params["a"].to_dict() == pytest.approx(by_cohort)


@pytest.mark.parametrize("seed", range(300, 314))
def test_hazards(seed):
    mix, kind = Mix(seed, 1000, cells=(None,)), ["proportional", "additive"][seed % 2]
    event_time = np.random.default_rng(seed).geometric(0.12, 1000)[mix.data["id"]]
    mix.data["y"] = 1 * (mix.data["t"] >= event_time)
    results = td.HazardDiD(mix.design(), kind).fit(0)
    mix.check(results, plain.hazards(mix.plain(), kind, mix.times), "y", 1e-8)


@pytest.mark.parametrize("seed", range(400, 412))
def test_imputation(seed):
    mix = Mix(seed, 150 + 250 * (seed % 2), cells=(None,), weights=(None, "v"), states="ab")
    model, family = [(td.TWFEDiD, None), (td.NonlinearDiD, sm.families.Binomial())][seed % 2]
    effects, dummies = [("", ""), (" + x^t", "+ x:C(t)"), (" + x[t]", "+ x:time")][seed % 3]
    never_treated = random_panel(seed, 60, 8, "ab", ()).eval("id = id + 1000").assign(v=1.0)
    data = pd.concat([mix.data, never_treated], ignore_index=True)
    mix.data = data
    design = mix.design(" + z", effects, adjust="regression", control_group="auto")
    results = model(design).fit(0)

    whole = mix.plain()
    spans = {g: whole.periods(g) for g in whole.cohorts}
    spans[0] = range(spans[min(spans)][0], spans[max(spans)][-1] + 1)
    rows = mix.data[[t in spans[g] for g, t in mix.data[["g", "t"]].to_numpy()]]
    rows = rows.assign(a=1 * (rows["y"] == "a"), time=mix.times[rows["t"]] - mix.times[1])
    level = f"C(g){' + x' * bool(effects)}" if family else "C(id)"
    if not family:  # A unit needs an untreated row.
        is_untreated = (rows["g"] == 0) | (rows["t"] < rows["g"] - mix.anticipation)
        rows = rows[is_untreated.groupby(rows["id"]).transform("any")]
    rows = plain_imputation(
        rows, f"{level} + C(t) + z {dummies}", family, mix.weights, mix.anticipation
    )
    assert results.att.params["a"] == pytest.approx(mean_effect(rows.query("d == 1")), abs=1e-6)


@pytest.mark.parametrize("seed", range(500, 510))
def test_the_mixture_matches_within_types_by_posterior_weight(seed):
    mix = Mix(seed, 200, cells=(None, "x"), weights=(None, "w"))
    results, whole = fit("mixture", mix.design()), mix.plain()
    split, start = [], whole.periods(whole.cohorts[0])[0]
    for unit in (unit for unit in whole.units if unit["id"] in results.posterior.index):
        # It reads a unit up to its first gap in the window.
        is_cut = unit["g"] and mix.group == "never_treated"
        first = min(t for t in unit["y"] if t >= (whole.periods(unit["g"])[0] if is_cut else start))
        gap = next(t for t in range(first, 10) if t not in unit["y"])
        y = {t: unit["y"][t] for t in range(first, gap)}
        for j, tau in results.posterior.loc[unit["id"]].items():
            split.append(
                unit | {"type": j, "y": y, "v": {t: v * tau for t, v in unit["v"].items()}}
            )

    def effects(units):
        """A cohort without a transition before treatment is left out."""
        found = plain.matching(mix.plain(units), 1, "a")
        return {(g, t): e for (g, t), e in found.items() if whole.base(g) > whole.periods(g)[0]}

    mix.check(results, effects(split), tolerance=1e-8)
    for j in (1, 2):
        own = effects([unit for unit in split if unit["type"] == j])
        last = max(t - g for g, t in own)
        longest = [effect for (g, t), effect in own.items() if t - g == last]
        assert min(longest) - 1e-8 < results.by_type().params["a", last, j] < max(longest) + 1e-8


def test_aggregations_weight_cohorts_by_size():
    data = random_panel(1, cohorts=(3, 5))
    results = fit("ti", design_of(data, weights="w"))
    cells = results.att_gt().to_frame().query("category == 'a'")
    sizes = data.drop_duplicates("id").groupby("g")["w"].sum()
    cells = cells.assign(
        size=cells["cohort"].map(sizes), e=cells["period"] - cells["cohort"], one=1
    )

    def by(rows, key):
        return (rows["estimate"] * rows["size"]).groupby(rows[key]).sum() / rows.groupby(key)[
            "size"
        ].sum()

    post = cells[cells["e"] >= 0]
    for kind, key in {
        "simple": "one",
        "dynamic": "e",
        "group": "cohort",
        "calendar": "period",
    }.items():
        np.testing.assert_allclose(results.aggregate(kind).params["a"], by(post, key))
    window = results.event_study(window=(-2, 1)).params["a"]
    assert window.to_dict() == pytest.approx(by(cells, "e").loc[-2:1].to_dict())
    balanced = results.event_study(balance_e=2).params["a"]
    assert balanced.to_dict() == pytest.approx(
        by(cells.query("cohort == 3 and e <= 2"), "e").to_dict()
    )
