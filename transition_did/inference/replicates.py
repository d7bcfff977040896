"""What a kind of inference is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.limits import MAX_STORED_DRAWS
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.design.paths import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.influence import Statistic

Inference = Literal["bootstrap", "jackknife", "analytic", "few_treated"]
_FLOATS_PER_CHUNK = 8_000_000
_LARGEST_CHUNK = 64
_WORTH_THREADS = 5_000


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
