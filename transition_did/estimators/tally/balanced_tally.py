"""The tally after the controls are reweighted to the covariate means of the treated."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.weights import Blocks, Sums, Weights
from transition_did.estimators.tally.balancing import Problem, Solution, group_totals
from transition_did.estimators.tally.counts import Tally, Within
from transition_did.estimators.tally.strata import Strata


def tally_of(strata: Strata, within: Within) -> Tally:
    kind = BalancedTally if strata.paths.balances_covariates else Tally
    return kind(strata, within)


class Obstacle(NamedTuple):
    contrast: int
    column: int  # the first that cannot be balanced
    is_alone: bool  # whether that is so without the others
    apart: Literal["", "period", "eligibility"]


class _InSample(NamedTuple):
    """One batch, balanced in the sample without types."""

    factor: Array  # (members,): with the base period's weight
    solutions: list[Solution | None]  # by problem, without their own factors
    responses: list[Array | None]  # see `BalancedTally._response`


class _Linearised(NamedTuple):
    """The balanced tally to first order: in a draw, b moves by H^-1 times the gap in means."""

    counts: Sums
    shifts: list[tuple[Sums, Array, Array]]  # the gaps; the bins; their mean columns times H^-1


class BalancedTally(Tally):
    """Treated and controls are balanced where they are compared: ``within`` strata or cells."""

    def __call__(self, weights: Weights) -> Array:
        if not weights.may_linearise or weights.posterior is not None:
            return super().__call__(weights)
        counts = self._linearised.counts(weights)
        for gaps, rows, response in self._linearised.shifts:
            counts[rows, 0] *= np.exp(response @ gaps(weights)[:, 0])
        return self._shaped(counts)

    def obstacles(self, weights: Weights) -> Iterator[Obstacle]:
        """The contrasts that the sample cannot balance."""
        for batch, factor in self._factors(weights):
            if np.isnan(factor).any():
                c = batch[0]
                failed = [
                    candidate
                    for candidate in self._problems(c)
                    if np.isnan(factor[candidate.among]).any()
                ]
                problem = min(failed, key=lambda candidate: self._apart(c, candidate) != "")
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
        for problem in self._problems(c):
            if solution := problem.solve(self._given(c, weights)[problem.among, :, 0]):
                odds[problem.among] *= problem.odds(solution)[:, None]
        return odds

    def _problems(self, c: int) -> list[Problem]:
        """Those of the batch that starts with this contrast."""
        problems = self._kept_problems.get(c) or _problems_of(self.strata, self.within, c)
        if not self.strata.is_huge:
            self._kept_problems[c] = problems
        return problems

    @cached_property
    def _kept_problems(self) -> dict[int, list[Problem]]:
        return {}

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
            c = batch[0]
            if weights.is_sample and weights.posterior is None and weights.tilt is None:
                yield batch, self._in_sample[c].factor[:, None, None]
            else:
                yield batch, self._before_balancing(c, weights) * self._balance(c, weights)

    def _balance(self, c: int, weights: Weights) -> Array:
        """NaN for the controls of a draw that cannot be balanced."""
        given = self._given(c, weights)
        factor = np.ones(given.shape)
        for problem, pooled in zip(self._problems(c), self._in_sample[c].solutions, strict=True):
            to_balance, start = given[problem.among], pooled.coefficients if pooled else None
            for draw in range(to_balance.shape[2]):
                solution = problem.solve(to_balance[:, :, draw], start) or problem.solve(
                    to_balance[:, :, draw]
                )
                factor[problem.among, :, draw] *= _factor(problem, solution, to_balance[:, :, draw])
        return factor

    @cached_property
    def _in_sample(self) -> dict[int, _InSample]:
        """By the first contrast of each batch."""
        return {batch[0]: self._solve_sample(batch) for batch in self._batches}

    def _solve_sample(self, batch: list[int]) -> _InSample:
        strata, c = self.strata, batch[0]
        path_weight = strata.paths.weights.take(strata.members[c].path)
        given = path_weight * strata.base_weight(c)
        factor = strata.base_weight(c).copy()
        solutions, responses = [], []
        for problem in self._problems(c):
            to_balance = given[problem.among][:, None]
            solution = problem.solve(to_balance)
            factor[problem.among] *= _factor(problem, solution, to_balance)[:, 0]
            weight = (path_weight * factor)[problem.among]
            responses.append(solution and self._response(batch, problem, solution, weight))
            solutions.append(solution and solution._replace(factor=np.empty(0)))
        return _InSample(factor, solutions, responses)

    def _response(
        self, batch: list[int], problem: Problem, solution: Solution, weight: Array
    ) -> Array:
        """(the batch's bins, columns): the mean columns of each bin's controls, times H^-1."""
        is_control, means = ~problem.treated, []
        weight = weight[is_control]
        centred = problem.centred_controls(solution)
        for c in batch:
            bins = self.strata.bins(c)[problem.among][is_control].astype(np.intp)
            n_bins = len(self._rows(c))
            totals = group_totals(bins, weight, centred, n_bins)
            means.append(ratio(totals.T, np.bincount(bins, weight, n_bins), 0.0))
        return np.asarray(np.linalg.solve(solution.hessian, np.hstack(means)).T)

    @cached_property
    def _linearised(self) -> _Linearised:
        strata, shifts = self.strata, []
        for batch in self._batches:
            rows = np.concatenate([self._rows(c) for c in batch])
            responses = self._in_sample[batch[0]].responses
            if solved := [
                response for response in responses if response is not None and response.shape[1]
            ]:
                response = np.hstack(solved)
                make = partial(_gaps, strata, self.within, batch[0], self._in_sample[batch[0]])
                blocks = make if strata.is_huge else list(make()).copy
                gaps = Blocks((response.shape[1], len(strata.paths)), blocks)
                shifts.append((Sums(gaps, is_zero_in_sample=True, is_held=True), rows, response))
        factors = self.member_factors(Weights(strata.paths.weights[:, None]))
        matrix = strata.matrix([factor[:, 0] for factor in factors])
        return _Linearised(Sums(matrix, self._contrast_of_row, strata.layout), shifts)


def _problems_of(strata: Strata, within: Within, c: int) -> list[Problem]:
    """Matching balances the controls to the treated. The DiD family balances each of its
    samples to one: the treated, in the period itself, who are eligible.
    """
    members = strata.members[c]
    columns = strata.paths.at_base[strata.contrasts[c].cohort].columns
    if columns is None or not len(members.path):
        return []
    stratum = strata.first[c] + members.stratum
    is_eligible, is_now = strata.is_eligible.take(stratum), strata.is_now.take(stratum)
    if within == "stratum":
        is_target, group = members.treated, members.stratum
        parts = [is_eligible == side for side in np.unique(is_eligible)]
    else:
        is_target, group = members.treated & is_now & is_eligible, 0 * members.stratum
        sample = members.treated + np.int8(2) * is_now + np.int8(4) * is_eligible
        others = np.flatnonzero(np.bincount(sample[~is_target]))
        parts = [is_target | (sample == other) for other in others]
    places = [slice(None) if part.all() else np.flatnonzero(part) for part in parts]
    return [Problem(columns, members.path[at], group[at], is_target[at], at) for at in places]


def _gaps(
    strata: Strata, within: Within, c: int, found: _InSample
) -> Iterator[tuple[Array, Array]]:
    """For each problem, its paths and what they add to the gap in means, (columns, paths).

    As a method, kept by the tally's own blocks, it would hold the tally in memory after its fit.
    """
    for problem, solution in zip(_problems_of(strata, within, c), found.solutions, strict=True):
        if solution is not None and solution.means.shape[1]:
            factor = found.factor[problem.among]
            # Treated units without controls are not part of the target.
            is_matched = problem.by_group(problem.group, factor * ~problem.treated) > 0
            sign = np.where(problem.treated, is_matched[problem.group], -1.0)
            yield problem.path, problem.centred(solution).T * (sign * factor)


def _factor(problem: Problem, solution: Solution | None, weights: Array) -> Array:
    """(members, types). Without a solution the controls' is NaN, unless nobody is treated."""
    if solution is not None:
        return solution.factor
    if not weights[problem.treated].any():
        return np.zeros(weights.shape)
    return np.where(problem.treated[:, None], 1.0, np.full(weights.shape, np.nan))
