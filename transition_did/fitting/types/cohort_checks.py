"""Whether the mixture's cohorts are too thin to stand apart, too unlike to pool, or too early.

benchmarks/cohorts.py measures the intervals and tests on both sides of each threshold.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transition_did.common.arrays import distinct_rows, ratio, sum_by
from transition_did.exceptions import EstimationWarning
from transition_did.fitting.fit import Fit
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.types.type_search import ChainSearch

THIN_COHORTS = 50  # units for each parameter
SHARP_START = 0.10  # a difference in shares
SHORT_PAST = 5  # periods before treatment
_ENOUGH_LONG_PASTS = 0.2  # of the rows that share a transition matrix
_MANY_ROWS = 0.2  # of the treated ones
_BY_CHANCE = 3  # standard errors


def units_per_parameter(fit: Fit) -> float:
    """The median treated unit's cohort, over the free transitions of a cohort in one period.

    Infinite unless several cohorts have their own. One type is judged as two would be.
    """
    search, paths = fit.search, fit.panel.paths
    if not isinstance(search, ChainSearch) or search.pool_cohorts or len(fit.panel.cohorts) < 2:
        return np.inf
    group = distinct_rows([paths.cohort[paths.is_treated], paths.cells[paths.is_treated]])[0]
    sizes = np.sort(np.bincount(group, paths.units[paths.is_treated]))
    typical = sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)]
    n_rows = max(fit.n_types, 2) * paths.n_categories**search.lags
    return float(typical / (n_rows * (paths.n_categories - 1)))


def _thin_cohorts(fit: Fit) -> str:
    if (units := units_per_parameter(fit)) >= THIN_COHORTS:
        return ""
    return (
        f"Each of the {len(fit.panel.cohorts)} cohorts has its own transitions under treatment, "
        f"with only about {units:.0f} units for each of a period's parameters. Below "
        f"{THIN_COHORTS}, BIC often keeps too few types, and tests by type can reject too "
        "often. Pass pool_cohorts=True."
    )


def first_period_gap(fit: Fit) -> float:
    """How far the newly treated's moves are from those of the longer treated, in the same period.

    It is the share that would have to end elsewhere, of those with the same last outcome. It is
    zero unless several cohorts are pooled, and where chance can explain it.
    """
    search, paths, rows = fit.search, fit.panel.paths, fit.panel.paths.rows
    if not isinstance(search, ChainSearch) or not search.pool_cohorts:
        return 0.0
    since = rows.period - rows.repeat(paths.cohort)
    is_read = rows.repeat(paths.is_treated) & (since >= 0) & ~rows.follows_a_gap()
    is_read[rows.starts[:-1]] = False
    shape = (2, paths.n_periods, paths.n_categories, paths.n_categories)
    places = (1 * (since > 0), rows.period, np.roll(paths.states, 1), paths.states)
    place = np.ravel_multi_index([part[is_read] for part in places], shape)
    counts = sum_by(place, 1.0 * rows.repeat(paths.units)[is_read], int(np.prod(shape)))
    new, later = counts.reshape(shape)

    # Mantel and Haenszel's weights combine the periods.
    n_new, n_later = new.sum(axis=2, keepdims=True), later.sum(axis=2, keepdims=True)
    weight = ratio(n_new * n_later, n_new + n_later, 0.0)
    excess = (weight * (ratio(new, n_new, 0.0) - ratio(later, n_later, 0.0))).sum(axis=0)
    share = ratio(new + later, n_new + n_later, 0.0)
    error = np.sqrt((weight * share * (1 - share)).sum(axis=0))
    if not (np.abs(excess) > _BY_CHANCE * error).any():
        return 0.0
    return float(np.abs(excess).sum() / 2 / weight.sum())


def _sharp_start(fit: Fit) -> str:
    if fit.n_types == 1 or (gap := first_period_gap(fit)) < SHARP_START:
        return ""
    return (
        f"The pooled cohorts share their transitions, but in their first treated period {gap:.0%} "
        "of them move differently from those treated for longer. The mixture reads part of such an "
        "effect as a type, which biases the effects, most of all those by type. So these have no "
        "errors. Compare the fit with one without pool_cohorts=True, and with TI."
    )


def share_with_a_short_past(fit: Fit) -> float:
    """Of the treated rows, those whose transitions rest mostly on cohorts with a short past."""
    search = fit.search
    if not isinstance(search, ChainSearch):
        return 0.0
    sequences = search.sequences
    units = sequences.pool(1.0 * fit.panel.paths.units)
    has_long_past = sequences.untreated_periods(search.anticipation) >= SHORT_PAST
    is_treated = np.arange(sequences.n_periods) >= sequences.cohort[:, None]
    rows = units[:, None] * (is_treated & (sequences.outcomes >= 0))

    # One matrix for each arm and period.
    arm = np.zeros_like(sequences.cohort) if search.pool_cohorts else sequences.cohort
    n_arms = sequences.n_periods + 1
    all_rows = sum_by(arm, rows, n_arms)
    long_rows = sum_by(arm, rows * has_long_past[:, None], n_arms)
    rests_on_short_pasts = long_rows < _ENOUGH_LONG_PASTS * all_rows
    return float(all_rows[rests_on_short_pasts].sum() / all_rows.sum())


def _short_past(fit: Fit) -> str:
    if (share := share_with_a_short_past(fit)) < _MANY_ROWS:
        return ""
    return (
        f"For {share:.0%} of the treated rows, the types rest on units with under {SHORT_PAST} "
        "periods before treatment. Unless the types are exactly Markov chains, the treated's then "
        "differ from the controls', and tests by type reject far too often. Report the overall "
        "effect, or use only units with a longer past."
    )


def check_cohorts(fit: Fit) -> None:
    types = fit.record.types
    has_types_in_play = fit.n_types > 1 or (types is not None and len(types.selection) > 1)
    if has_types_in_play and (message := _thin_cohorts(fit) or _sharp_start(fit)):
        fit.setup.notes.warn(message, EstimationWarning, topic="types")


def doubts_by_type(fit: Fit) -> list[str]:
    """What a reader of errors by type must know."""
    if fit.n_types == 1 or not fit.setup.replicates.n:
        return []
    doubts = (_thin_cohorts(fit), _sharp_start(fit), _short_past(fit))
    return [doubt for doubt in doubts if doubt]


def record_by_type(fit: Fit) -> FitRecord:
    """The fit's record, which gives no errors if those by type are withheld."""
    record = fit.record
    if not _sharp_start(fit):
        return record
    return replace(record, arms=record.arms.without_errors())
