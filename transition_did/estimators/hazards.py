"""DiD on hazards, for an outcome that happens once (Deaner and Ku).

S(t) is an arm's Kaplan-Meier share that is not yet absorbed, and H(t) = -log S(t). With 0 for the
first period, b for the base, and D = H(b) - H(0), the treated (1) would follow the controls (0) as

    proportional:  H1(t) = H1(b) + (H0(t) - H0(b)) * D1 / D0
    additive:      H1(t) = H1(b) + (H0(t) - H0(b)) + (D1 - D0) * (t - b) / (b - 0)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import Weights
from transition_did.design.paths import Contrast
from transition_did.estimators import did_rules
from transition_did.estimators.balanced_tally import tally_of
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.strata import CONTROL, TREATED, Strata, base_strata
from transition_did.estimators.tally import Tally
from transition_did.estimators.tally_estimator import paths_read
from transition_did.estimators.trends import ParallelTrends

Hazards = Literal["proportional", "additive"]


@dataclass(frozen=True, kw_only=True)
class ParallelHazards(ParallelTrends):
    """It compares the same units as linear DiD, and gives them other shares."""

    hazards: Hazards
    event: int  # the category that is never left
    times: Sequence[float]
    rule: did_rules.Rule = did_rules.linear

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        groups, sizes = super().treated_groups(weights)
        curves, at_start = self._kaplan_meier(weights)
        surviving, would_survive = self._survival(curves)
        is_event = (np.arange(2) == self.event)[:, None, None]
        observed, counterfactual = (
            np.where(is_event, 1 - share[:, None, None], share[:, None, None])
            for share in (surviving, would_survive)
        )
        # Those who are still seen later overstate the cells in which the event comes early.
        has_estimate = (groups.mass != 0) & np.isfinite(observed + counterfactual)
        mass = at_start[self._curve_of_block, None, None] * has_estimate
        return TreatedGroups(groups.contrast, mass, observed, counterfactual), sizes

    def _survival(self, curves: Array) -> tuple[Array, Array]:
        """(blocks, draws): the treated's share that survives, and the share that would have."""
        first, base, now = self._periods
        curve, elapsed = self._curve_of_block, np.array(self.times)
        with np.errstate(divide="ignore", invalid="ignore"):
            cumulative = -np.log(curves)  # H: (curves, periods, arms, draws)
            before = cumulative[curve, base] - cumulative[curve, first]
            since = (cumulative[curve, now] - cumulative[curve, base])[:, CONTROL]
            if self.hazards == "proportional":
                added = since * ratio(before[:, TREATED], before[:, CONTROL])
            else:
                horizon = (elapsed[now] - elapsed[base]) / (elapsed[base] - elapsed[first])
                added = since + (before[:, TREATED] - before[:, CONTROL]) * horizon[:, None]
            would_survive = curves[curve, base, TREATED] * np.exp(-added)
        surviving = curves[curve, now, TREATED]
        is_known = ((now == first) | (now == base))[:, None] | (curves[curve, base, TREATED] == 0)
        return surviving, np.where(is_known, surviving, would_survive)

    def _kaplan_meier(self, weights: Weights) -> tuple[Array, Array]:
        """S, (curves, periods, arms, draws); and the treated's mass in each curve's first period.

        A curve is one cohort's cell, with its controls.
        """
        steps, alive = self._steps.strata, 1 - self.event
        before, after = steps.base_and_now(self._steps(weights)[:, :, :, 0])
        curve, period, first = self._places_of_steps
        opens = period == first
        at_risk = np.where(opens[:, None, None], before.sum(axis=2), before[:, :, alive])
        stays = ratio(after[:, :, alive], at_risk)

        factors = np.full((len(self._curves), self.paths.n_periods, *stays.shape[1:]), np.nan)
        is_too_early = np.arange(self.paths.n_periods) < [[c.first] for c, _ in self._curves]
        factors[is_too_early] = 1
        factors[curve, period] = stays
        is_extinct = np.logical_or.accumulate(factors == 0, axis=1)
        curves = np.where(is_extinct, 0.0, np.cumprod(factors, axis=1))
        return curves, sum_by(curve[opens], at_risk[opens, TREATED], len(curves))

    # Which periods and curves a contrast reads

    def stratify(self, contrasts: Sequence[Contrast]) -> Strata:
        return super().stratify([contrast for contrast in contrasts if contrast.n_before > 1])

    def is_zero(self, contrast: Contrast) -> bool:
        return contrast.period in (contrast.first, contrast.base)

    def earliest_base(self) -> int:
        return 1

    @cached_property
    def support(self) -> Array:
        mass = self.groups(self.tally.sample_counts).mass[:, :, 0, 0]
        curves, _ = self._kaplan_meier(Weights(self.paths.weights[:, None]))
        is_defined = np.isfinite(np.add(*self._survival(curves)))
        return np.asarray(((mass > 0) & is_defined)[self.group_of_stratum])

    @cached_property
    def treated_used(self) -> Array:
        """A unit that is censored before treatment still shapes its curve."""
        has_effect = self.support.any(axis=1) & self.strata.is_post
        curves = self._curve_of_block[self.group_of_stratum[has_effect]]
        steps = self._steps.strata
        return steps.treated_in(np.isin(self._places_of_steps[0], curves)[steps.blocks[0]])

    @cached_property
    def paths_used(self) -> Array:
        return paths_read(self.paths, self.treated_used, self._steps.strata.members)

    @cached_property
    def _steps(self) -> Tally:
        """For each cohort and set of controls: who is seen first, then in two periods in a row."""
        last = {_arms(c): max(c.period, c.base) for c in self.contrasts}
        steps = [
            arms._replace(period=t, base=max(t - 1, arms.first))
            for arms, end in last.items()
            for t in range(arms.first, end + 1)
        ]
        return tally_of(base_strata(self.paths, steps), self.within)

    @cached_property
    def _curves(self) -> dict[tuple[Contrast, int], int]:
        keys = dict.fromkeys([*_keys(self.strata), *_keys(self._steps.strata)])
        return {key: number for number, key in enumerate(keys)}

    @cached_property
    def _curve_of_block(self) -> Array:
        return np.array([self._curves[key] for key in _keys(self.strata)], dtype=int)

    @cached_property
    def _periods(self) -> Array:
        """(3, blocks): the first period, the base, and the contrast's own."""
        by_contrast = np.array([(c.first, c.base, c.period) for c in self.contrasts], dtype=int)
        return np.asarray(by_contrast[self.strata.blocks[1]].T)

    @cached_property
    def _places_of_steps(self) -> Array:
        """(3, blocks of the steps): the curve, the period, and the curve's first period."""
        strata = self._steps.strata
        steps = [strata.contrasts[c] for c in strata.blocks[1]]
        curves = [self._curves[key] for key in _keys(strata)]
        return np.array([curves, [c.period for c in steps], [c.first for c in steps]])


def _arms(contrast: Contrast) -> Contrast:
    return contrast._replace(period=0, base=0)


def _keys(strata: Strata) -> list[tuple[Contrast, int]]:
    """Each block's arms and cell."""
    cell = strata.cell[np.unique(strata.blocks[0], return_index=True)[1]].tolist()
    return [(_arms(strata.contrasts[c]), x) for c, x in zip(strata.blocks[1], cell, strict=True)]
