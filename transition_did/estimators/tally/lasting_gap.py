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
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import CONTROL, Weights
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.tally.matching import HistoryMatching
from transition_did.estimators.tally.strata import Strata, window_strata

_MOST_PRODUCTS = 20_000_000
_SINGULAR = 1e-10
_RIDGE = 1e-14  # for a jackknife replicate that empties a regressor


class Regression(NamedTuple):
    gram: Array  # (samples, draws, regressors, regressors)
    sample: Array  # (contrasts,)
    cross: Array  # (contrasts, draws, regressors, K - 1): the mean of x times the outcome
    leverage: Array  # the same shape: what takes ``cross`` to the slopes, summed over the window

    @property
    def remaining(self) -> Array:
        """(contrasts, draws, K - 1, K - 1): I - C(t), where C(t) is that sum of slopes."""
        carried = self.cross.swapaxes(2, 3) @ self.leverage
        return np.asarray(np.eye(carried.shape[-1]) - carried)


class _Samples(NamedTuple):
    """In a complete panel, a cohort's periods have one sample, and so one Gram matrix."""

    of_contrast: Array
    strata: Array  # those of each sample's first contrast
    of_stratum: Array  # the sample of each of these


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

    def regression(self, counts: Array) -> Regression:
        """Of the controls' outcomes in t on their outcomes in the window."""
        controls, n_draws = counts[:, CONTROL, :, 0], counts.shape[-1]
        n_regressors, n = self.x.shape[1], len(self.basis)

        gram = self._grams(controls[self._samples.strata].sum(axis=1))
        gram = np.moveaxis(gram.reshape(-1, n_regressors, n_regressors, n_draws), -1, 1)
        per_control = ratio(np.ones(1), gram[..., :1, :1], 0.0)  # The first regressor is 1.
        gram = gram * per_control + self._unused

        cross = self._regressors @ controls.reshape(len(controls), -1)
        cross = self.basis @ cross.reshape(-1, n_regressors, n + 1, n_draws)
        adds_slopes = np.vstack([np.zeros(n), *[np.eye(n)] * ((n_regressors - 1) // n)])
        leverage = np.linalg.solve(gram, adds_slopes[None, None])

        sample = self._samples.of_contrast
        cross = np.moveaxis(cross, -1, 1) * per_control[sample]
        return Regression(gram, sample, cross, leverage[sample])

    def differences(self, counts: Array) -> Array:
        """(contrasts, categories, draws): R(t). Skipping each history's shares saves much time."""
        counts = counts[:, :, :, 0]
        n_controls, n_treated = counts.sum(axis=2).swapaxes(0, 1)
        is_matched = n_controls != 0
        arm_weights = np.stack([-ratio(n_treated, n_controls, 0.0), is_matched], axis=1)
        excess = self.strata.by_contrast(np.einsum("sakb,sab->skb", counts, arm_weights))
        return ratio(excess, self.strata.by_contrast(n_treated * is_matched)[:, None])

    def counts_and_remaining(self, weights: Weights) -> tuple[Array, Array]:
        """The counts to match, and I - C(t), from one tally where that serves."""
        counts = self.tally(weights)
        plain = self.tally.unadjusted(weights) if self.paths.balances_covariates else counts
        return counts, self.regression(plain).remaining

    @cached_property
    def _samples(self) -> _Samples:
        identities = [id(members) for members in self.strata.members]
        number = {identity: i for i, identity in enumerate(dict.fromkeys(identities))}
        of_contrast = np.array([number[identity] for identity in identities], dtype=int)
        firsts = np.unique(of_contrast, return_index=True)[1]
        strata = np.flatnonzero(np.isin(self.strata.contrast, firsts))
        return _Samples(of_contrast, strata, of_contrast[self.strata.contrast[strata]])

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
    def _regressors(self) -> Any:
        """The map from the strata to each contrast's sums of x."""
        return _adder(self.strata.contrast, self.x)

    @cached_property
    def _unused(self) -> Array:
        gram = self._grams(self._control_share[self._samples.strata, None])
        return _without_variation(gram.reshape(-1, 1, self.x.shape[1], self.x.shape[1]))

    def _grams(self, weights: Array) -> Array:
        """(samples x regressors x regressors, draws): the sums of x x' over the samples' strata."""
        if self._products is not None:
            return np.asarray(self._products @ weights)
        x, starts = self.x[self._samples.strata], np.flatnonzero(np.diff(self._samples.of_stratum))
        parts = [slice(*ends) for ends in itertools.pairwise([0, *(starts + 1), len(x)])]
        grams = [[(x[part].T * w[part]) @ x[part] for part in parts] for w in weights.T]
        return np.array(grams).reshape(weights.shape[1], -1).T

    @cached_property
    def _products(self) -> Any:
        """The map that `_grams` applies, unless it is too large to keep."""
        x = self.x[self._samples.strata]
        if len(x) * x.shape[1] ** 2 > _MOST_PRODUCTS:
            return None
        return _adder(self._samples.of_stratum, (x[:, :, None] * x[:, None]).reshape(len(x), -1))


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
        return WindowMatching(
            paths=self.paths, wanted=wanted, lags=self.lags, adoption=self.adoption
        )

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

    @cached_property
    def gap_of_contrast(self) -> Array:
        return self.gap_of(self.contrasts)

    @cached_property
    def gap_of_earlier(self) -> Array:
        return self.gap_of(self.earlier.contrasts)

    def normal_equations(self, weights: Weights) -> tuple[Array, Array]:
        """The sums of (I - C)'(I - C) and of (I - C)'R before the window: (gaps, draws, ...)."""
        counts, remaining = self.earlier.counts_and_remaining(weights)
        differences = (self.basis @ self.earlier.differences(counts)).swapaxes(1, 2)[..., None]
        is_seen = np.asarray(np.isfinite(differences).all(axis=2, keepdims=True))
        remaining = np.where(is_seen, remaining, 0.0)
        both = np.concatenate([remaining, np.where(is_seen, differences, 0.0)], axis=3)
        gap, n_gaps = self.gap_of_earlier, len(self._gap_number)
        sums = sum_by(gap, remaining.swapaxes(2, 3) @ both, n_gaps)
        return sums[..., :-1], np.where(sum_by(gap, is_seen, n_gaps) > 0, sums[..., -1:], np.nan)

    @cached_property
    def sample_gram(self) -> Array:
        """(gaps, 1, K - 1, K - 1): the sum of (I - C)'(I - C) in the sample."""
        return self.normal_equations(Weights(self.paths.weights[:, None]))[0]

    @cached_property
    def unidentified(self) -> Array:
        return _without_variation(self.sample_gram)

    def gaps(self, weights: Weights) -> Array:
        """(gaps, draws, K - 1, 1): d."""
        gram, cross = self.normal_equations(weights)
        return np.asarray(np.linalg.solve(gram + self.unidentified, cross))

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        counts, remaining = self.counts_and_remaining(weights)
        matched, sizes = self.groups(counts), self.sizes(weights, counts)
        left = remaining @ self.gaps(weights)[self.gap_of_contrast]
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


def _adder(group: Array, values: Array) -> sparse.csc_array:
    """(groups x columns, strata): adds up values (strata, columns) within rising groups."""
    n_columns = values.shape[1]
    rows = (group[:, None] * n_columns + np.arange(n_columns)).ravel()
    arrays = (values.ravel(), rows, np.arange(len(values) + 1) * n_columns)
    return sparse.csc_array(arrays, ((group[-1] + 1) * n_columns, len(values)))


def _without_variation(gram: Array) -> Array:
    """What to add to Gram matrices so that directions without variation get coefficients of 0."""
    variances, directions = np.linalg.eigh(gram)
    added = np.where(variances < _SINGULAR, 1.0, _RIDGE)
    return np.asarray((directions * added[..., None, :]) @ directions.swapaxes(-1, -2))
