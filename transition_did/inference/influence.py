"""Analytic errors for any statistic that reads the weights through `Sums`.

Such a statistic is a smooth function f of a few tallies T = A w. A cluster's influence is the
gradient of f times the cluster's own tallies, and the covariance is the sum of the influences'
outer products. The gradient comes from central differences, so no estimator has to supply one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from transition_did.common.arrays import Array
from transition_did.common.limits import MAX_ANALYTIC_ESTIMATES, MAX_STORED_DRAWS
from transition_did.common.parallel import Runner
from transition_did.common.weights import Sums, Totals, Weights
from transition_did.exceptions import TransitionDiDError

Statistic = Callable[[Weights], Sequence[Array]]
_STEP = 1e-5  # of a tally
_PROBE = 100  # steps, to see which outputs a group of tallies moves
_ROUNDING = 1e-13
_FLOATS_PER_BLOCK = 2_000_000


class Influence:
    """How each source of variation, such as a cluster, moves each output of a statistic.

    ``loadings`` is (paths, sources), and ``size`` the floats that one evaluation needs.
    """

    def __init__(
        self, statistic: Statistic, weights: Weights, loadings: Any, size: int, runner: Runner
    ) -> None:
        self.point = statistic(weights)
        self.n_sources, self._runner = loadings.shape[1], runner
        _check_size(sum(part.size for part in self.point), self.n_sources)
        self._statistic, self._width = statistic, max(_FLOATS_PER_BLOCK // max(size, 1), 4)
        self._totals = tallies_read(statistic, weights)
        self._values = np.concatenate([np.ravel(part) for part in self.point])
        loadings, group = sparse.csr_array(loadings), self._groups()
        parts = [sparse.csr_array(sums.matrix @ loadings) for sums in self._totals]
        n_sources_moving = np.concatenate([np.diff(part.indptr) for part in parts])
        by_source = sparse.csc_array(sparse.vstack(parts))
        if self.n_sources <= group.max() + np.bincount(group, n_sources_moving > 0).max():
            # There are fewer sources than tallies to move, so move the sources.
            self._slopes = sparse.csr_array(self._changes(by_source * _STEP) / _STEP)
            self._by_source = sparse.eye_array(self.n_sources, format="csc")
        else:
            sizes = [abs(sums.matrix) @ weights.of_paths[:, 0] for sums in self._totals]
            self._slopes = self._gradient(group, _STEP * np.concatenate(sizes))
            self._by_source = by_source

    def __len__(self) -> int:
        return len(self._values)

    def of(self, sources: slice) -> Array:
        """(outputs, sources)."""
        moves = self._by_source[:, sources]
        if 4 * moves.nnz > np.prod(moves.shape):  # A sparse product would be far slower.
            return np.asarray(self._slopes @ moves.toarray(order="C"))
        return np.asarray((self._slopes @ moves).toarray())

    def _groups(self) -> Array:
        """(tallies,): the groups of all the `Sums`, numbered in one run."""
        groups, n_groups = [], 0
        for sums, totals in self._totals.items():
            group_of_sum = np.zeros(len(totals), dtype=int) if sums.group is None else sums.group
            groups.append(group_of_sum + n_groups)
            n_groups += int(group_of_sum.max(initial=-1)) + 1
        return np.concatenate(groups)

    def _changes(self, moves: sparse.csc_array) -> Array:
        """(outputs, moves): the central difference along each column of (tallies, moves)."""
        starts = np.cumsum([len(totals) for totals in self._totals.values()])[:-1]
        if moves.shape[1] * len(self) > MAX_STORED_DRAWS // 4:
            raise TransitionDiDError(
                f"Analytic errors would differentiate {len(self):,} values with respect to "
                f"{moves.shape[1]:,} counts or clusters, past the limit of "
                f"{MAX_STORED_DRAWS // 4:,} in all. Use inference='bootstrap', or fewer "
                "categories, lags or cells."
            )
        changes = [np.zeros((len(self), 0))]
        firsts = range(0, moves.shape[1], self._width)
        for first in self._runner.counted("Derivatives", firsts):
            block = moves[:, first : first + self._width].toarray()
            both_ways = np.hstack([block, -block])
            shift = dict(zip(self._totals, np.split(both_ways[:, None], starts), strict=True))

            def moved(sums: Sums, shift: dict[Sums, Array] = shift) -> Array:
                return known(self._totals, sums) + shift[sums]

            parts = self._statistic(Totals.given(moved, both_ways.shape[1]))
            flat = np.concatenate([part.reshape(-1, both_ways.shape[1]) for part in parts])
            up, down = np.hsplit(flat, 2)
            changes.append((up - down) / 2)
        return np.where(np.isfinite(self._values)[:, None], np.hstack(changes), 0.0)

    def _gradient(self, group: Array, steps: Array) -> sparse.csr_array:
        """(outputs, tallies). Groups that move different outputs are moved in one evaluation."""
        used = np.flatnonzero(steps > 0)
        used = used[np.argsort(group[used], kind="stable")]
        members = np.split(used, np.flatnonzero(np.diff(group[used])) + 1)
        irregular = steps * _PROBE * np.random.default_rng(0).uniform(-1, 1, len(steps))
        number = np.repeat(np.arange(len(members)), [len(indices) for indices in members])
        probes = sparse.csc_array((irregular[used], (used, number)), (len(steps), len(members)))
        noise = _ROUNDING * np.fmax(np.abs(self._values), 1)
        moves_output = ~(noise >= np.abs(self._changes(probes)).T)

        column = np.empty(len(steps), dtype=int)  # the evaluation in which each tally moves
        n_columns = 0
        for together in _disjoint_sets(moves_output):
            for g in together:
                column[members[g]] = n_columns + np.arange(len(members[g]))
            n_columns += max(len(members[g]) for g in together)
        moves = sparse.csc_array((steps[used], (used, column[used])), (len(steps), n_columns))
        changes = self._changes(moves)

        pairs = [
            np.meshgrid(np.flatnonzero(moves_output[g]), indices)
            for g, indices in enumerate(members)
        ]
        output, tally = (np.concatenate([pair[i].ravel() for pair in pairs]) for i in (0, 1))
        slopes = changes[output, column[tally]] / steps[tally]
        return sparse.csr_array((slopes, (output, tally)), (len(self), len(steps)))


def tallies_read(statistic: Statistic, weights: Weights) -> dict[Sums, Array]:
    """Each `Sums` that the statistic reads, with its value (sums, 1, 1) in the sample."""
    totals: dict[Sums, Array] = {}

    def read(sums: Sums) -> Array:
        if sums not in totals:
            totals[sums] = sums(weights)
        return totals[sums].copy()

    statistic(Totals.given(read, 1))
    return totals


def known(totals: dict[Sums, Array], sums: Sums) -> Array:
    """Its value among the `tallies_read`."""
    if sums not in totals:
        raise TransitionDiDError(
            "This estimator makes a new Sums in each call, so it cannot be differentiated. Make "
            "each one once, as a cached_property."
        )
    return totals[sums]


def _disjoint_sets(rows: Array) -> list[list[int]]:
    """Deal boolean rows into sets, so that no two in a set are true in one place."""
    sets: list[tuple[list[int], Array]] = []
    for number, row in enumerate(rows):
        fitting = next((found for found in sets if not (found[1] & row).any()), None)
        if fitting is None:
            sets.append(([number], row.copy()))
        else:
            fitting[0].append(number)
            fitting[1][row] = True
    return [numbers for numbers, _ in sets]


def _check_size(n_outputs: int, n_sources: int) -> None:
    if min(n_outputs, n_sources) > MAX_ANALYTIC_ESTIMATES:
        raise TransitionDiDError(
            f"The covariance of {n_outputs:,} values exceeds the limit of "
            f"{MAX_ANALYTIC_ESTIMATES:,}. Use inference='bootstrap', or fewer periods, cohorts "
            "or categories."
        )


def covariance_factor(influences: Sequence[Influence], by_source: bool) -> Array:
    """(outputs of all, columns): rows whose inner products are the covariances.

    With ``by_source`` the columns are the sources. Otherwise they are as few as will do, and say
    nothing of any one source.
    """
    n_outputs, n_sources = sum(map(len, influences)), influences[0].n_sources

    def blocks(width: int) -> Iterator[Array]:
        for first in range(0, n_sources, width):
            yield np.vstack([influence.of(slice(first, first + width)) for influence in influences])

    _check_size(n_outputs, n_sources)
    if by_source:
        return next(blocks(n_sources))
    if n_sources < n_outputs:
        whole = next(blocks(n_sources))
        finite = np.nan_to_num(whole)
        return np.asarray(whole @ np.linalg.eigh(finite.T @ finite)[1])
    return _root(sum(block @ block.T for block in blocks(_FLOATS_PER_BLOCK // n_outputs + 1)))


def _root(covariance: Any) -> Array:
    """A Cholesky factor with as many columns as the rank. A row without a variance is NaN."""
    deviation = np.sqrt(np.diag(covariance))
    varies = np.flatnonzero(deviation > 0)
    correlation = covariance[np.ix_(varies, varies)] / np.outer(*[deviation[varies]] * 2)
    factor = np.zeros((len(deviation), 1))
    if len(varies):
        lower, order, rank, _ = linalg.lapack.dpstrf(correlation, tol=1e-12, lower=True)
        factor = np.zeros((len(deviation), rank))
        factor[varies[order - 1]] = np.tril(lower)[:, :rank]
    return np.asarray(factor * deviation[:, None])
