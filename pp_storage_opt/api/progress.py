"""The progress line of ``place``, and a way to end its search early with the best plan so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf, isfinite
from threading import Event

from tqdm import tqdm

from ..solve.clock import Clock

_stops: ContextVar[tuple[Event, ...]] = ContextVar("stops", default=())


@contextmanager
def stopped_by(event: Event) -> Iterator[None]:
    """Inside this block, setting the event ends a search as its time limit does."""
    token = _stops.set((event,))
    try:
        yield
    finally:
        _stops.reset(token)


@contextmanager
def watched_clock(
    started: float, time_limit_s: float | None, shown: bool | None, name: str = "place"
) -> Iterator[Clock]:
    """A clock whose reports go to the progress line. ``shown=None`` shows that only on a terminal."""
    layout = "{desc}: {n} solves, {elapsed}{postfix}"
    with tqdm(desc=name, bar_format=layout, disable=None if shown is None else not shown, leave=False) as bar:
        line = _Line(bar)
        limit = started + (inf if time_limit_s is None else time_limit_s)
        yield Clock(limit, line.report, started, line.announce, _stops.get())


class _Line:
    """The best plan so far, and the stage of the work."""

    def __init__(self, bar: tqdm) -> None:
        self.bar, self.plan, self.stage = bar, "no plan yet", ""

    def report(self, stage: str) -> None:
        self.stage = stage
        self.bar.set_postfix_str(self._text(), refresh=False)
        self.bar.update()

    def announce(self, objective: float, gap: float) -> None:
        self.plan = f"best plan {objective:.6g}, " + (f"gap {gap:.2%}" if isfinite(gap) else "no bound yet")
        self.bar.set_postfix_str(self._text())

    def _text(self) -> str:
        return ", ".join(filter(None, [self.plan, self.stage]))
