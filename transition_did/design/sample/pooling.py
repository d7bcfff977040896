"""Group units into paths.

Paths and clusters are ordered by their content, never by a label. So the random starts and the
bootstrap draws are the same however units, clusters and categories are named.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, distinct_rows, whiten
from transition_did.design.sample.paths import Paths
from transition_did.design.sample.rows import Rows
from transition_did.design.sample.sample import Sample


def collect(units: Paths, cluster: Array | None) -> Sample:
    """``units`` has one path for each unit, with the weight of one of its copies."""
    copies = units.units
    weight = units.weights / units.weights.max()
    weight /= np.average(weight, weights=copies)
    if units.regressors is not None:
        return _unpooled(units, weight, cluster)
    path, example = distinct_rows(_sort_keys(units, weight * copies))
    paths = replace(
        units.take(example),
        weights=np.bincount(path, weight * copies),
        units=np.bincount(path, copies).astype(np.int64),
    )
    if cluster is None and np.ptp(weight) > 0:
        cluster = np.arange(len(path))
    if cluster is not None:
        cluster = _rank_clusters(cluster, path, weight, copies)
    return Sample(paths, path, weight, copies, cluster)


def _unpooled(units: Paths, weight: Array, cluster: Array | None) -> Sample:
    """A regression's units keep their rows, and the order of their labels."""
    path = np.arange(len(units))
    if cluster is not None:
        cluster = distinct_rows([cluster])[0]
    elif np.ptp(weight) > 0:
        cluster = path
    paths = replace(units, weights=weight * units.units)
    return Sample(paths, path, weight, units.units, cluster)


def _sort_keys(units: Paths, weight: Array) -> Iterator[Array]:
    """Columns by which to sort the units: cohort, cells, outcomes, then all that is left."""
    yield units.cohort
    if units.cells_vary:
        yield from _keys_by_period(units.rows, units.cells, weight)
    else:
        yield _rank(np.bincount(units.cells, weight)[None] / weight.sum())[units.cells]
    yield from _keys_by_period(units.rows, units.states, weight)
    yield from (label.astype(np.int32) for label in units.labels)
    for base in {id(base): base for base in units.at_base.values()}.values():
        if base.cell_shift is not None:
            yield base.cell_shift - base.cell_shift.min()
        if base.absent is not None:
            yield base.absent.astype(np.int8)
        if base.weight is not None:
            yield np.unique(base.weight, return_inverse=True)[1]
        if base.columns is not None:  # This distance is blind to the columns' scale and number.
            white = whiten(base.columns)
            distance = np.einsum("uc,uc->u", white, white)
            rank = np.unique(np.round(distance, 6), return_inverse=True)[1]
            yield rank
    if units.balances_covariates:
        yield _alike(units, np.flatnonzero(np.bincount(rank)[rank] > 1))


def _alike(units: Paths, tied: Array) -> Array:
    """Number the ``tied`` units by their exact covariates and weight, in order of appearance."""
    bases = {id(base): base for base in units.at_base.values()}.values()
    blocks = [base.columns for base in bases if base.columns is not None]
    columns = [units.weights, *(column for block in blocks for column in block.T)]
    values = pd.DataFrame(dict(enumerate(column[tied] for column in columns)), copy=False)
    number = np.zeros(len(units), dtype=np.intp)
    number[tied] = pd.factorize(pd.util.hash_pandas_object(values, index=False))[0]
    return number


def _keys_by_period(rows: Rows, codes: Array, weight: Array) -> Iterator[Array]:
    """Keys that sort units by their codes in each period in turn, a missing row coming first."""
    n_codes = int(codes.max()) + 1
    if rows.is_full:
        columns = rows.dense(codes).T
        mass = np.array([np.bincount(column, weight, n_codes) for column in columns])
        rank = _rank(mass / weight.sum()).astype(codes.dtype)
        yield from (rank[column] for column in columns)
        return
    place = rows.period.astype(np.int64) * n_codes + codes
    mass = np.bincount(place, rows.repeat(weight), rows.n_periods * n_codes)
    rank = _rank(mass.reshape(-1, n_codes) / weight.sum())
    for position in range(int(rows.lengths.max())):
        reaches = rows.lengths > position
        row = rows.starts[:-1][reaches] + position
        earliness = rows.period[row].max() - rows.period[row].astype(np.int64)
        key = np.full(rows.n_units, -1)
        key[reaches] = earliness * n_codes + rank[codes[row]]
        yield key


def _rank(shares: Array) -> Array:
    """Rank codes by their shares (periods, codes), the last period deciding first."""
    return np.argsort(np.lexsort(np.round(shares, 12)))


def _rank_clusters(cluster: Array, path: Array, weight: Array, copies: Array) -> Array:
    cluster = distinct_rows([cluster])[0]
    kind = distinct_rows([path, np.unique(weight, return_inverse=True)[1]])[0]
    tags = np.random.PCG64(0).random_raw(int(kind.max()) + 1)  # a fixed hash of each kind of unit
    content = np.zeros(int(cluster.max()) + 1, dtype=np.uint64)
    np.add.at(content, cluster, tags[kind] * copies.astype(np.uint64))
    return np.argsort(np.argsort(content, kind="stable"))[cluster]
