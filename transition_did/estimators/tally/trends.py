"""Parallel trends: a rule carries the treated's base shares forward as the controls' moved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.tally.counts import Tally
from transition_did.estimators.tally.did_rules import Rule
from transition_did.estimators.tally.strata import Strata, base_strata
from transition_did.estimators.tally.tally_estimator import TallyEstimator

# Whether a control share of 0 or 1 can force a rule to its limit, in one category or in all.
Limits = Literal["none", "each", "all"]


class Margins(NamedTuple):
    """Shares by block: ``base`` and ``now`` are (blocks, arms, categories, draws)."""

    base: Array
    now: Array
    matched: Array  # (blocks, draws): the treated's mass, if there are controls

    def counterfactual(self, rule: Rule) -> Array:
        return rule(self.base[:, TREATED], self.base[:, CONTROL], self.now[:, CONTROL])

    def forced(self, counterfactual: Array) -> Array:
        """Where the controls leave a share of 0 or 1, and so drive the treated to the other."""
        control, treated = self.base[:, CONTROL], self.base[:, TREATED]
        at_bound = (control == 0) | (control == 1)
        return np.asarray(at_bound & (counterfactual == 1 - control) & (treated != counterfactual))


def _is_reference(strata: Strata) -> Array:
    return np.array([c.period == c.base for c in strata.contrasts], dtype=bool)


def margins(strata: Strata, counts: Array) -> Margins:
    base, now = strata.base_and_now(counts.sum(axis=3))  # The DiD family has no types.
    mass = now.sum(axis=2)
    return Margins(
        base=ratio(base, base.sum(axis=2, keepdims=True)),
        now=ratio(now, mass[:, :, None]),
        matched=mass[:, TREATED] * (mass[:, CONTROL] != 0),
    )


@dataclass(frozen=True, kw_only=True)
class ParallelTrends(TallyEstimator):
    rule: Rule
    limits: Limits = "none"

    within = "cell"
    has_reference = True

    def stratify(self, contrasts: Sequence[Contrast]) -> Strata:
        return base_strata(self.paths, contrasts)

    def has_controls(self, tally: Tally) -> Array:
        """All four samples are needed, which in a panel are two."""
        parts = margins(tally.strata, tally.sample_counts)
        is_whole = np.isfinite(parts.base + parts.now).all(axis=(1, 2, 3))
        return np.asarray(is_whole[tally.strata.blocks[0]])

    @property
    def group_of_stratum(self) -> Array:
        return self.strata.blocks[0]

    def _compare(self, counts: Array) -> TreatedGroups:
        return self._apply_rule(margins(self.strata, counts))

    def moved(self, groups: TreatedGroups, before: Array, after: Array) -> TreatedGroups:
        """The counterfactuals, moved by the rule as some other shares moved."""
        base = np.stack([before, groups.counterfactual[:, :, 0]], axis=1)
        now = np.stack([after, groups.observed[:, :, 0]], axis=1)
        again = self._apply_rule(Margins(base, now, np.ones_like(after[:, 0])))
        return again._replace(mass=again.mass * groups.mass)

    def _apply_rule(self, parts: Margins) -> TreatedGroups:
        """A cell in which the rule has no value is one without support."""
        contrast = self.strata.blocks[1]
        observed, counterfactual = parts.now[:, TREATED], np.array(parts.counterfactual(self.rule))
        is_reference = _is_reference(self.strata)[contrast]
        counterfactual[is_reference] = observed[is_reference]
        unusable = ~np.isfinite(counterfactual)
        if self.limits != "none" and self._has_cells:
            unusable |= parts.forced(counterfactual)
        if self.limits == "all":
            unusable[:] = unusable.any(axis=1, keepdims=True)
        mass = parts.matched[:, None] * ~unusable
        return TreatedGroups(contrast, *(a[:, :, None] for a in (mass, observed, counterfactual)))

    @cached_property
    def _has_cells(self) -> bool:
        return len(np.unique(self.strata.cell)) > 1

    def forced(self) -> Array:
        """(contrasts, categories): the counterfactuals that are such a limit, and are used."""
        parts = margins(self.strata, self.tally.sample_counts)
        forced = parts.forced(parts.counterfactual(self.rule)) & (parts.matched[:, None] > 0)
        forced &= self.limits != "none" and not self._has_cells
        return np.asarray(sum_by(self.strata.blocks[1], forced[..., 0], len(self.contrasts)) > 0)
