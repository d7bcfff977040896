"""The fit that all models share: check the data, replicate the estimate, record the result."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from transition_did.common.weights import Weights
from transition_did.estimators.estimator import Shares
from transition_did.estimators.tally.first_order import first_order
from transition_did.estimators.third_difference import TripleDifference
from transition_did.fitting import diagnostics
from transition_did.fitting.averages import overall_effect
from transition_did.fitting.balance_checks import check_balance
from transition_did.fitting.clusters import check_clusters, note_noisier_treated
from transition_did.fitting.contract import check_contract
from transition_did.fitting.few_events import check_events
from transition_did.fitting.recording import record
from transition_did.fitting.replay import Fit, Setup

__all__ = ["Fit", "Setup", "estimate"]


F = TypeVar("F", bound=Fit)


def estimate(fit: F, strict: bool = False) -> F:
    """``strict`` refuses treated units without controls."""
    check(fit, strict)
    in_sample = fit.estimator(fit.sample_weights)
    check_estimate(fit, in_sample)
    fit.record = record(fit, replicate(fit, in_sample))
    if isinstance(fit.estimator, TripleDifference):
        fit.record = replace(fit.record, ineligible=fit.shares(fit.estimator.ineligible))
    return fit


def check(fit: Fit, strict: bool) -> None:
    """Refuse or warn, before any draw is made."""
    panel, estimator, notes = fit.panel, fit.estimator, fit.setup.notes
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


def replicate(fit: Fit, in_sample: Shares) -> Shares:
    """The sample's shares followed by every replicate's."""
    estimator = fit.estimator
    replicates = fit.setup.replicates.fitted_to(
        lambda weights: [overall_effect(estimator, weights)], estimator.floats_per_draw
    )
    fit.setup = replace(fit.setup, replicates=replicates)
    note_noisier_treated(replicates, fit.setup.notes)
    in_replicates = first_order(estimator) if replicates.is_expansion else estimator

    def shares_at(weights: Weights) -> Shares:
        return in_sample if weights.is_sample else in_replicates(weights)

    return fit.shares(shares_at)
