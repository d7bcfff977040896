"""Errors from placebo clusters (Conley and Taber), allowing for their size (Ferman and Pinto).

1. Each never-treated cluster plays each cohort against the other controls. Its estimate W is noise.
   It is rescaled to the spread of the cohort's own outcomes (see `placebo_tallies`), if that makes
   it larger. A place whose shares are near 0 or 1 has calm units, but no smaller shocks.
2. Var(W) = A + B / n is fitted to the clusters' effective numbers of units, n.
3. A cohort's noise is a sum of independent terms, one for each of its clusters: the cluster's share
   of its arm, times a W that is rescaled to its size in that contrast.
4. The never treated's noise is their clusters' real influence.

A cluster plays a cohort by moving that cohort's tally. So any statistic that reads the weights
through `Sums` with a layout gets these errors, as columns that are tiny steps from the estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import optimize, sparse

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count
from transition_did.common.notes import Note
from transition_did.common.parallel import Runner
from transition_did.common.weights import Sums, Totals
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.influence import Statistic, known, tallies_read
from transition_did.inference.placebo_residuals import ClusterResiduals
from transition_did.inference.placebo_tallies import Clusters, ClusterTally
from transition_did.inference.replicates import Replicates, about_the_estimate
from transition_did.inference.small_sample import Behind, SmallSampleCorrection

FEWEST_PLACEBOS = 10
_MOST_CLUSTERS = 5_000
_STEP = 1e-7
_ROUNDING = 1e-8  # of a derivative
_FLOATS_PER_BLOCK = 2_000_000


@dataclass(frozen=True)
class FewTreated(Replicates):
    """One block for each cohort, with a column for each placebo. The last is the never treated."""

    curve: tuple[float, float] = (1.0, 0.0)  # A and B
    rescaled: tuple[int, ...] = ()  # the cohorts that are noisier than the placebos
    noisier: float = 1.0  # the treated's variance over the placebos', in the category of the most

    method = "few_treated"
    label = "placebo"
    explanation = (
        "The errors assume that treated and control clusters of one size have the same noise, "
        "given their outcomes. They hold the treated clusters' own effects fixed, so they say "
        "nothing of other places."
    )
    if_too_many = "There is one for each cohort and placebo cluster: use a window=."
    is_linear = True
    holds_treated_fixed = True
    centred = staticmethod(about_the_estimate)

    @staticmethod
    def correction(behind: Behind, step: float) -> SmallSampleCorrection:
        return SmallSampleCorrection.of(behind.n_clusters - 1, 1 / step)

    @classmethod
    def of(cls, sample: Sample, n_boot: int, seed: int) -> Self:
        if reason := why_no_placebos(sample):
            raise TransitionDiDError(str(reason))
        cohort = _cohorts(sample)[0]
        n_placebos = int((cohort == sample.paths.n_periods).sum())
        return cls(sample, len(np.unique(cohort)) * n_placebos, seed)

    def describe(self, df: float, excess: float) -> str:
        return (
            f"from {df + 2:,.0f} placebo clusters, rescaled by size; t with {df:,.0f} degrees of "
            "freedom"
        )

    def degrees_of_freedom(self, n_clusters: int) -> int:
        return int(np.count_nonzero(self.clusters.sizes[self.clusters.placebos])) - 2

    @property
    def step(self) -> float:
        return _STEP

    @property
    def _membership(self) -> Any:
        return self.sample.membership

    @cached_property
    def clusters(self) -> Clusters:
        membership, cohort = self.own_membership, _cohorts(self.sample)[0]
        squared = self.sample.by_cluster(self.sample.weight**2)
        squared = squared if self.part is None else self.part @ squared
        return Clusters(
            membership=membership * (self.weights(range(1)).of_paths.sum() / membership.sum()),
            cohort=cohort,
            sizes=ratio(membership.sum(axis=0) ** 2, squared.sum(axis=0), 0.0),
            placebos=np.flatnonzero(cohort == self.sample.paths.n_periods),
        )

    def fitted_to(self, effects: Statistic, size: int) -> FewTreated:
        """Steps 1 and 2. Each category's squares are scaled to a mean of one, and share a curve."""
        players, placebos = _Players(self, effects, size), self.clusters.placebos
        plain, chosen, rescaled = np.zeros(1), np.zeros(1), []
        for cohort in np.unique(self.clusters.cohort)[:-1].tolist():
            as_controls, as_treated = (players.noise(cohort, flag) for flag in (False, True))
            is_noisier = _variance_ratio(as_treated, as_controls) > 1
            if is_noisier:
                rescaled.append(cohort)
            plain = plain + as_controls
            chosen = chosen + (as_treated if is_noisier else as_controls)
        squares = np.square(chosen)
        squares = ratio(squares, squares.mean(axis=1, keepdims=True), 0.0).sum(axis=0)
        inverse = np.vstack([tally.inverse_sizes for tally in players.tallies.values()])
        sizes = ratio(np.count_nonzero(inverse, axis=0), inverse.sum(axis=0), 0.0)[placebos]
        curve = variance_curve(squares[sizes > 0], sizes[sizes > 0])
        noisier = _variance_ratio(chosen, plain)
        return replace(self, curve=curve, rescaled=tuple(rescaled), noisier=noisier)

    def run(
        self, statistic: Statistic, size: int, runner: Runner, refits: bool = False
    ) -> list[Array]:
        """Steps 3 and 4."""
        point = statistic(self.weights(range(1)))
        results = self._allocate(point)
        if not self.n:
            return results
        players = _Players(self, statistic, size)
        cohorts = np.unique(self.clusters.cohort)[:-1]
        blocks = [players.as_cohort(g, self.curve, g in self.rescaled) for g in cohorts]
        blocks.append(players.as_themselves())
        for result, in_sample, *changes in zip(results, point, *blocks, strict=True):
            result[..., 1:] = in_sample + _STEP * np.concatenate(changes, axis=-1)
        return results


def _variance_ratio(noise: Array, plain: Array) -> float:
    """Of the category in which it is largest. Both are (categories, placebos)."""
    variance, of_plain = (np.square(values).sum(axis=1) for values in (noise, plain))
    return float(ratio(variance, of_plain, 0.0).max())


def variance_curve(squares: Array, sizes: Array) -> tuple[float, float]:
    """A and B, at least zero, by least squares weighted by the inverse squared variance."""
    if not squares.any():
        return 1.0, 0.0
    regressors = np.column_stack([np.ones(len(sizes)), 1 / sizes])
    variance = np.ones(len(sizes))
    for _ in range(10):
        curve = optimize.nnls(regressors / variance[:, None], squares / variance)[0]
        variance = regressors @ curve
    return float(curve[0]), float(curve[1])


class _Players:
    """A statistic, evaluated while the placebo clusters move its `Sums`.

    Each method gives the statistic's changes, with a last axis of placebos.
    """

    def __init__(self, replicates: FewTreated, statistic: Statistic, size: int) -> None:
        self._statistic, self._clusters = statistic, replicates.clusters
        self._width = max(_FLOATS_PER_BLOCK // max(size, 1), 4)
        self._totals = tallies_read(statistic, replicates.weights(range(1)))
        played = [sums for sums in self._totals if not sums.is_held]
        if not played or any(sums.layout is None for sums in played):
            raise TransitionDiDError(
                "This estimator reads a Sums without a layout, so a placebo cluster cannot play "
                "the treated in it. Use inference='analytic' or 'jackknife'."
            )
        self.tallies = {sums: _by_cluster(sums, self._clusters) for sums in played}

    def noise(self, cohort: int, as_treated: bool) -> Array:
        """(values, placebos): W in one cohort's contrasts, for a statistic of one array."""

        def moves(chosen: slice) -> dict[Sums, Array]:
            tallies = self.tallies.items()
            return {sums: tally.noise(cohort, chosen, as_treated) for sums, tally in tallies}

        (changes,) = self._changes(self._point(as_treated), moves)
        noise = np.nan_to_num(changes.reshape(-1, changes.shape[-1]))
        return np.where(np.abs(noise) > _ROUNDING, noise, 0.0)

    def as_cohort(self, cohort: int, curve: tuple[float, float], as_treated: bool) -> list[Array]:
        def moves(chosen: slice) -> dict[Sums, Array]:
            return {
                sums: tally.noise_of(cohort, curve, chosen, as_treated)
                for sums, tally in self.tallies.items()
            }

        return self._changes(self._point(as_treated), moves)

    def as_themselves(self) -> list[Array]:
        """A cluster pulls the controls' mean toward itself, which hides part of its influence."""
        membership = self._clusters.membership[:, self._clusters.placebos]
        hidden = membership.sum(axis=0) / membership.sum()
        loadings = membership @ sparse.diags_array(ratio(np.ones(1), np.sqrt(1 - hidden), 0.0))
        by_cluster = {sums: sparse.csc_array(sums.matrix @ loadings) for sums in self._totals}

        def moves(chosen: slice) -> dict[Sums, Array]:
            return {sums: totals[:, chosen].toarray() for sums, totals in by_cluster.items()}

        return self._changes(self._totals, moves)

    def _point(self, as_treated: bool) -> dict[Sums, Array]:
        tallies = self.tallies.items()
        points = {sums: tally.point(self._totals[sums], as_treated) for sums, tally in tallies}
        return self._totals | points

    def _changes(
        self, point: dict[Sums, Array], moves: Callable[[slice], dict[Sums, Array]]
    ) -> list[Array]:
        """The derivatives at a point, along each placebo's ``moves`` (sums, placebos)."""
        blocks, n_placebos = [], len(self._clusters.placebos)
        for first in range(0, n_placebos, self._width):
            chosen = slice(first, min(first + self._width, n_placebos))
            n_columns = 1 + chosen.stop - first
            moved = {sums: np.repeat(totals, n_columns, axis=2) for sums, totals in point.items()}
            for sums, move in moves(chosen).items():
                moved[sums][:, 0, 1:] += _STEP * move
            parts = self._statistic(Totals.given(partial(_copy_of, moved), n_columns))
            blocks.append([(part[..., 1:] - part[..., :1]) / _STEP for part in parts])
        return [np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)]


def _by_cluster(sums: Sums, clusters: Clusters) -> ClusterTally | ClusterResiduals:
    if callable(sums.layout):
        return ClusterResiduals(sums.layout(), clusters)
    return ClusterTally(sums, clusters)


def _copy_of(totals: dict[Sums, Array], sums: Sums) -> Array:
    return known(totals, sums).copy()


def _cohorts(sample: Sample) -> tuple[Array, Array]:
    """(clusters,): the earliest and the latest cohort of each one's units."""
    by_cluster = sparse.csc_array(sample.membership)
    cohort, starts = sample.paths.cohort[by_cluster.indices], by_cluster.indptr[:-1]
    return np.minimum.reduceat(cohort, starts), np.maximum.reduceat(cohort, starts)


def why_no_placebos(sample: Sample) -> Note | None:
    """None if the sample suits these errors."""
    option = "inference='few_treated'"
    if sample.paths.has_spells:
        return Note(
            f"{option} needs one date for each cluster, and spells have several.",
            "Use inference='bootstrap'.",
        )
    if sample.n_clusters > _MOST_CLUSTERS:
        return Note(
            f"{option} is meant for places, and there are {sample.n_clusters:,} clusters.",
            "Name the places with cluster=.",
        )
    earliest, latest = _cohorts(sample)
    if n_mixed := int((earliest != latest).sum()):
        return Note(
            f"{option} needs clusters that are treated as a whole, but units differ in their date "
            f"in {count(n_mixed, 'cluster')}.",
            "Cluster on the place that has the treatment, or use inference='bootstrap'.",
        )
    if (n_placebos := int((earliest == sample.paths.n_periods).sum())) < FEWEST_PLACEBOS:
        return Note(
            f"{option} needs at least {FEWEST_PLACEBOS} never-treated clusters to learn the noise "
            f"from, and has {n_placebos}.",
            "Add control clusters. With several treated ones, use inference='bootstrap'.",
        )
    if _n_spanning(sample, earliest) < FEWEST_PLACEBOS:
        return Note(
            f"{option} needs {FEWEST_PLACEBOS} never-treated clusters that are seen both before "
            "and after treatment starts, but these lie within one period or a few, as clusters of "
            "state and year do.",
            "Cluster on the place alone.",
        )
    return None


def _n_spanning(sample: Sample, cohort: Array) -> int:
    """The never-treated clusters that have rows both before the first cohort starts and after."""
    rows = sample.paths.rows
    is_after = rows.period >= cohort[cohort > 0].min()
    spans = cohort == rows.n_periods
    for side in (is_after, ~is_after):
        spans &= sample.membership.T @ rows.count(side) > 0
    return int(spans.sum())
