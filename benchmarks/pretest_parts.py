"""The pre-test's size without each of its corrections: python benchmarks/pretest_parts.py"""

from __future__ import annotations

import argparse
import warnings
import zlib
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import designs as d
import joblib
import numpy as np
import pandas as pd
from assignment import FORMULA, sipp_paths, treat
from monte_carlo import STATES, WHOLE, draw, fit
from pages import publish
from scipy import special

import transition_did as td
from transition_did.postestimation.rate_test import transition_differences


def even_odds(tally: Any, weights: Any) -> list[np.ndarray]:
    return [np.ones((len(members.path), 1)) for members in tally.strata.members]


PACKAGE = "transition_did."
VARIANTS = {
    "All": None,
    "No variance factor": ("inference.pretest.variance_factor", lambda inverse_df: 1),
    "No floor": ("inference.pretest._FLOOR", 0),
    "No Williams' correction": ("estimators.rate_gaps._MOST_CORRECTION", 0),
    "No odds": ("estimators.tally.Tally.member_odds", even_odds),
    "No cap": ("postestimation.rate_test.capped", lambda refitted, held: refitted),
    "No rows dropped": ("estimators.rate_gaps._FEWEST_UNITS", 0),
}
SMALL = {"n_units": 1500}
TINY = {"n_units": 500, "n_clusters": 10}


def simulated(design: d.Design, model: str, seed: int) -> Any:
    return fit(model, draw(design, seed)[1], 199, seed)


def balanced(seed: int) -> Any:
    """3,000 units with a covariate that makes treatment likely and moves rare."""
    warnings.simplefilter("ignore", td.TransitionDiDWarning)
    rng, (unit, period) = np.random.default_rng(seed), np.indices((3000, 7)).reshape(2, -1)
    x = rng.normal(size=3000)
    cohort = 7 * (rng.random(3000) < special.expit(x - 2))
    moves = rng.random((3000, 7)) < special.expit(-4.5 - x[:, None])
    y = (rng.integers(2, size=(3000, 1)) + moves.cumsum(axis=1)) % 2
    columns = {"id": unit, "t": period + 1, "y": y.ravel(), "g": cohort[unit], "x": x[unit]}
    model = td.TransitionIndependence.from_formula(
        "y ~ cohort(g) + x | id + t", pd.DataFrame(columns)
    )
    return model.fit(199, seed, n_jobs=1)


def real_people(model: Any, seed: int, state: float = 0) -> Any:
    """2,000 SIPP adults over 12 months. ``state`` is the log odds that being out of work adds."""
    warnings.simplefilter("ignore", td.TransitionDiDWarning)
    rng, (paths, counts) = np.random.default_rng(seed), sipp_paths()
    months = paths[rng.choice(len(paths), 6000, p=counts / counts.sum())[:2000], 8:20]
    is_treated = rng.random(2000) < special.expit(state * (months[:, 5] > 0) - 2.2)
    data = treat(months, is_treated, before=6).data()
    return model.from_formula(FORMULA, data, n_types=3).fit(199, seed, n_jobs=1, search="quick")


CASES = {
    "TI, sparse, 20 clusters": partial(simulated, d.SPARSE | SMALL | {"n_clusters": 20}, "TI"),
    "TI, sparse, 6 of 45 clusters treated": partial(simulated, d.SPARSE | STATES | WHOLE, "TI"),
    "TI, sparse, 500 units in 10 clusters": partial(simulated, d.SPARSE | TINY, "TI"),
    "TI, sparse, balanced": balanced,
    "Mixture, sparse, 2 types": partial(simulated, d.SPARSE_TWO_TYPES | SMALL, "Mixture"),
    "Mixture, real people, 3 types": partial(real_people, td.MixtureTransitionATT),
    "Lasting, real people, 3 types": partial(real_people, td.LastingTypesATT),
    "The same, rule `state`": partial(real_people, td.LastingTypesATT, state=2),
}


def applies(variant: str, results: Any) -> bool:
    is_lasting, has_types = results.record.method.key == "lasting", bool(results.record.types)
    needs = {
        "No odds": is_lasting or results.model.design.panel.paths.balances_covariates,
        "No cap": has_types,
        "No rows dropped": has_types and not is_lasting,
    }
    return needs.get(variant, True)


def rejections(case: str, seed: int) -> dict[str, bool]:
    try:
        results, found = CASES[case](seed), {}
    except td.TransitionDiDError:  # No cluster happened to be treated.
        return {}
    for name, change in VARIANTS.items():
        if applies(name, results):
            changed = patch(PACKAGE + change[0], change[1]) if change else nullcontext()
            with changed, np.errstate(divide="ignore"):  # Without the floor, a variance can be 0.
                differences = transition_differences(results.analyses.fit)
            found[name] = td.Pretest(differences, "").pvalue < 0.05
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    args, rows = parser.parse_args(), []
    for case in CASES:
        first = zlib.crc32(case.encode())
        replications = args.replications * (5 if case.startswith("TI") else 1)  # These are quick.
        tasks = (joblib.delayed(rejections)(case, first + n) for n in range(replications))
        rates = pd.DataFrame(joblib.Parallel(args.jobs)(tasks)).astype(float).mean()
        shown = {name: f"{rates[name]:.1%}" if name in rates else "" for name in VARIANTS}
        rows.append({"Null": case} | shown)
    publish("validation.md", "corrections", rows, args.write)


if __name__ == "__main__":
    main()
