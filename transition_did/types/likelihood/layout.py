"""A likelihood as one flat table of parameters, and each path as a product of leaves.

The table has the axes (entries, types), and each of its rows sums to one. The first row is the
joint law of the type and a path's opening. In the mixture of chains every entry is a probability,
and so a leaf. With lasting types the leaves are computed from the entries, as `Odds` describes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, sum_by
from transition_did.design.sample.paths import Contrast

FLOOR = 1e-10
LANES = 8  # runs that the kernel takes side by side
UNTREATED = 0
SWEEPS = 2  # of proportional fitting in each M-step
TRAIT = 2  # the one family of factors that differs by type
# Two runs of 15 floored probabilities multiply to 1e-300, which a float still holds.
_LONGEST_RUN = 15


class Sequences(NamedTuple):
    """What a likelihood sees of the design's paths. Those that it cannot tell apart are one."""

    outcomes: Array  # (sequences, periods); -1 where unobserved or unused
    cohort: Array
    cell: Array
    of_path: Array  # (paths,): each path's sequence
    n_categories: int

    @property
    def n_periods(self) -> int:
        return int(self.outcomes.shape[1])

    @classmethod
    def of(cls, outcomes: Array, cohort: Array, cell: Array, n_categories: int) -> Sequences:
        """Pool the paths that differ only in what no likelihood reads, such as a subgroup."""
        number, first = in_order_of_use([cohort, cell, *outcomes.T])
        return cls(outcomes[first], cohort[first], cell[first], number, n_categories)

    def untreated_periods(self, anticipation: int) -> Array:
        """How many periods each sequence is observed before its treatment or anticipation."""
        before = np.arange(self.n_periods) < (self.cohort - anticipation)[:, None]
        return np.asarray((before & (self.outcomes >= 0)).sum(axis=1))

    def pool(self, weights: Array) -> Array:
        """From (paths, ...) to (sequences, ...)."""
        if len(self.of_path) == len(self.cohort):
            return weights
        return sum_by(self.of_path, weights, len(self.cohort))

    def spread(self, values: Array) -> Array:
        """From (sequences, ...) to (paths, ...)."""
        return values if len(self.of_path) == len(self.cohort) else values[self.of_path]


class Odds(NamedTuple):
    """Leaves that are log-linear in the table's entries.

    The leaves are the opening's entries, then the alternatives of each choice, then the bridges.
    An alternative's probability is the product of its three factors, scaled to sum to one within
    its choice. A bridge is a sum of products of two earlier leaves.
    """

    choice_starts: Array  # (choices + 1,): where each choice's alternatives start
    factors: Array  # (alternatives, 3): an entry from each family
    family_starts: Array  # (4,): where each family's entries start
    first_choice: Array  # (3,): the first choice in which each family varies
    bridges: Array  # (terms, 3): the leaf that is summed, and the two that are multiplied

    @classmethod
    def none(cls) -> Odds:
        flat, table = np.zeros(0, dtype=np.int64), np.zeros((0, 3), dtype=np.int64)
        return cls(flat, table, flat, flat, table)


@dataclass(frozen=True)
class Likelihood(ABC):
    """The table's structure, and a program that multiplies out every sequence's probability.

    Slots 0 to L - 1 hold the leaves and slot L holds one. Slot L + 1 + i holds the product of
    the two slots ``products[i]``, so that a piece which many sequences share is multiplied once.
    """

    sequences: Sequences
    row_starts: Array  # (rows + 1,): where each row's entries start
    odds: Odds
    usage: sparse.csc_array  # (leaves, sequences)
    products: Array  # (products, 2)
    roots: Array  # (sequences, even number): the slots whose product is the probability
    typed: Array  # (sequences,): whether it is long enough to show its type
    free_per_type: int  # the paper's count of parameters, for one type
    free_shared: int

    # If so, it also models who is treated, and its leaves are computed by ``odds``.
    has_lasting_types: ClassVar[bool] = False

    @property
    def n_entries(self) -> int:
        return int(self.row_starts[-1])

    @property
    def n_openings(self) -> int:
        return int(self.row_starts[1])

    @property
    def n_leaves(self) -> int:
        return int(self.usage.shape[0])

    @cached_property
    def row(self) -> Array:
        return np.repeat(np.arange(len(self.row_starts) - 1), np.diff(self.row_starts))

    def n_parameters(self, n_types: int) -> int:
        return self.free_shared + n_types * (1 + self.free_per_type) - 1

    def penalty(self, n_types: int, n_units: float, criterion: str = "bic") -> float:
        """What BIC or AIC adds to minus twice the log-likelihood."""
        return float(self.n_parameters(n_types) * (2 if criterion == "aic" else np.log(n_units)))

    def normalise(self, tables: Array) -> Array:
        """Scale positive tables (starts, entries, types) so that each row sums to one."""
        tables = np.maximum(tables, 1e-300)
        totals = np.add.reduceat(tables, self.row_starts[:-1], axis=1)
        totals[:, 0] = totals[:, 0].sum(axis=1, keepdims=True)
        tables /= totals.take(self.row, axis=1)
        return np.maximum(tables, FLOOR, out=tables)

    def type_shares(self, tables: Array) -> Array:
        return tables[..., : self.n_openings, :].sum(axis=-2)

    def control_tilt(self, tables: Array, contrast: Contrast, is_before: bool) -> Array | None:
        """(sequences, types, runs): a further weight for a contrast's controls, if any."""
        return None

    # Starting points. All but the first are unnormalised tables (starts, entries, types).

    @abstractmethod
    def one_type(self, weights: Array) -> Array:
        """(1, entries, 1): a table at or near the maximum with one type."""

    @abstractmethod
    def random(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        """Parameters drawn at random."""

    @abstractmethod
    def partition(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        """One M-step after each sequence is dealt to a type."""

    @abstractmethod
    def grow(self, smaller: Array, n: int, rng: Generator) -> Array:
        """Fits that have one type fewer, with one of their types split in two."""

    @abstractmethod
    def perturb(self, pool: Array, n: int, rng: Generator) -> Array:
        """Optima from the pool, each changed by one random move."""

    def dealt_counts(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        """(starts, leaves, types): counts if types of Dirichlet sizes get sequences at random."""
        edges = rng.dirichlet(np.full(n_types, 3.0), n).cumsum(axis=1)[:, :-1]
        types = (rng.random((len(weights), n, 1)) > edges).sum(axis=2)
        # Every type keeps a little of every sequence, since EM cannot leave a probability of zero.
        membership = (types[:, :, None] == np.arange(n_types)) + 0.01
        counts = self.usage @ (weights[:, None] * membership.reshape(len(weights), -1))
        return counts.reshape(self.n_leaves, n, n_types).swapaxes(0, 1)


def pick_optima(pool: Array, n: int, rng: Generator) -> Array:
    """Copies of tables from a ranked pool, the better ones more often."""
    return pool[(len(pool) * rng.random(n) ** 2).astype(int)]


def exchange_types(table: Array, chosen: Array, rng: Generator) -> None:
    """Swap the ``chosen`` entries of two types."""
    j, k = rng.permutation(table.shape[1])[:2]
    table[chosen, j], table[chosen, k] = table[chosen, k], table[chosen, j]


def in_order_of_use(columns: list[Array]) -> tuple[Array, Array]:
    """Number distinct rows by their first appearance, so that no label decides the order."""
    number, first = distinct_rows(columns)
    order = np.argsort(first)
    return np.argsort(order)[number], first[order]


def share_products(factors: Array, one: int) -> tuple[Array, Array]:
    """Multiply neighbouring factors pairwise, each distinct pair once, up to whole runs."""
    products = [np.empty((0, 2), dtype=np.int32)]
    n_slots = one + 1

    def multiply(run: Array) -> Array:
        nonlocal n_slots
        if len(run) <= 1:
            return np.where(run[0] < 0, one, run[0])
        left, right = multiply(run[: len(run) // 2]), multiply(run[len(run) // 2 :])
        number, first = distinct_rows([left - left.min(), right - right.min()])
        products.append(np.stack([left[first], right[first]], axis=1))
        n_slots += len(first)
        return number + (n_slots - len(first))

    n_runs = 2 * -(-len(factors) // (2 * _LONGEST_RUN))
    if len(factors) == 1:
        factors = np.vstack([factors, np.full_like(factors, -1)])
    roots = np.stack([multiply(run) for run in np.array_split(factors, n_runs)], axis=1)
    return np.concatenate(products).astype(np.int32), roots.astype(np.int32)


class EMResults(NamedTuple):
    """``tables`` is (runs, entries, types), and ``loglik`` the mean log-likelihood at each."""

    tables: Array
    loglik: Array
    converged: Array

    def take(self, index: Array | slice) -> EMResults:
        return EMResults(*(part[index] for part in self))

    def best(self, n: int) -> EMResults:
        return self.take(np.argsort(-self.loglik, kind="stable")[:n])

    @classmethod
    def none(cls, n_entries: int, n_types: int) -> EMResults:
        empty = np.empty(0)
        return cls(np.empty((0, n_entries, n_types)), empty, empty.astype(bool))

    @classmethod
    def join(cls, parts: list[EMResults]) -> EMResults:
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
