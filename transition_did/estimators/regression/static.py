"""The coefficients of a regression on all rows: of the treatment, or of its leads and lags.

The regressors and the outcomes are cleared of the fixed effects, and the coefficients follow from
the Frisch-Waugh-Lovell theorem. The small-sample counts are those of fixest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, is_nested, ratio
from transition_did.common.checks import show
from transition_did.common.weights import RowLayout, Sums, Weights
from transition_did.design.sample.regressors import Effect, Slopes
from transition_did.design.sample.sample import Sample
from transition_did.estimators.regression.least_squares import Basis
from transition_did.estimators.regression.regression_rows import RegressionRows
from transition_did.exceptions import TransitionDiDError

if TYPE_CHECKING:
    from transition_did.design.sample.panel import Panel


class Coefficients(NamedTuple):
    """One fit. The last category is left out."""

    basis: Basis  # of the targets and the controls
    of_basis: Array  # (kept columns, categories)
    residuals: Array  # (categories, rows)
    weight: Array  # (rows,)

    @property
    def of_columns(self) -> Array:
        """(kept columns, categories)."""
        return np.asarray(self.basis.mix @ self.of_basis)


@dataclass(frozen=True)
class StaticRegression:
    """Maps weights to the coefficients of the ``targets``, (categories, targets, draws)."""

    rows: RegressionRows
    sample: Sample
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
    def columns(self) -> list[Array]:
        return [*np.nan_to_num(self.targets.values).T, *self.rows.controls]

    @property
    def names(self) -> tuple[str, ...]:
        regressors = self.rows.regressors
        return (*self.targets.names, *regressors.controls.names, *regressors.traits.names)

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
    def solution(self) -> Coefficients:
        return self._solve(self.rows.paths.weights)

    def _solve(self, of_paths: Array) -> Coefficients:
        rows = self.rows
        weight = rows.weight(of_paths) * self.is_read
        if not weight.any():
            raise TransitionDiDError("The fixed effects absorb every row. Leave some out.")
        effects = rows.least_squares(rows.of_effects, weight)
        basis = Basis.of(self.columns, effects)
        indicators = [rows.paths.states == k for k in range(rows.paths.n_categories - 1)]
        outcomes = np.array([y - effects.fit(y)[1] for y in indicators])
        of_basis = (basis.values * weight) @ outcomes.T / weight.sum()
        outcomes -= of_basis.T @ basis.values
        return Coefficients(basis, of_basis, outcomes, weight)

    def _of_targets(self, solution: Coefficients) -> Array:
        """(categories, targets): NaN for one that is absorbed."""
        coefficients = np.full((len(solution.residuals), len(self.names)), np.nan)
        coefficients[:, solution.basis.kept] = solution.of_columns.T
        return coefficients[:, : len(self.targets.names)]

    def rsquared(self, category: int) -> float:
        """Of the whole model, its fixed effects included."""
        weight, outcome = self.solution.weight, self.rows.paths.states == category
        share = np.average(outcome, weights=weight)
        unexplained = np.average(self.residuals(category) ** 2, weights=weight)
        return float(1 - ratio(unexplained, share * (1 - share)))

    def residuals(self, category: int) -> Array:
        of_others = self.solution.residuals
        return of_others[category] if category < len(of_others) else -of_others.sum(axis=0)

    def leverage(self, n_columns: int) -> Array:
        """(columns, rows): how each outcome moves the first coefficients, per unit of weight."""
        basis, weight = self.solution.basis, self.solution.weight
        mix = np.zeros((len(self.names), len(basis.kept)))
        mix[basis.kept] = basis.mix / weight.sum()
        return np.asarray(mix[:n_columns] @ basis.values * self.rows.relative_weight * self.is_read)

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

    @property
    def n_clusters(self) -> int:
        return self.sample.clusters_on(self.rows.paths.rows.count(self.is_read) > 0)

    @property
    def variance_factor(self) -> float:
        """G / (G - 1) * (N - 1) / (N - K), where K leaves out effects that lie within clusters."""
        rows, n, n_clusters = self.rows, self.n_observations, self.n_clusters
        effects = rows.effects if rows.regressors.has_period_effects else rows.effects[1:]
        n_parameters = len(self.solution.basis.kept) + 1
        for effect in effects:
            n_levels = int(np.count_nonzero(np.bincount(effect.codes, self.is_read)))
            n_parameters += (n_levels - 1) * (len(effect.slopes) + (not self._is_nested(effect)))
        n_units = int(rows.paths.units @ (rows.paths.rows.count(self.is_read) > 0))
        n_parameters += (n_units - 1) * len(rows.unit_slopes)
        if n_clusters < 2 or n <= n_parameters:
            return np.nan
        return float(n_clusters / (n_clusters - 1) * (n - 1) / (n - n_parameters))

    def _is_nested(self, effect: Effect) -> bool:
        """Whether each of its levels lies within one cluster."""
        rows, sample = self.rows, self.sample
        level, path = effect.codes[self.is_read], rows.path[self.is_read]
        if sample.cluster is None:
            cluster, is_spread = np.arange(len(rows.paths)), rows.paths.units > 1
        else:
            membership = sample.membership
            cluster = membership.indices[membership.indptr[:-1]]
            is_spread = np.diff(membership.indptr) > 1
        if is_spread.take(path).any():
            return False
        return is_nested(level, cluster.take(path))


def static_regression_of(panel: Panel, by_unit: bool = True) -> StaticRegression:
    """On the treatment, and its products with any moderators."""
    sample = panel.static_sample or panel.sample
    rows = RegressionRows(sample.paths, by_unit)
    name = panel.names.dummy if panel.options.is_regression else "treated"
    moderators = rows.regressors.moderators
    is_lacking = np.isnan(moderators.values[~rows.is_on]).all(axis=0)
    if is_lacking.any():
        term = moderators.terms[int(np.argmax(is_lacking))]
        raise TransitionDiDError(
            f"The moderator {show(term)} is missing in every untreated row, so the static "
            "regression would have none. If it is a dose, fill those rows with 0."
        )
    values = np.column_stack([rows.is_on, rows.is_on[:, None] * moderators.values])
    names = (name, *(f"{name}:{x}" for x in moderators.names))
    terms = (name, *(f"{name}:{x}" for x in moderators.terms))
    return StaticRegression(rows, sample, Slopes(values, names, terms))
