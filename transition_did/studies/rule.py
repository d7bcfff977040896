"""Which models make a study's bracket."""

from __future__ import annotations

from typing import Literal, NamedTuple

from transition_did.design.sample.panel import Panel

Selection = Literal["unknown", "outcomes", "groups"]

DID, LOGIT, CODID, HAZARD = "DiD", "Logit", "CoDiD", "Hazard DiD"
TI, MANY_LAGS, GAP, MIXTURE = "TI", "TI, many lags", "Lasting gap", "Mixture"
POOLED, FROM_LAST = "DiD, pooled", "DiD, last period"  # beside the bracket, without a panel
REJECTED = 0.01  # the p-value at which a pre-test takes its model out of the bracket

# For each case, the models in the bracket, and the field of `Checks` on which each depends.
RULE = {
    "outcomes": {MANY_LAGS: "always"},
    "groups": {MIXTURE: "always", DID: "always", GAP: "gap_holds"},
    "unknown": {MANY_LAGS: "always", GAP: "gap_holds", MIXTURE: "gap_fails", DID: "did_is_steady"},
    "happens once": {HAZARD: "always", TI: "always"},
    "happens once, by outcomes": {TI: "always"},
    "survivors": {TI: "always"},
    "one period": {TI: "always", DID: "always"},
    "no panel": {DID: "always", LOGIT: "always", CODID: "always"},
}


class Checks(NamedTuple):
    """What the periods before treatment say of the models."""

    gap_fails: bool  # It implies an impossible share, or its pre-test rejects.
    did_is_steady: bool  # Its pre-test does not reject.
    always: bool = True

    @property
    def gap_holds(self) -> bool:
        return not self.gap_fails


def case_of(panel: Panel, selection: Selection) -> str:
    if not panel.paths.is_panel:
        return "no panel"
    if panel.most_periods_before == 1:
        return "outcomes" if selection == "outcomes" else "one period"
    if panel.moves.happens_once:
        if panel.moves.treated_had_to_survive:
            return "survivors"
        return "happens once, by outcomes" if selection == "outcomes" else "happens once"
    return selection


def bracket_of(case: str, checks: Checks, has_mixture: bool) -> list[str]:
    """Without a mixture, DiD takes its place."""
    models = [model for model, check in RULE[case].items() if getattr(checks, check)]
    models = [DID if model == MIXTURE and not has_mixture else model for model in models]
    return list(dict.fromkeys(models))
