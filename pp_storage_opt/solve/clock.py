"""The time and the work that a search has left, and where it reports its progress."""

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
_SOLVE_OVERHEAD = 1000  # nodes × steps that take as long as setting up a solve


def _say_nothing(*_: object) -> None:
    pass


@dataclass
class Work:
    """Nodes × steps, summed over solves. Unlike seconds, it is the same on every machine."""

    done: float = 0.0
    most: float = inf


@dataclass(frozen=True)
class Clock:
    """``limit`` and ``started`` are readings of ``time.monotonic``. Setting one of ``stops`` acts as the limit does."""

    limit: float = inf
    report: Callable[[str], None] = _say_nothing  # after each piece of work; with a text if the stage has a name
    started: float = field(default_factory=monotonic)
    announce: Callable[[float, float], None] = _say_nothing  # the objective and the gap of a plan
    stops: tuple[Event, ...] = ()
    work: Work = field(default_factory=Work)

    @property
    def deadline(self) -> float:
        """When the work has to end."""
        return -inf if self.stopped or self.work.done >= self.work.most else self.limit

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
        """Whether more time or work has been used than is left."""
        return self.elapsed_s > self.remaining_s or self.work.done > self.work.most / 2

    def count(self, size: float) -> None:
        """Count a solve of so many nodes × steps."""
        self.work.done += max(size, _SOLVE_OVERHEAD)
        self.report("")

    def restarted(self) -> "Clock":
        """A clock for a stage that begins now, with the same deadline."""
        return replace(self, started=monotonic())

    def within(self, seconds: float) -> "Clock":
        """A clock for a stage that may take so long at most."""
        return replace(self, limit=min(self.limit, monotonic() + seconds))

    def allowing(self, work: float) -> "Clock":
        """A clock for a stage that may do so much work at most."""
        return replace(self, work=Work(most=work))

    def unlimited(self) -> "Clock":
        """A clock for work that is finished however late it is."""
        return replace(self, limit=inf, stops=(), work=Work())

    def aside(self) -> "Clock":
        """A clock for another study than the user's, whose plans are not announced."""
        return replace(self, announce=_say_nothing)


def in_threads(work: Callable[[Task, Clock], Result], tasks: Sequence[Task], clock: Clock) -> list[Result]:
    """``work`` on each task, side by side. After an error or Ctrl-C, the others end with their present solve."""
    abandoned = Event()
    # Each counts its own work, so that where one ends does not depend on how fast the others are.
    clocks = [replace(clock, stops=(*clock.stops, abandoned), work=replace(clock.work)) for _ in tasks]
    with ThreadPoolExecutor(loky.cpu_count()) as pool:
        try:  # a thread does not inherit the context, which holds the user's executor
            futures = [pool.submit(copy_context().run, work, task, clocks[at]) for at, task in enumerate(tasks)]
            return [future.result() for future in futures]
        finally:
            abandoned.set()
            clock.work.done += sum(own.work.done - clock.work.done for own in clocks)


def out_of_time() -> TimeLimitError:
    """The error for a deadline that passed."""
    return TimeLimitError("time_limit_s passed before there was a plan; allow more time")
