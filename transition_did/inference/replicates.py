"""What a kind of inference is: how it makes replicates, and how they become errors.

A new kind is one subclass of `Replicates`, and one line in `choice.KINDS`. A saved fit holds only
the kind's name, so the rules that turn replicates into errors are class methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.limits import MAX_STORED_DRAWS
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.influence import Statistic
from transition_did.inference.small_sample import Behind, SmallSampleCorrection

Inference = Literal["auto", "bootstrap", "jackknife", "analytic", "few_treated"]
_FLOATS_PER_CHUNK = 8_000_000
_LARGEST_CHUNK = 64
_WORTH_THREADS = 5_000


class DesignEffectTerms(NamedTuple):
    """How a kind's scatter becomes the ratio of a variance to that of independent units."""

    scale: Array | float  # of the replicates' deviation
    shortfall: Array | float  # by which a variance from few clusters is too small
    df: Array


@dataclass(frozen=True)
class Replicates(ABC):
    """Column 0 is the sample itself, and columns 1 to ``n`` are the replicates."""

    sample: Sample
    n: int
    seed: int
    part: Any = None  # sparse (own paths, the sample's), if a fit reads some or pools them

    method: ClassVar[str]  # as ``inference=`` takes it, and as it is saved
    label: ClassVar[str]  # before "standard errors", under a table
    explanation: ClassVar[str] = ""  # what a reader needs to get from an error to its interval
    if_too_many: ClassVar[str] = "Use fewer draws, lags or categories."
    is_random: ClassVar[bool] = False  # whether the columns are draws, with noise of their own
    is_linear: ClassVar[bool] = False  # whether the columns come from derivatives
    is_expansion: ClassVar[bool] = False  # whether those are taken at the sample itself
    leaves_one_out: ClassVar[bool] = False  # whether each column refits without one cluster
    holds_treated_fixed: ClassVar[bool] = False  # whether only their counterfactual is uncertain

    @classmethod
    def of(cls, sample: Sample, n_boot: int, seed: int) -> Self:
        """The replicates of a sample. A kind refuses here a sample that does not suit it."""
        return cls(sample, sample.n_clusters, seed)

    # From replicates to errors

    @staticmethod
    @abstractmethod
    def centred(values: Array) -> Array:
        """From (estimates, 1 + n), the replicates about their centre, scaled so that their squares
        sum to a variance. `correction` then inflates it.
        """

    @staticmethod
    @abstractmethod
    def correction(behind: Behind, step: float) -> SmallSampleCorrection:
        """For each estimate, given the clusters behind it."""

    @staticmethod
    def joint_df(df: float, n: int) -> float:
        """The degrees of freedom of a covariance matrix from ``n`` replicates."""
        return df

    @staticmethod
    def most_restrictions(df: float, n: int) -> float:
        """How many one joint test can take."""
        return min(df, n - 2)

    @staticmethod
    def design_effect_terms(
        correction: SmallSampleCorrection, inverse_df: Array, n: int
    ) -> DesignEffectTerms:
        """For the test of transition rates. ``inverse_df`` is that of each rate's clusters."""
        scale = correction.inflation / correction.excess
        return DesignEffectTerms(scale, 1.0, 1 / np.maximum(inverse_df, 1e-9))

    @abstractmethod
    def describe(self, df: float, excess: float) -> str:
        """The line of a summary, given the overall effect's `SmallSampleCorrection`."""

    # From the sample to replicates

    @property
    @abstractmethod
    def _membership(self) -> Any:
        """Sparse (paths, sources): the weight that each source of variation puts on each path."""

    def _multipliers(self, columns: range) -> Array:
        """(sources, columns). A kind that `is_linear` has none, and overrides `run`."""
        raise NotImplementedError(f"{type(self).__name__} draws no weights.")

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
        return Weights(
            drawn,
            self.own_membership,
            columns,
            may_linearise=not self.leaves_one_out,
            leaves_one_out=self.leaves_one_out,
        )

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

        with runner.bar(self.label.capitalize(), self.n) as bar:
            alone = 0 if refits else 1  # The first chunk fills the caches that the others read.
            for batch, apply in ((chunks[:alone], map), (chunks[alone:], each)):
                for chunk, parts in zip(batch, apply(evaluate, batch), strict=True):
                    for result, part in zip(results, parts, strict=True):
                        result[..., chunk.start : chunk.stop] = part
                    bar.update(len(chunk))
        return results

    def _allocate(self, point: Sequence[Array]) -> list[Array]:
        per_draw = sum(part.size for part in point)
        remedy = self.if_too_many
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


def about_the_estimate(values: Array) -> Array:
    """`Replicates.centred`, for a kind whose columns are changes from the sample's own."""
    return np.asarray(values[:, 1:] - values[:, :1])


def df_text(df: float) -> str:
    return f"{df:,.0f}" if df >= 100 else f"{df:.1f}".removesuffix(".0")
