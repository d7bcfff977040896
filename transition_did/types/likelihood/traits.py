"""The likelihood of lasting types. A unit of type j, in one covariate cell, contributes

    share[j] * first[j, y_1] * prod over untreated t of P(y_t | y_(t-1), j, t) * prod over g of H_g.

A move from o to k has odds in proportion to period[t, o, k] * trait[j, o, k]. H_g is the chance of
joining cohort g, or of not joining it: a logit in the type, y_1 and the outcome in g's base period.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from transition_did.common.arrays import Array, incidence
from transition_did.design.sample.paths import Contrast
from transition_did.types.likelihood.layout import (
    TRAIT,
    Likelihood,
    Odds,
    Sequences,
    exchange_types,
    in_order_of_use,
    pick_optima,
    share_products,
)
from transition_did.types.likelihood.steps import plain_em

_SPREADS = (0.7, 1.5, 2.5)  # of the log odds by which random types differ


class Hazards(NamedTuple):
    """The decisions to stay untreated or to join a cohort, one for each distinct situation."""

    cohorts: Array
    choice: Array  # (cohorts, sequences); -1 where a sequence does not face the decision
    situations: Array  # (choices, 4): the cohort's number, the cell, the first and base outcomes


@dataclass(frozen=True)
class TraitLikelihood(Likelihood):
    """Its choices are the moves, by (cell, period, origin), and then the hazards."""

    cells: Array  # the design's number of each cell
    states: Array  # the design's number of each state
    n_steps: int  # periods, after the first, with an untreated outcome
    hazards: Hazards

    has_lasting_types = True

    @classmethod
    def build(cls, whole: Sequences, anticipation: int) -> TraitLikelihood:
        sequences, last_seen = _untreated_part(whole, anticipation)
        outcomes, states = _renumber_states(sequences.outcomes)
        cell, example = in_order_of_use([sequences.cell])
        entry = np.argmax(outcomes >= 0, axis=1)
        first = outcomes[np.arange(len(entry)), entry]
        opening, openings = in_order_of_use([cell, entry, first])
        n_steps = max(int(np.flatnonzero((outcomes >= 0).any(axis=0)).max()), 1)

        shape = (len(example), n_steps, len(states), len(states))
        move_leaf = len(openings) + np.arange(np.prod(shape)).reshape(shape)
        hazards = _hazards(sequences.cohort, outcomes, cell, first, last_seen, anticipation)
        n_choice_leaves = len(openings) + move_leaf.size + 2 * len(hazards.situations)
        moves, bridges = _moves(outcomes, cell, move_leaf, n_choice_leaves)
        joins = sequences.cohort == hazards.cohorts[:, None]
        hazard_leaf = len(openings) + move_leaf.size + 2 * hazards.choice + joins
        factors = np.vstack([opening, np.where(hazards.choice >= 0, hazard_leaf, -1), moves])
        n_leaves = max(n_choice_leaves, int(bridges[:, 0].max(initial=0)) + 1)

        row_starts, odds = _odds(len(openings), shape, hazards, bridges)
        products, roots = share_products(factors, n_leaves)
        n_odds = len(states) * (len(states) - 1)
        n_cohorts = len(hazards.cohorts)
        n_contexts = len(in_order_of_use([cell, entry])[1])
        selection = len(np.unique(hazards.situations[:, :2], axis=0)) * len(states)
        selection += n_cohorts * (len(states) - 1)
        return cls(
            sequences=sequences,
            row_starts=row_starts,
            odds=odds,
            usage=incidence(factors.T, n_leaves),
            products=products,
            roots=roots,
            typed=(last_seen > entry) & (first >= 0),
            free_per_type=n_contexts * len(states) - 1 + n_odds + n_cohorts,
            free_shared=(len(example) * n_steps - 1) * n_odds + selection - n_cohorts,
            cells=sequences.cell[example],
            states=states,
            n_steps=n_steps,
            hazards=hazards,
        )

    @property
    def _traits(self) -> slice:
        return slice(int(self.odds.family_starts[TRAIT]), None)

    @property
    def _of_type(self) -> Array:
        """The entries that differ by type."""
        return np.r_[: self.n_openings, self._traits.start : self.n_entries]

    def penalty(self, n_types: int, n_units: float, criterion: str = "bic") -> float:
        """A type's own parameters rest on its own units, so BIC charges them for n / J of them."""
        discount = n_types * self.free_per_type * np.log(n_types) if criterion == "bic" else 0
        return super().penalty(n_types, n_units, criterion) - float(discount)

    def transitions(self, table: Array) -> Array:
        """(cells, steps, origins, destinations, types), in this layout's numbers of the states."""
        shape = (len(self.cells), self.n_steps, len(self.states), len(self.states))
        values = plain_em.leaves(self, table[None])[0, self.n_openings :]
        return values[: np.prod(shape)].reshape(*shape, -1)

    def _odds_of_joining(self, tables: Array, cohort: int) -> Array:
        """(sequences, types, runs): the odds of joining a cohort; zero for those not at risk."""
        choice = self.hazards.choice[np.searchsorted(self.hazards.cohorts, cohort)]
        factors = self.odds.factors[len(self.odds.factors) - 2 * len(self.hazards.situations) :]
        sizes = tables[:, factors].prod(axis=2).transpose(1, 2, 0)
        odds = sizes[1::2] / sizes[::2]
        return np.concatenate([odds, np.zeros_like(odds[:1])])[choice]

    def control_tilt(self, tables: Array, contrast: Contrast, is_before: bool) -> Array | None:
        """(sequences, types, runs): weights that undo what the hazards select in the controls.

        Those who join a later cohort, and so are no controls, leave on their outcomes after this
        cohort's base period. And ``is_before`` that period, the treated are selected on what is to
        come, so the controls must be too.
        """
        later = [h for h in self.hazards.cohorts if h > contrast.cohort]
        factors = [
            1 + self._odds_of_joining(tables, h) for h in later if h not in contrast.controls
        ]
        if is_before:
            factors.append(self._odds_of_joining(tables, contrast.cohort))
        return math.prod(factors[1:], start=factors[0]) if factors else None

    def one_type(self, weights: Array) -> Array:
        flat = self.normalise(np.ones((1, self.n_entries, 1)))
        return plain_em.m_step(self, flat, (self.usage @ weights)[None, :, None] + 1e-3)

    def random(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        tables = np.tile(self.one_type(weights), (n, 1, n_types))
        spread = rng.choice(_SPREADS, (n, 1, 1))
        tables[:, self._of_type] *= np.exp(
            spread * rng.standard_normal(tables[:, self._of_type].shape)
        )
        return tables

    def partition(self, weights: Array, n_types: int, n: int, rng: Generator) -> Array:
        pooled = np.tile(self.one_type(weights), (n, 1, n_types))
        return plain_em.m_step(self, pooled, self.dealt_counts(weights, n_types, n, rng))

    def grow(self, smaller: Array, n: int, rng: Generator) -> Array:
        tables = pick_optima(smaller, n, rng)
        tables = np.concatenate([tables, tables[:, :, :1]], axis=2)
        for table in tables:
            self._split(table, rng.integers(table.shape[1] - 1), -1, rng)
        return self._lift(tables)

    def perturb(self, pool: Array, n: int, rng: Generator) -> Array:
        tables = pick_optima(pool, n, rng)
        trait_rows = np.unique(self.row[self._traits])
        for table, move in zip(tables, rng.integers(4, size=n), strict=True):
            if move == 0:
                table[self._of_type] *= np.exp(rng.normal(0, 1, table[self._of_type].shape))
            elif move == 1:  # Two types exchange what they do from one origin.
                exchange_types(table, self.row == rng.choice(trait_rows), rng)
            else:  # One type gives way to half of another.
                parent, child = rng.permutation(table.shape[1])[:2]
                self._split(table, parent, child, rng)
        return self._lift(tables)

    def _split(self, table: Array, parent: int, child: int, rng: Generator) -> None:
        table[: self.n_openings, parent] /= 2
        noise = rng.normal(0, rng.choice(_SPREADS), len(self._of_type))
        table[self._of_type, child] = table[self._of_type, parent] * np.exp(noise)

    def _lift(self, tables: Array) -> Array:
        """Move the types' entries off zero, which EM cannot leave."""
        tables = self.normalise(tables)
        tables[:, self._of_type] += 1e-3 * tables[:, self._of_type].mean(axis=2, keepdims=True)
        return tables


def _untreated_part(whole: Sequences, anticipation: int) -> tuple[Sequences, Array]:
    """The sequences up to their base periods, pooled again, and the last period each is seen."""
    n_periods = whole.n_periods
    last_seen = n_periods - 1 - np.argmax(whole.outcomes[:, ::-1] >= 0, axis=1)
    stop = np.where(whole.cohort < n_periods, whole.cohort - anticipation, n_periods)
    outcomes = np.where(np.arange(n_periods) < stop[:, None], whole.outcomes, -1)
    number, first = in_order_of_use([whole.cohort, whole.cell, last_seen, *outcomes.T])
    pooled = Sequences(
        outcomes[first],
        whole.cohort[first],
        whole.cell[first],
        number[whole.of_path],
        whole.n_categories,
    )
    return pooled, last_seen[first]


def _renumber_states(outcomes: Array) -> tuple[Array, Array]:
    """Number the states by first use, so that the random starts do not depend on their labels."""
    seen = outcomes[outcomes >= 0]
    states = seen[in_order_of_use([seen])[1]]
    number = np.full(int(states.max()) + 2, -1)
    number[states] = np.arange(len(states))
    return number[outcomes], states


def _hazards(
    cohort: Array, outcomes: Array, cell: Array, first: Array, last_seen: Array, anticipation: int
) -> Hazards:
    """A unit faces a cohort's decision if it is untreated until then, and seen before and after."""
    cohorts = np.unique(cohort[cohort < outcomes.shape[1]])
    choice = np.full((len(cohorts), len(cohort)), -1)
    situations = [np.empty((0, 4), dtype=int)]
    for number, start in enumerate(cohorts):
        base = start - 1 - anticipation
        seen_before = (outcomes[:, : base + 1] >= 0).any(axis=1)
        facing = np.flatnonzero((cohort >= start) & seen_before & (last_seen >= start))
        columns = [
            np.full(len(facing), number),
            cell[facing],
            first[facing],
            outcomes[facing, base],
        ]
        situation, example = in_order_of_use(columns)
        choice[number, facing] = sum(map(len, situations)) + situation
        situations.append(np.stack(columns, axis=1)[example])
    return Hazards(cohorts, choice, np.concatenate(situations))


def _moves(outcomes: Array, cell: Array, move_leaf: Array, n_leaves: int) -> tuple[Array, Array]:
    """The leaf (steps, sequences) that leads to each outcome, and the terms of the bridges.

    A bridge over a gap is an element of the product of the one-step matrices.
    """
    n_steps, n_states = move_leaf.shape[1:3]
    terms: list[tuple[int, int, int]] = []
    reached: dict[tuple[int, int, int], list[Array]] = {}
    fresh = itertools.count(n_leaves)

    def bridge(c: int, since: int, origin: int, period: int) -> Array:
        """The leaves of each state in ``period``, for a unit last seen at ``origin``."""
        steps = reached.setdefault((c, since, origin), [move_leaf[c, since, origin]])
        for t in range(since + len(steps), period):
            targets = np.array([next(fresh) for _ in range(n_states)])
            for k, via in itertools.product(range(n_states), repeat=2):
                terms.append((targets[k], steps[-1][via], move_leaf[c, t, via, k]))
            steps.append(targets)
        return steps[period - since - 1]

    leaf = np.full((n_steps, len(cell)), -1)
    since, origin = np.zeros(len(cell), dtype=int), outcomes[:, 0].copy()
    for t in range(1, n_steps + 1):
        seen = outcomes[:, t] >= 0
        moved = np.flatnonzero(seen & (origin >= 0))
        start, example = in_order_of_use([cell[moved], since[moved], origin[moved]])
        leaves = [bridge(cell[i], since[i], origin[i], t) for i in moved[example]]
        leaf[t - 1, moved] = np.reshape(leaves, (-1, n_states))[start, outcomes[moved, t]]
        since[seen], origin[seen] = t, outcomes[seen, t]
    return leaf, np.array(terms, dtype=np.int64).reshape(-1, 3)


def _odds(
    n_openings: int, shape: tuple[int, ...], hazards: Hazards, bridges: Array
) -> tuple[Array, Odds]:
    """The table's rows, and the three factors of each alternative.

    Family 0 has the period effects and each cohort's effects of the cell and first outcome. Family
    1 has those of the base outcome, and a constant for the moves. Family 2 has the types' traits.
    """
    n_states, n_moves = shape[-1], int(np.prod(shape))
    number, cell, first, base = hazards.situations.T
    by_first = in_order_of_use([number, cell, first])
    by_base = in_order_of_use([number, base])
    row_sizes = [
        [n_states] * (n_moves // n_states) + [2] * len(by_first[1]),
        [1] + [2] * len(by_base[1]),
        [n_states] * n_states + [2] * len(hazards.cohorts),
    ]
    family_starts = n_openings + np.cumsum([0, *map(sum, row_sizes)])
    move = np.arange(n_moves)
    of_moves = np.stack([move, np.zeros_like(move), move % n_states**2], axis=1)
    staying = np.stack([by_first[0], by_base[0], number], axis=1) * 2 + [n_moves, 1, n_states**2]
    of_hazards = np.stack([staying, staying + 1], axis=1).reshape(-1, 3)
    choice_sizes = [n_states] * (n_moves // n_states) + [2] * len(number)
    odds = Odds(
        choice_starts=np.cumsum([0, *choice_sizes]),
        factors=np.concatenate([of_moves, of_hazards]) + family_starts[:-1],
        family_starts=family_starts,
        first_choice=np.array([0, n_moves // n_states, 0]),
        bridges=bridges,
    )
    return np.cumsum([0, n_openings, *itertools.chain(*row_sizes)]), odds


def identification_bound(sequences: Sequences, anticipation: int) -> int:
    """The most types whose effects on a hazard the treated's patterns of outcomes can tell apart.

    The effects of the first and base outcomes take up 2 (K - 1) of the K^n patterns.
    """
    treated = sequences.cohort < sequences.n_periods
    n_pre = min(int(sequences.untreated_periods(anticipation)[treated].max()), 8)
    return max(sequences.n_categories**n_pre - 2 * (sequences.n_categories - 1), 1)
