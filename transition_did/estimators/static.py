"""The static two-way fixed-effects coefficient, for many weight vectors at once.

Unit effects are absorbed by demeaning. The treatment dummy's cell-by-period effects solve normal
equations by conjugate gradients, and the coefficient follows from the Frisch-Waugh-Lovell theorem.
A draw starts from the sample's solution, and the sample's equations precondition it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.weights import Sums, Weights
from transition_did.design.paths import Contrast, Paths
from transition_did.estimators.estimator import Estimator, Shares

_MOST_INVERTED = 1_500  # effects; past that the diagonal is the preconditioner
_BLOCK = 512  # patterns whose draws fit in the processor's cache


class StaticRegression:
    """Maps weights to the coefficient of each category, (categories, draws)."""

    def __init__(self, paths: Paths) -> None:
        rows, n_states = paths.rows, paths.n_categories
        self.reads = rows.lengths > 1  # (paths,): a unit with one row says nothing
        path = rows.repeat(np.arange(len(paths), dtype=np.int32))
        effect, example = distinct_rows([paths.cell_by_row, rows.period])
        n_effects = len(example)

        # Paths of one pattern have the same regressors.
        if rows.is_full and not paths.cells_vary:
            pattern, model = distinct_rows([paths.cohort, paths.cells])
        else:
            pattern, model = distinct_rows([paths.cohort, *rows.dense(effect.astype(np.int32)).T])
        in_model, (own_effect,) = rows.take(model, effect)
        dummy = in_model.period >= in_model.repeat(paths.cohort[model])
        root = np.sqrt(np.maximum(in_model.lengths, 1))
        mean_dummy = in_model.count(dummy) / np.maximum(in_model.lengths, 1)
        demeaned: Array = dummy - in_model.repeat(mean_dummy)

        def by_effect(values: Array) -> Any:
            """(effects, patterns), from a value for each of the patterns' rows."""
            return sparse.csc_array((values, own_effect, in_model.starts), (n_effects, len(model)))

        # Scaled so that has @ has.T takes the units' means.
        self._has = _compact(by_effect(in_model.repeat(1 / root)))
        self._blocks = _blocks(self._has)

        # The sample's solution, and what it leaves of the dummy.
        self._weight = np.bincount(pattern, paths.weights)[:, None]
        self._diagonal = self._has @ (self._weight * root[:, None])
        self._inverse = self._invert() if n_effects <= _MOST_INVERTED else None
        self._start = self._solve(self._weight, self._diagonal, by_effect(demeaned) @ self._weight)
        mean_effect = (self._has.T @ self._start)[:, 0] / root
        left = demeaned - self._start[own_effect, 0] + in_model.repeat(mean_effect)
        self._left = _compact(by_effect(left))
        within = in_model.lengths * mean_dummy * (1 - mean_dummy)
        self._squares = np.array([within, by_effect(left**2).sum(axis=0)])

        # Tallies of the outcomes: times the demeaned dummy, by pattern and by effect.
        place = path.astype(np.int64) * n_states + paths.states
        in_rows, in_treated_rows = (
            np.bincount(place, chosen, len(paths) * n_states).reshape(-1, n_states)
            for chosen in (None, rows.period >= rows.repeat(paths.cohort))
        )
        times_dummy = in_treated_rows - in_rows * mean_dummy[pattern, None]
        self._times_dummy = Sums(np.ascontiguousarray(times_dummy.T))
        self._by_pattern = _PatternTally(pattern, in_rows / root[pattern, None], len(model))
        bins = effect * n_states + paths.states
        self._by_effect = _tally(np.ones(len(rows)), bins, rows.starts, n_effects * n_states)
        each = np.arange(len(paths) + 1)
        self._pattern_weight = _tally(np.ones(len(paths)), pattern, each, len(model))
        self._n_states, self.floats_per_draw = n_states, 2 * len(model) * n_states
        self._paths, self._effect = paths, effect

    def __call__(self, weights: Weights) -> Array:
        n_draws = weights.n_draws
        by_effect = self._by_effect(weights).reshape(-1, self._n_states, n_draws)
        weight = self._pattern_weight(weights)[:, 0]
        unexplained = self._left @ weight
        change = self._solve(weight, by_effect.sum(axis=1), unexplained)
        effects = self._start + change

        # The dummy's residual in a row is the demeaned dummy, less the demeaned effect.
        covariance = self._times_dummy(weights)[:, 0] - np.einsum("eb,ekb->kb", effects, by_effect)
        covariance += self._by_pattern.times(self._has.T @ effects, weights)
        within, variation = self._squares @ weight
        variation -= (change * unexplained).sum(axis=0)
        variation[variation < 1e-10 * within] = 0
        return ratio(covariance, variation * (within > 0))

    def residuals(self, values: Array) -> Array:
        """(rows, columns): values less their unit's and their period's effects, in the sample."""
        rows, n_effects = self._paths.rows, len(self._start)
        path = rows.repeat(np.arange(len(self._paths)))

        def demeaned(columns: Array) -> Array:
            totals = sum_by(path, columns, len(self._paths))
            return columns - ratio(totals, rows.lengths[:, None], 0.0).take(path, axis=0)

        weighted = rows.repeat(self._paths.weights)[:, None] * demeaned(values)
        totals = sum_by(self._effect, weighted, n_effects)
        effects = self._solve(self._weight, self._diagonal, totals)
        return demeaned(values - effects.take(self._effect, axis=0))

    def _invert(self) -> Array:
        between = (self._has * self._weight.T) @ self._has.T
        normal = np.diag(self._diagonal[:, 0]) - between
        return np.asarray(np.linalg.pinv(normal, 1e-11, hermitian=True))

    def _solve(self, weight: Array, diagonal: Array, totals: Array) -> Array:
        """The effects (effects, draws) that explain ``totals``, for weights (patterns, draws).

        ``diagonal`` is the weight of each effect's rows.
        """

        def normal(vector: Array) -> Array:
            product = diagonal * vector
            for block, has in self._blocks:
                by_unit = has.T @ vector
                by_unit *= weight[block]
                product -= has @ by_unit
            return np.asarray(product)

        return conjugate_gradients(normal, totals, np.zeros_like(totals), diagonal, self._inverse)


def conjugate_gradients(
    normal: Callable[[Array], Array],
    totals: Array,
    effects: Array,
    diagonal: Array,
    inverse: Array | None = None,
) -> Array:
    """Solve normal(effects) = totals in each column, from a start. NaN where that fails."""
    gradient = totals - normal(effects) if effects.any() else totals
    enough = 1e-22 * diagonal.sum(axis=0)
    direction, previous = np.zeros_like(effects), np.ones(effects.shape[1])
    for _ in range(10 * len(effects) + 100):
        scaled = ratio(gradient, diagonal, 0.0) if inverse is None else inverse @ gradient
        norm = (gradient * scaled).sum(axis=0)
        norm[norm <= enough] = 0
        if not norm.any():
            return effects
        direction = scaled + ratio(norm, previous, 0.0) * direction
        change = normal(direction)
        step = ratio(norm, (direction * change).sum(axis=0), 0.0)
        effects, gradient, previous = effects + step * direction, gradient - step * change, norm
    return np.where(previous > 0, np.nan, effects)


def linearised(regression: Any, paths: Paths) -> Callable[[Weights], Array]:
    """The coefficient to first order, as its value plus the weighted sum of the paths' scores."""
    coefficient = regression(Weights(paths.weights[:, None]))
    rows = paths.rows
    path = rows.repeat(np.arange(len(paths)))
    outcomes = paths.states[:, None] == np.arange(paths.n_categories)
    columns = np.column_stack([rows.period >= paths.cohort[path], outcomes]).astype(float)
    dummy, outcomes = np.hsplit(regression.residuals(columns), [1])
    errors = outcomes - dummy * np.nan_to_num(coefficient.T)
    variation = paths.weights[path] @ dummy**2
    scores = Sums(ratio(sum_by(path, dummy * errors, len(paths)), variation, 0.0).T)
    return lambda weights: coefficient + scores(weights)[:, 0]


def through_effects(regression: Any, estimator: Estimator, shares: Shares) -> Array:
    """The coefficient, moving as the weighted sum of cohort-period effects that it is."""
    paths, rows = estimator.paths, estimator.paths.rows
    cohort, weight = rows.repeat(paths.cohort), rows.repeat(paths.weights)
    dummy = regression.residuals(1.0 * (rows.period >= cohort)[:, None])[:, 0]
    place, n_places = (
        cohort * paths.n_periods + rows.period,
        (paths.n_periods + 1) * paths.n_periods,
    )
    by_place = np.bincount(place, weight * dummy, n_places) / (weight @ dummy**2)
    by_contrast = by_place[[c.cohort * paths.n_periods + c.period for c in estimator.contrasts]]
    noise = np.nan_to_num(shares.effect - shares.effect[..., :1])
    return np.asarray(
        regression(Weights(paths.weights[:, None])) + np.tensordot(by_contrast, noise, 1)
    )


class _PatternTally:
    """The paths' rows in each category, ``in_rows`` (paths, categories), added up by pattern."""

    def __init__(self, pattern: Array, in_rows: Array, n_patterns: int) -> None:
        n_paths, n_states = in_rows.shape
        self._pattern, self._in_rows, self._sums = pattern, in_rows, None
        if n_patterns * n_states < n_paths:  # Otherwise adding up first saves nothing.
            bins = (pattern[:, None] * n_states + np.arange(n_states)).ravel()
            starts = np.arange(n_paths + 1) * n_states
            self._sums = _tally(in_rows.ravel(), bins, starts, n_patterns * n_states)

    def times(self, values: Array, weights: Weights) -> Array:
        """(categories, draws): the weighted sum over rows of values (patterns, draws)."""
        if self._sums is None:
            by_path = values.take(self._pattern, axis=0)
            by_path *= weights.of_paths
            return np.asarray(self._in_rows.T @ by_path)
        tally = self._sums(weights).reshape(len(values), -1, values.shape[1])
        return np.asarray(np.einsum("pb,pkb->kb", values, tally))


def _blocks(matrix: Any) -> list[tuple[slice, Any]]:
    width = matrix.shape[1] if sparse.issparse(matrix) else _BLOCK
    blocks = [slice(first, first + width) for first in range(0, matrix.shape[1], width)]
    return [(block, matrix[:, block]) for block in blocks]


def _compact(matrix: sparse.csc_array) -> Any:
    return matrix.toarray() if np.prod(matrix.shape) < min(16 * matrix.nnz, 2e7) else matrix


def _tally(values: Array, bins: Array, starts: Array, n_bins: int) -> Sums:
    """Path i puts the values from ``starts[i]`` on into their bins."""
    arrays = (values.astype(float, copy=False), bins.astype(np.int32), starts.astype(np.int32))
    return Sums(sparse.csc_array(arrays, (n_bins, len(starts) - 1)))


def stacked_coefficient(contrasts: list[Contrast], shares: Shares) -> Array:
    """(categories, draws): the static coefficient when each cohort has its own balanced controls.

    For one cohort it is the mean gap after treatment less the mean gap before. The stacked
    regression weights cohorts by size and by the variance of their treatment dummy.
    """
    cohort = distinct_rows([np.array([c.cohort for c in contrasts])])[0]
    side, n_cohorts = 2 * cohort + [c.is_post for c in contrasts], int(cohort.max()) + 1
    usable = np.isfinite(shares.effect[:, :1, :1]) & (shares.sizes != 0)
    totals = sum_by(side, np.where(usable, shares.effect, 0.0), 2 * n_cohorts)
    n_periods = sum_by(side, usable * 1.0, 2 * n_cohorts)
    means, n_before, n_after = ratio(totals, n_periods, 0.0), n_periods[::2], n_periods[1::2]
    size = ratio(sum_by(cohort, shares.sizes * usable, n_cohorts), n_before + n_after, 0.0)
    weight = size * ratio(n_before * n_after, n_before + n_after, 0.0)
    return ratio((weight * (means[1::2] - means[::2])).sum(axis=0), weight.sum(axis=0))
