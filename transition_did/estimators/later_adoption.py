"""Weights for controls, when the date of adoption may follow the outcome.

If people join a programme after losing work, those who stay untreated are those who kept it. So
each control also stands for its like who have adopted since. For a cohort g and a period t,

    weight = product over s from g + 1 to t of  1 / P(stays untreated in s | history before s),

which is Robins's inverse weighting for censoring. A history has the model's lags, and the shares
are taken within covariate cells and latent types. With anticipation, a cohort leaves the controls
when it begins to anticipate. Replicates hold the shares of a model without types.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.weights import Weights
from transition_did.design.sample.paths import AtBase, Contrast, Paths

if TYPE_CHECKING:
    from transition_did.design.sample.panel import Panel

_FEWEST_BY_RULE = 5  # units; that all of fewer adopt may be chance
_MOST_RUN_OUT = 0.02  # of a history's controls


class _Step(NamedTuple):
    """A period in which some controls adopt. The arrays are by path."""

    period: int
    stratum: Array  # the cell and the history before it
    counts: Array  # what multiplies its weight in the shares; zero if it is not seen or at risk
    stays: Array


@dataclass(frozen=True, eq=False)
class LaterAdoption:
    paths: Paths
    lags: int
    anticipation: int

    def weight(self, contrast: Contrast, path: Array) -> Array | None:
        """For some paths of a contrast: one for its treated. None if it is one for all."""
        first, last = self._span(contrast)
        if first == last:
            return None
        weight = self._in_sample[last].take(path) / self._in_sample[first].take(path)
        if self._run_out:
            weight *= self._is_supported(first, last).take(path)
        return np.asarray(weight)

    def within_types(self, weights: Weights) -> Weights:
        """The same weights, with a tilt that takes each `weight` to that of its type."""

        @cache
        def relative() -> Array:
            return self._cumulative(weights.by_type) / self._in_sample[:, :, None, None]

        def tilt(contrast: Contrast) -> Array | None:
            first, last = self._span(contrast)
            return None if first == last else relative()[last] / relative()[first]

        return replace(weights, tilt=tilt)

    def _span(self, contrast: Contrast) -> tuple[int, int]:
        """How many steps lie up to the cohort's own, and how many its controls have stayed for."""
        periods = [step.period for step in self._steps]
        own = contrast.cohort - self.anticipation
        gone = [h for h in self.paths.cohorts if h not in contrast.controls]
        until = max(contrast.period, max(gone) - self.anticipation, own)
        return bisect.bisect_right(periods, own), bisect.bisect_right(periods, until)

    @cached_property
    def _in_sample(self) -> Array:
        """(steps + 1, paths)."""
        return self._cumulative(self.paths.weights[:, None, None])[:, :, 0, 0]

    def _cumulative(self, by_type: Array) -> Array:
        """(steps + 1, paths, types, draws): the product over the steps that a path stayed for."""
        products = np.ones((len(self._steps) + 1, *by_type.shape))
        for number, step in enumerate(self._steps):
            at_risk, staying = _totals(step, by_type)
            inverse_share = ratio(at_risk, staying, 1.0)
            factor = np.where(step.stays[:, None, None], inverse_share[step.stratum], 1.0)
            products[number + 1] = products[number] * factor
        return products

    # The steps

    @cached_property
    def _leaves(self) -> Array:
        """(paths,): the first period in which it is no control.

        A cohort that is dated just after the data counts as never treated, and its rows stop when
        it anticipates.
        """
        paths, never = self.paths, self.paths.n_periods
        stop = paths.last_period.astype(int) + 1
        late_or_never = np.where(stop >= never - self.anticipation, stop, never)
        return np.where(paths.cohort < never, paths.cohort - self.anticipation, late_or_never)

    @cached_property
    def _steps(self) -> list[_Step]:
        periods = np.unique(self._leaves)
        return [self._step(int(period)) for period in periods if 0 < period < self.paths.n_periods]

    def _step(self, period: int) -> _Step:
        """The shares come from the units that are seen. One with a gap takes its last outcomes'.

        Those who lack a covariate count too: a whole history may, as the jobless lack a wage.
        """
        paths = self.paths
        before = slice(max(period - self.lags, 0), period)
        is_seen = (paths.outcomes[:, before] >= 0).all(axis=1)
        is_seen &= (paths.outcomes[:, period] >= 0) | (self._leaves == period) & ~self._is_dated
        counts = 1.0 * (is_seen & (self._leaves >= period))

        cells = paths.cells_in(period - 1)
        at_base = paths.at_base.get(period + self.anticipation, AtBase())
        if at_base.cell_shift is not None:
            cells = cells + at_base.cell_shift
        if at_base.weight is not None:
            counts *= at_base.weight
        stratum = distinct_rows([cells, paths.is_eligible, *self._last_seen[:, before].T])[0]
        return _Step(period, stratum, counts, self._leaves > period)

    @property
    def _is_dated(self) -> Array:
        return np.asarray(self.paths.cohort < self.paths.n_periods)

    @cached_property
    def _last_seen(self) -> Array:
        """(paths, periods): the latest outcome up to each period."""
        outcomes = self.paths.outcomes
        if self.paths.rows.is_full:
            return outcomes
        latest = np.maximum.accumulate((outcomes >= 0) * np.arange(outcomes.shape[1]), axis=1)
        return np.take_along_axis(outcomes, latest, axis=1)

    # Where all of a history adopt, nobody is left to stand for them.

    @cached_property
    def _run_out(self) -> dict[int, Array]:
        """By step: the paths that adopt with all of their history."""
        found = {}
        for number, step in enumerate(self._steps):
            units = step._replace(counts=1.0 * (step.counts > 0))
            at_risk, staying = _totals(units, self.paths.units[:, None, None])
            is_emptied = ((staying == 0) & (at_risk >= _FEWEST_BY_RULE)).ravel()
            if is_emptied.any():
                found[number] = is_emptied[step.stratum] & (step.counts > 0)
        return found

    def _is_supported(self, first: int, last: int) -> Array:
        """(paths,): false for the controls of a history that has lost too many in that way."""
        own = self._steps[first - 1]
        mass = self.paths.weights * own.counts * own.stays
        lost = np.zeros(len(mass))
        for number in self._run_out.keys() & range(first, last):
            lost += self._run_out[number] * self._in_sample[number] / self._in_sample[first]
        share = ratio(np.bincount(own.stratum, mass * lost), np.bincount(own.stratum, mass), 0.0)
        return np.asarray((share[own.stratum] <= _MOST_RUN_OUT) | ~own.stays)


def _totals(step: _Step, by_type: Array) -> tuple[Array, Array]:
    """(strata, types, draws): the weight of those at risk of adopting, and of those who stay."""
    n_strata = int(step.stratum.max()) + 1
    counted = step.counts[:, None, None] * by_type
    by_choice = sum_by(2 * step.stratum + step.stays, counted, 2 * n_strata)
    return by_choice[::2] + by_choice[1::2], by_choice[1::2]


def adoption_of(panel: Panel, lags: int, paths: Paths | None = None) -> LaterAdoption | None:
    """None unless the design weights its controls. ``paths`` may have fewer rows than its own."""
    if not panel.weights_controls:
        return None
    return LaterAdoption(paths or panel.paths, lags, panel.options.anticipation)
