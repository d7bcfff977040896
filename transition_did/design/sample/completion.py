"""Which rows each unit ends up with: the complete ones, ended by a reversal or carried on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count, listing, show, unknown
from transition_did.common.notes import Notes
from transition_did.design.options import Options
from transition_did.design.reading.reader import RawPanel, Stages
from transition_did.design.reading.variables import spelling
from transition_did.design.sample.event_window import Spans
from transition_did.design.sample.one_way import Exits, exits_of
from transition_did.design.sample.rows import Rows
from transition_did.exceptions import TransitionDiDError


class Observed(NamedTuple):
    rows: Rows
    states: Array  # (rows,)
    source: Array | None  # (rows,): the grid's row that gives the other values; None if the same
    stop: Array  # (units,): the period up to which a complete unit is observed
    start: Array  # (units,): and from which

    def read(self, column: Array) -> Array:
        """A column of the grid's rows, for these rows."""
        return column if self.source is None else column[self.source]

    def take(self, units: Array) -> Observed:
        source = np.arange(len(self.rows)) if self.source is None else self.source
        rows, (states, source) = self.rows.take(units, self.states, source)
        return Observed(rows, states, source, self.stop[units], self.start[units])


def inside(observed: Observed, spans: Spans) -> Observed:
    """Only the rows of the window. A unit is complete if it has those."""
    rows = observed.rows
    is_kept = spans.holds(rows)
    source = np.flatnonzero(is_kept) if observed.source is None else observed.source[is_kept]
    stop = np.minimum(observed.stop, spans.stop)
    start = np.maximum(observed.start, spans.start)
    return Observed(rows.select(is_kept), observed.states[is_kept], source, stop, start)


def observe(raw: RawPanel, options: Options, notes: Notes) -> Observed:
    rows, usable = raw.grid.rows, raw.complete
    if options.panel:
        start = np.zeros(rows.n_units, dtype=int)
        stop = np.full(rows.n_units, rows.n_periods)
    else:
        start, stop = rows.period, rows.period + 1
    censored = raw.timing.reversal if options.reversal == "censor" else None
    for end in (censored, raw.timing.anticipates):
        if end is not None:
            stop = np.minimum(stop, end)
            usable = usable & (rows.period < rows.repeat(end))
    stages, absorbing = _absorbing_states(raw, options, notes)
    if options.panel and not (rows.is_full and usable.all()):
        watched = stages if absorbing else raw.stages[-1]
        _suggest_absorbing(rows, watched, absorbing, notes)
    if absorbing:
        return Observed(*_carry_on(raw, usable, stop, stages, absorbing), stop, start)
    if usable.all():
        return Observed(rows, raw.outcomes, None, stop, start)
    return Observed(rows.select(usable), raw.outcomes[usable], np.flatnonzero(usable), stop, start)


def ways_out(raw: RawPanel, options: Options) -> Exits:
    source = raw.stages[-1]
    values = tuple(v for v in options.absorbing if not isinstance(v, bool | np.bool_))
    named = [k for k in _named_states(source, values) if k >= 0]
    return exits_of(raw.grid.rows, source, raw.outcomes, named)


def _absorbing_states(raw: RawPanel, options: Options, notes: Notes) -> tuple[Stages, list[int]]:
    """The values that ``absorbing`` names: of the column behind the outcome, or of the outcome."""
    wanted = options.absorbing
    if not wanted:
        return raw.stages[0], []
    readings = []
    is_flag = all(isinstance(value, bool | np.bool_) for value in wanted)
    for stages in raw.stages if is_flag else reversed(raw.stages):
        named = _named_states(stages, wanted)
        if -1 not in named:
            readings.append((stages, named))
    if not readings:
        stages = raw.stages[-1]
        stranger = wanted[_named_states(stages, wanted).index(-1)]
        raise unknown("category in absorbing=", stranger, stages.names)
    holding = [reading for reading in readings if not _leaving(raw, *reading).any()]
    if not holding:
        raise _not_absorbing(raw, *readings[0])
    first, last = (np.isin(stages.codes, named) for stages, named in (holding[0], holding[-1]))
    if not is_flag and not np.array_equal(first, last):
        notes.remark(
            f"absorbing={listing(wanted)} is read as a value of {show(holding[0][0].column)}. For "
            "a value of the outcome itself, make the outcome a column, or pass True or False."
        )
    return holding[0]


def _named_states(stages: Stages, values: tuple[Any, ...]) -> list[int]:
    """The number of the state that each value names, by label or by code; -1 if it names none."""
    number = {name: k for k, name in enumerate(stages.names)}
    known = {spelling(code): number[name] for code, name in stages.numbers.items()}
    known |= {spelling(name): k for name, k in number.items()} | number
    return [known.get(str(value), known.get(spelling(value), -1)) for value in values]


def _absorbed_since(raw: RawPanel, stages: Stages, absorbing: list[int]) -> Array:
    return raw.grid.rows.first_period(np.isin(stages.codes, absorbing) & (raw.outcomes >= 0))


def _leaving(raw: RawPanel, stages: Stages, absorbing: list[int]) -> Array:
    """The rows in which a unit is no longer in the absorbing state that it had reached."""
    rows, since = raw.grid.rows, _absorbed_since(raw, stages, absorbing)
    reached = rows.repeat(stages.codes[rows.row_at(since)])
    after = rows.period > rows.repeat(since)
    return np.asarray(after & (stages.codes >= 0) & (stages.codes != reached))


def _not_absorbing(raw: RawPanel, stages: Stages, absorbing: list[int]) -> TransitionDiDError:
    rows, leaves = raw.grid.rows, _leaving(raw, stages, absorbing)
    row = rows.row_at(_absorbed_since(raw, stages, absorbing))[rows.unit_of(int(np.argmax(leaves)))]
    remedy = "Correct those rows, or take it out of absorbing=."
    if stages is not (source := raw.stages[-1]):
        remedy = (
            f"Pass the value of {show(source.column)} that units never leave, one of "
            f"{listing(source.names)}."
        )
    return TransitionDiDError(
        f"{show(stages.names[stages.codes[row]])} is not absorbing in {show(stages.column)}: it is "
        f"left by {count(int(np.count_nonzero(rows.count(leaves))), 'unit')}, first "
        f"{raw.grid.first(leaves)}. {remedy}"
    )


def _suggest_absorbing(rows: Rows, stages: Stages, named: list[int], notes: Notes) -> None:
    codes, n_states = stages.codes, len(stages.names)
    is_last = rows.period == rows.repeat(rows.last_period(codes >= 0))
    continued = np.bincount(codes[~is_last] + 1, minlength=n_states + 1)[1:]
    early = is_last & (rows.period < rows.n_periods - 1)
    ended = np.bincount(codes[early], minlength=n_states)
    # In a rotating panel, a rare category may come last a few times by chance.
    chance = (is_last.sum() / np.count_nonzero(codes >= 0)) ** ended
    for k in np.flatnonzero((continued == 0) & (ended > 1) & (chance < min(0.1, 0.5 / n_states))):
        if k not in named:
            name = show(stages.names[k])
            notes.refuse(
                stages.column,
                f"{name} is only ever a unit's last outcome in {show(stages.column)}, and the rows "
                f"of {count(int(ended[k]), 'unit')} stop there early.",
                f"If they stay in it, as after death or exit, pass absorbing={name}.",
            )


def _carry_on(
    raw: RawPanel, usable: Array, stop: Array, stages: Stages, absorbing: list[int]
) -> tuple[Rows, Array, Array]:
    """After its first absorbing outcome a unit has a row in every period up to ``stop``.

    Returns those rows, their states and their sources.
    """
    rows, outcomes = raw.grid.rows, raw.outcomes
    since = _absorbed_since(raw, stages, absorbing)
    final = outcomes[rows.row_at(since)]
    if (lacks := raw.covariates.lacks_baseline) is not None:
        # The dead have no covariates. They keep their last ones, or they would not be compared.
        has_values = usable & ~lacks
        is_carried = rows.period >= rows.repeat(np.maximum(since, rows.first_period(has_values)))
        usable = np.where(is_carried, has_values, usable)
    kept, source = rows.select(usable), np.flatnonzero(usable)
    has_earlier_row = rows.first_period(usable) <= since
    n_wanted = np.where(has_earlier_row, np.maximum(stop - since, 0), 0)
    unit = np.repeat(np.arange(rows.n_units), n_wanted)
    period = (
        since[unit] + np.arange(len(unit)) - np.repeat(np.cumsum(n_wanted) - n_wanted, n_wanted)
    )
    own_places = kept.places()
    places = np.union1d(own_places, unit * rows.n_periods + period)
    latest = source[np.searchsorted(own_places, places, side="right") - 1]
    unit, period = np.divmod(places, rows.n_periods)
    states = np.where(period >= since[unit], final[unit], outcomes[latest])
    lengths = np.bincount(unit, minlength=rows.n_units)
    filled = Rows.of_lengths(lengths, period.astype(rows.period.dtype), rows.n_periods)
    return filled, states, latest
