"""Give the types labels that do not depend on where a search or a refit happened to start."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from transition_did.common.arrays import Array, distinct_rows, ratio, sum_by
from transition_did.types.likelihood.chains import ChainLikelihood
from transition_did.types.likelihood.em import posteriors
from transition_did.types.likelihood.layout import UNTREATED, Likelihood


def order_types(likelihood: Likelihood, weights: Array, table: Array) -> Array:
    """The table with its types matched across covariate cells, then numbered by rising share."""
    cell = distinct_rows([likelihood.sequences.cell])[0]
    if isinstance(likelihood, ChainLikelihood) and cell.any():
        table = _match_cells(likelihood, weights, cell, table)
    mass = (weights * likelihood.typed) @ posteriors(likelihood, table[None])[:, :, 0]
    return table[:, np.argsort(mass, kind="stable")]


def _match_cells(likelihood: ChainLikelihood, weights: Array, cell: Array, table: Array) -> Array:
    """Cells share no parameter, so the likelihood is blind to how their types are paired.

    Pair each cell's types with the largest cell's, by how often they make each untreated move.
    """
    posterior = posteriors(likelihood, table[None])[:, :, 0]
    outcomes = likelihood.sequences.outcomes
    moves = np.flatnonzero(likelihood.arm == UNTREATED)
    example = likelihood.example[moves]
    period = likelihood.period[moves]
    n_cells = int(cell.max()) + 1
    move, first = distinct_rows([outcomes[example, period - lag] for lag in (1, 0)])
    counts = (likelihood.usage @ (weights[:, None] * posterior))[moves]
    profile = sum_by(cell[example] * len(first) + move, counts, n_cells * len(first))
    profile = profile.reshape(n_cells, len(first), -1)
    profile = np.sqrt(ratio(profile, profile.sum(axis=1, keepdims=True), 0.0))
    largest = profile[np.argmax(np.bincount(cell, weights))]
    order = np.array(
        [linear_sum_assignment(largest.T @ of_cell, maximize=True)[1] for of_cell in profile]
    )
    return np.take_along_axis(table, order[cell[likelihood.example]], axis=1)


def match_runs(claimed: Array, posterior: Array) -> Array:
    """(runs, types): each run's types, in the order of ours, by the sequences that they claim.

    ``claimed`` is our weight on each (sequence, type), and ``posterior`` (sequences, types, runs).
    """
    overlap = np.einsum("pj,pkb->bjk", claimed, posterior)
    return np.array([linear_sum_assignment(shared, maximize=True)[1] for shared in overlap])
