"""Estimates and errors on simulated panels: python tests/released/fits.py > file.json

Run on a released commit, this writes the numbers that later versions are held to.
"""

import json
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from panels import TYPED, design_of, fit, random_panel

MODELS = ("did", "logit", "codid", "ti", "mixture", "lasting", "gap")
DESIGNS = {
    "plain": lambda: design_of(random_panel(1, 900)),
    "clustered": lambda: design_of(random_panel(2, 900, cohorts=(3, 5)), cluster="c", weights="w"),
    "not yet": lambda: design_of(
        random_panel(3, 900, 7, cohorts=(4, 6)), control_group="not_yet_treated", anticipation=1
    ),
    "gaps": lambda: design_of(
        random_panel(4, 900, holes=0.1), "y ~ cohort(g) + z | id + t", missing="available"
    ),
    "balanced": lambda: design_of(
        random_panel(5, 900, cohorts=(4, 5)), "y ~ d + w + x | id + t", adjust="balance"
    ),
    "jackknife": lambda: design_of(random_panel(6, 900), "y ~ d + x | id + t", cluster="c"),
    "analytic": lambda: design_of(random_panel(7, 900, cohorts=(4, 5)), "y ~ d + x | id + t"),
    "triple": lambda: design_of(with_extras(8), eligible="e", cluster="c"),
    "sections": lambda: design_of(
        with_extras(9), "y ~ cohort(g) + age + x | t", panel=False, cluster="c", weights="w"
    ),
}
LEFT_OUT = {
    "gaps": TYPED,
    "analytic": TYPED,
    "triple": (*TYPED, "gap"),
    "sections": (*TYPED, "gap", "ti"),
}
CASES = [(d, m) for d in DESIGNS for m in MODELS if m not in LEFT_OUT.get(d, ())]


def with_extras(seed):
    data = random_panel(seed, 1500, cohorts=(3, 5))
    return data.assign(e=data["id"] % 2, age=data["id"] * 7 % 41 + data["g"] + 0.5)


def numbers(design, model):
    inference = design if design in ("jackknife", "analytic") else "bootstrap"
    results = fit(model, DESIGNS[design](), 19, inference=inference)
    shown = {
        "params": results,
        "event study": results.event_study(),
        "pretest": results.pretest().estimates,
    }
    is_plain_panel = design not in ("triple", "sections")
    if is_plain_panel:
        shown["bias"] = results.bias_decomposition()
    if is_plain_panel and model in ("ti", "mixture"):
        shown["flows"] = results.flows()
    if model == "mixture":
        shown["by type"] = results.by_type()
    # Sums of squares stand for whole tables, to keep the file short.
    return {
        name: [float((part.params**2).sum()), float((part.bse**2).sum())]
        for name, part in shown.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = (f'"{design}, {model}": {json.dumps(numbers(design, model))}' for design, model in CASES)
    print("{\n" + ",\n".join(rows) + "\n}")
