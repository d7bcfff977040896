"""Each unit's first treated period, from any of the four ways to write the treatment."""

from __future__ import annotations

import datetime as dt
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import as_term, count, listing, show
from transition_did.common.notes import Notes
from transition_did.design.checks.survey_codes import is_nines, remedy_for
from transition_did.design.options import Options
from transition_did.design.reading.columns import Coded, label
from transition_did.design.reading.grid import Grid
from transition_did.design.reading.variables import is_numeric, spelling
from transition_did.design.sample.event_window import rows_read, spans_of
from transition_did.design.sample.rows import Rows
from transition_did.design.time.calendar import as_number
from transition_did.exceptions import TransitionDiDError

UNKNOWN = -1
_SWITCH = dict.fromkeys(("0", "0.0", "false", "no", "n", "f"), 0)
_SWITCH |= dict.fromkeys(("1", "1.0", "true", "yes", "y", "t"), 1)
_STATA_ZERO = ("1960-01", "1960Q1", "1960-01-01 00:00:00")
_MISSING = ("nan", "na", ".")  # as typed on a command line
_MOST_CODES = 4  # for missing, in a flag
_NEVER_CODES = (0, 9999, 99999, 999999, 99999999)


@dataclass(frozen=True)
class Timing:
    """``cohort[unit]`` is a position: ``n_periods`` if never treated, UNKNOWN if unknown."""

    cohort: Array
    dummy: Array | None = None  # (rows,): a treatment dummy, -1 where it is missing
    reversal: Array | None = None  # (units,): when the dummy first goes off, or ``n_periods``
    dated: bool = True  # whether the cohort of a unit that leaves untreated is known
    anticipates: Array | None = None  # (units,): from when, if treated after the panel
    is_on: Array | None = None  # (rows,): the dummy as a regression reads it
    # (rows,), under reversal="spells": the start of the row's spell, or else of the unit's next.
    # It is 0 for a spell whose start is not seen, and ``n_periods`` if no dated spell follows.
    spell: Array | None = None


def bases_of(cohort: Array, n_periods: int, anticipation: int) -> dict[int, int]:
    """The base period of each cohort that has one."""
    starts = np.flatnonzero(np.bincount(cohort + 1)[1 : n_periods + 1]).tolist()
    return {g: g - 1 - anticipation for g in starts if g > anticipation}


def base_rows(rows: Rows, cohort: Array, options: Options) -> Array:
    """The rows in which a unit's own cohort, or one whose control it is, has its base."""
    shift, own = 1 + options.anticipation, rows.repeat(cohort)
    bases = np.unique(cohort[cohort < rows.n_periods]) - shift
    is_control = own == rows.n_periods
    if options.control_group != "never_treated":
        is_control = own - shift > rows.period
    needed = (rows.period == own - shift) & (own < rows.n_periods)
    return np.asarray(needed | is_control & np.isin(rows.period, bases))


def from_dates(dates: Coded, grid: Grid, options: Options, notes: Notes) -> Timing:
    """``cohort(first_treat)``."""
    what, timeline = f"cohort({dates.name})", grid.timeline
    values = _dates_or_codes(dates, grid)
    named = named_never(dates, options.never_treated, notes)
    zeros = [i for i, value in enumerate(values) if as_number(value) == 0 and i not in named]
    if zeros and timeline.has_number(0) and not options.never_treated:
        is_zero = np.isin(grid.arrange(dates.codes), zeros)
        raise TransitionDiDError(
            f"{what} is 0 in {count(int(is_zero.sum()), 'row')}, first {grid.first(is_zero)}, "
            "which is ambiguous: 0 marks never-treated units, but it is also a period here. "
            "Name the code for never, as in never_treated=0, or never_treated=np.nan if 0 is a "
            "real cohort."
        )
    unknown = [i for i, value in enumerate(values) if pd.isna(value)]
    real = [
        i
        for i in range(len(values))
        if i not in (*named, *unknown) and not _means_never(values[i], grid)
    ]
    for i in [i for i in real if str(values[i]) in _STATA_ZERO]:
        if timeline.locate([values[i]], what, notes) == [0] and values[i] != timeline.labels[0]:
            notes.remark(
                f"{what} has the date {values[i]}, Stata's 0. It is read as never treated."
            )
            real.remove(i)
    # A date soon after the panel keeps its own position, since its units anticipate inside it.
    n_periods, reach = len(timeline), min(options.anticipation, len(timeline))
    position = np.full(len(values), n_periods + reach, dtype=np.int16)
    position[real] = timeline.locate([values[i] for i in real], what, notes, reach)
    position[unknown] = UNKNOWN
    if real and (position[real] >= n_periods).all():
        raise TransitionDiDError(
            f"There are no treated units: every date of {what}, such as {show(values[real[0]])}, "
            f"lies after the last period, {show(timeline.labels[-1])}. Give the cohorts on the "
            "scale of the time column."
        )
    start = _per_unit_in_window(
        grid.arrange(dates.recode(position, missing=n_periods + reach)),
        grid,
        options,
        f"{what} varies within a unit",
        "Give the same first treated period in all of a unit's rows; missing or 0 means never.",
    )
    is_late = (start >= n_periods) & (start < n_periods + reach)
    anticipates = np.where(is_late, start - reach, n_periods) if is_late.any() else None
    return Timing(np.minimum(start, n_periods), anticipates=anticipates)


def _per_unit_in_window(
    dates: Array, grid: Grid, options: Options, problem: str, remedy: str
) -> Array:
    """Each unit's one date. It may have another in the periods that no cohort's window holds."""
    if not options.window:
        return grid.per_unit(dates, problem, remedy)
    rows = grid.rows
    periods = spans_of(np.unique(dates), rows.n_periods, options).periods
    is_inside = (rows.period >= periods.start) & (rows.period < periods.stop)
    inside = replace(grid, is_read=is_inside).per_unit(dates, problem, remedy)
    latest = dates[rows.row_at(rows.last_period(dates != UNKNOWN))]
    has_date = rows.count(dates != UNKNOWN) > 0
    return np.where((inside == UNKNOWN) & has_date, latest, inside)


def _dates_or_codes(dates: Coded, grid: Grid) -> list[Any]:
    """A labelled date stands for its code, as it does in Stata, if its codes are periods."""
    values, timeline = dates.levels.tolist(), grid.timeline
    if dates.numbers is None:
        return values
    if timeline.codes and set(timeline.codes) & set(dates.numbers):
        period = dict(zip(timeline.codes, timeline.labels, strict=True))
        return [period.get(code, code) for code in dates.numbers]
    return list(dates.numbers) if any(map(timeline.has_number, dates.numbers)) else values


def named_never(dates: Coded, codes: tuple[Any, ...], notes: Notes) -> set[int]:
    """The levels that ``never_treated=`` names, by their value or by the code behind it."""
    wanted = {spelling(code) for code in codes}
    named = {
        i
        for values in (dates.levels.tolist(), dates.numbers or ())
        for i, value in enumerate(values)
        if spelling(value) in wanted
    }
    names_missing = any(pd.isna(code) or str(code).lower() in _MISSING for code in codes)
    if codes and not named and not (names_missing and (dates.codes < 0).any()):
        notes.refuse(
            dates.name,
            f"never_treated names {listing(codes)}, which {show(dates.name)} never equals.",
            f"Its values are {listing(dates.levels)}: correct the code.",
        )
    return named


def is_stray_code(value: Any, grid: Grid) -> bool:
    """Whether a date is a number such as 9998, far past the periods but no known code for never."""
    number = as_number(value)
    periods = [as_number(label) for label in grid.timeline.labels]
    if number is None or not np.isfinite(number) or number in _NEVER_CODES:
        return False
    return is_nines(number) and number > 2 * max(period or 0 for period in periods)


def _means_never(value: Any, grid: Grid) -> bool:
    if isinstance(value, dt.date):
        return value.year == 9999
    number = as_number(value)
    if number is None:
        return str(value).strip().lower() in ("never", "never treated", "infinity")
    sentinel = number in _NEVER_CODES and not grid.timeline.has_number(number)
    return abs(number) == np.inf or sentinel


def from_group(flag: Coded, grid: Grid, options: Options, notes: Notes) -> Timing:
    """A fixed group flag with ``start=``."""
    group, start, labels = as_flag(flag, grid), options.start, grid.timeline.labels
    if np.ndim(start) != 0:
        raise TransitionDiDError(
            f"start must be one period, such as {show(labels[-1])}, not {show(start)}. "
            "For several dates, write the treatment as cohort(first_treat)."
        )
    (position,) = grid.timeline.locate([start], "start", notes)
    if not 0 < position < len(labels):
        lacking = "pre-treatment" if position == 0 else "treated"
        raise TransitionDiDError(
            f"start={show(start)} leaves no {lacking} period: the periods run from "
            f"{show(labels[0])} to {show(labels[-1])}. Choose one of them other than the first."
        )
    cohort = _per_unit_in_window(
        np.array([len(labels), position, UNKNOWN], dtype=np.int16)[group],
        grid,
        options,
        f"With start=, {show(flag.name)} must be a fixed group flag, but it varies within a unit",
        "Leave out start= if it is a treatment dummy that switches on.",
    )
    return Timing(cohort.astype(np.int64))


def looks_like_triple(factors: list[Coded], grid: Grid) -> bool:
    """Whether a product has a factor that is fixed within units, beside a whole treatment."""
    if len(factors) == 1:
        return False
    flags = [as_flag(factor, grid) for factor in factors]
    n_fixed = sum(not grid.rows.varies(flag).any() for flag in flags)
    is_textbook = _textbook_flags(flags, grid.rows)[0] is not None
    return n_fixed > is_textbook and n_fixed < len(flags)


def from_dummies(
    factors: list[Coded], has_main_effects: bool, grid: Grid, options: Options
) -> Timing:
    """A treatment dummy, or the product of several such as ``disabled:post``."""
    name, rows = ":".join(factor.name for factor in factors), grid.rows
    flags = [as_flag(factor, grid) for factor in factors]
    by_unit, by_period = _textbook_flags(flags, rows)
    if by_unit is not None and by_period is not None:
        dummy = np.minimum(rows.repeat(by_unit), by_period[rows.period])
        return _from_group_and_post(by_unit, by_period, dummy, name, grid, options)
    if has_main_effects:
        raise TransitionDiDError(
            f"{show(name.replace(':', '*'))} is not a group flag times a post-period flag: one "
            "must be fixed within each unit and the other within each period. For effects by "
            "subgroup, pass by=; for triple differences, pass eligible=; to control for a "
            "covariate, add it with '+'. For a moderator, write the treatment first."
        )
    dummy = functools.reduce(np.minimum, flags)  # -1 wherever a factor is missing
    cohort = rows.first_period(dummy == 1)
    is_off = dummy == 0
    is_off_again = is_off & (rows.period > rows.repeat(cohort))
    switches_off = _first_reversal(is_off_again, cohort, name, grid, options)
    treated = cohort < rows.n_periods
    before = rows.row_at(cohort - 1)
    seen_switching = (before >= 0) & is_off[before]
    if treated.any() and not (treated & seen_switching).any() and not rows.varies(dummy).any():
        raise _never_switches(name, treated, grid)
    cohort[treated & (cohort > 0) & ~seen_switching] = UNKNOWN
    return Timing(cohort, dummy, switches_off, dated=False)


def _from_group_and_post(
    group: Array, post: Array, dummy: Array, name: str, grid: Grid, options: Options
) -> Timing:
    """The flags give a unit's cohort even if it has no row when the treatment starts."""
    rows = grid.rows
    start = int(np.argmax(np.append(post, 1) == 1))
    if (group == 1).any() and start < rows.n_periods and not (post == 0).any():
        raise _never_switches(name, group == 1, grid)
    is_off = (dummy == 0) & (rows.period > start) & rows.repeat(group == 1)
    is_known = start in (0, rows.n_periods) or post[start - 1] == 0
    cohort = np.where(group == 1, start if is_known else UNKNOWN, rows.n_periods)
    return Timing(cohort, dummy, _first_reversal(is_off, cohort, name, grid, options))


def _first_reversal(
    is_off: Array, cohort: Array, name: str, grid: Grid, options: Options
) -> Array | None:
    is_off = is_off & rows_read(grid.rows, cohort, options)
    if not is_off.any():
        return None
    if options.reversal == "raise":
        n_units = int(np.count_nonzero(grid.rows.count(is_off)))
        raise TransitionDiDError(
            f"The treatment {show(name)} switches off for {count(n_units, 'unit')}, first "
            f"{grid.first(is_off)}. Pass reversal='spells' to count every row as its dummy says, "
            "reversal='first_switch' for the effect of having first been treated, whatever "
            "follows, or reversal='censor' to end each unit when it switches off."
        )
    return grid.rows.first_period(is_off)


def with_switches(when: Timing, rows: Rows, options: Options) -> Timing:
    assert when.dummy is not None
    is_on = when.dummy == 1
    if options.reversal == "first_switch":
        return replace(when, is_on=rows.period >= rows.repeat(rows.first_period(is_on)))
    if options.reversal == "spells":
        return replace(when, is_on=is_on, spell=_spells(when.dummy, rows))
    return replace(when, is_on=is_on)


def _spells(dummy: Array, rows: Rows) -> Array:
    """See `Timing.spell`. A spell goes on across a gap if the treatment is on at both ends."""
    known = np.flatnonzero(dummy >= 0)
    unit, period = rows.repeat(np.arange(rows.n_units))[known], rows.period[known]
    is_on = dummy[known] == 1
    follows = np.append(False, np.diff(unit) == 0)
    begins = is_on & ~(follows & np.roll(is_on, 1))
    is_dated = follows & (period == np.roll(period, 1) + 1)

    # Each row's spell is the last that has begun, or if it is off the next. One more ends the list.
    start = np.append(np.where(is_dated, period, 0)[begins], 0)
    owner = np.append(unit[begins], -1)
    number = np.cumsum(begins) - is_on
    has_spell = is_on | ((owner[number] == unit) & (start[number] > 0))
    spell = np.full(len(dummy), rows.n_periods, dtype=np.int32)
    spell[known[has_spell]] = start[number[has_spell]]
    return spell


def _never_switches(name: str, treated: Array, grid: Grid) -> TransitionDiDError:
    return TransitionDiDError(
        f"The treatment {show(name)} never switches on within a unit, so its "
        f"{count(int(treated.sum()), 'treated unit')} (first "
        f"{grid.unit(int(np.argmax(treated)))}) would have no pre-treatment period. "
        "The treatment is the first term after '~', before any covariate. If it is a group "
        "flag, give the first treated period with start=."
    )


def _textbook_flags(flags: list[Array], rows: Rows) -> tuple[Array | None, Array | None]:
    """If each of several flags is fixed within units or periods, their product by each."""
    by_unit = np.ones(rows.n_units, np.int8)
    by_period = np.ones(rows.n_periods, np.int8)
    if len(flags) == 1:
        return None, None
    for flag in flags:
        if not rows.varies(flag).any():
            by_unit = np.minimum(by_unit, rows.highest(flag))
            continue
        off, on = (np.bincount(rows.period[flag == v], minlength=rows.n_periods) for v in (0, 1))
        if ((off > 0) & (on > 0)).any():
            return None, None
        by_period = np.minimum(by_period, np.select([on > 0, off > 0], [1, 0], -1))
    return by_unit, by_period


def flag_values(flag: Coded) -> Array:
    """Each level as 0 or 1, or else 2. A value label stands for its code, as in Stata."""
    is_coded = flag.numbers is not None and set(flag.numbers) <= {0, 1}
    values = flag.numbers if is_coded and flag.numbers else flag.levels.tolist()
    return np.array([_SWITCH.get(label(v).strip().lower(), 2) for v in values], dtype=np.int8)


def _remedy_for_treatment(flag: Coded, grid: Grid) -> str:
    """Only the user knows which values mean treated, so each remedy says when it holds."""
    name = as_term(flag.name)
    choose = (
        f"Its values are {listing(flag.levels)}. Name all that mean treated, in a term of the form "
        "I(x == value) or I(x in [one, another])."
    )
    if not grid.rows.varies(grid.arrange(flag.codes)).any():
        return f"If it holds the first treated period, write cohort({name}). {choose}"
    if is_numeric(flag) and flag.levels[0] == 0:
        return f"If every value but 0 means treated, as with a dose, write I({name} > 0). {choose}"
    return choose


def as_flag(flag: Coded, grid: Grid, is_treatment: bool = True) -> Array:
    """Each row's 0 or 1, and -1 where it is missing."""
    switch = flag_values(flag)
    dummy = grid.where_read(grid.arrange(flag.recode(switch)))
    if (other := dummy == 2).any():
        remedy = f"Its values are {listing(flag.levels)}: make a column that says which count."
        if is_treatment:
            remedy = _remedy_for_treatment(flag, grid)
        odd = flag.levels[switch == 2].tolist()
        if (switch == 0).any() and (switch == 1).any() and len(odd) <= _MOST_CODES:
            how = remedy_for(flag.name, odd if len(odd) > 1 else odd[0])
            remedy = f"For values that mean missing, pass {how}. If they are real: {remedy}"
        role = "The treatment" if is_treatment else "eligible="
        raise TransitionDiDError(
            f"{role} {show(flag.name)} must be 0/1, boolean or yes/no, but it has other "
            f"values ({listing(flag.levels[switch == 2][:4], 3)}) in "
            f"{count(int(other.sum()), 'row')}, first {grid.first(other)}. {remedy}"
        )
    return dummy
