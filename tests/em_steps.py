"""Unaccelerated steps of the compiled kernel, to set against plain versions of EM."""

import numpy as np

from transition_did.types.likelihood.steps import kernel
from transition_did.types.likelihood.steps.lane_em import _fill, _Lanes


def plain_steps(likelihood, starts, weights, n_steps):
    """The final tables, and the mean log-likelihood before each step."""
    lanes = _Lanes(likelihood, starts.shape[2], weights, posteriors=False)
    tables, trace = np.empty(starts.shape), np.empty((len(starts), n_steps))
    for batch in _fill(lanes, starts):
        width = batch.stop - batch.start
        for step in range(n_steps):
            kernel.em_step(lanes.program, lanes.work, lanes.tables[0], lanes.tables[0], lanes.state)
            trace[batch, step] = lanes.state[kernel.SCRATCH, :width]
        tables[batch] = np.moveaxis(lanes.tables[0], 2, 0)[:width]
    return tables, trace
