"""Ways to time a call, and to see how much memory it takes."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Rows = Iterator[tuple[str, str]]  # what was measured, and the result
Call = Callable[[], Any]


def seconds(call: Call, repeats: int = 1) -> float:
    """The shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def shortest(first: Call, second: Call, repeats: int) -> tuple[float, float]:
    """The shortest time of each. They take turns, so a slow spell hits both."""
    one, other = np.min([(seconds(first), seconds(second)) for _ in range(repeats)], axis=0)
    return one, other


def ratio(first: Call, second: Call, repeats: int) -> str:
    """The first's shortest time over the second's."""
    one, other = shortest(first, second, repeats)
    return f"{one / other:.2f} ({one:.3g} s and {other:.3g} s)"


def peak_memory(call: Call) -> str:
    """What the call allocates at most, beyond what existed before it."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:,.0f} MB"
