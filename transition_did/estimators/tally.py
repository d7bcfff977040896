"""Count weights by stratum, arm and outcome. Every estimator is a function of this tally.

A unit's weight may differ by contrast: it is read in the base period, a latent-type model may
tilt the controls, and balancing does. All of that happens here, so no estimator knows of it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import Sums, Weights
from transition_did.estimators.balancing import Problem, Solution
from transition_did.estimators.strata import Strata

Within = Literal["stratum", "cell"]


class _Batch(NamedTuple):
    """Contrasts that weight the same members alike."""

    contrasts: list[int]
    problems: list[Problem]  # none unless covariates are balanced


class _Linearised(NamedTuple):
    """The balanced tally to first order: in a draw, b moves by H^-1 times the gap in means."""

    counts: Sums
    shifts: list[tuple[Sums, Array, Array]]  # the gaps; the bins; their mean columns times H^-1


@dataclass(frozen=True)
class Tally:
    """``within`` says where treated and controls are compared, and so where they are balanced."""

    strata: Strata
    within: Within

    def __call__(self, weights: Weights) -> Array:
        """(strata, arms, categories, types, draws)."""
        balanced = self.strata.paths.balances_covariates
        if balanced and not weights.exact and weights.posterior is None:
            return self._shaped(self._linear_counts(weights))
        counts = self._sums(weights)
        for batch, factor in self._factors(weights):
            members = self.strata.members[batch.contrasts[0]]
            weighted = weights.by_type[members.path] * factor
            for c in batch.contrasts:
                rows = self._rows(c)
                counts[rows] = sum_by(self.strata.bins(c), weighted, len(rows))
        return self._shaped(counts)

    def unadjusted(self, weights: Weights) -> Array:
        """As a call, but neither tilted nor balanced."""
        return self._shaped(self._sums(weights))

    def plain(self, values: Array) -> Array:
        """(strata, arms, categories, ...): values (paths, ...), neither tilted nor balanced."""
        flat = self._sums.matrix @ values.reshape(len(values), -1)
        return self._shaped(flat.reshape(-1, *values.shape[1:]))

    @cached_property
    def sample_counts(self) -> Array:
        """(strata, arms, categories, 1, 1)."""
        return self.plain(self.strata.paths.weights[:, None, None])

    @property
    def floats_per_draw(self) -> int:
        return max(self._sums.matrix.shape)

    def member_factors(self, weights: Weights, tilted: bool = True) -> list[Array]:
        """For each contrast, (members, types): what multiplies a path's weight in the sample.

        Unless ``tilted``, the controls are neither tilted nor balanced.
        """
        strata = self.strata
        factors = [strata.base_weight(c)[:, None] for c in range(len(strata.contrasts))]
        for batch, factor in self._factors(weights) if tilted else ():
            for c in batch.contrasts:
                factors[c] = factor[:, :, 0]
        if weights.posterior is None:
            return factors
        posterior = weights.posterior[:, :, 0]
        return [f * posterior[m.path] for f, m in zip(factors, strata.members, strict=True)]

    def member_odds(self, weights: Weights) -> list[Array]:
        """For each contrast, (members, types or 1): the odds of being treated that the tilt and
        the balancing imply, for both arms. Their scale is free in each stratum and type.
        """
        odds: dict[int, Array] = {}
        for batch in self._batches:
            path, tilt = self.strata.members[batch.contrasts[0]].path, self._tilt(batch, weights)
            own = np.ones((len(path), 1)) if tilt is None else tilt[path, :, 0]
            for problem in batch.problems:
                given = self._given(weights.by_type[path] * self._before_balancing(batch, tilt))
                if solution := problem.solve(given[problem.among, :, 0]):
                    own = own.copy()
                    own[problem.among] *= problem.odds(solution)[:, None]
            odds |= dict.fromkeys(batch.contrasts, own)
        return [odds[c] for c in sorted(odds)]

    def obstacles(self, weights: Weights) -> Iterator[tuple[int, int, bool]]:
        """The contrasts that the sample cannot balance, each with `Problem.obstacle`."""
        for batch, factor in self._factors(weights):
            failed = [own for own in batch.problems if np.isnan(factor[own.among]).any()]
            for problem in failed[:1]:
                before = self._before_balancing(batch, self._tilt(batch, weights))
                path = self.strata.members[batch.contrasts[0]].path
                given = self._given(weights.by_type[path] * before)[problem.among, :, 0]
                yield batch.contrasts[-1], *problem.obstacle(given)

    @cached_property
    def _sums(self) -> Sums:
        return Sums(self.strata.matrix(), self._contrast_of_row)

    @property
    def _contrast_of_row(self) -> Array:
        return np.repeat(self.strata.contrast, 2 * self.strata.paths.n_categories)

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(len(self.strata), 2, self.strata.paths.n_categories, *flat.shape[1:])

    def _rows(self, c: int) -> Array:
        return np.arange(*(self.strata.first[c : c + 2] * 2 * self.strata.paths.n_categories))

    @cached_property
    def _batches(self) -> list[_Batch]:
        strata, batches = self.strata, dict[object, _Batch]()
        for c, (contrast, members) in enumerate(zip(strata.contrasts, strata.members, strict=True)):
            # A tilt tells the periods up to the base from the later ones.
            key = (id(members), self.within == "stratum" and contrast.period <= contrast.base)
            if key not in batches:
                batches[key] = _Batch([], self._problems(c))
            batches[key].contrasts.append(c)
        return list(batches.values())

    def _problems(self, c: int) -> list[Problem]:
        """Matching balances the controls to the treated. The DiD family balances each of its
        samples to one: the treated, in the period itself, who are eligible.
        """
        strata, members = self.strata, self.strata.members[c]
        columns = strata.paths.at_base[strata.contrasts[c].cohort].columns
        if columns is None or not len(members.path):
            return []
        stratum = strata.first[c] + members.stratum
        is_eligible, is_now = strata.is_eligible[stratum], strata.is_now[stratum]
        if self.within == "stratum":
            is_target, group = members.treated, members.stratum
            parts = [is_eligible == side for side in np.unique(is_eligible)]
        else:
            is_target, group = members.treated & is_now & is_eligible, 0 * members.stratum
            sample = members.treated + 2 * is_now + 4 * is_eligible
            parts = [is_target | (sample == other) for other in np.unique(sample[~is_target])]
        places = [slice(None) if part.all() else np.flatnonzero(part) for part in parts]
        return [Problem(columns, members.path[at], group[at], is_target[at], at) for at in places]

    def _tilt(self, batch: _Batch, weights: Weights) -> Array | None:
        return weights.tilt(self.strata.contrasts[batch.contrasts[0]]) if weights.tilt else None

    def _before_balancing(self, batch: _Batch, tilt: Array | None) -> Array:
        """(members, types or 1, draws or 1): the base period's weight, times any tilt."""
        c = batch.contrasts[0]
        members, factor = self.strata.members[c], self.strata.base_weight(c)[:, None, None]
        if tilt is None:
            return factor
        tilt = tilt[members.path]  # A unit to which it is zero leaves either arm.
        return factor * np.where(members.treated[:, None, None], tilt > 0, tilt)

    def _given(self, weighted: Array) -> Array:
        """The weights to balance. Types are pooled wherever histories are."""
        return weighted if self.within == "stratum" else weighted.sum(axis=1, keepdims=True)

    def _factors(self, weights: Weights) -> Iterator[tuple[_Batch, Array]]:
        """The batches that are tilted or balanced, with their factors (members, types, draws)."""
        if weights.tilt is None and not self.strata.paths.balances_covariates:
            return
        for number, batch in enumerate(self._batches):
            tilt = self._tilt(batch, weights)
            factor = self._before_balancing(batch, tilt)
            if batch.problems:
                path = self.strata.members[batch.contrasts[0]].path
                given = self._given(weights.by_type[path] * factor)
                yield batch, factor * self._balance(number, given, weights)
            elif tilt is not None:
                yield batch, factor

    def _balance(self, number: int, given: Array, weights: Weights) -> Array:
        """NaN for the controls of a draw that cannot be balanced."""
        factor = np.ones(given.shape)
        for problem, pooled in zip(
            self._batches[number].problems, self._solutions[number], strict=True
        ):
            own = given[problem.among]
            found = np.where(problem.treated[:, None, None], 1.0, np.full(own.shape, np.nan))
            for draw in range(own.shape[2]):
                if weights.is_sample and weights.posterior is None:
                    solution = pooled
                else:
                    solution = problem.solve(
                        own[:, :, draw], pooled.coefficients if pooled else None
                    )
                    solution = solution or problem.solve(own[:, :, draw])
                if solution is not None:
                    found[:, :, draw] = solution.factor
                elif not own[problem.treated, :, draw].any():
                    found[:, :, draw] = 0
            factor[problem.among] *= found
        return factor

    @cached_property
    def _solutions(self) -> list[list[Solution | None]]:
        """The solutions of each batch's problems in the sample, without types."""
        strata, solutions = self.strata, []
        for batch in self._batches:
            c = batch.contrasts[0]
            given = strata.paths.weights[strata.members[c].path] * strata.base_weight(c)
            solutions.append([own.solve(given[own.among][:, None]) for own in batch.problems])
        return solutions

    @cached_property
    def _linearised(self) -> _Linearised:
        strata, shifts = self.strata, []
        factors = self.member_factors(Weights(strata.paths.weights[:, None]))
        for batch, solutions in zip(self._batches, self._solutions, strict=True):
            for problem, solution in zip(batch.problems, solutions, strict=True):
                if solution is not None and solution.means.shape[1]:
                    factor = factors[batch.contrasts[0]][problem.among]
                    shifts.append(self._shift(batch, problem, solution, factor))
        matrix = strata.matrix([factor[:, 0] for factor in factors])
        return _Linearised(Sums(matrix, self._contrast_of_row), shifts)

    def _shift(
        self, batch: _Batch, problem: Problem, solution: Solution, factor: Array
    ) -> tuple[Sums, Array, Array]:
        """One problem's entry in `_Linearised`."""
        strata, centred = self.strata, problem.centred(solution)
        weight = strata.paths.weights[problem.path, None] * factor * ~problem.treated[:, None]
        # Treated units without controls are not part of the target.
        is_matched = np.bincount(problem.group, weight[:, 0]) > 0
        sign = np.where(problem.treated, is_matched[problem.group], -1.0)[:, None]
        gaps = _spread_columns((sign * factor * centred).T, problem.path, len(strata.paths))
        rows, means = [], []
        for c in batch.contrasts:
            rows.append(self._rows(c))
            bins, n_bins = strata.bins(c)[problem.among], len(rows[-1])
            totals = sum_by(bins, weight * centred, n_bins)
            means.append(ratio(totals, sum_by(bins, weight, n_bins), 0.0))
        response = np.linalg.solve(solution.hessian, np.concatenate(means).T).T
        return Sums(gaps), np.concatenate(rows), response

    def _linear_counts(self, weights: Weights) -> Array:
        counts = self._linearised.counts(weights)
        for gaps, rows, response in self._linearised.shifts:
            counts[rows, 0] *= np.exp(response @ gaps(weights)[:, 0])
        return counts


def _spread_columns(values: Array, path: Array, n_paths: int) -> Array | sparse.csc_array:
    """(rows, paths) with ``values`` in the columns ``path``."""
    if len(path) == n_paths:
        return values
    sizes = np.zeros(n_paths + 1, dtype=np.int32)
    sizes[path + 1] = len(values)
    rows = np.tile(np.arange(len(values), dtype=np.int32), len(path))
    pointers = np.cumsum(sizes, dtype=np.int32)
    return sparse.csc_array((values.T.ravel(), rows, pointers), (len(values), n_paths))
