"""Imputation's time and memory beside other libraries': python benchmarks/regression_speed.py

Each job runs from a simulated frame to the event study with analytic errors. The figures are
ratios of processor time from one run.
"""

from __future__ import annotations

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from diff_diff import ImputationDiD, WooldridgeDiD
from pages import publish
from scipy.special import expit

import transition_did as td

FORMULA = "y ~ cohort(g) + x1 + x2 | id + year"
CONTROLS = ["x1", "x2"]


def simulated(n_units: int) -> pd.DataFrame:
    """13 years, 8 cohorts, two controls that vary, and 48 states."""
    rng, years = np.random.default_rng(0), np.arange(2001, 2014)
    state = rng.integers(48, size=n_units)
    units = {"id": range(n_units), "state": state, "trait": rng.normal(size=n_units)}
    data = pd.DataFrame(units).assign(g=np.resize([*range(2004, 2012), 0, 0, 0, 0], 48)[state])
    data = data.merge(pd.DataFrame({"year": years}), how="cross")
    data[CONTROLS] = rng.normal(size=(len(data), 2))
    index = data.eval("trait + 0.3 * x1 - 0.2 * x2 + 0.3 * ((g > 0) & (year >= g))")
    return data.assign(y=1 * (rng.random(len(data)) < expit(index)))


def ours(model: Any, data: pd.DataFrame, inference: str = "analytic") -> pd.DataFrame:
    built = model.from_formula(FORMULA, data, adjust="regression", cluster="state")
    return built.fit(inference=inference, progress=False).event_study().to_frame()


def imputation(data: pd.DataFrame) -> Any:
    model = ImputationDiD(cluster="state")
    return model.fit(data, "y", "id", "year", "g", covariates=CONTROLS, aggregate="event_study")


def glm(data: pd.DataFrame) -> Any:
    rows = data.query("g == 0 | year < g")
    return sm.GLM.from_formula(
        "y ~ x1 + x2 + C(g) + C(year)", rows, family=sm.families.Binomial()
    ).fit()


def wooldridge(data: pd.DataFrame) -> Any:
    model = WooldridgeDiD(method="logit", cluster="state")
    return model.fit(data, "y", "id", "year", "g", xtvar=CONTROLS)


def seconds(job: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def megabytes(job: Callable[[], Any]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    warnings.simplefilter("ignore")
    small, large, rows = simulated(8_000), simulated(80_000), []
    for name, model, rival, rival_name in (
        ("Linear", td.TWFEDiD, imputation, "diff-diff's `ImputationDiD`"),
        ("Logit", td.NonlinearDiD, glm, "statsmodels' GLM on the untreated rows"),
    ):
        of_small, of_large = (seconds(partial(ours, model, data)) for data in (small, large))
        others = {
            rival_name: of_large / seconds(partial(rival, large), 1),
            "a tenth of the rows": of_large / of_small,
        }
        rows += [(name, "80,000", other, ratio) for other, ratio in others.items()]
        with_draws = seconds(partial(ours, model, large, "bootstrap"))
        rows.append((f"{name}, 999 draws", "80,000", "analytic errors", with_draws / of_large))
        print(f"{name}: {of_large:.2f} s, {megabytes(partial(ours, model, large)):.0f} MB")
    ratio = of_small / seconds(partial(wooldridge, small), 1)
    rows.append(("Logit", "8,000", "diff-diff's `WooldridgeDiD`", ratio))
    table = [
        {"Job": job, "Units": units, "Set against": other, "Ratio of times": f"{ratio:.2f}"}
        for job, units, other, ratio in rows
    ]
    publish("performance.md", "regression", table, "--write" in sys.argv)


if __name__ == "__main__":
    main()
