"""Independent tasks on all cores, or on the user's executor."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Thread
from time import sleep
from typing import Any, TypeVar

import loky
import psutil
from threadpoolctl import threadpool_limits

from .errors import InputError

Result = TypeVar("Result")
_executor: ContextVar[Any] = ContextVar("executor", default=None)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WATCH_EVERY_S = 0.5


@contextmanager
def using(executor: Any) -> Iterator[None]:
    """Send the tasks inside this block to a ``concurrent.futures`` executor or a Dask client."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError("executor: expected a concurrent.futures executor or a Dask client")
    token = _executor.set(executor)
    try:
        yield
    finally:
        _executor.reset(token)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The dense matrices are small. More threads only wait for each other, which on a busy machine doubles the time."""
    with threadpool_limits(1, user_api="blas"):
        yield


def one_core_each(workers: int) -> loky.ProcessPoolExecutor:
    """Processes for whole studies, which start no workers of their own."""
    return loky.ProcessPoolExecutor(workers, env={**ONE_THREAD, "LOKY_MAX_CPU_COUNT": "1"}, **_tied_to_this_process())


def _tied_to_this_process() -> dict[str, Any]:
    return {"initializer": _follow, "initargs": (os.getpid(),)}


def _follow(owner_pid: int) -> None:
    """In a worker: leave Ctrl-C to the owner, and end with it, even if that is killed and cannot say so."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            owner = psutil.Process(owner_pid)
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                sleep(_WATCH_EVERY_S)
        os._exit(1)

    Thread(target=watch, daemon=True).start()


def run_all(function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], heavy: bool) -> Iterator[Result]:
    """The results, in order. Only ``heavy`` work repays starting processes. A task whose worker dies runs here."""
    executor = _executor.get()
    if executor is None and heavy and loky.cpu_count() > 1:
        # loky needs no __main__ guard in the user's script, and works in notebooks.
        executor = loky.get_reusable_executor(env=ONE_THREAD, timeout=60, **_tied_to_this_process())
    if executor is None or len(tasks) < 2:
        yield from (function(*task) for task in tasks)
        return
    futures = []
    try:
        try:
            for task in tasks:
                futures.append(executor.submit(function, *task))
        except BrokenExecutor:
            pass
        for at, task in enumerate(tasks):
            try:
                yield futures[at].result() if at < len(futures) else function(*task)
            except BrokenExecutor:
                yield function(*task)
    finally:
        for future in futures:
            future.cancel()
