"""A sample's rows as a regression reads them: their weights, fixed effects and covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from transition_did.common.arrays import CONSTANT, Array, centre_in_place, distinct_rows, ratio
from transition_did.common.weights import RowLayout
from transition_did.design.paths import Paths, Sections
from transition_did.design.regressors import Effect, Regressors, Slopes
from transition_did.estimators.least_squares import DesignMatrix, LeastSquares, UnitTerms

PERIOD, GROUP, CELL = "period", "group", "covariate cell"
_COLLINEAR = 1e-12  # of the covariates' variance


@dataclass(frozen=True)
class RegressionRows:
    """With ``by_unit`` a panel's units have effects of their own, and otherwise its cohorts.

    Without a panel, the places or groups have them.
    """

    paths: Paths
    times: Sequence[float]
    by_unit: bool = True

    @cached_property
    def regressors(self) -> Regressors:
        none = Slopes.none(len(self.paths.rows))
        return self.paths.regressors or Regressors(none, none)

    @cached_property
    def path(self) -> Array:
        return self.paths.rows.repeat(np.arange(len(self.paths), dtype=np.int32))

    @cached_property
    def cohort(self) -> Array:
        return self.paths.rows.repeat(self.paths.cohort.astype(np.int32))

    @property
    def period(self) -> Array:
        return self.paths.rows.period

    @property
    def is_on(self) -> Array:
        """The treatment dummy."""
        is_on = self.regressors.is_on
        return self.period >= self.cohort if is_on is None else is_on

    @cached_property
    def relative_weight(self) -> Array:
        """Each row's weight, over its path's."""
        weight = self.regressors.weight
        return np.ones(len(self.path)) if weight is None else weight

    def weight(self, of_paths: Array) -> Array:
        return np.asarray(self.paths.rows.repeat(of_paths) * self.relative_weight)

    def by_path(self, values: Array) -> sparse.csr_array:
        """(paths, rows): adds up the rows of each path, times these values."""
        arrays = (
            values,
            np.arange(len(values), dtype=np.int32),
            self.paths.rows.starts.astype(np.int32),
        )
        return sparse.csr_array(arrays, (len(self.paths), len(values)))

    def by_cohort_and_period(self, values: Array) -> sparse.csr_array:
        """((cohorts and the never treated) x periods, rows), likewise."""
        n_periods = self.paths.n_periods
        cell = self.cohort * n_periods + self.period
        arrays = (values, cell, np.arange(len(values) + 1))
        return sparse.csc_array(arrays, ((n_periods + 1) * n_periods, len(values))).tocsr()

    @property
    def absorbs_units(self) -> bool:
        return self.by_unit and self.paths.is_panel

    @cached_property
    def effects(self) -> list[Effect]:
        """All but the units' own. Covariate cells have theirs for each period and group."""
        paths = self.paths
        period, cell = Effect(PERIOD, self.period), paths.cell_by_row
        group = Effect(GROUP, paths.group if isinstance(paths, Sections) else self.cohort)
        effects = [period] if self.absorbs_units else [period, group]
        if cell.any():
            effects = [
                Effect(f"{CELL} and {effect.name}", distinct_rows([cell, effect.codes])[0])
                for effect in effects
            ]
        further = self.regressors.effects
        return effects + [e for e in further if not (e.is_unit and self.absorbs_units)]

    @property
    def has_unit_trends(self) -> bool:
        return self.paths.is_panel and any(
            e.is_unit and e.has_trend for e in self.regressors.effects
        )

    @cached_property
    def _time(self) -> Array:
        """(periods,): centred and scaled, which keeps the trends' equations well conditioned."""
        times = np.array(self.times, dtype=float)
        return np.asarray((times - times.mean()) / times.std())

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """Each row's pattern, which also tells its cohort and period; and a row of each."""
        codes = [effect.codes for effect in self.effects]
        pattern, example = distinct_rows([self.cohort, self.period, *codes])
        return pattern, example

    @cached_property
    def of_effects(self) -> DesignMatrix:
        pattern, example = self.patterns
        blocks, starts = [], np.arange(len(example) + 1)
        for effect in self.effects:
            level = distinct_rows([effect.codes[example]])[0]
            blocks.append(sparse.csr_array((np.ones(len(example)), level, starts)))
            if effect.has_trend:
                blocks.append(sparse.csr_array((self._time[self.period[example]], level, starts)))
        effects = sparse.hstack(blocks, format="csr")
        return DesignMatrix(pattern, effects, np.empty((0, len(pattern))))

    @cached_property
    def with_controls(self) -> DesignMatrix:
        """Only their span matters for a prediction, so they are made uncorrelated."""
        columns = standardised(self.regressors.controls.values)
        if len(columns):
            variances, directions = np.linalg.eigh(columns @ columns.T / columns.shape[1])
            kept = variances > _COLLINEAR
            columns = (directions[:, kept] / np.sqrt(variances[kept])).T @ columns
        return DesignMatrix(self.of_effects.pattern, self.of_effects.effects, columns)

    def least_squares(self, matrix: DesignMatrix, weight: Array) -> LeastSquares:
        if not self.absorbs_units:
            return LeastSquares(matrix, weight, None)
        time = self._time[self.period] if self.has_unit_trends else None
        return LeastSquares(matrix, weight, UnitTerms(self.path, weight, time))

    def layout(self, is_read: Array, residuals: Array, shifts: sparse.csr_array) -> RowLayout:
        """For placebo clusters. See `RowLayout` for the arguments."""
        effects = [effect.codes for effect in self.effects]
        weight = self.relative_weight * is_read
        residuals = np.where(is_read, residuals, 0.0)
        n_periods = self.paths.n_periods
        return RowLayout(
            self.path, self.cohort, self.period, n_periods, weight, residuals, effects, shifts
        )


def standardised(values: Array) -> Array:
    """From (rows, columns) to (columns, rows), centred, with a variance of one or zero."""
    columns = np.array(values.T, dtype=float, order="C")
    if len(columns):
        *_, spread = centre_in_place(columns)
        columns *= ratio(1.0 * (spread > CONSTANT), spread, 0.0)[:, None]
    return columns
