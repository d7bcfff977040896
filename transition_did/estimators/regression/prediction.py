"""One fitted equation's predictions for some contrasts, and how each path's weight moves them.

A contrast's counterfactual is the weighted mean of its rows' predictions. A path's weight moves it
directly, through its own rows, and through the coefficients b that it helps to fit:

    d counterfactual = G H^-1 (the path's scores),   G = d counterfactual / d b,

where H is the derivative of the estimating equations. So a few sums of the paths' weights give it
to first order.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio
from transition_did.estimators.regression.least_squares import DesignMatrix, LeastSquares
from transition_did.estimators.regression.mean_models import MeanFit, MeanModel
from transition_did.estimators.regression.regression_rows import RegressionRows

MANY_SCORES = 1_000
_PROBES = 3
_FOR_ERRORS = 1e-7  # the tolerance of solutions that only standard errors read
_UNIDENTIFIED = 1e-4  # of a prediction, from coefficients of about one


def is_identified(fit: MeanFit) -> Array:
    """(rows,): whether the fitted rows determine the prediction.

    If they do, then coefficients that leave no trace in those rows leave none in this one.
    """
    probes = np.random.default_rng(0).standard_normal((fit.coefficients.size, _PROBES))
    traceless = fit.solver.unidentified(probes).T.reshape(-1, fit.coefficients.shape[1])
    is_known = np.ones(fit.index.shape[1], dtype=bool)
    for coefficients in traceless:
        is_known &= np.abs(fit.design.times(coefficients)) < _UNIDENTIFIED
    return is_known if fit.units is None else is_known & fit.units.is_identified


@dataclass(frozen=True)
class Prediction:
    """Its sums are the mass of each contrast, each category's observed and predicted totals, and
    the first stage: the scores, or if those are many, what they do to the counterfactuals.
    """

    rows: RegressionRows
    model: MeanModel
    fit: MeanFit
    weight: Array  # (rows,), whether fitted or not
    is_fitted: Array  # (rows,)
    contrasts: Array  # their places among the estimator's
    contrast_of_row: Array  # counted among ours; -1 for a row in none
    # For placebos, whose dummies' coefficients come first: (categories x contrasts, directions).
    # Without those directions, they are the departures that the counterfactuals leave out.
    centring: Array | None = None

    @cached_property
    def _read(self) -> Array:
        return np.flatnonzero(self.contrast_of_row >= 0)

    @cached_property
    def _contrast(self) -> Array:
        return self.contrast_of_row.take(self._read)

    @cached_property
    def _index(self) -> Array:
        """Of the rows that are read, without treatment."""
        index = self.fit.index.take(self._read, axis=1)
        if self.centring is None:
            return index
        dummies = self.fit.coefficients[:, : len(self.contrasts)]
        taken_out = self.centring @ (self.centring.T @ dummies.ravel())
        departures = dummies - taken_out.reshape(dummies.shape)
        return np.asarray(index - departures.take(self._contrast, axis=1))

    @cached_property
    def _values(self) -> list[Array]:
        """What is added up in each contrast: ones, the outcomes, and the predictions."""
        states = self.rows.paths.states.take(self._read)
        outcomes = [1.0 * (states == k) for k in self.fit.categories]
        return [np.ones(len(states)), *outcomes, *self.model.mean(self._index)]

    @cached_property
    def totals(self) -> Array:
        """(sums, 1), under the fit's own weights."""
        weight, n = self.weight.take(self._read), len(self.contrasts)
        sums = [np.bincount(self._contrast, weight * values, n) for values in self._values]
        return np.concatenate([*sums, np.zeros(self._n_first_stage)])[:, None]

    @property
    def _n_first_stage(self) -> int:
        n_counterfactuals = len(self.fit.categories) * len(self.contrasts)
        return n_counterfactuals if self._is_projected else self.fit.coefficients.size

    @property
    def _is_projected(self) -> bool:
        """The scores are sparse by path, and their effects are not. So it pays if they are many."""
        return self.fit.coefficients.size > MANY_SCORES

    def shares(self, totals: Array) -> tuple[Array, Array, Array]:
        """The observed and counterfactual (contrasts, categories, draws), and the sizes."""
        n, n_categories = len(self.contrasts), len(self.fit.categories)
        direct, scores = np.split(totals, [n * (1 + 2 * n_categories)])
        mass, observed, predicted = np.split(
            direct.reshape(-1, n, totals.shape[1]), [1, -n_categories]
        )
        counterfactual = ratio(predicted, mass)
        if scores.any():
            moves = scores if self._is_projected else self._response @ scores
            counterfactual += moves.reshape(counterfactual.shape)
        parts = (ratio(observed, mass), counterfactual, mass)
        return parts[0].swapaxes(0, 1), parts[1].swapaxes(0, 1), parts[2].swapaxes(0, 1)

    def _adder(self, values: Array) -> sparse.csr_array:
        """(contrasts, rows): adds up the rows that are read, times these values."""
        starts = np.append(0, np.cumsum(self.contrast_of_row >= 0, dtype=np.int32)).astype(np.int32)
        shape = (len(self.contrasts), len(self.contrast_of_row))
        return sparse.csc_array((values, self._contrast, starts), shape).tocsr()

    def _summed(self, adder: sparse.csr_array) -> Array:
        sums = self.fit.design.summed(adder)
        return np.asarray(sums.toarray() if sparse.issparse(sums) else sums)  # type: ignore[union-attr]

    @cached_property
    def _response(self) -> Array:
        """(categories x contrasts, scores): G H^-1."""
        return self.fit.solver(self._gradient().T).T

    def _gradient(self) -> Array:
        """(categories x contrasts, coefficients): G."""
        n, (n_indexes, width) = len(self.contrasts), self.fit.coefficients.shape
        share = ratio(self.weight.take(self._read), self.totals[:n, 0].take(self._contrast), 0.0)
        slopes = self.model.slopes(self._index)
        gradient = np.zeros((n_indexes, n, n_indexes, width))
        for k, j in np.ndindex(n_indexes, n_indexes):
            by_row = share * slopes[k, j]
            gradient[k, :, j] += self._summed(self._adder(by_row))
            if self.centring is not None:
                mean_slope = np.bincount(self._contrast, by_row, n)
                gradient[k, :, :, :n] -= mean_slope[:, None, None] * self._departure_slopes(j)
        return gradient.reshape(n_indexes * n, -1)

    def _departure_slopes(self, index: int) -> Array:
        """(contrasts, indexes, contrasts): how the dummies move one index's departures."""
        assert self.centring is not None
        n = len(self.contrasts)
        slopes = -self.centring[index * n : (index + 1) * n] @ self.centring.T
        slopes[np.arange(n), index * n + np.arange(n)] += 1
        return np.asarray(slopes.reshape(n, -1, n))

    def _first_stage(self, scores: Any) -> Any:
        """From the scores' sums (coefficients, columns), those that `shares` reads."""
        if not self._is_projected:
            return scores
        if scores.shape[1] < self._n_first_stage:  # There are then fewer systems to solve.
            dense = scores.toarray() if sparse.issparse(scores) else scores
            return self._gradient() @ self.fit.solver(dense, _FOR_ERRORS)
        return self.fit.solver(self._gradient().T, _FOR_ERRORS).T @ scores

    def blocks(self) -> list[Any]:
        """The sums as linear maps of the paths' weights: sparse blocks of (sums, paths)."""
        rows, relative = self.rows, self.rows.relative_weight
        n_read = np.bincount(rows.path.take(self._read), minlength=len(rows.paths))
        starts = np.append(0, np.cumsum(n_read)).astype(np.int32)
        weight = relative.take(self._read)
        shape = (len(self.contrasts), len(rows.paths))
        direct = [
            sparse.csc_array((weight * v, self._contrast, starts), shape) for v in self._values
        ]
        # The residuals sum to zero within a unit, so its own terms need not be taken out.
        weight = relative * self.is_fitted
        scores = [self._matrix.summed(rows.by_path(weight * s)).T for s in self.fit.scores]
        return [*direct, self._first_stage(sparse.vstack(scores, format="csc"))]

    @property
    def _matrix(self) -> DesignMatrix:
        design = self.fit.design
        return design.matrix if isinstance(design, LeastSquares) else design

    def shifts(self) -> list[Any]:
        """For each category, (sums, cohorts x periods): how the sums move when the outcomes of one
        cohort and period all rise by one.
        """
        rows, fit, n = self.rows, self.fit, len(self.contrasts)
        adder = self._adder(self.weight.take(self._read))
        in_contrast = adder @ rows.by_cohort_and_period(np.ones(len(self.weight))).T
        fitted = self.weight * self.is_fitted
        through_units = sparse.csr_array((n, in_contrast.shape[1]))
        if fit.units is not None:
            by_unit = rows.by_cohort_and_period(fitted) @ fit.units.columns
            through_units = (adder @ fit.units.columns) @ by_unit.T

        slope = np.where(fit.scores != 0, self.model.score_slope(fit.index), 0.0)
        if isinstance(fit.design, LeastSquares):
            slope = np.ones_like(slope)
        shifts, n_categories = [], len(fit.categories)
        for k in range(n_categories):
            scores = self._summed(rows.by_cohort_and_period(fitted * slope[k])).T
            place = sparse.csr_array(np.eye(n_categories)[:, [k]])
            *direct, of_scores = (
                sparse.kron(place, p) for p in (in_contrast, through_units, scores)
            )
            first_stage = sparse.csr_array(self._first_stage(sparse.csr_array(of_scores)))
            shifts.append(sparse.vstack([0 * in_contrast, *direct, first_stage]))
        return shifts
