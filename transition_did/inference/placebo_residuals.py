"""How a placebo cluster plays a cohort in a regression.

Its mean residual in each period is added to the cohort's outcomes then. That is multiplied by the
spread of the cohort's own units over the controls', in each category in which it is larger.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, ratio
from transition_did.common.weights import RowLayout
from transition_did.inference.placebo_tallies import Clusters

_ROUNDING = 1e-9


class ClusterResiduals:
    """It answers as a `ClusterTally` does, with periods in the place of contrasts."""

    def __init__(self, layout: RowLayout, clusters: Clusters) -> None:
        self._layout, self._clusters = layout, clusters
        self._mass = self._by_cluster(layout.period, layout.weight).toarray()  # (periods, clusters)
        self.inverse_sizes = ratio(np.ones(1), clusters.units_in(self._mass), 0.0)
        self._gaps = self._placebo_gaps()  # (categories, periods, placebos)
        # A cluster whose own effects fit it exactly shows no noise.
        is_fitted_exactly = np.abs(self._gaps).max(axis=(0, 1)) < _ROUNDING
        has_noise = ~is_fitted_exactly | (self._leverage() < 1 - _ROUNDING)
        self._plays = (self._mass[:, clusters.placebos] > 0) & has_noise

    def _by_cluster(self, codes: Array, values: Array) -> sparse.csr_array:
        """(codes, clusters): the rows' values, times their weights."""
        layout, membership = self._layout, self._clusters.membership
        shape = (max(codes.max() + 1, layout.n_periods), membership.shape[0])
        return sparse.csr_array((values, (codes, layout.path)), shape) @ membership

    def _leverage(self) -> Array:
        """(placebos,): the largest share that each has of the controls in one of the effects that
        change with the period. Its residuals lose that much of their variance.
        """
        layout, placebos = self._layout, self._clusters.placebos
        largest = np.zeros(len(placebos))
        for codes in layout.effects:
            period_of_level = np.zeros(codes.max() + 1, dtype=int)
            period_of_level[codes] = layout.period
            if (period_of_level[codes] == layout.period).all():
                mass = self._by_cluster(codes, layout.weight)[:, placebos]
                per_level = ratio(np.ones(1), mass.sum(axis=1), 0.0)
                share = ratio(per_level @ mass.power(2), mass.sum(axis=0), 0.0)
                largest = np.maximum(largest, share)
        return largest

    def _placebo_gaps(self) -> Array:
        """Each one's mean residuals less all placebos', about its own mean over the periods."""
        layout, placebos = self._layout, self._clusters.placebos
        mass = self._mass[:, placebos]
        by_category = [self._by_cluster(layout.period, layout.weight * e) for e in layout.residuals]
        totals = np.array([part[:, placebos].toarray() for part in by_category])
        overall = ratio(totals.sum(axis=2), mass.sum(axis=1), 0.0)[:, :, None]
        gaps = (ratio(totals, mass, 0.0) - overall) * (mass > 0)
        level = ratio((gaps * mass).sum(axis=1), mass.sum(axis=0), 0.0)[:, None]
        hidden = np.minimum(self._leverage(), 1)
        return ratio((gaps - level) * (mass > 0), np.sqrt(1 - hidden), 0.0)

    def _spread(self, cohort: int) -> Array:
        """(categories,): the deviation of the cohort's units' changes, over the controls'."""
        layout = self._layout
        weights = self._clusters.membership.sum(axis=1)
        is_after = np.arange(layout.n_periods) >= cohort
        contrast = is_after / max(is_after.sum(), 1) - ~is_after / max((~is_after).sum(), 1)
        variances = []
        for group in (cohort, layout.n_periods):
            rows = np.flatnonzero((layout.cohort == group) & (layout.weight > 0))
            path, period = layout.path[rows], layout.period[rows]
            weight = weights[path] * layout.weight[rows]
            by_category = []
            for residuals in layout.residuals[:, rows]:
                means = ratio(np.bincount(period, weight * residuals), np.bincount(period, weight))
                changes = np.bincount(
                    path, contrast[period] * (residuals - means[period]), len(weights)
                )
                by_category.append(ratio(weights @ changes**2, weights[np.unique(path)].sum(), 0.0))
            variances.append(np.array(by_category))
        return np.sqrt(np.maximum(ratio(variances[0], variances[1], 1.0), 1))

    def point(self, totals: Array, as_treated: bool) -> Array:
        return totals

    def noise(self, cohort: int, chosen: slice, as_treated: bool) -> Array:
        """(sums, placebos): each one's own noise, in a cohort's outcomes."""
        return self._moves(cohort, self._gaps[:, :, chosen], as_treated)

    def noise_of(
        self, cohort: int, curve: tuple[float, float], chosen: slice, as_treated: bool
    ) -> Array:
        """(sums, placebos): noise whose squares add up to the variance of a cohort's clusters."""
        variance = curve[0] + curve[1] * self.inverse_sizes
        is_member = self._clusters.cohort == cohort
        mass = self._mass[:, is_member]
        shares = ratio(mass, mass.sum(axis=1, keepdims=True), 0.0)
        of_cohort = (shares**2 * variance[:, is_member]).sum(axis=1, keepdims=True)
        n_playing = self._plays.sum(axis=1, keepdims=True)
        of_placebos = (variance[:, self._clusters.placebos] * n_playing)[:, chosen]
        factor = np.sqrt(ratio(of_cohort, of_placebos, 0.0))
        factor[((n_playing == 0) & (of_cohort > 0))[:, 0]] = np.nan
        return self._moves(cohort, self._gaps[:, :, chosen] * factor, as_treated)

    def _moves(self, cohort: int, gaps: Array, as_treated: bool) -> Array:
        n_categories, n_periods, n_placebos = gaps.shape
        if as_treated:
            gaps = gaps * self._spread(cohort)[:, None, None]
        columns = np.arange(self._layout.shifts.shape[1]).reshape(n_categories, -1, n_periods)
        shifts = self._layout.shifts[:, columns[:, cohort].ravel()]
        return np.asarray(shifts @ gaps.reshape(-1, n_placebos))
