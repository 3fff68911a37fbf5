"""The plan for a day, from its prices and from the room that the grid had before."""

from typing import NamedTuple

import numpy as np

from ...business.joint import Bounds, Budget, SharedLimits
from ...study.timeline import HOURS_PER_YEAR
from .days import Day
from .desk import Desk
from .readiness import Readiness, corridor

_PRESENT_LASTS_H = 1.0  # for so long, the present room is a better guess than yesterday's
_OFF_COURSE = 0.01  # of a unit's energy
_NOTHING = 1e-4  # of a unit's power


class PastDay(NamedTuple):
    """A day, and the limits that its steps had."""

    day: Day
    limits: SharedLimits


class DayPlan:
    """Arrays are unit × step of the day. ``p_mw`` and ``level`` are those of the latest ``revise``.

    What a level is worth at the day's end comes from a second day like it. The last day of a stretch has none, and
    ends at the ``closing`` level.
    """

    def __init__(
        self, desk: Desk, day: Day, left: np.ndarray, readiness: Readiness, yesterday: PastDay | None,
        closing: np.ndarray | None,
    ) -> None:
        self.desk, self.day, self.left, self.readiness = desk, day, left, readiness
        self.yesterday, self.closing = yesterday, closing
        self._days = 2 if closing is None else 1
        self._steps, self._clock = np.tile(day.steps, self._days), np.tile(day.clock, self._days)
        self._program = desk.program(self._steps)
        self.p_mw = self.level = self.lowest = self.highest = np.zeros((len(left), 0))
        self._rating: np.ndarray | None = None

    def is_outdated(self, now: int, level: np.ndarray) -> bool:
        """Whether there is no plan yet, or a unit is off its course, or has another rating than the plan took."""
        if self._rating is None or (self._rating != self.desk.rating(self._steps[[now]])).any():
            return True
        return bool((abs(level - self.level[:, now - 1]) > _OFF_COURSE * self.desk.fleet.e_mwh).any())

    def revise(
        self, now: int, level: np.ndarray, present: SharedLimits | None, used: np.ndarray, may_leave: np.ndarray
    ) -> None:
        """Plan the rest of the day.

        Args:
            now: the first step of that, counted within the day.
            present: the limits of that step, if they are to count.
            used: of the reserves, today.
            may_leave: the energy that each store's cycle limit leaves it until the day's end, over the weighted steps.
        """
        bounds, self._rating = self._bounds(now, used), self.desk.rating(self._steps[[now]])
        budgets = self._budgets(may_leave, (self.readiness.largest[0] - used[0]).clip(0))
        found = self._program.solve(now, level, bounds, self._expected_limits(now, present), budgets, may_stray=True)
        storage = self.desk.fleet.storage[:, None]
        p_mw = storage.power_for(storage.stored(found.charge, found.discharge))
        self.p_mw, self.level = p_mw * (abs(p_mw) > _NOTHING * np.maximum(bounds.draw, bounds.feed)), found.level

    def keep_ready(self, used: np.ndarray) -> None:
        """Set the corridor for a day on which the grid has ``used`` so much of the reserves."""
        reserves = [self.readiness.reserve(self.day.clock, own) for own in (used, 0.0)[: self._days]]
        fleet = self.desk.fleet
        floor, ceiling = ((end * self.left)[:, None] for end in (fleet.floor, fleet.ceiling))
        self.lowest, self.highest = corridor(floor, ceiling, np.concatenate(reserves, axis=2))

    def _bounds(self, now: int, used: np.ndarray) -> Bounds:
        self.keep_ready(used)
        lowest, highest = self.lowest.copy(), self.highest.copy()
        if self.closing is not None:
            lowest[:, -1] = highest[:, -1] = self.closing.clip(lowest[:, -1], highest[:, -1])
        return self.desk.bounds(self._steps, np.full(len(self._steps), self._steps[now]), lowest, highest)

    def _expected_limits(self, now: int, present: SharedLimits | None) -> SharedLimits:
        """What a limit needs is the corridor's concern, so each lets the units rest."""
        ahead, parts = np.arange(now, len(self._steps)), []
        if present is not None:
            hours = self.desk.reader.study.time.duration_h[self._steps[ahead]]
            is_soon = (hours.cumsum() - hours < _PRESENT_LASTS_H) | (self.yesterday is None)
            parts.append(present.repeated(np.full(is_soon.sum(), self._steps[now]), ahead[is_soon]))
            ahead = ahead[~is_soon]
        if self.yesterday is not None:
            parts.append(self.yesterday.limits.repeated(self.yesterday.day.same_time_as(self._clock[ahead]), ahead))
        limits = SharedLimits.joined(parts)
        return limits._replace(room=limits.room.clip(0))

    def _budgets(self, may_leave: np.ndarray, kept_for_the_grid: np.ndarray) -> list[Budget]:
        """Today has what is left of the days so far, and tomorrow adds its own share of the year's cycles."""
        fleet, study = self.desk.fleet, self.desk.reader.study
        hours, is_today = study.ageing.years.hours[self._steps], np.arange(len(self._steps)) < len(self.day.steps)
        weight = hours.sum() / study.time.duration_h[self._steps].sum()
        today = (may_leave - weight * kept_for_the_grid).clip(0)
        both = today + yearly_throughput(self.desk) * hours[is_today].sum() / HOURS_PER_YEAR
        budgets = [Budget(hours * is_today, today / fleet.storage.drain), Budget(hours, both / fleet.storage.drain)]
        return budgets[: self._days]


def yearly_throughput(desk: Desk) -> np.ndarray:
    """The energy that may leave each store in a year; infinite without a cycle limit."""
    most, e_mwh = desk.fleet.storage.most_cycles, desk.fleet.e_mwh
    return np.multiply(most, e_mwh, out=np.full(len(most), np.inf), where=np.isfinite(most))
