"""The mixture with many cohorts, pooled or apart: python benchmarks/cohorts.py"""

from __future__ import annotations

from functools import cache

import laws
import numpy as np
import pandas as pd
import runs
from assignment import FORMULA, World, read
from pages import publish

import transition_did as td
from transition_did.fitting.types import cohort_checks

N_BOOT = 99
RULES = ("random", "earlier", "permanent", "trait")
SETS = {"Old": laws.WINDOWS, "New": laws.NEW_WINDOWS}
N_WOMEN, SHARE_MOTHERS = 3300, 0.6
SHARP_START = cohort_checks.SHARP_START
# The number of cohorts, and the periods before the first.
COHORTS_APART = ((12, 2), (6, 2), (3, 2), (6, 5), (3, 5), (2, 5))
# Simulated types that are loosely and firmly attached to work, over the three states of `births`.
MATRICES = np.array(
    [
        [[0.65, 0.25, 0.10], [0.10, 0.50, 0.40], [0.05, 0.20, 0.75]],
        [[0.30, 0.50, 0.20], [0.04, 0.80, 0.16], [0.10, 0.50, 0.40]],
    ]
)


def long_panels(windows: dict[str, laws.Window]) -> list[str]:
    return [name for name in windows if laws.shown_periods(name) >= 9]


def error_of(panel: str, rule: str, trait: str, number: int) -> runs.Rows:
    """With the types by BIC. Every second sample has a true effect."""
    rng = runs.generator(panel, rule, trait, number)
    world = laws.draw_cohorts(laws.Law(panel, rule, trait), rng, has_effect=number % 2 == 1)
    design, rows = td.PanelDesign.from_formula(FORMULA, world.data()), []
    for is_pooled in (True, False):
        fit = td.MixtureTransitionATT(design, pool_cohorts=is_pooled).fit(0, number, n_jobs=1)
        error = fit.aggregate().params.iloc[0] - world.truth()
        rows.append({"panel": panel, "pooled": is_pooled, "error": error, "types": fit.n_types})
    return rows


def two_types(data: pd.DataFrame, number: int, is_pooled: bool, **options: object):
    cohort_checks.SHARP_START = np.inf  # Errors are judged also where users do not get them.
    design = td.PanelDesign.from_formula(FORMULA, data, **options)
    model = td.MixtureTransitionATT(design, n_types=2, pool_cohorts=is_pooled)
    return model.fit(N_BOOT, number, n_jobs=1, progress=False)


def judged(fit, truth: float, of_types: np.ndarray) -> dict[str, float]:
    """Whether the intervals cover, and whether the test rejects the types' true difference."""
    by_type = fit.by_type("simple")
    low, high = by_type.conf_int().to_numpy()[:2].T
    contrast = np.zeros((1, len(by_type.params)))
    contrast[0, :2] = 1, -1
    test = by_type.t_test((contrast, [of_types[0] - of_types[1]]))
    row = runs.scored(runs.first_effect(fit), truth)
    row["gap"] = cohort_checks.first_period_gap(fit.analyses.fit)
    row["by type"] = float(np.mean((low <= of_types) & (of_types <= high)))
    return row | {"rejects": bool(np.asarray(test.pvalue).item() < 0.05)}


def at_random(panel: str, number: int) -> runs.Rows:
    world = laws.draw_cohorts(laws.Law(panel, "random", ""), runs.generator(panel, number), False)
    return [{"panel": panel} | judged(two_types(world.data(), number, True), 0, np.zeros(2))]


@cache
def childless() -> np.ndarray:
    """The complete paths of the women without a child. State 0 is out of work."""
    women = read("births").query("gender == 'Women' and first_birth == 0")
    states = women["work"].map({"Not employed": 0, "Full-time": 1, "Part-time": 2})
    wide = women.assign(state=states).pivot(index="id", columns="year", values="state")
    return wide.dropna().to_numpy(dtype=int)


def simulated_women(kind: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    paths = [rng.integers(3, size=N_WOMEN)]
    for _ in range(childless().shape[1] - 1):
        edges = MATRICES[kind, paths[-1]].cumsum(axis=1)
        paths.append((rng.random((N_WOMEN, 1)) > edges[:, :2]).sum(axis=1))
    return np.column_stack(paths)


def like_births(
    source: str, stopping: float, n_cohorts: int, first: int, is_pooled: bool, number: int
) -> runs.Rows:
    """Made-up births at random dates. A sharp effect stops work in the year of the birth alone."""
    rng = runs.generator(source, stopping, n_cohorts, number)
    kind = (rng.random(N_WOMEN) < 0.65).astype(int)
    paths = rng.choice(childless(), N_WOMEN) if source == "Real" else simulated_women(kind, rng)
    n_periods = paths.shape[1]
    dates = np.linspace(first, n_periods - 1, n_cohorts).round().astype(int)
    start = np.where(rng.random(N_WOMEN) < SHARE_MOTHERS, rng.choice(dates, N_WOMEN), n_periods)
    event_time = np.arange(n_periods) - start[:, None]
    stops = (event_time == 0) & (rng.random((N_WOMEN, 1)) < stopping)
    world = World(paths * ~stops, paths, start)

    effect, counted = stops & (paths > 0), (event_time >= 0) & (event_time <= 5)
    fit = two_types(world.data(), number, is_pooled, window=(-5, 5))
    of_type = np.eye(2)[kind]
    if source == "Real" and stopping:
        if not is_pooled:  # That second fit is slow.
            return [runs.scored(runs.first_effect(fit), effect[counted].mean())]
        of_type = types_without_effect(world, fit)
    of_types = (effect & counted).sum(axis=1) @ of_type / (counted.sum(axis=1) @ of_type)
    return [judged(fit, effect[counted].mean(), of_types)]


def types_without_effect(world: World, fit) -> np.ndarray:
    """Real women have no known type. The nearest is what their untreated paths would give."""
    data = world._replace(actual=world.untreated).data()
    design = td.PanelDesign.from_formula(FORMULA, data, window=(-5, 5))
    model = td.MixtureTransitionATT(design, n_types=2, pool_cohorts=True)
    posterior = model.fit(0, n_jobs=1).posterior
    is_swapped = posterior[1].corr(fit.posterior[1]) < 0
    return posterior[[2, 1] if is_swapped else [1, 2]].to_numpy()


def rates(samples: pd.DataFrame) -> dict[str, object]:
    columns = {"covers": "Covers", "by type": "By type", "rejects": "Test rejects"}
    columns |= {"withheld": "Withheld"}
    if "gap" in samples:
        samples = samples.assign(withheld=samples["gap"] >= SHARP_START)
    means = samples.filter(columns).astype(float).mean().dropna()
    shown = {columns[name]: f"{rate:.0%}" for name, rate in means.items()}
    return {"Samples": len(samples), "Bias": f"{100 * samples['error'].mean():+z.1f}"} | shown


def errors(args) -> runs.Rows:
    rows = []
    for name, windows in SETS.items():
        chosen = [law for law in laws.all_laws(long_panels(windows)) if law.rule in RULES]
        cases = [(*law, n) for n in range(max(args.samples // 25, 2)) for law in chosen]
        samples = runs.collect(error_of, cases, args)
        rmse = 100 * (samples["error"] ** 2).groupby(samples["pooled"]).mean() ** 0.5
        one_type = (samples["types"] == 1).groupby(samples["pooled"]).mean()
        row = {"Panels": name, "Samples": len(cases), "Error, apart": f"{rmse[False]:.1f}"}
        row |= {"Pooled": f"{rmse[True]:.1f}", "Ratio": f"{rmse[True] / rmse[False]:.2f}"}
        rows.append(row | {"BIC keeps one type": f"{one_type[False]:.0%}, {one_type[True]:.0%}"})
    return rows


def coverage(args) -> runs.Rows:
    rows = []
    for name, windows in SETS.items():
        cases = [(panel, n) for n in range(args.samples // 5) for panel in long_panels(windows)]
        samples = runs.collect(at_random, cases, args)
        rows.append({"Paths": f"{name} panels", "Cohorts": "pooled"} | rates(samples))
    designs = [("Simulated", share, 12, 2, True) for share in (0.0, 0.1, 0.2, 0.3)]
    designs += [("Real", share, 12, 2, True) for share in (0.0, 0.1, 0.15, 0.3)]
    designs += [("Real", 0.3, 12, 2, False)]
    designs += [("Real", 0.0, *cohorts, False) for cohorts in COHORTS_APART]
    for source, stopping, n_cohorts, first, is_pooled in designs:
        cases = [(source, stopping, n_cohorts, first, is_pooled, n) for n in range(args.samples)]
        paths = f"{source} women" + (f", {stopping:.0%} stop" if stopping else "")
        cohorts = f"{n_cohorts} {'pooled' if is_pooled else 'apart'}, after {first}"
        samples = runs.collect(like_births, cases, args)
        rows.append({"Paths": paths, "Cohorts": cohorts} | rates(samples))
    return rows


def main() -> None:
    args = runs.parser(__doc__, samples=50).parse_args()
    publish("validation.md", "cohorts coverage", coverage(args), args.write)
    publish("validation.md", "cohorts error", errors(args), args.write)


if __name__ == "__main__":
    main()
