"""EM on the compiled kernel. `em` documents these functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from transition_did.common.arrays import Array
from transition_did.types.likelihood.layout import LANES, EMResults, Likelihood
from transition_did.types.likelihood.steps import kernel

_OPERATIONS_PER_CALL = 5_000_000  # The kernel hands back this often, so that Ctrl-C is heard.


def _vectors(*shape: int) -> Array:
    """Ones of shape (*shape, lanes), with every vector on one cache line."""
    size = int(np.prod(shape)) * LANES
    memory = np.ones(size + LANES)
    offset = -memory.ctypes.data % (8 * LANES) // 8
    return memory[offset : offset + size].reshape(*shape, LANES)


class _Lanes:
    """The kernel's memory."""

    def __init__(
        self, likelihood: Likelihood, n_types: int, weights: Array, posteriors: bool
    ) -> None:
        n_paths, n_slots = len(likelihood.roots), likelihood.n_leaves + 1 + len(likelihood.products)
        self.program = (
            likelihood.row_starts,
            likelihood.products,
            likelihood.roots,
            tuple(likelihood.odds),
        )
        self.posterior = _vectors(n_paths if posteriors else 1, n_types)
        slots = (_vectors(n_slots, n_types), _vectors(n_slots, n_types))
        sums = _vectors(2, likelihood.n_entries if likelihood.has_lasting_types else 0, n_types)
        self.work = (_vectors(n_paths), *slots, self.posterior, sums)
        self.tables = tuple(_vectors(likelihood.n_entries, n_types) for _ in range(4))
        self.state = _vectors(6)
        self.state[kernel.STATUS] = kernel.IDLE
        self.budget = 1 + _OPERATIONS_PER_CALL // ((n_slots + likelihood.roots.size) * n_types)
        self.work[0][:] = (weights / weights.sum())[:, None]


def climb(
    likelihood: Likelihood,
    starts: Array,
    weights: Array,
    tolerance: float,
    max_steps: int,
    stopped: Callable[[], bool],
) -> EMResults:
    shared = weights.ndim == 1
    lanes = _Lanes(
        likelihood, starts.shape[2], weights if shared else weights[:, 0], posteriors=False
    )
    tables, ends = np.array(starts, dtype=float, order="C"), np.empty((len(starts), 6))
    run_weights = np.ascontiguousarray(
        np.empty((0, 0)) if shared else weights / weights.sum(axis=0)
    )
    seats = np.array([-1] * LANES + [0])  # the run in each lane, then the next run to be seated
    memory = (lanes.program, lanes.work, lanes.tables, lanes.state)
    queue, max_cycles = (tables, run_weights, ends, seats), -(-max_steps // 3)
    while kernel.run_cycles(*memory, queue, float(tolerance), max_cycles, lanes.budget):
        if stopped():
            raise KeyboardInterrupt
    converged = ends[:, kernel.STATUS] == kernel.CONVERGED
    return EMResults(tables, ends[:, kernel.LOGLIK], converged)


def posteriors(likelihood: Likelihood, tables: Array) -> Array:
    n_paths = len(likelihood.roots)
    lanes = _Lanes(likelihood, tables.shape[2], np.ones(n_paths), posteriors=True)
    joint = np.empty((n_paths, tables.shape[2], len(tables)))
    for batch in _fill(lanes, tables):
        kernel.em_step(lanes.program, lanes.work, lanes.tables[0], lanes.tables[1], lanes.state)
        joint[:, :, batch] = lanes.posterior[:, :, : batch.stop - batch.start]
    joint /= joint.sum(axis=1, keepdims=True)
    return joint


def _fill(lanes: _Lanes, tables: Array) -> Iterator[slice]:
    for first in range(0, len(tables), LANES):
        batch = slice(first, min(first + LANES, len(tables)))
        lanes.tables[0][:, :, : batch.stop - first] = np.moveaxis(tables[batch], 0, 2)
        yield batch
