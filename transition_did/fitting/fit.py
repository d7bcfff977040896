"""The fit that all models share: check the data, replicate the estimate, record the result."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from transition_did.common.weights import Weights
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.tally.first_order import first_order
from transition_did.estimators.third_difference import TripleDifference
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import diagnostics
from transition_did.fitting.averages import overall_effect
from transition_did.fitting.balance_checks import check_balance
from transition_did.fitting.clusters import check_clusters, note_noisier_treated
from transition_did.fitting.recording import record
from transition_did.fitting.replay import Fit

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
        diagnostics.check_events(panel, estimator, in_sample, notes)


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


def check_contract(estimator: Estimator) -> None:
    """A draw of other weights must give what a sample with those weights gives.

    `estimators/estimator.py` states the contract. A breach would silently print wrong errors.
    """
    paths, name = estimator.paths, type(estimator).__name__
    other = paths.weights * np.random.default_rng(0).uniform(0.5, 1.5, len(paths))
    drawn = estimator(Weights(np.column_stack([paths.weights, other]), columns=range(1, 3)))
    shape = (len(estimator.contrasts), paths.n_categories, 2)
    if drawn.observed.shape != shape or drawn.counterfactual.shape != shape:
        raise TransitionDiDError(
            f"{name} must give shares of the shape (contrasts, categories, draws), here {shape}, "
            f"and gave {drawn.observed.shape} and {drawn.counterfactual.shape}."
        )

    on_other_sample = replace(estimator, paths=replace(paths, weights=other))
    expected = on_other_sample(Weights(other[:, None]))
    for part, in_draws, in_sample in zip(drawn._fields, drawn, expected, strict=True):
        if not np.allclose(in_draws[..., -1], in_sample[..., 0], atol=1e-7, equal_nan=True):
            raise TransitionDiDError(
                f"{name} computes Shares.{part} partly from the sample's own weights. That part "
                "would be the same in every replicate, and the errors would be wrong. Take every "
                "weight from the call's Weights, and none from paths.weights."
            )
