"""Decide which units and contrasts the analysis uses, and say why the others are left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.checks import count, show
from transition_did.common.limits import MAX_COMPARISONS, MAX_PANEL_CELLS
from transition_did.common.notes import Notes
from transition_did.design.completion import Observed
from transition_did.design.options import Options
from transition_did.design.paths import Contrast, Paths, list_contrasts
from transition_did.design.reader import RawPanel
from transition_did.design.timing import UNKNOWN
from transition_did.exceptions import SupportWarning, TransitionDiDError

INPUT = "in the data"
STILL_IN_STATIC = "The static regression still reads them."


class Selection(NamedTuple):
    keep: Array  # (units,)
    flow: dict[str, tuple[int, int]]  # see `Panel`
    alerts: list[str]  # what every summary and table must open with
    in_static: Array  # (units,): those kept, and those that lack only an untreated period


def select_units(
    raw: RawPanel, observed: Observed, weight: Array, copies: Array, options: Options, notes: Notes
) -> Selection:
    cohort, never = raw.timing.cohort, len(raw.grid.timeline)
    keep = np.ones(len(cohort), dtype=bool)
    dropped, said, advices = {}, [], {}
    flow = {INPUT: count_arms(cohort == never, copies)}
    if (is_outside := outside_the_window(raw, observed)).any():
        keep &= ~is_outside
        flow["outside the window"] = count_arms(cohort == never, copies * keep)
    in_static = keep.copy()
    for reason, mask, advice in _reasons(raw, observed, weight, options):
        lost = mask & keep
        if not stays_in_static(reason, raw.timing.dummy is not None, options):
            in_static &= ~mask
        elif options.is_regression:
            advice += f" {STILL_IN_STATIC}"
        if not lost.any():
            continue
        n, controls = int(copies[lost].sum()), int(copies[lost & (cohort == never)].sum())
        who = f"{count(n, 'unit')} ({n - controls:,} treated, {controls:,} control)"
        first = raw.grid.unit(int(np.argmax(lost)))
        if reason == "incomplete":
            first += f" in {show(_first_gap(raw, observed, int(np.argmax(lost))))}"
            lack = _what_is_lacking(raw, observed, lost, copies)
            if options.missing == "raise":
                raise TransitionDiDError(
                    f"The panel is incomplete for {who}, first {first}. {lack} Pass "
                    "missing='drop' to drop them, or missing='available' to use the periods that "
                    "they have."
                )
            advice = f"{lack} {advice}"
        said.append(f"Dropped {who} as {reason}, first {first}. {advice}".strip())
        selects = reason == "incomplete" and bool(options.absorbing)
        notes.warn(said[-1], topic="dropout" if selects else "dropped")
        dropped[reason], advices[reason] = n, advice
        keep &= ~lost
        flow[reason] = count_arms(cohort == never, copies * keep)
    check_arms(cohort[keep], never, options, said)
    kept = copies * keep
    _note_late_cohorts(raw, kept, notes)
    _note_early_leavers(raw, observed, kept, options.anticipation, notes)
    _note_reversals(raw, kept, options, notes)
    treated = (cohort < never) & (weight > 0) & ~is_outside
    return Selection(keep, flow, _alerts(treated, keep, copies, dropped, advices), in_static)


def stays_in_static(reason: str, has_dummy: bool, options: Options) -> bool:
    """A regression on the treatment needs no date, as long as it knows each row's treatment."""
    if options.window:  # Without a date, a row may lie outside it.
        return False
    return reason == "always treated" or (reason == "cohort unknown" and has_dummy)


def outside_the_window(raw: RawPanel, observed: Observed) -> Array:
    """The units that have rows, but none in their window and none carried into it."""
    rows = raw.grid.rows
    if raw.grid.is_read.all():
        return np.zeros(rows.n_units, dtype=bool)
    has_begun = rows.period >= rows.repeat(np.broadcast_to(observed.start, rows.n_units))
    n_inside = rows.count(raw.grid.is_read & has_begun)
    return np.asarray((rows.lengths > 0) & (n_inside == 0) & (observed.rows.lengths == 0))


def count_arms(is_control: Array, copies: Array) -> tuple[int, int]:
    controls = int(copies[is_control].sum())
    return int(copies.sum()) - controls, controls


def _reasons(
    raw: RawPanel, observed: Observed, weight: Array, options: Options
) -> list[tuple[str, Array, str]]:
    """Each reason to drop a unit, with whom it holds for and the advice."""
    cohort, never = raw.timing.cohort, len(raw.grid.timeline)
    early = (cohort != UNKNOWN) & (cohort != never) & (cohort <= options.anticipation)
    no_past = "They have no untreated period"
    if options.anticipation:
        no_past += f" before {count(options.anticipation, 'period')} of anticipation"
    if raw.timing.dummy is None and options.start is None:
        no_past += f", as the periods start in {show(raw.grid.timeline.labels[0])}"
        no_past += ". If their date is a code for never, such as -99, name it in never_treated="
    if options.missing == "available":
        incomplete, gaps = observed.rows.lengths == 0, "None of their rows is complete."
    else:
        incomplete = observed.rows.lengths < observed.stop - observed.start
        if options.window:
            incomplete |= observed.rows.lengths == 0
        gaps = "Pass missing='available' to use the periods that they have."
        if options.absorbing:
            gaps = f"Those who had the event early are complete, so this biases the shares. {gaps}"
    undated = "Their date or group is missing."
    if raw.timing.dummy is not None:
        undated = (
            "They are already treated when first seen, or the switch falls in a gap. If you "
            "know their dates, write the treatment as cohort(first_treat)."
        )
    late = _is_late(raw)
    if options.control_group == "not_yet_treated":
        late &= observed.stop == 0
    return [
        ("zero weight", weight == 0, "They have no positive weight in a base period."),
        ("always treated", early, f"{no_past}."),
        (
            "anticipating",
            late,
            "Their cohort is dated after the last period, but so soon that they anticipate inside "
            "the panel. control_group='not_yet_treated' uses them as controls until then. If the "
            "date is a code for never, name it in never_treated=.",
        ),
        (
            "never treated",
            (cohort == never) & (options.control_group == "later_treated"),
            "control_group='later_treated' does not use them.",
        ),
        ("incomplete", incomplete, gaps),
        (
            "cohort unknown",
            cohort == UNKNOWN,
            undated,
        ),
    ]


def _is_late(raw: RawPanel) -> Array:
    """Whether each unit is treated after the panel, but anticipates inside it."""
    if raw.timing.anticipates is None:
        return np.zeros(raw.grid.rows.n_units, dtype=bool)
    return raw.timing.anticipates < len(raw.grid.timeline)


def _what_is_lacking(raw: RawPanel, observed: Observed, lost: Array, copies: Array) -> str:
    """Name each column for want of which units are incomplete, and count them."""
    rows = raw.grid.rows
    start = np.broadcast_to(observed.start, rows.n_units)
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
        f"{cause} ({count(int(copies[lacks].sum()), 'unit')})"
        for cause, lacks in units.items()
        if lacks.any()
    ]
    return f"In some period they lack {' or '.join(causes)}."


def _first_gap(raw: RawPanel, observed: Observed, unit: int) -> object:
    rows = observed.rows
    seen = rows.period[rows.starts[unit] : rows.starts[unit + 1]]
    start = np.broadcast_to(observed.start, rows.n_units)[unit]
    return raw.grid.timeline.labels[np.setdiff1d(np.arange(start, rows.n_periods), seen)[0]]


def _alerts(
    treated: Array, keep: Array, copies: Array, dropped: dict[str, int], advices: dict[str, str]
) -> list[str]:
    """Say if most units, or most treated ones, are lost for a reason that the user did not give."""
    unasked = {why: n for why, n in dropped.items() if why not in ("zero weight", "never treated")}
    if not unasked:
        return []
    reason, n_kept = max(unasked, key=unasked.__getitem__), int(copies[keep].sum())
    for noun, kept, total in (
        ("units", n_kept, n_kept + sum(unasked.values())),
        ("treated units", int(copies[keep & treated].sum()), int(copies[treated].sum())),
    ):
        if kept < total / 2:
            return [
                f"Most {noun} were dropped: these results rest on {kept:,} of {total:,}. "
                f"{unasked[reason]:,} were dropped as {reason}. {advices[reason]}"
            ]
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
            "Pass control_group='never_treated'."
        )
    elif len(groups) == 1:
        problem = (
            f"There are no control units: all {units} are first treated in the same period. Add "
            "units that are treated later or never."
        )
    elif options.controls == "never_treated" and never not in groups:
        problem = (
            f"There are no never-treated control units among the {units}. Pass "
            "control_group='not_yet_treated' to compare each cohort with the later ones."
        )
    else:
        return
    raise TransitionDiDError(" ".join([problem, *drops]))


def _note_late_cohorts(raw: RawPanel, kept: Array, notes: Notes) -> None:
    """``kept`` is the number of each unit's copies in the sample, here and below."""
    if (late := kept * _is_late(raw)).any():
        notes.warn(
            f"The cohort of {count(int(late.sum()), 'unit')} is dated just after the last period, "
            f"first {raw.grid.unit(int(np.argmax(late > 0)))}. They are counted with the never "
            "treated, but are controls only until they anticipate.",
            topic="lesser",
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
    if gone.any():
        harm = ""
        if anticipation:
            harm = ", which biases the estimates if some are already anticipating"
        if (observed.rows.lengths > rows.lengths)[gone].any():
            harm += ", even in the periods that absorbing= fills"
        notes.warn(
            f"{count(int(kept[gone].sum()), 'unit')} left the panel untreated before the last "
            f"cohort starts, first {raw.grid.unit(int(np.argmax(gone)))}. They count as never "
            f"treated while observed{harm}. If you know their group, write the treatment as "
            "cohort(first_treat).",
            topic="leavers",
        )


def _note_reversals(raw: RawPanel, kept: Array, options: Options, notes: Notes) -> None:
    if raw.timing.reversal is None or options.reversal != "censor":
        return
    if (ended := (kept > 0) & (raw.timing.reversal < len(raw.grid.timeline))).any():
        notes.warn(
            f"reversal='censor' ends {count(int(kept[ended].sum()), 'unit')} where the treatment "
            f"switches off, first {raw.grid.unit(int(np.argmax(ended)))}. This selects: the later "
            "effects compare those who stayed treated with all controls, and are biased if staying "
            "depends on the outcome. Compare with reversal='first_switch'.",
            topic="censored",
        )


def select_contrasts(
    paths: Paths, options: Options, periods: Sequence[object], notes: Notes
) -> list[Contrast]:
    """The contrasts that have controls."""
    _check_size(paths)
    contrasts = list_contrasts(paths, options.controls, options.anticipation, options.window)
    estimable = {c.cohort for c in contrasts if c.is_post and c.controls}
    if not estimable:
        raise TransitionDiDError(
            "No treated period has control units: the later cohorts already anticipate their "
            f"treatment. Lower anticipation (now {options.anticipation}) or add untreated units."
        )
    lost = [c for c in contrasts if c.is_post and not c.controls]
    if lost and not options.is_regression:  # Imputation counts the rows that it leaves out.
        unused = list({c.cohort for c in lost} - estimable)
        n_unused = int(paths.units[np.isin(paths.cohort, unused)].sum())
        only_controls = (
            f" The {count(n_unused, 'treated unit')} of the last cohorts can serve only as "
            "controls, and are not counted as used."
        )
        notes.warn(
            f"No control units are left for {count(len(lost), 'treated cohort-period')}, first "
            f"cohort {show(periods[lost[0].cohort])} in {show(periods[lost[0].period])}. These "
            f"are left out of every average.{only_controls if unused else ''}",
            SupportWarning,
            topic="left out",
        )
    return [c for c in contrasts if c.controls and c.cohort in estimable]


def _check_size(paths: Paths) -> None:
    n_cohorts, n_cells = len(paths.at_base), len(paths) * paths.n_periods
    if n_cells > MAX_PANEL_CELLS:
        raise TransitionDiDError(
            f"{len(paths):,} distinct paths by {paths.n_periods:,} periods exceed the limit of "
            f"{MAX_PANEL_CELLS:,}. Use coarser periods."
        )
    if max(len(paths.rows), n_cohorts * paths.n_periods) * n_cohorts > MAX_COMPARISONS:
        raise TransitionDiDError(
            f"The {len(paths.rows):,} rows of the distinct paths by {count(n_cohorts, 'cohort')} "
            f"exceed the limit of {MAX_COMPARISONS:,}. Use fewer or coarser periods, or group the "
            "cohorts."
        )
