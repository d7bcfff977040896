"""Time and memory on simulated panels that are large or awkward. performance.py runs these."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from designs import TWO_TYPES
from timing import Rows, peak_memory, ratio

import transition_did as td

FIXED_STEPS = td.Search(
    n_random=16, n_partition=0, n_climb=16, n_moves=0, max_steps=30, tolerance=1e-300
)


def simulated(n_units: int, periods: int) -> pd.DataFrame:
    return td.simulate(**TWO_TYPES | {"n_units": n_units, "periods": periods}).data


def design(data: pd.DataFrame, covariates: str = "", **options: Any) -> td.PanelDesign:
    formula = f"y ~ cohort(first_treat) {covariates} | id + period"
    return td.PanelDesign.from_formula(formula, data, **options)


def transitions(data: pd.DataFrame, n_boot: int = 999, covariates: str = "") -> td.Results:
    return td.TransitionIndependence(design(data, covariates)).fit(n_boot)


def mixture(data: pd.DataFrame) -> td.Results:
    return td.MixtureTransitionATT(design(data), 2).fit(0, search=FIXED_STEPS)


def ungrouped(data: pd.DataFrame) -> td.Results:
    with patch("transition_did.inference.replicates.MOST_RANDOM_NUMBERS", len(data)):
        return transitions(data)


def scaling() -> Rows:
    jobs: dict[str, Callable[[pd.DataFrame], Any]] = {
        "TI, 999 draws": transitions,
        "TI, 99 draws": partial(transitions, n_boot=99),
        "mixture, fixed EM steps": mixture,
    }
    small, large = simulated(10**5, 20), simulated(10**6, 20)
    for name, job in jobs.items():
        yield (
            f"1,000,000 units over 20 periods, as a multiple of 100,000 units' time, and their "
            f"memory: {name}",
            f"{ratio(partial(job, large), partial(job, small), 2)}; "
            f"{peak_memory(partial(job, large))}",
        )
    yield (
        "1,000,000 units, TI, 999 draws: time with random groups, as a share of that with every "
        "path",
        ratio(partial(transitions, large), partial(ungrouped, large), 1),
    )
    errors = transitions(large).event_study().bse / ungrouped(large).event_study().bse
    yield (
        "Their errors' ratio over the event study (the draws alone give an s.d. of 0.032)",
        f"mean {errors.mean():.3f}, s.d. {errors.std():.3f}",
    )


def with_covariates(n_units: int) -> pd.DataFrame:
    """Ten periods, five cohorts, and ten normal covariates that are fixed within a unit."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((n_units, 10))).add_prefix("x")
    is_treated = rng.random(n_units) < 0.3 + 0.1 * np.tanh(x["x0"])
    units = x.assign(id=range(n_units), first_treat=rng.integers(4, 9, n_units) * is_treated)
    data = units.merge(pd.DataFrame({"period": range(1, 11)}), how="cross")
    return data.assign(y=rng.random(len(data)) < 0.5 + 0.2 * np.tanh(data["x0"]))


def balancing() -> Rows:
    fit = partial(transitions, covariates="".join(f"+ x{i}" for i in range(10)))
    small, large = partial(fit, with_covariates(50_000)), partial(fit, with_covariates(200_000))
    yield (
        "TI on 200,000 units with 10 covariates, as a multiple of 50,000 units' time; its memory",
        f"{ratio(large, small, 2)}; {peak_memory(large)}",
    )


def rotation() -> Rows:
    rng, n_units = np.random.default_rng(0), 60_000
    period = (rng.integers(1, 1000, n_units)[:, None] + [0, 1]).ravel()
    cohort = np.repeat(500 * rng.integers(2, size=n_units), 2)
    columns = {"id": np.arange(2 * n_units) // 2, "period": period, "first_treat": cohort}
    data = pd.DataFrame(columns | {"y": rng.integers(2, size=2 * n_units)})
    yield (
        "Design of 60,000 units, each seen in 2 of 1,000 periods",
        peak_memory(partial(design, data, missing="available")),
    )


def awkward() -> Rows:
    for part in (balancing, rotation):
        yield from part()
