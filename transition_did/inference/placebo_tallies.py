"""How a placebo cluster plays a cohort in a tally of treated and controls.

A placebo's noise is its shares of the tally's bins less the other controls'. The treated may fill
other bins than the controls do, such as a restless state, and are then noisier. A sample with the
shares q has the covariance diag(q) - q q'. So the noise is divided by the root of the controls' q,
turned from that root to the root of the treated's q, and multiplied by the latter. Among
independent units, that gives it the treated's own covariance in every category.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, incidence, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED, Sums, TallyLayout

_CHANCE = 2  # times the chi-squared that chance gives, before the treated's shares count at all


class Clusters(NamedTuple):
    membership: sparse.csr_array  # (paths, clusters), on the scale of the sample's weights
    cohort: Array  # (clusters,)
    sizes: Array  # (clusters,): Kish's number of units; zero if the fit reads none of them
    placebos: Array  # the never-treated ones

    def units_in(self, mass: Array) -> Array:
        """The effective units behind weights (..., clusters)."""
        return np.asarray(mass * ratio(self.sizes, self.membership.sum(axis=0), 0.0))


def inverse_sizes(layout: TallyLayout, clusters: Clusters) -> Array:
    """(contrasts, clusters): one over the effective units in a contrast; zero without any.

    The noises of the eligible and the ineligible add up, so these take their mean. Of two
    rounds of a survey the smaller counts, since an average never dilutes the base's noise.
    """
    example = np.unique(layout.sample, return_index=True)[1]
    by_bin = layout.plain() @ clusters.membership
    sample_of_bin = np.repeat(layout.sample, by_bin.shape[0] // len(layout.sample))
    mass = (incidence(sample_of_bin[:, None], len(example)) @ by_bin).toarray()

    survey_round = 2 * layout.contrast[example] + layout.is_now[example]
    n_rounds = 2 * len(layout.cohort)
    total = sum_by(survey_round, ratio(np.ones(1), clusters.units_in(mass), 0.0), n_rounds)
    mean = ratio(total, np.bincount(survey_round, minlength=n_rounds)[:, None], 0.0)
    return np.maximum(mean[::2], mean[1::2])


class ClusterTally:
    """One tally, by cluster. A bin is a stratum's category, and a sample a part of a contrast."""

    def __init__(self, sums: Sums, clusters: Clusters) -> None:
        layout = sums.layout
        assert isinstance(layout, TallyLayout)
        self._clusters, self._n_contrasts = clusters, len(layout.cohort)
        self._cohort = layout.cohort
        self.inverse_sizes = inverse_sizes(layout, clusters)
        rows = np.arange(sums.matrix.shape[0]).reshape(len(layout.contrast), 2, -1)
        self._rows = [rows[:, arm].ravel() for arm in (CONTROL, TREATED)]
        self._sample = np.repeat(layout.sample, rows.shape[2])  # (bins,)
        self._contrast = np.zeros(int(layout.sample.max(initial=-1)) + 1, dtype=int)  # (samples,)
        self._contrast[layout.sample] = layout.contrast
        self._adder = incidence(self._sample[:, None], len(self._contrast))

        by_cluster = sparse.csr_array(sums.matrix @ clusters.membership)
        arms = [by_cluster[arm_rows] for arm_rows in self._rows]
        mass = np.array([(self._adder @ arm).toarray() for arm in arms])
        self._mass = mass.sum(axis=2)  # (arms, samples)
        self._cluster_shares = ratio(mass, self._mass[:, :, None], 0.0)  # (arms, samples, clusters)
        self._placebo_counts = arms[CONTROL][:, clusters.placebos].tocsc()

        controls, treated = (
            ratio(arms[arm].sum(axis=1), self._mass[arm, self._sample], 0.0)
            for arm in (CONTROL, TREATED)
        )
        n_treated = clusters.units_in(mass[TREATED]).sum(axis=1)
        self._controls, self._treated = controls, self._shrunk(treated, controls, n_treated)

        share = self._cluster_shares[CONTROL][:, clusters.placebos]
        is_absent = (share == 0) | (share > 1 - 1e-9)
        # (contrasts, placebos): whether it is in all the contrast's samples, and not alone
        self._plays = sum_by(self._contrast, is_absent * 1.0, self._n_contrasts) == 0
        has_arms = np.bincount(self._contrast, self._mass.min(axis=0) == 0, self._n_contrasts) == 0
        self._lacks_players = has_arms & ~self._plays.any(axis=1)

    def _shrunk(self, treated: Array, controls: Array, n_treated: Array) -> Array:
        """The treated's shares, moved to the controls' as far as chance explains the distance.

        A small cluster's own shares would give no noise to an event that it happened not to see.
        """
        expected = np.where(controls > 0, controls, treated)
        chi_squared = n_treated * (self._adder @ ratio((treated - controls) ** 2, expected, 0.0))
        by_chance = _CHANCE * np.maximum(self._adder @ (expected > 0) - 1, 1)
        trust = np.maximum(1 - ratio(by_chance, chi_squared, 1.0), 0)
        trust[self._mass[CONTROL] == 0] = 1
        return np.asarray(controls + trust[self._sample] * (treated - controls))

    def point(self, totals: Array, as_treated: bool) -> Array:
        """The tally at which the placebos play: with the treated's mix, or the controls' own."""
        point = totals.copy()
        shares = self._treated if as_treated else self._controls
        point[self._rows[TREATED], 0, 0] = shares * self._mass[TREATED, self._sample]
        return point

    def noise(self, cohort: int, chosen: slice, as_treated: bool) -> Array:
        """(rows, placebos): each one's own noise, in the treated arm of a cohort's contrasts."""
        gaps = self._gaps(chosen)
        moves = np.zeros((2 * len(gaps), gaps.shape[1]))
        mass = self._mass[TREATED] * (self._cohort[self._contrast] == cohort)
        noise = self._turned(gaps) if as_treated else gaps
        moves[self._rows[TREATED]] = mass[self._sample, None] * noise
        return moves

    def noise_of(
        self, cohort: int, curve: tuple[float, float], chosen: slice, as_treated: bool
    ) -> Array:
        """(rows, placebos): noise whose squares add up to the variance that a cohort's clusters
        bring, to the arm that they are in.
        """
        variance = curve[0] + curve[1] * self.inverse_sizes
        is_member = self._clusters.cohort == cohort
        n_playing = self._plays.sum(axis=1, keepdims=True)
        of_placebos = (variance[:, self._clusters.placebos] * n_playing)[:, chosen]
        gaps = self._gaps(chosen)
        moves = np.zeros((2 * len(gaps), gaps.shape[1]))
        for arm, noise in ((CONTROL, gaps), (TREATED, self._turned(gaps) if as_treated else gaps)):
            shares = self._cluster_shares[arm][:, is_member]
            by_sample = (shares**2 * variance[:, is_member][self._contrast]).sum(axis=1)
            of_cohort = self._mean_by_contrast(by_sample)
            factor = np.sqrt(ratio(of_cohort[:, None], of_placebos, 0.0))
            factor[self._lacks_players & (of_cohort > 0)] = np.nan
            scale = self._mass[arm, :, None] * factor[self._contrast]
            moves[self._rows[arm]] = scale[self._sample] * noise
        return moves

    def _mean_by_contrast(self, by_sample: Array) -> Array:
        n_samples = np.bincount(self._contrast, minlength=self._n_contrasts)
        return ratio(np.bincount(self._contrast, by_sample, self._n_contrasts), n_samples, 0.0)

    def _gaps(self, chosen: slice) -> Array:
        """(bins, placebos): each one's shares less the other controls'; zero if it cannot play."""
        share = self._cluster_shares[CONTROL][:, self._clusters.placebos[chosen]]
        mass = share * self._mass[CONTROL, :, None]
        shares = ratio(self._placebo_counts[:, chosen].toarray(), mass[self._sample], 0.0)
        factor = ratio(self._plays[self._contrast, chosen], 1 - share, 0.0)
        return np.asarray((shares - self._controls[:, None]) * factor[self._sample])

    def _turned(self, gaps: Array) -> Array:
        """The same noise, as a sample with the treated's shares would have it."""
        old, new = np.sqrt(self._controls)[:, None], np.sqrt(self._treated)[:, None]
        standard = ratio(gaps, old, 0.0)
        along = self._adder @ (new * standard) / (1 + self._adder @ (old * new))
        return np.asarray(new * (standard - along[self._sample] * (old + new)))
