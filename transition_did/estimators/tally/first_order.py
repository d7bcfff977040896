"""The influence functions of matching and of the lasting gap, in closed form.

Analytic errors differentiate an estimator with respect to every count that it reads, and long
histories have thousands. Here the estimator is replaced by its first-order expansion, which reads a
few sums for each contrast. It gives the same errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED, Blocks, Sums, Weights
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.tally.lasting_gap import LastingGap, WindowMatching
from transition_did.estimators.tally.matching import HistoryMatching
from transition_did.estimators.tally.tally_estimator import TallyEstimator

_MEMBER_COST = 20  # of a member's influence, in operations on one count


def first_order(estimator: Estimator) -> Callable[[Weights], Shares]:
    """The estimator itself, unless it has a closed form that is cheaper."""
    if type(estimator) not in (HistoryMatching, LastingGap) or estimator.paths.balances_covariates:
        return estimator
    assert isinstance(estimator, HistoryMatching)
    all_strata = [estimator.strata]
    n_moved = np.diff(estimator.strata.first).max()  # the most strata that move one estimate
    if isinstance(estimator, LastingGap):
        all_strata.append(earlier := estimator.earlier.strata)
        n_moved += np.bincount(estimator.gap_of_earlier[earlier.contrast]).max()
    by_differences = n_moved * sum(map(len, all_strata)) * 4 * estimator.paths.n_categories
    n_members = sum(len(members.path) for strata in all_strata for members in strata.members)
    return estimator if by_differences < _MEMBER_COST * n_members else _Expansion(estimator)


class _Expansion:
    def __init__(self, estimator: TallyEstimator) -> None:
        self._estimator = estimator
        self._point = estimator(Weights(estimator.paths.weights[:, None]))
        self._gap = _GapTerms(estimator) if isinstance(estimator, LastingGap) else None
        self._sums = _by_contrast(estimator, 2 * estimator.paths.n_categories, self._influence)

    def _influence(self, c: int) -> Array:
        observed, counterfactual = _of_matching(self._estimator, c)
        if self._gap is not None:
            counterfactual = counterfactual + self._gap.through_slopes(c)
        return np.hstack([observed, counterfactual])

    def __call__(self, weights: Weights) -> Shares:
        point, estimator = self._point, self._estimator
        changes = self._sums(weights).reshape(
            len(estimator.contrasts), 2, point.observed.shape[1], -1
        )
        counterfactual = point.counterfactual + changes[:, 1]
        if self._gap is not None:
            counterfactual += self._gap.through_gaps(weights)
        sizes = estimator.sizes(weights, estimator.tally.sample_counts)
        return Shares(point.observed + changes[:, 0], counterfactual, sizes)


def _of_matching(estimator: TallyEstimator, c: int) -> tuple[Array, Array]:
    """(members, categories): how each moves the treated's shares, and the matched controls'."""
    strata, members = estimator.strata, estimator.strata.members[c]
    counts = estimator.tally.sample_counts[strata.first[c] : strata.first[c + 1], :, :, 0, 0]
    n_controls = counts[:, CONTROL].sum(axis=1, keepdims=True)
    treated = counts[:, TREATED] * (n_controls > 0)
    history_share = treated.sum(axis=1, keepdims=True) / treated.sum()
    control_mean = ratio(counts[:, CONTROL], n_controls, 0.0)

    stratum, is_treated = members.stratum, members.treated[:, None]
    outcome = np.eye(counts.shape[2])[strata.bins(c) % counts.shape[2]]
    as_treated = is_treated * (n_controls > 0)[stratum] / treated.sum()
    as_control = ~is_treated * ratio(history_share, n_controls, 0.0)[stratum]
    observed = as_treated * (outcome - treated.sum(axis=0) / treated.sum())
    counterfactual = (
        as_treated * (control_mean - (history_share * control_mean).sum(axis=0))[stratum]
    )
    return observed, counterfactual + as_control * (outcome - control_mean[stratum])


class _Regression:
    """A control's weight moves I - C by minus its residual times its leverage."""

    def __init__(self, estimator: WindowMatching) -> None:
        self._estimator = estimator
        fitted = estimator.regression(estimator.tally.sample_counts)
        self._slopes = np.linalg.solve(fitted.gram[fitted.sample], fitted.cross)[:, 0]
        self._leverage, self.left = fitted.leverage[:, 0], fitted.remaining[:, 0]

    def residual_and_leverage(self, c: int) -> tuple[Array, Array]:
        """Each is (members, K - 1)."""
        estimator, strata = self._estimator, self._estimator.strata
        of_contrast = slice(*strata.first[c : c + 2])
        members = strata.members[c]
        n = len(estimator.basis)
        x, outcome = estimator.x[of_contrast], strata.bins(c) % (n + 1)
        residual = estimator.basis.T[outcome] - (x @ self._slopes[c])[members.stratum]
        leverage = x @ self._leverage[c]
        n_controls = estimator.tally.sample_counts[of_contrast, CONTROL].sum()
        return residual * ~members.treated[:, None] / n_controls, leverage[members.stratum]


class _GapTerms:
    """The changes of (I - C) d, where d solves the normal equations before the window."""

    def __init__(self, estimator: LastingGap) -> None:
        earlier, weights = estimator.earlier, Weights(estimator.paths.weights[:, None])
        self._estimator = estimator
        self._now, self._before = _Regression(estimator), _Regression(earlier)
        self._gap, self._earlier_gap = estimator.gap_of_contrast, estimator.gap_of_earlier
        self._d = estimator.gaps(weights)[:, 0, :, 0]
        self._differences = earlier(weights).effect[:, :, 0] @ estimator.basis.T
        self._counts = np.array([not estimator.is_zero(c) for c in estimator.contrasts])
        self._sums = _by_contrast(earlier, len(estimator.basis), self._of_normal_equations)

    def through_slopes(self, c: int) -> Array:
        residual, leverage = self._now.residual_and_leverage(c)
        moved = -residual * (leverage @ self._d[self._gap[c]])[:, None]
        return np.asarray(self._counts[c] * moved @ self._estimator.basis)

    def _of_normal_equations(self, c: int) -> Array:
        left, d = self._before.left[c], self._d[self._earlier_gap[c]]
        residual, leverage = self._before.residual_and_leverage(c)
        observed, counterfactual = _of_matching(self._estimator.earlier, c)
        through_matching = (observed - counterfactual) @ self._estimator.basis.T
        misfit = through_matching + residual * (leverage @ d)[:, None]
        unexplained = self._differences[c] - left @ d
        return np.asarray(misfit @ left - leverage * (residual @ unexplained)[:, None])

    def through_gaps(self, weights: Weights) -> Array:
        estimator = self._estimator
        changes = self._sums(weights).reshape(len(self._earlier_gap), len(estimator.basis), -1)
        gram = (estimator.sample_gram + estimator.unidentified)[:, 0]
        gaps = np.linalg.solve(gram, sum_by(self._earlier_gap, changes, len(gram)))
        moved = estimator.basis.T @ self._now.left @ gaps[self._gap]
        return np.asarray(moved * self._counts[:, None, None])


def _by_contrast(estimator: TallyEstimator, width: int, influence: Callable[[int], Array]) -> Sums:
    """``influence`` gives (members, width) for a contrast. In the sample, it sums to zero."""
    strata = estimator.strata

    def blocks() -> Iterator[tuple[Array, Array]]:
        for c, members in enumerate(strata.members):
            yield members.path, influence(c).T * strata.base_weight(c)

    matrix = Blocks((width * len(strata.contrasts), len(strata.paths)), blocks)
    return Sums(matrix, np.repeat(np.arange(len(strata.contrasts)), width), is_zero_in_sample=True)
