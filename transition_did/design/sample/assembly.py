"""From the frame's codes to the record: check the waves, choose the units, and pool them."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import as_term, count, limits, listing, show
from transition_did.common.notes import Notes
from transition_did.design.checks.count_tables import check_counts
from transition_did.design.checks.places import check_assignment, note_clusters, note_places
from transition_did.design.checks.wave_checks import check_waves
from transition_did.design.options import Options
from transition_did.design.reading.reader import MISSING_COVARIATE, RawPanel, Reader
from transition_did.design.reading.timing import base_rows
from transition_did.design.reading.triple import check_eligible
from transition_did.design.sample.completion import Observed, inside, observe, ways_out
from transition_did.design.sample.contrasts import select_contrasts
from transition_did.design.sample.event_window import spans_of
from transition_did.design.sample.inclusion import note_short_stays, select_units
from transition_did.design.sample.panel import Names, Panel
from transition_did.design.sample.paths import Sections
from transition_did.design.sample.sample import Sample
from transition_did.design.sample.units import Units, pooled, weights_and_copies
from transition_did.exceptions import TransitionDiDError


def assemble(reader: Reader) -> Panel:
    """The steps are the same for cross-sections, whose units are their rows."""
    raw, options, notes = reader.read(), reader.options, reader.notes
    grid, names = raw.grid, _names_of(reader)
    spans = spans_of(raw.timing.cohort, grid.rows.n_periods, options)
    check_waves(raw, spans.periods, options, notes)

    observed = observe(raw, options, notes)
    if options.window:
        observed = inside(observed, spans)
    weight, copies = weights_and_copies(raw, observed, options)
    chosen = select_units(raw, observed, weight, copies, options, notes)
    kept = np.flatnonzero(chosen.keep)
    read = np.flatnonzero(chosen.in_static) if options.is_regression else kept
    _check_the_kept(reader, raw, observed, copies * chosen.keep)

    def part(units: Array) -> Observed:
        return observed if len(units) == grid.rows.n_units else observed.take(units)

    in_regression = part(read)
    in_panel = part(kept) if len(kept) < len(read) else in_regression
    _note_lacking_at_base(raw, in_panel, kept, options, notes)
    _note_moving_covariates(raw, in_panel, kept, options.anticipation, notes)
    number, categories = _categories_in_use(in_regression, raw.categories, names.outcome)

    def sample_of(units: Array, rows: Observed) -> Sample:
        rows = rows._replace(states=number[rows.states])
        given = Units(units, rows, weight[units], copies[units])
        return pooled(raw, given, len(categories), spans.periods, options)

    sample = sample_of(kept, in_panel)
    periods = tuple(grid.timeline.labels[t] for t in spans.periods)
    check_eligible(sample.paths, options)
    contrasts = select_contrasts(sample.paths, options, periods, notes)
    if raw.groups is not None:
        note_places(cast(Sections, sample.paths), contrasts, raw.groups.names, grid, notes)

    cluster, units = raw.cluster, grid.units if chosen.keep.all() else grid.units[kept]
    if cluster is not None and options.cluster is None:
        options = replace(options, cluster=cluster.name)
    return Panel(
        names=names,
        options=options,
        sample=sample,
        contrasts=tuple(contrasts),
        categories=tuple(categories),
        periods=periods,
        times=tuple(grid.timeline.times[t] for t in spans.periods),
        units=units,
        cluster_names=units if cluster is None else cluster.levels[cluster.codes[kept]],
        cell_levels=tuple(raw.covariates.cell_levels()),
        cell_names=raw.covariates.cell_names(),
        column_names=tuple(raw.covariates.columns),
        first_levels=raw.covariates.first_levels,
        subgroups=tuple(raw.subgroup_labels),
        flow=chosen.flow,
        n_treated_in_data=chosen.n_treated_in_data,
        still_treated=_still_treated(raw, chosen.keep, copies, options),
        notes=tuple(notes),
        remarks=tuple(notes.remarks),
        alerts=tuple(chosen.alerts),
        named=grid.named,
        in_sample=_in_sample(raw, in_regression, len(reader.table)),
        static_sample=sample_of(read, in_regression) if len(read) > len(kept) else None,
        exits=ways_out(raw, options),
    )


def _check_the_kept(reader: Reader, raw: RawPanel, observed: Observed, kept: Array) -> None:
    """``kept`` is the number of each unit's copies in the sample."""
    options, notes, grid = reader.options, reader.notes, raw.grid
    if raw.groups is None:
        note_short_stays(raw, observed, kept, options, notes)
    else:
        check_counts(raw, raw.groups, np.flatnonzero(kept), notes)
        if raw.cluster is not None and not reader.has_unit:
            note_clusters(raw.cluster, raw.groups.of_row, reader.time.name, grid, notes)
    if options.cluster is None:
        cohort = np.where(kept > 0, raw.timing.cohort, -1).astype(np.int16)
        check_assignment(reader, grid, grid.rows.repeat(cohort))


def _in_sample(raw: RawPanel, observed: Observed, n_frame_rows: int) -> Array:
    """A row that ``absorbing=`` made has the last real one as its source, which is read too."""
    is_read = np.zeros(len(raw.outcomes), dtype=bool)
    is_read[slice(None) if observed.source is None else observed.source] = True
    if raw.covariates.regressors is not None and raw.weight is not None:
        is_read &= raw.weight > 0
    return raw.grid.in_frame(is_read, n_frame_rows)


def _categories_in_use(
    observed: Observed, names: list[str], outcome: str
) -> tuple[Array, list[str]]:
    """The new number of each category, and those that occur."""
    occurs = np.array([(observed.states == k).any() for k in range(len(names))])
    categories = [name for name, used in zip(names, occurs, strict=True) if used]
    if len(categories) < 2:
        raise TransitionDiDError(
            f"The outcome {show(outcome)} is constant: it is {listing(categories)} for all "
            f"{count(observed.rows.n_units, 'unit')} in the sample. It needs two categories."
        )
    number = np.cumsum(occurs) - 1
    return number.astype(np.int8 if len(categories) < 128 else np.int16), categories


def _note_lacking_at_base(
    raw: RawPanel, observed: Observed, kept: Array, options: Options, notes: Notes
) -> None:
    lacks = raw.covariates.lacks_baseline
    if lacks is None or not lacks.any():
        return
    is_lost = observed.read(lacks) & base_rows(observed.rows, raw.timing.cohort[kept], options)
    if is_lost.any():
        lost = np.zeros(len(lacks), dtype=bool)
        lost[observed.read(np.arange(len(lacks)))[is_lost]] = True
        notes.warn(
            "A covariate is missing in a base period for "
            f"{count(int(np.count_nonzero(observed.rows.count(is_lost))), 'unit')}, first "
            f"{raw.grid.first(lost)}: {listing(raw.covariates.causes(lost, at_base=True), 4)}. "
            "They are left out of the comparisons with that base.",
            cause=MISSING_COVARIATE,
        )


def _note_moving_covariates(
    raw: RawPanel, observed: Observed, kept: Array, anticipation: int, notes: Notes
) -> None:
    """A regression reads each row's own controls, also those after treatment."""
    if not raw.covariates.changes:
        return
    rows, cohort = observed.rows, raw.timing.cohort[kept]
    from_base = rows.period >= rows.repeat(cohort - 1 - anticipation)
    from_base &= rows.repeat(cohort < rows.n_periods)
    moving = [
        name
        for name, codes in raw.covariates.changes.items()
        if rows.varies(np.where(from_base, observed.read(codes), -1)).any()
    ]
    if moving:
        notes.warn(
            f"The regression reads {listing(moving, 4)} in every row, also after treatment, which "
            "is biased if the treatment moves a control.",
            remedy=f"If it may, write baseline({as_term(moving[0])}).",
            cause="a control that treatment may move",
        )


def _still_treated(
    raw: RawPanel, keep: Array, copies: Array, options: Options
) -> pd.DataFrame | None:
    """How many treated units are seen at each event time, and how many are under treatment."""
    rows, timing = raw.grid.rows, raw.timing
    if timing.reversal is None or timing.dummy is None or not options.panel:
        return None
    event_time = rows.period - rows.repeat(timing.cohort.astype(np.int64))
    seen = rows.repeat(keep) & raw.complete & (event_time >= 0) & (timing.dummy >= 0)
    seen &= event_time <= limits(options.window)[1]
    is_on = timing.dummy == 1
    if options.reversal == "censor":
        is_on &= rows.period < rows.repeat(timing.reversal)
    units = np.bincount(event_time[seen], rows.repeat(copies)[seen]).astype(int)
    treated = np.bincount(event_time[seen], (is_on * rows.repeat(copies))[seen]).astype(int)
    columns = {"units": units, "still_treated": treated, "share": ratio(treated, units)}
    return pd.DataFrame(columns).rename_axis("event_time").reset_index()


def _names_of(reader: Reader) -> Names:
    parts = reader.formula
    is_dated = reader.options.start is not None or parts.treatment[0].argument_of("cohort")
    shown = {
        term: term.text if term.is_marked("baseline") or term.is_marked("current") else term.name
        for term in parts.covariate_factors
    }
    return Names(
        formula=parts.text,
        outcome=parts.outcome.name,
        outcome_label=reader.table.description(parts.outcome.name),
        treatment=":".join(term.text for term in parts.treatment),
        covariates=tuple(":".join(shown[factor] for factor in term) for term in parts.covariates),
        scores=reader.scores,
        headline=reader.headline,
        time=reader.time.name,
        dummy="treated" if is_dated else ":".join(term.name for term in parts.treatment),
        unit=reader.unit.name if reader.has_unit else "",
        effects=tuple(effect.name for effect in parts.effects),
        time_label=reader.table.description(reader.time.name),
    )
