"""What each unit keeps out of trade for the grid's own needs, by the plan and by the days so far."""

import numpy as np

_MARGIN = 1.25  # times the largest need
_DAYS_TO_LEARN = 3  # with a need, after which its hours count as known
_HOURS_AROUND = 2  # those in which a need has come


class Readiness:
    """Arrays are 2 × unit: the energy that a unit keeps, and the room, in MWh of its store."""

    def __init__(self, planned: np.ndarray, at_any_time: bool) -> None:
        """``at_any_time`` is for a grid with outages, which keep to no hours."""
        self.largest, self.at_any_time = planned, at_any_time
        self._days, self._hours = np.zeros(planned.shape), np.zeros((*planned.shape, 24), dtype=bool)

    def learn(self, clock: np.ndarray, needed: np.ndarray) -> None:
        """Take in the energy that was needed at each step of a day."""
        self.largest = np.maximum(self.largest, needed.sum(axis=2))
        self._days += needed.any(axis=2)
        way, unit, step = np.nonzero(needed)
        for shift in range(-_HOURS_AROUND, _HOURS_AROUND + 1):
            self._hours[way, unit, (clock[step].astype(int) + shift) % 24] = True

    def reserve(self, clock: np.ndarray, used: np.ndarray | float) -> np.ndarray:
        """At some hours of a day on which the grid has ``used`` some already. It is all, until its hours are known."""
        whole, is_known = _MARGIN * self.largest, (self._days >= _DAYS_TO_LEARN) & (not self.at_any_time)
        by_hour = (whole - used).clip(0)[..., None] * self._hours[..., clock.astype(int)]
        return np.where(is_known[..., None], by_hour, whole[..., None])


def corridor(floor: np.ndarray, ceiling: np.ndarray, reserve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest level that leave both reserves. If they do not fit, they shrink in proportion."""
    total = reserve.sum(axis=0)
    fits = np.minimum(np.divide(ceiling - floor, total, out=np.ones(total.shape), where=total > 0), 1)
    lowest = floor + fits * reserve[0]
    return lowest, np.maximum(ceiling - fits * reserve[1], lowest)
