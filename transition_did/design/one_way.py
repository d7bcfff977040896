"""Whether an outcome happens once, and whether the treated had to survive to be treated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transition_did.design.paths import Contrast, Paths

_UNLIKELY = 5  # events that were to be expected, and of which none is seen
_STRAY = 0.01  # returns for each event, up to which they may be errors


class Moves(NamedTuple):
    """Into and out of one category, in a panel."""

    event: int = 0  # the category that is left least often
    is_binary: bool = False  # whether there is only one other
    n_events: int = 0  # units that enter it
    n_returns: int = 0  # units that leave it
    n_chances: int = 0  # rows that follow one in it
    n_treated_before: int = 0  # treated units that enter it up to their base period
    expected_before: float = 0.0  # as many as would at the controls' rate
    spared: tuple[int, ...] = ()  # the cohorts in which none does, though many would

    @property
    def is_never_left(self) -> bool:
        """With so few chances to leave it, that nobody did would say nothing."""
        return self.n_events > 0 and self.n_returns == 0 and self.n_chances >= 4 * _UNLIKELY

    @property
    def happens_once(self) -> bool:
        return self.is_binary and self.is_never_left

    @property
    def nearly_happens_once(self) -> bool:
        return self.is_binary and 0 < self.n_returns <= _STRAY * self.n_events

    @property
    def treated_had_to_survive(self) -> bool:
        return (
            self.is_never_left and not self.n_treated_before and self.expected_before >= _UNLIKELY
        )


def moves_of(paths: Paths, contrasts: tuple[Contrast, ...]) -> Moves:
    rows, before, after = paths.rows, paths.states[:-1], paths.states[1:]
    follows = np.ones(len(rows) + 1, dtype=bool)
    follows[rows.starts] = False
    follows = follows[1:-1]
    moving = np.flatnonzero(follows & (before != after))
    mover = np.searchsorted(rows.starts, moving, side="right") - 1
    exits, arrivals = (
        np.bincount(side[moving], paths.units[mover], paths.n_categories)
        for side in (before, after)
    )
    event = max(range(len(exits)), key=lambda k: (-exits[k], arrivals[k], k))
    if paths.n_categories > 2 and exits[event]:
        return Moves()

    path = rows.repeat(np.arange(len(paths)))[1:]
    units = paths.units[path] * follows
    at_risk = units * (before != event)
    entries = at_risk * (after == event)

    first, base = np.zeros((2, paths.n_periods + 1), dtype=int)
    for contrast in contrasts:
        first[contrast.cohort], base[contrast.cohort] = contrast.first, contrast.base
    cohort, period = paths.cohort[path], rows.period[1:]
    is_before = (period > first[cohort]) & (period <= base[cohort])
    is_control = ~is_before & (period < cohort) & (period <= base.max())
    rate = entries @ is_control / max(at_risk @ is_control, 1)
    seen = np.bincount(cohort, entries * is_before)
    expected = rate * np.bincount(cohort, at_risk * is_before)
    is_spared = (seen == 0) & (expected >= 2 * _UNLIKELY)  # Each cohort is a chance to err.
    return Moves(
        event=event,
        is_binary=paths.n_categories == 2,
        n_events=int(entries.sum()),
        n_returns=int(paths.units[np.unique(mover[before[moving] == event])].sum()),
        n_chances=int(units @ (before == event)),
        n_treated_before=int(seen.sum()),
        expected_before=float(expected.sum()),
        spared=tuple(np.flatnonzero(is_spared).tolist()),
    )
