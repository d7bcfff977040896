"""The sample: units, grouped into paths.

Paths and clusters are ordered by their content, never by a label. So the random starts and the
bootstrap draws are the same however units, clusters and categories are named.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, ratio, whiten
from transition_did.design.sample.paths import Paths
from transition_did.design.sample.rows import Rows


@dataclass(frozen=True)
class Sample:
    """The paths, and the units behind them. With frequency weights, a unit has several copies."""

    paths: Paths
    path: Array
    weight: Array  # of each copy, scaled to a mean of one
    copies: Array
    cluster: Array | None  # None if each copy of each unit is a cluster of its own

    @cached_property
    def n_units(self) -> int:
        return int(self.copies.sum())

    @cached_property
    def n_clusters(self) -> int:
        return self.n_units if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def n_lone_clusters(self) -> int:
        """The number of clusters that hold one unit, or the copies of one."""
        return self.n_units if self.cluster is None else int((np.bincount(self.cluster) == 1).sum())

    def clusters_on(self, used: Array) -> int:
        """The number of clusters that have a unit on one of the ``used`` paths."""
        if self.cluster is None:
            return int(self.paths.units @ used)
        return int(np.count_nonzero(np.bincount(self.cluster[used[self.path]])))

    def cluster_sizes(self, path: Array) -> Array:
        """(clusters,): their weight on some paths, scaled to sum to Kish's number of units there.

        That number tells an arm's noise. Its total weight does not, if it is oversampled.
        """
        mass = self.membership[path].sum(axis=0)
        return np.asarray(mass * ratio(mass.sum(), self.squared_weights.take(path).sum(), 0.0))

    @cached_property
    def effective_units(self) -> Array:
        """(paths,): Kish's number of each one's units."""
        return np.asarray(self.paths.weights**2 / self.squared_weights)

    def effective_clusters(self, path: Array) -> float:
        """Kish's number of clusters, by their weight on some paths."""
        total = self.paths.weights.take(path).sum()
        if self.n_clusters == self.n_units:
            squares = self.squared_weights.take(path).sum()
        else:
            squares = np.square(self.membership[path].sum(axis=0)).sum()
        return float(total**2 / squares) if squares else 0.0

    @cached_property
    def is_simple(self) -> bool:
        """Whether the units are independent and equally weighted."""
        return self.n_clusters == self.n_units and bool(np.ptp(self.weight) == 0)

    @cached_property
    def squared_weights(self) -> Array:
        """(paths,): the sum of the squared weights of each path's units."""
        return np.bincount(self.path, self.copies * self.weight**2, len(self.paths))

    def by_cluster(self, values: Array) -> sparse.csr_array:
        """(paths, clusters): the sum of a value of each unit over its copies."""
        path, cluster = self.path, self.cluster
        if cluster is None:
            order = np.repeat(np.arange(len(path)), self.copies)
            order = order[np.argsort(path[order], kind="stable")]
            path, values, cluster = path[order], values[order], np.arange(self.n_units)
        else:
            values = values * self.copies
        return sparse.csr_array((values, (path, cluster)), (len(self.paths), self.n_clusters))

    @cached_property
    def membership(self) -> sparse.csr_array:
        """(paths, clusters): the weight that each cluster puts on each path."""
        return self.by_cluster(self.weight)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two samples exactly when one seed reweights their units alike."""
        digest = hashlib.sha256()
        clusters = [] if self.cluster is None else [self.cluster]
        for array in (self.path, self.paths.cohort, self.paths.units, *clusters):
            digest.update(array.astype("<i4").tobytes())
        digest.update(self.weight.astype("<f4").tobytes())
        return digest.hexdigest()

    def of_paths(self, index: Array) -> Sample:
        """The part of the sample that is on some paths, given in rising order."""
        is_member = np.isin(self.path, index)
        paths = self.paths.take(index)
        scale = paths.units.sum() / paths.weights.sum()
        return Sample(
            paths=replace(paths, weights=scale * paths.weights),
            path=np.searchsorted(index, self.path[is_member]),
            weight=scale * self.weight[is_member],
            copies=self.copies[is_member],
            cluster=None if self.cluster is None else distinct_rows([self.cluster[is_member]])[0],
        )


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
