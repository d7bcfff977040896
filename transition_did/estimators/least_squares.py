"""Weighted least squares with many fixed effects, by a sparse factorisation.

The effects are never normalised, so the normal equations are singular. Any solution gives the same
predictions where the data identify them, and `Solver.unidentified` shows where they do not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transition_did.common.arrays import Array, ratio

_RIDGE = 1e-9  # of the diagonal; far above its rounding, and far below any real variation
_REFINEMENTS = 8  # each takes out all but ridge / eigenvalue of what the ridge distorts
_MOST_DENSE = 20_000_000


@dataclass(frozen=True)
class DesignMatrix:
    """Z = [effects, columns]. Rows of one pattern have the same effects, which are stored once."""

    pattern: Array  # (rows,)
    effects: sparse.csr_array  # (patterns, effects)
    columns: Array  # (columns, rows)

    @property
    def width(self) -> int:
        return int(self.effects.shape[1] + len(self.columns))

    def with_effects_first(self, more: Any) -> DesignMatrix:
        return replace(self, effects=sparse.hstack([more, self.effects], format="csr"))

    def times(self, coefficients: Array) -> Array:
        """(rows,): Z b."""
        of_effects, slopes = np.split(coefficients, [self.effects.shape[1]])
        fitted = (self.effects @ of_effects).take(self.pattern)
        if len(slopes):
            fitted += slopes @ self.columns
        return np.asarray(fitted)

    def totals(self, values: Array) -> Array:
        """Z' v."""
        return np.concatenate([self.effects.T @ self._by_pattern(values), self.columns @ values])

    def gram(self, weight: Array) -> sparse.csr_array:
        """Z' W Z."""
        effects = self.effects.T @ sparse.diags_array(self._by_pattern(weight)) @ self.effects
        if not len(self.columns):
            return sparse.csr_array(effects)
        weighted = self.columns * weight
        cross = self.effects.T @ np.column_stack([self._by_pattern(row) for row in weighted])
        blocks = [[effects, cross], [cross.T, weighted @ self.columns.T]]
        return sparse.block_array([list(map(sparse.csr_array, row)) for row in blocks]).tocsr()

    def summed(self, adder: sparse.csr_array) -> sparse.csr_array:
        """A Z, for a matrix A (groups, rows)."""
        arrays = (adder.data, self.pattern.take(adder.indices), adder.indptr)
        effects = sparse.csr_array(arrays, (adder.shape[0], self.effects.shape[0])) @ self.effects
        if not len(self.columns):
            return effects
        columns = np.column_stack([adder @ column for column in self.columns])
        return sparse.hstack([effects, sparse.csr_array(columns)], format="csr")

    def _by_pattern(self, values: Array) -> Array:
        return np.bincount(self.pattern, values, self.effects.shape[0])


class Solver:
    """Solves normal equations that may be singular. ``scale`` is their diagonal before any units'
    terms were taken out, which tells a column that those absorb from a small one.
    """

    def __init__(self, gram: Any, scale: Array) -> None:
        self._gram = gram
        self._unit = 1 / np.sqrt(np.where(scale > 0, scale, 1.0))[:, None]
        scaling = sparse.diags_array(self._unit[:, 0])
        self._scaled = sparse.csc_array(scaling @ gram @ scaling)
        ridged = self._scaled + _RIDGE * sparse.eye_array(len(scale), format="csc")
        self._factor = splu(ridged, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def __call__(self, totals: Array) -> Array:
        """A solution for a vector, or for each column."""
        wanted = self._unit * totals.reshape(len(totals), -1)
        solution = np.zeros_like(wanted)
        for _ in range(_REFINEMENTS):
            solution += self._factor.solve(wanted - self._scaled @ solution)
        return np.asarray(self._unit * solution).reshape(totals.shape)

    def unidentified(self, coefficients: Array) -> Array:
        """The part of each column of coefficients that leaves no trace in the fitted rows."""
        return np.asarray(coefficients - self(self._gram @ coefficients))


class UnitTerms:
    """Each unit's own level, and perhaps its own trend, as orthonormal columns U.

    They are orthonormal in the rows that have a weight, and reach on into the unit's other rows.
    """

    def __init__(self, unit: Array, weight: Array, time: Array | None) -> None:
        mass = np.bincount(unit, weight)
        terms = [ratio(np.ones(1), np.sqrt(mass), 0.0).take(unit)]
        self.has_level = self.is_identified = terms[0] > 0  # (rows,)
        if time is not None:
            centred = time - ratio(np.bincount(unit, weight * time), mass, 0.0).take(unit)
            spread = np.bincount(unit, weight * centred**2)
            spread[spread < 1e-12 * mass] = 0
            terms.append(ratio(centred, np.sqrt(spread).take(unit), 0.0))
            self.is_identified = spread.take(unit) > 0
        width = len(terms)
        places = (width * unit[:, None] + np.arange(width, dtype=unit.dtype)).ravel()
        starts = np.arange(0, width * len(unit) + 1, width, dtype=places.dtype)
        shape = (len(unit), width * len(mass))
        self.columns = sparse.csr_array((np.column_stack(terms).ravel(), places, starts), shape)


class LeastSquares:
    """The fit of any values on a design matrix and the units' terms, under one set of weights."""

    def __init__(self, matrix: DesignMatrix, weight: Array, units: UnitTerms | None) -> None:
        self.matrix, self.weight, self.units = matrix, weight, units
        gram = matrix.gram(weight)
        scale = gram.diagonal()
        if units is not None:
            weighted = units.columns.T.tocsr()
            weighted.data *= weight.take(weighted.indices)
            self._loadings = matrix.summed(weighted)  # U' W Z
            if np.prod(self._loadings.shape) < min(_MOST_DENSE, 8 * self._loadings.nnz):
                self._loadings = self._loadings.toarray()
            gram = gram - sparse.csr_array(self._loadings.T @ self._loadings)
        self.solver = Solver(gram, scale)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """The coefficients, and every row's fitted value."""
        weighted = self.weight * values
        totals = self.matrix.totals(weighted)
        if self.units is None:
            coefficients = self.solver(totals)
            return coefficients, self.matrix.times(coefficients)
        by_unit = self.units.columns.T @ weighted
        coefficients = self.solver(totals - self._loadings.T @ by_unit)
        return coefficients, self.times(coefficients) + self.units.columns @ by_unit

    def times(self, coefficients: Array) -> Array:
        """(rows,): Z b, less what the units' terms explain of it."""
        fitted = self.matrix.times(coefficients)
        if self.units is not None:
            fitted -= self.units.columns @ (self._loadings @ coefficients)
        return fitted

    def summed(self, adder: sparse.csr_array) -> Array:
        """(groups, coefficients): A Z, less what the units' terms explain of Z."""
        sums = self.matrix.summed(adder).toarray()
        if self.units is not None:
            sums = sums - (adder @ self.units.columns) @ self._loadings
        return np.asarray(sums)
