"""Bounds on counterfactual shares whose odds may be wrong by a factor gamma (Tan 2006)."""

from __future__ import annotations

import numpy as np

from transition_did.common.arrays import Array
from transition_did.estimators.protocol import TreatedGroups

_ROUNDING = 1e-12


def shift_odds(shares: Array, factor: Array | float) -> Array:
    """The shares whose odds are ``factor`` times as large. One outside [0, 1] has none to shift."""
    inside = np.clip(shares, 0, 1)
    return np.asarray(shares - inside + factor * inside / (factor * inside + 1 - inside))


def effects_under(groups: TreatedGroups, factors: Array, n_contrasts: int) -> Array:
    """(contrasts, categories, factors, draws): the effects if all counterfactual odds shift.

    ``factors`` is (categories, factors).
    """
    observed = groups.mean(groups.observed, n_contrasts)
    shifted = (shift_odds(groups.counterfactual, f[:, None, None]) for f in factors.T)
    return np.stack([observed - groups.mean(shares, n_contrasts) for shares in shifted], axis=2)


def has_no_odds(groups: TreatedGroups) -> Array:
    """(groups, categories): whether the sample's counterfactual lies outside [0, 1]."""
    outside = np.abs(groups.counterfactual - 0.5) > 0.5 + _ROUNDING
    return np.asarray((outside & (groups.mass > 0)).any(axis=(2, 3)))
