"""Solve the normal equations of many fixed effects.

The effects are never normalised, so the equations are singular. Any solution gives the same
predictions where the data identify them, and `Solver.unidentified` shows where they do not.
A few thousand unknowns are factorised. More are found by conjugate gradients, since a
factorisation fills in when effects are crossed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from transition_did.common.arrays import Array, ratio
from transition_did.exceptions import TransitionDiDError

_MOST_FACTORISED = 3_000
_SINGULAR = 1e-10  # a pivot, as a part of its diagonal
_TOLERANCE = 1e-11  # of the right-hand side
_MOST_STEPS = 5_000
_FLOATS_PER_BLOCK = 1_000_000


class Solver:
    """For the matrix G - L'L, where the ``loadings`` L are what the units' own terms explain."""

    def __init__(self, gram: sparse.csr_array, loadings: Any = None) -> None:
        diagonal = gram.diagonal()
        self._unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))[:, None]
        scaling = sparse.diags_array(self._unit[:, 0])
        self._gram = sparse.csr_array(scaling @ gram @ scaling)
        self._loadings = None if loadings is None else loadings @ scaling
        self._factor = self._factorised() if len(diagonal) <= _MOST_FACTORISED else None

    def __call__(self, totals: Array, tolerance: float = _TOLERANCE) -> Array:
        """A solution for a vector, or for each column."""
        wanted = self._unit * totals.reshape(len(totals), -1)
        return np.asarray(self._unit * self._solve(wanted, tolerance)).reshape(totals.shape)

    def unidentified(self, coefficients: Array) -> Array:
        """The part of each column of coefficients that leaves no trace in the fitted rows."""
        scaled = coefficients / self._unit
        return np.asarray(self._unit * (scaled - self._solve(self._times(scaled))))

    def _times(self, columns: Array) -> Array:
        product = self._gram @ columns
        if self._loadings is not None:
            product -= self._loadings.T @ (self._loadings @ columns)
        return np.asarray(product)

    def _factorised(self) -> tuple[Array, Array]:
        """The unknowns that a pivoted Cholesky factorisation keeps, and their factor."""
        matrix = self._gram.toarray()
        if self._loadings is not None:
            matrix -= self._loadings.T @ self._loadings
        if not (matrix.diagonal() > _SINGULAR).any():
            return np.zeros(0, dtype=int), np.zeros((0, 0))
        factor, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=_SINGULAR, lower=True)
        return order[:rank] - 1, np.asfortranarray(factor[:rank, :rank])

    def _solve(self, wanted: Array, tolerance: float = _TOLERANCE) -> Array:
        solution = np.zeros_like(wanted)
        if self._factor is None:
            width = max(_FLOATS_PER_BLOCK // len(wanted), 1)
            for first in range(0, wanted.shape[1], width):
                block = slice(first, first + width)
                columns = np.ascontiguousarray(wanted[:, block])
                solution[:, block] = self._iterate(columns, tolerance)
            return solution
        kept, factor = self._factor
        if len(kept):
            solution[kept] = linalg.cho_solve((factor, True), wanted[kept], check_finite=False)
        return solution

    def _iterate(self, wanted: Array, tolerance: float) -> Array:
        """Conjugate gradients, in all columns at once."""
        solution = np.zeros_like(wanted)
        residual = wanted.copy()
        direction = wanted.copy()
        norm = _dot(residual, residual)
        enough = tolerance**2 * norm
        for _ in range(_MOST_STEPS):
            change = self._times(direction)
            curvature = _dot(direction, change)
            # Rounding can leave a part that no effect explains, along which nothing curves.
            is_moving = (norm > enough) & (curvature > _SINGULAR * _dot(direction, direction))
            if not is_moving.any():
                return solution
            step = ratio(norm * is_moving, curvature, 0.0)
            solution += step * direction
            residual -= step * change
            previous, norm = norm, _dot(residual, residual) * is_moving
            if (norm <= enough).all():
                return solution
            direction = residual + ratio(norm, previous, 0.0) * direction
        raise TransitionDiDError(
            f"The {len(wanted):,} levels of the fixed effects are linked by so few rows that "
            f"{_MOST_STEPS:,} steps do not tell them apart. Use a coarser effect, or leave one out."
        )


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("uc,uc->c", first, second))
