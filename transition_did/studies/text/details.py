"""The sentences of a study that only its report has."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from transition_did.common.checks import count, show
from transition_did.design.sample.inclusion import Dropped
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.scales import MEAN
from transition_did.results.base_results import pretest_pvalue
from transition_did.results.did_results import DiDResults
from transition_did.studies.brackets import subgroup_brackets
from transition_did.studies.rule import (
    DID,
)
from transition_did.studies.text.findings import MOST_NAMED, Findings
from transition_did.studies.text.study_text import UNITS, joined

_DROPPED: dict[str, str] = {
    Dropped.ZERO_WEIGHT: "have no weight",
    Dropped.ALWAYS_TREATED: "have no period before treatment",
    Dropped.INCOMPLETE: "lack some row or value",
    Dropped.COHORT_UNKNOWN: "have no known treatment date",
    Dropped.NEVER_TREATED: "are never treated, and are not wanted as controls",
    Dropped.OUTSIDE: "lie outside the window",
}


def details(found: Findings) -> list[str]:
    lineup = found.lineup
    # Matching on many lags has the label of matching on one, if it was refused.
    reasons = {found.labels.get(name, name): why for name, why in lineup.refusals.items()}
    refusals = [f"{label} is left out. {why}" for label, why in reasons.items()]
    said = [*_subgroups(found), *_ineligible(found), *refusals]
    return [*said, *_assumptions(found), *_room_for_trends(found), _sample(found)]


def _subgroups(found: Findings) -> list[str]:
    if not found.panel.subgroups:
        return []
    by, category = found.panel.options.by_name, found.contested
    try:
        brackets = subgroup_brackets(
            [found.lineup.fits[name] for name in found.lineup.in_bracket], found.scale
        )
    except TransitionDiDError:
        return [f"Some model in the bracket has no estimate by {by}."]
    spans = []
    for name, ends in (
        brackets.xs(category, level="category").dropna(subset="low").head(MOST_NAMED).iterrows()
    ):
        interval = found.span(category, ends.conf_low, ends.conf_high)
        spans.append(f"{found.span(category, ends.low, ends.high)} for {show(name)}")
        spans[-1] += f" (95% interval {interval})" if interval else ""
    if not spans:
        return []
    unit = UNITS[found.scale].brief
    return [f"By {by}, the effect on {found.names[category]}, in {unit}, is {joined(spans)}."]


def _ineligible(found: Findings) -> list[str]:
    name, category = found.lineup.in_bracket[0], found.contested
    record = found.lineup.fits[name].record
    if record.ineligible is None:
        return []
    placebo = (
        replace(record, shares=record.ineligible)
        .aggregate("simple", scale=found.scale)
        .params[category]
    )
    effect = f"{found.span(category, placebo, placebo)} {found.unit} for {found.names[category]}"
    return [
        "Among the ineligible, whom the treatment should not reach, "
        f"{found.named([name])} finds {effect}. That is taken out."
    ]


def _assumptions(found: Findings) -> list[str]:
    said = []
    for name in found.lineup.in_bracket:
        fit = found.lineup.fits[name]
        pvalue, verdict = pretest_pvalue(fit, found.category), "It has no pre-test here."
        if not found.lineup.has_pretests:
            verdict = "Its pre-test would reject by construction."
        elif not np.isnan(pvalue):
            verdict = f"Its pre-test {'rejects' if pvalue < 0.05 else 'does not reject'} at 5%."
        said.append(f"{found.labels[name]} assumes that {fit.record.method.assumption}. {verdict}")
    return said


def _room_for_trends(found: Findings) -> list[str]:
    fit, category = found.lineup.fits.get(DID), found.contested
    if DID not in found.lineup.in_bracket or not isinstance(fit, DiDResults) or category == MEAN:
        return []
    try:
        m = fit.trend_bounds(m=0).breakdown[category]
    except TransitionDiDError:
        return []
    if not 0 < m < np.inf:
        return []
    return [
        f"DiD's interval for {found.names[category]}, averaged over event times, would reach "
        f"zero if the gap between the arms could move in each period by {m:.2g} times its "
        "largest move before treatment."
    ]


def _sample(found: Findings) -> str:
    panel, used = found.panel, dict.fromkeys([min(found.n_used), max(found.n_used)])
    noun, steps = panel.paths.noun, list(panel.flow.items())
    treated = "treated and eligible" if panel.options.eligible else "treated"
    inside = " inside the window" if Dropped.OUTSIDE in panel.flow else ""
    given = count(panel.n_treated_in_data, f"{treated} {noun}")
    said = (
        f"The data have {given}{inside}, of which the "
        f"bracket's models use {' to '.join(f'{n:,}' for n in used)}."
    )
    drops = [
        f"{sum(was) - sum(left):,} that {_DROPPED.get(reason, f'are {reason}')}"
        for (_, was), (reason, left) in itertools.pairwise(steps)
    ]
    return (
        f"{said} Of all {sum(steps[0][1]):,} {noun}s, the study leaves out {joined(drops)}."
        if drops
        else said
    )
