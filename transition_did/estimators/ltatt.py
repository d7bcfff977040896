"""The paper's estimator: the effect on the treated of each type, and its average over types.

A history x is the outcome in the base period, as in the paper's formula, or with more lags the
last few outcomes. For a latent type j, the paper writes

    p_j(x)      for the share of the treated of type j who have the history x,
    m_j1,t(x)   for their mean outcome in period t, and
    m_j0,t(x)   for that of the controls of the same type and history.

`HistoryMatching` supplies these. Without types there is one j. The rival models supply another
m_j0,t, and cells of covariates in the place of histories, and are averaged in the same way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by


class TreatedGroups(NamedTuple):
    """The groups of treated units that share a counterfactual, such as those of one history.

    All but ``contrast`` broadcast to (groups, categories, types, draws).
    """

    contrast: Array  # (groups,): the cohort and period
    mass: Array  # the weight of its treated; zero if they have no counterfactual
    observed: Array  # m_j1,t(x)
    counterfactual: Array  # m_j0,t(x)

    def total(self, values: Array) -> Array:
        """Add up over the groups of each contrast."""
        return sum_by(self.contrast, values, int(self.contrast.max(initial=-1)) + 1)

    def mean(self, shares: Array) -> Array:
        """(contrasts, categories, draws): the average of shares over each contrast's treated."""
        weighted = np.where(self.mass == 0, 0.0, self.mass * shares).sum(axis=2)
        return ratio(self.total(weighted), self.total(self.mass.sum(axis=2)))

    def types_merged(self) -> TreatedGroups:
        mass = self.mass.sum(axis=2, keepdims=True)
        shares = [
            ratio((self.mass * shares).sum(axis=2, keepdims=True), mass, 0.0)
            for shares in (self.observed, self.counterfactual)
        ]
        return TreatedGroups(self.contrast, mass, *shares)


def ltatt(groups: TreatedGroups) -> Array:
    """The paper's LTATT estimator, from its section "Estimation".

        LTATT_j,t = sum over x of  p_j(x) * (m_j1,t(x) - m_j0,t(x))

    Returns (contrasts, categories, types, draws).
    """
    treated_of_type = groups.total(groups.mass)[groups.contrast]
    history_share = ratio(groups.mass, treated_of_type, 0.0)
    difference = np.where(groups.mass == 0, 0.0, groups.observed - groups.counterfactual)
    return groups.total(history_share * difference)


def att(type_effects: Array, groups: TreatedGroups) -> Array:
    """The paper's ATT estimator, from the same section.

        ATT_t = sum over j of  P(type j | treated) * LTATT_j,t

    Returns (contrasts, categories, draws).
    """
    treated_of_type = groups.total(groups.mass)
    type_share = ratio(treated_of_type, treated_of_type.sum(axis=2, keepdims=True))
    return np.asarray((type_share * type_effects).sum(axis=2))
