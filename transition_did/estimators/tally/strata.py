"""Sort paths by contrast, covariate cell, outcome history, arm and outcome."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, sum_by
from transition_did.common.limits import MAX_TALLY
from transition_did.common.weights import TREATED, Blocks, TallyLayout
from transition_did.design.sample.paths import Contrast, Paths, Sections
from transition_did.estimators.later_adoption import LaterAdoption
from transition_did.exceptions import TransitionDiDError

_MANY_PATHS = 100_000


class Members(NamedTuple):
    """The paths that one contrast reads. Contrasts that read the same share one of these."""

    path: Array
    treated: Array
    stratum: Array  # counted from the contrast's first
    n_strata: int


@dataclass(frozen=True)
class Strata:
    """The (contrast, cell, history) combinations that occur in a panel.

    Triple differences also split them by eligibility.
    """

    paths: Paths
    contrasts: list[Contrast]
    windows: list[range]  # for each contrast, the periods of its history
    members: list[Members]
    contrast: Array  # (strata,)
    cell: Array  # (strata,)
    last: Array  # (strata,): the history's last state
    example: Array  # (strata,): a path in the stratum
    adoption: LaterAdoption | None = None

    def __len__(self) -> int:
        return len(self.contrast)

    @cached_property
    def first(self) -> Array:
        """(contrasts + 1,): where each contrast's strata start."""
        return np.searchsorted(self.contrast, np.arange(len(self.contrasts) + 1))

    def bins(self, c: int) -> Array:
        """The place of each member of a contrast in its (strata, arms, categories)."""
        members = self.members[c]
        outcome = self.paths.outcome_in(self.contrasts[c].period).take(members.path)
        return (2 * members.stratum + members.treated) * self.paths.n_categories + outcome

    def base_weight(self, c: int) -> Array:
        """Each member's weight in a contrast, over its path's own.

        It is read in the base period, and a control's may allow for later adoption.
        """
        contrast, path = self.contrasts[c], self.members[c].path
        sampling = self.paths.at_base[contrast.cohort].weight
        weight = np.broadcast_to(1.0, len(path)) if sampling is None else sampling[path]
        staying = self.adoption and self.adoption.weight(contrast, path)
        return weight if staying is None else weight * staying

    @property
    def is_huge(self) -> bool:
        """Whether to work out again what is known of each member, and not to keep it."""
        return self.paths.balances_covariates and len(self.paths) > _MANY_PATHS

    def _blocks_of_matrix(self, factors: Sequence[Array] | None) -> Iterator[tuple[Array, Any]]:
        for c, members in enumerate(self.members):
            values = np.ascontiguousarray(self.base_weight(c) if factors is None else factors[c])
            shape = (members.n_strata * 2 * self.paths.n_categories, len(values))
            starts = np.arange(len(values) + 1, dtype=np.int32)
            yield members.path, sparse.csc_array((values, self.bins(c), starts), shape)

    def matrix(self, factors: Sequence[Array] | None = None) -> Any:
        """(strata x arms x categories, paths): puts each member in its bin, with its weight."""
        width = 2 * self.paths.n_categories
        if self.is_huge:
            shape = (len(self) * width, len(self.paths))
            return Blocks(shape, partial(self._blocks_of_matrix, factors))
        sizes = [len(members.path) for members in self.members]
        data, path = np.ones(sum(sizes)), np.empty(sum(sizes), dtype=np.int32)
        counts, stop = [np.zeros(1, dtype=np.int64)], 0
        for c, members in enumerate(self.members):
            span, stop = slice(stop, stop + sizes[c]), stop + sizes[c]
            n_bins = members.n_strata * width
            bins = self.bins(c).astype(np.min_scalar_type(n_bins))  # Short integers sort fastest.
            order = np.argsort(bins, kind="stable")
            path[span] = members.path[order]
            if factors is not None:
                data[span] = factors[c][order]
            elif self.adoption or self.paths.at_base[self.contrasts[c].cohort].weight is not None:
                data[span] = self.base_weight(c)[order]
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
        return np.asarray(self.paths.is_eligible[self.example])

    @cached_property
    def is_now(self) -> Array:
        """(strata,): whether the members are seen in the contrast's own period, as in a panel."""
        period = np.array([contrast.period for contrast in self.contrasts], dtype=int)
        return self.paths.is_seen(self.example, period[self.contrast])

    @property
    def layout(self) -> TallyLayout:
        sample = distinct_rows([self.contrast, self.is_eligible, self.is_now])[0]
        cohort = np.array([contrast.cohort for contrast in self.contrasts])
        return TallyLayout(self.contrast, sample, cohort, self.is_now, self.matrix)

    def by_block(self, values: Array) -> Array:
        return sum_by(self.blocks[0], values, len(self.blocks[1]))

    def base_and_now(self, counts: Array) -> tuple[Array, Array]:
        """From counts (strata, arms, categories, draws), the blocks' counts in the two periods."""
        n_blocks, n_states = len(self.blocks[1]), self.paths.n_categories
        block_and_state = self.blocks[0] * n_states + self.last
        by_state = sum_by(block_and_state, counts.sum(axis=2), n_blocks * n_states)
        base = by_state.reshape(n_blocks, n_states, 2, counts.shape[-1]).swapaxes(1, 2)
        return base, self.by_block(counts)

    def history(self, stratum: int) -> tuple[int, ...]:
        window = self.windows[self.contrast[stratum]]
        outcomes = self.paths.outcomes[self.example[stratum], window.start : window.stop]
        return tuple(outcomes.tolist())

    def members_in(self, c: int, chosen: Array, arm: int) -> Array:
        """The paths of one arm of a contrast that lie in the ``chosen`` strata."""
        members, is_chosen = self.members[c], chosen[self.first[c] : self.first[c + 1]]
        in_arm = members.treated if arm == TREATED else ~members.treated
        return members.path[in_arm if is_chosen.all() else in_arm & is_chosen.take(members.stratum)]

    def treated_in(self, chosen: Array) -> Array:
        """(paths,): whether a path is among the treated of some ``chosen`` stratum."""
        found, seen = np.zeros(len(self.paths), dtype=bool), set()
        for c in np.unique(self.contrast[chosen]):
            key = (id(self.members[c]), chosen[self.first[c] : self.first[c + 1]].tobytes())
            if key not in seen:
                seen.add(key)
                found[self.members_in(c, chosen, TREATED)] = True
        return found


class SectionStrata(Strata):
    """Without a panel, the rows of the base period and the later ones stand in for histories."""

    def base_and_now(self, counts: Array) -> tuple[Array, Array]:
        is_reference = np.array([c.period == c.base for c in self.contrasts], dtype=bool)
        is_base = ~self.is_now | is_reference[self.contrast]
        base = self.by_block(counts * is_base[:, None, None, None])
        now = self.by_block(counts * self.is_now[:, None, None, None])
        return base, now


def history_strata(paths: Paths, contrasts: Sequence[Contrast], lags: int) -> Strata:
    """Condition on ``lags`` outcomes: those up to the base period, or before a placebo period."""
    contrasts = [c for c in contrasts if c.period > c.first]
    ends = [min(c.base + 1, c.period) for c in contrasts]
    windows = [range(max(end - lags, c.first), end) for c, end in zip(contrasts, ends, strict=True)]
    return _build(paths, contrasts, windows)


def base_strata(paths: Paths, contrasts: Sequence[Contrast]) -> Strata:
    """Pair each period with the base period, as the DiD family does."""
    return _build(paths, list(contrasts), [range(c.base, c.base + 1) for c in contrasts])


def window_strata(paths: Paths, contrasts: Sequence[Contrast], lags: int) -> Strata:
    """Condition on the same outcomes in every period, and leave at least one period before them."""
    contrasts = [c for c in contrasts if c.n_before > 1]
    windows = [range(max(c.base + 1 - lags, c.first + 1), c.base + 1) for c in contrasts]
    return _build(paths, contrasts, windows)


def _build(paths: Paths, contrasts: list[Contrast], windows: list[range]) -> Strata:
    if isinstance(paths, Sections):
        kind: type[Strata] = SectionStrata
        sorted_paths: Iterator[tuple[Members, Array]]
        sorted_paths = (_sort_sections(paths, contrast) for contrast in contrasts)
    else:
        kind = Strata
        sorted_paths = _sort_panel(paths, contrasts, windows)

    members: list[Members] = []
    described = [np.empty((4, 0), dtype=np.intp)]  # by stratum: contrast, cell, last state, example
    n_strata = 0
    for c, (of_contrast, example) in enumerate(sorted_paths):
        cell = paths.cell_for(contrasts[c])[example]
        last = paths.outcome_in(windows[c][-1])[example]
        members.append(of_contrast)
        described.append(np.stack([np.full(of_contrast.n_strata, c), cell, last, example]))
        n_strata += of_contrast.n_strata
        if n_strata * 2 * paths.n_categories > MAX_TALLY:
            raise TransitionDiDError(
                f"The periods, cells and histories make more than {MAX_TALLY:,} outcome counts, "
                "which is the limit. Use fewer lags, covariates or categories."
            )
    return kind(paths, contrasts, windows, members, *np.concatenate(described, axis=1))


def _sort(paths: Paths, contrast: Contrast, path: Array, history: Array) -> tuple[Members, Array]:
    """Some paths as the members of a contrast, and one path of each of their strata."""
    cell = paths.cell_for(contrast)[path]
    stratum, first = distinct_rows([cell, paths.is_eligible[path], history])
    is_treated = paths.cohort[path] == contrast.cohort
    members = Members(path.astype(np.int32), is_treated, stratum.astype(np.int32), len(first))
    return members, path[first]


def _sort_sections(paths: Sections, contrast: Contrast) -> tuple[Members, Array]:
    path = paths.rows_of(contrast)
    return _sort(paths, contrast, path, paths.is_seen(path, contrast.period))


def _sort_panel(
    paths: Paths, contrasts: list[Contrast], windows: list[range]
) -> Iterator[tuple[Members, Array]]:
    """A cohort's contrasts share their members, for as long as nobody enters or leaves."""
    key, shared = None, None
    for contrast, window in zip(contrasts, windows, strict=True):
        if key != (contrast.cohort, contrast.controls, window):
            key, shared = (contrast.cohort, contrast.controls, window), None
            path, history = _with_history(paths, contrast, window)
        seen = paths.is_seen(path, contrast.period)
        if seen.all() and not paths.cells_vary:
            shared = shared or _sort(paths, contrast, path, history)
            yield shared
        else:
            shared = None
            yield _sort(paths, contrast, path[seen], history[seen])


def _with_history(paths: Paths, contrast: Contrast, window: range) -> tuple[Array, Array]:
    """The paths of the two arms that are seen throughout a window, and their history's number."""
    is_in_an_arm = np.zeros(paths.n_periods + 1, dtype=bool)
    is_in_an_arm[[contrast.cohort, *contrast.controls]] = True
    columns = paths.outcomes[:, window.start : window.stop]
    usable = is_in_an_arm[paths.cohort] & (columns >= 0).all(axis=1)
    if (absent := paths.at_base[contrast.cohort].absent) is not None:
        usable &= ~absent
    path = np.flatnonzero(usable)
    return path, distinct_rows(column[path] for column in columns.T)[0]
