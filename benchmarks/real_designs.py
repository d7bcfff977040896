"""Each design's coverage on real people, by kind of error: python benchmarks/real_designs.py"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import runs
from assignment import FORMULA, PANELS, RULES, health_ratings, on_real_people, people, pick, treat
from pages import publish

import transition_did as td

N_BOOT = 199
N_PLACES, N_TREATED_PLACES = 50, 25
WITHOUT_UNITS = "y ~ cohort(g) | t"
MODELS = {
    "DiD": td.TWFEDiD,
    "Logit": td.NonlinearDiD,
    "CoDiD": td.CoDiD,
    "Ordinal": td.OrdinalDiD,
    "TI": td.TransitionIndependence,
    "Lasting gap": td.LastingGapATT,
}
build = td.PanelDesign.from_formula


class Sample(NamedTuple):
    design: td.PanelDesign
    truth: float


def seen_once(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    interview = rng.choice(data["t"].unique(), data["id"].nunique())
    return data[data["t"] == interview[data["id"]]].drop(columns="id")


def panel(rule: str, rng: np.random.Generator) -> Sample:
    world = on_real_people("Job Corps", rule, rng, has_effect=True)
    return Sample(build(FORMULA, world.data()), world.truth())


def cross_sections(rule: str, rng: np.random.Generator) -> Sample:
    world = on_real_people("SIPP", rule, rng, has_effect=True)
    return Sample(build(WITHOUT_UNITS, seen_once(world.data(), rng), panel=False), world.truth())


def counts(_: str, rng: np.random.Generator) -> Sample:
    """People are dealt to places of unequal size, and whole places are treated at random."""
    paths, sizes = people("Health"), rng.lognormal(0, 0.5, N_PLACES)
    place = rng.choice(N_PLACES, len(paths), p=sizes / sizes.sum())
    world = treat(paths, place < N_TREATED_PLACES, PANELS["Health"].before, rng)
    data = world.data().assign(id=lambda f: place[f["id"]])
    table = data.groupby(list(data), observed=True).size().reset_index(name="n")
    design = build(FORMULA, table, panel=False, weights="n", weight_type="frequency")
    return Sample(design, world.truth())


def triple(
    rule: str, rng: np.random.Generator, eligibility: str = "random", is_panel: bool = True
) -> Sample:
    """The rule picks who lives where treatment starts, and only the eligible there feel it."""
    paths, window = people("Job Corps"), PANELS["Job Corps"]
    adopts, is_eligible = (pick(paths, window, RULES[name], rng) for name in (rule, eligibility))
    shown = paths[:, window.hidden : -window.hidden]
    world = treat(shown, adopts & is_eligible, window.before, rng)
    data = world.data().assign(
        g=lambda f: (window.before + 1) * adopts[f["id"]], e=lambda f: is_eligible[f["id"]]
    )
    if is_panel:
        return Sample(build(FORMULA, data, eligible="e"), world.truth())
    design = build(WITHOUT_UNITS, seen_once(data, rng), panel=False, eligible="e")
    return Sample(design, world.truth())


def ordered(rule: str, rng: np.random.Generator) -> Sample:
    """Five ratings of health. The effect is that on the share in excellent health."""
    window = PANELS["Health"]
    is_treated = pick(people("Health"), window, RULES[rule], rng)
    shown = health_ratings()[:, window.hidden : -window.hidden]
    world = treat(shown, is_treated, window.before, rng)
    data = world.data(labels=range(1, 6)).astype({"y": int})
    return Sample(build(FORMULA, data), world.truth())


DESIGNS = {
    "Panel": panel,
    "Cross-sections": cross_sections,
    "Count table": counts,
    "Triple differences": triple,
    "Triple differences, cross-sections": partial(triple, is_panel=False),
    "Triple differences, eligible by `permanent`": partial(triple, eligibility="permanent"),
    "Five ordered levels": ordered,
}
CASES = [
    ("Panel", "random", "DiD"),
    ("Panel", "state", "TI"),
    ("Panel", "permanent and state", "Lasting gap"),
    ("Cross-sections", "random", "Logit"),
    ("Cross-sections", "permanent", "DiD"),
    ("Cross-sections", "state", "DiD"),
    ("Count table", "random", "DiD"),
    ("Count table", "random", "CoDiD"),
    ("Triple differences", "state", "DiD"),
    ("Triple differences", "permanent", "TI"),
    ("Triple differences, cross-sections", "state", "DiD"),
    ("Triple differences, eligible by `permanent`", "state", "DiD"),
    ("Five ordered levels", "random", "Ordinal"),
    ("Five ordered levels", "permanent", "Ordinal"),
    ("Five ordered levels", "state", "Ordinal"),
]


def by_design(name: str, rule: str, model: str, number: int) -> runs.Rows:
    design, truth = DESIGNS[name](rule, runs.generator(name, rule, model, number))
    row: dict[str, Any] = {"Design": name, "Rule": rule, "Model": model}
    for inference in ("bootstrap", "analytic"):
        fit = MODELS[model](design).fit(N_BOOT, number, n_jobs=1, inference=inference)
        found = runs.scored(runs.first_effect(fit), truth)
        row |= {"error": found["error"], inference: found["covers"]}
    return [row]


def main() -> None:
    args = runs.parser(__doc__, samples=200).parse_args()
    cases = [(*case, number) for number in range(args.samples) for case in CASES]
    labels = ["Design", "Rule", "Model"]
    means = runs.collect(by_design, cases, args).groupby(labels, sort=False).mean()
    rows = [
        dict(zip(labels, case, strict=True))
        | {
            "Bias": f"{own.error:+z.3f}",
            "Bootstrap": f"{own.bootstrap:.1%}",
            "Analytic": f"{own.analytic:.1%}",
        }
        for case, own in means.iterrows()
    ]
    publish("validation.md", "designs", rows, args.write)


if __name__ == "__main__":
    main()
