"""Treated minus control transition rates before treatment, and a score for each.

A row is an event time and an origin state. Its strata (cohorts, cells and longer histories) are
averaged with the treated's weights. The score is the signed root of the likelihood ratio, with
the variance taken under the null: a plain t-ratio explodes where the treated have no event.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.design.sample.sample import Sample
from transition_did.estimators.tally.counts import Tally

_NEGLIGIBLE = 1e-6
_MOST_CORRECTION = 0.1  # The expansion behind the correction fails in nearly empty tables.
_FEWEST_UNITS = 0.5  # of a type in each arm of a row


class Scores(NamedTuple):
    """Each is (rows, destinations, types), and treats the units as independent."""

    root: Array  # the absolute signed root; NaN where nothing varies
    null_error: Array
    bootstrap_variance: Array  # what the bootstrap would give for independent units
    inverse_df: Array  # of the ratio of the clustered variance to that one


class _Rates(NamedTuple):
    rates: Array  # (strata, arms, destinations, ...)
    mass: Array  # (strata, arms, 1, ...)
    weight: Array  # (strata, 1, ...): the stratum's part of its row's matched treated


@dataclass(frozen=True)
class RateGaps:
    tally: Tally
    row: Array  # (strata,)
    event_time: Array  # (rows,)
    origin: Array  # (rows,)

    @classmethod
    def build(cls, tally: Tally) -> RateGaps:
        strata = tally.strata
        event_time = np.array([c.period - c.cohort for c in strata.contrasts])[strata.contrast]
        row, first = distinct_rows([strata.last, event_time - event_time.min(initial=0)])
        return cls(tally, row, event_time[first], strata.last[first])

    def _by_row(self, values: Array) -> Array:
        return sum_by(self.row, values, len(self.origin))

    def _rates(self, counts: Array) -> _Rates:
        mass = counts.sum(axis=2, keepdims=True)
        matched = mass[:, TREATED] * (mass[:, CONTROL] > 0)
        weight = ratio(matched, self._by_row(matched)[self.row], 0.0)
        return _Rates(np.nan_to_num(ratio(counts, mass, 0.0)), np.nan_to_num(mass), weight)

    def __call__(self, weights: Weights) -> Array:
        """(rows, destinations, types, draws); NaN for a row in which no treated unit is matched."""
        rates, _, weight = self._rates(self.tally(weights))
        gaps = self._by_row(weight * (rates[:, TREATED] - rates[:, CONTROL]))
        return ratio(gaps, self._by_row(weight))

    def levels(self, weights: Weights) -> Array:
        """(rows, arms, destinations, types, draws): the rates whose differences a call gives."""
        rates, _, weight = self._rates(self.tally(weights))
        return ratio(self._by_row(weight[:, None] * rates), self._by_row(weight)[:, None])

    def filled(self, posterior: Array) -> Array:
        """(rows, 1, types): where both arms have at least half a unit of the type."""
        units = self._rates(self.tally.plain(self.tally.strata.paths.units[:, None] * posterior))
        matched_units = self._by_row(units.mass * (units.weight[:, None] > 0))
        return np.asarray(matched_units.min(axis=1) >= _FEWEST_UNITS)

    def scores(self, sample: Sample, weights: Weights) -> Scores:
        """``weights`` are the sample's, with its types."""
        factors = self.tally.member_factors(weights)
        rates, mass, weight = self._rates(self._sums(factors, sample.paths.weights))
        squared = self._sums([factor**2 for factor in factors], sample.squared_weights)
        units = _effective_units(mass, squared)
        load = ratio(weight[:, None] ** 2, units, 0.0)
        unit_variance = ratio(_errors(squared, rates), squared.sum(axis=2, keepdims=True), 0.0)
        in_bootstrap = self._by_row((load * unit_variance * units / (units + 1)).sum(axis=1))

        null_variance, arm_size = self._null_law(sample, weights, weight)
        root = _root_ratio(self._by_row(weight[:, None] * rates), arm_size, null_variance)
        root = np.where(null_variance > _NEGLIGIBLE**2, root, np.nan)

        influence = ratio(weight[:, None], mass, 0.0)[:, :, 0]
        by_type = self._matrices(factors)
        inverse_df = [self._inverse_df(sample, m, influence[..., j]) for j, m in enumerate(by_type)]
        return Scores(root, np.sqrt(null_variance), in_bootstrap, np.stack(inverse_df, 1)[:, None])

    def _null_law(self, sample: Sample, weights: Weights, weight: Array) -> tuple[Array, Array]:
        """Each gap's variance if the arms share their rates, and the arms' effective sizes.

        Under the null any unit might have been in either arm. So each counts towards the treated's
        variance with its chance of treatment, and towards the controls' with that times its odds.
        """
        plain = self.tally.member_factors(weights, tilted=False)
        chance, odds = self._relative_chances(sample, weights, plain)
        own_weights, own_squares = sample.paths.weights, sample.squared_weights
        mass = self._sums(plain, own_weights).sum(axis=2, keepdims=True)
        squared = self._sums([factor**2 for factor in plain], own_squares)
        units = _effective_units(mass, squared)

        expected = self._sums([p * c for p, c in zip(plain, chance, strict=True)], own_weights)
        pooled = (units * ratio(expected, mass, 0.0)).sum(axis=1, keepdims=True)
        rate = ratio(pooled, pooled.sum(axis=2, keepdims=True), 0.0)

        def unit_variance(multipliers: list[Array]) -> Array:
            values = [p**2 * m for p, m in zip(plain, multipliers, strict=True)]
            errors = _errors(self._sums(values, own_squares), rate)
            by_arm = ratio(errors, squared.sum(axis=2, keepdims=True), 0.0)
            return ratio((units * by_arm).sum(axis=1), units.sum(axis=1) - 1, 0.0)

        as_treated = unit_variance(chance)
        as_control = unit_variance([c * o for c, o in zip(chance, odds, strict=True)])
        load = ratio(weight[:, None] ** 2, units, 0.0)
        of_treated = self._by_row(load[:, TREATED] * as_treated)
        of_controls = self._by_row(load[:, CONTROL] * as_control)
        arm_size = ratio(np.ones(1), self._by_row(load), 0.0).repeat(rate.shape[2], axis=2)
        arm_size[:, CONTROL] *= ratio(self._by_row(load[:, CONTROL] * as_treated), of_controls, 1.0)
        return of_treated + of_controls, arm_size

    def _relative_chances(
        self, sample: Sample, weights: Weights, plain: list[Array]
    ) -> tuple[list[Array], list[Array]]:
        """Each member's chance and odds of treatment, over those of its stratum.

        Both are one unless the controls are tilted or balanced.
        """
        chances, relative_odds = [], []
        parts = zip(self.tally.strata.members, plain, self.tally.member_odds(weights), strict=True)
        for members, factor, odds in parts:
            mass = sample.paths.weights[members.path, None] * factor
            treated, controls, tilted = (
                sum_by(members.stratum, values, members.n_strata)[members.stratum]
                for values in (
                    mass * members.treated[:, None],
                    mass * ~members.treated[:, None],
                    mass * ~members.treated[:, None] * odds,
                )
            )
            relative = odds * ratio(controls, tilted, 1.0)
            relative_odds.append(relative)
            chances.append(
                ratio(relative * (controls + treated), controls + relative * treated, 1.0)
            )
        return chances, relative_odds

    def _matrices(self, values: list[Array]) -> list[sparse.csr_array]:
        """For each type, the tally in which the members have these values (members, types)."""
        finite, n_types = [np.nan_to_num(v) for v in values], values[0].shape[1]
        return [self.tally.strata.matrix([v[:, j] for v in finite]) for j in range(n_types)]

    def _sums(self, values: list[Array], of_paths: Array) -> Array:
        """(strata, arms, destinations, types): the members' values, times their paths'."""
        strata = self.tally.strata
        sums = np.stack([matrix @ of_paths for matrix in self._matrices(values)], axis=1)
        return sums.reshape(len(strata), 2, strata.paths.n_categories, -1)

    def _inverse_df(self, sample: Sample, tally: sparse.csr_array, influence: Array) -> Array:
        """Satterthwaite's approximation for each row. It is zero without clustering."""
        n_rows, n_bins = len(self.origin), tally.shape[0]
        if sample.n_clusters == sample.n_units:
            return np.zeros(n_rows)
        of_bin = np.repeat(influence.ravel(), sample.paths.n_categories)
        row_of_bin = np.repeat(self.row, n_bins // len(self.row))
        to_rows = sparse.csr_array((of_bin, (row_of_bin, np.arange(n_bins))), (n_rows, n_bins))
        whole = tally @ sparse.eye_array(tally.shape[1], format="csr")  # It may be in blocks.
        by_path = (to_rows @ whole).power(2)
        by_cluster = by_path @ sample.by_cluster(sample.weight**2)
        own_squares = by_path.power(2) @ np.bincount(sample.path, sample.copies * sample.weight**4)
        pairs_in_clusters = np.maximum(by_cluster.power(2).sum(axis=1) - own_squares, 0)
        return ratio(pairs_in_clusters, by_cluster.sum(axis=1) ** 2, 0.0)


def _effective_units(mass: Array, squared: Array) -> Array:
    """Kish's, (strata, arms, 1, types)."""
    return ratio(mass**2, squared.sum(axis=2, keepdims=True), 0.0)


def _errors(squared: Array, rate: Array) -> Array:
    """The weighted squared errors about a rate, from the squared weights by destination."""
    elsewhere = squared.sum(axis=2, keepdims=True) - squared
    return np.asarray(squared * (1 - rate) ** 2 + elsewhere * rate**2)


def _root_ratio(rates: Array, size: Array, null_variance: Array) -> Array:
    """The root of the two-sample likelihood ratio, rescaled to the given null variance."""
    rates, total = np.clip(rates, 0, 1), size.sum(axis=1)
    pooled = np.clip(ratio((size * rates).sum(axis=1), total, 0.5), 1e-15, 1 - 1e-15)
    common = pooled[:, None]
    divergence = special.rel_entr(rates, common) + special.rel_entr(1 - rates, 1 - common)
    deviance = np.maximum(2 * (size * divergence).sum(axis=1), 0)

    # Williams' correction: in a small table the deviance is larger than chi-squared.
    arms_term = ratio(total**2, size.prod(axis=1), 1.0) - 1
    outcomes_term = 1 / (pooled * (1 - pooled)) - 1
    excess = np.minimum(ratio(arms_term * outcomes_term, 6 * total, 0.0), _MOST_CORRECTION)

    binomial_variance = pooled * (1 - pooled) * ratio(np.ones(1), size, 0.0).sum(axis=1)
    return np.sqrt(ratio(deviance / (1 + excess) * binomial_variance, null_variance))
