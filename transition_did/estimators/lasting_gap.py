"""The lasting gap: the treated differ from the controls by a gap d in shares that never closes.

Match on a window of outcomes that ends in the base period. In any period t this leaves

    R(t) = treated's shares - matched controls' shares = effect(t) + (I - C(t)) d,

where C(t) is the part of a constant shift that the matching carries to t. Before the window there
is no effect, which gives d by least squares. Vectors that sum to zero are held in K - 1
orthonormal coordinates, so that all K categories count alike.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import Weights
from transition_did.design.paths import Contrast
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.matching import HistoryMatching
from transition_did.estimators.strata import CONTROL, Strata, window_strata

_MOST_PRODUCTS = 20_000_000
_SINGULAR = 1e-10
_RIDGE = 1e-14  # for a jackknife replicate that empties a regressor


@dataclass(frozen=True, kw_only=True)
class WindowMatching(HistoryMatching):
    """R(t) and I - C(t): matching on the same window, before it and after it."""

    has_reference = True

    def stratify(self, contrasts: Sequence[Contrast]) -> Strata:
        return window_strata(self.paths, contrasts, self.lags)

    def earliest_base(self) -> int:
        return self.lags

    def window_start(self, contrast: Contrast) -> int:
        return max(contrast.base + 1 - self.lags, contrast.first + 1)

    def is_zero(self, contrast: Contrast) -> bool:
        return self.window_start(contrast) <= contrast.period <= contrast.base

    @cached_property
    def basis(self) -> Array:
        """(K - 1, categories)."""
        return np.asarray(linalg.helmert(self.paths.n_categories))

    def left_by(self, slopes: Array) -> Array:
        """(contrasts, draws, K - 1, K - 1): I - C(t), where C(t) sums the slopes of the controls'
        outcomes in t on their outcomes in the window.
        """
        n = len(self.basis)
        carried = slopes[:, :, 1:].reshape(*slopes.shape[:2], -1, n, n).sum(axis=2)
        return np.asarray(np.eye(n) - carried.swapaxes(2, 3))

    def regression(self, counts: Array) -> tuple[Array, Array]:
        """The controls' Gram matrices and slopes: (contrasts, draws, regressors, ...)."""
        strata, controls = self.strata, counts[:, CONTROL, :, 0]
        totals = strata.by_contrast(controls.sum(axis=1))
        controls = controls * ratio(np.ones(1), totals, 0.0)[strata.contrast, None]
        regressors, unused = self._regressors
        shape = (len(self.contrasts), unused.shape[-1], -1, controls.shape[-1])
        gram = self._grams(controls.sum(axis=1)).reshape(shape)
        cross = (regressors @ (self.basis @ controls).reshape(len(strata), -1)).reshape(shape)
        gram = np.moveaxis(gram, -1, 1) + unused
        return gram, np.linalg.solve(gram, np.moveaxis(cross, -1, 1))

    def matched_and_remaining(self, weights: Weights) -> tuple[TreatedGroups, Array, Array]:
        """The matched groups, their `sizes` and I - C(t), from one tally where that serves."""
        counts = self.tally(weights)
        plain = self.tally.unadjusted(weights) if self.paths.balances_covariates else counts
        left = self.left_by(self.regression(plain)[1])
        return self.groups(counts), self.sizes(weights, counts), left

    @cached_property
    def _control_share(self) -> Array:
        mass = self.tally.sample_counts[:, CONTROL].sum(axis=(1, 2, 3))
        return np.asarray(mass / self.strata.by_contrast(mass)[self.strata.contrast])

    @cached_property
    def x(self) -> Array:
        """(strata, regressors): a constant, and the window's outcomes about the controls' mean."""
        strata, longest = self.strata, max(map(len, self.strata.windows))
        first, stop = np.array([(w.start, w.stop) for w in strata.windows])[strata.contrast].T
        periods = stop[:, None] - np.arange(1, longest + 1)
        states = self.paths.outcomes[strata.example[:, None], np.maximum(periods, 0)]
        x = (self.basis.T[states] * (periods >= first[:, None])[..., None]).reshape(len(strata), -1)
        centred = x - strata.by_contrast(self._control_share[:, None] * x)[strata.contrast]
        return np.column_stack([np.ones(len(x)), centred])

    @cached_property
    def _regressors(self) -> tuple[Any, Array]:
        """The map from the strata to each contrast's sums of x, and `_unused` of x x'."""
        strata, x, share = self.strata, self.x, self._control_share
        gram = self._grams(share[:, None]).reshape(-1, 1, x.shape[1], x.shape[1])
        return _by_contrast(strata, x), _unused(gram)

    def _grams(self, weights: Array) -> Array:
        """(contrasts x regressors x regressors, draws): the sums of x x', for weights of strata."""
        if self._products is not None:
            return np.asarray(self._products @ weights)
        parts = [slice(*ends) for ends in itertools.pairwise(self.strata.first)]
        grams = [[(self.x[own].T * w[own]) @ self.x[own] for own in parts] for w in weights.T]
        return np.array(grams).reshape(weights.shape[1], -1).T

    @cached_property
    def _products(self) -> Any:
        """The map that `_grams` applies, unless it is too large to keep."""
        x = self.x
        if len(x) * x.shape[1] ** 2 > _MOST_PRODUCTS:
            return None
        return _by_contrast(self.strata, (x[:, :, None] * x[:, None]).reshape(len(x), -1))


@dataclass(frozen=True, kw_only=True)
class LastingGap(WindowMatching):
    """A gap is one to certain controls, so a cohort has one for each set of controls it meets."""

    def is_placebo(self, contrast: Contrast) -> bool:
        """One period before the window is used up by the gap."""
        return max(contrast.period, contrast.first + 1) < self.window_start(contrast)

    def stratify(self, contrasts: Sequence[Contrast]) -> Strata:
        return super().stratify([c for c in contrasts if _sample_of(c) in self._gap_number])

    @cached_property
    def earlier(self) -> WindowMatching:
        """The periods before the window, for each cohort and set of controls."""
        samples = dict.fromkeys(map(_sample_of, self.wanted))
        wanted = [
            c._replace(period=t) for c in samples for t in range(c.first, self.window_start(c))
        ]
        return WindowMatching(paths=self.paths, wanted=wanted, lags=self.lags)

    @cached_property
    def _gap_number(self) -> dict[Contrast, int]:
        samples = dict.fromkeys(map(_sample_of, self.earlier.contrasts))
        return {sample: number for number, sample in enumerate(samples)}

    @property
    def floats_per_draw(self) -> int:
        n_contrasts = len(self.contrasts) + len(self.earlier.contrasts)
        regressions = n_contrasts * (1 + self.lags * len(self.basis)) ** 2
        return max(self.tally.floats_per_draw, self.earlier.tally.floats_per_draw, regressions)

    def gap_of(self, contrasts: Sequence[Contrast]) -> Array:
        return np.array([self._gap_number[_sample_of(c)] for c in contrasts], dtype=int)

    def normal_equations(self, weights: Weights) -> tuple[Array, Array]:
        """The sums of (I - C)'(I - C) and of (I - C)'R before the window: (gaps, draws, ...)."""
        groups, _, remaining = self.earlier.matched_and_remaining(weights)
        differences = groups.mean(groups.observed - groups.counterfactual)
        differences = (self.basis @ differences).swapaxes(1, 2)[..., None]
        is_seen = np.asarray(np.isfinite(differences).all(axis=2, keepdims=True))
        remaining = np.where(is_seen, remaining, 0.0)
        both = np.concatenate([remaining, np.where(is_seen, differences, 0.0)], axis=3)
        gap, n_gaps = self.gap_of(self.earlier.contrasts), len(self._gap_number)
        sums = sum_by(gap, remaining.swapaxes(2, 3) @ both, n_gaps)
        return sums[..., :-1], np.where(sum_by(gap, is_seen, n_gaps) > 0, sums[..., -1:], np.nan)

    @cached_property
    def sample_gram(self) -> Array:
        """(gaps, 1, K - 1, K - 1): the sum of (I - C)'(I - C) in the sample."""
        return self.normal_equations(Weights(self.paths.weights[:, None]))[0]

    @cached_property
    def unidentified(self) -> Array:
        return _unused(self.sample_gram)

    def gaps(self, weights: Weights) -> Array:
        """(gaps, draws, K - 1, 1): d."""
        gram, cross = self.normal_equations(weights)
        return np.asarray(np.linalg.solve(gram + self.unidentified, cross))

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        matched, sizes, remaining = self.matched_and_remaining(weights)
        left = remaining @ self.gaps(weights)[self.gap_of(self.contrasts)]
        left[[self.is_zero(contrast) for contrast in self.contrasts]] = 0
        n_contrasts = len(self.contrasts)
        observed = matched.mean(matched.observed)
        counterfactual = matched.mean(matched.counterfactual)
        counterfactual += (left[..., 0] @ self.basis).swapaxes(1, 2)
        mass = self.strata.by_contrast(matched.mass)
        shares = observed[:, :, None], counterfactual[:, :, None]
        return TreatedGroups(np.arange(n_contrasts), mass, *shares), sizes


def _sample_of(contrast: Contrast) -> Contrast:
    """What the contrasts that share a gap have in common: all but the period."""
    return contrast._replace(period=contrast.base)


def _by_contrast(strata: Strata, values: Array) -> sparse.csc_array:
    """(contrasts x columns, strata): adds up values (strata, columns) within contrasts."""
    n_columns = values.shape[1]
    rows = (strata.contrast[:, None] * n_columns + np.arange(n_columns)).ravel()
    arrays = (values.ravel(), rows, np.arange(len(values) + 1) * n_columns)
    return sparse.csc_array(arrays, (len(strata.contrasts) * n_columns, len(values)))


def _unused(gram: Array) -> Array:
    """What to add to Gram matrices so that directions without variation get coefficients of 0."""
    variances, directions = np.linalg.eigh(gram)
    added = np.where(variances < _SINGULAR, 1.0, _RIDGE)
    return np.asarray((directions * added[..., None, :]) @ directions.swapaxes(-1, -2))
