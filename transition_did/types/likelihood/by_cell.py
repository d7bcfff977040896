"""Covariate cells share no parameter of the mixture of chains, so each is fitted on its own.

One search over all cells would need every cell to be lucky in the same start, and every run would
wait for the slowest cell.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.parallel import Runner
from transition_did.types.likelihood.chains import CellLikelihood, ChainLikelihood
from transition_did.types.likelihood.em import climb
from transition_did.types.likelihood.layout import FLOOR, EMResults, Likelihood
from transition_did.types.likelihood.search import (
    EMPTY,
    KEPT_OPTIMA,
    N_WITNESSES,
    Optima,
    find_optima,
)
from transition_did.types.likelihood.settings import Search

_MOST_DOUBTFUL = 0.1  # of the cells


def cells_of(likelihood: Likelihood) -> list[CellLikelihood]:
    """Empty if the likelihood does not fall apart."""
    return likelihood.cells if isinstance(likelihood, ChainLikelihood) else []


def _own_tables(cell: CellLikelihood, tables: Array) -> Array:
    return cell.likelihood.normalise(tables[:, cell.entries])


def _joined(likelihood: Likelihood, weights: Array, parts: list[EMResults]) -> EMResults:
    """Put as many runs of each cell side by side. Weights are (sequences,) or (sequences, runs)."""
    n_runs, _, n_types = parts[0].tables.shape
    tables = np.empty((n_runs, likelihood.n_entries, n_types))
    loglik, converged = np.zeros(n_runs), np.ones(n_runs, dtype=bool)
    for cell, runs in zip(cells_of(likelihood), parts, strict=True):
        share = np.maximum(weights[cell.sequences].sum(axis=0) / weights.sum(axis=0), 1e-300)
        tables[:, cell.entries] = runs.tables
        tables[:, cell.entries[: cell.likelihood.n_openings]] *= np.reshape(share, (-1, 1, 1))
        loglik += share * (runs.loglik + np.log(share))
        converged &= runs.converged
    return EMResults(np.maximum(tables, FLOOR), loglik, converged)


def refine(
    likelihood: Likelihood,
    starts: Array,
    weights: Array,
    tolerance: float,
    max_steps: int,
    stopped: Callable[[], bool],
) -> EMResults:
    """`em.climb` for weights (sequences, runs), cell by cell where that is possible."""
    if not cells_of(likelihood):
        return climb(likelihood, starts, weights, tolerance, max_steps, stopped)
    parts = []
    for cell in cells_of(likelihood):
        in_cell = weights[cell.sequences]
        is_left_out = in_cell.sum(axis=0) == 0  # It then has no say, but still needs a table.
        in_cell = np.where(is_left_out, 1.0, in_cell)
        own_starts = _own_tables(cell, starts)
        parts.append(climb(cell.likelihood, own_starts, in_cell, tolerance, max_steps, stopped))
    return _joined(likelihood, weights, parts)


def search_cells(
    likelihood: Likelihood,
    weights: Array,
    n_types: int,
    search: Search,
    seed: int,
    runner: Runner,
    smaller: Array | None,
    settled: Mapping[int, Array],
) -> Optima:
    """`search.find_optima`, cell by cell where that is possible.

    The cells that ``settled`` numbers are not searched: they only climb from its tables.
    """
    cells = cells_of(likelihood)
    if not cells or n_types == 1:
        return find_optima(likelihood, weights, n_types, search, seed, runner, smaller)

    def search_one(number: int) -> Optima:
        cell = cells[number]
        seeds = None if smaller is None else _own_tables(cell, smaller)
        inner = replace(runner, n_jobs=1, progress=False, parent=runner)
        in_cell = weights[cell.sequences]
        if number in settled:
            limits = (search.tolerance, search.max_steps, runner.halted)
            runs = climb(cell.likelihood, settled[number], in_cell, *limits)
            return Optima(runs, 0, 0, runs)
        return find_optima(
            cell.likelihood, in_cell, n_types, search, seed, inner, seeds, fewest_units=0
        )

    found = []
    with runner.bar(f"Searching {n_types} types", len(cells)) as bar:
        for optima in runner.map(search_one, range(len(cells))):
            found.append(optima)
            bar.update()
    runs = _joined(likelihood, weights, _best_combinations(cells, weights, found))
    filled = likelihood.type_shares(runs.tables).min(axis=1) * weights.sum() >= EMPTY
    n_witnesses = min(len(optima.independent.loglik) for optima in found)
    independent = _joined(likelihood, weights, [o.independent.best(n_witnesses) for o in found])
    n_starts = sum(optima.n_starts for optima in found)
    return Optima(runs.take(filled), n_starts, int((~filled).sum()), independent, tuple(found))


def settled_cells(
    likelihood: Likelihood, weights: Array, optima: Optima, points: float
) -> dict[int, Array]:
    """The cells whose independent climbs all end within ``points`` of their best log-likelihood.

    Each has the tables of those climbs, best first. If many cells are in doubt none is settled,
    since climbs that fail so often may also agree on a wrong optimum.
    """
    settled = {}
    for number, of_cell in enumerate(optima.cells):
        n_units = weights[cells_of(likelihood)[number].sequences].sum()
        shortfall = (of_cell.runs.loglik[0] - of_cell.independent.loglik) * n_units
        if (shortfall <= points).sum() == N_WITNESSES:
            settled[number] = of_cell.independent.tables
    n_doubtful = len(optima.cells) - len(settled)
    return settled if n_doubtful <= _MOST_DOUBTFUL * len(optima.cells) else {}


def _best_combinations(
    cells: list[CellLikelihood], weights: Array, found: list[Optima]
) -> list[EMResults]:
    """For the best optima of the whole, which of its own each cell takes."""
    total, choices = np.zeros(1), np.zeros((1, 0), dtype=int)
    for cell, optima in zip(cells, found, strict=True):
        sums = total[:, None] + optima.runs.loglik * weights[cell.sequences].sum()
        best = np.argsort(-sums, axis=None, kind="stable")[:KEPT_OPTIMA]
        so_far, picked = np.unravel_index(best, sums.shape)
        total, choices = sums[so_far, picked], np.column_stack([choices[so_far], picked])
    return [optima.runs.take(picked) for optima, picked in zip(found, choices.T, strict=True)]
