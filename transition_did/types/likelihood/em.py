"""EM for either likelihood: on the compiled kernel, or in NumPy where that is not to be had.

Tables here are (runs, entries, types), and weights are those of the layout's sequences.
"""

from __future__ import annotations

import functools
import importlib
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from transition_did.common.arrays import Array
from transition_did.types.likelihood.chains import ChainLikelihood
from transition_did.types.likelihood.layout import EMResults, Likelihood, Sequences
from transition_did.types.likelihood.steps import plain_em

_LOADING = threading.Lock()


class _Backend(NamedTuple):
    module: Any
    failure: str  # why the compiled kernel is not used


def _compile() -> Any:
    """Load the kernel and call its entry points once, which compiles them or reads the cache."""
    module = importlib.import_module("transition_did.types.likelihood.steps.lane_em")
    zero, weights = np.zeros(1, dtype=int), np.ones(1)
    likelihood = ChainLikelihood.build(
        Sequences(np.zeros((1, 2), dtype=int), zero + 2, zero, zero, 2), 1, 0
    )
    module.climb(likelihood, likelihood.one_type(weights), weights, 1.0, 3, bool)
    module.posteriors(likelihood, likelihood.one_type(weights))
    return module


@functools.cache
def _load() -> _Backend:
    try:
        if importlib.import_module("numba").config.DISABLE_JIT:
            return _Backend(plain_em, "NUMBA_DISABLE_JIT is set")
        try:
            return _Backend(_compile(), "")
        except Exception:  # A damaged cache file fails in any of the ways that a pickle can.
            importlib.import_module(
                "transition_did.types.likelihood.steps.compiling"
            ).discard_cache()
            return _Backend(_compile(), "")
    except Exception as error:  # So does a numba or LLVM that no longer takes the vector type.
        cause = str(error).strip().partition("\n")[0][:120]
        return _Backend(plain_em, f"{type(error).__name__}: {cause}")


def _backend() -> _Backend:
    with _LOADING:
        return _load()


def kernel_failure() -> str:
    """Why the slow fallback is in use; empty if the kernel compiled."""
    return _backend().failure


def climb(
    likelihood: Likelihood,
    starts: Array,
    weights: Array,
    tolerance: float,
    max_steps: int,
    stopped: Callable[[], bool] = bool,
) -> EMResults:
    """Run accelerated EM from each start until three cycles in a row gain under ``tolerance``.

    Weights are (sequences,) for all runs, or (sequences, runs).
    """
    runs: EMResults = _backend().module.climb(
        likelihood, starts, weights, tolerance, max_steps, stopped
    )
    return runs


def posteriors(likelihood: Likelihood, tables: Array) -> Array:
    """(sequences, types, runs): the probability of each type given the sequence."""
    return np.asarray(_backend().module.posteriors(likelihood, tables))
