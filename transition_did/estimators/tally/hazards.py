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
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio, without_rounding
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.estimators.estimator import ArmPaths, Estimator, Shares
from transition_did.estimators.ltatt import TreatedGroups
from transition_did.estimators.tally import did_rules
from transition_did.estimators.tally.balanced_tally import tally_of
from transition_did.estimators.tally.strata import base_strata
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


class _Arms(NamedTuple):
    """A cohort and some controls, whose steps from period to period are tallied together."""

    cohort: int
    controls: tuple[int, ...]


class _Curve(NamedTuple):
    """Whose steps are added up, from which period on."""

    parts: tuple[tuple[_Arms, int], ...]  # each with the arm that is read
    first: int
    is_treated: bool


class SurvivalCurves:
    """A step from t - 1 to t uses the units seen in both. A curve of the treated opens with their
    share that is alive in its first period. One of controls opens at one: only its fall is read.
    """

    def __init__(self, paths: Paths, contrasts: Sequence[Contrast], event: int) -> None:
        self._alive = 1 - event
        bases = {id(base) for base in paths.at_base.values()}
        self._counts_units_alike = len(bases) == 1 and not paths.balances_covariates
        self._never = tuple({paths.n_periods} & {h for c in contrasts for h in c.controls})

        last: dict[_Curve, int] = {}
        pairs = [self._curves_of(contrast) for contrast in contrasts]
        for contrast, pair in zip(contrasts, pairs, strict=True):
            for curve in pair:
                last[curve] = max(last.get(curve, 0), contrast.period, contrast.base)
        number = {curve: i for i, curve in enumerate(last)}
        # (contrasts, arms): the curve of each
        self.of_contrast = np.array([[number[curve] for curve in pair] for pair in pairs])

        self.tally = tally_of(base_strata(paths, _steps(last)), "cell")
        strata = self.tally.strata
        self.cells = np.unique(strata.cell)
        self._shape = (len(last), max(t - c.first for c, t in last.items()) + 1, len(self.cells))
        self._opens = np.array([c.period == c.base for c in strata.contrasts])[strata.blocks[1]]
        self._is_of_controls = np.array([not curve.is_treated for curve in last])
        self._adder = self._adder_of(last)
        self.floats_per_draw = max(self.tally.floats_per_draw, 4 * self._adder.shape[0])

    def __call__(self, weights: Weights) -> tuple[Array, Array]:
        """S, (curves, periods since the first, cells, draws); and its mass in that first period."""
        before, after = self.tally.strata.base_and_now(self.tally(weights)[:, :, :, 0])
        at_risk = np.where(
            self._opens[:, None, None], before.sum(axis=2), before[:, :, self._alive]
        )
        at_risk = self._by_curve(at_risk)
        staying = self._by_curve(after[:, :, self._alive])
        stays = ratio(staying, at_risk)
        stays[self._is_of_controls, 0] = 1
        is_extinct = np.logical_or.accumulate(stays == 0, axis=1)
        return np.where(is_extinct, 0.0, np.cumprod(stays, axis=1)), at_risk[:, 0]

    def treated_in(self, chosen: Array) -> Array:
        """(paths,): the units on the ``chosen`` (curves, cells) of the treated."""
        on_curve = np.broadcast_to(chosen[:, None], self._shape).ravel()
        is_read = (self._adder.T @ on_curve).reshape(-1, 2)[:, TREATED] > 0
        strata = self.tally.strata
        return strata.treated_in(is_read[strata.blocks[0]])

    def _by_curve(self, counts: Array) -> Array:
        """From (blocks, arms, draws)."""
        flat = self._adder @ counts.reshape(-1, counts.shape[-1])
        return np.asarray(flat.reshape(*self._shape, -1))

    def _curves_of(self, contrast: Contrast) -> tuple[_Curve, _Curve]:
        """The controls' and the treated's.

        If every contrast counts a unit alike, a set of controls is the sum of its cohorts. Then one
        tally for each cohort serves all the sets, which later-treated controls make many of.
        """
        if self._counts_units_alike:
            arms = _Arms(contrast.cohort, self._never)
            later = [h for h in contrast.controls if h not in self._never]
            controls = [(_Arms(h, self._never), TREATED) for h in later]
            if len(later) < len(contrast.controls):
                controls.append((_Arms(later[-1], self._never) if later else arms, CONTROL))
        else:
            arms = _Arms(contrast.cohort, contrast.controls)
            controls = [(arms, CONTROL)]
        return (
            _Curve(tuple(controls), contrast.first, is_treated=False),
            _Curve(((arms, TREATED),), contrast.first, is_treated=True),
        )

    def _adder_of(self, last: dict[_Curve, int]) -> sparse.csr_array:
        """(curves x periods x cells, blocks x arms): puts each block of steps on its curves."""
        strata = self.tally.strata
        steps = [strata.contrasts[c] for c in strata.blocks[1]]
        period = np.array([step.period for step in steps])
        example = np.unique(strata.blocks[0], return_index=True)[1]
        cell = np.searchsorted(self.cells, strata.cell[example])
        listed: dict[_Arms, list[int]] = {}
        for block, step in enumerate(steps):
            listed.setdefault(_Arms(step.cohort, step.controls), []).append(block)
        blocks_of = {arms: np.array(blocks) for arms, blocks in listed.items()}

        rows, columns = [], []
        for number, (curve, end) in enumerate(last.items()):
            is_step = ~self._opens & (period > curve.first) & (period <= end)
            is_read = is_step | (self._opens & (period == curve.first))
            for arms, arm in curve.parts:
                blocks = blocks_of.get(arms, np.zeros(0, dtype=int))
                blocks = blocks[is_read[blocks]]
                place = (number, period[blocks] - curve.first, cell[blocks])
                rows.append(np.ravel_multi_index(place, self._shape))
                columns.append(2 * blocks + arm)
        places = (np.concatenate(rows), np.concatenate(columns))
        shape = (np.prod(self._shape), 2 * len(steps))
        return sparse.csr_array((np.ones(len(places[0])), places), shape)


def _steps(last: dict[_Curve, int]) -> list[Contrast]:
    """The steps that the curves need. An opening is its own base period."""
    spans: dict[_Arms, tuple[int, int]] = {}
    for curve, end in last.items():
        for arms, _ in curve.parts:
            start, stop = spans.get(arms, (curve.first, end))
            spans[arms] = min(start, curve.first), max(stop, end)
    steps = [
        Contrast(arms.cohort, t, t - 1, arms.controls)
        for arms, (start, stop) in spans.items()
        for t in range(start + 1, stop + 1)
    ]
    openings = [(curve.parts[0][0], curve.first) for curve in last if curve.is_treated]
    return steps + [Contrast(arms.cohort, t, t, arms.controls) for arms, t in openings]
