"""Each unit's weight, and its path: the outcomes, and the covariates in each base period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import Array, distinct_rows
from transition_did.design.options import Options
from transition_did.design.reading.groups import Groups
from transition_did.design.reading.reader import RawPanel
from transition_did.design.reading.timing import bases_of
from transition_did.design.sample.completion import Observed
from transition_did.design.sample.event_window import trimmed
from transition_did.design.sample.paths import AtBase, Paths, Sections
from transition_did.design.sample.pooling import collect
from transition_did.design.sample.regressors import Regressors
from transition_did.design.sample.sample import Sample


class Units(NamedTuple):
    """Some of the frame's units."""

    number: Array  # in the grid
    observed: Observed
    weight: Array  # of one copy
    copies: Array


def weights_and_copies(raw: RawPanel, observed: Observed, options: Options) -> tuple[Array, Array]:
    """Each unit's weight, and how many units it stands for. Ones take no memory."""
    n_units = observed.rows.n_units
    ones, once = np.broadcast_to(1.0, n_units), np.broadcast_to(np.int64(1), n_units)
    if raw.weight is None:
        return ones, once
    weight = _unit_weights(raw, raw.weight, observed, options) if options.panel else raw.weight
    if options.weight_type == "frequency":
        return ones, weight.astype(np.int64)
    return weight, once


def _unit_weights(raw: RawPanel, by_row: Array, observed: Observed, options: Options) -> Array:
    """The one weight by which a unit enters a likelihood or the static regression.

    It is the unit's first positive weight in a base period. A unit whose weight is zero in every
    base period in which it is seen enters no comparison, and gets zero.
    """
    rows, weight = observed.rows, observed.read(by_row)
    bases = bases_of(raw.timing.cohort, rows.n_periods, options.anticipation)
    at_base = np.isin(rows.period, list(bases.values()))
    first = np.append(weight, 0.0)[_first_row(observed, at_base, weight > 0)]
    is_weightless = (rows.count(at_base) > 0) & (rows.count(at_base & (weight > 0)) == 0)
    # A regression needs no weight in a base period.
    first[is_weightless] = rows.highest(weight)[is_weightless] if options.is_regression else 0
    return np.where(rows.lengths > 0, first, np.abs(raw.grid.rows.highest(by_row)))


def _first_row(observed: Observed, preferred: Array, allowed: Array) -> Array:
    """Each unit's first row that is ``preferred`` and ``allowed``; else its first allowed one."""
    rows = observed.rows
    best = rows.row_at(rows.first_period(preferred & allowed))
    return np.where(best >= 0, best, rows.row_at(rows.first_period(allowed)))


def pooled(
    raw: RawPanel, units: Units, n_categories: int, periods: range, options: Options
) -> Sample:
    """The units, grouped into paths over the ``periods`` of the design's window."""

    def collected(units: Units) -> Sample:
        cluster = None if raw.cluster is None else raw.cluster.codes[units.number]
        return collect(trimmed(_paths(raw, units, n_categories, options), periods), cluster)

    if raw.groups is None:
        return collected(units)
    alike, merged = _merged_rows(raw, raw.groups, units)
    sample, weight, cluster = collected(merged), units.weight, None
    if raw.cluster is not None and sample.cluster is not None:
        cluster = sample.cluster.astype(np.int32)[alike]
    if np.ptp(weight) == 0:
        weight = np.broadcast_to(1.0, len(alike))
    else:
        weight = weight / np.average(weight, weights=units.copies)
    return Sample(sample.paths, sample.path.astype(np.int32)[alike], weight, units.copies, cluster)


def _merged_rows(raw: RawPanel, groups: Groups, units: Units) -> tuple[Array, Units]:
    """Rows of cross-sections that are alike become one first, which saves time.

    Returns each row's number among the merged, and those.
    """
    covariates = raw.covariates
    if covariates.columns or covariates.regressors:
        return np.arange(len(units.number)), units
    keys = [groups.kind, raw.outcomes, raw.subgroup, raw.is_eligible]
    keys += [column.codes for column in (covariates.current, raw.cluster) if column is not None]
    alike, example = distinct_rows(key[units.number] for key in keys)
    copies = np.bincount(alike, units.copies)
    weight = np.bincount(alike, units.weight * units.copies) / copies
    observed = units.observed.take(example)
    return alike, Units(units.number[example], observed, weight, copies.astype(np.int64))


def _paths(raw: RawPanel, units: Units, n_categories: int, options: Options) -> Paths:
    """One path for each unit."""
    index, observed, weight, copies = units
    cohort = raw.timing.cohort[index].astype(np.int64).clip(0)  # An unknown date is an early one.
    make: Callable[..., Paths] = Paths
    if raw.groups is None:
        cells, cells_vary, at_base = _read_covariates(raw, observed, cohort, weight, options)
    else:
        make = partial(Sections, group=raw.groups.of_row[index], has_places=raw.groups.are_places)
        cells, cells_vary, at_base = _own_covariates(raw, index, cohort)
    return make(
        rows=observed.rows,
        states=observed.states,
        cells=cells,
        cells_vary=cells_vary,
        cohort=cohort,
        subgroup=raw.subgroup[index],
        weights=weight,
        units=copies,
        at_base=at_base,
        n_categories=n_categories,
        is_eligible=raw.is_eligible[index],
        eligible_by=options.eligible_by,
        regressors=_regressors(raw, observed, weight, options),
        is_censored=options.reversal == "censor" and raw.timing.reversal is not None,
    )


def _regressors(
    raw: RawPanel, observed: Observed, weight: Array, options: Options
) -> Regressors | None:
    regressors = raw.covariates.regressors
    if regressors is None:
        return None
    if observed.source is not None:
        regressors = regressors.take(observed.source)
    if raw.timing.is_on is not None:
        regressors = replace(regressors, is_on=observed.read(raw.timing.is_on))
    if raw.timing.spell is not None:
        regressors = replace(regressors, spell=observed.read(raw.timing.spell))
    if raw.weight is not None and options.weight_type == "sampling":
        relative = observed.read(raw.weight) / observed.rows.repeat(weight)
        regressors = replace(regressors, weight=relative if (relative != 1).any() else None)
    return regressors


def _own_covariates(
    raw: RawPanel, row: Array, cohort: Array
) -> tuple[Array, bool, dict[int, AtBase]]:
    """As `_read_covariates`, for cross-sections: a row has its own, whatever the base period."""
    current, columns = raw.covariates.current, raw.covariates.columns.values()
    cells = np.zeros(len(row), np.int32) if current is None else current.codes[row]
    own = AtBase(np.stack([x[row] for x in columns], axis=1, dtype=float) if columns else None)
    cohorts = np.flatnonzero(np.bincount(cohort)[: raw.grid.rows.n_periods]).tolist()
    return cells, False, dict.fromkeys(cohorts, own)


def _read_covariates(
    raw: RawPanel, observed: Observed, cohort: Array, weight: Array, options: Options
) -> tuple[Array, bool, dict[int, AtBase]]:
    """The units' cells, whether they vary by row, and what each cohort's base period holds.

    A unit that is not seen in a base period enters only its placebos, with its earliest values.
    """
    rows, covariates = observed.rows, raw.covariates
    bases = bases_of(cohort, rows.n_periods, options.anticipation)
    cells = np.zeros(rows.n_units, dtype=np.int32)
    at_base = dict.fromkeys(bases, AtBase())
    has_base_weights = raw.weight is not None and not options.is_regression
    if covariates.baseline or covariates.columns or has_base_weights:
        has_values = np.ones(len(rows), dtype=bool)
        if covariates.lacks_baseline is not None:
            has_values = ~observed.read(covariates.lacks_baseline)
        earliest = _first_row(observed, np.isin(rows.period, list(bases.values())), has_values)
        source = observed.read(np.arange(len(raw.outcomes)))
        if covariates.baseline:
            cells = np.maximum(covariates.baseline.codes[source[earliest]], 0)
        previous = AtBase()
        for g, base in bases.items():
            row = rows.row_at(base)
            values_row = source[np.where((row >= 0) & has_values[row], row, earliest)]
            weight_then = (
                None if raw.weight is None else np.where(row >= 0, raw.weight[source[row]], weight)
            )
            fresh = _at_base(raw, values_row, cells, weight_then, weight, options)
            absent = (row >= 0) & ~has_values[row]
            if weight_then is not None:
                absent |= weight_then == 0
            fresh = fresh._replace(absent=absent if absent.any() else None)
            at_base[g] = previous = previous if _are_equal(fresh, previous) else fresh
    if covariates.current is None:
        return cells, False, at_base
    n_baseline = len(covariates.baseline.levels) if covariates.baseline else 1
    current = observed.read(covariates.current.codes) * n_baseline
    if rows.varies(current).any():
        return current + rows.repeat(cells), True, at_base
    return rows.highest(current) + cells, False, at_base


def _at_base(
    raw: RawPanel,
    row: Array,
    unit_cell: Array,
    weight_then: Array | None,
    unit_weight: Array,
    options: Options,
) -> AtBase:
    covariates, base = raw.covariates, AtBase()
    if covariates.columns:
        columns = np.stack([column[row] for column in covariates.columns.values()], axis=1)
        base = base._replace(columns=np.nan_to_num(columns.astype(float, copy=False)))
    if covariates.baseline:
        shift = np.maximum(covariates.baseline.codes[row], 0) - unit_cell
        base = base._replace(cell_shift=shift if shift.any() else None)
    if weight_then is not None and options.weight_type == "sampling":
        relative = weight_then / unit_weight
        base = base._replace(weight=relative if (relative != 1).any() else None)
    return base


def _are_equal(first: AtBase, second: AtBase) -> bool:
    return all(
        a is b if a is None or b is None else np.array_equal(a, b)
        for a, b in zip(first, second, strict=True)
    )
