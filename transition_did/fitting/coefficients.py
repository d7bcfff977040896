"""A regression's coefficients, with errors of the same kind as the fit's.

It has replicates of its own if it also reads the units that are always treated.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.checks import count, listing
from transition_did.common.notes import Weight
from transition_did.common.weights import CONTROL, TREATED
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import ArmPaths, Shares
from transition_did.estimators.regression.static import StaticRegression, static_regression_of
from transition_did.fitting.clusters import find_arms
from transition_did.fitting.replay import Fit
from transition_did.inference.draws import Draws
from transition_did.inference.estimates import Estimates, cross
from transition_did.inference.replicates import Replicates
from transition_did.inference.small_sample import SmallSampleCorrection

_ON_AGAINST_OFF = Contrast(cohort=1, period=1, base=0, controls=())  # a regression's one comparison


def add_static(fit: Fit) -> None:
    """Put the static coefficient into the record."""
    panel, record = fit.panel.for_regression, fit.record
    if not has_one_regression(panel):
        stacked = stacked_coefficient(record.contrasts, record.shares)
        fit.record = replace(record, static=stacked, is_stacked=True)
        return
    regression = static_regression_of(panel)
    _note_dropped(fit, regression)
    draws, names = replicated(fit, regression), regression.targets.names
    labels = cross({"category": list(record.reported)}, {"term": list(names)})
    if fit.setup.replicates.holds_treated_fixed:  # Placebo clusters have no moderator to play.
        draws = draws.without_errors((labels["term"] != names[0]).to_numpy())
    shown = (labels["term"] == names[0]).to_numpy() | np.isfinite(draws.values[:, 0])
    display = record.display("Static regression", estimand="static_twfe")

    n_rows, n_clusters = regression.n_observations, regression.n_clusters
    facts = dict(record.facts)
    if n_rows != record.counts.rows:
        facts["Static regression"] = (
            f"{count(n_rows, 'observation')} in {count(n_clusters, 'cluster')}"
        )
    fit.record = replace(
        record,
        coefficients=Estimates(labels[shown], draws.take(np.flatnonzero(shown)), display),
        static_rsquared={name: regression.rsquared(k) for name, k in record.reported.items()},
        counts=record.counts._replace(static_rows=n_rows),
        facts=facts,
    )


def has_one_regression(panel: Panel) -> bool:
    """Whether one two-way regression makes the design's comparisons. Otherwise they are stacked."""
    return not panel.paths.balances_covariates and not panel.paths.eligible_by


def stacked_coefficient(contrasts: list[Contrast], shares: Shares) -> Array:
    """(categories, draws): the static coefficient when each cohort has its own balanced controls.

    For one cohort it is the mean gap after treatment less the mean gap before. The stacked
    regression weights cohorts by size and by the variance of their treatment dummy.
    """
    cohort = distinct_rows([np.array([c.cohort for c in contrasts])])[0]
    side, n_cohorts = 2 * cohort + [c.is_post for c in contrasts], int(cohort.max()) + 1
    usable = np.isfinite(shares.effect[:, :1, :1]) & (shares.sizes != 0)
    totals = sum_by(side, np.where(usable, shares.effect, 0.0), 2 * n_cohorts)
    n_periods = sum_by(side, usable * 1.0, 2 * n_cohorts)
    means, n_before, n_after = ratio(totals, n_periods, 0.0), n_periods[::2], n_periods[1::2]
    size = ratio(sum_by(cohort, shares.sizes * usable, n_cohorts), n_before + n_after, 0.0)
    weight = size * ratio(n_before * n_after, n_before + n_after, 0.0)
    return ratio((weight * (means[1::2] - means[::2])).sum(axis=0), weight.sum(axis=0))


def _note_dropped(fit: Fit, regression: StaticRegression) -> None:
    notes, terms = fit.setup.notes, regression.terms
    kept = {terms[j] for j in regression.solution.basis.kept}
    if dropped := [term for term in dict.fromkeys(terms) if term not in kept]:
        notes.remark(
            f"The static regression drops {listing(dropped)}, which the fixed effects and the "
            "earlier terms absorb."
        )
    if n_lacking := int(regression.copies @ np.isnan(regression.targets.values).any(axis=1)):
        notes.warn(
            f"A moderator is missing in {count(n_lacking, 'observation')}, which the static "
            "regression leaves out.",
            cause="a moderator that some rows lack",
            weight=Weight.LESSER,
        )


def replicated(fit: Fit, regression: StaticRegression) -> Draws:
    """The targets' coefficients, by reported category and target."""
    of_fit, sample = fit.setup.replicates, regression.sample
    replicates = of_fit
    if sample is not fit.panel.sample:
        replicates = type(of_fit).of(sample, of_fit.n, of_fit.seed)
    size = len(regression.targets.names) * sample.paths.n_categories
    replicates = replicates.fitted_to(lambda weights: [regression(weights)[0][:, 0]], size)
    (values,) = replicates.run(regression, size, replace(fit.setup.runner))
    values = values[list(fit.record.reported.values())]

    corrections = [
        _correction(regression, replicates, np.nan_to_num(target) != 0)
        for target in regression.targets.values.T
    ]
    correction = SmallSampleCorrection.join(corrections * len(values))
    if replicates.is_expansion:
        factor = np.sqrt(regression.variance_factor)
        correction = correction._replace(inflation=correction.inflation * factor)
    draws = Draws(values.reshape(-1, values.shape[-1]), correction, of_fit.method, of_fit.seed)
    return draws.without_errors(draws.errors == 0)


def _correction(
    regression: StaticRegression, replicates: Replicates, is_on: Array
) -> SmallSampleCorrection:
    """The arms are the rows in which the regressor is on, and the rows that are not treated."""
    rows, sample = regression.rows, regression.sample
    is_on = is_on & regression.is_read & (rows.cohort > 0)
    is_control = regression.is_read & ~rows.is_on
    if (is_control & (rows.cohort == rows.paths.n_periods)).any():
        is_control &= rows.cohort == rows.paths.n_periods
    paths = [
        ArmPaths([0], arm, np.flatnonzero(rows.paths.rows.count(in_arm)))
        for arm, in_arm in ((CONTROL, is_control), (TREATED, is_on))
    ]
    arms = find_arms(sample, [_ON_AGAINST_OFF], paths, replicates)
    arms = replace(arms, n_clusters=replicates.degrees_of_freedom(regression.n_clusters) + 1)
    rule = partial(replicates.correction, step=replicates.step)
    first = np.zeros(1, int)
    return arms.correction(first, first, np.ones(1), rule)
