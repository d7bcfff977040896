"""The fit that all models share: check the data, replicate the estimate, record the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from transition_did.common.arrays import Array
from transition_did.common.weights import Weights
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.first_order import first_order
from transition_did.estimators.static import linearised, stacked_coefficient, through_effects
from transition_did.estimators.static_groups import static_regression
from transition_did.estimators.third_difference import TripleDifference
from transition_did.fitting import averages, diagnostics
from transition_did.fitting.balance_checks import check_balance
from transition_did.fitting.clusters import check_clusters, note_noisier_treated
from transition_did.fitting.contract import check_contract, check_takes
from transition_did.fitting.few_events import check_events
from transition_did.fitting.recording import Replicated, record
from transition_did.fitting.replay import Fit, Setup

__all__ = ["Fit", "Setup", "estimate"]


def estimate(fit: Fit, strict: bool = False, with_static: bool = False) -> Fit:
    """``strict`` refuses treated units without controls. ``with_static`` adds the regression."""
    check(fit, strict)
    in_sample = fit.estimator(fit.sample_weights)
    check_estimate(fit, in_sample)
    replicated = replicate(fit, in_sample, with_static)
    fit.record = record(fit, replicated)
    return fit


def check(fit: Fit, strict: bool) -> None:
    """Refuse or warn, before any draw is made."""
    panel, estimator, notes = fit.panel, fit.estimator, fit.setup.notes
    check_takes(estimator, fit.setup.replicates, fit.setup.method.title)
    if (tallied := estimator.tallied) is not None:
        diagnostics.check_support(panel, tallied, estimator.treated_used, strict, notes)
        fit.effective_controls = check_balance(panel, tallied, fit.sample_weights, notes)
    if not type(estimator).__module__.startswith("transition_did."):  # The tests check ours.
        check_contract(estimator)
    if fit.setup.replicates.n and not panel.is_made_up:
        check_clusters(panel, estimator, fit.arms, fit.setup.replicates, notes)


def check_estimate(fit: Fit, in_sample: Shares) -> None:
    panel, estimator, notes = fit.panel, fit.estimator, fit.setup.notes
    diagnostics.check_shares(panel, estimator, in_sample, notes)
    if fit.setup.replicates.n and not panel.is_made_up:
        check_events(panel, estimator, in_sample, notes)


def replicate(fit: Fit, in_sample: Shares, with_static: bool) -> Replicated:
    """The sample's shares followed by every replicate's, and the same of any static coefficient."""
    estimator = fit.estimator
    replicates = fit.setup.replicates.fitted_to(
        _overall_effect(estimator), estimator.floats_per_draw
    )
    fit.setup = replace(fit.setup, replicates=replicates)
    note_noisier_treated(replicates, fit.setup.notes)
    in_replicates = first_order(estimator) if replicates.is_expansion else estimator

    def shares_at(weights: Weights) -> Shares:
        return in_sample if weights.is_sample else in_replicates(weights)

    if with_static and has_one_regression(fit):
        return _with_regression(fit, shares_at)
    shares = fit.shares(shares_at)
    static = stacked_coefficient(estimator.contrasts, shares) if with_static else None
    if isinstance(estimator, TripleDifference):
        return Replicated(shares, static, ineligible=fit.shares(estimator.ineligible))
    return Replicated(shares, static)


def has_one_regression(fit: Fit) -> bool:
    """Whether one two-way regression makes the fit's comparisons. Otherwise they are stacked."""
    paths = fit.panel.paths
    return not paths.balances_covariates and not paths.eligible_by


def _overall_effect(estimator: Estimator) -> Callable[[Weights], list[Array]]:
    overall = averages.aggregate(estimator.contrasts, "simple", ())

    def statistic(weights: Weights) -> list[Array]:
        shares = estimator(weights)
        return [overall.apply(shares.effect, shares.sizes)]

    return statistic


def _with_regression(fit: Fit, shares_at: Callable[[Weights], Shares]) -> Replicated:
    """Both in one pass over the replicates."""
    estimator, regression = fit.estimator, static_regression(fit.estimator.paths)
    if fit.setup.replicates.holds_treated_fixed:
        held = fit.shares(shares_at)
        static = through_effects(regression, estimator, held)
        return Replicated(held, static, in_regression=regression.reads)
    coefficient: Callable[[Weights], Array] = regression
    size = regression.floats_per_draw
    if fit.setup.replicates.is_linear:
        coefficient, size = linearised(regression, estimator.paths), 0

    def statistic(weights: Weights) -> list[Array]:
        return [coefficient(weights), *shares_at(weights)]

    static, *shares = fit.replay(statistic, size)
    return Replicated(Shares(*shares), static, in_regression=regression.reads)
