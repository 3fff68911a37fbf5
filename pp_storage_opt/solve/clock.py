"""The time that a solve has left, and where it reports its progress."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from time import monotonic

from ..errors import TimeLimitError


def _say_nothing(_: str) -> None:
    pass


@dataclass(frozen=True)
class Clock:
    """``deadline`` and ``started`` are readings of ``time.monotonic``."""

    deadline: float = inf
    report: Callable[[str], None] = _say_nothing
    started: float = field(default_factory=monotonic)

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
        return replace(self, deadline=min(self.deadline, monotonic() + seconds))

    def unlimited(self) -> "Clock":
        """For work that is finished however late it is."""
        return replace(self, deadline=inf)


def out_of_time() -> TimeLimitError:
    """The error for a deadline that passed."""
    return TimeLimitError("time_limit_s passed before there was a plan; allow more time")
