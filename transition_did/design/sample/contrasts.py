"""Which cohorts are compared in which periods, and with whom."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from transition_did.common.arrays import distinct_rows
from transition_did.common.checks import Window, count, limits, show
from transition_did.common.limits import MAX_COMPARISONS, MAX_PANEL_CELLS
from transition_did.common.notes import Notes
from transition_did.design.options import ControlGroup, Options
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.exceptions import SupportWarning, TransitionDiDError


def select_contrasts(
    paths: Paths, options: Options, periods: Sequence[object], notes: Notes
) -> list[Contrast]:
    """The contrasts that have controls."""
    _check_size(paths)
    if paths.has_spells:
        return _of_spells(paths, options.anticipation)
    contrasts = list_contrasts(paths, options.control_group, options.anticipation, options.window)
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
        only_controls = f", and {count(n_unused, 'treated unit')} serve only as controls"
        notes.warn(
            f"No control units are left for {count(len(lost), 'treated cohort-period')}, first "
            f"cohort {show(periods[lost[0].cohort])} in {show(periods[lost[0].period])}. These "
            f"are left out of every average{only_controls if unused else ''}.",
            SupportWarning,
            cause="periods without controls",
        )
    return [c for c in contrasts if c.controls and c.cohort in estimable]


def list_contrasts(
    paths: Paths, control_group: ControlGroup, anticipation: int, window: Window = None
) -> list[Contrast]:
    """One contrast for each cohort and period. Those without controls have an empty set."""
    never = paths.n_periods
    groups = np.flatnonzero(np.bincount(paths.cohort)).tolist()
    cohorts = [g for g in groups if g != never]
    always = (never,) if never in groups and control_group != "later_treated" else ()
    earliest, latest = limits(window)
    contrasts = []
    for g in cohorts:
        base = g - 1 - anticipation
        first = int(max(g + earliest, 0))
        last = int(min(g + latest, paths.n_periods - 1))
        for t in range(first, last + 1):
            later: tuple[int, ...] = ()
            if control_group != "never_treated":
                later = tuple(h for h in cohorts if h != g and h - anticipation > max(t, base))
            contrasts.append(Contrast(g, t, base, later + always, first))
    return contrasts


def _of_spells(paths: Paths, anticipation: int) -> list[Contrast]:
    """One for each start of a spell and each period in which some row belongs to it."""
    assert paths.regressors is not None
    assert paths.regressors.spell is not None
    spell, period = paths.regressors.spell, paths.rows.period
    everyone = tuple(np.unique(paths.cohort).tolist())
    pairs = [(int(spell[row]), int(period[row])) for row in distinct_rows([spell, period])[1]]
    if not any(0 < g <= t for g, t in pairs):
        raise TransitionDiDError(
            "No spell of treatment is seen to start, so nothing has an event time. If the event is "
            "a spell's end, give as the treatment a dummy that is 1 once it has ended."
        )
    return [Contrast(g, t, g - 1 - anticipation, everyone) for g, t in pairs if g < paths.n_periods]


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
