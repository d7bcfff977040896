"""The event-study regression: one dummy for each event time, beside the design's other terms."""

from __future__ import annotations

import numpy as np

from transition_did.common.checks import listing
from transition_did.common.notes import Notes, advice
from transition_did.design.sample.regressors import Slopes
from transition_did.estimators.regression.regression_rows import RegressionRows
from transition_did.estimators.regression.static import StaticRegression, static_regression_of
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting.coefficients import replicated
from transition_did.fitting.replay import Fit
from transition_did.inference.draws import Draws
from transition_did.inference.estimates import Estimates, cross
from transition_did.postestimation.regression import require_one_regression


def leads_and_lags(fit: Fit, first: float, last: float, reference: int) -> Estimates:
    """Event times before ``first`` count as it, and those after ``last`` as that."""
    panel, record = fit.panel.for_regression, fit.record
    require_one_regression(panel, "leads_and_lags()")
    rows = RegressionRows(panel.paths)
    has_date = (
        (rows.cohort > 0) & (rows.cohort < panel.paths.n_periods) & (rows.relative_weight > 0)
    )
    unbinned = rows.period - rows.cohort
    event_time = np.clip(unbinned, first, last).astype(int)
    times = np.unique(event_time[has_date])
    if reference not in times or len(times) < 2:
        raise TransitionDiDError(
            f"reference={reference} must be one of at least two event times, and these are "
            f"{listing(times.tolist())}. Choose one of them, or widen the window."
        )

    estimated = times[times != reference]
    names = tuple(map(str, estimated))
    dummies = has_date[:, None] & (event_time[:, None] == estimated)
    if panel.paths.has_spells:
        dummies = np.where(rows.cohort[:, None] == 0, np.nan, dummies)
    regression = StaticRegression(rows, panel.sample, Slopes(dummies, names, names))
    if not set(range(len(names))) <= set(regression.solution.basis.kept.tolist()):
        raise TransitionDiDError(
            "The leads and lags are not identified: without never-treated units, or beside a "
            "trend, the fixed effects absorb a line through them. Bin the ends, as in "
            f"window=({min(reference - 1, times[0] + 1)}, {max(times[-1] - 1, 0)}), or use "
            "event_study()."
        )
    draws = _with_reference(replicated(fit, regression), times == reference)

    notes = Notes()
    if len(panel.cohorts) > 1:
        notes.warn(
            "With staggered adoption, each lead and lag mixes in the effects of other event times "
            "unless all cohorts' effects are alike (Sun and Abraham).",
            EstimationWarning,
            remedy=f"Report {advice('event_study()', 'the event study')}.",
        )
    n_static = static_regression_of(panel).n_observations
    if n_static > regression.n_observations:
        notes.warn(
            "The leads and lags leave out the rows that are always treated or whose date is "
            f"unknown. So they rest on {regression.n_observations:,} observations, and the static "
            f"regression on {n_static:,}."
        )
    title = "Leads and lags"
    early = int(times[0]) if unbinned[has_date].min() < times[0] else None
    late = int(times[-1]) if unbinned[has_date].max() > times[-1] else None
    if (early, late) != (None, None):
        title += ", with the ends binned"
    display = record.display(
        title,
        reference=reference,
        notes=tuple(notes),
        remarks=("Any unit whose date is after the last period counts as never treated.",),
        estimand="lead_or_lag",
        binned=(early, late),
    )
    labels = cross({"category": list(record.reported)}, {"event_time": times})
    return Estimates(labels, draws, display)


def _with_reference(draws: Draws, is_reference: np.ndarray) -> Draws:
    """With a row of zeros for each category's reference."""
    is_reference = np.tile(is_reference, len(draws.values) // (len(is_reference) - 1))
    source = np.maximum(np.cumsum(~is_reference) - 1, 0)
    draws = draws.take(source)
    draws.values[is_reference] = 0
    draws.correction.inflation[is_reference] = 1
    return draws
