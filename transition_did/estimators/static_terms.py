"""The coefficients of a regression on all rows: of the treatment, or of its leads and lags.

The regressors and the outcomes are cleared of the fixed effects, and the coefficients follow from
the Frisch-Waugh-Lovell theorem. The small-sample counts are those of fixest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, independent_columns
from transition_did.common.weights import RowLayout, Sums, Weights
from transition_did.design.paths import Sample
from transition_did.design.regressors import Effect, Slopes
from transition_did.estimators.regression_rows import RegressionRows


class Solution(NamedTuple):
    """Arrays are (columns or categories, rows). The last category is left out."""

    kept: Array  # the columns that neither the effects nor earlier columns absorb
    columns: Array  # those, cleared of the effects
    outcomes: Array  # cleared likewise
    inverse: Array  # of the columns' weighted products
    coefficients: Array  # (kept columns, categories)

    @property
    def residuals(self) -> Array:
        return np.asarray(self.outcomes - self.coefficients.T @ self.columns)


@dataclass(frozen=True)
class TermsRegression:
    """Maps weights to the coefficients of the ``targets``, (categories, targets, draws)."""

    rows: RegressionRows
    targets: Slopes  # A row in which one is missing is left out.

    def __call__(self, weights: Weights) -> list[Array]:
        if weights.is_sample or weights.may_linearise:
            point = self._of_targets(self.solution)[:, :, None]
            moves = (
                0.0 if weights.is_sample else self._scores(weights).reshape(*point.shape[:2], -1)
            )
            leading = point + moves
        else:
            refits = [self._of_targets(self._solve(draw)) for draw in weights.of_paths.T]
            leading = np.stack(refits, axis=2)
        return [np.concatenate([leading, -leading.sum(axis=0, keepdims=True)])]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.targets.names, *self.rows.regressors.controls.names)

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.targets.terms, *self.rows.regressors.controls.terms)

    @cached_property
    def is_read(self) -> Array:
        """(rows,). A row alone in an effect says nothing, and reghdfe and fixest drop it."""
        rows = self.rows
        is_read = np.isfinite(self.targets.values).all(axis=1) & (rows.relative_weight > 0)
        while True:
            is_alone = np.zeros(len(is_read), dtype=bool)
            for effect in rows.effects:
                is_alone |= np.bincount(effect.codes, is_read * self.copies).take(effect.codes) == 1
            if rows.absorbs_units:
                is_alone |= rows.paths.rows.repeat(rows.paths.rows.count(is_read) == 1)
            if not (is_alone & is_read).any():
                return np.asarray(is_read)
            is_read &= ~is_alone

    @cached_property
    def copies(self) -> Array:
        """(rows,): how many observations each stands for."""
        return self.rows.paths.rows.repeat(self.rows.paths.units)

    @cached_property
    def solution(self) -> Solution:
        return self._solve(self.rows.paths.weights)

    def _solve(self, of_paths: Array) -> Solution:
        rows = self.rows
        weight = rows.weight(of_paths) * self.is_read
        problem = rows.least_squares(rows.of_effects, weight)
        given = [*np.nan_to_num(self.targets.values).T, *rows.regressors.controls.values.T]
        columns, variances = np.empty((len(given), len(weight))), np.empty(len(given))
        for j, column in enumerate(given):
            centred = column - weight @ column / weight.sum()
            columns[j], variances[j] = centred - problem.fit(centred)[1], weight @ centred**2
            if variances[j] <= 1e-24 * (weight @ np.square(column)):  # It is constant.
                columns[j] = 0
        indicators = [rows.paths.states == k for k in range(rows.paths.n_categories - 1)]
        outcomes = np.array([y - problem.fit(y)[1] for y in indicators])

        weighted = columns * weight
        gram = weighted @ columns.T
        kept = independent_columns(gram, variances)
        scale = np.sqrt(np.diag(gram)[kept])
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)] / np.outer(scale, scale))
        inverse /= np.outer(scale, scale)
        coefficients = inverse @ (weighted @ outcomes.T)[kept]
        return Solution(kept, columns[kept], outcomes, inverse, coefficients)

    def _of_targets(self, solution: Solution) -> Array:
        """(categories, targets): NaN for one that is absorbed."""
        coefficients = np.full((len(solution.outcomes), len(self.names)), np.nan)
        coefficients[:, solution.kept] = solution.coefficients.T
        return coefficients[:, : len(self.targets.names)]

    def leverage(self, n_columns: int) -> Array:
        """(columns, rows): how each outcome moves the first coefficients, per unit of weight."""
        solution = self.solution
        inverse = np.zeros((len(self.names), len(solution.kept)))
        inverse[solution.kept] = solution.inverse
        return np.asarray(
            inverse[:n_columns] @ solution.columns * self.rows.relative_weight * self.is_read
        )

    @cached_property
    def _scores(self) -> Sums:
        """(categories x targets, paths): each path's influence."""
        leverage = self.leverage(len(self.targets.names))
        scores = [(self.rows.by_path(e) @ leverage.T).T for e in self.solution.residuals]
        return Sums(np.vstack(scores), layout=self._layout)

    def _layout(self) -> RowLayout:
        rows, residuals = self.rows, self.solution.residuals
        by_cell = rows.by_cohort_and_period(rows.paths.rows.repeat(rows.paths.weights))
        shifts = (by_cell @ self.leverage(len(self.targets.names)).T).T
        shifts = sparse.kron(sparse.eye_array(len(residuals)), shifts, format="csr")
        return rows.layout(self.is_read, residuals, shifts)

    # fixest's counts

    @property
    def n_observations(self) -> int:
        return int(self.copies @ self.is_read)

    def n_clusters(self, sample: Sample) -> int:
        return sample.clusters_on(self.rows.paths.rows.count(self.is_read) > 0)

    def variance_factor(self, sample: Sample) -> float:
        """G / (G - 1) * (N - 1) / (N - K), where K leaves out effects that lie within clusters."""
        rows, n, n_clusters = self.rows, self.n_observations, self.n_clusters(sample)
        effects = rows.effects if rows.regressors.has_period_effects else rows.effects[1:]
        n_parameters = len(self.solution.kept) + 1
        for effect in effects:
            n_levels = int(np.count_nonzero(np.bincount(effect.codes, self.is_read)))
            if effect.has_trend:
                n_parameters += n_levels - 1
            if not self._is_nested(effect, sample):
                n_parameters += n_levels - 1
        if rows.has_unit_trends:
            n_parameters += int(rows.paths.units @ (rows.paths.rows.count(self.is_read) > 0)) - 1
        if n_clusters < 2 or n <= n_parameters:
            return np.nan
        return float(n_clusters / (n_clusters - 1) * (n - 1) / (n - n_parameters))

    def _is_nested(self, effect: Effect, sample: Sample) -> bool:
        """Whether each of its levels lies within one cluster."""
        rows = self.rows
        level, path = effect.codes[self.is_read], rows.path[self.is_read]
        if sample.cluster is None:
            cluster, is_spread = np.arange(len(rows.paths)), rows.paths.units > 1
        else:
            membership = sample.membership
            cluster, is_spread = (
                membership.indices[membership.indptr[:-1]],
                np.diff(membership.indptr) > 1,
            )
        if is_spread.take(path).any():
            return False
        some_cluster = np.zeros(level.max(initial=0) + 1, dtype=cluster.dtype)
        some_cluster[level] = cluster.take(path)
        return bool((some_cluster.take(level) == cluster.take(path)).all())
