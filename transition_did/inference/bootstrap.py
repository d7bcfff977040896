"""The weighted cluster bootstrap."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.replicates import DesignEffectTerms, Replicates, df_text
from transition_did.inference.small_sample import Behind, SmallSampleCorrection

MOST_RANDOM_NUMBERS = 50_000  # in a draw; past that, clusters share them in random groups
_N_GROUPS = 8_192
_LARGE_PATH = 32  # units; such a path keeps a random number of its own


class Bootstrap(Replicates):
    """Exp(1) weights for clusters. Draw b depends on the seed and b alone."""

    method = label = "bootstrap"
    is_random = True

    @classmethod
    def of(cls, sample: Sample, n_boot: int, seed: int) -> Self:
        if n_boot == 1:
            raise TransitionDiDError(
                "One draw gives no standard error. Use n_boot=0 for point estimates, or 999."
            )
        return cls(sample, n_boot, seed)

    @staticmethod
    def centred(values: Array) -> Array:
        """About the mean of the draws that have a value."""
        usable = np.isfinite(values[:, 1:]) & np.isfinite(values[:, :1])
        draws, n = np.where(usable, values[:, 1:], 0.0), usable.sum(axis=1)
        centred = (draws - ratio(draws.sum(axis=1), n, 0.0)[:, None]) * usable
        return np.asarray(centred * np.sqrt(ratio(np.ones(len(n)), np.maximum(n - 1, 0)))[:, None])

    @staticmethod
    def correction(behind: Behind, step: float) -> SmallSampleCorrection:
        """With K + 1 equal clusters, Exp(1) weights understate a mean's variance by K / (K + 2)."""
        df = behind.effective_df
        return SmallSampleCorrection(df, np.sqrt(1 + 2 / np.maximum(df, 1)), np.ones(len(df)))

    @staticmethod
    def joint_df(df: float, n: int) -> float:
        return 1 / (1 / df + 1 / (n - 1))

    @staticmethod
    def design_effect_terms(
        correction: SmallSampleCorrection, inverse_df: Array, n: int
    ) -> DesignEffectTerms:
        return DesignEffectTerms(1.0, variance_factor(inverse_df), 1 / (inverse_df + 1 / max(n, 1)))

    def describe(self, df: float, excess: float) -> str:
        if not self.n:
            return "none (n_boot=0)"
        sample = self.sample
        n_sources = len(sample.paths) if sample.is_simple else sample.n_clusters
        grouped = " of random groups" if n_sources > MOST_RANDOM_NUMBERS else ""
        return (
            f"cluster bootstrap{grouped}, {self.n:,} draws, seed {self.seed}; "
            f"t with {df_text(df)} degrees of freedom"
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


def variance_factor(inverse_df: Array) -> Array:
    """Exp(1) weights understate a variance that rests on few clusters by about this much."""
    return 1 + 2 * inverse_df
