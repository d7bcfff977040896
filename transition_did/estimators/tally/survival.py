"""Kaplan-Meier curves for the two arms of each contrast, within covariate cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.estimators.tally.balanced_tally import tally_of
from transition_did.estimators.tally.strata import base_strata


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
        at_risk, staying = self._by_curve(at_risk), self._by_curve(after[:, :, self._alive])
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
