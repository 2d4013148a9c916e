"""Ordered maps over local cores or a cluster, with results that do not depend on the number of workers."""

import multiprocessing
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from types import ModuleType
from typing import Any, TypeVar

from .cluster import cluster_stream
from .errors import check_count
from .progress import with_progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MOST_JOBS = 4096
_MAIN_LOCK = threading.RLock()

_worker_function: Callable[[Any], Any]


_scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)
_is_remote: ContextVar[bool] = ContextVar("is_remote", default=False)


@contextmanager
def on_cluster(scheduler: str | None) -> Iterator[None]:
    """Within this block, `parallel_map` runs on the workers of the Dask scheduler at this address, if there is one."""
    token = _scheduler.set(scheduler or _scheduler.get())
    try:
        yield
    finally:
        _scheduler.reset(token)


def _remotely(function: Callable[[Item], Outcome], items: Sequence[Item], index: int) -> Outcome:
    """A cluster's worker has its share of the cores already, and starts no workers of its own."""
    _is_remote.set(True)
    with single_threaded():
        return function(items[index])


def _in_order(function: Callable[[Item], Outcome], items: Sequence[Item], scheduler: str) -> Iterator[Outcome]:
    early, due = {}, 0
    for index, outcome in cluster_stream(partial(_remotely, function, items), range(len(items)), scheduler):
        early[index] = outcome
        while due in early:
            yield early.pop(due)
            due += 1


def worker_count(jobs: int | None) -> int:
    if jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    check_count("jobs", jobs, MOST_JOBS)
    return jobs


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the controller to find it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """One BLAS thread: faster on small matrices, and rounding no longer depends on the core count."""
    return _thread_pools().limit(limits=1)


def parallel_map(
    function: Callable[[Item], Outcome], items: Sequence[Item], jobs: int | None, label: str | None = None
) -> list[Outcome]:
    return list(with_progress(parallel_stream(function, items, jobs), label, len(items)))


def threaded_map(
    function: Callable[[Item], Outcome], items: Sequence[Item], jobs: int | None, label: str | None = None
) -> list[Outcome]:
    """For work that is nearly all in BLAS, and whose results are too large to send between processes."""
    with single_threaded(), ThreadPoolExecutor(worker_count(jobs)) as pool:
        outcomes = pool.map(function, items) if worker_count(jobs) > 1 else map(function, items)
        return list(with_progress(outcomes, label, len(items)))


def parallel_stream(
    function: Callable[[Item], Outcome], items: Sequence[Item], jobs: int | None
) -> Generator[Outcome, None, None]:
    """Yield `function(item)` in order. The function, with all that it holds, goes to each worker once."""
    workers = min(worker_count(jobs), len(items))
    if (scheduler := _scheduler.get()) and len(items) > 1:
        yield from _in_order(function, items, scheduler)
        return
    if workers <= 1 or multiprocessing.current_process().daemon or _is_remote.get():
        for item in items:
            with single_threaded():
                outcome = function(item)
            yield outcome
        return
    context, payload = worker_context(), function
    if context.get_start_method() != "fork":
        import cloudpickle  # it can send a function that the caller's script defines

        payload = cloudpickle.dumps(function)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (payload, os.getpid()))
    try:
        with without_main_script():
            outcomes = pool.map(_call, items)
        yield from outcomes
    finally:
        pool.shutdown(cancel_futures=True)


def worker_context() -> Any:
    """Forked workers start at once, but only Linux can fork safely."""
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@contextmanager
def without_main_script() -> Iterator[None]:
    """A spawned worker runs the caller's script again, unless it finds none. So that script needs no guard."""
    with _MAIN_LOCK:
        main = sys.modules["__main__"]
        if worker_context().get_start_method() != "fork":
            sys.modules["__main__"] = ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def _start_worker(function: Callable[[Any], Any] | bytes, parent: int) -> None:
    global _worker_function
    _worker_function = (
        pickle.loads(function) if isinstance(function, bytes) else function
    )  # from the parent, not a file
    single_threaded().__enter__()
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A killed parent cannot stop its workers, so each watches for that itself."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _call(item: Any) -> Any:
    return _worker_function(item)
