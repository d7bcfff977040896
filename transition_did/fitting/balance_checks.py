"""Whether the covariates can be balanced, and on how many controls that leaves the estimate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.checks import show
from transition_did.common.notes import Notes, advice
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.design.sample.panel import Panel
from transition_did.estimators.tally.balanced_tally import BalancedTally
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.exceptions import SupportWarning, TransitionDiDError
from transition_did.fitting.diagnostics import WITH_SLOPES

FEW_CONTROLS = "few effective controls"
_FEWEST_CONTROLS = 30


def check_balance(panel: Panel, estimator: TallyEstimator, weights: Weights, notes: Notes) -> str:
    """Refuse effects that cannot be balanced, and warn of those that rest on few controls.

    Returns the range of the effective numbers of controls, for a summary.
    """
    if not isinstance(estimator.tally, BalancedTally):
        return ""
    for c, column, is_alone, apart in estimator.tally.obstacles(weights):
        contrast = estimator.contrasts[c]
        peers = "controls with the same histories" if estimator.within == "stratum" else "controls"
        remedy = "Leave it out, coarsen it, or keep the treated who resemble some controls."
        if apart == "period":
            peers = "rows of the base period"
            remedy = "It changes too much over time: leave it out, or subtract each period's mean."
        elif apart == "eligibility":
            peers, remedy = "ineligible", "It tells the eligible from the others: leave it out."
        cause = (
            f"The covariate {show(panel.column_names[column])} cannot be balanced"
            f"{'' if is_alone else ' together with those before it'} for "
            f"{panel.contrast_label(contrast)}: the treated's mean lies beyond what any weighting "
            f"of the {peers} reaches."
        )
        if contrast.is_post:
            raise TransitionDiDError(f"{cause} {remedy} {WITH_SLOPES}")
        notes.remark(f"{cause} That placebo is left out.")
    found = sorted(_effective_controls(estimator, weights))
    effective, n_treated, c = found[0]
    if effective < max(_FEWEST_CONTROLS, n_treated / 10):
        table = advice("balance()", "the balance of the covariates")
        notes.warn(
            f"Balancing leaves only {effective:.1f} effective controls for "
            f"{panel.contrast_label(estimator.contrasts[c])}, so the estimate rests on a few units "
            "and its error may be too small.",
            SupportWarning,
            remedy=f"Read {table}, and consider fewer covariates.",
            cause=FEW_CONTROLS,
        )
    return " to ".join(dict.fromkeys(f"{size:,.1f}" for size, _, _ in (found[0], found[-1])))


def implied_weights(estimator: TallyEstimator, weights: Weights) -> Iterator[tuple[int, Array]]:
    """Each treated period, and its members' weights with the controls scaled to their treated."""
    strata, factors = estimator.strata, estimator.tally.member_factors(weights)
    is_supported = np.asarray(estimator.support.any(axis=1))
    members, implied = None, np.empty(0)
    for c in np.flatnonzero([contrast.is_post for contrast in strata.contrasts]).tolist():
        if members is strata.members[c]:
            yield c, implied
            continue
        members = strata.members[c]
        weight, group = factors[c] * estimator.paths.weights[members.path, None], members.stratum
        if estimator.within == "cell":
            block = strata.blocks[0][strata.first[c] : strata.first[c + 1]]
            group = (block - block[0])[group]
        mass = sum_by(2 * group + members.treated, weight, 2 * members.n_strata)
        control, treated = mass[CONTROL::2][group], mass[TREATED::2][group]
        scale = np.where(members.treated[:, None], control > 0, ratio(treated, control, 0.0))
        supported = is_supported[strata.first[c] + members.stratum]
        implied = (weight * scale).sum(axis=1) * supported
        yield c, implied


def effective_size(weights: Array, units: Array) -> float:
    """Kish's number of units, given the paths' weights and the effective ``units`` in each."""
    return float(weights.sum() ** 2 / (weights**2 / units).sum())


def _effective_controls(
    estimator: TallyEstimator, weights: Weights
) -> list[tuple[float, int, int]]:
    """Kish's number of controls in each treated period, its treated units, and its contrast."""
    found = []
    for c, weight in implied_weights(estimator, weights):
        members = estimator.strata.members[c]
        units, of_controls = estimator.paths.units[members.path], weight * ~members.treated
        found.append((effective_size(of_controls, units), int(units[members.treated].sum()), c))
    return found
