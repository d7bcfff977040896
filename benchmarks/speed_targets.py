"""Ratios of times, each with its target. performance.py runs these."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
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
    what = "DiD on the ADA panel, against diff-diff"
    yield Race(what, partial(first, inference="analytic"), second, 0.5, 15)
    what = "The same with 500 bootstrap draws each"
    yield Race(what, partial(first, n_boot=500), partial(second, n_bootstrap=500), 0.35, 15)


def job_training() -> Iterator[Race]:
    data = td.datasets.load_job_training().query("sample != 'dw_control'")
    data = data.assign(age2=data["age"] ** 2)
    plain = data.assign(
        y=data["employed"], t=data["year"], g=1978 * data["sample"].eq("dw_treated")
    )
    formula = f"employed ~ treat + {' + '.join(TRAITS)} | id + year"
    first = partial(ours, formula, data, inference="analytic")
    what = "DiD on the NSW panel with 7 covariates, against diff-diff's doubly robust fit"
    yield Race(what, first, partial(diff_diff, plain, TRAITS), 0.6, 15)


def staggered() -> Iterator[Race]:
    data = with_covariates(200_000)[["id", "period", "first_treat", "y"]]
    plain = data.assign(y=data["y"] * 1.0, t=data["period"], g=data["first_treat"])
    first = partial(ours, "y ~ cohort(first_treat) | id + period", data, inference="analytic")
    what = "DiD on 200,000 simulated units, 10 periods and 5 cohorts, against diff-diff"
    yield Race(what, first, partial(diff_diff, plain), 0.3, 5)


def cells() -> Iterator[Race]:
    """Where the types overlap, a cell of 200 units has many optima, so the search is repeated."""
    panels = {"distinct": td.simulate(n_units=20_000).data, "overlapping": simulated(20_000, 8)}
    for kind, data in panels.items():
        designs = [design(data.assign(x=data["id"] % n), "+ C(x)") for n in (100, 10)]
        models = [td.MixtureTransitionATT(built, 2) for built in designs]
        many, few = (partial(model.fit, 0, search="quick") for model in models)
        what = f'`"quick"` search, 2 {kind} types: 100 covariate cells, against 10'
        yield Race(what, many, few, 10, 3)


def gaps() -> Iterator[Race]:
    """With 30% of the rows missing, and a covariate of 12 levels that changes at random."""
    rng, data = np.random.default_rng(0), categorical(20_000, 3)
    data = data.assign(z=rng.integers(12, size=len(data)))[rng.random(len(data)) > 0.3]
    built = design(data, "+ z", missing="available")
    did, ti = td.TWFEDiD(built), td.TransitionIndependence(built)
    what = "`TWFEDiD` on a panel with gaps and a changing covariate, against TI; 99 draws"
    yield Race(what, partial(did.fit, 99), partial(ti.fit, 99), 3, 9)


def categorical(n_units: int, n_categories: int) -> pd.DataFrame:
    """Ten periods of a persistent outcome. A third of the units are treated from the sixth."""
    rng = np.random.default_rng(0)
    y = rng.integers(n_categories, size=(n_units, 10))
    for t in range(1, 10):
        y[:, t] = np.where(rng.random(n_units) < 0.5, y[:, t - 1], y[:, t])
    unit, period = np.indices(y.shape).reshape(2, -1)
    columns = {"id": unit, "period": period + 1, "first_treat": 6 * (unit % 3 == 0)}
    return pd.DataFrame(columns | {"y": y.ravel()})


def lasting_gap() -> Iterator[Race]:
    for n_categories in (7, 10):
        gap = td.LastingGapATT(design(categorical(5_000, n_categories)))
        what = f"The lasting gap with {n_categories} categories: analytic errors, against 999 draws"
        yield Race(what, partial(gap.fit, inference="analytic"), gap.fit, 1, 2)
    long = simulated(2_000, 30)
    long["first_treat"] = np.where(long["first_treat"] > 0, 8 + long["id"] % 20, 0)
    many = design(long, control_group="not_yet_treated")
    what = "The lasting gap with 20 cohorts and not-yet-treated controls, against TI"
    yield Race(what, td.LastingGapATT(many, 3).fit, td.TransitionIndependence(many, 3).fit, 4, 2)


def r_files() -> Iterator[Race]:
    import pyreadr

    rng = np.random.default_rng(0)
    labels = [[f"label {i}" for i in range(3 + 40 * column)] for column in range(30)]
    data = pd.DataFrame({f"x{i}": rng.choice(own, 230_000) for i, own in enumerate(labels)})
    with tempfile.TemporaryDirectory() as folder:
        pyreadr.write_rds(path := f"{folder}/text.rds", data, compress="gzip")
        what = "`read_panel` on an R file of 230,000 rows and 30 text columns, against pyreadr"
        yield Race(what, partial(td.read_panel, path), partial(pyreadr.read_r, path), 2, 2)


def studies() -> Iterator[Race]:
    built = td.PanelDesign.from_formula(ADA, td.datasets.fetch_ada(), cluster="state")
    mixture, study = td.MixtureTransitionATT(built).fit, partial(td.study, built)
    yield Race(
        "The default study on ADA, against the default mixture alone", study, mixture, 1.3, 7
    )
    what = "The same with `mixture=False`"
    yield Race(what, partial(study, mixture=False), mixture, 0.15, 1)
    what = "`placebo_study` on ADA, against the default mixture"
    yield Race(what, partial(td.placebo_study, built), mixture, 4, 1)


def cross_sections() -> Iterator[Race]:
    data = with_covariates(500_000)[["id", "period", "first_treat", "y"]]
    data = data.assign(state=data["first_treat"] * 10 + data["id"] % 10)
    formula = "y ~ cohort(first_treat) | {} + period"

    def rows() -> Any:
        return td.TWFEDiD.from_formula(formula.format("state"), data, panel=False).fit()

    def panel() -> Any:
        return td.TWFEDiD.from_formula(formula.format("id"), data, cluster="state").fit()

    yield Race("5 million rows as cross-sections, against the same as a panel", rows, panel, 2, 3)


def against_pyfixest() -> tuple[str, str]:
    import pyfixest

    data = td.datasets.fetch_ada()
    first = partial(ours, ADA, data, cluster="state", inference="analytic")
    formula = "y ~ i(t, disabled, ref=6) | id + t"
    second = partial(pyfixest.feols, formula, in_numbers(data), vcov={"CRV1": "state"})
    return "DiD on the ADA panel, against pyfixest", ratio(first, second, 15)


def run(*groups: Callable[[], Iterator[Race]]) -> Rows:
    for races in groups:
        for race in races():
            one, other = shortest(race.first, race.second, race.repeats)
            verdict = "met" if one / other <= race.target else "missed"
            print(f"{race.what}: target {race.target:g} {verdict}")
            yield race.what, f"{one / other:.2f} ({one:.3g} s and {other:.3g} s)"


def peers() -> Rows:
    yield against_pyfixest()
    yield from run(ada, job_training, staggered, r_files)


def models() -> Rows:
    yield from run(studies, cells, gaps, lasting_gap, cross_sections)
