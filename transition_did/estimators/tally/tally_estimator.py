"""Estimators that count units by stratum, arm and outcome, and compare the counts."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from transition_did.common.arrays import Array, without_rounding
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.estimators.estimator import ArmPaths, Estimator, Shares
from transition_did.estimators.later_adoption import LaterAdoption
from transition_did.estimators.ltatt import TreatedGroups, att, ltatt
from transition_did.estimators.tally.balanced_tally import tally_of
from transition_did.estimators.tally.counts import Tally, Within
from transition_did.estimators.tally.strata import Members, Strata


@dataclass(frozen=True, kw_only=True)
class TallyEstimator(Estimator):
    """A subclass says how to stratify, and how to get counterfactuals from the tally."""

    adoption: LaterAdoption | None = None  # if the controls are weighted for it

    def __call__(self, weights: Weights) -> Shares:
        groups, sizes = self.treated_groups(weights)
        type_effects = ltatt(groups)
        effect = att(type_effects, groups)
        observed = groups.mean(groups.observed)
        counterfactual = without_rounding(observed - effect)  # Figures and percentages need it.
        return Shares(observed, counterfactual, sizes)

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        """The groups with their counterfactuals, and the contrasts' `sizes`."""
        counts = self.tally(weights)
        return self.groups(counts), self.sizes(weights, counts)

    def groups(self, counts: Array) -> TreatedGroups:
        return self._compare(counts)

    # What a subclass must say

    @property
    @abstractmethod
    def within(self) -> Within:
        """Where treated units meet their controls."""

    @abstractmethod
    def stratify(self, contrasts: Sequence[Contrast]) -> Strata: ...

    @abstractmethod
    def has_controls(self, tally: Tally) -> Array:
        """(strata,): whether the stratum's treated have controls to be compared with."""

    @abstractmethod
    def _compare(self, counts: Array) -> TreatedGroups:
        """The method itself, from counts (strata, arms, categories, types, draws)."""

    # What it may say

    @property
    def group_of_stratum(self) -> Array:
        return np.arange(len(self.strata))

    def qualified(self, assumption: str) -> str:
        """The model's assumption, as it holds for this estimator."""
        return assumption

    def forced(self) -> Array:
        """(contrasts, categories): the counterfactuals that the controls drive to 0 or 1."""
        return np.zeros((len(self.contrasts), self.paths.n_categories), dtype=bool)

    # The contrasts and units that have an estimate

    @cached_property
    def tally(self) -> Tally:
        """Only the contrasts with a matched unit, and the cohorts with such a treated period."""
        tally = self._tally_of(self.wanted)
        matched = tally.strata.by_contrast(tally.has_treated & self.has_controls(tally)) > 0
        kept = [
            c for c, has_match in zip(tally.strata.contrasts, matched, strict=True) if has_match
        ]
        lost = {c.cohort for c in self.wanted if c.is_post} - {c.cohort for c in kept if c.is_post}
        kept = [c for c in kept if c.cohort not in lost]
        return tally if len(kept) == len(matched) else self._tally_of(kept)

    def _tally_of(self, contrasts: Sequence[Contrast]) -> Tally:
        return tally_of(replace(self.stratify(contrasts), adoption=self.adoption), self.within)

    @property
    def strata(self) -> Strata:
        return self.tally.strata

    @property
    def contrasts(self) -> list[Contrast]:
        return self.strata.contrasts

    @cached_property
    def support(self) -> Array:
        """(strata, categories or 1): whether the sample's treated there have a counterfactual."""
        mass = self.groups(self.tally.sample_counts).mass[:, :, 0, 0]
        return np.asarray(mass[self.group_of_stratum] > 0)

    @cached_property
    def treated_used(self) -> Array:
        """(paths,): whether a treated path enters the effect of some treated period."""
        effects = self.strata.is_post if self.strata.is_post.any() else True
        return self.strata.treated_in(np.asarray(self.support.any(axis=1) & effects))

    @cached_property
    def paths_used(self) -> Array:
        pairs = zip(self.contrasts, self.strata.members, strict=True)
        read = [members for contrast, members in pairs if not self.is_zero(contrast)]
        return paths_read(self.paths, self.treated_used, read)

    @property
    def tallied(self) -> Self:
        return self

    def arm_paths(self) -> Iterator[ArmPaths]:
        """An arm with eligible and ineligible units, or rows of two periods, also comes sample by
        sample.
        """
        strata, tally = self.strata, self.tally
        supported = self.support.any(axis=1)
        relevant = np.where(strata.is_eligible, supported, self.has_controls(tally))
        if self.within == "stratum":
            relevant &= tally.has_treated
        sample, masks = 2 * strata.is_eligible + strata.is_now, [relevant]
        if np.ptp(sample):
            masks += [relevant & (sample == number) for number in np.unique(sample)]
        alike: dict[object, list[int]] = {}
        for c, members in enumerate(strata.members):
            relevant_here = relevant[strata.first[c] : strata.first[c + 1]]
            alike.setdefault((id(members), relevant_here.tobytes()), []).append(c)
        for contrasts, arm, mask in itertools.product(alike.values(), (CONTROL, TREATED), masks):
            if len(path := strata.members_in(contrasts[0], mask, arm)):
                yield ArmPaths(contrasts, arm, path, is_whole=mask is relevant)

    def sizes(self, weights: Weights, counts: Array) -> Array:
        """(contrasts, categories or 1, draws): the weight of the cohort's treated that are used."""
        size = self.cohort_sizes(weights)
        has_treated = self.strata.by_contrast(counts[:, TREATED].sum(axis=(1, 2))) != 0
        has_estimate = self.strata.by_contrast(self.support) > 0
        return np.asarray(size * has_treated[:, None] * has_estimate[:, :, None])

    # The same method elsewhere

    def only(self, contrasts: Sequence[Contrast]) -> Self:
        """The same estimates for some of the contrasts. Their cohorts keep their sizes."""
        other = self.on(contrasts)
        vars(other)["treated_used"] = self.treated_used
        return other

    def on_tally(self, tally: Tally) -> Self:
        """The same method for the contrasts of a tally that is made already."""
        other = self.on(tally.strata.contrasts)
        vars(other)["tally"] = tally
        return other

    @cached_property
    def treated_periods(self) -> Self:
        """The same without the pre-periods, for work that needs only the effects."""
        return self.on([contrast for contrast in self.contrasts if contrast.is_post])

    @property
    def floats_per_draw(self) -> int:
        """About the memory that one draw needs."""
        return self.tally.floats_per_draw


def paths_read(paths: Paths, treated_used: Array, read: Iterable[Members]) -> Array:
    """(paths,): the treated that enter an effect, and the members that they are compared with."""
    used = treated_used.copy()
    counts_if_treated = paths.cohort_members(treated_used) | ~paths.is_eligible
    for members in {id(members): members for members in read}.values():
        used[members.path[~members.treated | counts_if_treated[members.path]]] = True
    return used
