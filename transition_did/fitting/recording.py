"""Count what a fit used, and put it with the estimates into one record."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.design.sample.panel import Panel
from transition_did.estimators.estimator import Shares
from transition_did.fitting.fit_record import Counts, FitRecord, Resampling, Terms
from transition_did.fitting.replay import Fit
from transition_did.inference.replicates import Replicates


def record(fit: Fit, shares: Shares) -> FitRecord:
    setup, panel, estimator = fit.setup, fit.panel, fit.estimator
    used = estimator.paths_used
    counts = _counts(fit, used)
    arms = fit.arms
    # An idle cluster adds no degree of freedom.
    n_clusters = arms.n_clusters if panel.sample.cluster is None else counts.clusters
    arms = replace(arms, n_clusters=setup.replicates.degrees_of_freedom(n_clusters) + 1)
    method = setup.method
    if estimator.tallied is not None:
        method = method._replace(assumption=estimator.tallied.qualified(method.assumption))
    written = FitRecord(
        method=method,
        outcome=panel.names.outcome,
        outcome_label=panel.names.outcome_label,
        categories=panel.categories,
        reported=panel.reported,
        periods=panel.periods,
        contrasts=estimator.contrasts,
        reference=-1 - panel.options.anticipation if estimator.has_reference else None,
        shares=shares,
        static=None,
        arms=arms,
        resampling=resampling_of(setup.replicates),
        counts=counts,
        baseline=baseline(fit),
        facts={"Assumption": method.assumption} | _facts(fit, used, counts),
        specification=panel.specification(),
        subgroup_name=panel.options.by_name if panel.subgroups else "",
        still_treated=panel.still_treated,
        alerts=panel.alerts,
        scores=tuple(panel.names.scores[name] for name in panel.categories if panel.names.scores),
        placebos=np.flatnonzero([estimator.is_placebo(c) for c in estimator.contrasts]),
        is_regression=panel.for_regression.options.is_regression,
        means=_means(panel.for_regression),
        terms=_terms(panel),
    )
    overall = written.correction(written.average("simple"))
    written.facts["Inference"] = setup.replicates.describe(overall.df[0], overall.excess[0])
    return written


def resampling_of(replicates: Replicates) -> Resampling:
    return Resampling(
        method=replicates.method,
        n=replicates.n,
        seed=replicates.seed,
        fingerprint=replicates.fingerprint,
        step=replicates.step,
        in_any_order=replicates.is_random,
    )


def _counts(fit: Fit, used: Array) -> Counts:
    estimator, paths, sample = fit.estimator, fit.estimator.paths, fit.panel.sample
    in_cohorts = np.isin(paths.cohort, list({c.cohort for c in estimator.contrasts}))
    treated = used & (in_cohorts | paths.has_spells) & paths.cohort_members(estimator.treated_used)
    return Counts(
        rows=estimator.n_rows_used or int((paths.units * used) @ paths.rows.lengths),
        units=int(paths.units @ used),
        treated=int(paths.units @ treated),
        clusters=sample.clusters_on(used),
        effective_controls=fit.effective_controls,
        lone_clusters=sample.n_lone_clusters,
    )


def _facts(fit: Fit, used: Array, counts: Counts) -> dict[str, str]:
    """The head of the summary."""
    facts = {}
    for name, value in fit.panel.facts(used, counts.rows).items():
        facts[name] = value
        if name == "Units":
            facts["Treated units used"] = f"{counts.treated:,}"
    if counts.effective_controls:
        facts["Effective controls"] = counts.effective_controls
    return facts


def _means(panel: Panel) -> dict[str, float]:
    paths = (panel.static_sample or panel.sample).paths
    weight = paths.rows.repeat(paths.weights)
    if paths.regressors and paths.regressors.weight is not None:
        weight = weight * paths.regressors.weight
    mass = np.bincount(paths.states, weight, paths.n_categories)
    return {name: float(mass[k] / mass.sum()) for name, k in panel.reported.items()}


def _terms(panel: Panel) -> Terms:
    weights = panel.options.weights
    return Terms(
        covariates=panel.names.covariates,
        static_effects=panel.for_regression.fixed_effects(),
        weights="" if weights is None else str(weights),
        cluster=panel.cluster_variable,
    )


def baseline(fit: Fit, of_type: Array | float = 1.0) -> dict[str, float]:
    """The treated's shares in the base period. ``of_type`` is each path's chance of one type."""
    estimator, paths = fit.estimator, fit.estimator.paths
    weights = paths.weights * of_type
    mass = np.zeros(paths.n_categories)
    for cohort, base in {c.cohort: c.base for c in estimator.contrasts}.items():
        if cohort not in paths.at_base:  # Only later spells start then.
            continue
        is_member = estimator.treated_used
        if not paths.is_panel and estimator.tallied is None:  # Its base rows are not "used".
            is_member = paths.cohort_members(is_member)
        members = np.flatnonzero(is_member & (paths.cohort == cohort))
        members = members[paths.is_seen(members, base)]
        relative = paths.at_base[cohort].weight
        weight = weights[members] * (1 if relative is None else relative[members])
        mass += np.bincount(paths.outcome_in(base)[members], weight, len(mass))
    shares = ratio(mass, mass.sum())
    return {name: float(shares[k]) for name, k in fit.panel.reported.items()}
