"""Whether an outcome happens once, and whether the treated had to survive to be treated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transition_did.design.paths import Contrast, Paths

_UNLIKELY = 5  # events that were to be expected, and of which none is seen


class Moves(NamedTuple):
    """Of an outcome with two categories, in a panel."""

    event: int  # the category that is left less often
    n_events: int  # units that enter it
    n_returns: int  # units that leave it
    n_chances: int  # rows that follow one in it
    n_treated_before: int  # treated units that enter it up to their base period
    expected_before: float  # as many as would at the controls' rate
    spared: tuple[int, ...]  # the cohorts in which none does, though many would

    @property
    def happens_once(self) -> bool:
        """With so few chances to leave it, that nobody did would say nothing."""
        return self.n_events > 0 and self.n_returns == 0 and self.n_chances >= 4 * _UNLIKELY

    @property
    def treated_had_to_survive(self) -> bool:
        return self.happens_once and not self.n_treated_before and self.expected_before >= _UNLIKELY


def moves_of(paths: Paths, contrasts: tuple[Contrast, ...]) -> Moves:
    rows, states = paths.rows, paths.states
    path = rows.repeat(np.arange(len(paths)))[1:]
    follows = path == rows.repeat(np.arange(len(paths)))[:-1]
    units = paths.units[path] * follows
    left = [units * ((states[:-1] == k) & (states[1:] != k)) for k in (0, 1)]
    event = int(left[1].sum() <= left[0].sum())
    entries, at_risk = left[1 - event], units * (states[:-1] != event)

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
        n_events=int(entries.sum()),
        n_returns=int(paths.units[np.unique(path[left[event] > 0])].sum()),
        n_chances=int(units @ (states[:-1] == event)),
        n_treated_before=int(seen.sum()),
        expected_before=float(expected.sum()),
        spared=tuple(np.flatnonzero(is_spared).tolist()),
    )
