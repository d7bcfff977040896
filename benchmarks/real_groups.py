"""Real groups that nothing treated, and two known effects: python benchmarks/real_groups.py"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd
import runs
from assignment import FORMULA, people, read, treat
from pages import markdown, publish

import transition_did as td

COLUMNS = ("DiD", "TI", "TI, many lags", "Lasting gap", "Mixture")
JOB_CORPS = {
    "women": "female == 1",
    "Black": "black == 1",
    "Hispanic": "hisp == 1",
    "finished school": "educ >= 12",
    "parents": "has_child == 1",
    "no work last year": "worked_last_year == 0",
    "under 18": "age < 18",
}
HEALTH = {
    "women": "gender == 2",
    "not white": "race != 1",
    "least schooling": "education == 1",
    "most schooling": "education == 5",
    "oldest": "age >= age.quantile(0.75)",
}
PSID = {"oldest": "age >= age.quantile(0.7)", "most children": "kids >= kids.quantile(0.75)"}


def groups() -> Iterator[tuple[str, pd.DataFrame]]:
    """Each group's name, and a panel that calls it treated. Traits are those of the first wave."""
    sources = [  # with the periods skipped at the start, and those then shown before treatment
        ("Job Corps", read("jobcorps").query("assigned == 0"), JOB_CORPS, 3, 6),
        ("Health", read("health").groupby("id").first(), HEALTH, 0, 5),
        ("PSID", read("psid").groupby("id").first(), PSID, 0, 5),
    ]
    for panel, traits, conditions, skipped, before in sources:
        for name, condition in conditions.items():
            is_member = traits.eval(condition).to_numpy()
            yield f"{panel}, {name}", treat(people(panel)[:, skipped:], is_member, before).data()


def known_effects() -> Iterator[tuple[str, td.Study, float]]:
    nsw = read("nsw").assign(treat=lambda f: (f["sample"] == "dw_treated") & (f["year"] == 1978))
    in_1978 = nsw.query("year == 1978").groupby("sample")["employed"].mean()
    with_cps = nsw[nsw["sample"].isin(["dw_treated", "cps"])]
    study = td.study("employed ~ treat | id + year", with_cps)
    yield "NSW trainees, CPS controls", study, in_1978["dw_treated"] - in_1978["dw_control"]
    study = td.study("lfs ~ treat | id + month", td.datasets.load_labor_force(), cluster="state")
    yield "Simulated demo panel", study, td.datasets.true_att("labor_force")["employed"]


def compared(study: td.Study, truth: float) -> dict[str, tuple[str, bool]]:
    """For each model and the bracket, what to show, and whether its interval holds the truth."""
    fits, found = study.fits | {"TI, many lags": study.fits[study.in_bracket[0]]}, {}
    for name in COLUMNS:
        effect = runs.first_effect(fits[name])
        found[name] = f"{effect.estimate:+.3f}", runs.scored(effect, truth)["covers"]
    low, high = study.bracket().iloc[0][["conf_low", "conf_high"]]
    return found | {"Study's interval": (f"{low:+.3f} to {high:+.3f}", low <= truth <= high)}


def marked(found: dict[str, tuple[str, bool]]) -> dict[str, Any]:
    return {name: text if covers else f"**{text}**" for name, (text, covers) in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    args = parser.parse_args()
    warnings.simplefilter("ignore", td.TransitionDiDWarning)
    found = {name: compared(td.study(FORMULA, data, n_boot=199), 0) for name, data in groups()}
    holds = pd.DataFrame(found).map(lambda cell: cell[1]).sum(axis=1)
    print(markdown([{"Group": name} | marked(cells) for name, cells in found.items()]))
    publish("validation.md", "groups", [holds.to_dict()], args.write)
    rows = [
        {"Panel": name, "Effect": f"{truth:+.3f}"} | marked(compared(study, truth))
        for name, study, truth in known_effects()
    ]
    publish("validation.md", "known", rows, args.write)


if __name__ == "__main__":
    main()
