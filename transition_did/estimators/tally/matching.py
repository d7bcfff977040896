"""Transition independence, within latent types if there are several.

The treated of each type and history get the mean outcome of the controls who have the same.
`ltatt` then averages the differences.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.estimators.later_adoption import adoption_of
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.tally.counts import Tally
from transition_did.estimators.tally.strata import Strata, history_strata
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.estimators.third_difference import for_design
from transition_did.exceptions import TransitionDiDError

if TYPE_CHECKING:
    from transition_did.design.sample.panel import Panel


@dataclass(frozen=True, kw_only=True)
class HistoryMatching(TallyEstimator):
    """The treated of each history and type get the shares of the controls who have the same."""

    lags: int

    within = "stratum"
    has_reference = False

    @classmethod
    def of(cls, panel: Panel, lags: int, wanted: Sequence[Contrast] | None = None) -> Self:
        """With the design's controls, for its contrasts or some of them."""
        wanted = panel.contrasts if wanted is None else wanted
        return cls(paths=panel.paths, wanted=wanted, lags=lags, adoption=adoption_of(panel, lags))

    def stratify(self, contrasts: Sequence[Contrast]) -> Strata:
        return history_strata(self.paths, contrasts, self.lags)

    def has_controls(self, tally: Tally) -> Array:
        return np.asarray(tally.sample_counts[:, CONTROL].sum(axis=(1, 2, 3)) > 0)

    def earliest_base(self) -> int:
        is_whole_history = self.lags >= max(contrast.n_before for contrast in self.wanted)
        return 0 if is_whole_history else self.lags - 1

    def _compare(self, counts: Array) -> TreatedGroups:
        """The paper's p_j(x), m_j1,t(x) and m_j0,t(x). A unit counts with its type probability."""
        treated = counts[:, TREATED]  # (histories, categories, types, draws)
        controls = counts[:, CONTROL]
        n_treated = treated.sum(axis=1, keepdims=True)
        n_controls = controls.sum(axis=1, keepdims=True)
        return TreatedGroups(
            contrast=self.strata.contrast,
            mass=n_treated * (n_controls != 0),
            observed=ratio(treated, n_treated, 0.0),
            counterfactual=ratio(controls, n_controls, 0.0),
        )

    def moved(self, groups: TreatedGroups, before: Array, after: Array) -> TreatedGroups:
        """The counterfactuals, moved as much as other shares (groups, categories, draws) did."""
        return groups._replace(counterfactual=groups.counterfactual + (after - before)[:, :, None])


def flows(strata: Strata, groups: TreatedGroups) -> Array:
    """(contrasts, categories, directions, states, types, draws): inflows and outflows, as signed
    parts of the `ltatt`. A flow is the share of the treated who make a move from the base period,
    less the share who would have.
    """
    n_contrasts, n_states = len(strata.contrasts), strata.paths.n_categories
    excess = groups.mass * (groups.observed - groups.counterfactual)
    by_origin = sum_by(strata.contrast * n_states + strata.last, excess, n_contrasts * n_states)
    moves = by_origin.reshape(n_contrasts, n_states, *excess.shape[1:])
    moves = ratio(moves, strata.by_contrast(groups.mass)[:, None])
    return np.stack([moves.swapaxes(1, 2), -moves], axis=2)


def longest_history(paths: Paths, contrasts: Sequence[Contrast], kept: float = 0.98) -> int:
    """The most lags that keep this part of the treated units that one lag matches."""
    post = [contrast for contrast in contrasts if contrast.is_post]

    def n_matched(lags: int) -> int:
        try:
            matching = for_design(HistoryMatching(paths=paths, wanted=post, lags=lags))
            return int(paths.units @ matching.treated_used)
        except TransitionDiDError:  # There are too many histories.
            return 0

    needed, lags = kept * n_matched(1), range(2, max(c.n_before for c in post) + 1)
    return 1 + bisect.bisect(lags, False, key=lambda n_lags: n_matched(n_lags) < needed)


def n_lags(lags: int | str, paths: Paths, contrasts: Sequence[Contrast]) -> int:
    """The number that ``lags`` stands for."""
    if lags == "all":
        return paths.n_periods
    return longest_history(paths, contrasts) if lags == "auto" else int(lags)
