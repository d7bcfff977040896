"""Warn of places that miss some rounds of a survey."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows
from transition_did.common.checks import as_term, count, show
from transition_did.common.notes import Notes
from transition_did.design.grid import Grid
from transition_did.design.paths import Contrast, Sections

_MOST_NAMED = 8


def note_places(
    paths: Sections, contrasts: list[Contrast], names: pd.Index, grid: Grid, notes: Notes
) -> None:
    left_out = [paths.places_left_out(contrast) for contrast in contrasts]
    places = np.unique(np.concatenate(left_out))
    if not len(places):
        return
    named = [f"{names.name} {show(names[place])}" for place in places[:_MOST_NAMED]]
    grid.named.update(named)
    more = ", ..." if len(places) > _MOST_NAMED else ""
    notes.warn(
        f"{count(len(places), 'place')} of {len(np.unique(paths.group)):,} miss some periods: "
        f"{', '.join(named)}{more}. A comparison takes only the places seen in both its "
        f"periods, so some are left out of {sum(len(absent) > 0 for absent in left_out):,} of the "
        f"{count(len(contrasts), 'cohort-period')}.",
        topic="places",
    )


def note_clusters(
    cluster: Array, group: Array, name: str, time: str, grid: Grid, notes: Notes
) -> None:
    """Clusters that return in most periods are probably places, which the formula omits."""
    example = distinct_rows([cluster, grid.rows.period])[1]
    n_seen = np.bincount(cluster[example] + 1)[1:]
    n_seen, n_periods = n_seen[n_seen > 0], grid.rows.n_periods
    if not n_periods / 2 < n_seen.mean() < n_periods or np.mean(n_seen > 1) <= 0.5:
        return
    is_known = cluster >= 0
    n_pairs = len(distinct_rows([cluster[is_known], group[is_known]])[1])
    keys = f"{as_term(name)} + {as_term(time)}"
    remedy = f"To compare only the places seen in both periods, write '| {keys}'."
    if n_pairs > len(n_seen):  # A place that holds both arms has no one treatment date.
        remedy = "If they are places, compare a fit on only those that are seen in every period."
    notes.warn(
        f"{count(int((n_seen < n_periods).sum()), 'cluster')} of {len(n_seen):,} miss some "
        f"periods, so a change of places can pass for an effect. {remedy}",
        topic="places",
    )
