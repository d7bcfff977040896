"""The units and clusters behind the paths."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from transition_did.common.arrays import Array, distinct_rows, ratio
from transition_did.design.sample.paths import Paths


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
