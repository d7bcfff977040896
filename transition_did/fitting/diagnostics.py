"""Warnings about a fit: missing support, balance out of reach, undefined or impossible shares."""

from __future__ import annotations

import numpy as np
from scipy import special

from transition_did.common.arrays import Array, ratio, sum_by, whiten
from transition_did.common.checks import count, show
from transition_did.common.notes import Notes
from transition_did.common.weights import Weights
from transition_did.design.record import Panel
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.strata import CONTROL, TREATED
from transition_did.estimators.trends import ParallelTrends
from transition_did.exceptions import EstimationWarning, SupportWarning, TransitionDiDError

_THIN_SHARE = 0.01
_FEW_CONTROLS = 30
_TYPES_EXPLAINED = 0.01  # of the posterior's variance
_BY_CHANCE = 0.001  # the level at which unrelated covariates would explain as much


def check_support(panel: Panel, estimator: Estimator, strict: bool, notes: Notes) -> None:
    """Report treated units, and whole contrasts, that have nobody to be compared with."""
    by_history = estimator.within == "stratum"
    remedy = "Use fewer or coarser covariates" if panel.has_cells else "Add control units"
    if not panel.paths.is_panel or panel.paths.eligible is not None:
        remedy = "Each needs rows of all its samples, now and in the base period"
        remedy += "; use fewer or coarser covariates" * panel.has_cells
    remedy += ", or use fewer lags or categories." if by_history else "."
    kept = set(estimator.contrasts)
    if lost := [c for c in estimator.wanted if c.is_post and c not in kept]:
        cause = (
            f"No treated unit has a comparable control in {count(len(lost), 'cohort-period')}, "
            f"first {panel.contrast_label(lost[0])}."
        )
        if strict or not any(c.is_post for c in kept):
            raise TransitionDiDError(f"{cause} {remedy}")
        notes.warn(
            f"{cause} These are left out of every average. {remedy}", SupportWarning, "left out"
        )
    strata = estimator.strata
    has_treated = estimator.tally.sample_counts[:, TREATED].sum(axis=(1, 2, 3)) > 0
    has_treated &= strata.is_now & strata.is_eligible
    alone = has_treated & ~estimator.has_controls
    in_effects = (alone & strata.is_post).any()
    if (chosen := alone & strata.is_post if in_effects else alone).any():
        cause = (
            f"No control has the same {'history' if by_history else 'covariates'} as "
            f"{_name_treated(panel, estimator, chosen)}."
        )
        if not estimator.paths.is_panel or estimator.paths.eligible is not None:
            cause = (
                f"A sample to compare with is empty for {_name_treated(panel, estimator, chosen)}."
            )
        if strict and in_effects:
            raise TransitionDiDError(f"{cause} {remedy} Or pass support='trim' to leave them out.")
        where = "effects" if in_effects else "pre-period placebos"
        message = f"{cause} They are left out of the {where} concerned. {remedy}"
        notes.warn(message, SupportWarning)
    if isinstance(estimator, ParallelTrends):
        _note_unusable_cells(panel, estimator, has_treated, notes)
    if estimator.paths.is_panel:
        _note_unseen(panel, estimator, notes)


def _name_treated(panel: Panel, estimator: Estimator, chosen: Array) -> str:
    """Count the treated units of some strata, and name the first stratum."""
    strata, first = estimator.strata, int(np.argmax(chosen))
    n_units = int(estimator.paths.units[strata.treated_in(chosen)].sum())
    history = panel.history_label(strata.history(first)) if estimator.within == "stratum" else ""
    example = "; ".join(filter(None, [history, panel.cell_label(strata.cell[first])]))
    contrast = panel.contrast_label(strata.contrasts[strata.contrast[first]])
    return f"{count(n_units, 'treated unit')}, first {show(example)} for {contrast}"


def _note_unusable_cells(
    panel: Panel, estimator: ParallelTrends, has_treated: Array, notes: Notes
) -> None:
    strata, rows = estimator.strata, list(panel.reported.values())
    others_remain = estimator.defined[strata.contrast]
    lacking = (~estimator.usable & others_remain)[:, rows].any(axis=1)
    chosen = lacking & has_treated & estimator.has_controls
    chosen = chosen & strata.is_post if (chosen & strata.is_post).any() else chosen
    if chosen.any():
        notes.warn(
            "A share of 0 or 1 leaves no counterfactual for the cells of "
            f"{_name_treated(panel, estimator, chosen)}. They are left out of the effects "
            "concerned. Use fewer or coarser covariates, or adjust='balance'.",
            SupportWarning,
        )


def _note_unseen(panel: Panel, estimator: Estimator, notes: Notes) -> None:
    strata, paths = estimator.strata, estimator.paths
    in_cohorts = np.isin(paths.cohort, list({c.cohort for c in strata.contrasts}))
    unseen = in_cohorts & ~strata.treated_in(strata.is_post)
    if unseen.any():
        notes.warn(
            f"{count(int(paths.units[unseen].sum()), 'treated unit')} of "
            f"{int(paths.units[in_cohorts].sum()):,} enter no effect, which takes rows both in the "
            "periods that end in the base period and after treatment, and a weight and covariates "
            "in the base period. They carry no weight in the averages, and are not counted as used."
        )


def check_balance(panel: Panel, estimator: Estimator, weights: Weights, notes: Notes) -> None:
    """Refuse effects that cannot be balanced, and warn of those that rest on few controls."""
    if not estimator.paths.balances_covariates:
        return
    for c, column, is_alone in estimator.tally.obstacles(weights):
        contrast = estimator.contrasts[c]
        peers = "controls with the same histories" if estimator.within == "stratum" else "controls"
        cause = (
            f"The covariate {show(panel.column_names[column])} cannot be balanced"
            f"{'' if is_alone else ' together with those before it'} for "
            f"{panel.contrast_label(contrast)}: the treated's mean lies beyond what any weighting "
            f"of the {peers} reaches."
        )
        if contrast.is_post:
            raise TransitionDiDError(
                f"{cause} Leave it out, coarsen it, or keep the treated who resemble some controls."
            )
        notes.warn(f"{cause} That placebo is left out.", SupportWarning)
    effective, n_treated, c = min(_effective_controls(estimator, weights))
    if effective < max(_FEW_CONTROLS, n_treated / 10):
        notes.warn(
            f"Balancing leaves only {effective:.1f} effective controls for "
            f"{panel.contrast_label(estimator.contrasts[c])}, so the estimate rests on a few units "
            "and its error may be too small. Read balance(), and consider fewer covariates.",
            SupportWarning,
            topic="few controls",
        )


def implied_weights(estimator: Estimator, weights: Weights) -> dict[int, Array]:
    """For each treated period, its members' weights with the controls scaled to their treated."""
    strata, factors = estimator.strata, estimator.tally.member_factors(weights)
    implied: dict[int, Array] = {}
    for c in np.flatnonzero([contrast.is_post for contrast in strata.contrasts]).tolist():
        members = strata.members[c]
        if c - 1 in implied and members is strata.members[c - 1]:
            implied[c] = implied[c - 1]
            continue
        weight, group = factors[c] * estimator.paths.weights[members.path, None], members.stratum
        if estimator.within == "cell":
            group = np.unique(strata.blocks[0][strata.first[c] + group], return_inverse=True)[1]
        mass = sum_by(2 * group + members.treated, weight, 2 * members.n_strata)
        control, treated = mass[CONTROL::2][group], mass[TREATED::2][group]
        scale = np.where(members.treated[:, None], control > 0, ratio(treated, control, 0.0))
        supported = estimator.supported[strata.first[c] + members.stratum]
        implied[c] = (weight * scale).sum(axis=1) * supported
    return implied


def effective_size(weights: Array, units: Array) -> float:
    """Kish's number of units, where each path's weight is shared equally by its ``units``."""
    return float(weights.sum() ** 2 / (weights**2 / units).sum())


def _effective_controls(estimator: Estimator, weights: Weights) -> list[tuple[float, int, int]]:
    """Kish's number of controls in each treated period, its treated units, and its contrast."""
    found = []
    for c, weight in implied_weights(estimator, weights).items():
        members = estimator.strata.members[c]
        units, own = estimator.paths.units[members.path], weight * ~members.treated
        found.append((effective_size(own, units), int(units[members.treated].sum()), c))
    return found


def effective_range(estimator: Estimator, weights: Weights) -> str:
    if not estimator.paths.balances_covariates:
        return ""
    sizes = [f"{size:,.1f}" for size, _, _ in sorted(_effective_controls(estimator, weights))]
    return " to ".join(dict.fromkeys([sizes[0], sizes[-1]]))


def check_type_support(estimator: Estimator, posterior: Array, notes: Notes) -> None:
    paths, post, tally = estimator.paths, estimator.strata.is_post, estimator.tally
    controls = tally.plain(paths.units[:, None] * posterior)[post, CONTROL].sum(axis=1)
    treated = tally.plain(paths.weights[:, None] * posterior)[post, TREATED].sum(axis=1)
    share = treated[controls < 1].sum() / treated.sum()
    if share > _THIN_SHARE:
        notes.warn(
            f"{share:.1%} of the treated have a type and history with less than one effective "
            "control, so their counterfactual rests on very little. See overlap(), and consider "
            "fewer types or lags.",
            SupportWarning,
        )


def check_balanced_types(estimator: Estimator, posterior: Array, notes: Notes) -> None:
    """The posterior ignores balanced covariates, so tilting on one that predicts it mixes types."""
    paths, strata = estimator.paths, estimator.strata
    if not paths.balances_covariates:
        return
    first = next(c for c, contrast in enumerate(strata.contrasts) if contrast.is_post)
    controls = strata.members[first].path[~strata.members[first].treated]
    columns = paths.at_base[strata.contrasts[first].cohort].columns
    assert columns is not None
    weights, covariates = paths.weights[controls], whiten(columns[controls])
    explained = _share_explained(posterior[controls], covariates, weights)
    n_effective = effective_size(weights, paths.units[controls])
    by_chance = special.chdtri(max(covariates.shape[1], 1), _BY_CHANCE) / n_effective
    if explained > max(_TYPES_EXPLAINED, by_chance):
        notes.warn(
            f"The balanced covariates explain {explained:.0%} of the variance in the controls' "
            "type probabilities, but the types are fitted without them. Balancing within such "
            "types can bias the effect, and the interval does not allow for it. Compare a fit with "
            "a few coarse covariates and adjust='cells', which the types' likelihood reads.",
            EstimationWarning,
        )


def _share_explained(values: Array, columns: Array, weights: Array) -> float:
    """The weighted R-squared of all of ``values`` together, on ``columns`` and a constant."""
    root = np.sqrt(weights)[:, None]
    target = root * (values - np.average(values, axis=0, weights=weights))
    regressors = root * (columns - weights @ columns / weights.sum())
    fitted = regressors @ np.linalg.lstsq(regressors, target, rcond=None)[0]
    return float(ratio((fitted**2).sum(), (target**2).sum(), 0.0))


def check_shares(panel: Panel, estimator: Estimator, shares: Shares, notes: Notes) -> None:
    """Name counterfactual shares that are undefined, or that no probability can take."""
    names, rows = list(panel.reported), list(panel.reported.values())
    shown = shares.counterfactual[:, rows, 0]

    def name(c: int, k: int) -> str:
        return f"{show(names[k])} for {panel.contrast_label(estimator.contrasts[c])}"

    if isinstance(estimator, ParallelTrends):
        if len(undefined := np.argwhere(np.isnan(shown))):
            examples = "; ".join(name(*at) for at in undefined[:3]) + "; ..." * (len(undefined) > 3)
            notes.warn(
                f"Shares at or near 0 or 1 leave {count(len(undefined), 'counterfactual')} "
                f"undefined: {examples}. These are NaN, and the averages leave them out. Merge "
                "rare categories, cohorts or cells.",
                EstimationWarning,
            )
        if len(forced := np.argwhere(estimator.forced()[:, rows])):
            notes.warn(
                f"The controls' share is 0 or 1 in the base period but not later, which forces "
                f"{count(len(forced), 'counterfactual')} to the limit 0 or 1, first "
                f"{name(*forced[0])}. This can dominate an average: merge rare categories.",
                EstimationWarning,
                topic="forced",
            )
    is_post = np.array([[contrast.is_post] for contrast in estimator.contrasts])
    excess = np.where(is_post, np.nan_to_num(np.abs(shown - 0.5) - 0.5), 0.0)
    if n_outside := int((excess > 1e-12).sum()):
        c, k = np.unravel_index(np.argmax(excess), excess.shape)
        notes.warn(
            f"The counterfactual share lies outside [0, 1] in {count(n_outside, 'case')}, at worst "
            f"{shown[c, k]:.4f} ({name(int(c), int(k))}). It is reported as it is, but no "
            "probability can follow this trend: compare the other models.",
            EstimationWarning,
            topic="impossible",
        )
