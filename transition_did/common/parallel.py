"""Fan-out through joblib, with a progress bar and a prompt answer to Ctrl-C."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal, TypeVar

import joblib
from joblib.parallel import ThreadingBackend, get_active_backend
from tqdm import tqdm

from transition_did.common.checks import show, whole
from transition_did.exceptions import TransitionDiDError

T = TypeVar("T")
R = TypeVar("R")
Progress = bool | Literal["auto"]
_QUIET_SECONDS = 1.0
_NO_HURRY = 4e6  # seconds, about the longest wait that Windows takes
_OPEN_BAR: ContextVar[Any] = ContextVar("open_bar", default=None)
_KEPT_POOLS: ContextVar[Any] = ContextVar("kept_pools", default=None)


@contextmanager
def one_pool() -> Iterator[None]:
    """Keep the processes of a backend that would start new ones for every round of tasks."""
    with ExitStack() as stack:
        stack.callback(_KEPT_POOLS.reset, _KEPT_POOLS.set((stack, {})))
        yield


def through_joblib(
    function: Callable[[T], R], tasks: Sequence[T], n_jobs: int | None, prefer: str | None = None
) -> Iterator[R]:
    """The results in order: one by one, or all at the end on a backend that cannot do that."""
    backend = get_active_backend(prefer=prefer)[0]
    streams = backend.supports_return_generator
    if not streams:  # Such as multiprocessing, whose plain pickle also refuses closures.
        function = joblib.wrap_non_picklable_objects(function)
    return_as = "generator" if streams else "list"
    pool = joblib.Parallel(n_jobs, prefer=prefer, return_as=return_as, batch_size=1)
    if not streams and (kept := _KEPT_POOLS.get()) is not None:
        stack, pools = kept
        if n_jobs not in pools:
            pools[n_jobs] = stack.enter_context(pool)
        pool = pools[n_jobs]
    yield from pool(joblib.delayed(function)(task) for task in tasks)


@dataclass
class Runner:
    """Runs tasks in order on threads, or on the backend of ``joblib.parallel_config``."""

    n_jobs: int | None = 1  # None is one, unless ``joblib.parallel_config`` says otherwise
    progress: Progress = False
    stopped: bool = False  # Threads cannot be killed, so long tasks poll this flag.
    parent: Runner | None = None  # the runner in whose task this one works

    def __post_init__(self) -> None:
        if self.n_jobs is not None and whole("n_jobs", self.n_jobs, None) == 0:
            raise TransitionDiDError("n_jobs cannot be 0. Use 1 for one thread or -1 for all.")
        if self.progress not in (True, False, "auto"):
            raise TransitionDiDError(
                f"progress must be True, False or 'auto', not {show(self.progress)}."
            )

    def halted(self) -> bool:
        return self.stopped or (self.parent is not None and self.parent.halted())

    @property
    def _workers(self) -> int:
        if self.n_jobs == 1:
            return 1
        backend = get_active_backend(prefer="threads")[0]
        # With a preference for threads, joblib reports one job whatever was configured.
        configured = get_active_backend()[1] or 1
        asked = configured if self.n_jobs is None else self.n_jobs
        return max(int(backend.effective_n_jobs(asked)), 1)

    def split(self, items: list[T], most: int) -> list[list[T]]:
        """Cut items into tasks of at most ``most``, the same number of tasks for each worker."""
        workers = self._workers
        n = min(len(items), workers * -(-len(items) // (workers * most)))
        return [items[len(items) * i // n : len(items) * (i + 1) // n] for i in range(n)]

    def map(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        try:
            is_shared = len(tasks) > 1 and self.parent is None
            yield from self._fan_out(function, tasks) if is_shared else map(function, tasks)
        except BaseException:
            self.stopped = True
            raise

    def _fan_out(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        backend = get_active_backend(prefer="threads")[0]
        if type(backend) is not ThreadingBackend or self._workers == 1:
            yield from through_joblib(function, tasks, self._workers, prefer="threads")
            return
        # joblib looks for results every 10 ms, which is a fifth of a search's round.
        threads = ThreadPoolExecutor(self._workers)
        try:
            # Once Polars is imported, Ctrl-C interrupts only a wait that has a time limit.
            yield from threads.map(function, tasks, timeout=_NO_HURRY)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def counted(self, label: str, steps: Sequence[T]) -> Iterator[T]:
        """The steps one by one, with progress."""
        with self.bar(label, len(steps)) as bar:
            for step in steps:
                yield step
                bar.update()

    @contextmanager
    def bar(self, label: str, n_steps: int = 0) -> Iterator[Any]:
        """A stage of work. One inside another adds its steps to the bar that is already open."""
        if self.progress is False:
            yield SimpleNamespace(update=lambda _=1: None)
            return
        bar = _OPEN_BAR.get()
        if bar is not None:
            if not bar.disable:
                bar.set_description_str(label, refresh=False)
                bar.total = bar.n + n_steps if n_steps else None
            yield bar
            return
        automatic = self.progress == "auto"
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        with tqdm(
            desc=label,
            total=n_steps or None,
            unit=" steps",
            leave=False,
            disable=automatic and not watched,
            delay=_QUIET_SECONDS if automatic else 0,
        ) as bar:
            token = _OPEN_BAR.set(bar)
            try:
                yield bar
            finally:
                _OPEN_BAR.reset(token)
