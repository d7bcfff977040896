"""Warnings of the lasting gap's limits, where the data can show them."""

from __future__ import annotations

import numpy as np

from transition_did.common.checks import count, listing, points, show
from transition_did.common.notes import IMPOSSIBLE, advice
from transition_did.common.weights import CONTROL
from transition_did.estimators.tally.lasting_gap import LastingGap
from transition_did.exceptions import EstimationWarning
from transition_did.fitting import averages
from transition_did.fitting.diagnostics import impossible_shares
from transition_did.fitting.replay import Fit

_LITTLE = 0.1  # of a lasting gap that matching leaves, so that errors in it grow tenfold
_MAY_BE_CLOSING = "a lasting gap that may be closing"
_MOVES_WITH_LAGS = "an effect that moves with the lags"
_USUAL_LAGS = (1, 2, 3)


def check_limits(fit: Fit) -> None:
    estimator = fit.estimator
    assert isinstance(estimator, LastingGap)
    _check_earlier_periods(fit, estimator)
    _check_implied_shares(fit, estimator)
    _check_other_lags(fit, estimator)
    _check_persistence(fit, estimator)


def _check_earlier_periods(fit: Fit, estimator: LastingGap) -> None:
    record, notes = fit.record, fit.setup.notes
    cohorts = {c.cohort for c in record.contrasts}
    unchecked = cohorts - {record.contrasts[c].cohort for c in record.placebos}
    if unchecked:
        notes.warn(
            "Only one period lies before the matched ones for cohort "
            f"{listing(record.periods[g] for g in sorted(unchecked))}, so nothing checks that its "
            "gap lasts. A gap that is still closing would bias the effect, perhaps by far.",
            EstimationWarning,
            cause=_MAY_BE_CLOSING,
        )
    if unchecked != cohorts and record.resampling.n:
        pvalue = record.placebo_test("").pvalue
        if pvalue < 0.05:
            notes.warn(
                f"The gap is not constant before treatment (pre-test p = {pvalue:.4f}). One that "
                "is still closing is read as a larger lasting one, which biases the effect.",
                EstimationWarning,
                cause=_MAY_BE_CLOSING,
            )


def _check_implied_shares(fit: Fit, estimator: LastingGap) -> None:
    """The controls' shares plus the gap are the shares to which the treated are said to return."""
    strata, rows = estimator.strata, list(fit.panel.reported.values())
    controls = strata.by_contrast(estimator.tally.sample_counts[:, CONTROL, :, 0, 0])
    gaps = estimator.gaps(fit.sample_weights)[estimator.gap_of_contrast, 0, :, 0]
    implied = (controls / controls.sum(axis=1, keepdims=True) + gaps @ estimator.basis)[:, rows]
    if outside := impossible_shares(implied, estimator.contrasts):
        c, k = outside[0]
        fit.setup.notes.warn(
            f"The lasting gap implies a share of {implied[c, k]:.2%} in "
            f"{show(list(fit.panel.reported)[k])} for "
            f"{fit.panel.contrast_label(estimator.contrasts[c])}, so it is probably closing.",
            EstimationWarning,
            remedy="Compare the other models.",
            cause=IMPOSSIBLE,
        )


def _check_persistence(fit: Fit, estimator: LastingGap) -> None:
    gram = estimator.sample_gram[:, 0]
    n_periods = np.bincount(estimator.gap_of_earlier)
    left = np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[:, 0], 0) / n_periods)
    typical = np.median(left[estimator.gap_of([c for c in estimator.contrasts if c.is_post])])
    if typical < _LITTLE:
        remedy = advice("fit LastingGapATT with others", "add --models gap with other --lags")
        fit.setup.notes.warn(
            f"The outcome is so persistent that matching would remove over {1 - _LITTLE:.0%} of a "
            "lasting gap, which leaves little to estimate it from.",
            EstimationWarning,
            remedy=f"The effect may then move with the number of lags: {remedy}.",
            cause=_MOVES_WITH_LAGS,
        )


def _check_other_lags(fit: Fit, estimator: LastingGap) -> None:
    record, longest = fit.record, max(contrast.n_before for contrast in estimator.contrasts) - 1
    if not record.resampling.n:
        return
    low, high = record.aggregate("simple").conf_int().to_numpy().T
    treated_periods = [contrast for contrast in estimator.contrasts if contrast.is_post]
    for lags in _USUAL_LAGS[:longest]:
        if lags == estimator.lags:
            continue
        other = LastingGap.of(fit.panel, lags, treated_periods)
        if not other.earlier.contrasts or not other.contrasts:
            continue
        shares = other(fit.sample_weights)
        overall = averages.aggregate(other.contrasts, "simple", record.periods)
        effects = overall.apply(shares.effect, shares.sizes)[list(record.reported.values()), 0, 0]
        beyond = np.nan_to_num(np.maximum(low - effects, effects - high))
        if beyond.max() > 0:
            k = int(np.argmax(beyond))
            fit.setup.notes.warn(
                f"With {count(lags, 'lag')} the effect on {show(list(record.reported)[k])} is "
                f"{points(effects[k])} points, outside the 95% interval for {estimator.lags} "
                f"({points(low[k])} to {points(high[k])}).",
                EstimationWarning,
                remedy="Report both.",
                cause=_MOVES_WITH_LAGS,
            )
            return
