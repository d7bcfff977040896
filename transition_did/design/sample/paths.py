"""The distinct paths of a panel or of cross-sections as arrays, and a contrast between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from transition_did.common.arrays import Array
from transition_did.design.sample.regressors import Regressors
from transition_did.design.sample.rows import Rows
from transition_did.exceptions import TransitionDiDError


class Contrast(NamedTuple):
    """One cohort in one period, compared with the ``controls`` cohorts from a ``base`` period."""

    cohort: int
    period: int
    base: int
    controls: tuple[int, ...]
    first: int = 0  # the earliest period that it may read

    @property
    def n_before(self) -> int:
        """How many periods it has up to the base."""
        return self.base + 1 - self.first

    @property
    def whoever_controls(self) -> Contrast:
        """The same cohort and period. Imputation has other controls than the other models."""
        return self._replace(controls=())

    @property
    def is_post(self) -> bool:
        return self.period >= self.cohort

    @property
    def is_dated(self) -> bool:
        """False for the spells whose start is not seen, which have no event time."""
        return self.cohort > 0


class AtBase(NamedTuple):
    """What is read in one cohort's base period, by path. None where it plays no part."""

    columns: Array | None = None  # (paths, columns): the covariates to be balanced
    weight: Array | None = None  # the weight then, over the path's own
    cell_shift: Array | None = None  # what the ``baseline()`` covariates add to the path's cell
    absent: Array | None = None  # has no weight or lacks a covariate then, and so is not compared

    def take(self, index: Array) -> AtBase:
        return AtBase(*(None if part is None else part.take(index, axis=0) for part in self))


@dataclass(frozen=True)
class Paths:
    """A panel's units. Those that no estimator can tell apart are one path.

    `Sections` answers the same questions for repeated cross-sections.
    """

    rows: Rows  # the periods in which each path is observed
    states: Array  # (rows,): the category
    cells: Array  # (paths,); or (rows,) if ``cells_vary``
    cells_vary: bool
    cohort: Array  # (paths,): position of the first treated period; n_periods if never treated
    subgroup: Array  # (paths,)
    weights: Array  # (paths,): sampling weights, scaled to sum to the number of units
    units: Array  # (paths,): number of units
    at_base: Mapping[int, AtBase]  # by cohort
    n_categories: int
    is_eligible: Array  # (paths,): whether the treatment concerns the path, as it does by default
    eligible_by: str = ""  # the column that says so, in triple differences
    regressors: Regressors | None = None  # by row; each unit is then a path of its own
    is_censored: bool = False  # whether a unit's rows end when its treatment does

    is_panel: ClassVar[bool] = True
    noun: ClassVar[str] = "unit"
    kind: ClassVar[str] = ""  # for a table, which need not say that a panel is one
    # The remedy if nobody is seen in both periods of a contrast.
    without_overlap: ClassVar[str] = (
        "Choose a shorter window=, or for a rotating panel pass panel=False."
    )

    def __len__(self) -> int:
        return len(self.cohort)

    @property
    def n_periods(self) -> int:
        return self.rows.n_periods

    @cached_property
    def outcomes(self) -> Array:
        """(paths, periods): the category, or -1 where unobserved."""
        return self.rows.dense(self.states)

    @cached_property
    def cohorts(self) -> list[int]:
        """The dated starts that some path has. A subgroup may lack some of its design's."""
        starts = np.flatnonzero(np.bincount(self.cohort)[: self.n_periods]).tolist()
        return [start for start in starts if start > 0]

    @property
    def is_treated(self) -> Array:
        """(paths,): whether the path is eligible, and belongs to a cohort."""
        return np.asarray(self.is_eligible & (self.cohort < self.n_periods))

    @property
    def has_spells(self) -> bool:
        return self.regressors is not None and self.regressors.spell is not None

    @cached_property
    def last_period(self) -> Array:
        """(paths,): that of the unit's last row."""
        return self.rows.highest(self.rows.period)

    @property
    def eligibility(self) -> str:
        """For a table; empty if all are eligible."""
        return f"{self.eligible_by} are eligible" if self.eligible_by else ""

    @property
    def samples_per_arm(self) -> int:
        """How many separate samples make up one arm of a contrast."""
        return 2 if self.eligible_by else 1

    @property
    def labels(self) -> list[Array]:
        """What tells paths apart, beside their cohort, outcomes and covariates."""
        return [self.subgroup, self.is_eligible]

    def outcome_in(self, period: int) -> Array:
        """(paths,): the category, or -1 where unobserved."""
        return self.outcomes[:, period]

    def is_seen(self, path: Array, period: Array | int) -> Array:
        return np.asarray(self.outcomes[path, period] >= 0)

    def arms_seen_twice(self, contrast: Contrast) -> tuple[bool, bool]:
        """Whether some control, and some treated unit, is seen in both of a contrast's periods."""
        cohorts = self.cohort[(self.outcomes[:, [contrast.base, contrast.period]] >= 0).all(axis=1)]
        return bool(np.isin(cohorts, contrast.controls).any()), contrast.cohort in cohorts

    def cohort_members(self, used: Array) -> Array:
        """(paths,): the treated who count in their cohort's size, given those in some effect."""
        return used

    def groups(self, names: Mapping[int, str]) -> dict[str, Array]:
        """A mask of paths for each name. ``names`` has one for each cohort."""
        masks = {
            name: np.isin(self.cohort, [g for g in names if names[g] == name])
            for name in dict.fromkeys(names.values())
        }
        if not self.eligible_by:
            return masks
        sides = {"eligible": self.is_eligible, "ineligible": ~self.is_eligible}
        return {f"{name}, {side}": masks[name] & sides[side] for name in masks for side in sides}

    def require_panel(self, what: str, remedy: str) -> None:
        if not self.is_panel:
            raise TransitionDiDError(
                f"{what} follows each unit from one period to the next, which repeated "
                f"cross-sections cannot. {remedy}"
            )

    def require_all_eligible(self, what: str, remedy: str) -> None:
        if self.eligible_by:
            raise TransitionDiDError(
                f"{what} has no triple differences. {remedy} Or keep only the eligible, and drop "
                "eligible=."
            )

    def require_plain_panel(self, what: str, remedy: str) -> None:
        """Refuse ``what`` unless there are just two groups of units, followed over time."""
        if self.samples_per_arm > 1:
            design = self.kind or "triple differences"
            raise TransitionDiDError(
                f"{what} needs two groups of units that are followed over time, so {design} have "
                f"none. {remedy}"
            )

    @cached_property
    def _cells_by_period(self) -> Array:
        return self.rows.dense(self.cells)

    def cells_in(self, period: int) -> Array:
        return self._cells_by_period[:, period] if self.cells_vary else self.cells

    def cell_for(self, contrast: Contrast) -> Array:
        cells = self.cells_in(contrast.period)
        shift = self.at_base[contrast.cohort].cell_shift
        return cells if shift is None else cells + shift

    @property
    def cell_by_row(self) -> Array:
        return self.cells if self.cells_vary else self.rows.repeat(self.cells)

    @property
    def balances_covariates(self) -> bool:
        return any(base.columns is not None for base in self.at_base.values())

    def take(self, index: Array) -> Self:
        columns = {"states": self.states}
        if self.cells_vary:
            columns["cells"] = self.cells
        if self.regressors is not None:
            columns["row"] = np.arange(len(self.rows))
        rows, taken = self.rows.take(index, *columns.values())
        by_row = dict(zip(columns, taken, strict=True))
        distinct = {id(base): base for base in self.at_base.values()}
        shared = {key: base.take(index) for key, base in distinct.items()}
        return replace(
            self,
            rows=rows,
            states=by_row["states"],
            cells=by_row["cells"] if self.cells_vary else self.cells[index],
            regressors=self.regressors and self.regressors.take(by_row["row"]),
            cohort=self.cohort[index],
            subgroup=self.subgroup[index],
            weights=self.weights[index],
            units=self.units[index],
            is_eligible=self.is_eligible[index],
            at_base={cohort: shared[id(base)] for cohort, base in self.at_base.items()},
        )

    def keep_rows(self, mask: Array) -> Paths:
        cells = self.cells[mask] if self.cells_vary else self.cells
        return replace(self, rows=self.rows.select(mask), states=self.states[mask], cells=cells)


@dataclass(frozen=True, kw_only=True)
class Sections(Paths):
    """Repeated cross-sections or counts: every path has one row."""

    group: Array  # (paths,): the state or other group that has the treatment date
    has_places: bool = False  # whether the groups are places, each with many people in a period

    is_panel = False
    noun = "observation"
    kind = "repeated cross-sections"
    without_overlap = (
        "If they miss the base period, anticipation=1 moves it back. If each round surveys new "
        "places, name only the time after '|'."
    )

    @property
    def samples_per_arm(self) -> int:
        return 2 * super().samples_per_arm  # the base period's, and the contrast's own

    @property
    def labels(self) -> list[Array]:
        return [*super().labels, self.group]

    def outcome_in(self, period: int) -> Array:
        """The outcome of each path's one row, whenever that is."""
        return self.states

    def is_seen(self, path: Array, period: Array | int) -> Array:
        return np.asarray(self.rows.period.take(path) == period)

    def cohort_members(self, used: Array) -> Array:
        """A cohort counts with its rows in all periods, as in R's did, if their place is used."""
        if not self.has_places:
            return self.is_treated
        is_used = np.bincount(self.group, used) > 0
        return np.asarray(self.is_treated & is_used[self.group])

    @cached_property
    def last_period(self) -> Array:  # type: ignore[override]
        """That of the place's last row."""
        last = np.zeros(self.group.max() + 1, dtype=int)
        np.maximum.at(last, self.group, self.rows.period)
        return np.asarray(last[self.group])

    @cached_property
    def _place(self) -> Array:
        """(paths,): the group; in triple differences, its eligible or its ineligible."""
        return np.asarray(2 * self.group + self.is_eligible)

    @cached_property
    def _rounds(self) -> Array:
        """(places, periods): whether the place has a row."""
        is_seen = np.zeros((int(self._place.max()) + 1, self.n_periods), dtype=bool)
        is_seen[self._place, self.rows.period] = True
        return is_seen

    @cached_property
    def _of_period(self) -> list[Array]:
        order = np.argsort(self.rows.period, kind="stable").astype(np.int32)
        return np.split(order, np.cumsum(np.bincount(self.rows.period, minlength=self.n_periods)))

    def _both_samples(self, contrast: Contrast) -> tuple[Array, Array]:
        """The arms' paths in the contrast's two periods, and whether their place is in both."""
        is_in_an_arm = np.zeros(self.n_periods + 1, dtype=bool)
        is_in_an_arm[[contrast.cohort, *contrast.controls]] = True
        periods = sorted({contrast.base, contrast.period})
        path = np.sort(np.concatenate([self._of_period[t] for t in periods]), kind="stable")
        path = path[is_in_an_arm.take(self.cohort.take(path))]
        if not self.has_places:
            return path, np.ones(len(path), dtype=bool)
        return path, np.take(self._rounds[:, periods].all(axis=1), self._place.take(path))

    def places_left_out(self, contrast: Contrast) -> Array:
        """The groups that are seen in only one of the contrast's two periods."""
        if not self.has_places or self._rounds[self._rounds.any(axis=1)].all():
            return np.zeros(0, dtype=int)
        path, is_in_both = self._both_samples(contrast)
        return np.unique(self.group[path[~is_in_both]])

    def rows_of(self, contrast: Contrast) -> Array:
        """The paths of both arms in the base period and in the contrast's own, from the places
        that are seen in both. Otherwise a change of places would pass for an effect.
        """
        path, is_in_both = self._both_samples(contrast)
        return np.asarray(path[is_in_both])

    def arms_seen_twice(self, contrast: Contrast) -> tuple[bool, bool]:
        is_treated = self.cohort[self.rows_of(contrast)] == contrast.cohort
        return bool((~is_treated).any()), bool(is_treated.any())

    def take(self, index: Array) -> Self:
        return replace(super().take(index), group=self.group[index])
