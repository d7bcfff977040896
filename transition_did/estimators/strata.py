"""Sort paths by contrast, covariate cell, outcome history, arm and outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, sum_by
from transition_did.common.limits import MAX_TALLY
from transition_did.design.paths import Contrast, Paths
from transition_did.exceptions import TransitionDiDError

CONTROL, TREATED = 0, 1


class Members(NamedTuple):
    """The paths that one contrast reads. Contrasts that read the same share one of these."""

    path: Array
    treated: Array
    stratum: Array  # counted from the contrast's first
    n_strata: int


@dataclass(frozen=True)
class Strata:
    """The (contrast, cell, history) combinations that occur in a sample.

    Triple differences also split them by eligibility. Without a panel, the rows of the base period
    and those of the contrast's own take the place of histories.
    """

    paths: Paths
    contrasts: list[Contrast]
    windows: list[range]  # for each contrast, the periods of its history
    members: list[Members]
    contrast: Array  # (strata,)
    cell: Array  # (strata,)
    last: Array  # (strata,): the history's last state
    example: Array  # (strata,): a path in the stratum

    def __len__(self) -> int:
        return len(self.contrast)

    @cached_property
    def first(self) -> Array:
        """(contrasts + 1,): where each contrast's strata start."""
        return np.searchsorted(self.contrast, np.arange(len(self.contrasts) + 1))

    def bins(self, c: int) -> Array:
        """The place of each member of a contrast in its (strata, arms, categories)."""
        members = self.members[c]
        outcome = self.paths.outcome_in(self.contrasts[c].period)[members.path]
        return (2 * members.stratum + members.treated) * self.paths.n_categories + outcome

    def base_weight(self, c: int) -> Array:
        """Each member's weight in the contrast's base period, over its path's own."""
        weight, path = self.paths.at_base[self.contrasts[c].cohort].weight, self.members[c].path
        return np.ones(len(path)) if weight is None else weight[path]

    def matrix(self, factors: Sequence[Array] | None = None) -> sparse.csr_array:
        """(strata x arms x categories, paths): puts each member in its bin, with its weight."""
        width = 2 * self.paths.n_categories
        sizes = [len(members.path) for members in self.members]
        data, path = np.ones(sum(sizes)), np.empty(sum(sizes), dtype=np.int32)
        counts, stop = [np.zeros(1, dtype=np.int64)], 0
        for c, members in enumerate(self.members):
            own, stop = slice(stop, stop + sizes[c]), stop + sizes[c]
            n_bins = members.n_strata * width
            bins = self.bins(c).astype(np.min_scalar_type(n_bins))  # Short integers sort fastest.
            order = np.argsort(bins, kind="stable")
            path[own] = members.path[order]
            if factors is not None:
                data[own] = factors[c][order]
            elif self.paths.at_base[self.contrasts[c].cohort].weight is not None:
                data[own] = self.base_weight(c)[order]
            counts.append(np.bincount(bins, minlength=n_bins))
        pointers = np.cumsum(np.concatenate(counts)).astype(np.int32)
        return sparse.csr_array((data, path, pointers), (len(self) * width, len(self.paths)))

    def by_contrast(self, values: Array) -> Array:
        return sum_by(self.contrast, values, len(self.contrasts))

    @cached_property
    def is_post(self) -> Array:
        """(strata,)."""
        return np.array([c.is_post for c in self.contrasts], dtype=bool)[self.contrast]

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """Each stratum's block, its (contrast, cell, eligibility); and each block's contrast."""
        block, example = distinct_rows([self.contrast, self.cell, self.is_eligible])
        return block, self.contrast[example]

    @cached_property
    def comparison(self) -> Array:
        """(strata,): the number of the (contrast, cell), which joins eligible and ineligible."""
        return distinct_rows([self.contrast, self.cell])[0]

    @cached_property
    def is_eligible(self) -> Array:
        """(strata,)."""
        eligible = self.paths.eligible
        return np.ones(len(self), dtype=bool) if eligible is None else eligible[self.example]

    @cached_property
    def is_now(self) -> Array:
        """(strata,): whether the members are seen in the contrast's own period, as in a panel."""
        if self.paths.is_panel:
            return np.ones(len(self), dtype=bool)
        period = np.array([contrast.period for contrast in self.contrasts])
        return np.asarray(self.paths.rows.period[self.example] == period[self.contrast])

    def by_block(self, values: Array) -> Array:
        return sum_by(self.blocks[0], values, len(self.blocks[1]))

    def history(self, stratum: int) -> tuple[int, ...]:
        window = self.windows[self.contrast[stratum]]
        outcomes = self.paths.outcomes[self.example[stratum], window.start : window.stop]
        return tuple(outcomes.tolist())

    def members_in(self, c: int, chosen: Array, arm: int) -> Array:
        """The paths of one arm of a contrast that lie in the ``chosen`` strata."""
        members, own = self.members[c], chosen[self.first[c] : self.first[c + 1]]
        in_arm = members.treated if arm == TREATED else ~members.treated
        return members.path[in_arm if own.all() else in_arm & own[members.stratum]]

    def treated_in(self, chosen: Array) -> Array:
        """(paths,): whether a path is among the treated of some ``chosen`` stratum."""
        found, seen = np.zeros(len(self.paths), dtype=bool), set()
        for c in np.unique(self.contrast[chosen]):
            key = (id(self.members[c]), chosen[self.first[c] : self.first[c + 1]].tobytes())
            if key not in seen:
                seen.add(key)
                found[self.members_in(c, chosen, TREATED)] = True
        return found


def history_strata(paths: Paths, contrasts: Sequence[Contrast], lags: int) -> Strata:
    """Condition on ``lags`` outcomes: those up to the base period, or before a placebo period."""
    contrasts = [c for c in contrasts if c.period > 0]
    ends = [min(c.base + 1, c.period) for c in contrasts]
    return _build(paths, contrasts, [range(max(end - lags, 0), end) for end in ends])


def base_strata(paths: Paths, contrasts: Sequence[Contrast]) -> Strata:
    """Pair each period with the base period, as the DiD family does."""
    return _build(paths, list(contrasts), [range(c.base, c.base + 1) for c in contrasts])


def window_strata(paths: Paths, contrasts: Sequence[Contrast], lags: int) -> Strata:
    """Condition on the same outcomes in every period, and leave at least one period before them."""
    contrasts = [c for c in contrasts if c.base > 0]
    windows = [range(max(c.base + 1 - lags, 1), c.base + 1) for c in contrasts]
    return _build(paths, contrasts, windows)


def _build(paths: Paths, contrasts: list[Contrast], windows: list[range]) -> Strata:
    def in_an_arm(cohort: int, controls: tuple[int, ...]) -> Array:
        is_member = np.zeros(paths.n_periods + 1, dtype=bool)
        is_member[[cohort, *controls]] = True
        return np.asarray(is_member[paths.cohort])

    @lru_cache(maxsize=1)
    def with_history(cohort: int, controls: tuple[int, ...], window: range) -> tuple[Array, Array]:
        """The paths of the two arms that have a history, and the history's number."""
        columns = paths.outcomes[:, window.start : window.stop]
        usable = in_an_arm(cohort, controls) & (columns >= 0).all(axis=1)
        if (absent := paths.at_base[cohort].absent) is not None:
            usable &= ~absent
        path = np.flatnonzero(usable)
        return path, distinct_rows(column[path] for column in columns.T)[0]

    def in_either_period(contrast: Contrast) -> tuple[Array, Array]:
        """The rows of the two arms in the base period or now, and which of the two it is."""
        is_now, is_base = (paths.rows.period == t for t in (contrast.period, contrast.base))
        path = np.flatnonzero(in_an_arm(contrast.cohort, contrast.controls) & (is_now | is_base))
        return path, is_now[path]

    members: list[Members] = []
    parts, n_strata, last_key = [np.empty((4, 0), dtype=np.intp)], 0, None
    for c, (contrast, window) in enumerate(zip(contrasts, windows, strict=True)):
        if paths.is_panel:
            path, history = with_history(contrast.cohort, contrast.controls, window)
        else:
            path, history = in_either_period(contrast)
        seen = paths.outcome_in(contrast.period)[path] >= 0
        is_whole = bool(seen.all()) and not paths.cells_vary and paths.is_panel
        key = (contrast.cohort, contrast.controls, window) if is_whole else c
        if key != last_key:
            path, cell = path[seen], paths.cell_for(contrast)
            eligible = [] if paths.eligible is None else [paths.eligible[path]]
            stratum, first = distinct_rows([cell[path], *eligible, history[seen]])
            treated, example = paths.cohort[path] == contrast.cohort, path[first]
            latest = Members(path.astype(np.int32), treated, stratum.astype(np.int32), len(first))
            last_key = key
            described = [cell[example], paths.outcome_in(window[-1])[example], example]
        members.append(latest)
        parts.append(np.stack([np.full(latest.n_strata, c), *described]))
        n_strata += latest.n_strata
        if n_strata * 2 * paths.n_categories > MAX_TALLY:
            raise TransitionDiDError(
                f"The periods, cells and histories make more than {MAX_TALLY:,} outcome counts, "
                "which is the limit. Use fewer lags, covariates or categories."
            )
    return Strata(paths, contrasts, windows, members, *np.concatenate(parts, axis=1))
