"""Ratios of times, each with its target. performance.py runs these."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from large_panels import design, simulated, with_covariates
from paper_panels import ADA
from timing import Call, Rows, ratio, shortest

import transition_did as td

TRAITS = ["age", "age2", "educ", "black", "hisp", "married", "nodegree"]


class Race(NamedTuple):
    what: str
    first: Call
    second: Call
    target: float  # for the first's time over the second's
    repeats: int


def ours(formula: str, data: pd.DataFrame, cluster: str | None = None, **options: Any) -> Any:
    model = td.TWFEDiD.from_formula(formula, data, cluster=cluster)
    return model.fit(**options).event_study().to_frame()


def diff_diff(data: pd.DataFrame, covariates: list[str] | None = None, **options: Any) -> Any:
    """Its defaults are analytic errors and, with covariates, the doubly robust estimator."""
    from diff_diff import CallawaySantAnna

    model = CallawaySantAnna(base_period="universal", seed=0, **options)
    return model.fit(data, "y", "id", "t", "g", covariates=covariates, aggregate="event_study")


def in_numbers(ada: pd.DataFrame) -> pd.DataFrame:
    period = pd.factorize(ada["month"], sort=True)[0] + 1
    return ada.assign(y=(ada["lfs"] == "employed") * 1.0, t=period, g=7 * ada["disabled"])


def ada() -> Iterator[Race]:
    data = td.datasets.fetch_ada()
    first = partial(ours, ADA, data, cluster="state")
    second = partial(diff_diff, in_numbers(data), cluster="state")
    what = "ADA over diff-diff"
    yield Race(what, partial(first, inference="analytic"), second, 0.5, 15)
    what = "The same, 500 draws each"
    yield Race(what, partial(first, n_boot=500), partial(second, n_bootstrap=500), 0.35, 15)


def job_training() -> Iterator[Race]:
    data = td.datasets.load_job_training().query("sample != 'dw_control'")
    data = data.assign(age2=data["age"] ** 2)
    plain = data.assign(
        y=data["employed"], t=data["year"], g=1978 * data["sample"].eq("dw_treated")
    )
    formula = f"employed ~ treat + {' + '.join(TRAITS)} | id + year"
    first = partial(ours, formula, data, inference="analytic")
    what = "NSW with 7 covariates over diff-diff's doubly robust fit"
    yield Race(what, first, partial(diff_diff, plain, TRAITS), 0.6, 15)


def staggered() -> Iterator[Race]:
    data = with_covariates(200_000)[["id", "period", "first_treat", "y"]]
    plain = data.assign(y=data["y"] * 1.0, t=data["period"], g=data["first_treat"])
    first = partial(ours, "y ~ cohort(first_treat) | id + period", data, inference="analytic")
    what = "200,000 simulated units, 10 periods and 5 cohorts over diff-diff"
    yield Race(what, first, partial(diff_diff, plain), 0.3, 5)


def cells() -> Iterator[Race]:
    """Where the types overlap, a cell of 200 units has many optima, so the search is repeated."""
    panels = {"distinct": td.simulate(n_units=20_000).data, "overlapping": simulated(20_000, 8)}
    for kind, data in panels.items():
        designs = [design(data.assign(x=data["id"] % n), "+ C(x)") for n in (100, 10)]
        models = [td.MixtureTransitionATT(built, 2) for built in designs]
        many, few = (partial(model.fit, 0, search="quick") for model in models)
        what = f'`"quick"` search, 2 {kind} types: 100 covariate cells over 10'
        yield Race(what, many, few, 5, 3)


def gaps() -> Iterator[Race]:
    """With 30% of the rows missing, and a covariate that varies in time."""
    for periods in (8, 20):
        rng, data = np.random.default_rng(0), simulated(20_000, periods)
        data = data.assign(z=rng.integers(2, size=len(data)))[rng.random(len(data)) > 0.3]
        built = design(data, "+ z", missing="available")
        did, ti = td.TWFEDiD(built), td.TransitionIndependence(built)
        what = f"`TWFEDiD` over TI, 99 draws, {periods} periods with gaps"
        yield Race(what, partial(did.fit, 99), partial(ti.fit, 99), 3, 9)


def lasting_gap() -> Iterator[Race]:
    def race(what: str, built: td.PanelDesign, **options: Any) -> Race:
        gap, ti = td.LastingGapATT(built, 3), td.TransitionIndependence(built, 3)
        first, second = partial(gap.fit, **options), partial(ti.fit, **options)
        return Race(f"Lasting gap over TI, 3 lags, {what}", first, second, 5, 5)

    data = td.datasets.fetch_ada()
    yield race("ADA", td.PanelDesign.from_formula(ADA, data, cluster="state"))
    unclustered = td.PanelDesign.from_formula(ADA, data)
    yield race("ADA, analytic errors by person", unclustered, inference="analytic")
    few = design(with_covariates(20_000), control_group="not_yet_treated")
    yield race("5 cohorts with not-yet-treated controls", few)
    long = simulated(2_000, 30)
    long["first_treat"] = np.where(long["first_treat"] > 0, 8 + long["id"] % 20, 0)
    many = design(long, control_group="not_yet_treated")
    yield race("20 cohorts with not-yet-treated controls", many)


def cross_sections() -> Iterator[Race]:
    data = with_covariates(500_000)[["id", "period", "first_treat", "y"]]
    data = data.assign(state=data["first_treat"] * 10 + data["id"] % 10)
    formula = "y ~ cohort(first_treat) | {} + period"

    def rows() -> Any:
        return td.TWFEDiD.from_formula(formula.format("state"), data, panel=False).fit()

    def panel() -> Any:
        return td.TWFEDiD.from_formula(formula.format("id"), data, cluster="state").fit()

    yield Race("5 million rows as cross-sections, over the same as a panel", rows, panel, 2, 3)


def against_pyfixest() -> tuple[str, str]:
    import pyfixest

    data = td.datasets.fetch_ada()
    first = partial(ours, ADA, data, cluster="state", inference="analytic")
    formula = "y ~ i(t, disabled, ref=6) | id + t"
    second = partial(pyfixest.feols, formula, in_numbers(data), vcov={"CRV1": "state"})
    return "ADA over pyfixest", ratio(first, second, 15)


def targets() -> Rows:
    yield against_pyfixest()
    for races in (ada, job_training, staggered, cells, gaps, lasting_gap, cross_sections):
        for race in races():
            one, other = shortest(race.first, race.second, race.repeats)
            verdict = "met" if one / other <= race.target else "missed"
            print(f"{race.what}: target {race.target:g} {verdict}")
            yield race.what, f"{one / other:.2f} ({one:.3g} s and {other:.3g} s)"
