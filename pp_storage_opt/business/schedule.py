"""What one unit may do at its bus, and what it does."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from .market import Market

NOTHING = 1e-5  # of a unit's power, or of the worth of that


class Envelope(NamedTuple):
    """By step, the most that a unit may draw and feed in. Either may be infinite."""

    draw: np.ndarray
    feed: np.ndarray

    @classmethod
    def unlimited(cls, steps: int) -> "Envelope":
        """That of a bus without limits."""
        return cls(np.full(steps, inf), np.full(steps, inf))

    def take(self, steps: np.ndarray) -> "Envelope":
        """At some steps."""
        return Envelope(self.draw[steps], self.feed[steps])


@dataclass(frozen=True)
class Schedule:
    """A size, and by step the two powers, the level at the step's end and the offers of each product."""

    e: float
    p: float
    charge: np.ndarray
    discharge: np.ndarray
    level: np.ndarray
    offers: np.ndarray
    gap_eur: float = 0.0  # today's value of the most that charging and discharging at other steps could add

    @classmethod
    def nothing(cls, market: Market) -> "Schedule":
        """That of a unit that is not built."""
        idle = np.zeros(len(market.buy))
        return cls(0.0, 0.0, idle, idle, idle, np.zeros((len(market.study.balancing), len(idle))))

    @classmethod
    def joined(cls, parts: list["Schedule"], gap_eur: float) -> "Schedule":
        """One after the other, with the size of the first."""
        charge, discharge, level, offers = (
            np.hstack([getattr(part, name) for part in parts]) for name in ("charge", "discharge", "level", "offers")
        )
        return cls(parts[0].e, parts[0].p, charge, discharge, level, offers, gap_eur)


@dataclass(frozen=True)
class Solution:
    """``profit`` is today's value, after the size's cost. The others are its slopes."""

    schedule: Schedule
    profit: float
    capacity_value: np.ndarray  # by year
    charge_value: np.ndarray  # by step, of a power that is barred
    discharge_value: np.ndarray
