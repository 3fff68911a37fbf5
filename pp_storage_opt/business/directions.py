"""A real unit cannot charge and discharge at once. Where losing energy so would pay, each step gets one direction.

The directions are rounded from the relaxation, and idle steps are then turned while that gains. If they are few, and
the relaxation's bound is still not met, a mixed-integer program chooses them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .market import Market
from .schedule import NOTHING, Schedule, Solution

CHARGES, FREE, DISCHARGES = 1, 0, -1
_ROUNDS = 3  # after which every step is held to a direction
_MOST_TURNS = 4
_MOST_BINARIES = 48


@dataclass(frozen=True)
class Directions:
    """``solve`` holds steps to directions. ``choose`` gives the best ones for some steps, and a bound on the profit."""

    market: Market
    solve: Callable[[np.ndarray], Solution | None]
    choose: Callable[[np.ndarray, float, float], tuple[np.ndarray, float] | None]

    def held(self, relaxed: Solution) -> Solution | None:
        """The best solution found that never does both; None if it cannot keep its level."""
        direction, bound = np.zeros(len(self.market.buy)), relaxed.profit
        enough, found = self.market.study.options.gap * abs(bound), self._rounded(relaxed, direction)
        for _ in range(_MOST_TURNS):
            if found is None or bound - found.profit <= enough or (turned := self._turned(found, direction)) is None:
                break
            found, direction = turned
        is_open = found is None or bound - found.profit > enough
        if is_open and np.count_nonzero(direction) <= _MOST_BINARIES and (
            chosen := self.choose(direction != FREE, relaxed.schedule.p, enough)
        ):
            direction, bound = chosen[0], min(bound, chosen[1])
            tried = filter(None, (found, self._rounded(self.solve(direction), direction)))
            found = max(tried, key=lambda each: each.profit, default=None)
        if found is None:
            return None
        drawn, gap = self._drawn(found.schedule), max(bound - found.profit, 0.0)
        schedule = replace(found.schedule, charge=drawn.clip(0), discharge=(-drawn).clip(0), gap_eur=gap)
        return replace(found, schedule=schedule)

    def _drawn(self, schedule: Schedule) -> np.ndarray:
        """The power that moves the level as the two powers do together."""
        storage = self.market.unit.storage[0]
        return storage.power_for(storage.stored(schedule.charge, schedule.discharge))

    def _rounded(self, found: Solution | None, direction: np.ndarray) -> Solution | None:
        """Holds further steps, in ``direction`` itself, until none wastes."""
        is_paid = self.market.buy < 0
        for round_ in range(_ROUNDS + 1):
            if found is None:
                break
            schedule, drawn = found.schedule, self._drawn(found.schedule)
            wastes = (schedule.charge - schedule.discharge - drawn > NOTHING * schedule.p) & (direction == FREE)
            if not wastes.any():
                break
            held = (direction == FREE) & (wastes | is_paid | (round_ == _ROUNDS))
            direction[held] = _taking_turns(schedule, drawn, wastes & is_paid)[held]
            found = self.solve(direction)
        return found

    def _turned(self, found: Solution, direction: np.ndarray) -> tuple[Solution, np.ndarray] | None:
        """With the other direction at the idle steps where that pays, if anything is gained."""
        schedule, gain = found.schedule, np.where(direction == CHARGES, found.discharge_value, found.charge_value)
        is_idle = schedule.charge + schedule.discharge < 100 * NOTHING * schedule.p
        turns = is_idle & (direction != FREE) & (gain * schedule.p > NOTHING * abs(found.profit) / len(gain))
        direction = np.where(turns, -direction, direction)
        turned = self._rounded(self.solve(direction), direction) if turns.any() else None
        return (turned, direction) if turned and turned.profit > found.profit + NOTHING * abs(found.profit) else None


def _taking_turns(schedule: Schedule, drawn: np.ndarray, sharing: np.ndarray) -> np.ndarray:
    """The direction in which the level moves. Steps that share their time take turns instead, by sum-up rounding."""
    direction, owed = np.where(drawn < -NOTHING * schedule.p, DISCHARGES, CHARGES), 0.0
    for step in np.flatnonzero(sharing):
        owed = owed * sharing[step - 1] + schedule.charge[step] / (schedule.charge[step] + schedule.discharge[step])
        direction[step] = CHARGES if owed >= 0.5 else DISCHARGES
        owed -= direction[step] == CHARGES
    return direction
