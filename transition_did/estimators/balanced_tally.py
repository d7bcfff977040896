"""The tally after the controls are reweighted to the covariate means of the treated."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import Sums, Weights
from transition_did.estimators.balancing import Problem, Solution
from transition_did.estimators.strata import Strata
from transition_did.estimators.tally import Tally, Within


def tally_of(strata: Strata, within: Within) -> Tally:
    kind = BalancedTally if strata.paths.balances_covariates else Tally
    return kind(strata, within)


class Obstacle(NamedTuple):
    contrast: int
    column: int  # the first that cannot be balanced
    is_alone: bool  # whether that is so without the others
    apart: Literal["", "period", "eligibility"]


class _Linearised(NamedTuple):
    """The balanced tally to first order: in a draw, b moves by H^-1 times the gap in means."""

    counts: Sums
    shifts: list[tuple[Sums, Array, Array]]  # the gaps; the bins; their mean columns times H^-1


class BalancedTally(Tally):
    """Treated and controls are balanced where they are compared: ``within`` strata or cells."""

    def __call__(self, weights: Weights) -> Array:
        if weights.exact or weights.posterior is not None:
            return super().__call__(weights)
        counts = self._linearised.counts(weights)
        for gaps, rows, response in self._linearised.shifts:
            counts[rows, 0] *= np.exp(response @ gaps(weights)[:, 0])
        return self._shaped(counts)

    def obstacles(self, weights: Weights) -> Iterator[Obstacle]:
        """The contrasts that the sample cannot balance."""
        for batch, factor in self._factors(weights):
            c = batch[0]
            failed = [own for own in self._problems[c] if np.isnan(factor[own.among]).any()]
            if failed:
                problem = min(failed, key=lambda own: self._apart(c, own) != "")
                given = self._given(c, weights)[problem.among, :, 0]
                yield Obstacle(batch[-1], *problem.obstacle(given), self._apart(c, problem))

    def _apart(self, c: int, problem: Problem) -> Literal["", "period", "eligibility"]:
        """What parts a problem's two samples, beside their arm."""
        strata = self.strata
        stratum = strata.first[c] + strata.members[c].stratum[problem.among]
        if not strata.is_now[stratum].all():
            return "period"
        return "eligibility" if len(np.unique(strata.is_eligible[stratum])) > 1 else ""

    def _odds(self, c: int, weights: Weights) -> Array:
        odds = super()._odds(c, weights).copy()
        for problem in self._problems[c]:
            if solution := problem.solve(self._given(c, weights)[problem.among, :, 0]):
                odds[problem.among] *= problem.odds(solution)[:, None]
        return odds

    @cached_property
    def _problems(self) -> dict[int, list[Problem]]:
        """By the first contrast of each batch."""
        return {batch[0]: self._problems_of(batch[0]) for batch in self._batches}

    def _problems_of(self, c: int) -> list[Problem]:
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

    def _before_balancing(self, c: int, weights: Weights) -> Array:
        """(members, types or 1, draws or 1): the base period's weight, times any tilt."""
        tilted = self._tilted(c, weights)
        return self.strata.base_weight(c)[:, None, None] if tilted is None else tilted

    def _given(self, c: int, weights: Weights) -> Array:
        """The weights to balance. Types are pooled wherever histories are."""
        given = weights.by_type[self.strata.members[c].path] * self._before_balancing(c, weights)
        return given if self.within == "stratum" else given.sum(axis=1, keepdims=True)

    def _factors(self, weights: Weights) -> Iterator[tuple[list[int], Array]]:
        for batch in self._batches:
            yield (
                batch,
                self._before_balancing(batch[0], weights) * self._balance(batch[0], weights),
            )

    def _balance(self, c: int, weights: Weights) -> Array:
        """NaN for the controls of a draw that cannot be balanced."""
        given = self._given(c, weights)
        factor = np.ones(given.shape)
        for problem, pooled in zip(self._problems[c], self._solutions[c], strict=True):
            own = given[problem.among]
            found = np.where(problem.treated[:, None, None], 1.0, np.full(own.shape, np.nan))
            for draw in range(own.shape[2]):
                if weights.is_sample and weights.posterior is None:
                    solution = pooled
                else:
                    start = pooled.coefficients if pooled else None
                    solution = problem.solve(own[:, :, draw], start)
                    solution = solution or problem.solve(own[:, :, draw])
                if solution is not None:
                    found[:, :, draw] = solution.factor
                elif not own[problem.treated, :, draw].any():
                    found[:, :, draw] = 0
            factor[problem.among] *= found
        return factor

    @cached_property
    def _solutions(self) -> dict[int, list[Solution | None]]:
        """The solutions of each batch's problems in the sample, without types."""
        strata, solutions = self.strata, {}
        for c, problems in self._problems.items():
            given = strata.paths.weights[strata.members[c].path] * strata.base_weight(c)
            solutions[c] = [own.solve(given[own.among][:, None]) for own in problems]
        return solutions

    @cached_property
    def _linearised(self) -> _Linearised:
        strata, shifts = self.strata, []
        factors = self.member_factors(Weights(strata.paths.weights[:, None]))
        for batch in self._batches:
            c = batch[0]
            for problem, solution in zip(self._problems[c], self._solutions[c], strict=True):
                if solution is not None and solution.means.shape[1]:
                    shifts.append(self._shift(batch, problem, solution, factors[c][problem.among]))
        matrix = strata.matrix([factor[:, 0] for factor in factors])
        return _Linearised(Sums(matrix, self._contrast_of_row, strata.layout), shifts)

    def _shift(
        self, batch: list[int], problem: Problem, solution: Solution, factor: Array
    ) -> tuple[Sums, Array, Array]:
        """One problem's entry in `_Linearised`."""
        strata, centred = self.strata, problem.centred(solution)
        weight = strata.paths.weights[problem.path, None] * factor * ~problem.treated[:, None]
        # Treated units without controls are not part of the target.
        is_matched = np.bincount(problem.group, weight[:, 0]) > 0
        sign = np.where(problem.treated, is_matched[problem.group], -1.0)[:, None]
        gaps = _spread_columns((sign * factor * centred).T, problem.path, len(strata.paths))
        rows, means = [], []
        for c in batch:
            rows.append(self._rows(c))
            bins, n_bins = strata.bins(c)[problem.among], len(rows[-1])
            totals = sum_by(bins, weight * centred, n_bins)
            means.append(ratio(totals, sum_by(bins, weight, n_bins), 0.0))
        response = np.linalg.solve(solution.hessian, np.concatenate(means).T).T
        return Sums(gaps), np.concatenate(rows), response


def _spread_columns(values: Array, path: Array, n_paths: int) -> Array | sparse.csc_array:
    """(rows, paths) with ``values`` in the columns ``path``."""
    if len(path) == n_paths:
        return values
    sizes = np.zeros(n_paths + 1, dtype=np.int32)
    sizes[path + 1] = len(values)
    rows = np.tile(np.arange(len(values), dtype=np.int32), len(path))
    pointers = np.cumsum(sizes, dtype=np.int32)
    return sparse.csc_array((values.T.ravel(), rows, pointers), (len(values), n_paths))
