"""Split the gap between a DiD estimate and the transition estimate by history.

This is the paper's Proposition 2, and for nonlinear DiD its Proposition 3, with histories as long
as the fit's lags. The gap is the sum over histories h of

    E[X_t - slope * x_b | h, control] * (P(h | treated) - P(h | control)),

a control trend times a gap in shares. The slope, the paper's lambda, is the secant of the DiD
rule's counterfactual between the two groups' base shares: one for linear DiD.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED
from transition_did.estimators.tally.did_rules import Rule
from transition_did.estimators.tally.strata import Strata
from transition_did.estimators.tally.trends import margins

_EQUAL_SHARES = 1e-12


class BiasTerms(NamedTuple):
    """All broadcast to (strata, categories, types, draws)."""

    control_trend: Array
    share_gap: Array
    weight: Array  # of the stratum's cell in its contrast; zero where the trend is unknown


def bias_terms(strata: Strata, counts: Array, rule: Rule) -> BiasTerms:
    """The factors of each history's term. A block is one contrast's cell, and `margins` gives its
    arms' shares in the base period and now.
    """
    block, block_contrast = strata.blocks
    parts = margins(strata, counts)
    base_gap = parts.base[:, TREATED] - parts.base[:, CONTROL]
    base_gap[np.abs(base_gap) < _EQUAL_SHARES] = 0
    counterfactual = parts.counterfactual(rule)
    slope = ratio(counterfactual - parts.now[:, CONTROL], base_gap, 1.0)

    mass = counts.sum(axis=2)
    arm_mass = strata.by_block(mass).sum(axis=2, keepdims=True)
    history_share = ratio(mass, arm_mass[block], 0.0)
    share_gap = history_share[:, TREATED] - history_share[:, CONTROL]

    control_mean = ratio(counts[:, CONTROL], mass[:, CONTROL, None], 0.0)
    in_category_at_base = strata.last[:, None, None] == np.arange(counts.shape[2])[:, None]
    trend = control_mean - np.where(in_category_at_base, slope[block], 0.0)[:, :, None]

    matched = parts.matched[:, None] * np.isfinite(counterfactual)
    total = sum_by(block_contrast, matched, len(strata.contrasts))
    cell_weight = ratio(matched, total[block_contrast], 0.0)
    weight = cell_weight[block, :, None] * (mass[:, CONTROL, None] > 0)
    return BiasTerms(np.where(weight > 0, trend, 0.0), share_gap[:, None], weight)
