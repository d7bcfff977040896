"""Whether the mixture fits: where untreated units end up, by their first outcome.

One-step transitions fit by construction. Their product over many periods does not, and an effect
rests on that. The implied share at a horizon is the type's probability given the unit's opening,
times the product of that type's untreated matrices.
"""

from __future__ import annotations

import numpy as np

from transition_did.common.arrays import Array, incidence, ratio, sum_by
from transition_did.common.checks import count, show
from transition_did.common.weights import Weights
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.draws import ScoreDraws
from transition_did.inference.estimates import Estimates, cross
from transition_did.inference.pretest import from_t_ratios
from transition_did.report import text
from transition_did.types.likelihood.chains import ChainLikelihood
from transition_did.types.likelihood.layout import UNTREATED
from transition_did.types.typed_fit import TypedFit

_FEWEST_UNITS = 10  # expected in a category and out of it, for a t-ratio to be trusted
_FITS_EXACTLY = 1e-6  # an error below which the model fits a row by construction
_MOST_VALUES = 500_000_000  # in all draws and horizons, for a summary


class _Forecasts:
    """Maps weights to the observed and implied shares, (origins, horizons, categories, draws).

    The units are the never treated; or if there are none, all units until their treatment.
    """

    def __init__(self, fit: TypedFit) -> None:
        assert isinstance(fit.types.likelihood, ChainLikelihood)
        self._likelihood = likelihood = fit.types.likelihood
        sequences, self._lags = likelihood.sequences, fit.search.lags
        self._n_states, never = sequences.n_categories, sequences.n_periods
        entry = np.argmax(sequences.outcomes >= 0, axis=1)
        stop = np.where(
            sequences.cohort == never, never, sequences.cohort - fit.search.anticipation
        )
        self.has_never_treated = bool((sequences.cohort == never).any())
        if self.has_never_treated:
            stop[sequences.cohort < never] = 0
        since = np.arange(never) - entry[:, None]
        is_read = (
            (sequences.outcomes >= 0) & (since >= self._lags) & (np.arange(never) < stop[:, None])
        )
        sequence, period = np.nonzero(is_read)
        if not len(sequence):
            raise TransitionDiDError(
                "No untreated unit is seen after its first outcomes, so the model implies nothing "
                "that could be checked. Use fewer lags, or add periods."
            )

        # A start is an opening that some of these units have.
        self._openings, start = np.unique(likelihood.opening[sequence], return_inverse=True)
        example = likelihood.example[self._openings]
        self._entry, self._cell = entry[example], sequences.cell[example]
        self._first_history = self._history(example, self._entry + self._lags)
        self._origin = sequences.outcomes[example, self._entry]
        self.horizons = np.arange(self._lags, since[is_read].max(initial=0) + 1)
        self._shape = (len(example), len(self.horizons), self._n_states)
        places = (start, since[is_read] - self._lags, sequences.outcomes[is_read])
        bins = np.full(is_read.shape, -1)
        bins[sequence, period] = np.ravel_multi_index(places, self._shape)
        self._tally = incidence(bins, int(np.prod(self._shape)))
        self.floats_per_draw = len(example) * self._n_states ** (self._lags + 1) * fit.n_types

    def _history(self, sequence: Array, period: Array) -> Array:
        """The number of the outcomes before a period, the oldest as the highest digit."""
        recent = self._likelihood.sequences.outcomes[
            sequence[:, None], period[:, None] - np.arange(self._lags, 0, -1)
        ]
        return np.asarray(recent @ self._n_states ** np.arange(self._lags)[::-1])

    def by_origin(self, of_sequences: Array) -> Array:
        """(origins, horizons, categories, draws): the tally of values (sequences, draws)."""
        counts = (self._tally @ of_sequences).reshape(*self._shape, -1)
        return sum_by(self._origin, counts, self._n_states)

    def __call__(self, weights: Weights) -> list[Array]:
        likelihood = self._likelihood
        by_type = likelihood.sequences.pool(weights.by_type) * likelihood.typed[:, None, None]
        # At the maximum, the fitted probabilities are the shares of these expected counts.
        expected = (likelihood.usage @ by_type.reshape(len(by_type), -1)).reshape(
            -1, *by_type.shape[1:]
        )
        counts = (self._tally @ by_type.sum(axis=1)).reshape(*self._shape, -1)
        seen = counts.sum(axis=2, keepdims=True)
        observed, implied, total = (
            sum_by(self._origin, part, self._n_states)
            for part in (counts, seen * self._implied(expected), seen)
        )
        return [ratio(observed, total), ratio(implied, total)]

    def _implied(self, expected: Array) -> Array:
        """(starts, horizons, categories, draws), from expected counts (entries, types, draws)."""
        n_starts, n_horizons, n_states = self._shape
        prior = expected[self._openings]
        chances = np.zeros((n_starts, n_states**self._lags, *prior.shape[1:]))
        chances[np.arange(n_starts), self._first_history] = ratio(
            prior, prior.sum(axis=1, keepdims=True), 0.0
        )
        implied = np.zeros((*self._shape, prior.shape[2]))
        for period in range(self._lags, self._likelihood.sequences.n_periods):
            step = period - self._entry - self._lags
            moving = np.flatnonzero((step >= 0) & (step < n_horizons))
            moved = chances[moving, :, None] * self._matrices(expected, period)[self._cell[moving]]
            implied[moving, step[moving]] = moved.sum(axis=(1, 3))
            oldest_apart = moved.reshape(
                len(moving), n_states, n_states**self._lags, *prior.shape[1:]
            )
            chances[moving] = oldest_apart.sum(axis=1)
        return implied

    def _matrices(self, expected: Array, period: int) -> Array:
        """(cells, histories, categories, types, draws). In a history that nobody has, one stays."""
        likelihood = self._likelihood
        sequences = self._likelihood.sequences
        n_states = self._n_states
        entries = np.flatnonzero((likelihood.period == period) & (likelihood.arm == UNTREATED))
        example = likelihood.example[entries]
        n_histories = n_states**self._lags
        counts = np.zeros((sequences.cell.max() + 1, n_histories, n_states, *expected.shape[1:]))
        history = self._history(example, likelihood.period[entries])
        counts[sequences.cell[example], history, sequences.outcomes[example, period]] = expected[
            entries
        ]
        counts[:, np.arange(n_histories), np.arange(n_histories) % n_states] += 1e-12
        return np.asarray(counts / counts.sum(axis=2, keepdims=True))


def goodness_of_fit(fit: TypedFit) -> Estimates:
    if fit.types.likelihood.has_lasting_types:
        raise TransitionDiDError(
            "Lasting types also model who stays untreated, so their matrices alone imply no shares "
            "for the controls. Use MixtureTransitionATT, or pretest()."
        )
    forecasts, record = _Forecasts(fit), fit.record
    both = fit.without_membership().replay(forecasts, forecasts.floats_per_draw)
    observed, implied = (part.swapaxes(1, 2).reshape(-1, part.shape[-1]) for part in both)
    states = list(record.categories)
    labels = cross({"origin": states}, {"destination": states}, {"horizon": forecasts.horizons})
    exists = np.isfinite(observed[:, 0])
    gaps = record.overall_draws((observed - implied)[exists])

    units = fit.types.likelihood.sequences.pool(fit.panel.paths.units[:, None] * 1.0)
    of_origin = forecasts.by_origin(units).sum(axis=2)[:, None, :, 0]
    n_units = np.repeat(of_origin, len(states), axis=1).ravel()[exists]
    rarer = np.minimum(implied, 1 - implied)[exists, 0]
    is_tested = (n_units * rarer >= _FEWEST_UNITS) & (gaps.errors > _FITS_EXACTLY)

    who = "the never treated" if forecasts.has_never_treated else "all units until their treatment"
    display = record.display(
        "Observed less implied shares",
        "goodness_of_fit",
        extra={"observed": observed[exists, 0], "implied": implied[exists, 0]},
        remarks=(
            f"These are {who}, by their first outcome and the periods since.",
            f"The band covers at once all rows in which {_FEWEST_UNITS} units are expected.",
        ),
        estimand="misfit",
    )
    return Estimates(labels[exists], from_t_ratios(gaps, is_tested), display)


def is_quick_to_test(fit: TypedFit) -> bool:
    """Whether a summary may wait for `goodness_of_fit`."""
    if fit.refits and fit.n_types > 1:
        return False
    n_openings, paths = fit.types.likelihood.n_openings, fit.panel.paths
    per_draw = n_openings * paths.n_categories ** (fit.search.lags + 1) * fit.n_types
    return bool(per_draw * paths.n_periods * fit.setup.replicates.n <= _MOST_VALUES)


def verdict(misfit: Estimates) -> str:
    """The joint test in words, with the largest miss if it rejects. Empty if there is no test."""
    draws = misfit.parts.draws
    assert isinstance(draws, ScoreDraws)
    if np.isnan(draws.pvalue):
        return ""
    test = f"test of the fit to the controls' paths has {text.p_equals(draws.pvalue)}"
    if draws.pvalue >= 0.05:
        return f"The {test}."
    worst = misfit.to_frame().iloc[np.nanargmax(draws.scores)]
    return (
        f"The {test}: of those first in {show(worst.origin)}, {worst.observed:.1%} are in "
        f"{show(worst.destination)} after {count(int(worst.horizon), 'period')}, for an implied "
        f"{worst.implied:.1%}."
    )
