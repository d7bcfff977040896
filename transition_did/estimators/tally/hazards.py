"""DiD on hazards, for an outcome that happens once (Deaner and Ku).

S(t) is an arm's Kaplan-Meier share that is not yet absorbed, and H(t) = -log S(t). With 0 for the
first period, b for the base, and D = H(b) - H(0), the treated (1) would follow the controls (0) as

    proportional:  H1(t) = H1(b) + (H0(t) - H0(b)) * r,                      r = D1 / D0
    additive:      H1(t) = H1(b) + (H0(t) - H0(b)) + d * (t - b) / (b - 0),  d = D1 - D0

Covariate cells have their own curves, but share r or d: a thin cell's own would be biased. It is
the one under which all cells' treated together survive from 0 to b as often as they do.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from transition_did.common.arrays import Array, ratio, without_rounding
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import ArmPaths, Estimator, Shares
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.tally import did_rules
from transition_did.estimators.tally.survival import SurvivalCurves
from transition_did.estimators.tally.tally_estimator import paths_read
from transition_did.estimators.tally.trends import ParallelTrends

Hazards = Literal["proportional", "additive"]
_NEWTON_STEPS = 50


@dataclass(frozen=True, kw_only=True)
class ParallelHazards(Estimator):
    hazards: Hazards
    event: int  # the category that is never left
    times: Sequence[float]

    has_reference = True

    def __call__(self, weights: Weights) -> Shares:
        groups, sizes = self.treated_groups(weights)
        counterfactual = without_rounding(groups.mean(groups.counterfactual))
        return Shares(groups.mean(groups.observed), counterfactual, sizes)

    def treated_groups(self, weights: Weights) -> tuple[TreatedGroups, Array]:
        """A group is a contrast's cell."""
        at_start, surviving, would_survive = self._survival(weights)
        is_seen = self._is_compared & np.isfinite(surviving) & (at_start != 0)
        # Those who are still seen later would overstate the cells in which the event comes early.
        mass = at_start * (is_seen & np.isfinite(would_survive))
        sizes = self.cohort_sizes(weights) * is_seen.any(axis=1, keepdims=True)
        sizes *= np.asarray(self.has_estimate.any(axis=1))[:, None, None]

        def by_group(values: Array) -> Array:
            return values.reshape(-1, 1, 1, values.shape[-1])

        is_event = (np.arange(2) == self.event)[:, None, None]
        observed, counterfactual = (
            np.where(is_event, 1 - by_group(share), by_group(share))
            for share in (surviving, would_survive)
        )
        contrast = np.repeat(np.arange(len(mass)), mass.shape[1])
        return TreatedGroups(contrast, by_group(mass), observed, counterfactual), sizes

    def _survival(self, weights: Weights) -> tuple[Array, Array, Array]:
        """Each (contrasts, cells, draws): the treated's mass in the first period, their share that
        survives, and the share that would have.
        """
        curves, mass = self._curves(weights)
        treated, controls = (self._curves.of_contrast[:, arm] for arm in (TREATED, CONTROL))
        first, base, now = np.array([(c.first, c.base, c.period) for c in self.contrasts]).T
        start = np.where(now > base, base, first)  # A placebo runs on from the first period.

        at_start, at_base = mass[treated], curves[treated, base - first]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            cumulative = -np.log(curves)  # H
            rise = cumulative[controls, base - first]  # D0
            since = cumulative[controls, now - first] - cumulative[controls, start - first]
            is_usable = np.isfinite(rise + at_base)
            before = np.where(is_usable, at_start * curves[treated, 0], 0.0)
            after = np.where(is_usable, at_start * at_base, 0.0).sum(axis=1, keepdims=True)
            rise = np.where(is_usable, rise, 0.0)
            if self.hazards == "proportional":
                added = since * _common_ratio(before, after, rise)
            else:
                expected = (before * np.exp(-rise)).sum(axis=1, keepdims=True)
                elapsed = np.array(self.times)
                horizon = (elapsed[now] - elapsed[start]) / (elapsed[base] - elapsed[first])
                added = since + np.log(expected / after) * horizon[:, None, None]
            alive = curves[treated, start - first]
            would_survive = np.where(alive == 0, 0.0, alive * np.exp(-added))

        surviving = curves[treated, now - first]
        is_known = ((now == first) | (now == base))[:, None, None] | (after == 0) & (at_base == 0)
        return at_start, surviving, np.where(is_known, surviving, would_survive)

    @cached_property
    def _curves(self) -> SurvivalCurves:
        return SurvivalCurves(self.paths, self.contrasts, self.event)

    # Its contrasts and units

    @cached_property
    def tallied(self) -> ParallelTrends:
        """A cell is compared where DiD's would be, and has DiD's warnings if it is not."""
        wanted = [contrast for contrast in self.wanted if contrast.n_before > 1]
        return ParallelTrends(paths=self.paths, wanted=wanted, rule=did_rules.linear)

    @property
    def contrasts(self) -> list[Contrast]:
        return self.tallied.contrasts

    def arm_paths(self) -> Iterator[ArmPaths]:
        return self.tallied.arm_paths()

    def is_zero(self, contrast: Contrast) -> bool:
        return contrast.period in (contrast.first, contrast.base)

    def earliest_base(self) -> int:
        return 1

    @cached_property
    def _is_compared(self) -> Array:
        """(contrasts, cells, 1)."""
        strata, cells = self.tallied.strata, self._curves.cells
        chosen = self.tallied.support.any(axis=1) & np.isin(strata.cell, cells)
        is_compared = np.zeros((len(self.contrasts), len(cells), 1), dtype=bool)
        is_compared[strata.contrast[chosen], np.searchsorted(cells, strata.cell[chosen])] = True
        return is_compared

    @cached_property
    def has_estimate(self) -> Array:
        """(contrasts, cells), in the sample."""
        _, surviving, would_survive = self._survival(Weights(self.paths.weights[:, None]))
        return np.asarray(self._is_compared & np.isfinite(surviving + would_survive))[:, :, 0]

    def undefined_cells(self) -> list[tuple[Contrast, int]]:
        """The treated periods' cells whose curves break off, where other cells' do not."""
        others_remain = self.has_estimate.any(axis=1, keepdims=True)
        places = np.argwhere(self._is_compared[:, :, 0] & ~self.has_estimate & others_remain)
        found = [(self.contrasts[c], int(self._curves.cells[cell])) for c, cell in places]
        return [(contrast, cell) for contrast, cell in found if contrast.is_post]

    @cached_property
    def treated_used(self) -> Array:
        """A unit that is censored before treatment still shapes its curve."""
        curves, is_post = self._curves, np.array([c.is_post for c in self.contrasts])
        chosen = np.zeros((curves.of_contrast.max() + 1, len(curves.cells)), dtype=bool)
        np.logical_or.at(chosen, curves.of_contrast[is_post, TREATED], self.has_estimate[is_post])
        return curves.treated_in(chosen)

    @cached_property
    def paths_used(self) -> Array:
        used = paths_read(self.paths, self.treated_used, self._curves.tally.strata.members)
        controls = list({cohort for contrast in self.contrasts for cohort in contrast.controls})
        return np.asarray(used | np.isin(self.paths.cohort, controls) & self.paths.is_treated)

    @property
    def floats_per_draw(self) -> int:
        return max(self._curves.floats_per_draw, 8 * self._is_compared.size)


def _common_ratio(before: Array, after: Array, rise: Array) -> Array:
    """The r at which the cells' ``before * exp(-r * rise)`` add up to ``after``; NaN without one.

    The logarithm of that sum is convex in r, so Newton's steps from zero climb to the root. With
    one cell the first step is exact.
    """
    r = np.zeros_like(after)
    for _ in range(_NEWTON_STEPS):
        expected = before * np.exp(-r * rise)
        total = expected.sum(axis=1, keepdims=True)
        mean_rise = (expected * rise).sum(axis=1, keepdims=True) / total
        step = ratio(np.log(total / after), mean_rise)
        r = r + step
        is_moving = np.abs(step) > 1e-12 * (1 + np.abs(r))
        if not is_moving.any():
            break
    return np.where(is_moving | np.isinf(r), np.nan, r)
