"""Waves that differ: an outcome that is empty, constant or recoded, and weights that jump."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import listing, show
from transition_did.common.notes import Notes
from transition_did.design.options import Options
from transition_did.design.reading.grid import Grid
from transition_did.design.reading.reader import RawPanel, Stages
from transition_did.design.reading.timing import bases_of
from transition_did.design.time.calendar import as_number

_MOST_CATEGORIES = 30  # More are a quantity, whose single values come and go.
_BY_CHANCE = 1e-6  # that a wave has nobody of a category that its neighbour has
_SMALLEST_SHARE = 0.02  # of a category whose loss is worth a warning
_SMALLEST_START = 0.2  # of one that only the first waves lack, as the events of a duration do
_ABRUPT_START = 4  # times the change in the category's share over the next two waves
_ABRUPT_END = 2  # times its fall in the step before
_MOST_RECODINGS = 2
_MOST_NAMED = 3
_WEIGHT_JUMP = 1.5
_COUNT_JUMP = 30  # A sample may well double.
_ERRORS = 5  # standard errors of the change in the mean weight


class _Break(NamedTuple):
    """A category that one wave has and the next, or the previous, lacks."""

    category: int
    present: int  # waves
    absent: int
    n_absent: int  # waves in a row

    @property
    def later(self) -> int:
        return max(self.present, self.absent)

    @property
    def ends(self) -> bool:
        return self.absent > self.present


def check_waves(raw: RawPanel, periods: range, options: Options, notes: Notes) -> None:
    """``periods`` are those of the design's window."""
    _check_outcome(raw, options, notes)
    if raw.weight is not None:
        bases = bases_of(raw.timing.cohort, raw.grid.rows.n_periods, options.anticipation)
        read_in = np.array(list(bases.values() if options.panel else periods), dtype=int)
        _check_weights(raw.weight, raw.grid, read_in, options, notes)


def _check_outcome(raw: RawPanel, options: Options, notes: Notes) -> None:
    """The column behind the outcome is watched, unless it is a quantity."""
    grid, outcome, source = raw.grid, raw.stages[0], raw.stages[-1]
    cohort = grid.rows.repeat(raw.timing.cohort.astype(np.int16))
    copies = raw.weight if options.weight_type == "frequency" else None
    _note_empty_waves(source, grid, notes)
    if len(source.names) > _MOST_CATEGORIES:
        source = outcome
    if len(source.names) > _MOST_CATEGORIES:
        return
    waves = _Waves(source, outcome, grid, cohort, copies)
    if not (faults := waves.faults()):
        return
    said = " ".join(list(faults)[:_MOST_NAMED])
    remedy = (
        "A change in the question or its coding passes for an effect. If it is one, give all "
        "waves the same values, or remove those rows."
    )
    # Many samples are chosen on their first state, as when all start out jobless.
    has_base_there = (cohort == waves.first_period + 1 + options.anticipation).any()
    may_be_chosen = all(faults.values()) and not has_base_there and not options.is_regression
    if may_be_chosen and waves.column not in notes.as_is:
        remedy = "Unless the sample was chosen that way, remove those rows."
        notes.warn(said, remedy=remedy, cause="a first wave that differs")
    else:
        notes.refuse(waves.column, said, remedy)


def _note_empty_waves(column: Stages, grid: Grid, notes: Notes) -> None:
    if column.codes.min() >= 0:
        return
    has_rows = _by_wave(grid, np.broadcast_to(grid.is_read, len(grid.rows))) > 0
    has_values = _by_wave(grid, grid.where_read(column.codes) >= 0) > 0
    if (is_empty := has_rows & ~has_values).any():
        waves = [grid.timeline.labels[t] for t in np.flatnonzero(is_empty)]
        notes.warn(
            f"{show(column.column)} is missing in every row of {listing(waves)}, so nothing can "
            "be compared there.",
            remedy="If the question was not asked then, remove those rows.",
            cause="a wave without the outcome",
        )


def _by_wave(grid: Grid, values: Array) -> Array:
    return np.bincount(grid.rows.period, values, grid.rows.n_periods)


class _Waves:
    """The table of a column by wave and category, without the waves that are empty."""

    def __init__(
        self, column: Stages, outcome: Stages, grid: Grid, cohort: Array, copies: Array | None
    ) -> None:
        self._column, self._outcome, self._grid, self._cohort = column, outcome, grid, cohort
        self.column = column.column
        self._codes = grid.where_read(column.codes)
        width = 1 + len(column.names)  # The first is for rows that lack it.
        cell = grid.rows.period.astype(np.int32) * width + 1 + self._codes
        table = np.bincount(cell, copies, grid.rows.n_periods * width).reshape(-1, width)[:, 1:]
        self._periods = np.flatnonzero(table.any(axis=1))
        self._table = table[self._periods]
        self._shares = self._table / self._table.sum(axis=1, keepdims=True)

    @property
    def first_period(self) -> int:
        return int(self._periods[0])

    def faults(self) -> dict[str, bool]:
        """Each in words, and whether it is only that the first wave lacks a category."""
        if self._counts_up():
            return {}
        breaks = [found for k in range(self._table.shape[1]) for found in self._breaks(k)]
        ended = {found.later for found in breaks if found.ends}
        swaps = ended & {found.later for found in breaks if not found.ends}
        faults: dict[str, bool] = {}
        for wave in sorted({found.later for found in breaks}):
            here = [found for found in breaks if found.later == wave]
            if wave not in swaps:
                losses = [found for found in here if self._is_a_loss(found, breaks)]
                faults |= {self._loss(found): found.absent == 0 for found in losses}
            elif recoding := self._recoding(here):
                faults[recoding] = False
        return faults

    def _counts_up(self) -> bool:
        """Whether, as with age, wave after wave ends one category and begins another."""
        occurs = self._table[:, self._table.any(axis=0)] > 0
        if not occurs.size:
            return False
        begins, stops = occurs.argmax(axis=0), len(occurs) - occurs[::-1].argmax(axis=0)
        return len(np.intersect1d(begins, stops)) > _MOST_RECODINGS

    def _breaks(self, category: int) -> list[_Break]:
        shares, sizes = self._shares[:, category], self._table.sum(axis=1)
        breaks = []
        for wave in np.flatnonzero(np.diff(shares > 0)).tolist():
            present, absent = (wave, wave + 1) if shares[wave] > 0 else (wave + 1, wave)
            n_both, n_in_category = sizes[present] + sizes[absent], self._table[present, category]
            chance = stats.hypergeom.pmf(0, n_both, n_in_category, sizes[absent])
            if shares[present] < _SMALLEST_SHARE or chance > _BY_CHANCE:
                continue
            onwards = shares[absent:] if absent > present else shares[absent::-1]
            n_absent = int(np.argmax(np.append(onwards, 1) > 0))
            breaks.append(_Break(category, present, absent, n_absent))
        return breaks

    def _is_a_loss(self, found: _Break, breaks: list[_Break]) -> bool:
        """Whether neither a duration nor the treatment explains the waves that lack a category."""
        if self._ends_the_rows(found.category):
            return False
        first, last = self._absence(found)
        is_at_start, is_at_end = first == 0, last == len(self._periods) - 1
        if not is_at_start and not is_at_end:
            sides = [other for other in breaks if other.category == found.category]
            n_sides = sum(self._absence(other) == (first, last) for other in sides)
            return n_sides == 2 and self._occurs_untreated(found.category)
        shares, wave = self._shares[:, found.category], found.present
        if is_at_end:
            fall = shares[max(wave - 1, 0)] - shares[wave]
            return shares[wave] > _ABRUPT_END * fall and self._is_lost_by_controls(found)
        following = shares[wave : wave + 3]
        return (
            len(following) > 1
            and shares[wave] > max(_SMALLEST_START, _ABRUPT_START * np.ptp(following))
            and self._occurs_untreated(found.category)
            and self._is_ever_left(found.category)
        )

    def _absence(self, found: _Break) -> tuple[int, int]:
        """The first and last of the waves in a row that lack the category."""
        if found.ends:
            return found.absent, found.absent + found.n_absent - 1
        return found.absent - found.n_absent + 1, found.absent

    def _occurs_untreated(self, category: int) -> bool:
        is_untreated = self._grid.rows.period < self._cohort
        return bool((is_untreated & (self._codes == category)).any())

    def _is_lost_by_controls(self, found: _Break) -> bool:
        """A treatment may end a category, but not among those who are yet to be treated."""
        is_control = self._cohort > self._periods[found.absent]
        return bool((is_control & (self._codes == found.category)).any())

    def _is_ever_left(self, category: int) -> bool:
        """Cross-sections cannot tell."""
        rows, codes = self._grid.rows, self._codes
        if rows.lengths.max() == 1:
            return True
        has_entered = rows.period > rows.repeat(rows.first_period(codes == category))
        return bool((has_entered & (codes >= 0) & (codes != category)).any())

    def _ends_the_rows(self, category: int) -> bool:
        """As death does. Its rows then count a wave's events, and a wave may well have none."""
        rows, codes = self._grid.rows, self._codes
        is_last = rows.period == rows.repeat(rows.last_period(codes >= 0))
        return bool(rows.lengths.max() > 1 and is_last[codes == category].all())

    def _label(self, wave: int) -> str:
        return show(self._grid.timeline.labels[self._periods[wave]])

    def _names(self, categories: list[int]) -> str:
        return listing([self._column.names[k] for k in categories])

    def _recoding(self, breaks: list[_Break]) -> str:
        """Empty if the formula allows for it."""
        old = [found.category for found in breaks if found.ends]
        new = [found.category for found in breaks if not found.ends]
        if self._is_bridged(old, new):
            return ""
        wave = breaks[0].later
        return (
            f"{show(self._column.column)} has {self._names(old)} in {self._label(wave - 1)} but "
            f"not in {self._label(wave)}, and {self._names(new)} the other way round."
        )

    def _is_bridged(self, old: list[int], new: list[int]) -> bool:
        """Whether the old and the new categories give the same outcomes.

        Numbers must also be named, since a shift from 0/1 to 1/2 changes what 1 means.
        """
        before, after = self._outcomes_of(old), self._outcomes_of(new)
        are_numbers = all(as_number(self._column.names[k]) is not None for k in old + new)
        return before == after and not (are_numbers and before == {"0"})

    def _outcomes_of(self, categories: list[int]) -> set[str]:
        codes = np.unique(self._outcome.codes[np.isin(self._codes, categories)])
        return {self._outcome.names[code] for code in codes if code >= 0}

    def _loss(self, found: _Break) -> str:
        first, last = self._absence(found)
        waves = self._label(first)
        if last > first:
            waves += f" to {self._label(last)}"
        name = show(self._column.column)
        left = np.flatnonzero(self._table[first : last + 1].any(0))
        fault = f"{name} is never {self._names([found.category])} in {waves}"
        if len(left) == 1:
            fault = f"{name} is {self._names(left.tolist())} for everyone in {waves}"
        return f"{fault}, unlike in the periods around."


def _check_weights(
    weight: Array, grid: Grid, read_in: Array, options: Options, notes: Notes
) -> None:
    """``weight`` is by row, and ``read_in`` are the periods whose weights the effects use."""
    weight = np.where(grid.is_read, weight, 0)
    n_weighted, total = _by_wave(grid, weight > 0), _by_wave(grid, weight)
    name, labels = show(options.weights), grid.timeline.labels
    if len(unweighted := read_in[total[read_in] == 0]) and total.any():
        notes.refuse(
            options.weights,
            f"The weight {name} is zero or missing in every row of "
            f"{listing([labels[t] for t in unweighted])}, where the effects read it.",
            "Give those rows their weights: if it is longitudinal, copy each unit's to all of its "
            "rows.",
        )

    waves = np.flatnonzero(total)
    if len(waves) < 2 or len(read_in) < 2:
        return
    if options.weight_type == "frequency":
        if options.panel:
            return
        what, steps = "sum", np.diff(np.log(total[waves]))
        is_jump = np.abs(steps) > np.log(_COUNT_JUMP)
    else:
        mean = ratio(total, n_weighted)[waves]
        spread = ratio(_by_wave(grid, weight**2), n_weighted)[waves] / mean**2 - 1
        what, steps = "mean", np.diff(np.log(mean))
        is_jump = _jumps(steps, np.diff(np.log(total[waves])), spread / n_weighted[waves])
    is_jump &= (waves[:-1] >= read_in.min()) & (waves[1:] <= read_in.max())
    if is_jump.any():
        at = int(np.argmax(is_jump))
        notes.warn(
            f"The {what} of the weight {name} in {show(labels[waves[at + 1]])} is "
            f"{np.exp(steps[at]):.4g} times that in {show(labels[waves[at]])}, and a wave's scale "
            "decides how much it counts where waves are pooled.",
            remedy="If the scale changed, put all waves on one.",
            cause="weights that change their scale",
        )


def _jumps(mean_steps: Array, total_steps: Array, variances: Array) -> Array:
    """Which steps of the log weights are a change of scale. ``variances`` are of the log means.

    A sample that shrinks or is refreshed moves the mean alone, or the total alone. A population
    that grows moves both, but in every step.
    """
    noise = _ERRORS * np.sqrt(np.maximum(variances[1:] + variances[:-1], 0))
    usual = np.median(mean_steps) if len(mean_steps) > 2 else 0
    sizes = np.abs([mean_steps, total_steps, mean_steps - usual])
    is_large = (sizes > np.log(_WEIGHT_JUMP)).all(axis=0) & (np.abs(mean_steps) > noise)
    return np.asarray(is_large & (mean_steps * total_steps > 0))
