"""Small simulated panels for the tests."""

import numpy as np
import pandas as pd

import transition_did as td

FORMULA = "y ~ d | id + t"
MODELS = {
    "did": td.TWFEDiD,
    "logit": td.NonlinearDiD,
    "codid": td.CoDiD,
    "ti": td.TransitionIndependence,
    "gap": lambda design: td.LastingGapATT(design, lags=1),
    "mixture": lambda design: td.MixtureTransitionATT(design, n_types=2),
    "lasting": lambda design: td.LastingTypesATT(design, n_types=2),
}
TYPED = ("mixture", "lasting")


def fit(name, design, n_boot=0, **options):
    if name in TYPED:
        options.setdefault("search", "quick")
    return MODELS[name](design).fit(n_boot, **options)


def random_panel(seed=0, n=300, periods=6, states="abc", cohorts=(4,), holes=0.0):
    """Two hidden kinds of unit. Periods count from 1; ``g`` is the cohort, 0 if never treated."""
    rng = np.random.default_rng(seed)
    k = len(states)
    chains = 0.85 * rng.dirichlet(np.full(k, 0.7), (2, 2, k)) + 0.15 / k
    kind, g = rng.integers(2, size=n), rng.choice([0, 0, *cohorts], n)
    treated = (g[:, None] > 0) & (np.arange(1, periods + 1) >= g[:, None])
    y = np.empty((n, periods), dtype=int)
    y[:, 0] = rng.integers(k, size=n)
    for t in range(1, periods):
        edges = chains[kind, treated[:, t].astype(int), y[:, t - 1]].cumsum(axis=1)[:, :-1]
        y[:, t] = (rng.random((n, 1)) > edges).sum(axis=1)
    per_unit = {
        "id": np.arange(n),
        "g": g,
        "x": rng.choice(["f", "m"], n),
        "w": rng.integers(1, 4, n),
        "c": rng.integers(25, size=n),
    }
    data = pd.DataFrame({name: np.repeat(values, periods) for name, values in per_unit.items()})
    data = data.assign(
        t=np.tile(np.arange(1, periods + 1), n),
        y=np.array(list(states))[y.ravel()],
        d=treated.ravel().astype(int),
        z=rng.integers(2, size=n * periods),
    )
    return data[rng.random(len(data)) >= holes].reset_index(drop=True)


def from_paths(paths, start):
    """A panel from {(group, outcomes): number of units}. Group 1 is treated from ``start``."""
    units = [key for key, n in paths.items() for _ in range(n)]
    rows = [
        (i, t, y, int(group and t >= start))
        for i, (group, outcomes) in enumerate(units)
        for t, y in enumerate(outcomes, 1)
    ]
    return pd.DataFrame(rows, columns=["id", "t", "y", "d"])


def design_of(data, formula=FORMULA, **options):
    return td.PanelDesign.from_formula(formula, data, **options)


def effects(data, formula=FORMULA, **options):
    """Numbers that change if any unit, period or outcome is misread."""
    results = td.TransitionIndependence.from_formula(formula, data, **options).fit(0)
    return results.event_study().params.to_numpy()
