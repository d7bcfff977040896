"""Refine the full-sample fit under replicate weights, and divide those weights among the types."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.weights import Weights
from transition_did.design.sample.paths import Contrast
from transition_did.types.likelihood.alignment import match_runs
from transition_did.types.likelihood.by_cell import refine
from transition_did.types.likelihood.em import posteriors
from transition_did.types.likelihood.layout import Likelihood
from transition_did.types.likelihood.membership import Membership
from transition_did.types.likelihood.settings import Search
from transition_did.types.likelihood.steps import plain_em

_DRAW_TOLERANCE = 1e-9
# Leaving out one cluster of many moves the optimum little, so EM must go much nearer to it.
_EXACT_TOLERANCE = 1e-12
_FAR = 4.0  # standard errors of a gap in BIC, past which a fit would win no draw


@dataclass(frozen=True)
class FittedTypes:
    likelihood: Likelihood
    table: Array  # (entries, types)
    weights: Array  # (sequences,)
    search: Search
    anticipation: int = 0
    # Other fits that a draw may prefer: (optima, entries, types) for each number of types.
    rivals: Mapping[int, Array] = field(default_factory=dict)
    membership: Membership | None = None
    path_weights: Array | None = None  # (paths,), which only ``membership`` needs
    # What the estimator needs done to weights once they are divided among the types.
    reweighted: Callable[[Weights], Weights] | None = None

    @property
    def n_types(self) -> int:
        return int(self.table.shape[1])

    @cached_property
    def posterior(self) -> Array:
        """(sequences, types). One that cannot show its type gets the mean of the others."""
        posterior = posteriors(self.likelihood, self.table[None])[:, :, 0]
        typed = self.likelihood.typed
        if typed.any() and not typed.all():
            posterior[~typed] = np.average(posterior[typed], axis=0, weights=self.weights[typed])
        return posterior

    @cached_property
    def path_posterior(self) -> Array:
        """(paths, types), given any covariates of `membership` too."""
        posterior = self.likelihood.sequences.spread(self.posterior)
        if self.membership is None or self.path_weights is None:
            return posterior
        return self.membership.updated(posterior[:, :, None], self.path_weights[:, None])[:, :, 0]

    @cached_property
    def _slopes(self) -> Array | None:
        """Those of the sample, from which a draw's EM starts."""
        if self.membership is None or self.path_weights is None:
            return None
        return self.membership.slopes(self.path_posterior[:, :, None], self.path_weights[:, None])

    def _finished(self, typed: Weights, start: Array | None) -> Weights:
        """Once the posteriors have seen the covariates."""
        if self.membership is not None and typed.posterior is not None:
            posterior = self.membership.updated(typed.posterior, typed.of_paths, start)
            typed = replace(typed, posterior=posterior)
        return self.reweighted(typed) if self.reweighted else typed

    @cached_property
    def _candidates(self) -> tuple[list[Array], Array]:
        """The fits in the running, ours first, and each sequence's part of their -BIC / 2."""
        likelihood, n_units = self.likelihood, self.weights.sum()
        tables = [self.table, *(table for optima in self.rivals.values() for table in optima)]
        scores = np.array([plain_em.e_step(likelihood, table[None])[1][:, 0] for table in tables])
        scores -= np.array(
            [[likelihood.penalty(t.shape[1], n_units) / 2 / n_units] for t in tables]
        )
        gaps = scores[0] - scores
        near = gaps @ self.weights <= _FAR * np.sqrt(gaps**2 @ self.weights)
        return [table for table, keep in zip(tables, near, strict=True) if keep], scores[near]

    def most_types(self) -> int:
        """The largest number of types that a draw may choose."""
        return max(t.shape[1] for t in self._candidates[0]) if self.rivals else self.n_types

    def _padded(self, tables: list[Array]) -> Array:
        """(tables, entries, types). One with fewer types than the most gets types of share zero."""
        padded = np.ones((len(tables), self.likelihood.n_entries, self.most_types()))
        padded[:, : self.likelihood.n_openings] = 0
        for wider, table in zip(padded, tables, strict=True):
            wider[:, : table.shape[1]] = table
        return padded

    def _best_under(self, pooled: Array) -> list[Array]:
        """The candidate that has the best BIC under each column of the sequences' weights."""
        tables, scores = self._candidates
        return [tables[i] for i in np.argmax(scores @ pooled, axis=0)]

    def refit(self, weights: Weights, stopped: Callable[[], bool] = bool) -> tuple[Array, Array]:
        """Each replicate's table (draws, entries, types), and whether its EM converged.

        A bootstrap draw starts from the candidate that is best under its own weights.
        """
        pooled = self.likelihood.sequences.pool(weights.of_paths)
        tables, converged = [self.table] * pooled.shape[1], np.ones(pooled.shape[1])
        tolerance = _EXACT_TOLERANCE
        if weights.may_linearise:
            tolerance = max(self.search.tolerance, _DRAW_TOLERANCE)
            tables = self._best_under(pooled) if self.rivals else tables
        sizes = np.array([table.shape[1] for table in tables])
        for n_types in () if weights.is_sample else np.unique(sizes[sizes > 1]):
            draws, steps = np.flatnonzero(sizes == n_types), self.search.max_steps
            starts = np.array([tables[draw] for draw in draws])
            runs = refine(self.likelihood, starts, pooled[:, draws], tolerance, steps, stopped)
            converged[draws] = runs.converged
            for draw, table in zip(draws, runs.tables, strict=True):
                tables[draw] = table
        return self._padded(tables), converged

    def split(self, weights: Weights, tables: Array) -> Weights:
        """Divide weights among the types of ``tables``. Without rivals they keep our labels."""
        if weights.is_sample or tables.shape[2] == 1:
            return self.held(weights)
        posterior = posteriors(self.likelihood, tables)
        if self.rivals and weights.leaves_one_out:
            return self._blend(weights, posterior, tables)
        if not self.rivals:
            claimed = (self.weights * self.likelihood.typed)[:, None] * self.posterior
            order = match_runs(claimed, posterior)
            if (order != np.arange(self.n_types)).any():
                posterior = np.take_along_axis(posterior, order.T[None], axis=1)
                tables = np.take_along_axis(tables, order[:, None], axis=2)
        return self._finished(self._typed(weights, posterior, tables), self._slopes)

    def _blend(self, weights: Weights, posterior: Array, tables: Array) -> Weights:
        """The choice among fits, for the jackknife.

        Its G replicates move 1 / sqrt(G) as far as a new sample would, and their squares are added.
        So each chooses under its move times sqrt(G), and takes 1 / sqrt(G) of that fit.
        """
        root, sample = np.sqrt(weights.membership.shape[1]), self.weights[:, None]
        moved = self.likelihood.sequences.pool(weights.of_paths) - sample
        chosen = self._best_under(sample + root * moved)
        part = np.array([0 if table is self.table else 1 / root for table in chosen])
        rivals = self._padded(chosen)
        both = [(1 - part) * posterior, part * posteriors(self.likelihood, rivals)]
        return self._typed(weights, np.hstack(both), np.concatenate([tables, rivals], axis=2))

    def held(self, weights: Weights) -> Weights:
        """Divide weights as the sample's are, without refitting."""
        if self.n_types == 1:
            return weights
        typed = self._typed(weights, self.posterior[:, :, None], self.table[None])
        typed = replace(typed, posterior=self.path_posterior[:, :, None])
        return self.reweighted(typed) if self.reweighted else typed

    def at(self, weights: Weights, tables: Array) -> Weights:
        """The sample's weights divided as in each of several fits, which take the draws' place."""
        repeated = Weights(
            np.tile(weights.of_paths, len(tables)), columns=range(1, 1 + len(tables))
        )
        if tables.shape[2] == 1:
            return repeated
        typed = self._typed(repeated, posteriors(self.likelihood, tables), tables)
        return self._finished(typed, None)

    def _typed(self, weights: Weights, posterior: Array, tables: Array) -> Weights:
        sequences = self.likelihood.sequences

        def tilt(contrast: Contrast) -> Array | None:
            is_before = contrast.period < contrast.cohort - self.anticipation
            factor = self.likelihood.control_tilt(tables, contrast, is_before)
            return None if factor is None else sequences.spread(factor)

        return replace(
            weights,
            posterior=sequences.spread(posterior),
            tilt=tilt if self.likelihood.has_lasting_types else None,
        )
