"""Search for the maximum likelihood: many starts, then perturb the best and climb again."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.parallel import Runner
from transition_did.types.likelihood.em import climb
from transition_did.types.likelihood.layout import LANES, EMResults, Likelihood
from transition_did.types.likelihood.settings import Search

_ROUGH_TOLERANCE = 1e-6  # per unit; enough to rank optima, which are polished at the end
_DISTINCT = 0.02  # log-likelihood points by which two optima must differ
_GAIN = 0.02  # log-likelihood points that make a round worth another
EMPTY = 0.5  # units in a type below which it counts as empty
N_WITNESSES = 3
KEPT_OPTIMA = 64
_FLOATS_PER_TASK = 4_000_000

_Batch = Callable[[np.random.Generator], Array]


class Optima(NamedTuple):
    """The distinct optima of one search, best first."""

    runs: EMResults
    n_starts: int
    n_emptied: int
    independent: EMResults  # the best few climbs from unrelated starts, before any was perturbed
    cells: tuple[Optima, ...] = ()  # each covariate cell's own, if they were searched apart


def find_optima(
    likelihood: Likelihood,
    weights: Array,
    n_types: int,
    search: Search,
    seed: int,
    runner: Runner,
    smaller: Array | None = None,
    fewest_units: float = EMPTY,
) -> Optima:
    """``smaller`` holds fits with one type fewer, from which to start as well."""
    if n_types == 1:
        runs = climb(likelihood, likelihood.one_type(weights), weights, search.tolerance, 3_000)
        return Optima(runs, 1, 0, runs)
    with runner.bar(f"Searching {n_types} types") as bar:
        searcher = _Searcher(likelihood, weights, n_types, search, seed, runner, bar, fewest_units)
        climbed = searcher.explore(smaller)
        best = searcher.polish(searcher.improve(climbed))
    return Optima(best, searcher.n_starts, searcher.n_emptied, climbed.best(N_WITNESSES))


@dataclass
class _Searcher:
    likelihood: Likelihood
    weights: Array
    n_types: int
    search: Search
    seed: int
    runner: Runner
    bar: Any
    fewest_units: float  # in a type, for a run to count
    n_starts: int = 0
    n_emptied: int = 0
    batch_number: Any = field(default_factory=itertools.count)

    def explore(self, smaller: Array | None) -> EMResults:
        """Give every start a short run, and take the best to the top."""
        search = self.search
        batches = self._batches(search.n_random, self.likelihood.random, self.weights, self.n_types)
        batches += self._batches(
            search.n_partition, self.likelihood.partition, self.weights, self.n_types
        )
        short_steps = min(search.short_steps, search.max_steps)
        promising = self._run(batches, search.tolerance, short_steps, search.n_climb)
        batches = _given(promising.tables)
        if smaller is not None:
            n_grown = min(search.n_climb, 4 * LANES)
            batches += self._batches(n_grown, self.likelihood.grow, smaller[: search.pool])
        # Without rounds nothing rests on a rough ranking, so the climb goes all the way.
        tolerance = self._rough if search.n_moves else search.tolerance
        return self._run(batches, tolerance, search.max_steps)

    def improve(self, climbed: EMResults) -> EMResults:
        """Perturb and climb again, until several rounds in a row bring nothing."""
        search, best, barren = self.search, self._distinct(climbed), 0
        for _ in range(search.max_rounds if search.n_moves and len(best.loglik) else 0):
            record = best.loglik[0]
            batches = self._batches(
                search.n_moves, self.likelihood.perturb, best.tables[: search.pool]
            )
            found = self._run(batches, self._rough, search.max_steps)
            best = self._distinct(EMResults.join([best, found]))
            barren = 0 if (best.loglik[0] - record) * self.weights.sum() > _GAIN else barren + 1
            if barren >= search.patience:
                break
        return best

    def polish(self, best: EMResults) -> EMResults:
        search = self.search
        return self._distinct(self._run(_given(best.tables), search.tolerance, search.max_steps))

    @property
    def _rough(self) -> float:
        return max(self.search.tolerance, _ROUGH_TOLERANCE)

    @property
    def _floats(self) -> int:
        """About the memory that making one start takes."""
        return max(self.likelihood.n_entries, len(self.weights)) * self.n_types

    @property
    def _width(self) -> int:
        return 4 * LANES if 4 * LANES * self._floats < _FLOATS_PER_TASK else LANES

    def _batches(self, n: int, make: Callable[..., Array], *arguments: Any) -> list[_Batch]:
        self.n_starts += n
        width = min(self._width, max(LANES, n // 4))
        sizes = [min(width, n - first) for first in range(0, n, width)]
        return [partial(make, *arguments, size) for size in sizes]

    def _run(
        self, batches: list[_Batch], tolerance: float, steps: int, keep: int = 8 * KEPT_OPTIMA
    ) -> EMResults:
        """Climb from batches of starts; the ``keep`` best runs that empty no type, best first.

        Each batch has its own seed and runs never mix, so the split into tasks changes nothing.
        """
        likelihood, weights, runner = self.likelihood, self.weights, self.runner
        seeded = [(make, [self.seed, self.n_types, next(self.batch_number)]) for make in batches]

        def task(share: list[tuple[_Batch, list[int]]]) -> EMResults:
            tables = np.concatenate([make(np.random.default_rng(key)) for make, key in share])
            return climb(
                likelihood, likelihood.normalise(tables), weights, tolerance, steps, runner.halted
            )

        most = _FLOATS_PER_TASK // (self._width * likelihood.n_entries * self.n_types)
        parts = [EMResults.none(likelihood.n_entries, self.n_types)]
        for runs in runner.map(task, runner.split(seeded, min(max(most, 1), 16))):
            self.bar.update(len(runs.loglik))
            filled = (
                likelihood.type_shares(runs.tables).min(axis=1) * weights.sum() >= self.fewest_units
            )
            self.n_emptied += int((~filled).sum())
            parts.append(runs.take(filled))
            if sum(len(part.loglik) for part in parts) > 3 * keep:
                parts = [EMResults.join(parts).best(keep)]
        return EMResults.join(parts).best(keep)

    def _distinct(self, runs: EMResults) -> EMResults:
        return distinct(runs, self.weights.sum(), max(KEPT_OPTIMA, self.search.pool))


def distinct(runs: EMResults, n_units: float, most: int = KEPT_OPTIMA) -> EMResults:
    """The best runs that end at different optima, best first."""
    points, kept = runs.loglik * n_units, list[int]()
    for i in np.argsort(-points, kind="stable"):
        if not kept or points[kept[-1]] - points[i] > _DISTINCT:
            kept.append(i)
    return runs.take(np.array(kept[:most], dtype=int))


def _given(tables: Array) -> list[_Batch]:
    """Dealt in turn, since runs of like rank take like time."""
    n = -(-len(tables) // LANES)
    return [partial(_same, tables[i::n]) for i in range(n)]


def _same(tables: Array, _: np.random.Generator) -> Array:
    return tables
