"""Warnings about a fit: missing support, few events, and undefined or impossible shares."""

from __future__ import annotations

import numpy as np

from transition_did.common.arrays import Array, distinct_rows, ratio
from transition_did.common.checks import count, listing, show
from transition_did.common.notes import IMPOSSIBLE, NEVER_LEFT, NO_ESTIMATE, Notes, Weight, advice
from transition_did.common.weights import TREATED
from transition_did.design.sample.inclusion import MOST_LOST
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.regression.imputation import Imputation
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.exceptions import (
    EstimationWarning,
    InferenceWarning,
    SupportWarning,
    TransitionDiDError,
)
from transition_did.fitting import averages

WITH_SLOPES = "With adjust='regression', TWFEDiD, NonlinearDiD and CoDiD need no such overlap."
_AT_A_BOUND = "shares at 0 or 1"
_SOME_DROPOUT = 0.02  # of the units
FEW_EVENTS = 10  # in an arm and period; benchmarks/thresholds.py measures the coverage around it


def check_support(
    panel: Panel, estimator: TallyEstimator, treated_used: Array, strict: bool, notes: Notes
) -> None:
    """Report treated units, and whole contrasts, that have nobody to be compared with."""
    strata, has_controls = estimator.strata, estimator.has_controls(estimator.tally)
    has_treated = estimator.tally.has_treated & strata.is_now & strata.is_eligible
    _check_contrasts(panel, estimator, strict, notes)
    _check_strata(panel, estimator, has_treated & ~has_controls, strict, notes)
    _note_unusable_cells(panel, estimator, has_treated & has_controls, notes)
    _note_unseen(estimator, treated_used, notes)
    _note_pooled_controls(panel, estimator, notes)


def _remedy(panel: Panel, estimator: TallyEstimator, contrast: Contrast) -> str:
    """What would give this contrast its controls."""
    for arm, is_seen in zip(
        ("control", "treated"), panel.paths.arms_seen_twice(contrast), strict=True
    ):
        if not is_seen:
            return (
                f"No {arm} unit or place is seen both in the base period, "
                f"{show(panel.periods[contrast.base])}, and then. {panel.paths.without_overlap}"
            )
    if culprit := _separating_covariate(panel):
        return f"{culprit} {WITH_SLOPES}"
    covariates = f"fewer or coarser covariates than {listing(panel.names.covariates)}"
    if panel.paths.samples_per_arm > 1:
        remedy = "Each needs rows of all its samples, now and in the base period"
        if panel.has_cells:
            remedy += f"; use {covariates}"
    else:
        remedy = f"Use {covariates}" if panel.has_cells else "Add control units"
    if estimator.within == "stratum":
        remedy += ", or use fewer lags or categories"
    return f"{remedy}. {WITH_SLOPES}" if panel.has_cells else f"{remedy}."


def _separating_covariate(panel: Panel) -> str:
    """Name a covariate whose cells never hold both sides of a comparison."""
    if not panel.has_cells:
        return ""
    paths, rows = panel.paths, panel.paths.rows
    sides = {"the treated and the controls": rows.repeat(paths.cohort)}
    sides["the eligible and the ineligible"] = rows.repeat(paths.is_eligible)
    if rows.lengths.max() == 1:
        sides["different periods"] = rows.period
    cells, cell = np.unique(paths.cell_by_row, return_inverse=True)
    by_covariate = zip(*(panel.cell_levels[number] for number in cells), strict=False)
    for name, levels in zip(panel.cell_names, by_covariate, strict=False):
        level = np.unique(levels, return_inverse=True)[1][cell]
        for who, side in sides.items():
            if np.ptp(side * 1) and len(distinct_rows([level, side])[1]) == level.max() + 1:
                return (
                    f"No value of the covariate {show(name)} is shared by {who}. Leave it out: "
                    "the comparison already allows for fixed differences between them."
                )
    return ""


def _check_contrasts(panel: Panel, estimator: TallyEstimator, strict: bool, notes: Notes) -> None:
    paths, kept = panel.paths, set(estimator.contrasts)
    has_effects = any(c.is_post for c in kept)
    lost = [c for c in estimator.wanted if c.is_post and c not in kept]
    if paths.is_censored and has_effects:  # Once its spells have ended, a cohort has none to lose.
        lost = [c for c in lost if (paths.last_period[paths.cohort == c.cohort] >= c.period).any()]
    if not lost:
        return
    where = f"{count(len(lost), 'cohort-period')}, first {panel.contrast_label(lost[0])}"
    cause = f"No treated unit has a comparable control in {where}."
    remedy = _remedy(panel, estimator, lost[0])
    if strict or not has_effects:
        raise TransitionDiDError(f"{cause} {remedy}")
    left_out = f"{cause} These are left out of every average."
    notes.warn(left_out, SupportWarning, remedy=remedy, cause=NO_ESTIMATE)


def _check_strata(
    panel: Panel, estimator: TallyEstimator, alone: Array, strict: bool, notes: Notes
) -> None:
    """``alone`` marks the strata that have treated units, and no controls."""
    if not alone.any():
        return
    in_effects = alone & estimator.strata.is_post
    who = _name_treated(panel, estimator, in_effects if in_effects.any() else alone)
    if panel.paths.samples_per_arm > 1:
        cause = f"A sample to compare with is empty for {who}."
    elif estimator.within == "stratum":
        cause = f"No control has the same history as {who}."
    else:
        cause = f"No control has the same covariates as {who}."
    first = int(np.argmax(in_effects if in_effects.any() else alone))
    remedy = _remedy(panel, estimator, estimator.contrasts[estimator.strata.contrast[first]])
    if strict and in_effects.any():
        raise TransitionDiDError(f"{cause} {remedy} Or pass support='trim' to leave them out.")
    if not in_effects.any():
        notes.remark(f"{cause} They are left out of the pre-period placebos concerned.")
        return
    notes.warn(
        f"{cause} They are left out of the effects concerned.",
        SupportWarning,
        remedy=remedy,
        cause=NO_ESTIMATE,
        weight=_weight_of_loss(estimator, in_effects),
    )


def _weight_of_loss(estimator: TallyEstimator, lost: Array) -> Weight:
    """By the share of the treated rows that lie in the ``lost`` strata."""
    treated = estimator.tally.sample_counts[:, TREATED].sum(axis=(1, 2, 3))
    is_much = treated[lost].sum() > MOST_LOST * treated[estimator.strata.is_post].sum()
    return Weight.LIMIT if is_much else Weight.LESSER


def _name_treated(panel: Panel, estimator: TallyEstimator, chosen: Array) -> str:
    """Count the treated units of some strata, and name the first stratum."""
    strata, first = estimator.strata, int(np.argmax(chosen))
    n_units = int(estimator.paths.units[strata.treated_in(chosen)].sum())
    history = panel.history_label(strata.history(first)) if estimator.within == "stratum" else ""
    example = "; ".join(filter(None, [history, panel.cell_label(strata.cell[first])]))
    contrast = panel.contrast_label(strata.contrasts[strata.contrast[first]])
    return f"{count(n_units, 'treated unit')}, first {show(example)} for {contrast}"


def _note_unusable_cells(
    panel: Panel, estimator: TallyEstimator, matched: Array, notes: Notes
) -> None:
    """``matched`` marks the strata that have both treated units and controls."""
    strata, rows = estimator.strata, list(panel.reported.values())
    support = np.broadcast_to(estimator.support, (len(strata), len(panel.categories)))[:, rows]
    others_remain = strata.by_contrast(support)[strata.contrast] > 0
    chosen = matched & (others_remain & ~support).any(axis=1)
    chosen = chosen & strata.is_post if (chosen & strata.is_post).any() else chosen
    if chosen.any():
        notes.warn(
            "A share of 0 or 1 leaves no counterfactual for the cells of "
            f"{_name_treated(panel, estimator, chosen)}. They are left out of the effects "
            "concerned.",
            SupportWarning,
            remedy="Use fewer or coarser covariates, adjust='balance' or adjust='regression'.",
            cause=NO_ESTIMATE,
        )


def _note_unseen(estimator: TallyEstimator, treated_used: Array, notes: Notes) -> None:
    strata, paths = estimator.strata, estimator.paths
    in_cohorts = np.isin(paths.cohort, list({c.cohort for c in strata.contrasts}))
    in_cohorts &= paths.is_eligible
    is_seen = strata.treated_in(strata.is_post) | treated_used
    unseen = in_cohorts & ~paths.cohort_members(is_seen)
    n_unseen, n_treated = int(paths.units @ unseen), int(paths.units @ in_cohorts)
    said = (
        f"{count(n_unseen, 'treated unit')} of {n_treated:,} enter no effect. That takes a row "
        "after treatment, and those that the model reads before it, with any weight and covariates."
    )
    if n_unseen > MOST_LOST * n_treated:
        notes.warn(said, SupportWarning, cause=NO_ESTIMATE)
    elif n_unseen:
        notes.remark(said)


def _note_pooled_controls(panel: Panel, estimator: TallyEstimator, notes: Notes) -> None:
    if panel.paths.eligible_by and any(len(c.controls) > 1 for c in estimator.contrasts):
        notes.warn(
            "These triple differences take several cohorts as controls together. That is biased if "
            "the cohorts have trends of their own and differ in their share of eligible units.",
            remedy="Compare control_group='never_treated'.",
            cause="several cohorts as controls of a triple difference",
        )


def check_shares(panel: Panel, estimator: Estimator, shares: Shares, notes: Notes) -> None:
    """Name counterfactual shares that are undefined, or that no probability can take."""
    names, rows = list(panel.reported), list(panel.reported.values())
    shown = shares.counterfactual[:, rows, 0]

    def name(c: int, k: int) -> str:
        return f"{show(names[k])} for {panel.contrast_label(estimator.contrasts[c])}"

    tallied = estimator.tallied
    is_matching = tallied is not None and tallied.within == "stratum"
    has_warned = is_matching or isinstance(estimator, Imputation)
    if not has_warned and len(undefined := np.argwhere(np.isnan(shown))):
        examples = "; ".join(name(*at) for at in undefined[:3]) + "; ..." * (len(undefined) > 3)
        notes.warn(
            f"Shares at or near 0 or 1 leave {count(len(undefined), 'counterfactual')} "
            f"undefined: {examples}. These are NaN, and the averages leave them out.",
            EstimationWarning,
            remedy="Merge rare categories, cohorts or cells.",
            cause=_AT_A_BOUND,
        )
    if tallied is not None and len(forced := np.argwhere(tallied.forced()[:, rows])):
        notes.warn(
            f"The controls' share is 0 or 1 in the base period but not later, which forces "
            f"{count(len(forced), 'counterfactual')} to the limit 0 or 1, first "
            f"{name(*forced[0])}. This can dominate an average.",
            EstimationWarning,
            remedy="Merge rare categories.",
            cause=_AT_A_BOUND,
        )
    if outside := impossible_shares(shown, estimator.contrasts):
        n_outside, (c, k) = len(outside), outside[0]
        notes.warn(
            f"The counterfactual share lies outside [0, 1] in {count(n_outside, 'case')}, at worst "
            f"{shown[c, k]:.2%} ({name(c, k)}). No probability can follow this trend.",
            EstimationWarning,
            remedy="Compare the other models.",
            cause=IMPOSSIBLE,
        )


def impossible_shares(shares: Array, contrasts: list[Contrast]) -> list[tuple[int, int]]:
    """Where shares (contrasts, categories) leave [0, 1] after treatment, the worst first."""
    is_post = np.array([[contrast.is_post] for contrast in contrasts])
    excess = np.where(is_post, np.nan_to_num(np.abs(shares - 0.5) - 0.5), 0.0)
    places = [(c, k) for c, k in np.argwhere(excess > 1e-12).tolist()]
    return sorted(places, key=lambda place: -excess[place])


def check_one_way(panel: Panel, notes: Notes) -> None:
    """For the models that are not made for an outcome that happens once."""
    _check_dropout(panel, notes)
    moves = panel.moves
    event = f"{show(panel.categories[moves.event])} in {show(panel.names.outcome)}"
    hazard_model = advice("HazardDiD", "--models hazard")
    if moves.treated_had_to_survive:
        notes.warn(
            f"{event} is never left, and no treated unit enters it before treatment: they probably "
            "had to survive to be treated. Every pre-test then rejects by construction, parallel "
            "trends cannot hold, and matching is right only if the arms' hazards would be equal.",
            EstimationWarning,
            cause="treated who had to survive",
        )
        return
    if not (moves.is_never_left or moves.nearly_happens_once):
        return
    remedy = f"Compare {hazard_model}, which needs two periods before treatment."
    if not moves.is_binary:
        remedy = f"Compare {hazard_model}, on whether a unit is in it."
        if panel.exits.others:
            remedy = f"Compare {hazard_model}. {panel.exits.how_to_censor()}"
    elif moves.n_returns:
        remedy = f"Take each unit's first event as the outcome, and compare {hazard_model}."
    notes.warn(
        f"{event} is {'hardly ever' if moves.n_returns else 'never'} left. If the arms' hazards "
        "differ, neither parallel trends nor matching on past outcomes can hold.",
        EstimationWarning,
        remedy=remedy,
        cause=NEVER_LEFT,
    )


def _check_dropout(panel: Panel, notes: Notes) -> None:
    """Those who were absorbed are carried on, so whoever drops out had not been."""
    paths = panel.paths
    if not panel.options.absorbing:
        return
    last_needed = np.zeros(paths.n_periods + 1, dtype=int)
    for contrast in panel.contrasts:
        cohorts = [contrast.cohort, *contrast.controls]
        last_needed[cohorts] = np.maximum(last_needed[cohorts], contrast.period)
    n_gone = int(paths.units @ (paths.last_period < last_needed[paths.cohort]))
    if n_gone >= _SOME_DROPOUT * paths.units.sum():
        notes.refuse(
            panel.names.outcome,
            f"{count(n_gone, 'unit')} drop out early, while absorbing= keeps those who had the "
            "event. So the later shares overstate it, even if dropping out is random.",
            f"{advice('HazardDiD', '--models hazard')} allows for that.",
        )


def with_two_periods(panel: Panel, needing: str, notes: Notes) -> list[Contrast]:
    """The contrasts with two periods before treatment. ``needing`` is what needs them."""
    if early := sorted({c.cohort for c in panel.contrasts if c.n_before == 1}):
        notes.warn(
            f"Cohort {listing(panel.periods[g] for g in early)} has only one period before "
            f"treatment, and {needing} needs two. It is left out of every average.",
            SupportWarning,
            cause=NO_ESTIMATE,
        )
    return [contrast for contrast in panel.contrasts if contrast.n_before > 1]


def check_events(panel: Panel, estimator: Estimator, shares: Shares, notes: Notes) -> None:
    """Warn of the category that an arm is expected to hold, or to lack, fewest units of."""
    paths, contrasts = estimator.paths, estimator.contrasts
    overall = averages.aggregate(contrasts, "simple", ())
    both = np.nan_to_num(shares.observed + np.clip(shares.counterfactual, 0, 1)) / 2
    is_control = np.isin(paths.cohort, list({h for c in contrasts for h in c.controls}))
    is_control &= paths.is_eligible
    in_controls = np.bincount(
        paths.states, paths.rows.repeat(paths.weights * is_control), paths.n_categories
    )
    arms = {
        "treated": (
            paths.cohort_members(estimator.treated_used),
            overall.apply(both, shares.sizes)[:, 0, 0],
        ),
        "controls": (is_control, ratio(in_controls, in_controls.sum())),
    }
    found = []
    for arm, (member, share) in arms.items():
        weight = paths.weights * member
        if not weight.any():  # No effect can be estimated, which has its own warning.
            return
        units = weight.sum() ** 2 / (panel.sample.squared_weights @ member)
        in_a_period = units * np.average(paths.rows.lengths, weights=weight) / paths.n_periods
        for name, k in panel.reported.items():
            if 0 < share[k] < 1:
                side = "in" if share[k] < 0.5 else "outside"
                found.append((in_a_period * min(share[k], 1 - share[k]), arm, side, name))
    if found and min(found)[0] < FEW_EVENTS:
        n_events, arm, side, name = min(found)
        notes.warn(
            f"Only about {n_events:.1f} of the {arm} are expected {side} {show(name)} in a period, "
            "so its intervals may be too short.",
            InferenceWarning,
            remedy="Merge it with another category, use longer periods, or add units.",
            cause="few events",
        )
