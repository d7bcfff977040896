"""Errors from placebo clusters (Conley and Taber), allowing for their size (Ferman and Pinto).

1. Each never-treated cluster plays each cohort against the other controls. Its estimate W is noise.
2. Var(W) = A + B / n is fitted to the clusters' effective numbers of units, n.
3. The estimate's noise is a sum of independent terms, one for each cluster: its share of its arm,
   times a W that is rescaled to its size in that contrast. One cohort's clusters make one term.

A cluster plays a cohort by lending its tally to the treated arm. So any statistic that reads the
weights through `Sums` gets these errors, as columns that are tiny steps from the estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize, sparse

from transition_did.common.arrays import Array, incidence, ratio, sum_by
from transition_did.common.checks import count
from transition_did.common.parallel import Runner
from transition_did.common.weights import Layout, Sums, Totals
from transition_did.design.paths import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.influence import Statistic, known, tallies_read
from transition_did.inference.replicates import Replicates, about_the_estimate
from transition_did.inference.small_sample import SmallSampleCorrection

FEWEST_PLACEBOS = 10
_MOST_CLUSTERS = 5_000
_STEP = 1e-7
_FLOATS_PER_BLOCK = 2_000_000
_CONTROL, _TREATED = 0, 1


@dataclass(frozen=True)
class FewTreated(Replicates):
    """The columns are (groups, placebo clusters): each cohort is a group, and the last never is."""

    curve: tuple[float, float] = (1.0, 0.0)  # A and B

    method = "few_treated"
    label = "placebo"
    explanation = (
        "The errors assume that treated and control clusters of one size have the same "
        "noise. They hold the treated clusters' own effects fixed, so they say nothing of "
        "other places."
    )
    if_too_many = "There is one for each cohort and placebo cluster: use a window=."
    is_linear = True
    holds_treated_fixed = True
    suits_few_clusters = True
    centred = staticmethod(about_the_estimate)

    @staticmethod
    def correction(n_clusters: int, step: float, sizes: Array | None) -> SmallSampleCorrection:
        return SmallSampleCorrection.of(n_clusters - 1, 1 / step)

    @classmethod
    def of(cls, sample: Sample, n_boot: int, seed: int) -> Self:
        if reason := why_no_placebos(sample):
            raise TransitionDiDError(reason)
        cohort = _cohorts(sample)[0]
        n_placebos = int((cohort == sample.paths.n_periods).sum())
        return cls(sample, len(np.unique(cohort)) * n_placebos, seed)

    def describe(self, df: float, excess: float) -> str:
        return (
            f"from {df + 2:,.0f} placebo clusters, rescaled by size; t with {df:,.0f} degrees of "
            "freedom"
        )

    def degrees_of_freedom(self, n_clusters: int) -> int:
        return int(np.count_nonzero(self.sizes[self.placebos])) - 2

    @property
    def step(self) -> float:
        return _STEP

    @property
    def _membership(self) -> Any:
        return self.sample.membership

    @cached_property
    def cohort(self) -> Array:
        """(clusters,)."""
        return _cohorts(self.sample)[0]

    @cached_property
    def placebos(self) -> Array:
        return np.flatnonzero(self.cohort == self.sample.paths.n_periods)

    @cached_property
    def sizes(self) -> Array:
        """(clusters,): Kish's number of units; zero if the fit reads none of them."""
        squared = self.sample.by_cluster(self.sample.weight**2)
        squared = squared if self.part is None else self.part @ squared
        return ratio(self.own_membership.sum(axis=0) ** 2, squared.sum(axis=0), 0.0)

    def inverse_sizes(self, layout: Layout) -> Array:
        """(contrasts, clusters): one over the effective units in a contrast; zero without any.

        The noises of the eligible and the ineligible add up, so these take their mean. Of two
        rounds of a survey the smaller counts, since an average never dilutes the base's noise.
        """
        example = np.unique(layout.sample, return_index=True)[1]
        by_bin = layout.plain() @ self.own_membership
        sample_of_bin = np.repeat(layout.sample, by_bin.shape[0] // len(layout.sample))
        mass = (incidence(sample_of_bin[:, None], len(example)) @ by_bin).toarray()
        units = mass * ratio(self.sizes, self.own_membership.sum(axis=0), 0.0)

        survey_round = 2 * layout.contrast[example] + layout.is_now[example]
        n_rounds = 2 * len(layout.cohort)
        total = sum_by(survey_round, ratio(np.ones(1), units, 0.0), n_rounds)
        mean = ratio(total, np.bincount(survey_round, minlength=n_rounds)[:, None], 0.0)
        return np.maximum(mean[::2], mean[1::2])

    def fitted_to(self, effects: Statistic, size: int) -> FewTreated:
        """Steps 1 and 2. Each category's squares are scaled to a mean of one, and share a curve."""
        players = _Players(self, effects, size)
        unscaled = {sums: tally.plays * 1.0 for sums, tally in players.tallies.items()}
        (noise,) = players.changes(unscaled)
        squares = np.nan_to_num(noise.reshape(-1, len(self.placebos))) ** 2
        squares = np.where(squares > 1e-16, squares, 0.0)
        squares = ratio(squares, squares.mean(axis=1, keepdims=True), 0.0).sum(axis=0)
        inverse = np.vstack([tally.inverse_sizes for tally in players.tallies.values()])
        sizes = ratio(np.count_nonzero(inverse, axis=0), inverse.sum(axis=0), 0.0)[self.placebos]
        return replace(self, curve=variance_curve(squares[sizes > 0], sizes[sizes > 0]))

    def run(
        self, statistic: Statistic, size: int, runner: Runner, refits: bool = False
    ) -> list[Array]:
        """Step 3."""
        point = statistic(self.weights(range(1)))
        results = self._allocate(point)
        if not self.n:
            return results
        players, n_placebos = _Players(self, statistic, size), len(self.placebos)
        a, b = self.curve
        variances = {sums: a + b * tally.inverse_sizes for sums, tally in players.tallies.items()}
        for number, group in enumerate(np.unique(self.cohort)):
            factors = {}
            for sums, tally in players.tallies.items():
                variance = variances[sums]
                deviation = tally.deviation_of(group, self.cohort == group, variance)
                n_playing = tally.plays.sum(axis=1, keepdims=True)
                own_deviation = np.sqrt(variance[:, self.placebos] * n_playing)
                factors[sums] = ratio(deviation[:, None] * tally.plays, own_deviation, 0.0)
            columns = slice(1 + number * n_placebos, 1 + (number + 1) * n_placebos)
            for result, own, change in zip(results, point, players.changes(factors), strict=True):
                result[..., columns] = own + _STEP * change
        return results


def variance_curve(squares: Array, sizes: Array) -> tuple[float, float]:
    """A and B, at least zero, by least squares weighted by the inverse squared variance."""
    if not squares.any():
        return 1.0, 0.0
    regressors, variance = np.column_stack([np.ones(len(sizes)), 1 / sizes]), np.ones(len(sizes))
    for _ in range(10):
        curve = optimize.nnls(regressors / variance[:, None], squares / variance)[0]
        variance = regressors @ curve
    return float(curve[0]), float(curve[1])


class _ClusterTally:
    """One tally, by cluster."""

    def __init__(self, sums: Sums, membership: Any, replicates: FewTreated) -> None:
        assert sums.layout is not None
        self.layout = layout = sums.layout
        self.inverse_sizes, placebos = replicates.inverse_sizes(layout), replicates.placebos
        n_strata, n_samples = len(layout.contrast), int(layout.sample.max(initial=-1)) + 1
        self.rows = np.arange(sums.matrix.shape[0]).reshape(n_strata, 2, -1)
        by_cluster = sparse.csr_array(sums.matrix @ membership)
        self.sample = np.repeat(layout.sample, self.rows.shape[2])  # of each row of one arm
        self.contrast = np.zeros(n_samples, dtype=int)  # of each sample
        self.contrast[layout.sample] = layout.contrast

        adder = incidence(self.sample[:, None], n_samples)
        arms = [by_cluster[self.rows[:, arm].ravel()] for arm in (_CONTROL, _TREATED)]
        mass = np.array([(adder @ arm).toarray() for arm in arms])  # (arms, samples, clusters)
        self.shares = ratio(mass, mass.sum(axis=2, keepdims=True), 0.0)
        self.controls = arms[_CONTROL].sum(axis=1)
        self._own, self._own_share = (
            arms[_CONTROL][:, placebos].tocsc(),
            self.shares[_CONTROL][:, placebos],
        )
        is_absent = (self._own_share == 0) | (self._own_share > 1 - 1e-9)
        # (contrasts, placebos): whether it is in all the contrast's samples, and not alone
        self.plays = sum_by(self.contrast, is_absent * 1.0, len(layout.cohort)) == 0

    def deviation_of(self, group: int, is_member: Array, variance: Array) -> Array:
        """(contrasts,): the deviation of a group's term, negative where it is a control."""
        shares = self.shares[:, :, is_member].sum(axis=0)  # (samples, the group's clusters)
        squared = (shares**2 * variance[:, is_member][self.contrast]).sum(axis=1)
        n_contrasts = len(self.layout.cohort)
        n_samples = np.bincount(self.contrast, minlength=n_contrasts)
        deviation = np.sqrt(ratio(np.bincount(self.contrast, squared, n_contrasts), n_samples, 0.0))
        return np.where(self.layout.cohort == group, deviation, -deviation)

    def played(self, totals: Array, factor: Array, chosen: slice) -> Array:
        """(rows, 1, 1 + placebos): the treated become the controls, and then move toward each
        placebo cluster by ``factor`` (contrasts, placebos) of the way from the other controls.
        """
        share = self._own_share[self.sample, chosen]
        own = ratio(self._own[:, chosen].toarray(), share, 0.0)
        toward = ratio(own - self.controls[:, None], 1 - share, 0.0)
        moves = _STEP * factor[self.contrast[self.sample], chosen] * toward
        played = np.repeat(totals, 1 + moves.shape[1], axis=2)
        treated = self.rows[:, _TREATED].ravel()
        played[treated, 0] = played[self.rows[:, _CONTROL].ravel(), 0]
        played[treated, 0, 1:] += moves
        return played


class _Players:
    """A statistic, evaluated while the placebo clusters play the treated."""

    def __init__(self, replicates: FewTreated, statistic: Statistic, size: int) -> None:
        weights, membership = replicates.weights(range(1)), replicates.own_membership
        membership = membership * (weights.of_paths.sum() / membership.sum())
        self._statistic, self._n_placebos = statistic, len(replicates.placebos)
        self._width = max(_FLOATS_PER_BLOCK // max(size, 1), 4)
        self._totals = tallies_read(statistic, weights)
        if any(sums.layout is None and not sums.is_held for sums in self._totals):
            raise TransitionDiDError(
                "This estimator reads a Sums without a layout, so a placebo cluster cannot play "
                "the treated in it. Use inference='analytic' or 'jackknife'."
            )
        self.tallies = {
            sums: _ClusterTally(sums, membership, replicates)
            for sums in self._totals
            if sums.layout is not None
        }

    def changes(self, factors: dict[Sums, Array]) -> Sequence[Array]:
        """The statistic's arrays with a last axis of placebos: each one's W times its factor."""
        blocks = []
        for first in range(0, self._n_placebos, self._width):
            chosen = slice(first, min(first + self._width, self._n_placebos))
            n_columns = 1 + chosen.stop - first

            def totals(sums: Sums, chosen: slice = chosen, n_columns: int = n_columns) -> Array:
                if sums not in self.tallies:
                    return np.repeat(known(self._totals, sums), n_columns, axis=2)
                return self.tallies[sums].played(self._totals[sums], factors[sums], chosen)

            parts = self._statistic(Totals.given(totals, n_columns))
            blocks.append([(part[..., 1:] - part[..., :1]) / _STEP for part in parts])
        return [np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)]


def _cohorts(sample: Sample) -> tuple[Array, Array]:
    """(clusters,): the earliest and the latest cohort of each one's units."""
    by_cluster = sparse.csc_array(sample.membership)
    cohort, starts = sample.paths.cohort[by_cluster.indices], by_cluster.indptr[:-1]
    return np.minimum.reduceat(cohort, starts), np.maximum.reduceat(cohort, starts)


def why_no_placebos(sample: Sample) -> str:
    """Empty if the sample suits these errors."""
    option = "inference='few_treated'"
    if sample.n_clusters > _MOST_CLUSTERS:
        return (
            f"{option} is meant for places, and there are {sample.n_clusters:,} clusters. Name the "
            "places with cluster=."
        )
    earliest, latest = _cohorts(sample)
    if n_mixed := int((earliest != latest).sum()):
        return (
            f"{option} needs clusters that are treated as a whole, but units differ in their date "
            f"in {count(n_mixed, 'cluster')}. Cluster on the place that has the treatment, or use "
            "inference='jackknife'."
        )
    if (n_placebos := int((earliest == sample.paths.n_periods).sum())) < FEWEST_PLACEBOS:
        return (
            f"{option} needs at least {FEWEST_PLACEBOS} never-treated clusters to learn the noise "
            f"from, and has {n_placebos}. Add control clusters. With several treated ones, "
            "use inference='jackknife'."
        )
    return ""
