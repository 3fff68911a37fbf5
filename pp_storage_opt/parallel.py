"""Independent tasks on all cores, or on the user's executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import loky

from .errors import InputError

Result = TypeVar("Result")
_executor: ContextVar[Any] = ContextVar("executor", default=None)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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


def run_all(function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], heavy: bool) -> Iterator[Result]:
    """The results, in order. Only ``heavy`` work repays starting processes. A task whose worker dies runs here."""
    executor = _executor.get()
    if executor is None and heavy and loky.cpu_count() > 1:
        # loky needs no __main__ guard in the user's script, and works in notebooks.
        executor = loky.get_reusable_executor(env=ONE_THREAD, timeout=60)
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
