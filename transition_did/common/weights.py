"""Weights of paths, for the sample or for a batch of replicates."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array
from transition_did.exceptions import TransitionDiDError

CONTROL, TREATED = 0, 1  # the arms, on any axis of them


@dataclass(frozen=True)
class Weights:
    """``membership @ multipliers``, divided among latent types by ``posterior``."""

    multipliers: Array  # (sources, draws): of clusters, or of paths if there is no membership
    membership: Any = None  # sparse (paths, sources)
    columns: range = range(1)  # the replicates' numbers; 0 is the sample
    posterior: Array | None = None  # (paths, types, draws)
    # A further factor (paths, types, draws) for the controls of a contrast, or None.
    tilt: Callable[[Any], Array | None] | None = None
    may_linearise: bool = False  # whether a result that is right to first order will do
    leaves_one_out: bool = False  # whether each draw is the sample without one cluster

    @property
    def n_draws(self) -> int:
        return int(self.multipliers.shape[1])

    @property
    def is_sample(self) -> bool:
        return self.columns == range(1)

    @cached_property
    def of_paths(self) -> Array:
        """(paths, draws)."""
        if self.membership is None:
            return self.multipliers
        return np.asarray(self.membership @ self.multipliers)

    @cached_property
    def by_type(self) -> Array:
        """(paths, types, draws)."""
        pooled = self.of_paths[:, None]
        return pooled if self.posterior is None else pooled * self.posterior

    def pooled(self) -> Weights:
        """The same weights without types."""
        return replace(self, posterior=None, tilt=None)

    def merged(self) -> Weights:
        """The types as one, in which a path's tilt is the mean of its types' tilts."""
        posterior, by_type = self.posterior, self.tilt
        if posterior is None or by_type is None:
            return self

        def tilt(contrast: Any) -> Array | None:
            factor = by_type(contrast)
            return None if factor is None else (factor * posterior).sum(axis=1, keepdims=True)

        return replace(self, posterior=np.ones_like(posterior[:, :1]), tilt=tilt)


@dataclass(frozen=True, kw_only=True)
class Totals(Weights):
    """Weights that are known only by the value of each `Sums`. Derivatives are taken with these."""

    of: Callable[[Sums], Array]

    @classmethod
    def given(cls, of: Callable[[Sums], Array], n_draws: int) -> Totals:
        return cls(np.empty((0, n_draws)), may_linearise=True, of=of)

    @property
    def is_sample(self) -> bool:
        return False

    @cached_property
    def of_paths(self) -> Array:
        raise TransitionDiDError(
            "This estimator reads the paths' weights, which analytic errors and placebo clusters "
            "do not have. Use inference='bootstrap' or 'jackknife', or read them through a Sums."
        )


@dataclass(frozen=True)
class Blocks:
    """A matrix (rows, paths) as blocks of rows, each with the paths of its columns.

    The blocks are made when they are multiplied, so that a survey's need not all be in memory.
    """

    shape: tuple[int, int]
    make: Callable[[], Iterable[tuple[Array, Any]]]

    def __matmul__(self, other: Any) -> Any:
        products = [_product(block, path, other) for path, block in self.make()]
        if sparse.issparse(other):
            return sparse.vstack([sparse.csr_array(product) for product in products], format="csr")
        return np.concatenate(products)

    def __abs__(self) -> Blocks:
        return Blocks(self.shape, lambda: ((path, abs(block)) for path, block in self.make()))


def _product(block: Any, path: Array, other: Any) -> Any:
    """``block @ other[path]``."""
    if len(path) == other.shape[0]:
        return block @ other
    return block @ (other[path] if sparse.issparse(other) else other.take(path, axis=0))


class TallyLayout(NamedTuple):
    """Where the strata of a tally (strata, arms, categories) belong."""

    contrast: Array  # (strata,)
    sample: Array  # (strata,): numbers the parts of a contrast, such as the rows of one period
    cohort: Array  # (contrasts,)
    is_now: Array  # (strata,): False for the base period's own sample, in cross-sections
    plain: Callable[[], Any]  # makes the tally's matrix, without any balancing


class RowLayout(NamedTuple):
    """The rows behind the sums of a regression. Arrays are by row."""

    path: Array
    cohort: Array
    period: Array
    n_periods: int
    weight: Array  # over the path's; zero where the row is not read
    residuals: Array  # (categories, rows)
    effects: list[Array]  # the codes of each fixed effect
    # Sparse (sums, categories x cohorts x periods): how the sums move when the outcomes of one
    # cohort and period all rise by one. The never treated are the last cohort.
    shifts: Any


@dataclass(eq=False)
class Sums:
    """A fixed linear map of the paths' weights, such as their tally."""

    matrix: Any  # (sums, paths)
    group: Array | None = None  # (sums,): such as the contrast; lets derivatives share evaluations
    # For placebo clusters: if it is a tally of treated and controls, or belongs to a regression.
    layout: TallyLayout | Callable[[], RowLayout] | None = None
    is_zero_in_sample: bool = False  # as the gaps are that balancing has closed
    is_held: bool = False  # whether placebo clusters leave it as it is, as they do cohorts' sizes
    _by_source: list[tuple[Any, Any]] = field(default_factory=list)

    def __call__(self, weights: Weights) -> Array:
        """(sums, types, draws)."""
        if isinstance(weights, Totals):
            return weights.of(self)
        if self.is_zero_in_sample and weights.is_sample:
            return np.zeros((self.matrix.shape[0], 1, 1))
        membership = weights.membership
        if weights.posterior is None and membership is not None:
            n_paths, n_sources = membership.shape
            if 4 * n_sources < n_paths:  # Sum within clusters once, and not in every draw.
                return np.asarray(self._of_sources(membership) @ weights.multipliers)[:, None]
        split = weights.by_type
        return np.asarray(self.matrix @ split.reshape(len(split), -1)).reshape(-1, *split.shape[1:])

    def _of_sources(self, membership: Any) -> Any:
        for known, product in self._by_source:
            if known is membership:
                return product
        product = self.matrix @ membership
        if hasattr(product, "nnz") and 4 * product.nnz > np.prod(product.shape):
            product = product.toarray()
        self._by_source[:] = [(membership, product)]
        return product
