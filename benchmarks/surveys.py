"""Jobs the size of a survey, on simulated data. performance.py runs these."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from timing import Rows, peak_memory, ratio

import transition_did as td

FORMULA = "y ~ cohort(g) + age + female + educ | state + year"
COVARIATES = ["age", "female", "educ"]


def survey(n_rows: int) -> pd.DataFrame:
    """48 states, 13 years and 8 cohorts. Age is continuous."""
    rng = np.random.default_rng(0)
    state, year = rng.integers(48, size=n_rows), rng.integers(2005, 2018, n_rows)
    columns = {"state": state, "year": year, "g": np.where(state < 32, 2008 + state % 8, 0)}
    columns["age"] = rng.normal(40 + state % 5, 10)
    columns |= {"female": rng.integers(2, size=n_rows), "educ": rng.integers(4, size=n_rows)}
    data = pd.DataFrame(columns)
    index = 0.02 * (data["age"] - 40) - 0.3 * data["female"] + 0.2 * data["educ"] + 0.01 * state
    return data.assign(y=1 * (rng.random(n_rows) < expit(index)))


def ours(data: pd.DataFrame, **options: Any) -> pd.DataFrame:
    model = td.TWFEDiD.from_formula(FORMULA, data, panel=False)
    return model.fit(**options or {"inference": "analytic"}).event_study().to_frame()


def diff_diff(data: pd.DataFrame) -> Any:
    from diff_diff import CallawaySantAnna

    model = CallawaySantAnna(base_period="universal", panel=False, cluster="state")
    return model.fit(data, "y", "row", "year", "g", covariates=COVARIATES, aggregate="event_study")


def survey_rows() -> Rows:
    data = survey(10**6)
    numbered, analytic = data.assign(row=range(len(data))), partial(ours, data)
    yield (
        "1,000,000 rows: time, as a share of diff-diff's",
        ratio(analytic, partial(diff_diff, numbered), 3),
    )
    yield "Peak memory beyond the frame", peak_memory(analytic)
    yield (
        "999 bootstrap draws: time, as a multiple of analytic errors'",
        ratio(partial(ours, data, n_boot=999), analytic, 3),
    )
    large = partial(ours, survey(10**7))
    yield "10,000,000 rows: time, as a multiple of a million's", ratio(large, analytic, 3)
    yield "Their peak memory beyond the frame", peak_memory(large)
