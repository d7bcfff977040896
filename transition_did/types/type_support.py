"""Whether the types have enough controls, and enough periods before treatment for errors by type.

benchmarks/cohorts.py measures the tests by type on both sides of the second threshold.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from transition_did.common.arrays import Array, ratio, whiten
from transition_did.common.notes import Note, Notes, Weight, advice
from transition_did.common.weights import CONTROL, TREATED
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.exceptions import EstimationWarning, SupportWarning
from transition_did.fitting.balance_checks import FEW_CONTROLS, effective_size
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.replay import Fit
from transition_did.types.type_search import ChainSearch
from transition_did.types.typed_fit import TypedFit

SHORT_PAST = 5  # periods before treatment
_MANY_ROWS = 0.2  # of the treated ones
_THIN_SHARE = 0.01
_TYPES_EXPLAINED = 0.01  # of the posterior's variance
_BY_CHANCE = 0.001  # the level at which unrelated covariates would explain as much


def share_with_a_short_past(fit: TypedFit) -> float:
    """Of the treated rows, those of units that were seen for few periods before treatment."""
    search = fit.search
    if not isinstance(search, ChainSearch):
        return 0.0
    sequences = search.sequences
    is_treated = np.arange(sequences.n_periods) >= sequences.cohort[:, None]
    n_rows = (is_treated & (sequences.outcomes >= 0)).sum(axis=1)
    rows = sequences.pool(1.0 * fit.panel.paths.units) * n_rows
    is_short = sequences.untreated_periods(search.anticipation) < SHORT_PAST
    return float(rows[is_short].sum() / rows.sum())


def withheld_by_type(fit: Fit) -> Note | None:
    """Why the effects by type have no errors, if they have none."""
    if not isinstance(fit, TypedFit) or fit.n_types == 1 or not fit.setup.replicates.n:
        return None
    if (share := share_with_a_short_past(fit)) < _MANY_ROWS:
        return None
    return Note(
        f"The effects by type have no errors: {share:.0%} of the treated rows are of units with "
        f"under {SHORT_PAST} periods before treatment, where tests by type reject too often.",
        "Report the overall effect, or keep only the treated with a longer past.",
        cause="no errors by type",
        weight=Weight.LESSER,
    )


def record_by_type(fit: Fit) -> FitRecord:
    """The fit's record, which gives no errors if those by type are withheld."""
    record = fit.record
    return replace(record, arms=record.arms.without_errors()) if withheld_by_type(fit) else record


def check_types(fit: TypedFit) -> None:
    posterior, notes = fit.types.path_posterior, fit.setup.notes
    _check_controls(fit.tallied, posterior, notes)
    if fit.types.membership is None:
        _check_balanced(fit.tallied, posterior, notes)


def _check_controls(estimator: TallyEstimator, posterior: Array, notes: Notes) -> None:
    paths, post, tally = estimator.paths, estimator.strata.is_post, estimator.tally
    controls = tally.plain(paths.units[:, None] * posterior)[post, CONTROL].sum(axis=1)
    treated = tally.plain(paths.weights[:, None] * posterior)[post, TREATED].sum(axis=1)
    share = treated[controls < 1].sum() / treated.sum()
    if share > _THIN_SHARE:
        consider = advice("See overlap(), and consider", "Consider")
        notes.warn(
            f"{share:.1%} of the treated have a type and history with less than one effective "
            "control, so their counterfactual rests on very little.",
            SupportWarning,
            remedy=f"{consider} fewer types or lags.",
            cause=FEW_CONTROLS,
        )


def _check_balanced(estimator: TallyEstimator, posterior: Array, notes: Notes) -> None:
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
            "type probabilities, but the types are fitted without them, which can bias the effect.",
            EstimationWarning,
            remedy="With the mixture, pass membership=True. With lasting types, take a few coarse "
            "covariates and adjust='cells'.",
            cause="covariates that predict the types",
        )


def _share_explained(values: Array, columns: Array, weights: Array) -> float:
    """The weighted R-squared of all of ``values`` together, on ``columns`` and a constant."""
    root = np.sqrt(weights)[:, None]
    target = root * (values - np.average(values, axis=0, weights=weights))
    regressors = root * (columns - weights @ columns / weights.sum())
    fitted = regressors @ np.linalg.lstsq(regressors, target, rcond=None)[0]
    return float(ratio((fitted**2).sum(), (target**2).sum(), 0.0))
