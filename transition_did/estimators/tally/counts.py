"""Count weights by stratum, arm and outcome. Every estimator is a function of this tally."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from transition_did.common.arrays import Array, sum_by
from transition_did.common.weights import TREATED, Sums, Weights
from transition_did.estimators.tally.strata import Strata

Within = Literal["stratum", "cell"]


@dataclass(frozen=True)
class Tally:
    """A unit's weight may differ by contrast: it is read in the base period, and lasting types
    tilt the controls. That happens here, so no estimator knows of it.
    """

    strata: Strata
    within: Within  # where treated and controls are compared

    def __call__(self, weights: Weights) -> Array:
        """(strata, arms, categories, types, draws)."""
        counts = self._sums(weights)
        for batch, factor in self._factors(weights):
            weighted = weights.by_type[self.strata.members[batch[0]].path] * factor
            for c in batch:
                rows = self._rows(c)
                counts[rows] = sum_by(self.strata.bins(c), weighted, len(rows))
        return self._shaped(counts)

    def unadjusted(self, weights: Weights) -> Array:
        """As a call, but neither tilted nor balanced."""
        return self._shaped(self._sums(weights))

    def plain(self, values: Array) -> Array:
        """(strata, arms, categories, ...): values (paths, ...), neither tilted nor balanced."""
        flat = self._sums.matrix @ values.reshape(len(values), -1)
        return self._shaped(flat.reshape(-1, *values.shape[1:]))

    @cached_property
    def sample_counts(self) -> Array:
        """(strata, arms, categories, 1, 1)."""
        return self.plain(self.strata.paths.weights[:, None, None])

    @cached_property
    def has_treated(self) -> Array:
        """(strata,)."""
        return np.asarray(self.sample_counts[:, TREATED].sum(axis=(1, 2, 3)) > 0)

    @property
    def floats_per_draw(self) -> int:
        return max(self._sums.matrix.shape)

    def member_factors(self, weights: Weights, tilted: bool = True) -> list[Array]:
        """For each contrast, (members, types): what multiplies a path's weight in the sample.

        Unless ``tilted``, the controls are neither tilted nor balanced.
        """
        strata = self.strata
        factors = [strata.base_weight(c)[:, None] for c in range(len(strata.contrasts))]
        for batch, factor in self._factors(weights) if tilted else ():
            for c in batch:
                factors[c] = factor[:, :, 0]
        if weights.posterior is None:
            return factors
        posterior = weights.posterior[:, :, 0]
        return [f * posterior[m.path] for f, m in zip(factors, strata.members, strict=True)]

    def member_odds(self, weights: Weights) -> list[Array]:
        """For each contrast, (members, types or 1): the odds of being treated that the tilt and
        the balancing imply, for both arms. Their scale is free in each stratum and type.
        """
        odds: dict[int, Array] = {}
        for batch in self._batches:
            odds |= dict.fromkeys(batch, self._odds(batch[0], weights))
        return [odds[c] for c in sorted(odds)]

    def _odds(self, c: int, weights: Weights) -> Array:
        path = self.strata.members[c].path
        tilt = weights.tilt(self.strata.contrasts[c]) if weights.tilt else None
        return np.ones((len(path), 1)) if tilt is None else tilt[path, :, 0]

    @cached_property
    def _sums(self) -> Sums:
        return Sums(self.strata.matrix(), self._contrast_of_row, self.strata.layout)

    @property
    def _contrast_of_row(self) -> Array:
        return np.repeat(self.strata.contrast, 2 * self.strata.paths.n_categories)

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(len(self.strata), 2, self.strata.paths.n_categories, *flat.shape[1:])

    def _rows(self, c: int) -> Array:
        return np.arange(*(self.strata.first[c : c + 2] * 2 * self.strata.paths.n_categories))

    @cached_property
    def _batches(self) -> list[list[int]]:
        """The contrasts, in lists of those that weight the same members alike."""
        strata, batches = self.strata, dict[object, list[int]]()
        for c, (contrast, members) in enumerate(zip(strata.contrasts, strata.members, strict=True)):
            # A tilt tells the periods up to the base from the later ones.
            key = (id(members), self.within == "stratum" and contrast.period <= contrast.base)
            batches.setdefault(key, []).append(c)
        return list(batches.values())

    def _factors(self, weights: Weights) -> Iterator[tuple[list[int], Array]]:
        """The batches that are reweighted, with their factors (members, types, draws)."""
        for batch in self._batches if weights.tilt else ():
            if (tilted := self._tilted(batch[0], weights)) is not None:
                yield batch, tilted

    def _tilted(self, c: int, weights: Weights) -> Array | None:
        """(members, types, draws): the base period's weight times the tilt, if there is one."""
        tilt = weights.tilt(self.strata.contrasts[c]) if weights.tilt else None
        if tilt is None:
            return None
        members = self.strata.members[c]
        tilt = tilt[members.path]  # A unit to which it is zero leaves either arm.
        factor = np.where(members.treated[:, None, None], tilt > 0, tilt)
        return np.asarray(self.strata.base_weight(c)[:, None, None] * factor)
