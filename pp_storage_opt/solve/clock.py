"""The time that a solve has left, and where it reports its progress."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from math import inf
from threading import Event
from time import monotonic
from typing import TypeVar

import loky

from ..errors import TimeLimitError

Task = TypeVar("Task")
Result = TypeVar("Result")


def _say_nothing(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Clock:
    """``limit`` and ``started`` are readings of ``time.monotonic``. Setting one of ``stops`` acts as the limit does."""

    limit: float = inf
    report: Callable[[str], None] = _say_nothing  # after each piece of work; with a text if the stage has a name
    started: float = field(default_factory=monotonic)
    announce: Callable[[float, float], None] = _say_nothing  # the objective and the gap of a plan
    stops: tuple[Event, ...] = ()

    @property
    def deadline(self) -> float:
        """When the work has to end."""
        return -inf if self.stopped else self.limit

    @property
    def stopped(self) -> bool:
        """Whether the work was told to end."""
        return any(stop.is_set() for stop in self.stops)

    @property
    def elapsed_s(self) -> float:
        """Seconds since the start."""
        return monotonic() - self.started

    @property
    def remaining_s(self) -> float:
        """Seconds until the deadline."""
        return self.deadline - monotonic()

    @property
    def expired(self) -> bool:
        """Whether the deadline has passed."""
        return self.remaining_s < 0

    @property
    def past_halfway(self) -> bool:
        """Whether more time has been used than is left."""
        return self.elapsed_s > self.remaining_s

    def restarted(self) -> "Clock":
        """For a stage that begins now, with the same deadline."""
        return replace(self, started=monotonic())

    def within(self, seconds: float) -> "Clock":
        """For a stage that may take so long at most."""
        return replace(self, limit=min(self.limit, monotonic() + seconds))

    def unlimited(self) -> "Clock":
        """For work that is finished however late it is."""
        return replace(self, limit=inf, stops=())

    def aside(self) -> "Clock":
        """For another study than the user's, whose plans are not announced."""
        return replace(self, announce=_say_nothing)


def in_threads(work: Callable[[Task, Clock], Result], tasks: Sequence[Task], clock: Clock) -> list[Result]:
    """``work`` on each task, side by side. After an error or Ctrl-C, the others end with their present solve."""
    abandoned = Event()
    shared = replace(clock, stops=(*clock.stops, abandoned))
    with ThreadPoolExecutor(loky.cpu_count()) as pool:
        try:  # a thread does not inherit the context, which holds the user's executor
            futures = [pool.submit(copy_context().run, work, task, shared) for task in tasks]
            return [future.result() for future in futures]
        finally:
            abandoned.set()


def out_of_time() -> TimeLimitError:
    """The error for a deadline that passed."""
    return TimeLimitError("time_limit_s passed before there was a plan; allow more time")
