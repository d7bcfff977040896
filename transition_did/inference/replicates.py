"""What a kind of inference is; and the cluster bootstrap, the jackknife and analytic errors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array
from transition_did.common.limits import MAX_STORED_DRAWS
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.design.paths import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.influence import Influence, Statistic, covariance_factor

Inference = Literal["bootstrap", "jackknife", "analytic", "few_treated"]
MOST_RANDOM_NUMBERS = 50_000  # in a draw; past that, clusters share them in random groups
_N_GROUPS = 8_192
_LARGE_PATH = 32  # units; such a path keeps a random number of its own
_FLOATS_PER_CHUNK = 8_000_000
_LARGEST_CHUNK = 64
_WORTH_THREADS = 5_000
_MOST_KEPT_CLUSTERS = 1_000


@dataclass(frozen=True)
class Replicates(ABC):
    """Column 0 is the sample itself, and columns 1 to ``n`` are the replicates."""

    sample: Sample
    n: int
    seed: int
    part: Any = None  # sparse (own paths, the sample's), if a fit reads some or pools them

    method: ClassVar[Inference]
    is_linear: ClassVar[bool] = False  # whether the columns come from derivatives
    is_expansion: ClassVar[bool] = False  # whether those are taken at the sample itself
    holds_treated_fixed: ClassVar[bool] = False  # whether only their counterfactual is uncertain

    @abstractmethod
    def describe(self, df: float, excess: float) -> str:
        """The line of a summary, given the overall effect's `SmallSampleCorrection`."""

    @property
    @abstractmethod
    def _membership(self) -> Any:
        """Sparse (paths, sources): the weight that each source of variation puts on each path."""

    @abstractmethod
    def _multipliers(self, columns: range) -> Array:
        """(sources, columns)."""

    @cached_property
    def own_membership(self) -> Any:
        if self.part is None:
            return self._membership
        return self.part if self._membership is None else self.part @ self._membership

    @cached_property
    def _source_mass(self) -> Array | None:
        return None if self.own_membership is None else self.own_membership.sum(axis=0)

    @property
    def fingerprint(self) -> str:
        """Fits with the same, and the same method, number and seed, have matching columns."""
        return self.sample.fingerprint if self.n else ""

    @property
    def step(self) -> float:
        """How far the columns lie from the estimate, as a part of how far a new sample would."""
        return 1.0

    def fitted_to(self, effects: Statistic, size: int) -> Replicates:
        """The same replicates, once they have learnt what they need of a model's effects."""
        return self

    def degrees_of_freedom(self, n_clusters: int) -> int:
        """Given the number of clusters that a fit uses."""
        return n_clusters - 1

    def weights(self, columns: range) -> Weights:
        """Each column sums to the number of units."""
        paths = self.sample.paths
        n_units = self.sample.n_units if self.part is None else (self.part @ paths.units).sum()
        if columns == range(1):
            weights = paths.weights[:, None]
            if self.part is not None:
                weights = self.part @ weights
                weights *= n_units / weights.sum()
            return Weights(weights)
        drawn, mass = self._multipliers(columns), self._source_mass
        total = drawn.sum(axis=0) if mass is None else mass @ drawn
        drawn *= n_units / np.where(total > 0, total, np.nan)
        return Weights(drawn, self.own_membership, columns, exact=self.method == "jackknife")

    def run(
        self, statistic: Statistic, size: int, runner: Runner, refits: bool = False
    ) -> list[Array]:
        """Evaluate a statistic on every column, in chunks; its arrays end in the axis (1 + n).

        ``size`` is about the number of floats that the statistic needs for one column. Small
        statistics stay on one thread, where they are faster, unless they are ``refits`` by EM.
        """
        point = statistic(self.weights(range(1)))
        results = self._allocate(point)
        if not self.n:
            return results
        largest = max(size, 0 if self._membership is None else self._membership.shape[1])
        is_small = not refits and largest <= _WORTH_THREADS
        most = 4 * _LARGEST_CHUNK if is_small else _LARGEST_CHUNK
        width = int(np.clip(_FLOATS_PER_CHUNK // largest // 8 * 8, 8, most))
        chunks = [range(b, min(b + width, self.n + 1)) for b in range(1, self.n + 1, width)]
        each = map if is_small else runner.map

        def evaluate(chunk: range) -> Sequence[Array]:
            return statistic(self.weights(chunk))

        with runner.bar(self.method.capitalize(), self.n) as bar:
            alone = 0 if refits else 1  # The first chunk fills the caches that the others read.
            for batch, apply in ((chunks[:alone], map), (chunks[alone:], each)):
                for chunk, parts in zip(batch, apply(evaluate, batch), strict=True):
                    for result, part in zip(results, parts, strict=True):
                        result[..., chunk.start : chunk.stop] = part
                    bar.update(len(chunk))
        return results

    def _allocate(self, point: Sequence[Array]) -> list[Array]:
        per_draw = sum(part.size for part in point)
        remedy = "Use fewer draws, lags or categories."
        if self.method == "jackknife":
            remedy = "The jackknife has one for each cluster: use inference='bootstrap'."
        if self.holds_treated_fixed:
            remedy = "There is one for each cohort and placebo cluster: use a window=."
        cause = f"{self.n:,} draws of {per_draw:,} values"
        if per_draw * (self.n + 1) > MAX_STORED_DRAWS:
            raise TransitionDiDError(
                f"{cause} exceed the limit of {MAX_STORED_DRAWS:,} stored values. {remedy}"
            )
        try:
            results = [np.empty((*part.shape[:-1], self.n + 1)) for part in point]
            np.empty(2 * per_draw * (self.n + 1))  # Averaging needs this much again: fail early.
        except MemoryError:
            raise TransitionDiDError(f"{cause} do not fit in memory. {remedy}") from None
        for result, part in zip(results, point, strict=True):
            result[..., :1] = part
        return results


class Bootstrap(Replicates):
    """Exp(1) weights for clusters. Draw b depends on the seed and b alone."""

    method = "bootstrap"

    def describe(self, df: float, excess: float) -> str:
        if not self.n:
            return "none (n_boot=0)"
        sample = self.sample
        n_sources = len(sample.paths) if sample.is_simple else sample.n_clusters
        grouped = " of random groups" if n_sources > MOST_RANDOM_NUMBERS else ""
        return (
            f"weighted cluster bootstrap{grouped}, {self.n:,} draws, seed {self.seed}; "
            f"t with {df:,.0f} degrees of freedom"
        )

    @cached_property
    def _sources(self) -> tuple[Any, Array]:
        """The membership, and how many independent units each source stands for."""
        sample, units = self.sample, self.sample.paths.units
        if sample.is_simple and len(units) <= MOST_RANDOM_NUMBERS:
            return None, units
        if not sample.is_simple and sample.n_clusters <= MOST_RANDOM_NUMBERS:
            return sample.membership, np.ones(sample.n_clusters)
        rng = np.random.default_rng([self.seed, 0, 0, 2])
        if not sample.is_simple:
            by_cluster, group = sample.membership, rng.permutation(sample.n_clusters) % _N_GROUPS
            arrays = (by_cluster.data, group[by_cluster.indices], by_cluster.indptr)
            return sparse.csr_array(arrays, (len(units), _N_GROUPS)), np.ones(_N_GROUPS)
        is_large = units > _LARGE_PATH
        n_entries, n_large = np.where(is_large, 1, units), int(is_large.sum())
        source = rng.permutation(int(n_entries.sum())) % _N_GROUPS
        source[np.repeat(is_large, n_entries)] = _N_GROUPS + np.arange(n_large)
        arrays = (np.ones(len(source)), source, np.append(0, np.cumsum(n_entries)))
        membership = sparse.csr_array(arrays, (len(units), _N_GROUPS + n_large))
        return membership, np.append(np.ones(_N_GROUPS), units[is_large])

    @property
    def _membership(self) -> Any:
        return self._sources[0]

    def _multipliers(self, columns: range) -> Array:
        sizes = self._sources[1]
        drawn = np.empty((len(columns), len(sizes)))
        # The Exp(1) weights of a path's independent units sum to one Gamma draw.
        shared = np.flatnonzero(sizes > 1)
        shape = sizes[shared].astype(float)
        for row, b in zip(drawn, columns, strict=True):
            stream = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(b,)))
            rng = np.random.Generator(stream)
            rng.standard_exponential(out=row)
            if len(shared):
                row[shared] = rng.standard_gamma(shape)
        return np.ascontiguousarray(drawn.T)


class Jackknife(Replicates):
    """Replicate g leaves out cluster g."""

    method = "jackknife"

    def describe(self, df: float, excess: float) -> str:
        return (
            f"cluster jackknife, {self.n:,} replicates; overall, t with {df:,.1f} degrees of "
            f"freedom on the error divided by {excess:.3f}"
        )

    @property
    def _membership(self) -> Any:
        return self.sample.membership

    def _multipliers(self, columns: range) -> Array:
        return (np.arange(1, self.n + 1)[:, None] != np.array(columns)).astype(float)


class Analytic(Replicates):
    """Influence functions, in the form of replicates: each column is the estimate plus a tiny
    `step` times an influence. Whatever is computed from such columns obeys the delta method.
    """

    method = "analytic"
    is_expansion = True
    is_linear = True

    def describe(self, df: float, excess: float) -> str:
        return f"analytic, from influence functions; t with {df:,.0f} degrees of freedom"

    @property
    def _keeps_clusters(self) -> bool:
        """Whether each cluster has a column. That of a single unit would reveal its rows."""
        sample = self.sample
        return sample.n_clusters <= _MOST_KEPT_CLUSTERS and not sample.n_lone_clusters

    @property
    def fingerprint(self) -> str:
        return self.sample.fingerprint if self._keeps_clusters else ""

    @property
    def step(self) -> float:
        return 2e-7 * self.n**0.5  # This balances rounding against curvature.

    @cached_property
    def _membership(self) -> Any:
        sample = self.sample
        if sample.n_clusters < sample.n_units:
            return sample.membership
        # The influences of one path's units are proportional, so their squares add up.
        return sparse.diags_array(np.sqrt(sample.squared_weights), format="csr")

    def _multipliers(self, columns: range) -> Array:
        raise NotImplementedError("Analytic errors draw no weights.")

    def influence(self, statistic: Statistic, size: int, runner: Runner) -> Influence:
        weights, loadings = self.weights(range(1)), self.own_membership
        if self.part is not None:
            scale = weights.of_paths.sum() / (self.part @ self.sample.paths.weights).sum()
            loadings = loadings * scale
        return Influence(statistic, weights, loadings, size, runner)

    def columns(self, influences: Sequence[Influence]) -> list[Array]:
        """The arrays of all the statistics in turn, with columns that they share."""
        moves = self.step * covariance_factor(influences, self._keeps_clusters)
        arrays, stop = [], 0
        for point in (array for influence in influences for array in influence.point):
            own, stop = moves[stop : stop + point.size], stop + point.size
            moved = point + own.reshape(*point.shape[:-1], moves.shape[1])
            arrays.append(np.concatenate([point, moved], axis=-1))
        return arrays

    def run(
        self, statistic: Statistic, size: int, runner: Runner, refits: bool = False
    ) -> list[Array]:
        return self.columns([self.influence(statistic, size, runner)])
