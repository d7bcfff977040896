"""Decide which units the analysis uses, and say why the others are left out."""

from __future__ import annotations

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count, show
from transition_did.common.notes import UNITS_DROPPED, Note, Notes, Weight
from transition_did.design.options import Options
from transition_did.design.reading.reader import RawPanel
from transition_did.design.reading.timing import UNKNOWN
from transition_did.design.sample.completion import Observed
from transition_did.exceptions import TransitionDiDError

INPUT = "in the data"
MOST_LOST = 0.1  # of an arm, past which the effect is that of another population


class Dropped(StrEnum):
    """The reasons to drop a unit."""

    ZERO_WEIGHT = "zero weight"
    ALWAYS_TREATED = "always treated"
    ENDED = "anticipating or censored"
    ANTICIPATING = "anticipating"
    NEVER_TREATED = "never treated"
    INCOMPLETE = "incomplete"
    COHORT_UNKNOWN = "cohort unknown"
    OUTSIDE = "outside the window"


_UNDATED = (Dropped.ALWAYS_TREATED, Dropped.COHORT_UNKNOWN)
_ASKED_FOR = (Dropped.ZERO_WEIGHT, Dropped.NEVER_TREATED, Dropped.ENDED)


class Reason(NamedTuple):
    """Why some units are dropped."""

    name: Dropped
    holds: Array  # (units,)
    why: str | Callable[[Array], str]  # It may depend on who is lost.

    def explain(self, lost: Array) -> str:
        return self.why if isinstance(self.why, str) else self.why(lost)


class _Drop(NamedTuple):
    n_treated: int
    n_controls: int
    said: str
    why: str


class Selection(NamedTuple):
    keep: Array  # (units,)
    flow: dict[str, tuple[int, int]]  # see `Panel`
    alerts: list[str]  # what every summary and table must open with
    in_static: Array  # (units,): those kept, and those that lack only an untreated period
    n_treated_in_data: int  # see `Panel`


def select_units(
    raw: RawPanel, observed: Observed, weight: Array, copies: Array, options: Options, notes: Notes
) -> Selection:
    """Drop units for each reason in turn. A count of zero is lost without a word."""
    grid, cohort, has_dummy = raw.grid, raw.timing.cohort, raw.timing.dummy is not None
    is_control, noun = cohort == grid.rows.n_periods, _noun(options)
    is_inside = ~_outside_the_window(raw, observed)
    keep = is_inside & (copies > 0)
    in_static = keep.copy()
    flow = {INPUT: _count_arms(is_control, copies)}
    if not is_inside.all():
        flow[Dropped.OUTSIDE] = _count_arms(is_control, copies * keep)

    unasked: list[_Drop] = []
    for reason in _reasons(raw, observed, weight, copies, options):
        if options.reversal == "spells" and has_dummy and reason.name in _UNDATED:
            continue
        if not _stays_in_static(reason.name, has_dummy, options):
            in_static &= ~reason.holds
        if not (lost := reason.holds & keep).any():
            continue
        keep &= ~lost
        flow[reason.name] = _count_arms(is_control, copies * keep)
        n_treated, n_controls = _count_arms(is_control, copies * lost)
        who = (
            f"{count(n_treated + n_controls, noun)} ({n_treated:,} treated, {n_controls:,} control)"
        )
        first, why = grid.unit(int(np.argmax(lost))), reason.explain(lost)
        if reason.name == Dropped.INCOMPLETE and options.missing == "raise":
            raise TransitionDiDError(
                f"The data are incomplete for {who}, first {first}. {why} Pass missing='available' "
                "to use the rows that are complete, or missing='drop' to drop those units."
            )
        if options.is_regression and _stays_in_static(reason.name, has_dummy, options):
            why += " The static regression still reads them."
        said = f"{who} as {reason.name}, first {first}"
        if reason.name in _ASKED_FOR:
            notes.remark(f"Dropped {said}. {why}")
        else:
            unasked.append(_Drop(n_treated, n_controls, said, why))

    statement = f"Dropped {'; and '.join(drop.said for drop in unasked)}." if unasked else ""
    remedy = max(unasked, key=lambda drop: drop.n_treated + drop.n_controls).why if unasked else ""
    check_arms(cohort[keep], grid.rows.n_periods, options, [statement, remedy, *notes.remarks])
    alerts = []
    if unasked:
        kept = np.array(_count_arms(is_control, copies * keep))
        given = kept + np.sum([(drop.n_treated, drop.n_controls) for drop in unasked], axis=0)
        gravity = Weight.LIMIT if (kept < (1 - MOST_LOST) * given).any() else Weight.LESSER
        notes.warn(statement, remedy=remedy, cause=UNITS_DROPPED, weight=gravity)
        alerts = _alerts(kept, given, noun, remedy)
    n_treated_in_data = int(copies[is_inside & _is_treated(raw)].sum())
    return Selection(keep, flow, alerts, in_static, n_treated_in_data)


def _noun(options: Options) -> str:
    return "unit" if options.panel else "observation"


def _is_treated(raw: RawPanel) -> Array:
    is_treated = raw.is_eligible & (raw.timing.cohort < len(raw.grid.timeline))
    if raw.timing.dummy is None:  # A missing date does not say that a unit is treated.
        is_treated &= raw.timing.cohort != UNKNOWN
    return is_treated


def _stays_in_static(reason: Dropped, has_dummy: bool, options: Options) -> bool:
    """A regression on the treatment needs no date, as long as it knows each row's treatment."""
    if options.window:  # Without a date, a row may lie outside it.
        return False
    return reason == Dropped.ALWAYS_TREATED or (reason == Dropped.COHORT_UNKNOWN and has_dummy)


def _outside_the_window(raw: RawPanel, observed: Observed) -> Array:
    """The units that have rows, but none in their window and none carried into it."""
    rows = raw.grid.rows
    if raw.grid.is_read.all():
        return np.zeros(rows.n_units, dtype=bool)
    has_begun = rows.period >= rows.repeat(observed.start)
    n_inside = rows.count(raw.grid.is_read & has_begun)
    return np.asarray((rows.lengths > 0) & (n_inside == 0) & (observed.rows.lengths == 0))


def _count_arms(is_control: Array, copies: Array) -> tuple[int, int]:
    controls = int(copies[is_control].sum())
    return int(copies.sum()) - controls, controls


def _reasons(
    raw: RawPanel, observed: Observed, weight: Array, copies: Array, options: Options
) -> list[Reason]:
    cohort, never = raw.timing.cohort, len(raw.grid.timeline)
    early = (cohort != UNKNOWN) & (cohort != never) & (cohort <= options.anticipation)
    no_past = "They have no untreated period"
    if options.anticipation:
        no_past += f" before {count(options.anticipation, 'period')} of anticipation"
    if raw.timing.dummy is None and options.start is None:
        no_past += f", as the periods start in {show(raw.grid.timeline.labels[0])}"
        no_past += ". If their date is a code for never, such as -99, name it in never_treated="
    incomplete, gaps = observed.rows.lengths == 0, ""
    if options.missing != "available":
        incomplete = observed.rows.lengths < observed.stop - observed.start
    if options.missing == "drop" and options.panel:
        gaps = " Pass missing='available' to use the periods that they have."
        if options.absorbing:
            gaps = f" Those who had the event early are complete, so this biases the shares.{gaps}"
    undated = "Their date or group is missing."
    if raw.timing.dummy is not None:
        undated = (
            "They are already treated when first seen, or the switch falls in a gap. If you "
            "know their dates, write the treatment as cohort(first_treat)."
        )
    late = _is_late(raw) & (options.control_group not in ("auto", "not_yet_treated"))
    has_ended = observed.stop <= observed.start
    is_weightless = weight == 0
    if not options.panel:  # A row that lacks its weight is incomplete.
        is_weightless &= ~raw.lacking.get(str(options.weights), np.False_)

    def lacking(lost: Array) -> str:
        period = show(_first_gap(raw, observed, int(np.argmax(lost))))
        lack = _what_is_lacking(raw, observed, lost, copies, _noun(options))
        return f"They lack {lack}, first in {period}.{gaps}"

    anticipating = (
        "Their cohort is dated after the last period, but so soon that they anticipate inside the "
        "panel. If the date is a code for never, name it in never_treated=."
    )
    is_unwanted = (cohort == never) & (options.control_group == "later_treated")
    return [
        Reason(
            Dropped.ZERO_WEIGHT, is_weightless, "They have no positive weight where it is read."
        ),
        Reason(Dropped.ALWAYS_TREATED, early, f"{no_past}."),
        Reason(Dropped.ANTICIPATING, late, anticipating),
        Reason(Dropped.ENDED, has_ended, "All their rows come too late to be read."),
        Reason(
            Dropped.NEVER_TREATED, is_unwanted, "control_group='later_treated' does not use them."
        ),
        Reason(Dropped.INCOMPLETE, incomplete, lacking),
        Reason(Dropped.COHORT_UNKNOWN, cohort == UNKNOWN, undated),
    ]


def _is_late(raw: RawPanel) -> Array:
    """Whether each unit is treated after the panel, but anticipates inside it."""
    if raw.timing.anticipates is None:
        return np.zeros(raw.grid.rows.n_units, dtype=bool)
    return raw.timing.anticipates < len(raw.grid.timeline)


def _what_is_lacking(
    raw: RawPanel, observed: Observed, lost: Array, copies: Array, noun: str
) -> str:
    """Name each column for want of which units are incomplete, and count them."""
    rows = raw.grid.rows
    start = observed.start
    is_gap = rows.repeat(lost) & (rows.period < rows.repeat(observed.stop))
    is_gap &= rows.period >= rows.repeat(start)
    is_gap[is_gap] = ~np.isin(rows.places()[is_gap], observed.rows.places())
    units = {
        f"a value of {show(name)}": rows.count(is_gap & lacks) > 0
        for name, lacks in raw.lacking.items()
    }
    units["a whole row"] = lost & (
        observed.rows.lengths + rows.count(is_gap) < observed.stop - start
    )
    causes = [
        f"{cause} ({count(int(copies[lacks].sum()), noun)})"
        for cause, lacks in units.items()
        if lacks.any()
    ]
    return " or ".join(causes)


def _first_gap(raw: RawPanel, observed: Observed, unit: int) -> object:
    rows = observed.rows
    seen = rows.period[rows.starts[unit] : rows.starts[unit + 1]]
    start = observed.start[unit]
    return raw.grid.timeline.labels[np.setdiff1d(np.arange(start, rows.n_periods), seen)[0]]


def _alerts(kept: Array, given: Array, noun: str, why: str) -> list[str]:
    """Say if most units, or most treated ones, are lost. Both are (treated, controls)."""
    for who, n_kept, n_given in (
        (noun, kept.sum(), given.sum()),
        (f"treated {noun}", kept[0], given[0]),
    ):
        if n_kept < n_given / 2:
            said = f"Most {who}s were dropped: these results rest on {n_kept:,} of {n_given:,}."
            return [Note(said, why, UNITS_DROPPED)]
    return []


def check_arms(cohort: Array, never: int, options: Options, drops: list[str]) -> None:
    groups = set(np.unique(cohort).tolist())
    n_cohorts, units = len(groups - {never}), count(len(cohort), "unit")
    if n_cohorts == 0:
        problem = (
            f"There are no treated units with a pre-treatment period among the {units} in the "
            "sample. Check that the treatment switches on after the first period."
        )
    elif options.control_group == "later_treated" and n_cohorts == 1:
        problem = (
            f"There are no later-treated control units: the {units} include only one cohort. "
            "Pass control_group='auto'."
        )
    elif len(groups) == 1 and options.reversal != "spells":
        problem = (
            f"There are no control units: all {units} are first treated in the same period. Add "
            "units that are treated later or never."
        )
    elif options.control_group == "never_treated" and never not in groups:
        problem = (
            f"There are no never-treated control units among the {units}. Pass "
            "control_group='auto' to compare each cohort with the later ones."
        )
    else:
        return
    raise TransitionDiDError(" ".join(filter(None, [problem, *drops])))


def note_short_stays(
    raw: RawPanel, observed: Observed, kept: Array, options: Options, notes: Notes
) -> None:
    """A panel's units whose rows end early. ``kept`` counts each one's copies in the sample."""
    _note_late_cohorts(raw, kept, notes)
    _note_early_leavers(raw, observed, kept, options.anticipation, notes)
    _note_reversals(raw, kept, options, notes)


def _note_late_cohorts(raw: RawPanel, kept: Array, notes: Notes) -> None:
    if (late := kept * _is_late(raw)).any():
        notes.remark(
            f"The cohort of {count(int(late.sum()), 'unit')} is dated just after the last period, "
            f"first {raw.grid.unit(int(np.argmax(late > 0)))}. They are counted with the never "
            "treated, but are controls only until they anticipate."
        )


def _note_early_leavers(
    raw: RawPanel, observed: Observed, kept: Array, anticipation: int, notes: Notes
) -> None:
    rows, timing = raw.grid.rows, raw.timing
    if timing.dated or timing.dummy is None or (rows.is_full and raw.complete.all()):
        return
    cohort, never, keep = timing.cohort, rows.n_periods, kept > 0
    last_start = cohort[keep & (cohort != never)].max()
    gone = keep & (cohort == never) & (rows.last_period(raw.complete) < last_start)
    if not gone.any():
        return
    said = (
        f"{count(int(kept[gone].sum()), 'unit')} left the panel untreated before the last cohort "
        f"starts, first {raw.grid.unit(int(np.argmax(gone)))}, and count as never treated"
    )
    is_carried_on = (observed.rows.lengths > rows.lengths)[gone].any()
    if not is_carried_on and not anticipation:
        notes.remark(f"{said} while they are seen.")
        return
    notes.warn(
        f"{said}, which biases the estimates if some were about to be treated.",
        remedy="If you know their group, write the treatment as cohort(first_treat).",
        cause="early leavers counted as controls",
        weight=Weight.GRAVE,
    )


def _note_reversals(raw: RawPanel, kept: Array, options: Options, notes: Notes) -> None:
    if raw.timing.reversal is None or options.reversal != "censor":
        return
    if (ended := (kept > 0) & (raw.timing.reversal < len(raw.grid.timeline))).any():
        notes.warn(
            "Only the first spell of treatment is used, which ends "
            f"{count(int(kept[ended].sum()), 'unit')} early: the later effects are of those who "
            "stayed treated, and are biased if staying depends on the outcome.",
            remedy="Compare reversal='first_switch'.",
            cause="selection by censoring",
        )
