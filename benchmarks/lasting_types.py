"""Bias and coverage under each assignment rule: python benchmarks/selection.py"""

from __future__ import annotations

from typing import Any

import pandas as pd
import runs
from assignment import FORMULA, PANELS, RULES, SIMULATIONS, World, on_real_people
from pages import markdown, publish

import transition_did as td
from transition_did.studies.lineup import Lineup

SIMULATED = "Simulated"
CASES = [(panel, rule) for panel in PANELS for rule in RULES]
CASES += [(SIMULATED, name) for name in SIMULATIONS]
MANY_LAGS, GAP, TYPES = "TI, many lags", "Lasting gap", "Lasting types"
MODELS = ("DiD", "TI", MANY_LAGS, GAP)
SELECTIONS = ("unknown", "outcomes", "groups")
N_BOOT = 99  # for lasting types, which have no analytic errors
WARNING = "Lasting types are biased"


def draw(panel: str, rule: str, number: int) -> World:
    """On real people, every second sample has a true effect."""
    rng = runs.generator(panel, rule, number)
    if panel == SIMULATED:
        return SIMULATIONS[rule](rng)
    return on_real_people(panel, rule, rng, has_effect=number % 2 == 1)


def fit_models(data: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Each model's effect on employment, and the models in each selection's bracket.

    The default study fits them all. Its sentences would take as long again, and are not made.
    """
    options = {"inference": "analytic", "n_jobs": 1, "progress": False}
    study = Lineup(td.PanelDesign.from_formula(FORMULA, data), options)
    study.fit_all("unknown", {})
    longest, *others = study.in_bracket
    fits = study.fits | {MANY_LAGS: study.fits[longest]}
    effects = pd.DataFrame({name: runs.first_effect(fits[name]) for name in MODELS}).T
    brackets = {"unknown": [MANY_LAGS, *others], "outcomes": [MANY_LAGS], "groups": [GAP, "DiD"]}
    return effects, brackets


def limits(effects: pd.DataFrame, names: list[str]) -> tuple[float, float]:
    return effects.loc[names, "conf_low"].min(), effects.loc[names, "conf_high"].max()


def without_types(panel: str, rule: str, number: int) -> runs.Rows:
    world = draw(panel, rule, number)
    (effects, brackets), truth = fit_models(world.data()), world.truth()
    found = {name: runs.scored(effect, truth) for name, effect in effects.iterrows()}
    for selection, names in brackets.items():
        found[selection] = runs.judged(*limits(effects, names), truth)
    return [{"panel": panel, "rule": rule, "method": name} | row for name, row in found.items()]


def with_types(panel: str, rule: str, number: int) -> runs.Rows:
    world = draw(panel, rule, number)
    model = td.LastingTypesATT.from_formula(FORMULA, world.data())
    fit = model.fit(N_BOOT, number, n_jobs=1, progress=False)
    row = runs.scored(runs.first_effect(fit), world.truth())
    row["warns"] = any(WARNING in note for note in fit.record.notes)
    row["covers or warns"] = row["covers"] or row["warns"]
    return [{"panel": panel, "rule": rule, "method": TYPES} | row]


def _bracket_entry(samples: pd.DataFrame) -> str:
    return f"{samples['covers'].mean():.0%}, {samples['width'].mean():.2f}"


def _in_order(samples: pd.DataFrame) -> list[tuple[str, str, dict[str, pd.DataFrame]]]:
    """By rule and then by panel, the samples of each method."""
    groups = dict(list(samples.groupby(["rule", "panel"])))
    keys = [(rule, panel) for rule in [*RULES, *SIMULATIONS] for panel in [*PANELS, SIMULATED]]
    return [(*key, dict(list(groups[key].groupby("method")))) for key in keys if key in groups]


def by_case(samples: pd.DataFrame) -> runs.Rows:
    rows = []
    for rule, panel, by in _in_order(samples):
        row = {"Rule": rule, "Panel": panel} | {m: runs.entry(by[m]) for m in (*MODELS, TYPES)}
        rows.append(row | {f"`{name}`": _bracket_entry(by[name]) for name in SELECTIONS})
    return rows


def overview(real: pd.DataFrame) -> runs.Rows:
    rows = []
    for method in (*MODELS, TYPES, *SELECTIONS):
        own = real[real["method"] == method]
        coverage = own.groupby(["rule", "panel"])["covers"].mean()
        is_bracket = method in SELECTIONS
        rows.append(
            {
                "Method": f"Study, `{method}`" if is_bracket else method,
                "Root mean squared error": ""
                if is_bracket
                else f"{own['error'].pow(2).mean() ** 0.5:.3f}",
                "Mean coverage": f"{coverage.mean():.1%}",
                "Lowest coverage": f"{coverage.min():.1%}",
                "Mean width": f"{own['width'].mean():.3f}",
            }
        )
    return rows


def warning_rates(real: pd.DataFrame) -> pd.DataFrame:
    own = real[real["method"] == TYPES].astype({"warns": float, "covers or warns": float})
    return own.groupby(["rule", "panel"])[["warns", "covers or warns"]].mean()


def warnings_table(real: pd.DataFrame) -> runs.Rows:
    text = warning_rates(real).apply(lambda row: "{:.0%}, {:.0%}".format(*row), axis=1)
    return [{"Rule": rule} | {panel: text[rule, panel] for panel in PANELS} for rule in RULES]


def _beside_target(what: str, found: pd.Series, side: str, target: float) -> dict[str, Any]:
    """``found`` has a value for each case, and the worst must meet the target."""
    misses = (target - found if side == "at least" else found - target).round(10)
    worst = misses.idxmax()
    return {
        "Measure": what,
        "Target": f"{side} {target}",
        "Measured": f"{found[worst]:.4f}",
        "Where": ", ".join(worst) if isinstance(worst, tuple) else worst,
        "Verdict": f"MISSED in {(misses > 0).sum()} of {len(found)}" if misses.max() > 0 else "met",
    }


def targets(samples: pd.DataFrame) -> runs.Rows:
    real = samples[samples["panel"] != SIMULATED]
    means = real.groupby(["method", "rule", "panel"])[["covers", "width", "error"]].mean()
    bracket, rates = means.loc["unknown"], warning_rates(real)
    average = bracket.mean().to_frame("real panels").T
    bias = means.loc[GAP, "error"].drop("earlier", level="rule").abs()
    caught = rates.loc[["recent", "dip"], "covers or warns"]
    false_alarms = rates.loc[["random", "state", "earlier"], "warns"]
    return [
        _beside_target("unknown: mean coverage", average["covers"], "at least", 0.97),
        _beside_target("unknown: lowest coverage", bracket["covers"], "at least", 0.85),
        _beside_target("unknown: mean width", average["width"], "at most", 0.13),
        _beside_target("lasting gap: bias, but for earlier", bias, "at most", 0.02),
        _beside_target("lasting types cover or warn: recent, dip", caught, "at least", 0.9),
        _beside_target("they warn: random, state, earlier", false_alarms, "at most", 0.2),
    ]


def main() -> None:
    options = runs.parser(__doc__, samples=200)
    options.add_argument("--samples-with-types", type=int, default=50)
    args, parts = options.parse_args(), []
    for sample, n in ((without_types, args.samples), (with_types, args.samples_with_types)):
        cases = [(*case, number) for number in range(n) for case in CASES]
        parts.append(runs.collect(sample, cases, args))
    samples = pd.concat(parts)
    real, simulated = (samples[(samples["panel"] == SIMULATED) == flag] for flag in (False, True))
    publish("validation.md", "overview", overview(real), args.write)
    publish("validation.md", "rules", by_case(real), args.write)
    publish("validation.md", "warning", warnings_table(real), args.write)
    publish("validation.md", "simulations", by_case(simulated), args.write)
    print(f"\ntargets\n\n{markdown(targets(samples))}")


if __name__ == "__main__":
    main()
