"""The kernel's algorithm in NumPy, for machines on which it does not compile.

`em` documents the three entry points. Tables are (runs, entries, types), and leaves and their
counts (runs, leaves, types).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from transition_did.common.arrays import Array, sum_by
from transition_did.types.likelihood.layout import FLOOR, SWEEPS, TRAIT, EMResults, Likelihood, Odds

_CALM_CYCLES = 3
_FLOATS_PER_BATCH = 2_000_000


def _choice_totals(odds: Odds, values: Array) -> Array:
    """Each alternative's choice's total of ``values`` (runs, alternatives, types)."""
    totals = np.add.reduceat(values, odds.choice_starts[:-1], axis=1)
    return np.repeat(totals, np.diff(odds.choice_starts), axis=1)


def _probabilities(odds: Odds, tables: Array) -> Array:
    sizes = tables[:, odds.factors].prod(axis=2)
    return sizes / _choice_totals(odds, sizes)


def leaves(likelihood: Likelihood, tables: Array) -> Array:
    """The probabilities that sequences are products of."""
    odds, n_openings = likelihood.odds, likelihood.n_openings
    if not likelihood.has_lasting_types:
        return tables
    values = np.zeros((len(tables), likelihood.n_leaves, tables.shape[2]))
    values[:, :n_openings] = tables[:, :n_openings]
    alternatives = slice(n_openings, n_openings + len(odds.factors))
    values[:, alternatives] = np.maximum(_probabilities(odds, tables), FLOOR)
    for leaf, left, right in odds.bridges:
        values[:, leaf] += values[:, left] * values[:, right]
    return values


def e_step(likelihood: Likelihood, tables: Array) -> tuple[Array, Array]:
    """The posteriors (sequences, types, runs) and log-likelihoods (sequences, runs)."""
    logs = np.log(np.maximum(leaves(likelihood, tables), 1e-300)).transpose(1, 2, 0)
    joint = (likelihood.usage.T @ logs.reshape(len(logs), -1)).reshape(-1, *logs.shape[1:])
    largest = joint.max(axis=1, keepdims=True)
    joint = np.exp(joint - largest)
    total = joint.sum(axis=1, keepdims=True)
    return joint / total, (largest + np.log(total))[:, 0]


def m_step(likelihood: Likelihood, tables: Array, counts: Array) -> Array:
    """Relative frequencies; or, for log-linear leaves, proportional fitting from ``tables``."""
    odds, n_openings = likelihood.odds, likelihood.n_openings
    if not likelihood.has_lasting_types:
        return likelihood.normalise(counts)
    values, counts, tables = leaves(likelihood, tables), counts.copy(), tables.copy()
    for leaf, left, right in odds.bridges[::-1]:
        share = counts[:, leaf] * values[:, left] * values[:, right] / values[:, leaf]
        counts[:, left] += share
        counts[:, right] += share
    tables[:, :n_openings] = counts[:, :n_openings]
    observed = counts[:, n_openings : n_openings + len(odds.factors)]
    mass = _choice_totals(odds, observed)
    for family in [0, 1, TRAIT] * SWEEPS:
        both = np.stack([observed, mass * _probabilities(odds, tables)], axis=-1)
        if family != TRAIT:
            both = both.sum(axis=2, keepdims=True)
        sums = sum_by(odds.factors[:, family], both.swapaxes(0, 1), likelihood.n_entries) + 1e-300
        entries = slice(*odds.family_starts[family : family + 2])
        change = (sums[entries, ..., 0] / sums[entries, ..., 1]).swapaxes(0, 1)
        tables[:, entries] = np.maximum(tables[:, entries] * change, FLOOR)
    return likelihood.normalise(tables)


def _step(likelihood: Likelihood, tables: Array, weights: Array) -> tuple[Array, Array]:
    """The next tables, and the mean log-likelihood at these. Weights are (sequences, runs)."""
    posterior, loglik = e_step(likelihood, tables)
    expected = (posterior * weights[:, None]).reshape(len(weights), -1)
    counts = (likelihood.usage @ expected).reshape(-1, *posterior.shape[1:]).transpose(2, 0, 1)
    return m_step(likelihood, tables, counts), (weights * loglik).sum(axis=0)


def _accelerate(
    likelihood: Likelihood, tables: Array, once: Array, weights: Array, limit: Array
) -> tuple[Array, Array]:
    """The rest of a SQUAREM cycle: the new tables, and the new limits on the step length."""
    twice, plain = _step(likelihood, once, weights)
    first = np.sqrt(once) - np.sqrt(tables)
    second = np.sqrt(twice) - np.sqrt(once) - first
    speed, bend = (first**2).sum(axis=(1, 2)), (second**2).sum(axis=(1, 2)) + 1e-300
    length = np.clip(np.sqrt(speed / bend), 1, limit)
    step = length[:, None, None]
    leap = likelihood.normalise((np.sqrt(tables) + step * (2 * first + step * second)) ** 2)
    landed, leapt = _step(likelihood, leap, weights)
    longer = np.where(length < limit, limit, 4 * limit)
    shorter = np.maximum(length / 4, 1)
    better = np.where((plain < leapt)[:, None, None], landed, twice)
    return better, np.where(leapt < plain, shorter, longer)


def _climb_batch(
    likelihood: Likelihood,
    starts: Array,
    weights: Array,
    tolerance: float,
    max_cycles: int,
    stopped: Callable[[], bool],
) -> EMResults:
    tables, running = np.array(starts, dtype=float), np.arange(len(starts))
    loglik, limit, calm = np.full(len(starts), -np.inf), np.ones(len(starts)), 0 * running
    for cycle in range(max_cycles + 1):
        if stopped():
            raise KeyboardInterrupt
        once, latest = _step(likelihood, tables[running], weights[:, running])
        calm[running] = np.where(latest - loglik[running] < tolerance, calm[running] + 1, 0)
        loglik[running] = latest
        goes_on = (calm[running] < _CALM_CYCLES) & (cycle < max_cycles)
        running = running[goes_on]
        if not len(running):
            break
        tables[running], limit[running] = _accelerate(
            likelihood, tables[running], once[goes_on], weights[:, running], limit[running]
        )
    return EMResults(tables, loglik, calm >= _CALM_CYCLES)


def climb(
    likelihood: Likelihood,
    starts: Array,
    weights: Array,
    tolerance: float,
    max_steps: int,
    stopped: Callable[[], bool],
) -> EMResults:
    shares = (weights / weights.sum(axis=0)).reshape(len(weights), -1)
    shares = np.broadcast_to(shares, (len(weights), len(starts)))
    width = 1 + _FLOATS_PER_BATCH // (len(weights) * starts.shape[2])
    batches = [slice(first, first + width) for first in range(0, len(starts), width)]
    max_cycles = -(-max_steps // 3)
    parts = [
        _climb_batch(likelihood, starts[batch], shares[:, batch], tolerance, max_cycles, stopped)
        for batch in batches
    ]
    return EMResults.join([EMResults.none(*starts.shape[1:]), *parts])


def posteriors(likelihood: Likelihood, tables: Array) -> Array:
    return e_step(likelihood, tables)[0]
