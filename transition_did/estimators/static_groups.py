"""The static coefficient without a panel: effects for each group and each period, within cells."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.weights import Sums, Weights
from transition_did.design.paths import Paths, Sections
from transition_did.estimators.static import StaticRegression, conjugate_gradients


def static_regression(paths: Paths) -> StaticRegression | GroupRegression:
    return GroupRegression(paths) if isinstance(paths, Sections) else StaticRegression(paths)


class GroupRegression:
    """As `StaticRegression`. The rows of one pattern share their group, period and cell."""

    def __init__(self, paths: Sections) -> None:
        self.reads = np.ones(len(paths), dtype=bool)
        period, n_states = paths.rows.period, paths.n_categories
        self._paths = paths
        self._pattern, model = distinct_rows([paths.group, period, paths.cells])
        self._group = distinct_rows([paths.group[model], paths.cells[model]])[0]
        self._effect = distinct_rows([period[model], paths.cells[model]])[0]
        self._dummy = (period >= paths.cohort)[model, None] * 1.0
        arrays = (
            np.ones(len(paths)),
            self._pattern * n_states + paths.states,
            np.arange(len(paths) + 1),
        )
        self._tally = Sums(sparse.csc_array(arrays, (len(model) * n_states, len(paths))))
        self.floats_per_draw = 4 * len(model) * n_states

    def __call__(self, weights: Weights) -> Array:
        """(categories, draws)."""
        counts = self._tally(weights).reshape(len(self._dummy), self._paths.n_categories, -1)
        weight = counts.sum(axis=1)
        dummy = self._dummy - self._fitted(weight * self._dummy, weight)
        variation = (weight * dummy**2).sum(axis=0)
        variation[variation < 1e-10 * weight.sum(axis=0)] = 0
        return ratio(np.einsum("pb,pkb->kb", dummy, counts), variation)

    def residuals(self, values: Array) -> Array:
        """(rows, columns): values less their group's and their period's effects, in the sample."""
        weight, n_patterns = self._paths.weights[:, None], len(self._dummy)
        totals, mass = (sum_by(self._pattern, x, n_patterns) for x in (weight * values, weight))
        return np.asarray(values - self._fitted(totals, mass)[self._pattern])

    def _fitted(self, totals: Array, weight: Array) -> Array:
        """(patterns, columns): the two-way fit to values that have these weighted totals."""
        n_groups, n_effects = self._group.max() + 1, self._effect.max() + 1
        group_weight = sum_by(self._group, weight, n_groups)

        def group_means(totals: Array) -> Array:
            return ratio(sum_by(self._group, totals, n_groups), group_weight, 0.0)[self._group]

        def within_groups(totals: Array) -> Array:
            return sum_by(self._effect, totals - weight * group_means(totals), n_effects)

        target = within_groups(totals)
        effects = conjugate_gradients(
            lambda effects: within_groups(weight * effects[self._effect]),
            target,
            np.zeros_like(target),
            sum_by(self._effect, weight, n_effects),
        )[self._effect]
        return np.asarray(effects + group_means(totals - weight * effects))
