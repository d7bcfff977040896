"""What every estimator is: a pure function from weights to the treated's two sets of shares."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import Sums, Weights
from transition_did.design.paths import Contrast, Paths
from transition_did.estimators.strata import TREATED, Strata
from transition_did.estimators.tally import Tally, Within


class Shares(NamedTuple):
    """Each is (contrasts, categories, draws). ``sizes`` weights the contrasts in averages."""

    observed: Array
    counterfactual: Array
    sizes: Array

    @property
    def effect(self) -> Array:
        return self.observed - self.counterfactual


class TreatedGroups(NamedTuple):
    """The groups of treated units that share a counterfactual.

    All but ``contrast`` broadcast to (groups, categories, types, draws).
    """

    contrast: Array
    mass: Array  # zero where the group has no support
    observed: Array
    counterfactual: Array

    def mean(self, shares: Array, n_contrasts: int) -> Array:
        """(contrasts, categories, draws): the average of shares over each contrast's treated."""
        weighted = np.where(self.mass == 0, 0.0, self.mass * shares).sum(axis=2)
        mass = sum_by(self.contrast, self.mass.sum(axis=2), n_contrasts)
        return ratio(sum_by(self.contrast, weighted, n_contrasts), mass)

    def types_merged(self) -> TreatedGroups:
        mass = self.mass.sum(axis=2, keepdims=True)
        shares = [
            ratio((self.mass * own).sum(axis=2, keepdims=True), mass, 0.0)
            for own in (self.observed, self.counterfactual)
        ]
        return TreatedGroups(self.contrast, mass, *shares)


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A subclass says how to stratify, and how to get counterfactuals from the tally."""

    paths: Paths
    wanted: Sequence[Contrast]

    within: ClassVar[Within]  # where treated units meet their controls
    has_reference: ClassVar[bool]  # whether the base period's effect is zero by construction

    @abstractmethod
    def _stratify(self, contrasts: Sequence[Contrast]) -> Strata: ...

    @abstractmethod
    def _has_controls(self, tally: Tally) -> Array:
        """(strata,): whether the stratum's treated have controls to be compared with."""

    @abstractmethod
    def _compare(self, counts: Array) -> TreatedGroups:
        """The method itself, from counts (strata, arms, categories, types, draws).

        In triple differences it is applied to the ineligible too.
        """

    def _compare_again(self, own: TreatedGroups, expected: Array, seen: Array) -> TreatedGroups:
        """The third difference, from the ineligible's counterfactual and their observed shares."""
        return own._replace(counterfactual=own.counterfactual + (seen - expected)[:, :, None])

    @property
    def _stratum_of_group(self) -> Array:
        return np.arange(len(self.strata))

    def groups(self, counts: Array) -> TreatedGroups:
        """In triple differences only the eligible have mass, where the ineligible have too."""
        own = self._compare(counts)
        if self.paths.eligible is None:
            return own
        comparison = self.strata.comparison[self._stratum_of_group]
        others, n = self._only(own, False)._replace(contrast=comparison), comparison.max() + 1
        expected = others.mean(others.counterfactual, n)[comparison]
        seen = others.mean(others.observed, n)[comparison]
        has_others = sum_by(comparison, others.mass, n)[comparison] != 0
        own = self._only(own._replace(mass=own.mass * has_others), True)
        return self._compare_again(own, expected, seen)

    def _only(self, groups: TreatedGroups, eligible: bool) -> TreatedGroups:
        chosen = self.strata.is_eligible[self._stratum_of_group] == eligible
        return groups._replace(mass=groups.mass * chosen[:, None, None, None])

    def ineligible(self, weights: Weights) -> Shares:
        """The plain comparison among the ineligible, with the cohort weights of the eligible."""
        counts = self.tally(weights)
        return self._shares(self._only(self._compare(counts), False), self.sizes(weights, counts))

    @abstractmethod
    def earliest_base(self) -> int:
        """The first period from which the method can forecast."""

    def is_zero(self, contrast: Contrast) -> bool:
        """Whether the effect is zero by construction."""
        return self.has_reference and contrast.period == contrast.base

    def is_placebo(self, contrast: Contrast) -> bool:
        """Whether the effect tests the method before treatment and its anticipation."""
        return contrast.period <= contrast.base and not self.is_zero(contrast)

    def on(self, contrasts: Sequence[Contrast]) -> Self:
        """The same method for other contrasts."""
        return replace(self, wanted=contrasts)

    @cached_property
    def treated_periods(self) -> Self:
        """The same without the pre-periods, for work that needs only the effects."""
        return self.on([contrast for contrast in self.contrasts if contrast.is_post])

    @cached_property
    def tally(self) -> Tally:
        """Only the contrasts with a matched unit, and the cohorts with such a treated period."""
        tally = Tally(self._stratify(self.wanted), self.within)
        strata = tally.strata
        treated = tally.sample_counts[:, TREATED].sum(axis=(1, 2, 3))
        matched = strata.by_contrast(treated * self._is_matched(tally)) > 0
        kept = [c for c, has_match in zip(strata.contrasts, matched, strict=True) if has_match]
        lost = {c.cohort for c in self.wanted if c.is_post} - {c.cohort for c in kept if c.is_post}
        kept = [c for c in kept if c.cohort not in lost]
        return tally if len(kept) == len(matched) else Tally(self._stratify(kept), self.within)

    @property
    def strata(self) -> Strata:
        return self.tally.strata

    @property
    def contrasts(self) -> list[Contrast]:
        return self.strata.contrasts

    @property
    def floats_per_draw(self) -> int:
        """About the memory that one draw needs."""
        return self.tally.floats_per_draw

    @cached_property
    def has_controls(self) -> Array:
        return self._is_matched(self.tally)

    def _is_matched(self, tally: Tally) -> Array:
        """`_has_controls`; in triple differences, for both the eligible and the ineligible."""
        strata, has_controls = tally.strata, self._has_controls(tally)
        if self.paths.eligible is None:
            return has_controls
        matched = has_controls & (tally.sample_counts[:, TREATED].sum(axis=(1, 2, 3)) > 0)
        eligible, others = (
            np.bincount(strata.comparison, matched & side) > 0
            for side in (strata.is_eligible, ~strata.is_eligible)
        )
        return np.asarray(has_controls & (eligible & others)[strata.comparison])

    @cached_property
    def supported(self) -> Array:
        """(strata,): whether the stratum's treated have a counterfactual."""
        return np.asarray(self.has_controls & self.strata.is_eligible)

    @cached_property
    def compared(self) -> Array:
        """(paths,): whether a treated path enters the effect of some treated period."""
        effects = self.strata.is_post if self.strata.is_post.any() else True
        return self.strata.treated_in(self.supported & effects)

    @cached_property
    def defined(self) -> Array:
        """(contrasts, categories or 1): whether the sample has a counterfactual."""
        groups = self.groups(self.tally.sample_counts)
        return sum_by(groups.contrast, groups.mass, len(self.contrasts))[:, :, 0, 0] > 0

    @cached_property
    def _cohort_sums(self) -> Sums:
        paths, used = self.paths, np.flatnonzero(self.compared)
        if not paths.is_panel:  # A cohort counts with its rows in all periods, as in R's did.
            eligible = True if paths.eligible is None else paths.eligible
            used = np.flatnonzero((paths.cohort < paths.n_periods) & eligible)
        weight = np.ones(len(paths))
        for cohort, base in paths.at_base.items():
            if base.weight is not None:
                weight = np.where(paths.cohort == cohort, base.weight, weight)
        places = (paths.cohort[used], used)
        return Sums(sparse.csr_array((weight[used], places), (paths.n_periods, len(paths))))

    def sizes(self, weights: Weights, counts: Array) -> Array:
        """(contrasts, categories or 1, draws): the weight of the cohort's compared units."""
        cohorts = [contrast.cohort for contrast in self.contrasts]
        size = self._cohort_sums(weights.pooled())[cohorts]
        has_treated = self.strata.by_contrast(counts[:, TREATED].sum(axis=(1, 2))) != 0
        return size * has_treated[:, None] * self.defined[:, :, None]

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        """The groups with their counterfactuals, and the contrasts' `sizes`."""
        counts = self.tally(weights)
        return self.groups(counts), self.sizes(weights, counts)

    def __call__(self, weights: Weights) -> Shares:
        return self._shares(*self.treated_groups(weights))

    def _shares(self, groups: TreatedGroups, sizes: Array) -> Shares:
        observed = groups.mean(groups.observed, len(self.contrasts))
        counterfactual = groups.mean(groups.counterfactual, len(self.contrasts))
        return Shares(observed, counterfactual, sizes)
