"""The paper's likelihood: a mixture of Markov chains, with free transitions in every period.

The table's first row is the joint law of the type and the first outcomes, cohort and cell. Every
other row is the law of the next outcome given the period, arm, cell and history. Only entries that
some sequence uses are kept, since the others are zero at any maximum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from transition_did.common.arrays import Array, distinct_rows, incidence
from transition_did.types.likelihood.layout import (
    UNTREATED,
    Likelihood,
    Odds,
    Sequences,
    exchange_types,
    in_order_of_use,
    pick_optima,
    share_products,
)

_CONCENTRATIONS = (0.3, 1.0, 3.0)


class CellLikelihood(NamedTuple):
    """One covariate cell's likelihood, and where it lies in the whole."""

    likelihood: ChainLikelihood
    sequences: Array
    entries: Array


@dataclass(frozen=True)
class ChainLikelihood(Likelihood):
    period: Array  # (entries,): -1 in the first row
    arm: Array  # (entries,): see `_arms`
    example: Array  # (entries,): a sequence that uses the entry

    @classmethod
    def build(
        cls, whole: Sequences, lags: int, anticipation: int, pool_cohorts: bool = False
    ) -> ChainLikelihood:
        """The layout for each sequence's first unbroken run of periods."""
        sequences = whole._replace(outcomes=first_runs(whole.outcomes))
        outcomes, n_periods, cell = sequences.outcomes, sequences.n_periods, sequences.cell
        n_histories, n_moves = whole.n_categories**lags, whole.n_categories - 1
        entry = np.argmax(outcomes >= 0, axis=1)
        context = [_groups(whole), cell, entry]
        free = len(distinct_rows(context)[1]) * n_histories - 1

        factors = np.full((1 + n_periods - lags, len(entry)), -1, dtype=np.int32)
        factors[0], first = in_order_of_use([*context, *_first_outcomes(outcomes, entry, lags)])
        examples = [first]
        arms = [np.full(len(first), -1)]
        periods = [np.full(len(first), -1)]
        row_sizes, n_entries = [np.array([len(first)])], len(first)
        for t in range(lags, n_periods):
            used = np.flatnonzero((outcomes[:, t] >= 0) & (t >= entry + lags))
            arm = _arms(sequences.cohort[used], t, n_periods, anticipation, pool_cohorts)
            row = in_order_of_use([arm, cell[used], *outcomes[used, t - lags : t].T])[0]
            number, first = distinct_rows([row, in_order_of_use([row, outcomes[used, t]])[0]])
            factors[1 + t - lags, used] = n_entries + number
            n_entries += len(first)
            free += len(distinct_rows([arm, cell[used]])[1]) * n_histories * n_moves
            row_sizes.append(np.bincount(row[first]))
            examples.append(used[first])
            arms.append(arm[first])
            periods.append(np.full(len(first), t))

        products, roots = share_products(factors, n_entries)
        return cls(
            sequences=sequences,
            row_starts=np.concatenate([[0], np.cumsum(np.concatenate(row_sizes))]),
            odds=Odds.none(),
            usage=incidence(factors.T, n_entries),
            products=products,
            roots=roots,
            typed=np.asarray((factors[1:] >= 0).any(axis=0)),
            free_per_type=free,
            free_shared=0,
            period=np.concatenate(periods),
            arm=np.concatenate(arms),
            example=np.concatenate(examples),
        )

    @cached_property
    def opening(self) -> Array:
        """(sequences,): each one's entry in the first row."""
        return np.asarray(self.usage[: self.n_openings].argmax(axis=0))

    @cached_property
    def cells(self) -> list[CellLikelihood]:
        """Empty if there is only one."""
        cell, first = in_order_of_use([self.sequences.cell])
        if len(first) == 1:
            return []
        return [self._cell(np.flatnonzero(cell == c)) for c in range(len(first))]

    def _cell(self, in_cell: Array) -> CellLikelihood:
        whole, usage = self.sequences, self.usage[:, in_cell].tocoo()
        entries, entry = np.unique(usage.row, return_inverse=True)
        step = np.unique(self.period[usage.row], return_inverse=True)[1]
        factors = np.full((int(step.max()) + 1, len(in_cell)), -1, dtype=np.int32)
        factors[step, usage.col] = entry
        products, roots = share_products(factors, len(entries))
        row_sizes = np.unique(self.row[entries], return_counts=True)[1]
        parts = (
            whole.outcomes[in_cell],
            whole.cohort[in_cell],
            whole.cell[in_cell],
            np.arange(len(in_cell)),
        )
        likelihood = replace(
            self,
            sequences=Sequences(*parts, whole.n_categories),
            row_starts=np.append(0, np.cumsum(row_sizes)),
            usage=incidence(factors.T, len(entries)),
            products=products,
            roots=roots,
            typed=self.typed[in_cell],
            period=self.period[entries],
            arm=self.arm[entries],
            example=np.searchsorted(in_cell, self.example[entries]),
        )
        return CellLikelihood(likelihood, in_cell, entries)

    def one_type(self, weights: Array) -> Array:
        return self.normalise((self.usage @ weights)[None, :, None])

    def random(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        return self._dirichlet(n_types, n, rng)

    def partition(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        return self.dealt_counts(weights, n_types, n, rng)

    def grow(self, smaller: Array, n: int, rng: Generator) -> Array:
        tables = smaller[rng.integers(len(smaller), size=n)]
        fresh = self.normalise(self._dirichlet(1, n, rng))[:, :, 0]
        split, opening = rng.integers(tables.shape[2], size=n), self.period < 0
        tables[np.arange(n)[:, None], np.flatnonzero(opening), split[:, None]] /= 2
        fresh[:, opening] /= tables.shape[2] + 1
        blend = rng.uniform(0.05, 0.9, (n, 1))
        added = (1 - blend) * tables[np.arange(n), :, split] + blend * fresh
        return np.concatenate([tables, added[:, :, None]], axis=2) + 1e-4

    def perturb(self, pool: Array, n: int, rng: Generator) -> Array:
        tables = pick_optima(pool, n, rng)
        fresh = self.normalise(rng.standard_exponential(tables.shape) ** 2)  # sparse, and cheap
        moves = rng.integers(len(_MOVES), size=n)
        for table, other, move in zip(tables, fresh, moves, strict=True):
            _MOVES[move](self, table, other, rng)
        return tables + 1e-3 * fresh

    def _dirichlet(self, n_types: int, n: int, rng: Generator) -> Array:
        """Every row drawn from a Dirichlet law, sparse in some starts and smooth in others."""
        shapes = rng.permutation(np.resize(_CONCENTRATIONS, n))
        return np.array([rng.standard_gamma(shape, (self.n_entries, n_types)) for shape in shapes])


def first_runs(outcomes: Array) -> Array:
    """The outcomes cut to each row's first unbroken run of observed periods."""
    seen = outcomes >= 0
    broken = np.maximum.accumulate(np.maximum.accumulate(seen, axis=1) & ~seen, axis=1)
    return np.where(broken, -1, outcomes) if broken.any() else outcomes


def _arms(cohort: Array, t: int, n_periods: int, anticipation: int, pool_cohorts: bool) -> Array:
    """Whose transitions each unit has in period t: UNTREATED, or its cohort's.

    Pooled cohorts have the arm ``n_periods`` once their first treated period is over. That period
    has the next number, and each period of anticipation a further one: a sharp first effect would
    otherwise be averaged with the quiet periods of earlier cohorts.
    """
    is_treated = (cohort < n_periods) & (t >= cohort - anticipation)
    pooled = n_periods + np.maximum(cohort + 1 - t, 0)
    return np.where(is_treated, pooled if pool_cohorts else cohort, UNTREATED)


def _first_outcomes(outcomes: Array, entry: Array, lags: int) -> list[Array]:
    padded = np.pad(outcomes, ((0, 0), (0, lags)), constant_values=-1)
    return [padded[np.arange(len(entry)), entry + lag] for lag in range(lags)]


def _groups(sequences: Sequences) -> Array:
    """Each sequence's group in the opening law: its cohort, unless it is an early leaver.

    A unit that leaves untreated before a cohort starts may belong to that cohort, so its mix of
    types is not that of the never treated. Leavers are grouped by the next cohort to start.
    """
    never = sequences.n_periods
    stop = never - np.argmax(sequences.outcomes[:, ::-1] >= 0, axis=1)
    starts = np.union1d(sequences.cohort, [never])
    upcoming = starts[np.searchsorted(starts, stop)]
    leaver = (sequences.cohort == never) & (upcoming < never)
    return np.where(leaver, never + upcoming, sequences.cohort)


def identification_bound(sequences: Sequences, lags: int, anticipation: int) -> int:
    """The paper's bound K^(k * lags), for the treated whose periods allow the most."""
    n_pre = sequences.untreated_periods(anticipation)
    length = (sequences.outcomes >= 0).sum(axis=1)
    treated = sequences.cohort < sequences.n_periods
    k = np.minimum(n_pre // lags, length // (2 * lags))[treated].max() - 1
    return int(sequences.n_categories ** (max(int(k), 0) * lags))


def _blend(likelihood: ChainLikelihood, table: Array, fresh: Array, rng: Generator) -> None:
    table += rng.uniform(0.05, 0.5) * (fresh - table)


def _redraw_rows(likelihood: ChainLikelihood, table: Array, fresh: Array, rng: Generator) -> None:
    chosen = rng.random(len(likelihood.row_starts) - 1) < rng.uniform(0.05, 0.15)
    np.copyto(table, fresh, where=chosen[likelihood.row, None])


def _swap_types(likelihood: ChainLikelihood, table: Array, fresh: Array, rng: Generator) -> None:
    """Exchange two types' transitions from some period on, in one arm or in all."""
    at = rng.integers(likelihood.n_entries)
    chosen = likelihood.period >= max(likelihood.period[at], 0)
    if rng.random() < 2 / 3:
        chosen &= likelihood.arm == likelihood.arm[at]
    if rng.random() < 1 / 2:
        chosen &= likelihood.period <= likelihood.period[at] + rng.integers(4)
    exchange_types(table, chosen, rng)


def _relink(likelihood: ChainLikelihood, table: Array, fresh: Array, rng: Generator) -> None:
    """Exchange two types' transitions in a treated arm, or in the untreated one from its start.

    Only the periods around treatment tie a type's past to its future. So these optima are often
    as likely as each other, and they are the ones whose effects differ.
    """
    treated = np.flatnonzero(likelihood.arm > UNTREATED)
    chosen = likelihood.arm == likelihood.arm[rng.choice(treated) if len(treated) else 0]
    is_pooled = likelihood.arm >= likelihood.sequences.n_periods
    if is_pooled.any() and rng.random() < 1 / 2:
        chosen = is_pooled
    if rng.random() < 1 / 3:
        chosen = (likelihood.arm == UNTREATED) & (
            likelihood.period >= likelihood.period[chosen].min()
        )
    exchange_types(table, chosen, rng)


def _redraw_window(likelihood: ChainLikelihood, table: Array, fresh: Array, rng: Generator) -> None:
    at = rng.integers(likelihood.n_entries)
    since = likelihood.period - likelihood.period[at]
    chosen = (likelihood.arm == likelihood.arm[at]) & (since >= 0) & (since <= rng.integers(4))
    np.copyto(table, fresh, where=chosen[:, None])


_MOVES = (_blend, _redraw_rows, _swap_types, _relink, _redraw_window)
