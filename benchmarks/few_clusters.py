"""Coverage with few treated clusters, on simulated data: python benchmarks/few_clusters.py"""

from __future__ import annotations

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
from assignment import FORMULA, World
from pages import publish
from scipy import special

import transition_did as td

N_CLUSTERS, N_PERIODS = 24, 8
ASSIGNMENTS = {  # each treated cluster's first treated period
    "3": [4] * 3,
    "6": [4] * 6,
    "12": [4] * 12,
    "3, in 2 cohorts": [3, 3, 5],
    "6, in 2 cohorts": [3, 5] * 3,
    "6, in 3 cohorts": [3, 4, 5] * 2,
    "12, in 3 cohorts": [3, 4, 5] * 4,
}
MODELS = {"DiD": td.TWFEDiD, "TI": td.TransitionIndependence}


def world(starts: list[int], rng: np.random.Generator) -> tuple[World, np.ndarray]:
    """Clusters of lognormal size, about 70 units each, with a shock in every period."""
    cluster = np.repeat(
        np.arange(N_CLUSTERS), 10 + rng.lognormal(3.85, 0.7, N_CLUSTERS).astype(int)
    )
    start = np.append(starts, [N_PERIODS] * (N_CLUSTERS - len(starts)))[cluster]
    works, history = np.tile(rng.random(len(cluster)) < 0.6, (2, 1)), []
    for t in range(-3, N_PERIODS):
        shock, law = rng.normal(0, 0.3, N_CLUSTERS)[cluster], np.outer([0.3, 0], t >= start)
        works = rng.random(len(cluster)) < special.expit(-0.6 + 1.8 * works + shock + law)
        history.append(~works)
    actual, untreated = np.array(history[3:], dtype=int).transpose(1, 2, 0)
    return World(actual, untreated, start), cluster


def one_sample(name: str, number: int) -> dict[tuple[str, str], float]:
    warnings.simplefilter("ignore", td.TransitionDiDWarning)
    rng = np.random.default_rng([list(ASSIGNMENTS).index(name), number])
    drawn, cluster = world(ASSIGNMENTS[name], rng)
    data = drawn.data().assign(state=lambda f: cluster[f["id"]], y=lambda f: f["y"] == "employed")
    design = td.PanelDesign.from_formula(FORMULA, data, cluster="state")
    event_time = np.arange(N_PERIODS) - drawn.start[:, None]
    change = (drawn.untreated - drawn.actual)[event_time >= 0]
    path, found = pd.Series(change).groupby(event_time[event_time >= 0]).mean().to_numpy(), {}
    for model, make in MODELS.items():
        bootstrap = make(design).fit(199, number, n_jobs=1)
        jackknife = make(design).fit(n_jobs=1, inference="jackknife")
        for label, results in (("Bootstrap", bootstrap), ("Jackknife", jackknife)):
            low, high = results.aggregate().conf_int().iloc[0]
            found[model, label] = low <= drawn.truth() <= high
        low, high = jackknife.aggregate("dynamic").conf_int(uniform=True).to_numpy().T
        found[model, "Its band"] = ((low <= path) & (path <= high)).all()
        found[model, "Its pre-test rejects"] = jackknife.pretest().pvalue < 0.05
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    args, rows = parser.parse_args(), []
    for name in ASSIGNMENTS:
        tasks = (joblib.delayed(one_sample)(name, n) for n in range(args.replications))
        rates = pd.DataFrame(joblib.Parallel(args.jobs)(tasks)).mean()
        for model in MODELS:
            own = {label: f"{rate:.1%}" for (m, label), rate in rates.items() if m == model}
            rows.append({"Treated clusters": name, "Model": model} | own)
    publish("validation.md", "jackknife", rows, args.write)


if __name__ == "__main__":
    main()
